"""The inputs of the yield estimates."""

import logging
import math
from collections.abc import Collection, Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError, suggest
from solarcurve.physics.stages.catalog import STAGES, modelled_losses
from solarcurve.physics.stages.losses import LUMP_LOSSES
from solarcurve.physics.system import System, poleward_arrays, usual_orientation
from solarcurve.physics.yields.monthly import MONTHS
from solarcurve.pipelines.plant_file import PlantFile

_log = logging.getLogger(__name__)


# Checking the arguments of the yield estimates, and reading a plant file's weather history.

Numbers = str | float | Iterable[float]  # text is separated by commas, as on the command line


def numbers(given: Numbers, name: str) -> np.ndarray:
    """Finite numbers, from a sequence or from text."""
    if isinstance(given, Mapping | pd.DataFrame):
        raise InputError(f"{name} is a {type(given).__name__}. Give a plain sequence of numbers.")
    items: Any = given.strip().removesuffix(",").split(",") if isinstance(given, str) else given
    values = []
    for position, item in enumerate(items if np.iterable(items) else [items], 1):
        try:
            values.append(float(item))
        except (TypeError, ValueError):
            values.append(math.nan)
        if not math.isfinite(values[-1]):
            raise InputError(
                f'{name}: value {position} is "{item}", which is not a number. '
                "Separate values with commas, and write decimals with a point."
            )
    return np.array(values)


def twelve_months(given: Numbers, name: str) -> np.ndarray:
    values = numbers(given, name)
    if len(values) != len(MONTHS):
        hint = " Write decimals with a point." if len(values) > 13 else ""
        raise InputError(f"{name} needs 12 values, one for each month from January, but has {len(values)}.{hint}")
    return values


def require_within(values: np.ndarray | float, name: str, low: float, high: float, fix: str) -> None:
    for value in np.atleast_1d(values):
        if not low <= value <= high:
            raise InputError(f"{name}: {value:g} is not between {low:g} and {high:g}. {fix}")


def require_celsius(temp_air: np.ndarray | float) -> None:
    require_within(temp_air, "temp_air", -70, 50, "Give the mean air temperature in °C.")


def require_known(name: str, known: Collection[str], what: str) -> None:
    if name not in known:
        raise InputError(f'Unknown {what} "{name}". {suggest(str(name), known)}')


def read_history(plant_file: PlantFile, columns: tuple[str, ...], otherwise: str) -> tuple[pd.Series, Timing]:
    """The first of `columns` that the plant file's weather has. No other file is joined, so none can shorten it."""
    from solarcurve.data.inputs import history_from_files  # most estimates read no file

    sources = [source for source in plant_file.data if any(name in source.columns for name in columns)]
    sources = sources or [source for source in plant_file.data if not source.columns]  # named by their format
    if sources:
        dataset = history_from_files(sources, plant_file.folder, plant_file.system)
        for note in dataset.notes:
            _log.info(note)
        for name in columns:
            if name in dataset.table:
                return dataset.table[name], dataset.timing
    raise InputError(f"{plant_file.origin}: no [[data]] table has a {' or '.join(columns)} column. {otherwise}")


# Filling in what a planner left out, with a sentence for each assumption.


def planned_system(plant_file: PlantFile) -> tuple[System, list[str]]:
    """A system that can run without weather or power history, and what was assumed for it."""
    system, plant, assumed = plant_file.system, plant_file.system.plant, []
    if not plant.arrays:
        usual = usual_orientation(system.site) | {"dc_capacity_kw": plant.ac_capacity_kw or 1.0}
        for key in plant.missing_keys:
            system = system.with_plant(**{key: usual[key]})
            assumed.append(f"plant.{key} = {usual[key]:g}.")
    for stage, name in system.model_names().items():
        if any("." not in key and not system.has(key) for key in STAGES[stage].models[name].needs):
            system = system.with_models(**{stage: STAGES[stage].default})
            assumed.append(f'chain.{stage} = "{STAGES[stage].default}", because "{name}" needs a weather series.')
    defaults = {"albedo": plant.albedo, "gamma_pdc": plant.gamma, "inverter_efficiency": plant.inverter_efficiency}
    declared = plant.model_dump(exclude_unset=True, exclude_none=True)
    if plant.inverter:
        del defaults["inverter_efficiency"]
    assumed += [f"plant.{key} = {value:g}." for key, value in defaults.items() if key not in declared]
    if plant.bifaciality is None:
        assumed.append("The modules are monofacial; set plant.bifaciality if not.")
    if plant.total_ac_kw is None:
        assumed.append("The inverter never clips; set plant.ac_capacity_kw if it does.")
    for azimuth in poleward_arrays(system):
        _log.warning(f"{plant_file.origin}: surface_azimuth {azimuth:g} faces the pole. North is 0 and south is 180.")
    return system, assumed


def assumed_losses(system: System, models: dict[str, str]) -> list[str]:
    if models["losses"] != "pvwatts":
        return []
    lost = 1 - LUMP_LOSSES["pvwatts"].run(system.plant, modelled_losses(models))
    return [f"AC energy is after {lost:.1%} of lump losses: PVWatts' values wherever [plant.losses] gives none."]
