import json

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.data.inputs import weather_from_files
from solarcurve.errors import InputError
from solarcurve.pipelines.plant_file import read_plant_file
from tests.data.samples import SURFRAD, TIMES, UTC, cams, drafted, lines
from tests.synthetic import history, write_plant

FROM_SOUTH = [(-180, 1.5), (-90, 2), (0, 3), (90, 25), (180, 1.5)]

DOWNLOAD = (
    "Latitude (deg.): 52.000\r\nLongitude (deg.): 5.000\r\n\r\nA\t\tH_hor\t\tA_sun(w)\t\tH_sun(w)\r\n"
    + "".join(f"{azimuth:.1f}\t\t{height}\t\t-180.0\t\t0.0\r\n" for azimuth, height in FROM_SOUTH)
    + "\r\nA: Azimuth (0 = S, 90 = W, -90 = E) (degree)\r\nH_hor: Horizon height (degree)\r\n"
)

FILES = {
    "download": DOWNLOAD.encode(),
    "commas": DOWNLOAD.replace("A\t", "A_hor\t").replace("\t\t", ",").encode("utf-8-sig"),
    "saved by a spreadsheet": DOWNLOAD.replace("\t", ";").encode(),
    "decimal commas": DOWNLOAD.replace("\t\t", ";").replace(".", ",").encode("utf-16"),
    "json": json.dumps({"outputs": {"horizon_profile": [{"A": a, "H_hor": h} for a, h in FROM_SOUTH]}}).encode(),
}


def plant_with(folder, horizon, data=b""):
    path = write_plant(folder, history(days=2)[["ghi"]])
    path.write_text(
        path.read_text(encoding="utf-8").replace("[plant]", f"horizon = {horizon}\n[plant]"), encoding="utf-8"
    )
    (folder / "horizon.txt").write_bytes(data)
    return path


def epw(comment, stamps):
    head = [
        "LOCATION,a,-,b,c,d,45,8,1,250",
        "DESIGN CONDITIONS,0",
        *["X,0"] * 4,
        f"COMMENTS 2,{comment}",
        "DATA PERIODS",
    ]
    return lines(head, (f"2018,6,1,{hour},{minute},?" + ",10" * 29 for hour, minute in stamps))


@pytest.mark.parametrize("name", FILES)
def test_a_horizon_file_gives_points_clockwise_from_north(tmp_path, name):
    site = read_plant_file(plant_with(tmp_path, '"horizon.txt"', FILES[name])).site
    assert site.horizon == ((0, 1.5), (90, 2), (180, 3), (270, 25))


@pytest.mark.parametrize(
    ("horizon", "data", "cause"),
    [
        ('"absent.txt"', b"", "cannot be read"),
        ('"horizon.txt"', b"", "not a whole horizon"),
        ('"horizon.txt"', b"1.5\n2\n3\n25\n", "not a whole horizon"),
        ('"horizon.txt"', DOWNLOAD[: DOWNLOAD.index("\n90.0")].encode(), "not a whole horizon"),
        ("[[25, 270]]", b"", "azimuth first"),
        ("[[-90, 10]]", b"", "clockwise from north"),
        ("[[0, 5], [360, 20]]", b"", "two elevations"),
    ],
)
def test_a_faulty_horizon_is_refused(tmp_path, horizon, data, cause):
    with pytest.raises(InputError, match=cause):
        read_plant_file(plant_with(tmp_path, horizon, data))


def test_a_saved_curve_keeps_the_horizon_without_its_file(cli, tmp_path):
    plant = plant_with(tmp_path, '"horizon.txt"', FILES["download"])
    shaded = solarcurve.simulate(plant)["power_kw"].sum()
    assert cli("simulate", plant, "--save", "chain").status == 0
    assert shaded < 0.99 * solarcurve.simulate(plant_with(tmp_path, "[]"))["power_kw"].sum()
    assert solarcurve.load("chain/model").predict(history(days=2)[["ghi"]])["power_kw"].sum() == pytest.approx(shaded)


