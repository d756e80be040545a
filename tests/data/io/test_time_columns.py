import pandas as pd
import pytest

from solarcurve.errors import InputError
from tests.data.samples import lines, noted, rows, same, starts

CLOCK = "%Y-%m-%d %H:%M"


def test_stamps_without_an_offset_or_a_timezone_are_refused(files):
    with pytest.raises(InputError, match=r'data.csv, line 2, column "time".*Set timezone'):
        files.read(rows(p=[1, 2]), timezone=None)


def test_a_label_is_never_assumed(files):
    with pytest.raises(InputError, match="Set label"):
        files.read(rows(p=[1, 2]), label=None)


def test_ignore_offset_reads_false_offsets_as_clock_time(files):
    text = "time,p\n2012-07-01T12:00-07:00,1\n2012-07-01T13:00-07:00,2\n"
    assert starts(files.read(text, timezone="America/Denver"), "%H")[0] == "19"
    assert starts(files.read(text, timezone="America/Denver", ignore_offset=True), "%H")[0] == "18"


def test_shift_mends_a_clock_that_is_an_hour_fast(files):
    assert starts(files.read(rows(p=[1, 2]), shift="-1h"), "%H:%M") == ["09:00", "10:00"]


def test_day_against_month_is_refused_until_something_settles_it(files):
    text = "time,p\n03/04/2024 10:00,1\n03/04/2024 11:00,2\n"
    with pytest.raises(InputError, match=r"line 2.*03/04/2024.*time_format"):
        files.read(text)
    assert starts(files.read(text, time_format="%d/%m/%Y %H:%M"))[0] == "2024-04-03 10:00"
    assert starts(files.read(text, time_format="month-first"))[0] == "2024-03-04 10:00"
    assert starts(files.read(text + "13/04/2024 10:00,3\n"))[0] == "2024-04-03 10:00"
    assert starts(files.read(text.replace("time", "time (MM/DD/YYYY)")))[0] == "2024-03-04 10:00"


def test_one_file_of_a_glob_settles_day_and_month_for_the_others(files):
    for day in (12, 13):
        files.write(f"time,p\n{day}/04/2024 10:00,1\n{day}/04/2024 11:00,2\n", f"day{day}.csv")
    assert starts(files.read(name="day*.csv"))[0] == "2024-04-12 10:00"


def test_dates_that_a_spreadsheet_half_converted_are_refused(files):
    with pytest.raises(InputError, match="swapped their day and month"):
        files.read("time,p\n2024-11-04 10:00,1\n2024-12-04 10:00,1\n13/04/2024 10:00,1\n")


@pytest.mark.parametrize(
    "pattern",
    [
        *("%Y-%m-%dT%H:%M:%S.000", "%Y/%m/%d %H:%M", "%d.%m.%Y %H:%M", "%d.%m.%y %H:%M:%S", "%d.%m.%Y %H.%M"),
        *("%m/%d/%Y %I:%M:%S %p", "%m/%d/%y %I %p", "%d-%b-%Y %H:%M", "%d-%b-%y %H:%M", "%B %d, %Y %I:%M %p"),
        *(
            "%a, %d %b %Y %H:%M:%S GMT",
            "%a %b %d %H:%M:%S %Y",
            "%A %d %B %Y %Hh%M",
            "%H:%M %d/%m/%Y",
            "%d/%m/%Y, %H:%M",
        ),
        *("%Y%m%d%H", "%Y%m%d%H%M", "%Y%m%d%H%M%S", "%Y%m%d:%H%M", "%Y%m%dT%H%M%SZ", "%Y-%m-%d %H", "%Y%m%d %H:%M"),
        *("%Y年%m月%d日 %H:%M", "%d. Mai %Y %H:%M Uhr", "%Y-%m-%d %H:%M:%S +0000", " %Y-%m-%d %H:%M UTC "),
    ],
)
def test_dates_are_read_as_people_write_them(files, pattern):
    index = pd.date_range("2024-05-12", periods=48, freq="1h")
    text = pd.DataFrame({"time": [it.strftime(pattern) for it in index], "p": 1.5}).to_csv(index=False)
    assert starts(files.read(text)) == list(index.strftime(CLOCK))


