"""Shading, temperature, DC power and losses, against worked values and against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.errors import InputError
from solarcurve.physics.chain import clear_power, run_chain
from solarcurve.physics.stages import losses, temperature
from solarcurve.physics.stages.base import Irradiance
from solarcurve.physics.stages.electrical import DC, DcInput, sandia, sapm, single_diode
from solarcurve.physics.stages.shading import SHADING, Poa, shaded_fraction, view_factor
from solarcurve.physics.system import Plant, Subarray, orient
from tests.physics.builders import (
    INSTANT,
    clear_weather,
    make_inputs,
    make_plane,
    make_sun,
    make_system,
    make_weather,
    one,
)

DATASHEET = {"v_mp": 41.8, "i_mp": 11.0, "v_oc": 50.1, "i_sc": 11.6, "alpha_sc": 0.0051, "beta_voc": -0.136}
DATASHEET["cells_in_series"] = 72
HUAWEI = "Huawei_Technologies_Co___Ltd___SUN2000_100KTL_USH0__800V_"


@pytest.mark.parametrize(
    ("tilt", "pitch", "elevation", "azimuth", "expected"),
    [(30, 2.5, 10, 180, 0.32463), (20, 1.5, 15, 140, 0.21773), (30, 2.5, 40, 180, 0), (30, 2.5, 10, 0, 0)],
)
def test_the_shaded_fraction_gives_the_worked_values(tilt, pitch, elevation, azimuth, expected):
    sun = make_sun(90 - elevation, azimuth)
    plane = orient(Subarray(surface_tilt=tilt, surface_azimuth=180), sun)
    assert shaded_fraction(sun, plane, 1 / pitch) == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize(("model", "view"), [("view_factor", 0.89562), ("masking_angle", 0.89705)])
def test_the_first_of_four_rows_is_unshaded(model, view):
    inputs = make_inputs(make_sun(80))
    plane = orient(Subarray(surface_tilt=30, surface_azimuth=180, gcr=0.4, rows=4), inputs.sun)
    poa = SHADING[model].run(inputs, Irradiance(one(0), one(0), one(100)), plane, Poa(one(200), one(93.301), one(5)))
    assert np.ravel(poa) == pytest.approx([200 * (1 - 0.75 * 0.32463), 0.25 * 93.301 + 75 * view, 5], abs=2e-3)


def test_the_rear_view_factor_gives_the_worked_value():
    inputs = make_inputs(albedo=0.25, coefficients={"rear_view_factor": 0.5})
    assert view_factor(inputs, Irradiance(one(800), one(0), one(0)), make_plane(), None) == pytest.approx(100)


def test_an_upright_bifacial_module_gives_what_two_modules_back_to_back_would():
    weather = make_weather("2024-06-21", 24, cloud_cover=0.2)
    fence, east, west = (
        run_chain(make_system(surface_tilt=90, **keys), weather, INSTANT).effective_irradiance
        for keys in ({"surface_azimuth": 90, "bifaciality": 0.8}, {"surface_azimuth": 90}, {"surface_azimuth": 270})
    )
    assert west.max() > 600
    np.testing.assert_allclose(fence, east + 0.8 * west)


def test_a_rear_view_factor_selects_its_model_for_bifacial_modules_only():
    keys = {"coefficients": {"rear_view_factor": 0.5}}
    assert make_system(**keys, bifaciality=0.7).model_name("bifacial") == "view_factor"
    assert make_system(**keys).model_name("bifacial") == "none"


def test_infinite_sheds_add_pvlibs_rear_irradiance_times_the_bifaciality():
    layout = {"gcr": 0.4, "height_ratio": 0.75}
    weather = clear_weather()
    both, front = (
        run_chain(make_system(**layout, bifaciality=share), weather, INSTANT).query("solar_zenith < 89")
        for share in (0.7, 0)
    )
    sheds = pvlib.bifacial.infinite_sheds.get_irradiance(
        35, 180, both.solar_zenith, both.solar_azimuth, 0.4, 1.5, 5, both.ghi, both.dhi, both.dni, 0.2, bifaciality=0.7
    )
    gain = both.effective_irradiance - front.effective_irradiance
    assert gain.to_numpy() == pytest.approx((sheds.poa_global - sheds.poa_front).to_numpy())


@pytest.mark.parametrize(
    ("model", "plant", "irradiance", "air", "wind", "expected"),
    [
        ("mattei", {}, 800, 20, 1, 37.155),
        ("mattei", {}, 1000, 35, 4, 52.657),
        ("ross", {"noct": 48}, 800, 20, 1, 48),
        ("linear", {"coefficients": {"linear_temperature": (1, 0.9, 0.03, -2)}}, 800, 20, 1, 41),
        ("faiman", {}, 800, 20, 1, 20 + 800 / 31.84),
        ("pvsyst", {}, 800, 20, 1, 20 + 800 * 0.9 * 0.8 / 29),
        ("king", {}, 800, 20, 1, 20 + 800 * np.exp(-3.635) + 2.4),
        ("noct_sam", {}, 800, 20, 1 / 0.51, 20 + 25 * (1 - 0.2 / 0.9)),
    ],
)
def test_cell_temperature_gives_the_worked_values(model, plant, irradiance, air, wind, expected):
    inputs = make_inputs(weather={"temp_air": air, "wind_speed": wind}, **plant)
    assert temperature.TEMPERATURE[model].run(inputs, make_plane(), one(irradiance)) == pytest.approx(
        expected, abs=6e-4
    )


def test_fuentes_follows_pvlib_and_survives_a_gap():
    system = make_system(chain={"temperature": "fuentes"})
    weather = clear_weather(temp_air=15, wind_speed=2)
    whole = run_chain(system, weather, INSTANT)
    expected = pvlib.temperature.fuentes(whole.poa_global, weather.temp_air, weather.wind_speed, 45, surface_tilt=35)
    weather.iloc[30, 0] = np.nan
    assert run_chain(system, weather, INSTANT).temp_cell.iloc[34:70].to_numpy() == pytest.approx(
        expected.iloc[34:70].to_numpy(), abs=0.01
    )


@pytest.mark.parametrize(
    ("model", "irradiance", "temp_cell", "expected"),
    [
        ("pvwatts", 800, 45, 0.736),
        ("huld", 800, 45, 0.72744),
        ("huld", 3, 25, 0),
        ("beyer", 800, 45, 294.83 / 400),
        ("beyer", 100, 10, 39.158 / 400),
        ("beyer", 1000, 25, 1),
    ],
)
def test_dc_power_gives_the_worked_values(model, irradiance, temp_cell, expected):
    plant = Plant(coefficients={"beyer": (0.96, 0.995)})
    assert DC[model].run(plant, one(irradiance), one(temp_cell)).power == pytest.approx(expected, abs=2e-5)


def test_a_diode_fitted_to_a_datasheet_passes_through_its_peak():
    output = single_diode(Plant(datasheet=DATASHEET), np.array([1000.0, 1000]), np.array([25.0, 50]))
    assert output.volts[0] == pytest.approx(41.8, abs=0.01)
    assert -0.0042 < (output.power[1] - 1) / 25 < -0.003


def test_library_modules_agree_with_pvlib_under_either_spelling():
    conditions = np.array([1000.0, 600]), np.array([25.0, 50])
    entry = pvlib.pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS5P_220M"]
    diode = pvlib.pvsystem.calcparams_cec(
        *conditions, *entry[["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]]
    )
    watts = np.asarray(pvlib.pvsystem.singlediode(*diode)["p_mp"])
    assert single_diode(Plant(module="Canadian Solar Inc. CS5P-220M"), *conditions).power == pytest.approx(
        watts / watts[0]
    )

    name = "Canadian_Solar_CS5P_220M___2009_"
    watts = pvlib.pvsystem.sapm(*conditions, pvlib.pvsystem.retrieve_sam("SandiaMod")[name])["p_mp"]
    assert sapm(Plant(module=name), *conditions).power == pytest.approx(watts / watts[0])


def test_an_unknown_module_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match=r"plant\.module.*Canadian_Solar_CS5P_220M___2009_"):
        sapm(Plant(module="Canadian Solar CS5P 220M"), one(800), one(25))


def test_two_sandia_inverters_give_twice_what_pvlib_gives_for_one():
    watts, volts = np.linspace(0, 60e3, 61), (np.full(61, 950.0), np.full(61, 1200.0))
    unit = pvlib.pvsystem.retrieve_sam("CECInverter")[HUAWEI]
    expected = pvlib.inverter.sandia_multi(volts, (watts + 1e-9, 0.8 * watts), unit).clip(0)
    dc_inputs = [DcInput(2 * watts / 1000, volts[0]), DcInput(1.6 * watts / 1000, volts[1])]
    assert np.minimum(sandia(Plant(inverter=HUAWEI), dc_inputs, 200), 200) == pytest.approx(expected / 500, abs=1e-6)


def test_the_dc_cable_loses_the_worked_value_and_a_quarter_of_it_at_half_current():
    load = np.array([1, 0.5])
    assert 40_000 * load * (1 - losses.ohmic_dc(Plant(dc_cable_percent=1.5), load, load)) == pytest.approx([600, 150])


@pytest.mark.parametrize(("radius_mm", "phases", "watts"), [(5, 3, 1372.03), (25, 3, 73.40), (5, 1, 2744.05)])
def test_the_ac_cable_loses_the_worked_values(radius_mm, phases, watts):
    plant = Plant(ac_cable={"length_m": 100, "cross_section_mm2": np.pi * radius_mm**2, "phases": phases})
    assert 1e5 * (1 - losses.ohmic_ac(plant, one(100))) == pytest.approx(watts, abs=6e-3)


@pytest.mark.parametrize(
    ("model", "count", "kw"), [("nameplate", 1, 792.18), ("nameplate", 2, 794.44), ("lumped", 1, 790.4)]
)
def test_the_transformer_passes_the_worked_values(model, count, kw):
    plant = Plant(transformer={"rating_kw": 1000, "iron_loss_kw": 1.1, "copper_loss_kw": 10.5, "count": count})
    assert 800 * losses.TRANSFORMER[model].run(plant, one(800)) == pytest.approx(kw)


def lump_percent(system, **columns):
    weather = clear_weather(**columns)
    noon = run_chain(system, weather, INSTANT, losses=True).iloc[48]
    return 100 * noon.loss_lump_kw / (noon.loss_lump_kw + noon.power_dc_kw)


def test_a_loss_that_a_stage_models_leaves_the_lump():
    assert lump_percent(make_system()) == pytest.approx(14.0757, abs=6e-5)
    explicit = make_system(gcr=0.4, dc_cable_percent=1.5, chain={"soiling": "kimber"})
    assert lump_percent(explicit, rain_rate=0) == pytest.approx(
        pvlib.pvsystem.pvwatts_losses(soiling=0, shading=0, wiring=0)
    )
    assert lump_percent(make_system(losses={"mismatch": 4}, chain={"losses": "declared"})) == pytest.approx(4)


def test_a_loss_declared_twice_is_refused():
    with pytest.raises(InputError, match=r"plant\.losses\.shading would count twice"):
        lump_percent(make_system(gcr=0.4, losses={"shading": 3}))


def test_degradation_counts_from_commissioning():
    plant = Plant(degradation_percent=0.5, commissioned="2014-06-21")
    seconds = np.array([pd.Timestamp(day).timestamp() for day in ("2010-01-01", "2024-06-21")])
    assert losses.linear_degradation(plant, seconds) == pytest.approx([1, 0.95], abs=1e-5)


@pytest.mark.parametrize(("model", "least", "most"), [("kimber", 0.0285, 0.0300), ("hsu", 0.005, 0.05)])
def test_dust_builds_up_until_rain_in_the_night_washes_it_off(model, least, most):
    system = make_system(chain={"soiling": model}, site={"atmosphere": {"pm2_5": 40, "pm10": 120}})
    weather = clear_weather("2024-06-01", 96 * 22, rain_rate=0)
    weather.loc["2024-06-21 00:00":"2024-06-21 00:45", "rain_rate"] = 7
    noons = run_chain(system, weather, INSTANT, losses=True).at_time("12:00")
    lost = noons.loss_soiling_kw / (noons.power_nominal_kw - noons.loss_reflection_kw)
    assert least < lost.iloc[19] < most
    assert lost.iloc[20] < 1e-4


def test_snow_stays_in_frost_and_slides_off_in_a_thaw():
    system = make_system(chain={"snow": "marion"})
    weather = clear_weather("2024-02-01", 24 * 4, "1h", temp_air=-20, snow_rate=0)
    weather.loc["2024-02-02 02:00", "snow_rate"] = 5
    weather.loc["2024-02-04":, "temp_air"] = 5
    assert (run_chain(system, weather, INSTANT).power_kw.at_time("12:00") > 0).tolist() == [True, False, False, True]
    assert (clear_power(system, weather, INSTANT)[12::24] > 1).all()
