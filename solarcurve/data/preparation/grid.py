"""A series to a regular grid: sorted, one row per step, with what was fixed counted."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcurve.data import limits
from solarcurve.data.preparation.duplicates import Groups
from solarcurve.data.preparation.series import Series
from solarcurve.data.timeline.resample import Support, resample
from solarcurve.data.timeline.spacing import micros, ticks, timedelta, utc_index
from solarcurve.data.timeline.timing import SHARE_BEFORE_STAMP, Timing
from solarcurve.errors import InputError
from solarcurve.wording import count, spell_duration

_LONG_TABLE_SHARE = 0.2  # of stamps in conflict, beyond which the file holds several series


@dataclass(frozen=True)
class Gridded:
    origin: str
    zone: str
    timing: Timing
    table: pd.DataFrame  # indexed by interval start or instant in UTC, with a row for every step

    @property
    def support(self) -> Support:
        starts = ticks(self.table.index)
        return Support(starts, np.full(len(starts), micros(self.timing.step)), self.timing.label == "instant")

    def resampled(self, starts: np.ndarray, timing: Timing) -> pd.DataFrame:
        """The table at other sorted starts."""
        if timing.duration == self.timing.duration:
            step, first = micros(self.timing.step), ticks(self.table.index[:1])[0]
            if not ((starts - first) % step).any():
                return self.table.reindex(utc_index(starts))
        target = (self.support, starts, micros(timing.duration), micros(timing.step))
        columns = {name: resample(cells.to_numpy(), *target) for name, cells in self.table.items()}
        return pd.DataFrame(columns, index=utc_index(starts))


def grid_times(first: int, last: int, step: int, origin: str, columns: int) -> np.ndarray:
    rows = (last - first) // step + 1
    if rows > limits.MAX_ROWS or rows * columns > limits.MAX_CELLS:
        ends = " to ".join(np.datetime_as_string(np.array([first, last], "datetime64[us]"), "D"))
        raise InputError(
            f"{origin}: from {ends}, a step of {spell_duration(timedelta(step))} makes {rows:,} rows, past the limit "
            f"of {limits.MAX_ROWS:,} rows or {limits.MAX_CELLS:,} cells. Look for a mistyped year, or use a coarser "
            "step."
        )
    return np.arange(first, last + 1, step)


def put_on_grid(series: Series, notes: list[str]) -> Gridded:
    slots, values = merge_repeats(series, notes)
    spacing, timing = series.spacing, series.timing
    times, step = spacing.times[slots], spacing.step
    durations = spacing.durations(series.label, slots)
    before = SHARE_BEFORE_STAMP[series.label]

    if spacing.is_even or (not ((times - spacing.phase) % step).any() and (durations == step).all()):
        starts = times - int(step * before)
        table = pd.DataFrame(values, index=utc_index(starts), copy=False)
        if absent := (starts[-1] - starts[0]) // step + 1 - len(starts):
            grid = grid_times(starts[0], starts[-1], step, series.origin, len(values))
            notes.append(f"{series.origin}: {absent:,} of {len(grid):,} steps have no row, and count as missing.")
            table = table.reindex(utc_index(grid))
        return Gridded(series.origin, series.zone, timing, table)

    starts, phase = times - (durations * before).astype(np.int64), spacing.phase - int(step * before)
    instants = series.label == "instant"
    first = starts[0] + (phase - starts[0]) % step if instants else starts[0] - (starts[0] - phase) % step
    last = starts[-1] if instants else starts[-1] + durations[-1] - 1
    grid = grid_times(first, max(first, last), step, series.origin, len(values))
    target = (Support(starts, durations, instants), grid, micros(timing.duration), step)
    table = pd.DataFrame({name: resample(cells, *target) for name, cells in values.items()}, index=utc_index(grid))
    notes.append(
        f"{series.origin}: {describe_irregularity(series)}; all rows were brought to {spell_duration(timing.step)}."
    )
    return Gridded(series.origin, series.zone, timing, table)


def describe_irregularity(series: Series) -> str:
    spacing = series.spacing
    if len(spacing.steps) > 1:
        change = int(np.argmax(spacing.local != spacing.local[0]))
        before, after = (spell_duration(timedelta(step)) for step in spacing.steps[:2])
        return f"the step changes from {before} to {after} at {series.show(spacing.times[change])}"
    return f"{count(int(((spacing.times - spacing.phase) % spacing.step != 0).sum()), 'stamp')} between the steps"


def merge_repeats(series: Series, notes: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    groups = Groups.by(series.slots)
    if isinstance(groups.leaders, slice):
        return series.slots, series.values
    slots = series.slots[groups.leaders]
    merged = {name: groups.merge(cells) for name, cells in series.values.items()}
    if backward := int((np.diff(series.slots) < 0).sum()):
        notes.append(f"{series.origin}: {count(backward, 'row')} out of time order, and sorted.")
    conflicts = np.flatnonzero(np.any([conflict for _, conflict in merged.values()], axis=0))
    in_conflict = np.isin(series.slots, slots[conflicts])
    if exact := len(series.slots) - len(slots) - (int(in_conflict.sum()) - len(conflicts)):
        notes.append(f"{series.origin}: {count(exact, 'duplicate row')} left out.")
    if len(conflicts):
        named = "; ".join(
            f"{series.show(series.spacing.times[slot])} "
            f"(lines {', '.join(map(str, series.lines[series.slots == slot][:4]))})"
            for slot in slots[conflicts[:3]]
        )
        found = f"{series.origin}: conflicting duplicates at {count(len(conflicts), 'stamp')}: {named}"
        if len(conflicts) > max(4, _LONG_TABLE_SHARE * len(slots)):
            fix = series.source.advise(
                'If it holds several plants or sensors, keep one with where = { COLUMN = "VALUE" }; if forecasts, set '
                "issue_time or member; if the time of day stands in another column, add that to time.",
                "Keep the rows of one plant and one forecast.",
            )
            raise InputError(f"{found}. {fix}")
        notes.append(f"{found}. The values that disagree count as missing.")
    return slots, {name: cells for name, (cells, _) in merged.items()}
