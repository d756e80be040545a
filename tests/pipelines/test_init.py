import os
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.inputs import history_from_files
from solarcurve.data.time.zones import nearest_zones
from solarcurve.pipelines.plant_file import read_plant_file
from tests.data.samples import KW, ROWS, UTC, lines
from tests.synthetic import history

SITE = ("--latitude", 52, "--longitude", 5)


@pytest.fixture
def hourly():
    """Hourly means across the start of summer time, indexed by their start."""
    quarters = history(days=24, step="15min", start="2024-03-20")
    return ((quarters + quarters.shift(-1).ffill()) / 2).resample("1h").mean()


def read(path="plant.toml"):
    plant = read_plant_file(path)
    return history_from_files(plant.data, plant.folder, plant.system).table


def test_raw_exports_become_a_plant_file_that_reads_them_rightly(cli, hourly):
    ends = (hourly.index + pd.Timedelta("1h")).tz_convert("Europe/Amsterdam")
    meter = {"Datum": ends.strftime("%d.%m.%Y"), "Zeit": ends.strftime("%H:%M")}
    meter["Ertrag [kWh]"] = hourly.power_kw.cumsum().to_numpy() + 100
    pd.DataFrame(meter).to_csv("meter.csv", sep=";", decimal=",", index=False)
    weather = pd.DataFrame({"Global irradiance": hourly.ghi, "T2m": hourly.temp_air + 273.15}).tz_localize(None)
    weather[:288].to_csv("weather 1.csv", index_label="stamp")
    weather[288:].to_csv("weather 2.csv", index_label="stamp")

    done = cli("init", "meter.csv", "weather 1.csv", "weather 2.csv", *SITE, "--out", "plants/roof.toml")

    assert done.status == 0 and 'timezone = "Europe/Amsterdam"  # GUESS' in done.out
    assert read_plant_file("plants/roof.toml").data[1].path == "../weather *.csv"
    table = read("plants/roof.toml")
    assert list(table.index) == list(hourly.index)
    np.testing.assert_allclose(table[1:], hourly[["power_kw", "ghi", "temp_air"]][1:], atol=1e-6)


def test_offsets_that_belie_daylight_saving_are_seen(cli, hourly):
    clock = hourly.tz_convert("Europe/Amsterdam").tz_localize(None)
    clock.tz_localize("+01:00")[["ghi"]].to_csv("log.csv", index_label="time")
    cli("init", "log.csv", *SITE)
    assert list(read().index) == list(hourly.index)


def test_what_cannot_be_known_is_left_to_fill_in_and_stops_the_run(cli, hourly):
    pd.DataFrame({"AC power": hourly.power_kw * 1000}).tz_localize(None).to_csv("log.csv", index_label="time")
    done = cli("init", "log.csv")
    assert [line.split()[0] for line in done.out.splitlines() if "FILL IN" in line] == [
        "latitude",
        "longitude",
        "timezone",
    ]
    assert 'unit = "W" }  # GUESS' in done.out
    assert "site.latitude" in cli("check", "plant.toml").err


def test_a_long_table_and_an_archive_get_their_settings(cli, hourly):
    pd.concat([hourly[["ghi"]].assign(site=name) for name in "AB"]).to_csv("long.csv", index_label="time")
    hourly[["ghi"]].assign(issue_time=hourly.index.floor("1D")).to_csv("archive.csv", index_label="valid_time")
    assert 'where = { site = "A" }  # FILL IN' in cli("init", "long.csv").out
    assert 'issue_time = "issue_time"  # GUESS' in cli("init", "archive.csv", "--force").out


def test_the_days_the_energy_and_the_peak_are_shown(cli):
    Path("log.csv").write_text(lines("t,Pac (W)", (f"{t[:-1]},{p * 1000}" for t, p in ROWS)))
    told = cli("init", "log.csv").out
    assert f"4 days from 13 Jun 2024 to 16 Jun 2024; {KW.sum() / 2:.1f} kWh with a peak of 4.00 kW" in told


@pytest.mark.parametrize(
    ("flags", "share"),
    [
        (("--where", "plant=Barn"), 1),
        (("--where", "plant=Barn", "--where", "plant=Shed"), 3),
        (("--where", "plant=Barn", "--power", "y", "--unit", "kW"), 0.5),
        (("--where", "plant=Barn", "--power", "x power", "--power", "y"), 1.5),
        (("--where", "plant=Barn", "--unit", "MW"), 1000),
        (("--where", "plant=Barn", "--capacity", 4500), 1000),
    ],
)
def test_flags_answer_what_is_asked_and_correct_what_is_guessed(cli, flags, share):
    rows = (f"{t[:-1]},{name},{p * n},{p / 2}" for t, p in ROWS for name, n in (("Barn", 1), ("Shed", 2)))
    Path("log.csv").write_text(lines("t,plant,x power,y", rows))
    assert "--where" in cli("init", "log.csv").out.partition("Fill in:")[2].partition("\n\n")[0]
    assert "FILL IN" not in cli("init", "log.csv", *SITE, "--timezone", "+01:00", "--force", *flags).out
    power = read().power_kw
    np.testing.assert_allclose(power, KW * share)
    assert power.index[0].hour in (22, 23)


