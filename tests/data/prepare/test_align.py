from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

import solarcurve
from solarcurve.data.inputs import history_from_files
from solarcurve.errors import InputError
from solarcurve.pipelines.plant_file import read_plant_file
from tests.data.samples import NAN, noted, rows, same, starts, weather
from tests.synthetic import SITE, history


@pytest.mark.parametrize(
    ("column", "value", "read"),
    [
        ("wind_speed", -0.01, 0),
        ("wind_speed", 300, np.nan),
        ("temp_air", 85, np.nan),
        ("temp_air", 62, np.nan),
        ("dni", 6999, np.nan),
    ],
)
def test_a_bad_secondary_value_does_not_cost_its_row(column, value, read):
    frame = history(10).assign(wind_speed=np.linspace(1, 5, 240), dni=lambda it: 0.8 * it["ghi"])
    frame.loc[frame.index[36], column] = value
    result = solarcurve.check({"name": "roof", "site": SITE}, data=frame, label="instant")
    assert result.summary["usable_rows"] == 240
    np.testing.assert_equal(result.table[column].iloc[36], read)
    assert any("1 impossible value" in note for note in result.summary["notes"]) == np.isnan(read)


def test_unsorted_rows_and_exact_duplicates_are_mended_and_counted(files):
    header, a, b, c = rows(p=[1, 2, 3]).splitlines()
    read = files.read("\n".join([header, b, a, c, c]))
    same(read.table.power_kw, [1, 2, 3])
    assert noted(read, "1 row out of time order") and noted(read, "1 duplicate row")


def test_conflicting_duplicates_are_named_and_not_guessed_between(files):
    read = files.read(rows(p=[1, 2, 3]) + "2024-06-21 11:00:00,9\n")
    same(read.table.power_kw, [1, NAN, 3])
    assert noted(read, "2024-06-21 11:00:00+00:00 (lines 3, 5)")


def test_deleted_rows_become_missing_and_are_counted(files):
    lines = rows(p=np.arange(48) % 5).splitlines()
    read = files.read("\n".join(lines[:5] + lines[15:]))
    assert list(np.flatnonzero(read.table.power_kw.isna())) == list(range(4, 14))
    assert noted(read, "10 of 48 steps have no row")


def test_sources_meet_by_physical_interval_across_steps_labels_and_zones(files):
    power = files.source(rows("2024-06-21 12:15", "15min", p=range(8)), label="end", timezone="Europe/Amsterdam")
    read = files.join(power, weather(files, rows("2024-06-21 09:00", g=[100, 200, 300, 400])))
    assert starts(read, "%H:%M") == ["10:00", "11:00"]
    same(read.table, [[1.5, 200], [5.5, 300]])
    assert (read.timezone, read.timing.label) == ("Europe/Amsterdam", "start")


def test_finer_instants_are_integrated_over_the_powers_intervals(files):
    read = files.join(
        files.source(rows(p=[1, 2])), weather(files, rows(step="30min", g=[0, 100, 400, 400, 0]), label="instant")
    )
    same(read.table.ghi, [150, 300])
    assert (read.timing.duration, read.weather_timing.step) == (pd.Timedelta("1h"), pd.Timedelta("30min"))


def test_means_are_centred_on_the_weathers_instants(files):
    power = files.source(rows("2024-06-21 09:30", "30min", p=[1, 3, 5, 7]))
    same(files.join(power, weather(files, rows(g=[100, 200]), label="instant")).table.power_kw, [2, 6])


def test_daily_rain_is_spread_over_its_day(files):
    columns = {"rain_rate": {"column": "r", "unit": "mm"}}
    rain = files.source(rows("2024-06-21", "1D", r=[24, 48]), "rain.csv", columns=columns)
    same(files.join(weather(files, rows("2024-06-21 23:00", g=[0, 0])), rain).table.rain_rate, [1, 2])


