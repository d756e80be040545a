"""Rank combinations of stage models against measured power (Mayer & Gróf 2021)."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import product

import numpy as np
import pandas as pd

from solarcurve.physics.angles import Array
from solarcurve.physics.calibration.parameters import Sample
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import (
    Sky,
    ac_power,
    cell_temperature,
    dc_power,
    effective_irradiance,
    horizontal_irradiance,
    observe_sky,
    plane_of_array,
)
from solarcurve.physics.stages.catalog import STAGES
from solarcurve.physics.sun import DAYTIME_ZENITH
from solarcurve.physics.system import SEARCHED_STAGES, System, open_choices, orient

Choices = Mapping[str, Sequence[str]]

_MOST_ROWS, _MOST_ROWS_IF_SLOW = 20_000, 2_000


@dataclass(frozen=True)
class ChainSearch:
    """Errors are RMSE in percent of DC capacity, on the rows that the search saw."""

    best: System  # calibrated
    ranking: pd.DataFrame  # a column per searched stage, and rmse_percent; the best chain first
    importance: dict[str, float]  # per stage: mean error of its worst model less that of its best; largest first
    starting_rmse_percent: float  # of the chain that was given
    rows: int


def search_chains(
    system: System,
    weather: pd.DataFrame,
    power_kw: Array,
    duration: pd.Timedelta,
    sky: Sky | None = None,
    choices: Choices | None = None,
) -> ChainSearch:
    """Try every combination of `choices`, by default `open_choices`, on daytime rows whose power is not NaN.

    Each chain is scaled to the measured energy first, so that none wins by happening to offset an unknown loss.
    """
    sky = sky or observe_sky(system, weather, duration)
    system = calibrate(system, weather, power_kw, duration, sky).system
    sample = Sample.take(system, weather, power_kw, duration, sky)
    choices = open_choices(system, weather.columns) if choices is None else choices
    options = {stage: choices.get(stage) or [sample.models[stage]] for stage in SEARCHED_STAGES}
    tried = [(stage, name) for stage, names in options.items() for name in names]
    for stage, name in tried:
        system.require(stage, name, weather.columns)

    starting_kw = sample.run().power_kw
    usable = np.isfinite(starting_kw + sample.power_kw)
    daytime = usable & (sample.inputs.sun.solar_zenith < DAYTIME_ZENITH)
    rows = np.flatnonzero(daytime if daytime.any() else usable)
    slow = any(STAGES[stage].models[name].slow for stage, name in tried)
    most = _MOST_ROWS_IF_SLOW if slow else _MOST_ROWS
    if len(rows) > most:
        rows = rows[np.linspace(0, len(rows) - 1, most).astype(int)]

    measured = sample.power_kw[rows]
    scored = [(*names, _error(system, power, measured)) for names, power in _run_all(sample, rows, options)]
    ranking = pd.DataFrame(scored, columns=[*SEARCHED_STAGES, "rmse_percent"])
    ranking = ranking.sort_values("rmse_percent", kind="stable", ignore_index=True)
    searched = [stage for stage in SEARCHED_STAGES if choices.get(stage)]
    spreads = {stage: float(np.ptp(ranking.groupby(stage).rmse_percent.mean())) for stage in searched}
    best = system.with_models(**{stage: ranking[stage].iloc[0] for stage in searched})
    return ChainSearch(
        calibrate(best, weather, power_kw, duration, sky).system,
        ranking[[*searched, "rmse_percent"]],
        dict(sorted(spreads.items(), key=lambda item: -item[1])),
        _error(system, starting_kw[rows], measured),
        len(rows),
    )


def _run_all(sample: Sample, rows: Array, options: Choices) -> Iterator[tuple[tuple[str, ...], Array]]:
    """AC power of every chain. Each result is computed once, for all the chains that share the stages before it."""
    inputs = sample.select(rows).inputs
    planes = [orient(array, inputs.sun) for array in inputs.plant.subarrays]
    for separation in options["separation"]:
        # On all rows, since some separation models read a row's neighbours.
        irradiance = horizontal_irradiance(sample.inputs, {**sample.models, "separation": separation})
        irradiance = replace(sample, irradiance=irradiance).select(rows).irradiance
        for transposition in options["transposition"]:
            incident = plane_of_array(inputs, {**sample.models, "transposition": transposition}, irradiance, planes)
            effective, temp_cell = {}, {}
            for name in options["reflection"]:
                models = {**sample.models, "reflection": name}
                effective[name] = [effective_irradiance(inputs, models, array).effective for array in incident]
            for name in options["temperature"]:
                models = {**sample.models, "temperature": name}
                temp_cell[name] = [cell_temperature(inputs, models, array) for array in incident]
            for reflection, temperature, dc in product(effective, temp_cell, options["dc"]):
                models = {**sample.models, "dc": dc}
                arrays = zip(incident, effective[reflection], temp_cell[temperature], strict=True)
                dc_inputs = [dc_power(inputs, models, *array).dc_input for array in arrays]
                power = ac_power(inputs, models, dc_inputs)["transformer"]
                yield (separation, transposition, reflection, temperature, dc), power


def _error(system: System, modelled: Array, measured: Array) -> float:
    """RMSE in percent of DC capacity, after scaling to the measured energy and clipping again."""
    plant = system.plant
    scaled = np.minimum(modelled * (measured.sum() / max(modelled.sum(), 1e-12)), plant.total_ac_kw or np.inf)
    return 100 * float(np.sqrt(np.mean((scaled - measured) ** 2))) / (plant.total_dc_kw or 1)
