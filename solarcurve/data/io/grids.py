"""From gridded weather to raw rows."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Channel, Rows
from solarcurve.data.io.files import read_rows
from solarcurve.data.io.grid_files import (
    DIFFUSE,
    DIRECTIONS,
    ERA5_INSTANTS,
    KEYS,
    NEAREST,
    NO_RUN,
    RECOGNISED_COLUMNS,
    Contents,
    Variable,
    describe_ambiguous,
    is_gridded_file,
    read_contents,
    recognise,
)
from solarcurve.data.source import FRAME, Column, Source, parse_duration
from solarcurve.data.time.steps import DAY, HOUR, SECOND, Label, find_spacing, find_step, micros, timedelta
from solarcurve.data.time.zones import find_zone, zone_name
from solarcurve.data.units import DRIVERS, OF_THE_PLANT, UNITS, spell_unit
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count, quote, spell_duration
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import sun_at

# What each value covers. Accumulations and running averages become values for periods that do not overlap.

_SHARES_BEFORE: dict[Label, float] = {"end": 1.0, "center": 0.5, "start": 0.0}
# As shares of the largest value. Packing into 16 bits or fewer moves a total a little either way.
_REAL_FALL, _FLAT = 0.05, 1e-3
_MOST_SUNLIGHT = 1415.0  # W/m², above the atmosphere in January
_ERA5_LAND_SUMS = ("ssrd", "fdir", DIFFUSE, "tp", "sf")


def light_accumulates(contents: Contents) -> bool | None:
    """Whether the sums are running totals, judged by the irradiance. ERA5 and ERA5-Land describe theirs alike."""
    variables = contents.variables.values()
    light = next((it for it in variables if it.name == "ssrd" or "shortwave" in it.standard_name), None)
    if not light or light.unit[0] != "J/m2":
        return None
    accumulates = _accumulates(light.rows)
    return True if accumulates is None and _outshines_the_sun(light.rows, contents.site) else accumulates


def _outshines_the_sun(rows: pd.DataFrame, site: Site) -> bool:
    """Whether some sum of light is more than reaches the top of the atmosphere in its stated period."""
    rows = rows[rows["end"] > rows["start"]]
    if rows.empty:
        return False
    start, end = (rows[key].to_numpy() / SECOND for key in ("start", "end"))
    zenith = sun_at(site, (start + end) / 2).solar_zenith
    least_zenith = (zenith - 15 * (end - start) / 3600 / 2).clip(0, 90)  # the sun moves by at most 15° an hour
    limit = _MOST_SUNLIGHT * np.cos(np.radians(least_zenith)) * (end - start)
    return bool((rows[NEAREST] > limit + _REAL_FALL * rows[NEAREST].max()).any())


def _may_be_era5_land(variable: Variable) -> bool:
    """Its GRIB labels a total since 00 UTC with the last step alone, such as 6-7. ERA5's runs begin at 06 and 18."""
    rows = variable.rows
    are_single_steps = (rows["start"] > rows["run"]).any() and not rows.duplicated(["run", "member", "start"]).any()
    begin_at_midnight = ((rows["run"] != NO_RUN) & (rows["run"] % DAY == 0)).all()
    return bool(variable.name in _ERA5_LAND_SUMS and are_single_steps and begin_at_midnight)


def _accumulates(rows: pd.DataFrame, restart: float = 0) -> bool | None:
    """Whether the values are a running total, which never falls. None without a whole day or a flat stretch to tell."""
    rows = rows.dropna(subset=NEAREST)
    values = rows[NEAREST]
    groups = [rows["run"], rows["member"], _origins(rows, restart)]
    rise = values.groupby(groups).diff()
    if (rise < -_REAL_FALL * values.max()).any():
        return False
    is_flat = (rise.abs() <= _FLAT * values.max()) & (values > _REAL_FALL * values.max())
    is_whole_day = (rows["time"] - rows["time"].groupby(groups).transform("min") >= DAY - HOUR) & (values > 0)
    return True if is_flat.sum() >= 2 or is_whole_day.any() else None


def _origins(rows: pd.DataFrame, restart: float) -> pd.Series:
    """Where a running total began: with its run, or else at the last midnight before its stamp."""
    midnight = (rows["time"] - restart - 1) // DAY * DAY + restart
    return rows["run"].where(rows["run"] != NO_RUN, midnight)


