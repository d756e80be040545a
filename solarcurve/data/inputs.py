"""Reading a plant's history, weather to predict from, recent power, regression samples and fleet files."""

import hashlib
import logging
import os
import re
import unicodedata
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from itertools import cycle
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.checks.measurements import Expected, check_measurements
from solarcurve.data.checks.units import check_values, possible_range
from solarcurve.data.checks.weather import require_driver
from solarcurve.data.dataset import Dataset, Rows, WeatherRows
from solarcurve.data.io.archives import find_files
from solarcurve.data.io.files import OpenTable, read_rows
from solarcurve.data.io.formats import read_table
from solarcurve.data.io.frames import Step, as_pandas, describe_frame, frame_rows, standard_columns
from solarcurve.data.io.grid_files import is_gridded_file
from solarcurve.data.io.grids import layout_for, read_source
from solarcurve.data.io.table import Field, Table
from solarcurve.data.prepare.align import leading, merge_repeats, prepare_history, prepare_weather
from solarcurve.data.prepare.series import make_series
from solarcurve.data.services.open_meteo import WeatherService
from solarcurve.data.services.weather import last_year_rows, with_weather
from solarcurve.data.source import JoinSettings, Source, parse_duration
from solarcurve.data.time.chosen_days import ChosenDays
from solarcurve.data.time.steps import SECOND, SHARE_AFTER_STAMP, Timing, ticks
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.data.units import MAY_BE_EXTRA, UNITS, WEATHER_COLUMNS, quantity_of
from solarcurve.errors import ON_COMMAND_LINE, InputError, NoRowsError, option, suggest
from solarcurve.formatting import count, quote
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import days_at
from solarcurve.physics.system import System

_log = logging.getLogger(__name__)


_NO_SOURCES = "The plant file has no [[data]] table{}. Add one; `solarcurve init FILE...` writes it from your files."
_LABEL_ASSUMED = 'The stamps were taken as instants. If the rows are means, pass label="start" or "end".'


def history_from_files(
    sources: Sequence[Source],
    folder: Path,
    system: System,
    join: JoinSettings | None = None,
    service: WeatherService | None = None,
    days: ChosenDays | None = None,
) -> Dataset:
    """The sources' paths are relative to `folder`, which also holds the cache of a `service`."""
    if not sources:
        raise InputError(_NO_SOURCES.format(""))
    readings = (read_source(source, find_files(source.path, folder), system.site) for source in sources)
    dataset = _history(readings, system, join or JoinSettings(), service, folder, days)
    return replace(dataset, notes=_without_folder(dataset.notes, folder))


def history_from_frame(
    frame: pd.DataFrame,
    system: System,
    join: JoinSettings,
    label: str | None,
    extra: Sequence[str],
    service: WeatherService | None = None,
    folder: Path = Path(),
    days: ChosenDays | None = None,
) -> Dataset:
    """`frame` holds `power_kw`, the `extra` columns and, without a `service`, weather in standard names and units."""
    columns = standard_columns(frame, UNITS.keys() - set(MAY_BE_EXTRA).intersection(extra))
    if not columns or not len(frame):
        lacking = "rows" if columns else f"column with a standard name, only: {', '.join(map(str, frame))}"
        raise InputError(f"The data has no {lacking}. Give power_kw, and weather such as ghi and temp_air.")
    source = describe_frame(frame, columns, label or "instant", None, extra)
    rows = frame_rows(frame, source, "The data")
    if unused := [name for name in frame if name not in (*rows.channels, "time")]:
        rows.notes.append(
            f"These columns were not used: {', '.join(map(quote, unused))}. To use one, list it in extra."
        )
    if label is None:
        rows.notes.append(_LABEL_ASSUMED)
        _log.warning(_LABEL_ASSUMED)
    return _history([rows], system, join, service, folder, days)


def _history(
    readings: Iterable[Rows],
    system: System,
    join: JoinSettings,
    service: WeatherService | None,
    folder: Path,
    days: ChosenDays | None,
) -> Dataset:
    """Other days' rows are dropped before units are judged, so that nothing depends on their values."""
    if not days:
        return prepare_history(with_weather(readings, service, system.site, folder), system, join)
    readings = _on_days(readings, days, system.site)
    if service:  # which is asked for the period of the rows that are left, and answers for the gaps in it too
        readings = _on_days(with_weather(readings, service, system.site, folder), days, system.site)
    dataset = prepare_history(readings, system, join)
    return replace(dataset, days=days, notes=(f"These days were left out, as asked: {days}.", *dataset.notes))


