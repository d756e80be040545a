"""Handing plants to Dask workers, and watching both.

Left to itself, Dask blames every task that is queued on a dead worker, and waits for ever for a paused one. So each
plant is sent to one named worker, and only when that worker has a thread free.
"""

import logging
from collections import Counter, deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from threading import Event
from time import monotonic
from typing import Any

from solarcurve.errors import SolarcurveError
from solarcurve.pipelines.fleet.plants import Member
from solarcurve.pipelines.fleet.worker import Delivery, Job, Outcome, run_job
from solarcurve.version import __version__

_TRIES = 3  # deaths of a plant's worker, which may also die for reasons of its own
_POLL_SECONDS = 1.0
_ANSWER_SECONDS = 60.0
_QUIET_SECONDS = 60.0  # between two messages about the same wait
_HEARTBEAT_SECONDS = 10.0  # what the scheduler knows of a worker's tasks can be 5 s old
_log = logging.getLogger(__name__)

WorkerInfo = dict[str, Any]  # as in `Client.scheduler_info`


class ClusterError(SolarcurveError):
    """The cluster can train no more plants."""


@dataclass(frozen=True)
class _Assignment:
    member: Member
    future: Any
    address: str
    memory_limit: int | None
    since: float


class Dispatcher:
    """Runs `job` on each plant, and gives up after `patience` seconds without a usable worker."""

    def __init__(self, client: Any, folders: Path, patience: float, job: Job, members: Sequence[Member]) -> None:
        self.finished: deque[Delivery] = deque()  # not yet handed on
        self._client, self._job, self._folders, self._patience = client, job, folders, patience
        self._waiting = deque(members)
        self._running: dict[str, _Assignment] = {}
        self._deaths: Counter[str] = Counter()
        self._news = Event()
        self._last_usable = self._last_message = monotonic()
        self._demand: Any = None

    def deliveries(self) -> Iterator[Delivery]:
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

    def _drain(self) -> Iterator[Delivery]:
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

        member, future = assignment.member, assignment.future
        if worker is None:
            self._note_death(assignment)
        elif future.cancelled() or _is_stuck(assignment, worker):
            self._release(assignment)
            self._waiting.append(member)
        elif future.done():
            try:
                delivery = future.result(timeout=_ANSWER_SECONDS)
            except KilledWorker:  # it came back at the same address
                self._note_death(assignment)
                return
            except TimeoutError:  # it died with the result, as the next step will see
                return
            except Exception as error:  # whatever befell one plant, the others go on
                delivery = Delivery(Outcome(member.name, "failed", f"{type(error).__name__}: {error}"))
            self._release(assignment)
            self.finished.append(delivery)

    def _release(self, assignment: _Assignment) -> None:
        assignment.future.release()
        del self._running[assignment.member.name]

    def _note_death(self, assignment: _Assignment) -> None:
        name = assignment.member.name
        self._release(assignment)
        self._deaths[name] += 1
        if self._deaths[name] < _TRIES:
            _log.warning("A worker died while it had %s. That plant will be tried again, alone.", name)
            self._waiting.append(assignment.member)  # last, since the workers that it kills may not come back
            return
        limit = f" The last could use {assignment.memory_limit / 1e9:.2f} GB." if assignment.memory_limit else ""
        error = (
            f"{_TRIES} workers died while training this plant, most likely for lack of memory.{limit} "
            "Give each worker more memory, or use fewer workers."
        )
        self.finished.append(Delivery(Outcome(name, "failed", error)))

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

    def _submit(self, member: Member, address: str, worker: WorkerInfo) -> None:
        folder = self._folders / member.name
        future = self._client.submit(run_job, self._job, member, folder, __version__, workers=[address], pure=False)
        future.add_done_callback(lambda _: self._news.set())
        self._running[member.name] = _Assignment(member, future, address, worker["memory_limit"], monotonic())

    def _explain_wait(self, workers: dict[str, WorkerInfo]) -> None:
        now = monotonic()
        is_due = now - self._last_message >= _QUIET_SECONDS
        if self._running or not self._waiting:
            self._last_usable, self._demand = now, None
            if self._running and is_due:
                self._say(self._describe_training(now))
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
            self._say(f"{cause}. Waiting up to {left:.0f} s for one.")
        if self._demand is None:
            self._demand = self._client.submit(int, pure=False)  # an adaptive cluster starts no worker without a task

    def _describe_training(self, now: float) -> str:
        oldest = list(self._running.values())[:3]
        plants = ", ".join(f"{it.member.name} ({(now - it.since) / 60:.0f} min on {it.address})" for it in oldest)
        more = len(self._running) - len(oldest)
        return f"Still waiting for {plants}" + (f" and {more} more." if more else ".")

    def _say(self, message: str) -> None:
        _log.warning("%s", message)
        self._last_message = monotonic()


def _is_stuck(assignment: _Assignment, worker: WorkerInfo) -> bool:
    """A paused worker finishes what it has begun, but begins nothing."""
    is_idle = not worker["metrics"].get("task_counts", {}).get("executing")
    is_known = monotonic() - assignment.since > _HEARTBEAT_SECONDS
    return worker["status"] == "paused" and is_idle and is_known and not assignment.future.done()
