"""Exports of other shapes keep their energy, through `init` with only the zone filled in."""

import gzip
import io
import json
import zipfile

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.inputs import history_from_files, weather_from_files
from solarcurve.data.io.formats import read_table
from solarcurve.errors import InputError
from solarcurve.pipelines.init import write_plant_file
from solarcurve.pipelines.plant_file import read_plant_file

TIMES = pd.date_range("2024-06-13", periods=4 * 48, freq="30min")
KW = (4 * np.cos((TIMES.hour + TIMES.minute / 60 - 11.4) / 16 * np.pi)).to_numpy().clip(0).round(2)
KWH = KW.sum() / 2
UTC = TIMES.strftime("%Y-%m-%dT%H:%M:%SZ")
ROWS = list(zip(UTC, KW, strict=True))


def lines(*parts):
    return "".join(f"{line}\n" for part in parts for line in ([part] if isinstance(part, str) else part))


def on_change(values, name="sensor.pv_power"):
    changed = np.diff(values, prepend=np.nan) != 0
    return [f"{name},{value},{time}" for time, value in zip(UTC[changed], values[changed], strict=True)]


def energy(dataset):
    return dataset.table.power_kw.sum() * dataset.timing.step / pd.Timedelta("1h")


def drafted(files, content):
    out = files.folder / "plant.toml"
    write_plant_file([files.write(content)], out, 52, 5, overwrite=True)
    out.write_text(out.read_text().replace('# timezone = ""', 'timezone = "UTC"'))
    plant = read_plant_file(out)
    return history_from_files(plant.data, plant.folder, plant.system, plant.join)


def tariff(time):
    return "Dag" if 7 <= int(time[11:13]) < 17 else "Nacht"


