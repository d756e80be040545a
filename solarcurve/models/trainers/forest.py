"""Random forests, grown by scikit-learn."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from solarcurve.errors import InputError, suggest
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import Objective, Span, Trainer, WeightedRows, import_library
from solarcurve.models.trees import find_leaves, from_scikit_learn, sum_leaves

_FORESTS = {"extra": "ExtraTreesRegressor", "classic": "RandomForestRegressor"}
_MOST_LEAVES = 4000  # per tree; bounds the saved model however long the history
_LEAST_SHARE = 0.4  # of the rows, in one draw
_TREES_A_DRAW = 4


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
    tree_rows: int | None = None

    def learn(self, rows: WeightedRows) -> State:
        if self.kind not in _FORESTS:
            raise InputError(f'Unknown kind of forest "{self.kind}". {suggest(self.kind, _FORESTS)}')
        grow, estimators = getattr(import_library("sklearn.ensemble"), _FORESTS[self.kind]), []
        for count, own, seed in self._draws(len(rows.y)):
            x, y, weight = rows.x[own], rows.y[own], rows.weight[own]
            # Among fewer rows, a smaller leaf spans as much.
            leaf = max(math.ceil(self.min_samples_leaf * max(len(y) / len(rows.y), 0.5)), len(y) // _MOST_LEAVES)
            forest = grow(count, min_samples_leaf=leaf, max_features=self.max_features, max_depth=18, random_state=seed)
            estimators += forest.fit(x, y, weight).estimators_
        trees = from_scikit_learn(estimators)
        if self.objective == "mae":
            _set_leaves_to_medians(trees["value"], np.vstack(list(find_leaves(trees, rows.x))), rows)
        return trees

    def _draws(self, rows: int) -> Iterator[tuple[int, np.ndarray | slice, int]]:
        """How many trees to grow on which rows, and their seed."""
        if self.tree_rows is None or rows <= self.tree_rows:
            yield self.n_estimators, slice(None), self.random_state
            return
        random, drawn = np.random.default_rng(self.random_state), max(self.tree_rows, int(_LEAST_SHARE * rows))
        for first in range(0, self.n_estimators, _TREES_A_DRAW):
            own = np.sort(random.choice(rows, drawn, replace=False))
            yield min(self.n_estimators - first, _TREES_A_DRAW), own, int(random.integers(2**31))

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
