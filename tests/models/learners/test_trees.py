import sys

import lightgbm
import numpy as np
import pytest
from sklearn.ensemble import ExtraTreesRegressor, RandomForestRegressor

from solarcurve.errors import SolarcurveError
from solarcurve.models.learners import base
from solarcurve.models.learners.trees import REPRODUCIBLE, Boosting, from_lightgbm, from_scikit_learn, sum_leaves
from solarcurve.models.quantiles.methods import learn_boosting

# Flat trees against the libraries that grew them.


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


# LightGBM needs an OpenMP library that its wheels do not bring.


@pytest.mark.parametrize("learn", [Boosting().learn, learn_boosting])
def test_a_missing_libomp_is_a_message_with_the_fix(learn, monkeypatch):
    def load(name):
        raise OSError("dlopen(lib_lightgbm.dylib, 0x0006): Library not loaded: @rpath/libomp.dylib")

    with monkeypatch.context() as patch:
        patch.setattr(base, "import_module", load)
        patch.setattr(sys, "platform", "darwin")
        with pytest.raises(SolarcurveError, match="brew install libomp"):
            learn(None)
