"""Finding the table in a grid of text cells."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import groupby, pairwise, product, takewhile, zip_longest
from typing import Literal

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solarcurve.data.io.table import MISSING_WORDS, Field, Table, fold, letters
from solarcurve.data.io.time_columns import PARTS
from solarcurve.data.source import Source
from solarcurve.data.time.dates import looks_like_date
from solarcurve.data.units import spell_unit
from solarcurve.errors import InputError, NoRowsError
from solarcurve.formatting import count, quote

# Where the table stands among titles, unit rows and footers, judged from the first rows of a file or sheet.

Row = Sequence[str]
Kind = Literal["empty", "number", "date", "text"]

HEAD_ROWS = 400
_MAX_HEADER_ROWS = 8
_HOURS_IN_A_ROW = ",".join(map(str, range(1, 24)))
_NUMBER = re.compile(
    r"[(+\-−–]?([.,]?\d)[\d.,'’ \u00a0\u202f\u2009]*([eE][+-]?\d+)?[)-]?\s?(%|°[CF]|[kM]?Wh?(/m[²2])?)?"
)
# What loggers write under the names: units in brackets, how a value was sampled, how a date is spelled.
_ANNOTATION = re.compile(
    r"[(\[].*[)\]]|ts|rn|avg|smp|tot|min|max|std|wvc|units?|[dmyhjts]{2,4}([-./: T]+[dmyhjts]{2,4})+", re.I
)


class NoHeaderError(InputError):
    """The data begin in the first line."""


@lru_cache(maxsize=2**14)
def kind_of(cell: str) -> Kind:
    cell = cell.strip(" \t\"'=\u00a0\u200b")
    if cell.casefold() in MISSING_WORDS:
        return "empty"
    if cell.removeprefix("-").replace(".", "", 1).isdecimal():
        return "number"
    if len(cell) > 100:
        return "text"
    if looks_like_date(cell):
        return "date"
    return "number" if _NUMBER.fullmatch(cell) else "text"


@dataclass(frozen=True)
class Layout:
    header: list[Row]  # from top to bottom
    body_start: int  # the index of the first row of data
    kinds: list[Kind]  # what each column mostly holds

    def fits(self, row: Row) -> bool:
        return _fits(row, self.kinds)


def densest_block(rows: Sequence[Row]) -> tuple[list[Row], int]:
    """The unbroken run of rows that holds the most numbers and dates, and how many it holds."""
    counted = [(row, sum(kind_of(cell) in ("number", "date") for cell in row)) for row in rows if any(row)]
    blocks = [list(block) for has_values, block in groupby(counted, lambda pair: pair[1] > 0) if has_values]
    best = max(blocks, key=lambda block: sum(values for _, values in block), default=[])
    return [row for row, _ in best], sum(values for _, values in best)


def find_layout(rows: Sequence[Row], origin: str, header_line: int | None) -> Layout:
    filled = [number for number, row in enumerate(rows) if any(cell.strip() for cell in row)]
    if header_line:
        filled = [number for number in filled if number >= header_line - 1]
    if not filled:
        raise (InputError if any(rows) and header_line else NoRowsError)(
            f"{origin}: there is no table in it. Check the export{', and header_line' * bool(header_line)}."
        )
    kinds = _column_kinds([rows[number] for number in filled])
    if header_line == 0:
        return Layout([], filled[0], kinds)
    if not {"number", "date"} & set(kinds):
        widest = max(sum(map(bool, rows[number])) for number in filled)
        first = next(number for number in filled if sum(map(bool, rows[number])) == widest)
        return Layout([rows[first]], first + 1, kinds)

    fitting = {number: _fits(rows[number], kinds) for number in filled}
    if header_line:
        below = filled[1 : _MAX_HEADER_ROWS + 1]
        start = next((number for number in below if fitting[number]), filled[0] + 1)
        return Layout([rows[number] for number in filled if number < start], start, kinds)
    above: list[Row] = []
    candidates: list[Layout] = []
    for number in filled:
        if fitting[number] and above and (header := _header_rows(above[-_MAX_HEADER_ROWS:], kinds)):
            start = filled.index(number)
            while len(header) > 1 and _is_damaged_data(header[-1], header[:-1], kinds):
                header, start = header[:-1], start - 1
            candidates.append(Layout(header, filled[start], kinds))
        above = [] if fitting[number] else [*above, rows[number]]
    if candidates:
        # A little table of facts (from, to, plant) may stand above the real one; it has other names.
        largest = max(
            candidates, key=lambda it: len(list(takewhile(fitting.get, (n for n in filled if n > it.body_start))))
        )
        return next(it for it in candidates if it is largest or _is_same_table(it, largest, rows))
    first = next((number for number in filled if fitting[number]), filled[0])
    previous = [number for number in filled if number < first]
    if not previous:
        raise NoHeaderError(
            f"{origin}: there is no header above the data in line {first + 1}. Add one; "
            'or set header_line = 0 and call the columns "1", "2" and so on.'
        )
    return Layout([rows[previous[-1]]], first, kinds)


def _is_damaged_data(row: Row, above: list[Row], kinds: list[Kind]) -> bool:
    """Whether a row is data with a faulty stamp or cells, which must be reported and not taken for a header."""
    has_numbers = any(kind == kind_of(cell) == "number" for cell, kind in zip(row, kinds, strict=False))
    is_named = any(len(it) >= len(kinds) and _names_all(list(it[: len(kinds)])) for it in above)
    return has_numbers and is_named and not is_annotation(row) and not re.fullmatch(r"\D*[^\W\d]\D*", row[0])


def _is_same_table(early: Layout, late: Layout, rows: Sequence[Row]) -> bool:
    row = rows[early.body_start]
    is_data = all(kind_of(cell) in (kind, "empty") for cell, kind in zip(row, early.kinds, strict=False))
    return early.header[-1] == late.header[-1] or (is_data and len(row) >= len(early.kinds))


def _column_kinds(rows: Sequence[Row]) -> list[Kind]:
    block, _ = densest_block(rows)
    block = block[len(block) // 4 :]  # its top may be a preamble, or a header of numbers
    widths = Counter(map(len, block or rows))
    kinds: list[Kind] = []
    for column in range(max(widths, key=lambda width: (widths[width], width))):
        seen = Counter(kind_of(row[column]) for row in block if column < len(row))
        del seen["empty"]
        kinds.append(max(seen, key=lambda kind: (seen[kind], kind != "text"), default="empty"))
    return kinds


def _fits(row: Row, kinds: list[Kind]) -> bool:
    found = [kind_of(cell) for cell in row]
    pairs = Counter(zip(kinds, found, strict=False))
    if row and row[0].startswith("#") and found[0] == "text":
        return False
    if "date" in kinds and "date" in kinds[:3]:
        first = kinds.index("date")
        return first < len(found) and found[first] == "date"
    numbers, words = pairs["number", "number"], pairs["number", "text"]
    if words and _HOURS_IN_A_ROW in ",".join(row):  # names, of which some number the day's intervals
        return False
    return (
        numbers > words
        or (numbers >= max(words, 2))
        or (words == 0 and len(row) >= len(kinds) and "text" in kinds and pairs["text", "text"] > 0)
    )


def is_annotation(row: Row) -> bool:
    """Whether a header row tells units and the like, rather than names."""
    cells = [cell.strip() for cell in row if kind_of(cell) != "empty"]
    if not cells:  # dashes
        return True
    units = sum(bool(spell_unit(cell) or _ANNOTATION.fullmatch(cell)) for cell in cells if not cell.isdigit())
    return units > len(cells) / 2 or any(spell_unit(cell) and not cell.isdigit() for cell in cells[1:] if len(cell) > 1)


def _header_rows(above: list[Row], kinds: list[Kind]) -> list[Row]:
    """The rows just above the data that name its columns, if any of them names nearly all."""
    used = [column for column, kind in enumerate(kinds) if kind != "empty"]
    used = used[1:] or used  # an index is often left unnamed

    def cells(row: Row) -> list[str]:
        return [row[column].strip() if column < len(row) else "" for column in used]

    def is_full(row: Row) -> bool:
        return sum(map(bool, cells(row))) >= 0.8 * len(used)

    header: list[Row] = []
    named, distinct = False, 0
    for row in reversed(above):
        more = len(set(zip(*map(cells, (row, *header)), strict=True)))
        spans_table = len(row) >= len(kinds) - 1 and any(cells(row))
        if named and not (spans_table and (more > distinct or (is_full(row) and len(used) > 2))):
            break
        if spans_table or is_full(row) or len(row) >= len(kinds):
            header.insert(0, row)
            distinct = more
            named = named or (is_full(row) and not is_annotation(row) and not _mostly_values(row, kinds, above))
    return header if any(map(is_full, header)) else []


def _mostly_values(row: Row, kinds: list[Kind], above: list[Row]) -> bool:
    """Serial numbers or a damaged first row of data, under the real names."""
    values = sum(kind_of(cell) == "number" for cell in row)
    return values >= max(1, kinds.count("number")) and row is not above[0]


def _names_all(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) and all(cells[1:])


def name_columns(layout: Layout, width: int) -> list[tuple[str, tuple[str, ...]]]:
    """Each column's name and aliases. Several rows of names are joined by spaces; a repeated name gets #2, #3."""
    rows = [
        [" ".join(cell.strip('"\u200b ').split()) for cell in (*row, *[""] * width)[:width]] for row in layout.header
    ]
    for row in rows:
        row[0] = re.sub(r"^(#+|//)\s*(?=\w)", "", row[0])
    naming = [row for row in rows if not is_annotation(row)] or rows[:1]
    for upper, lower in pairwise(naming):
        for column in range(1, width):
            if not upper[column] and lower[column] and lower.count(lower[column]) > 1:  # merged cells
                upper[column] = upper[column - 1]
    # The lowest row that tells all the columns apart is name enough.
    used = [column for column, kind in enumerate(layout.kinds) if kind != "empty"]
    naming = next(([row] for row in reversed(naming) if _names_all([row[column] for column in used])), naming)
    names = [" ".join(filter(None, (row[column] for row in naming))) or str(column + 1) for column in range(width)]
    totals, seen = Counter(names), Counter[str]()
    columns = []
    for column, name in enumerate(names):
        cells = [row[column] for row in rows if row[column]]
        seen[name] += 1
        unique = f"{name} #{seen[name]}" if totals[name] > 1 else name
        columns.append((unique, (name, *cells, " ".join(cells))))
    return columns


