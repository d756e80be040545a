"""The pictures of a result, drawn from the tables that its user has."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis, as_numbers
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import INK, ORANGE, Line, Mark
from solarcurve.models.scoring.comparison import PHYSICS
from solarcurve.models.scoring.metrics import quantile_name
from solarcurve.physics.sun import DAY
from solarcurve.reports.figures.accuracy import draw_agreement
from solarcurve.reports.figures.energy import draw_daily_energy
from solarcurve.reports.figures.sample_days import draw_fan, typical_week
from solarcurve.reports.model_names import MEASURED, PHYSICS_ALONE, PREDICTED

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
