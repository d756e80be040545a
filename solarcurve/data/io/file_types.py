"""CSV, workbooks, JSON and Parquet, each read as a table."""

import csv
import io
import json
import re
import zipfile
import zlib
from collections import Counter
from dataclasses import replace
from datetime import date, datetime, time, timedelta
from itertools import islice, pairwise
from typing import Any
from xml.etree.ElementTree import ParseError, iterparse

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv as arrow_csv

from solarcurve.data.dataset import check_shape, check_size
from solarcurve.data.io.layout import (
    HEAD_ROWS,
    Layout,
    build_table,
    densest_block,
    find_layout,
    kind_of,
    line_of_stamps,
    turn,
)
from solarcurve.data.io.table import Field, Table, fields_of, fold
from solarcurve.data.source import Source
from solarcurve.errors import InputError, NoRowsError, suggest
from solarcurve.formatting import count, quote

# CSV, TSV and their kin.

_DELIMITERS = ",;\t|"
_HEAD_BYTES = 2**18
_MAX_LINE_BYTES = 2**20
_MAX_BLANK_LINES = 100_000
_LANGUAGES = {
    ".": r"\b(en[-_](US|GB|AU|CA|IN|NZ|IE)|ja[-_]JP|zh[-_]CN|ko[-_]KR)\b",
    ",": r"\b(de[-_](DE|AT)|fr[-_](FR|BE)|nl[-_](NL|BE)|it[-_]IT|es[-_]ES|pt[-_](PT|BR)|pl[-_]PL)\b",
}


