"""Quantile regression forests (Meinshausen 2006) of extremely randomised trees.

A leaf keeps a few evenly spaced quantiles of its rows in place of the rows. Each tree takes them at other levels, so
that together they reach the tails, and neither the saved model nor a prediction grows with the history.
"""

import numpy as np

from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.quantiles.knots import KNOTS
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import import_library
from solarcurve.models.trees import find_leaves, from_scikit_learn

_TREES, _TRIAL_TREES = 64, 20
_FEWEST_IN_LEAF = 4
_MOST_LEAVES = 1000
_KEPT_IN_LEAF = 4
_SHARE_TRIED, _FEWEST_TRIED = 0.33, 4  # of the predictors, at each split


def learn_forest(examples: Examples) -> State:
    return _grow(examples, examples.k_pv, examples.seed)


def apply_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    blocks = []
    for leaves in find_leaves(learned["trees"], _with_point(inputs)):
        pooled = np.sort(learned["kept"].take(leaves, axis=0).reshape(len(leaves), -1))
        blocks.append(pooled[:, (KNOTS * pooled.shape[1]).astype(int)])
    return np.vstack(blocks)


def learn_error_forest(examples: Examples) -> State:
    """The leaves hold the point curve's errors. The splits follow k_PV, which tells skies apart far better."""
    return _grow(examples, examples.k_pv - examples.inputs.k_point, examples.seed + 1)


def apply_error_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return inputs.k_point[:, None] + apply_forest(learned, inputs)


def _with_point(inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.x, inputs.k_point.astype(np.float32)])


def _grow(examples: Examples, values: np.ndarray, seed: int) -> State:
    x, weight = _with_point(examples.inputs), examples.weight
    ensemble = import_library("sklearn.ensemble")
    forest = ensemble.ExtraTreesRegressor(
        n_estimators=_TRIAL_TREES if examples.is_trial else _TREES,
        min_samples_leaf=max(_FEWEST_IN_LEAF, len(x) // _MOST_LEAVES),
        max_features=min(x.shape[1], max(_FEWEST_TRIED, int(_SHARE_TRIED * x.shape[1]))),
        max_depth=18,
        random_state=seed,
    ).fit(x, examples.k_pv, weight)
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
