"""Training one plant of a fleet."""

import hashlib
import json
import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from multiprocessing import parent_process
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from filelock import FileLock, Timeout

from solarcurve.data.io.archives import find_files
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.errors import InputError, SolarcurveError
from solarcurve.models.scoring.metrics import PHYSICS
from solarcurve.models.scoring.scores import RECENT_DAYS, RecentYield
from solarcurve.models.storage import read_model
from solarcurve.output import to_json, write_text
from solarcurve.physics.sun import solar_days
from solarcurve.pipelines.fleet.plants import FleetPlant
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.tracking.job_results import checksum
from solarcurve.pipelines.tracking.versions import check_name
from solarcurve.pipelines.train import train
from solarcurve.version import __version__

# What a plant's held-out days tell when they stand beside those of other plants.

_MOST_ROWS = 10_000


@dataclass(frozen=True)
class HeldOut:
    row_errors: pd.Series  # kW in daytime, by interval start
    day_errors: pd.Series  # their sums, by solar day
    recent: RecentYield

    @classmethod
    def read(cls, folder: Path, plant: PlantFile, metrics: dict[str, Any]) -> Self:
        powers = ["measured_kw", "power_kw", PHYSICS]
        table = pd.read_csv(folder / "predictions.csv", usecols=["time", "daytime", *powers]).dropna()
        table = table[table["daytime"] == 1]
        table = table[powers].set_axis(pd.DatetimeIndex(pd.to_datetime(table["time"], utc=True)))
        days = table.groupby(solar_days(table.index, pd.Timedelta(0), calendar_longitude(plant.site))).sum()
        row_errors, day_errors = (it["measured_kw"] - it["power_kw"] for it in (table.tail(_MOST_ROWS), days))
        last = days.tail(RECENT_DAYS)
        # A capacity that was fitted is no nameplate to fall short of.
        nameplate = last[PHYSICS] / (metrics["fitted"]["output_factor"] if plant.plant.total_dc_kw else np.nan)
        expected = np.column_stack([last["power_kw"], nameplate])
        place = plant.site.latitude, plant.site.longitude
        return cls(
            row_errors, day_errors, RecentYield(place, last.index.to_numpy(), last["measured_kw"].to_numpy(), expected)
        )


# Telling whether a folder still holds the whole result of the same inputs.

_FINISHED_MARK = ".finished"


def mark_finished(folder: Path, metrics: dict[str, Any], inputs: str) -> None:
    write_text(folder / _FINISHED_MARK, _fingerprint(metrics, inputs))


def digest_inputs(plant: FleetPlant, plant_file: PlantFile) -> str:
    """Changes with the settings, the contents of the data and the release; not with comments or file times."""
    from dask.base import tokenize

    digest = hashlib.sha256(f"{__version__} {plant_file.model_dump_json()}".encode())
    digest.update(tokenize(plant.data, plant.settings).encode())
    for source in () if plant.data else plant_file.data:
        for path in find_files(source.path, plant_file.folder):
            with path.open("rb") as data:
                digest.update(hashlib.file_digest(data, "sha256").digest())
    return digest.hexdigest()


def _fingerprint(metrics: dict[str, Any], inputs: str) -> str:
    """Ties the inputs to one result, so that it lapses if another job writes into the folder."""
    return hashlib.sha256((inputs + to_json(metrics)).encode()).hexdigest()


def finished_metrics(folder: Path, inputs: str) -> dict[str, Any] | None:
    """The metrics of a whole result of these very inputs, if the folder holds one."""
    try:
        read_model(folder / "model")
        metrics = json.loads((folder / "metrics.json").read_bytes())
        is_ours = (folder / _FINISHED_MARK).read_text(encoding="utf-8") == _fingerprint(metrics, inputs)
    except (ValueError, OSError):
        return None
    return metrics if is_ours and all((folder / name).exists() for name in metrics["artifacts"]) else None


# What a worker does for one plant. It writes to the disk only; the coordinating process talks to MLflow.

Status = Literal["trained", "unchanged", "refused", "failed", "unregistered", "unfinished"]
_LOCK_SECONDS = 600

# A plant's warnings are in its report. Without a handler, a worker would print them all, with no plant's name.
if parent_process():
    logging.getLogger("solarcurve").addHandler(logging.NullHandler())


