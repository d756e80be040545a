"""Cell temperature, against worked values and against pvlib."""

import numpy as np
import pvlib
import pytest

from solarcurve.physics.chain import run_chain
from solarcurve.physics.stages import temperature
from tests.physics.builders import (
    INSTANT,
    clear_weather,
    make_inputs,
    make_plane,
    make_system,
    one,
)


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