# From a grid of text cells to a Table, leaving out what is not data.

_FOOTER_ROWS = 100
_SUMMARY = re.compile(
    r"((grand|sub|daily|monthly)[ -]?)?(totals?|totale|totaal|sum|summe|suma|somme|gesamt|average|avg|mean|mittelwert"
    r"|moyenne|min|minimum|max|maximum|count|合计)\s*(:|\(.*\))?",
    re.IGNORECASE,
)


def build_table(origin: str, columns: list[pa.Array], lines: np.ndarray, layout: Layout, options: Source) -> Table:
    """`columns` hold the rows from the first row of data to the end of the file, with null for an empty cell."""
    filled = np.zeros(len(lines), bool)
    for cells in columns:
        filled |= cells.is_valid().to_numpy(zero_copy_only=False)
    other = _headers_and_totals(origin, columns, lines, layout, options.has_footer)
    further, titles = _further_blocks(columns, lines, other, layout)
    other |= further
    if options.has_footer:
        other |= _footer(columns, np.flatnonzero(filled & ~other), layout)
    keep = filled & ~other
    if not keep.any():
        raise NoRowsError(f"{origin}: there are no rows of data under the header. Check the export.")

    named = name_columns(layout, len(columns))
    fields = [Field(name, cells, aliases) for (name, aliases), cells in zip(named, columns, strict=True)]
    if fields[0].name == "1" and layout.kinds[0] == "date":  # pandas leaves an index unnamed
        taken = {fold(field.name) for field in fields}
        fields[0].aliases += tuple(name for name in ("time", "index", "Unnamed: 0") if name not in taken)
    table = Table(origin, fields, lines, options)
    if titles:
        table.notes.append(
            f"{origin}: the first block was read. Further blocks for the same times were left out: "
            f"{'; '.join(titles[:5])}. To read one, save it as a file of its own."
        )
    elif other.any():
        first = int(np.argmax(other))
        table.notes.append(
            f"{origin}: {count(int(other.sum()), 'line')} of headers, totals or footer left out, from line "
            f"{lines[first]}: {quote(' '.join(_row(columns, first)).strip())}."
        )
    table = table if keep.all() else table.select(keep)
    return _without_torn_lines(table, max(map(len, layout.header), default=len(columns)))


