"""Made-up values in each vendor's layout. In every file the first row is 10:00-11:00 UTC, or the instant 10:00."""

import io
import json
import re

import numpy as np
import pandas as pd
import pytest

from solarcurve.errors import InputError
from tests.data.samples import lines, noted, rows, same, starts

NAN = np.nan

EPW_HEAD = "LOCATION,Town,-,NLD,x,0,52.0,5.0,1.0,3.0\nDESIGN CONDITIONS,0\n" + "COMMENTS\n" * 6

PVGIS_HEAD = "Latitude (decimal degrees):\t52.000\nLongitude (decimal degrees):\t5.000\nElevation (m):\t3\n"

TMY3_HEAD = (
    '1,"TOWN",XX,1.0,52.0,5.0,3\nDate (MM/DD/YYYY),Time (HH:MM),ETR (W/m^2),GHI (W/m^2),GHI source,Dry-bulb (C)\n'
)


def epw_row(year, month, day, hour, ghi):
    return f"{year},{month},{day},{hour},60,?,20,9,50,101000,0,0,300,{ghi},9999,100," + ",".join(["3"] * 19) + "\n"


EXPORTS = {
    "nsrdb": (
        "Source,Location ID,City,Latitude,Longitude,Time Zone,Elevation,Local Time Zone,Version\n"
        "NSRDB,1,-,52.0,5.0,1,3,1,4.0\nYear,Month,Day,Hour,Minute,GHI,Temperature\n"
        "2023,6,1,11,0,500,20.5\n2023,6,1,11,30,600,21\n"
    ),
    "epw": EPW_HEAD + epw_row(2023, 6, 1, 12, 500) + epw_row(2023, 6, 1, 13, 600),
    "tmy3": TMY3_HEAD + "06/01/2023,12:00,900,500,1,20.5\n06/01/2023,13:00,900,600,1,-9900\n",
    "cams": (
        "# Title: CAMS Radiation Service\n# Latitude (positive North): 52.0\n# Time reference: Universal time (UT)\n"
        "# Summarization (integration) period: 0 year 0 month 0 day 0 h 15 min 0 s\n# Observation period;TOA;GHI\n"
        "2023-06-01T10:00:00.0/2023-06-01T10:15:00.0;250;125\n2023-06-01T10:15:00.0/2023-06-01T10:30:00.0;250;150\n"
    ),
    "pvgis": (
        f"{PVGIS_HEAD}Radiation database:\tPVGIS-SARAH3\n\nSlope: 0 deg. \nAzimuth: 0 deg. \n"
        "time,Gb(i),Gd(i),Gr(i),T2m,Int\n20230601:1000,400,100,0,20,0\n20230601:1100,450,150,0,21,0\n\nPVGIS (c)\n"
    ),
    "solaranywhere": (
        '0,Town,NA,1,52.0,5.0,3,"Data Version: 3.6 / Averaging Method: End of Period"\n'
        "ObservationTime(LST),Global Horizontal Irradiance (GHI) W/m2,AmbientTemperature (deg C)\n"
        "06/01/2023 12:00,500,20\n06/01/2023 13:00,600,21\n"
    ),
    "open-meteo": (
        "latitude,longitude,elevation,utc_offset_seconds,timezone,timezone_abbreviation\n"
        "52.0,5.0,3.0,7200,Europe/Berlin,GMT+2\n\ntime,shortwave_radiation (W/m²),wind_speed_10m (km/h)\n"
        "2023-06-01T13:00,500.0,36.0\n2023-06-01T14:00,600.0,18.0\n"
    ),
    "toa5": (
        '"TOA5","Roof","CR1000","1","Std","CPU:a.CR1","2","Hourly"\n"TIMESTAMP","RECORD","Global"\n"TS","RN","kW/m^2"\n'
        '"","","Avg"\n"2023-06-01 11:00:00",1,0.5\n"2023-06-01 12:00:00",2,0.6\n'
    ),
    "pvsyst": (
        "PVSYST v7.4\n;File;File date\nProject;a.PRJ;26/03/23 12h09\n\ndate;GlobHor;E_Grid\n    ;W/m²;kW\n\n"
        "01/06/23 10:00;500;2,5\n01/06/23 11:00;600;3\n"
    ),
    "sma": (
        "sep=;\nVersion CSV|Tool SunnyBeam2|Delimiter semicolon|Decimalpoint comma|TZO=1|DST\n\n"
        ";SN: 1;SN: 2\n;SB 1;SB 1\n"
        ";1;2\n;E-Total;E-Total\n;Counter;Counter\nDD.MM.YYYY HH:mm;kWh;kWh\n"
        "01.06.2023 13:00;1,000;7,000\n01.06.2023 14:00;2,500;8,500\n"
    ),
    "srml": "90001\t2023\t1000\t0\t9300\t0\n152\t1200\t500\t11\t20\t11\n152\t1300\t600\t11\t-999\t99\n",
    "enphase": (
        "Date/Time,Energy Produced (Wh)\n2023-06-01 12:00:00 +0200,625\n2023-06-01 12:15:00 +0200,750\nTotal,1375\n"
    ),
}

