import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from scipy.stats import norm

from solarcurve.models.quantiles.calibration import KNOTS, at_levels, bounded, knot_loss


def test_a_normal_law_is_exact_between_and_beyond_the_knots():
    levels = [0.0001, 0.033, 0.5, 0.77, 0.9999]
    np.testing.assert_allclose(at_levels(norm.ppf(KNOTS, 3, 2)[None], levels)[0], norm.ppf(levels, 3, 2))


@given(
    arrays(float, (3, len(KNOTS)), elements=st.floats(-5, 15)),
    st.lists(st.floats(1e-12, 1 - 1e-12), min_size=1, max_size=30),
)
def test_no_two_levels_cross(predicted, levels):
    assert (np.diff(at_levels(bounded(predicted, 10), sorted(levels))) >= 0).all()


def test_the_loss_is_half_the_crps():
    crps_of_a_standard_normal_at_its_mean = (np.sqrt(2) - 1) / np.sqrt(np.pi)
    assert 2 * knot_loss(norm.ppf(KNOTS)[None], np.zeros(1)) == pytest.approx(
        crps_of_a_standard_normal_at_its_mean, rel=0.04
    )