def _on_days(readings: Iterable[Rows], days: ChosenDays, site: Site) -> Iterator[Rows]:
    """A source may lose all its rows, as an earlier logger's does, if another still gives its columns."""
    given: set[str] = set()
    lost: dict[str, str] = {}
    for rows in readings:
        steps = np.diff(np.unique(rows.times))
        is_mean = rows.label != "instant" and len(steps) > 0
        to_middle = (SHARE_AFTER_STAMP[rows.label] - 0.5) * np.median(steps) if is_mean else 0
        dates = days_at((rows.times + to_middle) / SECOND, calendar_longitude(site)).astype("datetime64[D]")
        if (kept := ~days.leaves_out(dates)).any():
            given |= rows.channels.keys()
            yield rows.select(kept)
        else:
            lost |= dict.fromkeys(rows.channels, f"{rows.origin} runs from {dates.min()} to {dates.max()}")
    if periods := [period for name, period in lost.items() if name not in given]:
        raise InputError(f"{periods[0]}, and all those days are left out ({days}). Choose other days.")


def history_from_service(service: WeatherService, system: System, folder: Path) -> Dataset:
    """The last 365 days of weather, for a plant without power."""
    return prepare_history([last_year_rows(service, system.site, folder)], system, JoinSettings())


def weather_from_files(
    sources: Sequence[Source],
    paths: Sequence[Path] | None,
    folder: Path,
    known: Timing | None,
    site: Site | None = None,
    read: Callable[..., Rows] = read_source,
    inputs: Collection[str] = WEATHER_COLUMNS,
) -> WeatherRows:
    """`paths` stand in for the sources' own: one file for all, or one for each source. `inputs` are the curve's."""
    sources = [source for source in sources if source.has_weather]
    if paths and sources and len(paths) not in (1, len(sources)):
        raise InputError(
            f"{len(paths)} weather files were given, but the weather came from {len(sources)}: "
            f"{', '.join(source.path for source in sources)}. Give one for each, in order, or one with all columns."
        )
    if paths and known:
        given = (find_files(path, Path()) for path in cycle(paths))
        sources = [layout_for(it, files, known.label, inputs) for it, files in zip(sources, given, strict=False)]
    main = leading([source.columns or ["ghi"] for source in sources])
    readings = []
    for number, source in enumerate(sources):
        files = find_files(paths[number % len(paths)], Path()) if paths else find_files(source.path, folder)
        if paths and len(paths) < len(sources) and number != main:
            # One file has one layout: that of the irradiance.
            secondary = {name: it for name, it in source.columns.items() if name not in sources[main].columns}
            if not secondary and not source.extra:
                continue
            source = sources[main].replace(columns=secondary, extra=source.extra, summary=source.summary)
        readings.append(read(source, files, site, predicting=True, optional=number != main))
    if not any(rows.channels for rows in readings):
        raise InputError(_NO_SOURCES.format(" with weather"))
    weather = prepare_weather(readings, known)
    return replace(weather, notes=_without_folder(weather.notes, folder))


def weather_from_service(service: WeatherService, site: Site, folder: Path) -> tuple[WeatherRows, tuple[Source, ...]]:
    """The last 365 days, and the layout of a file that would hold them."""
    rows = last_year_rows(service, site, folder)
    return prepare_weather([rows], None), (rows.source,)


def weather_from_frame(
    frame: pd.DataFrame,
    label: str | None,
    step: Step,
    known: Timing | None = None,
    inputs: Collection[str] | None = None,
    extra: Sequence[str] = (),
    sources: Sequence[Source] = (),
) -> WeatherRows:
    """The frame's standard and `extra` columns.

    A trained model passes what it knows from training: the timing, the `inputs` that it reads, and the `sources`
    that say how ensemble members are summarised. Without `label`, the stamps mean what they meant then.
    """
    require_driver([str(name) for name in frame], inputs)
    columns = standard_columns(
        frame, set(WEATHER_COLUMNS if inputs is None else inputs) - set(MAY_BE_EXTRA).intersection(extra)
    )
    label = label or (known.label if known else "instant")
    source = describe_frame(frame, columns, label, step, [name for name in extra if name in frame])
    if not len(frame):
        timing = Timing(source.label or "instant", parse_duration(source.step or "1h"))
        names = dict.fromkeys([*map(quantity_of, columns), *columns, *source.extra])
        return WeatherRows(pd.DataFrame(columns=list(names), index=pd.DatetimeIndex([], tz="UTC"), dtype=float), timing)
    medians = {name for it in sources if it.summary == "median" for name in it.columns or WEATHER_COLUMNS}
    by_mean = {name: spec for name, spec in source.columns.items() if name not in medians}
    by_median = {name: spec for name, spec in source.columns.items() if name in medians}
    parts = [source.replace(columns=by_mean)]
    if by_median:
        parts.append(source.replace(columns=by_median, extra=(), summary="median"))
    return prepare_weather([frame_rows(frame, part, "The weather", predicting=True) for part in parts], known)