def read_delimited(data: bytes, origin: str, options: Source) -> Table:
    """`data` is UTF-8 with plain line ends."""
    if data.endswith(b"\n\n"):
        data = data.rstrip(b"\n") + b"\n"
    if b"\n" * _MAX_BLANK_LINES in data:
        raise InputError(f"{origin}: it has over {_MAX_BLANK_LINES:,} blank lines in a row. Delete them.")
    head = _head(data, origin, HEAD_ROWS + (options.header_line or 0))
    if re.match(r"\s*(<[!?a-zA-Z]|%PDF)", "".join(head[:3])):
        raise InputError(f"{origin}: this is a web page or a document. Export the data as CSV, Excel or Parquet.")
    check_shape(origin, 1, max((line.count(mark) // 2 for line in head for mark in _DELIMITERS), default=0))
    stated = re.fullmatch(r'"?sep=(.)"?[,;\t]*\n?', head[0], re.IGNORECASE) if head else None
    if stated:
        head[0] = "\n"
    delimiter = options.delimiter or (stated[1] if stated else _sniff(head))
    if delimiter == " ":
        return read_delimited(_spaces_to_tabs(data, head, origin, options), origin, options.replace(delimiter="\t"))
    rows = _split(head, delimiter)
    check_shape(origin, 1, max(map(len, rows), default=0))
    if line_of_stamps(rows) is not None and options.header_line is None:
        check_shape(origin, _count_line_ends(data), max(map(len, rows)))
        table = as_table(_split(data.decode().splitlines(keepends=True), delimiter), origin, options)
        return replace(table, likely_decimal="." if delimiter == "," else None)
    layout = find_layout(rows, origin, options.header_line)
    line_ends = _count_line_ends(data) - layout.body_start
    check_shape(origin, line_ends, len(layout.kinds))

    offset = sum(map(len, islice(io.BytesIO(data), layout.body_start)))
    columns, short = _read_body(memoryview(data)[offset:], origin, delimiter, layout)
    lines = np.arange(len(columns[0])) + layout.body_start + 1
    if len(lines) < line_ends:
        lines = _count_line_breaks_in_cells(columns, lines, origin, delimiter, len(layout.kinds))
    table = build_table(origin, columns, lines, layout, options)
    cut = np.intersect1d(lines[short], table.lines) if len(short) else short
    if len(table) > 1 and list(cut) == [lines[-1]] and not data.endswith(b"\n"):
        table.notes.append(f"{origin}: it breaks off in line {cut[0]}, which was left out.")
        table = table.select(table.lines != cut[0])
    elif len(cut):
        table.notes.append(
            f"{origin}: {count(len(cut), 'line')} with fewer cells than the others, from line {cut[0]}. "
            "The last cells were read as missing."
        )
    table.title = "".join(head[: layout.body_start])
    table.stated_decimal = next((mark for mark, tags in _LANGUAGES.items() if re.search(tags, table.title)), None)
    table.likely_decimal = "." if delimiter == "," else None
    return table


def _count_line_ends(data: bytes) -> int:
    """Several times as fast as bytes.count."""
    codes = np.frombuffer(data, np.uint8)
    return sum(int(np.count_nonzero(codes[at : at + 2**18] == 10)) for at in range(0, len(codes), 2**18))


def _head(data: bytes, origin: str, most: int) -> list[str]:
    stream, lines = io.BytesIO(data), list[str]()
    while len(lines) < most and (stream.tell() < _HEAD_BYTES or len(lines) < 20 + most - HEAD_ROWS):
        if not (line := stream.readline(_MAX_LINE_BYTES)):
            break
        if len(line) == _MAX_LINE_BYTES:
            raise InputError(f"{origin}, line {len(lines) + 1}: it is longer than the limit of 1 MiB. Is this a table?")
        lines.append(line.decode())
    return lines


def _split(lines: list[str], delimiter: str) -> list[list[str]]:
    """One row per line. A quoted cell that runs over several lines leaves empty rows after its own."""
    if not any('"' in line for line in lines):
        return [
            [cell.lstrip(" ") for cell in line.rstrip("\n").split(delimiter)] if line != "\n" else [] for line in lines
        ]
    rows: list[list[str]] = []
    while len(rows) < len(lines):
        start = len(rows)
        # A stray quote in a title must not swallow the table.
        closing = next((n for n in range(1, 5) if "".join(lines[start : start + n]).count('"') % 2 == 0), 1)
        try:
            parsed = list(csv.reader(lines[start : start + closing], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            parsed = [lines[start].split(delimiter)]
        rows += [*parsed, *[[]] * (closing - len(parsed))]
    return rows


def _sniff(head: list[str]) -> str:
    def score(delimiter: str) -> tuple[int, int]:
        rows = [row for row in _split(head, delimiter) if len(row) > 1]
        block, values = densest_block(rows)
        torn = len(re.findall(r"[;\t|][^\0]*", "\0".join(map("\0".join, block))))  # cells with another delimiter
        return values - torn, max(Counter(map(len, rows)).values(), default=0)

    text = "".join(head)
    scores = {delimiter: score(delimiter) for delimiter in _DELIMITERS if delimiter in text}
    best = max(scores, key=lambda delimiter: scores[delimiter], default=",")
    if scores and scores[best][1] > sum(map(bool, map(str.strip, head))) / 4:
        return best
    return " " if densest_block([row for line in head if len(row := line.split()) > 1])[1] > len(head) else best


def _spaces_to_tabs(data: bytes, head: list[str], origin: str, options: Source) -> bytes:
    """Columns aligned with spaces, of which a name or a stamp may hold one."""
    for gap in (r"[ \t]+", r"[ \t]+(?![ \t]|\d?\d:\d\d)", r"[ \t]{2,}"):
        layout = find_layout([re.split(gap, line.strip()) for line in head], origin, options.header_line)
        if all(len(row) == len(layout.kinds) for row in layout.header[:1]):
            return re.sub(gap.encode(), b"\t", re.sub(rb"(?m)^[ \t]+|[ \t]+$", b"", data))
    raise InputError(f"{origin}: the names do not line up with the columns. Export it with commas, semicolons or tabs.")


def _read_body(body: memoryview, origin: str, delimiter: str, layout: Layout) -> tuple[list[pa.Array], np.ndarray]:
    """Text columns with a row for each line, and the rows that had too few cells."""
    names = [str(column) for column in range(len(layout.kinds))]
    ragged: dict[int, str] = {}

    def set_aside(row: arrow_csv.InvalidRow) -> str:
        ragged[row.number - 1] = row.text
        return "skip"

    def parse(quickly: bool) -> pa.Table:
        """Only one thread can tell the numbers of the ragged rows."""
        return arrow_csv.read_csv(
            pa.BufferReader(pa.py_buffer(body)),
            arrow_csv.ReadOptions(column_names=names, use_threads=quickly, block_size=2**22),
            arrow_csv.ParseOptions(
                delimiter=delimiter,
                newlines_in_values=True,
                ignore_empty_lines=False,
                invalid_row_handler=None if quickly else set_aside,
            ),
            arrow_csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.large_string()),
                null_values=["", " "],
                strings_can_be_null=True,
                check_utf8=False,
            ),
        )

    if not len(body):
        return [pa.array([], pa.large_string())], np.empty(0, int)
    try:
        try:
            parsed = parse(quickly=len(body) > 2**22)
        except pa.ArrowInvalid:
            ragged.clear()
            parsed = parse(quickly=False)
        rows = [next(csv.reader([text], delimiter=delimiter, skipinitialspace=True), []) for text in ragged.values()]
    except (pa.ArrowInvalid, csv.Error) as error:
        raise InputError(f"{origin}: it cannot be split into cells ({error}). Look for an unclosed quote.") from None

    width = max(len(names), *map(len, layout.header), *map(len, rows), 0)
    check_shape(origin, len(parsed) + len(rows), width)
    columns = [column.combine_chunks() for column in parsed.columns]
    columns += [pa.nulls(len(parsed), pa.large_string())] * (width - len(names))
    if not rows:
        return columns, np.empty(0, int)
    places = np.fromiter(ragged, int)
    is_ragged = np.zeros(len(parsed) + len(rows), bool)
    is_ragged[places] = True
    order = np.argsort(np.concatenate([np.flatnonzero(~is_ragged), places]), kind="stable")
    for column, cells in enumerate(columns):
        rest = pa.array([row[column] or None if column < len(row) else None for row in rows], pa.large_string())
        columns[column] = pa.concat_arrays([cells, rest]).take(order)
    return columns, places[[len(row) < len(names) for row in rows]]


def _count_line_breaks_in_cells(
    columns: list[pa.Array], lines: np.ndarray, origin: str, delimiter: str, width: int
) -> np.ndarray:
    breaks = np.zeros(len(lines), int)
    swallowed_row = rf"\n\d[^\n]*(\Q{delimiter}\E[^\n]*){{{min(max(width - 1, 1), 20)}}}"
    for cells in columns:
        breaks += pc.fill_null(pc.count_substring(cells, "\n"), 0).to_numpy()
        if (row := pc.index(pc.match_substring_regex(cells, swallowed_row), True).as_py()) >= 0:
            raise InputError(f"{origin}, line {lines[row]}: a quote opens here and is not closed. Remove or close it.")
    return lines + np.cumsum(breaks) - breaks


# Excel and OpenDocument workbooks.

WORKBOOK_MAGIC = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MAX_SHEET_CELLS = 50_000_000  # a sheet is held whole, empty cells included

_FAR_ROWS = 10_000  # of nothing, below which a lone cell is a stray one


def read_sheet(data: bytes, origin: str, options: Source, notes: list[str]) -> list[list[str]]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetVisibleEnum

    try:
        data = _within_limits(data, origin, notes)
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        names = [sheet.name for sheet in book.sheets_metadata if sheet.visible == SheetVisibleEnum.Visible]
        if options.sheet is not None:
            names = [name for name in book.sheet_names if fold(name) == fold(options.sheet)]
            if not names:
                hint = suggest(options.sheet, book.sheet_names)
                raise InputError(f"{origin}: there is no sheet {quote(options.sheet)}. {hint}")
        sheets = {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in names}
    except (CalamineError, zipfile.BadZipFile, zlib.error, ParseError) as error:
        raise InputError(f"{origin}: the workbook cannot be read ({error}). Save it again, with no password.") from None

    rows = [[_as_text(cell) for cell in row] for row in sheets[_choose(sheets, origin)]]
    check_shape(origin, len(rows), max(map(len, rows), default=0))
    return rows


def as_table(rows: list[list[str]], origin: str, options: Source) -> Table:
    across = line_of_stamps(rows) if options.header_line is None else None
    if across is not None:
        rows = turn(rows[across:])
    layout = find_layout(rows[: HEAD_ROWS + (options.header_line or 0)], origin, options.header_line)
    body = rows[layout.body_start :]
    columns = [pa.array([row[column] or None for row in body], pa.large_string()) for column in range(len(rows[0]))]
    table = build_table(origin, columns, np.arange(len(body)) + layout.body_start + 1, layout, options)
    table.title = "\n".join(map(" ".join, rows[: layout.body_start]))
    return table if across is None else replace(table, lines=table.lines - 1, row_word="stamp")


def _within_limits(data: bytes, origin: str, notes: list[str]) -> bytes:
    """The workbook without stray cells far below its tables, for which every cell in between would be built."""
    if not zipfile.is_zipfile(io.BytesIO(data)):
        return data
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if "content.xml" in archive.namelist():
            _check_cells(_ods_cells(archive.read("content.xml")), origin)
        trimmed = {}
        for name in filter(re.compile(r"xl/worksheets/[^/]+\.xml").fullmatch, archive.namelist()):
            sheet = archive.read(name)
            if len(kept := _without_stray_cells(sheet)) < len(sheet):
                trimmed[name] = kept
                notes.append(f"{origin}: a stray cell over {_FAR_ROWS:,} rows below a table was left out.")
            stated = re.findall(rb'<dimension ref="\w+:([A-Z]+)(\d{1,9})"', kept[:4096])
            corners = (name not in trimmed and stated) or re.findall(rb'<c r="([A-Z]+)(\d{1,9})"', kept)
            letters = max((it for it, _ in corners), key=lambda it: (len(it), it), default=b"")
            columns = sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters)))
            _check_cells(columns * max((int(row) for _, row in corners), default=0), origin)
        if not trimmed:
            return data
        with zipfile.ZipFile(copy := io.BytesIO(), "w") as smaller:
            for name in archive.namelist():
                smaller.writestr(name, trimmed.get(name) or archive.read(name))
    return copy.getvalue()


