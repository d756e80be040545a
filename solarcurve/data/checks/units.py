"""Whether a column is in the unit that it was read in, and which unit would explain it if not.

Each check holds the values against what the quantity can be, and `fitting_units` tries every other unit. Values that
are impossible anywhere are refused on reading. Values that are implausible for the site, the season or the plant
become a finding in a history, and a warning in a prediction. Single odd rows are left to the flags.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.expected_power import Light, direction
from solarcurve.data.checks.observations import (
    SOLAR_CONSTANT,
    Finding,
    Observations,
    Runs,
    Sunlight,
    clear_ghi,
    quantile,
    thin,
)
from solarcurve.data.source import Source
from solarcurve.data.units import IRRADIANCES, UNITS, quantity_of, spell_unit, standard_unit
from solarcurve.errors import InputError
from solarcurve.formatting import count, number
from solarcurve.physics.angles import cosd, sind
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import middle_seconds, slow_motion

_SHOWN = {"degC": "°C", "degF": "°F"}


def fitting_units(
    name: str, read_as: Callable[[str], np.ndarray], bounds: tuple[float, float] | None = None
) -> list[str]:
    """The units in which a column lies within `bounds`, which default to the possible range of the quantity.

    `read_as` gives the values that the column would have, in the standard unit, had it been declared in a unit.
    """
    low, high = bounds or possible_range(name)
    return [unit for unit in UNITS[name] if not _mostly_outside(read_as(unit), low, high)]


@dataclass(frozen=True)
class Reading:
    """How a column was read: in the unit declared for its file, or else in the standard one."""

    name: str
    unit: str
    hours: float

    @classmethod
    def of(cls, name: str, sources: Sequence[Source], hours: float) -> Self:
        declared = (spell_unit(source.columns[name].unit or "") for source in sources if name in source.columns)
        return cls(name, next(declared, None) or standard_unit(name), hours)

    def as_if(self, unit: str, value: float) -> float:
        """What `value` would be, had the column been read in another unit."""
        own = UNITS[self.name][self.unit]
        written = (value * (self.hours if own.amount else 1) - own.offset) / own.factor
        return float(UNITS[self.name][unit].to_standard(np.array(written), self.hours))

    def units_giving(self, value: float, low: float, high: float) -> list[str]:
        """The other units that would put `value` between `low` and `high`."""
        units = fitting_units(self.name, lambda unit: np.array([self.as_if(unit, value)]), (low, high))
        return [unit for unit in units if unit != self.unit]


@dataclass(frozen=True)
class UnitFault:
    """Implausible values, with the units that would explain them. As a string, it is the warning of a prediction."""

    reading: Reading
    evidence: str
    units: Sequence[str] = ()
    factor: float = np.nan  # that would make the values plausible, if known
    fix: str = ""  # where another unit is not the likely cause
    when: str = ""  # if only some days are at fault

    def __str__(self) -> str:
        own = _show(self.reading.unit)
        if self.units:
            fix = f"if it is in {' or '.join(map(_show, self.units))}, convert it to {own}"
        else:
            fix = self.fix or f"check the column, and that it is in {own}"
        return f"{self.reading.name} {self.evidence}{self.when}: {fix}."


def _show(unit: str) -> str:
    return _SHOWN.get(unit, unit.replace("m2", "m²"))


# Values that are impossible anywhere.

_POSSIBLE = {
    **dict.fromkeys((*IRRADIANCES, "ghi_measured"), (-200.0, 2000.0)),
    "temp_air": (-90.0, 65.0),
    "temp_module": (-90.0, 120.0),
    "wind_speed": (-1.0, 75.0),
    "cloud_cover": (-0.05, 1.05),
    "albedo": (-0.05, 1.05),
}
_TIMES_CAPACITY = 3  # real plants do exceed their stated size, and a stated size may be out of date
_ENOUGH_ROWS = 200_000
_SHARE = 0.1  # of the rows that are not zero


def possible_range(name: str, capacity_kw: float | None = None) -> tuple[float, float]:
    if name == "power" and capacity_kw:
        return -np.inf, _TIMES_CAPACITY * capacity_kw
    return _POSSIBLE.get(name, (-np.inf, np.inf))


def _mostly_outside(values: np.ndarray, low: float, high: float) -> bool:
    """Whether more values lie outside the bounds than stray rows would explain."""
    outside = int(np.count_nonzero((values < low) | (values > high)))
    if outside in (0, len(values)):
        return outside > 0
    active = int((np.abs(values) > 0.002 * high).sum())
    return outside > _SHARE * active and (outside > 3 or outside >= active / 2)


def check_values(
    name: str,
    values: np.ndarray,
    place: str,
    convert: Callable[[str], np.ndarray] | None = None,
    capacity_kw: float | None = None,
) -> None:
    """Refuse `values` that only a wrong unit gives. They are in the standard unit; `convert` reads them in another."""
    low, high = possible_range(name, capacity_kw)
    if not _mostly_outside(values, low, high):
        return
    too_high = (values > high).sum() >= (values < low).sum()
    extreme = np.nanmax(values) if too_high else np.nanmin(values)
    unit = standard_unit(name)
    found = f"the {'peak' if too_high else 'lowest value'} is {extreme:.6g} {unit}".removesuffix(" fraction")
    limit = f"{name} cannot {'exceed' if too_high else 'be below'} {round(high if too_high else low)}"
    if name == "power":
        limit = f"the plant's capacity is {capacity_kw:g} kW"
    if convert is None:
        raise InputError(f"{place}: {found}, but {limit}. Convert it to the standard unit ({unit}).")
    fitting = fitting_units(name, convert, (low, high))
    fitting.sort(key=lambda unit: np.nanmax(convert(unit)) < high / 50)  # one that leaves next to nothing comes last
    if len(np.unique(values[(values < low) | (values > high)])) == 1 and len(np.unique(values)) > 20:
        fix = "If that one value marks a gap, list it in missing = [...]."
    elif is_counter(values):
        fix = "It never falls: if it is a counter, set cumulative = true and its unit."
    elif fitting:
        fix = f'If the column is in {fitting[0]}, set unit = "{fitting[0]}".'
        fix += f" Other units that would fit: {', '.join(fitting[1:4])}." if fitting[1:] else ""
    else:
        fix = "Check the column, and its unit, scale and cumulative settings."
    raise InputError(f"{place}: {found}, but {limit}. {fix}")


def some_days_fit(power_kw: np.ndarray, day: np.ndarray, capacity_kw: float | None) -> bool:
    """Whether the power is too high for the capacity, although a tenth of the days peak within it."""
    _, high = possible_range("power", capacity_kw)
    if not (power_kw > high).any():
        return False
    peaks = pd.Series(power_kw).groupby(day).max()
    return bool(peaks.between(high / 30, high).sum() >= max(3, len(peaks) / 10))


def without_impossible(
    name: str, values: np.ndarray, place: str, notes: list[str], bounds: tuple[float, float] | None = None
) -> np.ndarray:
    """Single impossible values become missing, so that the rest of their rows can be used."""
    low, high = bounds or possible_range(quantity_of(name))
    if (outside := (values < low) | (values > high)).any():
        found = f"{count(int(outside.sum()), 'impossible value')} read as missing, such as {values[outside][0]:g}"
        notes.append(f"{place}: {found}.")
        values = np.where(outside, np.nan, values)
    # An anemometer at rest can read a little below zero.
    return values.clip(min=0) if quantity_of(name) == "wind_speed" else values


def is_counter(values: np.ndarray) -> bool:
    """Rising, with flat stretches for the nights, and next to never falling."""
    changes = np.diff(values[np.isfinite(values)])
    rises = int((changes > 0).sum())
    return rises >= 24 and (changes == 0).sum() >= 6 and (changes < 0).sum() <= rises / 200


def check_power(values: np.ndarray, place: str, days: float, source: Source) -> None:
    """Refuse a counter, or output of the wrong sign. Both show without knowing the plant's size."""
    known = values[:_ENOUGH_ROWS][np.isfinite(values[:_ENOUGH_ROWS])]
    if days < 1 or len(known) < 12:
        return
    if is_counter(known):
        fix = source.advise("Set cumulative = true and its unit of energy.", "Give its rise per hour, in kW.")
        raise InputError(f"{place}: it never falls, so it is a counter. {fix}")
    low, high = np.quantile(known, [0.1, 0.99])
    if low < 0 and -low > 20 * high and np.ptp(known[known < 0]) > -low / 2:
        fix = source.advise("set scale = -1", "multiply it by -1")
        raise InputError(f"{place}: the power is negative, to {known.min():.6g} kW. If that is output, {fix}.")