def _without_folder(notes: Iterable[str], folder: Path) -> tuple[str, ...]:
    """Name files in the notes as the plant file does, since notes go into reports that are passed on."""
    prefix = re.escape(f"{folder}{os.sep}")
    return tuple(dict.fromkeys(re.sub(rf"(^| and ){prefix}", r"\1", note) for note in notes))


# A plant's latest power, to predict with. It keeps its own stamps, since resampling would mix later ones in.

_ORIGIN = "The measured power"


@dataclass(frozen=True)
class Intervals:
    """When rows are, in seconds since 1970. An instant begins and ends at its stamp."""

    stamps: np.ndarray
    ends: np.ndarray
    steps: np.ndarray
    are_means: bool

    @classmethod
    def of(cls, stamps: np.ndarray, steps: np.ndarray | float, label: str) -> Self:
        steps = np.broadcast_to(steps, stamps.shape)
        return cls(stamps, stamps + steps * SHARE_AFTER_STAMP[label], steps, label != "instant")

    @classmethod
    def from_starts(cls, starts: pd.DatetimeIndex, timing: Timing) -> Self:
        return cls.of(ticks(timing.stamps(starts)) / SECOND, timing.step.total_seconds(), timing.label)

    @property
    def middles(self) -> np.ndarray:
        return self.ends - self.are_means * self.steps / 2

    def select(self, rows: np.ndarray) -> Self:
        return type(self)(self.stamps[rows], self.ends[rows], self.steps[rows], self.are_means)


@dataclass(frozen=True)
class Measured:
    """In time order, without gaps."""

    times: Intervals
    power_kw: np.ndarray
    notes: tuple[str, ...] = ()

    @classmethod
    def of(cls, times: Intervals, power_kw: np.ndarray, notes: Sequence[str] = ()) -> Self:
        known = np.isfinite(power_kw)
        return cls(times.select(known), power_kw[known], tuple(notes))

    def checked(self, predicted: pd.DataFrame, times: Intervals, site: Site) -> tuple[Self, list[str]]:
        """Without the days whose unit or clock is wrong, and a doubt on each fault. `predicted` has these `times`."""
        expected = Expected.of(
            times.middles, times.steps, *(predicted[it].to_numpy() for it in ("power_kw", "clear_kw"))
        )
        verdict = check_measurements(self.times.middles, self.times.steps, self.power_kw, expected, site.longitude)
        return self.of(self.times, np.where(verdict.is_sound, self.power_kw, np.nan), self.notes), verdict.doubts


@dataclass(frozen=True)
class Meter:
    """How the power was laid out in training."""

    source: Source
    timing: Timing
    capacity_kw: float | None

    def read_file(self, path: Path, open_table: OpenTable = read_table) -> Measured:
        """Of the file's columns, only the stamps and the power are needed."""
        power = {name: column for name, column in self.source.columns.items() if name == "power"}
        try:
            source = self.source.replace(columns=power, extra=())
            return self._prepare(read_rows(source, find_files(path, Path()), open_table=open_table))
        except NoRowsError:
            return _NOTHING

    def read_series(self, power_kw: Any, label: str | None) -> Measured:
        """From a Series, or a frame with `power_kw`. Without `label`, the stamps mean what they meant in training."""
        frame = power_kw.to_frame("power_kw") if isinstance(power_kw, pd.Series) else as_pandas(power_kw, _ORIGIN)
        if "power_kw" not in frame:
            raise InputError(f"{_ORIGIN} must be a Series in kW with a zone-aware index, or a frame with power_kw.")
        if frame["power_kw"].isna().all():
            return _NOTHING
        source = describe_frame(frame, ["power_kw"], label or self.timing.label, None, ())
        return self._prepare(frame_rows(frame, source, _ORIGIN, predicting=True))

    def _prepare(self, rows: Rows) -> Measured:
        made = make_series(rows, self.capacity_kw, self.timing, bridge=False)  # no row may hold a later reading
        found = [it for it in made if "power_kw" in it.values]
        if not found:
            raise InputError(f"{rows.origin} has no power. Give a file that is laid out like the power in training.")
        [series] = found
        slots, values = merge_repeats(series, rows.notes)
        steps = series.spacing.durations(series.label, slots) / SECOND
        return Measured.of(
            Intervals.of(series.spacing.times[slots] / SECOND, steps, series.label), values["power_kw"], rows.notes
        )


_NOTHING = Measured(Intervals.of(np.empty(0), 0.0, "instant"), np.empty(0))


# The columns of a regression, from files or a DataFrame, in standard units.

READING_KEYS = ("decimal", "delimiter", "encoding", "format", "header_line", "missing", "sheet")


