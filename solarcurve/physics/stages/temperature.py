"""Cell temperature [°C], from the irradiance on the plane before optical losses.

Irradiance is in W/m², air temperature in °C and wind speed in m/s.
"""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pvlib

from solarcurve.physics.angles import Array
from solarcurve.physics.plant import Plant
from solarcurve.physics.stages.base import ChainInputs, Model, Plane

DEFAULT_NOCT = 45.0
USUAL_HEATING = (DEFAULT_NOCT - 20) / 800  # K per W/m², of a bare module over the air; Ross's coefficient
# Mattei et al. (2006), as in Yang et al. (2024), eq. 52.
_MATTEI_TAU_ALPHA = 0.81  # the share of irradiance that is absorbed
_MATTEI_U0, _MATTEI_U1 = 26.6, 2.3  # heat loss [W/m²K] in still air, and per m/s of wind
_FUENTES_TILT = 30  # pvlib's default, for a tracker


def from_module(temp_module: Array, poa_global: Array, *, delta_t: float) -> Array:
    """Cell temperature from a sensor on the module's back. King et al. (2004), SAND2004-3535."""
    return pvlib.temperature.sapm_cell_from_module(temp_module, poa_global, delta_t)


def linear(poa_global: Array, temp_air: Array, wind_speed: Array, *, coefficients: Sequence[float]) -> Array:
    """Cell temperature with the plant's own linear coefficients. Yang et al. (2024), eq. 45."""
    constant, air, irradiance, wind = coefficients
    return constant + air * temp_air + irradiance * poa_global + wind * wind_speed


def mattei(poa_global: Array, temp_air: Array, wind_speed: Array, *, efficiency: float, gamma_pdc: float) -> Array:
    """Cell temperature from a steady heat balance. Mattei et al. (2006), Renewable Energy 31, 553-567."""
    cooling = _MATTEI_U0 + _MATTEI_U1 * wind_speed
    heating = poa_global * (_MATTEI_TAU_ALPHA - efficiency * (1 - 25 * gamma_pdc))
    return (cooling * temp_air + heating) / (cooling + gamma_pdc * efficiency * poa_global)


def fuentes(
    poa_global: Array, temp_air: Array, wind_speed: Array, seconds: Array | None, *, noct: float, surface_tilt: float
) -> Array:
    """Cell temperature with thermal inertia; `noct` is the installed NOCT. Fuentes (1987), SAND85-0330.

    `seconds` is the time of each row. Without it, every row is taken to be in equilibrium.
    """
    result = np.full(len(poa_global), np.nan)
    known = np.flatnonzero(~np.isnan(poa_global))  # in pvlib one NaN spoils every later row
    if not len(known):
        return result
    # A copy of a row, a day earlier, puts the module in equilibrium.
    if seconds is None:
        rows, kept = np.repeat(known, 2), slice(1, None, 2)
        times = pd.DatetimeIndex(np.arange(len(rows)).astype("datetime64[D]"))
    else:
        rows, kept = np.r_[known[0], known], slice(1, None)
        gaps = np.r_[0, 86_400, np.maximum(np.diff(seconds[known]), 1)]
        times = pd.to_datetime(np.cumsum(gaps), unit="s")
    series = (pd.Series(values[rows], times) for values in (poa_global, temp_air, wind_speed))
    result[known] = pvlib.temperature.fuentes(*series, noct, surface_tilt=surface_tilt).to_numpy()[kept]
    return result


# The stage's table, and its adapters from the chain's inputs.

Adapter = Callable[[ChainInputs, Plane, Array], Array]


def _steady_state(model: Callable[..., Array], parameters: Callable[[Plant], dict[str, Any]]) -> Adapter:
    """The adapter for a model of irradiance, air temperature and wind speed, with `parameters` from the plant."""

    def run(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
        return model(poa_global, inputs.temp_air, inputs.wind_speed, **parameters(inputs.plant))

    return run


def _king_parameters(plant: Plant) -> dict[str, float]:
    a, b, delta_t = plant.coefficients.king_temperature
    return {"a": a, "b": b, "deltaT": delta_t}


def _faiman_parameters(plant: Plant) -> dict[str, float]:
    u0, u1 = plant.coefficients.faiman
    return {"u0": u0, "u1": u1}


def _pvsyst_parameters(plant: Plant) -> dict[str, float]:
    u_c, u_v = plant.coefficients.pvsyst
    return {"u_c": u_c, "u_v": u_v, "module_efficiency": plant.module_efficiency}


def _run_ross(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    return pvlib.temperature.ross(poa_global, inputs.temp_air, noct=inputs.plant.noct or DEFAULT_NOCT)


def _run_fuentes(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    seconds = None if inputs.context == "none" else inputs.sun.seconds
    noct = inputs.plant.noct or DEFAULT_NOCT
    tilt = _FUENTES_TILT if plane.array.surface_tilt is None else plane.array.surface_tilt
    return fuentes(poa_global, inputs.temp_air, inputs.wind_speed, seconds, noct=noct, surface_tilt=tilt)


_AIR = ("temp_air", "wind_speed")
_EFFICIENCY = "plant.module_efficiency"

TEMPERATURE: dict[str, Model[Adapter]] = {
    # The Sandia model. King et al. (2004), SAND2004-3535.
    "king": Model(
        _steady_state(pvlib.temperature.sapm_cell, _king_parameters),
        "King, Boyson & Kratochvil 2004",
        uses=(*_AIR, "plant.coefficients.king_temperature"),
    ),
    "linear": Model(
        _steady_state(linear, lambda plant: {"coefficients": plant.coefficients.linear_temperature or (np.nan,) * 4}),
        "Yang, Xia & Mayer 2024, eq. 45",
        needs=("plant.coefficients.linear_temperature",),
        uses=_AIR,
    ),
    # From NOCT, without wind. Ross (1981), 15th IEEE Photovoltaic Specialists Conference.
    "ross": Model(_run_ross, "Ross 1981", uses=("temp_air", "plant.noct")),
    # The module's temperature, taken for the cells'. Faiman (2008), doi:10.1002/pip.813.
    "faiman": Model(
        _steady_state(pvlib.temperature.faiman, _faiman_parameters),
        "Faiman 2008",
        uses=(*_AIR, "plant.coefficients.faiman"),
    ),
    "pvsyst": Model(
        _steady_state(pvlib.temperature.pvsyst_cell, _pvsyst_parameters),
        "PVsyst",
        uses=(*_AIR, "plant.coefficients.pvsyst", _EFFICIENCY),
    ),
    "mattei": Model(
        _steady_state(mattei, lambda plant: {"efficiency": plant.module_efficiency, "gamma_pdc": plant.gamma}),
        "Mattei et al. 2006",
        uses=(*_AIR, _EFFICIENCY, "plant.gamma_pdc"),
    ),
    # From NOCT and wind, as in SAM. Gilman et al. (2018), NREL/TP-6A20-67399.
    "noct_sam": Model(
        _steady_state(
            pvlib.temperature.noct_sam,
            lambda plant: {"noct": plant.noct or DEFAULT_NOCT, "module_efficiency": plant.module_efficiency},
        ),
        "Gilman et al. 2018",
        uses=(*_AIR, "plant.noct", _EFFICIENCY),
    ),
    "fuentes": Model(_run_fuentes, "Fuentes 1987", uses=(*_AIR, "plant.noct"), slow=True),
}
