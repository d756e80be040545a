"""A file's table, and the numbers in its cells."""

import io
import re
import unicodedata
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solarcurve.data.source import Column, Source
from solarcurve.data.time.steps import Label
from solarcurve.data.units import UNITS, spell_unit, standard_unit
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count, quote

# Numbers as people write them: decimal commas, digit groups, units after the value, codes for missing.

MISSING_CODES = (-99, -99.9, -99.99, -999, -999.9, -999.99, -7999, -9999, -9999.9, -9999.99, -99999, -999999, 6553.5)
MISSING_WORDS = frozenset(
    {"", "-", "--", "---", "----", "–", "—", "?", ".", "*", "nan", "-nan", "na", "n/a", "n.a.", "n/d", "null", "none"}
    | {"nil", "nat", "<na>", "\\n", "inf", "-inf", "missing", "no data", "#n/a", "#na", "#nv", "#n/d", "#n/b"}
    | {"#value!", "#wert!", "#div/0!", "#ref!", "#num!", "#name?", "#null!"}
)

_EXPONENT = r"([eE][+-]?\d+)?"
_EITHER = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # 1,234 may be about one, or over a thousand
_FORMS = {
    ".": rf"^[+-]?((\d+\.?\d*|\.\d+){_EXPONENT}|[1-9]\d{{0,2}}(,\d{{2,3}})*,\d{{3}}(\.\d*)?)$",
    ",": rf"^[+-]?((\d+,?\d*|,\d+){_EXPONENT}|[1-9]\d{{0,2}}(\.\d{{3}})+(,\d*)?)$",
}
_REWRITES = (
    (r"""^[\s\p{Z}\x{200b}"'=]+|[\s\p{Z}\x{200b}"']+$""", ""),
    (r"^[−–‒]\s?([\d.,])", r"-\1"),
    (r"(\d)[\p{Z}'’_](\d{3})", r"\1\2"),
    (r"(\d)[\p{Z}'’_](\d{3})", r"\1\2"),
    (r"^\(([\d.,]+)\)$", r"-\1"),
    (r"^([\d.,]+)-$", r"-\1"),
)
_WITH_UNIT = r"^(?P<number>[+-]?[\d.,]*\d)\p{Z}*(?P<unit>[\p{L}%°][\p{L}%°/²^2]*)$"


@dataclass
class Parsed:
    values: np.ndarray
    unreadable: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # rows with text that is not a number
    ambiguous: np.ndarray = field(default_factory=lambda: np.empty(0, int))  # rows like 1,234 that nothing settles
    unit: str | None = None  # written after each value
    decimal: str | None = None  # the mark that the column itself shows


def parse_numbers(cells: pa.Array, declared: str | None, elsewhere: Callable[[], str | None]) -> Parsed:
    """`elsewhere` gives the decimal mark that the rest of the file shows, for a column that shows none."""
    try:
        _floats(spread(cells))  # a cast that fails in most rows is slow
        values = _floats(cells)
        if declared != "," and decimal_mark([sample(cells)]) == ".":
            return Parsed(values, decimal=".")
        if not pc.any(pc.match_substring(cells, ".")).as_py():
            return Parsed(values)
    except pa.ArrowInvalid:
        pass
    encoded = pc.fill_null(cells, "").dictionary_encode()
    rows = encoded.indices.to_numpy()
    text, unit = _take_off_unit(_tidy(encoded.dictionary))
    shown = decimal_mark([text])
    either = _matches(text, _EITHER)
    mark = declared or shown or (elsewhere() if either.any() else None)
    values = np.full(len(text), np.nan)
    for form_mark, grouping in ((".", ","), (",", ".")):
        fits = _matches(text, _FORMS[form_mark]) & (~either | (mark == form_mark))
        plain = pc.replace_substring(pc.replace_substring(text.filter(fits), grouping, ""), form_mark, ".")
        values[fits] = _floats(pc.utf8_ltrim(plain, "+"))
    known = pc.is_in(pc.utf8_lower(text), pa.array(sorted(MISSING_WORDS), text.type)).to_numpy(zero_copy_only=False)
    unreadable = np.isnan(values) & ~known & ~either
    ambiguous = either & (mark is None)
    return Parsed(values[rows], np.flatnonzero(unreadable[rows]), np.flatnonzero(ambiguous[rows]), unit, shown)