def _check_cells(cells: int, origin: str) -> None:
    if cells > _MAX_SHEET_CELLS:
        raise InputError(
            f"{origin}: a sheet spans {cells:,} cells, past the limit of {_MAX_SHEET_CELLS:,} cells. "
            "Delete stray cells, or save it as CSV."
        )


def _without_stray_cells(sheet: bytes) -> bytes:
    end = sheet.rfind(b"</sheetData>")
    rows = list(re.finditer(rb'<row r="(\d{1,9})"', sheet))[-20:]
    for above, row in pairwise(rows):
        if int(row[1]) - int(above[1]) > _FAR_ROWS and sheet.count(b"</c>", row.start(), end) <= 3:
            return sheet[: row.start()] + sheet[end:]
    return sheet


def _ods_cells(content: bytes) -> int:
    """The cells up to each sheet's last value. A few bytes can repeat a row or a cell a million times."""
    cells = row = column = height = width = 0
    is_filled = False
    for _, element in iterparse(io.BytesIO(content)):
        tag = element.tag.rpartition("}")[2]
        repeats = next((int(it) for key, it in element.items() if key.endswith("-repeated") and it.isdecimal()), 1)
        if tag in ("table-cell", "covered-table-cell"):
            column += repeats
            if len(element) or any("}value" in key for key in element.attrib):
                width, is_filled = max(width, column), True
        elif tag == "table-row":
            row += repeats
            height = row if is_filled else height
            column, is_filled = 0, False
            element.clear()
        elif tag == "table":
            cells += height * width
            row = height = width = 0
    return cells


