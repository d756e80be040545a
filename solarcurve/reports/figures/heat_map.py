"""The whole history at a glance: power by day and hour, with the flags."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import Cells
from solarcurve.models.scoring.comparison import as_dates, is_daytime, split_flags
from solarcurve.reports.figures.sample_days import daylight_axis
from solarcurve.wording import number

# Colour and meaning. Where a cell has several flags, it shows the first.
_FLAGS = {
    "out_of_range": ("#1d2733", "A value that cannot be right"),
    "stale": ("#8e5ea2", "A reading frozen at one value"),
    "snow": ("#19b8a6", "Little or no output in freezing weather"),
    "outage": ("#d1342f", "No output despite sunshine"),
    "curtailed": ("#ee7f1d", "Output capped below what the plant can do"),
    "missing": ("#d9c9ab", "No power or no weather recorded"),
    "clipped": ("#f2d33c", "At the inverter's limit; counts as clean"),
}
_SHADES = 48
_RAMP = np.array([(247, 249, 252), (176, 203, 229), (82, 140, 196), (18, 62, 116)])
_MOST_COLUMNS, _MOST_SLOTS = 1100, 96


@dataclass(frozen=True)
class FlagCount:
    name: str
    meaning: str
    rows: int
    percent: float
    days: int


def count_flags(history: pd.DataFrame) -> list[FlagCount]:
    """How many of the daytime rows carry each flag."""
    daytime, flags, days = is_daytime(history), split_flags(history), history["day"].to_numpy()
    flagged = {name: days[flags[name] & daytime] for name in _FLAGS if name in flags}
    return [
        FlagCount(name, _FLAGS[name][1], len(rows), 100 * len(rows) / daytime.sum(), len(pd.unique(rows)))
        for name, rows in flagged.items()
        if len(rows)
    ]


def draw_heat_map(history: pd.DataFrame, step: pd.Timedelta, quantity: str = "power", unit: str = "kW") -> Chart:
    """`quantity` and `unit` say what stands in the column `power_kw`."""
    days, hours, power = (history[name].to_numpy() for name in ("day", "solar_hour", "power_kw"))
    first, slots = int(days.min()), int(np.clip(pd.Timedelta(days=1) // step, 1, _MOST_SLOTS))
    days_per_column = math.ceil((days.max() - first + 1) / _MOST_COLUMNS)
    columns = int(days.max() - first) // days_per_column + 1
    # The nudge keeps rounding from sending stamps on a slot's edge now up, now down.
    cell = (hours * slots / 24 + 1e-6).astype(int) % slots * columns + (days - first) // days_per_column
    usable = np.isfinite(power) & history["usable"].to_numpy(dtype=bool)
    sums, counts = (np.bincount(cell[usable], weights, slots * columns) for weights in (power[usable], None))
    means = sums / np.maximum(counts, 1)
    peak = float(means.max())
    cells = np.rint(np.clip(means / (peak if peak > 0 else 1), 0, 1) * (_SHADES - 1))
    flags, sun_up = split_flags(history), history["solar_zenith"].to_numpy() < 90
    shown = [name for name in _FLAGS if name in flags and (flags[name] & sun_up).any()]
    for position, name in reversed(list(enumerate(shown))):
        cells[cell[flags[name] & sun_up]] = _SHADES + position
    shades = _shades()
    span = as_dates(np.array([first, first + columns * days_per_column]))
    return Chart(
        f"Measured {quantity} by day and hour",
        [Cells(span, [0, 24], cells.reshape(slots, columns), [*shades, *(_FLAGS[name][0] for name in shown)])],
        y=daylight_axis(history),
        caption=f"Darker blue is more {quantity}. A cell takes a flag's colour if any of its rows has the flag. "
        "Dawn and dusk lie evenly about 12 unless a clock is wrong.",
        height=250,
        key=[(f"{quantity}, up to {number(peak)} {unit}", shades[-1]), *((name, _FLAGS[name][0]) for name in shown)],
    )


def _shades() -> list[str]:
    at = np.linspace(0, len(_RAMP) - 1, _SHADES)
    channels = [np.interp(at, range(len(_RAMP)), channel).round().astype(int) for channel in _RAMP.T]
    return [f"#{red:02x}{green:02x}{blue:02x}" for red, green, blue in zip(*channels, strict=True)]
