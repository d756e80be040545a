"""From each row's power to the energy of each of the plant's days."""

from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache

import numpy as np
import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.timeline.zones import find_zone, nearest_zones
from solarcurve.errors import InputError
from solarcurve.models.quantiles.knots import KNOT_COLUMNS
from solarcurve.models.quantiles.quantile_model import QuantileModel
from solarcurve.physics.sun import DAY, locate_sun, middle_seconds
from solarcurve.physics.system import Site

_FURTHEST_CLOCK = 3.5 * 3600  # from solar time; that of western China is three hours ahead


def plant_zone(site: Site, stamps: pd.DatetimeIndex, declared: Sequence[str | None]) -> tzinfo:
    """The zone of the plant's dates: that of the stamps or of training, if it can be the local one, or else the map's.

    The longitude alone will not do, since the date line bends around Samoa, Tonga and Kiribati.
    """
    for zone in (stamps.tz, *map(find_zone, filter(None, declared)), _mapped_zone(site.latitude, site.longitude)):
        if len(stamps) and zone.utcoffset(None) != timedelta(0):  # UTC is used everywhere
            ahead = stamps[0].tz_convert(zone).utcoffset().total_seconds() - 240 * site.longitude
            if abs((ahead + DAY / 2) % DAY - DAY / 2) <= _FURTHEST_CLOCK:
                return zone
    return timezone(timedelta(hours=round(site.longitude / 15)))


@lru_cache(maxsize=1024)
def _mapped_zone(latitude: float, longitude: float) -> tzinfo:
    return find_zone(nearest_zones(latitude, longitude, 1)[0])


def sum_days(
    site: Site, zone: tzinfo, rows: WeatherRows, predicted: pd.DataFrame, quantiles: QuantileModel | None
) -> pd.DataFrame:
    """Energy [kWh] by date in `zone`, and its quantiles. A day with daylight left out is NaN, not a smaller sum.

    `predicted` is a table from `Adjustments.apply`.
    """
    if predicted.index.has_duplicates:
        twice = rows.table.index[predicted.index.duplicated()][0]
        raise InputError(f"The weather has two rows for {twice}, which would count twice in a day's energy. Drop one.")
    if predicted.empty:
        return pd.DataFrame(np.empty((0, 1 + (len(quantiles.levels) if quantiles else 0))), pd.Index([], name="date"))
    order = np.argsort(predicted.index)
    starts = predicted.index[order]
    seconds = middle_seconds(starts, pd.Timedelta(0))
    predicted, hours, are_means = predicted.iloc[order], rows.hours[order], bool(rows.timing.duration)
    ahead = (starts.tz_convert(zone).tz_localize(None) - starts.tz_localize(None)).total_seconds().to_numpy()
    day = ((seconds + ahead + are_means * 1800 * hours) // DAY).astype(np.int64)
    days, first_rows, of_row = np.unique(day, return_index=True, return_inverse=True)
    energy = np.bincount(of_row, predicted["power_kw"] * hours)[:, None]
    if quantiles:
        at_knots, lasting = predicted[KNOT_COLUMNS].to_numpy(), predicted["lasting"].to_numpy()
        energy = np.hstack([energy, quantiles.daily_energy(at_knots, hours, day, lasting)])
    energy[_lack_daylight(site, days * DAY - ahead[first_rows], seconds, 3600 * hours, are_means)] = np.nan
    energy[np.isnan(energy[:, 0])] = np.nan
    is_sunlit = locate_sun(site, starts, rows.timing.duration).up
    kept = ~_are_stray_nights(days, np.bincount(of_row, hours), np.bincount(of_row, is_sunlit) > 0)
    return pd.DataFrame(energy[kept], pd.Index(days[kept].astype("datetime64[D]").tolist(), name="date"))


def _are_stray_nights(days: np.ndarray, hours: np.ndarray, has_sun: np.ndarray) -> np.ndarray:
    """Whole days in another zone or label reach a few dark hours into the date before or after them."""
    is_scrap = ~has_sun & (hours < 12)
    follows, precedes = np.isin(days - 1, days[~is_scrap]), np.isin(days + 1, days[~is_scrap])
    is_inside = np.isin(days - 1, days) & np.isin(days + 1, days)
    return is_scrap & (follows | precedes) & ~is_inside


def _lack_daylight(
    site: Site, midnights: np.ndarray, starts: np.ndarray, steps: np.ndarray, are_means: bool
) -> np.ndarray:
    """Whether each day has a sunlit step that no row covers. Times are in seconds."""
    step = steps.min()
    midnights = midnights - are_means * step / 2
    first_cells = starts[0] + step * np.ceil((midnights - starts[0]) / step)
    cells = (first_cells[:, None] + step * np.arange(DAY // step)).ravel()
    is_sunlit = locate_sun(site, pd.to_datetime(cells, unit="s", utc=True), pd.Timedelta(seconds=are_means * step)).up
    middles = cells + step / 2
    row = np.searchsorted(starts, middles, side="right") - 1
    is_covered = (row >= 0) & (middles < starts[row] + steps[row])
    return (is_sunlit & ~is_covered).reshape(len(midnights), -1).any(axis=1)
