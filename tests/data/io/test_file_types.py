import gzip
import io
import zipfile

import pandas as pd
import pytest

from solarcurve.data.io.formats import read_table
from solarcurve.errors import InputError
from tests.data.samples import KW, ROWS, UTC, VALUES, A, B, C, lines, same, starts


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=2)
    return content.getvalue()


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


def test_parquet_keeps_its_zone_and_its_unnamed_index(files):
    index = pd.date_range(A, periods=3, freq="1h", tz="Asia/Tokyo")
    read = files.read(pd.DataFrame({"p": VALUES}, index, dtype="float32").to_parquet(), timezone=None)
    assert (read.timezone, starts(read)[0]) == ("Asia/Tokyo", "2024-06-21 01:00")
    same(read.table.power_kw, VALUES)


def test_the_sheet_with_the_table_is_found_and_two_are_not_guessed_between(files):
    table = pd.DataFrame({"time": pd.to_datetime([A, B, C]), "p": [1.234, "2,5", 3]})
    same(files.read(workbook(cover=pd.DataFrame({"Report": ["June"]}), data=table)).table.power_kw, [1.234, 2.5, 3])
    both = workbook(east=table, west=table.assign(p=7))
    with pytest.raises(InputError, match='Set sheet to one of: "east", "west"'):
        files.read(both)
    same(files.read(both, sheet="West").table.power_kw, [7, 7, 7])
