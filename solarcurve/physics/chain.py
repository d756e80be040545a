"""The model chain: weather in, AC power and every intermediate result out. `run_chain` is the way in.

`weather` holds standard names and units, and is indexed by interval start (or instant) in any order. `duration` is
the time that a row averages over, 0 for instants. A `sky` from `observe_sky` saves computing the sun again.
"""

from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from math import ceil
from typing import NamedTuple, Self

import numpy as np
import pandas as pd

from solarcurve.errors import InputError
from solarcurve.physics.angles import Array, cosd
from solarcurve.physics.stages import losses
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR, ChainInputs, Irradiance, Plane, Poa
from solarcurve.physics.stages.catalog import STAGES, modelled_losses
from solarcurve.physics.stages.clear_sky import AIR_COLUMNS, CLEAR_SKY, CLOUD
from solarcurve.physics.stages.electrical import DC, INVERTER, DcInput
from solarcurve.physics.stages.irradiance import SEPARATION, TRANSPOSITION, erbs_fraction, split
from solarcurve.physics.stages.losses import SNOW, SOILING
from solarcurve.physics.stages.reflection import DIFFUSE_REFLECTION, REFLECTION
from solarcurve.physics.stages.shading import BIFACIAL, SHADING, behind_horizon
from solarcurve.physics.stages.temperature import TEMPERATURE, from_module
from solarcurve.physics.sun import Sun, cut_into_days, locate_sun, sun_at, sunlit_middle
from solarcurve.physics.system import System, orient

# Solar position and clear-sky irradiance.

CLEAR_COLUMNS = ("ghi_clear", "dni_clear", "dhi_clear")
SKY_COLUMNS = (*CLEAR_COLUMNS, *AIR_COLUMNS)
_SAMPLE_SECONDS = 300
_MOST_SAMPLES = 48


@dataclass(frozen=True)
class Sky:
    """The sun and the clear-sky irradiance of each row, which do not depend on the plant or on the clouds."""

    sun: Sun  # at the middle of each interval
    daylight_sun: Sun  # at the middle of its sunlit part, which is where the chain takes it
    ghi_clear: Array  # these three are means over the interval
    dni_clear: Array
    dhi_clear: Array

    def select(self, rows: Array | slice) -> Self:
        sun = self.sun.select(rows)
        daylight_sun = sun if self.daylight_sun is self.sun else self.daylight_sun.select(rows)
        return type(self)(sun, daylight_sun, self.ghi_clear[rows], self.dni_clear[rows], self.dhi_clear[rows])


def observe_sky(system: System, weather: pd.DataFrame, duration: pd.Timedelta) -> Sky:
    """The sky over rows that start at `weather.index` and last for `duration`."""
    columns = {name: weather[name].to_numpy(float) for name in SKY_COLUMNS if name in weather}
    sky = sky_over(system, pd.DatetimeIndex(weather.index), duration, columns)
    return sky.select(slice(None))  # without the terms that its sun has cached, which are half as large again


def sky_over(system: System, starts: pd.DatetimeIndex, duration: pd.Timedelta, columns: Mapping[str, Array]) -> Sky:
    """As `observe_sky`, from arrays. An interval's clear-sky irradiance is the mean of samples across it."""
    name = system.model_name("clear_sky", columns)
    system.require("clear_sky", name, columns)
    site, model = system.site, CLEAR_SKY[name]
    sun = locate_sun(site, starts, duration)
    daylight_sun = sunlit_middle(site, sun, duration)
    rows = np.flatnonzero(sun.up)
    samples = min(max(ceil(duration.total_seconds() / _SAMPLE_SECONDS), 1), _MOST_SAMPLES)
    if samples == 1:
        sampled = sun.risen
    else:
        offsets = ((np.arange(samples) + 0.5) / samples - 0.5) * duration.total_seconds()
        sampled = sun_at(site, (sun.seconds[rows] + offsets[:, None]).ravel())

    clear = np.zeros((3, len(starts)))
    lit = np.flatnonzero(sampled.solar_zenith < 90)
    given = (key for key in AIR_COLUMNS if key in columns and model.reads(key))
    air = {key: np.tile(columns[key][rows], samples)[lit if duration else slice(None)] for key in given}
    modelled = model.run(site, sampled.select(lit) if duration else sampled, **air)
    for mean, values in zip(clear, modelled, strict=True):
        everywhere = np.zeros(len(sampled.seconds))
        everywhere[lit] = np.maximum(values, 0)
        mean[rows] = everywhere.reshape(samples, -1).mean(axis=0) if samples > 1 else everywhere
    if name == "columns":
        clear = np.array(_own_clear_sky(columns, Irradiance(*clear), daylight_sun)) * sun.up
    return Sky(sun, daylight_sun, *clear)


