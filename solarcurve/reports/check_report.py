"""The page of the `check` job: the history at a glance, and the evidence for each finding."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from pvlib.solarposition import declination_spencer71, equation_of_time_spencer71

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import INK, Line
from solarcurve.data.dataset import Dataset
from solarcurve.data.quality.assess import Quality
from solarcurve.data.quality.findings.finding import Finding
from solarcurve.data.quality.observations import Observations
from solarcurve.data.quality.row_groups import quantile
from solarcurve.data.units import DRIVERS, UNITS, quantity_of
from solarcurve.errors import InputError
from solarcurve.models.scoring.comparison import as_dates, build_rows
from solarcurve.physics.system import System
from solarcurve.reports.figures.evidence import Evidence, unit_of
from solarcurve.reports.figures.heat_map import count_flags, draw_heat_map
from solarcurve.reports.page import render_page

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
    "interval_label": "The stamps mark another part of their rows",
    "latitude_sign": "The latitude has the wrong sign",
    "longitude_sign": "The longitude has the wrong sign",
    "net_export": "The power comes from a grid meter",
    "power_sign": "The power has the wrong sign",
    "tilted_sensor": "The irradiance sensor is tilted",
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
            findings=findings,
            heat_map=self.draw_heat_map() if self._shown else None,
            flag_counts=count_flags(self._rows),
            units={name: unit_of(quantity_of(name)) for name in self.dataset.table if quantity_of(name) in UNITS},
        )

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