def _further_blocks(
    columns: list[pa.Array], lines: np.ndarray, other: np.ndarray, layout: Layout
) -> tuple[np.ndarray, list[str]]:
    """The titles above repeated headers, and the titled blocks that repeat earlier stamps, with their names."""
    found = np.zeros(len(lines), bool)
    if not layout.header or "date" not in layout.kinds:
        return found, []
    opener = fold("".join(layout.header[-1][:1]))
    headers = [row for row in np.flatnonzero(other).tolist() if fold(_row(columns, row)[0]) == opener]
    if not headers:
        return found, []
    stamps = columns[layout.kinds.index("date")].to_pandas().fillna("")
    for cells, cell in zip(columns, _row(columns, 0), strict=True):
        if re.fullmatch(r"\s*\d\d?:\d\d.*", cell):  # the time of day stands apart
            stamps += cells.to_pandas().fillna("")
    tops = []
    for header in headers:
        top = header
        while top > 0 and not layout.fits(_row(columns, top - 1)):
            top -= 1
        found[top:header] = True
        tops.append(top)
    seen, titles = set(stamps[: tops[0]]), []
    for top, header, end in zip(tops, headers, [*tops[1:], len(lines)], strict=True):
        above = (" ".join(_row(columns, row)).strip() for row in range(top, header))
        title = next((it for it in above if re.search(r"\w", it)), None)
        own = set(stamps[header + 1 : end])
        if title and len(own & seen) > 0.9 * min(len(own), len(seen)):
            found[header:end] = True
            titles.append(f"{quote(title)} in line {lines[header]}")
        seen |= own
    return found, titles


