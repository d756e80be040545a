"""Energy by day and by month, and how it drifts against the prediction."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import INK, PALE_BLUE, PALE_GREY, Bars, Dots, Line
from solarcurve.models.scoring.comparison import Comparison, as_dates
from solarcurve.reports.model_names import MEASURED, PREDICTED
from solarcurve.wording import number, short_month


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
