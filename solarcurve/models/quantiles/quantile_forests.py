"""Quantile regression forests (Meinshausen 2006) of extremely randomised trees.

A leaf keeps a few evenly spaced quantiles of its rows in place of the rows. Each tree takes them at other levels, so
that together they reach the tails, and neither the saved model nor a prediction grows with the history.
"""

from collections.abc import Sequence

import numpy as np

from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.quantiles.knots import KNOTS
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import import_library
from solarcurve.models.trees import find_leaves, from_scikit_learn

_TREES, _TRIAL_TREES = 64, 20
_MOST_LEAVES = 1000
_KEPT_IN_LEAF = 4
_FEWEST_TRIED = 4  # of the predictors, at each split
# Chosen on splits inside the training periods of the public plants:
_ERROR_WEIGHT = 2.0  # of the point curve's absolute error beside k_PV, in the choice of splits
_BASELINE = (0.3, 0.3)  # the shares of the chain's and the point curve's k_PV that the error forest takes out


def learn_forest(examples: Examples) -> State:
    return _grow(examples, _with_point(examples.inputs), examples.k_pv, examples.seed, share_tried=0.6, fewest_rows=5)


def apply_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    blocks = []
    for leaves in find_leaves(learned["trees"], _with_point(inputs)):
        pooled = np.sort(learned["kept"].take(leaves, axis=0).reshape(len(leaves), -1))
        blocks.append(pooled[:, (KNOTS * pooled.shape[1]).astype(int)])
    return np.vstack(blocks)


def learn_error_forest(examples: Examples) -> State:
    """The leaves hold what a baseline leaves of k_PV, so that the quantiles keep a slope within each leaf.

    The point curve is no predictor here. Otherwise this forest would err as the other does.
    """
    inputs = examples.inputs
    errors = examples.k_pv - _baseline(inputs, _BASELINE)
    return _grow(examples, inputs.x, errors, examples.seed + 1, share_tried=0.33, fewest_rows=4) | {"shares": _BASELINE}


def apply_error_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    shares = learned.get("shares", (0, 1))  # older curves took out the whole point curve
    return _baseline(inputs, shares)[:, None] + apply_forest(learned, inputs)


def _baseline(inputs: LearnerInputs, shares: Sequence[float]) -> np.ndarray:
    return shares[0] * inputs.k_chain + shares[1] * inputs.k_point


def _with_point(inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.x, inputs.k_point.astype(np.float32)])


def _grow(
    examples: Examples, x: np.ndarray, values: np.ndarray, seed: int, share_tried: float, fewest_rows: int
) -> State:
    """The splits part rows by their k_PV and by how far the point curve missed it. The leaves keep `values`."""
    k_pv, weight = examples.k_pv, examples.weight
    ensemble = import_library("sklearn.ensemble")
    forest = ensemble.ExtraTreesRegressor(
        n_estimators=_TRIAL_TREES if examples.is_trial else _TREES,
        min_samples_leaf=max(fewest_rows, len(x) // _MOST_LEAVES),
        max_features=min(x.shape[1], max(_FEWEST_TRIED, int(share_tried * x.shape[1]))),
        max_depth=18,
        random_state=seed,
    ).fit(x, np.column_stack([k_pv, _ERROR_WEIGHT * np.abs(k_pv - examples.inputs.k_point)]), weight)
    rising = np.argsort(values, kind="stable")
    x, values, weight = x[rising], values[rising], weight[rising]
    kept = []
    for number, estimator in enumerate(forest.estimators_):
        leaf = estimator.tree_.apply(x)
        by_leaf = np.argsort(leaf.astype(np.uint16), kind="stable")  # 16 bits sort in linear time
        totals = np.bincount(leaf, weight, estimator.tree_.node_count)[estimator.tree_.children_left < 0]
        levels = (np.arange(_KEPT_IN_LEAF) + (number + 0.5) / len(forest)) / _KEPT_IN_LEAF
        wanted = totals.cumsum()[:, None] - totals[:, None] * (1 - levels)
        kept.append(values[by_leaf[np.searchsorted(weight[by_leaf].cumsum(), wanted)]])
    trees = from_scikit_learn(forest.estimators_)
    del trees["value"]
    return {"trees": trees, "kept": np.vstack(kept).astype(np.float32)}
