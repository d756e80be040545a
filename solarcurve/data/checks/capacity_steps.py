"""Lasting steps in a plant's output, by a stepwise search for level shifts (Tsay 1988; Chen and Liu 1993).

The logarithm of each day's performance index, its measured over its expected energy, is modelled as

    trend + annual harmonics + effect of the day's sky + steps + wander + noise

The wander is a first-order autoregression. It stands for dirt, haze and a forecast's changing bias, which last for
weeks and then pass. The noise follows Student's t, with a scale that depends on the day's sky. Generalised least
squares gives the t statistic of a further step on every day at once (de Jong and Penzer 1998).
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy.linalg import solve_banded
from scipy.linalg.lapack import dpttrf, dpttrs
from scipy.ndimage import grey_closing, maximum_filter1d, median_filter, uniform_filter1d

from solarcurve.data.checks.expected_power import daily_ratio, fit_shape
from solarcurve.data.checks.observations import Finding, Observations, median, quantile
from solarcurve.physics.sun import days_at

_YEAR = 365.25

# The model. Sizes are standard deviations of the log index.
_HARMONICS = 4
_SEASON = 0.05  # the prior of the first harmonic; the k-th gets a k-th of it
_TREND = 0.03  # the prior of a year's change
_WANDER_DAYS = 10.0  # its time constant
_UNSEEN_WANDER = 0.03  # what a short record must allow for, however calm it looks
_PRECISION = 0.003  # no day, wander or step is known better than this
_DEGREES_OF_FREEDOM = 4

# The search.
_CRITICAL_T = 4.5
_CRITICAL_T_IF_NEW = 6.0  # for a step so recent that a spell of weather may yet explain it
_CANDIDATE_T = 3.0
_MOST_STEPS = 12
_SHORTEST_RECORD = 20  # days with a measurement
_FEWEST_DAYS = 3  # with a measurement, between two steps

# What counts as lasting.
_PASSING_DAYS = 28  # a level that is left again sooner was a spell
_RECENT_DAYS = 10  # any level must have held this long
_NEARLY_OFF = 1 / 3  # of the level before or after: snow or an outage, unless it holds for a season
_OFF_DAYS = 90
_CONTEXT_DAYS = 180  # a rise must pass the best level of so many days before it

_OVERCAST = 0.6  # of the energy of the bright days nearby


@dataclass(frozen=True)
class Step:
    """A lasting change in the performance index."""

    day: int  # the number of the first measured day at the new level
    ratio: float  # of the new level to the old
    standard_error: float  # of the logarithm of `ratio`


class DailyEnergy(NamedTuple):
    """The arguments of `find_steps`, with a value for each day."""

    days: np.ndarray
    measured: np.ndarray
    expected: np.ndarray
    mismatch: np.ndarray

    @classmethod
    def of(cls, seen: Observations, expected_kw: np.ndarray, usable: np.ndarray) -> Self:
        """Sums over the `usable` rows [kWh]. A day with too little light to tell is NaN.

        Without weather, `expected_kw` is for a clear sky, and overcast days are NaN too.
        """
        power, days = seen["power_kw"], seen.days
        rows = usable & seen.high_sun & np.isfinite(power + expected_kw)
        ratio = daily_ratio(seen, power, expected_kw, rows)
        if not seen.driver:
            bright = grey_closing(np.nan_to_num(ratio), 21)  # an upper envelope that keeps edges
            ratio[ratio < _OVERCAST * bright] = np.nan
        expected = np.where(np.isfinite(ratio), days.sum(expected_kw, rows), np.nan)
        mismatch = days.sum(np.abs(power / days.spread(ratio) - expected_kw), rows) / expected
        numbers = days_at(seen.sky.sun.seconds[days.first // seen.sharing], seen.system.site.longitude)
        return cls(numbers, ratio * expected * seen.step_hours, expected * seen.step_hours, mismatch)

    def select(self, days: np.ndarray) -> Self:
        return type(self)(*(values[days] for values in self))

    def known(self) -> Self:
        """The days that have an index."""
        is_finite = np.isfinite(self.measured + self.expected + self.mismatch)
        return self.select(is_finite & (self.measured > 0) & (self.expected > 0))


def find_steps(
    days: np.ndarray, measured: np.ndarray, expected: np.ndarray, mismatch: np.ndarray | None = None
) -> list[Step]:
    """The lasting steps in measured over expected energy, in order of time.

    Parameters
    ----------
    days : array of int
        Increasing day numbers, from any origin. Days may be absent.
    measured, expected : array
        Each day's energy over the same rows. A day counts only if both are positive. The expectation may be off by a
        constant factor, or with the seasons, but it must not follow the steps.
    mismatch : array, optional
        How much the day's measured and expected profiles differ: the sum of their absolute differences, once each is
        scaled to a sum of 1. A step does not change it, and it tells on which days the weather was known well.
    """
    daily = DailyEnergy(days, measured, expected, np.zeros(len(days)) if mismatch is None else mismatch)
    daily = daily.known()
    while len(daily.days) >= _SHORTEST_RECORD:
        fit = _eliminate(_select(_Model(daily)))
        in_spell = _in_spell(fit)
        if not in_spell.any():
            return fit.steps()
        daily = daily.select(~in_spell)
    return []


class _Model:
    """The log index of a record, and the terms of its model that do not depend on the steps."""

    def __init__(self, daily: DailyEnergy) -> None:
        self.days = daily.days
        self.index = np.log(daily.measured / daily.expected)
        self.index -= median(self.index)
        clear_day = maximum_filter1d(daily.expected, 31)
        clearness = np.log(daily.expected / clear_day)
        season_light = clear_day / median(clear_day)

        years = (self.days - self.days.mean()) / _YEAR
        orders = np.arange(1, _HARMONICS + 1)
        angles = 2 * np.pi * years[:, None] * orders
        ones = np.ones(len(years))
        self.sky_terms = np.column_stack([ones, clearness, clearness**2, daily.mismatch, daily.mismatch**2])
        self.terms = np.column_stack([self.sky_terms, years, np.sin(angles), np.cos(angles)])
        self.priors = np.r_[np.ones(self.sky_terms.shape[1]), _TREND, _SEASON / orders, _SEASON / orders]
        self.noise_terms = np.column_stack([ones, clearness, np.log(season_light), np.log(daily.mismatch + 0.01)])

        # A running median keeps edges, so these weights take neither side of a step for outliers.
        self.first_weights = self.weigh(self.index - _running_median(self.index))
        # Snow, shade and haze come with the dark season, so the index wanders more then.
        self.wander_shape = 1 / season_light
        # Until the seasons repeat, a record cannot show how far it wanders. Rough weather data wander further.
        noise = median(uniform_filter1d(self.first_weights, 45)) ** -0.5
        years_seen = min(np.ptp(years), len(np.unique(self.days // 30)) / 12)  # long gaps do not count
        unseen = np.hypot(_UNSEEN_WANDER, noise) / (1 + years_seen**2)
        self.least_wander = float(np.hypot(_PRECISION, unseen))

    def weigh(self, residuals: np.ndarray) -> np.ndarray:
        """Each day's precision under Student's t, whose log scale is a regression on the day's sky (Harvey 1976)."""
        size = np.abs(residuals)
        logs = np.log(size + 0.2 * median(size) + 1e-4)  # a residual near zero must not dominate
        shape = np.exp(self.noise_terms @ np.linalg.lstsq(self.noise_terms, logs)[0])
        scale = np.maximum(1.35 * median(size / shape) * shape, _PRECISION)  # the median of |t| is 1 / 1.35
        return (_DEGREES_OF_FREEDOM + 1) / (_DEGREES_OF_FREEDOM * scale**2 + residuals**2)

    def fit(self, cuts: list[int]) -> "_Fit":
        """Fit with steps at the positions `cuts`, by iteratively reweighted least squares."""
        fit = self.fit_wander(cuts, self.first_weights)
        fit = _Fit(self, cuts, self.weigh(fit.left_out_residuals()), fit.wander)
        return self.fit_wander(cuts, self.weigh(fit.left_out_residuals()))

    def fit_wander(self, cuts: list[int], weights: np.ndarray) -> "_Fit":
        """The fit with the largest wander that is within a standard error of the most likely one."""
        fit = _Fit(self, cuts, weights, self.least_wander)
        least_deviance = fit.deviance
        while (wider := _Fit(self, cuts, weights, 1.4 * fit.wander)).deviance < least_deviance + 1:
            fit, least_deviance = wider, min(least_deviance, wider.deviance)
        return fit


