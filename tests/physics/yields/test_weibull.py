import numpy as np
import pytest
from scipy import stats

from solarcurve import InputError
from solarcurve.physics.yields.daily import WEIBULL_FITS, Weibull, fit_weibull

FERGANA = np.array([2.25, 2.83, 3.28, 4.19, 5.45, 6.71, 6.84, 6.82, 6.03, 3.90, 2.49, 1.98])


@pytest.mark.parametrize(
    ("method", "shape", "scale", "digits"),
    [
        ("likelihood", 2.707, 4.970, 3),
        ("justus", 2.5106, 4.9557, 4),
        ("lysen", 2.5106, 4.9566, 4),
        ("moments", 2.4966, 4.9564, 4),
        ("energy-pattern", 2.6079, 4.9505, 4),
        ("energy-density", 2.6494, 4.9481, 4),
        ("rayleigh", 2, 4.9620, 4),
    ],
)
def test_each_method_gives_its_check_value(method, shape, scale, digits):
    law = fit_weibull(FERGANA, method)
    assert (round(law.shape, digits), round(law.scale, digits)) == (shape, scale)


@pytest.mark.parametrize("method", WEIBULL_FITS)
def test_each_method_recovers_the_law_of_a_large_sample(method):
    law = fit_weibull(5 * np.random.default_rng(0).weibull(2, 20_000), method)
    assert (law.shape, law.scale) == pytest.approx((2, 5), rel=0.02)


@pytest.mark.parametrize("shape", [0.6, 3, 40])
def test_likelihood_and_distance_agree_with_scipy(shape):
    sample = 6 * np.random.default_rng(1).weibull(shape, 200)
    law = fit_weibull(sample, "likelihood")
    assert (law.shape, 0, law.scale) == pytest.approx(stats.weibull_min.fit(sample, floc=0), rel=1e-4)
    assert law.distance(sample) == pytest.approx(stats.kstest(sample, "weibull_min", (law.shape, 0, law.scale))[0])


def test_p90_is_the_value_that_nine_days_in_ten_exceed():
    assert Weibull(2.7, 5).exceeded(0.9) == pytest.approx(stats.weibull_min.ppf(0.1, 2.7, scale=5))


def test_dark_days_are_left_out_of_the_fit_but_count_in_its_quantiles():
    law = fit_weibull(np.append(FERGANA, [0, 0, 0]), "justus")
    assert law == fit_weibull(FERGANA, "justus")
    assert law.exceeded(0.9, dark_share=0.2) == 0
    assert law.exceeded(0.4, dark_share=0.2) == pytest.approx(stats.weibull_min.median(law.shape, scale=law.scale))


@pytest.mark.parametrize("values", [FERGANA[:5], np.full(30, 4.0), np.zeros(30)])
def test_too_few_or_identical_days_are_refused(values):
    with pytest.raises(InputError, match="at least 10 days"):
        fit_weibull(values, "moments")
