"""Checks of the weather that a curve is asked to predict from."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.clock import Hours, clock_warning, night_light, usual_hours
from solarcurve.data.checks.observations import Sunlight
from solarcurve.data.checks.units import (
    ColumnStatistics,
    Reading,
    UnitFault,
    bright_index,
    fraction_fault,
    irradiance_fault,
    range_warning,
    seasonal_warmth,
    temperature_fault,
    wind_fault,
)
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.source import Source
from solarcurve.data.time.steps import MIDDLE_AFTER_STAMP, Timing
from solarcurve.data.units import DRIVERS, IRRADIANCES, UNITS, quantity_of
from solarcurve.errors import ON_COMMAND_LINE, InputError, suggest
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import middle_seconds

_log = logging.getLogger(__name__)


_LIGHTS = ("ghi", "poa_global", "dhi")  # dni may be 0 all day
_MOST_ROWS = 20_000  # that a column's unit is judged by
_MOST_TRAINING_ROWS = 600_000  # that the clock and the light of a long record are judged by
_SAMPLED_STEP = pd.Timedelta("20min")
_FIX_FILE = "check the stamps against the time zone, label and longitude that were declared"
_FIX_FRAME = "check the stamps' time zone and label, and the site's longitude"


@dataclass(frozen=True)
class TrainingWeather:
    """What a curve remembers of its training weather. The field names are the keys of its saved form.

    The empty default leaves the sun as the only reference.
    """

    levels: dict[str, ColumnStatistics] = field(default_factory=dict)
    clear_levels: dict[str, float | None] = field(default_factory=dict)  # each irradiance's `bright_index`
    late_hours: Hours = (0.0, 0.0)
    night_light: float = 0.0  # W/m²

    @classmethod
    def of(cls, site: Site, rows: WeatherRows, inputs: Collection[str], ghi_is_tilted: bool = False) -> Self:
        known = ((name, values[np.isfinite(values)]) for name, values in _columns(rows, inputs).items())
        statistics = {name: ColumnStatistics(float(values.mean()), float(values.std())) for name, values in known}
        if (stride := len(rows.table) // _MOST_TRAINING_ROWS) > 1:
            rows = _sample(rows, stride)
        lights = _lights(site, rows, _columns(rows, inputs), ghi_is_tilted)
        if not lights:
            return cls(statistics)
        late_hours = usual_hours(lights[0])
        at_night = np.quantile(night_light(lights[0], late_hours).clip(0), 0.995)
        return cls(statistics, {light.name: bright_index(light) for light in lights}, late_hours, float(at_night))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        statistics = {name: ColumnStatistics(**moments) for name, moments in state["levels"].items()}
        return cls(statistics, state["clear_levels"], tuple(state["late_hours"]), state["night_light"])


def check_weather(
    site: Site,
    rows: WeatherRows,
    inputs: Collection[str],
    trained: TrainingWeather,
    files: Sequence[Source] = (),
    ghi_is_tilted: bool = False,
) -> Iterator[str]:
    """A warning for each fault of the `inputs`. `files` say how the rows were read, unless they are from a frame."""
    arguments = inputs, trained, files, ghi_is_tilted
    stride = min(len(rows.table) // _MOST_ROWS, _SAMPLED_STEP // rows.timing.step)
    # A sample of long, fine weather shows whether anything is wrong. Only then are all rows counted.
    if stride > 1 and rows.steps is None and not any(_warnings(site, _sample(rows, stride), *arguments)):
        return iter(())
    return _warnings(site, rows, *arguments)


def _sample(rows: WeatherRows, stride: int) -> WeatherRows:
    return WeatherRows(rows.table[::stride], Timing("instant", stride * rows.timing.step))


def _warnings(
    site: Site,
    rows: WeatherRows,
    inputs: Collection[str],
    trained: TrainingWeather,
    files: Sequence[Source],
    ghi_is_tilted: bool,
) -> Iterator[str]:
    columns = _columns(rows, inputs)
    lights = _lights(site, rows, columns, ghi_is_tilted)
    fix = _FIX_FILE if files else _FIX_FRAME
    step_hours = rows.timing.step.total_seconds() / 3600
    warnings: list[UnitFault | str | None] = [
        clock_warning(light, trained.late_hours, trained.night_light, fix) for light in lights[:1]
    ]
    if not any(warnings):  # against the wrong sun, any irradiance looks wrong
        for light in lights:
            warnings.append(
                irradiance_fault(light, Reading.of(light.name, files, step_hours), trained.clear_levels.get(light.name))
            )
    for name, values in columns.items():
        if name not in IRRADIANCES:
            warnings.append(_unit_fault(site, rows, name, values, trained.levels.get(name), files))
    return map(str, filter(None, warnings))


def warn_or_refuse(warnings: Sequence[str], notes: Sequence[str], strict: bool) -> None:
    """Log `notes` and `warnings`. Under `strict`, a warning is an error."""
    for note in notes:
        _log.warning(note)
    if strict and warnings:
        asked = "--strict" if ON_COMMAND_LINE.get() else "strict=True"
        raise InputError(f"{asked} refuses this weather. {' '.join(warnings)}")
    for warning in warnings:
        _log.warning(warning)


def _columns(rows: WeatherRows, inputs: Collection[str]) -> dict[str, np.ndarray]:
    columns = {name: rows.table[name].to_numpy(float) for name in inputs if name in rows.table}
    return {name: values for name, values in columns.items() if np.isfinite(values).any()}


def _lights(site: Site, rows: WeatherRows, names: Collection[str], ghi_is_tilted: bool) -> list[Sunlight]:
    lights, are_means = [], bool(rows.timing.duration)
    for name in (name for name in _LIGHTS if name in names):
        is_tilted = name == "poa_global" or (name == "ghi" and ghi_is_tilted)
        lights.append(Sunlight.of(site, rows.table[name], is_tilted, _middles(rows), rows.hours, are_means))
    return lights


def _middles(rows: WeatherRows) -> np.ndarray:
    to_middle = MIDDLE_AFTER_STAMP[rows.timing.label]
    return middle_seconds(rows.table.index, pd.Timedelta(0)) + to_middle * 3600 * rows.hours


def _unit_fault(
    site: Site,
    rows: WeatherRows,
    name: str,
    values: np.ndarray,
    trained: ColumnStatistics | None,
    files: Sequence[Source],
) -> UnitFault | str | None:
    known = np.flatnonzero(np.isfinite(values))
    days = rows.hours[known].sum() / 24
    known = known[:: len(known) // _MOST_ROWS + 1]
    if name in UNITS:
        reading = Reading.of(name, files, rows.timing.step.total_seconds() / 3600)
        if "degC" in UNITS[name]:
            seconds = _middles(rows)[known]
            is_whole_day = len(np.unique(seconds % 86400 // (4 * 3600))) == 6
            return temperature_fault(values[known], seasonal_warmth(site, seconds), reading, trained, is_whole_day)
        if name == "wind_speed":
            return wind_fault(values[known], reading, trained, days)
        if "fraction" in UNITS[name]:
            return fraction_fault(values[known], reading)
    return range_warning(name, values[known], trained) if trained else None


def require_driver(columns: Collection[str], trained_on: Collection[str] | None = None) -> None:
    """Refuse weather without irradiance, or without the kind that a model was `trained_on`."""
    given = {quantity_of(name) for name in columns}
    if trained_on is None:
        drivers = list(DRIVERS)
        if {"dni", "dhi"} <= given:
            return
        cause, fix = "The weather needs a column ghi, poa_global or cloud_cover, but has", ""
    else:
        drivers = [name for name in ("ghi", "poa_global") if name in trained_on]
        drivers = drivers or ["dni" if "dni" in trained_on else "cloud_cover"]
        cause = f"The model was trained on {' and '.join(drivers)}, but the weather has only"
        fix = " Give that column, or train on what you have."
    if given.isdisjoint(drivers):
        hints = (suggest(name, drivers) for name in columns if name not in UNITS)
        nearest = next((f" {hint}" for hint in hints if hint.startswith("Did")), fix)
        raise InputError(f"{cause}: {', '.join(columns)}.{nearest}")
