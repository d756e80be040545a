"""The `simulate` and `search` jobs, which use the model chain alone."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import timedelta
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import flag_rows
from solarcurve.data.checks.weather import TrainingWeather, check_weather
from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import weather_from_files, weather_from_frame, weather_from_service
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.source import Source
from solarcurve.errors import InputError
from solarcurve.features.training_set import check_data
from solarcurve.models.scoring.metrics import score
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import WEATHER_COLUMNS, run_chain
from solarcurve.physics.search import search_chains
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR, DEFAULT_WIND_SPEED
from solarcurve.physics.sun import DAYTIME_ZENITH
from solarcurve.physics.system import SEARCHED_STAGES, System, open_choices, poleward_arrays
from solarcurve.physics.yields.totals import sum_energy
from solarcurve.pipelines.plant_file import PlantFile, PlantLike, read_dataset, read_plant_file, split_days
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.runs import LoggedRun

# The model chain alone: power, losses and yield of a plant that has no history.

log = logging.getLogger(__name__)

_LONGEST_ROW = pd.Timedelta(hours=3)
_STAND_INS = {
    "poa_global": "it was modelled from ghi",
    "dni": "it was estimated from ghi",
    "dhi": "it was estimated from ghi",
    "ghi_clear": "the Ineichen-Perez model stood in",
    "temp_air": f"{DEFAULT_TEMP_AIR:g} °C was assumed",
    "temp_module": "it was modelled",
    "wind_speed": f"{DEFAULT_WIND_SPEED:g} m/s was assumed",
    "albedo": "the plant's albedo stood in",
    "rain_rate": "they count as dry",
    "snow_rate": "they count as free of snowfall",
}


def simulate(
    plant: PlantLike,
    weather: pd.DataFrame | None = None,
    label: str = "instant",
    step: str | timedelta | None = None,
    *,
    losses: bool = False,
) -> pd.DataFrame:
    """Run a plant's model chain alone.

    Parameters
    ----------
    plant : path or dict
        A plant file, or a dict with the same keys. It must declare the capacity and the orientation.
    weather : pandas.DataFrame, optional
        Standard names and units, with a zone-aware index or `time` column. By default the plant's [[data]] is read,
        or the last 365 days of its [weather].
    label : {"instant", "start", "end", "center"}
        What a stamp of `weather` marks.
    step : str or datetime.timedelta, optional
        How long a row lasts, where the stamps do not show it.
    losses : bool
        Add `power_nominal_kw`, and a column `loss_<step>_kw` for each step of the chain.

    Returns
    -------
    pandas.DataFrame
        `power_kw` and every intermediate result, in pvlib's names and units, on the index of `weather`.

    Examples
    --------
    >>> roof = {"dc_capacity_kw": 5, "surface_tilt": 35, "surface_azimuth": 180}
    >>> solarcurve.simulate({"name": "roof", "site": {"latitude": 52, "longitude": 5}, "plant": roof}, weather)
    """
    plant_file = read_plant_file(plant)
    if weather is None:
        return _run(plant_file, *_own_weather(plant_file), losses)
    frame = as_pandas(weather, "The weather")
    return _run(plant_file, weather_from_frame(frame, label, step), (), losses).set_axis(frame.index)


@dataclass(frozen=True)
class Simulation:
    plant_file: PlantFile
    weather: WeatherRows
    sources: tuple[Source, ...]
    results: pd.DataFrame
    summary: dict[str, Any]


def simulate_plant_file(plant_file: PlantFile) -> Simulation:
    """The chain on the plant file's own weather, with its losses and totals."""
    weather, sources = _own_weather(plant_file)
    results, system = _run(plant_file, weather, sources, losses=True), plant_file.system
    stamps = pd.DatetimeIndex(weather.table.index)
    starts = weather.timing.starts(stamps).tz_convert(stamps.tz)
    summary = {
        "name": plant_file.name,
        "dc_capacity_kw": system.plant.total_dc_kw,
        "models": system.model_names(weather.table.columns),
        **sum_energy(results, starts, weather.timing.step, system.plant.total_dc_kw or 0),
    }
    return Simulation(plant_file, weather, sources, results[["power_kw", *results.columns.drop("power_kw")]], summary)


def save_curve(simulation: Simulation, folder: Path, register: bool) -> LoggedRun | None:
    """Write the chain as a curve to FOLDER/model, beside the record from which the folder can be logged."""
    # Not needed to simulate, and slow to import.
    from solarcurve.features.builder import FeatureBuilder
    from solarcurve.models.curve import PowerCurve
    from solarcurve.pipelines.results import JobOutput, check_folder

    if (folder / "predictions.csv").exists():
        raise InputError(f"{folder} holds a training's results, whose model this would replace. Give another --save.")
    plant_file, weather, summary = simulation.plant_file, simulation.weather, simulation.summary
    standard = [name for name in weather.table if name in WEATHER_COLUMNS]
    inputs = FeatureBuilder.for_weather(plant_file.system, standard, (), "none").inputs
    layout, levels = (inputs, weather.timing, simulation.sources), plant_file.train.quantiles
    curve = PowerCurve.from_physics(plant_file.name, plant_file.system, *layout, levels)
    curve = curve.with_record(**plant_file.forecast_record)
    sections = {
        "pick": "physics",
        "parameters": {f"chain.{stage}": name for stage, name in summary["models"].items()},
        "metrics": {key: summary[key] for key in ("energy_kwh", "final_yield", "performance_ratio")},
        "simulation": summary,
    }
    output = JobOutput(plant_file.name, "simulate", sections, curve, plant_text=plant_file.text)
    return output.publish(check_folder(folder, gets_model=True), RunOptions.if_asked(register))