# Weather that is implausible for the site and season. experiments/prediction_checks.py measures the thresholds.
# Three weeks of training say little of other seasons, so the limits come from the sun wherever they can.

_HIGH_SUN = 0.3  # cos(zenith); under a lower sun, the clear-sky index says little
_LOW_SUN = 0.1
_FAINTEST = 0.008  # the clear-sky index that the darkest day still reaches
_DULL = 0.45  # the clear-sky index that a day without sun stays below
_BRIGHTEST = 2.5  # the clear-sky index that even a tilted sensor does not hold for hours
_MOST_LIGHT = 1500.0  # W/m²
_CLEAR = (0.82, 1.2)  # the clear-sky index at which a spell of days peaks
_DULL_DAYS, _DULL_WEEKS = 4, 14  # days without a bright hour that are rare, and that are unheard of
_DULL_WINTER = 30  # the same, where the sun stays low
_USUAL_WIND = 7.0  # m/s; a windy site, for a curve that knows no better


@dataclass(frozen=True)
class ColumnStatistics:
    """A column's mean and standard deviation in training."""

    mean: float
    spread: float


def bright_index(light: Sunlight) -> float | None:
    """The clear-sky index of the brightest rows."""
    cos_zenith = light.mean_cos_zenith()
    high = cos_zenith > _HIGH_SUN
    if light.hours[high].sum() < 24:
        return None
    return float(np.quantile(light.irradiance[high] / clear_ghi(cos_zenith[high]), 0.95))


