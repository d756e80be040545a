import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solarcurve.physics.yields.subhourly import fit_lines, split_irradiance

HOUR = pd.Timedelta("1h")


def test_means_and_slopes_match_a_day_worked_by_hand():
    start = np.arange(8.0, 15.0)
    energy = np.array([20, 200, 500, 400, 450, 300, 30.0])
    lines = fit_lines(energy, start, start + 1, *(np.full(7, hour) for hour in (8.5, 11.6, 14.75)))
    assert lines.mean == pytest.approx([40, 200, 500, 400, 450, 300, 40])
    assert lines.slope == pytest.approx([160, 213.333, -100, -50, 50, -150, -106.667], abs=5e-4)


def test_a_day_with_one_daylight_hour_is_flat():
    lines = fit_lines(*(np.array([value]) for value in (6.0, 11.0, 12.0, 11.2, 11.5, 11.8)))
    assert (lines.mean[0], lines.slope[0]) == (pytest.approx(10), 0)


@given(
    latitude=st.floats(-90, 90),
    longitude=st.floats(-180, 180),
    day=st.integers(0, 365),
    minutes=st.sampled_from([30, 60, 180, 360]),
    parts=st.integers(1, 12),
)
def test_each_interval_keeps_its_energy_and_nothing_is_negative(latitude, longitude, day, minutes, parts):
    random = np.random.default_rng(day)
    step = pd.Timedelta(minutes=minutes)
    starts = pd.date_range(pd.Timestamp("2024-01-01", tz="UTC") + pd.Timedelta(days=day), periods=100, freq=step)
    means = random.uniform(0, 1000, 100) * (random.random(100) > 0.2)
    split = split_irradiance(means, starts, step, parts, latitude, longitude)
    assert split.mean(axis=1) == pytest.approx(means, abs=1e-9)
    assert split.min() >= 0


@pytest.mark.parametrize(
    ("latitude", "longitude", "day"), [(52, 5, "2024-03-20"), (-35, 149, "2024-06-21"), (78, 15, "2024-06-21")]
)
def test_a_clear_day_is_recovered_far_better_than_by_repeating_the_hour(latitude, longitude, day):
    minutes = pd.date_range(f"{day} 00:00:30", periods=1440, freq="1min", tz="UTC")
    zenith = pvlib.solarposition.get_solarposition(minutes, latitude, longitude).apparent_zenith
    truth = pvlib.clearsky.haurwitz(zenith).ghi.to_numpy().reshape(24, 4, 15).mean(axis=2)
    starts = pd.date_range(day, periods=24, freq="1h", tz="UTC")
    split = split_irradiance(truth.mean(axis=1), starts, HOUR, 4, latitude, longitude)
    assert np.abs(split - truth).mean() < 0.3 * np.abs(truth.mean(axis=1, keepdims=True) - truth).mean()


def test_a_missing_hour_stays_missing_and_acts_like_an_absent_row():
    starts = pd.date_range("2024-06-21 07:00", periods=5, freq="1h", tz="UTC")
    means = np.array([300, 400, np.nan, 600, 700])
    split = split_irradiance(means, starts, HOUR, 4, 52, 5)
    assert np.isnan(split[2]).all()
    assert split[1] == pytest.approx([362.5, 387.5, 412.5, 437.5])
    kept = [0, 1, 3, 4]
    assert split_irradiance(means[kept], starts[kept], HOUR, 4, 52, 5) == pytest.approx(split[kept])


def test_the_zone_and_resolution_of_the_stamps_do_not_matter():
    starts = pd.date_range("2024-06-21", periods=24, freq="1h", tz="UTC")
    means = np.maximum(0, 800 * np.sin(np.pi * (np.arange(24) - 3) / 17))
    elsewhere = starts.tz_convert("Pacific/Auckland").as_unit("s")
    assert split_irradiance(means, elsewhere, HOUR, 4, 52, 5) == pytest.approx(
        split_irradiance(means, starts, HOUR, 4, 52, 5)
    )


def test_a_negative_night_reading_is_repeated():
    starts = pd.date_range("2024-01-01", periods=1, tz="UTC")
    assert split_irradiance(np.array([-2.0]), starts, HOUR, 2, 52, 5).tolist() == [[-2, -2]]