@pytest.mark.parametrize(
    ("header", "values", "flags", "asked"),
    [
        ("Power (kW)", 0.5 + (KW == 0), (), "does not follow the sun"),
        ("G", KW * 220, (), "may be irradiance"),
        ("AC_POWER", KW * 233.3, (), "may be in W or kW"),
        ("Power (kW)", KW * 1000, ("--capacity", 5), "does not fit 5 kW"),
    ],
)
def test_what_the_values_contradict_or_leave_open_is_asked_and_not_mapped(cli, header, values, flags, asked):
    Path("log.csv").write_text(lines(f"t,{header}", (f"{t},{it}" for t, it in zip(UTC, values, strict=True))))
    assert asked in cli("init", "log.csv", *SITE, *flags).out.partition("Fill in:")[2]
    assert not read_plant_file("plant.toml").data[0].columns


@pytest.mark.parametrize(
    "flag",
    [
        *("--timezone=Amsterdam", "--power=q", "--unit=kVA", "--unit=share"),
        *("--where=plant", "--where=plant=A", "--capacity=0", "--date-order=US"),
    ],
)
def test_a_faulty_flag_is_named_and_nothing_is_written(cli, flag):
    Path("log.csv").write_text(lines("t,p", (f"{t},{p}" for t, p in ROWS)))
    done = cli("init", "log.csv", flag)
    assert done.status == 2 and flag.partition("=")[0] in done.err
    assert not Path("plant.toml").exists()


@pytest.mark.parametrize(("order", "month"), [("day-first", 4), ("month-first", 3)])
def test_the_order_of_day_and_month_is_asked_and_answered(cli, order, month):
    Path("log.csv").write_text(lines("t,P (kW)", (f"03/04/2024 {t[11:16]},{p}" for t, p in ROWS[:48])))
    assert "--date-order" in cli("init", "log.csv", *SITE, "--timezone=UTC").out
    done = cli("init", "log.csv", *SITE, "--timezone=UTC", "--date-order", order, "--force")
    assert "FILL IN" not in done.out and read().index[24].month == month


def test_a_unit_does_not_turn_a_column_of_weather_into_power(cli):
    Path("weather.csv").write_text(lines("t,ghi,etr", (f"{t},{p * 200},{p * 300}" for t, p in ROWS)))
    Path("roof.csv").write_text(lines("t,Dach", (f"{t},{p * 200}" for t, p in ROWS)))
    assert "FILL IN" not in cli("init", "weather.csv", "roof.csv", *SITE, "--unit", "W").out
    np.testing.assert_allclose(read().power_kw, KW / 5)


def test_names_stay_text_in_the_plant_file(cli, hourly):
    name = 'power "east" \\ # [site] (kW)'
    pd.DataFrame({name: hourly.power_kw, "x\n[evil]": 1}).to_csv("log.csv", index_label="time")
    cli("init", "log.csv", *SITE)
    written = tomllib.loads(Path("plant.toml").read_text(encoding="utf-8"))
    assert set(written) == {"name", "site", "plant", "data"}
    assert written["data"][0]["columns"]["power"]["column"] == name


def test_an_existing_file_is_never_replaced_unasked(cli, hourly):
    hourly.to_csv("log.csv", index_label="time")
    Path("plant.toml").write_text("mine", encoding="utf-8")
    assert cli("init", "log.csv").status == 2
    assert cli("init", "log.csv", "--out", "log.csv", "--force").status == 2
    assert Path("plant.toml").read_text(encoding="utf-8") == "mine"
    assert Path("log.csv").read_text(encoding="utf-8").startswith("time,")


def test_a_counter_is_recognised_when_the_newest_row_comes_first(cli, hourly):
    meter = hourly.power_kw.cumsum().shift(freq="1h").rename("Выработка, кВт·ч")
    meter[::-1].to_csv("meter.csv", sep=";", index_label="time")
    assert cli("init", "meter.csv", *SITE).status == 0
    np.testing.assert_allclose(read().power_kw[1:], hourly.power_kw[1:], atol=1e-6)


def test_a_day_of_eight_digits_goes_with_its_hour(cli, hourly):
    columns = {"YYYYMMDD": hourly.index.strftime("%Y%m%d"), "HH": hourly.index.hour + 1, "总辐射(W/㎡)": hourly.ghi}
    pd.DataFrame(columns).to_csv("station.csv", index=False)
    assert cli("init", "station.csv", *SITE).status == 0
    np.testing.assert_allclose(read().ghi[hourly.index], hourly.ghi)


def test_a_column_that_follows_the_sun_needs_no_name(cli, hourly):
    hourly.power_kw.rename("Valeur").to_csv("44.04N.csv", index_label="time")
    assert 'path = "44.04N.csv"' in cli("init", "44.04N.csv", *SITE).out
    np.testing.assert_allclose(read().power_kw, hourly.power_kw)
    assert read_plant_file("plant.toml").name == "44.04N"


def test_a_file_name_that_is_not_text_is_refused(cli, hourly):
    hourly.to_csv(name := os.fsdecode(b"m\xe9t\xe9o.csv"))
    done = cli("init", name)
    assert done.status == 2 and "Rename the file" in done.err


@pytest.mark.parametrize(
    ("place", "zone"),
    [((18.5, 73.9), "Asia/Kolkata"), ((35, -106), "America/Denver"), ((52, 5), "Europe/Amsterdam")],
)
def test_a_place_far_from_its_zones_city_gets_its_own_zone(place, zone):
    assert nearest_zones(*place, 1) == [zone]
