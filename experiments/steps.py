"""How well `check` dates and sizes lasting steps that are put into the public plants, and how often it invents one."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import argument_parser, publish
from experiments.plants import ALL_PLANTS, PublicPlant, prepared
from solarcurve.data.checks.capacity_steps import capacity_steps, daily_energy
from solarcurve.data.checks.history import flag_rows
from solarcurve.data.checks.observations import Observations

DAY = pd.Timedelta(days=1)
START, YEARS, BLOCK_DAYS = pd.Timestamp("2021-01-01", tz="UTC"), 3, 10
# The plants with years enough to shuffle, and the small loss that their weather should show.
SMALL_LOSS = {
    **dict.fromkeys(("golden4-poa", "stf-poa", "cigs-poa", "bolzano-poa"), 0.03),
    **dict.fromkeys(("vegas-a-satellite", "serf-satellite", "newcastle-satellite"), 0.07),
}
_MORE = "golden4-poa", "stf-poa", "bolzano-poa", "vegas-a-satellite", "lakeland-satellite", "vermont-poa", "cocoa-poa"
LOADERS: dict[str, Callable[[Path], PublicPlant]] = ALL_PLANTS | {name: partial(prepared, name=name) for name in _MORE}


def observe(plant: PublicPlant, table: pd.DataFrame) -> tuple[Observations, np.ndarray]:
    """The record `table` as the checks see it, and its usable rows."""
    dataset = replace(plant.dataset, table=table)
    return Observations.of(dataset, plant.system, None), flag_rows(dataset, plant.system, None).usable


def steps_in(plant: PublicPlant, table: pd.DataFrame) -> pd.DataFrame:
    """The steps that `check` finds if the plant's record is `table`."""
    found = [it.values for it in capacity_steps(*observe(plant, table))]
    steps = pd.DataFrame(found, columns=["at", "date", "ratio", "standard_error"])
    return steps.assign(at=pd.to_datetime(steps["at"], utc=True))


def planted(plant: PublicPlant, table: pd.DataFrame, at: pd.Timestamp, ratio: float, within: int) -> dict[str, float]:
    """Whether a step by `ratio` is dated `within` so many days, and if so, how well it is sized."""
    steps = steps_in(plant, table.assign(power_kw=table["power_kw"] * np.where(table.index >= at, ratio, 1)))
    near = steps[((steps["at"] - at).abs() <= (within + 0.5) * DAY) & ((steps["ratio"] > 1) == (ratio > 1))]
    if near.empty:
        return {"dated": 0.0, "size_error": np.nan, "covered": np.nan}
    error = abs(np.log(near["ratio"].iloc[0] / ratio))
    return {"dated": 1.0, "size_error": error, "covered": float(error < 2 * near["standard_error"].iloc[0])}


def without_trend(plant: PublicPlant) -> pd.DataFrame:
    """The plant's record, with the power divided by the median performance index of the year around it."""
    table = plant.dataset.table
    seen, usable = observe(plant, table)
    daily = daily_energy(seen, usable, level=np.ones(len(seen.days.first)))
    trend = pd.Series(daily.measured / daily.expected).rolling(365, center=True, min_periods=120).median()
    return table.assign(power_kw=table["power_kw"] / seen.days.spread(trend.ffill().bfill().to_numpy()))


def calm_record(plant: PublicPlant, table: pd.DataFrame, random: np.random.Generator) -> pd.DataFrame:
    """Three years with real noise, snow and outages: each ten days come from a random year of `table`."""
    days = (table.index + pd.Timedelta(hours=plant.system.site.longitude / 15)).floor("D")
    blocks, pieces = (days.day_of_year - 1) // BLOCK_DAYS, []
    for block, rows in table.groupby(blocks):
        years = days.year[blocks == block]
        counts = rows["power_kw"].groupby(years).count()
        sources = random.permutation(counts.index[counts >= 0.8 * counts.max()])
        for year, source in enumerate(np.resize(sources, YEARS), START.year):
            pieces.append(rows[years == source].shift(freq=START.replace(year=year) - START.replace(year=source)))
    shuffled = pd.concat(pieces).sort_index()
    return shuffled[~shuffled.index.duplicated()].asfreq(plant.dataset.timing.step)


def small_losses(plants: dict[str, PublicPlant], seeds: range) -> pd.DataFrame:
    """Each calm record three times: ageing, with a small loss for months, and with a large one for two weeks."""

    def trials(plant: PublicPlant, loss: float) -> Iterator[dict[str, float]]:
        level = without_trend(plant)
        for random in map(np.random.default_rng, seeds):
            table, end = calm_record(plant, level, random), START + YEARS * 365 * DAY
            ageing = 1 - random.uniform(0.004, 0.016) * ((table.index - START) / (365 * DAY))
            small = planted(plant, table, end - random.integers(120, 420) * DAY, 1 - loss, within=10)
            end -= random.integers(0, 365) * DAY
            fresh = planted(plant, table[table.index < end], end - 14 * DAY, 1 - 3 * loss, within=5)
            false = len(steps_in(plant, table.assign(power_kw=table["power_kw"] * ageing))) > 0
            yield {"false": false, **small, "fresh_dated": fresh["dated"]}

    rows = {name: pd.DataFrame(trials(plants[name], loss)) for name, loss in SMALL_LOSS.items()}
    return _means(pd.concat(rows, names=["plant", "trial"]), "plant")


def large_steps(plants: dict[str, PublicPlant]) -> pd.DataFrame:
    """A step from 70% of each real record on, by the kind of weather."""
    rows = []
    for name, plant in plants.items():
        table = plant.dataset.table
        known = table["power_kw"].dropna().index
        is_forecast = name.endswith(("-nwp", "-cloud"))
        inputs = {"forecast": table, "none": table[["power_kw"]]} if is_forecast else {"sensor or satellite": table}
        for weather, record in inputs.items():
            for ratio in (0.5, 0.75, 1.5):
                found = planted(plant, record, known[int(0.7 * len(known))], ratio, within=10)
                rows.append({"case": f"{weather}, {ratio}", **found})
    return _means(pd.DataFrame(rows), "case")


def _means(trials: pd.DataFrame, by: str) -> pd.DataFrame:
    table = trials.groupby(by).mean().assign(trials=trials.groupby(by).size())
    table.loc["all"] = {**trials.mean(numeric_only=True), "trials": len(trials)}
    return table


def real_steps(plants: dict[str, PublicPlant]) -> pd.DataFrame:
    """What is found in the records as they are. Those with no step are left out."""
    found = {}
    for name, plant in plants.items():
        for part, table in {"whole": plant.dataset.table, "training days": plant.past.table}.items():
            if len(table):
                found[name, part] = steps_in(plant, table)
                found[name, f"{part}, power alone"] = steps_in(plant, table[["power_kw"]])
    return pd.concat(found, names=["plant", "record", "step"]).drop(columns="at")


def main() -> int:
    parser = argument_parser(__doc__)
    parser.add_argument("--seeds", type=int, default=8, help="calm records for each plant")
    arguments = parser.parse_args()
    plants = {name: load(arguments.data) for name, load in LOADERS.items()}
    publish("steps-real", arguments.out, real_steps(plants))
    publish("steps-small", arguments.out, small_losses(plants, range(2000, 2000 + arguments.seeds)))
    publish("steps-large", arguments.out, large_steps({name: plants[name] for name in ALL_PLANTS}))
    return 0


if __name__ == "__main__":
    raise SystemExit(main())