def test_gaps_are_not_bridged(files):
    power = files.source(rows(step="15min", p=[1] * 4 + [1, NAN, NAN, 1] + [3] * 4 + [1] * 4))
    text = rows(step="1h", t=[10, NAN, NAN, 16])
    air = files.source(text, "air.csv", label="instant", columns={"temp_air": "t"})
    light = weather(files, rows(g=[100] * 4))
    with pytest.raises(InputError, match="do not overlap"):
        files.join(power, light, air)
    same(files.join(power, light).table.power_kw, [1, NAN, 3, 1])


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 999),
    power_step=st.sampled_from([1, 5, 10, 15, 20, 60]),
    weather_step=st.sampled_from([10, 15, 30, 60]),
    zone=st.sampled_from(["UTC", "+05:30", "+05:45"]),
    label=st.sampled_from(["start", "end", "center"]),
)
def test_joining_keeps_energy(files, seed, power_step, weather_step, zone, label):
    energy = np.random.default_rng(seed).uniform(0, 2, 1440 // power_step)
    energy[: len(energy) // 3] = energy[-len(energy) // 3 :] = 0
    columns = {"power": {"column": "p", "unit": "kWh"}}
    power = files.source(rows("2024-06-21", f"{power_step}min", p=energy), label=label, timezone=zone, columns=columns)
    read = files.join(power, weather(files, rows("2024-06-20", f"{weather_step}min", g=[5] * (4320 // weather_step))))
    assert read.table.power_kw.sum() * read.timing.step.total_seconds() / 3600 == pytest.approx(energy.sum())


@pytest.mark.parametrize(
    ("method", "label"), [("clearsky_index", "start"), ("an", "start"), ("clearsky_index", "instant")]
)
def test_refined_irradiance_follows_the_sun_and_keeps_each_hours_energy(files, method, label):
    minutes = pd.date_range("2024-03-20", periods=1440, freq="1min", tz="UTC")
    sky = 0.7 * pvlib.location.Location(**SITE).get_clearsky(minutes).ghi
    hourly = sky.resample("1h").mean() if label == "start" else sky[::60]
    power = files.source(rows("2024-03-20", "15min", p=[1] * 96))
    read = files.join(power, weather(files, rows("2024-03-20", g=hourly.to_numpy()), label=label), refine=method)
    error = (read.table.ghi - sky.resample("15min").mean()).abs()
    held = (sky.resample("1h").transform("mean") - sky).resample("15min").mean().abs()
    assert error.count() >= 92 and error.max() < held.max() / 3
    if label == "start":
        same(read.table.ghi.resample("1h").mean(), hourly)


def test_a_coarser_step_can_be_asked_for_but_not_a_finer_one(files):
    power = files.source(rows(step="30min", p=[1, 3, 5, 7]))
    same(files.join(power, step="1h").table.power_kw, [2, 6])
    with pytest.raises(InputError, match="too fine"):
        files.join(power, step="5min")


def test_no_overlap_names_both_files_and_their_times(files):
    with pytest.raises(InputError, match=r"data.csv covers 2024-06-21.*weather.csv covers 2023-06-21.*do not overlap"):
        files.join(files.source(rows(p=[1, 2])), weather(files, rows("2023-06-21", g=[1, 2])))


def test_two_sources_may_give_one_quantity_only_in_turn(files):
    old = files.source(rows(p=[1, 2]))
    new = {"name": "new.csv", "columns": {"power": {"column": "w", "unit": "W"}}}
    read = files.join(old, files.source(rows("2024-06-21 13:00", "30min", w=[3000, 5000]), **new))
    same(read.table.power_kw, [1, 2, NAN, 4])
    with pytest.raises(InputError, match="both give power"):
        files.join(old, files.source(rows(w=[1, 2]), **new))


def test_the_demo_plants_noon_stays_put_across_daylight_saving():
    plant = read_plant_file(Path(solarcurve.__file__).parent / "demo" / "plant.toml")
    table = history_from_files(plant.data, plant.folder, plant.system).table.dropna().tz_convert("-07:00")
    hours = table.index.hour + table.index.minute / 60
    lag = {
        month: np.diff([np.average(hours[rows], weights=table[it][rows]) for it in ("ghi", "power_kw")])[0]
        for month in (2, 4)
        if (rows := table.index.month == month).any()
    }
    assert abs(lag[4] - lag[2]) < 0.3