def _choose(sheets: dict[str, list[list[Any]]], origin: str) -> str:
    """The one sheet that holds a table, beside covers and notes."""
    if not sheets:
        raise InputError(f"{origin}: it has no visible sheet. Set sheet.")
    values = {
        name: densest_block([[_as_text(cell) for cell in row] for row in rows[:HEAD_ROWS]])[1]
        for name, rows in sheets.items()
    }
    tables = [name for name in sheets if values[name] > max(values.values()) / 5]
    if len(tables) > 1:
        raise InputError(
            f"{origin}: several sheets hold a table. Set sheet to one of: {', '.join(map(quote, tables))}."
        )
    return tables[0] if tables else max(sheets, key=lambda name: len(sheets[name]))


def _as_text(cell: Any) -> str:
    if isinstance(cell, float):
        text = repr(cell).removesuffix(".0")
        return f"{text}0" if text[-4:-3] == "." and "e" not in text else text  # 1.234 could be taken for thousands
    if isinstance(cell, datetime):  # stored as a fraction of a day, so often a hair short of the second
        return (cell + timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, time):
        cell = datetime.combine(date.min, cell) - datetime.min
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(cell)


# JSON from portals and weather services, as the longest series in it.

Record = dict[str, Any]


def is_json(data: bytes) -> bool:
    return bool(re.match(rb'\s*(\{\s*"|\[\s*[{\[])', data[:4096]))


