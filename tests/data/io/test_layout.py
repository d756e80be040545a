import numpy as np
import pytest

from solarcurve.data.inputs import weather_from_files
from solarcurve.data.io.formats import read_table
from solarcurve.errors import InputError
from tests.data.samples import PLAIN, UTC, VALUES, A, B, lines, noted, same

NAN = np.nan


def test_a_torn_line_is_named_and_the_next_one_kept(files):
    dataset = files.read(lines("time,p", f"{UTC[0]},1", f"{UTC[1]},2\0\0\0\0\0{UTC[2]},3", f"{UTC[3]},4"))
    np.testing.assert_array_equal(dataset.table.power_kw, [1, np.nan, 3, 4])
    assert any("torn" in note and "line 3" in note for note in dataset.notes)


def test_rows_of_a_header_are_joined_and_merged_cells_filled(files):
    text = f"Report,,,,\n,East,,West,\ntime,P,T,P,T\n{A},1,20,2,21\n{B},3,22,4,23\n"
    same(files.read(text, columns={"power": "West P", "temp_air": "T East"}).table, [[2, 20], [4, 22]])
    with pytest.raises(InputError, match=r'"P" fits 2 columns. Name one of: "East P", "West P"'):
        files.read(text, columns={"power": "P"})


def test_a_file_without_a_header_has_numbered_columns(files):
    text = PLAIN.partition("\n")[2]
    with pytest.raises(InputError, match="header_line = 0"):
        files.read(text)
    same(files.read(text, header_line=0, time="1", columns={"power": "2"}).table.power_kw, VALUES)


def test_a_last_line_that_breaks_off_is_left_out(files):
    read = files.read(PLAIN + "2024-06-21 1")
    same(read.table.power_kw, VALUES)
    assert noted(read, "breaks off in line 5")


def test_a_table_needs_no_time_and_loses_only_its_totals(files):
    table = read_table(
        files.write("Flash test\n\nid,G,P\n007,1000,45.6\nb,800,\n12,200,8\nTotal,2000,53.6\nMean,667,27\n")
    )
    assert list(table.text("ID")) == ["007", "b", "12"]
    same(table.numbers("p"), [45.6, NAN, 8])
    assert list(table.lines) == [4, 5, 6]


def test_a_plant_called_max_is_no_total(files):
    table = read_table(files.write(f"plant,time,p\nAnna,{A},1\nAnna,{B},2\nMax,{A},3\nMax,{B},4\nTotal,,10\n"))
    assert list(table.text("plant")) == ["Anna", "Anna", "Max", "Max"]


@pytest.mark.parametrize("blank", range(4))
def test_a_row_without_a_stamp_keeps_its_place_in_the_weather(files, blank):
    text = lines("time,g", (f"{'' if row == blank else UTC[20 + row]},500" for row in range(4)))
    source = files.source(text, columns={"ghi": "g"})
    weather = weather_from_files([source], None, files.folder, None)
    assert weather.unplaced == (blank,)
    assert noted(weather, f"without a stamp left out, from line {blank + 2}")
