"""Losses: degradation, lump losses, cables, the transformer, soiling and snow.

Each model gives the share that its loss leaves. A plant's own draw at night is not counted.
"""

import warnings
from collections.abc import Callable, Collection, Iterable
from datetime import date
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from solarcurve.physics.angles import Array
from solarcurve.physics.plant import Plant
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR, ChainInputs, Model, Plane
from solarcurve.physics.sun import DAY

PVWATTS_PERCENT = {
    "soiling": 2.0,
    "shading": 3.0,
    "snow": 0.0,
    "mismatch": 2.0,
    "wiring": 2.0,
    "connections": 0.5,
    "lid": 1.5,
    "nameplate_rating": 1.0,
    "availability": 3.0,
}
_VACUUM_PERMEABILITY = 4e-7 * np.pi
_LUMPED_TRANSFORMER_LOSS = 0.015
_EPOCH = date(1970, 1, 1)


def lossless(*inputs: Any) -> float:
    return 1.0


def linear_degradation(plant: Plant, seconds: Array) -> Array:
    """Share of DC power left after a fixed loss per year since commissioning."""
    years = (seconds / DAY - ((plant.commissioned or _EPOCH) - _EPOCH).days) / 365.25
    return np.clip(1 - years * (plant.degradation_percent or 0) / 100, 0, 1)


def pvwatts_losses(plant: Plant, modelled: Collection[str]) -> float:
    """Share of DC power left by the lump losses. Undeclared items are those of Dobos (2014), NREL/TP-6A20-62641."""
    items = PVWATTS_PERCENT | _declared_percent(plant)
    return _compound(percent for item, percent in items.items() if item not in modelled)


def declared_losses(plant: Plant, modelled: Collection[str]) -> float:
    """Share of DC power left by the declared lump losses alone."""
    return _compound(_declared_percent(plant).values())


def _declared_percent(plant: Plant) -> dict[str, float]:
    return {item: percent for item, percent in plant.losses if percent is not None}


def _compound(percents: Iterable[float]) -> float:
    return float(np.prod([1 - percent / 100 for percent in percents]))


def ohmic_dc(plant: Plant, power: Array, current: Array) -> Array:
    """Share of DC power left by the cables, from power and current relative to STC. Yang et al. (2024), eqs. 79-82."""
    return _remaining_share(power, (plant.dc_cable_percent or 0) / 100 * current**2)


def ohmic_ac(plant: Plant, power_kw: Array) -> Array | float:
    """Share of AC power left by a cable with skin effect, at unity power factor. Yang et al. (2024), eqs. 88-90."""
    if (cable := plant.ac_cable) is None:
        return 1.0
    radius = np.sqrt(cable.cross_section_mm2 / np.pi) / 1000
    skin_depth = 1 / np.sqrt(np.pi * _VACUUM_PERMEABILITY * cable.conductivity * cable.frequency)
    length = cable.length_m * (2 if cable.phases == 1 else 1)  # there and back
    ohms = length / (np.pi * cable.conductivity * radius * min(radius, 2 * skin_depth))
    return _remaining_share(power_kw, (power_kw * 1000 / cable.voltage) ** 2 * ohms / 1000)


def nameplate_transformer(plant: Plant, power_kw: Array) -> Array | float:
    """Share of AC power left by iron and copper losses. Yang et al. (2024), eq. 95."""
    if (unit := plant.transformer) is None:
        return 1.0
    copper = (unit.copper_loss_kw or 0) / unit.count * (power_kw / unit.rating_kw) ** 2
    return _remaining_share(power_kw, unit.count * (unit.iron_loss_kw or 0) + copper)


def lumped_transformer(plant: Plant, power_kw: Array) -> Array | float:
    """Share of AC power left by a loss of 1.5% at full load. Yang et al. (2024), eq. 96 and its rule of thumb."""
    if (unit := plant.transformer) is None:
        return 1.0
    return _remaining_share(power_kw, _LUMPED_TRANSFORMER_LOSS * power_kw**2 / (unit.rating_kw * unit.count))


def _remaining_share(power: Array, loss: Array) -> Array:
    return np.maximum(1 - loss / np.maximum(power, 1e-12), 0)


_NONE = Model(lossless, "No loss")
_REVIEW = "Yang, Xia & Mayer 2024"

DEGRADATION: dict[str, Model[Callable[[Plant, Array], Array | float]]] = {
    "none": _NONE,
    "linear": Model(linear_degradation, "A fixed loss per year", ("plant.degradation_percent", "plant.commissioned")),
}
LUMP_LOSSES: dict[str, Model[Callable[[Plant, Collection[str]], float]]] = {
    "pvwatts": Model(pvwatts_losses, "Dobos 2014", uses=("plant.losses",)),
    "declared": Model(declared_losses, "Only the items in [plant.losses]", uses=("plant.losses",)),
    "none": _NONE,
}
DC_CABLE: dict[str, Model[Callable[[Plant, Array, Array], Array | float]]] = {
    "none": Model(lossless, "Only the lump loss"),
    "ohmic": Model(ohmic_dc, f"{_REVIEW}, eqs. 79-82", needs=("plant.dc_cable_percent",), replaces="wiring"),
}
AC_CABLE: dict[str, Model[Callable[[Plant, Array], Array | float]]] = {
    "none": _NONE,
    "ohmic": Model(ohmic_ac, f"{_REVIEW}, eqs. 88-90", needs=("plant.ac_cable",)),
}
TRANSFORMER: dict[str, Model[Callable[[Plant, Array], Array | float]]] = {
    "none": _NONE,
    "nameplate": Model(
        nameplate_transformer,
        f"{_REVIEW}, eq. 95",
        needs=("plant.transformer.iron_loss_kw", "plant.transformer.copper_loss_kw"),
    ),
    "lumped": Model(lumped_transformer, f"{_REVIEW}, eq. 96", needs=("plant.transformer",)),
}


