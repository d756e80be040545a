"""Checks of the recent power that a prediction is given, against what the curve expects of the same hours.

An outage, snow or an error of the weather is what measurements are there to show, so none of them is a fault here. Each
day is judged by itself. experiments/prediction_checks.py measures the thresholds.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solarcurve.data.checks.observations import Runs, median
from solarcurve.errors import InputError
from solarcurve.formatting import count, number
from solarcurve.physics.sun import days_at

_HOUR = 3600
_FEWEST_HOURS = 3.0  # that a day is judged by
_THOUSANDTH = (1 / 3000, 1 / 300)  # of the expected energy
_WILD = 3.0  # times the clear sky's peak
_SPILL = 1.5  # hours from the sun, within which a long row may still hold output
_SHIFTS = np.arange(-12, 12.1, 0.5)  # hours
_SMALLEST_SHIFT = 1.0  # hours; on a single day, snow that slides off can do as much
_FAINT = 0.02  # of the clear sky's peak
_BRIGHTEST = 1.5  # times the clear sky's power
_EVIDENCE = 1.0  # log of power over its ceiling, times hours
_EVIDENCE_PER_DAY = 0.3
_MISFIT_LEFT = 0.4  # the share of the misfit that the right shift may leave
_MOST_ROWS = 3000  # that the clock is judged by

_Fault = tuple[np.ndarray, str]  # the days, and what is wrong with their power


@dataclass(frozen=True)
class Expected:
    """A curve's prediction, on rows in time order."""

    seconds: np.ndarray  # the middle of each row, since 1970
    steps: np.ndarray  # seconds
    power_kw: np.ndarray
    clear_kw: np.ndarray

    @classmethod
    def of(cls, seconds: np.ndarray, steps: np.ndarray, power_kw: np.ndarray, clear_kw: np.ndarray) -> Self:
        _, rows = np.unique(seconds, return_index=True)
        return cls(seconds[rows], steps[rows], power_kw[rows], np.fmax(clear_kw, power_kw)[rows])

    @property
    def highest_kw(self) -> float:
        return float(np.nanmax(self.clear_kw))

    def covers(self, seconds: np.ndarray) -> np.ndarray:
        nearest = np.searchsorted((self.seconds[1:] + self.seconds[:-1]) / 2, seconds)
        return np.abs(seconds - self.seconds[nearest]) <= self.steps[nearest] / 2


@dataclass(frozen=True)
class Verdict:
    is_sound: np.ndarray  # for each reading
    doubts: list[str]


def check_measurements(
    seconds: np.ndarray, steps: np.ndarray, power_kw: np.ndarray, expected: Expected, longitude: float
) -> Verdict:
    """Which readings lie on days with a wrong unit or clock. Power that is all in a wrong unit is refused.

    `seconds` are the middles of the readings, in time order, and `steps` the seconds that each stands for.
    """
    is_sound, doubts = np.ones(len(seconds), dtype=bool), list[str]()
    if not len(seconds) or not np.any(expected.clear_kw > 0):
        return Verdict(is_sound, doubts)
    due_kw = np.interp(seconds, expected.seconds, expected.power_kw)
    day, rows = days_at(seconds, longitude), np.flatnonzero(expected.covers(seconds) & np.isfinite(due_kw))
    if not len(rows):
        return Verdict(is_sound, doubts)
    readings = _Readings(seconds[rows], steps[rows] / _HOUR, power_kw[rows].clip(0), day[rows])
    for find in (_too_small, _too_large, _wrong_clock, _output_in_the_dark):
        if len(readings.day) and (found := find(readings, expected)):
            days, fault = found
            is_sound &= ~np.isin(day, days)
            doubts.append(f"The measured power of {_spell_days(days)} went unused: {fault}")
            readings = readings.select(~np.isin(readings.day, days))
    return Verdict(is_sound, doubts)


