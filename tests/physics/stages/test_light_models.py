"""Clear sky, separation, transposition and reflection, against worked values and against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.physics.angles import cosd
from solarcurve.physics.chain import run_chain
from solarcurve.physics.plant import Coefficients
from solarcurve.physics.stages import clear_sky, reflection
from solarcurve.physics.stages.base import Irradiance
from solarcurve.physics.stages.clear_sky import rest2_irradiance
from solarcurve.physics.stages.irradiance import (
    ENGERER2_2015,
    ENGERER2_BY_MINUTES,
    TRANSPOSITION,
    YANG4,
    YANG5_BY_REGIME,
    brl_fraction,
    engerer_fraction,
)
from solarcurve.physics.system import Site
from tests.physics.builders import HOUR, INSTANT, make_plane, make_sun, make_system, make_weather, one
from tests.synthetic import SITE, history


@pytest.fixture(scope="module")
def week():
    weather = history(days=7, step="15min")[["ghi"]]
    return weather, pvlib.solarposition.get_solarposition(weather.index, **SITE)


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


# kt, clear-sky kt, solar time, zenith, the hour's diffuse fraction, the day's kt, persistence
POINTS = [(0.75, 0.78, 12, 30, 0.2, 0.7, 0.74), (0.4, 0.72, 9, 60, 0.8, 0.45, 0.5), (0.9, 0.75, 14, 45, 0.45, 0.6, 0.7)]


@pytest.mark.parametrize(
    ("coefficients", "expected"),
    [
        (ENGERER2_2015, (0.19224, 0.91844, 0.34784)),
        (ENGERER2_BY_MINUTES[1], (0.20673, 0.91577, 0.19255)),
        (ENGERER2_BY_MINUTES[15], (0.21321, 0.91616, 0.15279)),
        (ENGERER2_BY_MINUTES[60], (0.19724, 0.90955, 0.11963)),
        (YANG4, (0.15601, 0.93574, 0.33391)),
        (YANG5_BY_REGIME[1], (0.25730, 0.79186, 0.27752)),
        (YANG5_BY_REGIME[2], (0.23368, 0.86097, 0.26826)),
        (YANG5_BY_REGIME[3], (0.34158, 0.97933, 0.30597)),
        (YANG5_BY_REGIME[4], (0.17049, 0.87901, 0.30824)),
        (YANG5_BY_REGIME[5], (0.18836, 0.89953, 0.31900)),
    ],
)
def test_engerer_and_yang_give_the_worked_values(coefficients, expected):
    for (kt, clear_kt, solar_time, zenith, hourly, _, _), fraction in zip(POINTS, expected, strict=True):
        sun = make_sun(zenith, solar_time=solar_time)
        extra = sun.dni_extra * sun.cos_zenith
        hour = one(hourly) if len(coefficients) == 8 else None
        assert engerer_fraction(coefficients, kt * extra, clear_kt * extra, sun, hour) == pytest.approx(
            fraction, abs=6e-6
        )


def test_brl_gives_the_worked_values():
    kt, _, solar_time, zenith, _, daily, persistence = np.transpose(POINTS)
    fraction = brl_fraction(kt, solar_time, 90 - zenith, daily, persistence)
    assert fraction == pytest.approx([0.19172, 0.80869, 0.08924], abs=6e-6)


def test_brl_reads_the_days_clearness_and_the_neighbouring_rows():
    weather = make_weather(ghi=[300, 800, 600])
    sun = pvlib.solarposition.get_solarposition(weather.index, **SITE)
    extra = (pvlib.irradiance.get_extra_radiation(weather.index) * cosd(sun.zenith)).to_numpy()
    kt = weather.ghi.to_numpy() / extra
    solar_time = (weather.index.hour + 5 / 15 + sun.equation_of_time / 60).to_numpy()
    persistence = np.array([kt[1], (kt[0] + kt[2]) / 2, kt[1]])
    expected = brl_fraction(kt, solar_time, sun.elevation.to_numpy(), 1700 / extra.sum(), persistence)
    result = run_chain(make_system(chain={"separation": "brl"}), weather, INSTANT)
    assert (result.dhi / result.ghi).to_numpy() == pytest.approx(expected, abs=1e-5)


@pytest.mark.parametrize(("step", "minutes"), [("1min", 1), ("15min", 15), ("20min", 15), ("1h", 60)])
def test_engerer2_takes_the_coefficients_of_the_time_step(step, minutes):
    weather = make_weather(step=step, ghi=700)
    row = run_chain(make_system(chain={"separation": "engerer2"}), weather, INSTANT).iloc[0]
    sun = make_sun(row.solar_zenith, day=173, solar_time=11.3)
    expected = engerer_fraction(ENGERER2_BY_MINUTES[minutes], one(700), one(row.ghi_clear), sun)
    assert row.dhi / 700 == pytest.approx(expected, abs=3e-4)


def test_yang4_reads_its_own_clock_hour_and_no_other():
    def dhi_at_half_past(dark_rows):
        weather = make_weather(periods=120, step="1min", ghi=700)
        weather.iloc[dark_rows] = 100
        return run_chain(make_system(chain={"separation": "yang4"}), weather, INSTANT).dhi.iloc[30]

    assert dhi_at_half_past(slice(60, 120)) == dhi_at_half_past(slice(0, 0)) < dhi_at_half_past(slice(0, 25)) - 50


@pytest.mark.parametrize("model", ["erbs", "disc", "dirint", "boland"])
def test_separation_agrees_with_pvlib(model, week):
    weather, sun = week
    expected = getattr(pvlib.irradiance, model)(weather.ghi, sun.zenith, weather.index)
    expected = expected if model == "dirint" else expected["dni"]
    result = run_chain(make_system(chain={"separation": model}), weather, INSTANT)
    assert result.dni[sun.zenith < 85].to_numpy() == pytest.approx(expected[sun.zenith < 85].to_numpy(), abs=0.05)


@pytest.mark.parametrize("model", ["isotropic", "hay_davies", "klucher", "reindl", "perez"])
def test_transposition_agrees_with_pvlib(model, week):
    weather, sun = week
    result = run_chain(make_system(chain={"transposition": model}, surface_azimuth=130), weather, INSTANT)
    expected = pvlib.irradiance.get_total_irradiance(
        35, 130, sun.apparent_zenith, sun.azimuth, result.dni, result.ghi, result.dhi,
        pvlib.irradiance.get_extra_radiation(weather.index), albedo=0.2, model=model.replace("_", ""),
    )  # fmt: skip
    parts = ["poa_global", "poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"]
    pd.testing.assert_frame_equal(result[parts], expected[parts].fillna(0), atol=0.01, check_freq=False)


@pytest.mark.parametrize(
    ("tilt", "zenith", "aoi", "dni", "dhi", "expected"),
    [
        (30, 40, 20, 800, 100, (87.500, 95.534, 130.889, 102.300, 108.417)),
        (60, 70, 35, 300, 200, (125.000, 166.667, 162.287, 158.440, 216.016)),
        (0, 60, 60, 800, 100, (100, 100, 120, 100, 100)),
    ],
)
def test_simple_transpositions_give_the_worked_values(tilt, zenith, aoi, dni, dhi, expected):
    inputs = make_sun(zenith), Irradiance(one(np.nan), one(dni), one(dhi)), make_plane(tilt, aoi)
    names = "badescu", "koronakis", "bugler", "bugler_modified", "willmott"
    assert [TRANSPOSITION[name].run(*inputs).item() for name in names] == pytest.approx(expected, abs=6e-4)


@pytest.mark.parametrize(
    ("model", "reference"),
    [
        ("physical", pvlib.iam.physical),
        ("xie", lambda aoi: pvlib.iam.physical(aoi, K=0)),
        ("ashrae", pvlib.iam.ashrae),
        ("martin_ruiz", pvlib.iam.martin_ruiz),
    ],
)
def test_beam_reflection_agrees_with_pvlib(model, reference):
    aoi = np.linspace(0, 90, 91)
    assert reflection.REFLECTION[model].run.beam(cosd(aoi), Coefficients()) == pytest.approx(reference(aoi), abs=1e-9)


def test_kings_polynomial_is_capped_at_one():
    assert reflection.king(cosd(np.array([30, 60])), Coefficients()) == pytest.approx([1, 0.9564], abs=1e-4)


@pytest.mark.parametrize(
    ("index", "tilt", "expected"),
    [(1.526, 30, (0.95056, 0.75070)), (1.526, 90, (0.93718, 0.93718)), (1.3, 30, (0.98542, 0.77822))],
)
def test_xies_diffuse_shares_give_the_worked_values(index, tilt, expected):
    assert reflection.xie_diffuse(tilt, Coefficients(refractive_index=index)) == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize("tilt", [10, 37.2, 90])
def test_diffuse_reflection_agrees_with_marions_integral(tilt):
    expected = [pvlib.iam.marion_integrate(pvlib.iam.physical, tilt, region) for region in ("sky", "ground")]
    assert reflection.matching(reflection.REFLECTION["physical"].run, tilt, Coefficients()) == pytest.approx(
        expected, abs=3e-3
    )