def _row(columns: list[pa.Array], row: int) -> list[str]:
    return [cells[row].as_py() or "" for cells in columns]


def _headers_and_totals(
    origin: str, columns: list[pa.Array], lines: np.ndarray, layout: Layout, has_totals: bool
) -> np.ndarray:
    """Rows in the midst of the data that repeat the header, sum it up or comment on it."""
    found = np.zeros(len(lines), bool)
    first = columns[0]
    suspects = pc.or_(pc.less(first, "0"), pc.greater_equal(first, ":"))  # those that do not begin with a digit
    header = [[fold(cell) for cell in row if cell.strip()] for row in layout.header]
    openers = {cell for row in header for cell in row if kind_of(cell) == "text"}
    words = [
        word
        for word in first.filter(suspects).unique().to_pylist()
        if word and (fold(word) in openers or _SUMMARY.fullmatch(word.strip()) or _is_comment(word))
    ]
    if not words:
        return found
    candidates = pc.is_in(first, pa.array(words, first.type)).to_numpy(zero_copy_only=False)
    for row in np.flatnonzero(candidates).tolist():
        written = _row(columns, row)
        cells = [fold(cell) for cell in written if cell.strip()]
        if cells not in header and any(sorted(cells) == sorted(names) for names in header):
            raise InputError(
                f"{origin}, line {lines[row]}: a second header has the columns in another order. "
                "Split the file there, and name the parts with a glob."
            )
        # In a first column of names, a total stands at the end, and has no date as the row of a plant would.
        is_apart = layout.kinds[0] != "text" or (row >= len(lines) - 5 and "date" not in map(kind_of, written))
        is_total = has_totals and is_apart and bool(_SUMMARY.fullmatch(written[0].strip()))
        found[row] = cells in header or is_total or (_is_comment(written[0]) and len(cells) < len(layout.kinds))
    return found


def _is_comment(cell: str) -> bool:
    return cell.startswith(("#", "//")) and cell.casefold() not in MISSING_WORDS