def decimal_mark(columns: Iterable[pa.Array]) -> str | None:
    """The mark that some value proves, unless another value proves the other one."""
    proven = set()
    for text in columns:
        point, comma = (_matches(text, _FORMS[mark]) for mark in ".,")
        proven |= {mark for mark, only in ((".", point & ~comma), (",", comma & ~point)) if only.any()}
    return proven.pop() if len(proven) == 1 else None


def thousands_mark(cells: pa.Array) -> str | None:
    """The mark in a column of whole hundreds and values such as 1,234. As a decimal mark it would be in both."""
    text = sample(cells)
    marked = text.filter(_matches(text, r"^[+-]?[\d.,]*[.,]\d+$"))
    if not len(marked) or not _matches(marked, _EITHER).all() or _matches(text, r"^[+-]?[1-9]\d\d$").sum() < 2:
        return None
    marks = {it[-4] for it in marked.to_pylist()}
    return marks.pop() if len(marks) == 1 and not _matches(text, r"^[+-]?\d{4,}$").any() else None


def spread(cells: pa.Array) -> pa.Array:
    """A thousand or two cells from all over a column. The stride is odd, so that it is never a whole day."""
    return cells.take(np.arange(0, len(cells), len(cells) // 1000 | 1))


def sample(cells: pa.Array) -> pa.Array:
    return _tidy(spread(cells).drop_null().unique())


def _tidy(text: pa.Array) -> pa.Array:
    text = pc.utf8_normalize(text, "NFKC")  # full-width digits
    for pattern, replacement in _REWRITES:
        text = pc.replace_substring_regex(text, pattern, replacement)
    return text


def _take_off_unit(text: pa.Array) -> tuple[pa.Array, str | None]:
    """Only one unit for the whole column: "950 W" beside "1.2 kW" stays unreadable."""
    parts = pc.extract_regex(text, _WITH_UNIT)
    units = pc.struct_field(parts, "unit").drop_null()
    with_digits = _matches(text, r"[1-9]").sum()
    if len(units.unique()) != 1 or len(units) < with_digits:
        return text, None
    return pc.coalesce(pc.struct_field(parts, "number"), text), units[0].as_py()


def _matches(text: pa.Array, pattern: str) -> np.ndarray:
    return pc.fill_null(pc.match_substring_regex(text, pattern), False).to_numpy(zero_copy_only=False)


def _floats(cells: pa.Array) -> np.ndarray:
    return cells.cast(pa.float64()).to_numpy(zero_copy_only=False, writable=True)


# Columns, found by name and parsed on request, with the line of every row.

_FLAGS = {"true": 1.0, "yes": 1.0, "on": 1.0, "false": 0.0, "no": 0.0, "off": 0.0}
_BRACKETS = r"\s*[(\[]([^()\[\]]*)[)\]]\s*$"


class AmbiguousFileError(InputError):
    """The file alone cannot say which reading is meant, though its sibling files may."""


@dataclass(frozen=True)
class Declared:
    """What a file says of itself by being in a known format."""

    time: tuple[str, ...] = ()
    stamps: pd.DatetimeIndex | None = None  # zone-aware, where the format has its own rules for them
    time_format: str | None = None
    timezone: str | None = None
    label: Label | None = None
    step: str | None = None
    own_offset: bool = False  # `timezone` is chosen anew for each download
    standard_time: bool = False  # its clock never changes, whatever the zone
    holds: bool = False  # a row is written when its value changes
    typical_year: bool = False  # its months may come from different years
    columns: dict[str, Column] = field(default_factory=dict)
    site: dict[str, float] = field(default_factory=dict)


@dataclass
class Field:
    """One column of a file."""

    name: str
    cells: pa.Array
    aliases: tuple[str, ...] = ()  # its cells in the other header rows
    unit: str | None = None  # as the file states it, in our spelling

    def __post_init__(self) -> None:
        self.unit = self.unit or next(filter(None, map(_unit_in, (self.name, *self.aliases))), None)

    @property
    def is_text(self) -> bool:
        return pa.types.is_string(self.cells.type) or pa.types.is_large_string(self.cells.type)


def _unit_in(name: str) -> str | None:
    """The unit in "Power (kW)", "Power / kW", "GHI W/m2", or a header cell that holds nothing else."""
    name = unicodedata.normalize("NFKC", name)
    bracketed = re.search(_BRACKETS, name)
    written = bracketed[1] if bracketed else re.split(r"\s", name)[-1]
    # A lone letter or digit is as likely to number a phase or an inverter.
    if written in ("1", "C", "F", "K", "c", "f", "k", "m", "w", "Ws") and not (bracketed and written != "1"):
        return None
    is_joule = bracketed and written.casefold() == "ws" and "energ" in name.casefold()  # elsewhere, WS is the wind
    return "Ws" if is_joule else spell_unit(written)


def fold(name: str) -> str:
    return "".join(unicodedata.normalize("NFKC", name).casefold().split())


def letters(name: str) -> str:
    return re.sub(r"[\W_]", "", fold(name))


def words(name: str) -> str:
    """A name's words in lower case, be they joined by spaces, signs or capitals."""
    name = re.sub(r"([kM])W", lambda it: it[0].lower(), unicodedata.normalize("NFKC", name))
    spaced = re.sub(r"(?<=[^\W_])(?=[A-Z][a-z]{2})|(?<=[a-z\d])(?=[A-Z][a-z])", " ", name)
    return " ".join(re.split(r"[\W_]+", spaced.casefold())).strip()


# Ever looser ways to compare names. The first that finds anything decides.
_COMPARISONS: tuple[Callable[[str], str], ...] = (
    str,
    fold,
    letters,
    lambda name: "".join(sorted(map(letters, re.split(r"[\s/|]+", name)))),
)


@dataclass
class Table:
    origin: str
    fields: list[Field]
    lines: np.ndarray  # of each row, counted from 1
    options: Source
    notes: list[str] = field(default_factory=list)
    format: str | None = None
    format_failure: str = ""  # why a file that looks like a known format was read as a plain table
    declared: Declared = field(default_factory=Declared)
    likely_decimal: str | None = None  # if no value proves one
    stated_decimal: str | None = None  # by the language that the file names
    shown_decimal: str | None = None  # proved by a column that was read
    row_word: str = "line"
    digest: str = ""
    title: str = ""  # the text above the rows of data

    def __len__(self) -> int:
        return len(self.lines)

    @property
    def columns(self) -> list[str]:
        return [it.name for it in self.fields]

    def __contains__(self, name: str) -> bool:
        return bool(self._matching(name))

    def find(self, name: str) -> Field:
        """The column of that name, whatever its case and spacing, and with or without its unit."""
        found = self._matching(name)
        if not found:
            raise InputError(f"{self.origin}: there is no column {quote(name)}. {suggest(name, self.columns)}")
        if any(not other.cells.equals(found[0].cells) for other in found[1:]):
            choices = ", ".join(quote(it.name) for it in found[:6])
            raise InputError(f"{self.origin}: {quote(name)} fits {len(found)} columns. Name one of: {choices}.")
        return found[0]

    def _matching(self, name: str) -> list[Field]:
        if exact := [it for it in self.fields if it.name == name]:
            return exact
        for key in _COMPARISONS:
            wanted = key(name)
            if found := [it for it in self.fields if wanted and wanted in map(key, (it.name, *it.aliases))]:
                return found
        bare = letters(name)
        return [it for it in self.fields if bare and bare == letters(re.sub(_BRACKETS, "", fold(it.name)))]

    def place(self, row: int, name: str | None = None) -> str:
        return f"{self.origin}, {self.row_word} {self.lines[row]}" + (f", column {quote(name)}" if name else "")

    def select(self, keep: np.ndarray) -> Self:
        stamps = self.declared.stamps
        return replace(
            self,
            fields=[replace(it, cells=it.cells.filter(keep)) for it in self.fields],
            lines=self.lines[keep],
            declared=replace(self.declared, stamps=None if stamps is None else stamps[keep]),
        )

    def take(self, rows: np.ndarray) -> Self:
        """The rows at these positions, in that order, with notes of their own."""
        stamps = self.declared.stamps
        return replace(
            self,
            fields=[replace(it, cells=it.cells.take(rows)) for it in self.fields],
            lines=self.lines[rows],
            notes=list(self.notes),
            declared=replace(self.declared, stamps=None if stamps is None else stamps[rows]),
        )

    def text(self, name: str) -> pd.Series:
        """A column as trimmed text; an empty cell is ""."""
        try:
            cells = self.find(name).cells.cast(pa.large_string())
        except pa.ArrowException:
            raise InputError(f"{self.origin}: column {quote(name)} does not hold plain values.") from None
        cells = pc.fill_null(cells, "")
        if not pc.all(pc.string_is_ascii(cells)).as_py():  # so that names which look alike are alike
            encoded = cells.dictionary_encode()
            plain = [
                re.sub("[\u00a0\u202f]", " ", unicodedata.normalize("NFC", it)) for it in encoded.dictionary.to_pylist()
            ]
            cells = pa.array(plain, cells.type).take(encoded.indices)
        return pc.utf8_trim_whitespace(cells).to_pandas()

    def numbers(self, name: str) -> np.ndarray:
        """A column as float64, with NaN for what is missing. Codes for missing are counted in `notes`."""
        column = self.find(name)
        values = self._parse(column) if column.is_text else self._cast(column)
        codes = [*MISSING_CODES, *(code for code in self.options.missing if not isinstance(code, str))]
        stored = np.array(codes, np.float32 if column.cells.type == pa.float32() else float)
        low, high = np.fmin.reduce(values, initial=0), np.fmax.reduce(values, initial=0)
        if possible := [code for code in (*stored.tolist(), -np.inf, np.inf) if low <= code <= high]:
            values[np.isin(values, possible)] = np.nan
        if coded := int(np.isnan(values).sum()) - column.cells.null_count:
            first = int(np.argmax(np.isnan(values) & column.cells.is_valid().to_numpy(zero_copy_only=False)))
            self.notes.append(
                f"{self.origin}, column {quote(column.name)}: {count(coded, 'value')} read as missing, "
                f"such as {quote(column.cells[first])} in {self.row_word} {self.lines[first]}."
            )
        return values

    def flags(self, name: str) -> np.ndarray:
        """A column of numbers, or of words such as yes and no, which become 1 and 0."""
        text = self.text(name).str.casefold()
        if not text.isin(_FLAGS).any():
            return self.numbers(name)
        flags = text.map(_FLAGS).fillna(pd.to_numeric(text, errors="coerce"))
        if (unknown := flags.isna() & ~text.isin([*MISSING_WORDS, "unavailable", "unknown"])).any():
            row = int(unknown.argmax())
            raise InputError(f"{self.place(row, name)}: {quote(text[row])} is not yes, no or a number. Correct it.")
        return flags.to_numpy(float)

    def _cast(self, column: Field) -> np.ndarray:
        try:
            return column.cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False, writable=True)
        except pa.ArrowException:
            raise InputError(
                f"{self.origin}: column {quote(column.name)} holds {column.cells.type}, not numbers. Name another."
            ) from None

    def _parse(self, column: Field) -> np.ndarray:
        cells = column.cells
        if codes := [code for code in self.options.missing if isinstance(code, str)]:
            cells = pc.if_else(pc.is_in(pc.utf8_trim_whitespace(cells), pa.array(codes, cells.type)), None, cells)
        parsed = parse_numbers(cells, self.options.decimal, lambda: self.decimal_elsewhere)
        if len(parsed.ambiguous):
            row = int(parsed.ambiguous[0])
            raise AmbiguousFileError(
                f"{self.place(row, column.name)}: {quote(cells[row])} may hold a decimal mark or a thousands "
                'separator, and no other value settles it. Set decimal = "." or decimal = ",".'
            )
        if len(parsed.unreadable):
            # A status word among numbers is a gap. A damaged number, or a column of words, is not.
            with_digits = pc.match_substring_regex(cells.take(parsed.unreadable), r"\d").to_numpy(zero_copy_only=False)
            if with_digits.any() or not np.isfinite(parsed.values).any():
                row = int(parsed.unreadable[np.argmax(with_digits)])
                raise InputError(
                    f"{self.place(row, column.name)}: {quote(cells[row])} is not a number. "
                    f"Correct it, or if it marks a gap, set missing = [{quote(cells[row])}]."
                )
        column.unit = column.unit or spell_unit(parsed.unit or "")
        self.shown_decimal = self.shown_decimal or parsed.decimal
        return parsed.values

    @cached_property
    def decimal_elsewhere(self) -> str | None:
        samples = [sample(it.cells) for it in self.fields if it.is_text]
        if mark := decimal_mark(samples) or self.stated_decimal:
            return mark
        has_commas = any(pc.any(pc.match_substring_regex(it, r"^[+-]?\d+,\d+$")).as_py() for it in samples)
        return None if has_commas else self.likely_decimal


def fields_of(table: pa.Table) -> list[Field]:
    columns = (
        column.cast(column.type.value_type) if pa.types.is_dictionary(column.type) else column for column in table
    )
    return [Field(name, cells.combine_chunks()) for name, cells in zip(table.column_names, columns, strict=True)]


# Helpers for the readers of known formats.


def as_file(data: bytes) -> io.StringIO:
    return io.StringIO(data.decode().lstrip())


def table_from(frame: pd.DataFrame, origin: str, options: Source) -> Table:
    """One of pvlib's frames as a table."""
    if frame.empty:
        raise ValueError("it has no rows")
    fields = [
        Field(
            str(name), pa.array(cells.to_numpy() if cells.dtype.kind in "if" else [*map(str, cells)], from_pandas=True)
        )
        for name, cells in frame.items()
    ]
    return Table(origin, fields, np.arange(len(frame)) + 1, options, likely_decimal=".", row_word="row")


def map_columns(table: Table, names: Mapping[str, str], **units: str) -> dict[str, Column]:
    """The standard columns that this file has. `names` gives the format's names for each, split by |."""
    columns = {}
    for standard, alternatives in names.items():
        if name := next((name for name in alternatives.split("|") if name in table), None):
            field = table.find(name)
            field.unit = units.get(standard) or field.unit or standard_unit(standard)
            if field.unit not in UNITS[standard]:
                raise ValueError(f"{field.name} is not measured in {field.unit}")
            if standard not in table:
                field.aliases += (standard,)
            columns[standard] = Column(column=(field.name,), unit=field.unit)
    return columns


def site_in(about: Mapping[str, Any]) -> dict[str, float]:
    names = {"latitude": "latitude", "longitude": "longitude", "altitude": "altitude", "elevation": "altitude"}
    return {names[key.lower()]: float(value) for key, value in about.items() if key.lower() in names}
