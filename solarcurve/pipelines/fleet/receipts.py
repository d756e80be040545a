"""Telling whether a folder still holds the whole result of the same inputs."""

import hashlib
import json
from pathlib import Path
from typing import Any

from solarcurve.data.tables.archives import find_files
from solarcurve.models.storage import read_model
from solarcurve.output import to_json, write_text
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.version import __version__

_RECEIPT = ".finished"


def write_receipt(folder: Path, metrics: dict[str, Any], inputs: str) -> None:
    write_text(folder / _RECEIPT, _receipt(metrics, inputs))


def digest_inputs(plant: PlantFile) -> str:
    """Changes with the settings, the contents of the data files and the release; not with comments or file times."""
    digest = hashlib.sha256(f"{__version__} {plant.model_dump_json()}".encode())
    for source in plant.data:
        for path in find_files(source.path, plant.folder):
            with path.open("rb") as data:
                digest.update(hashlib.file_digest(data, "sha256").digest())
    return digest.hexdigest()


def _receipt(metrics: dict[str, Any], inputs: str) -> str:
    """Ties the inputs to one result, so that it lapses if another job writes into the folder."""
    return hashlib.sha256((inputs + to_json(metrics)).encode()).hexdigest()


def finished_metrics(folder: Path, inputs: str) -> dict[str, Any] | None:
    """The metrics of a whole result of these very inputs, if the folder holds one."""
    try:
        read_model(folder / "model")
        metrics = json.loads((folder / "metrics.json").read_bytes())
        is_ours = (folder / _RECEIPT).read_text(encoding="utf-8") == _receipt(metrics, inputs)
    except (ValueError, OSError):
        return None
    return metrics if is_ours and all((folder / name).exists() for name in metrics["artifacts"]) else None
