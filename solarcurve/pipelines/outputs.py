"""A job's output folder. Every job's metrics.json is built here, so `solarcurve log` takes any of them."""

import json
import logging
import shutil
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass
from datetime import UTC, datetime
from functools import cached_property
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import pandas as pd

from solarcurve.errors import InputError
from solarcurve.folders import is_folder, replacing_folder, require_folder, require_no_folders
from solarcurve.models.curve import PowerCurve
from solarcurve.models.pooling.shared_model import SharedModel
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.models.storage import require_replaceable
from solarcurve.output import to_json, write_csv, write_text
from solarcurve.pipelines.plant_data import PlantData
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.tracking.job_results import METRICS, checksum
from solarcurve.pipelines.tracking.runs import LoggedRun, to_log_later
from solarcurve.pipelines.tracking.store import TrackingError
from solarcurve.reports.plant_report import PlantReport, render_report
from solarcurve.version import __version__

_log = logging.getLogger(__name__)
_FILES = ("predictions.csv", "report.html", "plant.used.toml")


@dataclass(frozen=True)
class JobOutput:
    name: str
    job: str
    sections: Mapping[str, Any]  # of metrics.json
    curve: PowerCurve | RegressionCurve | SharedModel | None = None
    predictions: pd.DataFrame | None = None
    render_report: Callable[[], str] | None = None
    plant_text: str | None = None

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json. Writing adds the checksums of the other parts."""
        parts = {
            "model": self.curve,
            "predictions.csv": self.predictions,
            "report.html": self.render_report,
            "plant.used.toml": self.plant_text,
        }
        heading = {"name": self.name, "job": self.job, "created": datetime.now(UTC), "solarcurve_version": __version__}
        artifacts = [name for name, part in parts.items() if part is not None]
        return json.loads(to_json({**heading, **self.sections, "artifacts": artifacts}))

    def publish(self, folder: Path | None, log: Callable[[Path], LoggedRun] | None = None) -> LoggedRun | None:
        """Write to `folder`, if there is one. `log` gets a private copy, which no other job can replace."""
        if log is None:
            if folder is not None:
                self._replace(folder, self._write)
            return None
        own, is_only_copy = Path(mkdtemp(prefix="solarcurve-")), False
        try:
            self._write(own)
            if folder is not None:
                self._replace(folder, lambda draft: _copy_entries(own, draft))
            return log(own)
        except TrackingError as error:
            if folder is not None and _read_metrics(folder) == self.metrics:
                raise to_log_later(error, folder) from None
            is_only_copy = True
            raise to_log_later(error, own) from None
        finally:
            if not is_only_copy:
                shutil.rmtree(own, ignore_errors=True)

    def _write(self, folder: Path) -> None:
        if self.curve is not None:
            self.curve.save(folder / "model")
        if self.predictions is not None:
            write_csv(folder / "predictions.csv", self.predictions)
        if self.render_report is not None:
            write_text(folder / "report.html", self.render_report())
        if self.plant_text is not None:
            write_text(folder / "plant.used.toml", self.plant_text)
        self.metrics["checksums"] = {name: checksum(folder / name) for name in self.metrics["artifacts"]}
        write_text(folder / METRICS, to_json(self.metrics))

    def _replace(self, folder: Path, write: Callable[[Path], None]) -> None:
        with replacing_folder(folder, last=METRICS, outdated=lambda: self._earlier_files(folder)) as draft:
            write(draft)

    def _earlier_files(self, folder: Path) -> list[str]:
        """The files of the run in `folder`, which must not stay beside this run's."""
        _check_model(folder, gets_model=self.curve is not None)  # again, since another job may have come between
        earlier = _read_metrics(folder)
        if self.curve is not None and earlier.get("name", self.name) != self.name:
            _log.warning(f'{folder} held the results of "{earlier["name"]}", which those of "{self.name}" replace.')
        listed = earlier.get("artifacts")
        return [name for name in _FILES if isinstance(listed, list) and name in listed]


def _copy_entries(source: Path, target: Path) -> None:
    """Contents only, since some network shares refuse to set modes and times."""
    for path in sorted(source.rglob("*")):
        copy = target / path.relative_to(source)
        if path.is_dir():
            copy.mkdir()
        else:
            shutil.copyfile(path, copy)


def _read_metrics(folder: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / METRICS).read_bytes()))
    return {}


def scored_output(
    report: PlantReport, history: PlantData, sections: Mapping[str, Any], curve: PowerCurve | None = None
) -> JobOutput:
    """The output of a job that scores models on a plant's data."""
    files = [{"name": name, "sha256": digest} for name, digest in history.dataset.files]
    common = {
        "held_out": report.scores,
        "importance": report.importance,
        "data": {**sections.get("data", {}), "files": files},
        "warnings": report.warnings,
        "findings": [asdict(finding) for finding in report.findings],
        "notes": report.notes,
    }
    predictions, plant_text = report.comparison.table(), history.plant_file.text
    return JobOutput(
        report.name, report.job, {**sections, **common}, curve, predictions, lambda: render_report(report), plant_text
    )


def check_folder(
    out: str | PathLike[str] | None, plant_file: PlantFile | None = None, gets_model: bool = False
) -> Path | None:
    """Refuse, before any work is done, a folder that the results must not go to."""
    if out is None:
        return None
    folder = Path(out)
    require_folder(folder)
    require_no_folders(folder, (METRICS, *_FILES))
    if plant_file is not None:
        plant_file.refuse_to_overwrite(folder / "predictions.csv")
    _check_model(folder, gets_model)
    return folder


def _check_model(folder: Path, gets_model: bool) -> None:
    if gets_model:
        require_replaceable(folder / "model")
    elif is_folder(folder / "model"):
        raise InputError(
            f"{folder} holds a trained model, whose scores and report would be lost. Choose another folder."
        )
