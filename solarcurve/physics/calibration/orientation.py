"""Tilt, azimuth and tracking, fitted to the shape of the measured power on clear days.

Each day has its own free scale. Soiling, snow, a dead string or a seasonal dip in yield scale a whole day, and a fit
to absolute power would bend the tilt to explain them.
"""

from dataclasses import dataclass, replace
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.optimize import least_squares

from solarcurve import tuned
from solarcurve.physics.angles import DEGREES, Array, cosd, sind
from solarcurve.physics.calibration.parameters import Sample
from solarcurve.physics.chain import without_sensors
from solarcurve.physics.plant import Subarray
from solarcurve.physics.stages.base import ChainInputs, Irradiance
from solarcurve.physics.sun import TILT_OF_EARTH, declination
from solarcurve.physics.system import usual_orientation

_MOST_DAYS, _FEWEST_DAYS = 36, 2
_ROWS_PER_DAY = 48
_HIGHEST_ZENITH = 80
_NOISE = 0.02  # of a day's peak; larger residuals are taken for clouds and shadows
_PRIOR_DEGREES = 40  # as far from the usual orientation as this weighs like one noisy row a day
_TRACKER_MARGIN = 0.7  # a tracker must bring the misfit below this share of a fixed array's
_HAZE_DEPTH, _HAZE_RANGE, _HAZE_COST = 0.25, (-0.15, 1.5), 3e-4
_TRACKER = {"tracking": "single_axis", "surface_tilt": None, "surface_azimuth": None}
# Quick models of the same shape stand in for these while the orientation is sought.
_PLAIN = {"soiling": "none", "snow": "none", "dc": "pvwatts", "inverter": "pvwatts", "temperature": "king"}
_PLAIN |= {"dc_cable": "none", "ac_cable": "none", "transformer": "none"}


@dataclass(frozen=True)
class Orientation:
    keys: dict[str, Any]  # of [plant]
    misfit: float


def fit_orientation(candidates: list["ClearDays"], free: tuple[str, ...], may_track: bool) -> Orientation:
    """The values of the `free` keys that fit the clear days best, or a tracker if it fits far better."""
    fixed = min((days.fit(free) for days in candidates), key=lambda fit: fit.misfit)
    if may_track:
        trackers = (days.score(_TRACKER | {"backtrack": choice}) for days in candidates for choice in (True, False))
        tracker = min(trackers, key=lambda fit: fit.misfit)
        if tracker.misfit < _TRACKER_MARGIN * fixed.misfit:
            return tracker
    return fixed


def toward_usual(found: Orientation, sample: Sample) -> dict[str, Any]:
    """The fitted keys, with the north-south part of the tilt shrunk toward the usual tilt.

    A few clear days determine the east-west part well. The north-south part needs several seasons or an exact fit, so
    it shrinks more as the misfit grows and the history's range of declination narrows.
    """
    if "surface_tilt" not in found.keys:
        return found.keys
    site = sample.inputs.site
    tilt, usual_tilt = found.keys["surface_tilt"], usual_orientation(site)["surface_tilt"]
    unseen = 1 - np.ptp(declination(sample.inputs.days)) / (2 * TILT_OF_EARTH)
    variance_ratio = min(found.misfit / tuned.ROUGH_MISFIT, 1) * unseen**2
    weight = 1 / (1 + variance_ratio)  # a brief, rough fit is as far off as tilts are from the usual one
    if "surface_azimuth" not in found.keys:
        return {"surface_tilt": round(float(weight * tilt + (1 - weight) * usual_tilt), 1)}
    east, north = _to_point(**found.keys)
    usual_north = cosd(site.equator_azimuth) * np.sqrt(max(usual_tilt**2 - east**2, 0))
    keys = _to_angles(np.array([east, weight * north + (1 - weight) * usual_north]))
    return {key: round(value, 1) for key, value in keys.items()}


