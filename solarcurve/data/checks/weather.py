"""Checks of the weather that a curve is asked to predict from: as a whole, and each day as it would be alone."""

import logging
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.clock import Hours, clock_warning, night_light, usual_hours
from solarcurve.data.checks.observations import Runs, Sunlight
from solarcurve.data.checks.units import (
    ColumnStatistics,
    Reading,
    UnitFault,
    bright_index,
    fraction_fault,
    irradiance_fault,
    range_fault,
    seasonal_warmth,
    suspect_days,
    temperature_fault,
    wind_fault,
)
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.source import Source
from solarcurve.data.time.steps import MIDDLE_AFTER_STAMP, Timing
from solarcurve.data.units import DRIVERS, IRRADIANCES, UNITS, quantity_of
from solarcurve.errors import ON_COMMAND_LINE, InputError, suggest
from solarcurve.formatting import count
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import DAY, days_at, middle_seconds

_log = logging.getLogger(__name__)


_LIGHTS = ("ghi", "poa_global", "dhi")  # dni may be 0 all day
_MOST_ROWS = 20_000  # that a column's unit is judged by
_MOST_TRAINING_ROWS = 600_000  # that the clock and the light of a long record are judged by
_SAMPLED_STEP = pd.Timedelta("20min")
_SEASON_DAYS = 60
_LONGEST_GAP = 14 * DAY
_DAYLIGHT = 0.1  # cos(zenith); a source that leaves out the night may leave out a lower sun too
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
            reading = Reading.of(light.name, files, step_hours)
            warnings.append(_light_fault(light, reading, trained.clear_levels.get(light.name)))
    seconds = _middles(rows)
    for name, values in columns.items():
        if name not in IRRADIANCES:
            declared = Reading.of(name, files, step_hours) if name in UNITS else None
            column = _Column.of(name, values, seconds, rows.hours)
            warnings.append(_column_fault(site, column, declared, trained.levels.get(name)))
    return map(str, filter(None, warnings))


def _light_fault(light: Sunlight, reading: Reading, trained_index: float | None) -> UnitFault | None:
    """A fault of all days together, or else of some days alone."""
    if (fault := irradiance_fault(light, reading, trained_index)) or light.day[0] == light.day[-1]:
        return fault
    days = suspect_days(light, trained_index)
    edges = zip(days, *(np.searchsorted(light.day, days, side) for side in ("left", "right")), strict=True)
    return _first_of(
        {day: irradiance_fault(light.select(slice(first, end)), reading, trained_index) for day, first, end in edges}
    )


def _first_of(by_day: Mapping[int, UnitFault | None]) -> UnitFault | None:
    """The first day's fault, with its date and the number of others."""
    faulty = [(day, fault) for day, fault in by_day.items() if fault]
    if not faulty:
        return None
    day, fault = faulty[0]
    others = f", and is as wrong on {count(len(faulty) - 1, 'more day')}" if len(faulty) > 1 else ""
    return replace(fault, when=f" on {np.datetime64(int(day), 'D')}{others}")


def check_stamps(site: Site, rows: WeatherRows, inputs: Collection[str]) -> Iterator[str]:
    """A warning on rows that are absent in daylight, and on stamps that come twice with different weather."""
    stamps, seconds = rows.table.index, _middles(rows)
    if stamps.has_duplicates:
        distinct = rows.table.filter(list(inputs)).reset_index(drop=True).assign(**{"": stamps}).drop_duplicates()
        if len(twice := distinct[""][distinct[""].duplicated()].unique()):
            yield (
                f"The weather has different values for one stamp, at {count(len(twice), 'stamp')} from {min(twice)}. "
                "Each row is read beside the hours around it, so predict one forecast run and one place at a time."
            )
    seconds, first_rows = np.unique(seconds, return_index=True)
    if len(absent := _absent_daylight(site, seconds, 3600 * rows.hours[first_rows])):
        first = pd.Timestamp(absent[0], unit="s", tz="UTC").tz_convert(stamps.tz)
        yield (
            f"The weather has a gap in daylight: {count(len(absent), 'step')} without a row, the first on "
            f"{first:%Y-%m-%d}. The result lacks their power."
        )


def _absent_daylight(site: Site, seconds: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The middles of the sunlit steps that lie between two rows. Rows that are weeks apart are separate periods."""
    step, apart = np.maximum(steps[1:], steps[:-1]), np.diff(seconds)
    gaps = np.flatnonzero((apart > 1.75 * step) & (apart < _LONGEST_GAP))
    if not len(gaps):
        return np.empty(0)
    lengths = np.round(apart[gaps] / step[gaps]).astype(int) - 1
    within = np.arange(lengths.sum()) - np.repeat(lengths.cumsum() - lengths, lengths) + 1
    absent = np.repeat(seconds[gaps], lengths) + within * np.repeat(step[gaps], lengths)
    sun = Sunlight.of(site, pd.Series(0.0, range(len(absent))), False, absent, np.ones(len(absent)), False)
    return absent[sun.mean_cos_zenith() > _DAYLIGHT]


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


@dataclass(frozen=True)
class _Column:
    """The known rows of a column other than irradiance, in time order."""

    name: str
    values: np.ndarray
    seconds: np.ndarray
    hours: np.ndarray

    @classmethod
    def of(cls, name: str, values: np.ndarray, seconds: np.ndarray, hours: np.ndarray) -> Self:
        known = np.flatnonzero(np.isfinite(values))
        return cls(name, values, seconds, hours).select(known[np.argsort(seconds[known], kind="stable")])

    def select(self, rows: np.ndarray | slice) -> Self:
        return type(self)(self.name, self.values[rows], self.seconds[rows], self.hours[rows])


def _column_fault(
    site: Site, column: _Column, reading: Reading | None, trained: ColumnStatistics | None
) -> UnitFault | None:
    """A fault of all days together, or else of some days alone."""
    day = days_at(column.seconds, site.longitude)
    if (fault := _unit_fault(site, column, reading, trained)) or day[0] == day[-1]:
        return fault
    days = Runs.of(day)

    def alone(at: int) -> UnitFault | None:
        rows = slice(days.first[at], days.first[at] + days.lengths[at])
        return _unit_fault(site, column.select(rows), reading, trained)

    # A wrong unit makes a day the highest or the lowest of its season, so only those are tried at first.
    means = np.add.reduceat(column.values, days.first) / days.lengths
    whole = np.flatnonzero(2 * days.lengths > days.lengths.max())
    seasons = np.array_split(whole, len(whole) // _SEASON_DAYS + 1)
    if not any(alone(at) for it in seasons for at in {it[means[it].argmin()], it[means[it].argmax()]}):
        return None
    return _first_of({day[days.first[at]]: alone(at) for at in whole.tolist()})


def _unit_fault(
    site: Site, column: _Column, reading: Reading | None, trained: ColumnStatistics | None
) -> UnitFault | None:
    name, days = column.name, column.hours.sum() / 24
    column = column.select(slice(None, None, len(column.values) // _MOST_ROWS + 1))
    if reading and "degC" in UNITS[name]:
        is_whole_day = len(np.unique(column.seconds % 86400 // (4 * 3600))) == 6
        return temperature_fault(column.values, seasonal_warmth(site, column.seconds), reading, trained, is_whole_day)
    if reading and name == "wind_speed":
        return wind_fault(column.values, reading, trained, days)
    if reading and "fraction" in UNITS[name]:
        return fraction_fault(column.values, reading)
    return range_fault(name, column.values, trained) if trained else None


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
