from datetime import date

import numpy as np
import pandas as pd
import pvlib
import pytest
from scipy import integrate, stats

from solarcurve.physics.stages.clear_sky import kasten_czeplak
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.physics.yields.daily import Beta, BetaMixture, CloudyDay, Kumaraswamy, air_factor, clear_day

TWO_HUMPS = BetaMixture(((0.6, Beta(2, 8)), (0.4, Beta(8, 2))))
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
def test_a_clear_day_on_a_lossless_level_plant_is_pvlibs_clear_sky_irradiation(latitude, longitude, zone):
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
