"""Daily values, the distributions of cloud cover and of a day's energy, and Weibull fits."""

from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import integrate, stats

from solarcurve import InputError
from solarcurve.physics.stages.clear_sky import kasten_czeplak
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.physics.yields.daily import (
    CLOUD_FITS,
    WEIBULL_FITS,
    Beta,
    BetaMixture,
    CloudyDay,
    Kumaraswamy,
    Weibull,
    air_factor,
    clear_day,
    daily_cloud_cover,
    daily_irradiation,
    fit_weibull,
)

# Daily values of a weather series.

SITE = Site(latitude=52, longitude=0, altitude=0)
HOUR = pd.Timedelta("1h")


def three_days(by_day, by_night, start="2024-03-20"):
    index = pd.date_range(start, periods=72, freq="1h", tz="UTC")
    return pd.Series(np.where((index.hour >= 5) & (index.hour < 19), by_day, by_night), index, dtype=float)


def test_clouds_at_night_do_not_count():
    assert daily_cloud_cover(SITE, three_days(0.2, 1), HOUR, HOUR).tolist() == pytest.approx([0.2] * 3)


def test_a_day_with_a_gap_at_noon_or_cut_off_is_left_out_but_a_gap_at_night_is_harmless():
    ghi = three_days(100, -2).iloc[:60]
    ghi.iloc[[1, 2, 35, 36]] = np.nan
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).to_dict() == {pd.Timestamp("2024-03-20"): pytest.approx(1.4)}


def test_a_small_gap_is_not_counted_as_darkness():
    ghi = three_days(100, 0)
    ghi.iloc[8] = np.nan
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).iloc[0] == pytest.approx(1.4, rel=0.02)


def test_a_day_of_zeros_under_a_risen_sun_is_left_out_and_counted(caplog):
    ghi = three_days(100, 0)
    ghi.iloc[24:48] = 0
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).tolist() == pytest.approx([1.4, 1.4])
    assert "although the sun rose: 1." in caplog.text


def test_days_of_the_polar_night_are_kept():
    svalbard = Site(latitude=78, longitude=0, altitude=0)
    assert daily_irradiation(svalbard, three_days(0, 0, "2024-12-20"), HOUR, HOUR).tolist() == [0, 0, 0]


# Distributions of cloud cover.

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


DRAWS = 200_000
SAMPLERS = {
    Beta(2, 5): lambda random: random.beta(2, 5, DRAWS),
    Beta(0.5, 0.5): lambda random: random.beta(0.5, 0.5, DRAWS),
    Kumaraswamy(2, 5): lambda random: random.beta(1, 5, DRAWS) ** 0.5,
    Kumaraswamy(0.5, 0.5): lambda random: random.beta(1, 0.5, DRAWS) ** 2,
    TWO_HUMPS: lambda random: np.where(random.random(DRAWS) < 0.6, random.beta(2, 8, DRAWS), random.beta(8, 2, DRAWS)),
}


def test_the_cloud_factor_at_quarters_of_the_sky():
    assert kasten_czeplak(np.array([0.25, 0.5, 0.75, 1])) == pytest.approx([0.99327, 0.92895, 0.71799, 0.25], abs=5e-6)


@pytest.mark.parametrize(
    ("law", "mean", "variance", "baseline", "gap", "gap_to_mean"),
    [
        (Beta(2, 5), 0.973259, 0.002164, 0.989402, 1.632, 1.659),
        (Beta(1, 1), 0.829545, 0.043061, 0.928951, 10.701, 11.983),
        (Beta(0.5, 0.5), 0.778774, 0.070545, 0.928951, 16.166, 19.284),
        (Kumaraswamy(2, 5), 0.949809, 0.004622, 0.974615, 2.545, 2.612),
        (Kumaraswamy(0.5, 0.5), 0.758168, 0.073103, 0.911518, 16.824, 20.226),
        (TWO_HUMPS, 0.841698, 0.044488, 0.953995, 11.771, 13.342),
    ],
)
def test_closed_forms_give_their_check_values(law, mean, variance, baseline, gap, gap_to_mean):
    day = CloudyDay(1, law)
    assert (day.mean, day.std**2, day.at_mean_cloud) == pytest.approx((mean, variance, baseline), abs=5e-7)
    assert (day.gap_percent, 100 * (day.at_mean_cloud / day.mean - 1)) == pytest.approx((gap, gap_to_mean), abs=5e-4)


def test_quantiles_give_their_check_values():
    assert CloudyDay(1, Beta(2, 5)).quantile([0.1, 0.5, 0.9]) == pytest.approx([0.923842, 0.991852, 0.999770], abs=5e-7)


@pytest.mark.parametrize("law", SAMPLERS, ids=repr)
def test_closed_forms_agree_with_monte_carlo(law):
    energy = 30 * (1 - 0.75 * SAMPLERS[law](np.random.default_rng(0)) ** 3.4)
    day, levels = CloudyDay(30, law), np.array([0.05, 0.3, 0.5, 0.9])
    assert day.mean == pytest.approx(energy.mean(), abs=4 * energy.std() / DRAWS**0.5)
    assert day.std == pytest.approx(energy.std(), rel=0.015)
    assert (energy <= day.quantile(levels)[:, None]).mean(axis=1) == pytest.approx(levels, abs=0.004)


def test_the_mean_agrees_with_quadrature():
    expected, _ = integrate.quad(lambda cover: (1 - 0.75 * cover**3.4) * stats.beta.pdf(cover, 3.3, 1.7), 0, 1)
    assert CloudyDay(1, Beta(3.3, 1.7)).mean == pytest.approx(expected, abs=1e-8)


@pytest.mark.parametrize("law", [Beta, Kumaraswamy])
@pytest.mark.parametrize("a", [1e-9, 0.3, 1e6, 1e15])
@pytest.mark.parametrize("b", [1e-9, 2, 1e15])
def test_extreme_parameters_stay_between_overcast_and_clear(law, a, b):
    day = CloudyDay(1, law(a, b))
    assert 0.25 - 1e-6 <= day.mean <= day.at_mean_cloud + 1e-6 <= 1 + 2e-6
    assert 0 <= day.std <= 0.375 + 1e-6
    assert 0.25 <= day.quantile([0.5])[0] <= 1


def test_a_narrow_law_acts_like_its_one_cover():
    day = CloudyDay(1, Beta(1e14, 1e14))
    assert (day.mean, day.std) == pytest.approx((0.92895, 0), abs=1e-5)


def test_the_dropped_factors_at_saran():
    assert air_factor(0.1, 491) == pytest.approx(1.0386, abs=5e-5)


@pytest.mark.parametrize(("latitude", "longitude", "zone"), [(52, 5, "Etc/GMT"), (-37, 175, "Etc/GMT-12")])
def test_a_clear_day_on_a_lossless_flat_plant_is_pvlibs_clear_sky_irradiation(latitude, longitude, zone):
    system = System(
        site=Site(latitude=latitude, longitude=longitude, altitude=0),
        plant=Plant(dc_capacity_kw=1, surface_tilt=0, gamma_pdc=0, inverter_efficiency=0.9),
        chain=Chain(
            clear_sky="ineichen", transposition="isotropic", reflection="none", losses="none", inverter="constant"
        ),
    )
    minutes = pd.date_range("2025-03-20 00:00:30", periods=1440, freq="1min", tz=zone)
    expected = pvlib.location.Location(latitude, longitude, altitude=0).get_clearsky(minutes).ghi.sum() / 60_000
    assert 24 * clear_day(system, date(2025, 3, 20), 20).mean() == pytest.approx(0.9 * expected, rel=0.002)


# Weibull fits.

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
