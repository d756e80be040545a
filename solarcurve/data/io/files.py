"""From one source's files to raw rows."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.dataset import Channel, Rows, check_shape
from solarcurve.data.io.formats import read_table
from solarcurve.data.io.table import AmbiguousFileError, Table, fold, letters
from solarcurve.data.io.time_columns import Stamps, file_stamps, find_instants, read_stamps
from solarcurve.data.prepare.align import grid_times
from solarcurve.data.prepare.series import Groups, increments
from solarcurve.data.source import Cell, Column, Source, parse_duration
from solarcurve.data.time.steps import (
    DAY,
    HOUR,
    MINUTE,
    Label,
    Support,
    commonest,
    find_step,
    micros,
    refuse_daily_totals,
    resample,
    timedelta,
)
from solarcurve.data.time.zones import find_zone, zone_name
from solarcurve.data.units import (
    DRIVERS,
    MAX_MEMBERS,
    OF_THE_PLANT,
    UNITS,
    follows_the_sun,
    quantity_of,
    spell_unit,
    table_name,
)
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count, quote, spell_duration

# Tables with several rows for a stamp: keeping some of them, and summing inverters or registers.

_INVERTER = (
    r"invert|invers|wechselrichter|onduleur|omvormer|falownik|逆变器|device|dispositi|gerät|serial"
    r"|^(inv|wr|sn|sourcekey)$"
)
_TOTAL = r"total|totaal|sum|gesamt|plant|anlage|meter|^all$"


def keep_where(table: Table, wanted: Mapping[str, Cell | tuple[Cell, ...]]) -> Table:
    """The rows that hold these values."""
    for name, choice in wanted.items():
        rows, values = table.text(name).factorize()
        kept = np.zeros(len(values), bool)
        for value in choice if isinstance(choice, tuple) else (choice,):
            fits = np.array([fold(text) == fold(str(value)) for text in values])
            if not isinstance(value, str):
                fits |= pd.to_numeric(values, errors="coerce") == value
            if not fits.any():
                hint = suggest(str(value), values[:1000])
                raise InputError(f"{table.origin}: no row has {quote(value)} in column {quote(name)}. {hint}")
            kept |= fits
        table = table.select(kept[rows])
    return table


def on_steps(times: np.ndarray, parts: np.ndarray) -> np.ndarray:
    """The stamps on the nearest step, if the parts are polled one after the other and so share no stamps."""
    if pd.Index(times).duplicated().mean() > 0.3:
        return times
    step = find_step(np.unique(times[parts == parts[0]]))
    if step is None:
        return times
    rounded = (times + step // 2) // step * step
    return rounded if pd.Index(rounded).duplicated().mean() > 0.3 else times


def tells_rows_apart(times: np.ndarray, series: np.ndarray) -> bool:
    """Whether rows share their stamps, and these labels give each its own. A measurement has too many values."""
    slots, distinct = pd.factorize(on_steps(times, series))
    if len(distinct) > 0.7 * len(times) or len(pd.unique(series)) > 2 * np.bincount(slots).max():
        return False
    return bool(pd.MultiIndex.from_arrays([times, series]).duplicated().mean() < 0.05)


def names_inverters(heading: str, labels: Iterable[str]) -> bool:
    """Whether the heading says that these labels are of inverters, and none is their total."""
    return bool(re.search(_INVERTER, letters(heading))) and not any(re.search(_TOTAL, fold(it)) for it in labels)


def _inverter_column(table: Table, clock: np.ndarray) -> str | None:
    """The column whose heading says that it names inverters, if each of them has its own rows."""
    for name in table.columns:
        if names_inverters(name, ()):
            series, labels = table.text(name).str.lstrip("0").factorize()
            is_few = 1 < len(labels) <= min(MAX_MEMBERS, len(table) / 2)
            if is_few and names_inverters(name, labels) and tells_rows_apart(clock.astype(np.int64), series):
                return name
    return None


def find_parts(table: Table, source: Source, clock: np.ndarray) -> np.ndarray | None:
    """For each row, the number of its inverter or register, if there are several to sum."""
    names = [name for name, choice in source.where.items() if isinstance(choice, tuple)]
    if source.sum_over:
        names.append(source.sum_over)
    if source.member or source.issue_time:
        return None
    if not names and "power" in source.columns and (found := _inverter_column(table, clock)):
        names.append(found)
    if not names:
        return None
    parts = pd.MultiIndex.from_arrays([table.text(name).str.lstrip("0") for name in names]).factorize()[0]
    table.notes.append(
        f"{table.origin}: power is the sum over {count(parts.max() + 1, 'value')} of {quote(names[-1])}."
    )
    return parts


def sum_parts(rows: Rows, parts: np.ndarray) -> Rows:
    """One row a stamp. Power keeps a column for each part, so that each counter is read alone; the rest is averaged."""
    numbers, parts = np.unique(parts, return_inverse=True)
    check_shape(rows.origin, 1, len(numbers))
    times = on_steps(rows.times, parts)
    stamps, first, slots = np.unique(times, return_index=True, return_inverse=True)
    if len(stamps) > 0.99 * len(times) and not rows.source.sum_over:  # day and night registers take turns
        return rows
    check_shape(rows.origin, len(stamps), len(numbers))
    groups = Groups.by(slots, parts)
    values: dict[str, list[np.ndarray]] = {}
    for key, columns in rows.values.items():
        values[key] = []
        for cells in columns:
            merged, conflicts = groups.merge(cells)
            if conflicts.mean() > 0.2:
                raise InputError(f"{rows.origin}: one inverter has several rows for a stamp. Keep one with where.")
            wide = np.full((len(numbers), len(stamps)), np.nan)
            wide[parts[groups.leaders], slots[groups.leaders]] = merged
            values[key] += list(wide) if key == "power_kw" else [pd.DataFrame(wide).mean().to_numpy()]
    if lacking := int((np.bincount(slots[groups.leaders]) < len(numbers)).sum()):
        if lacking > 0.9 * len(stamps):
            rarest = rows.lines[parts == np.bincount(parts).argmin()][0]
            raise InputError(
                f"{rows.origin}: hardly a stamp has a row for each of the {len(numbers)} parts to sum. The rarest is "
                f"that of line {rarest}. Correct its name, or list the right ones in where."
            )
        rows.notes.append(f"{rows.origin}: power is missing at {count(lacking, 'stamp')} without all of its parts.")
    return replace(rows, times=stamps, lines=rows.lines[first], placed=np.ones(len(stamps), bool), values=values)


# Logs that are written on events: values that hold until the next row, and messages among the readings.

_STEP = 15 * MINUTE
_LONGEST_HOLD = 12 * HOUR  # a longer silence is a logger that was off; zero may hold for a day


def find_messages(times: np.ndarray, empty: np.ndarray) -> np.ndarray:
    """The `empty` rows that stand between the steps of the others."""
    none = np.zeros(len(times), bool)
    if not empty.any():
        return none
    readings = np.unique(times[~empty])
    step, spacings = find_step(readings), np.diff(np.unique(times))
    if step is None or np.isclose(spacings, np.median(spacings), rtol=1 / 8).mean() > 0.9:
        return none
    return empty & (times % step != commonest(readings % step)[0])


def without_messages(rows: Rows) -> Rows:
    empty = np.ones(len(rows.times), bool)
    for columns in rows.values.values():
        for cells in columns:
            empty &= np.isnan(cells)
    messages = find_messages(rows.times, empty)
    if not messages.any():
        return rows
    found = count(int(messages.sum()), "row")
    rows.notes.append(f"{rows.origin}: {found} without a reading left out, from line {rows.lines[messages][0]}.")
    keep = ~messages
    values = {key: [cells[keep] for cells in columns] for key, columns in rows.values.items()}
    return replace(rows, times=rows.times[keep], lines=rows.lines[keep], placed=keep[keep], values=values)


def without_daily_totals(rows: Rows) -> Rows:
    """A meter's portal may give only daily totals for the time before it was read more often. They become missing."""
    spec = rows.channels["power_kw"].spec if "power_kw" in rows.channels else None
    if spec is None or spec.cumulative:
        return rows
    first = rows.values["power_kw"][0]
    known = np.flatnonzero(np.isfinite(first))
    known = known[np.argsort(rows.times[known], kind="stable")]
    is_daily = np.abs(np.diff(rows.times[known]) - DAY) <= HOUR
    alone = np.flatnonzero(is_daily[:-1] & is_daily[1:]) + 1
    totals = known[np.unique(np.r_[alone - 1, alone, alone + 1])]
    totals = totals[first[totals] != 0]
    if len(totals) in (0, len(known)):
        return rows
    found = count(len(totals), "daily total")
    rows.notes.append(f"{rows.origin}: {found} among finer rows read as missing, from line {rows.lines[totals[0]]}.")
    is_total = np.isin(np.arange(len(first)), totals)
    power = [np.where(is_total, np.nan, cells) for cells in rows.values["power_kw"]]
    return replace(rows, values=rows.values | {"power_kw": power})


