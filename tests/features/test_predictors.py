import numpy as np
import pytest

from solarcurve.features.predictors import GapFiller


def test_a_gap_follows_the_predictors_it_goes_with():
    first, unrelated = np.random.default_rng(0).normal(size=(2, 5000))
    filler = GapFiller.fit(np.column_stack([first, 100 + 10 * first, unrelated]))
    filled = filler.fill(np.array([[2, np.nan, 0], [np.nan, 90, 0], [1, 110, np.nan], [np.nan] * 3, [5, 6, 7]]))
    expected = [[2, 120, 0], [-1, 90, 0], [1, 110, 0], [0, 100, 0], [5, 6, 7]]
    assert filled == pytest.approx(np.array(expected), abs=0.06, rel=0.005)
