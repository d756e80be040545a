import pytest

from solarcurve.models.fitting.selection import pinball_weights
from tests.models.quantiles.known_law import sample_and_truth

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
