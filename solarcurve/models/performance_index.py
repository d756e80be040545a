"""The performance index: how much a plant gives for its weather, day by day, and how sure that is.

Measured over expected energy is modelled as a Gaussian process (Rasmussen & Williams 2006) that sums five parts: a
constant, of which the nameplate gives a prior; a yearly wave, from shade and from the weather source's bias; a random
walk for ageing, with a trend if the plant is failing; the errors in the sizes of dated steps; and spells that pass,
such as dirt until it rains. All are small enough to be added to a logarithm or to a ratio alike.
"""

import calendar
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import ndtri, softmax

from solarcurve import tuned
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet, season_novelty
from solarcurve.models.quantiles.calibration import KNOTS, MEDIAN, SHARES
from solarcurve.physics.sun import YEAR_DAYS, declination

_YEAR = np.arange(366) + 0.5
_MOST_PERIODS = 120  # days are summed into so many periods at most, which bounds the work
_DEGREES_OF_FREEDOM = 4  # of Student's t, for a day's noise
_MEDIAN_DAYS = 15  # a day is an outlier against the median of so many
_TRENDS = {0.0: 0.99, 0.25: 0.01}  # the spread of a year's trend in a sound and in a failing plant, and their chances
_CHANGED_WAVE = 0.05  # of a step's size
_LIKE_DAYS = 30
_NO_NAMEPLATE = 10.0  # a standard deviation that says nothing
_FEWEST_DAYS_OF_A_MONTH = 5


@dataclass(frozen=True)
class Prior:
    """The logarithm of the index, as expected before any power was measured."""

    mean: float
    spread: float

    @classmethod
    def from_nameplate(cls, training: TrainingSet, usual_factor: float, spread: float) -> Self:
        """The plant's output factor should be near the `usual_factor`, or was so before any steps."""
        if "dc_capacity_kw" in training.fitted:
            return cls(0.0, _NO_NAMEPLATE)
        steps = np.prod([step.ratio for step in training.steps])
        return cls(float(np.log(usual_factor * steps / training.builder.system.plant.output_factor)), spread)

    def variance(self, excess: Any) -> Any:
        """The further a plant is from its nameplate, the likelier it is that the nameplate is wrong."""
        return self.spread**2 + tuned.WRONG_NAMEPLATE * excess**2


@dataclass(frozen=True)
class DailyEnergy:
    """Sums over each day's clean rows."""

    day: np.ndarray
    measured: np.ndarray
    expected: np.ndarray
    squared_error: np.ndarray
    rows: np.ndarray

    @classmethod
    def of(cls, day: np.ndarray, power_kw: np.ndarray, expected_kw: np.ndarray) -> Self:
        days, of_row = np.unique(day, return_inverse=True)
        terms = power_kw, expected_kw, (power_kw - expected_kw) ** 2, None
        energy = cls(days, *(np.bincount(of_row, values) for values in terms))
        return energy.select(energy.expected > 0)

    def select(self, days: np.ndarray) -> Self:
        return type(self)(*(values[days] for values in vars(self).values()))

    @property
    def row_scatter(self) -> float:
        """The RMSE of the expected power, over the mean power: a few percent with a sensor, a third with a forecast."""
        return float(np.sqrt(self.squared_error.sum() * self.rows.sum()) / self.measured.sum())


@dataclass(frozen=True, eq=False)
class PerformanceIndex:
    """The index from the last measured day on, relative to what the learners have learned.

    Each array has an entry for each day of the year. Earlier dates get the plant as it was on that last day.
    """

    last_day: int
    mean: np.ndarray  # of the logarithm
    variance: np.ndarray  # of the logarithm, without later drift
    yearly_drift: float  # the variance that each further year adds
    novelty: np.ndarray  # see `season_novelty`

    def factor(self, day: np.ndarray) -> np.ndarray:
        return np.exp(self.mean[_day_of_year(day)])

    def variance_on(self, day: np.ndarray) -> np.ndarray:
        return self.variance[_day_of_year(day)] + self.yearly_drift * (day - self.last_day).clip(0) / YEAR_DAYS

    def is_unseen(self, day: np.ndarray) -> np.ndarray:
        """Whether a day lies more than about five weeks from the history's seasons."""
        return self.novelty[_day_of_year(day)] > 0.5

    def without_mean(self) -> Self:
        """For a baseline, whose power stays as its equation gives it."""
        return replace(self, mean=np.zeros_like(self.mean))

    def scale_quantiles(self, at_knots: np.ndarray, point_kw: np.ndarray, predictors: Predictors) -> np.ndarray:
        """The quantiles of the product of the index and the learners' power, which err independently.

        In an unseen season they are centred on the point curve, which extrapolates better than quantile forests do.
        """
        day, median = predictors.day, at_knots[:, [MEDIAN]]
        centre = median + (self.novelty[_day_of_year(day)] * (point_kw - at_knots @ SHARES))[:, None]
        # A season's bias is a larger share of a dull row's power than of a clear row's.
        exposed_kw = np.sqrt(point_kw * np.maximum(predictors.power_clear_kw, point_kw))
        from_index = exposed_kw[:, None] * np.expm1(np.sqrt(self.variance_on(day))[:, None] * ndtri(KNOTS))
        reach = np.hypot(at_knots - median, from_index)
        return self.factor(day)[:, None] * (centre + np.sign(KNOTS - 0.5) * reach)


@dataclass(frozen=True)
class IndexFit:
    index: PerformanceIndex
    days: np.ndarray
    drift: np.ndarray  # on those days: the factor by which the plant stood above its mean over the history

    def drift_on(self, day: np.ndarray) -> np.ndarray:
        return np.interp(day, self.days, self.drift)