@dataclass(frozen=True)
class ClearDays:
    """The clearest days, with either clear-sky irradiance or the weather's own."""

    sample: Sample
    day: Array  # numbered from 0
    shape: Array  # power over its day's highest
    hazy: Irradiance | None  # a hazy sky, of which each day mixes some into clear-sky irradiance

    @classmethod
    def among(cls, sample: Sample) -> list["ClearDays"]:
        """The sample's clear days under clear-sky irradiance and, where the weather has GHI, also under that.

        A sensor knows the day's haze better than a model does; a forecast may not even know that the day was clear.
        """
        chosen = sample.select(_clear_rows(sample)).with_plant(ac_capacity_kw=None)
        _, day = np.unique(chosen.inputs.days, return_inverse=True)
        if day.max(initial=-1) + 1 < _FEWEST_DAYS:
            return []
        chosen = replace(chosen, inputs=without_sensors(chosen.inputs), models={**chosen.models, **_PLAIN})
        shape = chosen.power_kw / pd.Series(chosen.power_kw).groupby(day).transform("max").to_numpy()
        cloudless = cls(replace(chosen, irradiance=chosen.inputs.clear), day, shape, _hazy(chosen.inputs))
        return [cloudless, cls(chosen, day, shape, None)] if np.isfinite(chosen.irradiance.ghi).all() else [cloudless]

    def losses(self, keys: dict[str, Any]) -> Array:
        """Each row's signed root of Cauchy's loss, after its day has been given the best scale and haze."""
        sample = self.sample.with_plant(**keys)
        clear = sample.run().power_kw / (sample.inputs.plant.total_dc_kw or 1)
        haze = np.zeros_like(clear)
        if self.hazy:
            haze = replace(sample, irradiance=self.hazy).run().power_kw / (sample.inputs.plant.total_dc_kw or 1) - clear
        weights = np.ones_like(clear)
        products = (clear, clear), (clear, haze), (haze, haze), (clear, self.shape), (haze, self.shape)
        for _ in range(3):
            cc, ch, hh, cy, hy = (np.bincount(self.day, weights * a * b)[self.day] + 1e-12 for a, b in products)
            # The ratio of the two coefficients of a ridge regression.
            mix = np.clip((cc * hy - ch * cy) / (cy * (hh + _HAZE_COST * cc) - ch * hy), *_HAZE_RANGE)
            scale = (cy + mix * hy) / (cc + 2 * mix * ch + mix**2 * hh)
            residuals = self.shape - scale * (clear + mix * haze)
            weights = 1 / (1 + (residuals / _NOISE) ** 2)
        squares = residuals**2 + _HAZE_COST * (scale * mix * clear) ** 2
        return np.sign(residuals) * np.sqrt(np.log1p(squares / _NOISE**2))

    def score(self, keys: dict[str, Any]) -> Orientation:
        misfit = float(np.mean(self.losses(keys) ** 2))
        # Free haze flatters a fit, so weather that explains the power to within the noise is given a head start.
        return Orientation(keys, misfit / 2 if not self.hazy and misfit < np.log(2) else misfit)

    def fit(self, free: tuple[str, ...]) -> Orientation:
        plant = self.sample.inputs.plant
        declared = {key: getattr(plant, key) for key in ("surface_tilt", "surface_azimuth") if key not in free}
        usual = _to_point(**usual_orientation(self.sample.inputs.site) | declared)

        def keys_at(point: Array) -> dict[str, Any]:
            return _to_angles(point) | declared

        def objective(point: Array) -> Array:
            # Haze and tilt shape a day alike, so the usual orientation counts for more when haze is free.
            prior = (point - usual) / _PRIOR_DEGREES * np.sqrt(self.day.max() + 1) * (2 if self.hazy else 1)
            return np.r_[self.losses(keys_at(point)), prior]

        starts = [usual, *(_to_point(tilt, azimuth) for tilt in (20, 55) for azimuth in range(0, 360, 45))]
        start = min(starts, key=lambda point: float(np.sum(objective(point) ** 2)))
        # Shifted, since the solver takes steps in proportion to the values, and these may be 0.
        solved = least_squares(lambda x: objective(x - 500), start + 500, diff_step=2e-4, xtol=1e-4, max_nfev=20)
        keys = keys_at(solved.x - 500)
        return self.score({key: round(keys[key], 1) for key in free})


def _hazy(inputs: ChainInputs) -> Irradiance:
    """The cloudless sky with more aerosol, which scatters most of the beam that it takes downwards."""
    clear, sun = inputs.clear, inputs.sun
    dni = clear.dni * np.exp(-_HAZE_DEPTH * sun.airmass)
    dhi = clear.dhi + 0.6 * (clear.dni - dni) * sun.cos_zenith
    return Irradiance(dni * sun.cos_zenith + dhi, dni, dhi)


def _to_point(surface_tilt: float, surface_azimuth: float) -> Array:
    """Degrees of tilt towards east and north, which unlike azimuth stay smooth through a flat plane."""
    return surface_tilt * np.array([sind(surface_azimuth), cosd(surface_azimuth)])


def _to_angles(point: Array) -> dict[str, float]:
    return {
        "surface_tilt": min(float(np.hypot(*point)), 90.0),
        "surface_azimuth": float(np.arctan2(*point) * DEGREES % 360),
    }


