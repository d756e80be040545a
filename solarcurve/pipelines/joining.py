"""Starting a plant from a fleet's shared model."""

import logging
from os import PathLike

import numpy as np

from solarcurve.data.inputs import history_from_service
from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.pooling.new_plant import borrow_curve
from solarcurve.models.pooling.shared_model import SharedModel, weather_kind
from solarcurve.models.train_settings import TrainSettings
from solarcurve.pipelines.loading import model_folder
from solarcurve.pipelines.outputs import JobOutput
from solarcurve.pipelines.plant_data import PlantData
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.wording import count, list_settings

FEWEST_OWN_DAYS = 12  # training needs seven usable ones besides those that it holds out
_log = logging.getLogger(__name__)


def load_shared(model: str | PathLike[str]) -> SharedModel:
    with model_folder(model) as folder:
        return SharedModel.load(folder)


def read_history(plant_file: PlantFile) -> PlantData:
    """Like `PlantData.read`, but a plant with a weather service needs no data of its own."""
    if plant_file.data or not plant_file.weather:
        return PlantData.read(plant_file)
    return PlantData(plant_file, history_from_service(plant_file.weather, plant_file.system, plant_file.folder))


def days_with_power(history: PlantData) -> int:
    """With or without weather, since power that misses its weather is a fault, and no sign of a new plant."""
    is_measured = history.dataset.table.filter(["power_kw"]).notna().any(axis=1).to_numpy()
    return len(np.unique(history.row_dates[is_measured]))


def require_same_weather(history: PlantData, settings: TrainSettings, shared: SharedModel) -> None:
    if (own := weather_kind(history.dataset, history.plant_file.weather, settings.context)) != shared.weather:
        raise InputError(
            f'The shared model "{shared.name}" has learned from {shared.weather}, but this plant has {own}. Give it '
            "the same kind of weather, or train it alone."
        )


def start_without_history(
    history: PlantData, settings: TrainSettings, shared: SharedModel
) -> tuple[PowerCurve, JobOutput]:
    plant_file = history.plant_file
    curve = borrow_curve(plant_file.name, history.dataset, plant_file.system, settings, shared)
    assumed = curve.record["fitted"]
    note = (
        f"The plant has power on {count(days_with_power(history), 'day')}, and training needs {FEWEST_OWN_DAYS}. Its "
        f"curve is the shared model's alone, and has no score. Assumed: {list_settings(assumed) or 'nothing'}."
    )
    _log.warning(note)
    sections = {
        "pick": curve.record["pick"],
        "fitted": assumed,
        "pooling": {"model": shared.name, "weight": 1.0, "alone_because": None},
        "data": {"files": [{"name": name, "sha256": digest} for name, digest in history.dataset.files]},
        "findings": [],
        "notes": [note],
    }
    curve = curve.with_record(**plant_file.forecast_record)
    return curve, JobOutput(plant_file.name, "train", sections, curve, plant_text=plant_file.text)
