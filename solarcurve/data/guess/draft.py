"""A first [[data]] table for a file, with each setting marked as read from it, guessed, or left to the user."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from solarcurve.data.checks.clock import guess_clock, middays
from solarcurve.data.guess.columns import (
    explain_unrecognised,
    guess_columns,
    guess_time,
    hours_from_midnight,
    is_written_on_change,
    one_series,
    words,
)
from solarcurve.data.io.grid_files import NO_RUN, read_contents, recognise
from solarcurve.data.io.grids import stated_label
from solarcurve.data.io.table import AmbiguousFileError, Table
from solarcurve.data.io.time_columns import Stamps, file_stamps, stated_zone
from solarcurve.data.source import Column, Source
from solarcurve.data.time.steps import DAY, HOUR, Label, find_step, refuse_daily_totals, timedelta
from solarcurve.data.units import UNITS, standard_unit
from solarcurve.errors import InputError
from solarcurve.formatting import quote, spell_duration
from solarcurve.physics.plant import Site

Coordinates = tuple[float, float]
_CHOICES = {"sum_over": "each stamp has a row for each inverter", "where": "these rows follow the sun"}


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


def draft_source(table: Table, site: Coordinates | None) -> Draft:
    draft, declared = Draft(f"{len(table):,} rows"), table.declared
    time, issue = ((), None) if declared.time or declared.stamps is not None else guess_time(table)
    stamps = _draft_time(draft, table, time)
    longitude = site[1] if site else None
    if stamps and not issue and not declared.columns:
        table, stamps, choice = one_series(table, stamps, longitude)
        draft.settings |= {key: Entry(value, "guess", _CHOICES[key]) for key, value in choice.items()}
    times = np.unique(stamps.clock[~np.isnat(stamps.clock)]) if stamps else np.empty(0, "datetime64[us]")
    step = find_step(times.astype(np.int64)) or HOUR
    if len(times):
        first, last = np.datetime_as_string(times[[0, -1]], "D")
        draft.summary += f", every {spell_duration(timedelta(step))}, from {first} to {last}"

    columns = dict(declared.columns)
    draft.columns = {name: Entry(_written(name, column)) for name, column in columns.items()}
    if not columns:
        taken = {*time, *declared.time, issue or ""}
        from_midnight = hours_from_midnight(stamps, longitude) if stamps else None
        for name, guess in guess_columns(table, taken, step / HOUR, from_midnight).items():
            if (
                name == "temp_air"
                and "sum_over" in draft.settings
                and not re.search("air|amb", words(guess.column.column[0]))
            ):
                continue  # each inverter's own
            others = f"; or {', '.join(map(quote, guess.others[:3]))}" if guess.others else ""
            columns[name] = guess.column
            draft.columns[name] = Entry(_written(name, guess.column), "guess", guess.reason + others)
        if not columns:
            likeliest, fix = explain_unrecognised(table, taken)
            draft.unrecognised = Entry({"column": likeliest, "unit": "kW"}, "open", fix)
    used = {*time, *declared.time, issue, *(name for column in columns.values() for name in column.column)}
    draft.unused = [name for name in table.columns if name not in used]
    if stamps and "power" in columns and not table.format:
        power = columns["power"]
        if is_written_on_change(stamps.clock.astype(np.int64), table.numbers(power.column[0]), power.cumulative):
            draft.settings["hold"] = Entry(True, "guess", "a row seems to be written only when the value changes")

    _draft_clock(draft, table, time, stamps, step, site, columns)
    if issue:
        draft.settings["issue_time"] = Entry(issue, "guess", "this looks like a forecast archive")
        draft.settings["lead"] = Entry(
            "0h", "guess", "how long ahead the forecasts that you will predict from are issued"
        )
    elif stamps and len(times) < 0.6 * len(table):
        _draft_repeats(draft, table, stamps)
    return draft


def _written(name: str, column: Column) -> str | dict[str, Any]:
    keys = column.model_dump(mode="json", exclude_defaults=True)
    if len(column.column) == 1:
        keys["column"] = column.column[0]
    is_bare = name != "power" and keys == {"column": column.column[0], "unit": standard_unit(name)}
    return column.column[0] if is_bare else keys


def _draft_time(draft: Draft, table: Table, time: tuple[str, ...]) -> Stamps | None:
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
            stamps = file_stamps(table, source)[0]
        except AmbiguousFileError:
            stamps = _likelier_order(draft, table, source)
    except InputError as error:
        cause = str(error).removeprefix(table.origin).lstrip(",: ") if time else "the column of stamps"
        draft.settings["time"] = Entry(time[0] if time else "", "open", cause)
        return None
    refuse_daily_totals(table.origin, stamps.clock)
    return stamps


def _likelier_order(draft: Draft, table: Table, source: Source) -> Stamps:
    readings = {
        order: file_stamps(table, source.replace(time_format=order))[0] for order in ("day-first", "month-first")
    }
    spans = {order: np.nanmax(it.clock) - np.nanmin(it.clock) for order, it in readings.items()}
    order = min(spans, key=spans.__getitem__)
    if len(set(spans.values())) == 1:
        draft.settings["time_format"] = Entry(order, "open", 'or "month-first": no row settles it')
    else:
        draft.settings["time_format"] = Entry(order, "guess", "no row settles it, but so the days follow each other")
    return readings[order]


def _draft_clock(
    draft: Draft,
    table: Table,
    time: tuple[str, ...],
    stamps: Stamps | None,
    step: int,
    site: Coordinates | None,
    columns: dict[str, Column],
) -> None:
    zone = stated_zone(table, time)
    has_offsets = stamps is not None and not np.isnan(stamps.offsets[~np.isnat(stamps.clock)]).any()
    stated: Label | None = "start" if stamps and stamps.are_ranges else table.declared.label
    if any(column.cumulative for column in columns.values()):
        stated = stated or "end"
    is_energy = any(UNITS[name][column.unit or standard_unit(name)].amount for name, column in columns.items())
    labels: list[Label] = [stated] if stated else ["start", "end"] if is_energy else ["instant", "start", "end"]

    midday = _middays(table, stamps, step, columns) if stamps else pd.Series(dtype=float)
    draft.shows_daylight, fit = not midday.empty, None
    if stamps and site and not (stated and (zone or table.declared.stamps is not None)):
        claimed = pd.Series(stamps.offsets / 3600).groupby(stamps.clock.astype("datetime64[D]")).last().dropna()
        fit = guess_clock(midday, step / HOUR, site, claimed if has_offsets else None, labels)
    evidence = f"puts the daylight within {fit.error_minutes:.0f} min of the sun's" if fit else ""

    if zone:
        draft.summary += f", in {zone} as it says"
    elif fit and fit.timezone:
        draft.settings["timezone"] = Entry(fit.timezone, "guess", evidence)
        if has_offsets:
            draft.settings["ignore_offset"] = Entry(
                True, "guess", "the offset that the stamps claim does not fit the sun"
            )
    elif not has_offsets:
        hint = f"; on this clock the middle of the day is {midday.median():.1f} h" if len(midday) else ""
        draft.settings["timezone"] = Entry("", "open", f'such as "UTC", "Europe/Berlin" or "+01:00"{hint}')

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
        draft.settings["label"] = Entry("end" if first == step else "start", "guess", choices)


def _middays(table: Table, stamps: Stamps, step: int, columns: dict[str, Column]) -> pd.Series:
    column = next((columns[name] for name in ("ghi", "poa_global", "power") if name in columns), None)
    if column is None:
        return pd.Series(dtype=float)
    sunshine = table.numbers(column.column[0]) * column.scale
    if column.cumulative:
        order = np.argsort(stamps.clock, kind="stable")
        sunshine[order] = np.diff(sunshine[order], prepend=np.nan)
    return middays(stamps.clock, sunshine, step / HOUR)


def _draft_repeats(draft: Draft, table: Table, stamps: Stamps) -> None:
    """A long table: find the column that tells rows with one stamp apart."""
    for name in draft.unused:
        values = table.text(name)
        if values.nunique() < 500 and pd.MultiIndex.from_arrays([stamps.clock, values]).duplicated().mean() < 0.05:
            if {"member", "ensemble", "realization", "number"} & set(words(name).split()):
                draft.settings["member"] = Entry(name, "guess", "each stamp has a row for each of its values")
            else:
                choices = ", ".join(map(quote, values.unique()[:6]))
                draft.settings["where"] = Entry({name: values.iloc[0]}, "open", f"stamps repeat; keep one of {choices}")
            draft.unused.remove(name)
            return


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
