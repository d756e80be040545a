"""Fleets on real Dask clusters."""

import json
import os
import re
import signal
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from html import unescape
from pathlib import Path
from urllib.parse import unquote

import pandas as pd
import psutil
import pytest
from distributed import Client

from solarcurve.pipelines.fleet import cluster, train, worker
from solarcurve.pipelines.fleet.plants import FleetPlant
from solarcurve.pipelines.fleet.worker import run_job, train_plant
from solarcurve.version import __version__
from tests.manual.examples import documented
from tests.pipelines.fleet.clusters import cluster_of_threads
from tests.pipelines.services import LOOPBACK, free_port, new_store, running, unavailable_server, wait_until
from tests.synthetic import history, write_plant

QUICK = '[train]\nmodels = ["linear"]\n'


def add_plant(name, seed=0, noise=0.02):
    return write_plant(Path("fleet", name), history(days=25, seed=seed, noise=noise), name=name, more=QUICK)


def statuses(finished):
    return {plant["name"]: plant["status"] for plant in json.loads(finished.out)["plants"]}


def registered(client):
    return Counter(version.name for version in client.search_model_versions())


@pytest.fixture(scope="module")
def scheduler():
    with cluster_of_threads(workers=1) as local:
        yield local.scheduler_address


@pytest.fixture
def fleet(cli, scheduler):
    return lambda: cli("fleet", "fleet", "--out", "out", "--scheduler", scheduler, "--json")


def test_when_a_worker_is_killed_mid_plant_every_good_plant_is_still_registered_exactly_once(cli):
    client, port = new_store(), free_port()
    good = [f"plant-{number}" for number in range(3)]
    for seed, name in enumerate(good):
        add_plant(name, seed)
    add_plant("broken").with_name("history.csv").unlink()
    address = f"tcp://{LOOPBACK}:{port}"
    here = {"tcp://SCHEDULER:8786": address}
    private = ["--host", LOOPBACK, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]

    def kill_a_busy_worker(watcher):
        def busy():
            states = watcher.run(lambda dask_worker: (os.getpid(), dask_worker.state.executing_count))
            return [pid for pid, executing in states.values() if executing]

        wait_until(lambda: list(Path().glob("out/plants/*/.finished")), "the first plant")
        os.kill(victim := wait_until(busy, "a busy worker")[0], signal.SIGKILL)
        return victim

    with ExitStack() as stack:
        stack.enter_context(
            running(*documented("large-fleets.md", "dask scheduler"), *private, "--port", port, port=port)
        )
        command = documented("large-fleets.md", "dask worker", here | {"auto": 1})
        workers = [stack.enter_context(running(*command, *private, "--no-nanny")) for _ in range(2)]
        watcher = stack.enter_context(Client(address, set_as_default=False))
        watcher.wait_for_workers(2, timeout=180)
        killer = stack.enter_context(ThreadPoolExecutor()).submit(kill_a_busy_worker, watcher)
        folders = {"plants/": "fleet", "/shared/results": "out"}
        _, *command = documented("large-fleets.md", "solarcurve fleet plants/ --out /shared", here | folders)
        finished = cli(*command, "--json")
        assert [process.pid for process in workers if process.poll() is not None] == [killer.result()]

    assert finished.status == 2
    assert [name for name, status in statuses(finished).items() if status not in ("trained", "unchanged")] == ["broken"]
    assert registered(client) == dict.fromkeys(good, 1)
    assert all(client.get_registered_model(name).aliases == {"champion": 1} for name in good)


def test_by_default_a_local_cluster_trains_a_template_and_table(cli):
    client = new_store()
    template = add_plant("roof").read_text(encoding="utf-8")
    template = template.replace('"roof"', '"{name}"').replace("history.csv", "fleet/{folder}/history.csv")
    Path("template.toml").write_text(template, encoding="utf-8")
    Path("plants.csv").write_text("name,folder\neast,roof\n", encoding="utf-8")
    finished = cli("fleet", "template.toml", "--table", "plants.csv", "--out", "out", "--workers", 1)
    assert finished.status == 0, finished.err
    assert registered(client) == {"east": 1}
    assert "out/report.html" in finished.out
    assert "warning" not in finished.err


