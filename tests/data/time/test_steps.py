import numpy as np
import pandas as pd
import pytest

from solarcurve.errors import InputError
from tests.data.samples import noted, rows, same, starts


def test_start_center_and_end_labels_give_the_same_intervals(files):
    for label, first in (("start", "10:00"), ("center", "10:30"), ("end", "11:00")):
        read = files.read(rows(f"2024-06-21 {first}", p=[1, 2, 3]), label=label)
        assert starts(read, "%H:%M") == ["10:00", "11:00", "12:00"]
        same(read.table.power_kw, [1, 2, 3])


@pytest.mark.parametrize(("seconds", "moved"), [((16, 16, 16, 16), 4), ((0, 3, -2, 17), 3)])
def test_stamps_a_few_seconds_off_are_moved_onto_the_step(files, seconds, moved):
    index = pd.date_range("2024-06-21 10:00", periods=4, freq="15min") + pd.to_timedelta(seconds, "s")
    read = files.read(pd.DataFrame({"p": [1, 2, 3, 4]}, index).to_csv(index_label="time"))
    assert starts(read, "%M:%S") == ["00:00", "15:00", "30:00", "45:00"]
    same(read.table.power_kw, [1, 2, 3, 4])
    assert noted(read, f"{moved} stamps slightly off")


def test_a_steady_offset_of_minutes_is_kept(files):
    assert starts(files.read(rows("2024-06-21 10:10", p=[1, 2, 3])), "%H:%M") == ["10:10", "11:10", "12:10"]


@pytest.mark.parametrize(
    ("label", "fine", "coarse"), [("start", "08:00", "10:00"), ("end", "08:15", "11:00"), ("start", "12:00", "08:00")]
)
def test_energy_stays_right_when_the_step_changes(files, label, fine, coarse):
    text = rows(f"2024-06-21 {fine}", "15min", p=[1] * 8) + rows(f"2024-06-21 {coarse}", p=[4] * 4).partition("\n")[2]
    read = files.read(text, label=label, columns={"power": {"column": "p", "unit": "kWh"}})
    assert starts(read, "%H:%M") == ["08:00", "09:00", "10:00", "11:00", "12:00", "13:00"]
    same(read.table.power_kw, [4] * 6)
    assert noted(read, "the step changes from")


def test_scattered_stamps_are_brought_to_a_usual_step(files):
    seconds = np.random.default_rng(0).integers(230, 380, 200).cumsum()
    index = pd.Timestamp("2024-06-21") + pd.to_timedelta(seconds, "s")
    read = files.read(pd.DataFrame({"p": seconds / 1e4}, index).to_csv(index_label="time"), label="instant")
    assert read.timing.step == pd.Timedelta("5min")
    same(read.table.power_kw, (read.table.index - pd.Timestamp("2024-06-21", tz="UTC")).total_seconds() / 1e4)


def test_daily_totals_are_told_why_they_cannot_train(files):
    with pytest.raises(InputError, match="Daily totals cannot train"):
        files.read("time,p\n2024/05/01,28.2\n2024/05/02,19.9\n", timezone=None)


def test_one_row_needs_its_step(files):
    with pytest.raises(InputError, match="Set step"):
        files.read(rows(p=[1]), label="end")
    assert starts(files.read(rows(p=[1]), label="end", step="15min"), "%H:%M") == ["09:45"]