def _own_scale(light: Sunlight, trained_index: float | None) -> float:
    """A source that was as faint in training is judged by its own scale."""
    return trained_index if trained_index is not None and trained_index < _DULL and light.name != "dhi" else 1.0


def suspect_days(light: Sunlight, trained_index: float | None) -> np.ndarray:
    """The days in which `irradiance_fault` might find something: the faint, the glaring and the evenly dull."""
    cos_zenith, scale = light.mean_cos_zenith(), max(_own_scale(light, trained_index), 1e-6)
    days, lit, high = Runs.of(light.day), cos_zenith > _LOW_SUN, cos_zenith > _HIGH_SUN
    clear = scale * clear_ghi(cos_zenith)
    is_faint = days.max(light.irradiance, lit) < _FAINTEST * days.max(clear, lit)
    is_glaring = days.sum(light.hours, lit & (light.irradiance > scale * light.ceiling(cos_zenith))) >= 3
    index = light.irradiance / np.where(high, clear, np.nan)
    mean = days.sum(index, high) / np.maximum(days.count(high), 1)
    is_even = days.count(np.abs(index - days.spread(mean)) < 0.15 * days.spread(mean)) > 0.7 * days.count(high)
    return light.day[days.first[is_faint | is_glaring | (is_even & (mean < _DULL))]]


def irradiance_fault(
    light: Sunlight, reading: Reading, trained_index: float | None = None, faintest: float = _FAINTEST
) -> UnitFault | None:
    """Irradiance that is far fainter or brighter than any sky.

    `trained_index` is `bright_index` in training. A peak below `faintest` of the clear sky's is a fault by itself.
    """
    usual = 1.0 if trained_index is None else trained_index
    scale = _own_scale(light, trained_index)
    cos_zenith = light.mean_cos_zenith()
    lit = cos_zenith > _LOW_SUN
    light, cos_zenith = light.select(lit), cos_zenith[lit]
    if light.hours.sum() < 3 or len(cos_zenith) < 2:
        return None
    clear = max(scale, 1e-6) * clear_ghi(cos_zenith)
    index, peak, clear_peak = light.irradiance / clear, light.irradiance.max(), clear.max()
    evidence = f"peaks at {number(peak)} W/m², where a clear sky gives about {number(clear_peak)}"
    if peak == 0:
        return UnitFault(reading, "is 0 in every row in daylight", fix="if it is missing, leave it empty")
    if peak < faintest * clear_peak:
        units = reading.units_giving(peak, 0.1 * clear_peak, 1.4 * clear_peak)
        return UnitFault(reading, evidence, units, clear_peak / peak)
    most = np.maximum(np.minimum(_BRIGHTEST * clear, _MOST_LIGHT), scale * light.ceiling(cos_zenith))
    too_bright = light.irradiance > most * max(usual / _BRIGHTEST, 1)
    if light.hours[too_bright].sum() >= max(3, 0.2 * light.hours.sum()):
        units = reading.units_giving(peak, 0.3 * clear_peak, 1.4 * clear_peak)
        return UnitFault(reading, evidence, units, clear_peak / peak)

    high = cos_zenith > _HIGH_SUN
    if light.hours[high].sum() < 24 and len(np.unique(light.day)) >= _DULL_WINTER:
        high = cos_zenith > _LOW_SUN
    if light.hours[high].sum() < 6 or high.sum() < 5 or light.name == "dhi":
        return None
    # Clouds can dim a day as much as J/cm² does, but not evenly from morning to evening, and not for days on end.
    dimmest, brightest = np.quantile(index[high], [0.1, 0.98])
    days = len(np.unique(light.day[high]))
    clear_day = usual if _CLEAR[0] < usual < _CLEAR[1] else 1.0
    is_clear_day = dimmest > 0.87 * brightest and reading.units_giving(brightest, 0.9 * clear_day, 1.1 * clear_day)
    units = reading.units_giving(brightest, *_CLEAR)
    is_suspect = is_clear_day or days >= _DULL_WEEKS or (units and days >= _DULL_DAYS)
    if not (brightest < _DULL and is_suspect):
        return None
    return UnitFault(reading, evidence, units, 1 / brightest if brightest else np.nan)


