"""The weights of the candidates, and of the quantile methods, from their out-of-fold predictions."""

from collections.abc import Mapping

import numpy as np
import pandas as pd
from scipy.optimize import minimize, nnls

from solarcurve import tuned
from solarcurve.models.fitting.candidates import BASELINES, PHYSICS, SHARED, loss
from solarcurve.models.quantiles.knots import KNOTS, SHARES, knot_loss
from solarcurve.models.scoring.metrics import pinball_loss
from solarcurve.models.trainers.trainer import Objective

_NEGLIGIBLE_CANDIDATE, _NEGLIGIBLE_METHOD = 0.005, 0.03
_MOST_ROWS = 4000


def blend_weights(predicted: pd.DataFrame, power_kw: np.ndarray, days: int, objective: Objective) -> dict[str, float]:
    """Non-negative weights that sum to 1, and minimise the relative error plus the distance from a prior.

    The prior is shared among the trainers and the chain, and leans on the chain when there are few `days`. With a
    fleet's shared model it leans on that, and for longer.
    """
    errors = predicted.to_numpy() - power_kw[:, None]
    errors = errors[np.isfinite(errors).all(axis=1)]
    errors /= max(min(loss(column, "rmse") for column in errors.T), 1e-9 * power_kw.max())
    names = predicted.columns
    usual = np.array([tuned.BLEND_PRIOR.get(name, float(name not in (*BASELINES, SHARED))) for name in names])
    doubt = np.exp(-days / tuned.SHORT_HISTORY_DAYS)
    prior = (1 - doubt) * usual / usual.sum() + doubt * (names == PHYSICS)
    if SHARED in names:
        prior += ((names == SHARED) - prior) * tuned.SHARED_DAYS / (tuned.SHARED_DAYS + days)
    pull = np.sqrt(tuned.BLEND_SHRINKAGE / (1 - doubt))

    row_weight = np.ones(len(errors))
    for _ in range(1 if objective == "rmse" else 6):  # reweighting by 1/|error| turns squared loss into absolute
        system = np.vstack([errors * np.sqrt(row_weight / len(errors))[:, None], pull * np.eye(len(names))])
        target = np.r_[np.zeros(len(errors)), pull * prior]
        weights = nnls(np.vstack([system, np.full(len(names), 1e3)]), np.r_[target, 1e3])[0]  # last row: sum to 1
        size = np.abs(errors @ weights) + 1e-9
        row_weight = 1 / (size.mean() * np.maximum(size, 0.1 * size.mean()))
    weights = np.where(weights < _NEGLIGIBLE_CANDIDATE, 0, weights)
    return {name: float(weight) for name, weight in zip(names, weights / weights.sum(), strict=True) if weight}


def pinball_weights(at_knots: Mapping[str, np.ndarray], power_kw: np.ndarray) -> dict[str, float]:
    """Non-negative weights that sum to 1, and minimise the relative pinball loss plus the distance from equal ones."""
    rows = np.linspace(0, len(power_kw) - 1, min(len(power_kw), _MOST_ROWS)).astype(int)
    stacked, power_kw = np.stack([quantiles[rows] for quantiles in at_knots.values()]).astype(float), power_kw[rows]
    unit = len(rows) * max(min(knot_loss(quantiles, power_kw) for quantiles in stacked), 1e-9)
    equal = np.full(len(stacked), 1 / len(stacked))

    def loss_and_slope(weights: np.ndarray) -> tuple[float, np.ndarray]:
        excess, away = power_kw[:, None] - np.tensordot(weights, stacked, 1), weights - equal
        misfit = (pinball_loss(excess, KNOTS) @ SHARES).sum() / unit
        slope = -np.tensordot(stacked, SHARES * (KNOTS - (excess < 0))) / unit
        return misfit + tuned.QUANTILE_SHRINKAGE * away @ away, slope + 2 * tuned.QUANTILE_SHRINKAGE * away

    sum_to_one = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    weights = minimize(loss_and_slope, equal, jac=True, bounds=[(0, 1)] * len(equal), constraints=sum_to_one).x
    weights = np.where(weights < _NEGLIGIBLE_METHOD, 0, weights)
    return {name: float(weight) for name, weight in zip(at_knots, weights / weights.sum(), strict=True) if weight}
