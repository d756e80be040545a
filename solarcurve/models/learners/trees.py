"""Random forests and gradient boosting."""

import math
import re
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field, PositiveFloat, PositiveInt

from solarcurve.errors import InputError, SolarcurveError, suggest
from solarcurve.models.learners.base import Objective, Seed, Share, Span, Trainer, WeightedRows, import_library
from solarcurve.models.storage import State

# Decision trees as flat arrays. They outlive any version of the library that grew them, and NumPy alone walks them.
#
# The splits of all trees are numbered in one run, each before its children, and the leaves come after them all. A split
# has a `feature`, a `threshold`, and two `children`, of which the second takes the rows above the threshold. A leaf has
# a `value`. `roots` holds the first node of each tree.

Trees = dict[str, np.ndarray]

_WALKS_AT_ONCE = 32_768  # rows times trees; keeps a block in the processor's cache
_STEPS_PER_CHECK = 3


def find_leaves(trees: Trees, x: np.ndarray) -> Iterator[np.ndarray]:
    """For one block of rows after another, the leaf that each row (first axis) reaches in each tree, counted from 0."""
    roots, feature, threshold = trees["roots"].astype(np.intp), trees["feature"], trees["threshold"]
    # A leaf's number is clipped to this added 0. It is higher than that, and so stays as it is.
    children, splits = np.append(trees["children"], np.int32(0)), len(feature)
    rows_at_once = _WALKS_AT_ONCE // len(roots) + 1
    for first in range(0, len(x), rows_at_once):
        block = np.ascontiguousarray(x[first : first + rows_at_once], dtype=np.float32)
        row_starts = np.arange(len(block)) * block.shape[1]
        reached = np.repeat(roots[:, None], len(block), axis=1)
        while len(unfinished := np.flatnonzero(reached.min(axis=1) < splits)):
            node = reached[unfinished]
            for _ in range(_STEPS_PER_CHECK):
                is_above = block.take(feature.take(node, mode="clip") + row_starts) > threshold.take(node, mode="clip")
                np.maximum(node, children.take(2 * node + is_above, mode="clip"), out=node)
            reached[unfinished] = node
        yield np.ascontiguousarray(reached.T) - splits


def sum_leaves(trees: Trees, x: np.ndarray) -> np.ndarray:
    """For each row, the sum of the `value` of its leaves."""
    return np.concatenate([trees["value"].take(leaves).sum(axis=1, dtype=float) for leaves in find_leaves(trees, x)])


def from_scikit_learn(estimators: Sequence[Any]) -> Trees:
    """From a forest's `estimators_`. The leaves keep their order."""
    trees = [estimator.tree_ for estimator in estimators]
    counts = [tree.node_count for tree in trees]
    roots = np.cumsum([0, *counts[:-1]])
    children = np.concatenate([np.column_stack([tree.children_left, tree.children_right]) for tree in trees])
    nodes = {
        "roots": roots,
        "children": children + np.repeat(roots, counts)[:, None],
        "feature": np.concatenate([tree.feature for tree in trees]),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": np.concatenate([tree.value[:, 0, 0] for tree in trees], dtype=np.float32),
    }
    return from_nodes(nodes, children[:, 0] < 0)


def from_nodes(nodes: Trees, is_leaf: np.ndarray) -> Trees:
    """From arrays with an entry for every node, in which splits and leaves are mixed."""
    splits = np.flatnonzero(~is_leaf)
    number = np.where(is_leaf, len(splits) + is_leaf.cumsum(), (~is_leaf).cumsum()) - 1
    children, feature, threshold = (nodes[name][splits] for name in ("children", "feature", "threshold"))
    trees = _narrowed(number[nodes["roots"]], number[children], feature, threshold)
    return trees | {"value": nodes["value"][is_leaf]} if "value" in nodes else trees


