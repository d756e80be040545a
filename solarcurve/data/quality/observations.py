"""What every check looks at: the measurements beside the sun, grouped by solar day."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Dataset
from solarcurve.data.quality.row_groups import Runs, quantile, thin
from solarcurve.data.source import Source
from solarcurve.data.timeline.date_line import calendar_longitude
from solarcurve.data.units import DRIVERS
from solarcurve.physics.chain import Sky, observe_sky
from solarcurve.physics.sun import days_at
from solarcurve.physics.system import System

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
