import shutil
import sys
from pathlib import Path

import pytest
import requests

import solarcurve
from solarcurve.pipelines.tracking.direct_lookup import load_directly
from tests.pipelines.services import LOOPBACK, free_port, new_store, postgresql_server, running, s3_settings
from tests.synthetic import history, write_plant


@pytest.fixture(scope="session")
def trained_once(tmp_path_factory):
    folder = tmp_path_factory.mktemp("trained")
    plant = write_plant(folder, history(days=40))
    solarcurve.train(plant, folder / "run", track=False, models=["linear"], quantiles=[0.1, 0.9])
    return folder / "run"


@pytest.fixture(scope="session")
def postgresql():
    with postgresql_server() as uri:
        yield uri


@pytest.fixture(scope="session")
def s3():
    """The settings for a stand-in for S3, which has the bucket "models"."""
    port = free_port()
    settings = s3_settings(f"{LOOPBACK}:{port}")
    with running("moto_server", "--host", LOOPBACK, "--port", port, port=port, **settings):
        requests.put(f"http://{LOOPBACK}:{port}/models", timeout=120).raise_for_status()
        yield settings


@pytest.fixture
def run(trained_once):
    """A training job's output folder, not yet logged."""
    return Path(shutil.copytree(trained_once, "run"))


@pytest.fixture
def client():
    """A client of a new, empty store in the working folder."""
    return new_store()


@pytest.fixture
def look_up():
    """`load_directly`, as in a process that has not imported MLflow."""

    def load(name, wanted):
        with pytest.MonkeyPatch.context() as patch:
            patch.delitem(sys.modules, "mlflow", raising=False)
            curve = load_directly(name, wanted)
            assert "mlflow" not in sys.modules
        return curve

    return load


@pytest.fixture
def weather():
    return history(days=2, start="2024-06-01", seed=3).drop(columns="power_kw")
