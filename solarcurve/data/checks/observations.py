"""What the checks work with: measurements beside the sun, robust statistics, and findings."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Dataset
from solarcurve.data.source import Source
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.data.units import DRIVERS
from solarcurve.physics.angles import cosd, sind
from solarcurve.physics.chain import Sky, observe_sky
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import days_at, hour_angle_at, slow_motion
from solarcurve.physics.system import System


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
    """The median absolute deviation, scaled to the standard deviation of a normal distribution."""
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


MEASURED_IRRADIANCES = ("poa_global", "ghi", "dni", "dhi")
_SUN_SPAN = pd.Timedelta(minutes=5)
_COARSE = 0.03  # of the peak
_HIGH_SUN = np.cos(np.radians(80))


@dataclass(frozen=True)
class Observations:
    """A plant's history beside the sun and the clear sky, grouped by solar day."""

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
        values, counts = np.unique(np.round(power / self.peak_kw, 6), return_counts=True)
        steps = values[(values >= _COARSE) & (counts >= max(3, 0.02 * len(power)))][:, None]
        if not len(steps):
            return 0.0
        # A row holds whole steps, or else its part of one step that a log on change spread over several rows.
        times = np.maximum(values, steps) / np.minimum(values, steps).clip(1e-6)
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


SOLAR_CONSTANT = 1361.0  # W/m²
_HOUR_ANGLE = np.pi / 12  # radians per hour


@dataclass(frozen=True)
class Sunlight:
    """The known rows of one irradiance column, with a sun that is cheap to compute and to move in time.

    cos(zenith) = `lift` + `swing` * cos(`hour_angle`).
    """

    name: str
    is_tilted: bool
    irradiance: np.ndarray
    seconds: np.ndarray  # the middle of each row, since 1970
    hours: np.ndarray  # that each row stands for
    spread: np.ndarray  # the hours that each row averages over; 0 for instants
    day: np.ndarray
    lift: np.ndarray
    swing: np.ndarray
    hour_angle: np.ndarray  # radians

    @classmethod
    def of(
        cls, site: Site, column: pd.Series, is_tilted: bool, seconds: np.ndarray, hours: np.ndarray, are_means: bool
    ) -> Self:
        values = column.to_numpy(float)
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        seconds, hours = seconds[rows], hours[rows]
        sin_declination, equation_of_time = slow_motion(seconds)
        return cls(
            name=str(column.name),
            is_tilted=is_tilted,
            irradiance=values[rows].clip(0),
            seconds=seconds,
            hours=hours,
            spread=hours * are_means,
            day=days_at(seconds, site.longitude),
            lift=sind(site.latitude) * sin_declination,
            swing=cosd(site.latitude) * np.sqrt(1 - sin_declination**2),
            hour_angle=hour_angle_at(seconds, site.longitude, equation_of_time),
        )

    def select(self, rows: np.ndarray | slice) -> Self:
        arrays = {name: it[rows] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def mean_cos_zenith(self, late: np.ndarray | float = 0.0) -> np.ndarray:
        """Each row's mean cos(zenith), 0 in the dark, if its stamp is `late` hours late."""
        samples = min(max(ceil(3 * self.spread.max(initial=0)), 1), 9)
        shares = (np.arange(samples) + 0.5) / samples - 0.5
        angles = (self.hour_angle + _HOUR_ANGLE * (share * self.spread - late) for share in shares)
        return np.asarray(sum(np.maximum(self.lift + self.swing * np.cos(angle), 0) for angle in angles)) / samples

    def max_cos_zenith(self, late: float = 0.0, margin: float = 0.0) -> np.ndarray:
        """The highest cos(zenith) within `margin` hours of each row, 0 in the dark."""
        from_noon = np.abs((self.hour_angle - _HOUR_ANGLE * late + np.pi) % (2 * np.pi) - np.pi)
        nearest = np.maximum(from_noon - _HOUR_ANGLE * (self.spread / 2 + margin), 0)
        return np.maximum(self.lift + self.swing * np.cos(nearest), 0)

    def ceiling(self, cos_zenith: np.ndarray) -> np.ndarray:
        """An upper bound on the irradiance [W/m²]. A tilted sensor may face a low sun."""
        return SOLAR_CONSTANT * (np.minimum(5 * cos_zenith, 1) if self.is_tilted else cos_zenith)


def clear_ghi(cos_zenith: np.ndarray) -> np.ndarray:
    """Haurwitz's cloudless sky [W/m²], with pvlib's coefficients."""
    return 1098 * cos_zenith * np.exp(-0.059 / np.maximum(cos_zenith, 1e-3))
