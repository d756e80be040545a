import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from solarcurve.models.quantiles.calibration import KNOTS
from solarcurve.models.quantiles.model import DaySums, ErrorCorrelation, FleetTotal, fit_correlation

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


def test_a_drift_of_a_tenth_gives_a_certain_day_that_spread():
    energy = DaySums.of(np.ones((10, len(KNOTS))), np.zeros(10, int)).at_knots(0.5, drift=0.1)[0]
    assert energy[KNOTS == 0.95].item() == pytest.approx(11.645, abs=0.001)


SPREADS = np.array([1.0, 1.0, 2.0, 0.5, 3.0, 1.5])


def errors(correlation, times=20_000):
    random = np.random.default_rng(0)
    common, own = random.normal(size=(times, 1)), random.normal(size=(times, len(SPREADS)))
    return SPREADS * (np.sqrt(correlation) * common + np.sqrt(1 - correlation) * own)


def band(power_kw, spread, index=(0,)):
    return pd.DataFrame(
        {"power_kw": power_kw, "q0.05": norm.ppf(0.05, power_kw, spread), "q0.95": norm.ppf(0.95, power_kw, spread)},
        list(index),
    )


@pytest.mark.parametrize("correlation", [0.0, 0.4, 1.0])
def test_the_band_of_the_total_covers_the_sum_of_correlated_errors(correlation):
    drawn, found, total = errors(correlation), ErrorCorrelation(), FleetTotal()
    for plant, spread in enumerate(SPREADS):
        found.add(pd.Series(drawn[:, plant]).iloc[2000 * plant :])  # their days overlap only in part
        total.add(band(10.0, spread))
    estimate = found.estimate(days=2000)
    assert estimate == pytest.approx(correlation, abs=0.02)
    power_kw, low, high = total.result(estimate).iloc[0]
    assert power_kw == 60
    assert pd.Series(60 + drawn.sum(axis=1)).between(low, high).mean() == pytest.approx(0.9, abs=0.01)


def test_plants_without_a_time_in_common_show_no_correlation():
    found = ErrorCorrelation()
    found.add(pd.Series([1.0, 2.0], [0, 1]))
    found.add(pd.Series([1.0, 2.0], [2, 3]))
    assert found.estimate(days=0) is None


def test_what_one_plant_lacks_the_total_lacks():
    total = FleetTotal()
    total.add(band(np.array([1.0, 2.0, 3.0]), 0.1, [0, 1, 2]))
    total.add(band(np.array([5.0, np.nan, 10.0]), 0.1, [3, 2, 1]).drop(columns="q0.05"))
    result = total.result(1.0)
    np.testing.assert_array_equal(result["power_kw"], [np.nan, 12, np.nan, np.nan])
    assert (list(result), total.lost_columns) == (["power_kw", "q0.95"], ["q0.05"])
