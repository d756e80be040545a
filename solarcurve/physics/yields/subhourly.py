"""Hourly to sub-hourly irradiance with each hour's energy kept, after An et al. (2020) in Simankov et al. (2023)."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib import solarposition

_HOUR = pd.Timedelta(hours=1)
_SUNRISE_ELEVATION = np.radians(-0.833)  # the upper limb, refracted
_SAME_INSTANT_HOURS = 1e-4


@dataclass(frozen=True)
class Lines:
    """Irradiance as one straight line over the daylight part of each interval. Times are in hours."""

    lit_from: np.ndarray
    lit_until: np.ndarray
    mean: np.ndarray  # W/m² at the middle of the daylight part; NaN in the dark
    slope: np.ndarray  # W/m² per hour

    def energy(self, edges: np.ndarray) -> np.ndarray:
        """Wh/m² between successive `edges`, which has a row for each interval."""
        since_middle = np.clip(edges, self.lit_from[:, None], self.lit_until[:, None])
        since_middle -= (self.lit_from + self.lit_until)[:, None] / 2
        return np.diff(self.mean[:, None] * since_middle + self.slope[:, None] * since_middle**2 / 2)


def fit_lines(
    energy: np.ndarray, start: np.ndarray, end: np.ndarray, sunrise: np.ndarray, noon: np.ndarray, sunset: np.ndarray
) -> Lines:
    """An's slope rule for intervals in time order, with `energy` in Wh/m².

    The review gives no rule for a day's first and last interval: here they start from, and end at, zero.
    An interval beside a gap follows its one neighbour.
    """
    lit_from, lit_until = np.clip(sunrise, start, end), np.clip(sunset, start, end)
    length = np.where(lit_until > lit_from, lit_until - lit_from, np.nan)
    mean, middle = energy / length, (lit_from + lit_until) / 2
    touching = np.abs(lit_from[1:] - lit_until[:-1]) < _SAME_INSTANT_HOURS
    gradient = np.diff(np.maximum(mean, 0)) / np.where(touching & ~np.isnan(length[1:]), np.diff(middle), np.nan)
    before, after = np.append(np.nan, gradient), np.append(gradient, np.nan)
    before, after = np.where(np.isnan(before), after, before), np.where(np.isnan(after), before, after)
    steepest = 2 * mean / length  # any steeper, and one end of the line would be negative
    first, last = sunrise >= start, sunset <= end
    slope = np.select(
        [first & last, first, last, (before >= 0) & (after >= 0), (before < 0) & (after < 0)],
        [0.0, steepest, -steepest, np.minimum(before, after), np.maximum(before, after)],
        np.where(middle <= noon, -1, 1) * np.minimum(np.abs(before), np.abs(after)),
    )
    return Lines(lit_from, lit_until, mean, np.nan_to_num(np.clip(slope, -steepest, steepest)))


def split_irradiance(
    means: np.ndarray, starts: pd.DatetimeIndex, duration: pd.Timedelta, parts: int, latitude: float, longitude: float
) -> np.ndarray:
    """Split each interval's mean irradiance [W/m²] into `parts` equal sub-intervals: shape (len(means), parts).

    `starts` is zone-aware and sorted, and may have gaps. Each row of the result averages to its input. Missing values
    stay missing; twilight and negative readings are repeated as they are.
    """
    means = np.asarray(means, dtype=float)
    if not len(means):
        return np.empty((0, parts))
    hours = duration / _HOUR
    start = ((starts - pd.Timestamp(0, tz="UTC")) / _HOUR).to_numpy() + longitude / 15  # local mean solar time
    day = np.floor((start + hours / 2) / 24).astype(np.int64)
    noon, half_day = _noon_and_half_day(day, latitude)
    # A night shorter than the interval would cut the daylight in two, so it counts as polar day.
    half_day = np.where(24 - 2 * half_day < hours, np.inf, half_day)
    lines = fit_lines(means * hours, start, start + hours, noon - half_day, noon, noon + half_day)
    split = lines.energy(start[:, None] + np.linspace(0, hours, parts + 1)) * parts / hours
    total = np.maximum(split, 0).mean(axis=1)
    shaped = (means > 0) & (total > 0)
    # Dividing by the total removes the rounding of hours since 1970, which matters in a sliver of daylight.
    shape = np.divide(np.maximum(split, 0), total[:, None], out=np.ones_like(split), where=shaped[:, None])
    return means[:, None] * shape


def _noon_and_half_day(day: np.ndarray, latitude: float) -> tuple[np.ndarray, np.ndarray]:
    """Solar noon in mean solar hours since 1970, and the hours from there to sunset."""
    dates = day.astype("datetime64[D]")
    day_of_year = (dates - dates.astype("datetime64[Y]")).astype(int) + 1
    declination, phi = solarposition.declination_spencer71(day_of_year), np.radians(latitude)
    cosine = (np.sin(_SUNRISE_ELEVATION) - np.sin(phi) * np.sin(declination)) / (np.cos(phi) * np.cos(declination))
    noon = 24 * day + 12 - solarposition.equation_of_time_spencer71(day_of_year) / 60
    return noon, np.arccos(np.clip(cosine, -1, 1)) * 12 / np.pi
