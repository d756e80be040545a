"""The AC limit, the temperature coefficient, the horizon and the flat share, found from measured power."""

import numpy as np
import pvlib
import pytest

from solarcurve.physics.chain import run_chain
from tests.physics.builders import INSTANT
from tests.physics.calibration.plants import adapt, fit, measured
from tests.synthetic import SITE, history

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("step", ["10min", "1h"])
def test_a_plateau_is_an_ac_limit_and_the_top_of_a_clear_day_is_not(step):
    table = measured(days=40, start="2024-05-01", step=step)
    assert "ac_capacity_kw" not in fit(table).fitted
    assert fit(table.assign(power_kw=table.power_kw.clip(upper=3.1))).fitted["ac_capacity_kw"] == pytest.approx(3.1)


def test_a_limit_that_is_exceeded_on_other_days_is_not_the_inverters():
    table = measured(days=40, start="2024-05-01", step="10min")
    capped = table.power_kw.where(table.index.day % 10 == 0, table.power_kw.clip(upper=2.5))
    assert "ac_capacity_kw" not in fit(table.assign(power_kw=capped)).fitted


def test_the_temperature_coefficient_is_fitted_from_a_sensor_but_not_from_a_forecast():
    table, known = measured(gamma=-0.0028), {"surface_tilt": 35, "surface_azimuth": 180}
    dipping = table.assign(power_kw=table.power_kw * np.linspace(0.9, 1, len(table)))
    assert fit(dipping, column="poa_global", **known).fitted["gamma_pdc"] == pytest.approx(-0.0028, abs=3e-4)
    forecast = table.assign(ghi=table.ghi * np.random.default_rng(0).uniform(0.7, 1.3, len(table)))
    assert "gamma_pdc" not in fit(forecast, **known).fitted


def behind_ridge(table):
    """20° high, from south-south-west to north-west."""
    sun = pvlib.location.Location(**SITE).get_solarposition(table.index)
    diffuse = pvlib.irradiance.erbs(table.ghi, sun.zenith, table.index).dhi
    is_hidden = sun.azimuth.between(205, 315) & (sun.apparent_elevation < 20)
    return table.assign(power_kw=table.power_kw.mask(is_hidden, np.minimum(table.power_kw, 0.004 * diffuse)))


def test_a_ridge_seen_in_february_shades_november_too():
    found = adapt(behind_ridge(history(45, "15min", "2024-02-01")))
    assert found.system.site.horizon_elevation(np.array([100, 120, 225, 240])) == pytest.approx([0, 0, 20, 20], abs=3)
    assert "a horizon was learned" in found.notes[0]
    open_sky = history(14, "15min", "2024-11-01", seed=1)
    later = behind_ridge(open_sky)
    assert later.power_kw.sum() < 0.9 * open_sky.power_kw.sum()
    assert run_chain(found.system, later, INSTANT).power_kw.sum() == pytest.approx(later.power_kw.sum(), rel=0.05)


def test_a_declared_horizon_is_kept():
    declared = ((0.0, 2.0), (180.0, 2.0))
    table = behind_ridge(history(45, "15min", "2024-02-01"))
    assert adapt(table, site={**SITE, "horizon": declared}).system.site.horizon == declared


@pytest.mark.parametrize("start", ["2024-01-01", "2024-06-01"])
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_an_open_plant_with_sound_weather_gets_neither(start, noise):
    system = adapt(history(40, start=start, noise=noise)).system
    assert (system.site.horizon, system.flat_share) == ((), 0)


def test_a_sensor_that_leans_with_the_modules_is_not_transposed_again():
    def leaning(table):
        return table.assign(ghi=table.power_kw / 4.4 * 1000)

    found, summer = adapt(leaning(history(21, start="2024-10-01"))), leaning(history(14, start="2024-06-10"))
    assert found.fitted["flat_share"] > 0.8
    assert run_chain(found.system, summer, INSTANT).power_kw.sum() == pytest.approx(summer.power_kw.sum(), rel=0.1)
