"""From a grid of text cells to a Table, leaving out what is not data."""

import re

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from solarcurve.data.source import Source
from solarcurve.data.tables.layout import Layout, kind_of, name_columns
from solarcurve.data.tables.numbers import MISSING_WORDS
from solarcurve.data.tables.table import Field, Table, fold
from solarcurve.errors import InputError, NoRowsError
from solarcurve.wording import count, quote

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
    other = _headers_and_totals(origin, columns, lines, layout)
    further, titles = _further_blocks(columns, lines, other, layout)
    other |= further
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


def _headers_and_totals(origin: str, columns: list[pa.Array], lines: np.ndarray, layout: Layout) -> np.ndarray:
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
        is_total = bool(_SUMMARY.fullmatch(written[0].strip())) and (layout.kinds[0] != "text" or row >= len(lines) - 5)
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
        if layout.fits(cells) and not is_remark:
            break
        found[row] = True
    return found


def _without_torn_lines(table: Table, named: int) -> Table:
    """More cells than names means that cells have slid sideways: in a rare line, because a power cut tore it."""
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