def test_a_local_cluster_has_one_thread_a_worker_never_pauses_and_listens_on_loopback_only():
    def listening():
        processes = [psutil.Process(), *psutil.Process().children(recursive=True)]
        return {it.laddr for process in processes for it in process.net_connections() if it.status == "LISTEN"}

    before = listening()
    with cluster.connect(None, workers=8, plants=1) as client:
        assert list(client.nthreads().values()) == [1]
        pause_at = client.run(lambda dask_worker: dask_worker.memory_manager.memory_pause_fraction)
        assert list(pause_at.values()) == [False]
        assert {address.ip for address in listening() - before} == {LOOPBACK}


def test_a_rerun_trains_only_what_changed_or_was_damaged(fleet):
    client = new_store()
    plants = {name: add_plant(name) for name in ("same", "data", "settings", "damaged")}
    assert set(statuses(fleet()).values()) == {"trained"}

    plants["same"].write_text(f"# a remark\n{plants['same'].read_text(encoding='utf-8')}", encoding="utf-8")
    add_plant("data", seed=1)
    plants["settings"].write_text(plants["settings"].read_text(encoding="utf-8") + "seed = 5\n", encoding="utf-8")
    Path("out/plants/damaged/model/arrays.bin").write_bytes(b"")
    assert statuses(fleet()) == {"same": "unchanged", "data": "trained", "settings": "trained", "damaged": "trained"}
    assert registered(client) == {"same": 1, "data": 2, "settings": 2, "damaged": 2}


def test_the_report_ranks_the_plants_links_to_theirs_and_keeps_names_as_text(fleet):
    new_store()
    hostile = "=<b>R&D's"
    add_plant("a-noisy", noise=0.2)
    add_plant(hostile, noise=0.01)
    Path("fleet/typo.toml").write_text('nmae = "<i>"', encoding="utf-8")
    finished = fleet()
    assert finished.status == 2
    assert list(statuses(finished)) == [hostile, "a-noisy", "fleet/typo.toml"]

    page = Path("out/report.html").read_text(encoding="utf-8")
    links = [unquote(unescape(link)) for link in re.findall(r'<a href="([^"]+)"', page)]
    assert links == [f"plants/{hostile}/report.html", "plants/a-noisy/report.html"]
    assert all(Path("out", link).is_file() for link in links)
    assert hostile not in page
    assert 'unknown key "nmae"' in unescape(page)
    assert pd.read_csv("out/ranking.csv")["name"][0] == f"'{hostile}"


def test_plants_trained_while_mlflow_was_down_are_registered_by_the_rerun(fleet, monkeypatch):
    client = new_store()
    add_plant("roof")
    with unavailable_server() as (address, _), monkeypatch.context() as patch:
        patch.setenv("MLFLOW_TRACKING_URI", f"http://{address}")
        patch.setenv("MLFLOW_HTTP_REQUEST_MAX_RETRIES", "0")
        finished = fleet()
    assert (finished.status, statuses(finished)) == (1, {"roof": "unregistered"})
    finished = fleet()
    assert (finished.status, statuses(finished), registered(client)) == (0, {"roof": "unchanged"}, {"roof": 1})


def test_a_crash_in_one_plant_does_not_stop_the_rest(fleet, monkeypatch):
    def crash(plant, *arguments, real=worker.train, **options):
        if plant.name == "cursed":
            raise ZeroDivisionError("a bug")
        return real(plant, *arguments, **options)

    new_store()
    monkeypatch.setattr(worker, "train", crash)
    for name in ("cursed", "fine"):
        add_plant(name)
    finished = fleet()
    assert (finished.status, statuses(finished)) == (1, {"cursed": "failed", "fine": "trained"})
    assert "cursed: failed. ZeroDivisionError: a bug" in finished.err


def test_a_worker_says_what_it_cannot_reach():
    path = add_plant("roof").resolve()
    member = FleetPlant("roof", path.read_text(encoding="utf-8"), path)
    assert "cannot see" in run_job(train_plant, member, Path("unmounted/roof").resolve(), __version__).outcome.error
    assert "Install 0.0.1" in run_job(train_plant, member, Path("roof").resolve(), "0.0.1").outcome.error


def test_a_scheduler_that_does_not_answer_is_named(cli, monkeypatch):
    monkeypatch.setattr(cluster, "_CONNECT_SECONDS", 0.2)
    add_plant("roof")
    with socket.socket() as not_listening:
        not_listening.bind((LOOPBACK, 0))
        address = f"tcp://{LOOPBACK}:{not_listening.getsockname()[1]}"
        finished = cli("fleet", "fleet", "--out", "out", "--scheduler", address)
    assert (finished.status, f"No Dask scheduler answered at {address}" in finished.err) == (1, True)