DAYS = list(zip(TIMES[::48], KW.reshape(4, 48) / 2, strict=True))
COUNTER = (9000 + KW.cumsum() / 2).round(3)
HOME_ASSISTANT = "entity_id,state,last_changed"
EXPORTS = {
    "production beside a load and export": lines(
        "Zeit;Leistung Haus (kW);Einspeisung (kW);WR Ausgang (kW)",
        (f"{t};0.5;{max(p - 1, 0):.2f};{p}" for t, p in ROWS),
    ),
    "import that is dark by day": lines("t,Energy 1,Energy 2", (f"{t},{0.3 * (p == 0)},{p / 2}" for t, p in ROWS)),
    "counter without nights": lines(
        "time,Zählerstand (kWh)",
        f"{UTC[7]},9000",
        (f"{t},{c}" for t, c in zip(UTC[KW > 0][1:], COUNTER[KW > 0][1:], strict=True)),
    ),
    "messages": lines(
        "time,Energy [Ws],Text", (f"{t},{p * 1.8e6:.0f},\n{t[:14]}4{t[14]}:07Z,,fan on" for t, p in ROWS)
    ),
    "inverters as columns": lines(
        "t,Inv1 (kW),Inv2 (kW),Load 1 (kW)", (f"{t},{p / 4},{p * 0.75},0.4" for t, p in ROWS)
    ),
    "a meter's total beside its tariffs": lines(
        "t,2.8.1 (kWh),2.8.2 (kWh),2.8.0 (kWh)", (f"{t},{p / 8},{p * 0.375},{p / 2}" for t, p in ROWS)
    ),
    "a day per row with numbered intervals": lines(
        ",".join(["Date", *(f"Period {number}" for number in range(1, 49))]),
        (f"{day:%Y-%m-%d},{','.join(map(str, kwh))}" for day, kwh in DAYS),
    ),
    "json lines": lines(f'{{"read_at": {t.timestamp():.0f}, "power_kw": {p}}}' for t, p in zip(TIMES, KW, strict=True)),
    "a day per row and channel": lines(
        ",".join(["Consumption Category", "date", *TIMES[:48].strftime("%H:%M")]),
        (f"GG,{day:%Y-%m-%d},{','.join(map(str, kwh))}" for day, kwh in DAYS),
        (f"GC,{day:%Y-%m-%d}{',0.3' * 48}" for day, _ in DAYS),
    ),
    "home assistant": lines(HOME_ASSISTANT, on_change(KW * 1000)),
    "home assistant with three sensors": lines(
        HOME_ASSISTANT,
        on_change(np.arange(len(KW)) % 7 + 300.0, "sensor.house_power"),
        on_change(KW * 1000, "sensor.roof_power"),
        on_change(np.where(KW > 0, 1, 0) * 0.1 + 20, "sensor.temperature"),
    ),
    "home assistant's counter": lines(HOME_ASSISTANT, on_change(COUNTER, "sensor.pv_energy")),
    "home assistant's daily counter": lines(
        HOME_ASSISTANT, on_change((KW.reshape(4, 48).cumsum(axis=1) / 2).ravel().round(3), "sensor.energy_today")
    ),
    "influxdb": lines(
        "#group,false,false,true,true,false,false,true,true",
        "#datatype,string,long,dateTime:RFC3339,dateTime:RFC3339,dateTime:RFC3339,double,string,string",
        "#default,_result,,,,,,,",
        ",result,table,_start,_stop,_time,_value,_field,_measurement",
        (f",,0,{UTC[0]},{UTC[-1]},{t},{p * 1000:.0f},power,roof" for t, p in ROWS),
        (f",,1,{UTC[0]},{UTC[-1]},{t},230,voltage,roof" for t, p in ROWS),
    ),
    "influxdb 1": lines(
        "name,tags,time,value", (f"W,,{t.value},{p * 1000:.0f}" for t, p in zip(TIMES, KW, strict=True))
    ),
    "inverters": lines(
        "Wechselrichter;Zeit;Leistung (kW)", (f"WR {n};{t};{p * n / 4:.4f}" for n in (1, 3) for t, p in ROWS)
    ),
    "inverters polled in turn": lines(
        "time,inverter,power (kW)", (f"{t[:17]}0{n}Z,{n},{p * n / 4:.4f}" for t, p in ROWS for n in (1, 3))
    ),
    "registers": lines(
        "Van;Register;Volume;Eenheid",
        (f"{t};Afname {tariff(t)};0.1;kWh\n{t};Injectie {tariff(t)};{p / 2};kWh" for t, p in ROWS),
    ),
    "day per row": lines(
        ",".join(["Meter", "Date", *TIMES[1:49].strftime("%H:%M"), "Total"]),
        (",".join(["A", f"{day:%d/%m/%Y}", *map(str, values), str(values.sum())]) for day, values in DAYS),
    ),
    "nem12": lines(
        "100,NEM12,202406200000,A,B",
        "200,NMI0000001,E1B1,E1,E1,,M,kWh,30,",
        (f"300,{day:%Y%m%d},{'0.2,' * 48}A,,,," for day, _ in DAYS),
        "200,NMI0000001,E1B1,B1,B1,,M,WH,30,",
        (f"300,{day:%Y%m%d},{','.join(map(str, values * 1000))},A,,,," for day, values in DAYS),
        "900",
    ),
    "blocks": lines(
        *("Solar", "time,power (kW)", (f"{t},{p}" for t, p in ROWS[:96])),
        *("", "Solar", "time,power (kW)", (f"{t},{p}" for t, p in ROWS[96:])),
        *("", "House", "time,power (kW)", (f"{t},0.4" for t in UTC)),
    ),
    "torn line": lines("time,power (kW)", (f"{t},{p}" if t != UTC[49] else f"{t},0\0\0{t},0" for t, p in ROWS)),
    "json records": json.dumps({"power": {"unit": "kW", "values": [{"date": t, "value": p} for t, p in ROWS]}}),
    "json arrays": json.dumps({"site": 7, "time": list(UTC), "ac_power_kw": list(KW)}),
    "json by stamp": json.dumps({"result": {"watts": {t: p * 1000 for t, p in ROWS}}}),
    "json meters": json.dumps(
        {
            "unit": "Wh",
            "meters": [
                {"type": "Consumption", "values": [{"date": t, "value": 200} for t in UTC]},
                {"type": "Production", "values": [{"date": t, "value": p * 500} for t, p in ROWS]},
            ],
        }
    ),
}


