"""An unknown table as one or several logs: its time columns, and the groups of rows that each form a series."""

import re
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from functools import cache, cached_property, partial
from itertools import combinations

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.guess.daylight import Course, find_course
from solarcurve.data.io.files import find_messages, names_inverters, on_steps, tells_rows_apart
from solarcurve.data.io.layout import kind_of
from solarcurve.data.io.table import Field, Table, letters, parse_numbers, spread, words
from solarcurve.data.io.time_columns import PARTS, Stamps, read_stamps
from solarcurve.data.time.steps import DAY, HOUR, find_step
from solarcurve.data.time.zones import find_zone
from solarcurve.data.units import MAX_MEMBERS, spell_unit
from solarcurve.errors import InputError

# The columns of the stamps.

_TIME_WORDS = r"time|date|stamp|zeit|datum|epoch|fecha|heure|hora|hour|yyyymmdd|\b(ts|utc|index|unix|at|dt)\b"
_ISSUE_WORDS = r"issue|\b(ref|reference|init|run|base|created)\b"
_TRIAL_ROWS = 5_000
_TRIAL_COLUMNS = 8  # beside the date, among which the time of day is sought


def guess_time(table: Table) -> tuple[tuple[str, ...], str | None]:
    """The columns of the stamps, and that of a forecast's issue time if there is one."""
    table = table.take(np.arange(min(len(table), _TRIAL_ROWS)))
    dated = [it.name for it in table.fields if pa.types.is_timestamp(it.cells.type) or "date" in _kinds(it)]
    issues = [name for name in dated if re.search(_ISSUE_WORDS, words(name))] if dated[1:] else []
    times = _count_stamps(table, next(((it,) for it in dated if it not in issues[:1]), ()))
    # A column such as "created at" has a new value in each row, whereas a run has many rows.
    issue = next((it for it in issues if _count_stamps(table, (it,)) < max(times, len(table) / 2)), None)
    choices: list[tuple[str, ...]] = [(name,) for name in dated if name != issue]
    parts = {PARTS[letters(it.name)]: it.name for it in reversed(table.fields) if letters(it.name) in PARTS}
    if "year" in parts and {"day", "day_of_year"} & set(parts):
        day = ("month", "day") if "month" in parts else ("day_of_year",)
        choices.append(tuple(parts[part] for part in ("year", *day, "hour", "minute", "second") if part in parts))
    if not choices:
        named = [name for name in table.columns if re.search(_TIME_WORDS, words(name))]
        readable = next((name for name in (*named, *table.columns[:1]) if _count_stamps(table, (name,))), None)
        if readable is None:
            return tuple(named[:1]), None
        choices = [(readable,)]
    completed = {it: _count_stamps(table, it) for it in map(partial(_with_time_of_day, table), choices)}
    return next(it for it, stamps in completed.items() if stamps >= 0.9 * max(completed.values())), issue


def _kinds(field: Field) -> set[str]:
    return {kind_of(str(cell)) for cell in spread(field.cells).drop_null().unique().slice(0, 50).to_pylist()}


def _trial_clock(table: Table, names: tuple[str, ...]) -> np.ndarray:
    """The distinct stamps that these columns give, in whichever order of day and month; none if they are no stamps."""
    for order in (None, "day-first") if names else ():
        try:
            clock = read_stamps(table, names, order).clock
        except InputError:
            continue
        return np.unique(clock[~np.isnat(clock)]).astype(np.int64)
    return np.empty(0, np.int64)


def _count_stamps(table: Table, names: tuple[str, ...]) -> int:
    return len(_trial_clock(table, names))


