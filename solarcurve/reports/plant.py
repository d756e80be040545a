"""The report on one plant, written by `train`, `evaluate` and `backtest`.

To add a section, write a function under `@_section` at its place in this file, and its template in templates/plant/.
Its charts are then offered by the result's `plot` too.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

import pandas as pd
from markupsafe import Markup

from solarcurve.data.checks.observations import Finding
from solarcurve.models.scoring.scores import Comparison
from solarcurve.physics.system import System
from solarcurve.reports.charts import Chart
from solarcurve.reports.figures.accuracy import (
    draw_breakdowns,
    draw_calibration,
    draw_energy,
    draw_fit,
    draw_k_pv,
    draw_leads,
    draw_periods,
    draw_sun_path,
)
from solarcurve.reports.figures.time_series import (
    count_flags,
    draw_heat_map,
    draw_sample_days,
    draw_typical_week,
    summarise_days,
)
from solarcurve.reports.pages import render_page
from solarcurve.reports.verdict import compare_with_subject, judge, model_names


@dataclass(frozen=True)
class Section:
    """A part of the report. Its template also gets the `report`, its `scores`, and `named` for a model's key."""

    name: str  # of its anchor, and of its template
    link: str | None  # its words in the page's menu, if it stands there
    values: Mapping[str, Any] = field(default_factory=dict)  # for its template

    @property
    def charts(self) -> list[Chart]:
        """Those among its values, alone or in lists."""
        listed = (value if isinstance(value, list | tuple) else [value] for value in self.values.values())
        return [it for values in listed for it in values if isinstance(it, Chart)]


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

    @property
    def is_scored(self) -> bool:
        return bool(self.comparison.scored.any())

    @cached_property
    def days(self) -> pd.DataFrame:
        """The scored days, as `summarise_days` gives them."""
        return summarise_days(self.comparison)

    def sections(self) -> list[Section]:
        """Those that this result has something to show in, in the page's order."""
        return [section for build in _SECTIONS if (section := build(self))]

    @property
    def week(self) -> Chart | None:
        """The chart above the sections."""
        return draw_typical_week(self.comparison, self.days) if self.is_scored else None

    def charts(self) -> Iterator[Chart]:
        """All that the page shows, in its order."""
        if week := self.week:
            yield week
        for build in _SECTIONS:
            if section := build(self):
                yield from section.charts

    def named(self, key: str) -> str:
        """A candidate in words, with its key beside. A user's own model keeps its name."""
        names = model_names(self.job)
        return Markup('{} <code class="key">{}</code>').format(names[key].words, key) if key in names else key


def render_report(report: PlantReport) -> str:
    """One HTML page that needs no other file, no script and no network."""
    common = {"report": report, "scores": report.scores, "named": report.named}
    sections = report.sections()
    bodies = [Markup(render_page(f"plant/{it.name}.html", **common, **it.values)) for it in sections]
    return render_page(
        "plant/page.html",
        **common,
        notes=report.notes,
        verdict=judge(report.scores, report.job),
        week=report.week,
        sections=list(zip(sections, bodies, strict=True)),
    )


# The sections, in the order of the page. Each function gives None for a report that has nothing to show there.

_BuildSection = Callable[[PlantReport], Section | None]
_SECTIONS: list[_BuildSection] = []


def _section(build: _BuildSection) -> _BuildSection:
    _SECTIONS.append(build)
    return build


@_section
def _leaderboard(report: PlantReport) -> Section | None:
    if not report.is_scored:
        return None
    values = {"names": model_names(report.job), "differences": compare_with_subject(report.scores)}
    return Section("leaderboard", "Leaderboard", values)


@_section
def _periods(report: PlantReport) -> Section | None:
    if not report.is_scored or "periods" not in report.scores:
        return None
    return Section("periods", "Periods", {"chart": draw_periods(report.scores)})


@_section
def _leads(report: PlantReport) -> Section | None:
    if not report.is_scored or not report.scores.get("by_lead"):
        return None
    return Section("leads", "Recent power", {"chart": draw_leads(report.scores)})


@_section
def _fit(report: PlantReport) -> Section | None:
    if not report.is_scored:
        return None
    return Section("fit", "Fit", {"charts": draw_fit(report.comparison)})


@_section
def _k_pv(report: PlantReport) -> Section | None:
    chart = draw_k_pv(report.comparison) if report.is_scored else None
    return Section("k_pv", None, {"chart": chart}) if chart else None


@_section
def _days(report: PlantReport) -> Section | None:
    if not report.is_scored:
        return None
    return Section("days", "Sample days", {"charts": draw_sample_days(report.comparison, report.days)})


@_section
def _errors(report: PlantReport) -> Section | None:
    if not report.is_scored:
        return None
    return Section("errors", "Errors", {"charts": draw_breakdowns(report.scores)})


@_section
def _uncertainty(report: PlantReport) -> Section | None:
    if not report.is_scored or "quantiles" not in report.scores:
        return None
    charts = draw_calibration(report.scores["quantiles"])
    return Section("uncertainty", "Uncertainty", {"charts": charts})


@_section
def _imbalance(report: PlantReport) -> Section | None:
    if not report.is_scored or "imbalance" not in report.scores:
        return None
    return Section("imbalance", None)


@_section
def _energy(report: PlantReport) -> Section | None:
    if not report.is_scored:
        return None
    return Section("energy", "Energy", {"charts": draw_energy(report.comparison, report.scores, report.days)})


@_section
def _model(report: PlantReport) -> Section | None:
    if not report.importance and not report.equations:
        return None
    return Section("model", "Model")


@_section
def _site(report: PlantReport) -> Section | None:
    if report.system is None or report.weather is None:
        return None
    sun_path = draw_sun_path(report.history, report.system, report.comparison.timing.duration, report.weather)
    return Section("site", "Planes and shade", {"sun_path": sun_path})


@_section
def _quality(report: PlantReport) -> Section:
    heat_map = draw_heat_map(report.history, report.comparison.timing.step)
    return Section("quality", "Data quality", {"heat_map": heat_map, "flag_counts": count_flags(report.history)})


@_section
def _method(report: PlantReport) -> Section:
    return Section("method", "Data and method")
