"""Logging a job's output folder to MLflow. It works from the disk alone, so it can be repeated after any failure."""

import json
import logging
import math
import platform
import re
import shutil
import tempfile
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any

from solarcurve.pipelines.tracking.job_results import JobResults, checked_copy
from solarcurve.pipelines.tracking.packaging import dependency_versions, save_pyfunc
from solarcurve.pipelines.tracking.run_options import LONGEST_KEY, LONGEST_VALUE, PARENT_TAG, RunOptions
from solarcurve.pipelines.tracking.store import (
    Store,
    TrackingError,
    failures_of,
    failures_of_artifacts,
    is_in_mlruns,
    open_store,
    record_moves,
)
from solarcurve.pipelines.tracking.versions import check_registration, register_version, version_tags
from solarcurve.version import __version__

_log = logging.getLogger(__name__)

_CUT = "... (cut short; metrics.json has all)"
_DIGEST_TAG = "solarcurve.folder_digest"


@dataclass(frozen=True)
class LoggedRun:
    """Where a job was logged in MLflow, and the version and alias that its model got in the registry.

    Attributes
    ----------
    run_id, tracking_uri : str
        The run, and its store.
    name, version, alias
        The registered model. The last two are None if nothing was registered.
    ui_hint : str
        The address of MLflow's web page, or the command that starts it.
    """

    run_id: str
    tracking_uri: str
    name: str
    version: int | None
    alias: str | None
    ui_hint: str

    def describe(self) -> str:
        lines = [f"Logged run {self.run_id} to {self.tracking_uri}"]
        if self.version is not None:
            alias = f" as models:/{self.name}@{self.alias}" if self.alias else ""
            lines.append(f"Registered version {self.version} of {self.name}{alias}")
        return "\n".join([*lines, f"To browse it: {self.ui_hint}"])


def log_folder(
    folder: str | PathLike[str],
    register: bool = True,
    *,
    repeat: bool = False,
    children: bool = True,
    options: RunOptions | None = None,
) -> LoggedRun:
    """Log `folder` as a run with a child per candidate and trial, and register its model.

    A folder whose contents were logged before is not logged again, unless `repeat` says that it is a new job's.
    """
    with checked_copy(Path(folder)) as results:
        try:
            return log_results(results, register, repeat=repeat, children=children, options=options)
        except TrackingError as error:
            raise to_log_later(error, Path(folder), options) from None


def log_new_job(folder: Path, options: RunOptions) -> LoggedRun:
    """Log the private copy of a job's results."""
    return log_results(JobResults.read(folder), repeat=True, options=options)


def log_results(
    results: JobResults,
    register: bool = True,
    *,
    repeat: bool = False,
    children: bool = True,
    options: RunOptions | None = None,
) -> LoggedRun:
    name, options = results.metrics["name"], options or RunOptions.of()
    tags = None
    if register and results.stored:
        check_registration(name)
        tags = version_tags(results.metrics, results.stored)
    with open_store(create=True) as store:
        experiment = options.find_experiment(store)
        with store.lock():
            if store.database:
                record_moves(store.database)
            run = None if repeat else _finished_run(store, experiment, results.digest)
            run = run or _log_run(store, experiment, results, children, options)
            # The run is complete by now, so a version never points at a model that is still being uploaded.
            version, alias = register_version(store, name, run, tags) if tags else (None, None)
        if store.uri.startswith(("postgresql", "mysql", "mssql")) and is_in_mlruns(run.artifact_uri):
            _log.warning(
                f"The run's files are in {run.artifact_uri}, which other machines may not see. To share them, run "
                "`mlflow experiments create -n NAME -l LOCATION`, and set MLFLOW_EXPERIMENT_NAME to that name."
            )
        return LoggedRun(run.run_id, store.uri, name, version, alias, store.ui_hint)


def to_log_later(error: TrackingError, folder: Path, options: RunOptions | None) -> TrackingError:
    command = (options or RunOptions()).command(folder)
    return TrackingError(f"{error}\nThe results are safe in {folder}. Log them later with: {command}")


