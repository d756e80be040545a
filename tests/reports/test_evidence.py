"""A fault that is put into the made-up plant can be read off its picture."""

from pathlib import Path

import numpy as np
import pytest
from matplotlib.dates import date2num

import solarcurve
from tests.reports.reading import cells, drawn
from tests.synthetic import PLANT, SITE, history, write_plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MAY = date2num(np.datetime64("2024-05-01"))


def check(table, site=SITE, plant=PLANT):
    plant_file = {"name": "<i>roof", "site": site, "plant": plant}
    return solarcurve.check(plant_file, data=table, label="instant", report="page.html")


def evidence(kind, table, **declared):
    result = check(table, **declared)
    assert result.findings[0].kind == kind
    ax, marks = drawn(result, result.findings[0])
    assert ax.get_title("left").replace("'", "&#39;") in Path("page.html").read_text(encoding="utf-8")
    return marks


def centre(points):
    return np.average(points[:, 0], weights=points[:, 1])


def test_a_capacity_step_shows_in_the_days_on_either_side():
    table = history()
    table.loc["2024-05-01":, "power_kw"] *= 0.5
    day, percent = evidence("capacity_step", table)["a day"].T
    assert [np.nanmedian(percent[side]) for side in (day < MAY, day >= MAY)] == pytest.approx([100, 50], abs=3)


def test_a_shifted_clock_moves_the_average_day():
    marks = evidence("clock_shift", history(20).shift(freq="2h"))
    assert centre(marks["power"]) == pytest.approx(14, abs=0.2)


def test_a_wrong_longitude_moves_the_average_day():
    marks = evidence("longitude_sign", history(20).shift(freq="-1h"), site={**SITE, "longitude": -20})
    assert centre(marks["ghi"]) == pytest.approx(12 - 40 / 15, abs=0.2)


def test_a_clock_that_was_off_for_some_weeks_shows_by_day():
    table = history()
    table.loc["2024-05-10":, "power_kw"] = table.power_kw.shift(2)
    late = evidence("clock_shift", table)["a day"][:, 1]
    assert [np.nanmedian(late[:39]), np.nanmedian(late[39:])] == pytest.approx([0, 120], abs=15)


def test_energy_per_row_is_drawn_as_the_power_that_it_stands_for():
    table = history(20, "15min")
    marks = evidence("energy_per_row", table.assign(power_kw=table.power_kw / 4))
    assert marks["4 times as much"][:, 1].max() == pytest.approx(table.power_kw.max())


def test_a_lag_of_one_row_shows_in_passing_clouds():
    table = history(20, "15min")
    marks = evidence("clock_shift", table.assign(power_kw=table.power_kw.shift(fill_value=0)))
    power, ghi = (marks[name][marks[name][:, 1].argmax(), 0] for name in ("power", "ghi"))
    assert power - ghi == pytest.approx(0.25)


def test_daylight_saving_shows_as_an_hours_jump():
    table = history(start="2024-03-01").tz_convert("Europe/Amsterdam").tz_localize(None).tz_localize("+01:00")
    late = evidence("daylight_saving", table)["a day"][:, 1]
    assert [np.nanmedian(late[:30]), np.nanmedian(late[31:])] == pytest.approx([0, 60], abs=8)


def test_a_wrong_latitude_shows_in_the_length_of_the_days():
    marks = evidence("latitude_sign", history(), site={**SITE, "latitude": -52})
    assert np.nanmin(marks["ghi"][:, 1]) > 11.5 > np.nanmax(marks["at the declared latitude"][:, 1])


def test_a_tilted_sensor_follows_the_tilted_plane():
    table = history(120, start="2024-02-01")
    level, tilted, measured = (
        it[:, 1] for it in evidence("tilted_sensor", table.assign(ghi=table.power_kw * 235)).values()
    )
    assert measured.max() == pytest.approx(tilted.max(), rel=0.1) and measured.max() > 1.15 * level.max()


def test_a_wrong_azimuth_peaks_at_another_hour():
    declared, found, measured = evidence(
        "azimuth_convention", history(), plant=PLANT | {"surface_azimuth": 90}
    ).values()
    assert centre(declared) < 11 and centre(found) == pytest.approx(centre(measured), abs=0.3)


def test_a_wrong_unit_is_drawn_as_read_and_as_meant():
    table = history(20)
    marks = evidence("unit_scale", table.assign(power_kw=table.power_kw / 1000))
    assert marks["1,000 times as much"][:, 1].max() == pytest.approx(table.power_kw.max())
    assert set(marks["declared capacity"][:, 1]) == {5}


@pytest.mark.parametrize(("column", "value"), [("ghi", 412.0), ("temp_air", 7.5)])
def test_a_dead_sensors_days_are_marked(column, value):
    table = history()
    table.loc["2024-05-01":"2024-05-14", column] = value
    assert evidence("dead_sensor", table)["stuck"].tolist() == [[MAY + day, value] for day in range(14)]


def test_a_grid_meter_is_seen_to_run_backwards_at_night():
    table = history(20)
    time, power_kw = evidence("net_export", table.assign(power_kw=table.power_kw - 0.5))["power"].T
    assert set(power_kw[np.abs(time - time.round()) > 0.4]) == {-0.5}


def test_the_heat_map_has_a_flag_on_its_day_between_sunrise_and_sunset():
    table = history(20)
    day = table.ghi.idxmax().floor("D")
    table.loc[f"{day:%F}", "power_kw"] = 0.0
    ax, _ = drawn(result := check(table))
    (image,) = ax.images
    red, _, blue, _ = np.moveaxis(image.get_array(), 2, 0)
    hours, days = np.nonzero((red > 0.7) & (blue < 0.3))
    assert set(image.get_extent()[0] + days) == {date2num(day)}
    sunrise, sunset = (line.get_ydata()[days[0]] for line in ax.lines)
    assert [sunrise, sunset] == pytest.approx([hours.min(), hours.max() + 1], abs=1.5)
    assert cells(result)["outage"][0] == str(len(hours))
    assert "<i>roof" not in Path("page.html").read_text(encoding="utf-8") + result._repr_html_()
    with pytest.raises(solarcurve.InputError, match="ax="):
        result.plot(ax)


@pytest.mark.parametrize(("column", "shown"), [("ghi", "Measured ghi by day"), ("temp_air", "°C")])
def test_the_command_writes_a_page_for_weather_alone(cli, tmp_path, column, shown):
    done = cli("check", write_plant(tmp_path, history(20)[[column]]), "--report", "page.html")
    assert "Wrote page.html" in done.out and shown in Path("page.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("target", ["history.csv", "rows.csv"])
def test_the_page_replaces_neither_an_input_nor_the_table(cli, tmp_path, target):
    assert cli("check", write_plant(tmp_path), "--table", "rows.csv", "--report", target).status == 2
    assert not Path("rows.csv").exists() and Path("history.csv").read_text(encoding="utf-8").startswith("time,")
