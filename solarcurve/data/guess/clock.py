"""Which zone and label put a file's daylight where the sun is."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from pvlib.solarposition import equation_of_time_spencer71

from solarcurve.data.time.steps import Label
from solarcurve.data.time.zones import find_zone, nearest_zones, offset_name

# How far a stamp lies after the middle of its interval, in steps.
_LABEL_SHIFTS: dict[Label, float] = {"instant": 0.0, "start": -0.5, "end": 0.5}
_NEARBY_ZONES = 6
_GOOD_FIT_HOURS = 0.5
# In hours of misfit: overruling a file's own offsets, or the nearest city's zone, takes clear evidence.
_OWN_OFFSETS_BONUS, _FARTHER_ZONE_HANDICAP = 0.1, 0.25


@dataclass(frozen=True)
class ClockGuess:
    timezone: str | None  # None: the stamps' own offsets
    label: Label
    error_minutes: float


def middays(clock: np.ndarray, sunshine: np.ndarray) -> pd.Series:
    """The hour in the middle of each bright day's light. Capping the light keeps the array's orientation out of it."""
    known = ~np.isnat(clock) & np.isfinite(sunshine)
    times, light = pd.DatetimeIndex(clock[known]), pd.Series(sunshine[known].clip(0))
    days = times.normalize()
    weight = np.minimum(light, 0.03 * light.groupby(days).transform("max")).to_numpy()
    angle = 2 * np.pi * ((times - days) / pd.Timedelta(days=1)).to_numpy()
    rows = pd.DataFrame({"x": weight * np.cos(angle), "y": weight * np.sin(angle), "light": light, "rows": 1})
    daily = rows.groupby(days).sum()
    daily = daily[(daily.rows >= 0.7 * daily.rows.median()) & (daily.light > 0)]
    daily = daily[daily.light >= daily.light.rolling(15, center=True, min_periods=1).median()]
    return np.arctan2(daily.y, daily.x) * 12 / np.pi % 24


def guess_clock(
    midday: pd.Series, step_hours: float, site: tuple[float, float], offsets: pd.Series | None, labels: list[Label]
) -> ClockGuess | None:
    """The best of the site's plausible zones, or None if none fits. `offsets` are the hours that the stamps claim."""
    if midday.empty:
        return None
    days = pd.DatetimeIndex(midday.index)
    noon_utc = 12 - site[1] / 15 - np.asarray(equation_of_time_spencer71(days.day_of_year)) / 60
    zones: list[tuple[str | None, np.ndarray, float]] = (
        [] if offsets is None else [(None, offsets.reindex(days).to_numpy(), -_OWN_OFFSETS_BONUS)]
    )
    if offsets is None or offsets.nunique() == 1:
        zones += [
            (name, _offset_hours(name, days), handicap) for name, handicap in _plausible_zones(*site, days).items()
        ]
    guesses = []
    for zone, hours, handicap in zones:
        for label in labels:
            late = (midday.to_numpy() - _LABEL_SHIFTS.get(label, 0) * step_hours - hours - noon_utc + 12) % 24 - 12
            # Shade and orientation shift every day alike, so a constant error weighs less than one that jumps.
            bias = float(np.median(late))
            error, scatter = float(np.abs(late).clip(max=1).mean()), float(np.abs(late - bias).clip(max=1).mean())
            guesses.append((abs(bias) / 2 + scatter + handicap, ClockGuess(zone, label, error * 60)))
    best = min(guesses, key=lambda pair: pair[0])[1]
    return best if best.error_minutes <= _GOOD_FIT_HOURS * 60 else None


def _offset_hours(zone: str, days: pd.DatetimeIndex) -> np.ndarray:
    noons = days + pd.Timedelta(hours=12)
    utc = noons.tz_localize(find_zone(zone), nonexistent="shift_forward").tz_convert(None)
    return ((noons - utc) / pd.Timedelta(hours=1)).to_numpy()


def _plausible_zones(latitude: float, longitude: float, days: pd.DatetimeIndex) -> dict[str, float]:
    """Zones and their handicaps: the nearest city's, UTC and that city's standard time, then others nearby."""
    months = pd.date_range(f"{days[0].year}-01-15", periods=12, freq="30D")
    nearby = nearest_zones(latitude, longitude, _NEARBY_ZONES)
    standard = [offset_name(_offset_hours(zone, months).min()) for zone in nearby]
    likely = [*nearby[:1], "UTC", *standard[:1]]
    zones = dict.fromkeys([*likely, *nearby, *standard, offset_name(round(longitude / 15))])
    return {zone: 0.01 * rank + _FARTHER_ZONE_HANDICAP * (zone not in likely) for rank, zone in enumerate(zones)}
