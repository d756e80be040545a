"""Power of the wrong magnitude: a change of unit, and readings far beyond what the plant's clear days give.

Every other check measures the power against its own peak, which such values would set. So they are dealt with as a
history is read, before anything else sees them. Only the power and the date are used, so that a wrong clock or wrong
weather cannot cost a reading.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.checks.observations import (
    Finding,
    Observations,
    Runs,
    clear_ghi,
    median,
    quantile,
    rolling_quantile,
    thin,
)
from solarcurve.data.checks.units import possible_range
from solarcurve.data.dataset import Dataset
from solarcurve.formatting import count, number
from solarcurve.physics.angles import cosd
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import DAY, slow_motion, solar_days

_HELD_HOURS = 2.0  # for which a day must reach a power, for that to count as its peak
_BRIGHT_DAY = 0.75  # the quantile of days that stands for a clear one
_FAR = 3.0  # times a clear day's peak, which no cloud edge or cold snap explains
_LASTING_DAYS = 21  # output that holds for half of these may be the plant's own
_FEWEST_DAYS, _PRIOR_DAYS = 3, 7
_FEWEST_VALUES = 20
_LOWEST_NOON = 0.3  # of full sun; under a lower one, a tilted plane gives far more than the GHI suggests

_PREFIX = 1000.0  # from one unit to the next
_NEARBY_DAYS = 14
_WEATHER = 2.5  # the factor by which the bright days of two fortnights may differ
_SMALLEST_PLANT_KW, _LARGEST_PLANT_KW = 0.02, 5e6


@dataclass(frozen=True)
class _Days:
    """The size of each solar day's output, whatever its sign."""

    runs: Runs
    numbers: np.ndarray  # since 1970
    peak_kw: np.ndarray  # NaN for a day with too little output to have one
    hours: np.ndarray  # above a tenth of that peak

    @classmethod
    def of(cls, power_kw: np.ndarray, day: np.ndarray, step_hours: float) -> Self:
        runs, size = Runs.of(day), np.abs(power_kw)
        size = np.where(size < _lowest_code(size), size, 0)
        by_day = np.zeros((len(runs.first), runs.lengths.max()))
        by_day[np.arange(by_day.shape[1]) < runs.lengths[:, None]] = size
        held = min(int(_HELD_HOURS / step_hours) + 1, by_day.shape[1])
        peak = np.partition(by_day, -held, axis=1)[:, -held]
        hours = step_hours * np.count_nonzero(by_day > peak[:, None] / 10, axis=1)
        return cls(runs, day[runs.first], np.where(peak > 0, peak, np.nan), hours)


def _lowest_code(size: np.ndarray) -> float:
    """The least of the values that stand alone above all others, as error codes do. Real power passes every value."""
    values, lowest = np.unique(size[thin(size > 0, 20_000)]), np.inf
    while len(values):
        below = values[values < 0.9 * values[-1]]
        if len(below) < _FEWEST_VALUES or _FAR * below[-1] > values[-1]:
            break
        values, lowest = below, 0.9 * values[-1]
    return lowest


def screen_power(dataset: Dataset, site: Site, capacity_kw: float | None) -> Dataset:
    """The history with its power in one unit, and without the readings that the plant cannot have given."""
    if "power_kw" not in dataset.table:
        return dataset
    as_read, step_hours = dataset.table["power_kw"], dataset.timing.step / pd.Timedelta(hours=1)
    day = solar_days(as_read.index, dataset.timing.duration, site.longitude)
    power_kw = read_kw = as_read.to_numpy()
    days = _Days.of(power_kw, day, step_hours)
    if np.isfinite(days.peak_kw).sum() < _FEWEST_DAYS:
        return dataset
    if (prefixes := _unit_prefixes(days, capacity_kw)).any():
        power_kw = _in_one_unit(power_kw, days, prefixes)
        days = _Days.of(power_kw, day, step_hours)
    limit_kw = max(_highest_possible(days, site), 1.5 * (capacity_kw or 0))
    # On a day that is too high for hours, the lower readings are as wrong.
    is_absurd = (np.abs(power_kw) > limit_kw) | (days.runs.spread(days.peak_kw > limit_kw) & (np.abs(power_kw) > 0))
    is_changed = is_absurd | (np.abs(power_kw - read_kw) > 0)
    if not is_changed.any():
        return dataset
    table = dataset.table.assign(power_kw=np.where(is_absurd, np.nan, power_kw))
    return replace(dataset, table=table, power_as_read=as_read[is_changed])


