"""The model chain: weather in, AC power and every intermediate result out.

`weather` holds standard names and units, and is indexed by interval start (or instant) in any order. `duration` is
the time that a row averages over, 0 for instants. A `sky` from `observe_sky` saves computing the sun again.
"""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from solarcurve.errors import InputError
from solarcurve.physics.angles import Array
from solarcurve.physics.chain_inputs import ChainInputs
from solarcurve.physics.chain_results import loss_columns, result_columns
from solarcurve.physics.chain_steps import Models, chain_inputs, horizontal_irradiance, run_steps
from solarcurve.physics.sky import SKY_COLUMNS, Sky, sky_over
from solarcurve.physics.sky import observe_sky as observe_sky
from solarcurve.physics.stages.catalog import STAGES
from solarcurve.physics.sun import cut_into_days
from solarcurve.physics.system import System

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
    """The `wanted` columns of `run_chain`, or all. For a few days its frame takes as long as the chain."""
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


def _prepare_chunks(
    system: System, models: Models, weather: pd.DataFrame, duration: pd.Timedelta, sky: Sky | None
) -> Iterator[tuple[Array | slice, ChainInputs, Sky]]:
    """The rows in time order, in runs of whole days; in one run if a model remembers earlier days."""
    starts, columns = pd.DatetimeIndex(weather.index), weather_columns(weather)
    order = None if starts.is_monotonic_increasing else np.argsort(starts.asi8, kind="stable")
    remembers = any(STAGES[stage].models[name].remembers for stage, name in models.items())
    cuts = [0, len(starts)]
    if not remembers:
        cuts = cut_into_days(starts if order is None else starts[order], duration, system.site.longitude, _CHUNK_ROWS)
    for first, last in pairwise(cuts):
        rows = slice(first, last) if order is None else order[first:last]
        chunk = {name: values[rows] for name, values in columns.items()}
        chunk_sky = sky.select(rows) if sky else sky_over(system, starts[rows], duration, chunk)
        yield rows, chain_inputs(system, chunk, duration, chunk_sky), chunk_sky


def _positions(rows: Array | slice, inputs: ChainInputs) -> Array:
    """Where a chunk's sunlit rows stand in the whole weather table."""
    return rows.start + inputs.rows if isinstance(rows, slice) else rows[inputs.rows]
