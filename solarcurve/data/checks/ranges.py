"""Refusing values that only a wrong unit could produce. Single odd rows are left for the quality flags."""

from collections.abc import Callable, Collection

import numpy as np

from solarcurve.data.source import Source
from solarcurve.data.time.steps import DAY, HOUR
from solarcurve.data.units import DRIVERS, IRRADIANCES, UNITS, quantity_of, standard_unit
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count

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


def impossible(values: np.ndarray, low: float, high: float) -> bool:
    outside = int(np.count_nonzero((values < low) | (values > high)))
    if not outside:
        return False
    active = int((np.abs(values) > 0.002 * high).sum())
    return outside > _SHARE * active and (outside > 3 or outside >= active / 2)


def check_values(
    name: str,
    values: np.ndarray,
    place: str,
    convert: Callable[[str], np.ndarray] | None = None,
    capacity_kw: float | None = None,
) -> None:
    """`values` are in the standard unit; `convert` gives what they would be had another unit been declared."""
    low, high = possible_range(name, capacity_kw)
    if not impossible(values, low, high):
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
    peaks = {unit: convert(unit) for unit in UNITS[name]}
    fitting = [unit for unit, it in peaks.items() if not impossible(it, low, high)]
    fitting.sort(key=lambda unit: np.nanmax(peaks[unit]) < high / 50)  # a unit that leaves next to nothing comes last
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
    """Rising, with level stretches for the nights, and next to never falling."""
    changes = np.diff(values[np.isfinite(values)])
    rises = int((changes > 0).sum())
    return rises >= 24 and (changes == 0).sum() >= 6 and (changes < 0).sum() <= rises / 200


def check_power(values: np.ndarray, place: str, days: float, source: Source) -> None:
    """Mistakes that show without knowing the plant's size."""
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


def refuse_daily_totals(origin: str, clock: np.ndarray, predicting: bool = False) -> None:
    """`clock` holds the stamps as datetime64[us], without a zone. One may ask for the power at each day's noon."""
    times = clock.view(np.int64)
    if len(times) < 2 or 0 < abs(int(times[1]) - int(times[0])) < 23 * HOUR:
        return
    times = np.unique(times[~np.isnat(clock)])
    all_at_midnight = not (times % DAY).any()
    if len(times) > 1 and np.diff(times).min() >= 23 * HOUR and (all_at_midnight or not predicting):
        raise InputError(
            f"{origin}: it has one row a day, or fewer. Daily totals cannot train or drive a power curve, which "
            "follows the sun through the day. Give hourly or finer data; if a file has the time of day in another "
            'column, name both: time = ["Date", "Time"].'
        )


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
