"""Time steps: what a stamp marks, how far apart stamps are, and resampling."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from solarcurve.errors import InputError, suggest

Label = Literal["start", "end", "center", "instant"]
SHARE_BEFORE_STAMP = {"start": 0.0, "center": 0.5, "end": 1.0, "instant": 0.0}
SHARE_AFTER_STAMP = {"start": 1.0, "center": 0.5, "end": 0.0, "instant": 0.0}
MIDDLE_AFTER_STAMP = {"start": 0.5, "end": -0.5, "instant": 0.0, "center": 0.0}  # in steps, like those two


def check_label(label: str) -> str:
    if label not in SHARE_BEFORE_STAMP:
        raise InputError(f'Unknown label "{label}". {suggest(str(label), SHARE_BEFORE_STAMP)}')
    return label


@dataclass(frozen=True)
class Timing:
    """How a series' stamps relate to the time that its rows cover."""

    label: Label
    step: pd.Timedelta

    def __post_init__(self) -> None:
        check_label(self.label)

    @property
    def duration(self) -> pd.Timedelta:
        """The time that one row averages over; zero for instants."""
        return pd.Timedelta(0) if self.label == "instant" else self.step

    def starts(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Each row's interval start, or its instant, in UTC."""
        return stamps.tz_convert("UTC") - self.step * SHARE_BEFORE_STAMP[self.label]

    def stamps(self, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The inverse of `starts`."""
        return starts + self.step * SHARE_BEFORE_STAMP[self.label]


# The step of a series whose stamps may be late, missing, or change their spacing. Times are int64 microseconds.

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86400 * SECOND
LONGEST_STEP = 12 * HOUR
_USUAL_STEPS = np.array(
    [*(SECOND * n for n in (1, 2, 5, 10, 15, 20, 30)), *(MINUTE * n for n in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30))]
    + [HOUR * n for n in (1, 2, 3, 4, 6, 12, 24)]
)
_GAP = 1.8  # steps; a poll that comes sooner was late, and none was lost
_SURE_RUN = 24  # equal spacings in a row that chance gaps would not produce


def micros(span: pd.Timedelta) -> int:
    return int(span // pd.Timedelta(microseconds=1))


def timedelta(microseconds: int) -> pd.Timedelta:
    return pd.Timedelta(int(microseconds), "us")


def ticks(index: pd.DatetimeIndex) -> np.ndarray:
    return (index if index.unit == "us" else index.as_unit("us")).asi8


def utc_index(times: np.ndarray) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times, dtype="datetime64[us, UTC]", name="time", copy=False)


def commonest(values: np.ndarray) -> tuple[int, int]:
    """The most frequent value, the smallest of equals, and its count."""
    distinct, counts = np.unique(values, return_counts=True)
    return int(distinct[counts.argmax()]), int(counts.max())


def _rounded(spacings: np.ndarray) -> np.ndarray:
    """A spacing near a usual step is that step."""
    nearest = _USUAL_STEPS[np.searchsorted(np.sqrt(_USUAL_STEPS[1:] * _USUAL_STEPS[:-1].astype(float)), spacings)]
    near = np.abs(spacings - nearest) <= np.minimum(nearest // 8, 3 * MINUTE)
    return np.where(near, nearest, np.maximum((spacings + SECOND // 2) // SECOND, 1) * SECOND)


def find_step(times: np.ndarray, known: int | None = None) -> int | None:
    """The usual spacing of sorted, distinct times. `known` is taken when they are too few or sparse to show another."""
    if len(times) < 2:
        return known
    spacings = np.diff(times)
    spacings = _rounded(spacings[:2] if spacings.min() == spacings.max() else spacings)
    step, seen = commonest(spacings)
    if known and step % known == 0 and (seen < 2 or step > 6 * HOUR):
        return known
    if seen < len(spacings) / 2:  # scattered stamps, or more gaps than rows
        if (spacings % (smallest := int(spacings.min())) == 0).all() and (spacings == smallest).sum() > seen / 4:
            return smallest
        if (spacings % step == 0).mean() < 0.8:
            return int(_USUAL_STEPS[np.abs(np.log(_USUAL_STEPS / np.median(spacings))).argmin()])
    return step


@dataclass(frozen=True)
class Spacing:
    """Sorted, distinct times, with late stamps moved to where they belong."""

    times: np.ndarray
    local: np.ndarray  # the step in force between each time and the next
    step: int  # of the grid that suits them all
    phase: int  # the grid's remainder when divided by the step
    moved: int
    is_even: bool  # one step throughout, and no gap

    @property
    def steps(self) -> list[int]:
        return [int(step) for step in (self.local[:1] if self.is_even else pd.unique(self.local))]

    def durations(self, side: str, slots: np.ndarray) -> np.ndarray:
        """The time that rows cover, if their stamps mark this side of it: up to the neighbour, but not over a gap."""
        if self.is_even:
            return np.broadcast_to(self.step, len(slots))
        spacings = np.diff(self.times)
        covered = np.where(spacings < self.local * _GAP, spacings, self.local)
        return (np.r_[self.local[0], covered] if side == "end" else np.r_[covered, self.local[-1]])[slots]


def find_spacing(times: np.ndarray, step: int, fixed: bool = False) -> Spacing:
    """`step` is the usual one. Unless it is `fixed`, stretches with another step are recognised."""
    spacings = np.diff(times)
    local = np.broadcast_to(step, len(spacings))
    if (spacings == step).all() and (times[0] % MINUTE == 0 or not len(spacings)):
        return Spacing(times, local, step, int(times[0] % step), 0, is_even=True)
    if not fixed:
        local = _local_steps(_rounded(spacings), step)
    finest = int(local.min(initial=step))
    snapped = _snap(times, finest)
    distinct, rows = np.unique(local, return_counts=True)
    step = int(distinct[distinct * rows >= 0.1 * local.sum()].max(initial=finest))
    on_that_step = snapped[:-1][local == step]
    phase, seen = commonest(on_that_step % step)
    phase = phase if seen > len(on_that_step) / 4 else 0
    return Spacing(snapped, local, step, phase, int((snapped != times).sum()), is_even=False)


def _local_steps(spacings: np.ndarray, usual: int) -> np.ndarray:
    firsts = np.flatnonzero(np.r_[True, spacings[1:] != spacings[:-1]])
    lengths, values = np.diff(np.r_[firsts, len(spacings)]), spacings[firsts]
    weighty = (lengths >= 3) & (lengths * values >= 0.2 * spacings.sum())
    is_step = (values == usual) | (((lengths >= _SURE_RUN) | weighty) & (values <= 6 * HOUR))
    is_step &= (lengths >= 3) | (is_step.sum() == 1)
    return pd.Series(values).where(is_step).ffill().bfill().fillna(usual).to_numpy(np.int64).repeat(lengths)


def _snap(times: np.ndarray, step: int) -> np.ndarray:
    """Move stamps that are a little off the grid onto it, unless that would merge two of them."""
    tolerance = min(step // 3, 90 * SECOND)
    phase = 0
    if (np.abs((times + step // 2) % step - step // 2) <= tolerance).mean() <= 0.5:
        phase, seen = commonest(times % step)
        if seen <= len(times) / 2 or 0 < phase % MINUTE <= 20 * SECOND:
            phase = commonest((times + MINUTE // 2) // MINUTE * MINUTE % step)[0] if step > MINUTE else phase
    nearest = (times - phase + step // 2) // step * step + phase
    close = np.abs(times - nearest) <= tolerance
    if close.mean() <= 0.75:
        return times
    snapped = np.where(close, nearest, times)
    merged = snapped[1:] == snapped[:-1]
    return np.where(np.r_[merged, False] | np.r_[False, merged], times, snapped)


# Moving values between grids by the physical time that they cover. Times are int64 microseconds.

MIN_COVERAGE = 0.8  # of an interval, for its mean to count as known


@dataclass(frozen=True)
class Support:
    """The time that sorted rows stand for."""

    starts: np.ndarray
    durations: np.ndarray  # of each mean; for instants, how far a line may be drawn to the next row
    instants: bool


def resample(values: np.ndarray, source: Support, starts: np.ndarray, duration: int, step: int) -> np.ndarray:
    """Means over [start, start + duration), or values at `starts` if the duration is 0. Gaps are never bridged.

    A mean is taken to hold over its whole interval, and instants are joined by straight lines, so energy is kept.
    """
    if duration:
        return _means(values, source, starts, duration)
    if source.instants:
        return _interpolate(values, source, starts)
    # An instant stands for the step around it. At least a source row wide, this interpolates between the rows' middles.
    width = max(step, int(np.median(source.durations)))
    return _means(values, source, starts - width // 2, width)


def _interpolate(values: np.ndarray, source: Support, times: np.ndarray) -> np.ndarray:
    row = np.clip(np.searchsorted(source.starts, times, side="right") - 1, 0, None)
    following = np.minimum(row + 1, len(values) - 1)
    past, spacing = times - source.starts[row], source.starts[following] - source.starts[row]
    joined = (past > 0) & (past < spacing) & (spacing <= source.durations[row])
    between = values[row] + (values[following] - values[row]) * past / np.maximum(spacing, 1)
    return np.where(past == 0, values[row], np.where(joined, between, np.nan))


def _means(values: np.ndarray, source: Support, starts: np.ndarray, duration: int) -> np.ndarray:
    # Cut time at every edge of either grid; each piece then lies in one source row and one target row.
    spacings = np.diff(source.starts, append=source.starts[-1] + (0 if source.instants else source.durations[-1]))
    lengths = np.where(spacings <= source.durations, spacings, 0 if source.instants else source.durations)
    ends = source.starts + lengths
    if len(starts) > 1 and starts[1] - starts[0] < duration:  # overlapping windows: take every n-th at a time
        stride = -(-duration // int(np.diff(starts).min()))
        means = np.empty(len(starts))
        for first in range(min(stride, len(starts))):
            means[first::stride] = _means(values, source, starts[first::stride], duration)
        return means
    edges = np.sort(
        np.concatenate([source.starts, ends[lengths != spacings], ends[-1:], starts, starts + duration]), kind="stable"
    )
    edges = edges[np.r_[True, edges[1:] != edges[:-1]]]
    begin, width = edges[:-1], np.diff(edges)
    row = np.searchsorted(source.starts, begin, side="right") - 1
    target = np.searchsorted(starts, begin, side="right") - 1
    inside = (row >= 0) & (begin < ends[row]) & (target >= 0) & (begin < starts[target] + duration)
    begin, width, row, target = begin[inside], width[inside], row[inside], target[inside]
    mean = values[row]
    if source.instants:
        mean = mean + (values[row + 1] - mean) * (begin - source.starts[row] + width / 2) / lengths[row]
    known = ~np.isnan(mean)
    share = width[known] / duration
    covered = np.bincount(target[known], share, len(starts))
    total = np.bincount(target[known], mean[known] * share, len(starts))
    return np.where(covered >= MIN_COVERAGE - 1e-9, total / np.maximum(covered, 1e-9), np.nan)


def refuse_daily_totals(origin: str, clock: np.ndarray, predicting: bool = False) -> None:
    """Refuse one row a day, unless it asks to predict at a time of day. `clock` is datetime64[us], without a zone."""
    times = clock.view(np.int64)
    if len(times) < 2 or 0 < abs(int(times[1]) - int(times[0])) < 23 * HOUR:
        return
    times = np.unique(times[~np.isnat(clock)])
    all_at_midnight = not (times % DAY).any()
    if len(times) > 1 and np.diff(times).min() >= 23 * HOUR and (all_at_midnight or not predicting):
        raise InputError(
            f"{origin}: it has one row a day, or fewer. Daily totals cannot train or drive a power curve, which "
            "follows the sun through the day. Give hourly or finer data; if a file has the time of day in another "
            'column, name both: time = ["Date", "Time"].'
        )