def _carries_over(rows: pd.DataFrame, origins: pd.Series) -> bool:
    """Whether a total goes on past every midnight, as that of a forecast does whose run the file does not name."""
    rows = rows.dropna(subset=NEAREST)
    origins = origins[rows.index]
    earlier = rows[NEAREST].groupby(rows["member"]).shift()
    new_day = (origins.groupby(rows["member"]).diff() > 0) & (earlier > 0) & (rows["run"] == NO_RUN)
    return bool(new_day.any() and (rows[NEAREST] >= earlier * (1 - _FLAT))[new_day].all())


def separate_periods(
    variable: Variable, spec: Column | None, source: Source, like_light: bool | None, place: str, notes: list[str]
) -> tuple[pd.DataFrame, Label | None]:
    """The rows and what their stamps mark, if anything says so. `start` and `end` are NaN where a step gives them."""
    rows = variable.rows
    if variable.kind == "sum":
        rows = _with_periods(variable, spec, source, like_light, place, notes)
    elif not variable.has_periods:
        return rows.assign(start=np.nan, end=np.nan), stated_label(variable, source.label)
    rows = _differences(rows, is_mean=variable.kind == "mean")
    before = (rows["time"] - rows["start"]) / (rows["end"] - rows["start"])
    for label, share in _SHARES_BEFORE.items():
        if (before == share).all():
            return rows, label
    return rows.assign(time=rows["end"]), "end"


def stated_label(variable: Variable, declared: Label | None) -> Label | None:
    """For a variable without periods. A state of the air is an instant unless something says otherwise."""
    if variable.kind == "instant" or (variable.kind is None and variable.name in ERA5_INSTANTS):
        return "instant"
    is_flux = variable.unit[0] in ("W/m2", "kW/m2", "mm/h") or not variable.written_unit
    return declared or (None if variable.kind == "mean" or is_flux else "instant")


def _with_periods(
    variable: Variable, spec: Column | None, source: Source, like_light: bool | None, place: str, notes: list[str]
) -> pd.DataFrame:
    rows = variable.rows
    restart = micros(pd.Timedelta(f"{spec.restart}:00")) if spec and spec.restart else 0
    is_stated = rows["start"].notna().all() and (rows["start"] < rows["end"]).any()
    accumulates = _accumulates(rows, restart)
    if accumulates is not False and (like_light is not None or is_stated):
        accumulates = like_light
    if accumulates or (spec and spec.cumulative):
        origins = _origins(rows, restart)
        if not (spec and spec.restart) and _carries_over(rows, origins):
            notes.append(f"{place}: it was read as a running total since some time before its first stamp.")
            return rows.assign(start=origins.min() - DAY, end=rows["time"])
        if not origins.equals(rows["start"]):
            since = "each run's start" if (rows["run"] != NO_RUN).all() else "each day's start in UTC"
            notes.append(f"{place}: it was read as a running total since {since}.")
        return rows.assign(start=origins, end=rows["time"])
    is_unclear = accumulates is None and rows[NEAREST].any()
    if is_stated and is_unclear and not source.step and _may_be_era5_land(variable):
        raise InputError(
            f"{place}: its values never fall, so they may be totals since 00 UTC, as in ERA5-Land. If they are, set "
            'cumulative = true on the column; if not, set step, as in "1h". Whole days of ssrd would show which.'
        )
    if is_stated:
        return rows
    step = micros(parse_duration(source.step)) if source.step else find_step(np.unique(rows["time"]).astype(np.int64))
    if not step or (not source.step and (is_unclear or step > HOUR)):
        raise InputError(
            f"{place}: the file does not say how long each sum lasts. Give every hour of whole days; or set step, to "
            '"1h" for ERA5 and "3h" for its ensemble; or, for a running total, set cumulative = true on the column.'
        )
    start = rows["time"] - step * _SHARES_BEFORE.get(source.label or "end", 1.0)
    return rows.assign(start=start, end=start + step)


