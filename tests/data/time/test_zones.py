import numpy as np
import pandas as pd
import pytest

from tests.data.samples import noted, rows, same, starts


@pytest.mark.parametrize(
    ("zone", "utc"), [("Europe/Amsterdam", "06:00"), ("UTC", "08:00"), ("+05:30", "02:30"), ("UTC-7", "15:00")]
)
def test_the_declared_zone_places_naive_stamps(files, zone, utc):
    assert starts(files.read(rows("2024-06-21 08:00", p=[1, 2]), timezone=zone), "%H:%M")[0] == utc


def test_the_same_instants_read_alike_in_utc_and_auckland(files):
    table = pd.DataFrame({"p": np.arange(72) % 24}, pd.date_range("2024-04-05", periods=72, freq="1h", tz="UTC"))
    auckland = table.tz_convert("Pacific/Auckland")  # its clocks go back on 7 April
    in_utc = files.read(table.to_csv(index_label="time"), timezone=None).table
    with_offsets = files.read(auckland.to_csv(index_label="time"), timezone=None).table
    on_the_clock = files.read(auckland.tz_localize(None).to_csv(index_label="time"), timezone="Pacific/Auckland").table
    pd.testing.assert_frame_equal(with_offsets, in_utc)
    pd.testing.assert_frame_equal(on_the_clock, in_utc)


@pytest.mark.parametrize("newest_first", [False, True])
@pytest.mark.parametrize(
    ("zone", "first", "count"),
    [
        ("Europe/Amsterdam", "2024-03-30 23:00Z", 92),
        ("Europe/Amsterdam", "2024-10-26 22:00Z", 100),
        ("America/Santiago", "2014-09-07 04:00Z", 92),
        ("America/Santiago", "2014-09-06 16:00Z", 96),
    ],
)
def test_no_row_is_lost_or_merged_when_the_clocks_change(files, zone, first, count, newest_first):
    instants = pd.date_range(first, periods=count, freq="15min")
    table = pd.DataFrame({"p": np.arange(count) % 7}, instants.tz_convert(zone).tz_localize(None))
    read = files.read((table[::-1] if newest_first else table).to_csv(index_label="time"), timezone=zone)
    assert list(read.table.index) == list(instants)
    same(read.table.power_kw, table.p)


@pytest.mark.parametrize(
    ("day", "clock", "first"),
    [
        ("2024-03-31", "01:30 02:00 03:30 04:00", "00:00"),
        ("2024-10-27", "02:00 02:30 03:00 02:30 03:00 03:30", "23:30"),
    ],
)
def test_an_interval_may_end_on_the_old_clock(files, day, clock, first):
    text = "time,p\n" + "".join(f"{day} {time},{n}\n" for n, time in enumerate(clock.split()))
    read = files.read(text, timezone="Europe/Amsterdam", label="end")
    assert starts(read, "%H:%M")[0] == first
    same(read.table.power_kw, range(len(clock.split())))


def test_rows_in_the_skipped_hour_are_counted(files):
    read = files.read(rows("2024-03-31 00:00", p=[0, 1, 2, 3, 4]), timezone="Europe/Amsterdam")
    same(read.table.power_kw, [0, 1, 3, 4])
    assert noted(read, "1 row left out, in the hour that Europe/Amsterdam skips")