class _Fit:
    """Generalised least squares with given steps, weights and wander.

    With the weights W and the wander's precision Q, the errors have the precision P = W - W (Q + W)⁻¹ W. Q is
    tridiagonal, so every product with P takes a time in proportion to the days.
    """

    def __init__(self, model: _Model, cuts: list[int], weights: np.ndarray, wander: float) -> None:
        self.model, self.cuts, self.weights, self.wander = model, cuts, weights, wander
        memory = np.exp(-np.diff(model.days) / _WANDER_DAYS)
        gain = 1 / (1 - memory**2)
        spread = wander * model.wander_shape
        diagonal = (np.r_[1, gain] + np.r_[gain - 1, 0]) / spread**2
        self._pivots, self._lower, _ = dpttrf(diagonal + weights, -memory * gain / (spread[1:] * spread[:-1]))

        steps = np.arange(len(weights)) >= np.array(cuts, dtype=int)[:, None]
        columns = np.vstack([model.terms.T, steps, model.index]).T
        smoothed = dpttrs(self._pivots, self._lower, weights[:, None] * columns)[0]
        weighted = weights[:, None] * (columns - smoothed)
        products = columns.T @ weighted
        information = products[:-1, :-1] + np.diag(np.r_[model.priors**-2, np.zeros(len(cuts))])
        self._covariance = np.linalg.inv(information)
        self._coefficients = self._covariance @ products[:-1, -1]
        self._weighted_design = weighted[:, :-1]
        self._weighted_residuals = weighted[:, -1] - self._weighted_design @ self._coefficients

        # Minus twice the log of the marginal likelihood, without the terms that the wander does not change.
        log_determinant = np.log(self._pivots * wander**2).sum() + np.linalg.slogdet(information)[1]
        self.deviance = model.index @ self._weighted_residuals + log_determinant
        self.sizes = self._coefficients[len(model.priors) :]
        self.errors = np.hypot(np.sqrt(np.diag(self._covariance)[len(model.priors) :]), _PRECISION)

    @property
    def bounds(self) -> list[int]:
        """The positions between which the level is constant."""
        return [0, *self.cuts, len(self.weights)]

    def steps(self) -> list[Step]:
        found = zip(self.model.days[self.cuts], np.exp(self.sizes), self.errors, strict=True)
        return [Step(int(day), float(ratio), float(error)) for day, ratio, error in found]

    def without(self, cut: int) -> "_Fit":
        return _Fit(self.model, [other for other in self.cuts if other != cut], self.weights, self.wander)

    def index_under_clear_sky(self) -> np.ndarray:
        """The log index without the effect of each day's sky."""
        sky = self.model.sky_terms
        return np.asarray(self.model.index - sky @ self._coefficients[: sky.shape[1]])

    def left_out_residuals(self) -> np.ndarray:
        """Each day's index less what the other days predict for it."""
        precision = self.weights * (1 - self.weights * self._wander_variance())
        return np.asarray(self._weighted_residuals / self._net_of_design(precision, self._weighted_design))

    def best_cut(self) -> tuple[int, float]:
        """The position at which a further step has the largest t statistic, and that statistic."""
        weights, variance = self.weights, self._wander_variance()
        with_later_days = _recur_backwards(-self._lower, variance * weights)
        precision = _sum_from(weights * (1 - 2 * with_later_days + variance * weights))
        precision = self._net_of_design(precision, _sum_from(self._weighted_design))
        t = np.abs(_sum_from(self._weighted_residuals)) / np.sqrt(precision)
        for bound in self.bounds:
            t[max(bound - _FEWEST_DAYS + 1, 0) : bound + _FEWEST_DAYS] = 0
        return int(t.argmax()), float(t.max())

    def _wander_variance(self) -> np.ndarray:
        """The diagonal of (Q + W)⁻¹."""
        return _recur_backwards(self._lower**2, 1 / self._pivots)

    def _net_of_design(self, precision: np.ndarray, overlap: np.ndarray) -> np.ndarray:
        """What is left of the `precision` of further columns, since those of the design are estimated too."""
        return np.asarray(np.maximum(precision - np.einsum("ij,ij->i", overlap @ self._covariance, overlap), 1e-3))


