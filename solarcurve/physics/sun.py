"""Solar position, and days in local mean solar time.

Declination and the equation of time come from NREL's SPA once a day, and are interpolated in between.
They change so smoothly that a cubic through daily values, read off hourly and then linearly, is as good as SPA at
every stamp. The knots lie on a fixed grid, so no row's result depends on other rows.
"""

from bisect import bisect_left
from dataclasses import dataclass, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np
import pandas as pd
import pvlib
from pvlib import spa

from solarcurve.physics.angles import DEGREES, RADIANS, Array, arccosd, cosd, sind
from solarcurve.physics.plant import Site

DAYTIME_ZENITH = 85.0  # errors are scored on rows whose sun stands higher than this
TILT_OF_EARTH = 23.44
YEAR_DAYS = 365.2422
_PARALLAX = 8.794 / 3600 * RADIANS
_FLATTENING = 1 / 298.257
_LOWEST_REFRACTED = -0.83337  # degrees of true elevation; SPA applies no refraction below it
_TICKS_PER_SECOND = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_DNI_EXTRA = pvlib.irradiance.get_extra_radiation(np.arange(367))  # by day of the year
DAY = 86_400
_BLOCK_DAYS = 512
_ROWS_AT_ONCE = 32_768
_DELTA_T = 67.0  # seconds between terrestrial and universal time; pvlib's default


