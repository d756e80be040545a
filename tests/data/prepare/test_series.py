import numpy as np
import pandas as pd
import pytest

from solarcurve.errors import InputError
from tests.data.samples import NAN, noted, rows, same, starts, weather

ACCUMULATED = {"ghi": {"column": "p", "unit": "J/m2", "cumulative": True}}

METER = {"power": {"column": "p", "unit": "kWh", "cumulative": True}}

ARCHIVE = "issued,time,g\n" + "".join(
    f"2024-06-{day} 00:00,2024-06-21 {hour}:00,{day * 10 + hour}\n" for day in (21, 19, 20) for hour in (10, 11)
)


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
        ([500, 501, 0, 504, 505], [NAN, 1, 1.5, 1.5, 1]),
        ([500, 501, 99999, 504, 505], [NAN, 1, 1.5, 1.5, 1]),
        ([500, 501, NAN, NAN, 540, 542], [NAN, 1, NAN, NAN, NAN, 2]),
        ([*range(12), 5000, 5001], [NAN, *[1] * 11, NAN, 1]),
        ([500, 502, NAN, NAN, 508, 510], [NAN, 2, 2, 2, 2, 2]),
        ([500, 502, NAN, NAN, NAN, 510, 512], [NAN, 2, NAN, NAN, NAN, NAN, 2]),
        ([500, 502, NAN, 1, 3], [NAN, 2, NAN, NAN, 2]),
    ],
    ids=["reset", "dropout", "spike", "leap in a gap", "new meter", "short gap", "long gap", "reset in a gap"],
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


def test_a_unit_in_the_header_must_agree_with_a_bare_name(files):
    text = rows(**{"p (W)": [100, 200]})
    with pytest.raises(InputError, match=r'the file says W.*Set unit = "W"'):
        files.read(text)
    assert noted(files.read(text, columns={"power": {"column": "p", "unit": "kW"}}), "the file says W")


def test_energy_needs_an_interval(files):
    with pytest.raises(InputError, match='Set label to "start" or "end"'):
        files.read(rows(p=[1, 2]), label="instant", columns={"power": {"column": "p", "unit": "kWh"}})


def test_extra_columns_go_in_as_they_are(files):
    read = files.read(rows(p=[1, 2], rain=[1e-5, 0], air_pressure=[94843, 94757]), extra=["rain", "air_pressure"])
    assert read.extra == ("rain", "air_pressure")
    same(read.table[["rain", "air_pressure"]], [[1e-5, 94843], [0, 94757]])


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


@pytest.mark.parametrize(
    ("lead", "ghi"), [(None, [220, 221]), ("11h", [210, 221]), ("1d", [210, 211]), ("2d", [200, 201])]
)
def test_only_forecasts_issued_by_the_lead_are_used(files, lead, ghi):
    same(files.join(weather(files, ARCHIVE, issue_time="issued", lead=lead)).table.ghi, ghi)


def test_a_lead_that_no_forecast_meets_is_refused(files):
    with pytest.raises(InputError, match="Shorten lead"):
        files.join(weather(files, ARCHIVE, issue_time="issued", lead="5d"))


def test_each_forecast_run_accumulates_from_its_own_start(files):
    text = "issued,time,g\n" + "".join(
        f"2024-06-21 {issued}:00,2024-06-21 {valid}:00,{total}\n"
        for issued, valid, total in [
            (10, 10, 0),
            (10, 11, 360000),
            (10, 12, 1080000),
            (12, 13, 1800000),
            (12, 14, 2160000),
        ]
    )
    columns = {"ghi": {"column": "g", "unit": "J/m2", "cumulative": True}}
    read = files.join(weather(files, text, issue_time="issued", label="end", columns=columns))
    same(read.table.ghi, [NAN, 100, 200, 500, 100])


@pytest.mark.parametrize(("summary", "single"), [("mean", [300, 250]), ("median", [200, 250])])
def test_members_as_columns_or_as_rows_give_the_same_ensemble(files, summary, single):
    members = {"g_1": [100, 200], "g_2": [200, 300], "g_10": [600, NAN]}
    wide = files.join(weather(files, rows(**members), columns={"ghi": {"members": "g_*"}}, summary=summary)).table
    text = "time,g,run\n" + "".join(rows(g=members[it], run=it).partition("\n")[2] for it in sorted(members))
    long = files.join(weather(files, text, member="run", summary=summary)).table
    pd.testing.assert_frame_equal(long, wide)
    assert list(wide) == ["ghi", "ghi@1", "ghi@2", "ghi@3"]
    same(wide.ghi, single)


@pytest.mark.parametrize("year", ["2204", "1970", "2042", "0224"])
def test_a_mistyped_year_is_named_before_any_grid_is_made(files, year):
    with pytest.raises(InputError, match=f"line 4: the stamp {year}-06-21 10:02"):
        files.read(rows(step="1min", p=[1] * 200).replace("2024-06-21 10:02", f"{year}-06-21 10:02"))