def test_a_stated_language_settles_the_decimal_mark(files):
    text = lines("Language;en-US", "", "time;p", (f"{t};{p}" for t, p in zip(UTC, ["0", "338", "1,272"], strict=False)))
    assert files.read(text).table.power_kw.tolist() == [0, 338, 1272]


@pytest.mark.parametrize("as_json", [False, True])
def test_a_downloads_own_offset_beats_a_stored_one(files, as_json):
    facts = {"latitude": 52, "longitude": 5, "elevation": 3, "utc_offset_seconds": 3600}
    name, times = "shortwave_radiation_icon_seamless", ["2024-10-29T12:00", "2024-10-29T13:00"]
    text = lines(",".join(facts), "52,5,3,3600", "", f"time,{name} (W/m²)", (f"{t},300" for t in times))
    if as_json:
        text = json.dumps({**facts, "hourly_units": {name: "W/m²"}, "hourly": {"time": times, name: [300, 300]}})
    source = files.source(text, format="open-meteo", timezone="+02:00", label=None, columns={"ghi": name})
    weather = weather_from_files([source], None, files.folder, None)
    assert (weather.table.index[0], weather.timing.label) == (pd.Timestamp("2024-10-29 11:00Z"), "end")


def test_a_downloads_own_step_is_not_stored_and_beats_a_stored_one(files):
    [source] = files.read(cams(15), time=None, columns=None).weather_sources
    assert source.step is None
    weather = weather_from_files([source.replace(step="15min")], [files.write(cams(60))], files.folder, None)
    assert weather.table.ghi.tolist() == [600] * 4


def test_an_edited_cams_file_keeps_its_unit(files):
    assert drafted(files, cams(15).replace(";", "\t")).table.ghi.tolist() == [600] * 4


def test_a_station_file_is_read_without_its_flagged_values(files):
    table = files.read(SURFRAD, time=None, label=None, columns=None).table
    np.testing.assert_array_equal(table.ghi, [700, 701, np.nan])


def test_a_climate_station_file_is_read(files):
    row = "53131 20240613 18{0} 20240613 11{0}      3 -111.17   32.24    30.5     0.0    80{1} 0"
    row += "    40.4 C 0    20 0 -99.000 -9999.0  1183 0   0.78 0"
    table = files.read(lines(row.format("05", 1), row.format("10", 2)), time=None, label=None, columns=None).table
    assert (table.ghi.tolist(), table.index[0]) == ([801, 802], pd.Timestamp("2024-06-13 18:00Z"))


def test_pvsyst_keeps_standard_time_and_has_no_temperature_while_idle(files):
    text = lines("PVSYST 7", "", "data;E_Grid;TArray", ";kW;°C", "", "13/06/90 12:00;3;40", "13/06/90 13:00;0;0")
    table = files.read(text, time=None, timezone="Europe/Zurich", columns=None).table
    assert table.index[0].hour == 11
    np.testing.assert_array_equal(table.temp_module, [40, np.nan])


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        (epw("Irradiance Time Offset (h):-0.75", [(11, 0), (12, 0)]), ["10:15", "11:15"]),
        (epw("", [(11, 30), (11, 60), (12, 30), (12, 60)]), ["09:00", "09:30", "10:00", "10:30"]),
    ],
    ids=["offset", "half hours"],
)
def test_an_epw_file_follows_its_own_offset_and_minutes(files, text, expected):
    table = files.read(text, time=None, timezone=None, label=None, columns=None).table
    assert table.index.strftime("%H:%M").tolist() == expected


def test_a_loggers_label_follows_the_mapped_field(files):
    head = ["TOA5,a,b", "TIMESTAMP,G,T", "TS,W/m2,degC", ",Smp,Avg"]
    text = lines(head, (f"{t},500,20" for t in TIMES[:4]))
    assert files.read(text, time=None, label=None, columns={"ghi": "G"}).timing.label == "instant"
