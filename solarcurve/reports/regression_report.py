"""The page of the `regress` job."""

from collections.abc import Sequence

import numpy as np

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Dots, Line, Mark
from solarcurve.models.meflah import METHODS
from solarcurve.models.meflah_groups import FOLDS, Group, ScoredFit
from solarcurve.reports.page import render_page

_CHARTED_GROUPS = 24  # keeps the page of a large fleet small enough to open
_TEMPERATURES = {"temp_module": "module temperature", "temp_air": "air temperature"}
_GROUP_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, INK, GREY)
_IRRADIANCE = Axis("Irradiance G [W/m²]", low=0)


def render_regression(title: str, groups: Sequence[Group], unit: str | None, notes: Sequence[str]) -> str:
    power = _bracket(unit)
    charts = [_charts(group, power) if at < _CHARTED_GROUPS else ([], []) for at, group in enumerate(groups)]
    return render_page(
        "regression.html", title=title, groups=list(zip(groups, charts, strict=True)), unit=unit, notes=notes,
        folds=FOLDS, uncharted=max(len(groups) - _CHARTED_GROUPS, 0),
    )  # fmt: skip


def draw_regression(groups: Sequence[Group], unit: str | None, method: str | None) -> Chart:
    """One chart for the whole job: the fit of `method`, or the best; or the simplest fit of each of several groups."""
    if len(groups) == 1:
        chosen = next((it for it in groups[0].fits if it.fit.method == method), groups[0].best)
        return _fitted(chosen, _bracket(unit))
    marks: list[Mark] = []
    for group, colour in zip(groups, _GROUP_COLOURS, strict=False):
        rows, fit = group.fits[0].rows, group.fits[0].fit
        across = np.linspace(*fit.irradiance_range)
        marks.append(Dots(rows["poa_global"], rows["power"], size=3.4, colour=colour))
        marks.append(Line(across, fit.predict(across), label=str(group.name), colour=colour))
    shown = "each group" if len(groups) <= len(_GROUP_COLOURS) else f"the first {len(_GROUP_COLOURS)} of {len(groups)}"
    return Chart(f"P(G): the fitted line of {shown}", marks, _IRRADIANCE, Axis(f"Power {_bracket(unit)}"))


def _bracket(unit: str | None) -> str:
    return f"[{unit}]" if unit else "[unit of the data]"


def _charts(group: Group, power: str) -> tuple[list[Chart], list[Chart]]:
    return [_fitted(scored, power) for scored in group.fits], [_agreement(scored, power) for scored in group.fits]


def _fitted(scored: ScoredFit, power: str) -> Chart:
    """P against G. A plane is drawn as its lines at three temperatures."""
    rows, fit, across = scored.rows, scored.fit, np.linspace(*scored.fit.irradiance_range)
    marks: list[Mark] = [Dots(rows["poa_global"], rows["power"], label="measured", colour=GREY, size=4.5)]
    height = Axis(f"Power {power}", low=0 if rows["power"].min() >= 0 else None)
    if (temperature := METHODS[fit.method]) is None:
        marks.append(Line(across, fit.predict(across), colour=INK, label="fitted"))
        return Chart(f"{fit.method}: the fitted line", marks, _IRRADIANCE, height)
    for level, colour in zip(rows[temperature].quantile([0, 0.5, 1]), (BLUE, INK, ORANGE), strict=True):
        marks.append(Line(across, fit.predict(across, level), colour=colour, width=1.3, label=f"{level:z.0f} °C"))
    caption = f"The plane at the lowest, median and highest {_TEMPERATURES[temperature]}."
    return Chart(f"{fit.method}: the fitted plane", marks, _IRRADIANCE, height, caption)


def _agreement(scored: ScoredFit, power: str) -> Chart:
    measured = scored.rows["power"]
    ends = [measured.min(), measured.max()]
    marks = [Dots(measured, scored.rows["estimate"]), Line(ends, ends, colour=INK, dashed=True, width=1.2)]
    title = f"{scored.fit.method}: estimated against measured"
    return Chart(title, marks, Axis(f"Measured {power}"), Axis(f"Estimated {power}"))
