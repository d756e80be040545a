"""Conformalised quantile regression (Romano et al. 2019), for each knot and each sky condition."""

import numpy as np

from solarcurve import tuned
from solarcurve.features.predictors import Predictors
from solarcurve.models.quantiles.knots import KNOTS, MEDIAN, bounded
from solarcurve.models.scoring.metrics import sky_class
from solarcurve.physics.sun import DAYTIME_ZENITH

CONDITIONS = (*tuned.SKY_CLASSES, "low sun")

_LEAST_UNIT = 0.02  # of clear-sky power, so that a band without width can still be widened
_BAND = np.searchsorted(KNOTS, [0.1, 0.9])


def sky_conditions(predictors: Predictors) -> np.ndarray:
    """Each row's position in CONDITIONS, by the chain's k_PV."""
    by_cloud = sky_class(predictors.physics_kw / predictors.power_clear_kw)
    return np.where(predictors.solar_zenith < DAYTIME_ZENITH, by_cloud, len(CONDITIONS) - 1)


def fit_shifts(
    at_knots: np.ndarray, predictors: Predictors, power_kw: np.ndarray, spans_seasons: bool = False
) -> np.ndarray:
    """How far to move each knot (columns) outward in each condition (rows).

    Unless the history `spans_seasons`, none moves inward: width that a calm season did not need may be needed next.
    """
    outward = np.sign(KNOTS - 0.5)
    scores = (power_kw[:, None] - at_knots) / _unit(at_knots, predictors)
    shifts = _exact_shifts(scores, sky_conditions(predictors), predictors.day)
    # A past bias need not last, so it counts in full only in the far tail.
    passing = (outward * shifts[:, [MEDIAN]]).clip(0) * (1 - np.abs(2 * KNOTS - 1))
    widening = (outward * shifts - passing).clip(0)
    if spans_seasons:
        # The folds had yet to see some seasons, and the final fit has seen all. So small shifts count by half.
        widening += (outward * shifts).clip(max=0)
        widening -= widening.clip(max=tuned.SMALL_SHIFT) / 2
    return outward * widening


def apply_shifts(shifts: np.ndarray, at_knots: np.ndarray, predictors: Predictors, ceiling_kw: float) -> np.ndarray:
    return bounded(at_knots + shifts[sky_conditions(predictors)] * _unit(at_knots, predictors), ceiling_kw)


def _unit(at_knots: np.ndarray, predictors: Predictors) -> np.ndarray:
    return np.diff(at_knots[:, _BAND]) + _LEAST_UNIT * predictors.power_clear_kw[:, None]


def _exact_shifts(scores: np.ndarray, condition: np.ndarray, day: np.ndarray) -> np.ndarray:
    """The shifts with which each knot covers just its share of these rows."""
    pooled = _own_quantiles(scores)
    shifts = np.tile(pooled, (len(CONDITIONS), 1))
    for number in np.unique(condition):
        days = len(np.unique(day[condition == number]))
        shifts[number] += (_own_quantiles(scores[condition == number]) - pooled) * days / (days + tuned.POOLED_DAYS)
    return shifts


def _own_quantiles(scores: np.ndarray) -> np.ndarray:
    return np.array([np.quantile(column, knot, method="weibull") for column, knot in zip(scores.T, KNOTS, strict=True)])
