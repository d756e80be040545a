import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.physics import sun as sun_module
from solarcurve.physics.chain import observe_sky, run_chain
from solarcurve.physics.sun import is_sun_up, locate_sun, solar_days
from solarcurve.physics.system import Site
from tests.physics.builders import HOUR, INSTANT, make_system, make_weather
from tests.synthetic import SITE


@pytest.mark.parametrize("latitude", [-90, -78, -45, -23.4, 0, 12, 23.4, 52, 66.6, 90])
def test_the_sun_is_within_a_thousandth_of_a_degree_of_spa(latitude):
    random = np.random.default_rng(abs(int(latitude)))
    site = Site(latitude=latitude, longitude=random.uniform(-180, 180), altitude=random.uniform(0, 4000))
    times = pd.to_datetime(random.uniform(-3e8, 2.5e9, 3000), unit="s", utc=True)
    spa = pvlib.solarposition.get_solarposition(times, site.latitude, site.longitude, site.altitude)
    sun = locate_sun(site, times, INSTANT)
    assert np.abs(sun.solar_zenith - spa.apparent_zenith).max() < 0.001
    assert np.abs(sun.true_zenith - spa.zenith).max() < 0.001
    assert np.abs((sun.solar_azimuth - spa.azimuth + 180) % 360 - 180).max() < 0.001


def test_every_minute_across_the_seam_of_two_ephemeris_blocks_matches_spa():
    times = pd.date_range(pd.Timestamp(39 * 512, unit="D", tz="UTC") - 2 * HOUR, periods=240, freq="1min")
    spa = pvlib.solarposition.get_solarposition(times, **SITE).zenith
    for rows in (slice(None), slice(0, 119), slice(120, None)):
        assert locate_sun(Site(**SITE), times[rows], INSTANT).true_zenith == pytest.approx(
            spa[rows].to_numpy(), abs=1e-4
        )


def test_the_sun_is_the_same_after_pvlib_has_switched_to_numba(monkeypatch):
    times = pd.date_range("2024-06-21", periods=24, freq="1h", tz="UTC")
    before = locate_sun(Site(**SITE), times, INSTANT).solar_zenith
    # The state that method="nrel_numba" leaves: only the row-by-row route works. Here it runs uncompiled.
    monkeypatch.setattr(pvlib.spa, "USE_NUMBA", True)
    monkeypatch.delattr(pvlib.spa, "solar_position_numpy")
    monkeypatch.setattr(sun_module, "_hourly_block", sun_module._hourly_block.__wrapped__)
    assert locate_sun(Site(**SITE), times, INSTANT).solar_zenith == pytest.approx(before, abs=1e-8)


@pytest.mark.parametrize("unit", ["s", "ms", "us", "ns"])
@pytest.mark.parametrize(("zone", "zenith"), [("Europe/Amsterdam", 69.02), ("UTC", 50.69)])
def test_the_zone_of_a_stamp_counts_and_its_resolution_does_not(unit, zone, zenith):
    times = pd.DatetimeIndex(["2024-06-21 08:00"], tz=zone).as_unit(unit)
    assert locate_sun(Site(**SITE), times, INSTANT).solar_zenith[0] == pytest.approx(zenith, abs=0.05)


@pytest.mark.parametrize("latitude", [52, -35, 0, 67.2, -70])
def test_an_hour_is_up_when_any_of_its_minutes_is(latitude):
    site = Site(latitude=latitude, longitude=5, altitude=0)
    starts = pd.date_range("2024-01-01 00:10", periods=700, freq="13h", tz="UTC")
    minutes = starts.repeat(61) + pd.to_timedelta(np.tile(np.arange(61), len(starts)), unit="min")
    highest = (
        pvlib.solarposition.get_solarposition(minutes, latitude, 5).apparent_elevation.to_numpy().reshape(-1, 61).max(1)
    )
    certain = np.abs(highest) > 0.02
    assert (locate_sun(site, starts, HOUR).up == (highest > 0))[certain].all()


def test_a_day_runs_from_one_solar_midnight_to_the_next():
    times = pd.DatetimeIndex(["1970-01-10 13:59", "1970-01-10 14:01"], tz="UTC")
    assert solar_days(times, INSTANT, 150).tolist() == [9, 10]
    assert solar_days(times, HOUR, 150).tolist() == [10, 10]


def test_clear_sky_is_averaged_over_a_sunrise_hour():
    system = make_system(site={"atmosphere": {"linke_turbidity": 3}})
    result = run_chain(system, make_weather("2024-03-20 05:00", 2, ghi=[0.8, 59.0]), HOUR)
    assert result.clearsky_index.iloc[1] == pytest.approx(1, abs=0.02)
    assert result.solar_zenith.iloc[0] > 90
    assert np.isfinite(result.to_numpy()).all()
    assert result.poa_global.iloc[0] > 0


def test_a_selection_of_the_sky_equals_the_sky_of_the_selection():
    system, weather = make_system(), make_weather("2024-03-20", 48, ghi=300)
    rows = np.arange(48) % 3 > 0
    selected = run_chain(system, weather[rows], HOUR, observe_sky(system, weather, HOUR).select(rows))
    pd.testing.assert_frame_equal(selected, run_chain(system, weather[rows], HOUR))


@pytest.mark.parametrize("rows", [0, 70_000])
def test_the_sun_is_up_on_the_same_rows_when_a_long_record_is_taken_in_parts(rows):
    site, starts = Site(latitude=52, longitude=5), pd.date_range("2020", periods=rows, freq="h", tz="UTC")
    assert np.array_equal(is_sun_up(site, starts, HOUR), locate_sun(site, starts, HOUR).up)
