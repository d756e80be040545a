"""Learners of k_PV that minimise the pinball loss."""

import numpy as np
from scipy.optimize import minimize

from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.quantiles.knots import KNOTS
from solarcurve.models.storage import State
from solarcurve.models.trainers.boosting import REPRODUCIBLE, import_lightgbm
from solarcurve.models.trainers.mlp import Mlp, apply_networks, train_networks
from solarcurve.models.trees import from_lightgbm, sum_leaves

_BOOSTING = {"learning_rate": 0.08, "num_leaves": 12, "min_child_samples": 50, "feature_fraction": 0.4, "max_bin": 63}
_ROUNDS = 80
_RIDGE = 0.003
_MOST_ROWS = 8000
_ROUNDING = 0.03  # the loss's corner is rounded over this share of the typical error, so that it has a slope
_STEPS = 60


def learn_linear(examples: Examples) -> State:
    return fit_lines(examples, examples.inputs.x, _RIDGE)


def apply_linear(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return apply_lines(learned, inputs.x)


def learn_boosting(examples: Examples) -> State:
    """One LightGBM model per knot, of k_PV less the chain's."""
    lightgbm = import_lightgbm()
    parameters = {**REPRODUCIBLE, **_BOOSTING, "objective": "quantile", "seed": examples.seed}
    target = examples.k_pv - examples.inputs.k_chain
    rows = lightgbm.Dataset(examples.inputs.x, target, weight=examples.weight)
    boosters = (lightgbm.train(parameters | {"alpha": knot}, rows, _ROUNDS) for knot in KNOTS)
    return {"boosters": [from_lightgbm(booster.model_to_string()) for booster in boosters]}


def apply_boosting(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.k_chain + sum_leaves(trees, inputs.x) for trees in learned["boosters"]])


def learn_mlp(examples: Examples) -> State:
    """Networks with one output per knot."""
    settings = Mlp(
        width=64, networks=8, learning_rate=0.01, weight_decay=0.3, max_steps=300, random_state=examples.seed
    )
    return train_networks(settings, examples.weighted_rows(examples.inputs.x, examples.k_pv), KNOTS)


def apply_mlp(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return apply_networks(learned, inputs.x)


def fit_lines(examples: Examples, x: np.ndarray, ridge: float) -> State:
    """A line per knot. The loss is taken after cutting the line off at the bounds (Powell 1986).

    Rows that sit at a bound therefore do not bend the line for the others.
    """
    rows = np.linspace(0, len(x) - 1, min(len(x), _MOST_ROWS)).astype(int)
    examples, x = examples.select(rows), x[rows].astype(float)
    k_pv, weight = examples.k_pv, examples.weight / len(x)
    mean, spread = examples.weighted_rows(x, k_pv).moments(x)
    design = np.column_stack([np.ones(len(x)), (x - mean) / spread])
    penalty = np.diag(np.r_[0, np.full(x.shape[1], ridge)])
    # In these coordinates the predictors are uncorrelated, and the search takes few steps.
    whiten = np.linalg.inv(np.linalg.cholesky(design.T * weight @ design + penalty)).T
    design, penalty = design @ whiten, whiten.T @ penalty @ whiten

    least_squares = design.T @ (weight * k_pv)
    error = k_pv - design @ least_squares
    unit = max(float(weight @ np.abs(error)), 1e-6)
    offsets = np.quantile(error, KNOTS, weights=weight, method="inverted_cdf")
    start = least_squares[:, None] + np.outer(design.T @ weight, offsets)
    target, top = k_pv[:, None] / unit, examples.inputs.k_limit[:, None] / unit

    def loss_and_slope(flat: np.ndarray) -> tuple[float, np.ndarray]:
        lines = flat.reshape(start.shape)
        free = design @ lines
        cut = free.clip(0, top)
        excess = target - cut
        size = np.sqrt(excess**2 + _ROUNDING**2)
        loss = weight @ (size / 2 + (KNOTS - 0.5) * excess).sum(axis=1)
        pull = (excess / size / 2 + KNOTS - 0.5) * (cut == free) * weight[:, None]
        shrink = unit * penalty @ lines
        return loss + (lines * shrink).sum() / 2, (shrink - design.T @ pull).ravel()

    found = minimize(loss_and_slope, start.ravel() / unit, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    lines = unit * whiten @ found.x.reshape(start.shape)
    return {"mean": mean, "slopes": lines[1:] / spread[:, None], "intercepts": lines[0]}


def apply_lines(learned: State, x: np.ndarray) -> np.ndarray:
    return (x - learned["mean"]) @ learned["slopes"] + learned["intercepts"]
