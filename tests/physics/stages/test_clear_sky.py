"""Clear-sky and cloud models, against worked values and against pvlib."""

import numpy as np
import pvlib
import pytest

from solarcurve.physics.angles import cosd
from solarcurve.physics.chain import run_chain
from solarcurve.physics.stages import clear_sky
from solarcurve.physics.stages.clear_sky import rest2_irradiance
from solarcurve.physics.system import Site
from tests.physics.builders import HOUR, INSTANT, make_sun, make_system, make_weather, one


@pytest.mark.parametrize(
    ("zenith", "hpa", "albedo", "alpha", "beta", "ozone", "water", "expected"),
    [
        (30, 1013.25, 0.2, 1.3, 0.05, 0.30, 1.5, (927.285, 927.655, 123.912)),
        (60, 900, 0.25, 1.0, 0.10, 0.35, 3.0, (459.739, 673.516, 122.980)),
        (80, 1013.25, 0.2, 0.5, 0.30, 0.30, 0.5, (96.338, 120.637, 75.389)),
    ],
)
def test_rest2_gives_the_worked_values(zenith, hpa, albedo, alpha, beta, ozone, water, expected):
    air = {"albedo": albedo, "alpha": alpha, "beta": beta, "ozone": ozone, "water": water}
    assert np.ravel(rest2_irradiance(one(zenith), 1366.1, pressure=100 * hpa, **air)) == pytest.approx(
        expected, abs=6e-4
    )


def test_rest2_stays_physical_with_a_low_sun_in_coarse_dust():
    light = rest2_irradiance(
        np.linspace(80, 90, 50), 1366.1, pressure=1e5, albedo=0.2, alpha=0.1, beta=0.5, ozone=0.3, water=1
    )
    assert ((np.array(light) >= 0) & (np.array(light) < 200)).all()


@pytest.mark.parametrize(
    ("model", "elevation", "day", "sky", "latitude", "altitude", "expected"),
    [
        ("ghouard", 60, 172, "clean", 0, 0, (887.949, 944.856, 69.679)),
        ("ghouard", 30, 355, "normal", 0, 0, (452.291, 738.984, 82.799)),
        ("ghouard", 10, 80, "polluted", 0, 0, (77.743, 105.367, 59.446)),
        ("perrin", 60, 1, "clean", 0, 0, (954.587, 1000.061, 88.508)),
        ("perrin", 30, 1, "normal", 0, 0, (466.920, 744.376, 94.732)),
        ("perrin", 10, 1, "polluted", 0, 0, (114.410, 182.378, 82.740)),
        ("capderou", 60, 172, "normal", 36.7, 0, (857.93, 841.47, 129.20)),
        ("capderou", 30, 355, "normal", 27.9, 280, (505.18, 876.48, 66.94)),
        ("capderou", 10, 80, "normal", 32.4, 450, (131.29, 578.22, 30.89)),
    ],
)
def test_empirical_clear_skies_give_the_worked_values(model, elevation, day, sky, latitude, altitude, expected):
    site = Site(latitude=latitude, longitude=0, altitude=altitude, atmosphere={"sky": sky})
    light = clear_sky.CLEAR_SKY[model].run(site, make_sun(90 - elevation, day=day))
    assert np.ravel(light) == pytest.approx(expected, abs=6e-3 if model == "capderou" else 6e-4)


def test_the_default_clear_sky_is_pvlibs():
    weather = make_weather("2023-01-01", 1200, "7h", ghi=0)
    expected = pvlib.location.Location(39.74, -105.18, altitude=1800).get_clearsky(weather.index)
    result = run_chain(make_system(site={"latitude": 39.74, "longitude": -105.18, "altitude": 1800}), weather, INSTANT)
    assert result[["ghi_clear", "dni_clear", "dhi_clear"]].to_numpy() == pytest.approx(expected.to_numpy(), abs=0.01)


@pytest.mark.parametrize("model", [name for name in clear_sky.CLEAR_SKY if name != "columns"])
def test_every_clear_sky_gives_a_summer_noon_of_the_usual_size(model):
    result = run_chain(
        make_system(chain={"clear_sky": model}), make_weather("2024-06-21 11:40", 1, ghi=0, aod550=0.1), INSTANT
    )
    assert 800 < result.ghi_clear.item() < 1000
    assert 650 < result.dni_clear.item() < 1000


def test_own_clear_sky_columns_are_used_and_the_model_fills_their_gaps():
    weather = make_weather(ghi=400, ghi_clear=[800, np.nan, 500], dhi_clear=[100, 100, np.nan])
    result, modelled = (run_chain(make_system(), table, HOUR) for table in (weather, weather[["ghi"]]))
    assert result.clearsky_index.tolist() == pytest.approx([0.5, modelled.clearsky_index.iloc[1], 0.8])
    assert result.dni_clear.iloc[0] == pytest.approx(700 / cosd(result.solar_zenith.iloc[0]), rel=1e-3)


def test_cloud_cover_scales_the_clear_sky():
    result = run_chain(make_system(), make_weather(periods=4, cloud_cover=[0.25, 0.5, 0.75, 1]), INSTANT)
    assert (result.ghi / result.ghi_clear).tolist() == pytest.approx([0.99327, 0.92895, 0.71799, 0.25], abs=6e-6)