def _differences(rows: pd.DataFrame, is_mean: bool) -> pd.DataFrame:
    """The increments between values that accumulate from the same start."""
    rows = rows[rows["end"] > rows["start"]].sort_values(["run", "member", "end"], ignore_index=True)
    points = [name for name in (NEAREST, *DIRECTIONS) if name in rows]
    totals = rows[points].mul(rows["end"] - rows["start"] if is_mean else 1, axis=0)
    groups = [rows[key] for key in ("run", "member", "start")]
    starts = rows["end"].groupby(groups).shift().fillna(rows["start"])
    added = totals - totals.groupby(groups).shift(fill_value=0)
    added = added.mask((added < 0) & (-added <= _REAL_FALL * totals), 0)
    rows[points] = added.div(rows["end"] - starts if is_mean else 1, axis=0)
    # GFS gives rain both since the run's start and since the last full six hours.
    return rows.assign(start=starts).sort_values([*KEYS, "start"]).drop_duplicates(KEYS, keep="last")


# Reading a source, at the grid point nearest to the plant.

_SNOW_PER_WATER = 7.0  # by depth, as in Open-Meteo's snowfall
_GRID = "grid"  # the format that a curve records for such a source
_GRID_SUFFIXES = (".nc", ".nc4", ".grib", ".grib2", ".grb", ".grb2")  # which tell in curves that recorded none


@dataclass(frozen=True)
class _Part:
    """One channel's values and their periods, indexed by run, member and time."""

    channel: Channel
    rows: pd.DataFrame


def read_source(
    source: Source, paths: Sequence[Path], site: Site | None, predicting: bool = False, optional: bool = False
) -> Rows:
    """Tables or grids, as the files show. The last two arguments are those of `read_rows`."""
    if site is None or not any(map(is_gridded_file, paths)):
        return read_rows(source, paths, predicting, optional)
    if not predicting and (source.ignore_offset or source.sum_over or source.hold):
        raise InputError(f"{source.path}: ignore_offset, sum_over and hold do not apply to grids. Remove them.")
    names = [name for spec in source.columns.values() for name in _names(spec)]
    names += [name for extra in source.extra for name in (extra, extra.rpartition("_")[0])]
    contents = read_contents(paths, source, site, names)
    notes: list[str] = []
    specs = _specs(contents, source, predicting, notes)
    if not specs and not source.extra:
        shown = ", ".join(map(quote, contents.names[:12]))
        raise InputError(f'{contents.origin}: map its variables under [data.columns], as in ghi = "G". It has {shown}.')

    driver = next((name for name in DRIVERS if name in specs and not optional), None)
    wanted: dict[str, Column | None] = {**specs, **dict.fromkeys(source.extra)}
    if driver in source.columns and specs[driver] is not source.columns[driver]:
        source = source.replace(label=None, step=None, shift=None)  # these described other files
    parts, absent = {}, []
    for name, spec in wanted.items():
        needed = _names(spec) if spec else [_split_extra(name, contents)[0]]
        lacking = [it for it in needed if it not in contents.variables]
        if lacking and (name == driver or not predicting):
            hint = suggest(lacking[0], contents.names)
            raise InputError(f"{contents.origin}: there is no variable {quote(lacking[0])}. {hint}")
        if lacking:
            notes.append(f"{contents.origin}: there is no {quote(lacking[0])}, so {name} is missing in every row.")
            absent.append(name)
        else:
            parts[name] = (
                _column(contents, name, spec, source, notes) if spec else _extra(contents, name, source, notes)
            )
    if not parts:
        raise InputError(f"{contents.origin}: it has none of {', '.join(absent)}. Give the files that hold them.")
    return _as_rows(contents, source, parts, absent, predicting, notes)


def layout_for(source: Source, paths: Sequence[Path], label: Label, inputs: Collection[str]) -> Source:
    """How to read `paths` in place of a source's own files, for a curve that reads `inputs`.

    Grids have no layout that a table could follow. So a table in their place has that of a DataFrame: a column `time`
    that marks `label`, and standard names and units.
    """
    was_gridded = source.format == _GRID or source.path.casefold().endswith(_GRID_SUFFIXES)
    if not was_gridded or any(map(is_gridded_file, paths)):
        return source
    names = [name for name in source.columns or RECOGNISED_COLUMNS if name in inputs]
    columns = {name: Column(column=(name,), members=(f"{name}@*",)) for name in names}
    return Source(path=FRAME, time=("time",), label=label, summary=source.summary, extra=source.extra, columns=columns)


def _names(spec: Column) -> tuple[str, ...]:
    return (spec.u, spec.v) if spec.u and spec.v else spec.column or spec.members


