"""Random forests, grown by scikit-learn."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, Literal

import numpy as np

from solarcurve.errors import InputError, suggest
from solarcurve.models import trees as flat
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import Objective, Span, Trainer, WeightedRows, import_library
from solarcurve.models.trees import from_scikit_learn, sum_leaves

_FORESTS = {"extra": "ExtraTreesRegressor", "classic": "RandomForestRegressor"}
_MOST_LEAVES = 4000  # per tree; bounds the saved model however long the history
_ROWS_AT_ONCE = 512  # keeps a block's node numbers in the processor's cache


@dataclass(eq=False, repr=False)
class Forest(Trainer):
    """`ForestTrainer` describes the settings."""

    search_space: ClassVar = {"kind": tuple(_FORESTS), "min_samples_leaf": Span(2, 60), "max_features": Span(0.15, 1.0)}

    kind: Literal["extra", "classic"] = "extra"
    n_estimators: int = 60
    min_samples_leaf: int = 5
    max_features: float = 0.33
    objective: Objective = "rmse"
    random_state: int = 0

    def learn(self, rows: WeightedRows) -> State:
        if self.kind not in _FORESTS:
            raise InputError(f'Unknown kind of forest "{self.kind}". {suggest(self.kind, _FORESTS)}')
        forest = getattr(import_library("sklearn.ensemble"), _FORESTS[self.kind])(
            n_estimators=self.n_estimators,
            min_samples_leaf=max(self.min_samples_leaf, len(rows.y) // _MOST_LEAVES),
            max_features=self.max_features,
            max_depth=18,
            random_state=self.random_state,
        )
        trees = from_scikit_learn(forest.fit(rows.x, rows.y, rows.weight).estimators_)
        if self.objective == "mae":
            _set_leaves_to_medians(trees["value"], np.vstack(list(flat.find_leaves(trees, rows.x))), rows)
        return trees

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        return sum_leaves(learned, x) / len(learned["roots"])


def _set_leaves_to_medians(values: np.ndarray, leaves: np.ndarray, rows: WeightedRows) -> None:
    """Weighted medians. Growing the trees by absolute error instead would take quadratic time."""
    for leaf in leaves.T:
        order = np.lexsort((rows.y, leaf))
        nodes, firsts = np.unique(leaf[order], return_index=True)
        running = np.r_[0, rows.weight[order].cumsum()]
        halfway = (running[firsts] + running[np.r_[firsts[1:], len(order)]]) / 2
        values[nodes] = rows.y[order[np.searchsorted(running, halfway) - 1]]


def flatten_trees(estimators: Sequence[Any]) -> State:
    """Number the nodes of all trees in one run. A leaf's children are the leaf itself."""
    trees = [estimator.tree_ for estimator in estimators]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    is_leaf = children[:, 0] < 0
    children += np.repeat(roots, [tree.node_count for tree in trees])[:, None]
    children[is_leaf] = np.flatnonzero(is_leaf)[:, None]
    exact = np.concatenate([tree.threshold for tree in trees])
    threshold = exact.astype(np.float32)
    # Rounding down keeps every comparison with a float32 input as it was.
    threshold = np.where(threshold > exact, np.nextafter(threshold, np.float32(-np.inf)), threshold)
    return {
        "roots": roots.astype(np.int32),
        "children": children.astype(np.int32),
        "feature": np.concatenate([tree.feature for tree in trees]).clip(0).astype(np.int32),
        "threshold": threshold,
        "value": np.where(is_leaf, np.concatenate([tree.value[:, 0, 0] for tree in trees]), 0).astype(np.float32),
        "depth": max(tree.max_depth for tree in trees),
    }


def find_leaves(trees: State, x: np.ndarray) -> Iterator[np.ndarray]:
    """For one block of rows after another, the leaf that each row (first axis) reaches in each tree."""
    children, feature, threshold = trees["children"].ravel(), trees["feature"], trees["threshold"]
    for first in range(0, len(x), _ROWS_AT_ONCE):
        block = np.ascontiguousarray(x[first : first + _ROWS_AT_ONCE], dtype=np.float32)
        row_offsets = np.arange(len(block)) * block.shape[1]
        node = np.repeat(trees["roots"].astype(np.intp)[:, None], len(block), axis=1)
        for _ in range(trees["depth"]):
            goes_right = block.take(feature.take(node) + row_offsets) > threshold.take(node)
            node = children.take(2 * node + goes_right).astype(np.intp)
        yield np.ascontiguousarray(node.T)
