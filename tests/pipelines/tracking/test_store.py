import logging
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from solarcurve.pipelines.tracking.store import TrackingError, _without_secrets, open_store


@pytest.mark.parametrize(
    ("uri", "shown"),
    [
        ("https://ada:s3cret@mlflow.example/base", "https://mlflow.example/base"),
        ("https://s3cret@mlflow.example", "https://mlflow.example"),
        ("postgresql://ada:s3c/r@t@db.example:5432/runs", "postgresql://db.example:5432/runs"),
        ("postgresql://db.example/runs?password=s3cret", "postgresql://db.example/runs"),
        ("sqlite:////home/ada@lab/mlflow.db", "sqlite:////home/ada@lab/mlflow.db"),
    ],
)
def test_a_uri_is_shown_without_its_credentials(uri, shown):
    assert _without_secrets(f"at {uri} failed", uri) == f"at {shown} failed"


def test_a_password_is_hidden_in_an_error_that_quotes_it_decoded():
    assert "s3 cret" not in _without_secrets("password 's3 cret' refused", "mysql://ada:s3%20cret@db.example/runs")


def test_a_store_whose_creation_fails_leaves_no_half_made_file(monkeypatch):
    def fails_midway(config, revision):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr("mlflow.__version__", "99.0")  # so that the tables are made in this process
    monkeypatch.setattr("alembic.command.upgrade", fails_midway)
    with pytest.raises(TrackingError, match="No space"), open_store(create=True):
        pass
    assert not Path("mlflow.db").exists()


def test_a_lookup_does_not_create_a_store(cli):
    finished = cli("registry", "list")
    assert (finished.status, "MLFLOW_TRACKING_URI" in finished.err) == (2, True)
    assert not list(Path().iterdir())


@pytest.mark.parametrize("setting", ["MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI"])
def test_a_lookup_adds_no_tables_to_another_database(client, cli, monkeypatch, setting):
    with closing(sqlite3.connect("other.db")) as connection:
        connection.execute("CREATE TABLE notes (text)")
    before = Path("other.db").read_bytes()
    monkeypatch.setenv(setting, "sqlite:///other.db")
    finished = cli("registry", "list")
    assert (finished.status, "no MLflow store" in finished.err) == (2, True)
    assert Path("other.db").read_bytes() == before


def test_an_older_mlflow_makes_its_tables_in_another_process(monkeypatch):
    handlers = list(logging.root.handlers)
    monkeypatch.setattr("mlflow.__version__", "2.22.0")
    monkeypatch.setattr("alembic.command.upgrade", lambda *_: pytest.fail("The tables were made in this process."))
    with open_store(create=True) as store:
        assert store.client.search_registered_models() == []
    assert logging.root.handlers == handlers
