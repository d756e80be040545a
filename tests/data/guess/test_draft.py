import json
import re

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.io.formats import read_table
from solarcurve.errors import InputError
from solarcurve.pipelines.init import write_plant_file
from tests.data.samples import KW, ROWS, SURFRAD, TIMES, UTC, cams, drafted, lines

KWH = KW.sum() / 2


def on_change(values, name="sensor.pv_power"):
    changed = np.diff(values, prepend=np.nan) != 0
    return [f"{name},{value},{time}" for time, value in zip(UTC[changed], values[changed], strict=True)]


def energy(dataset):
    return dataset.table.power_kw.sum() * dataset.timing.step / pd.Timedelta("1h")


def tariff(time):
    return "Dag" if 7 <= int(time[11:13]) < 17 else "Nacht"


DAYS = list(zip(TIMES[::48], KW.reshape(4, 48) / 2, strict=True))

COUNTER = (9000 + KW.cumsum() / 2).round(3)

FLOWS = ["PV to grid (kW)", "PV to battery (kW)"]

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
    **{
        f"a day per row under {header}": lines(
            ",".join([header, *(interval.format(n=n + 1, t=t) for n, t in enumerate(TIMES[:48]))]),
            (f"{cells.format(day=day)},{','.join(map(str, kwh))}" for day, kwh in DAYS),
        )
        for header, cells, interval in [
            ("Year,Month,Day", "{day:%Y,%m,%d}", "{n}"),
            (",Year,Month,Day", "{day:%j,%Y,%m,%d}", "{n}"),
            ("Tag,Monat,Jahr", "{day:%d,%m,%Y}", "{t:%H:%M}"),
            (",kk,pv,vuosi", "{day:%j,%m,%d,%Y}", "{n}h"),
        ]
    },
    "watt hours": lines("t,watt_hours", (f"{t},{p * 500}" for t, p in ROWS)),
    "a state that changes once": lines(
        "t,Quality,kW", (f"{t},{'final' if t < UTC[96] else 'provisional'},{p}" for t, p in ROWS)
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
    "no header, and output as a negative load": lines(
        f"{t},{400 - p * 1000:.0f},{-p * 1000:.0f},400" for t, p in ROWS[::-1]
    ),
    "names that say nothing": lines("t,a,b,c", (f"{t},{230 + p:.1f},{p},{(p > 0) * 97}" for t, p in ROWS)),
    "a load that is called power": lines("t,power,Dach", (f"{t},{0.3 + (p == 0)},{p}" for t, p in ROWS)),
    "strings beside their total": lines("t,PV1 (W),PV2 (W),PV (kW)", (f"{t},{p * 400},{p * 600},{p}" for t, p in ROWS)),
    "arrays that face east and west": lines(
        "t,PV East (kW),PV West (kW),Load (kW)",
        (f"{t},{east / 2},{west / 2},0.4" for t, east, west in zip(UTC, np.roll(KW, -3), np.roll(KW, 3), strict=True)),
    ),
    "arrays on two buildings": lines("t,Dach (kW),Garage (kW)", (f"{t},{p * 0.75},{p / 4}" for t, p in ROWS)),
    "arrays with bare names": lines(
        "t,Ost,West",
        (f"{t},{east / 2},{west / 2}" for t, east, west in zip(UTC, np.roll(KW, -3), np.roll(KW, 3), strict=True)),
    ),
    "arrays called solar and PV": lines(
        "t,Solar Dach (kW),PV Garage (kW)", (f"{t},{p * 0.75},{p / 4}" for t, p in ROWS)
    ),
    "names that differ by a sign": lines("t,Solar [kW],Solar+ [kW]", (f"{t},{p},{p}" for t, p in ROWS)),
    "output beside a model of it": lines(
        "t,Theoretical Yield (kWh),Inverter Yield (kWh)", (f"{t},{p * 0.8:.3f},{p / 2}" for t, p in ROWS)
    ),
    "a load by night": lines(
        "t,Roof (kW),Lamps (kW)",
        (f"{t},{p},{load / 3:.2f}" for (t, p), load in zip(ROWS, np.roll(KW, 24), strict=True)),
    ),
    "export beside import by night": lines(
        "t,Export (kW),Import (kW)", (f"{t},{p},{load}" for (t, p), load in zip(ROWS, np.roll(KW, 24), strict=True))
    ),
    "arrays beside their total": lines(
        "t,Hof (kW),Dach (kW),Garage (kW)", (f"{t},{p},{p * 0.75},{p / 4}" for t, p in ROWS)
    ),
    "counters of the day and the lifetime": lines(
        "t,Energy today (kWh),Energy lifetime (kWh)",
        (f"{t},{c - COUNTER[n // 48 * 48]:.3f},{c}" for n, (t, c) in enumerate(zip(UTC, COUNTER, strict=True))),
    ),
    "home assistant with two arrays": lines(
        HOME_ASSISTANT, on_change(KW * 750, "sensor.roof_power"), on_change(KW * 250, "sensor.shed_power")
    ),
    "unit above the header": lines(
        "Unit [MW mean],,,Supply",
        "DATE,TIME,Demand,Solar output",
        (f"{t[:10]},{t[11:16]},9,{p / 1000:.5f}" for t, p in ROWS),
    ),
    "unit by another column": lines(
        "t,power,total (kWh)", (f"{t},{p / 1000:.5f},{c}" for (t, p), c in zip(ROWS, COUNTER, strict=True))
    ),
    "units as rows, with an efficiency and a counter": lines(
        "Plant,Managed unit,Start time,Inverter efficiency(%),Active power(kW),Total yield(kWh)",
        (
            f"Barn,Box/U{n},{t},{(p > 0) * (95 + n + p / 4):.1f},{p * n / 4},{c * n / 4}"
            for (t, p), c in zip(ROWS, COUNTER, strict=True)
            for n in (1, 3)
        ),
    ),
    "a counter with error codes": lines(
        "time,total_yield_kwh",
        (f"{t},{({50: -1.8e17, 98: 2**32 / 100}).get(n, COUNTER[n])}" for n, t in enumerate(UTC)),
    ),
    "quantity in a column, with error codes": lines(
        "site,measure,ts,val_f", (f"S1,ac_power,{t},{-1000000 if 'T01' in t else p}" for t, p in ROWS)
    ),
    "daily totals before finer rows": lines(
        "time;Einspeisung (kWh)",
        (f"2024-06-{day}T00:00:00Z;2{day}" for day in (10, 11, 12)),
        (f"{t};{p / 2}" for t, p in ROWS),
    ),
    "home assistant without a sensor called power": lines(
        HOME_ASSISTANT,
        on_change(np.arange(len(KW)) % 7 + 300.0, "sensor.grid_import_power"),
        on_change((KW * 700).clip(max=800).round(), "sensor.solarbox_home_side"),
        on_change(KW * 1000, "sensor.solarbox_solarinput"),
    ),
    "stamps across": lines(
        ",".join(["entity_id,type,unit", *UTC]),
        "sensor.grid,grid_consumption,kWh" + ",0.4" * len(UTC),
        ",".join(["sensor.roof,solar_production,kWh", *map(str, KW / 2)]),
    ),
    "days across": lines(
        ",".join(["Time", *pd.date_range("2024-06-13", periods=12).strftime("%Y-%m-%d")]),
        (f"{t[11:16]}{f',{p / 6:.5f}' * 12}" for t, p in ROWS[:48]),
    ),
    "a date and the interval's number": lines(
        "id,date,time,kWh", (f"7,{t[:10]},{n % 48 + 1},{p / 2}" for n, (t, p) in enumerate(ROWS))
    ),
    "a date, an hour and a minute": lines(
        "date,hour,minute,kW", (f"{t[:10]},{t[11:13]},{t[14:16]},{p}" for t, p in ROWS)
    ),
    "messages that share a stamp": lines(
        "time;Inverter No.;Energy [Ws];Description",
        (f"{t[:14]}17:05Z;01;;{text}" for t in UTC[KW == 0] for text in ("Display", "Logging Start")),
        (f"{t};1;{p * 1.8e6:.0f};" for t, p in ROWS),
    ),
    "late stamps and blank nights": lines(
        "time,active_power", (f"{t[:17]}{10 + n % 4}Z,{p * 1000 or ''}" for n, (t, p) in enumerate(ROWS))
    ),
    "roofs with numbers and letters": lines(
        "t,H31_PVA_a,H31_PVA_b,H22_PVA", (f"{t},{p * 0.2:.3f},{p * 0.35:.4f},{p * 0.45:.4f}" for t, p in ROWS)
    ),
    "a counter that reads zero while the inverter sleeps": lines(
        "t,E-Total", (f"{t},{0 if t[11:13] < '02' else c}" for t, c in zip(UTC, COUNTER, strict=True))
    ),
    "a clock whose noon is 12 AM": lines(
        "Tag,Uhrzeit,P",
        (
            f"{t:%F},{t.hour - 12 * (t.hour > 12)}:{t:%M} {'AP'[t.hour > 12]}M,{p}"
            for t, p in zip(TIMES, KW, strict=True)
        ),
    ),
    "solar-log": lines(
        f'm[mi++]="{t:%d.%m.%y %T}|{p * 750:.0f};{p * 800:.0f};9;350|{p * 250:.0f};{p * 270:.0f};3;360"'
        for t, p in zip(TIMES[::-1], KW[::-1], strict=True)
    ),
    **{
        f"thousands marked by {name}": lines(
            "t;P;Export", (f"{t};{p * 1000:_.0f};{p * 200:.0f}" for t, p in ROWS)
        ).replace("_", mark)
        for name, mark in {"commas": ",", "points": "."}.items()
    },
    "zone name and offset": json.dumps(
        {"unit": "Wh", "values": [{"date": f"{t[:10]} {t[11:19]} CEST+0200", "value": p * 500} for t, p in ROWS]}
    ),
    "json with strings in each record": json.dumps(
        [
            {
                "time": t,
                "solar": {"power": p * 1000, "arrays": [{"array": n, "power": p * n * 250} for n in (1, 3)]},
                "battery": {"power": -300, "temperature": 19},
            }
            for t, p in ROWS
        ]
    ),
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

# Nothing in these says whether a half hour's row holds power or energy, so the capacity must.
WITHOUT_UNIT = {
    "no header, and output as a negative load",
    "names that say nothing",
    "a load that is called power",
    "arrays with bare names",
    "roofs with numbers and letters",
}

SAMPLES = {**EXPORTS, "surfrad": SURFRAD, "cams": cams(15)}


def damaged(data, random):
    for _ in range(random.integers(1, 5)):
        at = int(len(data) * random.random() ** 3)  # mostly in the header
        marks = [b"", b"\n", b'"', b",", b";", b"\0", b"[", b"9" * 30, b"-", random.bytes(3), data[:at]]
        data = data[:at] + marks[random.integers(len(marks))] + data[at + random.choice([0, 1, 9, 200, 10**6]) :]
    return data


@pytest.mark.parametrize("name", EXPORTS)
def test_init_and_the_reader_keep_the_energy(files, name):
    capacity = 5 if name in WITHOUT_UNIT else None
    assert energy(drafted(files, EXPORTS[name], capacity=capacity)) == pytest.approx(KWH, rel=0.002)


def resaved(text):
    """As a European spreadsheet saves it, in capitals."""
    text = re.sub(r"(\d)\.(\d)", r"\1,\2", text.replace(",", ";"))
    return re.sub(r"(\d{4})-(\d\d)-(\d\d)T?", r"\3.\2.\1 ", text).replace(":00Z", "").upper()


@pytest.mark.parametrize("name", [name for name, text in EXPORTS.items() if not re.search(r"[;{]|NEM12", text)])
def test_other_separators_letters_and_dates_read_the_same_with_only_the_zone(files, name):
    capacity = 5 if name in WITHOUT_UNIT else None
    dataset = drafted(files, resaved(EXPORTS[name]), site=(None, None), timezone="UTC", capacity=capacity)
    assert energy(dataset) == pytest.approx(KWH, rel=0.002)


def test_output_is_found_in_utc_stamps_from_the_other_side_of_the_world(files):
    text = lines("t,a,b", (f"{t},{p},{0.5 + p / 9}" for t, p in zip(UTC, np.roll(KW, 26), strict=True)))
    assert energy(drafted(files, text, site=(None, None), unit="kW")) == pytest.approx(KWH)


@pytest.mark.parametrize(("name", "title"), [("log 2024-06-13.csv", "Roof"), ("data.csv", "Day: 13.06.2024")])
def test_times_of_day_take_their_date_from_the_title_or_the_name(files, name, title):
    text = lines(title, "time,p", (f"{t[11:16]},{p}" for t, p in ROWS[:48]))
    power = files.read(text, name).table.power_kw
    assert list(power.index) == list(TIMES[:48].tz_localize("UTC"))
    with pytest.raises(InputError, match="cannot be read as a date"):
        files.read(text, "log 2024-06-13 to 2024-06-14.csv")


def test_a_column_named_utc_keeps_its_zone(files):
    dataset = drafted(files, lines("dateutc,p", (f"{t[:-1]},{p}" for t, p in ROWS)), timezone="Europe/Amsterdam")
    assert dataset.table.index[0] == pd.Timestamp(UTC[0])


def test_a_faulty_cell_is_named_and_does_not_hand_the_choice_to_another_column(files):
    text = lines("t,Pac,Export", (f"{t},{'1..2' if t == UTC[20] else p},{p / 2}" for t, p in ROWS))
    with pytest.raises(InputError, match=r'line 22, column "Pac"'):
        drafted(files, text)


def test_late_polls_are_no_gaps_and_a_heat_sink_is_not_the_air(files):
    times = pd.Timestamp("2024-06-13") + pd.to_timedelta(np.tile([124, 128, 126, 186], 150).cumsum(), "s")
    watts = np.interp(times.as_unit("s").asi8, TIMES.as_unit("s").asi8, KW * 1000)
    rows = (f"{t},{w:.0f},{24 + w / 400:.1f}" for t, w in zip(times, watts, strict=True))
    dataset = drafted(files, lines("Time,Pac(W),INVTemp(℃)", rows), timezone="UTC")
    assert list(dataset.table) == ["power_kw"]
    assert energy(dataset) == pytest.approx(KWH / 4, rel=0.002)


def test_home_assistants_statistics_and_states_peak_at_the_same_hour(files):
    ends = (TIMES + pd.Timedelta("30min")).strftime("%Y-%m-%dT%H:%M:01Z")
    statistics = (f"s.pv,{c},{t}" for t, c in zip(UTC[:96:2], COUNTER[1:96:2], strict=True))
    states = (f"s.pv,{c},{t}" for t, c in zip(ends[96:], COUNTER[96:], strict=True))
    power = drafted(files, lines(HOME_ASSISTANT, statistics, states)).table.power_kw.fillna(0)
    hours = power.index.hour + power.index.minute / 60 + 0.125
    centres = (power * hours).groupby(power.index.day).sum() / power.groupby(power.index.day).sum()
    np.testing.assert_allclose(centres[:4], 11.65, atol=0.05)


@pytest.mark.parametrize(
    ("header", "cells", "mapped"),
    [
        ("temperature,windSpeed,solarRad", "14,9.66,{g}", {"temp_air", "ghi"}),  # the wind may be in km/h
        ("airtemp,windSpeed,glorad", "14,3.1,{g}", {"temp_air", "wind_speed", "ghi"}),
        ("irradiance_time_offset,GHI,UV index", "0.2,{g},{p}", {"ghi"}),
        ("temp,clouds_all", "14,{c}", {"temp_air", "cloud_cover"}),
        ("Power,module_temp (°C),ambient_temp (°C)", "{p},18{g:.0f},14", {"power_kw", "temp_air"}),
        ("Irradiation (%),Power", "{c},{p}", {"power_kw"}),
        ("irradiance_pct,GHI", "{c},{g}", {"ghi"}),
        ("Irradiation,Power", "{c},{p}", {"power_kw"}),
        ("Temperature,Power", "31,{p}", {"power_kw"}),
    ],
)
def test_weather_is_mapped_only_where_it_is_sure(files, header, cells, mapped):
    table = drafted(
        files, lines(f"t,{header}", (f"{t},{cells.format(p=p, g=p * 200, c=p * 20)}" for t, p in ROWS))
    ).table
    assert set(table) == mapped
    for name, factor in {"ghi": 200, "cloud_cover": 0.2}.items():
        if name in mapped:
            np.testing.assert_allclose(table[name], KW * factor)


@pytest.mark.parametrize(
    ("header", "cells", "given", "flag", "answer"),
    [
        ("Roof (kW),Boiler (kW)", lambda p: f"{p},{max(p - 2.5, 0):.2f}", {}, "--power", {"power": ["Roof (kW)"]}),
        ("Dach (kW),Modell (kW)", lambda p: f"{p},{p * 0.97:.2f}", {}, "--power", {"power": ["Dach (kW)"]}),
        ("Dach,Garage", lambda p: f"{p * 0.75},{p / 4}", {}, "--power", {"power": ["Dach", "Garage"], "unit": "kW"}),
        ("light,roof", lambda p: f"{p * 200},{p}", {"unit": "kW"}, "--power", {"power": ["roof"], "unit": "kW"}),
        (",".join(FLOWS), lambda p: f"{p * 0.75},{p / 4}", {}, "this is export", {"power": FLOWS}),
        ("value", lambda p: p / 4, {}, "--unit share", {"unit": "share", "capacity": 4}),
        ("power", lambda p: p / 4, {"capacity": 4}, "--unit share", {"unit": "share", "capacity": 4}),
        ("production", lambda p: p * 500, {"capacity": 5}, "W or Wh", {"unit": "Wh"}),
        ("production", lambda p: p / 2, {}, "kW or kWh", {"unit": "kWh"}),
        ("production", lambda p: p, {}, "kW or kWh", {"capacity": 5}),
    ],
    ids=[
        "surplus",
        "measured twice",
        "bare names",
        "light",
        "flows",
        "share",
        "share that fits as kW",
        "energy that fits as power",
        "energy per row",
        "power that the capacity settles",
    ],
)
def test_what_the_values_leave_open_is_asked_and_a_flag_answers_it(files, header, cells, given, flag, answer):
    text = lines(f"t,{header}", (f"{t},{cells(p)}" for t, p in ROWS))
    written = write_plant_file([files.write(text)], files.folder / "plant.toml", 52, 5, **given)
    assert flag in written.to_fill_in[-1] and not written.readings
    assert energy(drafted(files, text, **answer)) == pytest.approx(KWH)


def test_counters_of_two_plants_in_different_years_are_not_summed_and_their_unit_is_asked(files):
    text = lines(
        "site,Date,Energy",
        (f"R{year},20{year}{t[4:]},{c * 1000.37:.3f}" for year in (23, 24) for t, c in zip(UTC, COUNTER, strict=True)),
    )
    asked = "".join(write_plant_file([files.write(text)], files.folder / "plant.toml", 52, 5).to_fill_in)
    assert "--where" in asked and "Wh or kWh" in asked
    assert energy(drafted(files, text, where=["site=R23"], unit="kWh")) == pytest.approx(KWH * 1000.37)


@pytest.mark.parametrize(
    ("header", "first", "second"), [("id,t,kW", "7", "8"), ("randid,t,kW", "R1", "R2"), ("Dak,t,value", "Huis", "Stal")]
)
def test_plants_that_follow_each_other_are_joined_only_on_request(files, header, first, second):
    text = lines(header, (f"{first},{t},{p}" for t, p in ROWS[:96]), (f"{second},{t},{p * 3}" for t, p in ROWS[96:]))
    written = write_plant_file([files.write(text)], files.folder / "plant.toml", 52, 5, unit="kW")
    assert "--where" in written.to_fill_in[-1] and not written.readings
    where = [f"{header.split(',')[0]}={it}" for it in (first, second)]
    assert energy(drafted(files, text, unit="kW", where=where[:1])) == pytest.approx(KWH / 2)
    assert energy(drafted(files, text, unit="kW", where=where)) == pytest.approx(KWH * 2)


def test_split_dates_that_nothing_tells_apart_are_not_guessed(files):
    hours = ",".join(f"H{n}" for n in range(1, 25))
    text = lines(f"a,b,c,d,{hours}", (f"2024,3,6,{day}{',0.5' * 24}" for day in (1, 2, 3)))
    assert "energy" not in read_table(files.write(text))


def test_a_few_hours_of_a_counter_are_not_taken_for_energy_per_row(files):
    text = lines("t,Yield (kWh)", (f"{t},{c}" for t, c in zip(UTC[20:28], COUNTER[20:28], strict=True)))
    written = write_plant_file([files.write(text)], files.folder / "plant.toml", 52, 5)
    assert "counter" in written.to_fill_in[-1] and not written.readings


def test_error_codes_at_noon_cost_a_counter_no_energy(files):
    codes = {22: -1.8e17, 70: -1.8e17, 71: -1.8e17, 120: 2**32 / 100}
    text = lines("time,total_yield_kwh", (f"{t},{codes.get(n, COUNTER[n])}" for n, t in enumerate(UTC)))
    assert energy(drafted(files, text)) == pytest.approx(KWH)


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


def test_a_mistyped_inverter_is_named(files):
    with pytest.raises(InputError, match="line 2"):
        drafted(files, EXPORTS["inverters"].replace("WR 1", "WR l", 1))


@pytest.mark.parametrize("name", SAMPLES)
def test_any_bytes_give_a_table_or_an_input_error(files, name):
    random = np.random.default_rng(0)
    for _ in range(15):
        try:
            table = read_table(files.write(damaged(SAMPLES[name].encode(), random)))
        except InputError:
            continue
        assert {len(field.cells) for field in table.fields} == {len(table)}
