"""What each optional step of the review's workflow gains on the test months: as validation chooses, and when forced."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd

from experiments.accuracy.protocol import rmse_percent, scored_rows, train_by_default
from experiments.common import argument_parser, publish
from experiments.plants import ALL_PLANTS, PublicPlant
from solarcurve.models.fitting import options as choices
from solarcurve.models.learners.learner import TRAINERS
from solarcurve.models.scoring.scores import Imbalance
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.chain import run_chain

Case = tuple[str, PublicPlant, PublicPlant]
"""A name, the plant as it is, and the plant with what the step needs."""

_ROOFS = [f"nl{roof}-nwp" for roof in (0, 1, 4, 5, 6, 7, 8)]
_PRICES = Imbalance(surplus=0.02, shortfall=0.06)


def _with_columns(plant: PublicPlant, columns: dict[str, pd.Series], are_extra: bool = False) -> PublicPlant:
    extra = (*plant.dataset.extra, *(columns if are_extra else ()))
    return replace(plant, dataset=replace(plant.dataset, table=plant.dataset.table.assign(**columns), extra=extra))


def _ghi_at(other: PublicPlant, plant: PublicPlant) -> pd.Series:
    return other.dataset.table["ghi"].reindex(plant.dataset.table.index)


def sensor_correction(data: Path) -> Iterator[Case]:
    for name in ("pvod00", "pvod01", "pvod02", "pvod04", "pvod07", "bangkok"):
        plant, sensor = (ALL_PLANTS[f"{name}-{weather}"](data) for weather in ("nwp", "sensor"))
        yield name, plant, _with_columns(plant, {"ghi_measured": _ghi_at(sensor, plant)})


def neighbours(data: Path) -> Iterator[Case]:
    """The other roofs' forecasts, which are for places 15 to 190 km away."""
    roofs = {name: ALL_PLANTS[name](data) for name in _ROOFS}
    for name in ("nl0-nwp", "nl4-nwp", "nl6-nwp"):
        others = {f"ghi_{it[:3]}": _ghi_at(roof, roofs[name]) for it, roof in roofs.items() if it != name}
        yield name, roofs[name], _with_columns(roofs[name], others, are_extra=True)


def providers(data: Path) -> Iterator[Case]:
    """No public plant has several. The forecasts for two other roofs stand in, against the plain mean of the three."""
    for name, *others in (("nl0-nwp", "nl5-nwp", "nl6-nwp"), ("nl4-nwp", "nl1-nwp", "nl7-nwp")):
        plant = ALL_PLANTS[name](data)
        members = {f"ghi@{at}": _ghi_at(ALL_PLANTS[it](data), plant) for at, it in enumerate((name, *others), 1)}
        mean = {"ghi": pd.DataFrame(members).mean(axis=1).where(plant.dataset.table["ghi"].notna())}
        yield name, _with_columns(plant, mean), _with_columns(plant, mean | members)


def aerosol(data: Path) -> Iterator[Case]:
    """No public plant has the columns. Korea's cloud forecast drives a made-up plant under made-up air."""
    plant = ALL_PLANTS["korea-cloud"](data)
    table, random = plant.dataset.table, np.random.default_rng(0)
    depth = pd.Series(np.repeat(random.lognormal(np.log(0.3), 0.6, len(table)), 24)[: len(table)], table.index)
    system = plant.system.with_plant(surface_tilt=25, surface_azimuth=180).with_models(clear_sky="rest2_columns")
    truth = run_chain(system, table.assign(aod550=depth), plant.dataset.timing.duration)["power_kw"]
    plant = _with_columns(plant, {"power_kw": truth * random.lognormal(0, 0.2, len(table))})
    yield "made up", plant, _with_columns(plant, {"aod550": depth})


STEPS: dict[str, Callable[[Path], Iterator[Case]]] = {
    it.__name__: it for it in (sensor_correction, neighbours, providers, aerosol)
}


def error_of(plant: PublicPlant, settings: TrainSettings | None = None) -> float:
    curve = train_by_default(plant.past, plant.system, settings).curve
    return rmse_percent(curve.predict_table(plant.future.weather, plant.dataset.timing), plant)["power_kw"]


def compare(plain: PublicPlant, offered: PublicPlant) -> dict[str, float]:
    """The first option, a tilted sensor, stays as it validates."""
    tilted, *others = choices.WEATHER_OPTIONS
    with patch.object(choices, "WEATHER_OPTIONS", (tilted, *(replace(it, margin=-0.9) for it in others))):
        forced = error_of(offered)
    without = error_of(plain)
    return {"without": without, "as validated": error_of(offered) / without, "forced": forced / without}


def chain_ensemble(plant: PublicPlant) -> dict[str, float]:
    """As one more candidate; and alone, against the plant's own chain."""
    without = error_of(plant)
    alone, single = (error_of(plant, TrainSettings(models=("physics",), pick=it)) for it in ("ensemble", "physics"))
    among = error_of(plant, TrainSettings(models=(*TRAINERS, "ensemble")))
    return {"without": without, "as validated": among / without, "forced": alone / single}


def cheapest_bid(plant: PublicPlant) -> dict[str, float]:
    """The cost per MWh of bidding the point forecast, and that of the prices' quantile over it."""
    curve, future = (
        train_by_default(plant.past, plant.system, TrainSettings(quantiles=(_PRICES.level,))).curve,
        plant.future,
    )
    rows = scored_rows(future, plant.system)
    delivered, bids = future.table["power_kw"][rows], curve.predict_table(future.weather, future.timing)[rows]
    point, quantile = (_PRICES.cost(bids[name], delivered) for name in bids)
    return {"without": 1000 * point / delivered.sum(), "forced": quantile / point}


def main() -> None:
    on_one_plant = {it.__name__: it for it in (chain_ensemble, cheapest_bid)}
    parser = argument_parser(__doc__)
    parser.add_argument("--steps", nargs="+", choices=[*STEPS, *on_one_plant], default=[*STEPS, *on_one_plant])
    arguments, rows = parser.parse_args(), {}
    for step in arguments.steps:
        if step in STEPS:
            rows |= {(step, name): compare(*plants) for name, *plants in STEPS[step](arguments.data)}
        else:
            names = ("pvod01-nwp", "gefcom1-nwp", "nl0-nwp")
            rows |= {(step, name): on_one_plant[step](ALL_PLANTS[name](arguments.data)) for name in names}
    print("Daytime RMSE in % of capacity without the step, and ratios to that.")
    publish("weather_options", arguments.out, pd.DataFrame(rows).T.rename_axis(["step", "plant"]))


if __name__ == "__main__":
    main()