def seasonal_warmth(site: Site, seconds: np.ndarray) -> np.ndarray:
    """The daily mean irradiance above the atmosphere [W/m²] 25 days earlier, which the air's temperature follows."""
    sin_declination, _ = slow_motion(seconds - 25 * 86400)
    lift = sind(site.latitude) * sin_declination
    swing = np.maximum(cosd(site.latitude) * np.sqrt(1 - sin_declination**2), 1e-9)
    sunset = np.arccos(np.clip(-lift / swing, -1, 1))
    return SOLAR_CONSTANT / np.pi * (lift * sunset + swing * np.sin(sunset))


def temperature_fault(
    values: np.ndarray, warmth: np.ndarray, reading: Reading, trained: ColumnStatistics | None, is_whole_day: bool
) -> UnitFault | None:
    """A mean temperature beyond record heat or cold. `warmth` is each row's `seasonal_warmth`."""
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
    return UnitFault(reading, evidence, reading.units_giving(mean, max(coldest, -60), hottest))


def wind_fault(values: np.ndarray, reading: Reading, trained: ColumnStatistics | None, days: float) -> UnitFault | None:
    """A mean wind speed that no storm holds for so many `days`."""
    usual = max(trained.mean, 1.5) if trained else _USUAL_WIND
    times = np.interp(np.log(max(days, 0.01)), np.log([0.1, 1, 2, 5, 30]), [8, 6, 4.5, 2.9, 2.3])
    mean = values.mean()
    if mean <= min(times * usual, 35):
        return None
    evidence = f"averages {number(mean)} m/s" + (f", against {number(trained.mean)} in training" if trained else "")
    return UnitFault(reading, evidence, reading.units_giving(mean, 0, 1.6 * usual))


def fraction_fault(values: np.ndarray, reading: Reading) -> UnitFault | None:
    """A fraction that is read as percent. The readers refuse the reverse."""
    if reading.unit == "fraction" or len(np.unique(values)) < 6 or reading.as_if("fraction", values.max()) > 1.001:
        return None
    return UnitFault(reading, f"never exceeds 1 ({reading.unit})", ["fraction"])


def range_fault(name: str, values: np.ndarray, trained: ColumnStatistics) -> UnitFault | None:
    """A column of unknown meaning, far from its values in training. The steadier it was, the less it may stray."""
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
    evidence = (
        f"runs from {number(values.min())} to {number(values.max())}, far from the {number(trained.mean)} "
        f"± {number(trained.spread)} of training"
    )
    return UnitFault(Reading(name, "", np.nan), evidence, fix="give it in the unit that it had then")


# Findings in a history.

_FAINTEST_HISTORY = 0.025  # a history, unlike a forecast, is more than one dark day
_LOGGER_MINUTES = (30, 15, 10, 5)


def irradiance_scale(seen: Observations) -> list[Finding]:
    """Irradiance that is too faint. Rows that are too bright are flagged, and a sensor that reads 0 is dead."""
    name = seen.sensor
    if name is None:
        return []
    timing, hours = seen.dataset.weather_timing, np.full(len(seen), seen.step_hours)
    seconds = middle_seconds(seen.starts, seen.dataset.timing.duration)
    light = Sunlight.of(seen.system.site, seen.dataset.table[name], name == "poa_global", seconds, hours, False)
    # Days on which the sensor is dead say nothing of its unit.
    light = light.select(np.isin(light.day, light.day[light.irradiance > 0]))
    reading = Reading.of(name, seen.dataset.sources, timing.step.total_seconds() / 3600)
    fault = irradiance_fault(light, reading, faintest=_FAINTEST_HISTORY)
    if fault is None or not fault.factor > 1:
        return []
    example = f', such as unit = "{fault.units[0]}"' if fault.units else ""
    mend = f"In [data.columns], declare the unit of {name}{example}."
    return [Finding("unit_scale", f"The {name} {fault.evidence}.", mend, {"column": name, "factor": fault.factor})]


