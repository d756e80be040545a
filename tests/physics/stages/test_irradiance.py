"""Separation and transposition, against worked values and against pvlib."""

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.physics.angles import cosd
from solarcurve.physics.chain import run_chain
from solarcurve.physics.stages.base import Irradiance
from solarcurve.physics.stages.irradiance import (
    ENGERER2_2015,
    ENGERER2_BY_MINUTES,
    TRANSPOSITION,
    YANG4,
    YANG5_BY_REGIME,
    brl_fraction,
    engerer_fraction,
)
from tests.physics.builders import INSTANT, make_plane, make_sun, make_system, make_weather, one
from tests.synthetic import SITE, history


@pytest.fixture(scope="module")
def week():
    weather = history(days=7, step="15min")[["ghi"]]
    return weather, pvlib.solarposition.get_solarposition(weather.index, **SITE)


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