def open_tables(data: str | PathLike[str] | pd.DataFrame, names: Iterable[str], read: Mapping[str, Any]) -> list[Table]:
    """The tables behind a path or glob, or a DataFrame as one. `names` are the columns that will be asked for."""
    for key in read.keys() - READING_KEYS:
        raise InputError(f'Unknown reading key "{key}". {suggest(key, READING_KEYS)}')
    if isinstance(read.get("missing"), str | int | float):
        read = {**read, "missing": [read["missing"]]}
    options = Source.parse({"path": "table", **read}, "read")
    if not isinstance(data, str | PathLike):
        return [_frame_table(as_pandas(data, "The data, if it is no path,"), options)]
    return [read_table(path, options, list(names)) for path in find_files(Path(data), Path())]


def _frame_table(frame: pd.DataFrame, options: Source) -> Table:
    frame = frame.reset_index(allow_duplicates=True) if any(frame.index.names) else frame
    fields = [
        Field(str(name), pa.array(cells.to_numpy() if cells.dtype.kind == "f" else cells.astype("string")))
        for name, cells in frame.items()
    ]
    for column in fields:
        if isinstance(column.cells, pa.ChunkedArray):
            column.cells = column.cells.combine_chunks()
    digest = hashlib.sha256(frame.astype(str).pipe(pd.util.hash_pandas_object).to_numpy()).hexdigest()
    return Table(
        "The DataFrame", fields, np.arange(len(frame)), options, likely_decimal=".", row_word="row", digest=digest
    )


def read_samples(
    data: str | PathLike[str] | pd.DataFrame, columns: Mapping[str, str], read: Mapping[str, Any]
) -> tuple[pd.DataFrame, list[Table]]:
    """`columns` maps power, poa_global and any of temp_module, temp_air, group and nameplate to the data's names."""
    try:
        tables = open_tables(data, columns.values(), read)
        return pd.concat([_read_columns(table, columns) for table in tables], ignore_index=True), tables
    except InputError as error:
        # The readers name keys of the plant file, which this job does not have.
        if key := next((key for key in READING_KEYS if f"{key} = " in str(error)), None):
            written = f"--read {key}=VALUE" if ON_COMMAND_LINE.get() else f'read={{"{key}": VALUE}}'
            raise InputError(f"{error} Here that is written {written}.") from None
        raise


def weather_values(table: Table, quantity: str, column: str) -> np.ndarray:
    """A column in the standard unit of `quantity`, converted if its heading states another."""
    values, field = table.numbers(column), table.find(column)
    place = f"{table.origin}, column {quote(field.name)}"
    unit = UNITS[quantity].get(field.unit or "")
    if unit and not unit.amount:
        values = unit.to_standard(values, 1.0)
    if unit and unit.amount:
        raise InputError(f"{place}: {field.unit} is energy, not irradiance. Convert it to W/m².")
    check_values(quantity, values, place)
    low, high = possible_range(quantity)
    if (wild := (values < low) | (values > high)).any():
        first = int(wild.argmax())
        table.notes.append(
            f"{place}: {count(int(wild.sum()), 'impossible value')} left out, "
            f"such as {values[first]:g} in {table.row_word} {table.lines[first]}."
        )
    return np.where(wild, np.nan, values)


def _read_columns(table: Table, columns: Mapping[str, str]) -> pd.DataFrame:
    samples: dict[str, Any] = {}
    for role, column in columns.items():
        if role == "group":
            samples[role] = table.text(column).to_numpy()
        else:
            own_unit = role in ("power", "nameplate")
            samples[role] = table.numbers(column) if own_unit else weather_values(table, role, column)
    if table.find(columns["power"]) is table.find(columns["poa_global"]):
        raise InputError(f"{table.origin}: power and irradiance are the same column. Name two different ones.")
    if 0 < np.nanmax(samples["poa_global"], initial=0) < 2:
        raise InputError(
            f"{table.origin}, column {quote(columns['poa_global'])}: the peak is {np.nanmax(samples['poa_global']):g}, "
            "too low for W/m². Convert it, or end its heading in (kW/m2)."
        )
    return pd.DataFrame(samples)


# Files that hold the rows of many plants. Each is parsed once, and then read plant by plant as that plant's own.

_LAYOUT = ("format", "sheet", "encoding", "delimiter", "decimal", "header_line", "missing")  # what parsing depends on


def plant_key(name: str) -> str:
    """A plant's name without regard to case, or to how a file system spells accents."""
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
    """Parse the numbers once for all plants. A faulty column stays text, so that only the plant at fault fails."""
    wanted = {*source.extra, *(name for column in source.columns.values() for name in column.column)}
    for column in table.fields:
        if column.name in wanted and column.is_text:
            with suppress(InputError):
                if np.isfinite(values := table.numbers(column.name)).all():
                    column.cells = pa.array(values)