def _with_time_of_day(table: Table, names: tuple[str, ...]) -> tuple[str, ...]:
    """A bare date, with the columns that spread its rows evenly over the day."""
    days = _trial_clock(table, names)
    if names[1:] or len(np.unique(days % DAY)) > 2:  # midnight may be written in UTC
        return names

    def regular_stamps(names: tuple[str, ...]) -> int:
        times = _trial_clock(table, names)
        step = find_step(times)
        if not step or step >= DAY:
            return 0
        is_written_as_time = table.text(names[-1]).str.contains(":").any()
        return len(times) if is_written_as_time or (np.diff(times) == step).mean() > 0.7 else 0

    others = sorted((it for it in table.columns if it not in names), key=lambda it: letters(it) not in PARTS)
    others = sorted(others, key=lambda it: not re.search(_TIME_WORDS, words(it)))[:_TRIAL_COLUMNS]
    for _ in ("hour", "minute"):
        gains = {(*names, it): regular_stamps((*names, it)) for it in others if it not in names}
        if max(gains.values(), default=0) < 1.5 * max(_count_stamps(table, names), 1):
            break
        names = max(gains, key=gains.__getitem__)
        others = [it for it in others if PARTS.get(letters(it)) == "minute"]
    return names


# One series of rows.

_MOST_CELLS, _FEWEST_ROWS = 10_000_000, 50_000  # of a large file, the latest rows are enough to guess from
_NOON = 12.5  # on a clock that may keep summer time
# In a long table, other columns say what these hold.
_VALUE = r"state|values?|volume|wert|valeur|valore?|waarde|mean|last|reading|quantity|data"


@dataclass(frozen=True)
class Log:
    """Rows of a table that form one series, oldest first."""

    table: Table
    fields: list[Field]  # those that hold numbers
    all_numbers: Callable[[str], np.ndarray]
    all_stamps: Stamps
    all_hours: np.ndarray  # the time of day, by the sun if possible
    noon: float | None  # on those hours, if it is known
    rows: np.ndarray
    labels: dict[str, tuple[str, ...]]  # that select these rows, by column

    @property
    def stamps(self) -> Stamps:
        return self.all_stamps.take(self.rows)

    @cached_property
    def times(self) -> np.ndarray:
        return self.all_stamps.clock[self.rows].astype(np.int64)

    def numbers(self, name: str) -> np.ndarray:
        return self.all_numbers(name)[self.rows]

    def course(self, name: str) -> Course | None:
        return find_course(self.times, self.all_hours[self.rows], self.numbers(name))

    def is_value_column(self, field: Field) -> bool:
        """Whether its heading leaves it to other columns to say what it holds."""
        is_general = any(re.fullmatch(_VALUE, words(name)) for name in (field.name, *field.aliases))
        return is_general or ([it.name for it in self.fields] == [field.name] and not field.unit)

    def described(self, field: Field) -> Field:
        """A value column under the name and unit that the columns of constant text give it."""
        if not self.is_value_column(field):
            return field
        own = self.table.take(self.rows[:_TRIAL_ROWS])
        texts = [own.text(it.name).unique() for it in own.fields if it.is_text and "time" not in words(it.name)]
        labels = [it[0] for it in texts if len(it) <= 2 and kind_of(it[0]) == "text"]
        unit = field.unit or next(filter(None, (spell_unit(it) for it in labels if it != "K")), None)
        return replace(field, name=" ".join([field.name, *labels]), unit=unit)


