import numpy as np
import pandas as pd
import pytest

from solarcurve.models.fitting.candidates import forward_folds
from solarcurve.models.fitting.selection import blend_weights

POWER = np.full(4000, 10.0)


def weights(days=365, objective="rmse", **spreads):
    random = np.random.default_rng(0)
    predicted = pd.DataFrame({name: POWER + random.normal(0, it, len(POWER)) for name, it in spreads.items()})
    return blend_weights(predicted, POWER, days, objective)


@pytest.mark.parametrize("objective", ["rmse", "mae"])
def test_weights_lie_between_equal_and_least_variance(objective):
    found = weights(objective=objective, physics=2, linear=1)
    assert 0.55 < found["linear"] < 0.8  # inverse variance gives 0.8
    assert sum(found.values()) == pytest.approx(1)


def test_a_useless_candidate_gets_no_weight():
    assert set(weights(physics=1, linear=1, forest=30)) == {"physics", "linear"}


def test_a_short_history_leans_on_the_physics():
    assert weights(days=10, physics=1, linear=1)["physics"] > weights(physics=1, linear=1)["physics"] + 0.05


def test_folds_test_whole_days_after_those_they_train_on():
    day = np.repeat(np.arange(100, 120), np.arange(1, 21))
    folds = forward_folds(day)
    assert [(day[it.train].max(), day[it.test].min(), day[it.test].max()) for it in folds] == [
        (107, 108, 111),
        (111, 112, 115),
        (115, 116, 119),
    ]
