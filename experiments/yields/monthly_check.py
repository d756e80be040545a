"""`yield monthly` against the full hourly chain on typical years, and against SERF East's measured months."""

from pathlib import Path

import numpy as np
import pandas as pd

from experiments.common import argument_parser, publish
from experiments.plants import serf_east
from experiments.yields.typical_years import typical_years
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import Plant, Site, System
from solarcurve.physics.yields.monthly import DAYS_IN_MONTH, METHODS
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.yields.monthly import compare, monthly_yield

_LEAST_COVERAGE = 0.95  # of a day's irradiation, by rows that have power


def estimate(site: Site, plant: Plant, weather: pd.DataFrame, method: str) -> np.ndarray:
    """Monthly AC kWh/kWp, knowing only each month's mean irradiation and air temperature."""
    months = weather.groupby(weather.index.month).mean()
    plant_file = PlantFile(name="check", site=site, plant=plant)
    result = monthly_yield(plant_file, months["ghi"] * 24 / 1000, temp_air=months["temp_air"], method=method)
    return np.array(result.monthly_ac_kwh_per_kwp)


def against_hourly_chain() -> pd.DataFrame:
    """The chain has its default models, and each hour's GHI, DNI, DHI, temperature and wind."""
    rows = {}
    for name, (site, weather) in typical_years().items():
        plant = Plant(dc_capacity_kw=1, surface_tilt=30, surface_azimuth=180)
        power = run_chain(System(site=site, plant=plant), weather, pd.Timedelta(hours=1))["power_kw"]
        truth = power.groupby(power.index.month).sum().to_numpy()
        for method in METHODS:
            rows[name, method] = {
                "chain kWh/kWp": truth.sum(),
                **compare(estimate(site, plant, weather, method), truth),
            }
    return pd.DataFrame(rows).T.rename_axis(["site", "method"])


def against_measurements() -> pd.DataFrame:
    """Each whole year of SERF East, on the days whose power was logged.

    Its capacity is not published, so the level of the errors rests on the 3.4 kWp assumed. The last column shows the
    seasonal shape alone: the estimate is rescaled by what the other year needed.
    """
    serf = serf_east(Path())
    table, plant = serf.dataset.table.tz_convert("Etc/GMT+7"), serf.system.plant
    dates, logged = table.index.date, table["power_kw"].notna()
    coverage = (table["ghi"] * logged).groupby(dates).transform("sum") / table["ghi"].groupby(dates).transform("sum")
    table = table[coverage >= _LEAST_COVERAGE]
    row_hours = serf.dataset.timing.step / pd.Timedelta(hours=1)
    pairs = {}
    for year in (2012, 2013):
        rows = table.loc[str(year)]
        daily_kwh = rows["power_kw"].clip(lower=0).groupby([rows.index.month, rows.index.day]).sum() * row_hours
        measured = daily_kwh.groupby(level=0).mean().to_numpy() * DAYS_IN_MONTH / plant.dc_capacity_kw
        for method in METHODS:
            weather = rows[["ghi", "temp_air"]]
            pairs[year, method] = estimate(serf.system.site, plant, weather, method), measured, len(daily_kwh)
    results = {}
    for (year, method), (estimated, measured, days) in pairs.items():
        other_estimated, other_measured, _ = pairs[{2012: 2013, 2013: 2012}[year], method]
        rescaled = estimated * other_measured.sum() / other_estimated.sum()
        results[year, method] = {"days": days, "measured kWh/kWp": measured.sum(), **compare(estimated, measured)}
        results[year, method]["rescaled mape"] = compare(rescaled, measured)["mape"]
    return pd.DataFrame(results).T.rename_axis(["year", "method"])


def main() -> None:
    out = argument_parser(__doc__, data=False).parse_args().out
    publish("monthly-against-chain", out, against_hourly_chain(), digits=1)
    publish("monthly-against-serf-east", out, against_measurements(), digits=1)


if __name__ == "__main__":
    main()
