"""Figures of how predictions compare with measurements."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.checks.observations import thin
from solarcurve.formatting import number, short_month
from solarcurve.models.scoring.scores import PHYSICS, Comparison, as_dates
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System
from solarcurve.reports.charts import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE_BLUE,
    PALE_GREY,
    PALE_ORANGE,
    PURPLE,
    SLATE,
    Axis,
    Bars,
    Cells,
    Chart,
    Dots,
    Line,
    Mark,
    binned,
)
from solarcurve.reports.verdict import MEASURED, PHYSICS_ALONE, PREDICTED, in_words

# How the subject's predictions and quantiles stand to the measurements.

_MOST_SAMPLED = 200_000
_MOST_BINS = 20
_LEAST_CLEAR_POWER = 0.1  # of capacity; below it, k_PV is a ratio of two small numbers


def draw_fit(comparison: Comparison) -> list[Chart]:
    """Predicted against measured power, the power curve, and two views of the residuals."""
    rows = np.flatnonzero(comparison.scored)
    if len(rows) > _MOST_SAMPLED:
        rows = np.random.default_rng(0).choice(rows, _MOST_SAMPLED, replace=False)
    measured, predicted = comparison.measured[rows], comparison.predicted(comparison.subject)[rows]
    irradiance, clean = comparison.rows["irradiance"].to_numpy()[rows], comparison.clean[rows]
    errors = 100 * (predicted - measured) / comparison.capacity_kw
    agreement = draw_agreement(measured, predicted, clean)
    curve = Chart(
        "The power curve",
        [
            *_scatter(irradiance, measured, clean, SLATE),
            Line(*binned(irradiance, predicted, 0.5), width=2.4, label=f"{PREDICTED}, median"),
        ],
        x=Axis("irradiance on the modules, W/m²", low=0),
        y=Axis("kW", 0, agreement.y.high),
        height=280,
    )
    return [agreement, curve, _draw_histogram(errors), _draw_spread(predicted, errors)]


def draw_k_pv(comparison: Comparison) -> Chart | None:
    """Measured and predicted k_PV against the weather's clear-sky index, if enough rows have one."""
    if not comparison.k_pv:
        return None
    clear_kw, index = comparison.k_pv["clear_sky_kw"], comparison.rows["clearsky_index"].to_numpy()
    is_bright = clear_kw > _LEAST_CLEAR_POWER * comparison.capacity_kw
    rows = np.flatnonzero(comparison.scored & is_bright & np.isfinite(index))
    if len(rows) < _MOST_BINS:
        return None
    if len(rows) > _MOST_SAMPLED:
        rows = np.random.default_rng(0).choice(rows, _MOST_SAMPLED, replace=False)
    index, measured, predicted = index[rows], comparison.k_pv["measured_k_pv"][rows], comparison.k_pv["k_pv"][rows]
    physics = comparison.predicted(PHYSICS)[rows] / clear_kw[rows]
    # A few rows with a low sun must not squeeze all others into a corner.
    right, top = (max(1.05 * float(np.quantile(values, 0.995)), 1.1) for values in (index, measured))
    shown = index <= right
    return Chart(
        "k_PV against the clear-sky index",
        [
            *_scatter(index, measured, comparison.clean[rows], SLATE),
            Line(*binned(index[shown], physics[shown], 0.5), width=2, label=f"{PHYSICS_ALONE}, median", colour=ORANGE),
            Line(*binned(index[shown], predicted[shown], 0.5), width=2.4, label=f"{PREDICTED}, median"),
        ],
        x=Axis("clear-sky index of the input weather", 0, right),
        y=Axis("k_PV", 0, top),
        caption=f"The dots are measured, where a clear sky gives over {_LEAST_CLEAR_POWER:.0%} of capacity.",
        height=280,
    )


def draw_agreement(measured: np.ndarray, predicted: np.ndarray, clean: np.ndarray) -> Chart:
    # A logger's wild value must not squeeze all other rows into a corner.
    top = 1.04 * max(predicted.max(), measured[clean].max(initial=0))
    return Chart(
        "Predicted against measured",
        [*_scatter(measured, predicted, clean), Line([0, top], [0, top], width=1, colour=INK)],
        x=Axis("measured, kW", 0, top),
        y=Axis("predicted, kW", 0, top),
        height=280,
    )


