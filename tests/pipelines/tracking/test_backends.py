"""PostgreSQL and S3 without a tracking server between, and what Unity Catalog demands."""

from pathlib import Path

import pytest
from click.testing import CliRunner
from mlflow.cli import cli as mlflow_cli

import solarcurve
from solarcurve import InputError, registry
from solarcurve.pipelines.tracking.runs import log_folder
from solarcurve.pipelines.tracking.store import TrackingError
from tests.manual.examples import documented
from tests.pipelines.services import LOOPBACK, answering_server, client_of, free_port, s3_settings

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


def test_a_name_that_unity_catalog_would_refuse_is_refused_before_any_request(run, monkeypatch):
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"uc:http://{LOOPBACK}:{free_port()}")
    with pytest.raises(InputError, match=r"CATALOG\.SCHEMA\.MODEL"):
        log_folder(run)
