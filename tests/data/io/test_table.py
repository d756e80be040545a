import bz2
import gzip
import io
import lzma
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from pyarrow import parquet

from solarcurve.data import dataset as limits
from solarcurve.data.io.formats import read_table
from solarcurve.errors import InputError
from tests.data.io.samples import noted, rows, same, starts

NAN = np.nan

A, B, C = "2024-06-21 10:00", "2024-06-21 11:00", "2024-06-21 12:00"
PLAIN = f"time,p\n{A},1.5\n{B},1234.5\n{C},-3\n"
VALUES = [1.5, 1234.5, -3]
LAYOUTS = {
    "sep line": f"sep=|\ntime|p\n{A}|1.5\n{B}|1234.5\n{C}|-3",
    "decimal commas": f"time;p\n{A};1,5\n{B};1.234,5\n{C};-3\n",
    "quoted groups": f'"time","p"\n"{A}","1.5"\n"{B}","1,234.5"\n"{C}","(3)"\n',
    "spaced groups": f"time\tp\n{A}\t1,5\n{B}\t1\u202f234,5\n{C}\t−3\n",
    "units in cells": f"time,p\n{A},1.5 kW\n{B},1234.5 kW\n{C},-3 kW\n",
    "stray case and spaces": f" TIME , P \n {A} , 1.5\n {B} , 1234.5\n {C} , -3\n",
    "titles and footer": f'Plant "Roof\nCreated,2024-07-01\nSize,5\n\n{PLAIN}\nTotal,1233\n(c) Portal 2024\n',
    "facts above": f"From,To\n2024-06-21,2024-06-22\n\n{PLAIN}",
    "unit row": PLAIN.replace("p\n", "p\n-,kW\n"),
    "empty rows": PLAIN.replace("\n", "\n\n,\n"),
    "repeated header": PLAIN.replace(B, f"time,p\n# restarted\n{B}"),
    "subtotal": PLAIN.replace(B, f"Total,1.5\n{B}"),
    "trailing delimiters": PLAIN.replace("\n", ",\n").replace("p,", "p"),
    "commented header": f"# logger 7\n# {PLAIN}",
    "aligned with spaces": f"time              p\n{A}     1.5\n{B}  1234.5\n{C}      -3\n",
    "line break in a cell": f'time,p,remark\n{A},1.5,"one\ntwo"\n{B},1234.5,\n{C},-3,x\n',
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables_are_found_in_what_surrounds_them(files, layout):
    read = files.read(LAYOUTS[layout])
    assert starts(read) == [A, B, C]
    same(read.table.power_kw, VALUES)


def zipped(data):
    archive = io.BytesIO()
    with zipfile.ZipFile(archive, "w", zipfile.ZIP_DEFLATED) as written:
        written.writestr("data.csv", data)
    return archive.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_packed_files_are_read_and_truncated_ones_refused(files, pack):
    same(files.read(pack(PLAIN.encode())).table.power_kw, VALUES)
    with pytest.raises(InputError, match="cannot be unpacked"):
        files.read(pack(PLAIN.encode())[:-12])


@pytest.mark.parametrize(
    ("name", "encoding"), [("Мощность", "cp1251"), ("発電量", "cp932"), ("Výkon střídače", "cp1250")]
)
def test_the_wanted_names_settle_a_legacy_code_page(files, name, encoding):
    same(files.read(PLAIN.replace("p", name).encode(encoding), columns={"power": name}).table.power_kw, VALUES)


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


@pytest.mark.parametrize("mark", ".,")
def test_a_mark_that_may_be_decimal_or_thousands_must_be_settled(files, mark):
    text = f"time;p;t\n{A};950;20\n{B};1{mark}234;21\n"
    with pytest.raises(InputError, match=r"line 3.*Set decimal"):
        files.read(text)
    other = "," if mark == "." else "."
    same(files.read(text, decimal=mark).table.power_kw, [950, 1.234])
    same(files.read(text.replace("21\n", f"21{other}5\n")).table.power_kw, [950, 1234])


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (PLAIN.replace("1234.5", "12..5"), 'line 3, column "p": "12..5" is not a number'),
        (PLAIN.replace("1.5", "950 W").replace("1234.5", "1.2 kW"), "line 2.*not a number"),
        (PLAIN.replace("1234.5", "1234,5"), "line 3: there are more cells"),
        (PLAIN.replace("1.5", '"1.5'), "line 2: a quote opens here"),
        (PLAIN + f"p,time\n5,{C}\n{C},-3\n", "line 5: a second header"),
        (PLAIN.replace(",p", ",pp"), 'no column "p". Did you mean "pp"'),
        (PLAIN.replace(A, "21st"), 'line 2, column "time": "21st"'),
        ("time,p\n", "no rows of data"),
        ("", "no table"),
        ("<!DOCTYPE html><p>Please log in</p>", "web page"),
        (bytes(range(256)), "not a table"),
        (b"PAR1 and no more", "damaged"),
    ],
)
def test_what_cannot_be_read_is_refused_with_its_place(files, content, message):
    with pytest.raises(InputError, match=f"data.csv.*{message}"):
        files.read(content)


def test_a_last_line_that_breaks_off_is_left_out(files):
    read = files.read(PLAIN + "2024-06-21 1")
    same(read.table.power_kw, VALUES)
    assert noted(read, "breaks off in line 5")


def test_a_missing_file_suggests_its_neighbour(files):
    files.write(PLAIN, "Data.csv.gz")
    with pytest.raises(InputError, match=r'no such file. Did you mean "Data.csv.gz"'):
        files.read()
    with pytest.raises(InputError, match="no file matches"):
        files.read(name="*.xlsx")