def draw_breakdowns(scores: Mapping[str, Any]) -> list[Chart]:
    """The subject's RMSE and bias beside the physics' RMSE: by month, by hour and by sky condition."""
    limits = list(tuned.SKY_CLASSES.values())[1:]
    views: dict[str, tuple[Callable[[str], str], str, str]] = {
        "month": (short_month, "", ""),
        "hour": (str, "solar time, h", ""),
        "sky": (str, "", f"By the input weather's clear-sky index, divided at {limits[0]:g} and {limits[1]:g}."),
    }
    charts = []
    for grouping, (name, label, caption) in views.items():
        groups = pd.DataFrame(scores[f"by_{grouping}"])
        at = np.arange(len(groups))
        marks = [
            Bars(at, groups["rmse_percent"], 0.36, -0.19, label="this model", colour=PALE_BLUE),
            Bars(at, groups["physics_rmse_percent"], 0.36, 0.19, label=PHYSICS_ALONE, colour=PALE_ORANGE),
            Dots(at - 0.19, groups["mbe_percent"], label="bias", colour=INK),
        ]
        axis = Axis(label, names=[name(value) for value in groups[grouping]])
        title = f"Error by {'sky condition' if grouping == 'sky' else grouping}"
        charts.append(Chart(title, marks, axis, Axis("RMSE, % of capacity"), caption, height=180))
    return charts


def draw_periods(scores: Mapping[str, Any]) -> Chart:
    periods = scores["periods"]
    at = np.arange(len(periods))
    colours = {"climatology": GREY, "persistence": PURPLE, PHYSICS: ORANGE, scores["subject"]: BLUE}
    errors = {name: np.array([period["rmse_percent"].get(name) for period in periods], float) for name in colours}
    return Chart(
        "Error in each period",
        [Line(at, errors[key], width=2.2, label=in_words(key, "backtest"), colour=colours[key]) for key in colours],
        x=Axis("period", names=[str(position + 1) for position in at]),
        y=Axis("RMSE, % of capacity", low=0),
    )


def draw_leads(scores: Mapping[str, Any]) -> Chart:
    leads = pd.DataFrame(scores["by_lead"])
    lines = {
        "smart persistence": ("persistence_rmse_percent", PURPLE),
        "without recent power": ("without_rmse_percent", GREY),
        "with recent power": ("rmse_percent", BLUE),
    }
    return Chart(
        "Error against lead",
        [Line(leads.index, leads[key], width=2.2, label=name, colour=colour) for name, (key, colour) in lines.items()],
        x=Axis("age of the latest measurement used", names=list(leads["lead"])),
        y=Axis("RMSE, % of capacity", low=0),
    )


def _scatter(x: np.ndarray, y: np.ndarray, clean: np.ndarray, colour: str = BLUE) -> list[Mark]:
    flagged = [Dots(x[~clean], y[~clean], size=3.8, label="flagged", colour=PURPLE)] if not clean.all() else []
    return [Dots(x[clean], y[clean], label="clean rows", colour=colour), *flagged]


def _draw_histogram(errors: np.ndarray) -> Chart:
    reach = float(np.quantile(np.abs(errors), 0.99)) or 1.0
    bins = 2 * int(np.clip(np.sqrt(len(errors)) / 2, 4, 25)) + 1
    counts, edges = np.histogram(errors, bins, (-reach, reach))
    half, most = np.quantile(np.abs(errors), [0.5, 0.9])
    middles, width = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    return Chart(
        "Residuals",
        [Bars(middles, 100 * counts / len(errors), 0.86 * width, colour=PALE_BLUE)],
        x=Axis("predicted − measured, % of capacity", -reach, reach),
        y=Axis("% of rows"),
        caption=f"Half of the rows are within {number(half, 1)}% of capacity and nine in ten within "
        f"{number(most, 1)}%. The largest 1% lie outside the chart.",
        height=180,
    )


