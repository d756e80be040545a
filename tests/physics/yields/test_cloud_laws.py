import numpy as np
import pytest
from scipy import stats

from solarcurve import InputError
from solarcurve.physics.yields.daily import CLOUD_FITS, Beta, BetaMixture, Kumaraswamy

TWO_HUMPS = BetaMixture(((0.6, Beta(2, 8)), (0.4, Beta(8, 2))))


def draw(name, size):
    random = np.random.default_rng(0)
    return {
        "beta": random.beta(2, 5, size),
        # If u is Beta(1, b), then u^(1/a) is Kumaraswamy(a, b).
        "kumaraswamy": random.beta(1, 5, size) ** (1 / 2),
        "mixture": np.where(random.random(size) < 0.6, random.beta(2, 8, size), random.beta(8, 2, size)),
    }[name]


@pytest.mark.parametrize("law", [Beta(2, 5), Kumaraswamy(2, 5), TWO_HUMPS], ids=str)
def test_a_fit_recovers_the_law_of_its_sample(law):
    fitted = CLOUD_FITS[law.name](draw(law.name, 8000))
    assert fitted.parameters == pytest.approx(law.parameters, rel=0.1)


@pytest.mark.parametrize("law", [Beta(2, 5), Kumaraswamy(2, 5), TWO_HUMPS], ids=str)
def test_distribution_function_and_quantiles_describe_a_sample(law):
    assert stats.kstest(draw(law.name, 8000), law.cdf).pvalue > 0.01
    levels = np.array([0.01, 0.5, 0.99])
    assert law.cdf(law.quantile(levels)) == pytest.approx(levels)


@pytest.mark.parametrize("name", CLOUD_FITS)
def test_fits_keep_the_mean_and_variance_of_oktas_that_include_clear_and_overcast(name):
    cover = np.repeat(np.arange(9) / 8, [9, 4, 2, 1, 1, 2, 3, 5, 8])
    law = CLOUD_FITS[name](cover)
    assert (law.moment(1), law.moment(2)) == pytest.approx((cover.mean(), np.mean(cover**2)), abs=2e-3)


@pytest.mark.parametrize("name", CLOUD_FITS)
@pytest.mark.parametrize("values", [[0.0], [1.0], [0.4], [0.0, 1.0]])
def test_a_history_at_the_limits_still_gives_a_law_with_its_mean(name, values):
    law = CLOUD_FITS[name](np.tile(values, 20))
    assert law.moment(1) == pytest.approx(np.mean(values), abs=5e-3)


@pytest.mark.parametrize("law", [Beta, Kumaraswamy])
@pytest.mark.parametrize("value", [0, -1, float("nan"), float("inf")])
def test_a_parameter_that_is_not_positive_is_refused(law, value):
    with pytest.raises(InputError, match=r"parameter B is .* positive"):
        law(2, value)


def test_mixture_weights_must_add_up_to_one():
    with pytest.raises(InputError, match=r"add up to 0\.9"):
        BetaMixture(((0.5, Beta(2, 8)), (0.4, Beta(8, 2))))