def _footer(columns: list[pa.Array], rows: np.ndarray, layout: Layout) -> np.ndarray:
    found = np.zeros(len(columns[0]), bool)
    if not {"number", "date"} & set(layout.kinds):
        return found
    for row in rows[: -_FOOTER_ROWS - 1 : -1]:
        cells = _row(columns, row)
        filled = [cell for cell in cells if cell.strip()]
        is_remark = len(filled) == 1 and kind_of(filled[0]) == "text" and len(layout.kinds) > 1
        if (layout.fits(cells) and not is_remark) or _lacks_only_its_stamp(cells, layout.kinds):
            break
        found[row] = True
    return found


def _lacks_only_its_stamp(row: Row, kinds: list[Kind]) -> bool:
    """Such a row is data, which the reader counts and a prediction keeps as an empty row."""
    return "number" in kinds and all(
        kind_of(cell) == ("empty" if kind == "date" else kind)
        and not (kind == "number" and re.search(r"[^\W\d]", cell))
        for cell, kind in zip(row, kinds, strict=False)
    )


def _without_torn_lines(table: Table, named: int) -> Table:
    """Leave out the rare line with more cells than names, as a power cut tears one."""
    torn = np.zeros(len(table), bool)
    for column in table.fields[named:]:
        filled = pc.fill_null(pc.not_equal(pc.utf8_trim_whitespace(column.cells), ""), False)
        torn |= filled.to_numpy(zero_copy_only=False)
    del table.fields[named:]
    if not torn.any():
        return table
    if torn.sum() > min(len(table) / 20, 2 + len(table) / 1000):
        raise InputError(
            f"{table.place(int(torn.argmax()))}: there are more cells than the header's {named} names. "
            "If numbers hold commas, quote them or export with semicolons. "
            "If the header is elsewhere, set header_line."
        )
    where = ", ".join(map(str, table.lines[torn][:5]))
    table.notes.append(f"{table.origin}: {count(int(torn.sum()), 'torn line')} with too many cells left out: {where}.")
    return table.select(~torn)


# Tables whose times run across: a column for each stamp, or a row for each day and a column for each time of day.

_FEWEST_ACROSS = 12


def line_of_stamps(rows: Sequence[Row]) -> int | None:
    """The index of a header that holds mostly dates, above rows that hold numbers."""
    for number, (row, below) in enumerate(pairwise(rows[:_MAX_HEADER_ROWS])):
        dates = sum(kind_of(cell) == "date" for cell in row) if len(row) >= _FEWEST_ACROSS else 0
        if dates >= max(_FEWEST_ACROSS, 0.7 * len(row)) and sum(kind_of(cell) == "date" for cell in below) < 3:
            return number
    return None


def turn(rows: Sequence[Row]) -> list[list[str]]:
    """Rows become columns, each named by the cells before its values. The first row holds the stamps."""
    stamps, *series = (row for row in rows if any(row))
    first = next(column for column, cell in enumerate(stamps) if kind_of(cell) == "date")
    named = [["time", *stamps[first:]], *([" ".join(filter(None, row[:first])), *row[first:]] for row in series)]
    return [list(row) for row in zip_longest(*named, fillvalue="")]


_TIME_OF_DAY = re.compile(r"(\d\d?:\d\d(?::00)?(?: ?[AP]M)?)( ?(?:[-–]|to) ?\d\d?:\d\d.*)?(?: #\d)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:he?|hr|hour|hora|stunde|interval|period)?[ _]?(\d\d?)( ?[h時时시])?( #\d)?", re.IGNORECASE)
_DATE_PARTS = {"year": (1950, 2100), "month": (1, 12), "day": (1, 31)}


