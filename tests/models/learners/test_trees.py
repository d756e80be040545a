"""Flat trees against the libraries that grew them."""

import lightgbm
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

from solarcurve.models.learners.trees import REPRODUCIBLE, from_lightgbm, from_scikit_learn, sum_leaves

RANDOM = np.random.default_rng(1)
# Neighbouring float32 values, between which a carelessly rounded threshold would not fall.
X = (1000 + RANDOM.integers(0, 40, (1200, 4)) * 2.0**-14).astype(np.float32)
TARGETS = {"noise": RANDOM.normal(size=len(X)), "constant": np.ones(len(X))}


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("kind", [ExtraTreesRegressor, RandomForestRegressor])
def test_a_forest_gives_what_scikit_learn_does(kind, target):
    forest = kind(n_estimators=5, random_state=0).fit(X, TARGETS[target])
    np.testing.assert_allclose(sum_leaves(from_scikit_learn(forest.estimators_), X) / 5, forest.predict(X), atol=1e-6)


@pytest.mark.parametrize("target", TARGETS)
@pytest.mark.parametrize("objective", ["l2", "quantile"])
def test_a_booster_gives_what_lightgbm_does(objective, target):
    idle = np.zeros((len(X), 300), np.float32)  # more columns than one byte can number
    x = np.column_stack([idle, X, X[:, 0] - np.median(X[:, 0])])
    booster = lightgbm.train(REPRODUCIBLE | {"objective": objective}, lightgbm.Dataset(x, TARGETS[target]), 40)
    trees = from_lightgbm(booster.model_to_string())
    np.testing.assert_allclose(sum_leaves(trees, x), booster.predict(x, num_threads=1), rtol=0, atol=1e-12)