def whole_log(
    table: Table, stamps: Stamps | None, taken: Collection[str], longitude: float | None, zone: str | None, sort: bool
) -> Log:
    """All rows as one log. `taken` are the time columns, and `zone` is the one that the user gave."""
    rows = np.arange(len(table))
    if stamps is None:
        stamps = Stamps(np.zeros(len(table), "datetime64[us]"), np.full(len(table), np.nan))
    elif sort:
        rows = np.argsort(stamps.clock, kind="stable")
    rows = rows[~np.isnat(stamps.clock[rows])][-max(_MOST_CELLS // len(table.fields), _FEWEST_ROWS) :]
    table, stamps = table.take(rows), stamps.take(rows)
    fields = [it for it in table.fields if it.name not in taken and "number" in _kinds(it)]
    hours, noon = _hours_of_day(stamps, longitude, zone)
    return Log(table, fields, cache(partial(_numbers, table)), stamps, hours, noon, np.arange(len(rows)), {})


def _numbers(table: Table, name: str) -> np.ndarray:
    """A faulty cell must not make another column win, so it is a gap here. The reader will name it."""
    try:
        return table.numbers(name)
    except InputError:
        field = table.find(name)
        if not field.is_text:
            return np.full(len(table), np.nan)
        return parse_numbers(field.cells, table.options.decimal, lambda: table.decimal_elsewhere or ".").values


def _hours_of_day(stamps: Stamps, longitude: float | None, zone: str | None) -> tuple[np.ndarray, float | None]:
    """Each row's hour, and that of noon. Stamps in UTC from an unknown place may have their noon at any hour."""
    hours = stamps.clock.astype(np.int64) % DAY / HOUR
    zone_hours = np.nan
    if zone and len(hours):
        zone_hours = (
            pd.Timestamp(stamps.clock[0], tz="UTC").tz_convert(find_zone(zone)).utcoffset().total_seconds() / 3600
        )
    ahead = np.where(np.isnan(stamps.offsets), zone_hours, stamps.offsets / 3600)
    if np.isnan(ahead).any():
        return hours, _NOON
    if longitude is not None:
        return (hours - ahead + longitude / 15) % 24, 12.0
    if zone and zone != "UTC":
        return (hours - ahead + zone_hours) % 24, _NOON
    return hours, _NOON if ahead.any() else None


def without_messages(log: Log) -> Log:
    """Without the rows of text that a logger writes between its readings."""
    cells = [it.cells.is_null().to_numpy(zero_copy_only=False)[log.rows] for it in log.table.fields]
    empty = np.sum(cells, axis=0)
    return replace(log, rows=log.rows[~find_messages(log.times, empty > empty.min())])


def is_written_on_change(times: np.ndarray, values: np.ndarray, is_counter: bool) -> bool:
    """No value is repeated, and the stamps are scattered, or pause while the plant is at its limit."""
    step, spacings = find_step(np.unique(times)), np.diff(times)
    if step is None or len(times) < 50 or (np.diff(values) == 0).any():
        return False
    is_scattered = (np.abs(spacings - step) < step / 4).mean() < 0.5
    if is_counter:
        return bool(is_scattered)
    pauses = values[:-1][spacings > 3 * step]
    at_limit = (pauses == np.nanmax(values)).sum() > 1
    return bool((pauses == 0).any() and (is_scattered or at_limit))


# A long table, which has rows for each sensor, register, inverter or plant.

_MOST_REGISTERS = 20
PLANTS = r"plant|site|station|system|customer|house|anlage|location"  # in a heading's words
_IDENTIFIER = rf"{PLANTS}|serial|\b(id|key|sn)\b"
# What changes now and then in the log of one plant.
_CIRCUMSTANCE = (
    rf"{_TIME_WORDS}|day|week|season|quarter|period|file|sheet|source|version|firmware|tarif"
    r"|stat(e|us)|mode\b|quality|flag|valid|type|weather|condition|descr|comment|remark|note"
)


def split_log(log: Log, taken: Collection[str]) -> list[Log]:
    """A log for each series in the table. `taken` are the time columns."""
    rows = _rows_with_readings(log)
    times, labels = log.times[rows], {}
    shares_stamps = pd.Index(times).duplicated().mean() > 0.3
    for field in log.table.fields:
        if field.name not in taken and 1 < len(field.cells.take(rows).unique()) <= min(MAX_MEMBERS, len(rows) / 2):
            kinds = _kinds(field)
            is_name = "text" in kinds or names_inverters(field.name, ()) or _is_identifier(field)
            if "date" not in kinds and (shares_stamps or is_name):
                labels[field.name] = log.table.text(field.name).iloc[rows]
    # Of columns that go together, such as a sensor's number, name and unit, the one with most words says most.
    names = sorted(labels, key=lambda it: (kind_of(labels[it].iloc[0]) != "text", -labels[it].nunique()))
    names = [it for it in names if not log.is_value_column(log.table.find(it))]
    for keys in (*combinations(names, 1), *combinations(names[:_TRIAL_COLUMNS], 2)):
        series, distinct = pd.MultiIndex.from_arrays([labels[key] for key in keys]).factorize()
        if len(distinct) <= MAX_MEMBERS and _are_series(replace(log, rows=rows), keys, series):
            groups = [[number] for number in range(len(distinct))]
            may_take_turns = len(keys) == 1 and len(groups) <= _MOST_REGISTERS and not _follow_each_other(series)
            if may_take_turns and tells_rows_apart(times, series):
                groups = _taking_turns(list(distinct.get_level_values(0)), series, on_steps(times, series))
            return [
                replace(
                    log,
                    rows=rows[np.isin(series, group)],
                    labels={key: tuple(distinct[it][at] for it in group) for at, key in enumerate(keys)},
                )
                for group in groups
            ]
    return [log]


def _is_identifier(field: Field) -> bool:
    """Whether its heading says that it names things. "Plant power" is a reading."""
    return not field.unit and bool(re.search(rf"({_IDENTIFIER})( ?(id|no|nr|number|code))?$", words(field.name)))


def _rows_with_readings(log: Log) -> np.ndarray:
    """A logger's messages may share a stamp, and repeat its number, but they are no series."""
    varying = [values for it in log.fields if np.nan_to_num(values := log.numbers(it.name)).var() > 0]
    return np.flatnonzero(np.isfinite(varying).any(axis=0)) if varying else log.rows


def _are_series(log: Log, keys: tuple[str, ...], series: np.ndarray) -> bool:
    """They share their stamps; or, with stamps of their own, they are written one below the other for one period.

    Periods that follow each other are one series only if the heading says what else changed between them.
    """
    if log.table.declared.holds:
        return letters(keys[0]) == "entityid"
    if tells_rows_apart(log.times, series):
        return True
    if _follow_each_other(series):
        return not keys[1:] and _may_be_plants(keys[0], log.times, series)
    in_file_order = series[np.argsort(log.table.lines[log.rows], kind="stable")]
    are_blocks = _follow_each_other(in_file_order)
    are_interleaved = np.count_nonzero(np.diff(series)) > 10 * series.max()
    return bool(are_blocks and are_interleaved and pd.MultiIndex.from_arrays([log.times, series]).is_unique)


def _may_be_plants(heading: str, times: np.ndarray, series: np.ndarray) -> bool:
    """Whether labels that follow each other may name plants. A passing state does not last through a day's light."""
    if re.search(_IDENTIFIER, words(heading)):
        return True
    if letters(heading) in PARTS or re.search(_CIRCUMSTANCE, words(heading)):
        return False
    spans = pd.Series(times).groupby(series).agg(np.ptp)
    return bool((spans > DAY / 2).sum() > 1)


def _follow_each_other(series: np.ndarray) -> bool:
    return bool(np.count_nonzero(np.diff(series)) == series.max())


def _taking_turns(names: list[str], series: np.ndarray, times: np.ndarray) -> list[list[int]]:
    """A meter's registers, grouped. Those of one series never share a stamp, and have the most similar names."""
    groups = {number: [number] for number in range(len(names))}
    stamps = {number: set(times[series == number].tolist()) for number in groups}
    pairs = sorted(combinations(groups, 2), key=lambda it: -SequenceMatcher(None, names[it[0]], names[it[1]]).ratio())
    for one, other in pairs:
        if all(stamps[mine].isdisjoint(stamps[its]) for mine in groups[one] for its in groups[other]):
            joined = groups[one] + groups[other]
            groups |= dict.fromkeys(joined, joined)
    return [group for number, group in groups.items() if number == group[0]]
