"""A job's run under the caller's own, with the caller's names and tags."""

import json
import os
import shlex
from pathlib import Path

import pytest

import solarcurve
from solarcurve import InputError, SolarcurveError
from solarcurve.pipelines.tracking import runs
from tests.pipelines.tracking.test_runs import all_runs
from tests.synthetic import PLANT, SITE, history

ROOF = {"name": "roof", "site": SITE, "plant": PLANT}
DATA = {"data": history(days=20), "label": "instant"}


@pytest.fixture
def own_run(client, monkeypatch):
    import mlflow

    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    experiment = client.create_experiment("desk", Path("mlruns").resolve().as_uri())
    with mlflow.start_run(experiment_id=experiment) as active:
        before, environment = client.get_run(active.info.run_id).to_dictionary(), dict(os.environ)
        yield active.info
        assert mlflow.active_run().info.run_id == active.info.run_id
        assert client.get_run(active.info.run_id).to_dictionary() == before
        assert client.list_artifacts(active.info.run_id) == []
        assert {it for it in os.environ if "MLFLOW" in it} == {it for it in environment if "MLFLOW" in it}


def test_each_job_becomes_a_child_of_the_active_run_with_its_own_scores(client, own_run):
    options = {"nested": True, "tags": {"team": "desk", "week": 7}, "run_name": "May", **DATA}
    trained = solarcurve.train(ROOF, models=["physics"], **options)
    evaluated = solarcurve.evaluate(trained.curve, ROOF, **options)
    backtested = solarcurve.backtest(ROOF, periods=1, models=["physics"], **options)

    for result, subject in ((trained, trained.metrics["pick"]), (evaluated, "roof"), (backtested, "pick")):
        run = client.get_run(result.logged.run_id)
        assert (run.info.experiment_id, run.info.run_name) == (own_run.experiment_id, "May")
        assert run.data.tags.items() >= {"mlflow.parentRunId": own_run.run_id, "team": "desk", "week": "7"}.items()
        assert run.data.metrics["held_out.all.rmse"] == result.leaderboard["rmse"][subject]
    children = [it for it in all_runs(client) if it.data.tags.get("mlflow.parentRunId") == evaluated.logged.run_id]
    assert {it.info.run_name for it in children} == {"roof", "physics"}
    assert [it.version for it in client.search_model_versions()] == [trained.registered.version] == [1]
    assert solarcurve.evaluate(trained.curve, ROOF, **DATA).logged is None


def test_the_command_offered_after_a_failure_logs_the_run_as_it_was_asked_for(client, own_run, cli, monkeypatch):
    def fail(*_):
        raise OSError("No space left on device")

    with monkeypatch.context() as patch, pytest.raises(SolarcurveError, match="No space") as failure:
        patch.setattr(runs, "save_pyfunc", fail)
        solarcurve.train(ROOF, "run", models=["physics"], nested=True, tags={"note": "it's a=b"}, **DATA)
    variable, _, *words = shlex.split(str(failure.value).partition("later with: ")[2])
    with monkeypatch.context() as patch:
        patch.setattr("mlflow.active_run", lambda: None)
        patch.setenv(*variable.split("="))
        tags = client.get_run(json.loads(cli(*words, "--json").out)["run_id"]).data.tags
    assert (tags["mlflow.parentRunId"], tags["note"]) == (own_run.run_id, "it's a=b")


def test_without_an_active_run_there_is_a_warning_and_no_parent(client, run, cli):
    done = cli("log", run, "--nested", "--experiment", "trials", "--json")
    logged = client.get_run(json.loads(done.out)["run_id"])
    assert "No MLflow run is active" in done.err
    assert "mlflow.parentRunId" not in logged.data.tags
    assert client.get_experiment(logged.info.experiment_id).name == "trials"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"nested": True}, "is not in the store"),
        ({"tags": ["desk"]}, "must be a dict"),
        ({"tags": {"cost (€)": 1}}, "no tag called"),
        ({"tags": {"a//b": 1}}, "no tag called"),
        ({"tags": {"solarcurve.job": "mine"}}, "sets itself"),
        ({"tags": {"note": "x" * 9000}}, "Shorten"),
        ({"experiment": 7}, "must be a name"),
    ],
)
def test_what_mlflow_would_refuse_is_refused_before_the_data_is_read(client, monkeypatch, options, message):
    monkeypatch.setenv("MLFLOW_RUN_ID", "0" * 32)
    with pytest.raises(InputError, match=message):
        solarcurve.train(ROOF, **options)