NEEDS = {
    "srml": {"timezone": "+01:00"},
    "toa5": {"timezone": "UTC", "columns": {"ghi": "Global"}},
    "pvsyst": {"timezone": "UTC", "time_format": "day-first"},
}

POWER = {"pvsyst": [2.5, 3], "sma": [NAN, 3], "enphase": [2.5, 3]}

BARE = {"time": None, "timezone": None, "label": None, "columns": None}


@pytest.mark.parametrize("named", [False, True])
@pytest.mark.parametrize("name", EXPORTS)
def test_an_export_brings_its_own_zone_label_and_units(files, name, named):
    read = files.read(EXPORTS[name], **BARE | NEEDS.get(name, {}), format=name if named else None)
    assert starts(read)[0] == "2023-06-01 10:00"
    assert (read.timing.label == "instant") == (name in ("nsrdb", "pvgis"))
    if name in POWER:
        same(read.table.power_kw, POWER[name])
    if name not in ("sma", "enphase"):
        same(read.table.ghi, [500, 600])


def test_a_formats_own_codes_and_units_apply_to_columns_that_the_user_maps(files):
    same(files.read(EXPORTS["epw"], **BARE).table.dni, [NAN, NAN])
    same(files.read(EXPORTS["tmy3"], **BARE).table.temp_air, [20.5, NAN])
    same(files.read(EXPORTS["cams"], **BARE | {"columns": {"ghi": "GHI"}}).table.ghi, [500, 600])
    wind = {"columns": {"wind_speed": "wind_speed_10m"}}
    same(files.read(EXPORTS["open-meteo"], **BARE | wind).table.wind_speed, [10, 5])


def test_pvgis_json_reads_like_its_csv(files):
    hours = [
        {"time": f"20230601:{hour}00", "Gb(i)": beam, "Gd(i)": diffuse, "Gr(i)": 0, "T2m": hour + 10, "Int": 0}
        for hour, beam, diffuse in ((10, 400, 100), (11, 450, 150))
    ]
    inputs = {"location": {"latitude": 52.0, "longitude": 5.0}, "mounting_system": {"fixed": {"slope": {"value": 0}}}}
    read = files.read(json.dumps({"inputs": inputs, "outputs": {"hourly": hours}}), **BARE)
    pd.testing.assert_frame_equal(read.table, files.read(EXPORTS["pvgis"], **BARE).table)


def test_a_typical_years_months_follow_each_other(files):
    text = EPW_HEAD + epw_row(1995, 1, 31, 23, 1) + epw_row(1995, 1, 31, 24, 2) + epw_row(1984, 2, 1, 1, 3)
    read = files.read(text, **BARE)
    assert starts(read) == ["1990-01-31 21:00", "1990-01-31 22:00", "1990-01-31 23:00"]
    assert noted(read, "typical year")


@pytest.mark.parametrize("name", ["nsrdb", "open-meteo", "solaranywhere"])
def test_an_export_is_still_known_after_a_spreadsheet_saved_it(files, name):
    cells = pd.read_csv(io.StringIO(EXPORTS[name]), names=range(9), dtype=str, keep_default_na=False)
    book = io.BytesIO()
    cells.to_excel(book, header=False, index=False)
    german = re.sub(r"(\d)\.(\d)", r"\1,\2", cells.to_csv(sep=";", header=False, index=False))
    for saved in (german, book.getvalue()):
        pd.testing.assert_frame_equal(files.read(saved, **BARE).table, files.read(EXPORTS[name], **BARE).table)


@pytest.mark.parametrize("delimiter", [";", "\t"])
def test_free_text_above_a_table_does_not_decide_its_delimiter(files, delimiter):
    saved = EXPORTS["pvgis"].replace(",", delimiter)
    pd.testing.assert_frame_equal(files.read(saved, **BARE).table, files.read(EXPORTS["pvgis"], **BARE).table)


def test_a_download_edited_past_recognition_is_named(files):
    edited = files.read(EXPORTS["open-meteo"].upper(), time="TIME", columns={"ghi": "shortwave_radiation"})
    assert noted(edited, "looks like an edited file of the format open-meteo")


@pytest.mark.parametrize("name", EXPORTS)
def test_a_file_in_another_format_than_named_is_refused(files, name):
    with pytest.raises(InputError, match=r"data.csv"):
        files.read(rows(p=[1, 2]), **BARE, format=name)


def test_a_title_and_an_empty_row_do_not_cut_a_download_short(files):
    head = ["Latitude (decimal degrees):\t45", "Longitude (decimal degrees):\t8", "Elevation (m):\t250"]
    rows = ["Radiation database:\tX", "", "", "time,G(i),Int", "20160601:1010,500,0", ",", "20160601:1110,600,0", ""]
    table = files.read(lines("My site", head, rows), time=None, label=None, columns=None).table
    assert table.poa_global.tolist() == [500, 600]
