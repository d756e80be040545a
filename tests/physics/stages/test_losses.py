"""Cables, the transformer, lump losses, degradation, soiling and snow."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.errors import InputError
from solarcurve.physics.chain import clear_power, run_chain
from solarcurve.physics.stages import losses
from solarcurve.physics.system import Plant
from tests.physics.builders import (
    INSTANT,
    clear_weather,
    make_system,
    one,
)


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
