"""A first [[data]] table for a file, with each setting marked as read from it, guessed, or left to the user."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from solarcurve.data.checks.clock import guess_clock, middays
from solarcurve.data.guess.columns import ColumnGuess, guess_weather
from solarcurve.data.guess.logs import Log, guess_time, is_written_on_change, split_log, whole_log, without_messages
from solarcurve.data.guess.production import Answers, Production, explain_unread, guess_production
from solarcurve.data.io.files import keep_where
from solarcurve.data.io.grid_files import NO_RUN, read_contents, recognise
from solarcurve.data.io.grids import stated_label
from solarcurve.data.io.table import AmbiguousFileError, Table, thousands_mark, words
from solarcurve.data.io.time_columns import Stamps, file_stamps, stated_zone
from solarcurve.data.source import Column, Source
from solarcurve.data.time.steps import DAY, HOUR, Label, find_step, refuse_daily_totals, timedelta
from solarcurve.data.time.zones import find_zone
from solarcurve.data.units import DRIVERS, UNITS, standard_unit
from solarcurve.errors import InputError
from solarcurve.formatting import list_names, quote, spell_duration
from solarcurve.physics.plant import Site

Coordinates = tuple[float, float]
_MEMBERS = {"member", "ensemble", "realization", "number"}
_ENDS = r"\b(end|ending|ende|bis|fin|until)\b"
_LEAST_CODE = 5000  # `missing` holds for every column, and a smaller number could be a reading in another


@dataclass(frozen=True)
class Entry:
    value: Any
    certainty: Literal["known", "guess", "open"] = "known"
    remark: str = ""


@dataclass
class Draft:
    summary: str
    settings: dict[str, Entry] = field(default_factory=dict)
    columns: dict[str, Entry] = field(default_factory=dict)
    unused: list[str] = field(default_factory=list)
    unrecognised: Entry | None = None  # a line to fill in, if there are no columns
    shows_daylight: bool = False


def draft_source(table: Table, site: Coordinates | None, answers: Answers) -> Draft:
    """Of the `answers`, those that name a column apply only if the table has it."""
    draft, declared = Draft(f"{len(table):,} rows"), table.declared
    where = {table.find(name).name: it if it[1:] else it[0] for name, it in answers.where.items() if name in table}
    table = _draft_decimal(draft, keep_where(table, where))
    time, issue = ((), None) if declared.time or declared.stamps is not None else guess_time(table)
    stamps = _draft_time(draft, table, time, answers.date_order)
    taken = {*time, *declared.time, *([issue] if issue else [])}
    if _is_named_utc(time, stamps):
        answers = replace(answers, timezone="UTC")
    zone = stated_zone(table, time) or answers.timezone
    log = whole_log(table, stamps, taken, site[1] if site else None, zone, sort=not issue)
    logs = split_log(log, taken) if stamps and not issue and not declared.columns else [log]

    log, columns = _draft_columns(draft, logs, answers, where)
    if not draft.columns:
        likeliest, fix = explain_unread(table, taken)
        draft.unrecognised = Entry({"column": likeliest, "unit": "kW"}, "open", fix)
    used = {*taken, *log.labels, *(name for column in columns.values() for name in column.column)}
    draft.unused = [name for name in table.columns if name not in used]
    if stamps and not issue:
        log = without_messages(log)
    step = find_step(np.unique(log.times)) or HOUR
    if stamps and len(log.times):
        first, last = np.datetime_as_string(np.array([np.nanmin(stamps.clock), np.nanmax(stamps.clock)]), "D")
        draft.summary += f", every {spell_duration(timedelta(step))}, from {first} to {last}"
    power = columns.get("power")
    may_hold = power and not table.format and (power.cumulative or not UNITS["power"][power.unit or "kW"].amount)
    if power and may_hold and is_written_on_change(log.times, log.numbers(power.column[0]), power.cumulative):
        draft.settings["hold"] = Entry(True, "guess", "a row seems to be written only when the value changes")

    _draft_clock(draft, log, time, log.stamps if stamps else None, step, site, columns, answers.timezone)
    if issue:
        draft.settings["issue_time"] = Entry(issue, "guess", "this looks like a forecast archive")
        draft.settings["lead"] = Entry(
            "0h", "guess", "how long ahead the forecasts that you will predict from are issued"
        )
    return draft


def _draft_decimal(draft: Draft, table: Table) -> Table:
    """The table with its decimal mark settled, where only the size of the values can do that."""
    marks = {thousands_mark(it.cells) for it in table.fields if it.is_text} - {None}
    decimal = "." if marks == {","} else ","
    if len(marks) != 1 or table.decimal_elsewhere == decimal:
        return table
    draft.settings["decimal"] = Entry(decimal, "guess", f"{quote(marks.pop())} stands only in values from 1000 up")
    return replace(table, options=table.options.replace(decimal=decimal))


def _is_named_utc(time: tuple[str, ...], stamps: Stamps | None) -> bool:
    """Whether a name such as dateutc gives the zone of stamps that carry none."""
    is_naive = stamps is not None and np.isnan(stamps.offsets).all()
    return is_naive and any(re.search(r"(utc|gmt)(?!\W*\d)", name.casefold()) for name in time)


def _draft_columns(
    draft: Draft, logs: list[Log], answers: Answers, where: dict[str, Any]
) -> tuple[Log, dict[str, Column]]:
    """The columns and the rows to read. Gives the log that holds them, and those columns that are not left open."""
    table = logs[0].table
    columns = dict(table.declared.columns)
    named = tuple(table.find(name).name for name in answers.power if name in table)
    if answers.unit in UNITS["power"] and "power" in columns:
        columns["power"] = columns["power"].replace(unit=answers.unit)
    draft.columns = {name: Entry(_written(name, column)) for name, column in columns.items()}
    is_sought = named or not (columns or answers.power)
    production = guess_production(logs, replace(answers, power=named)) if is_sought else None
    guesses = {"power": production.guess} if production else {}
    if production and not (production.guess.is_open and _log_of_light(logs)):
        log = production.log
    else:
        log, production = _log_of_light(logs) or logs[0], None
        guesses = guesses if len(logs) == 1 else {}
    if not columns:
        power = production.guess if production and not production.guess.is_open else None
        guesses |= guess_weather(log, power.column.column if power else ())
    _draft_rows(draft, logs, log, production, where)

    for name, guess in guesses.items():
        is_given = name == "power" and bool(named and answers.unit)
        draft.columns[name] = Entry(_written(name, guess.column)) if is_given else _entry(name, guess)
    columns |= {name: guess.column for name, guess in guesses.items() if not guess.is_open}
    if codes := sorted({it for guess in guesses.values() for it in guess.codes if abs(it) >= _LEAST_CODE}):
        draft.settings["missing"] = Entry(codes, "guess", "these are far beyond all other values, like error codes")
    return log, columns


def _log_of_light(logs: list[Log]) -> Log | None:
    """In a long table of several quantities, the rows of irradiance."""
    if len(logs) == 1:
        return None
    lit = [log for log in logs if guess_weather(log, ()).keys() & set(DRIVERS)]
    return lit[0] if len(lit) == 1 else None


def _draft_rows(draft: Draft, logs: list[Log], log: Log, production: Production | None, given: dict[str, Any]) -> None:
    """The keys that choose among the series of a long table. `given` is what the user chose."""
    given = {name: list(it) if isinstance(it, tuple) else it for name, it in given.items()}
    if given:
        draft.settings["where"] = Entry(given)
    undecided = [name for name in log.labels if name not in given]
    if not undecided:
        return
    first = {name: log.labels[name][0] for name in undecided}
    if member := next((name for name in undecided if _MEMBERS & set(words(name).split()) and not production), None):
        draft.settings["member"] = Entry(member, "guess", "each stamp has a row for each of its values")
    elif production and not production.has_rivals:
        if where := {name: it for name, it in production.where.items() if name in undecided}:
            draft.settings["where"] = Entry(given | where, "guess", "these rows follow the sun best")
        if production.sum_over in undecided:
            draft.settings["sum_over"] = Entry(production.sum_over, "guess", "each stamp has a row for each inverter")
    elif not production and log is _log_of_light(logs):
        draft.settings["where"] = Entry(given | first, "guess", "these rows hold the irradiance")
    else:
        name = undecided[0]
        choices = ", ".join(map(quote, list(dict.fromkeys(it.labels[name][0] for it in logs))[:6]))
        flag = f"--where {quote(f'{name}=VALUE')}"
        fix = f"there are several series; keep one of {choices} with {flag}, or repeat that for each part of one plant"
        draft.settings["where"] = Entry(given | first, "open", fix)


def _entry(name: str, guess: ColumnGuess) -> Entry:
    others = f"; left out: {list_names(guess.others)}" if guess.others else ""
    if not guess.is_open:
        return Entry(_written(name, guess.column), "guess", guess.reason + others)
    return Entry(
        _written(name, guess.column.replace(unit=guess.column.unit or ""), is_whole=True), "open", guess.reason + others
    )


def _written(name: str, column: Column, is_whole: bool = False) -> str | dict[str, Any]:
    keys = column.model_dump(mode="json", exclude_defaults=True)
    if len(column.column) == 1:
        keys["column"] = column.column[0]
    is_bare = name != "power" and not is_whole and keys == {"column": column.column[0], "unit": standard_unit(name)}
    return column.column[0] if is_bare else keys


def _draft_time(draft: Draft, table: Table, time: tuple[str, ...], order: str | None) -> Stamps | None:
    if table.format:
        draft.settings["format"] = Entry(table.format)
    elif table.format_failure:
        advice = "Its zone and units are guessed; better use the file as downloaded"
        draft.settings["format"] = Entry("csv", "guess", f"{table.format_failure} {advice}")
    if time:
        draft.settings["time"] = Entry(time[0] if len(time) == 1 else list(time))
    source = Source(path=table.origin, time=time)
    try:
        try:
            stamps = _in_given_order(draft, table, source, order) or file_stamps(table, source)[0]
        except AmbiguousFileError:
            stamps = _likelier_order(draft, table, source)
    except InputError as error:
        cause = str(error).removeprefix(table.origin).lstrip(",: ") if time else "the column of stamps"
        draft.settings["time"] = Entry(time[0] if time else "", "open", cause)
        return None
    refuse_daily_totals(table.origin, stamps.clock)
    return stamps


def _in_given_order(draft: Draft, table: Table, source: Source, order: str | None) -> Stamps | None:
    """None if the file settles the order itself, since the answer may be meant for another file."""
    if order is None or table.declared.time_format:
        return None
    try:
        stamps = file_stamps(table, source.replace(time_format=order))[0]
    except InputError:
        return None
    if stamps.order:
        draft.settings["time_format"] = Entry(order)
    return stamps


def _likelier_order(draft: Draft, table: Table, source: Source) -> Stamps:
    readings = {
        order: file_stamps(table, source.replace(time_format=order))[0] for order in ("day-first", "month-first")
    }
    spans = {order: np.nanmax(it.clock) - np.nanmin(it.clock) for order, it in readings.items()}
    order = min(spans, key=spans.__getitem__)
    if len(set(spans.values())) == 1:
        draft.settings["time_format"] = Entry(order, "open", "give --date-order day-first or month-first")
    else:
        draft.settings["time_format"] = Entry(order, "guess", "no row settles it, but so the days follow each other")
    return readings[order]


def _draft_clock(
    draft: Draft,
    log: Log,
    time: tuple[str, ...],
    stamps: Stamps | None,
    step: int,
    site: Coordinates | None,
    columns: dict[str, Column],
    given_zone: str | None,
) -> None:
    table = log.table
    zone = stated_zone(table, time)
    has_offsets = stamps is not None and not np.isnan(stamps.offsets[~np.isnat(stamps.clock)]).any()
    stated: Label | None = "start" if stamps and stamps.are_ranges else table.declared.label
    if any(column.cumulative for column in columns.values()):
        stated = stated or "end"
    is_energy = any(UNITS[name][column.unit or standard_unit(name)].amount for name, column in columns.items())
    labels: list[Label] = [stated] if stated else ["start", "end"] if is_energy else ["instant", "start", "end"]

    midday = _middays(log, step, columns) if stamps else pd.Series(dtype=float)
    draft.shows_daylight, fit = not midday.empty, None
    if stamps and site and not (stated and (zone or table.declared.stamps is not None)):
        known_zone = None if has_offsets else zone or given_zone
        claimed = _daily_offsets(stamps, known_zone) if has_offsets or known_zone else None
        fit = guess_clock(midday, step / HOUR, site, claimed, labels)
        if fit and (zone or given_zone) and fit.timezone not in (None, zone or given_zone):
            fit = None  # `check` tells by how much that clock is off
    evidence = f"puts the daylight within {fit.error_minutes:.0f} min of the sun's" if fit else ""

    if zone:
        draft.summary += f", in {zone} as it says"
    elif given_zone or (fit and fit.timezone):
        draft.settings["timezone"] = (
            Entry(fit.timezone, "guess", evidence) if fit and not given_zone else Entry(given_zone)
        )
        if has_offsets and fit and fit.timezone:
            draft.settings["ignore_offset"] = Entry(
                True, "guess", "the offset that the stamps claim does not fit the sun"
            )
    elif not has_offsets:
        hint = f"; on this clock the middle of the day is {midday.median():.1f} h" if len(midday) else ""
        draft.settings["timezone"] = Entry(
            "", "open", f'give --timezone, such as "UTC", "Europe/Berlin" or "+01:00"{hint}'
        )

    choices = "what a stamp marks: start, end, center or instant"
    if table.declared.holds or "hold" in draft.settings or (table.format and table.declared.label):
        return
    if stated:
        draft.settings["label"] = Entry(stated)
    elif fit and ("ghi" in columns or step >= HOUR / 2):  # shade moves a plant's day by more than a short step
        draft.settings["label"] = Entry(fit.label, "guess", f"{choices}; this one {evidence}")
    else:
        # An export of whole days that begins one step after midnight stamps the ends.
        first = np.nanmin(stamps.clock).astype(np.int64) % DAY if stamps else 0
        is_end = first == step or any(re.search(_ENDS, words(name)) for name in time)
        draft.settings["label"] = Entry("end" if is_end else "start", "guess", choices)


def _daily_offsets(stamps: Stamps, zone: str | None) -> pd.Series:
    """By date, the hours by which the clock is ahead of UTC: in that zone, or else as the stamps claim."""
    claimed = pd.Series(stamps.offsets / 3600).groupby(stamps.clock.astype("datetime64[D]")).last()
    if zone is None:
        return claimed.dropna()
    noons = pd.DatetimeIndex(claimed.index, tz="UTC") + pd.Timedelta(hours=12)
    ahead = noons.tz_convert(find_zone(zone)).tz_localize(None) - noons.tz_localize(None)
    return pd.Series(ahead / pd.Timedelta(hours=1), claimed.index)


def _middays(log: Log, step: int, columns: dict[str, Column]) -> pd.Series:
    column = next((columns[name] for name in ("ghi", "poa_global", "power") if name in columns), None)
    course = log.course(column.column[0]) if column else None
    if column is None or course is None:
        return pd.Series(dtype=float)
    clock, sunshine = log.stamps.clock, log.numbers(column.column[0])
    sunshine = np.where(np.isin(sunshine, course.codes), np.nan, sunshine * column.scale)
    if column.cumulative:
        order = np.argsort(clock, kind="stable")
        sunshine[order] = np.diff(sunshine[order], prepend=np.nan)
    return middays(clock, sunshine, step / HOUR)


# The [[data]] table of NetCDF or GRIB files, which describe themselves.


def draft_grids(paths: Sequence[Path], position: tuple[float, float] | None) -> Draft:
    if position is None:
        raise InputError(f"{paths[0]}: a grid is read where the plant stands. Give --latitude and --longitude.")
    contents = read_contents(paths, Source(path=str(paths[0])), Site(latitude=position[0], longitude=position[1]))
    draft, used = Draft("a grid, read at the point nearest to the plant"), []
    for name, spec in recognise(contents.variables).items():
        draft.columns[name] = Entry(spec.column[0] if spec.column else {"u": spec.u, "v": spec.v})
        used += [contents.variables[it] for it in (*spec.column, spec.u, spec.v) if it]
    if not used:
        raise InputError(
            f"{contents.origin}: no variable has a well-known name. Leave it out here, and map its variables "
            f"({', '.join(contents.names[:12])}) in a [[data]] table of your own."
        )
    draft.unused = [name for name in contents.names if name not in [it.name for it in used]]
    if not all(it.is_sum or it.has_periods or stated_label(it, None) for it in used):
        draft.settings["label"] = Entry("end", "open", "what a stamp marks: start, end, center or instant")
    if all(((it.rows["run"] != NO_RUN) & (it.rows["time"] > it.rows["run"])).any() for it in used):
        draft.settings["issue_time"] = Entry("forecast_reference_time", "guess", "these look like forecasts")
        draft.settings["lead"] = Entry("0h", "guess", "how long ahead you will predict")
    return draft
