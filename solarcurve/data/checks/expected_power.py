"""The power that a plant usually gives in its weather, fitted to its own rows.

The checks must work when [plant] is empty or wrong, so they do not run the declared model chain. They regress the
power on the irradiance of many planes under an isotropic sky, which makes each plane one dot product.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pvlib
from scipy.optimize import nnls

from solarcurve.data.checks.observations import (
    SOLAR_CONSTANT,
    Observations,
    either_side,
    median,
    quantile,
    rolling_quantile,
    scatter,
    thin,
)
from solarcurve.physics.stages.clear_sky import kasten_czeplak

_FLOAT = np.float32  # precise enough here, and its sines are several times faster
_ALBEDO = 0.2
_LOWEST_SUN = 0.065  # cosine of the zenith; keeps the beam bounded at the horizon


def direction(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
    """Unit vectors (east, north, up) along the last axis, of the sun or of a plane's normal."""
    zenith, azimuth = np.radians(zenith), np.radians(azimuth)
    across = np.sin(zenith)
    return np.stack([across * np.sin(azimuth), across * np.cos(azimuth), np.cos(zenith)], axis=-1)


@dataclass(frozen=True)
class Light:
    """Sun vectors, beam and diffuse irradiance [W/m²] of some rows."""

    sun: np.ndarray
    dni: np.ndarray
    dhi: np.ndarray

    @classmethod
    def clear(cls, seen: Observations, rows: np.ndarray) -> Self:
        shared = rows // seen.sharing
        return cls(direction(*_angles(seen, rows)), seen.sky.dni_clear[shared], seen.sky.dhi_clear[shared])

    @classmethod
    def from_ghi(cls, seen: Observations, rows: np.ndarray, ghi: np.ndarray) -> Self:
        """Split `ghi` after Orgill and Hollands (1977)."""
        zenith, azimuth = _angles(seen, rows)
        parts = pvlib.irradiance.orgill_hollands(ghi.astype(_FLOAT), zenith, None, SOLAR_CONSTANT, _LOWEST_SUN)
        return cls(direction(zenith, azimuth), parts["dni"], parts["dhi"])

    @property
    def ghi(self) -> np.ndarray:
        return self.dni * np.maximum(self.sun[:, 2], 0) + self.dhi

    def on_planes(self, normals: np.ndarray) -> np.ndarray:
        """Global irradiance, with a column for each row of `normals`."""
        sky_view = (1 + normals[:, 2]) / 2
        beam = np.maximum(self.sun @ normals.T, 0) * self.dni[:, None]
        return beam + np.column_stack([self.dhi, self.ghi]) @ np.stack([sky_view, _ALBEDO * (1 - sky_view)])

    def on_mixture(self, normals: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """`on_planes(normals) @ weights`, without the planes that have no weight."""
        used = weights > 0
        return self.on_planes(normals[used].astype(_FLOAT)) @ weights[used].astype(_FLOAT)

    def on_tracker(self) -> np.ndarray:
        """Global irradiance on a horizontal north-south axis."""
        return self.dni * np.sqrt(np.maximum(1 - self.sun[:, 1] ** 2, 0)) + self.dhi


def _angles(seen: Observations, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sun, shared = seen.sky.sun, rows // seen.sharing
    return sun.solar_zenith[shared].astype(_FLOAT), sun.solar_azimuth[shared].astype(_FLOAT)


# A mixture of these, a tracker, the diffuse light and the sensor itself can stand for any array, or several.
_PLANES = direction(np.array([0, *[35] * 8, *[75] * 4]), np.array([0, *range(0, 360, 45), *range(0, 360, 90)]))
_FIT_ROWS = 4000
_FEWEST_ROWS = 20
_CHUNK = 16_384  # rows at a time, so that the candidate planes stay in the processor's cache
_LOSS_PER_KELVIN = 0.004
_HEATING_PER_IRRADIANCE = 0.028  # K per W/m²
_MILD_AIR = 15.0  # °C, where the temperature is missing or impossible
_BASELINE_DAYS = 45
_PRECISE = 0.1


@dataclass(frozen=True)
class Expectation:
    power_kw: np.ndarray  # at the plant's performance in those weeks; NaN where the weather is missing
    row_scatter: float  # of measured over expected power: about 0.02 with a sensor, 0.2 with a forecast
    day_scatter: float  # the same for daily energy
    arc_kw: np.ndarray  # the best guide to a day's shape: `power_kw` beside a sensor, else the shape under a clear sky
    baseline: np.ndarray  # for each day, the performance that `power_kw` assumes

    @property
    def is_precise(self) -> bool:
        return self.row_scatter < _PRECISE and self.day_scatter < _PRECISE


def expect_power(seen: Observations, trusted: np.ndarray) -> Expectation:
    """Fit on the `trusted` reference rows, then follow the plant through seasons and lasting changes."""
    power, shape = seen["power_kw"], fit_shape(seen, seen["power_kw"], trusted)
    ratio = daily_ratio(seen, power, shape, trusted)
    # The lower side counts, so that the days next to a step are not taken for a shortfall.
    baseline = seen.from_nearby_days(lambda daily: np.fmin(*either_side(daily, _BASELINE_DAYS, 0.5, 7)), ratio)
    usual = median(ratio[seen.reference_days])
    baseline = np.where(np.isfinite(baseline), baseline, usual if usual > 0 else 1.0)
    expected = shape * seen.days.spread(baseline)
    rows = thin(trusted & seen.reference & (expected > 0.25 * seen.peak_kw), _FIT_ROWS)
    known = np.where(seen.reference_days, ratio, np.nan)
    days = known / rolling_quantile(known, 15, least=5)
    # A forecast is mostly right and now and then far out. Its upper tail shows that, and no fault adds to it.
    spreads = scatter(power[rows] / expected[rows]), np.fmax(scatter(days), (quantile(days, 0.975) - 1) / 1.96)
    row_scatter, day_scatter = np.nan_to_num(spreads, nan=1.0)
    day_scatter = max(day_scatter, 0.6 * row_scatter)  # a few days alone can agree by luck
    usually = Expectation(expected, row_scatter, day_scatter, expected, baseline)
    if usually.is_precise or not seen.driver:
        return usually
    return replace(usually, arc_kw=fit_shape(seen, power, trusted, clear=True))


def daily_ratio(seen: Observations, power: np.ndarray, expected: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each day's measured over expected energy on `rows`; NaN for a day with too little light to tell."""
    rows = rows & seen.high_sun & np.isfinite(power + expected)
    due, given = seen.days.sum(expected, rows), seen.days.sum(power, rows)
    has_light = (due > 0.15 * quantile(due[seen.reference_days], 0.75)) & (given > 0)
    return np.divide(given, due, out=np.full(len(due), np.nan), where=has_light)


def fit_shape(seen: Observations, power: np.ndarray, trusted: np.ndarray, clear: bool = False) -> np.ndarray:
    """Power as a fixed mixture of planes, under the day's weather or else under a clear sky."""
    driver = None if clear else seen.driver
    known = np.isfinite(seen[driver]) if driver else True
    rows = thin(trusted & seen.reference & seen.high_sun & known & (power > 0), _FIT_ROWS)
    if len(rows) < _FEWEST_ROWS:
        return np.full(len(seen), np.nan)
    light, others, heat = _regressors(seen, rows, driver)
    planes = [light.on_planes(_PLANES)] if light else []
    weights = _robust_mixture(np.column_stack([*others, *planes]) * heat[:, None], power[rows])
    shape, lit = np.zeros(len(seen)), np.flatnonzero(seen.sun_up)
    for start in range(0, len(lit), _CHUNK):
        chunk = lit[start : start + _CHUNK]
        light, others, heat = _regressors(seen, chunk, driver)
        mixed = light.on_mixture(_PLANES, weights[len(others) :]) if light else 0
        shape[chunk] = heat * (mixed + weights[: len(others)] @ np.array(others))
    return shape


def _regressors(
    seen: Observations, rows: np.ndarray, driver: str | None
) -> tuple[Light | None, list[np.ndarray], np.ndarray]:
    """The light on fixed planes, other irradiances that the plant might follow, and the share that heat leaves."""
    irradiance = np.maximum(seen[driver][rows], 0) if driver else seen.ghi_clear[rows]
    if driver == "cloud_cover":
        irradiance = seen.ghi_clear[rows] * kasten_czeplak(irradiance)
    air = seen["temp_air"][rows] if "temp_air" in seen else np.nan
    air = np.where(np.abs(air) < 60, air, _MILD_AIR)
    heat = 1 - _LOSS_PER_KELVIN * (air + _HEATING_PER_IRRADIANCE * irradiance - 25)
    if driver == "poa_global":
        return None, [irradiance], heat
    light = Light.from_ghi(seen, rows, irradiance) if driver else Light.clear(seen, rows)
    return light, [irradiance, light.dhi, light.on_tracker()], heat


def _robust_mixture(candidates: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Non-negative least squares, reweighted so that faulty rows lose their pull."""
    trust = np.ones(len(power))
    for _ in range(4):
        weights = nnls(candidates * trust[:, None], power * trust, maxiter=1000)[0]
        error = np.abs(power - candidates @ weights)
        trust = 1 / np.hypot(1, error / (2 * np.median(error) + 1e-6 * power.max()))
    return weights
