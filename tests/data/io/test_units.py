import numpy as np
import pytest

from solarcurve.errors import InputError
from tests.data.io.samples import noted, rows, same, starts

NAN = np.nan

ACCUMULATED = {"ghi": {"column": "p", "unit": "J/m2", "cumulative": True}}
METER = {"power": {"column": "p", "unit": "kWh", "cumulative": True}}


@pytest.mark.parametrize(
    ("name", "unit", "step", "written", "standard"),
    [
        *[("power", "W", "1h", 4200, 4.2), ("power", "MW", "1h", 0.5, 500), ("power", "kWh", "15min", 1, 4)],
        *[("power", "Wh", "5min", 100, 1.2), ("power", "MWh", "30min", 1, 2000), ("ghi", "kJ/m²", "1h", 2880, 800)],
        *[
            ("ghi", "J m**-2", "1h", 360000, 100),
            ("ghi", "Wh/m^2", "15min", 200, 800),
            ("ghi", "MJ/m2", "1h", 1.8, 500),
        ],
        *[("ghi", "J/cm2", "1h", 36, 100), ("ghi", "kW/m2", "1h", 0.8, 800), ("temp_air", "K", "1h", 293.15, 20)],
        *[
            ("temp_air", "°F", "1h", 68, 20),
            ("wind_speed", "km/h", "1h", 36, 10),
            ("wind_speed", "mph", "1h", 25, 11.176),
        ],
        *[("cloud_cover", "percent", "1h", 80, 0.8), ("cloud_cover", "oktas", "1h", 6, 0.75)],
        *[("rain_rate", "mm", "15min", 1, 4), ("snow_rate", "m", "1h", 0.02, 2)],
    ],
)
def test_units_become_standard(files, name, unit, step, written, standard):
    read = files.read(rows(step=step, p=[written] * 2), columns={name: {"column": "p", "unit": unit}})
    same(read.table.iloc[:, 0], [standard] * 2)


def test_wind_comes_from_its_components(files):
    same(files.read(rows(u=[3, -6], v=[4, 8]), columns={"wind_speed": {"u": "u", "v": "v"}}).table.wind_speed, [5, 10])


@pytest.mark.parametrize("column", [["inv 1", "inv 2"], "Inv*"])
def test_inverters_are_summed_and_a_silent_one_is_not_taken_for_zero(files, column):
    text = rows(**{"inv 1": [1, 2, 3], "inv 2": [10, NAN, 30]})
    same(files.read(text, columns={"power": column}).table.power_kw, [11, NAN, 33])


def test_an_accumulation_is_never_differenced_across_a_restart(files):
    read = files.read(rows(p=[0, 360000, 1080000, 0, 180000]), label="end", columns=ACCUMULATED)
    same(read.table.ghi, [NAN, 100, 200, NAN, 50])


def test_a_declared_restart_keeps_the_first_interval(files):
    columns = {"ghi": {**ACCUMULATED["ghi"], "restart": "00:00"}}
    read = files.read(rows("2024-06-21 23:00", p=[36000, 72000, 360000, 1080000]), label="end", columns=columns)
    same(read.table.ghi, [NAN, 10, 100, 200])


def test_a_fall_by_rounding_is_zero(files):
    read = files.read(rows(p=[0, 360000, 1080000, 1079950]), label="end", columns=ACCUMULATED)
    same(read.table.ghi, [NAN, 100, 200, 0])


@pytest.mark.parametrize(
    ("readings", "power"),
    [
        ([500, 501, 503, 0, 2, 3], [NAN, 1, 2, NAN, 2, 1]),
        ([500, 501, 0, 504, 505], [NAN, 1, NAN, NAN, 1]),
        ([500, 501, 99999, 504, 505], [NAN, 1, NAN, NAN, 1]),
        ([500, 501, NAN, NAN, 540, 542], [NAN, 1, NAN, NAN, NAN, 2]),
        ([*range(12), 5000, 5001], [NAN, *[1] * 11, NAN, 1]),
    ],
    ids=["reset", "dropout", "spike", "gap", "new meter"],
)
def test_a_meter_gives_no_spike_and_no_negative_power(files, readings, power):
    same(files.read(rows(p=readings), label="end", columns=METER).table.power_kw, power)


def test_a_meter_is_not_differenced_over_absent_rows(files):
    text = rows(p=[1, 2, 3]) + "2024-06-21 15:00:00,50\n2024-06-21 16:00:00,52\n"
    same(files.read(text, label="end", columns=METER).table.power_kw, [NAN, 1, 1, NAN, NAN, NAN, 2])


def test_a_meter_read_at_instants_covers_the_time_before_each(files):
    read = files.read(rows(p=[10, 11, 14]), label="instant", columns=METER)
    assert starts(read, "%H") == ["09", "10", "11"]
    same(read.table.power_kw, [NAN, 1, 3])