def _draw_spread(predicted: np.ndarray, errors: np.ndarray) -> Chart:
    lines = [
        Line(*binned(predicted, errors, level), width=1.3, dashed=True, label="10th and 90th percentile", colour=SLATE)
        for level in (0.1, 0.9)
    ]
    return Chart(
        "Residuals by level of power",
        [*lines, Line(*binned(predicted, errors, 0.5), width=2.2, label="median")],
        x=Axis("predicted, kW", low=0),
        y=Axis("% of capacity"),
        caption="Above zero, the plant delivered less than predicted.",
        height=180,
    )


def draw_calibration(quantiles: Mapping[str, Any]) -> list[Chart]:
    levels, below = 100 * np.array(quantiles["levels"]), 100 * np.array(quantiles["reliability"], dtype=float)
    reliability = Chart(
        "Reliability",
        [Line([0, 100], [0, 100], width=1, label="ideal", colour=INK), Line(levels, below), Dots(levels, below)],
        x=Axis("quantile level, %", 0, 100),
        y=Axis("% of measurements below the quantile", 0, 100),
        caption="Calibrated quantiles follow the diagonal.",
    )
    every = len(levels) // _MOST_BINS + 1
    edges, shares = (np.r_[0, values[every - 1 :: every], 100] for values in (levels, below))
    widths = np.diff(edges)
    gap = min(0.6, widths.min() / 5)
    bars = Bars(edges[:-1] + widths / 2, np.diff(shares) / widths, widths - gap, colour=PALE_BLUE)
    histogram = Chart(
        "PIT histogram",
        [bars, Line([0, 100], [1, 1], width=1, label="ideal", colour=INK)],
        x=Axis("quantile level at which the measurement fell, %", 0, 100),
        y=Axis("observed over expected"),
        caption="High ends mean that the bands are too narrow, a hump that they are too wide.",
    )
    return [reliability, histogram]


# Energy by day and by month, and how it drifts against the prediction.


def draw_energy(comparison: Comparison, scores: Mapping[str, Any], days: pd.DataFrame) -> list[Chart]:
    months = pd.DataFrame(scores["by_month"])
    at, (unit, kwh) = np.arange(len(months)), _unit(days["measured_kwh"])
    daily = draw_daily_energy(as_dates(days.index.to_numpy()), days["measured_kwh"], days["predicted_kwh"])
    monthly = Chart(
        "Monthly energy",
        [
            Bars(at, months["measured_kwh"] / kwh, 0.36, -0.19, label=MEASURED, colour=PALE_GREY),
            Bars(at, months["predicted_kwh"] / kwh, 0.36, 0.19, label=PREDICTED, colour=PALE_BLUE),
        ],
        x=Axis(names=[short_month(month) for month in months["month"]]),
        y=Axis(unit),
        caption="Both sum the scored rows only, so a month with gaps shows less than its meter.",
        height=180,
    )
    return [daily, monthly, _draw_drift(comparison)]


def draw_daily_energy(dates: np.ndarray, measured_kwh: pd.Series, predicted_kwh: pd.Series) -> Chart:
    (unit, kwh), are_few = _unit(measured_kwh), len(dates) < 120
    marks = [
        Bars(dates, measured_kwh / kwh, 0.8 if are_few else 1, label=MEASURED, colour=PALE_GREY),
        Dots(dates, predicted_kwh / kwh, size=5.5 if are_few else 3.8, label=PREDICTED),
    ]
    return Chart("Daily energy", marks, y=Axis(f"{unit} a day", low=0), height=190)


def _unit(daily_kwh: pd.Series) -> tuple[str, int]:
    return ("MWh", 1000) if daily_kwh.max() > 2000 else ("kWh", 1)