@dataclass(frozen=True)
class _Readings:
    seconds: np.ndarray
    hours: np.ndarray
    power_kw: np.ndarray
    day: np.ndarray

    def select(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


def _spell_days(days: np.ndarray) -> str:
    first, last = days[[0, -1]].astype("datetime64[D]")
    return str(first) if len(days) == 1 else f"{count(len(days), 'day')} from {first} to {last}"


@dataclass(frozen=True)
class _Yields:
    """Each reading over its expected power, by day."""

    readings: _Readings
    days: Runs
    due_kw: np.ndarray
    ratio: np.ndarray  # NaN in faint light

    @classmethod
    def of(cls, readings: _Readings, expected: Expected) -> Self:
        days, due_kw = Runs.of(readings.day), np.interp(readings.seconds, expected.seconds, expected.power_kw)
        is_lit = due_kw > 0.1 * days.spread(days.max(due_kw))
        return cls(readings, days, due_kw, readings.power_kw / np.where(is_lit, due_kw, np.nan))

    @property
    def is_judged(self) -> np.ndarray:
        is_lit = np.isfinite(self.ratio)
        return (self.days.sum(self.readings.hours, is_lit) >= _FEWEST_HOURS) & (self.days.count(is_lit) >= 3)

    def mostly_between(self, low: float, high: float) -> np.ndarray:
        within = self.days.count((self.ratio > low) & (self.ratio < high))
        return self.is_judged & (within >= 0.7 * self.days.count(np.isfinite(self.ratio)))

    def unit_fault(self, wrong: np.ndarray, fix: str) -> _Fault:
        """The fault of the `wrong` days. It is refused if no other day has output."""
        peaks = self.days.max(self.readings.power_kw)
        peak, due = (number(it[wrong].max()) for it in (peaks, self.days.max(self.due_kw)))
        fault = f"peaks at {peak} kW, where the weather would give {due} kW. {fix}"
        if not np.any(~wrong & (peaks > 0)):
            raise InputError(f"The measured power {fault}")
        return self.readings.day[self.days.first[wrong]], f"it {fault}"


def _too_small(readings: _Readings, expected: Expected) -> _Fault | None:
    """Days that follow the expected power at a thousandth of it."""
    yields = _Yields.of(readings, expected)
    lowest, peak = yields.days.min(readings.power_kw), yields.days.max(readings.power_kw)
    # An idle meter reads a little too, but as much at dusk as at noon.
    is_plain = yields.mostly_between(*_THOUSANDTH) & (lowest < 0.5 * peak)
    # Under a forecast that is far out, a day is as small and shows it less plainly.
    is_tiny = (peak > 0) & (peak < 3 * _THOUSANDTH[1] * expected.highest_kw)
    if 2 * is_plain.sum() <= (is_tiny & yields.is_judged).sum():  # snow lets a trickle through on a day or two
        return None
    return yields.unit_fault(is_tiny | is_plain, "If it is in MW and not kW, or in kW and not W, convert it.")


def _too_large(readings: _Readings, expected: Expected) -> _Fault | None:
    """Days that stay far above a clear sky's peak for hours, and with them the dull days that are as far out."""
    yields = _Yields.of(readings, expected)
    is_plain = yields.days.sum(readings.hours, readings.power_kw > _WILD * expected.highest_kw) >= _FEWEST_HOURS
    is_wrong = yields.mostly_between(_WILD, np.inf)
    if not np.any(is_plain & is_wrong):
        return None
    return yields.unit_fault(is_wrong, "If it is in W and not kW, convert it. If the plant has grown, train again.")


def _output_in_the_dark(readings: _Readings, expected: Expected) -> _Fault | None:
    """Days with hours of output far from any sunlight, which no shift of the clock has explained."""
    days, varies = Runs.of(readings.day), np.diff(readings.power_kw, prepend=np.nan) != 0
    is_dark = _clear_if_late(readings, expected, np.array([-_SPILL, 0, _SPILL])).max(axis=0) == 0
    hours = days.sum(readings.hours, is_dark & varies & (readings.power_kw > 0.05 * expected.highest_kw))
    if not np.any(wrong := hours >= _FEWEST_HOURS):
        return None
    return readings.day[days.first[wrong]], "it has hours of output in the dark. Check its clock, and its column."


def _wrong_clock(readings: _Readings, expected: Expected) -> _Fault | None:
    """Days with more output than the sun of their stamps could give, if another clock explains it.

    Clouds and faults only take power away. The curve's own clear sky is the ceiling, so it knows the plant's
    orientation, and a clock that was as wrong in training.
    """
    faint_kw = _FAINT * expected.highest_kw
    # A logger that froze, or a lone wild value, says nothing of the clock.
    varies = (np.diff(readings.power_kw, prepend=np.nan) != 0) | (readings.power_kw == 0)
    readings = readings.select(varies & (readings.power_kw < _WILD * expected.highest_kw))
    if not len(readings.day):
        return None
    days = Runs.of(readings.day)
    by_day = np.add.reduceat(_excess(readings, expected, np.zeros(1), faint_kw)[0], days.first)
    numbers = readings.day[days.first]
    # Together, the days that show a little of it prove a smaller shift than one could.
    for suspects in (numbers[by_day > _EVIDENCE], numbers[by_day > _EVIDENCE_PER_DAY]):
        if late := _proven_shift(readings.select(np.isin(readings.day, suspects)), expected, faint_kw):
            break
    else:
        return None
    # A dull day shows too little by itself, so it is enough that the same shift fits it better.
    misfit = _misfit(readings, expected, np.array([0, late]), faint_kw)
    wrong = np.union1d(suspects, numbers[np.less(*np.add.reduceat(misfit, days.first, axis=1)[::-1])])
    return wrong, (
        f"it runs about {abs(late):g} h {'behind' if late > 0 else 'ahead of'} the sun, so its clock looks "
        f"{'late' if late > 0 else 'early'}. Check its stamps' time zone and label."
    )


def _proven_shift(readings: _Readings, expected: Expected, faint_kw: float) -> float:
    """The hours by which the readings run late, or 0 unless that explains them far better than their own stamps."""
    if len(readings.day) < 4:
        return 0.0
    days, stride = len(np.unique(readings.day)), len(readings.day) // _MOST_ROWS + 1
    readings, on_time = readings.select(slice(None, None, stride)), _SHIFTS == 0
    excess = stride * _excess(readings, expected, _SHIFTS, faint_kw).sum(axis=1)
    misfit = _misfit(readings, expected, _SHIFTS, faint_kw).sum(axis=1)
    best, unexplained = misfit.argmin(), median(excess[on_time])
    explains = unexplained - excess[best] >= max(_EVIDENCE, _EVIDENCE_PER_DAY * days, unexplained / 2)
    fits = misfit[best] < _MISFIT_LEFT * median(misfit[on_time])
    is_far = abs(_SHIFTS[best]) > _SMALLEST_SHIFT or (days > 1 and abs(_SHIFTS[best]) == _SMALLEST_SHIFT)
    return float(_SHIFTS[best]) if explains and fits and is_far else 0.0


def _clear_if_late(readings: _Readings, expected: Expected, hours: np.ndarray) -> np.ndarray:
    """The clear-sky power of each reading, with a row for each of `hours`. Outside, a nearer day stands in."""
    seconds = readings.seconds - _HOUR * hours[:, None]
    seconds += 24 * _HOUR * ((seconds < expected.seconds[0]).astype(int) - (seconds > expected.seconds[-1]))
    known = np.isfinite(expected.clear_kw)
    return np.interp(seconds, expected.seconds[known], expected.clear_kw[known])


def _excess(readings: _Readings, expected: Expected, hours: np.ndarray, faint_kw: float) -> np.ndarray:
    """The log of each reading over its ceiling, times its hours; 0 where it lies below."""
    ceiling_kw = _BRIGHTEST * _clear_if_late(readings, expected, hours)
    return np.log(np.maximum((readings.power_kw + faint_kw) / (ceiling_kw + faint_kw), 1)) * readings.hours.clip(max=1)


def _misfit(readings: _Readings, expected: Expected, hours: np.ndarray, faint_kw: float) -> np.ndarray:
    """Each reading's squared log error, against a clear sky that is scaled to its day's energy."""
    days, clear_kw = Runs.of(readings.day), _clear_if_late(readings, expected, hours)
    energy, clear_energy = (np.add.reduceat(it, days.first, axis=-1) for it in (readings.power_kw, clear_kw))
    scaled_kw = clear_kw * np.repeat(np.minimum(energy / (clear_energy + faint_kw), 3), days.lengths, axis=1)
    return np.log((readings.power_kw + faint_kw) / (scaled_kw + faint_kw)) ** 2
