"""What a worker does for one plant. It writes to the disk only; the coordinating process talks to MLflow."""

import logging
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout

from solarcurve.errors import InputError, SolarcurveError
from solarcurve.pipelines.fleet.held_out import HeldOut
from solarcurve.pipelines.fleet.plants import Member
from solarcurve.pipelines.fleet.receipts import digest_inputs, finished_metrics, write_receipt
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.pipelines.tracking.job_results import checksum
from solarcurve.pipelines.tracking.versions import check_name
from solarcurve.version import __version__

Status = Literal["trained", "unchanged", "refused", "failed", "unregistered", "unfinished"]
_LOCK_SECONDS = 600

# A plant's warnings are in its report. Without a handler, Python would print them all, with no plant's name.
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
class Delivery:
    """What a worker sends back."""

    outcome: Outcome
    created: str | None = None  # as in its metrics.json, which tells it from any other job's result
    held_out: HeldOut | None = None
    value: Any = None  # of a job that does not train


Job = Callable[[Member, PlantFile, Path], Delivery]
"""It gets the plant, that plant's parsed file, and the folder for its results."""


def run_job(job: Job, member: Member, folder: Path, coordinator_version: str) -> Delivery:
    try:
        _require_fit_worker(folder, coordinator_version)
        return job(member, PlantFile.from_text(member.text, member.path), folder)
    except MemoryError:
        return Delivery(Outcome(member.name, "failed", "Its worker ran out of memory. Give each worker more."))
    except (SolarcurveError, OSError) as error:
        return Delivery(Outcome(member.name, "refused" if isinstance(error, InputError) else "failed", str(error)))


def train_member(member: Member, plant: PlantFile, folder: Path) -> Delivery:
    """Train one plant into `folder`, unless that holds the result of the same inputs already."""
    from solarcurve.pipelines.training import train

    check_name(plant.name)
    with holding_plant(folder, _LOCK_SECONDS):
        inputs = digest_inputs(plant) + (checksum(member.shared / "model") if member.shared else "")
        status: Status = "unchanged"
        if (metrics := finished_metrics(folder, inputs)) is None:
            # Dask runs a plant per thread already.
            metrics = train(plant, folder, shared=member.shared, track=False, threads=1).metrics
            write_receipt(folder, metrics, inputs)
            status = "trained"
        held_out = HeldOut.read(folder, plant, metrics) if "held_out" in metrics else None
        return Delivery(_summarise(plant, status, folder, metrics), metrics["created"], held_out)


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
