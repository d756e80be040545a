"""Figures of power through time."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.formatting import long_date, number
from solarcurve.models.scoring.metrics import quantile_name, sky_class
from solarcurve.models.scoring.scores import PHYSICS, Comparison, as_dates, is_daytime, nearest_band, split_flags
from solarcurve.physics.sun import DAY
from solarcurve.reports.charts import GREY, INK, ORANGE, Axis, Band, Cells, Chart, Line, Mark, as_numbers
from solarcurve.reports.figures.accuracy import draw_agreement, draw_daily_energy
from solarcurve.reports.verdict import MEASURED, PHYSICS_ALONE, PREDICTED

# Power through sample days. Rules pick the days, so that the report cannot flatter the model.

_WEEK = 7
_MOST_POINTS = 1500
_FAN_SHARES = (0.9, 0.5)


def summarise_days(comparison: Comparison) -> pd.DataFrame:
    """Of each day's scored rows: their count, the subject's RMSE, both energies and the clear-sky index."""
    rows = comparison.scored
    measured, predicted = comparison.measured[rows], comparison.predicted(comparison.subject)[rows]
    values = {
        "rmse": (predicted - measured) ** 2,
        "measured_kwh": measured,
        "predicted_kwh": predicted,
        "clearsky_index": comparison.rows["clearsky_index"].to_numpy()[rows],
    }
    groups = pd.DataFrame(values, copy=False).groupby(comparison.days[rows])
    days = groups.mean().assign(n=groups.size())
    days["rmse"] **= 0.5
    for energy in ("measured_kwh", "predicted_kwh"):
        days[energy] *= days["n"] * comparison.hours_per_row
    return days


def typical_week(errors: pd.Series) -> tuple[int, int]:
    """Of the fullest runs of seven days, the first and last day of the one with the median error."""
    calendar = errors.reindex(range(errors.index[0], errors.index[-1] + 1))
    weeks = calendar.rolling(min(_WEEK, len(calendar)), min_periods=1)
    last = _median_day(weeks.mean()[weeks.count() == weeks.count().max()])
    return max(last - _WEEK + 1, int(errors.index[0])), last


def draw_typical_week(comparison: Comparison, days: pd.DataFrame) -> Chart:
    first, last = typical_week(days["rmse"])
    shown = (comparison.days >= first) & (comparison.days <= last)
    from_noon, half_day = comparison.rows["solar_hour"].to_numpy() - 12, _half_day(comparison.rows[shown])
    rows = np.flatnonzero(shown & (np.abs(from_noon) <= half_day))
    dates = [long_date(date) for date in as_dates(np.arange(first, last + 1))]
    return Chart(
        f"A typical {'week' if len(dates) == _WEEK else 'stretch'}, from {dates[0]}",
        _draw_power(comparison, rows, comparison.days[rows] - first + from_noon[rows] / (2 * half_day)),
        x=Axis(names=[date.rpartition(" ")[0] for date in dates]),
        y=Axis("kW, without the nights", low=0),
        height=190,
    )


def draw_sample_days(comparison: Comparison, days: pd.DataFrame) -> list[Chart]:
    """The day with the median error under each sky condition, and the day with the largest error."""
    days = days[days["n"] >= days["n"].median() / 2]
    conditions = np.where(days["clearsky_index"].isna(), -1, sky_class(days["clearsky_index"]))
    chosen = {
        f"A typical {name} day": _median_day(days["rmse"][conditions == code])
        for code, name in reversed(list(enumerate(tuned.SKY_CLASSES)))
        if (conditions == code).any()
    }
    chosen["The worst day"] = int(days["rmse"].idxmax())
    hours, shown = comparison.rows["solar_hour"].to_numpy(), np.isin(comparison.days, list(chosen.values()))
    drawn = [comparison.measured, comparison.predicted(comparison.subject), comparison.predicted(PHYSICS)]
    if comparison.quantiles is not None:
        drawn.append(comparison.quantiles[list(comparison.levels)[-1]].to_numpy())
    peak = max(np.nanmax(power[shown], initial=0) for power in drawn)
    charts = []
    for title, day in chosen.items():
        rows = np.flatnonzero(comparison.days == day)
        flags = ", ".join(split_flags(comparison.rows.iloc[rows]))
        charts.append(
            Chart(
                f"{title}: {long_date(as_dates(np.array(day)))}",
                _draw_power(comparison, rows, hours[rows]),
                x=daylight_axis(comparison.rows[shown]),
                y=Axis("kW", 0, 1.04 * peak),
                caption=f"Flagged on this day: {flags}." if flags else "",
                height=160,
            )
        )
    return charts


def daylight_axis(rows: pd.DataFrame) -> Axis:
    half_day = _half_day(rows)
    return Axis("solar time, h", 12 - half_day, 12 + half_day, step=2 if half_day <= 8 else 4)


def _half_day(rows: pd.DataFrame) -> int:
    """The whole hours on either side of noon that hold all daylight."""
    from_noon = np.abs(rows["solar_hour"].to_numpy()[rows["solar_zenith"].to_numpy() < 90] - 12)
    return min(math.ceil(from_noon.max(initial=3) + 0.5), 12)


def _median_day(errors: pd.Series) -> int:
    return int(errors.sort_values(kind="stable").index[len(errors) // 2])


def _draw_power(comparison: Comparison, rows: np.ndarray, times: np.ndarray) -> list[Mark]:
    every = math.ceil(len(rows) / _MOST_POINTS)
    rows, times = rows[::every], times[::every]
    marks: list[Mark] = []
    if comparison.quantiles is None:
        marks.append(Band(times, np.zeros(len(rows)), comparison.measured[rows], colour=GREY))
    else:
        marks += draw_fan(times, comparison.quantiles.iloc[rows])
    if comparison.subject != PHYSICS:
        marks.append(Line(times, comparison.predicted(PHYSICS)[rows], width=1.2, label=PHYSICS_ALONE, colour=ORANGE))
    marks.append(Line(times, comparison.predicted(comparison.subject)[rows], width=2, label=PREDICTED))
    return [*marks, Line(times, comparison.measured[rows], width=1.1, label=MEASURED, colour=INK)]


def draw_fan(times: np.ndarray, quantiles: pd.DataFrame) -> list[Band]:
    """The bands nearest to 90% and 50%, from columns such as q0.05."""
    columns = {float(name.removeprefix("q")): values.to_numpy() for name, values in quantiles.items()}
    levels = sorted(columns)
    nearest = filter(None, (nearest_band(levels, share) for share in _FAN_SHARES))
    # With few levels the inner band would be a lopsided half of the outer one.
    bands = [(levels[low], levels[high]) for low, high in dict.fromkeys(nearest)][: 2 if len(levels) > 3 else 1]
    shares = " and ".join(f"{100 * (high - low):g}%" for low, high in bands)
    return [Band(times, columns[low], columns[high], label=f"{shares} band") for low, high in bands]


# The whole history at a glance: power by day and hour, with the flags.

# Colour and meaning. Where a cell has several flags, it shows the first.
_FLAGS = {
    "out_of_range": ("#1d2733", "A value that cannot be right"),
    "stale": ("#8e5ea2", "A reading frozen at one value"),
    "snow": ("#19b8a6", "Little or no output in freezing weather"),
    "outage": ("#d1342f", "No output despite sunshine"),
    "curtailed": ("#ee7f1d", "Output capped below what the plant can do"),
    "missing": ("#d9c9ab", "No power or no weather recorded"),
    "excluded": ("#a9b3be", "On a day that was left out, as asked"),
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


# The pictures of a result, drawn from the tables that its user has.

_POWER = Axis("power, kW", low=0)


def draw_forecast(name: str, power: pd.DataFrame, attribution: str) -> Chart:
    middles = pd.DatetimeIndex(power["start"] + (power["end"] - power["start"]) / 2)
    times, quantiles = _instants(middles), power.filter(regex=r"^q\d")
    marks = [*draw_fan(times, quantiles), Line(times, power["power_kw"], width=2.2, label="forecast")]
    return Chart(f"{name}: forecast", marks, Axis(f"time, {middles.tz}\n{attribution}", zone=middles.tz), _POWER)


def draw_week(name: str, predictions: pd.DataFrame, scores: Mapping[str, Any]) -> Chart:
    """`predictions` are as in predictions.csv, and `scores` are from `score_comparison`."""
    days = pd.Series(_solar_dates(predictions).astype(int), predictions.index)
    zone, scored = pd.Timestamp(scores["rows"]["first_row"]).tz, _scored(predictions)
    errors = (scored["power_kw"] - scored["measured_kw"]) ** 2
    first, last = typical_week(errors.groupby(days).mean() ** 0.5)
    rows = predictions[days.between(first, last)]
    times, levels = _instants(rows.index), scores.get("quantiles", {}).get("levels", ())
    marks: list[Mark] = [*draw_fan(times, rows[list(map(quantile_name, levels))])]
    if scores["subject"] != PHYSICS:
        marks.append(Line(times, rows[PHYSICS], width=1.2, label=PHYSICS_ALONE, colour=ORANGE))
    marks.append(Line(times, rows["power_kw"], width=2, label=PREDICTED))
    marks.append(Line(times, rows["measured_kw"], width=1.1, label=MEASURED, colour=INK))
    return Chart(f"{name}: a typical week", marks, Axis(f"time, {zone}", zone=zone), _POWER)


def draw_scatter(name: str, predictions: pd.DataFrame, scores: Mapping[str, Any]) -> Chart:
    scored = _scored(predictions)
    clean = scored["flags"].isin(["", "clipped"]).to_numpy()
    chart = draw_agreement(scored["measured_kw"].to_numpy(), scored["power_kw"].to_numpy(), clean)
    return replace(chart, title=f"{name}: predicted against measured")


def draw_days(name: str, predictions: pd.DataFrame, scores: Mapping[str, Any]) -> Chart:
    scored, hours = _scored(predictions), predictions.index.diff().min() / pd.Timedelta(hours=1)
    energy = hours * scored[["measured_kw", "power_kw"]].groupby(_solar_dates(scored)).sum()
    chart = draw_daily_energy(energy.index.to_numpy(), energy["measured_kw"], energy["power_kw"])
    return replace(chart, title=f"{name}: daily energy")


KINDS: dict[str, Callable[[str, pd.DataFrame, Mapping[str, Any]], Chart]] = {
    "week": draw_week,
    "scatter": draw_scatter,
    "energy": draw_days,
}


def _scored(predictions: pd.DataFrame) -> pd.DataFrame:
    return predictions[predictions["daytime"] == 1].dropna(subset=["measured_kw", "power_kw", PHYSICS])


def _solar_dates(rows: pd.DataFrame) -> np.ndarray:
    """The stamps' own dates may change at the plant's noon, so the days are cut opposite to where the power centres."""
    instants = _instants(rows.index)
    turns = np.exp(2j * np.pi * as_numbers(instants))
    seconds_ahead = -np.angle(-np.nansum(rows[PHYSICS].to_numpy() * turns)) / (2 * np.pi) * DAY
    return (instants + np.timedelta64(round(seconds_ahead), "s")).astype("datetime64[D]")


def _instants(stamps: pd.DatetimeIndex) -> np.ndarray:
    return stamps.tz_convert(None).to_numpy()
