"""A curve as a notebook shows it: its facts, and a plot of its power against the light on the modules."""

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarcurve.data.checks.units import ColumnStatistics
from solarcurve.data.time.steps import Timing
from solarcurve.features.builder import FeatureBuilder
from solarcurve.formatting import long_date, number, percent, span
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regressions import METHODS, RegressionCurve
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System
from solarcurve.reports.charts import BLUE, INK, ORANGE, PALE_BLUE, Axis, Chart, Dots, Line, binned
from solarcurve.reports.plotting import plot_chart
from solarcurve.reports.text import Table, to_html

if TYPE_CHECKING:
    from solarcurve.reports.plotting import Axes

_HOURLY = Timing("instant", pd.Timedelta(hours=1))
_COVERS = (0.0, 0.55, 0.8, 0.95, 0.3, 0.65, 0.85, 1.0, 0.45, 0.73, 0.9)  # of one day after another
_KELVIN_APART = 15
_IRRADIANCE, _POWER = Axis("irradiance on the modules, W/m²", low=0), Axis("power, kW", low=0)


def describe_power_curve(curve: PowerCurve) -> str:
    record, site, plant = curve.record, curve.system.site, curve.system.plant
    dates = [record.get(key) for key in ("trained_from", "trained_until")]
    facts = {
        "model": record.get("pick"),
        "latitude, longitude": f"{site.latitude:g}°, {site.longitude:g}°",
        "DC capacity": plant.total_dc_kw and f"{number(plant.total_dc_kw)} kW",
        "AC capacity": plant.total_ac_kw and f"{number(plant.total_ac_kw)} kW",
        "inputs": ", ".join(curve.inputs),
        "quantiles": ", ".join(f"{celsius:g}" for celsius in curve.levels),
        "trained on": all(dates) and " to ".join(map(long_date, dates)),
        "held-out RMSE": record.get("scores") and f"{percent(record['scores']['rmse_percent'], 1)} of capacity",
    }
    return to_html(curve.name, Table(["power curve", ""], [fact for fact in facts.items() if fact[1]], 2))


def describe_regression_curve(curve: RegressionCurve) -> str:
    in_kw = {term: curve.kw_per_unit * value for term, value in curve.fit.coefficients.items()}
    facts = [
        ("equation", replace(curve.fit, coefficients=in_kw).equation("kW")),
        ("inputs", ", ".join(curve.inputs)),
        ("fitted on", f"{curve.fit.n:,} rows of {span(*curve.fit.irradiance_range, 0)} W/m²"),
        ("held-out RMSE", f"{number(curve.record.get('scores', {}).get('rmse'))} kW"),
    ]
    return to_html(curve.name, Table(["regression curve", curve.fit.method], facts, 2))


def _make_up_weather(builder: FeatureBuilder, levels: Mapping[str, ColumnStatistics]) -> pd.DataFrame:
    """A year of clear and cloudy days. Temperature and wind have their means in training, and the rest is missing."""
    hours = pd.date_range("2023-01-01", periods=365 * 24, freq=_HOURLY.step, tz="UTC")
    hours -= pd.Timedelta(hours=builder.system.site.longitude / 15).round("min")
    cover = pd.DataFrame({"cloud_cover": np.resize(np.repeat(_COVERS, 24), len(hours))}, hours)
    plain = System(site=builder.system.site, plant=builder.system.plant)  # its own models may need other weather
    light = run_chain(plain, cover, _HOURLY.duration)[["ghi", "dni", "dhi", "poa_global"]]
    if builder.ghi_is_tilted:
        light = light.assign(ghi=light["poa_global"])
    usual = {name: levels[name].mean for name in ("temp_air", "wind_speed") if name in levels}
    return cover.join(light).assign(**usual).reindex(columns=list(builder.inputs))


def plot_power_curve(curve: PowerCurve, ax: "Axes | None") -> "Axes":
    curve = replace(curve.without_snow(), quantiles=None)
    weather = _make_up_weather(curve.builder, curve.training_weather.levels)
    chain, predicted = curve.builder.run_chain(weather, _HOURLY), curve.predict_in_full(weather, _HOURLY)
    shown = chain["poa_global"] > 0
    if (in_season := shown & (predicted["is_unseen"] == 0)).any():
        shown = in_season
    light, physics_kw, power_kw = chain["poa_global"][shown], chain["power_kw"][shown], predicted["power_kw"][shown]
    marks = [
        Dots(light, power_kw, label="single hours", colour=PALE_BLUE),
        Line(*binned(light, power_kw, 0.5, 5), width=2.4, label="median"),
        Line(*binned(light, physics_kw, 0.5, 5), dashed=True, label="physics, uncorrected", colour=ORANGE),
    ]
    return plot_chart(Chart(f"{curve.name}: power curve", marks, _IRRADIANCE, _POWER), ax)


def plot_regression_curve(curve: RegressionCurve, ax: "Axes | None") -> "Axes":
    fit, kw_per_unit = curve.fit, curve.kw_per_unit
    across, usual = np.linspace(*fit.irradiance_range), fit.mean_temperature
    marks = [Line(across, kw_per_unit * fit.predict(across), width=2.4)]
    if usual is not None:
        place = "air" if METHODS[fit.method] == "temp_air" else "modules"
        levels = {round(usual) - _KELVIN_APART: BLUE, round(usual): INK, round(usual) + _KELVIN_APART: ORANGE}
        marks = [
            Line(across, kw_per_unit * fit.predict(across, celsius), label=f"{place} at {celsius} °C", colour=colour)
            for celsius, colour in levels.items()
        ]
    return plot_chart(Chart(f"{curve.name}: {fit.method}", marks, _IRRADIANCE, _POWER), ax)
