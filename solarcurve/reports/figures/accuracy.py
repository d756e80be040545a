"""How the subject's predictions and quantiles stand to the measurements."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import (
    BLUE,
    GREY,
    INK,
    ORANGE,
    PALE_BLUE,
    PALE_ORANGE,
    PURPLE,
    SLATE,
    Bars,
    Dots,
    Line,
    Mark,
    binned,
)
from solarcurve.models.scoring.comparison import PHYSICS, Comparison
from solarcurve.reports.model_names import PHYSICS_ALONE, PREDICTED, in_words
from solarcurve.wording import number, short_month

_MOST_SAMPLED = 200_000
_MOST_BINS = 20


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
