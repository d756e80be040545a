import json
import logging
import os
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
from mlflow.exceptions import MlflowException

import solarcurve
from solarcurve.pipelines.tracking.runs import log_folder
from solarcurve.pipelines.tracking.store import TrackingError
from tests.pipelines.services import client_of, new_store, unavailable_server
from tests.synthetic import history, write_plant


def all_runs(client):
    return client.search_runs([experiment.experiment_id for experiment in client.search_experiments()])


def write_results(**results):
    Path("job").mkdir()
    Path("job/metrics.json").write_text(json.dumps({"name": "job", **results}), encoding="utf-8")
    return "job"


def test_a_run_has_the_scores_the_data_digest_and_a_child_per_candidate(client, run):
    results = json.loads((run / "metrics.json").read_bytes())
    logged = log_folder(run)

    parent = client.get_run(logged.run_id).data
    scores = results["held_out"]["models"]
    assert parent.metrics["held_out.all.rmse"] == scores[results["pick"]]["all"]["rmse"]
    assert parent.params["data.digest"] == results["data"]["digest"]
    assert json.loads(parent.tags["solarcurve.versions"])["solarcurve"] == solarcurve.__version__
    children = {
        it.info.run_name: it for it in all_runs(client) if it.data.tags.get("mlflow.parentRunId") == logged.run_id
    }
    assert set(children) == set(results["candidates"]) >= {"linear", "physics"}
    assert children["physics"].data.metrics["held_out.all.rmse"] == scores["physics"]["all"]["rmse"]
    assert {it.info.status for it in all_runs(client)} == {"FINISHED"}


def test_the_jobs_files_are_uploaded_and_the_users_own_are_not(client, run):
    (run / "salaries.csv").write_text("private", encoding="utf-8")
    uploaded = {artifact.path for artifact in client.list_artifacts(log_folder(run).run_id)}
    assert uploaded == {"model", "metrics.json", "predictions.csv", "report.html", "plant.used.toml"}


def test_tuning_trials_become_child_runs(client):
    trials = [{"trainer": "boosting", "parameters": {"leaves": leaves}, "score": 1 / leaves} for leaves in (4, 8)]
    log_folder(write_results(trials=trials))
    children = [it.data for it in all_runs(client) if "mlflow.parentRunId" in it.data.tags]
    assert {child.params["leaves"]: child.metrics["validation.score"] for child in children} == {"4": 0.25, "8": 0.125}


def test_keys_and_values_that_mlflow_would_refuse_are_still_logged(client):
    folder = write_results(metrics={"P(G,Tm) R²/%": 0.5, "undefined": None}, parameters={"../x": "y" * 7000})
    data = client.get_run(log_folder(folder).run_id).data
    assert list(data.metrics.values()) == [0.5]
    assert [(len(value), "cut short" in value) for value in data.params.values()] == [(6000, True)]


def test_logging_a_folder_again_even_from_a_copy_adds_nothing(client, run, cli):
    first = json.loads(cli("log", run, "--json").out)
    runs = len(all_runs(client))
    second = json.loads(cli("log", shutil.copytree(run, "moved"), "--json").out)
    assert first == second
    assert (first["version"], first["alias"]) == (1, "champion")
    assert len(all_runs(client)) == runs


@pytest.mark.parametrize("step", ["log_artifacts", "create_model_version", "set_registered_model_alias"])
def test_a_failure_at_any_step_registers_nothing_broken_and_logging_again_mends_it(client, run, step, weather):
    def full_disk(*arguments, **options):
        raise MlflowException("These files failed:\n" + "a file\n" * 500 + "No space left on device")

    with pytest.MonkeyPatch.context() as patch, pytest.raises(TrackingError, match=r"(?s)No space.*solarcurve log run"):
        patch.setattr(type(client), step, full_disk)
        log_folder(run)
    assert len(client.search_model_versions()) == (step == "set_registered_model_alias")
    assert "RUNNING" not in {it.info.status for it in all_runs(client)}

    log_folder(run)
    assert len(client.search_model_versions()) == 1
    assert solarcurve.load("models:/made-up@champion").predict(weather).equals(solarcurve.load(run).predict(weather))


