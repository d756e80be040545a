import numpy as np
import pytest
from scipy import optimize, stats

from solarcurve.errors import InputError
from solarcurve.models.regressions import MeflahFit, fit_meflah

RANDOM = np.random.default_rng(0)
G, T = RANDOM.uniform(200, 1100, 500), RANDOM.uniform(15, 60, 500)
POWER = 24.85 + 0.1572 * G - 0.562 * T + RANDOM.normal(0, 2.6, 500)


@pytest.mark.parametrize(
    ("method", "coefficients", "temperature", "published"),
    [
        ("P(G)", (10.652, 0.143, 0), None, 125.052),
        ("P(G,Tm)", (24.85, 0.1572, -0.562), 45, 125.320),
        ("P(G,Ta)", (0.1498, 0.101, -0.05334), 25, 79.616),
    ],
)
def test_data_drawn_from_the_papers_equations_gives_them_back(method, coefficients, temperature, published):
    fit = fit_meflah(method, np.column_stack([np.ones(500), G, T]) @ coefficients, G, T)
    assert fit.predict(800, temperature) == pytest.approx(published, abs=0.001)


def test_the_line_and_its_standard_errors_match_scipy():
    fit, expected = fit_meflah("P(G)", POWER, G), stats.linregress(G, POWER)
    assert fit.coefficients == pytest.approx({"intercept": expected.intercept, "irradiance": expected.slope})
    assert fit.standard_errors == pytest.approx({"intercept": expected.intercept_stderr, "irradiance": expected.stderr})


def test_the_plane_and_its_standard_errors_match_scipy():
    fit = fit_meflah("P(G,Tm)", POWER, G, T)
    expected, covariance = optimize.curve_fit(lambda x, a, b, c: a + b * x[0] + c * x[1], (G, T), POWER)
    assert list(fit.coefficients.values()) == pytest.approx(expected, rel=1e-5)
    assert list(fit.standard_errors.values()) == pytest.approx(np.sqrt(np.diag(covariance)), rel=1e-4)


def test_dark_and_incomplete_rows_are_left_out():
    more = fit_meflah("P(G,Tm)", [*POWER, 9, 9, np.nan, 9], [*G, 0, -2, 500, 500], [*T, 9, 9, 9, np.nan])
    assert more == fit_meflah("P(G,Tm)", POWER, G, T)


def test_predictions_are_zero_in_the_dark_never_negative_and_missing_without_irradiance():
    fit = MeflahFit("P(G,Ta)", {"intercept": 10, "irradiance": 0.1, "temperature": -1}, {}, 9, (0, 1000), 20.0)
    predicted = fit.predict([0, 50, np.nan, 500, 500], [0, 40, 10, 10, np.nan])
    np.testing.assert_allclose(predicted, [0, 0, np.nan, 50, 40])
    assert fit.equation("W") == "P [W] = 10 + 0.1 G - 1 Ta"


@pytest.mark.parametrize(
    ("columns", "cause"),
    [
        ((POWER[:3], G[:3], T[:3]), "at least 4"),
        ((POWER, G, np.full(500, 25.1)), "temperature is the same"),
        ((POWER, G, 20 + 0.03 * G), "straight-line function"),
    ],
)
def test_rows_that_cannot_settle_a_plane_are_refused(columns, cause):
    with pytest.raises(InputError, match=cause):
        fit_meflah("P(G,Tm)", *columns)