def read_json(data: bytes, origin: str, options: Source) -> Table:
    try:
        records = _records(_parse(data), "value")
    except (ValueError, RecursionError) as error:
        raise InputError(f"{origin}: this JSON cannot be read ({error}). Download it again.") from None
    names = list(dict.fromkeys(name for record in records for name in record))
    if len(records) < 2 or len(names) < 2:
        raise InputError(f"{origin}: this JSON holds no series. Check the download, or export it as CSV.")
    check_shape(origin, len(records), len(names))
    fields = [
        Field(_text(name) or "", pa.array([_text(it.get(name)) for it in records], pa.large_string())) for name in names
    ]
    lines = np.arange(len(records)) + 1
    return Table(origin, fields, lines, options, likely_decimal=".", row_word="record")


def _parse(data: bytes) -> Any:
    """One document, or one on each line."""
    try:
        return json.loads(data)
    except json.JSONDecodeError as error:
        if error.msg != "Extra data":
            raise
        return json.loads(b"[" + re.sub(rb"(?<=\})(?=[ \t\r]*\n\s*\{)", b",", data) + b"]")


def _text(value: Any) -> str | None:
    return None if value is None else str(value).encode(errors="replace").decode()


def _is_plain(value: Any) -> bool:
    return not isinstance(value, dict | list)


def _records(node: Any, name: str) -> list[Record]:
    """The rows under `node`, whose key is `name`. What stands beside a series is repeated in each of its rows."""
    if _is_plain(node):
        return [{name: node}]
    if isinstance(node, list):
        if node and all(isinstance(it, list) and len(it) == 2 and all(map(_is_plain, it)) for it in node):
            return [{"time": time, name: value} for time, value in node]
        return [record for item in node for record in _records(item, name)]
    if len(node) > 1 and all(re.fullmatch(r"\d{10,13}", key) or kind_of(key) == "date" for key in node):
        return [{"time": key, **record} for key, item in node.items() for record in _records(item, name)]
    children = {key: _records(item, key) for key, item in node.items()}
    length = max(map(len, children.values()), default=0)
    facts: Record = {}
    owners: dict[str, str] = {}
    for key, records in children.items():
        if len(records) == 1:
            own = {inner if inner not in facts else f"{key} {inner}": it for inner, it in records[0].items()}
            facts |= own
            owners |= dict.fromkeys(own, name if _is_plain(node[key]) else key)
    series = [records for records in children.values() if len(records) == length > 1]
    if not series:
        return [facts]
    check_shape("The JSON", length, len(facts))
    if len(series) > 1 and len({tuple(records[0]) for records in series}) == 1:  # alike, so told apart by their keys
        return [{**facts, "series": key, **it} for key, own in children.items() if len(own) == length for it in own]
    rows: list[Record] = [{} for _ in range(length)]
    for records in series:
        for row, record in zip(rows, records, strict=True):
            if row.get("time", record.get("time")) != record.get("time", row.get("time")):
                raise ValueError("its series have different stamps")
            row |= record
    return [row | {f"{owners[key]} {key}" if key in row else key: it for key, it in facts.items()} for row in rows]


# Parquet.

PARQUET_MAGIC = (b"PAR1",)


def read_parquet(data: bytes, origin: str, options: Source) -> Table:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        about = file.metadata
        check_shape(origin, about.num_rows, about.num_columns)
        check_size(origin, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)), len(data))
        fields = fields_of(file.read(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{origin}: this Parquet file is damaged ({error}). Export it again.") from None
    if not about.num_rows:
        raise NoRowsError(f"{origin}: there are no rows in it. Check the export.")
    for field in fields:
        if field.name == "__index_level_0__":  # how pandas stores an unnamed index
            field.name = "index"
            field.aliases = () if any(it.name == "time" for it in fields) else ("time", "__index_level_0__")
    return Table(origin, fields, np.arange(about.num_rows) + 1, options, likely_decimal=".", row_word="row")