def _own_clear_sky(columns: Mapping[str, Array], modelled: Irradiance, sun: Sun) -> Irradiance:
    """Clear-sky irradiance from the user's columns. The model fills gaps in GHI, and Erbs those in DNI and DHI."""
    gaps = np.isnan(columns["ghi_clear"])
    ghi = np.where(gaps, modelled.ghi, np.maximum(columns["ghi_clear"], 0))
    estimate = np.where(gaps, modelled, split(ghi, erbs_fraction(ghi, sun), sun))
    return complete(Irradiance(*estimate), columns.get("dni_clear"), columns.get("dhi_clear"), sun)


def complete(estimate: Irradiance, dni: Array | None, dhi: Array | None, sun: Sun) -> Irradiance:
    """`estimate` with the measured DNI and DHI. Where only one was measured, the closure equation gives the other."""
    if dni is None and dhi is None:
        return estimate
    ghi, unknown = estimate.ghi, np.full(len(estimate.ghi), np.nan)
    dni = unknown if dni is None else np.clip(dni, 0, sun.dni_extra)
    dhi = unknown if dhi is None else np.clip(dhi, 0, ghi)
    dhi = np.where(np.isnan(dhi), np.clip(ghi - dni * sun.cos_zenith, 0, ghi), dhi)
    dni = np.where(np.isnan(dni), split(ghi, dhi / np.maximum(ghi, 1e-9), sun).dni, dni)
    missing = np.isnan(dhi)
    return Irradiance(ghi, np.where(missing, estimate.dni, dni), np.where(missing, estimate.dhi, dhi))


# The steps from weather to AC power on the sunlit rows. The chain, the calibration and the search all run these.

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

    after: dict[str, Array]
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
    """Plane-of-array irradiance before shading, with an isotropic ground."""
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
    """The irradiance that reaches the cells, after shading, reflection and soiling, and with the rear's."""
    plane, irradiance = incident.plane, incident.irradiance

    def through_glass(side: Plane) -> Array:
        return _reach_cells(inputs, models, irradiance, side, transpose(inputs, models, irradiance, side))[1]

    poa, transmitted = _reach_cells(inputs, models, irradiance, plane, incident.poa)
    soiled = transmitted * SOILING[models["soiling"]].run(inputs, plane)
    rear = BIFACIAL[models["bifacial"]].run(inputs, irradiance, plane, through_glass)
    shaded = incident.poa_global if poa is incident.poa else poa.total
    return Optics(shaded, transmitted, soiled, rear, soiled + rear * (inputs.plant.bifaciality or 0))


def _reach_cells(
    inputs: ChainInputs, models: Models, irradiance: Irradiance, plane: Plane, poa: Poa
) -> tuple[Poa, Array]:
    """The light on one side of the modules after shading, and the part of it that the glass lets through."""
    poa = behind_horizon(inputs, irradiance, plane, poa)
    poa = SHADING[models["shading"]].run(inputs, irradiance, plane, poa)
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
    _, _, delta_t = inputs.plant.coefficients.king_temperature
    measured = from_module(inputs.column("temp_module"), incident.poa_global, delta_t=delta_t)
    return np.where(np.isnan(measured), modelled, measured)