def test_an_artifact_stores_own_exception_is_reported_as_its_failure(client, monkeypatch):
    def refuse(*arguments):
        raise RuntimeError("The bucket is locked")

    monkeypatch.setattr("mlflow.store.artifact.local_artifact_repo.LocalArtifactRepository.log_artifacts", refuse)
    with pytest.raises(TrackingError, match=r"artifact store at .* The bucket is locked"):
        log_folder(write_results())


def test_a_bug_of_ours_is_not_blamed_on_mlflow_and_loses_no_result(client, monkeypatch):
    monkeypatch.setattr("solarcurve.pipelines.tracking.runs.save_pyfunc", lambda *_: 1 / 0)
    monkeypatch.setattr("tempfile.tempdir", str(Path.cwd()))
    with pytest.raises(ZeroDivisionError) as failure:
        solarcurve.train(write_plant(Path("plant"), history(days=30)), models=["physics"])
    (kept,) = Path.cwd().glob("solarcurve-*/model")
    assert failure.value.__notes__ == [f"The results are safe in {kept.parent}."]
    assert solarcurve.load(kept).name == "made-up"
    assert "RUNNING" not in {it.info.status for it in all_runs(client)}


@pytest.mark.parametrize("damage", [{"trials": [{}]}, {"candidates": {"linear": 1}}, {"held_out": {"models": [1]}}])
def test_damaged_metrics_are_refused_by_key(damage):
    with pytest.raises(solarcurve.InputError, match=f'damaged at "{next(iter(damage))}"'):
        log_folder(write_results(**damage))


def test_a_move_that_cannot_be_recorded_is_an_error(monkeypatch):
    Path("first").mkdir()
    monkeypatch.chdir("first")
    new_store()
    log_folder(write_results())
    with closing(sqlite3.connect("mlflow.db")) as connection:
        connection.execute("CREATE TRIGGER frozen BEFORE UPDATE ON experiments BEGIN SELECT RAISE(FAIL, 'frozen'); END")
    monkeypatch.chdir(shutil.copytree(".", "../second"))
    with pytest.raises(TrackingError, match="frozen"):
        log_folder("job")


def test_a_damaged_model_is_never_registered(client, run, cli):
    arrays = run / "model" / "arrays.bin"
    arrays.write_bytes(arrays.read_bytes()[:100])
    finished = cli("log", run)
    assert (finished.status, "arrays.bin" in finished.err) == (2, True)
    assert not all_runs(client)


@pytest.mark.parametrize("content", [None, "{", "[]"])
def test_a_folder_that_no_job_wrote_is_refused(cli, content):
    if content:
        Path("metrics.json").write_text(content, encoding="utf-8")
    finished = cli("log", ".")
    assert (finished.status, "metrics.json" in finished.err) == (2, True)
    assert not Path("mlflow.db").exists()


def test_a_server_that_answers_503_costs_few_retries_and_loses_nothing(cli, monkeypatch):
    plant = write_plant(Path("plant"), history(days=30))
    new_store()
    with unavailable_server() as (address, requests):
        monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:open-sesame@{address}")
        finished = cli("train", plant, "--out", "run", "--models", "linear")
    assert finished.status == 1
    assert f"MLflow at http://{address} failed" in finished.err
    assert "503" in finished.err
    assert "solarcurve log run" in finished.err
    assert len(requests) == 3
    written = "".join(path.read_text(encoding="utf-8") for path in Path("run").iterdir() if path.is_file())
    assert "open-sesame" not in finished.out + finished.err + written

    monkeypatch.delenv("MLFLOW_TRACKING_URI")
    assert "models:/made-up@champion" in cli("log", "run").out