@pytest.mark.parametrize("name", EXPORTS)
def test_init_and_the_reader_keep_the_energy(files, name):
    assert energy(drafted(files, EXPORTS[name])) == pytest.approx(KWH, rel=0.002)


def test_a_stamp_that_lacks_an_inverter_is_missing(files):
    text = lines("time,id,p", (f"{t},{n},1" for t in UTC[:4] for n in "ab" if (t, n) != (UTC[2], "b")))
    np.testing.assert_array_equal(files.read(text, sum_over="id").table.power_kw, [2, 2, np.nan, 2])


def test_a_value_holds_until_the_sensor_is_unavailable(files):
    text = lines(HOME_ASSISTANT, f"s,3,{UTC[0]}", f"s,unavailable,{UTC[2]}", f"s,1,{UTC[4]}")
    table = files.read(text, time=None, step="30min", columns={"power": "state"}).table
    np.testing.assert_array_equal(table.power_kw, [3, 3, np.nan, np.nan, 1])


def test_curtailment_may_be_words_and_survives_averaging(files):
    text = lines("time,p,c", (f"{t},1,{c}" for t, c in zip(UTC, ["no", "TRUE", "off", "0", "1", "-1"], strict=False)))
    dataset = files.join(files.source(text, columns={"power": "p", "curtailed": "c"}), step="1h")
    assert dataset.table.curtailed.tolist() == [0.5, 0, 1]


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Manila", 4), ("America/Los_Angeles", 20)])
def test_an_abbreviation_is_that_of_the_declared_zone(files, zone, hour):
    table = files.read("time,p\n2024-01-05 12:00 PST,1\n2024-01-05 13:00 PST,2\n", timezone=zone).table
    assert table.index[0].hour == hour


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


def cams(minutes):
    starts = pd.date_range("2024-06-13 10:00", periods=4, freq=f"{minutes}min")
    return lines(
        "# Title: CAMS Radiation Service",
        "# Latitude (positive North): 52.0",
        "# Time reference: Universal time (UT)",
        f"# Summarization (integration) period: 0 year 0 month 0 day {minutes // 60} h {minutes % 60} min 0 s",
        "# Observation period;TOA;GHI",
        (f"{t:%FT%T}.0/{t + starts.freq:%FT%T}.0;0;{minutes * 10}" for t in starts),
    )


def test_a_downloads_own_step_is_not_stored_and_beats_a_stored_one(files):
    [source] = files.read(cams(15), time=None, columns=None).weather_sources
    assert source.step is None
    weather = weather_from_files([source.replace(step="15min")], [files.write(cams(60))], files.folder, None)
    assert weather.table.ghi.tolist() == [600] * 4


SURFRAD = lines(
    " Here", " 52.0 5.0 2 m version 1", (f" 2024 165 6 13 10 {n} 10.0 50.0 70{n}.0 {n // 2}" for n in range(3))
)


def test_an_edited_cams_file_keeps_its_unit(files):
    assert drafted(files, cams(15).replace(";", "\t")).table.ghi.tolist() == [600] * 4


def test_a_title_and_an_empty_row_do_not_cut_a_download_short(files):
    head = ["Latitude (decimal degrees):\t45", "Longitude (decimal degrees):\t8", "Elevation (m):\t250"]
    rows = ["Radiation database:\tX", "", "", "time,G(i),Int", "20160601:1010,500,0", ",", "20160601:1110,600,0", ""]
    table = files.read(lines("My site", head, rows), time=None, label=None, columns=None).table
    assert table.poa_global.tolist() == [500, 600]


def test_a_mistyped_inverter_is_named(files):
    with pytest.raises(InputError, match="line 2"):
        drafted(files, EXPORTS["inverters"].replace("WR 1", "WR l", 1))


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