def _clear_rows(sample: Sample) -> Array:
    """Unclipped rows of the smoothest bright day in each stretch of the history."""
    inputs, power, peak = sample.inputs, sample.power_kw, sample.peak_kw
    high = inputs.sun.solar_zenith < _HIGHEST_ZENITH
    rows = np.flatnonzero(high & (power > 0.01 * peak))
    table = pd.DataFrame({"day": inputs.days[rows], "power": power[rows], "clear": inputs.clear.ghi[rows]})
    by_day = table.groupby("day")
    table["bend"] = by_day.power.diff().groupby(table.day).diff().abs()
    days = table.groupby("day").agg(
        rows=("power", "size"), power=("power", "sum"), clear=("clear", "sum"), bend=("bend", "sum")
    )
    days = days[days.rows >= np.maximum(4, 0.6 * days.rows.rolling(31, center=True, min_periods=1).quantile(0.9))]
    if days.empty:
        return rows[:0]
    yields = days.power / days.clear
    brightness = yields / yields.rolling(21, center=True, min_periods=1).quantile(0.9)
    roughness = (days.bend / days.power / brightness.clip(upper=1) ** 2)[brightness > 0.75]
    stretches = np.arange(len(roughness)) * min(_MOST_DAYS, max(len(days) // 4, 3)) // max(len(roughness), 1)
    best = roughness[roughness.groupby(stretches).idxmin()]
    best = best[best <= 2.5 * best.quantile(0.25)]
    rows = rows[table.day.isin(best.index).to_numpy()]
    rows = rows[power[rows] < 0.97 * peak]
    if np.isfinite(sample.irradiance.ghi[rows]).sum() > 0.8 * len(rows):
        rows = rows[np.isfinite(sample.irradiance.ghi[rows])]
    return rows[:: max(1, len(rows) // (_ROWS_PER_DAY * max(len(best), 1)))]


# Roofs with modules on both sides of a ridge.
#
# While the sun shines on both, two planes give the power of a single one that is nearly flat. They differ when it is
# low, so one plane that was fitted in summer can be far off in autumn.

_MARGIN = 0.6  # two planes must bring the misfit below this share of one plane's
_MOST_LEAN = 15  # degrees; a single plane that leans further towards the equator does not stand for two
_STARTS = tuple(product((20, 32, 44), (30, 60, 90, 120, 150), (0.5,)))
_BOUNDS = (15, -30, 0.15), (65, 210, 0.85)  # flatter or more lopsided roofs are as good as one plane


class TwoPlanes(NamedTuple):
    """The first plane, which has `share` of the capacity. The second has its tilt, and faces the other way."""

    surface_tilt: float
    surface_azimuth: float
    share: float

    @property
    def azimuths(self) -> tuple[float, float]:
        return self.surface_azimuth % 360, (self.surface_azimuth + 180) % 360

    def reported(self) -> dict[str, float]:
        first, second = self.azimuths
        keys = {"surface_tilt": self.surface_tilt, "surface_azimuth": first}
        return keys | {"second_azimuth": second, "second_share": round(1 - self.share, 2)}

    def plant_keys(self, dc_capacity_kw: float) -> dict[str, Any]:
        arrays = tuple(
            Subarray(dc_capacity_kw=share * dc_capacity_kw, surface_tilt=self.surface_tilt, surface_azimuth=azimuth)
            for share, azimuth in zip((self.share, 1 - self.share), self.azimuths, strict=True)
        )
        return dict.fromkeys(("dc_capacity_kw", "surface_tilt", "surface_azimuth", "tracking")) | {"arrays": arrays}


def fit_two_planes(candidates: list[ClearDays], single: Orientation) -> TwoPlanes | None:
    """Two planes, if they explain the clear days far better than the `single` one."""
    turned = single.keys["surface_azimuth"] - candidates[0].sample.inputs.site.equator_azimuth
    if single.keys["surface_tilt"] * cosd(turned) > _MOST_LEAN:
        return None
    misfit, planes = min(map(_fit_planes_on, candidates))
    return planes if misfit < _MARGIN * single.misfit else None


def _fit_planes_on(days: ClearDays) -> tuple[float, TwoPlanes]:
    def losses(point: Array) -> Array:
        return days.losses(TwoPlanes(*point).plant_keys(1.0))

    start = min(np.array(_STARTS), key=lambda point: float(np.sum(losses(point) ** 2)))
    solved = least_squares(losses, start, bounds=_BOUNDS, x_scale=(30, 30, 0.3), diff_step=1e-3, xtol=1e-4, max_nfev=15)
    tilt, azimuth, share = solved.x.tolist()
    planes = TwoPlanes(round(tilt, 1), round(azimuth, 1), round(share, 2))
    return days.score(planes.plant_keys(1.0)).misfit, planes
