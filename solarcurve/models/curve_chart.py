"""A curve's picture: its power against the light on the modules."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import BLUE, INK, ORANGE, PALE_BLUE, Dots, Line, binned
from solarcurve.data.screening.unit_checks import Level
from solarcurve.data.timeline.timing import Timing
from solarcurve.features.builder import FeatureBuilder
from solarcurve.models.meflah import METHODS, MeflahFit
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System

HOURLY = Timing("instant", pd.Timedelta(hours=1))
_COVERS = (0.0, 0.55, 0.8, 0.95, 0.3, 0.65, 0.85, 1.0, 0.45, 0.73, 0.9)  # of one day after another
_KELVIN_APART = 15
_IRRADIANCE, _POWER = Axis("irradiance on the modules, W/m²", low=0), Axis("power, kW", low=0)


def make_up_weather(builder: FeatureBuilder, levels: Mapping[str, Level]) -> pd.DataFrame:
    """A year of clear and cloudy days. Temperature and wind have their means in training, and the rest is missing."""
    hours = pd.date_range("2023-01-01", periods=365 * 24, freq=HOURLY.step, tz="UTC")
    hours -= pd.Timedelta(hours=builder.system.site.longitude / 15).round("min")
    cover = pd.DataFrame({"cloud_cover": np.resize(np.repeat(_COVERS, 24), len(hours))}, hours)
    plain = System(site=builder.system.site, plant=builder.system.plant)  # its own models may need other weather
    light = run_chain(plain, cover, HOURLY.duration)[["ghi", "dni", "dhi", "poa_global"]]
    if builder.ghi_is_tilted:
        light = light.assign(ghi=light["poa_global"])
    usual = {name: levels[name].mean for name in ("temp_air", "wind_speed") if name in levels}
    return cover.join(light).assign(**usual).reindex(columns=list(builder.inputs))


def draw_curve(name: str, chain: pd.DataFrame, predicted: pd.DataFrame) -> Chart:
    """`chain` is the model chain's result, and `predicted` the curve's table in full."""
    shown = chain["poa_global"] > 0
    if (in_season := shown & (predicted["is_unseen"] == 0)).any():
        shown = in_season
    light, physics_kw, power_kw = chain["poa_global"][shown], chain["power_kw"][shown], predicted["power_kw"][shown]
    marks = [
        Dots(light, power_kw, label="single hours", colour=PALE_BLUE),
        Line(*binned(light, power_kw, 0.5, 5), width=2.4, label="median"),
        Line(*binned(light, physics_kw, 0.5, 5), dashed=True, label="physics, uncorrected", colour=ORANGE),
    ]
    return Chart(f"{name}: power curve", marks, _IRRADIANCE, _POWER)


def draw_regression_curve(name: str, fit: MeflahFit, kw_per_unit: float) -> Chart:
    across, usual = np.linspace(*fit.irradiance_range), fit.mean_temperature
    marks = [Line(across, kw_per_unit * fit.predict(across), width=2.4)]
    if usual is not None:
        place = "air" if METHODS[fit.method] == "temp_air" else "modules"
        levels = {round(usual) - _KELVIN_APART: BLUE, round(usual): INK, round(usual) + _KELVIN_APART: ORANGE}
        marks = [
            Line(across, kw_per_unit * fit.predict(across, level), label=f"{place} at {level} °C", colour=colour)
            for level, colour in levels.items()
        ]
    return Chart(f"{name}: {fit.method}", marks, _IRRADIANCE, _POWER)
