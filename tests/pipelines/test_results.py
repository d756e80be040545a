"""An output folder holds one run, whatever is killed and whoever else writes to it."""

import itertools
import json
import os
import shutil
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import InputError, output
from solarcurve.models.regressions import RegressionCurve, fit_meflah
from solarcurve.pipelines.results import JobOutput
from solarcurve.pipelines.tracking import runs
from solarcurve.pipelines.tracking.job_results import checked_copy
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.store import TrackingError
from tests.pipelines.services import new_store
from tests.synthetic import history, write_plant

RUN = Path("run")
PARTS = ("metrics.json", "model/manifest.json", "plant.used.toml", "predictions.csv", "report.html")


def job_output(name):
    """A job whose every part holds its name."""
    irradiance = np.linspace(100, 1000, 20)
    curve = RegressionCurve(name, fit_meflah("P(G)", irradiance / 200, irradiance), 1.0, {"poa_global": "g"}, {})
    return JobOutput(name, "train", {}, curve, pd.DataFrame({name: [1]}), lambda: name, name)


def owners(folder):
    """For each part that is there, the run that wrote it."""
    texts = {part: (folder / part).read_text(encoding="utf-8") for part in PARTS if (folder / part).exists()}
    return {part: "second" if "second" in text else "first" for part, text in texts.items()}


def is_killed_at(step, job):
    """Run `job` in a process that is killed just before its `step`th change to the disk."""
    if (child := os.fork()) == 0:
        count = itertools.count()

        def kill(event, arguments):
            is_writing = event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)
            if (is_writing or event in ("os.rename", "os.mkdir", "os.remove", "os.rmdir")) and next(count) == step:
                os.kill(os.getpid(), signal.SIGKILL)

        try:
            sys.addaudithook(kill)
            job()
            os._exit(0)
        finally:
            os._exit(1)
    status = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    assert status in (0, -signal.SIGKILL)
    return status != 0


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_kill_at_any_step_leaves_no_mixed_folder(monkeypatch):
    monkeypatch.setattr(output, "_PATIENCE_SECONDS", 0)
    job_output("first").publish(Path("before"))
    Path("before/notes.txt").touch()
    second, outcomes = job_output("second"), set()
    for step in itertools.count():
        shutil.rmtree(RUN, ignore_errors=True)
        shutil.copytree("before", RUN)
        if not is_killed_at(step, lambda: second.publish(RUN)):
            break
        left = owners(RUN)
        assert len(set(left.values())) <= 1
        assert "metrics.json" not in left or len(left) == len(PARTS)
        assert solarcurve.load(RUN).name == solarcurve.load(RUN / "model").name in ("first", "second")
        with checked_copy(RUN) as results:
            assert owners(results.folder) == owners(RUN) == dict.fromkeys(PARTS, results.metrics["name"])
        assert (RUN / "notes.txt").exists()
        outcomes.add((len(left), results.metrics["name"]))
    assert outcomes == {(count, "first") for count in range(len(PARTS) + 1)} | {(len(PARTS), "second")}


def test_two_plants_trained_into_one_folder_each_register_their_own(monkeypatch, caplog):
    import mlflow  # noqa: F401  (so that the jobs log in this process)

    new_store()
    both_have_written, log_results = threading.Barrier(2, timeout=120), runs.log_results

    def log_after_both(results, **options):
        both_have_written.wait()
        return log_results(results, **options, children=False)

    monkeypatch.setattr(runs, "log_results", log_after_both)
    plants = {name: write_plant(Path(name), history(days=12), name=name) for name in ("first", "second")}
    with ThreadPoolExecutor() as pool:
        trained = list(pool.map(lambda plant: solarcurve.train(plant, RUN, models="physics"), plants.values()))
    assert [(it.registered.name, it.registered.version) for it in trained] == [("first", 1), ("second", 1)]
    assert [solarcurve.load(f"models:/{name}/1").name for name in plants] == list(plants)
    with checked_copy(RUN) as results:
        assert results.metrics in [it.metrics for it in trained]
    assert "held the results of" in caplog.text