@dataclass(frozen=True)
class Sun:
    """The sun at one instant per row. Angles are in degrees."""

    seconds: Array  # since 1970, UTC
    solar_zenith: Array  # apparent: with refraction
    true_zenith: Array
    solar_azimuth: Array
    hour_angle: Array  # -180 to 180; positive in the afternoon
    up: Array  # above the horizon at any time in the row's interval

    def select(self, rows: Array | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @cached_property
    def risen(self) -> Self:
        """The rows on which it is `up`."""
        return self.select(np.flatnonzero(self.up))

    @cached_property
    def cos_zenith(self) -> Array:
        return cosd(self.solar_zenith)

    @cached_property
    def sin_zenith(self) -> Array:
        return np.sqrt(1 - self.cos_zenith**2)

    @cached_property
    def cos_true_zenith(self) -> Array:
        return cosd(self.true_zenith)

    @cached_property
    def day_of_year(self) -> Array:
        """Of the UTC date; 1 January is 1."""
        days = np.floor(self.seconds / DAY).astype(np.int64)
        if not len(days):
            return days
        dates = np.arange(days.min(), days.max() + 1).astype("datetime64[D]")
        return ((dates - dates.astype("datetime64[Y]")).astype(np.int64) + 1).take(days - days.min())

    @cached_property
    def dni_extra(self) -> Array:
        """Irradiance above the atmosphere [W/m²], after Spencer (1971)."""
        return _DNI_EXTRA.take(self.day_of_year)

    @cached_property
    def airmass(self) -> Array:
        """Relative air mass after Kasten & Young (1989); below the horizon, that of the horizon."""
        beyond = 96.07995 - np.minimum(self.solar_zenith, 90)
        return 1 / (np.maximum(self.cos_zenith, 0) + 0.50572 * np.exp(-1.6364 * np.log(beyond)))

    @property
    def solar_time(self) -> Array:
        """Apparent solar time in hours, 0 to 24."""
        return 12 + self.hour_angle / 15


def middle_seconds(starts: pd.DatetimeIndex, duration: pd.Timedelta) -> Array:
    """The middle of each interval, in seconds since 1970."""
    return starts.asi8 / _TICKS_PER_SECOND[starts.unit] + duration.total_seconds() / 2


def solar_days(starts: pd.DatetimeIndex, duration: pd.Timedelta, longitude: float) -> Array:
    """The day that each interval's middle falls on: days since 1970 in local mean solar time."""
    return days_at(middle_seconds(starts, duration), longitude)


def cut_into_days(starts: pd.DatetimeIndex, duration: pd.Timedelta, longitude: float, rows: int) -> list[int]:
    """The edges of runs of whole solar days that have about so many `rows`. `starts` are in time order."""
    if len(starts) <= rows:
        return [0, len(starts)]
    stamps, per_second = starts.asi8, _TICKS_PER_SECOND[starts.unit]

    def day_of(stamp: Array) -> int:
        return int(days_at(stamp / per_second + duration.total_seconds() / 2, longitude))

    return [*sorted({bisect_left(stamps, day_of(stamp), key=day_of) for stamp in stamps[::rows]}), len(starts)]


def days_at(seconds: Array, longitude: float) -> Array:
    """Days since 1970 in local mean solar time, at `seconds` since 1970 in UTC."""
    return np.floor((seconds + longitude * 240) / DAY).astype(np.int64)


def locate_sun(site: Site, starts: pd.DatetimeIndex, duration: pd.Timedelta) -> Sun:
    """The sun at the middle of each interval."""
    sun = sun_at(site, middle_seconds(starts, duration))
    if not duration:
        return sun
    first, last = _sunlit_span(site, sun, duration)
    return replace(sun, up=sun.up | (last > first))


def is_sun_up(site: Site, starts: pd.DatetimeIndex, duration: pd.Timedelta) -> Array:
    """`up` of `locate_sun`, computed in parts: the whole position of a long record is larger than its data."""
    parts = (starts[first : first + _ROWS_AT_ONCE] for first in range(0, max(len(starts), 1), _ROWS_AT_ONCE))
    return np.concatenate([locate_sun(site, part, duration).up for part in parts])


def sunlit_middle(site: Site, sun: Sun, duration: pd.Timedelta) -> Sun:
    """`sun`, moved to the middle of the sunlit part in intervals that hold a sunrise or a sunset."""
    if not duration:
        return sun
    first, last = _sunlit_span(site, sun, duration)
    rows = np.flatnonzero((last > first) & (first != -last))
    moved = sun_at(site, sun.seconds[rows] + (first[rows] + last[rows]) / 2)
    columns = {name: getattr(sun, name).copy() for name in (field.name for field in fields(sun)) if name != "up"}
    for name, column in columns.items():
        column[rows] = getattr(moved, name)
    return replace(sun, **columns)


def sun_at(site: Site, seconds: Array) -> Sun:
    """The sun at instants, as in Reda & Andreas (2004), with refraction at 12 °C and the site's standard pressure."""
    sin_declination, equation_of_time = slow_motion(seconds)
    cos_declination = np.sqrt(1 - sin_declination**2)
    hour_angle = hour_angle_at(seconds, site.longitude, equation_of_time)
    # One tangent gives both the sine and the cosine.
    tangent = np.tan(hour_angle / 2)
    scale = 2 * cos_declination / (1 + tangent**2)
    west, meridian = scale * tangent, scale - cos_declination
    sin_latitude, cos_latitude = sind(site.latitude), cosd(site.latitude)
    # The Earth's flattening puts its centre a little off the plumb line, which shows in azimuth near the zenith.
    south = sin_latitude * (meridian - 2 * _FLATTENING * _PARALLAX * cos_latitude) - cos_latitude * sin_declination
    vertical = cos_latitude * meridian + sin_latitude * sin_declination
    true_zenith = arccosd(vertical) + (_PARALLAX * DEGREES) * np.sqrt(west**2 + south**2)

    zenith = true_zenith.copy()
    refracted = true_zenith <= 90 - _LOWEST_REFRACTED
    zenith[refracted] -= _refraction(90 - true_zenith[refracted], site.pressure)
    azimuth = np.arctan2(west, south) * DEGREES + 180
    return Sun(seconds, zenith, true_zenith, azimuth, hour_angle * DEGREES, zenith < 90)


def hour_angle_at(seconds: Array, longitude: float, equation_of_time: Array) -> Array:
    """The sun's hour angle in radians, from -π to π."""
    turns = (seconds + longitude * 240) / DAY + equation_of_time / (2 * np.pi)
    return (turns - np.floor(turns) - 0.5) * (2 * np.pi)


def _refraction(elevation: Any, pressure: float) -> Any:
    """Atmospheric refraction [°] at a true elevation, as in SPA, at 12 °C."""
    return pressure / 101_000 * 283 / 285 * 1.02 / 60 / np.tan((elevation + 10.3 / (elevation + 5.11)) * RADIANS)


def _sunlit_span(site: Site, sun: Sun, duration: pd.Timedelta) -> tuple[Array, Array]:
    """Where the sunlit part of each interval starts and ends, in seconds from its middle. Reversed in the dark."""
    horizon, pressure = np.float64(0), site.pressure
    for _ in range(8):  # the true elevation that refraction lifts to 0
        horizon = -_refraction(horizon, pressure)
    sin_declination, _ = slow_motion(sun.seconds)
    swing = cosd(site.latitude) * np.sqrt(1 - sin_declination**2)
    sunset = arccosd((sind(horizon) + _PARALLAX - sind(site.latitude) * sin_declination) / swing)
    sunset[sunset > 179.999] = np.inf  # polar day
    half = duration.total_seconds() / 2
    return np.maximum((-sunset - sun.hour_angle) * 240, -half), np.minimum((sunset - sun.hour_angle) * 240, half)


def slow_motion(seconds: Array) -> tuple[Array, Array]:
    """The sine of the declination, and the equation of time [rad], at `seconds` since 1970."""
    if not len(seconds):
        return seconds, seconds
    hours = seconds / 3600
    first, last = (int(hour // (24 * _BLOCK_DAYS)) for hour in (hours.min(), hours.max() + 1))  # the right-hand knot
    blocks = [_hourly_block(number) for number in range(first, last + 1)]
    knots = blocks[0] if len(blocks) == 1 else np.concatenate(blocks, axis=1)
    whole = np.floor(hours)
    share = hours - whole
    left = whole.astype(np.intp) - first * 24 * _BLOCK_DAYS
    sin_declination, equation_of_time = (row.take(left) * (1 - share) + row[1:].take(left) * share for row in knots)
    return sin_declination, equation_of_time


@lru_cache(maxsize=256)
def _hourly_block(number: int) -> Array:
    """The values of `slow_motion` at every hour of one block of days."""
    days = number * _BLOCK_DAYS + np.arange(-1.0, _BLOCK_DAYS + 2)
    # Not solar_position_numpy, which fails once a caller's `nrel_numba` has made pvlib recompile the module.
    sidereal_time, right_ascension, declination = spa.solar_position(
        days * DAY, 0, 0, 0, 0, 0, _DELTA_T, 0, 1, sst=True
    )
    # At 00:00 UTC the mean sun's hour angle at Greenwich is 180°.
    equation_of_time = (sidereal_time - right_ascension) % 360 - 180
    daily = np.stack([np.sin(declination * RADIANS), equation_of_time * RADIANS])
    neighbours = np.lib.stride_tricks.sliding_window_view(daily, 4, axis=1)
    weights = np.vander(np.arange(24) / 24, 4) @ np.linalg.inv(np.vander([-1.0, 0, 1, 2]))
    return np.einsum("qdk,hk->qdh", neighbours, weights).reshape(2, -1)


def declination(days: Array) -> Array:
    """The sun's declination [°] on days counted from 1970, to within about a degree."""
    return TILT_OF_EARTH * np.sin(2 * np.pi * (days - 79.5) / YEAR_DAYS)