def saved_statuses():
    return pd.read_csv("out/ranking.csv").set_index("name")["status"].to_dict()


def test_a_fleet_under_a_tight_memory_limit_fails_with_a_message(cli, monkeypatch):
    new_store()
    monkeypatch.setattr(cluster, "memory_limit", lambda: 200_000_000)
    monkeypatch.setattr(cluster, "_TRIES", 1)
    monkeypatch.setitem(cluster._LESS_HOUSEKEEPING, "distributed.worker.memory.monitor-interval", "50ms")
    monkeypatch.setattr(train, "LOCAL_PATIENCE", 5)  # in case even an idle worker is too large
    add_plant("roof")
    finished = cli("fleet", "fleet", "--out", "out")
    assert finished.status == 1
    assert "lack of memory. The last could use 0.10 GB" in finished.err
    assert saved_statuses() == {"roof": "failed"}


def test_workers_that_do_not_start_are_a_message(cli, monkeypatch):
    monkeypatch.setattr(cluster, "LOCAL_PATIENCE", 0.01)
    add_plant("roof")
    finished = cli("fleet", "fleet", "--out", "out")
    assert (finished.status, "The local workers did not start" in finished.err) == (1, True)


def test_a_fleet_that_is_stopped_or_loses_its_cluster_reports_what_finished(fleet, monkeypatch):
    client = new_store()
    for name in "abc":
        add_plant(name)

    def step(self, real=cluster.Dispatcher.step):
        if registered(client):
            raise cluster.ClusterError("The scheduler went away.")
        real(self)

    with monkeypatch.context() as patch:
        patch.setattr(train, "log_results", lambda *_, **__: signal.raise_signal(signal.SIGTERM))
        assert fleet().status == 128 + signal.SIGTERM
    assert saved_statuses() == {"a": "unregistered", "b": "unfinished", "c": "unfinished"}

    monkeypatch.setattr(cluster.Dispatcher, "step", step)
    finished = fleet()
    assert finished.status == 1
    assert statuses(finished) == saved_statuses() == {"a": "unchanged", "b": "unfinished", "c": "unfinished"}
    page = Path("out/report.html").read_text(encoding="utf-8")
    assert all(text in page for text in ("plants/a/report.html", "2 plants are unfinished", "scheduler went away"))
    wait_until(lambda: Path("out/plants/b/.finished").exists(), "the shared worker to be free")


def test_a_second_fleet_into_the_same_folder_is_refused(fleet, monkeypatch):
    second = []
    monkeypatch.setattr(train, "_train_all", lambda *_: second.append(fleet()))
    add_plant("roof")
    fleet()
    assert [(it.status, "Another fleet is writing to out" in it.err) for it in second] == [(2, True)]


def test_results_that_replace_a_workers_before_they_are_registered_are_refused(fleet, monkeypatch):
    def register(self, reply, real=train._Registrar.register):
        path = Path("out/plants/roof/metrics.json")
        path.write_text(path.read_text(encoding="utf-8").replace('"roof"', '"other"'), encoding="utf-8")
        return real(self, reply)

    client = new_store()
    monkeypatch.setattr(train._Registrar, "register", register)
    add_plant("roof")
    finished = fleet()
    assert (statuses(finished), registered(client)) == ({"roof": "failed"}, {})
    assert "Another job replaced the results" in finished.err


def test_a_worker_keeps_out_of_a_folder_that_another_is_writing(monkeypatch):
    monkeypatch.setattr(worker, "_LOCK_SECONDS", 0)
    path, folder = add_plant("roof").resolve(), Path("fleet/results").resolve()
    with worker.holding_plant(folder, 0):
        reply = run_job(train_plant, FleetPlant("roof", path.read_text(encoding="utf-8"), path), folder, __version__)
    assert "Another worker is still writing" in reply.outcome.error
    assert not folder.exists()


def test_a_failure_between_the_two_files_leaves_no_report_of_another_run(fleet, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    Path("fleet").mkdir()
    Path("fleet/old.toml").write_text("", encoding="utf-8")
    assert (fleet().status, Path("out/report.html").exists()) == (2, True)
    Path("fleet/old.toml").rename("fleet/new.toml")
    monkeypatch.setattr(train, "write_text", fail)
    assert (fleet().status, Path("out/report.html").exists()) == (1, False)
    assert saved_statuses() == {"fleet/new.toml": "refused"}
