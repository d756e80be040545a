"""Files that hold the rows of many plants. Each is parsed once, and then read plant by plant as that plant's own."""

import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import numpy as np
import pyarrow as pa

from solarcurve.data.gridded.collection import is_gridded_file
from solarcurve.data.readers.any_table import read_table
from solarcurve.data.readers.files import OpenTable, read_rows
from solarcurve.data.readers.grids import read_source
from solarcurve.data.rows import Rows
from solarcurve.data.source import Source
from solarcurve.data.tables.table import Table
from solarcurve.errors import InputError, NoRowsError, option
from solarcurve.physics.site import Site
from solarcurve.wording import quote

_LAYOUT = ("format", "sheet", "encoding", "delimiter", "decimal", "header_line", "missing")  # what parsing depends on


def plant_key(name: str) -> str:
    """No two plants of a fleet differ by case alone, and file systems differ in how they spell accents."""
    return unicodedata.normalize("NFC", name).casefold()


@dataclass(frozen=True)
class _Parsed:
    table: Table
    rows: dict[str, np.ndarray]  # by plant_key


@dataclass
class PlantTables:
    column: str | None  # that names each row's plant; grids need none
    _parsed: dict[tuple[object, ...], _Parsed | InputError] = field(default_factory=dict)
    first_places: dict[str, tuple[str, str]] = field(default_factory=dict)  # by key: a name as written, and where

    def __post_init__(self) -> None:
        self._is_gridded = cache(is_gridded_file)

    def read_source(
        self, plant: str, source: Source, paths: Sequence[Path], site: Site | None, predicting: bool, optional: bool
    ) -> Rows:
        """As `read_source` would read files of that plant alone."""
        if any(map(self._is_gridded, paths)):
            return read_source(source, paths, site, predicting, optional)
        # Of the files that a pattern matches, some may be other plants'.
        own = [path for path in paths if plant_key(plant) in self._parse(path, source).rows] or paths
        return read_rows(source, own, predicting, optional, self.opener(plant))

    def opener(self, plant: str) -> OpenTable:
        return partial(self._open, plant)

    def _open(self, plant: str, path: Path, source: Source) -> Table:
        parsed = self._parse(path, source)
        if (rows := parsed.rows.get(plant_key(plant))) is None:
            raise NoRowsError(f"{path} has no row for this plant in the column {quote(self.column)}.")
        table, stamps = parsed.table, parsed.table.declared.stamps
        own = pa.array(rows)
        return replace(
            table,
            fields=[replace(it, cells=it.cells.take(own)) for it in table.fields],
            lines=table.lines[rows],
            options=source,
            notes=list(table.notes),
            declared=table.declared if stamps is None else replace(table.declared, stamps=stamps[rows]),
            likely_decimal=table.decimal_elsewhere,
        )

    def _parse(self, path: Path, source: Source) -> _Parsed:
        key = (path, *(getattr(source, name) for name in _LAYOUT))
        if key not in self._parsed:
            try:
                self._parsed[key] = self._split(path, source)
            except InputError as error:  # kept, or each plant would parse the file in vain
                self._parsed[key] = error
        if isinstance(parsed := self._parsed[key], InputError):
            raise InputError(str(parsed))
        return parsed

    def _split(self, path: Path, source: Source) -> _Parsed:
        if self.column is None:
            raise InputError(f"{path}: say which column names each row's plant, as in {option('by', 'plant')}.")
        table = read_table(path, source, [self.column])
        names = table.text(self.column)
        rows = names.groupby(names.map({name: plant_key(name) for name in names.unique()})).indices
        for key, own in rows.items():
            self.first_places.setdefault(key, (names[own[0]], table.place(own[0])))
        _parse_sound_numbers(replace(table, notes=[]), source)
        return _Parsed(table, rows)


def _parse_sound_numbers(table: Table, source: Source) -> None:
    """Once for all plants. A column with a gap or a fault stays text, so that only its own plant hears of it."""
    wanted = {*source.extra, *(name for column in source.columns.values() for name in column.column)}
    for column in table.fields:
        if column.name in wanted and column.is_text:
            with suppress(InputError):
                if np.isfinite(values := table.numbers(column.name)).all():
                    column.cells = pa.array(values)
