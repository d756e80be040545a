"""Recognising a data file's format, and reading it as a table."""

import csv
import hashlib
import io
import re
import warnings
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import NamedTuple

from solarcurve.data.dataset import check_shape
from solarcurve.data.io.archives import read_bytes, to_utf8, unpack
from solarcurve.data.io.file_types import (
    PARQUET_MAGIC,
    WORKBOOK_MAGIC,
    as_table,
    is_json,
    read_delimited,
    read_json,
    read_parquet,
    read_sheet,
)
from solarcurve.data.io.grid_files import is_gridded
from solarcurve.data.io.known_formats import (
    is_cams,
    is_crn,
    is_enphase,
    is_epw,
    is_home_assistant,
    is_nem12,
    is_nsrdb,
    is_open_meteo,
    is_pvgis,
    is_pvsyst,
    is_sma,
    is_solar_log,
    is_solaranywhere,
    is_solrad,
    is_srml,
    is_surfrad,
    is_tmy3,
    is_toa5,
    open_meteo_as_csv,
    read_cams,
    read_enphase,
    read_epw,
    read_home_assistant,
    read_nem12,
    read_nsrdb,
    read_open_meteo,
    read_pvgis,
    read_pvsyst,
    read_sma,
    read_solar_log,
    read_solaranywhere,
    read_srml,
    read_station,
    read_tmy3,
    read_toa5,
)
from solarcurve.data.io.layout import unfold_days
from solarcurve.data.io.table import Table
from solarcurve.data.source import Source
from solarcurve.errors import InputError, suggest

# The table of export formats.


class Format(NamedTuple):
    recognises: Callable[[str], bool]  # from the beginning of the text
    read: Callable[[bytes, str, Source], Table]


FORMATS = {
    "cams": Format(is_cams, read_cams),
    "crn": Format(is_crn, read_station),
    "enphase": Format(is_enphase, read_enphase),
    "epw": Format(is_epw, read_epw),
    "home-assistant": Format(is_home_assistant, read_home_assistant),
    "nem12": Format(is_nem12, read_nem12),
    "nsrdb": Format(is_nsrdb, read_nsrdb),
    "open-meteo": Format(is_open_meteo, read_open_meteo),
    "pvgis": Format(is_pvgis, read_pvgis),
    "pvsyst": Format(is_pvsyst, read_pvsyst),
    "sma": Format(is_sma, read_sma),
    "solar-log": Format(is_solar_log, read_solar_log),
    "solaranywhere": Format(is_solaranywhere, read_solaranywhere),
    "solrad": Format(is_solrad, read_station),
    "srml": Format(is_srml, read_srml),
    "surfrad": Format(is_surfrad, read_station),
    "tmy3": Format(is_tmy3, read_tmy3),
    "toa5": Format(is_toa5, read_toa5),
}
PLAIN = "csv"
_HEAD_BYTES, _HEAD_ROWS = 8192, 4
# Where a format that is known by its first line begins, under a title that someone has added.
_OPENING = re.compile(rb'\n(?=Source,Location ID|Latitude \(decimal degrees\):|LOCATION,|"?TOA5|100,NEM12)')
# Words that give a download away after it was edited past recognition. Its zone, label or unit must then not be
# guessed in silence.
_TELLTALES = {
    "cams": rb"cams radiation|mcclear",
    "epw": rb"design conditions",
    "nsrdb": rb"location id.*local time zone|local time zone.*location id",
    "open-meteo": rb"utc_offset_seconds",
    "pvgis": rb"latitude \(decimal degrees\)",
    "pvsyst": rb"pvsyst v?\d",
    "sma": rb"version csv\d?\|tool",
    "solaranywhere": rb"clean power research|observationtime\(lst\)",
    "tmy3": rb"etrn.*dry-bulb|dry-bulb.*etrn",
    "toa5": rb"\btoa5\b",
}
Cells = Iterable[Sequence[str]]


def read_text(data: bytes, origin: str, options: Source) -> Table:
    """Read UTF-8 text in the format that `options` names or the text shows, or else as a plain table."""
    if is_json(data):
        if b'"utc_offset_seconds"' not in data[:_HEAD_BYTES]:
            plain = partial(read_json, data, origin, options)
            is_known = is_pvgis(data[:_HEAD_BYTES].decode(errors="ignore").lstrip())
            return _read([(data[:_HEAD_BYTES], lambda: data)], plain, origin, options) if is_known else plain()
        data = open_meteo_as_csv(data, origin)
    first_lines = data[:_HEAD_BYTES].decode(errors="ignore")
    # The lines around a table may be free text, so a row of data decides. Its commas may be decimal marks.
    last_rows = "".join(re.findall(r'(?m)^"?\d.*', first_lines)[-2:])
    delimiter = next((mark for mark in ";\t" if mark in last_rows), ",")

    def cells(text: Iterable[str]) -> Cells:
        return csv.reader(text, delimiter=delimiter, skipinitialspace=True)

    def restored() -> bytes:
        return _as_downloaded(cells(io.StringIO(data.decode())))

    head = _as_downloaded(islice(cells(io.StringIO(first_lines)), _HEAD_ROWS))
    versions = [(data[:_HEAD_BYTES], lambda: data), (head, restored)]
    if opening := _OPENING.search(data, 0, _HEAD_BYTES):
        start = opening.end()
        versions.append((data[start : start + _HEAD_BYTES], lambda: data[start:]))
    return _read(versions, lambda: read_delimited(data, origin, options), origin, options)