def dc_power(
    inputs: ChainInputs, models: Models, incident: ArrayIrradiance, effective: Array, temp_cell: Array
) -> DcResult:
    """One array's DC power, from the modules to the inverter's input."""
    plant, array = inputs.plant, incident.plane.array
    module = DC[models["dc"]].run(plant, effective, temp_cell)
    snow = SNOW[models["snow"]].run(inputs, incident.plane, incident.poa_global)
    degradation = losses.DEGRADATION[models["degradation"]].run(plant, inputs.sun.seconds)
    current = module.power if module.current is None else module.current
    cable = losses.DC_CABLE[models["dc_cable"]].run(plant, module.power, current)
    shares = {
        "temperature": array.dc_capacity_kw or np.nan,
        "snow": snow,
        "degradation": degradation,
        "dc_cable": cable,
        "lump": losses.LUMP_LOSSES[models["losses"]].run(plant, modelled_losses(models)),
        "output_factor": plant.output_factor,
    }
    power, after = module.power, {}
    for step, share in shares.items():
        after[step] = power = _scaled(power, share)
    if module.volts is None or array.modules_per_string is None:
        return DcResult(after, DcInput(power, None))
    return DcResult(after, DcInput(power, module.volts * array.modules_per_string * cable))


def ac_power(inputs: ChainInputs, models: Models, dc_inputs: Sequence[DcInput]) -> dict[str, Array]:
    """The plant's AC power [kW] after each step; the last is what the meter sees."""
    plant = inputs.plant
    converted, clipped = [], []
    for limit, members in plant.inverters:
        # Without a known limit, the efficiency curve is that of an inverter as large as its arrays.
        rating = limit or plant.output_factor * sum(plant.subarrays[at].dc_capacity_kw or 0 for at in members)
        converted.append(INVERTER[models["inverter"]].run(plant, [dc_inputs[at] for at in members], rating))
        clipped.append(np.minimum(converted[-1], limit) if limit else converted[-1])
    after = {"inverter": sum(converted[1:], converted[0]), "clipping": sum(clipped[1:], clipped[0])}
    power = after["clipping"]
    for stage, table in (("ac_cable", losses.AC_CABLE), ("transformer", losses.TRANSFORMER)):
        after[stage] = power = _scaled(power, table[models[stage]].run(plant, power))
    return after


def _scaled(power: Array, share: Array | float) -> Array:
    return power if np.isscalar(share) and share == 1 else power * share


@dataclass(frozen=True)
class ChainResult:
    """Every result of one pass, with a list entry per array."""

    incident: list[ArrayIrradiance]
    optics: list[Optics]
    temp_cell: list[Array]
    dc: list[DcResult]
    ac_after: dict[str, Array]  # the plant's AC power [kW] after each step

    @property
    def power_kw(self) -> Array:
        return self.ac_after["transformer"]


def run_steps(inputs: ChainInputs, models: Models, irradiance: Irradiance) -> ChainResult:
    """Every step from horizontal irradiance to AC power."""
    planes = [orient(array, inputs.sun) for array in inputs.plant.subarrays]
    incident = plane_of_array(inputs, models, irradiance, planes)
    optics = [effective_irradiance(inputs, models, array) for array in incident]
    temp_cell = [cell_temperature(inputs, models, array) for array in incident]
    effective = [array.effective for array in optics]
    dc = [dc_power(inputs, models, *array) for array in zip(incident, effective, temp_cell, strict=True)]
    return ChainResult(incident, optics, temp_cell, dc, ac_power(inputs, models, [array.dc_input for array in dc]))


# The results as named columns. A column that is 0 in the dark holds the sunlit rows alone.
#
# With several arrays, powers are sums and everything else is a mean weighted by DC capacity.

_HIGHEST_INDEX = 3.0


