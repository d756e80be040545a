"""Decision trees as flat arrays. They outlive any version of the library that grew them, and NumPy alone walks them.

The splits of all trees are numbered in one run, each before its children, and the leaves come after them all. A split
has a `feature`, a `threshold`, and two `children`, of which the second takes the rows above the threshold. A leaf has
a `value`. `roots` holds the first node of each tree.
"""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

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