def _finished_run(store: Store, experiment: str, digest: str) -> Any:
    query = f"tags.`{_DIGEST_TAG}` = '{digest}' AND attributes.status = 'FINISHED'"
    found = store.client.search_runs([experiment], query, max_results=1)
    return found[0].info if found else None


def _log_run(store: Store, experiment: str, job: JobResults, children: bool, options: RunOptions) -> Any:
    results = job.metrics
    held_out, data = results.get("held_out") or {}, results.get("data") or {}
    scores = held_out.get("models") or {}
    versions = {"solarcurve": __version__, "python": platform.python_version(), **dependency_versions()}
    subject = held_out.get("subject") or results.get("pick")
    tags = {
        **options.tags,
        PARENT_TAG: options.parent,
        _DIGEST_TAG: job.digest,
        "solarcurve.job": results.get("job"),
        "solarcurve.pick": results.get("pick"),
        "solarcurve.versions": json.dumps(versions),
    }
    parameters = {**(results.get("parameters") or {}), "data": data}
    metrics = {
        **(results.get("metrics") or {}),
        "held_out": {**scores.get(subject, {}), "quantiles": held_out.get("quantiles")},
    }
    with _run(store, experiment, options.run_name or results["name"], tags, parameters, metrics) as run:
        parent = {PARENT_TAG: run.run_id}
        if children:
            for name, child_parameters, child_metrics in _children(results, scores):
                with _run(store, experiment, name, parent, child_parameters, child_metrics):
                    pass
        with tempfile.TemporaryDirectory() as scratch:
            for path in job.files:
                shutil.copyfile(path, Path(scratch, path.name))
            if job.stored:
                save_pyfunc(job.folder / "model", job.stored, Path(scratch, "model"))
            with failures_of_artifacts(run.artifact_uri):
                store.client.log_artifacts(run.run_id, scratch)
    return run


def _children(results: Mapping[str, Any], scores: Mapping[str, Any]) -> Iterator[tuple[str, Any, Any]]:
    """The name, parameters and metrics of each candidate, or else of each scored model; and of each tuning trial."""
    for name, candidate in (results.get("candidates") or {name: {} for name in scores}).items():
        yield (
            name,
            candidate.get("parameters"),
            {"validation": candidate.get("validation"), "held_out": scores.get(name)},
        )
    for number, trial in enumerate(results.get("trials") or (), start=1):
        yield f"{trial['trainer']} trial {number}", trial["parameters"], {"validation": {"score": trial["score"]}}


@contextmanager
def _run(
    store: Store, experiment: str, name: str, tags: Mapping[str, Any], parameters: Any, metrics: Any
) -> Iterator[Any]:
    from mlflow.entities import Metric, Param

    client, now = store.client, int(time.time() * 1000)
    run = client.create_run(experiment, tags=_as_text(tags), run_name=name[:LONGEST_KEY]).info
    try:
        client.log_batch(
            run.run_id,
            [Metric(key, float(value), now, 0) for key, value in _flatten(metrics).items() if _is_number(value)],
            [Param(key, value) for key, value in _as_text(_flatten(parameters)).items()],
            synchronous=True,
        )
        yield run
    except BaseException:
        with suppress(TrackingError), failures_of(store.uri):  # the store may be what failed
            client.set_terminated(run.run_id, "FAILED")
        raise
    client.set_terminated(run.run_id)


def _flatten(tree: Any, prefix: str = "") -> dict[str, Any]:
    """Nested tables as dotted keys, in the characters that MLflow allows."""
    flat = {}
    for key, value in (tree or {}).items():
        name = prefix + re.sub(r"[^\w.\- ]+|^\.+", "_", str(key))
        flat.update(_flatten(value, f"{name}.") if isinstance(value, Mapping) else {name[:LONGEST_KEY] or "_": value})
    return flat


def _as_text(values: Mapping[str, Any]) -> dict[str, str]:
    texts = {key: it if isinstance(it, str) else json.dumps(it) for key, it in values.items() if it is not None}
    room = LONGEST_VALUE - len(_CUT)
    return {key: text if len(text) <= LONGEST_VALUE else text[:room] + _CUT for key, text in texts.items()}


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) and math.isfinite(value)
