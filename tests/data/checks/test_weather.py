"""Faulty weather draws one sentence with the fix, and sound weather none."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from solarcurve import InputError
from solarcurve.data.source import Source
from solarcurve.data.time.steps import Timing
from solarcurve.models.curve import PowerCurve
from solarcurve.physics.system import System
from solarcurve.pipelines.tracking.pyfunc import PyfuncCurve
from tests.synthetic import PLANT, SITE, history, write_plant

ROOF = {"name": "roof", "site": SITE, "plant": PLANT}
FORMAT_1 = Path(__file__).parents[2] / "compatibility" / "format-1" / "models"


def with_extras(table):
    random = np.random.default_rng(0)
    return table.assign(humidity=random.uniform(40, 95, len(table)), pressure=random.normal(1013, 7, len(table)))


PAST = with_extras(history(days=21))
WEEK = with_extras(history(days=7, start="2024-05-06", seed=1)).drop(columns="power_kw")
WINTER = with_extras(history(days=7, start="2024-12-16", seed=2)).drop(columns="power_kw")


def train(table):
    options = {"label": "instant", "extra": ["humidity", "pressure"], "models": "physics", "track": False}
    return solarcurve.train(ROOF, data=table, **options).curve


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    folder = tmp_path_factory.mktemp("curve")
    train(PAST).save(folder)
    return solarcurve.load(folder)


def of_the_weather(caplog):
    return [message for message in caplog.messages if not message.startswith("The curve has not seen December")]


def physics_curve(latitude, longitude, timezone=None):
    system = System.parse({"site": {"latitude": latitude, "longitude": longitude}, "plant": PLANT}, "test")
    source = Source(path="weather.csv", timezone=timezone)
    return PowerCurve.from_physics("bare", system, ["ghi"], Timing("instant", pd.Timedelta("1h")), [source])


def clear_days(latitude, longitude, zone, first, days=3):
    stamps = pd.date_range(first, periods=24 * days, freq="1h", tz=zone)
    return pvlib.location.Location(latitude, longitude).get_clearsky(stamps)[["ghi"]]


NEED_NO_TRAINING = {
    r"bright at night in \d+ rows .* 6 h ahead of the sun, so its clock looks early": WEEK.shift(freq="-6h"),
    "2 h behind the sun": WEEK[:24].shift(freq="2h"),
    "1 h ahead of the sun": WEEK.shift(freq="-1h"),
    "bright at night": WEEK.assign(ghi=WEEK["ghi"].clip(120)),
    "kW/m²": WEEK.assign(ghi=WEEK["ghi"] / 1000),
    "MJ/m²": WEEK[:24].assign(ghi=WEEK["ghi"] * 0.0036),
    "J/cm²": WEEK.assign(ghi=WEEK["ghi"] * 0.36),
    "kJ/m²": WINTER.assign(ghi=WINTER["ghi"] * 3.6),
    "is 0 in every row": WEEK.assign(ghi=0.0),
    "°F": WINTER.assign(temp_air=(WINTER["temp_air"] - 7) * 1.8 + 32),
}
NEED_TRAINING = {
    "in J/cm²": WEEK[:24].assign(ghi=0.36 * clear_days(52, 5, "UTC", "2024-05-06", 1)["ghi"]),
    "km/h": WEEK.assign(wind_speed=WEEK["wind_speed"] * 3.6),
    "too cold": WEEK.assign(temp_air=-55.0),
    "humidity runs from 0.4": WEEK.assign(humidity=WEEK["humidity"] / 100),
    "pressure runs from .* of training": WEEK.assign(pressure=WEEK["pressure"] / 10),
}
SOUND = {
    "a week": WEEK,
    "a dull day": WEEK[:24].assign(ghi=WEEK["ghi"] * 0.1),
    "an evenly dull day": WEEK[:24].assign(ghi=0.3 * clear_days(52, 5, "UTC", "2024-05-06", 1)["ghi"]),
    "a cold spell": WEEK.assign(temp_air=WEEK["temp_air"] - 25),
    "a heat wave": WEEK.assign(temp_air=WEEK["temp_air"] + 20),
    "a stormy day": WEEK[:24].assign(wind_speed=14.0),
    "a single dark row": WEEK[12:13].assign(ghi=4.0),
    "another season": WINTER.assign(temp_air=-15.0),
    "three-hourly rows": WEEK[::3],
    "three-hourly rows, interpolated": WEEK[::3].resample("1h").interpolate(),
    "a gap at night": WEEK.drop(WEEK.index[24]).mask(lambda it: it["ghi"] == 0, axis=0),
    "rows years apart": pd.concat([WEEK[10:13], WEEK[11:12].shift(freq=pd.DateOffset(years=7))]),
}


@pytest.mark.parametrize("message", NEED_NO_TRAINING | NEED_TRAINING)
def test_a_fault_draws_one_warning_or_a_strict_refusal(curve, caplog, message):
    weather = (NEED_NO_TRAINING | NEED_TRAINING)[message]
    curve.predict(weather)
    assert len(of_the_weather(caplog)) == 1
    with pytest.raises(InputError, match=f"strict=True .*{message}"):
        curve.daily_energy(weather, strict=True)


@pytest.mark.parametrize("message", NEED_NO_TRAINING)
def test_simulate_has_the_checks_that_need_no_training(caplog, message):
    solarcurve.simulate(ROOF, NEED_NO_TRAINING[message])
    assert pd.Series(caplog.messages).str.contains(message).tolist() == [True]


@pytest.mark.parametrize("name", SOUND)
def test_sound_weather_draws_no_warning(curve, caplog, name):
    curve.predict(SOUND[name], strict=True)
    assert of_the_weather(caplog) == []


def test_a_clock_that_is_wrong_for_one_week_is_dated(curve):
    weather = with_extras(history(days=28, start="2024-05-06", seed=1))
    weather.loc["2024-05-27":, "ghi"] = weather["ghi"].shift(2)
    with pytest.raises(InputError, match="2 h behind the sun from 2024-05-27"):
        curve.predict(weather, strict=True)


def test_timing_as_odd_as_in_training_is_accepted():
    odd = train(PAST.shift(freq="1h"))
    odd.predict(WEEK.shift(freq="1h"), strict=True)
    with pytest.raises(InputError, match="3 h behind"):
        odd.predict(WEEK.shift(freq="3h"), strict=True)


def test_a_format_1_curve_knows_its_wind_from_its_filler():
    stored = solarcurve.load(FORMAT_1 / "blend")
    stored.predict(WEEK, label="instant", strict=True)
    with pytest.raises(InputError, match=r"in training: if it is in km/h"):
        stored.predict(NEED_TRAINING["km/h"], label="instant", strict=True)


def test_strict_reaches_the_served_model_and_covers_gaps_in_daylight(curve):
    served, request = PyfuncCurve(curve), WEEK.drop(columns="temp_air").reset_index(names="time")
    assert served.predict(request, {"strict": False})["power_kw"].max() > 3
    with pytest.raises(InputError, match="lack temp_air"):
        served.predict(request, {"strict": True})


def test_a_regression_is_strict_about_units_but_not_about_dawn():
    regression = solarcurve.load(FORMAT_1.parent / "regression")
    day = pd.DataFrame({"poa_global": [1.0, 200, 500, 300], "temp_air": 15.0})
    regression.predict(day, strict=True)
    for message, weather in (
        ("kW/m²", day.assign(poa_global=day["poa_global"] / 1000)),
        ("°F", day.assign(temp_air=59)),
    ):
        with pytest.raises(InputError, match=message):
            regression.predict(weather, strict=True)


def test_the_command_lists_warnings_and_under_strict_writes_nothing(cli, tmp_path):
    weather = WEEK[["ghi", "temp_air"]]
    plant = write_plant(tmp_path, weather.assign(ghi=weather["ghi"] * 0.0036), label="center")
    plant.write_text(plant.read_text().replace('ghi = "ghi"', 'ghi = { column = "ghi", unit = "MJ/m2" }'))
    assert cli("simulate", plant, "--out", "chain.csv", "--save", "run").err == ""
    weather.assign(ghi=weather["ghi"] / 1000).to_csv("forecast.csv", index_label="time")

    refused = cli("predict", "run/model", "forecast.csv", "--out", "out.csv", "--strict")
    assert refused.status == 2 and "--strict" in refused.err and not Path("out.csv").exists()
    (warning,) = json.loads(cli("predict", "run/model", "forecast.csv", "--out", "out.csv", "--json").out)["warnings"]
    assert "kW/m²" in warning and warning.endswith("convert it to MJ/m².")


@pytest.mark.parametrize("year", ["0224", "2023", "2042", "2204"])
def test_a_mistyped_year_is_refused_with_its_line_or_row(curve, cli, year):
    weather = WEEK.reset_index(names="time").astype({"time": str})
    weather.loc[30, "time"] = weather.loc[30, "time"].replace("2024", year)
    with pytest.raises(InputError, match=f"row 30.*{year}"):
        curve.predict(weather)
    curve.save("model")
    weather.to_csv("weather.csv", index=False)
    assert f"line 32: the date {year}" in cli("predict", "model", "weather.csv", "--out", "out.csv").err


@pytest.mark.parametrize(
    ("latitude", "longitude", "zone", "first"),
    [
        (-13.8, -171.8, "Pacific/Apia", "2024-07-02"),
        (-14.3, -170.7, "Pacific/Pago_Pago", "2024-07-02"),
        (1.9, -157.4, "Pacific/Kiritimati", "2024-07-02"),
        (-36.8, 174.8, "Pacific/Auckland", "2024-01-02"),
        (-44.0, -176.5, "Pacific/Chatham", "2024-01-02"),
        (52.0, 5.0, "Europe/Amsterdam", "2024-05-21"),
        (78.2, 15.6, "Arctic/Longyearbyen", "2024-06-20"),
        (78.2, 15.6, "Arctic/Longyearbyen", "2024-12-20"),
    ],
)
def test_whole_local_days_keep_their_dates_and_draw_no_warning(latitude, longitude, zone, first):
    weather, bare = clear_days(latitude, longitude, zone, first), physics_curve(latitude, longitude)
    expected = bare.predict(weather)["power_kw"].groupby(weather.index.date).sum()
    for frame in (weather, weather.tz_convert("UTC"), weather.reset_index(names="time").astype({"time": str})):
        energy = bare.daily_energy(frame, strict=True)["energy_kwh"]
        assert energy.to_dict() == pytest.approx(expected.to_dict())


def test_dark_hours_beyond_whole_days_make_no_day_but_a_day_without_its_daylight_does():
    weather, bare = clear_days(52, 5, "UTC", "2024-05-21"), physics_curve(52, 5)
    assert [day.day for day in bare.daily_energy(weather, strict=True).index] == [21, 22, 23]
    gappy = weather[(weather.index.day != 22) | (weather["ghi"] == 0)]
    assert bare.daily_energy(gappy)["energy_kwh"].isna().tolist() == [False, True, False]


def test_the_zone_of_training_settles_the_date_where_the_map_cannot():
    weather = clear_days(64.4, -173.2, "Asia/Anadyr", "2024-04-02").tz_convert("UTC")  # nearer to Nome
    assert [day.day for day in physics_curve(64.4, -173.2, "Asia/Anadyr").daily_energy(weather).index] == [2, 3, 4]


def test_one_wrong_week_is_found_in_months_of_minutes(caplog):
    weather = history(days=60, step="10min")[["ghi"]].resample("1min").interpolate()
    plant = {"name": "roof", "site": SITE, "plant": PLANT}
    solarcurve.simulate(plant, weather)
    assert "clock" not in caplog.text
    weather.loc["2024-05-06":"2024-05-12", "ghi"] = weather["ghi"].shift(180)
    solarcurve.simulate(plant, weather)
    assert "about 3 h behind the sun from 2024-05-06" in caplog.text


FORTNIGHT = with_extras(history(days=15, start="2024-05-06", seed=1)).drop(columns="power_kw")
ON_SOME_DAYS = {
    "ghi is 0 in every row in daylight": ("ghi", lambda ghi: 0 * ghi),
    "kW/m²": ("ghi", lambda ghi: ghi / 1000),
    "temp_air averages": ("temp_air", lambda celsius: 1.8 * celsius.clip(10, 17) + 32),
}


@pytest.mark.parametrize("said", ON_SOME_DAYS)
@pytest.mark.parametrize(("last", "others"), [("2024-05-10", ":"), ("2024-05-14", ", and is as wrong on 4 more days")])
def test_each_day_is_judged_as_it_would_be_alone(curve, said, last, others):
    (name, spoil), weather = ON_SOME_DAYS[said], FORTNIGHT.copy()
    weather.loc["2024-05-10":last, name] = spoil(weather[name])
    with pytest.raises(InputError, match=f"on 2024-05-10{others}") as refusal:
        curve.predict(weather, strict=True)
    assert said in str(refusal.value)


def test_a_clock_that_is_wrong_for_one_day_is_dated(curve):
    weather = FORTNIGHT.copy()
    weather.loc["2024-05-10", "ghi"] = weather["ghi"].shift(2)
    with pytest.raises(InputError, match="2 h behind the sun from 2024-05-10"):
        curve.predict(weather, strict=True)


@pytest.mark.parametrize(
    ("first", "last", "steps"), [("09:00", "14:00", 6), ("12:00", "12:00", 1), ("00:00", "23:00", 14)]
)
def test_absent_rows_in_daylight_are_a_gap(curve, first, last, steps):
    gappy = WEEK.drop(WEEK.loc[f"2024-05-08 {first}" : f"2024-05-08 {last}"].index)
    with pytest.raises(InputError, match=f"gap in daylight: {steps} steps? without a row, the first on 2024-05-08"):
        curve.predict(gappy.sample(frac=1, random_state=0), strict=True)


def test_weather_without_its_nights_has_no_gap(curve):
    curve.predict(WEEK[WEEK["ghi"] > 0], strict=True)


def test_a_stamp_may_come_twice_only_with_the_same_weather(curve):
    curve.predict(pd.concat([WEEK, WEEK[10:14]]), strict=True)
    with pytest.raises(InputError, match="different values for one stamp, at 4 stamps from 2024-05-06 10:00"):
        curve.predict(pd.concat([WEEK, WEEK[10:14].assign(ghi=200.0)]), strict=True)


def test_a_blank_stamp_at_noon_is_a_gap(curve, cli):
    curve.save("model")
    weather = WEEK.reset_index(names="time").astype({"time": str})
    weather.loc[36, "time"] = ""
    weather.to_csv("weather.csv", index=False)
    refused = cli("predict", "model", "weather.csv", "--out", "out.csv", "--strict")
    assert (refused.status, "a gap in daylight: 1 step" in refused.err) == (2, True)
