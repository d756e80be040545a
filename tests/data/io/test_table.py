import numpy as np
import pandas as pd
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from solarcurve.errors import InputError
from tests.data.samples import NAN, PLAIN, VALUES, A, B, C, noted, rows, same, starts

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


def test_codes_for_missing_are_missing_and_counted(files):
    read = files.read(rows(p=["1", "-99", "-999", "-9999", "6553.5", "-", "NaN", "#N/A", "Offline", "2"]))
    same(read.table.power_kw, [1, *[NAN] * 8, 2])
    assert noted(read, "8 values read as missing")


def test_further_codes_can_be_declared(files):
    same(files.read(rows(p=["1", "8888", "E42", "2"]), missing=[8888, "E42"]).table.power_kw, [1, NAN, NAN, 2])


@pytest.mark.parametrize("layout", LAYOUTS)
def test_tables_are_found_in_what_surrounds_them(files, layout):
    read = files.read(LAYOUTS[layout])
    assert starts(read) == [A, B, C]
    same(read.table.power_kw, VALUES)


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