def _specs(contents: Contents, source: Source, predicting: bool, notes: list[str]) -> dict[str, Column]:
    """The variable for each column. When predicting, a well-known name stands in for a mapped one that is absent."""
    known = recognise(contents.variables)
    specs = dict(source.columns or known)
    if not source.columns:
        notes += [f"{contents.origin}: {note}" for note in describe_ambiguous(contents.variables)]
    if not predicting:
        return specs
    for name, spec in specs.items():
        if name in known and not set(_names(spec)) <= set(contents.variables):
            specs[name] = known[name]
            notes.append(f"{contents.origin}: {name} was read from {' and '.join(map(quote, _names(known[name])))}.")
    return {name: spec for name, spec in specs.items() if name not in OF_THE_PLANT}


def _split_extra(name: str, contents: Contents) -> tuple[str, str]:
    """The variable and the point behind a name such as "ssrd_north"."""
    variable, _, direction = name.rpartition("_")
    return (variable, direction) if direction in DIRECTIONS and name not in contents.variables else (name, NEAREST)


def _column(contents: Contents, name: str, spec: Column, source: Source, notes: list[str]) -> _Part:
    variables = [contents.variables[it] for it in _names(spec)]
    first = variables[0]
    place = f"{contents.origin}, variable {quote(' + '.join(_names(spec)))}"
    if spec.members:
        raise InputError(f"{place}: a grid's members are found by themselves. Name the variable with column.")
    if first.name == "fdir":
        raise InputError(f'{place}: it is direct light on the horizontal, not {name}. Use dhi = "ssrd-fdir" instead.')
    unit, factor = first.unit
    if spec.unit and spell_unit(spec.unit) != unit:
        if first.written_unit and spec.scale == 1:
            notes.append(
                f'{place}: the file says {first.written_unit}, but unit = "{spec.unit}" was declared and used.'
            )
        unit, factor = spell_unit(spec.unit), 1.0
    elif name == "snow_rate" and first.is_water:
        unit, factor = ("cm/h", factor / 10) if unit == "mm/h" else (unit, factor)
        factor *= _SNOW_PER_WATER
    if unit not in UNITS[name] or len({it.unit for it in variables}) > 1:
        written = ", ".join(quote(it.written_unit) for it in variables)
        raise InputError(f"{place}: its unit is {written}. For {name}, it must be one of: {', '.join(UNITS[name])}.")
    if UNITS[name][unit].amount:
        variables = [replace(it, kind="sum") for it in variables]
    elif spec.cumulative or first.kind == "sum":
        raise InputError(f"{place}: it is a sum over time, which {unit} does not fit. Set unit.")
    placed = [_at_point(contents, it, NEAREST, spec, source, place, notes) for it in variables]
    values = reduce(np.hypot if spec.u else np.add, [rows["value"] for rows, _ in placed])
    values = values if spec.u or spec.adds_up(name) else values / len(placed)
    rows, label = placed[0]
    channel = Channel(place, Column(column=_names(spec)[:1], unit=unit), label=label)
    return _Part(channel, rows.assign(value=values * factor * spec.scale))


def _extra(contents: Contents, name: str, source: Source, notes: list[str]) -> _Part:
    """A sum becomes a rate, so that its size does not depend on the step: W/m² for light, and else per hour."""
    variable_name, point = _split_extra(name, contents)
    variable, place = contents.variables[variable_name], f"{contents.origin}, variable {quote(name)}"
    is_light = variable.unit[0] == "J/m2"
    if variable.is_sum:
        variable = replace(variable, kind="sum")
    rows, label = _at_point(contents, variable, point, None, source, place, notes)
    if variable.kind == "sum":
        rows["value"] /= (rows["end"] - rows["start"]) / HOUR * (3600 if is_light else 1)
    return _Part(Channel(place, None, label=label), rows)


