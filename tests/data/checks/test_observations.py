import numpy as np
import pytest

from solarcurve.data.checks.observations import quantile_of_each


@pytest.mark.parametrize("count", [1, 2, 12, 25])
def test_the_quick_quantile_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(5, count))
    for level in (0, 0.1, 0.5, 0.85, 0.975, 1):
        assert quantile_of_each(values, level).tolist() == np.quantile(values, level, axis=1).tolist()
