"""The horizon, row-to-row shading and the rear side, against worked values and against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.physics.chain import run_chain
from solarcurve.physics.stages.base import Irradiance, Poa
from solarcurve.physics.stages.shading import BIFACIAL, SHADING, shaded_fraction
from solarcurve.physics.system import Subarray, orient
from tests.physics.builders import (
    INSTANT,
    TRACKER,
    clear_weather,
    make_inputs,
    make_plane,
    make_sun,
    make_system,
    make_weather,
    one,
)

RIDGE = [[0, 0], [179, 0], [180, 25], [359, 25]]
PLAIN = {"transposition": "isotropic", "reflection": "none"}


def light(horizon, weather, duration=INSTANT, **plant):
    system = make_system({"horizon": horizon}, PLAIN, albedo=0, **plant)
    return run_chain(system, weather, duration).effective_irradiance


@pytest.mark.parametrize("plant", [{}, TRACKER])
def test_the_beam_ends_when_the_sun_sets_behind_the_ridge(plant):
    weather = make_weather("2024-06-21", 144, "10min", ghi=500, dni=800, dhi=0)
    sun = pvlib.solarposition.get_solarposition(weather.index, 52, 5)
    hidden = (sun.azimuth > 180) & (sun.apparent_elevation < 25)
    open_sky = light([], weather, **plant)
    assert open_sky[hidden].max() > 100
    np.testing.assert_allclose(light(RIDGE, weather, **plant), open_sky.mask(hidden, 0))


def test_an_hour_loses_the_share_of_it_that_the_sun_is_hidden():
    minutes = make_weather("2024-06-21 16:30", 60, "1min", ghi=500, dni=800, dhi=0)
    share = (light(RIDGE, minutes) > 0).mean()
    hour = minutes[:1], pd.Timedelta("1h")
    assert 0.2 < share < 0.8
    assert (light(RIDGE, *hour) / light([], *hour)).item() == pytest.approx(share, abs=0.06)


@pytest.mark.parametrize(("tilt", "seen"), [(0, 0.75), (90, 1 / 3 - 3**0.5 / (4 * np.pi))])
def test_a_ring_of_hills_hides_its_view_factor_of_an_isotropic_sky(tilt, seen):
    weather = make_weather("2024-06-21 12:00", 1, ghi=100, dni=0, dhi=100)
    assert light([[0, 30]], weather, surface_tilt=tilt).item() == pytest.approx(100 * seen, rel=0.01)


def test_a_sensor_on_the_array_is_not_shaded_twice():
    weather = make_weather("2024-06-21 17:00", 1, poa_global=200)
    assert light(RIDGE, weather).item() == pytest.approx(200)


@pytest.mark.parametrize(
    ("tilt", "pitch", "elevation", "azimuth", "expected"),
    [(30, 2.5, 10, 180, 0.32463), (20, 1.5, 15, 140, 0.21773), (30, 2.5, 40, 180, 0), (30, 2.5, 10, 0, 0)],
)
def test_the_shaded_fraction_gives_the_worked_values(tilt, pitch, elevation, azimuth, expected):
    sun = make_sun(90 - elevation, azimuth)
    plane = orient(Subarray(surface_tilt=tilt, surface_azimuth=180), sun)
    assert shaded_fraction(sun.cos_zenith, plane.cos_aoi, 1 / pitch) == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize(("model", "view"), [("view_factor", 0.89562), ("masking_angle", 0.89705)])
def test_the_first_of_four_rows_is_unshaded(model, view):
    inputs = make_inputs(make_sun(80))
    plane = orient(Subarray(surface_tilt=30, surface_azimuth=180, gcr=0.4, rows=4), inputs.sun)
    poa = SHADING[model].run(inputs, Irradiance(one(0), one(0), one(100)), plane, Poa(one(200), one(93.301), one(5)))
    assert np.ravel(poa) == pytest.approx([200 * (1 - 0.75 * 0.32463), 0.25 * 93.301 + 75 * view, 5], abs=2e-3)


def test_the_rear_view_factor_gives_the_worked_value():
    inputs = make_inputs(albedo=0.25, coefficients={"rear_view_factor": 0.5})
    rear = BIFACIAL["view_factor"].run(inputs, Irradiance(one(800), one(0), one(0)), make_plane(), None)
    assert rear == pytest.approx(100)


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
