"""Random forests, grown by scikit-learn."""

from dataclasses import dataclass
from typing import ClassVar, Literal

import numpy as np

from solarcurve.errors import InputError, suggest
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import Objective, Span, Trainer, WeightedRows, import_library
from solarcurve.models.trees import find_leaves, from_scikit_learn, sum_leaves

_FORESTS = {"extra": "ExtraTreesRegressor", "classic": "RandomForestRegressor"}
_MOST_LEAVES = 4000  # per tree; bounds the saved model however long the history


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
            _set_leaves_to_medians(trees["value"], np.vstack(list(find_leaves(trees, rows.x))), rows)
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
