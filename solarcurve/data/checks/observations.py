"""What the checks work with: measurements beside the sun, statistics by day, and the power to expect."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pvlib
from scipy.optimize import nnls

from solarcurve.data.dataset import Dataset
from solarcurve.data.source import Source
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.data.units import DRIVERS
from solarcurve.physics.chain import Sky, observe_sky
from solarcurve.physics.stages.clear_sky import kasten_czeplak
from solarcurve.physics.sun import days_at
from solarcurve.physics.system import System

# What a diagnosis reports.


@dataclass(frozen=True)
class Finding:
    """A fault that the data checks found in the data as a whole.

    Attributes
    ----------
    kind : str
        Its name in the manual, such as "clock_shift".
    evidence : str
        What shows it.
    mend : str
        The plant-file line, or the action, that fixes it.
    values : dict
        The figures behind the evidence.
    """

    kind: str
    evidence: str
    mend: str
    values: dict[str, Any] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"{self.evidence} {self.mend}"


# Statistics over runs of consecutive rows: days, stretches of one value, windows of days.

_MAD_TO_SIGMA = 1.4826


@dataclass(frozen=True)
class Runs:
    """A partition of the rows into runs. Reductions skip NaN, and give one value a run."""

    first: np.ndarray
    lengths: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray) -> Self:
        """A new run starts wherever the value changes."""
        first = np.flatnonzero(np.r_[True, values[1:] != values[:-1]])
        return cls(first, np.diff(first, append=len(values)))

    def spread(self, per_run: np.ndarray) -> np.ndarray:
        """Each run's value on each of its rows."""
        return np.repeat(per_run, self.lengths)

    def count(self, rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(rows, self.first, dtype=np.int64)

    def sum(self, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.where(rows, values, 0.0), self.first)

    def max(self, values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return np.fmax.reduceat(values if rows is None else np.where(rows, values, np.nan), self.first)

    def min(self, values: np.ndarray, rows: np.ndarray | None = None) -> np.ndarray:
        return np.fmin.reduceat(values if rows is None else np.where(rows, values, np.nan), self.first)


def quantile(values: np.ndarray, level: float) -> float:
    """A quantile of the finite values; NaN, without a warning, if there are none."""
    known = values[np.isfinite(values)]
    return float(quantile_of_each(known, level)) if len(known) else np.nan


def quantile_of_each(values: np.ndarray, level: float) -> np.ndarray:
    """`np.quantile` along the last axis, to the last bit. On a few days' values NumPy's overhead costs far more."""
    ordered, last = np.sort(values), values.shape[-1] - 1
    below = int(position := last * level)
    low, high, share = ordered[..., below], ordered[..., min(below + 1, last)], position - below
    return low + (high - low) * share if share < 0.5 else high - (high - low) * (1 - share)


def median(values: np.ndarray) -> float:
    return quantile(values, 0.5)


def scatter(values: np.ndarray) -> float:
    """A standard deviation that outliers do not move."""
    return _MAD_TO_SIGMA * median(np.abs(values - median(values)))


def rolling_quantile(values: np.ndarray, window: int, level: float = 0.5, least: int = 1) -> np.ndarray:
    return pd.Series(values).rolling(window, center=True, min_periods=least).quantile(level).to_numpy()


def either_side(values: np.ndarray, window: int, level: float, least: int) -> tuple[np.ndarray, np.ndarray]:
    """A quantile of the window that ends at each position, and of the window that starts there."""

    def trailing(series: np.ndarray) -> np.ndarray:
        return pd.Series(series).rolling(window, min_periods=least).quantile(level).to_numpy()

    return trailing(values), trailing(values[::-1])[::-1]


def thin(rows: np.ndarray, most: int) -> np.ndarray:
    """Positions of at most `most` of the marked rows. Drawn at random, since a stride could lock on to one hour."""
    positions = np.flatnonzero(rows)
    return positions if len(positions) <= most else np.sort(np.random.default_rng(0).choice(positions, most, False))


# What every check looks at: the measurements beside the sun, grouped by solar day.

IRRADIANCES = ("poa_global", "ghi", "dni", "dhi")
_SUN_SPAN = pd.Timedelta(minutes=5)
_COARSE = 0.03  # of the peak
_HIGH_SUN = np.cos(np.radians(80))


@dataclass(frozen=True)
class Observations:
    dataset: Dataset
    system: System
    sky: Sky
    reference: np.ndarray  # the rows that thresholds may be fitted on
    sharing: int = 1  # consecutive rows that share one row of `sky`
    stride: int = 1  # rows of the original table for each of these

    @classmethod
    def of(cls, dataset: Dataset, system: System, reference: np.ndarray | None) -> Self:
        """The sun moves too little within a few minutes to change a flag, so short rows share one position."""
        count, sharing = len(dataset.table), max(_SUN_SPAN // dataset.timing.step, 1)
        middles = np.minimum(np.arange(0, count, sharing) + sharing // 2, count - 1)
        sky = observe_sky(system, dataset.table.iloc[middles], dataset.timing.duration)
        return cls(dataset, system, sky, np.ones(count, dtype=bool) if reference is None else reference, sharing)

    def select(self, rows: np.ndarray, stride: int) -> Self:
        sky = self.sky.select(rows // self.sharing)
        return type(self)(self.dataset.select(rows), self.system, sky, self.reference[rows], stride=stride)

    def on_each_row(self, sky_values: np.ndarray) -> np.ndarray:
        return np.repeat(sky_values, self.sharing)[: len(self)]

    def __contains__(self, name: str) -> bool:
        return name in self.dataset.table

    def __getitem__(self, name: str) -> np.ndarray:
        return self._columns[name]

    @cached_property
    def _columns(self) -> dict[str, np.ndarray]:
        return {str(name): np.ascontiguousarray(values) for name, values in self.dataset.table.items()}

    def __len__(self) -> int:
        return len(self.dataset.table)

    @property
    def starts(self) -> pd.DatetimeIndex:
        return self.dataset.table.index

    @cached_property
    def driver(self) -> str | None:
        """The weather column that power follows. A sensor that was there for little of the record gives way to GHI."""
        present = [name for name in DRIVERS if name in self]
        if len(present) < 2:
            return next(iter(present), None)
        known = {name: np.count_nonzero(~np.isnan(self[name]) & self.reference) for name in present}
        return next((name for name in present if 2 * known[name] > known.get("ghi", 0)), present[0])

    @property
    def sensor(self) -> str | None:
        """The driver, if it is an irradiance on a fixed plane."""
        return self.driver if self.driver in ("ghi", "poa_global") else None

    @cached_property
    def step_hours(self) -> float:
        return self.stride * self.dataset.timing.step / pd.Timedelta(hours=1)

    def rows_in(self, hours: float, least: int = 1) -> int:
        return max(least, int(np.ceil(hours / self.step_hours - 1e-9)))

    @cached_property
    def days(self) -> Runs:
        shared = Runs.of(days_at(self.sky.sun.seconds, self.system.site.longitude))
        return Runs(first := shared.first * self.sharing, np.diff(first, append=len(self)))

    @cached_property
    def reference_days(self) -> np.ndarray:
        return self.days.count(self.reference) > 0

    def date(self, day: int) -> str:
        """The calendar date at the site, of a position in `days`."""
        middle = self.starts[self.days.first[day] + self.days.lengths[day] // 2] + self.dataset.timing.duration / 2
        return f"{middle + pd.Timedelta(hours=calendar_longitude(self.system.site) / 15):%Y-%m-%d}"

    @cached_property
    def cos_zenith(self) -> np.ndarray:
        return self.on_each_row(self.sky.sun.cos_zenith.astype(np.float32))

    @cached_property
    def ghi_clear(self) -> np.ndarray:
        return self.on_each_row(self.sky.ghi_clear.astype(np.float32))

    @cached_property
    def sun_up(self) -> np.ndarray:
        return self.on_each_row(self.sky.sun.up)

    @cached_property
    def high_sun(self) -> np.ndarray:
        return self.cos_zenith > _HIGH_SUN

    @cached_property
    def peak_kw(self) -> float:
        """The power of a good day, which lone spikes do not move. NaN if the plant never produced."""
        peaks = self.days.max(self["power_kw"], self.reference)
        return quantile(peaks[peaks > 0], 0.9)

    @cached_property
    def resolution_kw(self) -> float:
        """The step that power comes in, as from a counter of whole kWh; 0 unless it is coarse enough to matter."""
        power = self["power_kw"][thin(self.reference & (self["power_kw"] > 0), 2000)]
        levels, counts = np.unique(np.round(power / self.peak_kw, 6), return_counts=True)
        steps = levels[(levels >= _COARSE) & (counts >= max(3, 0.02 * len(power)))][:, None]
        if not len(steps):
            return 0.0
        # A row holds whole steps, or else its part of one step that a log on change spread over several rows.
        times = np.maximum(levels, steps) / np.minimum(levels, steps).clip(1e-6)
        fitting = (np.abs(times - np.round(times)) < 0.03) @ counts
        return float(steps[fitting.argmax(), 0] * self.peak_kw) if fitting.max() > 0.9 * len(power) else 0.0

    @cached_property
    def marked_curtailed(self) -> np.ndarray:
        """The rows that the plant's own log says were held back."""
        if not self.dataset.marks_curtailment:
            return np.zeros(len(self), dtype=bool)
        return np.nan_to_num(self["curtailed"]) != 0

    @property
    def power_source(self) -> Source | None:
        sources = self.dataset.sources
        return next((it for it in sources if "power" in it.columns or len(sources) == 1), None)

    @property
    def counts_on_change(self) -> bool:
        """Whether the power comes from a counter that was logged only as it rose, which a frozen one does not."""
        source = self.power_source
        return bool(source and source.hold and "power" in source.columns and source.columns["power"].cumulative)

    def advise(self, for_file: str, for_frame: str) -> str:
        """The fix for a fault in the power, in the terms of wherever it came from."""
        return self.power_source.advise(for_file, for_frame) if self.power_source else for_file

    def from_nearby_days(self, statistic: Callable[[np.ndarray], np.ndarray], daily: np.ndarray) -> np.ndarray:
        """`statistic(daily)`, computed so that no reference day depends on a day outside the reference."""
        if self.reference_days.all():
            return statistic(daily)
        return np.where(self.reference_days, statistic(np.where(self.reference_days, daily, np.nan)), statistic(daily))


# Irradiance on many planes at once, for asking which plane a series behaves like.
#
# The checks must work when [plant] is empty or wrong, so they do not run the declared model chain. An isotropic sky is
# accurate enough for them, and makes each plane one dot product.

_FLOAT = np.float32  # precise enough here, and its sines are several times faster
_ALBEDO = 0.2
_SOLAR_CONSTANT = 1361.0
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
        parts = pvlib.irradiance.orgill_hollands(ghi.astype(_FLOAT), zenith, None, _SOLAR_CONSTANT, _LOWEST_SUN)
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
        """Global irradiance on a level north-south axis."""
        return self.dni * np.sqrt(np.maximum(1 - self.sun[:, 1] ** 2, 0)) + self.dhi


def _angles(seen: Observations, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    sun, shared = seen.sky.sun, rows // seen.sharing
    return sun.solar_zenith[shared].astype(_FLOAT), sun.solar_azimuth[shared].astype(_FLOAT)


# The power that this plant usually gives in this weather, learned from its own rows.

# A mixture of these, a tracker, the diffuse light and the sensor itself can stand for any array, or several.
_PLANES = direction(np.array([0, *[35] * 8, *[75] * 4]), np.array([0, *range(0, 360, 45), *range(0, 360, 90)]))
_FIT_ROWS = 4000
_FEWEST_ROWS = 20
_CHUNK = 16_384  # rows at a time, so that the candidate planes stay in the processor's cache
_LOSS_PER_KELVIN = 0.004
_HEATING_PER_IRRADIANCE = 0.028  # K per W/m²
_MILD_AIR = 15.0  # °C, where the temperature is missing or impossible
_LEVEL_DAYS = 45
_PRECISE = 0.1


@dataclass(frozen=True)
class Expectation:
    power_kw: np.ndarray  # at the plant's level of those weeks; NaN where the weather is missing
    row_scatter: float  # of measured over expected power: about 0.02 with a sensor, 0.2 with a forecast
    day_scatter: float  # the same for daily energy
    arc_kw: np.ndarray  # the best guide to a day's shape: `power_kw` beside a sensor, else the shape under a clear sky

    @property
    def is_precise(self) -> bool:
        return self.row_scatter < _PRECISE and self.day_scatter < _PRECISE


def expect_power(seen: Observations, trusted: np.ndarray) -> Expectation:
    """Fit on the `trusted` reference rows, then follow the plant through seasons and lasting changes."""
    power, shape = seen["power_kw"], fit_shape(seen, seen["power_kw"], trusted)
    ratio = daily_ratio(seen, power, shape, trusted)
    # The lower side counts, so that the days next to a step are not taken for a shortfall.
    level = seen.from_nearby_days(lambda daily: np.fmin(*either_side(daily, _LEVEL_DAYS, 0.5, 7)), ratio)
    usual = median(ratio[seen.reference_days])
    expected = shape * seen.days.spread(np.where(np.isfinite(level), level, usual if usual > 0 else 1.0))
    rows = thin(trusted & seen.reference & (expected > 0.25 * seen.peak_kw), _FIT_ROWS)
    known = np.where(seen.reference_days, ratio, np.nan)
    days = known / rolling_quantile(known, 15, least=5)
    # A forecast is mostly right and now and then far out. Its upper tail shows that, and no fault adds to it.
    spreads = scatter(power[rows] / expected[rows]), np.fmax(scatter(days), (quantile(days, 0.975) - 1) / 1.96)
    row_scatter, day_scatter = np.nan_to_num(spreads, nan=1.0)
    day_scatter = max(day_scatter, 0.6 * row_scatter)  # a few days alone can agree by luck
    usually = Expectation(expected, row_scatter, day_scatter, expected)
    if usually.is_precise or not seen.driver:
        return usually
    return replace(usually, arc_kw=fit_shape(seen, power, trusted, clear=True))


def daily_ratio(seen: Observations, power: np.ndarray, expected: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Each day's measured over expected energy on `rows`; NaN for a day with too little light to tell."""
    rows = rows & seen.high_sun & np.isfinite(power + expected)
    due, given = seen.days.sum(expected, rows), seen.days.sum(power, rows)
    telling = (due > 0.15 * quantile(due[seen.reference_days], 0.75)) & (given > 0)
    return np.divide(given, due, out=np.full(len(due), np.nan), where=telling)


def fit_shape(seen: Observations, power: np.ndarray, trusted: np.ndarray, clear: bool = False) -> np.ndarray:
    """Power as a fixed mixture of planes, under the day's weather or else under a clear sky."""
    driver = None if clear else seen.driver
    known = np.isfinite(seen[driver]) if driver else True
    rows = thin(trusted & seen.reference & seen.high_sun & known & (power > 0), _FIT_ROWS)
    if len(rows) < _FEWEST_ROWS:
        return np.full(len(seen), np.nan)
    light, others, heat = _sources(seen, rows, driver)
    planes = [light.on_planes(_PLANES)] if light else []
    weights = _robust_mixture(np.column_stack([*others, *planes]) * heat[:, None], power[rows])
    shape, lit = np.zeros(len(seen)), np.flatnonzero(seen.sun_up)
    for start in range(0, len(lit), _CHUNK):
        chunk = lit[start : start + _CHUNK]
        light, others, heat = _sources(seen, chunk, driver)
        mixed = light.on_mixture(_PLANES, weights[len(others) :]) if light else 0
        shape[chunk] = heat * (mixed + weights[: len(others)] @ np.array(others))
    return shape


def _sources(
    seen: Observations, rows: np.ndarray, driver: str | None
) -> tuple[Light | None, list[np.ndarray], np.ndarray]:
    """The light on fixed planes, other irradiances that the plant might follow, and the share that heat leaves."""
    level = np.maximum(seen[driver][rows], 0) if driver else seen.ghi_clear[rows]
    if driver == "cloud_cover":
        level = seen.ghi_clear[rows] * kasten_czeplak(level)
    air = seen["temp_air"][rows] if "temp_air" in seen else np.nan
    air = np.where(np.abs(air) < 60, air, _MILD_AIR)
    heat = 1 - _LOSS_PER_KELVIN * (air + _HEATING_PER_IRRADIANCE * level - 25)
    if driver == "poa_global":
        return None, [level], heat
    light = Light.from_ghi(seen, rows, level) if driver else Light.clear(seen, rows)
    return light, [level, light.dhi, light.on_tracker()], heat


def _robust_mixture(candidates: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Non-negative least squares, reweighted so that faulty rows lose their pull."""
    trust = np.ones(len(power))
    for _ in range(4):
        weights = nnls(candidates * trust[:, None], power * trust, maxiter=1000)[0]
        error = np.abs(power - candidates @ weights)
        trust = 1 / np.hypot(1, error / (2 * np.median(error) + 1e-6 * power.max()))
    return weights
