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
_FEWEST_HOURS = 3.0  # of daylight, that a day's unit is judged by
_THOUSANDTH = (1 / 3000, 1 / 300)  # of the expected energy
_HUNDREDFOLD = 100
_SHIFTS = np.arange(-12, 12.1, 0.5)  # hours
_SMALLEST_SHIFT = 1.0  # hours; on a single day, snow that slides off can do as much
_FAINT = 0.02  # of the clear sky's peak
_BRIGHTEST = 1.5  # times the clear sky's power
_EVIDENCE = 1.0  # log of power over its ceiling, times hours
_EVIDENCE_PER_DAY = 0.3
_MISFIT_LEFT = 0.4  # the share of the misfit that the right shift may leave
_MOST_ROWS = 3000  # that the clock is judged by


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
    for find in (_wrong_unit, _wrong_clock):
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


def _wrong_unit(readings: _Readings, expected: Expected) -> tuple[np.ndarray, str] | None:
    """Days that follow the expected power at a thousandth of it, or at hundreds of times."""
    days, power_kw = Runs.of(readings.day), readings.power_kw
    due_kw = np.interp(readings.seconds, expected.seconds, expected.power_kw)
    lit = due_kw > 5 * _FAINT * days.spread(days.max(due_kw))
    ratio = np.divide(power_kw, due_kw, out=np.zeros(len(due_kw)), where=lit)
    hours = days.sum(readings.hours, lit)
    is_judged = (hours >= _FEWEST_HOURS) & (days.count(lit) >= 3)

    def mostly(rows: np.ndarray) -> np.ndarray:
        return is_judged & (days.sum(readings.hours, lit & rows) >= 0.7 * hours)

    # An idle meter reads a little too, but as much at dusk as at noon.
    rises_and_falls = days.min(power_kw) < 0.5 * days.max(power_kw)
    too_small = mostly((ratio > _THOUSANDTH[0]) & (ratio < _THOUSANDTH[1])) & rises_and_falls
    # Under a forecast that is far out, or at dawn, the days between are as small and show it less plainly.
    is_tiny = (days.max(power_kw) > 0) & (days.max(power_kw) < 3 * _THOUSANDTH[1] * np.nanmax(expected.clear_kw))
    too_large = mostly(ratio > _HUNDREDFOLD)
    if 2 * too_small.sum() <= (is_tiny & is_judged).sum():  # snow lets a trickle through on a day or two
        too_small, is_tiny = np.zeros_like(too_small), np.zeros_like(is_tiny)
    for shown, wrong, cause in (
        (too_small, is_tiny, "If it is in MW where training had kW, or in kW where it had W, convert it."),
        (too_large, too_large, "If it is in W where training had kW, or in kW where it had MW, convert it."),
    ):
        if not shown.any():
            continue
        peak, due = (number(days.max(it)[shown].max()) for it in (power_kw, due_kw))
        fault = f"peaks at {peak} kW, where the weather would give {due} kW. {cause}"
        if np.all(wrong | ~(days.max(power_kw) > 0)):
            raise InputError(f"The measured power {fault}")
        return readings.day[days.first[wrong]], f"it {fault}"
    return None


def _wrong_clock(readings: _Readings, expected: Expected) -> tuple[np.ndarray, str] | None:
    """Days with more output than the sun of their stamps could give, if another clock explains it.

    Clouds and faults only take power away. The curve's own clear sky is the ceiling, so it knows the plant's
    orientation, and a clock that was as wrong in training.
    """
    faint_kw = _FAINT * np.nanmax(expected.clear_kw)
    # A logger that froze, or a lone wild value, says nothing of the clock.
    varies = (np.diff(readings.power_kw, prepend=np.nan) != 0) | (readings.power_kw == 0)
    readings = readings.select(varies & (readings.power_kw < 3 * np.nanmax(expected.clear_kw)))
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