@pytest.mark.parametrize(
    ("text", "time"),
    [
        ("time,p\n1718964000,1\n1718967600,2", "time"),
        ("time,p\n1718964000000,1\n1718967600000,2", "time"),
        ("time,p\n45464.4166666667,1\n45464.4583333333,2", "time"),
        ("time;p\n45464,41667;1\n45464,45833;2", "time"),
        ("d,t,p\n21/06/2024,10:00,1\n21/06/2024,11:00,2", ["d", "t"]),
        ("d,t,p\n2024-06-21,10,1\n2024-06-21,11,2", ["d", "t"]),
        ("d,t,p\n45464,10:00,1\n45464,11:00,2", ["d", "t"]),
        ("d,t,p\n20240621,1000,1\n20240621,1100,2", ["d", "t"]),
        ("y,m,d,h,p\n2024,6,21,10,1\n2024,6,21,11,2", ["y", "m", "d", "h"]),
        ("Day,Month,Year,Hour,p\n21,6,2024,10,1\n21,6,2024,11,2", ["Day", "Month", "Year", "Hour"]),
        ("Year,DOY,HHMM,p\n2024,173,1000,1\n2024,173,1100,2", ["Year", "DOY", "HHMM"]),
        ("y,m,d,t,p\n2024,6,21,10:00,1\n2024,6,21,11:00,2", ["y", "m", "d", "t"]),
        ("time,p\n21.06.2024 10:00 - 11:00,1\n21.06.2024 11:00 - 12:00,2", "time"),
        ("d,t,p\n21.06.2024,10:00-11:00,1\n21.06.2024,11:00-12:00,2", ["d", "t"]),
        ("time,p\n2024-06-21 12:00 CEST,1\n2024-06-21 16:30+0530,2", "time"),
        ("time,p\n2024-06-21T08:00-02:00/2024-06-21T09:00-02:00,1\n2024-06-21T11:00Z/2024-06-21T12:00Z,2", "time"),
        (",p\n2024-06-21 10:00,1\n2024-06-21 11:00,2", "time"),
    ],
)
def test_epochs_serials_ranges_and_split_columns(files, text, time):
    assert starts(files.read(text, time=time)) == ["2024-06-21 10:00", "2024-06-21 11:00"]


def test_epochs_and_a_header_that_says_utc_need_no_timezone(files):
    for text in ("time,p\n1718964000,1\n1718967600,2", rows(p=[1, 2]).replace("time", "time (UTC)")):
        assert starts(files.read(text, timezone=None))[0] == "2024-06-21 10:00"


@pytest.mark.parametrize("time_format", [None, "%d/%m/%Y %H:%M"])
def test_hour_24_ends_the_day(files, time_format):
    text = "time,p\n21/06/2024 23:00,1\n21/06/2024 24:00,2\n22/06/2024 01:00,3\n"
    read = files.read(text, label="end", time_format=time_format)
    assert starts(read) == ["2024-06-21 22:00", "2024-06-21 23:00", "2024-06-22 00:00"]


@pytest.mark.parametrize("stamp", ["2024-06-31 11:00", "2024-06-21 25:00", "2024-06-21 11:61", "21st"])
def test_an_impossible_stamp_is_named_with_its_line(files, stamp):
    with pytest.raises(InputError, match=f'line 3, column "time": "{stamp}"'):
        files.read(rows(p=[1, 2, 3]).replace("2024-06-21 11:00:00", stamp))


def test_a_long_table_is_refused_until_where_picks_one_series(files):
    text = rows(p=range(8), id="A") + rows(p=range(1, 9), id="b ").partition("\n")[2]
    with pytest.raises(InputError, match="where = "):
        files.read(text)
    same(files.read(text, where={"ID": "B"}).table.power_kw, range(1, 9))
    with pytest.raises(InputError, match='no row has "C"'):
        files.read(text, where={"id": "C"})


@pytest.mark.parametrize(
    ("midnight", "afternoon"),
    [
        ("2024-06-21 오전 12:30", "2024-06-21 오후 1:30"),
        ("2024/6/21 上午 12:30:00", "2024/6/21 下午 01:30:00"),
        ("21/6/2024 12:30 π.μ.", "21/6/2024 1:30 μ.μ."),
        ("2024年6月21日 0時30分", "2024年6月21日 13時30分"),
        ("21-JUN-24 12.30.00.000000 AM", "21-JUN-24 01.30.00.000000 PM"),
    ],
)
def test_times_of_day_in_other_languages_are_read(files, midnight, afternoon):
    read = files.read(f"time,p\n{midnight},0\n{afternoon},2\n", step="1h")
    assert starts(read)[::13] == ["2024-06-21 00:30", "2024-06-21 13:30"]


def test_a_pair_of_zone_names_is_not_taken_for_an_offset(files):
    text = "time,p\n21.06.2024 10:00 (CET/CEST),1\n21.06.2024 11:00 (CET/CEST),2\n"
    assert starts(files.read(text, timezone="Europe/Berlin"), "%H") == ["08", "09"]


def test_stamps_at_the_end_of_the_day_are_counted(files):
    assert noted(files.read("time,p\n2024-06-21 23:00,1\n2024-06-21 24:00,2\n"), "1 stamp at 24:00")


@pytest.mark.parametrize(("zone", "hour"), [("Asia/Manila", 4), ("America/Los_Angeles", 20)])
def test_an_abbreviation_is_that_of_the_declared_zone(files, zone, hour):
    table = files.read("time,p\n2024-01-05 12:00 PST,1\n2024-01-05 13:00 PST,2\n", timezone=zone).table
    assert table.index[0].hour == hour


def test_a_short_forecast_with_unix_times_is_read(files):
    head = ["latitude,longitude,elevation,utc_offset_seconds", "52,5,3,7200", "", "time,shortwave_radiation (W/m²)"]
    text = lines(head, "1718280000,500", "1718283600,600")
    table = files.read(text, time=None, label=None, columns=None).table
    assert (table.ghi.tolist(), table.index[0]) == ([500, 600], pd.Timestamp("2024-06-13 11:00Z"))