def result_columns(
    inputs: ChainInputs, models: Models, sky: Sky, irradiance: Irradiance, result: ChainResult
) -> dict[str, Array]:
    incident, plant = result.incident, inputs.plant
    unknown = np.isnan(irradiance.ghi)
    index = irradiance.ghi / np.maximum(inputs.clear.ghi, INDEX_FLOOR)
    parts = [_mean(inputs, part) for part in zip(*(array.poa for array in incident), strict=True)]
    if "poa_global" in inputs.weather and unknown.any():
        clear_poa = transpose(inputs, models, inputs.clear, incident[0].plane).total
        index = np.where(unknown, incident[0].poa_global / np.maximum(clear_poa, INDEX_FLOOR), index)
        parts = [np.where(unknown, np.nan, part) for part in parts]

    sunlit = {
        "clearsky_index": np.minimum(index, _HIGHEST_INDEX),
        **irradiance._asdict(),
        "poa_global": _mean(inputs, (array.poa_global for array in incident)),
        **dict(zip(("poa_direct", "poa_sky_diffuse", "poa_ground_diffuse"), parts, strict=True)),
    }
    if models["bifacial"] != "none":
        sunlit["poa_rear"] = _mean(inputs, (optics.rear for optics in result.optics))
    sunlit["effective_irradiance"] = _mean(inputs, (optics.effective for optics in result.optics))

    dark = np.flatnonzero(~sky.sun.up)
    night_sun = sky.sun.select(dark)
    aoi = np.empty(len(inputs.seconds))
    aoi[inputs.rows] = _mean(inputs, (array.plane.aoi for array in incident))
    aoi[dark] = _mean(inputs, (orient(array, night_sun).aoi for array in plant.subarrays))
    temp_cell = _night_temperature(inputs)
    temp_cell[inputs.rows] = _mean(inputs, result.temp_cell)
    return {
        "solar_zenith": sky.sun.solar_zenith,
        "solar_azimuth": sky.sun.solar_azimuth,
        "aoi": aoi,
        "ghi_clear": sky.ghi_clear,
        "dni_clear": sky.dni_clear,
        "dhi_clear": sky.dhi_clear,
        **sunlit,
        "temp_cell": temp_cell,
        "power_dc_kw": _sum(array.dc_input.power_kw for array in result.dc),
        "power_kw": result.power_kw,
    }


def loss_columns(inputs: ChainInputs, models: Models, result: ChainResult) -> dict[str, Array]:
    """`power_nominal_kw` (nameplate times `poa_global`), and the losses that lead from it to `power_kw`."""
    arrays = []
    for incident, optics, dc in zip(result.incident, result.optics, result.dc, strict=True):
        at_25 = DC[models["dc"]].run(inputs.plant, optics.effective, np.full(len(inputs.rows), 25.0)).power
        irradiance = {
            "nominal": incident.poa_global,
            "shading": optics.shaded,
            "reflection": optics.transmitted,
            "soiling": optics.soiled,
            "bifacial": optics.effective,
            "low_light": at_25 * 1000,
        }
        kw_per_irradiance = (incident.plane.array.dc_capacity_kw or np.nan) / 1000
        arrays.append({step: values * kw_per_irradiance for step, values in irradiance.items()} | dc.after)
    after = {step: _sum(array[step] for array in arrays) for step in arrays[0]} | result.ac_after
    lost = {f"loss_{step}_kw": after[before] - after[step] for before, step in pairwise(after)}
    return {"power_nominal_kw": after["nominal"]} | lost


def _sum(per_array: Iterable[Array]) -> Array:
    first, *others = per_array
    return sum(others, first)


def _mean(inputs: ChainInputs, per_array: Iterable[Array]) -> Array:
    if not inputs.plant.arrays:
        return _sum(per_array)
    return np.average(list(per_array), axis=0, weights=[array.dc_capacity_kw or 0 for array in inputs.plant.arrays])


def _night_temperature(inputs: ChainInputs) -> Array:
    temperature = np.full(len(inputs.seconds), DEFAULT_TEMP_AIR)
    for name in ("temp_air", "temp_module"):
        if name in inputs.weather:
            temperature = np.where(np.isnan(inputs.weather[name]), temperature, inputs.weather[name])
    return temperature


# Running the chain on a table of weather.

WEATHER_COLUMNS = (
    *("ghi", "dni", "dhi", "poa_global", "cloud_cover", *SKY_COLUMNS),
    *("temp_air", "temp_module", "wind_speed", "albedo", "rain_rate", "snow_rate"),
)
_CHUNK_ROWS = 32_768  # bounds the memory for intermediate results, and keeps them in the processor's cache


def run_chain(
    system: System, weather: pd.DataFrame, duration: pd.Timedelta, sky: Sky | None = None, *, losses: bool = False
) -> pd.DataFrame:
    """One row of results per row of weather. `losses` adds what each step takes, in kW.

    Daylight without irradiance gives NaN, and darkness 0. Gaps in air temperature and wind take defaults.
    """
    return pd.DataFrame(chain_arrays(system, weather, duration, sky, losses=losses), weather.index, copy=False)