def _with_intervals_as_times(fields: list[Field]) -> list[Field]:
    """Columns that number a whole day's intervals, as H1 to H24 do, named by their times."""
    headed = {at: it.name for at, it in enumerate(fields) if "" not in it.aliases}  # the others are named by position
    numbers = {at: int(found[1]) for at, name in headed.items() if (found := _NUMBERED.fullmatch(name))}
    first = min(numbers.values(), default=0)
    if len(numbers) not in (24, 48, 96) or first > 1 or list(numbers.values()) != [*range(first, first + len(numbers))]:
        return fields
    edges = [f"{minute // 60:02}:{minute % 60:02}" for minute in range(0, 1441, 1440 // len(numbers))]
    names = dict(zip(numbers, map("-".join, pairwise(edges)), strict=True))
    return [replace(it, name=names.get(at, it.name)) for at, it in enumerate(fields)]


def _with_date_joined(table: Table, fields: list[Field]) -> list[Field]:
    """Columns of year, month and day as one. Where names do not tell them, the days must follow each other."""
    numbers = {it.name: pd.to_numeric(table.text(it.name), errors="coerce").to_numpy(float) for it in fields}
    named = {PARTS.get(letters(name)): name for name in numbers}
    unnamed = [name for name, values in numbers.items() if letters(name) not in PARTS and not (values % 1).any()]
    choices = [
        [named[part]]
        if part in named
        else [it for it in unnamed if low <= min(numbers[it]) <= max(numbers[it]) <= high]
        for part, (low, high) in _DATE_PARTS.items()
    ]
    readings = {}
    for names in (it for it in product(*choices) if len(set(it)) == len(it)):
        days = pd.to_datetime(dict(zip(_DATE_PARTS, map(numbers.get, names), strict=True)), errors="coerce")
        steps = days.drop_duplicates().diff().dropna().abs()
        if named.keys() >= _DATE_PARTS.keys() or (days.notna().all() and (steps == pd.Timedelta(days=1)).mean() > 0.7):
            readings[tuple(days)] = names
    if len(readings) != 1:
        return fields
    [names] = readings.values()
    table.notes.append(f"{table.origin}: year, month and day were read from {', '.join(map(quote, names))}.")
    year, month, day = (table.text(name).str.replace(r"\.0+$", "", regex=True).str.zfill(2) for name in names)
    date = Field("date", pa.array(list(year + "-" + month + "-" + day), pa.large_string()))
    return [date, *(it for it in fields if it.name not in names)]


def _column_of_days(fields: list[Field]) -> Field | None:
    return next((it for it in fields if kind_of(str(it.cells[0])) == "date"), None)


def unfold_days(table: Table) -> Table:
    """The table with a row for each interval, and its values in a column "energy". Any other table stays as it is."""
    fields = _with_intervals_as_times(table.fields)
    times = [(field, found) for field in fields if (found := _TIME_OF_DAY.fullmatch(field.name))]
    others = [field for field in fields if not _TIME_OF_DAY.fullmatch(field.name)]
    if len(times) < _FEWEST_ACROSS:
        return table
    others = others if _column_of_days(others) else _with_date_joined(table, others)
    if (day := _column_of_days(others)) is None:
        return table
    clocks = [found[1] for _, found in times]
    are_ranges = bool(times[0][1][2])
    midnight = re.compile(r"0?0:00(:00)?|12:00(:00)? ?AM", re.IGNORECASE)
    begins_at_midnight = midnight.fullmatch(clocks[0]) and not clocks[1].startswith(("23", "11"))
    if not are_ranges and not begins_at_midnight:
        clocks = ["24:00" if midnight.fullmatch(clock) else clock for clock in clocks]
    days = replace(table, fields=[day]).text(day.name).str.replace(r"[T ]00:00(:00)?$", "", regex=True)
    rows = np.arange(len(table)).repeat(len(times))
    across = np.tile(np.arange(len(times)), len(table)) * len(table) + rows
    cells = pa.concat_arrays([field.cells.cast(pa.large_string()) for field, _ in times]).take(across)
    stamps = pa.array([f"{date} {clock}" for date in days for clock in clocks], pa.large_string())
    # A number beside the intervals is the day's total.
    labels = [it for it in others if it is not day and not re.search(r"total|\bsum|\bk?wh\b", it.name, re.IGNORECASE)]
    fields = [replace(day, cells=stamps), Field("energy", cells, ("value",))]
    fields += [replace(it, cells=it.cells.take(rows)) for it in labels]
    declared = replace(table.declared, time=(day.name,))
    if are_ranges or any(clock.startswith("24:00") for clock in clocks):
        declared = replace(declared, label="start" if are_ranges else "end")
    return replace(table, fields=fields, lines=table.lines[rows], declared=declared)
