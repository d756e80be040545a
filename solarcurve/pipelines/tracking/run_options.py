"""What the caller says of a job's run in MLflow: its parent, experiment, name and tags."""

import logging
import os
import posixpath
import re
import shlex
import sys
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self

from solarcurve.errors import InputError, option
from solarcurve.pipelines.tracking.store import Store, TrackingError, experiment_name, is_missing, open_store

_log = logging.getLogger(__name__)

LONGEST_KEY, LONGEST_VALUE = 250, 6000  # MLflow's limits
PARENT_TAG = "mlflow.parentRunId"
_OWN_TAGS = ("solarcurve.", PARENT_TAG, "mlflow.runName")


@dataclass(frozen=True)
class RunOptions:
    """Plain values, which travel to the process that logs."""

    parent: str | None = None  # a run's id
    experiment: str | None = None
    run_name: str | None = None
    tags: Mapping[str, str] = field(default_factory=dict)

    @classmethod
    def of(
        cls,
        nested: bool = False,
        tags: Mapping[str, Any] | None = None,
        experiment: str | None = None,
        run_name: str | None = None,
    ) -> Self:
        """From a job's keywords. What MLflow would refuse after the work is refused here, before it."""
        for keyword, name in {"experiment": experiment, "run_name": run_name}.items():
            if name is not None and not (isinstance(name, str) and name.strip() and len(name) <= LONGEST_KEY):
                raise InputError(f"{option(keyword)} must be a name of 1 to {LONGEST_KEY} characters, not {name!r}.")
        options = cls(_active_run() if nested else None, experiment, run_name, _checked_tags(tags))
        if options.experiment or not options.parent:
            experiment_name(experiment)
        if options.parent:
            with suppress(TrackingError), open_store() as store:  # the store may be back by the time it is needed
                _experiment_of(store, options.parent)
        return options

    @classmethod
    def if_asked(cls, track: bool | None, **keywords: Any) -> Self | None:
        """None for a job that is not to be logged. Where `track` is left open, any keyword that is given asks."""
        is_asked = any(keywords.values()) if track is None else track
        return cls.of(**keywords) if is_asked else None

    def find_experiment(self, store: Store) -> str:
        """The id of the experiment that is to hold the run. It is created if need be."""
        from mlflow.exceptions import MlflowException

        if self.parent and not self.experiment:
            return _experiment_of(store, self.parent)
        name = experiment_name(self.experiment)
        if (experiment := store.client.get_experiment_by_name(name)) is None:
            # Beside the database, not in the working folder of whichever job came first.
            artifacts = store.database.with_name("mlruns").as_uri() if store.database else None
            try:
                return str(store.client.create_experiment(name, artifacts))
            except MlflowException:
                if (experiment := store.client.get_experiment_by_name(name)) is None:  # else another job was faster
                    raise
        if experiment.lifecycle_stage != "active":
            raise TrackingError(
                f'The experiment "{name}" at {store.uri} was deleted. Restore it with `mlflow experiments restore '
                f"--experiment-id {experiment.experiment_id}`, or set MLFLOW_EXPERIMENT_NAME."
            )
        return str(experiment.experiment_id)

    def command(self, folder: Path) -> str:
        """The command line that logs `folder` with these options."""
        words = ["solarcurve", "log", str(folder)]
        if self.parent:
            words = [f"MLFLOW_RUN_ID={self.parent}", *words, "--nested"]
        for flag, name in {"--experiment": self.experiment, "--run-name": self.run_name}.items():
            words += [flag, name] if name else []
        for key, value in self.tags.items():
            words += ["--tag", f"{key}={value}"]
        return shlex.join(words)


def _active_run() -> str | None:
    """The id of this thread's active run, or else of the one that `mlflow run` names in the environment."""
    if "mlflow" in sys.modules:  # or no run can have been started
        import mlflow

        if active := mlflow.active_run():
            return str(active.info.run_id)
    if not (run_id := os.environ.get("MLFLOW_RUN_ID")):
        _log.warning("No MLflow run is active, and MLFLOW_RUN_ID names none, so the run will have no parent.")
    return run_id or None


def _experiment_of(store: Store, run_id: str) -> str:
    from mlflow.exceptions import MlflowException

    try:
        return str(store.client.get_run(run_id).info.experiment_id)
    except MlflowException as error:
        if not is_missing(error):
            raise
        raise InputError(
            f"The active run {run_id} is not in the store at {store.uri}, so it can have no child there. "
            "Set MLFLOW_TRACKING_URI to that run's store."
        ) from None


def _checked_tags(tags: Mapping[str, Any] | None) -> dict[str, str]:
    """With their values as text, as MLflow makes them."""
    if not isinstance(tags, Mapping | None):
        raise InputError(f'tags must be a dict, such as {{"team": "desk"}}, not a {type(tags).__name__}.')
    texts = {key: str(value) for key, value in (tags or {}).items()}
    for key, text in texts.items():
        is_spelled = isinstance(key, str) and re.fullmatch(rf"\w[\w.\- :/]{{0,{LONGEST_KEY - 1}}}", key)
        if not is_spelled or posixpath.normpath(key) != key:
            raise InputError(
                f"MLflow takes no tag called {key!r}. Use letters and digits, with _ - . : / between them."
            )
        if key.startswith(_OWN_TAGS):
            raise InputError(f'The tag "{key}" is one that solarcurve sets itself. Choose another name.')
        if len(text) > LONGEST_VALUE:
            raise InputError(f'The tag "{key}" has {len(text):,} characters. Shorten it to {LONGEST_VALUE:,}.')
    return texts