def power_scale(seen: Observations) -> list[Finding]:
    """Power that is negative, zero, or a thousand times too small for the declared capacity."""
    if "power_kw" not in seen:
        return []
    daytime = seen["power_kw"][seen.high_sun]
    lowest, highest = quantile(daytime, 0.01), quantile(daytime, 0.99)
    if -lowest > 10 * max(highest, 0):
        evidence = f"Power is negative in daylight, down to {lowest:.4g} kW, so the meter counts export as negative."
        return [Finding("power_sign", evidence, "In [data.columns], add scale = -1 to power.", {"scale": -1})]
    if highest <= 0:
        evidence = "Power is never above zero in daylight."
        return [
            Finding("dead_sensor", evidence, "In [data.columns], map power to another column.", {"column": "power"})
        ]
    plant = seen.system.plant
    key, capacity = (
        ("dc_capacity_kw", plant.total_dc_kw) if plant.total_dc_kw else ("ac_capacity_kw", plant.total_ac_kw)
    )
    if not capacity or not seen.peak_kw < 0.02 * capacity:
        return []
    factor = 1000 ** max(1, round(np.log(capacity / seen.peak_kw) / np.log(1000)))
    evidence = f"Power peaks near {seen.peak_kw:.3g} kW, {capacity / seen.peak_kw:.0f} times less than {key}."
    mend = (
        f"In [data.columns], give power a unit {factor} times larger (kW for W, MW for kW). "
        f"If the unit is right, set {key} = {capacity / factor:g} in [plant]."
    )
    return [Finding("unit_scale", evidence, mend, {"column": "power", "factor": factor})]


def energy_per_row(seen: Observations) -> list[Finding]:
    """Power far too low for the declared capacity, which would fit it if each value were the row's kWh."""
    if "power_kw" not in seen or not seen.peak_kw > 0 or seen.marked_curtailed.any():
        return []
    least, most = _peak_due(seen)
    peak = quantile(seen.days.max(seen["power_kw"]), 0.95)
    if not peak < 0.5 * least:
        return []
    step = seen.dataset.timing.step.total_seconds() / 60
    # Joined to coarser weather, the power's own rows may have been shorter than the table's.
    steps = [step, *(it for it in _LOGGER_MINUTES if it < step and len(seen.dataset.sources) > 1)]
    minutes = next((it for it in steps if 0.6 * least < peak * 60 / it < 0.97 * most), None)
    # A small inverter can halve the peak too, and then the power lies flat there.
    is_capped = np.count_nonzero(np.abs(seen["power_kw"] - peak) < 0.005 * peak) > 0.7 * len(seen.days.first) + 3
    if minutes is None or (minutes >= 30 and is_capped):
        return []
    factor = 60 / minutes
    evidence = (
        f"Power peaks near {peak:.3g} kW, where the declared capacity should give about {least:.3g} kW. "
        f"Read as kWh per row of {minutes:g} minutes, it would peak at {peak * factor:.3g} kW, which fits."
    )
    fix = seen.advise(
        'In [data.columns], give power unit = "kWh" (or "Wh" in place of "W").', f"Multiply power_kw by {factor:g}."
    )
    fix += " If it really is power, correct the capacity in [plant]."
    return [Finding("energy_per_row", evidence, fix, {"column": "power", "factor": factor})]


def _peak_due(seen: Observations) -> tuple[float, float]:
    """The least and the most that the declared plant should reach on its best days [kW]; NaN if that is unknown."""
    plant, measured = seen.system.plant, seen.sensor
    capacity = plant.total_dc_kw or plant.total_ac_kw
    rows = thin(seen.high_sun & np.isfinite(seen["power_kw"] + (seen[measured] if measured else 0)), 4000)
    if not capacity or not len(rows):
        return np.nan, np.nan
    light = Light.from_ghi(seen, rows, seen[measured][rows].clip(0)) if measured else Light.clear(seen, rows)
    low, high = light.ghi, light.dni + light.dhi
    if measured == "poa_global":
        high = low
    elif plant.surface_tilt is not None and plant.surface_azimuth is not None:
        low = light.on_planes(direction(np.array([plant.surface_tilt]), np.array([plant.surface_azimuth])))
    limit = 1.05 * plant.total_ac_kw if plant.total_ac_kw else capacity
    least, most = (min(capacity * quantile(it, 0.98) / 1000, limit) for it in (low, high))
    # Under a low sun, weeks can pass without one bright day.
    unsure = not measured and len(seen.days.first) < 45 and quantile(light.ghi, 1) < 600
    return (least / 2 if unsure else least), most
