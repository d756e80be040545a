"""Real Dask clusters in trouble. The plants are only names, which spares each worker the product's imports."""

import os
import threading
from pathlib import Path
from types import SimpleNamespace

import pytest
from distributed import Client, Status

from solarcurve.pipelines.fleet import cluster
from solarcurve.pipelines.fleet.cluster import ClusterError, Dispatcher, check_address_space, memory_limit, share_memory
from tests.pipelines.fleet.clusters import cluster_of_threads
from tests.pipelines.services import wait_until

RELEASED = threading.Event()


def pretend_to_train(job, member, *_):
    if member.name.startswith("slow"):
        assert RELEASED.wait(180)
    return member.name


@pytest.fixture(autouse=True)
def impatient(monkeypatch):
    RELEASED.clear()
    monkeypatch.setattr(cluster, "run_job", pretend_to_train)
    monkeypatch.setattr(cluster, "_POLL_SECONDS", 0.02)
    yield
    RELEASED.set()


def dispatcher_of(client, *names, patience=180):
    return Dispatcher(client, Path(), patience, None, [SimpleNamespace(name=name) for name in names])


def pause(local, worker):
    local.loop.add_callback(setattr, worker, "status", Status.paused)
    wait_until(lambda: local.scheduler.workers[worker.address].status == Status.paused, "the pause")


def test_a_plant_that_kills_its_worker_fails_alone_and_after_the_others(monkeypatch):
    def train(job, member, *_):
        return os._exit(1) if member.name == "deadly" else member.name

    monkeypatch.setattr(cluster, "run_job", train)
    monkeypatch.setattr(cluster, "_TRIES", 2)
    with cluster.connect(None, workers=1, plants=3) as client:
        *healthy, deadly = dispatcher_of(client, "deadly", "a", "b").replies()
    assert healthy == ["a", "b"]
    assert (deadly.outcome.name, deadly.outcome.status) == ("deadly", "failed")
    assert "2 workers died" in deadly.outcome.error


def test_plants_that_shared_a_dead_worker_are_tried_again_one_at_a_time():
    with cluster_of_threads(workers=1, threads=2) as local, Client(local, set_as_default=False) as client:
        dispatcher = dispatcher_of(client, "slow-1", "slow-2", "slow-3")
        dispatcher.step()
        first = local.workers[0].address
        wait_until(lambda: len(local.scheduler.tasks) == 2, "a plant for each thread, and no more")
        local.scale(2)
        client.wait_for_workers(2)
        RELEASED.set()
        client.sync(local.scheduler.remove_worker, first, stimulus_id="test")
        names = []
        for name in dispatcher.replies():
            assert len(dispatcher._running) <= 1
            names.append(name)
    assert names == ["slow-3", "slow-1", "slow-2"]


def test_a_plant_sent_to_a_worker_that_then_pauses_goes_to_another(monkeypatch):
    monkeypatch.setattr(cluster, "_HEARTBEAT_SECONDS", 0.2)
    with cluster_of_threads(workers=2) as local, Client(local, set_as_default=False) as client:
        submit = client.submit

        def pause_then_submit(*arguments, workers, **options):
            client.submit = submit
            pause(local, next(worker for worker in local.workers.values() if worker.address in workers))
            return submit(*arguments, workers=workers, **options)

        client.submit = pause_then_submit
        assert list(dispatcher_of(client, "a").replies()) == ["a"]


@pytest.mark.parametrize(("workers", "cause"), [(0, "has no workers"), (1, "paused every worker for lack of memory")])
def test_a_cluster_without_a_usable_worker_is_named_at_once_and_given_up_later(workers, cause, caplog):
    with cluster_of_threads(workers) as local, Client(local, set_as_default=False) as client:
        for worker in local.workers.values():
            pause(local, worker)
        dispatcher = dispatcher_of(client, "a")
        dispatcher.step()
        assert f"{cause}. Waiting up to" in caplog.text
        with pytest.raises(ClusterError, match=cause):
            list(dispatcher_of(client, "a", patience=0.1).replies())


def test_an_adaptive_cluster_is_woken():
    with cluster_of_threads(workers=0) as local, Client(local, set_as_default=False) as client:
        local.adapt(minimum=0, maximum=1, interval="50ms", wait_count=100)
        assert list(dispatcher_of(client, "a", "b", patience=30).replies()) == ["a", "b"]


def test_a_slow_plant_is_named_and_a_lost_scheduler_ends_the_wait(monkeypatch, caplog):
    monkeypatch.setattr(cluster, "_QUIET_SECONDS", 0)
    with cluster_of_threads(1) as local, Client(local.scheduler_address, timeout=1, set_as_default=False) as client:
        dispatcher = dispatcher_of(client, "slow", "b")
        dispatcher.step()
        assert f"Still waiting for slow (0 min on {local.workers[0].address})" in caplog.text
        RELEASED.set()
        local.close()
        with pytest.raises(ClusterError, match="scheduler went away"):
            list(dispatcher.replies())


GB = 10**9


@pytest.mark.parametrize(
    ("wanted", "limit", "workers", "each"),
    [(4, 16.5, 4, 4), (16, 4.5, 4, 1), (8, 2, 1, 1.5), (2, 0.6, 1, 0.3), (1, 0.6, 1, 0.3)],
)
def test_memory_lowers_the_number_of_workers_and_says_so(wanted, limit, workers, each, caplog):
    assert share_memory(wanted, int(limit * GB)) == (workers, each * GB)
    assert (f"not {wanted}: the memory limit is {limit:.1f} GB" in caplog.text) == (workers < wanted)


@pytest.mark.parametrize(
    ("groups", "files"),
    [
        ("0::/slurm/job/step\n", {"slurm/job/step/memory.max": "max\n", "slurm/job/memory.max": "5000\n"}),
        ("0::/\n", {"memory.max": "9000\n", "memory.high": "5000\n"}),
        ("5:cpu:/b\n4:memory:/a\n", {"memory/a/memory.limit_in_bytes": "5000", "memory/b/memory.limit_in_bytes": "1"}),
    ],
)
def test_the_lowest_limit_of_the_cgroup_and_its_parents_counts(groups, files):
    texts = {"proc/self/cgroup": groups} | {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in texts.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text, encoding="utf-8")
    assert memory_limit(root=Path()) == 5000


@pytest.mark.parametrize(("limit", "warns"), [(GB, True), (4 * GB, False), (-1, False)])
def test_a_small_address_space_is_named(limit, warns, monkeypatch, caplog):
    monkeypatch.setattr("resource.getrlimit", lambda _: (limit, limit))
    check_address_space()
    assert ("`ulimit -v` gives each process" in caplog.text) == warns
