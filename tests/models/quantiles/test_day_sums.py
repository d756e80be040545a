import numpy as np
import pytest
from scipy.stats import norm

from solarcurve.models.quantiles.calibration import KNOTS
from solarcurve.models.quantiles.model import DaySums, fit_correlation, fit_drift

SPREAD = np.array([1.0, 2, 3, 4, 4, 3, 2, 1])
ONE_DAY = norm.ppf(KNOTS, 20, SPREAD[:, None])


def covariance(correlation):
    return np.outer(SPREAD, SPREAD) * (correlation + (1 - correlation) * np.eye(len(SPREAD)))


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_the_sum_of_correlated_normal_rows_is_exact(correlation):
    expected = norm.ppf(KNOTS, 160, np.sqrt(covariance(correlation).sum()))
    np.testing.assert_allclose(DaySums.of(ONE_DAY, np.zeros(8, int)).at_knots(correlation)[0], expected)


def test_a_day_of_one_row_has_that_rows_quantiles():
    np.testing.assert_allclose(DaySums.of(ONE_DAY, np.arange(8)).at_knots(0.2), ONE_DAY)


def test_a_day_without_spread_stays_without():
    assert DaySums.of(np.ones((3, len(KNOTS))), np.zeros(3, int)).at_knots(0.2) == pytest.approx(3)


@pytest.mark.parametrize("correlation", [0.1, 0.7])
def test_the_correlation_is_recovered_from_measured_days(correlation):
    power_kw = np.random.default_rng(0).multivariate_normal(np.full(8, 20), covariance(correlation), 1500).ravel()
    found = fit_correlation(np.tile(ONE_DAY, (1500, 1)), np.arange(12000) // 8, power_kw)
    assert found == pytest.approx(correlation, abs=0.07)


def test_errors_that_last_all_day_do_not_cancel():
    np.testing.assert_allclose(DaySums.of(ONE_DAY, np.zeros(8, int), lasting=1.0).at_knots(0)[0], ONE_DAY.sum(axis=0))


@pytest.mark.parametrize(("swing", "expected"), [(0.0, 0.015), (0.1, 0.1)])
def test_the_drift_is_how_far_whole_months_are_off(swing, expected):
    day, random = np.arange(720 * 8) // 8, np.random.default_rng(0)
    power_kw = (1 + swing * (-1) ** (day // 30)) * random.normal(1, 0.1, len(day))
    assert fit_drift(np.ones((len(day), len(KNOTS))), day, power_kw) == pytest.approx(expected, abs=0.005)


def test_a_drift_of_a_tenth_gives_a_certain_day_that_spread():
    energy = DaySums.of(np.ones((10, len(KNOTS))), np.zeros(10, int)).at_knots(0.5, drift=0.1)[0]
    assert energy[KNOTS == 0.95].item() == pytest.approx(11.645, abs=0.001)