def _highest_possible(days: _Days, site: Site) -> float:
    """Several times what the plant's clear days would give under 1000 W/m², or what its best weeks gave [kW]."""
    declination = np.degrees(np.arcsin(slow_motion((days.numbers + 0.5) * DAY)[0]))
    noon = clear_ghi(np.maximum(cosd(site.latitude - declination), 0)) / 1000
    peak_kw, noon = (it[np.isfinite(days.peak_kw)] for it in (days.peak_kw, noon))
    # The days with the highest sun need the least scaling.
    sizes = (peak_kw / np.maximum(noon, _LOWEST_NOON))[noon >= 0.7 * noon.max()]
    clear = max(quantile(sizes, _BRIGHT_DAY), rolling_quantile(peak_kw, _LASTING_DAYS).max())
    # The fewer the days, and the more they differ, as under snow, the less sure it is that any was clear.
    doubt = (1 + _PRIOR_DAYS / len(sizes)) * min(quantile(sizes, _BRIGHT_DAY) / median(sizes), _FAR)
    return _FAR * doubt * clear


def _unit_prefixes(days: _Days, capacity_kw: float | None) -> np.ndarray:
    """For each day, the power of 1000 by which its readings are too large.

    The right unit is the one that gives a plant of a possible size; of several such, the one that most days have.
    """
    known = np.flatnonzero(np.isfinite(days.peak_kw))
    peak = days.peak_kw[known]
    unit = _units_below_top(peak, days.hours[known])
    low, high = _SMALLEST_PLANT_KW, _LARGEST_PLANT_KW
    if capacity_kw:
        low, high = 0.02 * capacity_kw, possible_range("power", capacity_kw)[1]
    right = max(np.unique(unit), key=lambda it: (low < quantile(peak[unit == it], 0.9) < high, np.sum(unit == it)))
    # A day without a peak is in the unit of the day before.
    return right - unit[np.maximum(np.searchsorted(known, np.arange(len(days.peak_kw)), side="right") - 1, 0)]


