"""Correcting a prediction with the plant's latest measured power."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy.optimize import nnls

from solarcurve import tuned
from solarcurve.data.inputs import Intervals, Measured, Meter
from solarcurve.data.source import Source, parse_duration
from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError, option
from solarcurve.formatting import count, spell_duration
from solarcurve.models.quantiles.calibration import KNOT_COLUMNS, KNOTS, bounded
from solarcurve.models.scoring.metrics import coverage, ratio, width
from solarcurve.models.storage import State

if TYPE_CHECKING:  # a prediction does not wait for the scores and the data checks
    from solarcurve.models.scoring.scores import Comparison

# Predictors from a curve's latest errors. Each looks only backward from one reading, the anchor.
#
# Times are in hours, and power is per unit of capacity.

_TRACK_COLUMNS = ("power_kw", "clear_kw", "index_variance", "lasting")
INDEX_WINDOWS = (336.0, 72.0, 24.0)  # hours in which a reading's weight falls to 1/e
_CLOUD_WINDOW = 2.0
_SHORTEST_WINDOW, _SHARE_OF_STEP = 0.1, 0.4
_FAINT = 0.03  # a window with no more power than this throughout says little
_LOWEST_INDEX = 0.1
_SHARE_OF_CLEAR = 0.3  # errors grow with the expected power, and on dark days with what a clear sky would give
_LONGEST_RUN = 300  # windows, over which a weight still fits into a float


@dataclass(frozen=True)
class Track:
    """What the curve alone expects of some sunlit rows."""

    hours: np.ndarray  # the middle of each row
    expected: np.ndarray
    clear: np.ndarray
    index_variance: np.ndarray
    lasting: np.ndarray  # the share of the variance that stems from an unknown performance index, such as snow
    quantiles: np.ndarray  # a column per level; there may be none

    @classmethod
    def of(cls, seconds: np.ndarray, table: np.ndarray, capacity_kw: float) -> Self:
        """From the _TRACK_COLUMNS and the quantiles. Without quantiles, `lasting` is absent too."""
        lasting = np.nan_to_num(table[:, 3]) if table.shape[1] > 3 else np.zeros(len(table))
        power = table / capacity_kw
        return cls(seconds / 3600, power[:, 0], power[:, 1], table[:, 2], lasting, power[:, 4:])

    def __len__(self) -> int:
        return len(self.hours)

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(*(values[rows] for values in vars(self).values()))


@dataclass(frozen=True)
class Readings:
    """Measured power beside what was expected, in time order."""

    track: Track
    power: np.ndarray
    lasts: np.ndarray  # the hours that each stands for
    step: float  # of the curve's training

    @property
    def shortest_window(self) -> float:
        return max(_SHORTEST_WINDOW, _SHARE_OF_STEP * self.step)

    @cached_property
    def sums(self) -> dict[float, np.ndarray]:
        """For each window, the fading sums of measured, expected and clear-sky energy up to each reading."""
        energy = np.column_stack([self.power, self.track.expected, self.track.clear]) * self.lasts[:, None]
        windows = (self.shortest_window, _CLOUD_WINDOW, *INDEX_WINDOWS)
        return {window: _fading_sums(self.track.hours, energy, window) for window in windows}

    def deviation(self, window: float, index: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The change of `index` that a window asks for, and its size against the noise, up to a factor."""
        measured, expected, clear = self.sums[window].T
        excess, ratio = measured - index * expected, measured / (expected + 1e-3)
        variance = (expected + _SHARE_OF_CLEAR * clear + 1e-3) * np.maximum([index, ratio], _LOWEST_INDEX).prod(axis=0)
        return excess / (expected + 0.05 * clear + 1e-3), np.abs(excess) / np.sqrt(variance)

    def predictors(self, rows: Track, anchor: np.ndarray, index: np.ndarray) -> np.ndarray:
        """Changes to each row's power that its anchor suggests, once the expected power is scaled by `index`."""
        expected, columns = index * rows.expected, []
        for window in (self.shortest_window, _CLOUD_WINDOW, INDEX_WINDOWS[0]):
            measured, due, clear = self.sums[window][anchor].T
            due, faint = index * due, _FAINT * max(self.step, min(window, _CLOUD_WINDOW), window / 4)
            columns.append((measured - due) / (clear + faint) * rows.clear)  # the error in k_PV stays
            columns.append(((measured - due) / (due + faint)).clip(-1, 1) * expected)  # the relative error stays
            if window <= _CLOUD_WINDOW:
                columns.append((measured * rows.clear - clear * expected) / (clear + faint))  # k_PV itself stays
        return np.column_stack(columns)

    def persistence(self, rows: Track, anchor: np.ndarray) -> np.ndarray:
        """Smart persistence: the latest k_PV goes on. The further ahead, the longer the time that it is taken over."""
        age = rows.hours - self.track.hours[anchor]
        sums = [self.sums[window][anchor] for window in (self.shortest_window, _CLOUD_WINDOW, INDEX_WINDOWS[-1])]
        measured, _, clear = np.choose(np.digitize(age, (2, 6), right=True)[:, None], sums).T
        return measured / clear * rows.clear


