"""Cell temperature [°C], from the irradiance on the plane before optical losses."""

from collections.abc import Callable

import numpy as np
import pandas as pd
import pvlib

from solarcurve.physics.angles import Array
from solarcurve.physics.stages.base import ChainInputs, Model, Plane

DEFAULT_NOCT = 45.0
# Mattei et al. (2006), as in Yang et al. (2024), eq. 52.
_MATTEI_TAU_ALPHA = 0.81  # the share of irradiance that is absorbed
_MATTEI_U0, _MATTEI_U1 = 26.6, 2.3  # heat loss [W/m²K] in still air, and per m/s of wind


def from_module(inputs: ChainInputs, temp_module: Array, poa_global: Array) -> Array:
    """Cell temperature [°C] from a sensor on the module's back. King et al. (2004), SAND2004-3535."""
    return pvlib.temperature.sapm_cell_from_module(
        temp_module, poa_global, inputs.plant.coefficients.king_temperature[2]
    )


def linear(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] with the plant's own linear coefficients. Yang et al. (2024), eq. 45."""
    constant, air, irradiance, wind = inputs.plant.coefficients.linear_temperature or (np.nan,) * 4
    return constant + air * inputs.temp_air + irradiance * poa_global + wind * inputs.wind_speed


def ross(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] from NOCT, without wind. Ross (1981), 15th IEEE Photovoltaic Specialists Conference."""
    return pvlib.temperature.ross(poa_global, inputs.temp_air, noct=inputs.plant.noct or DEFAULT_NOCT)


def king(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] by the Sandia model. King et al. (2004), SAND2004-3535."""
    coefficients = inputs.plant.coefficients.king_temperature
    return pvlib.temperature.sapm_cell(poa_global, inputs.temp_air, inputs.wind_speed, *coefficients)


def faiman(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Module temperature [°C], taken for the cells'. Faiman (2008), doi:10.1002/pip.813."""
    return pvlib.temperature.faiman(poa_global, inputs.temp_air, inputs.wind_speed, *inputs.plant.coefficients.faiman)


def pvsyst(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] from the heat loss factors of PVsyst, as pvlib's `pvsyst_cell` has them."""
    parameters = *inputs.plant.coefficients.pvsyst, inputs.plant.module_efficiency
    return pvlib.temperature.pvsyst_cell(poa_global, inputs.temp_air, inputs.wind_speed, *parameters)


def mattei(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] from a steady heat balance. Mattei et al. (2006), Renewable Energy 31, 553-567."""
    efficiency, gamma = inputs.plant.module_efficiency, inputs.plant.gamma
    cooling = _MATTEI_U0 + _MATTEI_U1 * inputs.wind_speed
    heating = poa_global * (_MATTEI_TAU_ALPHA - efficiency * (1 - 25 * gamma))
    return (cooling * inputs.temp_air + heating) / (cooling + gamma * efficiency * poa_global)


def noct_sam(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] from NOCT and wind, as in SAM. Gilman et al. (2018), NREL/TP-6A20-67399."""
    parameters = inputs.plant.noct or DEFAULT_NOCT, inputs.plant.module_efficiency
    return pvlib.temperature.noct_sam(poa_global, inputs.temp_air, inputs.wind_speed, *parameters)


def fuentes(inputs: ChainInputs, plane: Plane, poa_global: Array) -> Array:
    """Cell temperature [°C] with thermal inertia; `noct` is the installed NOCT. Fuentes (1987), SAND85-0330."""
    result = np.full(len(poa_global), np.nan)
    known = np.flatnonzero(~np.isnan(poa_global))  # in pvlib one NaN spoils every later row
    if not len(known):
        return result
    # A copy of a row, a day earlier, puts the module in equilibrium: on the first row, or without context on all.
    if inputs.context == "none":
        rows, kept = np.repeat(known, 2), slice(1, None, 2)
        times = pd.DatetimeIndex(np.arange(len(rows)).astype("datetime64[D]"))
    else:
        rows, kept = np.r_[known[0], known], slice(1, None)
        gaps = np.r_[0, 86_400, np.maximum(np.diff(inputs.sun.seconds[known]), 1)]
        times = pd.to_datetime(np.cumsum(gaps), unit="s")
    series = (pd.Series(values[rows], times) for values in (poa_global, inputs.temp_air, inputs.wind_speed))
    tilt = plane.array.surface_tilt if plane.array.surface_tilt is not None else 30  # pvlib's default
    temp_cell = pvlib.temperature.fuentes(*series, inputs.plant.noct or DEFAULT_NOCT, surface_tilt=tilt)
    result[known] = temp_cell.to_numpy()[kept]
    return result


_AIR = ("temp_air", "wind_speed")
_EFFICIENCY = "plant.module_efficiency"

TEMPERATURE: dict[str, Model[Callable[[ChainInputs, Plane, Array], Array]]] = {
    "king": Model(king, "King, Boyson & Kratochvil 2004", uses=(*_AIR, "plant.coefficients.king_temperature")),
    "linear": Model(linear, "Yang, Xia & Mayer 2024, eq. 45", ("plant.coefficients.linear_temperature",), _AIR),
    "ross": Model(ross, "Ross 1981", uses=("temp_air", "plant.noct")),
    "faiman": Model(faiman, "Faiman 2008", uses=(*_AIR, "plant.coefficients.faiman")),
    "pvsyst": Model(pvsyst, "PVsyst", uses=(*_AIR, "plant.coefficients.pvsyst", _EFFICIENCY)),
    "mattei": Model(mattei, "Mattei et al. 2006", uses=(*_AIR, _EFFICIENCY, "plant.gamma_pdc")),
    "noct_sam": Model(noct_sam, "Gilman et al. 2018", uses=(*_AIR, "plant.noct", _EFFICIENCY)),
    "fuentes": Model(fuentes, "Fuentes 1987", uses=(*_AIR, "plant.noct"), slow=True),
}