def _recur_backwards(factors: np.ndarray, terms: np.ndarray) -> np.ndarray:
    """The solution of x[i] = terms[i] + factors[i] * x[i + 1]."""
    return np.asarray(solve_banded((0, 1), [np.r_[0, -factors], np.ones(len(terms))], terms, check_finite=False))


def _sum_from(values: np.ndarray) -> np.ndarray:
    """The sum from each position to the last."""
    return np.cumsum(values[::-1], axis=0)[::-1]


def _running_median(values: np.ndarray) -> np.ndarray:
    return np.asarray(median_filter(values, 11, mode="mirror"))


def _select(model: _Model) -> _Fit:
    """Forward selection. It is lenient, since a step that is not yet in the model inflates the wander."""
    fit = model.fit_wander([], model.first_weights)
    while len(fit.cuts) < _MOST_STEPS:
        cut, t = fit.best_cut()
        if t < _CANDIDATE_T - 1:  # fitting the step seldom adds more
            break
        wider = model.fit(sorted([*fit.cuts, cut]))
        at = wider.cuts.index(cut)
        if abs(wider.sizes[at]) < _CANDIDATE_T * wider.errors[at]:
            break
        fit = _date_again(wider, wider.cuts[max(at - 1, 0) : at + 2])
    return fit