@dataclass(frozen=True)
class Outcome:
    name: str
    status: Status
    error: str | None = None
    folder: Path | None = None
    pick: str | None = None
    capacity_kw: float | None = None
    held_out_days: int | None = None
    rmse_percent: float | None = None
    clean_rmse_percent: float | None = None
    mbe_percent: float | None = None
    skill_percent: float | None = None
    version: int | None = None
    alias: str | None = None
    shared_model: str | None = None
    shared_weight: float | None = None  # in the saved curve
    alone_because: str | None = None  # in a fleet that pools
    recent_to_neighbours: float | None = None  # see `compare_with_neighbours`
    nameplate_to_neighbours: float | None = None


@dataclass(frozen=True)
class WorkerReply:
    """What a worker sends back."""

    outcome: Outcome
    created: str | None = None  # as in its metrics.json, which tells it from any other job's result
    held_out: HeldOut | None = None
    value: Any = None  # of a job that does not train


Job = Callable[[FleetPlant, PlantFile, Path], WorkerReply]
"""It gets the plant, that plant's parsed file, and the folder for its results."""


def run_job(job: Job, plant: FleetPlant, folder: Path, coordinator_version: str) -> WorkerReply:
    try:
        _require_fit_worker(folder, coordinator_version)
        return job(plant, plant.read_file(), folder)
    except MemoryError:
        return WorkerReply(Outcome(plant.name, "failed", "Its worker ran out of memory. Give each worker more."))
    except (SolarcurveError, OSError) as error:
        return WorkerReply(Outcome(plant.name, "refused" if isinstance(error, InputError) else "failed", str(error)))


def train_plant(plant: FleetPlant, plant_file: PlantFile, folder: Path) -> WorkerReply:
    """Train one plant into `folder`, unless that holds the result of the same inputs already."""
    check_name(plant_file.name)
    with holding_plant(folder, _LOCK_SECONDS):
        inputs = digest_inputs(plant, plant_file) + (checksum(plant.shared / "model") if plant.shared else "")
        status: Status = "unchanged"
        if (metrics := finished_metrics(folder, inputs)) is None:
            # Dask runs a plant per thread already.
            keywords = {**plant.data, **plant.settings}
            metrics = train(plant_file, folder, shared=plant.shared, track=False, threads=1, **keywords).metrics
            mark_finished(folder, metrics, inputs)
            status = "trained"
        held_out = HeldOut.read(folder, plant_file, metrics) if "held_out" in metrics else None
        return WorkerReply(_summarise(plant_file, status, folder, metrics), metrics["created"], held_out)


def holding_plant(folder: Path, seconds: float) -> AbstractContextManager[None]:
    """Keep other workers out of a plant's folder. Those of a killed fleet go on with the plants that they have."""
    busy = SolarcurveError(f"Another worker is still writing to {folder}. Run the fleet again when it has ended.")
    return holding(folder.parent.with_name(".locks") / folder.name, seconds, busy)


@contextmanager
def holding(path: Path, seconds: float, busy: SolarcurveError) -> Iterator[None]:
    """Hold a lock that ends with its process, or raise `busy` after waiting `seconds` for it."""
    try:
        lock = FileLock(path).acquire(timeout=seconds)
    except Timeout:
        raise busy from None
    with lock:
        yield


def _require_fit_worker(folder: Path, coordinator_version: str) -> None:
    if coordinator_version != __version__:
        raise SolarcurveError(f"A worker runs solarcurve {__version__}. Install {coordinator_version} on every worker.")
    if not folder.parent.is_dir():
        raise SolarcurveError(f"A worker cannot see {folder.parent}. Mount it at that path on every worker.")


def _summarise(plant: PlantFile, status: Status, folder: Path, results: dict[str, Any]) -> Outcome:
    pooling = results.get("pooling", {})
    outcome = Outcome(
        plant.name,
        status,
        folder=folder,
        pick=results["pick"],
        capacity_kw=plant.plant.total_dc_kw,
        shared_model=None if pooling.get("alone_because") else pooling.get("model"),
        shared_weight=pooling.get("weight"),
        alone_because=pooling.get("alone_because"),
    )
    if not (held_out := results.get("held_out")):  # a plant without history
        return outcome
    scores = held_out["models"][results["pick"]]
    return replace(
        outcome,
        capacity_kw=held_out["capacity_kw"],
        held_out_days=held_out["rows"]["days"],
        clean_rmse_percent=scores["clean"]["rmse_percent"],
        **{key: scores["all"][key] for key in ("rmse_percent", "mbe_percent", "skill_percent")},
    )
