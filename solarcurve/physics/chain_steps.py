"""The steps from weather to AC power on the sunlit rows. The chain, the calibration and the search all run these."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array, cosd
from solarcurve.physics.chain_inputs import ChainInputs, Irradiance, Plane, Poa
from solarcurve.physics.mounting import orient
from solarcurve.physics.sky import Sky, complete
from solarcurve.physics.stages import deposits, losses, row_effects
from solarcurve.physics.stages.catalog import modelled_losses
from solarcurve.physics.stages.clear_sky import CLOUD
from solarcurve.physics.stages.dc import DC
from solarcurve.physics.stages.horizon import behind_horizon
from solarcurve.physics.stages.inverter import INVERTER, DcInput
from solarcurve.physics.stages.reflection import DIFFUSE_REFLECTION, REFLECTION
from solarcurve.physics.stages.separation import SEPARATION, split
from solarcurve.physics.stages.temperature import TEMPERATURE, from_module
from solarcurve.physics.stages.transposition import TRANSPOSITION
from solarcurve.physics.system import System

Models = Mapping[str, str]  # stage -> name

INDEX_FLOOR = 5.0  # W/m²; keeps a ratio to clear-sky irradiance finite at sunrise
_BEAMLESS_INDEX, _CLOUDLESS_INDEX = 0.3, 0.95  # our choice: between these clear-sky indices the beam fades in


@dataclass(frozen=True)
class ArrayIrradiance:
    """The irradiance on one array, before optical losses."""

    plane: Plane
    irradiance: Irradiance  # estimated where only `poa_global` was measured
    poa: Poa
    poa_global: Array


class Optics(NamedTuple):
    """Irradiance after each optical step."""

    shaded: Array
    transmitted: Array
    soiled: Array
    rear: Array
    effective: Array


class DcResult(NamedTuple):
    """One array's DC power [kW] after each step, and its voltage."""

    levels: dict[str, Array]
    dc_input: DcInput


def chain_inputs(system: System, weather: Mapping[str, Array], duration: pd.Timedelta, sky: Sky) -> ChainInputs:
    lit = np.flatnonzero(sky.sun.up)
    clear = Irradiance(sky.ghi_clear.take(lit), sky.dni_clear.take(lit), sky.dhi_clear.take(lit))
    sun, settings = sky.daylight_sun.risen, (system.context, system.flat_share)
    return ChainInputs(system.site, system.plant, sun, clear, duration, weather, sky.sun.seconds, lit, *settings)


def horizontal_irradiance(inputs: ChainInputs, models: Models) -> Irradiance:
    """GHI, DNI and DHI from the best source among the columns. Cloud cover never fills a gap in measurements."""
    dni, dhi = (inputs.column(name) if name in inputs.weather else None for name in ("dni", "dhi"))
    if "ghi" in inputs.weather:
        ghi = np.maximum(inputs.column("ghi"), 0)
    elif dni is not None and dhi is not None:
        ghi = np.maximum(dni, 0) * np.maximum(inputs.sun.cos_zenith, 0) + np.maximum(dhi, 0)
    elif "poa_global" in inputs.weather:
        return Irradiance(*np.full((3, len(inputs.rows)), np.nan))
    else:
        ghi = inputs.clear.ghi * CLOUD[models["cloud"]].run(inputs.column("cloud_cover"))
    if dni is not None and dhi is not None and not np.isnan(ghi + dni + dhi).any():
        return Irradiance(ghi, np.clip(dni, 0, inputs.sun.dni_extra), np.clip(dhi, 0, ghi))
    return complete(split(ghi, SEPARATION[models["separation"]].run(inputs, ghi), inputs.sun), dni, dhi, inputs.sun)


def transpose(inputs: ChainInputs, models: Models, irradiance: Irradiance, plane: Plane) -> Poa:
    sky_diffuse = TRANSPOSITION[models["transposition"]].run(inputs.sun, irradiance, plane)
    ground_diffuse = irradiance.ghi * (inputs.albedo * (1 - cosd(plane.surface_tilt)) / 2)
    return Poa(irradiance.dni * plane.projection, sky_diffuse, ground_diffuse)