def _own_weather(plant_file: PlantFile) -> tuple[WeatherRows, tuple[Source, ...]]:
    """The weather, and how it is laid out."""
    if plant_file.weather:
        return weather_from_service(plant_file.weather, plant_file.site, plant_file.folder)
    sources = tuple(source for source in plant_file.data if source.has_weather)
    return weather_from_files(sources, None, plant_file.folder, None, plant_file.system.site), sources


def _run(plant_file: PlantFile, weather: WeatherRows, files: Sequence[Source], losses: bool) -> pd.DataFrame:
    table, system = weather.table, plant_file.system

    try:
        results = weather.map_steps(lambda rows, timing: run_chain(system, rows, timing.duration, losses=losses))
    except InputError as error:
        raise InputError(f"{plant_file.origin}: {error}") from None
    faults = check_weather(system.site, weather, WEATHER_COLUMNS, TrainingWeather(), files)
    for doubt in (*weather.notes, *faults, *_doubts_about_plant(system), *_doubts_about_weather(weather, results)):
        log.warning(doubt)
    return results.set_axis(table.index)


def _doubts_about_plant(system: System) -> list[str]:
    azimuths = poleward_arrays(system)
    if len(azimuths) < len(system.plant.subarrays):  # one side of a pitched roof may well
        return []
    return [
        f"surface_azimuth = {azimuths[0]:g} faces away from the equator. Azimuth runs clockwise from north, so an "
        f"array here usually has about {system.site.equator_azimuth:g}."
    ]


def _doubts_about_weather(weather: WeatherRows, results: pd.DataFrame) -> list[str]:
    table, doubts = weather.table, []
    if empty := np.count_nonzero(np.isnan(results["power_kw"].to_numpy())):
        doubts.append(f"Irradiance is missing on {empty:,} of the daylight rows; their power_kw is empty.")
    lit = results["poa_global"].to_numpy() > 0
    for name, stand_in in _STAND_INS.items():
        if name in table and (gaps := np.count_nonzero(np.isnan(table[name].to_numpy()) & lit)):
            doubts.append(f"{name} is missing on {gaps:,} of the daylight rows; {stand_in}.")
    if "temp_air" not in table and "temp_module" not in table:
        doubts.append(f"The weather has no temp_air; {_STAND_INS['temp_air']}.")
    if weather.timing.duration > _LONGEST_ROW:
        doubts.append("Each row averages over more than 3 hours, but the chain takes one sun position per row.")
    return doubts


# The chain search on a plant file's own history.


def search_plant_file(path: Path, top: int) -> dict[str, Any]:
    """Rank chains on the training days, then score the best and the plant file's own on the held-out days."""
    plant_file = read_plant_file(path)
    system = plant_file.system.replace(context=plant_file.train.context)
    dataset = read_dataset(plant_file)
    past, held_out = split_days(dataset, system.site, plant_file.train.test_from)
    checked = check_data(past, system)
    if not open_choices(system, checked.weather.columns):
        raise InputError(
            f"{path} or its sensors settle every stage that can be searched ({', '.join(SEARCHED_STAGES)}). "
            "Remove from [chain] those to be searched."
        )
    duration = dataset.timing.duration
    history = checked.weather, checked.power_kw, duration, checked.sky
    calibration = calibrate(system, *history)
    found = search_chains(calibration.system, *history)
    for sentence in (*dataset.notes, *map(str, checked.quality.findings), *checked.notes, *calibration.notes):
        log.warning(sentence)

    usable = flag_rows(dataset, system, np.arange(len(dataset.table)) < len(past.table)).usable[len(past.table) :]
    measured = held_out.table["power_kw"].where(usable)
    errors = {}
    for name, chain, training in (
        ("plant file", calibration.system, found.starting_rmse_percent),
        ("best", found.best, found.ranking["rmse_percent"].iloc[0]),
    ):
        modelled = run_chain(chain, held_out.table[checked.weather.columns], duration)
        daytime = modelled["solar_zenith"] < DAYTIME_ZENITH
        scores = score(modelled["power_kw"][daytime], measured[daytime], chain.plant.total_dc_kw)
        errors[name] = {"training": training, "held_out": scores["rmse_percent"]}
    return {
        "name": plant_file.name,
        "chains": len(found.ranking),
        "rows": found.rows,
        "held_out_rows": scores["n"],
        "best": found.ranking.iloc[0].drop("rmse_percent").to_dict(),
        "ranking": found.ranking.head(top).to_dict("records"),
        "importance": found.importance,
        "rmse_percent": errors,
    }
