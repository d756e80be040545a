"""What the jobs write to their output folder, and what they return."""

import json
import logging
import shutil
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from itertools import chain
from os import PathLike
from pathlib import Path
from tempfile import mkdtemp
from typing import Any

import pandas as pd

from solarcurve.data.checks.observations import Finding
from solarcurve.errors import InputError
from solarcurve.formatting import list_settings
from solarcurve.models.curve import PowerCurve
from solarcurve.models.pooling import SharedModel
from solarcurve.models.regressions import RegressionCurve
from solarcurve.models.storage import require_replaceable
from solarcurve.output import (
    is_folder,
    replacing_folder,
    require_folder,
    require_no_folders,
    to_json,
    write_csv,
    write_text,
    writing,
)
from solarcurve.pipelines.plant_file import PlantData, PlantFile
from solarcurve.pipelines.tracking.job_results import METRICS, checksum
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.runs import LoggedRun, log_new_job, to_log_later
from solarcurve.pipelines.tracking.store import TrackingError
from solarcurve.reports.charts import Chart
from solarcurve.reports.figures.time_series import KINDS
from solarcurve.reports.pages import RegressionReport
from solarcurve.reports.plant import PlantReport, render_report
from solarcurve.reports.plottable import Plottable
from solarcurve.reports.text import (
    Table,
    compare_fits,
    differences_table,
    fits_parts,
    format_fits,
    leaderboard_parts,
    periods_table,
    to_html,
)
from solarcurve.version import __version__

_log = logging.getLogger(__name__)


# A job's output folder. Every job's metrics.json is built here, so `solarcurve log` takes any of them.

_FILES = ("predictions.csv", "comparison.csv", "report.html", "plant.used.toml")


@dataclass(frozen=True)
class JobOutput:
    name: str
    job: str
    sections: Mapping[str, Any]  # of metrics.json
    curve: PowerCurve | RegressionCurve | SharedModel | None = None
    predictions: pd.DataFrame | None = None
    render_report: Callable[[], str] | None = None
    plant_text: str | None = None
    comparison: pd.DataFrame | None = None  # of regressions
    report: PlantReport | None = None  # for the result's plots

    @cached_property
    def metrics(self) -> dict[str, Any]:
        """The content of metrics.json. Writing adds the checksums of the other parts."""
        parts = {
            "model": self.curve,
            "predictions.csv": self.predictions,
            "comparison.csv": self.comparison,
            "report.html": self.render_report,
            "plant.used.toml": self.plant_text,
        }
        heading = {"name": self.name, "job": self.job, "created": datetime.now(UTC), "solarcurve_version": __version__}
        artifacts = [name for name, part in parts.items() if part is not None]
        return json.loads(to_json({**heading, **self.sections, "artifacts": artifacts}))

    def publish(
        self,
        folder: Path | None,
        run: RunOptions | None = None,
        log: Callable[[Path, RunOptions], LoggedRun] = log_new_job,
    ) -> LoggedRun | None:
        """Write to `folder`, and log as `run`, each if given. `log` gets a copy that no other job can replace."""
        if run is None:
            if folder is not None:
                self._replace(folder, self._write)
            return None
        own, is_only_copy = Path(mkdtemp(prefix="solarcurve-")), False
        try:
            with writing(folder or own, own):
                self._write(own)
            if folder is not None:
                self._replace(folder, lambda draft: _copy_entries(own, draft))
            return log(own, run)
        except TrackingError as error:
            if folder is not None and _read_metrics(folder) == self.metrics:
                raise to_log_later(error, folder, run) from None
            is_only_copy = True
            raise to_log_later(error, own, run) from None
        except Exception as error:  # a bug while logging must not cost the results either
            if folder is None and (own / METRICS).exists() and not isinstance(error, InputError):
                is_only_copy = True
                error.add_note(f"The results are safe in {own}.")
            raise
        finally:
            if not is_only_copy:
                shutil.rmtree(own, ignore_errors=True)

    def _write(self, folder: Path) -> None:
        if self.curve is not None:
            self.curve.save(folder / "model")
        if self.predictions is not None:
            write_csv(folder / "predictions.csv", self.predictions)
        if self.comparison is not None:
            write_csv(folder / "comparison.csv", self.comparison)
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
        report.name,
        report.job,
        {**sections, **common},
        curve,
        predictions,
        lambda: render_report(report),
        plant_text,
        report=report,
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


# What the jobs return.

_LEADERBOARD = ["rmse", "rmse_percent", "mae_percent", "mbe_percent", "r2", "skill_percent", "n", "missing"]


