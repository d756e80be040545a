import gc
import logging
import os
import tempfile
from dataclasses import dataclass, replace
from pathlib import Path

import pytest
from hypothesis import settings

from solarcurve.cli import main
from tests.loopback import sitecustomize as guard

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=25)
settings.load_profile("seeded")
gc.set_threshold(50_000)

# `make test-fast` leaves out the tests in these folders, those that use these fixtures, Hypothesis' tests, and any
# that is marked `slow`. The pipelines train whole curves and start servers. The commands' tests run their main paths.
SLOW_FOLDERS = [
    Path(__file__).parent / name for name in ("pipelines", "models/fitting", "data/services", "experiments")
]
SLOW_FIXTURES = {"open_meteo"}


def pytest_configure(config):
    """From here on, this process and those that it starts reach loopback only."""
    scratch, patch = tempfile.TemporaryDirectory(), pytest.MonkeyPatch()
    config.add_cleanup(scratch.cleanup)
    config.add_cleanup(patch.undo)
    patch.setenv(guard.LOG, str(Path(scratch.name, "refused")))
    patch.setenv("PYTHONPATH", str(Path(guard.__file__).parent), prepend=os.pathsep)
    patch.setenv("MLFLOW_DISABLE_TELEMETRY", "true")
    # A proxy on loopback would carry requests out, and a developer's key must not reach a stand-in.
    for name in [name for name in os.environ if name.lower().endswith("_proxy") or name.startswith("SOLARCURVE_")]:
        patch.delenv(name)
    for name in ("SOLARCURVE_OPEN_METEO_URL", "SOLARCURVE_PVGIS_URL"):
        patch.setenv(name, "http://127.0.0.1:0")  # no server can have this port
    guard.install()


@pytest.hookimpl(tryfirst=True)  # before `-m` selects by the marks
def pytest_collection_modifyitems(items):
    if missing := [str(folder) for folder in SLOW_FOLDERS if not folder.is_dir()]:
        raise pytest.UsageError(f"SLOW_FOLDERS in tests/conftest.py names {', '.join(missing)}. Update that list.")
    for item in items:
        in_slow_folder = any(item.path.is_relative_to(folder) for folder in SLOW_FOLDERS)
        if in_slow_folder or SLOW_FIXTURES.intersection(item.fixturenames) or item.get_closest_marker("hypothesis"):
            item.add_marker(pytest.mark.slow)


def pytest_collection_finish():
    gc.freeze()  # or each full collection walks through all that was imported


@pytest.fixture(autouse=True)
def loopback_only():
    log = Path(os.environ[guard.LOG])
    yield
    if log.exists():
        hosts = log.read_text(encoding="utf-8").split()
        log.unlink()
        pytest.fail(f"The test tried to reach {', '.join(sorted(set(hosts)))}. Use a stand-in on loopback.")


@dataclass
class Finished:
    status: int
    out: str
    err: str


@pytest.fixture(autouse=True)
def own_working_folder(tmp_path, monkeypatch):
    """No test writes into the checkout or reaches the developer's tracking server."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MLFLOW_TRACKING_URI", raising=False)
    monkeypatch.delenv("MLFLOW_REGISTRY_URI", raising=False)
    yield
    logging.getLogger("solarcurve").setLevel(logging.NOTSET)


@pytest.fixture
def cli(capsys):
    """Run a command in this process."""

    def run(*arguments):
        capsys.readouterr()
        status = main([str(argument) for argument in arguments])
        return Finished(status, *capsys.readouterr())

    return run


@pytest.fixture
def brief_networks(monkeypatch):
    """For tests that every learner must take part in, but that do not ask how well it learns."""
    from solarcurve.models.learners import mlp

    train = mlp._train
    monkeypatch.setattr(mlp, "_train", lambda settings, *rows: train(replace(settings, max_steps=50), *rows))


@pytest.fixture
def open_meteo(monkeypatch):
    """A stand-in for the weather service. Waiting takes no time, and is listed in its `waits`."""
    from solarcurve.data.services import open_meteo
    from tests.stand_ins import OpenMeteo, serving

    stand_in = OpenMeteo()
    monkeypatch.setattr(open_meteo, "sleep", stand_in.wait)
    monkeypatch.setattr(open_meteo, "monotonic", lambda: sum(stand_in.waits))
    monkeypatch.setattr(open_meteo, "now", lambda: stand_in.now)
    monkeypatch.setattr(open_meteo, "_PACE", open_meteo.Pace(open_meteo.CALLS_A_MINUTE))
    with serving(stand_in.answer) as url:
        monkeypatch.setenv("SOLARCURVE_OPEN_METEO_URL", url)
        yield stand_in
