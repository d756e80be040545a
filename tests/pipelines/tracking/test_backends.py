"""PostgreSQL and S3 without a tracking server between, and what Unity Catalog demands."""

import json
from dataclasses import replace
from pathlib import Path

import pytest
from click.testing import CliRunner
from mlflow.cli import cli as mlflow_cli

import solarcurve
from solarcurve import InputError, registry
from solarcurve.pipelines.tracking.job_results import JobResults
from solarcurve.pipelines.tracking.runs import log_folder
from solarcurve.pipelines.tracking.store import TrackingError, configured_uris, open_store
from solarcurve.pipelines.tracking.versions import facts_of, moves_of, register_version, version_tags
from tests.manual.examples import documented
from tests.pipelines.services import LOOPBACK, answering_server, client_of, free_port, s3_settings
from tests.synthetic import SITE

EXPIRED = b"<Error><Code>ExpiredToken</Code><Message>The provided token has expired.</Message></Error>"


def test_an_expired_s3_token_loses_nothing_and_the_run_is_logged_later(client, run, cli, s3, monkeypatch):
    def use(settings):
        for name, value in settings.items():
            monkeypatch.setenv(name, value)

    monkeypatch.setenv("MLFLOW_TRACKING_URI", client.tracking_uri)
    _, *create = documented("mlflow.md", "mlflow experiments create", {"bucket": "models"})
    assert CliRunner().invoke(mlflow_cli, create).exit_code == 0
    with answering_server(400, EXPIRED) as (address, _):
        use(s3_settings(address))
        failed = cli("log", run)
        assert (failed.status, client.search_model_versions()) == (1, [])
        assert all(part in failed.err for part in ("artifact store at s3://", "ExpiredToken", "solarcurve log run"))

        use(s3)
        assert "models:/made-up@champion" in cli("log", run).out
        assert solarcurve.load("models:/made-up@champion").record == solarcurve.load(run).record

        use(s3_settings(address))
        with pytest.raises(TrackingError, match=r"artifact store at s3://.*token has expired"):
            solarcurve.load("models:/made-up@champion")


def test_postgresql_is_a_store_and_local_artifacts_are_pointed_out(postgresql, run, monkeypatch, caplog):
    if postgresql is None:
        pytest.skip("PostgreSQL is not installed")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", postgresql)
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "direct")
    logged = log_folder(run, children=False)
    assert registry.show("made-up").lineage["run_id"] == logged.run_id
    assert f"{Path.cwd()}/mlruns" in caplog.text
    assert "other machines may not see" in caplog.text
    client_of(postgresql).delete_registered_model("made-up")


def test_a_database_server_that_is_down_is_reported_without_its_password(run, cli, monkeypatch):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"postgresql+psycopg2://ada:open-sesame@{LOOPBACK}:{free_port()}/runs")
    failed = cli("log", run)
    assert (failed.status, "refused" in failed.err, "solarcurve log run" in failed.err) == (1, True, True)
    assert "open-sesame" not in failed.err


def test_searches_use_the_only_filter_that_unity_catalog_takes(client, run, monkeypatch):
    filters, search = set(), type(client).search_model_versions

    def record(self, filter_string, **options):
        filters.add(filter_string)
        return search(self, filter_string, **options)

    monkeypatch.setattr(type(client), "search_model_versions", record)
    for _ in range(2):
        log_folder(run, repeat=True, children=False)
    registry.promote("made-up")
    registry.rollback("made-up")
    assert filters == {"name = 'made-up'"}


@pytest.fixture
def databricks(monkeypatch):
    """Its host is a closed port of this machine, so only what is decided before a connection gives an InputError."""
    monkeypatch.setenv("DATABRICKS_HOST", f"http://{LOOPBACK}:{free_port()}")
    monkeypatch.setenv("DATABRICKS_TOKEN", "made-up")
    monkeypatch.setenv("MLFLOW_TRACKING_URI", "databricks")
    monkeypatch.setenv("MLFLOW_EXPERIMENT_NAME", "/Shared/solarcurve")


@pytest.mark.parametrize(
    ("tracking", "expected"),
    [("databricks", "databricks-uc"), ("databricks://team", "databricks-uc://team"), ("sqlite:///databricks",) * 2],
)
def test_the_default_registry_is_mlflows(monkeypatch, tracking, expected):
    monkeypatch.setenv("MLFLOW_TRACKING_URI", tracking)
    assert configured_uris() == (tracking, expected)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({}, r"CATALOG\.SCHEMA\.MODEL"),
        ({"MLFLOW_EXPERIMENT_NAME": ""}, "absolute path"),
        ({"MLFLOW_REGISTRY_URI": "databricks"}, "workspace registry, which has no aliases"),
        ({"MLFLOW_REGISTRY_URI": f"uc:http://{LOOPBACK}:1"}, "Unity Catalog, which has no aliases"),
    ],
)
def test_what_could_not_be_registered_is_refused_before_training(run, databricks, monkeypatch, settings, cause):
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    with pytest.raises(InputError, match=cause):
        solarcurve.train({"name": "roof", "site": SITE})  # which has no data to train on
    with pytest.raises(InputError, match=cause):
        log_folder(run)


def test_tags_keep_to_unity_catalogs_limits_and_are_read_back(client, run):
    logged = log_folder(run, register=False, children=False)
    results = JobResults.read(run)
    tags = version_tags(results.metrics, results.stored) | {"solarcurve.files": json.dumps(["x" * 1000])}
    with open_store() as local:
        store = replace(local, registry_uri="databricks-uc")  # the client stays that of the local store
        assert register_version(store, "a.b.c", client.get_run(logged.run_id).info, tags) == (1, "champion")
        model, version = client.get_registered_model("a.b.c"), client.get_model_version("a.b.c", "1")
        facts = facts_of(store, version)
    for key, text in (model.tags | version.tags).items():
        assert not set(key) & set(".,-=/:") and len(text) <= 1000
    assert [move.action for move in moves_of(model)] == ["register"]
    assert (facts["pick"], facts["files"]) == (results.metrics["pick"], results.metrics["data"]["files"])
