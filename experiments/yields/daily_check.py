"""How often GEFCom2014's measured days fall inside the bands of `yield daily`.

Each month's law is fitted to the forecast cloud cover of the days before July 2013, and scored on the days after.
The systems' true sizes are hidden, so their clear-sky energy is scaled on those earlier days too.
"""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from experiments.common import argument_parser, publish
from experiments.plants import PublicPlant, gefcom
from solarcurve.models.scoring.metrics import coverage, pinball, score
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR
from solarcurve.physics.sun import solar_days
from solarcurve.physics.yields.daily import CLOUD_FITS, CloudyDay, clear_day, daily_cloud_cover

LEVELS = np.array([0.05, 0.1, 0.25, 0.5, 0.75, 0.9, 0.95])
_BANDS = {"50% band": (2, 4), "80% band": (1, 5), "90% band": (0, 6)}  # positions in LEVELS


def whole_days(plant: PublicPlant) -> pd.DataFrame:
    """Measured energy, cloud cover and clear-sky energy of the days with 24 hours of power."""
    table, timing, site = plant.dataset.table, plant.dataset.timing, plant.system.site
    dates = solar_days(table.index, timing.duration, site.longitude).astype("datetime64[D]")
    cover = daily_cloud_cover(site, table["cloud_cover"], timing.step, timing.duration)
    days = pd.DataFrame({"kwh": table["power_kw"].groupby(dates).sum(min_count=24), "cover": cover}).dropna()
    days["clear"] = [24 * clear_day(plant.system, day.date(), DEFAULT_TEMP_AIR).mean() for day in days.index]
    return days


def forecasts(past: pd.DataFrame, future: pd.DataFrame) -> Iterator[tuple[str, np.ndarray, np.ndarray]]:
    """Each method's name, mean and quantiles on the future days."""
    months, clear = future.index.month - 1, future["clear"].to_numpy()
    by_month = [days for _, days in past.groupby(past.index.month)]
    for name, fit in CLOUD_FITS.items():
        shares = [CloudyDay(1, fit(days["cover"].to_numpy())) for days in by_month]
        means = np.array([share.mean for share in shares])
        scaled = clear * past["kwh"].sum() / (past["clear"] @ means[past.index.month - 1])
        yield name, scaled * means[months], scaled[:, None] * np.array([day.quantile(LEVELS) for day in shares])[months]
    # What a year of power history would give instead.
    ratios = [days["kwh"] / days["clear"] for days in by_month]
    means, quantiles = np.array([r.mean() for r in ratios]), np.array([r.quantile(LEVELS) for r in ratios])
    yield "measured history", clear * means[months], clear[:, None] * quantiles[months]


def scores(plant: PublicPlant) -> pd.DataFrame:
    days, split = whole_days(plant), plant.test_from.tz_localize(None)
    past, future = days[days.index < split], days[days.index >= split]
    measured, rows = future["kwh"].to_numpy(), {}
    for name, mean, quantiles in forecasts(past, future):
        rows[name] = {
            "days": len(future),
            **{
                band: 100 * coverage(quantiles[:, low], quantiles[:, high], measured)
                for band, (low, high) in _BANDS.items()
            },
            "below P90": 100 * np.mean(measured < quantiles[:, 1]),
            "above P10": 100 * np.mean(measured > quantiles[:, 5]),
            "bias %": 100 * score(mean, measured)["mbe"] / measured.mean(),
            "pinball %": 100 * pinball(quantiles, measured, LEVELS) / measured.mean(),
        }
    return pd.DataFrame(rows).T


def main() -> None:
    arguments = argument_parser(__doc__).parse_args()
    table = pd.concat({zone: scores(gefcom(arguments.data, zone)) for zone in (1, 2, 3)}, names=["system", "law"])
    publish("daily-coverage", arguments.out, table, digits=1)


if __name__ == "__main__":
    main()