# Soiling and snow. Both build up over days, so they read the night rows too.
#
# `rain_rate` is in mm/h and `snow_rate` in cm/h. Time without a value counts as dry, and the modules start clean.


def kimber(inputs: ChainInputs, plane: Plane) -> Array | float:
    """Soiling ratio, which falls at a fixed rate until rain. Kimber et al. (2006), doi:10.1109/WCPEC.2006.279690."""
    coefficients = inputs.plant.coefficients
    rain = _hourly(inputs, inputs.weather["rain_rate"], 0)
    loss = pvlib.soiling.kimber(rain, coefficients.cleaning_rain_mm, coefficients.soiling_percent_per_day / 100)
    return 1 - _on_sunlit_rows(inputs, loss)


def hsu(inputs: ChainInputs, plane: Plane) -> Array | float:
    """Soiling ratio from settling particulates. Coello & Boyle (2019), doi:10.1109/JPHOTOV.2019.2919628."""
    air, rain = inputs.site.atmosphere, _hourly(inputs, inputs.weather["rain_rate"], 0)
    grams = ((micrograms or 0) * 1e-6 for micrograms in (air.pm2_5, air.pm10))
    threshold, day = inputs.plant.coefficients.cleaning_rain_mm, pd.Timedelta(days=1)
    return _on_sunlit_rows(inputs, pvlib.soiling.hsu(rain, threshold, _mean_tilt(plane), *grams, rain_accum_period=day))


def marion(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array | float:
    """Share of DC power left by snow that slides off. Marion et al. (2013), Solar Energy 97, 112-121."""
    irradiance = np.zeros(len(inputs.seconds))
    if inputs.context != "none":  # without earlier irradiance, snow slides only in air above 0 °C
        irradiance[inputs.rows] = poa_global
    snowfall = _hourly(inputs, inputs.weather["snow_rate"], 0)
    temp_air = _hourly(inputs, inputs.weather["temp_air"], DEFAULT_TEMP_AIR)
    with warnings.catch_warnings(action="ignore", category=DeprecationWarning):  # of pandas, about pvlib's code
        coverage = pvlib.snow.coverage_nrel(snowfall, _hourly(inputs, irradiance, 0), temp_air, _mean_tilt(plane))
    return 1 - pvlib.snow.dc_loss_nrel(_on_sunlit_rows(inputs, coverage), inputs.plant.coefficients.snow_strings)


def _hours(inputs: ChainInputs) -> Array:
    """Each row's place on an hourly grid that starts two hours early, since pvlib infers the step from three rows."""
    hours = np.floor(inputs.seconds / 3600).astype(np.int64)
    return hours - hours[0] + 2


def _hourly(inputs: ChainInputs, values: Array, default: float) -> pd.Series:
    """Means on a gapless hourly grid, which pvlib's models assume. A longer interval fills all of its hours."""
    hours = _hours(inputs)
    means = pd.Series(values).groupby(hours).mean().reindex(range(hours[-1] + 1))
    spacing = inputs.duration.total_seconds() or (np.median(np.diff(inputs.seconds)) if len(hours) > 1 else 0)
    if spacing >= 7200:
        means = means.ffill(limit=int(spacing // 3600) - 1)
    return means.fillna(default).set_axis(pd.date_range("2000-01-01", periods=len(means), freq="h"))


def _on_sunlit_rows(inputs: ChainInputs, hourly: pd.Series) -> Array:
    """Each sunlit row's value of an hourly state.

    It is that of the row's own hour. Where the context hides the rest of that hour, it is that of the hour before.
    """
    hours = _hours(inputs)
    if inputs.context == "full":
        return hourly.to_numpy()[hours[inputs.rows]]
    is_last = np.diff(hours, append=np.inf)[inputs.rows] > 0
    ends_hour = is_last & (inputs.seconds[inputs.rows] % 3600 + inputs.step_seconds >= 3600)
    return hourly.to_numpy()[hours[inputs.rows] - ~ends_hour]


def _mean_tilt(plane: Plane) -> float:
    return float(np.mean(plane.surface_tilt)) if np.size(plane.surface_tilt) else 0.0


_CLEANING = "plant.coefficients.cleaning_rain_mm"

SOILING: dict[str, Model[Callable[[ChainInputs, Plane], Array | float]]] = {
    "none": Model(lossless, "Only the lump loss"),
    "kimber": Model(
        kimber,
        "Kimber et al. 2006",
        needs=("rain_rate",),
        uses=(_CLEANING, "plant.coefficients.soiling_percent_per_day"),
        replaces="soiling",
        remembers=True,
    ),
    "hsu": Model(
        hsu,
        "Coello & Boyle 2019",
        needs=("rain_rate", "site.atmosphere.pm2_5", "site.atmosphere.pm10"),
        uses=(_CLEANING,),
        replaces="soiling",
        remembers=True,
    ),
}

SNOW: dict[str, Model[Callable[[ChainInputs, Plane, Array], Array | float]]] = {
    "none": Model(lossless, "Only the lump loss"),
    "marion": Model(
        marion,
        "Marion et al. 2013",
        needs=("snow_rate", "temp_air"),
        uses=("plant.coefficients.snow_strings",),
        replaces="snow",
        remembers=True,
    ),
}