def plane_of_array(
    inputs: ChainInputs, models: Models, irradiance: Irradiance, planes: Sequence[Plane]
) -> list[ArrayIrradiance]:
    """The irradiance on each array. A `poa_global` sensor is taken to lie in the plane of the first."""
    measured = np.maximum(inputs.column("poa_global"), 0) if "poa_global" in inputs.weather else None
    if measured is not None:
        irradiance = _irradiance_from_poa(measured, inputs, models, irradiance, planes[0])
    arrays = []
    for plane in planes:
        poa = transpose(inputs, models, irradiance, plane)
        if share := inputs.flat_share:
            direct, sky, ground = ((1 - share) * part for part in poa)
            poa = Poa(direct, sky + share * irradiance.ghi, ground)
        arrays.append(ArrayIrradiance(plane, irradiance, poa, poa.total))
    if measured is not None:
        poa, modelled = arrays[0].poa, arrays[0].poa_global
        total = np.where(np.isnan(measured), modelled, measured)
        direct = poa.direct / np.maximum(modelled, 1e-9) * total
        ground = poa.ground_diffuse / np.maximum(modelled, 1e-9) * total
        sky = np.maximum(total - direct - ground, 0)
        arrays[0] = ArrayIrradiance(planes[0], irradiance, Poa(direct, sky, ground), total)
    return arrays


def _irradiance_from_poa(
    poa_global: Array, inputs: ChainInputs, models: Models, irradiance: Irradiance, plane: Plane
) -> Irradiance:
    """Where GHI is unknown, a mix of clear and overcast sky that would give about this `poa_global`.

    Reflection, shading and the rear side need to know roughly how much of the light is beam.
    """
    unknown = np.isnan(irradiance.ghi)
    if not unknown.any():
        return irradiance
    clear_poa = transpose(inputs, models, inputs.clear, plane).total
    index = poa_global / np.maximum(clear_poa, INDEX_FLOOR)
    sunshine = np.clip((index - _BEAMLESS_INDEX) / (_CLOUDLESS_INDEX - _BEAMLESS_INDEX), 0, 1) * np.minimum(index, 1)
    cos_tilt = cosd(plane.surface_tilt)
    diffuse_view = (1 + cos_tilt + inputs.albedo * (1 - cos_tilt)) / 2
    overcast = np.maximum(poa_global - sunshine * clear_poa, 0) / diffuse_view
    ghi, dni, dhi = (sunshine * part for part in inputs.clear)
    return Irradiance(*np.where(unknown, (ghi + overcast, dni, dhi + overcast), irradiance))


def effective_irradiance(inputs: ChainInputs, models: Models, incident: ArrayIrradiance) -> Optics:
    plane, irradiance = incident.plane, incident.irradiance

    def through_glass(side: Plane) -> Array:
        return _reach_cells(inputs, models, irradiance, side, transpose(inputs, models, irradiance, side))[1]

    poa, transmitted = _reach_cells(inputs, models, irradiance, plane, incident.poa)
    soiled = transmitted * deposits.SOILING[models["soiling"]].run(inputs, plane)
    rear = row_effects.BIFACIAL[models["bifacial"]].run(inputs, irradiance, plane, through_glass)
    shaded = incident.poa_global if poa is incident.poa else poa.total
    return Optics(shaded, transmitted, soiled, rear, soiled + rear * (inputs.plant.bifaciality or 0))


def _reach_cells(
    inputs: ChainInputs, models: Models, irradiance: Irradiance, plane: Plane, poa: Poa
) -> tuple[Poa, Array]:
    """The light on one side of the modules after shading, and the part of it that the glass lets through."""
    poa = behind_horizon(inputs, irradiance, plane, poa)
    poa = row_effects.SHADING[models["shading"]].run(inputs, irradiance, plane, poa)
    iam, coefficients = REFLECTION[models["reflection"]].run, inputs.plant.coefficients
    sky, ground = DIFFUSE_REFLECTION[models["diffuse_reflection"]].run(iam, plane.surface_tilt, coefficients)
    beam = iam.beam(plane.projection, coefficients)
    return poa, poa.direct * beam + poa.sky_diffuse * sky + poa.ground_diffuse * ground


