"""How far to trust recent errors, by their age. It is learned from the curve's out-of-fold errors.

A level follows what lasts for days, such as snow, dirt or an outage, once that stands out from the plant's usual noise.
A ridge regression for each age then follows the clouds.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.optimize import nnls

from solarcurve import tuned
from solarcurve.features.recent_power import LEVEL_WINDOWS, Readings, Track

BAND = (0.05, 0.5, 0.95)  # the quantiles of a reading's track
_AGES = np.array([1 / 60, 1 / 12, 1 / 4, 1, 2, 3, 6, 12, 24, 48])  # hours
_FADING = 120.0  # hours, in which a reading older than those loses its say
_PAIRS_AN_HOUR = 4
_MOST_ROWS = 4000
_USUAL_SURPRISE = 0.7  # the quantile that stands for it
_MISS_DAYS, _PRIOR_MISS_DAYS = 30, 3
_CLEAR_DAY = 5.0  # hours at capacity
_STRETCH_RANGE = (0.1, 5.0)
_HIGHEST_LEVEL = 2.5
_NARROWEST_LEVEL = 0.5  # a band stays this wide through an outage, which may end


@dataclass(frozen=True, eq=False)
class RecentCorrection:
    step: float  # hours
    usual_surprise: np.ndarray  # by level window
    ages: np.ndarray
    slopes: np.ndarray  # ages by predictors
    stretch: np.ndarray  # ages by the lower and the upper half of a band

    @classmethod
    def fit(cls, readings: Readings) -> Self:
        """The readings' quantiles may be NaN."""
        ages = np.r_[readings.step, _AGES[1.2 * readings.step < _AGES]]
        changes, usual = _find_changes(readings, None)
        model = cls(readings.step, usual, ages, np.empty(0), np.ones((len(ages), 2)))
        rows, anchor = model._pairs(readings, len(readings.track) // _MOST_ROWS + 1)
        track = readings.track.select(rows)
        level = _level(changes[anchor], track.hours - readings.track.hours[anchor])
        x, error = readings.predictors(track, anchor, level), readings.power[rows] - level * track.expected
        shares = model._shares(track.hours - readings.track.hours[anchor])
        days = (track.hours // 24).astype(int)
        slopes = [_fit_slopes(x, error, share, days, age) for age, share in zip(ages, shares.T, strict=True)]
        model = replace(model, slopes=np.array(slopes))
        stretch = model.stretch.copy()
        for at, _, misses in model._misses(readings, changes, rows, anchor):
            stretch[at] = _stretch_for(misses)
        return replace(model, stretch=stretch)

    def apply(self, readings: Readings, rows: Track, anchor: np.ndarray, median: int) -> tuple[np.ndarray, np.ndarray]:
        """The rows' power and quantiles, from the readings up to each one's `anchor`. `median` is its column."""
        changes, _ = _find_changes(readings, self.usual_surprise)
        adapted = self._adapt(readings, changes, rows, anchor) if rows.quantiles.shape[1] else 1.0
        return self._correct(readings, changes, rows, anchor, median, adapted)

    def _correct(
        self,
        readings: Readings,
        changes: np.ndarray,
        rows: Track,
        anchor: np.ndarray,
        median: int,
        adapted: np.ndarray | float,
    ) -> tuple[np.ndarray, np.ndarray]:
        age = rows.hours - readings.track.hours[anchor]
        level = _level(changes[anchor], age)
        shares, say = self._shares(age), np.exp(-(age - self.ages[-1]).clip(0) / _FADING)
        clouds = (readings.predictors(rows, anchor, level) * (shares @ self.slopes)).sum(axis=1)
        power = (rows.expected + say * ((level - 1) * rows.expected + clouds)).clip(0)
        if not rows.quantiles.shape[1]:
            return power, rows.quantiles
        # Measurements show the level, so the doubt about it goes as they add up.
        days_seen = readings.sums[LEVEL_WINDOWS[0]][anchor, 2] / _CLEAR_DAY
        known = np.sqrt(1 - rows.lasting * days_seen / (days_seen + _PRIOR_MISS_DAYS))
        learned = shares @ self.stretch * (known * np.maximum(level, _NARROWEST_LEVEL))[:, None]
        centre = rows.quantiles[:, median]
        # As the error shrinks, so does the skew that sets the median apart from the mean.
        skew = (1 + say * (np.minimum(learned.mean(axis=1), 1) * np.minimum(level, 1) - 1)) * (centre - rows.expected)
        stretch = 1 + say[:, None] * (learned * adapted - 1)
        side = (np.arange(rows.quantiles.shape[1]) > median).astype(int)
        return power, (power + skew)[:, None] + stretch[:, side] * (rows.quantiles - centre[:, None])

    def _adapt(self, readings: Readings, changes: np.ndarray, rows: Track, anchor: np.ndarray) -> np.ndarray:
        """The further stretch of each half that the whole days before a row's anchor would have needed at its age."""
        day = (readings.track.hours // 24).astype(int)
        shares = self._shares(rows.hours - readings.track.hours[anchor])
        days, of_row = np.unique(day[anchor], return_inverse=True)
        adapted = np.ones((len(rows), 2))
        pairs = self._pairs(readings, max(round(1 / (_PAIRS_AN_HOUR * readings.lasts[0])), 1))
        for at, missed, misses in self._misses(readings, changes, *pairs):
            by_day = np.ones((len(days), 2))
            for number in np.unique(of_row[shares[:, at] > 0]):
                recent = slice(*np.searchsorted(day[missed], [days[number] - _MISS_DAYS, days[number]]))
                if seen := len(np.unique(day[missed[recent]])):
                    by_day[number] = _stretch_for(misses[recent]) ** (seen / (seen + _PRIOR_MISS_DAYS))
            adapted *= by_day[of_row] ** shares[:, [at]]
        return adapted

    def _misses(
        self, readings: Readings, changes: np.ndarray, rows: np.ndarray, anchor: np.ndarray
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray]]:
        """For each age, the readings that were foretold at about that age, and how far each lay out in half bands."""
        track = readings.track.select(rows)
        if not track.quantiles.shape[1]:
            return
        _, band = self._correct(readings, changes, track, anchor, 1, 1.0)
        halves = np.diff(band) + 1e-9
        misses = (readings.power[rows] - band[:, 1])[:, None] * [-1, 1] / halves
        counts = np.isfinite(misses).all(axis=1) & (track.clear > tuned.DAYTIME_CLEAR_POWER)
        nearest = self._shares(track.hours - readings.track.hours[anchor]).argmax(axis=1)
        for at in np.unique(nearest[counts]):
            yield at, rows[counts & (nearest == at)], misses[counts & (nearest == at)]

    def _pairs(self, readings: Readings, stride: int) -> tuple[np.ndarray, np.ndarray]:
        """Readings in time order, each several times, with its anchor at one of the ages."""
        hours = readings.track.hours
        rows = np.repeat(np.arange(0, len(hours), stride), len(self.ages))
        anchor = np.searchsorted(hours, hours[rows] - np.resize(self.ages, len(rows)) + 1e-6, side="right") - 1
        # After a night, several ages share an anchor.
        is_new = (np.diff(anchor, prepend=-1) != 0) | (np.diff(rows, prepend=-1) != 0)
        return rows[is_new & (anchor >= 0)], anchor[is_new & (anchor >= 0)]

    def _shares(self, age: np.ndarray) -> np.ndarray:
        """Rows by ages: the weights that interpolate between the two nearest."""
        position = np.interp(np.log(np.maximum(age, 1e-6)), np.log(self.ages), np.arange(len(self.ages)))
        return (1 - np.abs(position[:, None] - np.arange(len(self.ages)))).clip(0)


def _fit_slopes(x: np.ndarray, error: np.ndarray, weight: np.ndarray, day: np.ndarray, age: float) -> np.ndarray:
    """A ridge regression whose slopes are not negative, shrunk unless many days bear its gain out."""
    days = len(np.unique(day)) + tuned.RECENT_PRIOR_DAYS
    gram, moments = (x * weight[:, None]).T @ x, (weight * error) @ x
    penalty = tuned.RECENT_PENALTY * min(age / 24, 1) ** 0.3 / days
    root = np.linalg.cholesky(gram + np.diag(penalty * np.diag(gram) + 1e-9))
    slopes = nnls(root.T, np.linalg.solve(root, moments))[0]
    by_day = np.bincount(day - day.min(initial=0), weight * error * (x @ slopes))
    chance = by_day @ by_day / max(by_day.sum() ** 2, 1e-18)  # one over the gain's squared t-value
    return slopes * max(1 - tuned.RECENT_DOUBT * min(age / 24, 1) * chance, 0)


def _find_changes(readings: Readings, usual_surprise: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
    """The change of level that each window adds to the longer ones, and its usual surprise: as given, or as seen."""
    level, changes, usual = np.ones(len(readings.track)), [], []
    for at, window in enumerate(LEVEL_WINDOWS):
        change, surprise = readings.surprise(window, level)
        usual.append(np.quantile(surprise, _USUAL_SURPRISE) + 1e-3 if usual_surprise is None else usual_surprise[at])
        odds = (surprise / (tuned.TELLING_SURPRISE * usual[-1])) ** 4
        changes.append((change * odds / (1 + odds)).clip(-level, _HIGHEST_LEVEL - level))
        level = level + changes[-1]
    return np.column_stack(changes), np.array(usual)


def _level(changes: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A fault that has lasted for a day has an even chance to last for another."""
    return (1 + (changes * LEVEL_WINDOWS / np.add.outer(age, LEVEL_WINDOWS)).sum(axis=1)).clip(0)


def _stretch_for(misses: np.ndarray) -> np.ndarray:
    return np.quantile(misses, BAND[-1], axis=0).clip(*_STRETCH_RANGE)