@dataclass(frozen=True, eq=False, repr=False)
class EvaluationResult(Plottable):
    """What `evaluate` and `backtest` return. It prints as the command does.

    `plot` draws any chart of the report, and three more: the "week" with the median error, on the plant's clock; the
    "scatter" of predicted against measured power [kW]; and each day's "energy".

    Attributes
    ----------
    metrics : dict
        The content of metrics.json.
    predictions : pandas.DataFrame
        The content of predictions.csv [kW], by interval start: `measured_kw`, the subject's `power_kw` and
        quantiles, a column for each model, `daytime` and `flags`.
    folder : pathlib.Path or None
        Where the results were written.
    logged : LoggedRun or None
        The run in MLflow, if the job was tracked.
    """

    metrics: dict[str, Any]
    predictions: pd.DataFrame
    folder: Path | None
    logged: LoggedRun | None = field(default=None, kw_only=True)
    _report: PlantReport | None = field(default=None, kw_only=True)

    @property
    def _held_out(self) -> dict[str, Any]:
        if "held_out" not in self.metrics:
            raise InputError("The plant has no history, so there are no scores. Train it again when it has power.")
        return self.metrics["held_out"]

    @property
    def scores(self) -> pd.DataFrame:
        """Every score, by `model` and by the `rows` that it covers: "all" daytime rows, or the "clean" ones."""
        models = self._held_out["models"]
        table = {(name, rows): scores for name, model in models.items() for rows, scores in model.items()}
        return pd.DataFrame.from_dict(table, "index").apply(pd.to_numeric).rename_axis(["model", "rows"])

    @property
    def leaderboard(self) -> pd.DataFrame:
        """The main scores on all daytime rows, with the best model first. `rmse` is in kW."""
        return self.scores.xs("all", level="rows")[_LEADERBOARD]

    @property
    def findings(self) -> tuple[Finding, ...]:
        """What the data checks found."""
        return tuple(Finding(**finding) for finding in self.metrics["findings"])

    def _draw(self) -> Iterator[tuple[str, Chart]]:
        scores = self._held_out
        for kind, draw in KINDS.items() if scores["rows"]["all"] else ():
            yield kind, draw(self.metrics["name"], self.predictions, scores)
        for chart in self._report.charts() if self._report else ():
            yield chart.title, chart

    def _parts(self) -> list[Table | str]:
        scores = self._held_out
        periods = [periods_table(scores)] if "periods" in scores else []
        logged = [self.logged.describe()] if self.logged else []
        return [*leaderboard_parts(scores), differences_table(scores), *periods, *logged]

    def __repr__(self) -> str:
        return "\n\n".join(map(str, self._parts()))

    def _repr_html_(self) -> str:
        return to_html(self.metrics["name"], *self._parts())


@dataclass(frozen=True, eq=False, repr=False)
class TrainingResult(EvaluationResult):
    """What `train` returns: the evaluation of its candidates on the held-out days, and more.

    Attributes
    ----------
    curve : PowerCurve
        The pick, refitted on all days.
    registered : LoggedRun or None
        Its run and version in MLflow; the same as `logged`.
    """

    curve: PowerCurve
    registered: LoggedRun | None = None

    def _parts(self) -> list[Table | str]:
        is_scored = "held_out" in self.metrics
        lines = [f"Fitted: {list_settings(self.curve.record['fitted'])}"] if is_scored else []
        if self.folder:
            lines += [f"Model:  {self.folder / 'model'}", *[f"Report: {self.folder / 'report.html'}"] * is_scored]
        if self.registered:
            lines.append(self.registered.describe())
        return [
            *(leaderboard_parts(self._held_out) if is_scored else ["The plant has no history to score."]),
            "\n".join(lines),
        ]


@dataclass(frozen=True, repr=False)
class RegressionResult(Plottable):
    """What `regress` returns. It prints as the command does.

    `plot` draws any chart of the report. Its default, "fit", is the measured power against irradiance [W/m²] with the
    chosen fit, or else the best. With several groups, it is the line P(G) of each of the first six.

    Attributes
    ----------
    fits : list of dict
        As `solarcurve regress --json` prints them.
    curve : RegressionCurve or None
        The chosen fit, if it was given a name.
    folder : pathlib.Path or None
        Where the results were written.
    registered : LoggedRun or None
        The curve's run and version in MLflow.
    """

    fits: list[dict[str, Any]]
    curve: RegressionCurve | None
    folder: Path | None
    registered: LoggedRun | None = None
    _report: RegressionReport | None = field(default=None, compare=False, kw_only=True)

    @property
    def scores(self) -> pd.DataFrame:
        """`fits` as a table, with columns such as `held_out.rmse`."""
        return pd.json_normalize(self.fits)

    @property
    def comparison(self) -> pd.DataFrame:
        """The methods side by side, with a row for each group, and columns such as `P(G,Tm).held_out.rmse`."""
        return compare_fits(self.fits)

    def _draw(self) -> Iterator[tuple[str, Chart]]:
        if self._report:
            yield from self._report.charts()

    def __repr__(self) -> str:
        return format_fits(self.fits)

    def _repr_html_(self) -> str:
        return to_html("Regressions", *chain.from_iterable(fits_parts(self.fits)))