@pytest.mark.parametrize(
    ("name", "values", "hint"),
    [
        ("ghi", [0, 1500, 2880], 'unit = "kJ/m2"'),
        ("power", [0, 1500, 4200], 'the peak is 4200 kW, but the plant.s capacity is 5 kW.*unit = "W"'),
        ("temp_air", [290, 293], 'unit = "K"'),
        ("cloud_cover", [0, 80], 'unit = "%"'),
    ],
)
def test_impossible_units_are_refused_with_a_hint(files, name, values, hint):
    with pytest.raises(InputError, match=f'data.csv, column "p".*{hint}'):
        files.read(rows(p=values), capacity_kw=5, columns={name: "p"})


def test_a_plant_above_its_capacity_and_a_few_spikes_pass(files):
    power = np.tile([0, 3, 6.5, 3], 25)
    power[[10, 50]] = 4200
    same(files.read(rows(p=power), capacity_kw=5).table.power_kw, power)


def test_a_unit_in_the_header_must_agree_with_a_bare_name(files):
    text = rows(**{"p (W)": [100, 200]})
    with pytest.raises(InputError, match=r'the file says W.*Set unit = "W"'):
        files.read(text)
    assert noted(files.read(text, columns={"power": {"column": "p", "unit": "kW"}}), "the file says W")


def test_an_undeclared_counter_and_negative_output_are_refused(files):
    day = np.tile([0] * 8 + [1, 2, 3, 4, 4, 3, 2, 1] + [0] * 8, 4)
    with pytest.raises(InputError, match="cumulative = true"):
        files.read(rows(p=day.cumsum()))
    with pytest.raises(InputError, match="scale = -1"):
        files.read(rows(p=-day))
    same(files.read(rows(p=-day), columns={"power": {"column": "p", "scale": -1}}).table.power_kw, day)


def test_energy_needs_an_interval(files):
    with pytest.raises(InputError, match='Set label to "start" or "end"'):
        files.read(rows(p=[1, 2]), label="instant", columns={"power": {"column": "p", "unit": "kWh"}})


def test_codes_for_missing_are_missing_and_counted(files):
    read = files.read(rows(p=["1", "-99", "-999", "-9999", "6553.5", "-", "NaN", "#N/A", "Offline", "2"]))
    same(read.table.power_kw, [1, *[NAN] * 8, 2])
    assert noted(read, "8 values read as missing")


def test_further_codes_can_be_declared(files):
    same(files.read(rows(p=["1", "8888", "E42", "2"]), missing=[8888, "E42"]).table.power_kw, [1, NAN, NAN, 2])


def test_extra_columns_go_in_as_they_are(files):
    read = files.read(rows(p=[1, 2], rain=[1e-5, 0], air_pressure=[94843, 94757]), extra=["rain", "air_pressure"])
    assert read.extra == ("rain", "air_pressure")
    same(read.table[["rain", "air_pressure"]], [[1e-5, 94843], [0, 94757]])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"timzone": "UTC"}, 'Did you mean "timezone"'),
        ({"timezone": "Amsterdam"}, 'Did you mean "Europe/Amsterdam"'),
        ({"columns": {"gih": "p"}}, 'Did you mean "ghi"'),
        ({"columns": {"ghi": "p", "label": "end"}}, "Move it above"),
        ({"columns": {"power": {"column": "p", "unit": "mW"}}}, "not a unit of power"),
        ({"columns": {"temp_air": ["a", "b"]}}, "would be summed"),
        ({"time_format": "dayfirst"}, "day-first"),
        ({"shift": "1"}, "not a time span"),
        ({"lead": "1h"}, "needs issue_time"),
        ({"extra": ["p"]}, "the power to be predicted"),
    ],
)
def test_faulty_settings_are_refused_with_the_mend(files, settings, message):
    with pytest.raises(InputError, match=message):
        files.source(**settings)


@pytest.mark.parametrize("new_run", [[360_000, 1_080_000], [720_000, 1_440_000]])
def test_a_new_run_that_starts_above_zero_costs_only_its_first_row(files, new_run):
    columns = {"ghi": {"column": "g", "unit": "J/m2", "cumulative": True}}
    read = files.read(rows(g=[0, 360_000, 1_080_000, *new_run]), label="end", columns=columns)
    same(read.table.ghi, [NAN, 100, 200, NAN, 200])


@pytest.mark.parametrize(("leap", "capacity_kw"), [(5000, None), (20, 5)])
def test_a_leap_in_a_short_record_gives_no_spike(files, leap, capacity_kw):
    text = rows(p=np.cumsum([100, 1, 1, leap, 1, 1]))
    same(files.read(text, capacity_kw=capacity_kw, label="end", columns=METER).table.power_kw, [NAN, 1, 1, NAN, 1, 1])


@pytest.mark.parametrize(("at_issue", "first_hour"), [(0, 300), (NAN, 300), (360_000, 200)])
def test_a_run_counts_from_its_reading_at_the_issue_time(files, at_issue, first_hour):
    text = rows(g=[at_issue, 1_080_000, 1_440_000], issued="2024-06-21 10:00")
    columns = {"ghi": {"column": "g", "unit": "J/m2", "cumulative": True}}
    same(files.read(text, label="end", issue_time="issued", columns=columns).table.ghi[-2:], [first_hour, 100])