def _date_again(fit: _Fit, cuts: list[int]) -> _Fit:
    """Move each of `cuts` to its best position, given all the others."""
    for cut in cuts:
        others = fit.without(cut)
        if (best := others.best_cut()[0]) != cut:
            fit = fit.model.fit(sorted([*others.cuts, best]))
    return fit


def _eliminate(fit: _Fit) -> _Fit:
    """Backward elimination of the steps that may be chance, and of recoveries."""
    while fit.cuts:
        is_new = fit.model.days[-1] - fit.model.days[fit.cuts] < _PASSING_DAYS
        is_new[1:] &= ~_turns_back(fit.sizes)  # without its end, a spell would pass for a step
        margins = np.abs(fit.sizes) / fit.errors / np.where(is_new, _CRITICAL_T_IF_NEW, _CRITICAL_T)
        if margins.min() < 1:
            dropped = int(margins.argmin())
        elif recoveries := [number for number in np.argsort(margins) if _is_recovery(fit, number)]:
            dropped = recoveries[0]
        else:
            break
        fit = fit.model.fit(fit.cuts[:dropped] + fit.cuts[dropped + 1 :])
    return fit


def _is_recovery(fit: _Fit, number: int) -> bool:
    """Whether a step only wins back what was lost gradually, as when rain washes the modules."""
    if fit.sizes[number] < 0:
        return False
    first, cut, last = fit.bounds[number : number + 3]
    level = _running_median(fit.index_under_clear_sky())
    high_before = quantile(level[max(first, cut - _CONTEXT_DAYS) : cut], 0.9)
    after = median(level[cut : min(last, cut + _CONTEXT_DAYS // 2)])
    return bool(after - high_before < fit.sizes[number] / 3)


def _turns_back(sizes: np.ndarray) -> np.ndarray:
    """Whether each step after the first undoes most of the one before it."""
    into, out_of = sizes[:-1], sizes[1:]
    return np.asarray(np.abs(into + out_of) < np.maximum(np.abs(into), np.abs(out_of)) / 2)


def _in_spell(fit: _Fit) -> np.ndarray:
    """The days at a level that did not last, such as those of an outage, or that has not yet lasted."""
    days, bounds = fit.model.days, np.array(fit.bounds)
    if not fit.cuts:
        return np.zeros(len(days), dtype=bool)
    lengths = days[bounds[1:] - 1] - days[bounds[:-1]] + 1
    # The record may have begun within a spell.
    needed = np.r_[_PASSING_DAYS, np.where(_turns_back(fit.sizes), _PASSING_DAYS, _RECENT_DAYS), _RECENT_DAYS]
    levels = np.r_[0, fit.sizes.cumsum()]
    neighbours = np.maximum(np.r_[levels[1:], -np.inf], np.r_[-np.inf, levels[:-1]])
    needed[levels - neighbours < np.log(_NEARLY_OFF)] = _OFF_DAYS
    return np.repeat(lengths < needed, np.diff(bounds))


def capacity_steps(seen: Observations, usable: np.ndarray) -> list[Finding]:
    """Steps in the daily energy for the same weather, or against a clear sky if there is no weather."""
    if "power_kw" not in seen or not seen.peak_kw > 0:
        return []
    daily = daily_energy(seen, usable, level=np.ones(len(seen.days.first)))
    if len(daily.known().days) < _SHORTEST_RECORD:
        return []
    if np.ptp(daily.days) > 2 * _YEAR:
        steps = find_steps(*daily)
    else:
        # Until the seasons repeat, the expected power takes part of a step for the season, and so hides it.
        # It is fitted again with the candidates evened out, and once more with the steps that remain.
        steps = _select(_Model(daily.known())).steps()
        for _ in range(2):
            if steps:
                steps = find_steps(*daily_energy(seen, usable, level_on(daily.days, steps)))
    return [_finding(seen, int(np.searchsorted(daily.days, step.day)), step) for step in steps]


def daily_energy(seen: Observations, usable: np.ndarray, level: np.ndarray) -> DailyEnergy:
    """Measured energy beside what the plant would give at a `level` of 1, given its level on each day."""
    evened = seen["power_kw"] / seen.days.spread(level)
    return DailyEnergy.of(seen, fit_shape(seen, evened, usable), usable)


def level_on(days: np.ndarray, steps: list[Step]) -> np.ndarray:
    """The plant's level on each of `days`, as a share of that before the first step."""
    levels = np.cumprod([1.0, *(step.ratio for step in steps)])
    return levels[np.searchsorted([step.day for step in steps], days, side="right")]


def _finding(seen: Observations, day: int, step: Step) -> Finding:
    date = seen.date(day)
    measure = "Daily energy for the same weather" if seen.driver else "Daily energy on clear days"
    low, high = step.ratio * np.exp(np.array([-2, 2]) * step.standard_error)
    evidence = (
        f"{measure} {'rises' if step.ratio > 1 else 'falls'} to {step.ratio:.0%} of its earlier level on {date} "
        f"(likely {low:.0%} to {high:.0%}). The plant changed, or its meter or sensor did."
    )
    mend = "Training rescales the earlier days. If the change was not planned, inspect the plant."
    at = seen.starts[seen.days.first[day]].isoformat()
    values = {"at": at, "date": date, "ratio": step.ratio, "standard_error": step.standard_error}
    return Finding("capacity_step", evidence, mend, values)