def test_making_a_store_leaves_the_callers_log_handlers_alone(capsys):
    handlers = list(logging.root.handlers)
    log_folder(write_results())
    assert logging.root.handlers == handlers
    assert not capsys.readouterr().err


def test_the_callers_run_uri_environment_and_log_level_are_left_alone(client, run, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := client.tracking_uri)
    monkeypatch.delenv("MLFLOW_DISABLE_TELEMETRY")
    monkeypatch.setenv("DO_NOT_TRACK", "true")
    with mlflow.start_run(experiment_id="0") as own:
        environment, level = dict(os.environ), logging.getLogger("mlflow").level
        logged = log_folder(run)
        assert mlflow.active_run().info.run_id == own.info.run_id
        assert (mlflow.get_tracking_uri(), dict(os.environ)) == (uri, environment)
        assert logging.getLogger("mlflow").level == level
    assert not client.get_run(own.info.run_id).data.metrics
    assert "mlflow.parentRunId" not in client.get_run(logged.run_id).data.tags


def test_a_store_elsewhere_keeps_its_models_beside_it(run, monkeypatch):
    (home := Path("störe 100%").resolve()).mkdir()
    new_store()
    shutil.move("mlflow.db", home)
    monkeypatch.chdir(home)
    logged = log_folder(home.parent / run)
    monkeypatch.chdir(home.parent)
    monkeypatch.setenv("MLFLOW_TRACKING_URI", logged.tracking_uri)
    assert solarcurve.load("models:/made-up/1").name == "made-up"
    assert len(client_of(logged.tracking_uri).search_model_versions()) == 1
    assert list(home.glob("mlruns/*/artifacts"))
    assert not list(Path().glob("mlruns/*"))  # older MLflow makes the empty folder wherever it is opened


def test_the_experiment_can_be_named_and_a_deleted_one_is_explained(client, monkeypatch):
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "nightly")
    experiment = client.get_run(log_folder(write_results()).run_id).info.experiment_id
    assert client.get_experiment(experiment).name == "nightly"
    client.delete_experiment(experiment)
    with pytest.raises(TrackingError, match="experiments restore"):
        log_folder("job")


def test_a_file_that_is_no_database_is_named_and_kept(run, cli):
    Path("mlflow.db").write_text("my notes " * 100, encoding="utf-8")
    finished = cli("log", run)
    assert finished.status == 1
    assert "mlflow.db" in finished.err
    assert Path("mlflow.db").read_text(encoding="utf-8") == "my notes " * 100


@pytest.mark.parametrize("move", [shutil.move, shutil.copytree])
def test_a_store_that_is_moved_or_copied_uses_the_files_beside_it(run, monkeypatch, move):
    run, first, second = run.resolve(), Path("mlruns/first ö").resolve(), Path("sëcond 100%").resolve()
    first.mkdir(parents=True)
    monkeypatch.chdir(first)
    new_store()
    log_folder(run, children=False)
    monkeypatch.chdir(move(first, second))

    before = Path("mlflow.db").read_bytes()
    assert solarcurve.load("models:/made-up/1").name == "made-up"
    assert solarcurve.registry.show("made-up").version == 1
    assert Path("mlflow.db").read_bytes() == before
    logged = log_folder(run, repeat=True, children=False)
    sources = [version.source for version in client_of(logged.tracking_uri).search_model_versions()]
    assert [source.startswith(second.as_uri()) for source in sources] == [True, True]
    assert len(list(Path().glob("mlruns/*/artifacts"))) == 2


def test_artifacts_that_were_put_elsewhere_on_purpose_stay_there(client, run):
    client.create_experiment("solarcurve", Path("share/mlruns").resolve().as_uri())
    Path("share/mlruns").mkdir(parents=True)
    for _ in range(2):
        log_folder(run, repeat=True, children=False)
    assert len(list(Path("share/mlruns").iterdir())) == 2
