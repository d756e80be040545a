"""The electrical models: DC power of the modules, and AC power of the inverter."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pvlib

from solarcurve.physics.angles import Array
from solarcurve.physics.plant import Plant, cec_diode, fit_diode, look_up
from solarcurve.physics.stages.base import Model

_FAINTEST = 1e-3  # W/m²; below it the logarithms and solvers fail, and there is no power to speak of


class ModuleOutput(NamedTuple):
    """A module at its maximum power point. Power and current are relative to standard test conditions (STC)."""

    power: Array
    current: Array | None = None
    volts: Array | None = None


def pvwatts_dc(plant: Plant, irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """Relative DC power, linear in irradiance and in cell temperature. Dobos (2014), NREL/TP-6A20-62641."""
    return ModuleOutput(np.maximum(pvlib.pvsystem.pvwatts_dc(irradiance, temp_cell, 1, plant.gamma), 0))


def huld(plant: Plant, irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """Relative DC power of crystalline silicon, with PVGIS 5's coefficients. Huld et al. (2011)."""
    power = pvlib.pvarray.huld(np.maximum(irradiance, _FAINTEST), temp_cell, 1, cell_type="csi", k_version="pvgis5")
    return ModuleOutput(np.maximum(power, 0) * (irradiance > _FAINTEST))


def beyer(plant: Plant, irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """Relative DC power with a low-light curve through three efficiencies. Beyer et al. (2004)."""
    suns = np.array([0.2, 0.5, 1])
    efficiencies = [*(plant.coefficients.beyer or (np.nan, np.nan)), 1]
    a1, a2, a3 = np.linalg.solve(np.column_stack([np.ones(3), suns, np.log(suns)]), efficiencies)
    g = np.maximum(irradiance, _FAINTEST) / 1000
    return ModuleOutput(pvwatts_dc(plant, irradiance, temp_cell).power * np.maximum(a1 + a2 * g + a3 * np.log(g), 0))


def sapm(plant: Plant, irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """Relative DC power and current, and voltage [V], by the Sandia model. King et al. (2004), SAND2004-3535.

    The electrical part alone: reflection is the chain's own stage, and the spectrum is taken as standard.
    """
    module = look_up("SandiaMod", plant.module or "")
    return _relative(lambda *conditions: pvlib.pvsystem.sapm(*conditions, module), irradiance, temp_cell)


def single_diode(plant: Plant, irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """Relative DC power and current, and voltage [V]. De Soto et al. (2006), Solar Energy 80, 78-88; Dobos (2012)."""
    diode = fit_diode(plant.datasheet) if plant.datasheet else cec_diode(plant.module or "")

    def solve(irradiance: Array, temp_cell: Array) -> dict[str, Array]:
        circuit = pvlib.pvsystem.calcparams_cec(irradiance, temp_cell, **diode)
        return pvlib.pvsystem.max_power_point(*circuit, method="newton")

    return _relative(solve, irradiance, temp_cell)


def _relative(solve: Callable[[Array, Array], dict[str, Array]], irradiance: Array, temp_cell: Array) -> ModuleOutput:
    """The maximum power point that `solve` finds on each row, relative to the one that it finds at STC."""
    lit = (irradiance > _FAINTEST) & ~np.isnan(temp_cell)
    point = solve(np.append(irradiance[lit], 1000), np.append(temp_cell[lit], 25))
    amps, volts = (0 * (irradiance + temp_cell) for _ in range(2))  # 0 without light, NaN without input
    amps[lit], volts[lit] = np.maximum(point["i_mp"][:-1], 0), point["v_mp"][:-1]
    return ModuleOutput(amps * volts / point["p_mp"][-1], amps / point["i_mp"][-1], volts)


DC: dict[str, Model[Callable[[Plant, Array, Array], ModuleOutput]]] = {
    "pvwatts": Model(pvwatts_dc, "Evans & Florschuetz 1977; Dobos 2014", uses=("plant.gamma_pdc",)),
    "huld": Model(huld, "Huld et al. 2011"),
    "beyer": Model(beyer, "Beyer et al. 2004", needs=("plant.coefficients.beyer",), uses=("plant.gamma_pdc",)),
    "sapm": Model(sapm, "King, Boyson & Kratochvil 2004", needs=("plant.module",)),
    "single_diode": Model(
        single_diode, "De Soto, Klein & Beckman 2006; Dobos 2012", needs=("plant.module|plant.datasheet",), slow=True
    ),
}


# Inverters: AC power from the DC power of the arrays on one inverter, before the chain clips it at the limit.

_PVWATTS_REFERENCE_EFFICIENCY = 0.9637


class DcInput(NamedTuple):
    """One array at the inverter's input."""

    power_kw: Array
    volts: Array | None


def pvwatts_ac(plant: Plant, dc_inputs: Sequence[DcInput], rating_kw: float) -> Array:
    """AC power [kW] on the efficiency curve, and with the coefficients, of Dobos (2014), NREL/TP-6A20-62641.

    pvlib's version always clips, which hides the clipping loss and needs a known limit.
    """
    dc_limit = rating_kw / plant.inverter_efficiency
    load = sum(dc_input.power_kw for dc_input in dc_inputs) / dc_limit
    within = np.minimum(load, 1)  # an overload goes on at full-load efficiency, where the parabola would turn down
    output = (0.9858 - 0.0162 * within) * within - 0.0059 + (load - within) * _PVWATTS_REFERENCE_EFFICIENCY
    return np.maximum(output * (rating_kw / _PVWATTS_REFERENCE_EFFICIENCY), 0)


def sandia(plant: Plant, dc_inputs: Sequence[DcInput], rating_kw: float) -> Array:
    """AC power [kW] of as many CEC-listed units as make up the rating. King et al. (2007), SAND2007-5036."""
    unit = look_up("CECInverter", plant.inverter or "")
    watts_per_kw = unit["Paco"] / rating_kw
    total_kw = np.asarray(sum(dc_input.power_kw for dc_input in dc_inputs))
    output = np.zeros_like(total_kw)
    for dc_input in dc_inputs:
        offset = 0 if dc_input.volts is None else dc_input.volts - unit["Vdco"]
        p_dco = unit["Pdco"] * (1 + unit["C1"] * offset)
        p_so = unit["Pso"] * (1 + unit["C2"] * offset)
        c0 = unit["C0"] * (1 + unit["C3"] * offset)
        above = total_kw * watts_per_kw - p_so
        efficiency = unit["Paco"] / (p_dco - p_so) + c0 * (np.minimum(above, p_dco - p_so) - (p_dco - p_so))
        output += dc_input.power_kw / np.maximum(total_kw, 1e-12) * efficiency * above
    return np.maximum(output, 0) * (total_kw * watts_per_kw >= unit["Pso"]) / watts_per_kw


def constant(plant: Plant, dc_inputs: Sequence[DcInput], rating_kw: float) -> Array:
    """AC power [kW] at one efficiency for every load."""
    return np.asarray(sum(dc_input.power_kw for dc_input in dc_inputs)) * plant.inverter_efficiency


INVERTER: dict[str, Model[Callable[[Plant, Sequence[DcInput], float], Array]]] = {
    "pvwatts": Model(pvwatts_ac, "Dobos 2014", uses=("plant.ac_capacity_kw", "plant.inverter_efficiency")),
    "sandia": Model(
        sandia, "King et al. 2007", needs=("plant.inverter", "plant.ac_capacity_kw"), uses=("plant.modules_per_string",)
    ),
    "constant": Model(
        constant, "One efficiency at every load", uses=("plant.ac_capacity_kw", "plant.inverter_efficiency")
    ),
}
