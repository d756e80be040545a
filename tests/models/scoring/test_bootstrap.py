import math

import numpy as np
import pytest
from scipy.signal import lfilter

from solarcurve.models.scoring.scores import resample_errors


def difference_interval(first, second, observed, days, metric="rmse"):
    return resample_errors([first, second], observed, days, metric).difference(0, 1)


def two_models(seed, days, second_scale=1.0):
    """Errors that are mostly shared within a day, and partly by neighbouring days."""
    random = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), 24)
    daily = lfilter([1], [1, -0.4], random.normal(size=(2, days)))
    first, second = daily[:, day] + random.normal(0, 0.3, (2, len(day)))
    return first, second * second_scale, np.zeros(len(day)), day


@pytest.mark.parametrize(("metric", "expected"), [("rmse", math.sqrt(12.5) - 1), ("mae", 2.5)])
def test_the_estimate_is_the_first_error_minus_the_second(metric, expected):
    interval = difference_interval([3, -4, 9], [1, 1, np.nan], [0, 0, 0], [5, 6, 7], metric)
    assert (interval.estimate, interval.days) == pytest.approx((expected, 2))


@pytest.mark.parametrize("days", [10, 30, 120])
def test_equally_good_models_are_seldom_told_apart(days):
    intervals = [difference_interval(*two_models(seed, days)) for seed in range(300)]
    assert 0.90 <= np.mean([interval.low < 0 < interval.high for interval in intervals]) <= 0.99


def test_a_real_gain_is_found():
    assert difference_interval(*two_models(0, 120, second_scale=1.5)).high < 0


def test_repeating_rows_within_days_does_not_narrow_the_interval():
    arrays = two_models(0, 30)
    once, tenfold = difference_interval(*arrays), difference_interval(*(np.repeat(array, 10) for array in arrays))
    assert (tenfold.low, tenfold.high) == pytest.approx((once.low, once.high))


@pytest.mark.parametrize("days", [0, 6])
def test_too_few_days_prove_no_gain(days):
    day = np.arange(days)
    interval = difference_interval(day * 0.0, day + 100.0, day * 0.0, day)
    assert math.isnan(interval.low) and math.isnan(interval.high) and interval.days == days


def test_models_are_compared_on_the_same_draws():
    errors, _, observed, day = two_models(0, 30)
    skill = resample_errors([0.8 * errors, errors], observed, day).skill(0, 1)
    assert (skill.low, skill.estimate, skill.high) == pytest.approx((0.2, 0.2, 0.2))
