"""Seven Dutch roofs as a fleet, of which three are new: the gain from pooling, and the band of the fleet's total."""

import os
import tempfile
from collections.abc import Mapping
from pathlib import Path

import pandas as pd
import tomli_w

import solarcurve
from experiments.accuracy.peers import HomeMade
from experiments.accuracy.protocol import rmse_percent, scored_rows
from experiments.common import argument_parser, publish
from experiments.plants import ALL_PLANTS, PublicPlant, last_days
from solarcurve.output import write_csv
from solarcurve.pipelines.fleet.predict import predict_fleet
from solarcurve.pipelines.fleet.train import train_fleet

ROOFS = [f"nl{number}-nwp" for number in (0, 1, 5, 4, 6, 7, 8)]
NEW, NEW_DAYS = ROOFS[:3], 21
_BAND = ["q0.05", "q0.95"]


def write_plant(folder: Path, name: str, plant: PublicPlant, table: pd.DataFrame, quantiles: list[float]) -> Path:
    write_csv(folder / f"{name}.csv", table)
    extra = plant.dataset.extra
    columns = {column.removesuffix("_kw"): column for column in table if column not in extra}
    source = {"path": f"{name}.csv", "time": "time", "label": "start", "extra": extra, "columns": columns}
    keys = plant.system.model_dump(mode="json", exclude_defaults=True) | {"train": {"quantiles": quantiles}}
    (path := folder / f"{name}.toml").write_text(tomli_w.dumps({"name": name, **keys, "data": [source]}), "utf-8")
    return path


def score_plants(plants: Mapping[str, PublicPlant], folder: Path) -> pd.DataFrame:
    """Leaves the pooled fleet in FOLDER/pooled."""
    for way, quantiles in {"alone": [], "pooled": [0.05, 0.95]}.items():
        for name, plant in plants.items():
            write_plant(folder / "plants", name, plant, plant.past.table, quantiles)
        fleet = train_fleet(folder / "plants", folder / way, pool=way == "pooled")
    rows, weights = {}, {outcome.name: outcome.shared_weight for outcome in fleet.plants}
    for name, plant in plants.items():
        curves = {way: solarcurve.load(folder / way / "plants" / name) for way in ("alone", "pooled")}
        if name in NEW:
            powerless = write_plant(folder / "powerless", name, plant, plant.past.weather, [0.05, 0.95])
            curves["no power"] = solarcurve.train(powerless, shared=fleet.shared_models[0].folder, track=False).curve
        future = plant.future
        predicted = {way: curve.predict_table(future.weather, future.timing) for way, curve in curves.items()}
        power = HomeMade(plant).predict()[["pvlib"]].assign(**{way: it["power_kw"] for way, it in predicted.items()})
        measured = future.table["power_kw"][scored_rows(future, plant.system)]
        covered = {f"{way} covers": _coverage(it, measured) for way, it in predicted.items() if way != "alone"}
        rows[name] = {**rmse_percent(power, plant), "shared weight": weights[name], **covered}
    return pd.DataFrame(rows).T.rename_axis("plant")


def score_total(plants: Mapping[str, PublicPlant], folder: Path) -> pd.DataFrame:
    """On the times and days for which every roof has power; of the times, those that are daytime at all roofs."""
    table = pd.concat([plant.future.table.assign(plant=name) for name, plant in plants.items()])
    write_csv(rows := folder / "rows.csv", table)
    power_kw = table.pivot(columns="plant", values="power_kw").sum(axis=1, skipna=False)
    is_daytime = pd.concat(
        [pd.Series(scored_rows(it.future, it.system), it.future.table.index) for it in plants.values()], axis=1
    )
    energy_kwh = power_kw.groupby(power_kw.index.date).agg(lambda day: day.sum(skipna=False)).dropna()
    scores = {}
    for case, options in {
        "hours": {},
        "hours, power 3 h old": {"measured": rows, "lead": "3h"},
        "days": {"daily": True},
    }.items():
        predicted = predict_fleet(folder / "pooled", [rows], "plant", **options).table
        predicted = predicted.set_index("date") if case == "days" else predicted
        measured = energy_kwh if case == "days" else power_kw[is_daytime.all(axis=1)].dropna()
        is_total = predicted.pop("plant") == "total"
        summed = predicted[~is_total].groupby(level=0).sum()
        measured = measured[measured.index.isin(predicted[is_total].dropna().index)]
        scores[case] = len(measured), _coverage(predicted[is_total], measured), _coverage(summed, measured)
    return pd.DataFrame(scores, ["n", "total covers", "summed quantiles cover"]).T.rename_axis("case")


def _coverage(predicted: pd.DataFrame, measured: pd.Series) -> float:
    return 100 * measured.between(*(predicted.loc[measured.index, name] for name in _BAND)).mean()


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    plants = {name: ALL_PLANTS[name](arguments.data) for name in ROOFS}
    plants |= {name: last_days(plants[name], NEW_DAYS) for name in NEW}
    with tempfile.TemporaryDirectory() as scratch:
        os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{scratch}/mlflow.db"  # the roofs stay out of your registry
        os.environ.pop("MLFLOW_REGISTRY_URI", None)
        publish("pooling", arguments.out, score_plants(plants, Path(scratch)))
        publish("pooling-total", arguments.out, score_total(plants, Path(scratch)))


if __name__ == "__main__":
    main()