def _draw_drift(comparison: Comparison) -> Chart:
    clean = comparison.clean
    power = {"measured": comparison.measured[clean], "predicted": comparison.predicted(comparison.subject)[clean]}
    days = pd.DataFrame(power, copy=False).groupby(comparison.days[clean]).sum()
    length = max(math.ceil(len(days) / 26), 1)
    runs = days.assign(day=days.index).groupby(np.arange(len(days)) // length).mean()
    caption = "A lasting fall suggests soiling, degradation or a fault; a yearly wave, the season."
    if third := len(days) // 3:
        first, last = (number(_delivered(part.sum()), 0) for part in (days.iloc[:third], days.iloc[-third:]))
        caption = f"{first}% in the first third of the days and {last}% in the last. {caption}"
    dates, shares = as_dates(runs["day"].round().to_numpy()), _delivered(runs).to_numpy()
    reach = 1.15 * np.abs(shares[np.isfinite(shares)] - 100).max(initial=5)
    return Chart(
        "Drift over time",
        [Line(dates, np.full(len(dates), 100), width=1, colour=INK), Line(dates, shares, width=2.2)],
        y=Axis("measured energy, % of predicted, on clean rows", max(100 - reach, 0), 100 + reach),
        caption=caption,
        height=180,
    )


def _delivered(energy: pd.DataFrame | pd.Series) -> Any:
    return 100 * energy["measured"] / np.where(energy["predicted"] > 0, energy["predicted"], np.nan)


# The plant under its sky: where the sun gives less power than it should, the horizon, and the planes.

_AZIMUTH_STEP, _ELEVATION_STEP = 5, 3  # degrees
_SUNNY = 0.7  # a clear-sky index
_FEWEST_ROWS, _MOST_ROWS = 2, 40_000
_SHARES = {"under 40%": 0.0, "40-60%": 0.4, "60-80%": 0.6, "80-90%": 0.8, "90% or more": 0.9}
_COLOURS = ("#12304f", "#2f6aa8", "#7fa9d4", "#c4d8ec", "#f6e7b4")


def draw_sun_path(history: pd.DataFrame, system: System, duration: pd.Timedelta, weather: pd.DataFrame) -> Chart:
    """`history` is from `build_rows`, and `weather` is what the chain reads on its rows."""
    turn = system.site.equator_azimuth - 180  # puts the noon sun in the middle
    is_sunny = history["usable"] & (history["clearsky_index"] > _SUNNY) & (history["solar_zenith"] < 90)
    rows = thin(is_sunny.to_numpy(), _MOST_ROWS)
    open_sky = run_chain(system.replace(site=system.site.replace(horizon=())), weather.iloc[rows], duration)
    sunny = history.iloc[rows].assign(open_sky_kw=open_sky["power_kw"], solar_azimuth=open_sky["solar_azimuth"])
    sunny = sunny.dropna(subset=["power_kw", "open_sky_kw"])
    columns = ((sunny["solar_azimuth"] - turn) % 360 // _AZIMUTH_STEP).astype(int)
    lines = ((90 - sunny["solar_zenith"]) // _ELEVATION_STEP).astype(int)
    sums = sunny.groupby([lines, columns])[["power_kw", "open_sky_kw"]].sum(min_count=_FEWEST_ROWS).dropna()
    cells = np.full((90 // _ELEVATION_STEP + 1, 360 // _AZIMUTH_STEP), len(_COLOURS))
    share = sums["power_kw"].clip(0) / sums["open_sky_kw"].clip(1e-9)
    cells[sums.index.get_level_values(0), sums.index.get_level_values(1)] = np.digitize(share, [*_SHARES.values()]) - 1

    marks: list[Mark] = [Cells([0, 360], [0, len(cells) * _ELEVATION_STEP], cells, [*_COLOURS, "#ffffff"])]
    if system.site.horizon:
        across = np.arange(0.0, 361, 2)
        marks.append(Line(across, system.site.horizon_elevation(across + turn), label="horizon", colour=INK))
    if fixed := [array for array in system.plant.subarrays if not array.is_tracker]:
        facing = [((array.surface_azimuth or 0) - turn) % 360 for array in fixed]
        normals = [90 - (array.surface_tilt or 0) for array in fixed]
        marks.append(Dots(facing, normals, size=11, label="where a plane points", colour=ORANGE))
    bearing = "90 is east and 270 west" if not turn else "from south: 90 is west, 180 north and 270 east"
    return Chart(
        "Shade along the sun's path",
        marks,
        x=Axis(f"the sun's azimuth, °; {bearing}", 0, 360, 45),
        y=Axis("elevation, °", 0, 90, 15),
        caption="Measured power as a share of what an open sky would give, in sunny weather. Dark patches are shade. "
        "White is sky where the sun was not seen.",
        height=260,
        key=list(zip(_SHARES, _COLOURS, strict=True)),
    )
