import pandas as pd
import pytest

from solarcurve.data.checks.clock import guess_clock, middays
from solarcurve.data.checks.weather import TrainingWeather, check_weather
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.time.steps import Timing
from solarcurve.physics.plant import Site
from tests.data.checks.faults import cloudless, each_input, examine, hourly_means, kinds, only
from tests.synthetic import SITE, history


def moved(table, column, rows):
    return table.assign(**{column: table[column].shift(rows, fill_value=0)})


@pytest.mark.parametrize(
    ("step", "hours"), [("1h", 1), ("15min", -1), ("1h", 2), ("15min", -8), ("1h", 11), ("2min", 1)]
)
def test_power_off_the_sun_is_found_with_the_size_of_the_shift(step, hours):
    table = moved(history(20, step), "power_kw", pd.Timedelta(hours=hours) // pd.Timedelta(step))
    finding = only(examine(table), "clock_shift")
    assert finding.values == {"column": "power", "minutes": 60 * hours, "against": "the sun"}
    assert f'shift = "{-hours}h"' in finding.mend


@each_input
@pytest.mark.parametrize("hours", [-1, 1])
def test_a_shifted_file_is_found_whatever_it_holds(columns, hours):
    table = history(step="15min")[columns].shift(hours, freq="h")
    assert only(examine(table), "clock_shift").values["minutes"] == 60 * hours


def test_power_one_short_row_behind_the_sensor_is_found_from_the_clouds():
    finding = only(examine(moved(history(step="15min"), "power_kw", 1), label="center"), "clock_shift")
    assert finding.values == {"column": "power", "minutes": 15, "against": "ghi"}


@each_input
@pytest.mark.parametrize(("declared", "true", "hours"), [("start", "end", 1), ("end", "start", 0)])
def test_a_wrong_label_is_named(columns, declared, true, hours):
    table = hourly_means()[columns].shift(hours, freq="h")
    assert kinds(examine(table, true)) == []
    assert f'label = "{true}"' in only(examine(table, declared), "interval_label").mend


def test_hourly_means_read_as_instants_are_a_wrong_label():
    assert only(examine(hourly_means(), "instant"), "interval_label").values["label"] == "start"


@each_input
@pytest.mark.parametrize("step", ["1h", "15min"])
def test_stamps_that_claim_a_fixed_offset_but_follow_daylight_saving_are_found(columns, step):
    table = history(step=step, start="2024-03-01")[columns]
    claimed = (
        table.tz_convert("Europe/Amsterdam").tz_localize(None).tz_localize("+01:00").tz_convert("UTC").asfreq(step)
    )
    finding = only(examine(claimed, timezone="+01:00"), "daylight_saving")
    assert 'timezone = "Europe/Amsterdam" and ignore_offset = true' in finding.mend


def test_a_logger_that_keeps_winter_time_in_a_zone_that_does_not_is_found():
    table = history(start="2024-03-01").tz_convert("+01:00").tz_localize(None)
    table = table.tz_localize("Europe/Amsterdam", nonexistent="NaT").loc[lambda it: it.index.notna()].tz_convert("UTC")
    assert only(examine(table, timezone="Europe/Amsterdam"), "daylight_saving").values["timezone"] == "+01:00"


def test_a_clock_that_was_wrong_for_a_month_is_dated():
    table = history(90, "15min")
    table.loc["2024-05-01":"2024-05-31", "power_kw"] = table.power_kw.shift(8)
    values = only(examine(table), "clock_shift").values
    assert values["minutes"] == 120
    assert abs(pd.Timestamp(values["from"]) - pd.Timestamp("2024-05-01")).days <= 2
    assert abs(pd.Timestamp(values["until"]) - pd.Timestamp("2024-05-31")).days <= 2


@each_input
def test_a_longitude_of_the_wrong_sign_is_found(columns):
    near = examine(history(step="15min")[columns], site={**SITE, "longitude": -5})
    assert "longitude = 5 " in only(near, "longitude_sign").mend
    far = examine(cloudless(40, -105, 30).filter(columns), site={"latitude": 40, "longitude": 105})
    assert "longitude = -105 " in only(far, "longitude_sign").mend


@each_input
def test_a_latitude_of_the_wrong_sign_is_found(columns):
    assert only(examine(history()[columns], site={**SITE, "latitude": -52}), "latitude_sign").values == {"latitude": 52}


@pytest.mark.parametrize("nights", ["written", "left out"])
@pytest.mark.parametrize(("label", "minutes"), [("start", 0), ("end", 60)])
def test_the_zone_of_naive_stamps_is_guessed(nights, label, minutes):
    power = hourly_means(14)["power_kw"]
    power = power if nights == "written" else power[power > 0]
    clock = (power.index + pd.Timedelta(minutes=minutes)).tz_convert("Europe/Amsterdam").tz_localize(None)
    midday = middays(clock.to_numpy(), power.to_numpy(), 1.0)
    guess = guess_clock(midday, 1.0, (SITE["latitude"], SITE["longitude"]), None, [label])
    assert guess.timezone in ("Europe/Amsterdam", "Europe/Brussels") and guess.error_minutes < 15


@pytest.mark.parametrize(
    ("latitude", "rows"), [(52, 72), (52, 11), (78, 72)], ids=["whole days", "one morning", "midnight sun"]
)
def test_early_weather_is_timed_whichever_edges_of_the_day_it_shows(latitude, rows):
    weather = cloudless(latitude, 5)[["ghi"]]["2024-06-10":][:rows]
    site, timing = Site(latitude=latitude, longitude=5), Timing("instant", pd.Timedelta("1h"))

    def warnings(table):
        return list(check_weather(site, WeatherRows(table, timing), ["ghi"], TrainingWeather()))

    assert warnings(weather) == []
    (warning,) = warnings(weather.shift(freq="-5h"))
    assert "about 5 h ahead of the sun" in warning
