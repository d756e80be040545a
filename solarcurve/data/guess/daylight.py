"""How closely a series follows the sun, judged from its values alone."""

from dataclasses import dataclass, replace

import numpy as np

from solarcurve.data.prepare.series import increments
from solarcurve.data.time.steps import HOUR
from solarcurve.data.units import Unit

_FEWEST_HOURS = 7  # of the day's 24; a log without nights has no more in winter
_NIGHT_FROM = 9  # hours from noon
_NIGHT_LEVEL = 0.05  # of the brightest hour
_DAWN_LEVEL = 0.25  # of the peak; even a log without nights begins lower
_GOOD_FIT, _CLOSE_FIT = 0.5, 0.8
SAME_NOON = 4  # hours, by which orientation and a wide time zone can move the middle of the day
_LIT_LEVEL = 0.02  # of the peak; diffuse light gives an array more, whichever way it faces
_WILD = 20  # times the largest ordinary value
_MOST_CODES = 5

_HOURS = np.arange(24) + 0.5
_NOONS, _DAY_LENGTHS = (it.ravel() for it in np.meshgrid(np.arange(0, 24, 0.5), np.arange(6, 21, 2)))
# The sine of the sun's elevation through the day, up to a factor: one row for each noon and length of day.
_ARCS = (np.cos((_HOURS - _NOONS[:, None]) * np.pi / 12) - np.cos(_DAY_LENGTHS[:, None] * np.pi / 24)).clip(0)


@dataclass(frozen=True)
class Course:
    """A series' course through the day. For a counter, it is that of the rises."""

    sign: float
    is_counter: bool
    codes: tuple[float, ...]  # values so wild that they must mark an error
    step_hours: float
    peak: float
    total: float  # the sum of the values
    integral: float  # the sum of the values times their hours
    lit_hours: float  # for how long it is clearly above zero
    is_whole: bool  # whether most values other than zero are whole numbers
    fit: float = np.nan  # R² of the sun's arc to the mean day; NaN if too few hours of the day have a value
    noon: float = np.nan  # the hour at which that arc peaks
    is_still_at_night: bool = False

    @property
    def is_known(self) -> bool:
        return not np.isnan(self.fit)

    def is_on_time(self, noon: float | None) -> bool:
        return noon is None or not hours_apart(self.noon, noon) > SAME_NOON

    def follows_sun(self, noon: float | None, closely: bool = False) -> bool:
        """`noon` is the hour at which it is due, if known. At another hour, only a close fit shows a wrong clock."""
        return self.is_still_at_night and self.fit > (
            _GOOD_FIT if self.is_on_time(noon) and not closely else _CLOSE_FIT
        )

    def energy_in(self, unit: Unit) -> float:
        return unit.factor * (self.total if unit.amount else self.integral)

    def peak_in(self, unit: Unit) -> float:
        return unit.factor * self.peak / (self.step_hours if unit.amount else 1)

    def plus(self, other: "Course") -> "Course":
        return replace(
            self,
            codes=(*self.codes, *other.codes),
            peak=self.peak + other.peak,
            total=self.total + other.total,
            integral=self.integral + other.integral,
        )


def hours_apart(one: np.ndarray | float, other: float) -> np.ndarray:
    return np.abs((one - other + 12) % 24 - 12)


def find_course(times: np.ndarray, hours: np.ndarray, values: np.ndarray) -> Course | None:
    """None for a series without values. `times` are rising microseconds, and `hours` are the times of day."""
    known = np.isfinite(values)
    if not known.any():
        return None
    wild = _wild_values(values[known])
    known &= ~np.isin(values, wild)
    times, hours, values = times[known], hours[known], values[known]
    spacings = np.diff(times) / HOUR
    step = float(np.median(spacings[spacings > 0])) if (spacings > 0).any() else 1.0
    lengths = np.r_[spacings, step].clip(0, 3 * step)

    is_whole = bool(np.count_nonzero(values % 1) < np.count_nonzero(values) / 4)
    sign = -1.0 if np.sum(values) < 0 else 1.0
    values = amounts = values * sign
    if is_counter := np.ptp(times) >= _FEWEST_HOURS * HOUR and counts_upward(values):
        follows = np.ones(len(values), bool)
        amounts = np.nan_to_num(increments(values, follows, ~follows)[0])
        values = amounts * step / np.r_[step, spacings].clip(step)  # a rise over a gap is spread over it
    peak = float(np.quantile(values, 0.999, method="higher"))
    course = Course(
        sign=sign,
        is_counter=bool(is_counter),
        codes=tuple(wild.tolist()) if len(wild) <= _MOST_CODES else (),
        step_hours=step,
        peak=peak,
        total=float(amounts.sum()),
        integral=float(values @ lengths),
        lit_hours=float(lengths[values > _LIT_LEVEL * peak].sum()),
        is_whole=is_whole,
    )
    return _with_arc(course, hours, values)


def _wild_values(values: np.ndarray) -> np.ndarray:
    """Each distinct value counts once, so an error code stands out however often it is written."""
    distinct = np.unique(values)
    sizes = np.abs(distinct)
    ordinary = np.quantile(sizes, 0.9, method="lower")
    return distinct[(sizes > _WILD * ordinary) & (len(distinct) >= 10)]


def counts_upward(values: np.ndarray) -> bool:
    """Whether a series only rises, but for restarts from zero, rounding and the odd faulty reading."""
    changes = np.diff(values)
    rises = changes[changes > 0]
    if len(rises) < 5:
        return False
    falls = changes < -0.05 * np.quantile(rises, 0.9, method="lower")
    restarts = falls & (values[1:] < 0.3 * values[:-1])
    has_risen = (changes < 0).sum() < len(rises) / 2
    return bool(has_risen and falls.sum() < len(rises) / 4 and (falls & ~restarts).sum() <= len(rises) / 30)


def _with_arc(course: Course, hours: np.ndarray, values: np.ndarray) -> Course:
    """Fit the sun's arc to the mean of each hour of the day, by least squares without an intercept."""
    slots = hours.astype(int) % 24
    counts = np.bincount(slots, minlength=24)
    seen = counts > 0
    if seen.sum() < _FEWEST_HOURS:
        return course
    day, arcs = np.bincount(slots, values, 24)[seen] / counts[seen], _ARCS[:, seen]
    variation = np.sum((day - day.mean()) ** 2)
    if not variation > 1e-9 * (day @ day):
        return replace(course, fit=0.0)
    explained = (arcs @ day).clip(0) ** 2 / np.sum(arcs**2, axis=1).clip(1e-9)
    best = int(explained.argmax())
    night = np.abs(day[hours_apart(_HOURS[seen], _NOONS[best]) > _NIGHT_FROM])
    is_dark = not len(night) or np.median(night) < _NIGHT_LEVEL * day.max()
    return replace(
        course,
        fit=float(1 - (day @ day - explained[best]) / variation),
        noon=float(_NOONS[best]),
        is_still_at_night=bool(is_dark and np.quantile(values, 0.05) < _DAWN_LEVEL * course.peak),
    )