def _fading_sums(hours: np.ndarray, values: np.ndarray, window: float) -> np.ndarray:
    sums, carried, last = np.empty_like(values), 0.0, -np.inf
    firsts = np.flatnonzero(np.diff(hours // (_LONGEST_RUN * window), prepend=-np.inf))
    for first, end in zip(firsts, [*firsts[1:], len(hours)], strict=False):
        growth = np.exp((hours[first:end] - hours[first]) / window)[:, None]
        before = carried * np.exp((last - hours[first]) / window)
        sums[first:end] = (np.cumsum(values[first:end] * growth, axis=0) + before) / growth
        carried, last = sums[end - 1], hours[end - 1]
    return sums


# How far to trust recent errors, by their age. It is learned from the curve's out-of-fold errors.
#
# A performance index follows what lasts for days, such as snow, dirt or an outage, once that stands out from the
# plant's usual noise. A ridge regression for each age then follows the clouds.

BAND = (0.05, 0.5, 0.95)  # the quantiles of a reading's track
_AGES = np.array([1 / 60, 1 / 12, 1 / 4, 1, 2, 3, 6, 12, 24, 48])  # hours
_FADING = 120.0  # hours, in which a reading older than those loses its weight
_PAIRS_AN_HOUR = 4
_MOST_ROWS = 4000
_USUAL_DEVIATION = 0.7  # the quantile that stands for it
_MISS_DAYS, _PRIOR_MISS_DAYS = 30, 3
_DAYTIME = 1.06  # times the floor of clear-sky power; dimmer rows do not count when bands adapt
_CLEAR_DAY = 5.0  # hours at capacity
_STRETCH_RANGE = (0.1, 5.0)
_HIGHEST_INDEX = 2.5
_NARROWEST_INDEX = 0.5  # a band stays this wide through an outage, which may end


@dataclass(frozen=True, eq=False)
class RecentCorrection:
    step: float  # hours
    usual_deviation: np.ndarray  # by index window
    ages: np.ndarray
    slopes: np.ndarray  # ages by predictors
    stretch: np.ndarray  # ages by the lower and the upper half of a band
    telling_deviation: float  # see `tuned`
    daytime_clear_power: float

    @classmethod
    def fit(cls, readings: Readings) -> Self:
        """The readings' quantiles may be NaN."""
        ages = np.r_[readings.step, _AGES[1.2 * readings.step < _AGES]]
        changes, usual = _find_changes(readings, None, tuned.TELLING_DEVIATION)
        model = cls(
            readings.step,
            usual,
            ages,
            np.empty(0),
            np.ones((len(ages), 2)),
            tuned.TELLING_DEVIATION,
            _DAYTIME * tuned.CLEAR_POWER_FLOOR,
        )
        rows, anchor = model._pairs(readings, len(readings.track) // _MOST_ROWS + 1)
        track = readings.track.select(rows)
        index = _performance_index(changes[anchor], track.hours - readings.track.hours[anchor])
        x, error = readings.predictors(track, anchor, index), readings.power[rows] - index * track.expected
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
        changes, _ = _find_changes(readings, self.usual_deviation, self.telling_deviation)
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
        index = _performance_index(changes[anchor], age)
        shares, weight = self._shares(age), np.exp(-(age - self.ages[-1]).clip(0) / _FADING)
        clouds = (readings.predictors(rows, anchor, index) * (shares @ self.slopes)).sum(axis=1)
        power = (rows.expected + weight * ((index - 1) * rows.expected + clouds)).clip(0)
        if not rows.quantiles.shape[1]:
            return power, rows.quantiles
        # Measurements show the index, so the doubt about it goes as they add up.
        days_seen = readings.sums[INDEX_WINDOWS[0]][anchor, 2] / _CLEAR_DAY
        known = np.sqrt(1 - rows.lasting * tuned.weight_of_evidence(days_seen, _PRIOR_MISS_DAYS))
        learned = shares @ self.stretch * (known * np.maximum(index, _NARROWEST_INDEX))[:, None]
        centre = rows.quantiles[:, median]
        # As the error shrinks, so does the skew that sets the median apart from the mean.
        skew = (1 + weight * (np.minimum(learned.mean(axis=1), 1) * np.minimum(index, 1) - 1)) * (
            centre - rows.expected
        )
        stretch = 1 + weight[:, None] * (learned * adapted - 1)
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
                    by_day[number] = _stretch_for(misses[recent]) ** tuned.weight_of_evidence(seen, _PRIOR_MISS_DAYS)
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
        counts = np.isfinite(misses).all(axis=1) & (track.clear > self.daytime_clear_power)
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
    trust = tuned.weight_of_evidence(len(np.unique(day)), tuned.SEASON_DAYS)
    gram, moments = (x * weight[:, None]).T @ x, (weight * error) @ x
    penalty = tuned.RECENT_PENALTY * min(age / 24, 1) ** 0.3 * (1 - trust)
    root = np.linalg.cholesky(gram + np.diag(penalty * np.diag(gram) + 1e-9))
    slopes = nnls(root.T, np.linalg.solve(root, moments))[0]
    by_day = np.bincount(day - day.min(initial=0), weight * error * (x @ slopes))
    t_squared = by_day.sum() ** 2 / max(by_day @ by_day, 1e-18)
    threshold = tuned.RECENT_DOUBT * min(age / 24, 1)
    if t_squared <= threshold:  # the gain may be chance
        return np.zeros_like(slopes)
    return slopes * (1 - threshold / t_squared)


def _find_changes(
    readings: Readings, usual_deviation: np.ndarray | None, telling_deviation: float
) -> tuple[np.ndarray, np.ndarray]:
    """The change of index that each window adds to the longer ones, and its usual deviation: as given, or as seen."""
    index, changes, usual = np.ones(len(readings.track)), [], []
    for at, window in enumerate(INDEX_WINDOWS):
        change, deviation = readings.deviation(window, index)
        usual.append(
            np.quantile(deviation, _USUAL_DEVIATION) + 1e-3 if usual_deviation is None else usual_deviation[at]
        )
        odds = (deviation / (telling_deviation * usual[-1])) ** 4
        if at == 0:  # the Kalman gain, by the index's variance against that of the change
            odds += readings.track.index_variance * (deviation / usual[-1]) ** 2 / (change**2 + 1e-12)
        changes.append((change * odds / (1 + odds)).clip(-index, _HIGHEST_INDEX - index))
        index = index + changes[-1]
    return np.column_stack(changes), np.array(usual)


def _performance_index(changes: np.ndarray, age: np.ndarray) -> np.ndarray:
    """A fault that has lasted for a day has an even chance to last for another."""
    return (1 + (changes * INDEX_WINDOWS / np.add.outer(age, INDEX_WINDOWS)).sum(axis=1)).clip(0)


def _stretch_for(misses: np.ndarray) -> np.ndarray:
    return np.quantile(misses, BAND[-1], axis=0).clip(*_STRETCH_RANGE)


# Setting measurements beside a curve's predictions, and finding those that each row may see.
#
# Every check here judges a reading by itself and earlier ones, so none lets a later measurement through.

BAND_COLUMNS = [KNOT_COLUMNS[at] for at in np.searchsorted(KNOTS, BAND)]

_HOUR = 3600
_HIGHEST, _LOWEST = 1.2, -0.05  # of the curve's highest power
_STUCK_HOURS, _STUCK_READINGS, _STUCK_FLOOR = 2.0, 3, 0.02
_GAPPY = 0.9  # the share of the daylight between the first and the last reading that they should cover


@dataclass(frozen=True)
class Matched:
    readings: Readings
    times: Intervals  # of the readings
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        measured: Measured,
        predicted: pd.DataFrame,
        times: Intervals,
        capacity_kw: float,
        ceiling_kw: float,
        step: float,
    ) -> Self:
        """`predicted` is a table from `PowerCurve.predict_in_full`, on rows at `times`."""
        columns = [name for name in (*_TRACK_COLUMNS, *BAND_COLUMNS) if name in predicted]
        expected, is_covered = _on_intervals(predicted[columns].to_numpy(), times, measured.times)
        power_kw, is_lit = measured.power_kw, expected[:, 1] > 0
        is_impossible = (power_kw > _HIGHEST * ceiling_kw) | (power_kw < _LOWEST * ceiling_kw)
        is_stuck = _stuck(measured, expected[:, 0], capacity_kw) & is_lit
        used = is_lit & np.isfinite(expected[:, 0]) & ~is_impossible & ~is_stuck
        faults = {
            "cannot be right": is_impossible & is_lit,
            "repeated one value for hours": is_stuck,
            "had no weather to be compared with": ~is_covered & (power_kw > _STUCK_FLOOR * capacity_kw),
        }
        notes = [
            f"{count(int(it.sum()), 'measurement')} {fault}, and went unused."
            for fault, it in faults.items()
            if it.any()
        ]
        own = measured.times.select(used)
        track = Track.of(own.middles, expected[used], capacity_kw)
        readings = Readings(track, power_kw[used].clip(0) / capacity_kw, own.steps / _HOUR, step)
        return cls(readings, own, (*measured.notes, *notes, *_describe_cover(own, predicted, times)))

    def anchors(self, rows: Intervals, lead: pd.Timedelta) -> np.ndarray:
        """Each row's latest reading that is stamped, and also ends, `lead` or more before it does; or -1."""
        seconds = lead.total_seconds() - 1e-3
        by_stamp = np.searchsorted(self.times.stamps, rows.stamps - seconds, side="right")
        return np.minimum(by_stamp, np.searchsorted(self.times.ends, rows.ends - seconds, side="right")) - 1


def _on_intervals(values: np.ndarray, rows: Intervals, wanted: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The rows' values as means over other intervals, and whether the rows cover those. Elsewhere they are NaN."""
    middles, first = np.unique(rows.middles, return_index=True)
    if not len(middles) or not len(wanted.ends):
        return np.full((len(wanted.ends), values.shape[1]), np.nan), np.zeros(len(wanted.ends), dtype=bool)
    parts = int(np.ceil(wanted.are_means * wanted.steps.max() / rows.steps.min())) or 1
    moments = wanted.middles[:, None] + wanted.are_means * wanted.steps[:, None] * (
        (np.arange(parts) + 0.5) / parts - 0.5
    )
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, moments)
    is_covered = (np.abs(moments - middles[nearest]) <= rows.steps[first][nearest] / 2).all(axis=1)
    means = np.column_stack([np.interp(moments, middles, column[first]).mean(axis=1) for column in values.T])
    return np.where(is_covered[:, None], means, np.nan), is_covered


def _stuck(measured: Measured, expected_kw: np.ndarray, capacity_kw: float) -> np.ndarray:
    """Readings that have repeated one value for hours. No output is an outage, and the highest yet may be a limit."""
    power_kw, ends, position = measured.power_kw, measured.times.ends, np.arange(len(measured.power_kw))
    since = np.maximum.accumulate(np.where(np.diff(power_kw, prepend=np.nan) != 0, position, 0))
    is_long = (position - since >= _STUCK_READINGS - 1) & (ends - ends[since] >= _STUCK_HOURS * _HOUR)
    highest = np.maximum.accumulate(np.where(power_kw <= capacity_kw * _HIGHEST, power_kw, 0))
    is_clipped = (power_kw >= 0.97 * highest) & (expected_kw > 0.6 * power_kw)
    return is_long & (power_kw > _STUCK_FLOOR * capacity_kw) & ~is_clipped


def _describe_cover(own: Intervals, predicted: pd.DataFrame, rows: Intervals) -> list[str]:
    if not len(own.ends):
        return []
    notes = []
    steps = [pd.Timedelta(seconds=np.median(it.steps)) for it in (own, rows)]
    if steps[0] != steps[1]:
        given, wanted = map(spell_duration, steps)
        notes.append(f"The measurements are {given} apart and the weather {wanted}. Each was used at its own step.")
    between = (rows.middles >= own.middles[0]) & (rows.middles <= own.middles[-1]) & (predicted["clear_kw"] > 0)
    if own.steps.sum() < _GAPPY * (daylight := rows.steps[between].sum()):
        lacking = 1 - own.steps.sum() / daylight
        notes.append(f"The measurements lack {lacking:.0%} of their daylight. Rows after a gap lean on older ones.")
    return notes


# A curve's use of recent power, from measurements in kW to a corrected table.

NEEDS_RETRAINING = (
    'The curve "{}" has not learned from recent power: it was saved by an earlier solarcurve, or has no history. '
    "Train it again to use measurements, or predict without them."
)


@dataclass(frozen=True)
class Recent:
    """Measurements, and how old they must be for a row to see them. Without a `lead`, that is one step."""

    measured: Measured
    lead: pd.Timedelta | None = None


@dataclass(frozen=True, eq=False)
class RecentPower:
    correction: RecentCorrection
    meter: Meter
    capacity_kw: float
    ceiling_kw: float

    @classmethod
    def fit(
        cls,
        out_of_fold: pd.DataFrame,
        power_kw: np.ndarray,
        timing: Timing,
        meter: Meter,
        capacity_kw: float,
        ceiling_kw: float,
    ) -> Self:
        """From a table like that of `PowerCurve.predict_in_full`, and the power on its rows."""
        times = Intervals.from_starts(out_of_fold.index, timing)
        step = timing.step / pd.Timedelta(hours=1)
        matched = Matched.of(Measured.of(times, power_kw), out_of_fold, times, capacity_kw, ceiling_kw, step)
        return cls(RecentCorrection.fit(matched.readings), meter, capacity_kw, ceiling_kw)

    def match(self, measured: Measured, predicted: pd.DataFrame, times: Intervals) -> Matched:
        return Matched.of(measured, predicted, times, self.capacity_kw, self.ceiling_kw, self.correction.step)

    def correct(self, matched: Matched, predicted: pd.DataFrame, times: Intervals, lead: pd.Timedelta) -> pd.DataFrame:
        """`predicted` with its power and quantiles corrected, and `persistence_kw` on the rows that saw a reading."""
        anchor = matched.anchors(times, lead)
        rows = np.flatnonzero((anchor >= 0) & (predicted["clear_kw"].to_numpy() > 0))
        corrected = predicted.assign(persistence_kw=np.nan)
        if not len(rows):
            return corrected
        knots = [name for name in KNOT_COLUMNS if name in predicted]
        values = predicted.filter([*_TRACK_COLUMNS, *knots]).to_numpy()[rows]
        track = Track.of(times.middles[rows], values, self.capacity_kw)
        median = knots.index(BAND_COLUMNS[1]) if knots else 0
        power, quantiles = self.correction.apply(matched.readings, track, anchor[rows], median)
        points = np.column_stack([power, matched.readings.persistence(track, anchor[rows])]) * self.capacity_kw
        changed = np.hstack([points.clip(0, self.ceiling_kw), bounded(quantiles * self.capacity_kw, self.ceiling_kw)])
        table = corrected.to_numpy(copy=True)
        table[np.ix_(rows, corrected.columns.get_indexer(["power_kw", "persistence_kw", *knots]))] = changed
        return pd.DataFrame(table, corrected.index, corrected.columns)

    def to_state(self) -> State:
        timing = {"label": self.meter.timing.label, "step_seconds": self.meter.timing.step.total_seconds()}
        meter = {"source": self.meter.source.model_dump(mode="json"), "capacity_kw": self.meter.capacity_kw, **timing}
        return vars(self) | {"correction": vars(self.correction), "meter": meter}

    @classmethod
    def from_state(cls, state: State, origin: str) -> Self:
        saved = state["meter"]
        timing = Timing(saved["label"], pd.Timedelta(seconds=saved["step_seconds"]))
        meter = Meter(Source.parse(saved["source"], origin), timing, saved["capacity_kw"])
        return cls(RecentCorrection(**state["correction"]), meter, state["capacity_kw"], state["ceiling_kw"])


def parse_lead(lead: str | timedelta | None, has_measured: bool) -> pd.Timedelta | None:
    if lead is None:
        return None
    if not has_measured:
        raise InputError(f"{option('lead')} says how old measurements must be, so it needs {option('measured')}.")
    try:
        duration = pd.Timedelta(lead) if isinstance(lead, timedelta | np.timedelta64) else parse_duration(str(lead))
    except ValueError as error:
        raise InputError(f"{option('lead')}: {error}") from None
    if not duration > pd.Timedelta(0):
        raise InputError(f"{option('lead')} must be above 0, or a row would see its own measurement. It is {lead}.")
    return duration


# A curve with recent power at several leads, beside smart persistence and the curve alone.

_LEADS = pd.to_timedelta(["15min", "1h", "3h", "6h", "24h", "48h"])
_FINEST_SCORED = pd.Timedelta("15min")  # finer rows would cost memory and tell no more

Replay = dict[pd.Timedelta, pd.DataFrame]


def replay(recent: RecentPower | None, in_full: pd.DataFrame, power_kw: np.ndarray, timing: Timing) -> Replay:
    """By lead, what would have been predicted from the earlier power of these same rows."""
    if recent is None:
        return {}
    predicted, times = (
        in_full.filter([*_TRACK_COLUMNS, *BAND_COLUMNS]),
        Intervals.from_starts(in_full.index, timing),
    )
    matched = recent.match(Measured.of(times, power_kw), predicted, times)
    rows = np.arange(0, len(predicted), max(_FINEST_SCORED // timing.step, 1))
    leads = [timing.step, *_LEADS[timing.step < _LEADS]]
    return {lead: recent.correct(matched, predicted.iloc[rows], times.select(rows), lead) for lead in leads}


def score_leads(comparison: "Comparison", replayed: Replay) -> list[dict[str, Any]]:
    """Each lead is scored on the rows that had a measurement old enough."""
    scores = []
    for lead, table in replayed.items():
        rows = comparison.rows.index.searchsorted(table.index)
        is_scored = comparison.scored[rows] & table["persistence_kw"].notna().to_numpy()
        rows, table = rows[is_scored], table[is_scored]
        if not len(rows):
            continue
        measured, per_cent = comparison.measured[rows], 100 / comparison.capacity_kw
        predictions = table["power_kw"], table["persistence_kw"], comparison.predicted(comparison.subject)[rows]
        own, persistence, alone = (per_cent * float(np.sqrt(np.mean((it - measured) ** 2))) for it in predictions)
        line = {"lead": spell_duration(lead), "lead_hours": lead / pd.Timedelta(hours=1), "n": len(rows)}
        line |= {"rmse_percent": own, "without_rmse_percent": alone, "persistence_rmse_percent": persistence}
        line["skill_percent"] = 100 * (1 - ratio(own, persistence))
        if BAND_COLUMNS[0] in table:
            low, high = table[BAND_COLUMNS[0]], table[BAND_COLUMNS[-1]]
            line |= {
                "coverage_percent": 100 * coverage(low, high, measured),
                "width_percent": per_cent * width(low, high),
            }
        scores.append(line)
    return scores
