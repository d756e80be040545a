"""The horizon, the flat share and the shrunk tilt, on a plant that is made with pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System
from tests.synthetic import PLANT, SITE, history

INSTANTS = pd.Timedelta(0)


def fit(table, plant=PLANT, site=SITE):
    system = System.parse({"site": site, "plant": plant}, "test")
    return calibrate(system, table.drop(columns="power_kw"), table.power_kw.to_numpy(), INSTANTS, adapts=True)


def behind_ridge(table):
    """20° high, from south-south-west to north-west."""
    sun = pvlib.location.Location(**SITE).get_solarposition(table.index)
    diffuse = pvlib.irradiance.erbs(table.ghi, sun.zenith, table.index).dhi
    is_hidden = sun.azimuth.between(205, 315) & (sun.apparent_elevation < 20)
    return table.assign(power_kw=table.power_kw.mask(is_hidden, np.minimum(table.power_kw, 0.004 * diffuse)))


def test_glass_that_reflects_less_than_the_chain_says_is_taken_for_a_flatter_tilt():
    table = history(365)  # of a plant that reflects nothing
    weather, power_kw = table.drop(columns="power_kw"), table.power_kw.to_numpy()
    for chain, tilt in (({"reflection": "none"}, 35), ({}, 25)):
        fitted = calibrate(System.parse({"site": SITE, "chain": chain}, "test"), weather, power_kw, INSTANTS).fitted
        assert fitted["surface_tilt"] == pytest.approx(tilt, abs=2)


def test_a_ridge_seen_in_february_shades_november_too():
    found = fit(behind_ridge(history(45, "15min", "2024-02-01")))
    assert found.system.site.horizon_elevation(np.array([100, 120, 225, 240])) == pytest.approx([0, 0, 20, 20], abs=3)
    assert "a horizon was learned" in found.notes[0]
    open_sky = history(14, "15min", "2024-11-01", seed=1)
    later = behind_ridge(open_sky)
    assert later.power_kw.sum() < 0.9 * open_sky.power_kw.sum()
    assert run_chain(found.system, later, INSTANTS).power_kw.sum() == pytest.approx(later.power_kw.sum(), rel=0.05)


def test_a_declared_horizon_is_kept():
    declared = ((0.0, 2.0), (180.0, 2.0))
    table = behind_ridge(history(45, "15min", "2024-02-01"))
    assert fit(table, site={**SITE, "horizon": declared}).system.site.horizon == declared


@pytest.mark.parametrize("start", ["2024-01-01", "2024-06-01"])
@pytest.mark.parametrize("noise", [0.02, 0.3])
def test_an_open_plant_with_sound_weather_gets_neither(start, noise):
    system = fit(history(40, start=start, noise=noise)).system
    assert (system.site.horizon, system.flat_share) == ((), 0)


def test_a_sensor_that_leans_with_the_modules_is_not_transposed_again():
    def leaning(table):
        return table.assign(ghi=table.power_kw / 4.4 * 1000)

    found, summer = fit(leaning(history(21, start="2024-10-01"))), leaning(history(14, start="2024-06-10"))
    assert found.fitted["flat_share"] > 0.8
    assert run_chain(found.system, summer, INSTANTS).power_kw.sum() == pytest.approx(summer.power_kw.sum(), rel=0.1)


def test_a_rough_fit_on_three_weeks_leans_toward_the_usual_tilt():
    table = history(21, start="2024-09-01", noise=0.1)
    flat = table.assign(power_kw=table.ghi / 250 * np.random.default_rng(0).normal(1, 0.1, len(table)))
    rough, exact = (fit(it, {}).fitted["surface_tilt"] for it in (flat, flat.assign(power_kw=flat.ghi / 250)))
    assert exact < rough - 3
    assert 10 < rough < 30  # the usual tilt here is 39