def test_while_jobs_write_a_load_or_a_log_gets_one_whole_run():
    job_output("first").publish(RUN)

    def write(name):
        for _ in range(10):
            job_output(name).publish(RUN)

    with ThreadPoolExecutor() as pool:
        writers = [pool.submit(write, name) for name in ("first", "second")]
        while not all(writer.done() for writer in writers):
            assert solarcurve.load(RUN).name in ("first", "second")
            with checked_copy(RUN) as results:
                assert owners(results.folder) == dict.fromkeys(PARTS, results.metrics["name"])
    assert [writer.exception() for writer in writers] == [None, None]
    assert len(list(RUN.iterdir())) == len(PARTS)


def test_results_that_are_replaced_before_the_store_fails_are_kept_elsewhere(tmp_path, monkeypatch):
    def overtaken(folder, run):
        job_output("second").publish(RUN)
        raise TrackingError("It is down.")

    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(TrackingError, match="solarcurve log") as failure:
        job_output("first").publish(RUN, RunOptions(), overtaken)
    assert owners(Path(str(failure.value).split()[-1])) == dict.fromkeys(PARTS, "first")


def test_an_earlier_runs_files_do_not_stay_beside_a_run_that_has_none():
    job_output("first").publish(RUN)
    without_table = replace(job_output("second"), predictions=None)
    without_table.publish(RUN)
    assert set(owners(RUN).values()) == {"second"}
    (RUN / "predictions.csv").write_text("the user's own", encoding="utf-8")
    without_table.publish(RUN)
    assert (RUN / "predictions.csv").exists()


@pytest.mark.parametrize("part", PARTS)
def test_log_refuses_a_part_of_another_run(cli, part):
    job_output("first").publish(RUN)
    job_output("second").publish(Path("other"))
    shutil.copyfile(Path("other", part), RUN / part)
    finished = cli("log", RUN)
    assert (finished.status, "from another run" in finished.err) == (2, True)
    assert not Path("mlflow.db").exists()


def test_a_deleted_report_and_other_line_ends_are_no_mixture():
    job_output("first").publish(RUN)
    (RUN / "report.html").unlink()
    for part in owners(RUN):
        (RUN / part).write_bytes((RUN / part).read_bytes().replace(b"\n", b"\r\n"))
    with checked_copy(RUN) as results:
        assert {path.name for path in results.files} == {"metrics.json", "predictions.csv", "plant.used.toml"}


@pytest.mark.parametrize("damage", [{"artifacts": 3}, {"held_out": [1]}, {"checksums": "x"}])
def test_log_refuses_damaged_metrics(cli, damage):
    (first := job_output("first")).publish(RUN)
    (RUN / "metrics.json").write_text(json.dumps(first.metrics | damage), encoding="utf-8")
    finished = cli("log", RUN)
    assert (finished.status, "metrics.json is damaged" in finished.err) == (2, True)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"name": "x" * 257}, "at most 256"),
        ({"name": "..roof"}, "two dots"),
        ({"quantiles": np.linspace(0.001, 0.999, 1001).tolist()}, "limit of 1,000"),
        ({"tune_trials": 10_001}, "10000"),
        ({"threads": -1}, "threads="),
        ({"out": "x" * 300}, "Nothing can be written to x+: File name too long"),
        ({"out": "read-only"}, "Nothing can be written to read-only: Permission denied"),
        ({"out": "taken"}, r"report\.html is a folder"),
    ],
)
def test_what_would_fail_after_training_is_refused_before_the_data_is_read(monkeypatch, options, message):
    import mlflow  # noqa: F401  (so that no second process starts)

    def mkdir(path, *arguments, mkdir=Path.mkdir, **keywords):  # root would ignore the folder's mode
        if path.parent.name == "read-only":
            raise PermissionError(13, "Permission denied")
        mkdir(path, *arguments, **keywords)

    monkeypatch.setattr(Path, "mkdir", mkdir)
    Path("taken/report.html").mkdir(parents=True)
    options = {"name": "roof", "out": RUN} | options
    without_data = {"name": options.pop("name"), "site": {"latitude": 52, "longitude": 5}}
    with pytest.raises(InputError, match=message):
        solarcurve.train(without_data, **options)
    assert not RUN.exists()
