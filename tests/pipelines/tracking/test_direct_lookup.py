"""The lookup without MLflow's client, on a store that the client has written. test_server.py has a real server."""

import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest
import requests

from solarcurve import load
from solarcurve.pipelines.tracking.direct_lookup import load_directly
from tests.pipelines.services import LOOPBACK, answering_server, free_port

PHYSICS = Path(__file__).parents[2] / "compatibility/format-2/models/physics"


@pytest.fixture
def registered(client):
    """Three versions of "roof", whose record holds their number. The first is the champion."""
    client.create_registered_model("roof")
    for number in (1, 2, 3):
        source = Path(f"version {number}").resolve()
        load(PHYSICS).with_record(number=number).save(source / "data/model")
        client.create_model_version("roof", source.as_uri())
    client.set_registered_model_alias("roof", "champion", "1")
    return client


def test_it_follows_every_change_of_the_registry(registered, look_up):
    def numbers(*wanted):
        return [(curve := look_up("roof", it)) and curve.record["number"] for it in wanted]

    assert numbers("champion", "latest", "2", "challenger", "4") == [1, 3, 2, None, None]
    registered.set_registered_model_alias("roof", "champion", "2")
    registered.delete_model_version("roof", "3")
    assert numbers("champion", "latest", "3") == [2, 2, None]
    shutil.rmtree("version 2")
    assert numbers("champion", "1") == [None, 1]


def test_what_might_change_the_answer_is_left_to_mlflow(registered, look_up, monkeypatch):
    assert look_up("roof", "1") is not None
    assert load_directly("roof", "1") is None  # this process has imported MLflow
    for name, value in {"MLFLOW_WORKSPACE": "north", "MLFLOW_REGISTRY_URI": "sqlite:///other.db"}.items():
        with monkeypatch.context() as patch:
            patch.setenv(name, value)
            assert look_up("roof", "1") is None
    with closing(sqlite3.connect("mlflow.db")) as connection, connection:
        if "workspace" not in {column[1] for column in connection.execute("PRAGMA table_info(model_versions)")}:
            connection.execute("ALTER TABLE model_versions ADD workspace")  # older MLflow has none
        connection.execute("UPDATE model_versions SET workspace = 'north'")
    assert look_up("roof", "1") is None


def test_an_untested_schema_is_left_to_mlflow(registered, look_up):
    assert look_up("roof", "1") is not None
    with closing(sqlite3.connect("mlflow.db")) as connection, connection:
        connection.execute("UPDATE alembic_version SET version_num = 'next'")
    assert look_up("roof", "1") is None


def test_a_store_that_is_absent_or_down_is_left_to_mlflow(look_up, monkeypatch):
    assert look_up("roof", "champion") is None
    assert not list(Path().iterdir())
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://{LOOPBACK}:{free_port()}")
    assert look_up("roof", "champion") is None


@pytest.mark.parametrize(("status", "body"), [(401, b"{}"), (200, b"<p>Please sign in</p>"), (200, b"[]")])
@pytest.mark.parametrize(
    ("login", "header"),
    [
        ({"TOKEN": "abc"}, "Bearer abc"),
        ({"USERNAME": "ada", "PASSWORD": "sesame"}, "Basic YWRhOnNlc2FtZQ=="),
    ],
)
def test_a_server_gets_the_login_and_its_refusal_is_left_to_mlflow(look_up, monkeypatch, status, body, login, header):
    sent, send = [], requests.Session.send

    def record(session, request, **options):
        sent.append(request.headers["Authorization"])
        return send(session, request, **options)

    monkeypatch.setattr(requests.Session, "send", record)
    with answering_server(status, body) as (address, _):
        for key, value in {"URI": f"http://{address}", **login}.items():
            monkeypatch.setenv(f"MLFLOW_TRACKING_{key}", value)
        assert look_up("roof", "champion") is None
    assert sent == [header]