def test_a_short_forecast_with_unix_times_is_read(files):
    head = ["latitude,longitude,elevation,utc_offset_seconds", "52,5,3,7200", "", "time,shortwave_radiation (W/m²)"]
    text = lines(head, "1718280000,500", "1718283600,600")
    table = files.read(text, time=None, label=None, columns=None).table
    assert (table.ghi.tolist(), table.index[0]) == ([500, 600], pd.Timestamp("2024-06-13 11:00Z"))


def test_a_torn_line_is_named_and_the_next_one_kept(files):
    dataset = files.read(lines("time,p", f"{UTC[0]},1", f"{UTC[1]},2\0\0\0\0\0{UTC[2]},3", f"{UTC[3]},4"))
    np.testing.assert_array_equal(dataset.table.power_kw, [1, np.nan, 3, 4])
    assert any("torn" in note and "line 3" in note for note in dataset.notes)


def epw(comment, stamps):
    head = [
        "LOCATION,a,-,b,c,d,45,8,1,250",
        "DESIGN CONDITIONS,0",
        *["X,0"] * 4,
        f"COMMENTS 2,{comment}",
        "DATA PERIODS",
    ]
    return lines(head, (f"2018,6,1,{hour},{minute},?" + ",10" * 29 for hour, minute in stamps))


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


def test_an_open_document_that_repeats_its_cells_past_the_limit_is_refused(files):
    cell = '<table-cell o:number-columns-repeated="99" o:value="1"/>'
    row = f'<table-row xmlns:o="o" o:number-rows-repeated="999999">{cell}'
    with zipfile.ZipFile(packed := io.BytesIO(), "w") as archive:
        archive.writestr("content.xml", f"<table>{row}</table-row></table>")
    with pytest.raises(InputError, match="past the limit"):
        read_table(files.write(packed.getvalue()))


def test_a_stray_cell_far_below_the_table_is_left_out(files):
    import openpyxl

    book = openpyxl.Workbook()
    for row in [("time", "p"), *ROWS[20:24]]:
        book.active.append(row)
    book.active["ZZ1048576"] = 1
    book.save(packed := io.BytesIO())
    dataset = files.read(packed.getvalue())
    assert dataset.table.power_kw.tolist() == list(KW[20:24])
    assert any("stray cell" in note for note in dataset.notes)


def test_millions_of_blank_lines_are_skipped_or_refused(files):
    text = lines("time,p", f"{UTC[0]},1", f"{UTC[1]},2") + "\n" * 3_000_000
    assert len(read_table(files.write(gzip.compress(text.encode())))) == 2
    with pytest.raises(InputError, match="blank lines"):
        read_table(files.write(f"{text}{UTC[2]},3"))


@pytest.mark.parametrize(
    ("text", "cause"), [("x = " + "[" * 5000, "nested"), ('name =\u00a0"a"', "no-break space")], ids=["nested", "space"]
)
def test_a_plant_files_hidden_faults_are_named(files, text, cause):
    with pytest.raises(InputError, match=cause):
        read_plant_file(files.write(text, "plant.toml"))


SAMPLES = {**EXPORTS, "surfrad": SURFRAD, "cams": cams(15)}


def damaged(data, random):
    for _ in range(random.integers(1, 5)):
        at = int(len(data) * random.random() ** 3)  # mostly in the header
        marks = [b"", b"\n", b'"', b",", b";", b"\0", b"[", b"9" * 30, b"-", random.bytes(3), data[:at]]
        data = data[:at] + marks[random.integers(len(marks))] + data[at + random.choice([0, 1, 9, 200, 10**6]) :]
    return data


@pytest.mark.parametrize("name", SAMPLES)
def test_any_bytes_give_a_table_or_an_input_error(files, name):
    random = np.random.default_rng(0)
    for _ in range(15):
        try:
            table = read_table(files.write(damaged(SAMPLES[name].encode(), random)))
        except InputError:
            continue
        assert {len(field.cells) for field in table.fields} == {len(table)}