def _with_statistics_at_their_ends(rows: Rows, parts: np.ndarray | None) -> Rows:
    """Home Assistant gives older history by the hour, with a counter's last state stamped at the hour's start."""
    if rows.source.shift or not all(it.spec and it.spec.cumulative for it in rows.channels.values()):
        return rows
    times, moved = rows.times.copy(), 0
    for own in _devices(rows, parts):
        own = own[np.argsort(times[own], kind="stable")]
        hours = int(np.argmax(np.r_[times[own] % HOUR != 0, True]))
        if hours > 3 and np.median(np.diff(times[own[:hours]])) == HOUR:
            first_state = times[own[hours]] if hours < len(own) else np.iinfo(np.int64).max
            times[own[:hours]] = np.minimum(times[own[:hours]] + HOUR, first_state - 1)
            moved += hours
    if moved:
        rows.notes.append(f"{rows.origin}: {count(moved, 'row')} of hourly statistics moved to the end of their hour.")
    return replace(rows, times=times)


def _devices(rows: Rows, parts: np.ndarray | None) -> list[np.ndarray]:
    return [np.arange(len(rows.times))] if parts is None else [np.flatnonzero(parts == it) for it in np.unique(parts)]


def hold(rows: Rows, parts: np.ndarray | None) -> Rows:
    """Means over regular steps. `parts` names the device of each row, where several are summed."""
    step = micros(parse_duration(rows.source.step)) if rows.source.step else _STEP
    starts = grid_times(rows.times.min() // step * step, rows.times.max(), step, rows.origin, len(rows.values))
    devices = _devices(rows, parts)
    channels, values = dict(rows.channels), {}
    for key, channel in rows.channels.items():
        spec = channel.spec
        is_counter = bool(spec and spec.cumulative)
        if spec and not is_counter:
            unit = UNITS[quantity_of(key)].get(spell_unit(spec.unit or "") or "")
            if unit and unit.amount:
                raise InputError(f"{channel.place}: energy cannot hold. Set cumulative = true, or hold = false.")
        means = np.array(
            [
                [_means(rows.times[own], cells[own], starts, step, is_counter) for cells in rows.values[key]]
                for own in devices
            ]
        )
        values[key] = list(means.sum(axis=0) if key == "power_kw" else means.mean(axis=0))
        if spec and is_counter:
            channels[key] = replace(channel, spec=spec.replace(cumulative=False, restart=None))
    span = spell_duration(timedelta(step))
    rows.notes.append(f"{rows.origin}: each value was held until the next row, and averaged over {span}.")
    order = np.argsort(rows.times)
    lines = rows.lines[order][np.searchsorted(rows.times[order], starts)]
    placed = np.ones(len(starts), bool)
    if "power_kw" in channels:  # the checks must know that such power repeats by nature
        rows = replace(rows, source=rows.source.replace(hold=True))
    return replace(
        rows, label="start", step=span, times=starts, lines=lines, placed=placed, channels=channels, values=values
    )


def _means(times: np.ndarray, cells: np.ndarray, starts: np.ndarray, step: int, is_counter: bool) -> np.ndarray:
    """For a counter, the amount in each step."""
    groups = Groups.by(times)
    times, cells = times[groups.leaders], groups.merge(cells)[0]
    if is_counter:
        times, cells = _rates(times, cells, step)
    lengths = np.diff(times, append=max(times[-1] + 1, starts[-1] + step))
    cells = np.where(lengths > np.where(cells == 0, DAY, _LONGEST_HOLD), np.nan, cells)
    return resample(cells, Support(times, lengths, instants=False), starts, step, step)


def _rates(times: np.ndarray, totals: np.ndarray, step: int) -> tuple[np.ndarray, np.ndarray]:
    """When a counter's rise per step changes, and to what. After a long rest, it rose in the last hour."""
    known = np.isfinite(totals)
    if known.sum() < 2:
        return times, np.full(len(times), np.nan)
    times, totals = times[known], totals[known]
    rises = increments(totals, np.ones(len(times), bool), totals == 0)[0][1:]
    gaps = np.diff(times)
    large = np.quantile(rises[rises > 0], 0.9) if (rises > 0).any() else 0.0
    was_off = (gaps > max(HOUR, 2 * np.median(gaps))) & (rises > 1.5 * large)
    rises[was_off] = np.nan
    rising = np.minimum(gaps, max(HOUR, int(np.median(gaps))))
    changes = np.r_[np.column_stack([times[:-1], times[1:] - rising]).ravel(), times[-1]]
    rates = np.r_[np.column_stack([rises * 0, rises * step / rising]).ravel(), 0.0]
    lasts = np.r_[np.diff(changes) > 0, True]
    return changes[lasts], rates[lasts]


# Reading a source: instants, and the wanted columns as numbers, in file order.

OpenTable = Callable[[Path, Source], Table]


def read_rows(
    source: Source,
    paths: Sequence[Path],
    predicting: bool = False,
    optional: bool = False,
    open_table: OpenTable = read_table,
) -> Rows:
    """When `predicting`, power is left out and a secondary column may be absent; if `optional`, any column may."""
    parts: dict[Path, Rows] = {}
    unsettled: dict[Path, AmbiguousFileError] = {}
    for path in paths:
        try:
            parts[path] = _read_file(source, path, open_table(path, source), predicting, optional)
        except AmbiguousFileError as error:
            unsettled[path] = error
        check_shape(source.path, sum(len(part.times) for part in parts.values()), 1)
    for key in ("time_format", "decimal"):
        if len(shown := {getattr(part.source, key) for part in parts.values()} - {None}) == 1:
            source = source.replace(**{key: shown.pop()})
    for path, ambiguity in unsettled.items():  # 03/04 is settled by the file of 13/04
        if not parts:
            raise ambiguity
        parts[path] = _read_file(source, path, open_table(path, source), predicting, optional)
    return parts[paths[0]] if len(paths) == 1 else _concatenate([parts[path] for path in paths], source)


def _read_file(source: Source, path: Path, table: Table, predicting: bool, optional: bool) -> Rows:
    if predicting:
        source = _without_absent_selectors(source, table)
    if source.is_frame and source.time[0] not in table:  # pandas writes an index without a name, too
        stamped = (it.name for it in table.fields if it.name == "time" or pa.types.is_timestamp(it.cells.type))
        source = source.replace(time=(next(stamped, table.columns[0]),))
    table = keep_where(table, source.where)
    stamps, time_columns = file_stamps(table, source)
    if follows_the_sun(source.columns or table.declared.columns or source.extra):
        refuse_daily_totals(table.origin, stamps.clock, predicting)
    members = table.text(source.member).to_numpy(object) if source.member else None
    issued = None
    if source.issue_time:
        issue_stamps = read_stamps(table, (source.issue_time,), source.time_format or stamps.order)
        zoned = source.replace(timezone=source.timezone or table.declared.timezone)
        issued = find_instants(table, zoned, issue_stamps, (source.issue_time,), np.arange(len(table))).utc
    parts = None if predicting and not source.sum_over else find_parts(table, source, stamps.clock)
    holds = table.declared.holds if source.hold is None else source.hold
    if holds and parts is None and "entity_id" in table and table.text("entity_id").nunique() > 1:
        raise InputError(f'{path}: it holds several sensors. Keep one with where = {{ entity_id = "NAME" }}.')
    is_fixed = table.declared.own_offset and not source.ignore_offset
    if is_fixed and not predicting and source.timezone not in (None, table.declared.timezone):
        table.notes.append(f"{path}: its own offset, {table.declared.timezone}, was used in place of timezone.")
    keys = [key for key in (issued, members, parts) if key is not None]
    series = pd.MultiIndex.from_arrays(keys).factorize()[0] if keys else None
    instants = find_instants(table, source, stamps, time_columns, series)
    label: Label = "instant" if holds else _label(table, source, stamps)
    channels, values = _read_columns(table, source, predicting, optional)

    if (blank := np.isnat(stamps.clock) | (False if issued is None else np.isnat(issued))).any():
        first = table.lines[np.argmax(blank)]
        table.notes.append(f"{path}: {count(int(blank.sum()), 'row')} without a stamp left out, from line {first}.")
    keep = ~blank & ~np.isnat(instants.utc)
    if keep.mean() < 0.5:
        raise InputError(
            f"{table.place(int(np.argmin(keep)))}: this row, like most, has no stamp that can be placed. "
            "Fill in every row's date, and check time and timezone."
        )
    rows = slice(None) if keep.all() else keep
    times = instants.utc[rows].view(np.int64)
    settled = source.replace(
        time_format=source.time_format or stamps.order,
        decimal=source.decimal or (table.shown_decimal if table.shown_decimal == "," else None),
    )
    read = Rows(
        origin=str(path),
        source=settled,
        label=label,
        zone=zone_name(find_zone(instants.zone)),
        times=times + micros(parse_duration(source.shift)) if source.shift else times,
        lines=table.lines[rows],
        placed=keep,
        channels=channels,
        values={name: [cells[rows] for cells in columns] for name, columns in values.items()},
        issued=None if issued is None else issued[rows].astype(np.int64),
        members=None if members is None else members[rows],
        notes=table.notes,
        files=[(path.name, table.digest)],
        step=table.declared.step,
    )
    parts = None if parts is None else parts[rows]
    if holds:
        return hold(_with_statistics_at_their_ends(read, parts) if table.format == "home-assistant" else read, parts)
    if parts is not None:
        read = sum_parts(read, parts)
    if predicting or issued is not None or members is not None:
        return read
    return without_daily_totals(without_messages(read))


def _without_absent_selectors(source: Source, table: Table) -> Source:
    """Drop the keys that select runs, members or rows by a column that a plain forecast lacks."""
    absent = {
        name
        for name in (source.issue_time, source.member, source.sum_over, *source.where)
        if name and name not in table
    }
    table.notes += [
        f"{table.origin}: there is no column {quote(name)}, so every row is used." for name in sorted(absent)
    ]
    return source.replace(
        issue_time=None if source.issue_time in absent else source.issue_time,
        member=None if source.member in absent else source.member,
        sum_over=None if source.sum_over in absent else source.sum_over,
        where={name: value for name, value in source.where.items() if name not in absent},
    )


def _label(table: Table, source: Source, stamps: Stamps) -> Label:
    stated = "start" if stamps.are_ranges else table.declared.label
    if stamps.are_ranges and source.label:
        return "start"
    if source.label and stated and source.label != stated:
        table.notes.append(
            f'{table.origin}: {table.format} files have label = "{stated}", but "{source.label}" was declared and used.'
        )
    if label := source.label or stated:
        return label
    raise InputError(
        f"{table.origin}: say what a stamp marks. Set label in its [[data]] table to "
        '"start", "end" or "center" of the interval that a row averages over, or to "instant".'
    )


def _read_columns(
    table: Table, source: Source, predicting: bool, optional: bool
) -> tuple[dict[str, Channel], dict[str, list[np.ndarray]]]:
    specs = source.columns or table.declared.columns
    if not specs and not source.extra:
        shown = ", ".join(map(quote, table.columns[:12]))
        raise InputError(f'{table.origin}: map its columns under [data.columns], as in ghi = "GHI". It has {shown}.')
    channels: dict[str, Channel] = {}
    values: dict[str, list[np.ndarray]] = {}
    driver = next((name for name in DRIVERS if name in specs and not optional), None)
    wanted: dict[str, Column | None] = {**specs, **dict.fromkeys(source.extra)}
    for name, spec in wanted.items():
        if predicting and spec is not None and name in OF_THE_PLANT:
            continue
        for key, headers in ({name: (name,)} if spec is None else _headers(table, name, spec, predicting)).items():
            place = f"{table.origin}, column {quote(' + '.join(headers))}"
            if predicting and name != driver and not all(header in table for header in headers):
                table.notes.append(f"{place}: it is not in the file, so {name} is missing in every row.")
                channels[key], values[key] = Channel(place, None), [np.full(len(table), np.nan)]
                continue
            is_flag = spec is not None and name == "curtailed"
            cells = [np.abs(table.flags(it)) if is_flag else table.numbers(it) for it in headers]
            if spec is None:
                channels[key], values[key] = Channel(place, None), cells
                continue
            channels[key] = _with_units(table, name, spec, headers, place)
            cells = [np.hypot(cells[0], cells[1])] if spec.u else cells
            values[key] = cells if spec.scale == 1 else [it * spec.scale for it in cells]
    return channels, values


def _headers(table: Table, name: str, spec: Column, predicting: bool) -> dict[str, tuple[str, ...]]:
    """The file's columns behind each column of the aligned table."""
    if spec.u and spec.v:
        return {name: (spec.u, spec.v)}
    summed = _matching(table, spec.column)
    headers = {table_name(name): summed} if summed else {}
    members = _matching(table, spec.members, required=not (predicting and summed))
    return headers | {f"{name}@{number}": (header,) for number, header in enumerate(members, 1)}


def _matching(table: Table, patterns: Sequence[str], required: bool = True) -> tuple[str, ...]:
    headers: list[str] = []
    for pattern in patterns:
        is_pattern = "*" in pattern and pattern not in table.columns
        folded = pattern.casefold().replace("[", "[[]")
        found = [it for it in table.columns if fnmatch(it.casefold(), folded)] if is_pattern else [pattern]
        if required and not found:
            raise InputError(
                f"{table.origin}: no column matches {quote(pattern)}. It has: {', '.join(table.columns[:12])}."
            )
        headers += found
    return tuple(headers)


def _with_units(table: Table, name: str, spec: Column, headers: tuple[str, ...], place: str) -> Channel:
    stated = {unit for header in headers if (unit := table.find(header).unit) in UNITS[name]}
    if len(stated) > 1:
        raise InputError(f"{place}: these have different units ({', '.join(sorted(map(str, stated)))}). Convert them.")
    unit = stated.pop() if stated else None
    if spec.unit:
        if unit and unit != spell_unit(spec.unit) and spec.scale == 1:
            table.notes.append(f'{place}: the file says {unit}, but unit = "{spec.unit}" was declared and used.')
        return Channel(place, spec)
    if table.format is None:
        return Channel(place, spec, unit if spec.scale in (1, -1) else None)
    own = table.declared.columns.get(name)
    is_counter = bool(own and own.cumulative and table.find(headers[0]).name in own.column)
    return Channel(place, spec.replace(unit=unit, cumulative=spec.cumulative or is_counter))


def _concatenate(parts: list[Rows], source: Source) -> Rows:
    first = parts[0]

    def layout(part: Rows) -> object:
        return part.label, {key: (it.spec, it.stated_unit, len(part.values[key])) for key, it in part.channels.items()}

    for part in parts:
        if layout(part) != layout(first):
            raise InputError(
                f"{part.origin}: its columns or units differ from those of {first.origin}. Export them alike."
            )
    origin = f"{source.path} ({len(parts)} files)"
    notes = [note for part in parts for note in part.notes]
    return replace(
        first,
        origin=origin,
        source=source,
        step=first.step if all(part.step == first.step for part in parts) else None,
        times=np.concatenate([part.times for part in parts]),
        lines=np.concatenate([part.lines for part in parts]),
        placed=np.concatenate([part.placed for part in parts]),
        channels={
            key: replace(it, place=it.place.replace(first.origin, origin, 1)) for key, it in first.channels.items()
        },
        values={key: list(np.concatenate([part.values[key] for part in parts], axis=1)) for key in first.values},
        issued=None if first.issued is None else np.concatenate([part.issued for part in parts]),
        members=None if first.members is None else np.concatenate([part.members for part in parts]),
        notes=notes if len(notes) <= 10 else [*notes[:8], f"{origin}: and {len(notes) - 8} more notes like these."],
        files=[file for part in parts for file in part.files],
    )
