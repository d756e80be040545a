"""What all stages share: the entry in a stage's table, and the quantities that they hand on.

Irradiance is in W/m², and an array has one value per sunlit row unless its comment says otherwise.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Generic, Literal, NamedTuple, TypeVar

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array, arccosd
from solarcurve.physics.plant import Plant, Site, Subarray
from solarcurve.physics.sun import Sun, days_at, sun_at

Function = TypeVar("Function", covariant=True)


@dataclass(frozen=True)
class Model(Generic[Function]):
    """An entry in a stage's table. `run` has the stage's signature, so it is the model or an adapter for it."""

    run: Function
    source: str
    needs: tuple[str, ...] = ()  # plant-file keys as "plant.noct", weather columns bare; "a|b" means either
    uses: tuple[str, ...] = ()  # the same for inputs that have a default
    replaces: str | None = None  # the lump loss that this model makes explicit
    remembers: bool = False  # its result depends on earlier days
    slow: bool = False  # left out of a chain search unless asked for

    def reads(self, column: str) -> bool:
        return any(column in need.split("|") for need in self.needs)


# Which other rows a model may read: any, only earlier ones, or earlier ones except for their irradiance.
Context = Literal["full", "past", "none"]

DEFAULT_TEMP_AIR = 20.0
DEFAULT_WIND_SPEED = 1.0


class Irradiance(NamedTuple):
    """The components of irradiance, before transposition."""

    ghi: Array
    dni: Array
    dhi: Array


class Poa(NamedTuple):
    """Irradiance on the plane of an array, by where it comes from."""

    direct: Array
    sky_diffuse: Array
    ground_diffuse: Array

    @property
    def total(self) -> Array:
        return self.direct + self.sky_diffuse + self.ground_diffuse


@dataclass(frozen=True)
class Plane:
    """The plane of an array. Its angles are single numbers when it is fixed, and arrays when it tracks."""

    array: Subarray
    surface_tilt: Array | float
    surface_azimuth: Array | float
    cos_aoi: Array

    @property
    def rear(self) -> "Plane":
        return Plane(self.array, 180 - self.surface_tilt, (self.surface_azimuth + 180) % 360, -self.cos_aoi)

    @cached_property
    def aoi(self) -> Array:
        return arccosd(self.cos_aoi)

    @cached_property
    def projection(self) -> Array:
        """The share of DNI that meets the front."""
        return np.clip(self.cos_aoi, 0, 1)


@dataclass(frozen=True)
class ChainInputs:
    """The plant, the sun and the weather on the rows where the sun is up, in time order."""

    site: Site
    plant: Plant
    sun: Sun
    clear: Irradiance
    duration: pd.Timedelta
    weather: Mapping[str, Array]  # of all rows, since rain and snow also fall at night
    seconds: Array  # of all rows
    rows: Array  # the positions of the sunlit rows among all
    context: Context = "full"
    flat_share: float = 0.0  # of GHI that is used without transposition

    def column(self, name: str, default: Array | float = np.nan) -> Array:
        """A weather column, with `default` in its gaps or in its place."""
        if name not in self.weather:
            return np.full(len(self.rows), default, dtype=float)
        values = self.weather[name].take(self.rows)
        gaps = np.isnan(values)
        return np.where(gaps, default, values) if gaps.any() else values

    @cached_property
    def temp_air(self) -> Array:
        return self.column("temp_air", DEFAULT_TEMP_AIR)

    @cached_property
    def wind_speed(self) -> Array:
        return np.maximum(self.column("wind_speed", DEFAULT_WIND_SPEED), 0)

    @cached_property
    def albedo(self) -> Array | float:
        if "albedo" not in self.weather:
            return self.plant.albedo
        return np.clip(self.column("albedo", self.plant.albedo), 0, 1)

    @cached_property
    def sun_clears_horizon(self) -> Array:
        """The share of each row's sunlit time in which the sun stands above `site.horizon`."""
        moments = np.linspace(-0.45, 0.45, 10) * self.duration.total_seconds() if self.duration else [0.0]
        risen, clear = np.zeros((2, len(self.rows)))
        for sun in (sun_at(self.site, self.sun.seconds + moment) for moment in moments):
            risen += sun.solar_zenith < 90
            clear += 90 - sun.solar_zenith > self.site.horizon_elevation(sun.solar_azimuth)
        return clear / np.maximum(risen, 1)

    @cached_property
    def days(self) -> Array:
        return days_at(self.sun.seconds, self.site.longitude)

    @cached_property
    def step_seconds(self) -> Array:
        """The time that each row stands for: its interval, or for instants the usual spacing of that day's rows.

        A lone instant counts as an hour.
        """
        if self.duration:
            return np.full(len(self.rows), self.duration.total_seconds())
        gaps = np.diff(self.sun.seconds, prepend=np.nan)
        gaps[(np.diff(self.days, prepend=0) != 0) | (gaps == 0)] = np.nan
        return pd.Series(gaps).groupby(self.days).transform("median").fillna(3600).to_numpy()

    def neighbours(self, values: Array) -> tuple[Array, Array]:
        """The previous and the next row's value; NaN across a gap or a night, and where `context` hides the row."""
        gaps = np.diff(self.sun.seconds, prepend=-np.inf)
        follows = (gaps < 1.5 * self.step_seconds) & (np.diff(self.days, prepend=0) == 0)
        has_previous = follows & (self.context != "none")
        has_next = np.roll(follows, -1) & (self.context == "full")
        return np.where(has_previous, np.roll(values, 1), np.nan), np.where(has_next, np.roll(values, -1), np.nan)

    def group_mean(self, values: Array, groups: Array) -> Array:
        """The mean of the known values that `context` lets each row see in its group: all, those so far, or its own."""
        if self.context == "none":
            return values
        grouped = pd.Series(values).groupby(groups)
        if self.context == "full":
            return grouped.transform("mean").to_numpy()
        return (grouped.cumsum() / pd.Series(~np.isnan(values)).groupby(groups).cumsum()).to_numpy()
