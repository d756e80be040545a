"""The report on one plant, written by `train`, `evaluate` and `backtest`."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Literal

import pandas as pd

from solarcurve.charts.chart import Chart
from solarcurve.data.quality.findings.finding import Finding
from solarcurve.models.scoring.comparison import Comparison
from solarcurve.physics.system import System
from solarcurve.reports.figures.accuracy import draw_breakdowns, draw_calibration, draw_fit, draw_leads, draw_periods
from solarcurve.reports.figures.energy import draw_energy
from solarcurve.reports.figures.heat_map import count_flags, draw_heat_map
from solarcurve.reports.figures.sample_days import draw_sample_days, draw_typical_week, summarise_days
from solarcurve.reports.figures.sun_path import draw_sun_path
from solarcurve.reports.model_names import model_names
from solarcurve.reports.page import render_page
from solarcurve.reports.verdict import compare_with_subject, judge


@dataclass(frozen=True)
class PlantReport:
    name: str
    comparison: Comparison
    scores: Mapping[str, Any]  # from `score_comparison`
    history: pd.DataFrame  # from `build_rows`, for all days
    findings: Sequence[Finding] = ()
    notes: Sequence[str] = ()
    facts: Mapping[str, str] = field(default_factory=dict)  # what data and plant were used
    equations: Mapping[str, str] = field(default_factory=dict)
    importance: Mapping[str, Mapping[str, float]] | None = None  # "features" and "groups", each in kW
    command: str = ""
    warnings: Sequence[str] = ()  # what limits the verdict, shown right under it
    job: Literal["train", "evaluate", "backtest"] = "train"
    system: System | None = None  # as calibrated
    weather: pd.DataFrame | None = None  # what its chain reads on the rows of `history`


def render_report(report: PlantReport) -> str:
    """One HTML page that needs no other file, no script and no network."""
    return render_page(
        "plant/page.html",
        report=report,
        scores=report.scores,
        verdict=judge(report.scores, report.job),
        names=model_names(report.job),
        differences=compare_with_subject(report.scores),
        charts=_draw_scores(report.comparison, report.scores) if report.comparison.scored.any() else None,
        heat_map=draw_heat_map(report.history, report.comparison.timing.step),
        sun_path=_draw_sun_path(report),
        flag_counts=count_flags(report.history),
    )


def _draw_sun_path(report: PlantReport) -> Chart | None:
    if report.system is None or report.weather is None:
        return None
    return draw_sun_path(report.history, report.system, report.comparison.timing.duration, report.weather)


def _draw_scores(comparison: Comparison, scores: Mapping[str, Any]) -> dict[str, Any]:
    days = summarise_days(comparison)
    return {
        "week": draw_typical_week(comparison, days),
        "days": draw_sample_days(comparison, days),
        "fit": draw_fit(comparison),
        "breakdowns": draw_breakdowns(scores),
        "energy": draw_energy(comparison, scores, days),
        "calibration": draw_calibration(scores["quantiles"]) if "quantiles" in scores else None,
        "leads": draw_leads(scores) if scores.get("by_lead") else None,
        "periods": draw_periods(scores) if "periods" in scores else None,
    }