def from_lightgbm(text: str) -> Trees:
    """From a booster in LightGBM's text format, fitted to numbers without gaps."""

    def joined(key: str, kind: type) -> np.ndarray:
        return np.array(" ".join(re.findall(rf"\n{key}=(.*)", text)).split(), dtype=kind)

    leaves = joined("num_leaves", int)
    splits = leaves - 1
    first_split, first_leaf = splits.cumsum() - splits, splits.sum() + leaves.cumsum() - leaves
    own = np.stack([joined("left_child", int), joined("right_child", int)])  # leaf n of a tree is written as ~n
    children = np.where(own < 0, np.repeat(first_leaf, splits) + ~own, np.repeat(first_split, splits) + own).T
    roots = np.where(splits > 0, first_split, first_leaf)
    trees = _narrowed(roots, children, joined("split_feature", int), joined("threshold", float))
    return trees | {"value": joined("leaf_value", float)}


def _narrowed(roots: np.ndarray, children: np.ndarray, feature: np.ndarray, threshold: np.ndarray) -> Trees:
    """Trees are most of a saved curve, and so of the time that it takes to load."""
    rounded = threshold.astype(np.float32)
    return {
        "roots": roots.astype(np.int32),
        "children": children.astype(np.int32, order="C"),
        "feature": feature.astype(np.min_scalar_type(feature.max(initial=0))),
        # Rounding down keeps every comparison with a float32 input as it was.
        "threshold": np.where(rounded > threshold, np.nextafter(rounded, np.float32(-np.inf)), rounded),
    }


# Random forests, grown by scikit-learn.

_FORESTS = {"extra": "ExtraTreesRegressor", "classic": "RandomForestRegressor"}
_MOST_LEAVES = 4000  # per tree; bounds the saved model however long the history
_LEAST_SHARE = 0.4  # of the rows, in one draw
_TREES_A_DRAW = 4


@dataclass(eq=False, repr=False)
class Forest(Trainer):
    """`ForestTrainer` describes the settings."""

    search_space: ClassVar = {"kind": tuple(_FORESTS), "min_samples_leaf": Span(2, 60), "max_features": Span(0.15, 1.0)}

    kind: Literal["extra", "classic"] = "extra"
    n_estimators: PositiveInt = 60
    min_samples_leaf: PositiveInt = 5
    max_features: Share = 0.33
    objective: Objective = "rmse"
    random_state: Seed = 0
    tree_rows: PositiveInt | None = None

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


# Gradient boosting with LightGBM.

REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


@dataclass(eq=False, repr=False)
class Boosting(Trainer):
    """`BoostingTrainer` describes the settings."""

    search_space: ClassVar = {
        "n_estimators": Span(50, 600),
        "num_leaves": Span(4, 64),
        "min_child_samples": Span(10, 300),
        "feature_fraction": Span(0.2, 1.0),
    }

    n_estimators: PositiveInt = 120
    learning_rate: PositiveFloat = 0.05
    num_leaves: Annotated[int, Field(ge=2, le=2**17)] = 20
    min_child_samples: PositiveInt = 30
    feature_fraction: Share = 0.5
    objective: Objective = "rmse"
    random_state: Seed = 0

    def learn(self, rows: WeightedRows) -> State:
        lightgbm = import_lightgbm()
        parameters = {
            **REPRODUCIBLE,
            "objective": {"rmse": "l2", "mae": "l1"}[self.objective],
            "learning_rate": self.learning_rate,
            "num_leaves": self.num_leaves,
            "min_child_samples": self.min_child_samples,
            "feature_fraction": self.feature_fraction,
            "extra_trees": True,
            "max_bin": 63,
            "bin_construct_sample_cnt": 3000,  # rows enough for so few bins
            "seed": self.random_state,
        }
        table = lightgbm.Dataset(rows.x, rows.y, weight=rows.weight)
        return from_lightgbm(lightgbm.train(parameters, table, self.n_estimators).model_to_string())

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        return sum_leaves(learned, x)


def import_lightgbm() -> Any:
    """LightGBM, whose wheels need an OpenMP library that they do not bring."""
    try:
        return import_library("lightgbm")
    except OSError as error:
        if not re.search("libg?omp", str(error)):
            raise
        fix = "brew install libomp" if sys.platform == "darwin" else "apt install libgomp1, or dnf install libgomp"
        raise SolarcurveError(f"LightGBM cannot load the OpenMP library. Install it with: {fix}") from None
