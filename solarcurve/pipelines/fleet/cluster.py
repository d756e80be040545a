"""Running a fleet's jobs on a Dask cluster."""

import logging
import sys
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

from solarcurve.errors import InputError, SolarcurveError, option
from solarcurve.formatting import count
from solarcurve.pipelines.fleet import hiding_main_script
from solarcurve.pipelines.fleet.plants import FleetPlant
from solarcurve.pipelines.fleet.worker import Job, Outcome, WorkerReply, run_job
from solarcurve.version import __version__

_log = logging.getLogger(__name__)


# How many local workers fit in this machine's memory.

_WORKER_BYTES = 1_000_000_000  # about half for the libraries, and half for a plant
_COORDINATOR_BYTES = 500_000_000
_ADDRESS_SPACE_BYTES = 1_500_000_000  # the least with which small plants were seen to train


def memory_limit(root: Path = Path("/")) -> int:
    """The bytes that this process and its children may use together."""
    from distributed import system

    return int(min([system.memory_limit(), *_cgroup_limits(root)]))


def share_memory(wanted: int, limit: int) -> tuple[int, int]:
    """The number of workers, from one to `wanted`, and the bytes that each may use."""
    spare = max(limit - _COORDINATOR_BYTES, limit // 2)
    workers = max(1, min(wanted, spare // _WORKER_BYTES))
    if workers < wanted:
        _log.warning(
            "Using %s, not %d: the memory limit is %.1f GB, and each worker should have %.0f GB.",
            count(workers, "worker"),
            wanted,
            limit / 1e9,
            _WORKER_BYTES / 1e9,
        )
    return workers, spare // workers


def check_address_space() -> None:
    """`ulimit -v` binds each process alone, so fewer workers do not help, and libraries fail obscurely at it."""
    if sys.platform != "win32":
        import resource

        limit, _ = resource.getrlimit(resource.RLIMIT_AS)
        if 0 < limit < _ADDRESS_SPACE_BYTES:
            _log.warning(
                "`ulimit -v` gives each process %.1f GB of address space, and a fleet is likely to fail below %.1f GB.",
                limit / 1e9,
                _ADDRESS_SPACE_BYTES / 1e9,
            )


def _cgroup_limits(root: Path) -> Iterator[int]:
    """Dask reads only the top cgroup, which is a container's. systemd and Slurm set their limits further down."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8").splitlines()
    except OSError:
        return
    for line in lines:
        _, controller, group = line.split(":", 2)
        if controller not in ("", "memory"):  # version 2 names no controller
            continue
        own = Path(group.lstrip("/"))
        for folder in (own, *own.parents):
            for name in ("memory.max", "memory.high", "memory.limit_in_bytes"):
                with suppress(OSError, ValueError):  # absent, or "max"
                    yield int((root / "sys/fs/cgroup" / controller / folder / name).read_bytes())


# Starting a cluster, or connecting to one.

# Seconds to wait for a usable worker. Remote ones may have to queue or boot first.
LOCAL_PATIENCE, REMOTE_PATIENCE = 120, 1800
_LOOPBACK = "127.0.0.1"
_CONNECT_SECONDS = 10
# Dask watches itself up to a hundred times a second, for a dashboard that is not there, on cores that plants need.
_LESS_HOUSEKEEPING = {
    "distributed.worker.profile.enabled": False,
    "distributed.worker.memory.monitor-interval": "1s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}
# A worker holds no data that it could spill, so one that Dask paused would never resume.
_NO_PAUSES = {f"distributed.worker.memory.{threshold}": False for threshold in ("target", "spill", "pause")}


@contextmanager
def connect(scheduler: str | None, workers: int | None, plants: int, client: Any = None) -> Iterator[Any]:
    """The caller's `client`; or one of the cluster at `scheduler`, or of a local one that ends with the block."""
    check_address_space()
    try:
        import distributed
    except ImportError:
        raise InputError("Fleets need Dask. In the solarcurve checkout, run: pip install '.[fleet]'") from None
    if client is not None:
        if not isinstance(client, distributed.Client) or client.asynchronous or client.status != "running":
            raise InputError("client must be an open distributed.Client that is not asynchronous.")
        yield client
        return
    if scheduler is None:
        with _local_cluster(workers, plants) as cluster, distributed.Client(cluster, set_as_default=False) as client:
            yield client
        return
    try:
        client = distributed.Client(scheduler, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ValueError as error:
        raise InputError(f'{option("scheduler")} "{scheduler}": {error}. Write it as tcp://HOST:8786.') from None
    except OSError:
        raise SolarcurveError(
            f"No Dask scheduler answered at {scheduler} within {_CONNECT_SECONDS} s. "
            f"Start one with `dask scheduler`, or leave out {option('scheduler')} to train on this machine."
        ) from None
    try:
        yield client
    finally:
        # Leaving a lost scheduler prints tracebacks or times out, and the user has been told of the loss.
        with distributed.utils.silence_logging_cmgr(logging.CRITICAL), suppress(OSError):
            client.close()


@contextmanager
def _local_cluster(workers: int | None, plants: int) -> Iterator[Any]:
    import dask
    from dask.system import CPU_COUNT
    from distributed import LocalCluster

    processes, memory = share_memory(min(workers or CPU_COUNT, plants), memory_limit())
    _log.info("Starting %s with %.1f GB each.", count(processes, "worker"), memory / 1e9)
    slow_restarts = {"distributed.deploy.lost-worker-timeout": f"{LOCAL_PATIENCE}s"}
    with dask.config.set(_LESS_HOUSEKEEPING | _NO_PAUSES | slow_restarts), hiding_main_script():
        try:
            cluster = LocalCluster(
                n_workers=0,
                threads_per_worker=1,
                processes=True,
                memory_limit=memory,
                death_timeout=LOCAL_PATIENCE,
                host=_LOOPBACK,
                dashboard_address=f"{_LOOPBACK}:0",  # Dask always serves HTTP; this keeps it on a free, local port
                scheduler_kwargs={"dashboard": False},
                silence_logs=logging.ERROR,
            )
            _start_workers(cluster, processes)
        except Exception as error:  # Dask fails in many ways here, among them its own assertions
            raise SolarcurveError(
                f"The local workers did not start within {LOCAL_PATIENCE} s ({type(error).__name__}: {error}). "
                "Check the limits on memory and processes (`ulimit -a`), and any Dask settings of your own."
            ) from None
        with cluster:
            yield cluster


def _start_workers(cluster: Any, processes: int) -> None:
    """Under a time limit of our own, since older Dask may wait for ever for a worker that failed to start."""
    try:
        cluster.scale(processes)
        cluster.sync(lambda: cluster, callback_timeout=LOCAL_PATIENCE)  # awaiting a cluster awaits its workers
    except BaseException:
        with suppress(Exception):
            cluster.close(timeout=_CONNECT_SECONDS)
        raise


# Handing plants to Dask workers, and watching both.
#
# Left to itself, Dask blames every task that is queued on a dead worker, and waits for ever for a paused one. So each
# plant is sent to one named worker, and only when that worker has a thread free.

_TRIES = 3  # deaths of a plant's worker, which may also die for reasons of its own
_POLL_SECONDS = 1.0
_ANSWER_SECONDS = 60.0
_QUIET_SECONDS = 60.0  # between two messages about the same wait
_HEARTBEAT_SECONDS = 10.0  # what the scheduler knows of a worker's tasks can be 5 s old

WorkerInfo = dict[str, Any]  # as in `Client.scheduler_info`


class ClusterError(SolarcurveError):
    """The cluster can train no more plants."""


@dataclass(frozen=True)
class _Assignment:
    plant: FleetPlant
    future: Any
    address: str
    memory_limit: int | None
    since: float


class Dispatcher:
    """Runs `job` on each plant, and gives up after `patience` seconds without a usable worker."""

    def __init__(self, client: Any, folders: Path, patience: float, job: Job, plants: Sequence[FleetPlant]) -> None:
        self.finished: deque[WorkerReply] = deque()  # not yet handed on
        self._client, self._job, self._folders, self._patience = client, job, folders, patience
        self._waiting = deque(plants)
        self._running: dict[str, _Assignment] = {}
        self._deaths: Counter[str] = Counter()
        self._news = Event()
        self._last_usable = self._last_message = monotonic()
        self._demand: Any = None

    def replies(self) -> Iterator[WorkerReply]:
        """Each plant's result as it arrives. If the cluster is lost, a ClusterError follows the last of them."""
        try:
            while self._waiting or self._running:
                if self.finished:
                    yield self.finished.popleft()
                    self._last_message = monotonic()
                else:
                    self._news.wait(_POLL_SECONDS)
                self.step()
        except ClusterError:
            yield from self._drain()
            raise
        yield from self._drain()

    def step(self) -> None:
        """Collect what has finished, take back what cannot, and give the free workers new plants."""
        self._news.clear()
        workers = self._ask_workers()
        for assignment in list(self._running.values()):
            self._check(assignment, workers.get(assignment.address))
        self._assign(workers)
        self._explain_wait(workers)

    def _drain(self) -> Iterator[WorkerReply]:
        while self.finished:
            yield self.finished.popleft()

    def _ask_workers(self) -> dict[str, WorkerInfo]:
        client = self._client
        lost = "The Dask scheduler went away or stopped answering. Check its log."
        if client.status != "running":
            raise ClusterError(lost)
        try:
            # `scheduler_info` has no time limit, and hides a failure behind its last answer.
            answer = client.sync(client.scheduler.identity, n_workers=-1, callback_timeout=_ANSWER_SECONDS)
        except Exception as error:  # a closing client fails in many ways
            raise ClusterError(lost) from error
        return dict(answer["workers"])

    def _check(self, assignment: _Assignment, worker: WorkerInfo | None) -> None:
        from distributed import KilledWorker

        plant, future = assignment.plant, assignment.future
        if worker is None:
            self._note_death(assignment)
        elif future.cancelled() or _is_stuck(assignment, worker):
            self._release(assignment)
            self._waiting.append(plant)
        elif future.done():
            try:
                reply = future.result(timeout=_ANSWER_SECONDS)
            except KilledWorker:  # it came back at the same address
                self._note_death(assignment)
                return
            except TimeoutError:  # it died with the result, as the next step will see
                return
            except Exception as error:  # whatever befell one plant, the others go on
                reply = WorkerReply(Outcome(plant.name, "failed", f"{type(error).__name__}: {error}"))
            self._release(assignment)
            self.finished.append(reply)

    def _release(self, assignment: _Assignment) -> None:
        assignment.future.release()
        del self._running[assignment.plant.name]

    def _note_death(self, assignment: _Assignment) -> None:
        name = assignment.plant.name
        self._release(assignment)
        self._deaths[name] += 1
        if self._deaths[name] < _TRIES:
            _log.warning("A worker died while it had %s. That plant will be tried again, alone.", name)
            self._waiting.append(assignment.plant)  # last, since the workers that it kills may not come back
            return
        limit = f" The last could use {assignment.memory_limit / 1e9:.2f} GB." if assignment.memory_limit else ""
        error = (
            f"{_TRIES} workers died while training this plant, most likely for lack of memory.{limit} "
            "Give each worker more memory, or use fewer workers."
        )
        self.finished.append(WorkerReply(Outcome(name, "failed", error)))

    def _assign(self, workers: dict[str, WorkerInfo]) -> None:
        load = Counter(assignment.address for assignment in self._running.values())
        reserved = {it.address for name, it in self._running.items() if name in self._deaths}
        for address, worker in workers.items():
            if worker["status"] != "running" or address in reserved:
                continue
            while self._waiting and load[address] < worker["nthreads"]:
                alone = self._waiting[0].name in self._deaths
                if alone and load[address]:
                    break
                self._submit(self._waiting.popleft(), address, worker)
                load[address] += worker["nthreads"] if alone else 1

    def _submit(self, plant: FleetPlant, address: str, worker: WorkerInfo) -> None:
        folder = self._folders / plant.name
        future = self._client.submit(run_job, self._job, plant, folder, __version__, workers=[address], pure=False)
        future.add_done_callback(lambda _: self._news.set())
        self._running[plant.name] = _Assignment(plant, future, address, worker["memory_limit"], monotonic())

    def _explain_wait(self, workers: dict[str, WorkerInfo]) -> None:
        now = monotonic()
        is_due = now - self._last_message >= _QUIET_SECONDS
        if self._running or not self._waiting:
            self._last_usable, self._demand = now, None
            if self._running and is_due:
                self._warn(self._describe_training(now))
            return
        cause = "The cluster has no workers"
        fix = "Start a worker, or see in its log why it stopped."
        if any(worker["status"] == "paused" for worker in workers.values()):
            cause = "Dask has paused every worker for lack of memory"
            fix = "Restart the workers with a higher --memory-limit."
        left = self._patience - (now - self._last_usable)
        if left <= 0:
            raise ClusterError(f"{cause}, and {self._patience:.0f} s of waiting did not change that. {fix}")
        if is_due or (self._demand is None and not self._deaths):  # a death has had its own message
            self._warn(f"{cause}. Waiting up to {left:.0f} s for one.")
        if self._demand is None:
            self._demand = self._client.submit(int, pure=False)  # an adaptive cluster starts no worker without a task

    def _describe_training(self, now: float) -> str:
        oldest = list(self._running.values())[:3]
        plants = ", ".join(f"{it.plant.name} ({(now - it.since) / 60:.0f} min on {it.address})" for it in oldest)
        more = len(self._running) - len(oldest)
        return f"Still waiting for {plants}" + (f" and {more} more." if more else ".")

    def _warn(self, message: str) -> None:
        _log.warning("%s", message)
        self._last_message = monotonic()


def _is_stuck(assignment: _Assignment, worker: WorkerInfo) -> bool:
    """A paused worker finishes what it has begun, but begins nothing."""
    is_idle = not worker["metrics"].get("task_counts", {}).get("executing")
    is_known = monotonic() - assignment.since > _HEARTBEAT_SECONDS
    return worker["status"] == "paused" and is_idle and is_known and not assignment.future.done()
