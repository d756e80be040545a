"""From the series of several sources to one aligned table."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.checks.magnitude import screen_power
from solarcurve.data.checks.units import check_values, without_impossible
from solarcurve.data.dataset import MAX_CELLS, MAX_ROWS, Dataset, Lookup, Rows, WeatherRows
from solarcurve.data.prepare.series import Groups, Series, make_series, refuse_mistyped_year, refuse_stray_years
from solarcurve.data.source import JoinSettings, Source, parse_duration
from solarcurve.data.time.steps import (
    SHARE_BEFORE_STAMP,
    Support,
    Timing,
    micros,
    resample,
    ticks,
    timedelta,
    utc_index,
)
from solarcurve.data.units import DRIVERS, IRRADIANCES
from solarcurve.errors import InputError
from solarcurve.formatting import count, spell_duration
from solarcurve.physics.chain import observe_sky
from solarcurve.physics.system import System

# A series to a regular grid: sorted, one row per step, with what was fixed counted.

_LONG_TABLE_SHARE = 0.2  # of stamps in conflict, beyond which the file holds several series


@dataclass(frozen=True)
class Gridded:
    origin: str
    zone: str
    timing: Timing
    table: pd.DataFrame  # indexed by interval start or instant in UTC, with a row for every step

    @property
    def support(self) -> Support:
        starts = ticks(self.table.index)
        return Support(starts, np.full(len(starts), micros(self.timing.step)), self.timing.label == "instant")

    def resampled(self, starts: np.ndarray, timing: Timing) -> pd.DataFrame:
        """The table at other sorted starts."""
        if timing.duration == self.timing.duration:
            step, first = micros(self.timing.step), ticks(self.table.index[:1])[0]
            if not ((starts - first) % step).any():
                return self.table.reindex(utc_index(starts))
        target = (self.support, starts, micros(timing.duration), micros(timing.step))
        columns = {name: resample(cells.to_numpy(), *target) for name, cells in self.table.items()}
        return pd.DataFrame(columns, index=utc_index(starts))


def grid_times(first: int, last: int, step: int, origin: str, columns: int) -> np.ndarray:
    rows = (last - first) // step + 1
    if rows > MAX_ROWS or rows * columns > MAX_CELLS:
        ends = " to ".join(np.datetime_as_string(np.array([first, last], "datetime64[us]"), "D"))
        raise InputError(
            f"{origin}: from {ends}, a step of {spell_duration(timedelta(step))} makes {rows:,} rows, past the limit "
            f"of {MAX_ROWS:,} rows or {MAX_CELLS:,} cells. Look for a mistyped year, or use a coarser "
            "step."
        )
    return np.arange(first, last + 1, step)


def put_on_grid(series: Series, notes: list[str]) -> Gridded:
    slots, values = merge_repeats(series, notes)
    spacing, timing = series.spacing, series.timing
    times, step = spacing.times[slots], spacing.step
    durations = spacing.durations(series.label, slots)
    before = SHARE_BEFORE_STAMP[series.label]

    if spacing.is_even or (not ((times - spacing.phase) % step).any() and (durations == step).all()):
        starts = times - int(step * before)
        table = pd.DataFrame(values, index=utc_index(starts), copy=False)
        if absent := (starts[-1] - starts[0]) // step + 1 - len(starts):
            grid = grid_times(starts[0], starts[-1], step, series.origin, len(values))
            notes.append(f"{series.origin}: {absent:,} of {len(grid):,} steps have no row, and count as missing.")
            table = table.reindex(utc_index(grid))
        return Gridded(series.origin, series.zone, timing, table)

    starts, phase = times - (durations * before).astype(np.int64), spacing.phase - int(step * before)
    instants = series.label == "instant"
    first = starts[0] + (phase - starts[0]) % step if instants else starts[0] - (starts[0] - phase) % step
    last = starts[-1] if instants else starts[-1] + durations[-1] - 1
    grid = grid_times(first, max(first, last), step, series.origin, len(values))
    target = (Support(starts, durations, instants), grid, micros(timing.duration), step)
    table = pd.DataFrame({name: resample(cells, *target) for name, cells in values.items()}, index=utc_index(grid))
    notes.append(
        f"{series.origin}: {describe_irregularity(series)}; all rows were brought to {spell_duration(timing.step)}."
    )
    return Gridded(series.origin, series.zone, timing, table)


def describe_irregularity(series: Series) -> str:
    spacing = series.spacing
    if len(spacing.steps) > 1:
        change = int(np.argmax(spacing.local != spacing.local[0]))
        before, after = (spell_duration(timedelta(step)) for step in spacing.steps[:2])
        return f"the step changes from {before} to {after} at {series.show(spacing.times[change])}"
    return f"{count(int(((spacing.times - spacing.phase) % spacing.step != 0).sum()), 'stamp')} between the steps"


def merge_repeats(series: Series, notes: list[str]) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    groups = Groups.by(series.slots)
    if isinstance(groups.leaders, slice):
        return series.slots, series.values
    slots = series.slots[groups.leaders]
    merged = {name: groups.merge(cells) for name, cells in series.values.items()}
    if backward := int((np.diff(series.slots) < 0).sum()):
        notes.append(f"{series.origin}: {count(backward, 'row')} out of time order, and sorted.")
    conflicts = np.flatnonzero(np.any([conflict for _, conflict in merged.values()], axis=0))
    in_conflict = np.isin(series.slots, slots[conflicts])
    if exact := len(series.slots) - len(slots) - (int(in_conflict.sum()) - len(conflicts)):
        notes.append(f"{series.origin}: {count(exact, 'duplicate row')} left out.")
    if len(conflicts):
        named = "; ".join(
            f"{series.show(series.spacing.times[slot])} "
            f"(lines {', '.join(map(str, series.lines[series.slots == slot][:4]))})"
            for slot in slots[conflicts[:3]]
        )
        found = f"{series.origin}: conflicting duplicates at {count(len(conflicts), 'stamp')}: {named}"
        if len(conflicts) > max(4, _LONG_TABLE_SHARE * len(slots)):
            fix = series.source.advise(
                'If it holds several plants or sensors, keep one with where = { COLUMN = "VALUE" }; if forecasts, set '
                "issue_time or member; if the time of day stands in another column, add that to time.",
                "Keep the rows of one plant and one forecast.",
            )
            raise InputError(f"{found}. {fix}")
        notes.append(f"{found}. The values that disagree count as missing.")
    return slots, {name: cells for name, (cells, _) in merged.items()}


# Sources with different steps, labels and zones onto one grid.

_LEAST_CLEAR = 1.0  # W/m², added so that twilight that the model calls dark keeps its energy


def leading(columns: Sequence[Iterable[str]]) -> int:
    """Which of several tables holds the irradiance; failing that, any weather; failing that, the first."""
    names = [set(it) for it in columns]
    ranked = [number for driver in DRIVERS for number, it in enumerate(names) if driver in it]
    return (ranked or [number for number, it in enumerate(names) if it != {"power_kw"}] or [0])[0]


def join_sources(
    parts: list[Gridded], settings: JoinSettings, system: System, notes: list[str]
) -> tuple[pd.DataFrame, Timing]:
    """The parts over the time that power and irradiance share, on the coarser of their two grids."""
    if len(parts) == 1 and not settings.step:
        return parts[0].table, parts[0].timing
    weather = parts[leading([part.table for part in parts])]
    power = next((part for part in parts if "power_kw" in part.table), weather)
    first, last = _shared_time(power, weather)
    coarse_weather = weather.timing.step > power.timing.step
    pattern = power if weather.timing.step < power.timing.step or (settings.refine and coarse_weather) else weather
    timing, anchor = pattern.timing, int(ticks(pattern.table.index[:1])[0])
    if settings.step and (step := parse_duration(settings.step)) != timing.step:
        if step < timing.step:
            raise InputError(
                f'{pattern.origin}: its step is {spell_duration(timing.step)}, so [join] step = "{settings.step}" '
                "is too fine. Remove it; to bring coarse weather down to the power's step, set "
                'refine = "clearsky_index".'
            )
        timing = Timing("start" if timing.label == "instant" else timing.label, step)
        anchor = -micros(pattern.table.index[0].tz_convert(pattern.zone).utcoffset())  # local midnight
    size = micros(timing.step)
    first = first - (first - anchor) % size if timing.duration else first + (anchor - first) % size
    starts = grid_times(first, max(first, last), size, weather.origin, sum(part.table.shape[1] for part in parts))

    tables = []
    for part in parts:
        table = part.resampled(starts, timing)
        if settings.refine and part.timing.step > timing.step:
            irradiances = [name for name in table if name.partition("@")[0] in IRRADIANCES]
            table[irradiances] = refine_irradiance(
                part, irradiances, utc_index(starts), timing, system, settings.refine
            )
        if table.isna().all(axis=None) and part.table.notna().any(axis=None):
            raise _no_overlap(part, weather if part is not weather else power)
        if (part.timing.step, part.timing.duration) != (timing.step, timing.duration):
            notes.append(f"{part.origin}: its {_rows(part.timing)} were brought to {_rows(timing)}.")
        tables.append(table)
    return pd.concat(tables, axis=1), timing


def _rows(timing: Timing) -> str:
    return f"{spell_duration(timing.step)} {'means' if timing.duration else 'instants'}"


def _extent(part: Gridded) -> tuple[int, int]:
    first, last = ticks(part.table.index[[0, -1]])
    return int(first), int(last) + max(micros(part.timing.duration) - 1, 0)


def _shared_time(power: Gridded, weather: Gridded) -> tuple[int, int]:
    firsts, lasts = zip(_extent(power), _extent(weather), strict=True)
    if max(firsts) > min(lasts):
        raise _no_overlap(power, weather)
    return max(firsts), min(lasts)


def _no_overlap(*parts: Gridded) -> InputError:
    spans = (
        f"{part.origin} covers "
        + " to ".join(part.table.index[[0, -1]].tz_convert(part.zone).strftime("%Y-%m-%d %H:%M"))
        for part in parts
    )
    return InputError(
        f"{', and '.join(spans)}: their values do not overlap in time. Give power and weather for the same days, "
        "and check time_format and timezone."
    )


def refine_irradiance(
    part: Gridded, names: list[str], starts: pd.DatetimeIndex, timing: Timing, system: System, method: str
) -> pd.DataFrame:
    """The columns `names` of `part` at `starts`. Where they are means, each coarse interval keeps its energy."""
    coarse = part.table[names]
    if not names:
        return pd.DataFrame(index=starts)
    if part.timing.label == "instant":
        if method == "an":
            raise InputError(
                f'{part.origin}: refine = "an" splits means, but these are instants. Use "clearsky_index".'
            )
        # The ratio of two interpolations weights each index by its clear sky, so that dawn's wild ones count little.
        clear = _clear_sky(system, names, coarse.index, part.timing.duration)
        lines = [replace(part, table=table).resampled(ticks(starts), timing) for table in (coarse, clear)]
        return lines[0] / lines[1] * _clear_sky(system, names, starts, timing.duration)

    pieces = -(-part.timing.step // timing.step)
    piece = part.timing.step / pieces
    offsets = np.arange(pieces) * (piece // pd.Timedelta(microseconds=1))
    piece_starts = utc_index((ticks(coarse.index)[:, None] + offsets).ravel())
    if method == "an":
        from solarcurve.physics.yields.subhourly import split_irradiance

        where = (coarse.index, part.timing.step, pieces, system.site.latitude, system.site.longitude)
        split = {name: split_irradiance(coarse[name].to_numpy(), *where) for name in names}
    else:
        clear = _clear_sky(system, names, piece_starts, piece)
        shapes = {name: clear[name].to_numpy().reshape(-1, pieces) for name in names}
        split = {name: (coarse[name].to_numpy() / it.mean(axis=1))[:, None] * it for name, it in shapes.items()}
    table = pd.DataFrame({name: values.ravel() for name, values in split.items()}, index=piece_starts)
    return Gridded(part.origin, part.zone, Timing("start", piece), table).resampled(ticks(starts), timing)


def _clear_sky(system: System, names: list[str], starts: pd.DatetimeIndex, duration: pd.Timedelta) -> pd.DataFrame:
    """The clear-sky counterpart of each column. That of a tilted sensor is taken to be clear-sky GHI."""
    sky = observe_sky(system, pd.DataFrame({"ghi": 0.0}, index=starts), duration)
    clear = {"dni": sky.dni_clear, "dhi": sky.dhi_clear}
    return pd.DataFrame({name: clear.get(name[:3], sky.ghi_clear) + _LEAST_CLEAR for name in names}, index=starts)


# The rows of a plant's sources to one table of power and weather.

# Narrower than what is possible anywhere on earth: in a history, a reading beyond these is a faulty sensor.
_TEMPERATURES = {"temp_air": (-70, 60), "temp_module": (-70, 110)}


def prepare_history(readings: Iterable[Rows], system: System, join: JoinSettings) -> Dataset:
    """Convert, sort and align what the readers gave. Power alone or weather alone will do."""
    plant = system.plant
    capacity_kw = max(filter(None, (plant.total_dc_kw, plant.total_ac_kw)), default=None)
    parts: list[Gridded] = []
    notes: list[str] = []
    files: list[tuple[str, str]] = []
    sources: list[Source] = []
    weather_sources: list[Source] = []
    lookups: dict[str, Lookup] = {}
    bridged: list[tuple[int, int]] = []
    power_source = power_timing = latest = None
    for rows in readings:
        refuse_stray_years(rows)
        for series in make_series(rows, capacity_kw):
            parts.append(put_on_grid(_with_possible_secondaries(series, rows), rows.notes))
            if "power_kw" in series.values and (latest is None or series.written.max() > latest):
                power_source, power_timing, latest = rows.source, series.timing, series.written.max()
        notes += rows.notes
        files += rows.files
        bridged += rows.bridged
        sources.append(rows.source)
        if rows.lookup:
            lookups |= dict.fromkeys(rows.channels, rows.lookup)
        if rows.source.has_weather and set(rows.channels) != {"power_kw"}:
            weather_sources.append(rows.source)
    pa.default_memory_pool().release_unused()  # Arrow would keep what it took to parse the files, twice their size
    parts = _chain_periods(parts)
    table, timing = join_sources(parts, join, system, notes)
    zones = [part.zone for part in sorted(parts, key=lambda part: "power_kw" not in part.table)]
    dataset = Dataset(
        table=table[sorted(table, key=lambda name: name != "power_kw")],
        timing=timing,
        weather_timing=parts[leading([part.table for part in parts])].timing,
        timezone=next((zone for zone in zones if zone != "UTC"), "UTC"),
        extra=tuple(dict.fromkeys(name for source in sources for name in source.extra)),
        notes=tuple(notes),
        files=tuple(dict.fromkeys(files)),
        sources=tuple(sources),
        weather_sources=tuple(weather_sources),
        power_timing=power_timing,
        power_source=power_source,
        lookups=lookups,
        bridged=tuple(bridged),
    )
    dataset = screen_power(dataset, system.site, capacity_kw)
    for part in (part for part in parts if "power_kw" in part.table):
        check_values("power", dataset.table["power_kw"].to_numpy(), f"{part.origin}, power", None, capacity_kw)
    return dataset


def _with_possible_secondaries(series: Series, rows: Rows) -> Series:
    """Blank impossible secondary values, and keep their rows. Power and its irradiance are left to the flags."""
    secondary = {"temp_air", "temp_module", "wind_speed"} | ({"dni", "dhi"} if "ghi" in rows.channels else set())
    cleaned = {
        name: without_impossible(name, cells, f"{rows.origin}, {name}", rows.notes, _TEMPERATURES.get(name))
        for name, cells in series.values.items()
        if name in secondary
    }
    return replace(series, values=series.values | cleaned)


def _chain_periods(parts: list[Gridded]) -> list[Gridded]:
    """Sources that give the same columns for different periods, as before and after a new logger, become one."""
    chained: list[Gridded] = []
    for part in parts:
        twin = next((number for number, it in enumerate(chained) if set(it.table) & set(part.table)), None)
        if twin is None:
            chained.append(part)
            continue
        early, late = sorted((chained[twin], part), key=lambda it: it.table.index[0])
        if set(early.table) != set(late.table) or early.table.index[-1] >= late.table.index[0]:
            name = min(set(early.table) & set(late.table)).removesuffix("_kw")
            raise InputError(
                f"{early.origin} and {late.origin} both give {name}. Map it in one [[data]] table only, unless the "
                "two have the same columns and follow each other in time."
            )
        pattern = max(early, late, key=lambda it: it.timing.step)
        origin, step = f"{early.origin} and {late.origin}", micros(pattern.timing.step)
        first, last, anchor = ticks(early.table.index[:1].append([late.table.index[-1:], pattern.table.index[:1]]))
        starts = grid_times(first - (first - anchor) % step, last, step, origin, part.table.shape[1])
        table = early.resampled(starts, pattern.timing).fillna(late.resampled(starts, pattern.timing))
        chained[twin] = replace(pattern, origin=origin, table=table)
    return chained


# The rows of weather sources to weather to predict from.


def prepare_weather(readings: Sequence[Rows], known: Timing | None) -> WeatherRows:
    """A row for each row of the irradiance, in the order given. Files, frames and MLflow all come through here.

    `known` is the timing in training, for rows that are too few to show their step.
    """
    for rows in readings:
        refuse_mistyped_year(rows)
    series = [found for rows in readings for found in _possible_series(rows, known)]
    notes = [note for rows in readings for note in rows.notes]
    main = series.pop(leading([it.values for it in series]))
    timing, steps = main.timing, None
    if len(main.spacing.steps) > 1:
        local = main.spacing.local
        timing = Timing(main.label, timedelta(int(np.median(local))))
        by_stamp = np.r_[local[0], local] if main.label == "end" else np.r_[local, local[-1]]
        steps = by_stamp[main.slots].astype("timedelta64[us]")
        if timing.duration:
            notes.append(f"{main.origin}: {describe_irregularity(main)}. Each row's power follows its own step.")
    table = pd.DataFrame(main.values, index=utc_index(main.written).tz_convert(main.zone), copy=False)
    for other in series:
        for name, cells in _on_rows_of(main, timing, other, notes).items():
            table[name] = np.where(table[name].isna(), cells, table[name]) if name in table else cells
    return WeatherRows(table, timing, tuple(dict.fromkeys(notes)), main.unplaced, steps)


def _possible_series(rows: Rows, known: Timing | None) -> list[Series]:
    cleaned = []
    for series in make_series(rows, known=known) if rows.channels else []:
        values = {
            name: without_impossible(name, cells, f"{rows.origin}, {name}", rows.notes)
            for name, cells in series.values.items()
        }
        cleaned.append(replace(series, values=values))
    return cleaned


def _on_rows_of(main: Series, timing: Timing, other: Series, notes: list[str]) -> dict[str, np.ndarray]:
    if other.label == main.label and np.array_equal(other.written, main.written):
        return other.values
    starts = ticks(timing.starts(utc_index(main.spacing.times)))
    aligned = put_on_grid(other, notes).resampled(starts, timing)
    return {str(name): cells.to_numpy()[main.slots] for name, cells in aligned.items()}
