"""The sun and the cloudless sky over each row: all that does not depend on the plant or on the day's weather."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import ceil
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array
from solarcurve.physics.chain_inputs import Irradiance
from solarcurve.physics.stages.clear_sky import AIR_COLUMNS, CLEAR_SKY
from solarcurve.physics.stages.separation import erbs_fraction, split
from solarcurve.physics.sun import Sun, locate_sun, sun_at, sunlit_middle
from solarcurve.physics.system import System

CLEAR_COLUMNS = ("ghi_clear", "dni_clear", "dhi_clear")
SKY_COLUMNS = (*CLEAR_COLUMNS, *AIR_COLUMNS)
_SAMPLE_SECONDS = 300
_MOST_SAMPLES = 48


@dataclass(frozen=True)
class Sky:
    sun: Sun  # at the middle of each interval
    daylight_sun: Sun  # at the middle of its sunlit part, which is where the chain takes it
    ghi_clear: Array  # these three are means over the interval
    dni_clear: Array
    dhi_clear: Array

    def select(self, rows: Array | slice) -> Self:
        sun = self.sun.select(rows)
        daylight_sun = sun if self.daylight_sun is self.sun else self.daylight_sun.select(rows)
        return type(self)(sun, daylight_sun, self.ghi_clear[rows], self.dni_clear[rows], self.dhi_clear[rows])


def observe_sky(system: System, weather: pd.DataFrame, duration: pd.Timedelta) -> Sky:
    """The sky over rows that start at `weather.index` and last for `duration`."""
    columns = {name: weather[name].to_numpy(float) for name in SKY_COLUMNS if name in weather}
    sky = sky_over(system, pd.DatetimeIndex(weather.index), duration, columns)
    return sky.select(slice(None))  # without the terms that its sun has cached, which are half as large again


def sky_over(system: System, starts: pd.DatetimeIndex, duration: pd.Timedelta, columns: Mapping[str, Array]) -> Sky:
    name = system.model_name("clear_sky", columns)
    system.require("clear_sky", name, columns)
    site, model = system.site, CLEAR_SKY[name]
    sun = locate_sun(site, starts, duration)
    daylight_sun = sunlit_middle(site, sun, duration)
    rows = np.flatnonzero(sun.up)
    samples = min(max(ceil(duration.total_seconds() / _SAMPLE_SECONDS), 1), _MOST_SAMPLES)
    if samples == 1:
        sampled = sun.risen
    else:
        offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * duration.total_seconds()
        sampled = sun_at(site, (sun.seconds[rows] + offsets[:, None]).ravel())

    clear = np.zeros((3, len(starts)))
    lit = np.flatnonzero(sampled.solar_zenith < 90)
    given = (key for key in AIR_COLUMNS if key in columns and model.reads(key))
    air = {key: np.tile(columns[key][rows], samples)[lit if duration else slice(None)] for key in given}
    modelled = model.run(site, sampled.select(lit) if duration else sampled, **air)
    for mean, values in zip(clear, modelled, strict=True):
        everywhere = np.zeros(len(sampled.seconds))
        everywhere[lit] = np.maximum(values, 0)
        mean[rows] = everywhere.reshape(samples, -1).mean(axis=0) if samples > 1 else everywhere
    if name == "columns":
        clear = np.array(_own_clear_sky(columns, Irradiance(*clear), daylight_sun)) * sun.up
    return Sky(sun, daylight_sun, *clear)


def _own_clear_sky(columns: Mapping[str, Array], modelled: Irradiance, sun: Sun) -> Irradiance:
    """The user's columns. The model fills gaps in GHI, and Erbs those in its parts."""
    gaps = np.isnan(columns["ghi_clear"])
    ghi = np.where(gaps, modelled.ghi, np.maximum(columns["ghi_clear"], 0))
    estimate = np.where(gaps, modelled, split(ghi, erbs_fraction(ghi, sun), sun))
    return complete(Irradiance(*estimate), columns.get("dni_clear"), columns.get("dhi_clear"), sun)


def complete(estimate: Irradiance, dni: Array | None, dhi: Array | None, sun: Sun) -> Irradiance:
    """Measured beam and diffuse. Where one is missing it follows from the other; where both are, `estimate` stays."""
    if dni is None and dhi is None:
        return estimate
    ghi, unknown = estimate.ghi, np.full(len(estimate.ghi), np.nan)
    dni = unknown if dni is None else np.clip(dni, 0, sun.dni_extra)
    dhi = unknown if dhi is None else np.clip(dhi, 0, ghi)
    dhi = np.where(np.isnan(dhi), np.clip(ghi - dni * sun.cos_zenith, 0, ghi), dhi)
    dni = np.where(np.isnan(dni), split(ghi, dhi / np.maximum(ghi, 1e-9), sun).dni, dni)
    missing = np.isnan(dhi)
    return Irradiance(ghi, np.where(missing, estimate.dni, dni), np.where(missing, estimate.dhi, dhi))