def _units_below_top(peak: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """For each day, by how many factors of 1000 its numbers are smaller than the largest."""
    # A dull day may give a hundredth of the brightest, and is still in the same unit.
    below_top = np.log(8 * rolling_quantile(peak, 5).max() / peak) / np.log(_PREFIX)
    unit = np.floor(rolling_quantile(below_top, 5).clip(0))
    # The smallest go first, since a snowy spell among them would cut a period in two.
    for below in range(int(unit.max()), int(unit.min()), -1):
        days, others = np.flatnonzero(unit == below), np.flatnonzero(unit < below)
        for own in filter(len, np.split(days, np.flatnonzero(np.diff(days) > 1) + 1)):
            larger = _nearest(others, own)
            near = _nearest(own, larger)
            ratio = quantile(peak[larger], _BRIGHT_DAY) / quantile(peak[near], _BRIGHT_DAY)
            is_a_unit = 1 / _WEATHER < ratio / _PREFIX ** (below - unit[larger[0]]) < _WEATHER
            # Snow or an idle meter can leave a thousandth too, but not for the same hours of the day.
            has_same_hours = 0.75 < median(hours[near]) / median(hours[larger]) < 1.33
            if not (is_a_unit and has_same_hours and min(len(own), len(larger)) >= _FEWEST_DAYS):
                unit[own] = unit[larger[0]]
    return unit


def _nearest(days: np.ndarray, to: np.ndarray) -> np.ndarray:
    """Those of `days` that lie nearest to any of `to`."""
    return days[np.argsort(np.abs(days[:, None] - to).min(axis=1), kind="stable")[:_NEARBY_DAYS]]


def _in_one_unit(power_kw: np.ndarray, days: _Days, prefixes: np.ndarray) -> np.ndarray:
    """On the day of a change, the readings that could be in either unit are left missing."""
    converted = power_kw / days.runs.spread(_PREFIX**prefixes)
    for later in np.flatnonzero(np.diff(prefixes)) + 1:
        rises = prefixes[later] > prefixes[later - 1]
        day = later if rises else later - 1  # the one with the larger numbers
        rows = np.arange(days.runs.lengths[day]) + days.runs.first[day]
        rows = rows if rises else rows[::-1]
        is_sure = np.maximum.accumulate(power_kw[rows] > days.peak_kw[day] / 100)
        converted[rows[~is_sure & (power_kw[rows] > 0)]] = np.nan
    return converted


def as_read(seen: Observations) -> np.ndarray:
    """The power before `screen_power`."""
    if seen.dataset.power_as_read is None:
        return seen["power_kw"]
    return seen.dataset.power_as_read.reindex(seen.starts).fillna(seen.dataset.table["power_kw"]).to_numpy()


def rejected(seen: Observations) -> np.ndarray:
    """The rows whose reading `screen_power` took out."""
    if seen.dataset.power_as_read is None or "power_kw" not in seen:
        return np.zeros(len(seen), dtype=bool)
    return np.isnan(seen["power_kw"]) & np.isfinite(as_read(seen))


def magnitude_findings(seen: Observations) -> list[Finding]:
    """What `screen_power` did to the reference rows."""
    if seen.dataset.power_as_read is None or "power_kw" not in seen:
        return []
    read_kw, day = as_read(seen), seen.days.spread(np.arange(len(seen.days.first)))
    rows = np.flatnonzero(seen.reference & (np.abs(seen["power_kw"]) > 0))
    factors = _PREFIX ** np.round(np.log(read_kw[rows] / seen["power_kw"][rows]) / np.log(_PREFIX))
    changes = np.flatnonzero(np.diff(factors)) + 1
    findings = [_unit_change(seen, day[rows[at]], factors[at - 1], factors[at]) for at in changes]
    if (absurd := rejected(seen) & seen.reference).any():
        findings.append(_impossible_power(seen, read_kw[absurd], np.unique(day[absurd])))
    return findings


def _unit_change(seen: Observations, day: int, before: float, after: float) -> Finding:
    date, (side, factor) = seen.date(day), ("later", after) if after != 1 else ("earlier", before)
    evidence = (
        f"On {date} the power changes its unit: its numbers become {_times(after / before)}. "
        f"The {side} readings were {_undone(factor)}, so that a good day peaks near {number(seen.peak_kw)} kW."
    )
    fix = seen.advise("Give each period its own file and [[data]] table, with its unit.", "Give all power in kW.")
    mend = f"{fix} If the plant is of another size, set dc_capacity_kw in [plant]."
    return Finding("unit_change", evidence, mend, {"column": "power", "date": date, "factor": float(after / before)})


def _times(factor: float) -> str:
    return f"{factor:,.0f} times larger" if factor > 1 else f"{1 / factor:,.0f} times smaller"


def _undone(factor: float) -> str:
    return f"divided by {factor:,.0f}" if factor > 1 else f"multiplied by {1 / factor:,.0f}"


def _impossible_power(seen: Observations, read_kw: np.ndarray, days: np.ndarray) -> Finding:
    first, last, extreme = seen.date(days[0]), seen.date(days[-1]), float(read_kw[np.abs(read_kw).argmax()])
    when = f"On {first}" if len(days) == 1 else f"On {len(days)} days from {first} to {last}"
    evidence = (
        f"{when} the power reads as much as {extreme:.6g} kW, where a good day peaks near {number(seen.peak_kw)} kW. "
        f"Nothing is learned from or scored on the {count(len(read_kw), 'row')} concerned."
    )
    mend = "Check the logger. If the plant really gave that much, set dc_capacity_kw in [plant]."
    values = {"column": "power", "rows": len(read_kw), "days": len(days), "from": first, "until": last}
    return Finding("impossible_power", evidence, mend, values)
