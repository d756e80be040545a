"""Filling the HTML templates, and the pages of `check`, `regress` and `fleet`."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from statistics import median
from typing import Any

import numpy as np
import pandas as pd
from jinja2 import Environment, PackageLoader, StrictUndefined
from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

from solarcurve.data.checks.history import Quality
from solarcurve.data.checks.observations import Finding, Observations, quantile
from solarcurve.data.dataset import Dataset
from solarcurve.data.services.open_meteo import CREDIT
from solarcurve.data.units import DRIVERS, UNITS, quantity_of
from solarcurve.errors import InputError
from solarcurve.formatting import count, long_date, number, percent, short_month, signed, span
from solarcurve.models.regressions import FOLDS, METHODS, Group, ScoredFit
from solarcurve.models.scoring.scores import (
    FEWEST_COMMON_DAYS,
    FEWEST_NEIGHBOURS,
    FURTHEST_KM,
    LOW_YIELD,
    MOST_NEIGHBOURS,
    RECENT_DAYS,
    as_dates,
    build_rows,
)
from solarcurve.physics.system import System
from solarcurve.reports.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Axis, Chart, Dots, Line, Mark
from solarcurve.reports.figures.evidence import Evidence, unit_of
from solarcurve.reports.figures.time_series import (
    count_flags,
    draw_heat_map,
)
from solarcurve.reports.text import comparison_table
from solarcurve.reports.verdict import in_words
from solarcurve.version import __version__

_ENVIRONMENT = Environment(
    loader=PackageLoader("solarcurve.reports"),
    autoescape=True,
    undefined=StrictUndefined,
    trim_blocks=True,
    lstrip_blocks=True,
)
_ENVIRONMENT.globals |= {"version": __version__, "open_meteo_credit": CREDIT}
_ENVIRONMENT.filters |= {
    "number": number,
    "percent": percent,
    "signed": signed,
    "span": span,
    "counted": count,  # Jinja has a filter called count already
    "long_date": long_date,
    "short_month": short_month,
}


def render_page(template_name: str, **context: Any) -> str:
    """Every value is escaped unless it is a chart."""
    return _ENVIRONMENT.get_template(template_name).render(context)


# The page of the `check` job: the history at a glance, and the evidence for each finding.

_FINEST_STEP = pd.Timedelta(minutes=15)  # that the checks diagnose, so no evidence is finer
# By kind. The braces name a finding's `values`.
_HEADINGS = {
    "azimuth_convention": "The array faces another way than declared",
    "battery": "The power includes a battery",
    "capacity_step": "The output changed on {date}",
    "clock_shift": "The clock of {column} is off",
    "consumption": "The power looks like consumption",
    "counter": "The power is a counter of energy",
    "daylight_saving": "Daylight saving is read wrongly",
    "dead_sensor": "The {column} reading is stuck",
    "energy_per_row": "The power looks like energy per row",
    "impossible_power": "Some power readings cannot be right",
    "interval_label": "The stamps mark another part of their rows",
    "latitude_sign": "The latitude has the wrong sign",
    "longitude_sign": "The longitude has the wrong sign",
    "net_export": "The power comes from a grid meter",
    "power_sign": "The power has the wrong sign",
    "sensor_drift": "The {column} sensor has grown dull",
    "tilted_sensor": "The irradiance sensor is tilted",
    "unit_change": "The unit of power changed on {date}",
    "unit_scale": "The unit of {column} is wrong",
    "unrelated_weather": "The weather seems to be that of another place",
    "zero_export": "The output is held back",
}


@dataclass(frozen=True)
class CheckReport:
    """Nothing is computed until a picture is asked for."""

    dataset: Dataset
    system: System
    quality: Quality

    def render(self, summary: Mapping[str, Any]) -> str:
        """One HTML page that needs no other file, no script and no network."""
        findings = [(_heading(it), it, self.draw_evidence(it)) for it in self.quality.findings]
        return render_page(
            "check.html",
            summary=summary,
            notes=self.dataset.notes,
            findings=findings,
            heat_map=self.draw_heat_map() if self._shown else None,
            flag_counts=count_flags(self._rows),
            units={name: unit_of(quantity_of(name)) for name in self.dataset.table if quantity_of(name) in UNITS},
        )

    def charts(self) -> Iterator[tuple[str, Chart]]:
        """All that the page shows. Evidence is named by its finding's kind and its title."""
        heat_map = self.draw_heat_map()
        yield heat_map.title, heat_map
        for finding in self.quality.findings:
            yield from ((f"{finding.kind}: {it.title}", it) for it in self.draw_evidence(finding))

    def draw_evidence(self, finding: Finding) -> list[Chart]:
        stride = max(_FINEST_STEP // self.dataset.timing.step, 1)
        rows = np.arange(len(self._rows))[stride // 2 :: stride]
        return Evidence(self._seen.select(rows, stride), self._rows.iloc[rows], self.quality.findings).draw(finding)

    def draw_heat_map(self) -> Chart:
        """With the nights and the flagged rows, since that is where a wrong clock or meter shows."""
        if self._shown is None:
            raise InputError("The data has no power, irradiance or cloud cover, so there is no heat map.")
        rows, values = self._rows, self._seen[self._shown]
        values = np.minimum(values, quantile(values, 0.999))  # a logger's wild value would fade all others
        name, step = self._shown.removesuffix("_kw"), self.dataset.timing.step
        chart = draw_heat_map(rows.assign(power_kw=values, usable=True), step, name, unit_of(name))
        return replace(chart, marks=[*chart.marks, *self._sunrise_and_sunset()], y=Axis("solar time, h", 0, 24, 3))

    def _sunrise_and_sunset(self) -> list[Line]:
        days = np.arange(self._rows["day"].iloc[0], self._rows["day"].iloc[-1] + 2)
        day_of_year = pd.DatetimeIndex(as_dates(days)).day_of_year.to_numpy()
        declination = declination_spencer71(day_of_year)
        cosine = -np.tan(np.radians(self.system.site.latitude)) * np.tan(declination)
        half_day = np.degrees(np.arccos(np.where(np.abs(cosine) < 1, cosine, np.nan))) / 15
        noon = 12 - equation_of_time_spencer71(day_of_year) / 60
        return [
            Line(as_dates(days), noon + side * half_day, width=1, dashed=True, label="sunrise and sunset", colour=INK)
            for side in (-1, 1)
        ]

    @property
    def _shown(self) -> str | None:
        return next((name for name in ("power_kw", *DRIVERS) if name in self.dataset.table), None)

    @cached_property
    def _seen(self) -> Observations:
        return Observations.of(self.dataset, self.system, None)

    @cached_property
    def _rows(self) -> pd.DataFrame:
        """The checks run no model chain, so of its results there is only the sun."""
        zenith = self._seen.on_each_row(self._seen.sky.sun.solar_zenith)
        sun = pd.DataFrame({"solar_zenith": zenith, "poa_global": np.nan, "clearsky_index": np.nan})
        with_power = replace(self.dataset, table=self.dataset.table.reindex(columns=["power_kw"]))
        return build_rows(with_power, sun, self.quality, self.system.site)


def _heading(finding: Finding) -> str:
    return _HEADINGS.get(finding.kind, finding.kind).format_map(finding.values)


# The page of the `regress` job.

_CHARTED_GROUPS = 24  # keeps the page of a large fleet small enough to open
_TEMPERATURES = {"temp_module": "module temperature", "temp_air": "air temperature"}
_GROUP_COLOURS = (BLUE, ORANGE, GREEN, PURPLE, INK, GREY)
_IRRADIANCE = Axis("Irradiance G [W/m²]", low=0)


@dataclass(frozen=True)
class RegressionReport:
    title: str
    groups: Sequence[Group]
    unit: str | None
    notes: Sequence[str]
    method: str | None  # the chosen one

    def render(self) -> str:
        groups, power = self.groups, _bracket(self.unit)
        charts = [_charts(group, power) if at < _CHARTED_GROUPS else ([], []) for at, group in enumerate(groups)]
        return render_page(
            "regression.html",
            title=self.title,
            comparison=comparison_table([fit for group in groups for fit in group.records(self.unit)]),
            groups=list(zip(groups, charts, strict=True)),
            unit=self.unit,
            notes=self.notes,
            folds=FOLDS,
            uncharted=max(len(groups) - _CHARTED_GROUPS, 0),
        )

    def charts(self) -> Iterator[tuple[str, Chart]]:
        """An overview, and then each group's charts, with the group's name before their titles."""
        yield "fit", _overview(self.groups, self.unit, self.method)
        for group in self.groups:
            fitted, agreement = _charts(group, _bracket(self.unit))
            for chart in (*fitted, *agreement):
                title = chart.title if group.name is None else f"{group.name}, {chart.title}"
                yield title, replace(chart, title=title)


def _overview(groups: Sequence[Group], unit: str | None, method: str | None) -> Chart:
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
    for celsius, colour in zip(rows[temperature].quantile([0, 0.5, 1]), (BLUE, INK, ORANGE), strict=True):
        marks.append(Line(across, fit.predict(across, celsius), colour=colour, width=1.3, label=f"{celsius:z.0f} °C"))
    caption = f"The plane at the lowest, median and highest {_TEMPERATURES[temperature]}."
    return Chart(f"{fit.method}: the fitted plane", marks, _IRRADIANCE, height, caption)


def _agreement(scored: ScoredFit, power: str) -> Chart:
    measured = scored.rows["power"]
    ends = [measured.min(), measured.max()]
    marks = [Dots(measured, scored.rows["estimate"]), Line(ends, ends, colour=INK, dashed=True, width=1.2)]
    title = f"{scored.fit.method}: estimated against measured"
    return Chart(title, marks, Axis(f"Measured {power}"), Axis(f"Estimated {power}"))


# The page that ranks a fleet's plants.


def render_fleet(name: str, plants: Sequence[Mapping[str, Any]], shared_models: Sequence[Mapping[str, Any]]) -> str:
    """`plants` are the outcomes' fields, best first. The page links to plants/NAME/report.html beside it."""
    errors = [plant["rmse_percent"] for plant in plants if plant["rmse_percent"] is not None]
    return render_page(
        "fleet.html",
        name=name,
        count=len(plants),
        trained=[plant for plant in plants if plant["folder"]],
        troubled=[plant for plant in (*shared_models, *plants) if plant["error"] and plant["status"] != "unfinished"],
        unfinished=[plant for plant in plants if plant["status"] == "unfinished"],
        shared_models=shared_models,
        alone=[plant for plant in plants if plant["alone_because"]],
        compared=sum(plant["recent_to_neighbours"] is not None for plant in plants),
        lagging=sorted((plant for plant in plants if _lowest_ratio(plant) < LOW_YIELD), key=_lowest_ratio),
        fewest_common_days=FEWEST_COMMON_DAYS,
        fewest_neighbours=FEWEST_NEIGHBOURS,
        furthest_km=FURTHEST_KM,
        low_yield=LOW_YIELD,
        most_neighbours=MOST_NEIGHBOURS,
        recent_days=RECENT_DAYS,
        in_words=in_words,
        errors=errors,
        median_error=median(errors) if errors else None,
    )


def _lowest_ratio(plant: Mapping[str, Any]) -> float:
    ratios = plant["recent_to_neighbours"], plant["nameplate_to_neighbours"]
    return min((ratio for ratio in ratios if ratio is not None), default=1.0)
