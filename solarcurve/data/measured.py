"""A plant's latest power, to predict with. It keeps its own stamps, since resampling would mix later ones in."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.preparation.grid import merge_repeats
from solarcurve.data.preparation.series import make_series
from solarcurve.data.readers.any_table import read_table
from solarcurve.data.readers.files import OpenTable, read_rows
from solarcurve.data.readers.frames import as_pandas, describe_frame, frame_rows
from solarcurve.data.rows import Rows
from solarcurve.data.source import Source
from solarcurve.data.tables.archives import find_files
from solarcurve.data.timeline.spacing import SECOND, ticks
from solarcurve.data.timeline.timing import SHARE_AFTER_STAMP, Timing
from solarcurve.errors import InputError, NoRowsError

_ORIGIN = "The measured power"


@dataclass(frozen=True)
class Intervals:
    """When rows are, in seconds since 1970. An instant begins and ends at its stamp."""

    stamps: np.ndarray
    ends: np.ndarray
    steps: np.ndarray
    are_means: bool

    @classmethod
    def of(cls, stamps: np.ndarray, steps: np.ndarray | float, label: str) -> Self:
        steps = np.broadcast_to(steps, stamps.shape)
        return cls(stamps, stamps + steps * SHARE_AFTER_STAMP[label], steps, label != "instant")

    @classmethod
    def from_starts(cls, starts: pd.DatetimeIndex, timing: Timing) -> Self:
        return cls.of(ticks(timing.stamps(starts)) / SECOND, timing.step.total_seconds(), timing.label)

    @property
    def middles(self) -> np.ndarray:
        return self.ends - self.are_means * self.steps / 2

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(self.stamps[rows], self.ends[rows], self.steps[rows], self.are_means)


@dataclass(frozen=True)
class Measured:
    """In time order, without gaps."""

    times: Intervals
    power_kw: np.ndarray
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, times: Intervals, power_kw: np.ndarray, notes: Sequence[str] = ()) -> Self:
        known = np.isfinite(power_kw)
        return cls(times.select(known), power_kw[known], tuple(notes))


@dataclass(frozen=True)
class Meter:
    """How the power was laid out in training."""

    source: Source
    timing: Timing
    capacity_kw: float | None

    def read_file(self, path: Path, open_table: OpenTable = read_table) -> Measured:
        """Of the file's columns, only the stamps and the power are needed."""
        power = {name: column for name, column in self.source.columns.items() if name == "power"}
        try:
            source = self.source.replace(columns=power, extra=())
            return self._prepare(read_rows(source, find_files(path, Path()), open_table=open_table))
        except NoRowsError:
            return _NOTHING

    def read_series(self, power_kw: Any, label: str | None) -> Measured:
        """From a Series, or a frame with `power_kw`. Without `label`, the stamps mean what they meant in training."""
        frame = power_kw.to_frame("power_kw") if isinstance(power_kw, pd.Series) else as_pandas(power_kw, _ORIGIN)
        if "power_kw" not in frame:
            raise InputError(f"{_ORIGIN} must be a Series in kW with a zone-aware index, or a frame with power_kw.")
        if frame["power_kw"].isna().all():
            return _NOTHING
        source = describe_frame(frame, ["power_kw"], label or self.timing.label, None, ())
        return self._prepare(frame_rows(frame, source, _ORIGIN, predicting=True))

    def _prepare(self, rows: Rows) -> Measured:
        found = [it for it in make_series(rows, self.capacity_kw, self.timing) if "power_kw" in it.values]
        if not found:
            raise InputError(f"{rows.origin} has no power. Give a file that is laid out like the power in training.")
        [series] = found
        slots, values = merge_repeats(series, rows.notes)
        steps = series.spacing.durations(series.label, slots) / SECOND
        return Measured.of(
            Intervals.of(series.spacing.times[slots] / SECOND, steps, series.label), values["power_kw"], rows.notes
        )


_NOTHING = Measured(Intervals.of(np.empty(0), 0.0, "instant"), np.empty(0))