def test_a_table_needs_no_time_and_loses_only_its_totals(files):
    table = read_table(
        files.write("Flash test\n\nid,G,P\n007,1000,45.6\nb,800,\n12,200,8\nTotal,2000,53.6\nMean,667,27\n")
    )
    assert list(table.text("ID")) == ["007", "b", "12"]
    same(table.numbers("p"), [45.6, NAN, 8])
    assert list(table.lines) == [4, 5, 6]


def test_parquet_keeps_its_zone_and_its_unnamed_index(files):
    index = pd.date_range(A, periods=3, freq="1h", tz="Asia/Tokyo")
    read = files.read(pd.DataFrame({"p": VALUES}, index, dtype="float32").to_parquet(), timezone=None)
    assert (read.timezone, starts(read)[0]) == ("Asia/Tokyo", "2024-06-21 01:00")
    same(read.table.power_kw, VALUES)


def workbook(**sheets):
    content = io.BytesIO()
    with pd.ExcelWriter(content, engine="openpyxl") as book:
        for name, table in sheets.items():
            table.to_excel(book, sheet_name=name, index=False, startrow=2)
    return content.getvalue()


def test_the_sheet_with_the_table_is_found_and_two_are_not_guessed_between(files):
    table = pd.DataFrame({"time": pd.to_datetime([A, B, C]), "p": [1.234, "2,5", 3]})
    same(files.read(workbook(cover=pd.DataFrame({"Report": ["June"]}), data=table)).table.power_kw, [1.234, 2.5, 3])
    both = workbook(east=table, west=table.assign(p=7))
    with pytest.raises(InputError, match='Set sheet to one of: "east", "west"'):
        files.read(both)
    same(files.read(both, sheet="West").table.power_kw, [7, 7, 7])


@pytest.mark.parametrize("year", ["2204", "1970", "2042", "0224"])
def test_a_mistyped_year_is_named_before_any_grid_is_made(files, year):
    with pytest.raises(InputError, match=f"line 4: the stamp {year}-06-21 10:02"):
        files.read(rows(step="1min", p=[1] * 200).replace("2024-06-21 10:02", f"{year}-06-21 10:02"))


def test_a_grid_of_too_many_rows_is_refused(files):
    with pytest.raises(InputError, match="past the limit"):
        files.read(rows(step="1s", p=[1] * 9) + "2026-06-21 10:00:00,1\n")


def test_sizes_past_the_limits_are_refused(files, monkeypatch):
    with pytest.raises(InputError, match="columns are more than the limit of 5,000"):
        files.read(",".join(["a"] * 6000) + "\n" + ",".join(["1"] * 6000))
    monkeypatch.setattr(limits, "SMALL_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        files.read(gzip.compress(b"0" * 2**22))
    monkeypatch.setattr(limits, "MAX_ROWS", 2)
    parquet.write_table(pa.table({"p": VALUES}), files.folder / "data.parquet")
    for name, content in (("data.csv", PLAIN), ("data.parquet", None)):
        with pytest.raises(InputError, match="rows are more than the limit"):
            files.read(content, name)
    monkeypatch.setattr(limits, "MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        files.read(PLAIN)


@settings(max_examples=60, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    seed=st.integers(0, 2**16),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "mac_roman"]),
    marks=st.sampled_from([",.", ";,", ";.", "\t,", "\t.", "|.", ",,"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r"]),
    zone=st.sampled_from(["UTC", "Asia/Kathmandu", "America/St_Johns", "Europe/Berlin", "Pacific/Kiritimati"]),
    pattern=st.sampled_from(["%Y-%m-%dT%H:%M:%S%z", "%d.%m.%Y %H:%M", "%m/%d/%Y %I:%M %p"]),
    order=st.sampled_from(["forward", "backward", "shuffled"]),
)
def test_a_table_reads_the_same_however_it_is_saved(files, seed, encoding, marks, line_end, zone, pattern, order):
    random = np.random.default_rng(seed)
    # Without offsets, only row order tells the two passes of autumn's hour apart.
    first = "2024-03-30" if order == "shuffled" and "%z" not in pattern else "2024-10-26"
    index = pd.date_range(first, periods=96, freq="30min", tz="UTC")
    table = pd.DataFrame({"Énergie": random.uniform(0, 2000, 96).round(2), "T °C": random.normal(5, 9, 96).round(1)})
    table = table.mask(random.random(table.shape) < 0.1)
    saved = table.assign(time=index.tz_convert(zone).strftime(pattern))
    saved = saved.iloc[{"forward": slice(None), "backward": slice(None, None, -1)}.get(order, random.permutation(96))]
    text = saved[random.permutation(saved.columns)].to_csv(
        sep=marks[0], decimal=marks[1], lineterminator=line_end, index=False
    )
    read = files.read(text.encode(encoding), timezone=zone, columns={"power": "Énergie", "temp_air": "T °C"})
    assert list(read.table.index) == list(index)
    same(read.table, table)


@settings(max_examples=150, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(
    layout=st.sampled_from(list(LAYOUTS)),
    edits=st.lists(
        st.tuples(st.floats(0, 1), st.integers(0, 12), st.text('0129,;.:-/"\n Te#é', max_size=4)), max_size=4
    ),
)
def test_a_damaged_file_is_read_or_refused_but_never_crashes(files, layout, edits):
    text = LAYOUTS[layout]
    for place, removed, added in edits:
        at = int(place * len(text))
        text = text[:at] + added + text[at + removed :]
    try:
        assert files.read(text).table.index.is_monotonic_increasing
    except InputError as error:
        assert "data.csv" in str(error)
