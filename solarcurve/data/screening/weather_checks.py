"""What a curve remembers of its training weather, and the checks of any weather against that and against the sun."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.screening.clock_checks import Hours, doubt_clock, night_light, usual_hours
from solarcurve.data.screening.sunlight import Sunlight, seasonal_warmth
from solarcurve.data.screening.unit_checks import (
    Level,
    Reading,
    clear_level,
    doubt_irradiance,
    doubt_range,
    doubt_share,
    doubt_temperature,
    doubt_wind,
)
from solarcurve.data.source import Source
from solarcurve.data.timeline.timing import MIDDLE_AFTER_STAMP, Timing
from solarcurve.data.units import IRRADIANCES, UNITS, spell_unit, standard_unit
from solarcurve.errors import ON_COMMAND_LINE, InputError
from solarcurve.physics.site import Site
from solarcurve.physics.sun import middle_seconds

_log = logging.getLogger(__name__)

_LIGHTS = ("ghi", "poa_global", "dhi")  # dni may be 0 all day
_MOST_ROWS = 20_000  # that a column's level is judged by
_MOST_TRAINING_ROWS = 600_000  # that the clock and the light of a long record are judged by
_SAMPLED_STEP = pd.Timedelta("20min")
_FIX_FILE = "check the stamps against the time zone, label and longitude that were declared"
_FIX_FRAME = "check the stamps' time zone and label, and the site's longitude"


@dataclass(frozen=True)
class TrainingWeather:
    """Without training, nothing is known, and the sun alone is the judge."""

    levels: dict[str, Level] = field(default_factory=dict)
    clear_levels: dict[str, float | None] = field(default_factory=dict)  # see `clear_level`
    late_hours: Hours = (0.0, 0.0)
    night_light: float = 0.0  # W/m²

    @classmethod
    def of(cls, site: Site, rows: WeatherRows, inputs: Collection[str], ghi_is_tilted: bool = False) -> Self:
        known = ((name, values[np.isfinite(values)]) for name, values in _columns(rows, inputs).items())
        levels = {name: Level(float(values.mean()), float(values.std())) for name, values in known}
        if (stride := len(rows.table) // _MOST_TRAINING_ROWS) > 1:
            rows = _sample(rows, stride)
        lights = _lights(site, rows, _columns(rows, inputs), ghi_is_tilted)
        if not lights:
            return cls(levels)
        late_hours = usual_hours(lights[0])
        at_night = np.quantile(night_light(lights[0], late_hours).clip(0), 0.995)
        return cls(levels, {light.name: clear_level(light) for light in lights}, late_hours, float(at_night))

    @classmethod
    def from_state(cls, state: dict[str, Any]) -> Self:
        levels = {name: Level(**level) for name, level in state["levels"].items()}
        return cls(levels, state["clear_levels"], tuple(state["late_hours"]), state["night_light"])


def check_weather(
    site: Site,
    rows: WeatherRows,
    inputs: Collection[str],
    trained: TrainingWeather,
    files: Sequence[Source] = (),
    ghi_is_tilted: bool = False,
) -> Iterator[str]:
    """A sentence on each fault of the `inputs`. `files` say how the rows were read, unless they are from a frame."""
    arguments = inputs, trained, files, ghi_is_tilted
    stride = min(len(rows.table) // _MOST_ROWS, _SAMPLED_STEP // rows.timing.step)
    # A sample of long, fine weather shows whether anything is wrong. Only then are all rows counted.
    if stride > 1 and rows.steps is None and not any(_doubts(site, _sample(rows, stride), *arguments)):
        return iter(())
    return _doubts(site, rows, *arguments)


def _sample(rows: WeatherRows, stride: int) -> WeatherRows:
    return WeatherRows(rows.table[::stride], Timing("instant", stride * rows.timing.step))


def _doubts(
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
    doubts = [doubt_clock(light, trained.late_hours, trained.night_light, fix) for light in lights[:1]]
    if not any(doubts):  # against the wrong sun, any level looks wrong
        for light in lights:
            doubts.append(
                doubt_irradiance(light, _reading(light.name, rows, files), trained.clear_levels.get(light.name))
            )
    for name, values in columns.items():
        if name not in IRRADIANCES:
            doubts.append(_doubt_level(site, rows, name, values, trained.levels.get(name), files))
    return filter(None, doubts)


def warn_or_refuse(doubts: Sequence[str], notes: Sequence[str], strict: bool) -> None:
    """`doubts` question the result, and `strict` refuses them. `notes` only inform."""
    for note in notes:
        _log.warning(note)
    if strict and doubts:
        asked = "--strict" if ON_COMMAND_LINE.get() else "strict=True"
        raise InputError(f"{asked} refuses this weather. {' '.join(doubts)}")
    for doubt in doubts:
        _log.warning(doubt)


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


def _reading(name: str, rows: WeatherRows, files: Sequence[Source]) -> Reading:
    declared = (spell_unit(source.columns[name].unit or "") for source in files if name in source.columns)
    return Reading(name, next(declared, None) or standard_unit(name), rows.timing.step.total_seconds() / 3600)


def _doubt_level(
    site: Site, rows: WeatherRows, name: str, values: np.ndarray, trained: Level | None, files: Sequence[Source]
) -> str | None:
    known = np.flatnonzero(np.isfinite(values))
    days = rows.hours[known].sum() / 24
    known = known[:: len(known) // _MOST_ROWS + 1]
    if name in UNITS:
        reading = _reading(name, rows, files)
        if "degC" in UNITS[name]:
            seconds = _middles(rows)[known]
            is_whole_day = len(np.unique(seconds % 86400 // (4 * 3600))) == 6
            return doubt_temperature(values[known], seasonal_warmth(site, seconds), reading, trained, is_whole_day)
        if name == "wind_speed":
            return doubt_wind(values[known], reading, trained, days)
        if "fraction" in UNITS[name]:
            return doubt_share(values[known], reading)
    return doubt_range(name, values[known], trained) if trained else None