def cell_temperature(inputs: ChainInputs, models: Models, incident: ArrayIrradiance) -> Array:
    """Cell temperature [°C]. A `temp_module` sensor is taken to be on the first array."""
    modelled = TEMPERATURE[models["temperature"]].run(inputs, incident.plane, incident.poa_global)
    has_sensor = not inputs.plant.arrays or incident.plane.array is inputs.plant.arrays[0]
    if "temp_module" not in inputs.weather or not has_sensor:
        return modelled
    measured = from_module(inputs, inputs.column("temp_module"), incident.poa_global)
    return np.where(np.isnan(measured), modelled, measured)


def dc_power(
    inputs: ChainInputs, models: Models, incident: ArrayIrradiance, effective: Array, temp_cell: Array
) -> DcResult:
    plant, array = inputs.plant, incident.plane.array
    module = DC[models["dc"]].run(plant, effective, temp_cell)
    snow = deposits.SNOW[models["snow"]].run(inputs, incident.plane, incident.poa_global)
    ageing = losses.DEGRADATION[models["degradation"]].run(plant, inputs.sun.seconds)
    current = module.power if module.current is None else module.current
    cable = losses.DC_CABLE[models["dc_cable"]].run(plant, module.power, current)
    shares = {
        "temperature": array.dc_capacity_kw or np.nan,
        "snow": snow,
        "degradation": ageing,
        "dc_cable": cable,
        "lump": losses.LUMP_LOSSES[models["losses"]].run(plant, modelled_losses(models)),
        "output_factor": plant.output_factor,
    }
    power, levels = module.power, {}
    for step, share in shares.items():
        levels[step] = power = _scaled(power, share)
    if module.volts is None or array.modules_per_string is None:
        return DcResult(levels, DcInput(power, None))
    return DcResult(levels, DcInput(power, module.volts * array.modules_per_string * cable))


def ac_power(inputs: ChainInputs, models: Models, dc_inputs: Sequence[DcInput]) -> dict[str, Array]:
    """The plant's AC power [kW] after each step; the last is what the meter sees."""
    plant = inputs.plant
    converted, clipped = [], []
    for limit, members in plant.inverters:
        # Without a known limit, the efficiency curve is that of an inverter as large as its arrays.
        rating = limit or plant.output_factor * sum(plant.subarrays[at].dc_capacity_kw or 0 for at in members)
        converted.append(INVERTER[models["inverter"]].run(plant, [dc_inputs[at] for at in members], rating))
        clipped.append(np.minimum(converted[-1], limit) if limit else converted[-1])
    levels = {"inverter": sum(converted[1:], converted[0]), "clipping": sum(clipped[1:], clipped[0])}
    power = levels["clipping"]
    for stage, table in (("ac_cable", losses.AC_CABLE), ("transformer", losses.TRANSFORMER)):
        levels[stage] = power = _scaled(power, table[models[stage]].run(plant, power))
    return levels


def _scaled(power: Array, share: Array | float) -> Array:
    return power if np.isscalar(share) and share == 1 else power * share


@dataclass(frozen=True)
class ChainResult:
    """Every result of one pass, with a list entry per array."""

    incident: list[ArrayIrradiance]
    optics: list[Optics]
    temp_cell: list[Array]
    dc: list[DcResult]
    ac_levels: dict[str, Array]

    @property
    def power_kw(self) -> Array:
        return self.ac_levels["transformer"]


def run_steps(inputs: ChainInputs, models: Models, irradiance: Irradiance) -> ChainResult:
    planes = [orient(array, inputs.sun) for array in inputs.plant.subarrays]
    incident = plane_of_array(inputs, models, irradiance, planes)
    optics = [effective_irradiance(inputs, models, array) for array in incident]
    temp_cell = [cell_temperature(inputs, models, array) for array in incident]
    effective = [array.effective for array in optics]
    dc = [dc_power(inputs, models, *array) for array in zip(incident, effective, temp_cell, strict=True)]
    return ChainResult(incident, optics, temp_cell, dc, ac_power(inputs, models, [array.dc_input for array in dc]))
