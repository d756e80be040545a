import numpy as np
import pandas as pd
import pytest

from solarcurve.models.fitting.candidates import forward_folds
from solarcurve.models.fitting.selection import blend_weights, pinball_weights
from tests.models.quantiles.known_law import sample_and_truth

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


SAMPLE, TRUTH = sample_and_truth()


def test_opposite_biases_are_weighted_so_that_they_cancel():
    weights = pinball_weights({"high": TRUTH + 3, "low": TRUTH - 1}, SAMPLE.power_kw)
    assert weights == pytest.approx({"high": 0.25, "low": 0.75}, abs=0.03)


def test_a_useless_method_is_dropped():
    assert pinball_weights({"true": TRUTH, "useless": TRUTH[::-1] + 8}, SAMPLE.power_kw) == {"true": 1.0}


def test_methods_that_validation_cannot_tell_apart_count_alike():
    assert pinball_weights({"one": TRUTH, "other": TRUTH + 0.01}, SAMPLE.power_kw)["one"] == pytest.approx(
        0.5, abs=0.02
    )
