"""Tilt, azimuth, tracking and two planes, found from measured power."""

import numpy as np
import pytest

from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System
from tests.physics.builders import INSTANT
from tests.physics.calibration.plants import adapt, degrees_off, fit, measured
from tests.synthetic import SITE, history

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.mark.parametrize("column", ["ghi", "poa_global"])
@pytest.mark.parametrize(
    ("latitude", "tilt", "azimuth", "period"),
    [
        (52, 35, 180, {}),
        (52, 20, 260, {}),
        (52, 90, 150, {}),
        (-35, 30, 20, {}),
        (5, 10, 350, {}),
        (13, 0, 0, {}),
        (40, 30, 140, {"days": 14, "start": "2024-06-10"}),
    ],
)
def test_orientation_is_found_in_any_hemisphere_from_either_sensor(latitude, tilt, azimuth, period, column):
    calibration = fit(measured(latitude, tilt, azimuth, **period), latitude, column)
    assert degrees_off(calibration, tilt, azimuth) < (6 if column == "ghi" else 8)
    assert calibration.system.plant.total_dc_kw == pytest.approx(5, rel=0.08)
    assert calibration.system.plant.total_ac_kw is None
    assert ["Declare surface_tilt" in note for note in calibration.notes] == [True] * bool(period)


def test_outages_snow_clipping_a_winter_dip_and_a_poor_forecast_do_not_bend_the_orientation():
    table, random = measured().copy(), np.random.default_rng(1)
    day = (table.index - table.index[0]).days.to_numpy()
    table["power_kw"] *= np.interp(day, [0, 100], [0.6, 1]) * np.where(random.random(180) < 0.1, 0, 1)[day]
    table.loc[(day < 50) & (day % 5 == 0) & (table.index.hour < 11), "power_kw"] *= 0.1
    table["power_kw"] = table.power_kw.clip(upper=3.2)
    table["ghi"] *= random.uniform(0.5, 1.3, 180)[day] * random.uniform(0.8, 1.2, len(table))
    assert degrees_off(fit(table), 35, 180) < 5


def test_a_tracker_is_recognised_unless_declared_fixed():
    table = measured(35, tracking=True, days=60)
    assert fit(table, 35).fitted["tracking"] == "single_axis"
    assert not fit(table, 35, tracking="fixed").system.plant.is_tracker


@pytest.mark.parametrize(("latitude", "tilt", "azimuth", "share"), [(52, 40, 90, 0.5), (-35, 30, 110, 0.65)])
def test_both_sides_of_a_roof_are_found_in_summer_and_hold_in_autumn(latitude, tilt, azimuth, share):
    def roof(**period):
        east, west = (measured(latitude, tilt, azimuth + turn, **period) for turn in (0, 180))
        return east.assign(power_kw=share * east.power_kw + (1 - share) * west.power_kw)

    summer, autumn = ("2024-05-20", "2024-10-10") if latitude > 0 else ("2024-11-20", "2024-04-10")
    calibration, later = fit(roof(days=20, start=summer), latitude), roof(days=7, start=autumn)
    first, second = calibration.system.plant.arrays
    assert (first.surface_tilt, first.surface_azimuth) == pytest.approx((tilt, azimuth), abs=10)
    assert second.dc_capacity_kw == pytest.approx(5 * (1 - share), rel=0.15)
    assert "Two planes" in calibration.notes[0]
    predicted = run_chain(calibration.system, later[["ghi", "temp_air"]], INSTANT).power_kw
    assert predicted.sum() == pytest.approx(later.power_kw.sum(), rel=0.06)
    assert System.model_validate(calibration.system.model_dump()) == calibration.system


def test_only_the_missing_angle_is_fitted():
    calibration = fit(measured(52, 20, 260), surface_tilt=20)
    assert calibration.system.plant.surface_tilt == 20
    assert calibration.fitted["surface_azimuth"] == pytest.approx(260, abs=8)


def test_glass_that_reflects_less_than_the_chain_says_is_taken_for_a_flatter_tilt():
    table = history(365)  # of a plant that reflects nothing
    weather, power_kw = table.drop(columns="power_kw"), table.power_kw.to_numpy()
    for chain, tilt in (({"reflection": "none"}, 35), ({}, 25)):
        fitted = calibrate(System.parse({"site": SITE, "chain": chain}, "test"), weather, power_kw, INSTANT).fitted
        assert fitted["surface_tilt"] == pytest.approx(tilt, abs=2)


def test_a_rough_fit_on_three_weeks_leans_toward_the_usual_tilt():
    table = history(21, start="2024-09-01", noise=0.1)
    flat = table.assign(power_kw=table.ghi / 250 * np.random.default_rng(0).normal(1, 0.1, len(table)))
    rough, exact = (adapt(it, {}).fitted["surface_tilt"] for it in (flat, flat.assign(power_kw=flat.ghi / 250)))
    assert exact < rough - 3
    assert 10 < rough < 30  # the usual tilt here is 39
