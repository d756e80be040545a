"""Importing MLflow and creating its store take seconds, so a second process does both while this one trains.

It is a plain subprocess: `multiprocessing` would run an unguarded script again, and cannot start in a Dask worker.
"""

import gc
import json
import logging
import os
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from logging.handlers import BufferingHandler
from pathlib import Path

from solarcurve.errors import SolarcurveError
from solarcurve.pipelines.tracking.job_results import JobResults
from solarcurve.pipelines.tracking.packaging import rehearse
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.runs import LoggedRun, log_new_job, log_results
from solarcurve.pipelines.tracking.store import TrackingError, open_store

_log = logging.getLogger(__name__)
_NICENESS = 5  # so that the child gets ready mostly while training leaves a core idle
_CHILD = f"import sys; sys.path[:] = sys.argv[1:]; import {__name__} as module; module.serve()"


@dataclass(frozen=True)
class BackgroundLogger:
    child: subprocess.Popen[str] | None

    def stop(self) -> None:
        """Free the second process's memory. `log` then does its work in this one."""
        if self.child is not None:
            with self.child:
                self.child.terminate()

    def log(self, folder: Path, options: RunOptions) -> LoggedRun:
        """Log the private copy of a job's results as a new run. Call it once."""
        _log.info("Logging to MLflow", extra={"progress": 0.95})
        if self.child is None or self.child.poll() is not None:
            return log_new_job(folder, options)
        answer, _ = self.child.communicate(json.dumps([str(folder.resolve()), asdict(options)]))
        try:
            reply = json.loads(answer.splitlines()[-1])  # a start-up script may have printed first
        except (IndexError, ValueError):
            return log_results(JobResults.read(folder), options=options)  # the child died: finish what it began
        for warning in reply.pop("warnings"):
            _log.warning(warning)
        if "error" in reply:
            raise TrackingError(reply["error"])
        return LoggedRun(**reply)


@contextmanager
def background_logger() -> Iterator[BackgroundLogger]:
    """Enter this before the work, and call `log` on its result after."""
    logger = BackgroundLogger(None if "mlflow" in sys.modules else _start_child())
    try:
        yield logger
    finally:
        logger.stop()


def _start_child() -> subprocess.Popen[str] | None:
    try:
        return subprocess.Popen(
            [sys.executable, "-c", _CHILD, *map(str, sys.path)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=None if "MLFLOW_LOGGING_LEVEL" in os.environ else subprocess.DEVNULL,
            env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
            encoding="utf-8",
        )
    except OSError:
        return None


def serve() -> None:
    """The child: get ready, log the folder named on standard input, and answer on standard output."""
    gc.disable()  # a short life of imports, during which collecting only costs time
    if hasattr(os, "nice"):
        os.nice(_NICENESS)
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that temporary files are removed
    answers, sys.stdout = sys.stdout, sys.stderr
    with suppress(SolarcurveError), open_store(create=True) as store:  # the store may be back by the time it is needed
        store.client.search_experiments(max_results=1)
        store.client.search_registered_models(max_results=1)
        rehearse()
    if request := sys.stdin.read():
        logging.getLogger("solarcurve").addHandler(warned := BufferingHandler(sys.maxsize))
        folder, options = json.loads(request)
        try:
            reply = asdict(log_new_job(Path(folder), RunOptions(**options)))
        except TrackingError as error:
            reply = {"error": str(error)}
        reply["warnings"] = [record.getMessage() for record in warned.buffer]
        print(json.dumps(reply), file=answers, flush=True)
    os._exit(0)  # all is committed, and unloading MLflow would keep the parent waiting