def chain_arrays(
    system: System,
    weather: pd.DataFrame,
    duration: pd.Timedelta,
    sky: Sky | None,
    wanted: Sequence[str] = (),
    *,
    losses: bool = False,
) -> dict[str, Array]:
    """The `wanted` columns of `run_chain`, or all, as arrays. For a few days, a frame takes as long as the chain."""
    models = choose_models(system, weather.columns)
    table: dict[str, Array] = {}
    for rows, inputs, chunk_sky in _prepare_chunks(system, models, weather, duration, sky):
        irradiance = horizontal_irradiance(inputs, models)
        result = run_steps(inputs, models, irradiance)
        columns = result_columns(inputs, models, chunk_sky, irradiance, result)
        if losses:
            columns |= loss_columns(inputs, models, result)
        # Single columns fit into memory that the process has freed. One block needs fresh pages, which are slow.
        table = table or {name: np.zeros(len(weather)) for name in wanted or columns}
        sunlit = _positions(rows, inputs)
        for name, target in table.items():
            target[sunlit if len(columns[name]) == len(sunlit) else rows] = columns[name]
    return table


def clear_power(system: System, weather: pd.DataFrame, duration: pd.Timedelta, sky: Sky | None = None) -> Array:
    """AC power [kW] under a cloudless sky, in the weather's own air and without snow. Never NaN."""
    models = choose_models(system, weather.columns)
    snowless, power = {**models, "snow": "none"}, np.zeros(len(weather))
    for rows, inputs, _ in _prepare_chunks(system, models, weather, duration, sky):
        power[_positions(rows, inputs)] = run_steps(without_sensors(inputs), snowless, inputs.clear).power_kw
    return power


def without_sensors(inputs: ChainInputs) -> ChainInputs:
    """The inputs without what was measured on the array, which holds for the real sky and orientation only."""
    kept = {name: values for name, values in inputs.weather.items() if name not in ("poa_global", "temp_module")}
    return replace(inputs, weather=kept)


def choose_models(system: System, columns: Collection[str]) -> dict[str, str]:
    """The model of each stage, having checked that the plant and the weather give them all they need."""
    plant = system.plant
    if not plant.arrays and (missing := plant.missing_keys):
        raise InputError(
            f"[plant] lacks {' and '.join(missing)}. Add that, or let `solarcurve train` fit it to measured power."
        )
    if not (system.has("ghi|poa_global|cloud_cover", columns) or ("dni" in columns and "dhi" in columns)):
        raise InputError("The weather has no irradiance. Give a column ghi, poa_global or cloud_cover.")
    models = system.model_names(columns)
    for stage, name in models.items():
        system.require(stage, name, columns)
    return models


def weather_columns(weather: pd.DataFrame) -> dict[str, Array]:
    return {name: weather[name].to_numpy(float) for name in WEATHER_COLUMNS if name in weather}


def time_order(starts: pd.DatetimeIndex) -> Array | slice:
    """The index that sorts rows by time. For sorted rows it is a slice, which copies nothing."""
    return slice(None) if starts.is_monotonic_increasing else np.argsort(starts.asi8, kind="stable")


def _prepare_chunks(
    system: System, models: Models, weather: pd.DataFrame, duration: pd.Timedelta, sky: Sky | None
) -> Iterator[tuple[Array | slice, ChainInputs, Sky]]:
    """The rows in time order, in runs of whole days; in one run if a model remembers earlier days."""
    starts, columns = pd.DatetimeIndex(weather.index), weather_columns(weather)
    order = time_order(starts)
    remembers = any(STAGES[stage].models[name].remembers for stage, name in models.items())
    cuts = [0, len(starts)]
    if not remembers:
        cuts = cut_into_days(starts[order], duration, system.site.longitude, _CHUNK_ROWS)
    for first, last in pairwise(cuts):
        rows = slice(first, last) if isinstance(order, slice) else order[first:last]
        chunk = {name: values[rows] for name, values in columns.items()}
        chunk_sky = sky.select(rows) if sky else sky_over(system, starts[rows], duration, chunk)
        yield rows, chain_inputs(system, chunk, duration, chunk_sky), chunk_sky


def _positions(rows: Array | slice, inputs: ChainInputs) -> Array:
    """Where a chunk's sunlit rows stand in the whole weather table."""
    return rows.start + inputs.rows if isinstance(rows, slice) else rows[inputs.rows]
