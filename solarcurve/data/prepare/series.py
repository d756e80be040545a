"""From one source's raw rows to a series in standard units."""

import re
from dataclasses import dataclass, replace
from functools import reduce
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.units import check_power, check_values, possible_range, some_days_fit
from solarcurve.data.dataset import MAX_YEARS, Channel, Rows, check_shape
from solarcurve.data.source import Column, Source, parse_duration
from solarcurve.data.time.steps import (
    DAY,
    HOUR,
    LONGEST_STEP,
    SHARE_AFTER_STAMP,
    Label,
    Spacing,
    Timing,
    find_spacing,
    find_step,
    micros,
    ticks,
    timedelta,
    utc_index,
)
from solarcurve.data.units import (
    MAX_MEMBERS,
    UNITS,
    WEATHER_COLUMNS,
    follows_the_sun,
    quantity_of,
    spell_unit,
    standard_unit,
)
from solarcurve.errors import InputError
from solarcurve.formatting import count, spell_duration

# Rows that share a stamp: repeats, the runs of a forecast archive, and the members of an ensemble.

Columns = dict[str, np.ndarray]


@dataclass(frozen=True)
class Groups:
    """Rows grouped by equal keys, with the groups in order of their keys."""

    leaders: np.ndarray | slice  # each group's first row; a slice, which copies nothing, if the rows are tidy already
    of_rows: np.ndarray  # each row's group

    @classmethod
    def by(cls, *keys: np.ndarray) -> Self:
        """The first key is the most significant."""
        if len(keys) == 1 and (keys[0][1:] > keys[0][:-1]).all():
            return cls(slice(None), np.arange(len(keys[0])))
        order = np.lexsort(keys[::-1])
        begins = np.r_[True, np.any([key[order][1:] != key[order][:-1] for key in keys], axis=0)]
        of_rows = np.empty(len(order), int)
        of_rows[order] = begins.cumsum() - 1
        return cls(order[begins], of_rows)

    def merge(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each group's value, missing where its rows disagree; and which groups those are."""
        low = values[self.leaders]
        if len(low) == len(values):
            return low, np.zeros(len(low), bool)
        high = low.copy()
        np.fmin.at(low, self.of_rows, values)
        np.fmax.at(high, self.of_rows, values)
        conflicts = high - low > 1e-9 * np.abs(high)
        return np.where(conflicts, np.nan, low), conflicts


def choose_by_lead(
    times: np.ndarray, issued: np.ndarray, members: np.ndarray | None, values: Columns, lead: int
) -> np.ndarray:
    """For each time and member, the row of the latest forecast issued at least `lead` before it.

    A complete row goes before a later one with gaps, such as a run's first row, which has accumulated nothing yet.
    """
    gaps = np.sum([np.isnan(cells) for key, cells in values.items() if key != "power_kw"], axis=0)
    rows = pd.DataFrame({"time": times, "member": 0 if members is None else members, "gaps": gaps, "age": -issued})
    rows = rows[issued <= times - lead].sort_values(["gaps", "age"], kind="stable")
    best = rows.groupby(["time", "member"])[["gaps", "age"]].transform("first")
    # Repeats of the chosen row all stay, so that a conflict between them is seen.
    return np.sort(rows.index[(rows[["gaps", "age"]] == best).all(axis=1)].to_numpy())


def spread_members(slots: np.ndarray, members: np.ndarray, values: Columns, origin: str) -> tuple[np.ndarray, Columns]:
    """A row per member to a column per member. Also gives the first row of each stamp, in file order."""
    names = sorted(set(members), key=lambda name: [part.zfill(12) for part in re.split(r"(\d+)", name)])
    if len(names) > MAX_MEMBERS:
        limit = MAX_MEMBERS
        raise InputError(f"{origin}: {len(names):,} members are more than the limit of {limit}. Check member.")
    which = pd.Index(names).get_indexer(members)
    row, distinct = pd.factorize(slots)
    check_shape(origin, len(distinct), len(names) * len(values))
    repeats = Groups.by(row, which)
    spread: Columns = {}
    for key, cells in values.items():
        merged, conflicts = repeats.merge(cells)
        if conflicts.any():
            member = members[repeats.leaders][np.argmax(conflicts)]
            raise InputError(
                f'{origin}: member "{member}" has different values of {key} for one stamp. If these are forecasts from '
                "several runs, set issue_time; if from several places, set where."
            )
        wide = np.full((len(distinct), len(names)), np.nan)
        wide[row[repeats.leaders], which[repeats.leaders]] = merged
        if key in WEATHER_COLUMNS:
            spread |= {f"{key}@{number}": column for number, column in enumerate(wide.T, 1)}
        else:
            spread[key] = pd.DataFrame(wide).mean(axis=1).to_numpy()
    return np.unique(row, return_index=True)[1], spread


def summarise_members(values: Columns, summary: str) -> Columns:
    """Beside ghi@1, ghi@2 and so on, add ghi: the mean or median of the members that have a value."""
    ensembles: dict[str, list[np.ndarray]] = {}
    for key, cells in values.items():
        name, is_member, _ = key.partition("@")
        if is_member and name in WEATHER_COLUMNS and name not in values:
            ensembles.setdefault(name, []).append(cells)
    singles = {
        name: pd.DataFrame(np.column_stack(it)).agg(summary, axis=1).to_numpy() for name, it in ensembles.items()
    }
    return singles | values


# Telling a mistyped year from weather whose rows really are years apart.

_FIRST_YEAR, _LAST_YEAR = 1900, 2200  # wider than reanalyses and climate projections
_YEAR = 365.25 * DAY


def refuse_mistyped_year(rows: Rows) -> None:
    """Refuse a year that no weather has, and rows that another year would fit into a gap among the others."""
    if not len(rows.times):
        return
    for time in (rows.times.min(), rows.times.max()):
        if not _FIRST_YEAR <= 1970 + time / _YEAR <= _LAST_YEAR:
            raise _mistyped(rows, time, f"is not between {_FIRST_YEAR} and {_LAST_YEAR}")
    if np.ptp(rows.times) < _YEAR / 2:
        return
    times = rows.times[Groups.by(rows.times).leaders]
    *others, main = sorted(np.split(times, np.flatnonzero(np.diff(times) > _YEAR / 2) + 1), key=len)
    for stray in others:
        if np.ptp(stray) < DAY and len(main) >= 2 * len(stray) and (year := _fitting_year(stray, main, rows.zone)):
            raise _mistyped(rows, stray[0], f"stands apart, and in {year} it would continue the other rows")


def _fitting_year(stray: np.ndarray, main: np.ndarray, zone: str) -> int | None:
    step = np.median(np.diff(main))
    nearest, furthest = sorted(round((time - stray[0]) / _YEAR) for time in (main[0], main[-1]))
    for years in range(nearest, furthest + 1):
        stamps = utc_index(stray) + pd.DateOffset(years=years)
        moved = ticks(stamps)
        after = np.searchsorted(main, moved)
        distance = np.minimum(*(np.abs(main.take(side, mode="clip") - moved) for side in (after - 1, after)))
        # Several rows at either end may be the next day of a typical year.
        is_placed = len(stray) == 1 or main[0] < moved[0] < main[-1]
        if is_placed and step < DAY / 2 and 0.9 * step < distance.min() < 1.1 * step:
            return int(stamps.tz_convert(zone)[0].year)
    return None


def _mistyped(rows: Rows, time: int, evidence: str) -> InputError:
    place = f"{'line' if rows.files else 'row'} {rows.lines[np.argmax(rows.times == time)]}"
    day = np.datetime_as_string(np.datetime64(int(time), "us"), "D")
    return InputError(f"{rows.origin}, {place}: the date {day} (UTC) {evidence}. Correct its year, or delete the row.")


# Raw rows to standard units, with one value for each stamp of a forecast archive or an ensemble.

_ROUNDING = 0.05  # a fall below this share of a large rise is rounding, not a reset
_UNUSUAL, _SPIKE = 2, 10  # times a large rise
_LONGEST_BRIDGE = 3 * HOUR  # over more, an even share is too far from the sun's course


@dataclass(frozen=True)
class Series:
    """Columns that share their stamps and label, in standard units and in file order."""

    origin: str
    source: Source
    zone: str
    label: Label
    spacing: Spacing
    slots: np.ndarray  # each row's place in spacing.times
    written: np.ndarray  # each row's stamp before a late one was moved
    lines: np.ndarray
    values: dict[str, np.ndarray]
    unplaced: tuple[int, ...] = ()  # see WeatherRows

    @property
    def timing(self) -> Timing:
        return Timing(self.label, timedelta(self.spacing.step))

    def show(self, time: int) -> str:
        return str(utc_index(np.array([time])).tz_convert(self.zone)[0])


def make_series(
    rows: Rows, capacity_kw: float | None = None, known: Timing | None = None, *, bridge: bool = True
) -> list[Series]:
    """One series; or two, when counters, which cover the time since the last reading, stand beside instants.

    With `bridge`, the rows of a counter's short fault share the rise across it, which only a later reading tells.
    Adds to `rows.notes` and `rows.bridged`.
    """
    groups = Groups.by(rows.times)
    times = rows.times[groups.leaders]
    spacing = _spacing(rows, times, known)
    base = Series(rows.origin, rows.source, rows.zone, rows.label, spacing, groups.of_rows, rows.times, rows.lines, {})
    by_label: dict[Label, dict[str, np.ndarray]] = {}
    for key, channel in rows.channels.items():
        spec = channel.spec
        label = "end" if spec and spec.cumulative and rows.label == "instant" else channel.label or rows.label
        own = replace(base, label=label)
        values = _convert(rows, own, key, spec, capacity_kw, bridge) if spec else rows.values[key][0]
        by_label.setdefault(label, {})[key] = values
    series = (replace(base, label=label, values=values) for label, values in by_label.items())
    return [_one_row_per_stamp(it, rows, is_routine=known is not None) for it in series]


def refuse_stray_years(rows: Rows) -> None:
    """A mistyped year, or a logger's clock back at 1970, would stretch the grid over decades."""
    if np.ptp(rows.times) < 5 * 365 * DAY:
        return
    leaders = Groups.by(rows.times).leaders
    times, lines = rows.times[leaders], rows.lines[leaders]
    cut = int(np.diff(times).argmax()) + 1
    years = (times[cut] - times[cut - 1]) / DAY / 365.25
    few = min(cut, len(times) - cut)
    if (years > 5 and few < 0.02 * len(times) + 2) or (times[-1] - times[0]) / DAY / 365.25 > MAX_YEARS:
        stray = cut - 1 if cut < len(times) / 2 else cut
        stamp = np.datetime_as_string(times[stray].astype("datetime64[us]"), "m").replace("T", " ")
        raise InputError(
            f"{rows.origin}, line {lines[stray]}: the stamp {stamp} UTC lies {years:.0f} years from the other "
            f"rows. If its year is mistyped, correct or delete it. A series may span {MAX_YEARS} years."
        )


def _spacing(rows: Rows, times: np.ndarray, known: Timing | None) -> Spacing:
    stated = rows.step or rows.source.step
    declared = stated and micros(parse_duration(stated))
    step = declared or find_step(times, micros(known.step) if known else None)
    if step is None and rows.label != "instant":
        fix = rows.source.advise('Set step, as in step = "1h".', 'Pass step, as in step="1h".')
        raise InputError(f"{rows.origin}: one stamp does not show how long a row lasts. {fix}")
    step = step or HOUR
    shown = find_step(times, declared) if declared else None
    if shown and shown < step:
        fix = rows.source.advise("Remove step; to average the rows, set step under [join].", "Leave step out.")
        apart = spell_duration(timedelta(shown))
        raise InputError(f'{rows.origin}: step = "{stated}", but its rows are {apart} apart. {fix}')
    if shown and shown > step and len(times) > 10:
        rows.notes.append(f'{rows.origin}: most rows are further apart than step = "{stated}".')
    if step > LONGEST_STEP and rows.label != "instant" and follows_the_sun(rows.channels):
        raise InputError(
            f"{rows.origin}: its rows are {spell_duration(timedelta(step))} apart, too far to follow the sun "
            "through the day. Give hourly or finer data; or, if each row covers less than that, set step."
        )
    spacing = find_spacing(times, step, fixed=bool(declared))
    if spacing.moved:
        rows.notes.append(f"{rows.origin}: {count(spacing.moved, 'stamp')} slightly off the step, and moved onto it.")
    return spacing


def _convert(rows: Rows, series: Series, key: str, spec: Column, capacity_kw: float | None, bridge: bool) -> np.ndarray:
    name, channel = quantity_of(key), rows.channels[key]
    units = UNITS[name]
    unit = spell_unit(spec.unit or "") or standard_unit(name)
    durations = series.spacing.durations(series.label, series.slots)
    if spec.cumulative and not units[unit].amount:
        amounts = ", ".join(it for it in units if units[it].amount) or "none"
        raise InputError(
            f"{channel.place}: a counter needs a unit of energy, not {unit}. Set unit to one of: {amounts}."
        )
    if units[unit].amount and series.label == "instant":
        raise InputError(
            f'{channel.place}: {unit} is energy over an interval, but label is "instant". Set label to "start" or '
            '"end"; or set cumulative = true if it is a counter.'
        )
    columns = rows.values[key]
    if spec.cumulative:
        columns = [_amounts(rows, series, totals, durations, spec, channel, bridge) for totals in columns]
    raw = reduce(np.add, columns)  # missing if any inverter is: the rest alone would look like a weak plant
    if columns[1:] and not spec.adds_up(name):
        raw = pd.DataFrame(np.column_stack(columns)).mean(axis=1).to_numpy()

    def read_as(other: str) -> np.ndarray:
        return units[other].to_standard(raw, durations / HOUR if units[other].amount else 1.0)

    values = read_as(unit)
    stated = channel.stated_unit
    # Where some days fit the capacity, no other unit would fit all. The checks of magnitude deal with the rest.
    is_mixed = name == "power" and some_days_fit(values, rows.times // DAY, capacity_kw)
    check_values(
        name, values, channel.place, None if rows.source.is_frame else read_as, None if is_mixed else capacity_kw
    )
    if stated and stated != unit and not np.allclose(read_as(stated), values, equal_nan=True):
        raise InputError(
            f"{channel.place}: the file says {stated}, but without a unit {name} is taken as {unit}. "
            f'Set unit = "{stated}", or unit = "{unit}" if the file is wrong.'
        )
    if spec.cumulative and (leaps := values > possible_range(name, capacity_kw)[1]).any():
        rows.notes.append(
            f"{channel.place}: the count leaps impossibly in {count(int(leaps.sum()), 'row')}, left missing."
        )
        values = np.where(leaps, np.nan, values)
    if name == "power" and not spec.cumulative:
        days = float(np.ptp(series.spacing.times)) / DAY
        check_power(values[Groups.by(series.slots).leaders], channel.place, days, rows.source)
    return values


def _amounts(
    rows: Rows, series: Series, totals: np.ndarray, durations: np.ndarray, spec: Column, channel: Channel, bridge: bool
) -> np.ndarray:
    runs = [pd.factorize(key)[0] for key in (rows.issued, rows.members) if key is not None]
    groups = Groups.by(*runs, series.slots)
    leaders = groups.leaders
    # A row's total is that at the end of its interval, whichever part of it the stamp marks.
    share_after = SHARE_AFTER_STAMP[series.label]
    ends = (series.spacing.times[series.slots] + (durations * share_after).astype(np.int64))[leaders]
    starts = ends - durations[leaders]
    follows = np.r_[False, starts[1:] == ends[:-1]]
    for run in runs:
        follows[1:] &= run[leaders][1:] == run[leaders][:-1]
    readings = groups.merge(totals)[0]
    from_zero = np.zeros(len(starts), bool) if rows.issued is None else starts == rows.issued[leaders]
    from_zero[1:] &= ~follows[1:] | np.isnan(readings[:-1])  # a run may state its count at the issue time itself
    if spec.restart:
        clock = ticks(utc_index(starts).tz_convert(rows.zone).tz_localize(None))
        from_zero |= clock % DAY == micros(pd.Timedelta(f"{spec.restart}:00"))
    if not runs:
        follows |= _rested(readings, follows, starts - np.r_[starts[0], ends[:-1]])
    amounts, is_faulty = increments(readings, follows, from_zero)
    if bridge and not runs:
        shares = _bridges(readings, amounts, follows & ~from_zero, ends)
        if bridged := int(np.isfinite(shares).sum()):
            rows.notes.append(
                f"{channel.place}: {count(bridged, 'row')} around a faulty reading share the rise across it."
            )
        if channel is rows.channels.get("power_kw"):
            rows.bridged.extend(map(tuple, np.c_[starts, ends][np.isfinite(shares)].tolist()))
        amounts = np.where(np.isfinite(shares), shares, amounts)
        is_faulty &= np.isnan(amounts)
    if faults := int(is_faulty.sum()):
        rows.notes.append(
            f"{channel.place}: the count falls or leaps in {count(faults, 'row')}, left missing."
            + ("" if spec.restart or faults < 3 else ' If it starts from zero every day, set restart = "00:00".')
        )
    return amounts[groups.of_rows]


def _bridges(totals: np.ndarray, amounts: np.ndarray, follows: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """For each short stretch of rows without an amount, even shares of the rise across it. NaN in all other rows.

    That rise is measured, if it is of a usual size. The rows' intervals last until `ends`.
    """
    shares = np.full(len(amounts), np.nan)
    rates = amounts[1:] / np.diff(ends)
    if not (rates > 0).any():
        return shares
    most = _UNUSUAL * np.quantile(rates[rates > 0], 0.9)
    edges = np.flatnonzero(np.diff(np.r_[False, np.isnan(amounts) & follows, False]))
    for before, last in edges.reshape(-1, 2) - 1:
        span = ends[last] - ends[before]
        rate = (totals[last] - totals[before]) / span
        if last - before > 1 and span <= _LONGEST_BRIDGE and 0 <= rate <= most:
            shares[before + 1 : last + 1] = rate * np.diff(ends[before : last + 1])
    return shares


def _rested(totals: np.ndarray, follows: np.ndarray, gaps: np.ndarray) -> np.ndarray:
    """The rows after a night without rows, over which a counter rose no more than it may in a morning's first step."""
    rise = np.diff(totals, prepend=np.nan)
    usual = rise[follows & (rise > 0)]
    if not len(usual):
        return np.zeros(len(totals), bool)
    most = np.fmax(np.r_[rise[1:], np.nan], np.quantile(usual, 0.9) / 4).clip(max=usual.max())
    return (gaps >= 3 * HOUR) & (gaps < DAY) & (rise >= 0) & (rise <= most)


def _one_row_per_stamp(series: Series, rows: Rows, is_routine: bool) -> Series:
    """Where it `is_routine` to choose among forecasts, as for a trained curve, only a loss is worth a note."""
    source, slots, values = rows.source, series.slots, series.values
    if rows.issued is None and rows.members is None:
        unplaced = tuple(np.flatnonzero(~rows.placed).tolist())
        return replace(series, values=summarise_members(values, source.summary), unplaced=unplaced)
    kept = np.arange(len(slots))
    if rows.issued is not None:
        lead = micros(parse_duration(source.lead or "0h"))
        kept = choose_by_lead(series.spacing.times[slots], rows.issued, rows.members, values, lead)
        if not len(kept):
            raise InputError(
                f"{rows.origin}: no forecast was issued {source.lead or '0h'} or more before its time. "
                "Shorten lead, and check issue_time."
            )
        lost = len(series.spacing.times) - len(np.unique(slots[kept]))
        if lost or not is_routine:
            rows.notes.append(
                f"{rows.origin}: {len(kept):,} of {len(slots):,} rows are the latest forecast issued at least "
                f"{source.lead or '0h'} ahead." + (f" {count(lost, 'stamp')} had none." if lost else "")
            )
        values = {key: cells[kept] for key, cells in values.items()}
    if rows.members is not None:
        leaders, values = spread_members(slots[kept], rows.members[kept], values, rows.origin)
        kept = kept[leaders]
    values = summarise_members(values, source.summary)
    return replace(series, slots=slots[kept], written=series.written[kept], lines=series.lines[kept], values=values)


def increments(totals: np.ndarray, follows: np.ndarray, from_zero: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The rise since the row before, and which rows were left missing as resets and jumps.

    Rows are in time order. `follows` marks those that come one step after the row before in the same run;
    `from_zero` those whose count is known to have begun one step earlier.
    """
    rise = np.where(follows, np.diff(totals, prepend=np.nan), np.nan)
    rise = np.where(from_zero, totals, rise)
    rises = rise[rise > 0]
    large = np.quantile(rises, 0.9, method="lower") if len(rises) else np.inf
    previous = np.abs(np.r_[np.nan, totals[:-1]])
    rounding = (rise < 0) & (-rise <= _ROUNDING * np.where(previous > 0, np.minimum(large, previous / 5), large))
    rise[rounding] = 0.0
    faulty = rise < 0

    # A reading that drops out and comes back is a fall followed by a rise to where it was.
    changes = np.flatnonzero(np.nan_to_num(rise) != 0)
    first, then = changes[:-1], changes[1:]
    returns = then[(rise[first] < 0) & (rise[then] >= -rise[first])]
    # One that leaps and comes back is the reverse, where a reset would go below the earlier reading.
    leaps = first[(then == first + 1) & (rise[then] < 0) & (rise[first] >= -rise[then]) & (totals[then] > 0)]
    suspects = np.r_[returns, leaps]
    others = np.delete(rise, suspects)
    sound = others[others > 0]
    usual = np.quantile(sound, 0.9, method="lower") if len(sound) else 0.0
    # A new run can look like either, but its rises are of the usual size.
    faulty[suspects[rise[suspects] > _UNUSUAL * usual]] = True
    faulty[returns[totals[returns - 1] == 0]] = True
    if len(sound) >= 10:
        faulty |= rise > _SPIKE * usual
    elif len(sound) >= 4:
        faulty |= rise > _SPIKE**2 * np.sort(sound)[-2]
    # A faulty reading that is repeated does not show that the count stood still.
    comes_back = np.where(rise[first] < 0, np.isin(then, returns), (rise[then] < 0) & (totals[then] > 0))
    for begin, end in np.c_[first, then][faulty[first] & faulty[then] & comes_back]:
        faulty[begin:end] = True
    rise[faulty] = np.nan
    return rise, faulty
