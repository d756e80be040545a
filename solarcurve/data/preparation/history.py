"""The rows of a plant's sources to one table of power and weather."""

from collections.abc import Iterable
from dataclasses import replace

import pyarrow as pa

from solarcurve.data.dataset import Dataset
from solarcurve.data.plausibility import without_impossible
from solarcurve.data.preparation.grid import Gridded, grid_times, put_on_grid
from solarcurve.data.preparation.join import join_sources, leading
from solarcurve.data.preparation.series import Series, make_series, refuse_stray_years
from solarcurve.data.rows import Lookup, Rows
from solarcurve.data.source import JoinSettings, Source
from solarcurve.data.timeline.spacing import micros, ticks
from solarcurve.errors import InputError
from solarcurve.physics.system import System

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
    power_source = power_timing = latest = None
    for rows in readings:
        refuse_stray_years(rows)
        for series in make_series(rows, capacity_kw):
            parts.append(put_on_grid(_with_possible_secondaries(series, rows), rows.notes))
            if "power_kw" in series.values and (latest is None or series.written.max() > latest):
                power_source, power_timing, latest = rows.source, series.timing, series.written.max()
        notes += rows.notes
        files += rows.files
        sources.append(rows.source)
        if rows.lookup:
            lookups |= dict.fromkeys(rows.channels, rows.lookup)
        if rows.source.has_weather and set(rows.channels) != {"power_kw"}:
            weather_sources.append(rows.source)
    pa.default_memory_pool().release_unused()  # Arrow would keep what it took to parse the files, twice their size
    parts = _chain_periods(parts)
    table, timing = join_sources(parts, join, system, notes)
    zones = [part.zone for part in sorted(parts, key=lambda part: "power_kw" not in part.table)]
    return Dataset(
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
    )


def _with_possible_secondaries(series: Series, rows: Rows) -> Series:
    """A bad secondary value must not cost its row. Power and the irradiance that drives it are left to the flags."""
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