def read_workbook(data: bytes, origin: str, options: Source) -> Table:
    notes: list[str] = []
    rows = read_sheet(data, origin, options, notes)
    versions = [(_as_downloaded(rows[:_HEAD_ROWS]), lambda: _as_downloaded(rows))]
    table = _read(versions, lambda: as_table(rows, origin, options), origin, options)
    table.notes += notes
    return table


def _as_downloaded(rows: Cells) -> bytes:
    """Undo what saving in a spreadsheet does to an export: other delimiters, decimal commas, padded empty rows."""
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(
        [re.sub(r"^(-?\d+),(\d+(E[+-]?\d+)?)$", r"\1.\2", cell.strip()) for cell in row]
        for row in rows
        if any(map(str.strip, row)) and not row[0].startswith("sep=")
    )
    return text.getvalue().encode()


def _read(
    versions: Sequence[tuple[bytes, Callable[[], bytes]]], read_plain: Callable[[], Table], origin: str, options: Source
) -> Table:
    """`versions` are the file's beginning and a way to get all of it: as it is, and as it was likely downloaded."""
    named = options.format and options.format.casefold()
    if named == PLAIN:
        return read_plain()
    if named and named not in FORMATS:
        raise InputError(f'{origin}: unknown format "{options.format}". {suggest(named, [PLAIN, *FORMATS])}')
    attempts = [
        (name, whole)
        for head, whole in versions
        for name in ([named] if named else FORMATS)
        if FORMATS[name].recognises(head.decode(errors="ignore").lstrip())
    ]
    resembled = next((name for name, words in _TELLTALES.items() if re.search(words, versions[0][0].lower())), None)
    failure = f"{origin}: it looks like an edited file of the format {resembled}." if resembled else ""
    for name, whole in attempts or ([(named, versions[0][1])] if named else []):
        try:
            data = whole()
            check_shape(origin, data.count(b"\n"), 1)
            with warnings.catch_warnings(action="ignore"):  # pandas' remarks to pvlib, on mixed types and the like
                table = FORMATS[name].read(data, origin, options)
        except InputError:
            raise
        except (
            ValueError,
            LookupError,
            TypeError,
            AttributeError,
            OverflowError,
            csv.Error,
        ) as error:  # pvlib, on an edited file
            failure = f"{origin}: it cannot be read as {name} ({' '.join(str(error).split())[:200]})."
        else:
            table.format = name
            return table
    if named:
        raise InputError(
            f'{failure} Download it again, or set format = "{PLAIN}" and declare time, timezone, label and columns.'
        )
    table = read_plain()
    table.format_failure = failure.removeprefix(f"{origin}: ")
    table.notes += [f"{failure} It was read as a plain table, so check its zone, label and units."] if failure else []
    return table


_BINARY_READERS = {PARQUET_MAGIC: read_parquet, WORKBOOK_MAGIC: read_workbook}


def read_table(path: Path, options: Source | None = None, expected: Iterable[str] = ()) -> Table:
    """Read CSV, Excel, Parquet or a known export, packed or not, telling which from the content.

    `options` carries what the user declared of the file's layout. `expected` names columns that will be asked for,
    which settles a legacy encoding.
    """
    origin, options = str(path), options or Source(path=str(path))
    packed = read_bytes(path)
    data = unpack(packed, origin)
    if is_gridded(data):
        fix = "Unpack it first." if data is not packed else "Here a table is needed, such as CSV."
        raise InputError(f"{origin}: this is NetCDF or GRIB, which is read only as weather from a plain file. {fix}")
    reader = next((read for magic, read in _BINARY_READERS.items() if data.startswith(magic)), None)
    if reader:
        table = reader(data, origin, options)
    else:
        notes: list[str] = []
        table = read_text(
            to_utf8(data, origin, options.encoding, [*expected, *_names(options)], notes), origin, options
        )
        table.notes[:0] = notes
    table = unfold_days(table)
    table.digest = hashlib.sha256(packed).hexdigest()
    return table


def _names(source: Source) -> list[str]:
    mapped = [name for column in source.columns.values() for name in (*column.column, *column.members)]
    return [*source.time, *source.extra, *mapped, *source.where, *map(str, source.where.values())]