def fit_index(energy: DailyEnergy, prior: Prior, training: TrainingSet) -> IndexFit:
    """Regress the daily index, and split it between the learners and the saved index.

    The learners get the history without its drift, and keep the yearly wave of the seasons that they see. The index
    holds the drift up to the last day, and the way back toward the prior in other seasons.
    """
    overall = energy.measured.sum() / energy.expected.sum()
    excess = np.log(overall) - prior.mean
    when, observed, weight, noise = _periods(energy.day, energy.measured / overall, energy.expected)
    constant = prior.variance(excess)
    wave = (tuned.SEASONAL_SHARE * energy.row_scatter) ** 2
    passing = tuned.DRIFT**2 * np.exp(-np.abs(when[:, None] - when) / tuned.PASSING_DAYS)
    others = constant + wave * _like_season(when, when) + passing + np.diag(noise / weight)

    # The lasting changes are counted back from the last day, on which they are 0.
    years_back = (energy.day[-1] - when) / YEAR_DAYS
    walk = tuned.DRIFT**2 * np.minimum.outer(years_back, years_back)
    steps = sum(step.standard_error**2 * np.outer(when < step.day, when < step.day) for step in training.steps)
    with_year = constant + wave * _like_season(_YEAR, when)
    evidence, posteriors = [], []
    for trend, chance in _TRENDS.items():
        lasting = walk + steps + trend**2 * np.outer(years_back, years_back)
        root = cho_factor(others + lasting)
        solved = cho_solve(root, observed + excess)
        evidence.append(np.log(chance) - (observed + excess) @ solved / 2 - np.log(np.diag(root[0])).sum())
        explained = (with_year * cho_solve(root, with_year.T).T).sum(axis=1)
        yearly = tuned.DRIFT**2 + (trend**2 * years_back @ solved) ** 2  # a trend may stop, or go on
        posteriors.append((constant + wave - explained, lasting @ solved, yearly))
    variance, drift, yearly = (softmax(evidence) @ np.array(part) for part in zip(*posteriors, strict=True))

    novelty = season_novelty(energy.day, _YEAR)
    for step in training.steps:  # a changed plant may have another yearly wave, too
        if len(since := energy.day[energy.day >= step.day]):
            variance += (_CHANGED_WAVE * np.log(step.ratio)) ** 2 * season_novelty(since, _YEAR)
    mean_drift = np.average(drift, weights=weight)
    above_mean = (1 + drift - mean_drift).clip(0.1)
    steady = replace(energy, measured=energy.measured / np.interp(energy.day, when, above_mean))
    to_prior = _shift_toward(prior, steady, wave)
    today = np.log(max(1 - mean_drift, 0.1))
    index = PerformanceIndex(int(energy.day[-1]), today + novelty * to_prior, variance.clip(0), yearly, novelty)
    return IndexFit(index, when, above_mean)


def _shift_toward(prior: Prior, energy: DailyEnergy, wave: float) -> np.ndarray:
    """For each day of the year, how to correct the learners if they have not seen its season.

    They know the sun's position, so they repeat the days whose sun was most alike. Of those days' distance from the
    prior, the share that the variance of the `wave` explains is taken back. The process's own forecast of the wave
    scores the same on average, but is far off on single plants, since it cannot tell what the learners will repeat.
    """
    alike = np.abs(declination(_YEAR)[:, None] - declination(energy.day)).argsort(axis=1, kind="stable")
    measured, expected = (it[alike[:, :_LIKE_DAYS]].sum(axis=1) for it in (energy.measured, energy.expected))
    excess = np.log((measured / expected).clip(0.1)) - prior.mean
    return -excess * wave / (wave + prior.variance(excess))


def _periods(
    day: np.ndarray, measured: np.ndarray, expected: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, float]:
    """Each period's middle, its index less 1, and its weight; and the noise variance of a day of weight 1.

    A day counts by its expected energy, and less if it is an outlier, such as one with unflagged snow.
    """
    observed, weight = measured / expected - 1, expected / expected.mean()
    usual = pd.Series(observed).rolling(_MEDIAN_DAYS, center=True, min_periods=1).median().to_numpy()
    squares = weight * (observed - usual) ** 2
    noise = np.median(squares) / ndtri(0.75) ** 2 + 1e-6
    weight *= np.minimum(1, (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM + squares / noise))
    length = np.ceil((day[-1] - day[0] + 1) / _MOST_PERIODS)
    _, period = np.unique((day - day[-1] - 1) // length, return_inverse=True)
    total = np.bincount(period, weight)
    return np.bincount(period, weight * day) / total, np.bincount(period, weight * observed) / total, total, noise


def _like_season(day: np.ndarray, other: np.ndarray) -> np.ndarray:
    """The correlation of the yearly wave between any two days: Matérn's 3/2 kernel, on the circle of the year."""
    chord = np.abs(np.sin(np.pi * (day[:, None] - other) / YEAR_DAYS)) * YEAR_DAYS / np.pi
    distance = np.sqrt(3) * chord / tuned.SEASON_DAYS
    return (1 + distance) * np.exp(-distance)


def _day_of_year(day: np.ndarray) -> np.ndarray:
    return (day % YEAR_DAYS).astype(int)


def unseen_months(dates: np.ndarray) -> list[int]:
    """The months, from 1, of which the history has hardly a day."""
    days = np.bincount(dates.astype("datetime64[M]").astype(int) % 12, minlength=12)
    return (1 + np.flatnonzero(days < _FEWEST_DAYS_OF_A_MONTH)).tolist()


def spell_months(months: list[int]) -> str:
    """Such as "July or November to March"."""
    if len(months) == 12:
        return "any month"
    runs = []
    for first in (month for month in months if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append(" to ".join(calendar.month_name[month] for month in dict.fromkeys((first, last))))
    return " or ".join(runs)
