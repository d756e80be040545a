"""Checks of the weather that a curve is asked to predict from."""

import logging
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field, replace
from math import ceil
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.source import Source
from solarcurve.data.time.steps import MIDDLE_AFTER_STAMP, Timing
from solarcurve.data.units import IRRADIANCES, UNITS, spell_unit, standard_unit
from solarcurve.errors import ON_COMMAND_LINE, InputError
from solarcurve.formatting import count, number
from solarcurve.physics.angles import cosd, sind
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import days_at, hour_angle_at, middle_seconds, slow_motion

_log = logging.getLogger(__name__)


# A table's irradiance beside the sun's path, which can be moved in time at little cost.

SOLAR_CONSTANT = 1361.0  # W/m²
_HOUR_ANGLE = np.pi / 12  # radians per hour


@dataclass(frozen=True)
class Sunlight:
    """The rows on which one irradiance column is known. cos(zenith) = `lift` + `swing` * cos(`hour_angle`)."""

    name: str
    is_tilted: bool
    irradiance: np.ndarray
    seconds: np.ndarray  # the middle of each row, since 1970
    hours: np.ndarray  # that each row stands for
    spread: np.ndarray  # the hours that each row averages over; 0 for instants
    day: np.ndarray
    lift: np.ndarray
    swing: np.ndarray
    hour_angle: np.ndarray  # radians

    @classmethod
    def of(
        cls, site: Site, column: pd.Series, is_tilted: bool, seconds: np.ndarray, hours: np.ndarray, are_means: bool
    ) -> Self:
        values = column.to_numpy(float)
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        seconds, hours = seconds[rows], hours[rows]
        sin_declination, equation_of_time = slow_motion(seconds)
        return cls(
            name=str(column.name),
            is_tilted=is_tilted,
            irradiance=values[rows].clip(0),
            seconds=seconds,
            hours=hours,
            spread=hours * are_means,
            day=days_at(seconds, site.longitude),
            lift=sind(site.latitude) * sin_declination,
            swing=cosd(site.latitude) * np.sqrt(1 - sin_declination**2),
            hour_angle=hour_angle_at(seconds, site.longitude, equation_of_time),
        )

    def select(self, rows: np.ndarray | slice) -> Self:
        arrays = {name: it[rows] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def mean_height(self, late: np.ndarray | float = 0.0) -> np.ndarray:
        """Each row's mean cos(zenith), 0 in the dark, if its stamp is `late` hours late."""
        samples = min(max(ceil(3 * self.spread.max(initial=0)), 1), 9)
        shares = (np.arange(samples) + 0.5) / samples - 0.5
        angles = (self.hour_angle + _HOUR_ANGLE * (share * self.spread - late) for share in shares)
        return np.asarray(sum(np.maximum(self.lift + self.swing * np.cos(angle), 0) for angle in angles)) / samples

    def top_height(self, late: float = 0.0, margin: float = 0.0) -> np.ndarray:
        """The highest cos(zenith) within `margin` hours of each row, 0 in the dark."""
        from_noon = np.abs((self.hour_angle - _HOUR_ANGLE * late + np.pi) % (2 * np.pi) - np.pi)
        nearest = np.maximum(from_noon - _HOUR_ANGLE * (self.spread / 2 + margin), 0)
        return np.maximum(self.lift + self.swing * np.cos(nearest), 0)

    def ceiling(self, height: np.ndarray) -> np.ndarray:
        """More irradiance than a sun of this height gives. A tilted sensor may face a low sun."""
        return SOLAR_CONSTANT * (np.minimum(5 * height, 1) if self.is_tilted else height)


def clear_ghi(height: np.ndarray) -> np.ndarray:
    """Haurwitz's cloudless sky [W/m²], with pvlib's coefficients, from cos(zenith)."""
    return 1098 * height * np.exp(-0.059 / np.maximum(height, 1e-3))


def seasonal_warmth(site: Site, seconds: np.ndarray) -> np.ndarray:
    """The daily mean irradiance above the atmosphere [W/m²] 25 days earlier, which the air's temperature follows."""
    sin_declination, _ = slow_motion(seconds - 25 * 86400)
    lift = sind(site.latitude) * sin_declination
    swing = np.maximum(cosd(site.latitude) * np.sqrt(1 - sin_declination**2), 1e-9)
    sunset = np.arccos(np.clip(-lift / swing, -1, 1))
    return SOLAR_CONSTANT / np.pi * (lift * sunset + swing * np.sin(sunset))


# Whether irradiance keeps time with the sun. experiments/prediction_checks.py measures the thresholds.

Hours = tuple[float, float]  # the earliest and the latest that a source's stamps may run

_SHIFTS = np.arange(-12, 12, 0.25)
_SMALLEST_SHIFT = 0.75  # hours; less may be a matter of the label, of the horizon or of clouds
_TWILIGHT = 10.0  # W/m²
_BRIGHT = 75.0  # W/m²; more than a sensor's offset
_GLARING = 250.0  # W/m²; more than a logger's glitch
_SPILL = 1.5  # hours by which interpolating a coarse forecast carries light into the night
_EVIDENCE = 0.5  # log of irradiance over its ceiling, times hours
_EVIDENCE_PER_DAY = 0.15
_MISFIT_LEFT = 0.5  # the share of the misfit that the right shift may leave
_MOST_CLOCK_ROWS = 700  # of a week, in the search


@dataclass(frozen=True)
class Week:
    light: Sunlight
    late: float  # hours; 0 without evidence of a shift


def weekly_shifts(light: Sunlight, usual: Hours = (0, 0), smallest: float = 0.0) -> Iterator[Week]:
    """Week by week, since a clock may be wrong in summer only. A shift lies `smallest` hours or more beyond `usual`."""
    if not len(light.day):
        return
    edges = np.flatnonzero(np.diff((light.day - light.day[0]) // 7)) + 1
    for first, last in zip([0, *edges], [*edges, len(light.day)], strict=True):
        week = light.select(slice(first, last))
        yield Week(week, _find_shift(week, usual, smallest))


def _find_shift(light: Sunlight, usual: Hours, smallest: float) -> float:
    """Clouds and shade only take light away, so a shift must explain light that the sun could not have given."""
    stride = len(light.day) // _MOST_CLOCK_ROWS + 1
    light = light.select(slice(None, None, stride)) if stride > 1 else light
    is_first = np.diff(light.day, prepend=light.day[0] - 1) > 0
    firsts, day = np.flatnonzero(is_first), is_first.cumsum() - 1
    needed = max(_EVIDENCE, _EVIDENCE_PER_DAY * len(firsts)) / stride
    if _excess(light, light.mean_height()) < needed:
        return 0.0
    heights = light.mean_height(_SHIFTS[:, None])
    clear = clear_ghi(heights)
    clearness = np.add.reduceat(light.irradiance, firsts) / (np.add.reduceat(clear, firsts, axis=1) + _TWILIGHT)
    expected = clear * np.minimum(clearness, 3)[:, day]
    misfit = (np.log((light.irradiance + _TWILIGHT) / (expected + _TWILIGHT)) ** 2).sum(axis=1)
    excess, best = _excess(light, heights), misfit.argmin()
    is_usual = (usual[0] <= _SHIFTS) & (usual[1] >= _SHIFTS)
    is_far = not usual[0] - smallest < _SHIFTS[best] < usual[1] + smallest
    unexplained = excess[is_usual].min()
    explains = unexplained - excess[best] >= max(needed, unexplained / 2)
    fits = misfit[best] < _MISFIT_LEFT * misfit[is_usual].min()
    return float(_SHIFTS[best]) if is_far and explains and fits and len(light.day) > 3 else 0.0


def _excess(light: Sunlight, heights: np.ndarray) -> np.ndarray:
    ratio = (light.irradiance + _TWILIGHT) / (light.ceiling(heights) + _TWILIGHT)
    return np.log(np.maximum(ratio, 1)) @ np.minimum(light.hours, 1)


def usual_hours(light: Sunlight) -> Hours:
    """How early and how late a source ran in training, without the odd week."""
    shifts = [week.late for week in weekly_shifts(light)] or [0.0]
    earliest, latest = np.quantile(shifts, [0.1, 0.9], method="nearest")
    return min(float(earliest), 0.0), max(float(latest), 0.0)


def night_light(light: Sunlight, usual: Hours) -> np.ndarray:
    """By how much [W/m²] each row in the dark is brighter than any sun near it in time."""
    near = light.top_height(sum(usual) / 2, _SPILL + (usual[1] - usual[0]) / 2)
    return np.where(light.top_height() > 0, 0, light.irradiance - light.ceiling(near))


def _is_lit_at_night(light: Sunlight, surplus: np.ndarray) -> bool:
    """Power is 0 in the dark, so a stray row there matters only as a sign that the others are wrong."""
    lasts = light.hours[surplus > _BRIGHT].sum() >= 3
    return bool(lasts or surplus[surplus > _GLARING].sum() > 0.01 * light.irradiance.sum())


def doubt_clock(light: Sunlight, usual: Hours, usual_night: float, fix: str) -> str | None:
    """One sentence on a shifted clock, or else on light at night."""
    shifted = [week for week in weekly_shifts(light, usual, _SMALLEST_SHIFT) if week.late]
    if not shifted and not _is_lit_at_night(light, night_light(light, usual) - 2 * usual_night):
        return None
    at_night = light.irradiance[(light.top_height() == 0) & (light.irradiance > _BRIGHT)]
    found = []
    if len(at_night):
        found.append(f"is bright at night in {count(len(at_night), 'row')} (up to {at_night.max():.0f} W/m²)")
    if not shifted:
        return f"{light.name} {found[0]}, so the clock or the column may be wrong: {fix}."
    late = np.quantile([week.late for week in shifted], 0.5, method="nearest")
    found.append(f"runs about {round(2 * abs(late)) / 2:g} h {'behind' if late > 0 else 'ahead of'} the sun")
    if 2 * sum(len(week.light.day) for week in shifted) < len(light.day):
        found[-1] += f" from {shifted[0].light.day[0].astype('datetime64[D]')}"
    return f"{light.name} {' and '.join(found)}, so its clock looks {'late' if late > 0 else 'early'}: {fix}."


# Values that another unit explains better than any weather. experiments/prediction_checks.py measures the thresholds.
#
# Three weeks of training say little of other seasons, so the limits come from the sun wherever they can.

_HIGH_SUN = 0.3  # cos(zenith); under a lower sun, the clear-sky index says little
_LOW_SUN = 0.1
_FAINTEST = 0.008  # the clear-sky index that the darkest day still reaches
_DULL = 0.45  # the clear-sky index that a day without sun stays below
_BRIGHTEST = 2.5  # the clear-sky index that even a tilted sensor does not hold for hours
_MOST_LIGHT = 1500.0  # W/m²
_CLEAR = (0.82, 1.2)  # the clear-sky index at which a spell of days peaks
_DULL_DAYS, _DULL_WEEKS = 4, 14  # days without a bright hour that are rare, and that are unheard of
_USUAL_WIND = 7.0  # m/s; a windy site, for a curve that knows no better
_SHOWN = {"degC": "°C", "degF": "°F"}


@dataclass(frozen=True)
class ColumnStatistics:
    """A column's mean and standard deviation in training."""

    mean: float
    spread: float


@dataclass(frozen=True)
class Reading:
    """How a column was read: in the unit declared for its file, or else in the standard one."""

    name: str
    unit: str
    hours: float

    def as_if(self, unit: str, value: float) -> float:
        """What `value` would be, had the column been read in another unit."""
        own = UNITS[self.name][self.unit]
        written = (value * (self.hours if own.amount else 1) - own.offset) / own.factor
        return float(UNITS[self.name][unit].to_standard(np.array(written), self.hours))

    def units_giving(self, value: float, low: float, high: float) -> list[str]:
        return [unit for unit in UNITS[self.name] if unit != self.unit and low <= self.as_if(unit, value) <= high]

    def doubt(self, evidence: str, units: list[str]) -> str:
        own = _show(self.unit)
        if not units:
            return f"{self.name} {evidence}: check the column, and that it is in {own}."
        return f"{self.name} {evidence}: if it is in {' or '.join(map(_show, units))}, convert it to {own}."


def _show(unit: str) -> str:
    return _SHOWN.get(unit, unit.replace("m2", "m²"))


def clear_level(light: Sunlight) -> float | None:
    """The clear-sky index of the brightest rows."""
    height = light.mean_height()
    high = height > _HIGH_SUN
    if light.hours[high].sum() < 24:
        return None
    return float(np.quantile(light.irradiance[high] / clear_ghi(height[high]), 0.95))


def doubt_irradiance(light: Sunlight, reading: Reading, trained_level: float | None) -> str | None:
    # A source that was as faint or as bright in training is judged by its own scale.
    level = 1.0 if trained_level is None else trained_level
    scale = level if level < _DULL and light.name != "dhi" else 1.0
    height = light.mean_height()
    lit = height > _LOW_SUN
    light, height = light.select(lit), height[lit]
    if light.hours.sum() < 3 or len(height) < 2:
        return None
    clear = max(scale, 1e-6) * clear_ghi(height)
    index, peak = light.irradiance / clear, light.irradiance.max()
    evidence = f"peaks at {number(peak)} W/m², where a clear sky gives about {number(clear.max())}"
    if peak == 0:
        return f"{light.name} is 0 in every row in daylight: if it is missing, leave it empty."
    if peak < _FAINTEST * clear.max():
        return reading.doubt(evidence, reading.units_giving(peak, 0.1 * clear.max(), 1.4 * clear.max()))
    most = np.maximum(np.minimum(_BRIGHTEST * clear, _MOST_LIGHT), scale * light.ceiling(height))
    too_bright = light.irradiance > most * max(level / _BRIGHTEST, 1)
    if light.hours[too_bright].sum() >= max(3, 0.2 * light.hours.sum()):
        return reading.doubt(evidence, reading.units_giving(peak, 0.3 * clear.max(), 1.4 * clear.max()))

    high = height > _HIGH_SUN
    if light.hours[high].sum() < 6 or high.sum() < 5 or light.name == "dhi":
        return None
    # Clouds can dim a day as much as J/cm² does, but not evenly from morning to evening, and not for days on end.
    dimmest, brightest = np.quantile(index[high], [0.1, 0.98])
    days = len(np.unique(light.day[high]))
    clear_day = level if _CLEAR[0] < level < _CLEAR[1] else 1.0
    is_clear_day = dimmest > 0.87 * brightest and reading.units_giving(brightest, 0.9 * clear_day, 1.1 * clear_day)
    units = reading.units_giving(brightest, *_CLEAR)
    is_suspect = is_clear_day or days >= _DULL_WEEKS or (units and days >= _DULL_DAYS)
    return reading.doubt(evidence, units) if brightest < _DULL and is_suspect else None


def doubt_temperature(
    values: np.ndarray, warmth: np.ndarray, reading: Reading, trained: ColumnStatistics | None, is_whole_day: bool
) -> str | None:
    """`warmth` is each row's `seasonal_warmth`. The limits are on the mean, and lie beyond record heat and cold."""
    allowance = (0 if is_whole_day else 8) + (reading.name == "temp_module") * (10 if is_whole_day else 35)
    hottest = np.interp(warmth, [215, 490], [28, 46]).mean()
    hottest = max(hottest, trained.mean + 10 if trained else -np.inf) + allowance
    # °C that is read as °F looks like a hard frost.
    cold_snap = 15 if reading.unit == "degF" else 35
    coldest = trained.mean - cold_snap - 0.1 * np.maximum(480 - warmth, 0).mean() if trained else -np.inf
    mean = values.mean()
    if coldest <= mean <= hottest:
        return None
    evidence = f"averages {mean:.0f} °C, too {'hot' if mean > hottest else 'cold'} for this place and season"
    return reading.doubt(evidence, reading.units_giving(mean, max(coldest, -60), hottest))


def doubt_wind(values: np.ndarray, reading: Reading, trained: ColumnStatistics | None, days: float) -> str | None:
    """A storm can blow as hard as km/h seems to, but not for long."""
    usual = max(trained.mean, 1.5) if trained else _USUAL_WIND
    times = np.interp(np.log(max(days, 0.01)), np.log([0.1, 1, 2, 5, 30]), [8, 6, 4.5, 2.9, 2.3])
    mean = values.mean()
    if mean <= min(times * usual, 35):
        return None
    evidence = f"averages {number(mean)} m/s" + (f", against {number(trained.mean)} in training" if trained else "")
    return reading.doubt(evidence, reading.units_giving(mean, 0, 1.6 * usual))


def doubt_share(values: np.ndarray, reading: Reading) -> str | None:
    """A fraction that is read as percent. The readers refuse the reverse."""
    if reading.unit == "fraction" or len(np.unique(values)) < 6 or reading.as_if("fraction", values.max()) > 1.001:
        return None
    return reading.doubt(f"never exceeds 1 ({reading.unit})", ["fraction"])


def doubt_range(name: str, values: np.ndarray, trained: ColumnStatistics) -> str | None:
    """For a column of unknown meaning. How steady it was in training says how far it may stray."""
    size = abs(trained.mean) + 3 * trained.spread
    variation = trained.spread / abs(trained.mean) if trained.mean else np.inf
    active = np.abs(values[values != 0])
    if not size:
        return None
    if 0 < variation < 0.025:  # such as air pressure
        is_far = np.mean(np.abs(values / trained.mean - 1) > 0.2) > 0.1
    elif variation < 1:  # such as humidity
        is_tiny = variation < 0.6 and len(np.unique(active)) >= 4 and active.max() < trained.mean / 30
        is_far = is_tiny or np.mean(np.abs(values) > 8 * size) > 0.1
    else:  # such as rain
        is_far = len(active) > 0 and np.median(active) > 20 * min(variation, 10) * size
    if not is_far:
        return None
    return (
        f"{name} runs from {number(values.min())} to {number(values.max())}, far from the {number(trained.mean)} "
        f"± {number(trained.spread)} of training: give it in the unit that it had then."
    )


# What a curve remembers of its training weather, and the checks of any weather against that and against the sun.

_LIGHTS = ("ghi", "poa_global", "dhi")  # dni may be 0 all day
_MOST_ROWS = 20_000  # that a column's level is judged by
_MOST_TRAINING_ROWS = 600_000  # that the clock and the light of a long record are judged by
_SAMPLED_STEP = pd.Timedelta("20min")
_FIX_FILE = "check the stamps against the time zone, label and longitude that were declared"
_FIX_FRAME = "check the stamps' time zone and label, and the site's longitude"


@dataclass(frozen=True)
class TrainingWeather:
    """Without training, nothing is known, and the sun alone is the judge."""

    levels: dict[str, ColumnStatistics] = field(default_factory=dict)
    clear_levels: dict[str, float | None] = field(default_factory=dict)  # see `clear_level`
    late_hours: Hours = (0.0, 0.0)
    night_light: float = 0.0  # W/m²

    @classmethod
    def of(cls, site: Site, rows: WeatherRows, inputs: Collection[str], ghi_is_tilted: bool = False) -> Self:
        known = ((name, values[np.isfinite(values)]) for name, values in _columns(rows, inputs).items())
        levels = {name: ColumnStatistics(float(values.mean()), float(values.std())) for name, values in known}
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
        levels = {name: ColumnStatistics(**level) for name, level in state["levels"].items()}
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
    site: Site,
    rows: WeatherRows,
    name: str,
    values: np.ndarray,
    trained: ColumnStatistics | None,
    files: Sequence[Source],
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