def _at_point(
    contents: Contents, variable: Variable, point: str, spec: Column | None, source: Source, place: str, notes: list
) -> tuple[pd.DataFrame, Label]:
    if point not in variable.rows:
        raise InputError(f"{place}: the grid ends before the next point to the {point}. Download a larger area.")
    if variable.rows[point].isna().all():
        raise InputError(f"{place}: it has no value at this grid point, as over the sea in ERA5-Land. Use other data.")
    notes += [f"{place}: {note}" for note in sorted(variable.notes)]
    like_light = light_accumulates(contents)
    rows, label = separate_periods(variable, spec, source, like_light, place, notes)
    if label is None:
        raise InputError(
            f'{place}: the file does not say what a stamp marks. Set label to "start", "end" or "center" of the '
            'interval that a value averages over, or to "instant". Read running averages, as of GFS, from the GRIB.'
        )
    return rows.set_index(KEYS)[["start", "end", point]].rename(columns={point: "value"}), label


def _runs_overlap(rows: pd.DataFrame) -> bool:
    """Whether some time was forecast by several runs."""
    return bool(rows.duplicated(["member", "time"]).any())


def _align(parts: dict[str, _Part], source: Source, predicting: bool, origin: str) -> pd.DataFrame:
    """All parts side by side. A reanalysis has runs too, but they differ between variables and mean nothing here."""
    tables = {name: part.rows.reset_index() for name, part in parts.items()}
    has_runs = all((table["run"] != NO_RUN).all() for table in tables.values())
    overlap = any(map(_runs_overlap, tables.values()))
    if not predicting and overlap and not source.issue_time:
        raise InputError(
            f'{origin}: several runs forecast the same time. Set issue_time = "forecast_reference_time", and set lead '
            "to how long ahead you will predict."
        )
    if not predicting and source.issue_time and not has_runs:
        raise InputError(f"{origin}: it does not say when each forecast was issued. Correct or remove issue_time.")
    if not (has_runs and (source.issue_time or overlap)):
        if overlap:
            raise InputError(f"{origin}: only some of its variables have runs. Give the files of one model.")
        tables = {name: table.assign(run=NO_RUN) for name, table in tables.items()}
    table = pd.concat({name: it.set_index(KEYS) for name, it in tables.items()}, axis=1).sort_index()
    # Rows issued too late are never used, so their step, which is often finer, must not count.
    ahead = table.index.get_level_values("time") - table.index.get_level_values("run")
    in_time = ahead >= micros(parse_duration(source.lead or "0h"))
    return table[in_time] if in_time.any() else table


def _as_rows(
    contents: Contents, source: Source, parts: dict[str, _Part], absent: list[str], predicting: bool, notes: list[str]
) -> Rows:
    table = _align(parts, source, predicting, contents.origin)
    if table.empty:
        raise InputError(f"{contents.origin}: it holds only a run's first moment. Add the later steps.")
    runs, members, times = (table.index.get_level_values(key).to_numpy() for key in KEYS)
    times = times.astype(np.int64)
    periods = {name: (table[name, "end"] - table[name, "start"]).to_numpy() for name in parts}
    lengths = pd.Series(np.concatenate(list(periods.values()))).dropna().unique()
    step = int(lengths[0]) if len(lengths) == 1 else None

    # The preparation takes a row to last as long as the stamps show. A value for another period would be misread.
    distinct, slots = np.unique(times, return_inverse=True)
    spacing = find_spacing(distinct, step or find_step(distinct) or HOUR, fixed=bool(step))
    channels = {name: part.channel for name, part in parts.items()}
    values = {}
    for name, channel in channels.items():
        misfits = np.abs(periods[name] - spacing.durations(str(channel.label), slots)) > 0
        values[name] = [np.where(misfits, np.nan, table[name, "value"])]
        if misfits.any():
            notes.append(f"{channel.place}: {count(int(misfits.sum()), 'value')} not of one step, and left missing.")
    for name in absent:
        channels[name], values[name] = Channel(contents.origin, None), [np.full(len(times), np.nan)]
    return Rows(
        origin=contents.origin,
        source=source.replace(format=_GRID),
        label=next((it.label for it in channels.values() if it.label and it.label != "instant"), "instant"),
        zone=zone_name(find_zone(source.timezone or "UTC")),
        times=times + micros(parse_duration(source.shift or "0h")),
        lines=np.arange(len(times)) + 1,
        placed=np.ones(len(times), bool),
        channels=channels,
        values=values,
        issued=None if (runs == NO_RUN).all() else runs.astype(np.int64),
        members=members.astype(str).astype(object) if len(set(members)) > 1 else None,
        notes=notes,
        files=contents.files,
        step=spell_duration(timedelta(step)) if step else None,
        lookup="grid",
    )
