"""Where the table stands among titles, unit rows and footers, judged from the first rows of a file or sheet."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from itertools import groupby, pairwise, takewhile
from typing import Literal

from solarcurve.data.tables.numbers import MISSING_WORDS
from solarcurve.data.timeline.dates import looks_like_date
from solarcurve.data.units import spell_unit
from solarcurve.errors import InputError, NoRowsError

Row = Sequence[str]
Kind = Literal["empty", "number", "date", "text"]

HEAD_ROWS = 400
_MAX_HEADER_ROWS = 8
_NUMBER = re.compile(
    r"[(+\-−–]?([.,]?\d)[\d.,'’ \u00a0\u202f\u2009]*([eE][+-]?\d+)?[)-]?\s?(%|°[CF]|[kM]?Wh?(/m[²2])?)?"
)
# What loggers write under the names: units in brackets, how a value was sampled, how a date is spelled.
_ANNOTATION = re.compile(
    r"[(\[].*[)\]]|ts|rn|avg|smp|tot|min|max|std|wvc|units?|[dmyhjts]{2,4}([-./: T]+[dmyhjts]{2,4})+", re.I
)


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
        raise InputError(
            f"{origin}: there is no header above the data in line {first + 1}. Add one; "
            'or set header_line = 0 and call the columns "1", "2" and so on.'
        )
    return Layout([rows[previous[-1]]], first, kinds)


def _is_damaged_data(row: Row, above: list[Row], kinds: list[Kind]) -> bool:
    """A first row with a faulty stamp or cells must be reported as such, not vanish into the header."""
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
