"""`train_fleet`, and the fleet that `load` opens."""

import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest
from distributed import Client
from sklearn.linear_model import Ridge

import solarcurve
from solarcurve import InputError
from tests.pipelines.fleet.clusters import cluster_of_threads
from tests.pipelines.services import new_store
from tests.synthetic import PLANT, SITE, history, write_plant

PLANTS = [{"name": name, "site": SITE, "plant": PLANT} for name in ("a", "b")]
FRAMES = {"a": history(days=20), "b": history(days=20, seed=1)}
QUICK = {"label": "instant", "models": ["linear"]}


@pytest.fixture(scope="module")
def client():
    with cluster_of_threads(workers=1) as cluster, Client(cluster, set_as_default=False) as own:
        yield own


def test_frames_train_as_they_would_alone_and_only_what_changed_is_trained_again(client):
    def statuses(data=FRAMES, **settings):
        result = solarcurve.train_fleet(PLANTS, "out", data=data, client=client, track=False, **QUICK, **settings)
        return result.ranking["status"].to_dict()

    assert statuses() == {"a": "trained", "b": "trained"}
    alone = solarcurve.train(PLANTS[1], data=FRAMES["b"], track=False, **QUICK).curve
    pd.testing.assert_frame_equal(solarcurve.load("out/plants/b").predict(FRAMES["b"]), alone.predict(FRAMES["b"]))
    changed = {"a": FRAMES["a"].copy(), "b": FRAMES["b"].assign(temp_air=FRAMES["b"]["temp_air"] + 1)}
    assert statuses(changed) == {"a": "unchanged", "b": "trained"}
    assert statuses({"a": FRAMES["a"]}, last_day="2024-04-18") == {"a": "trained", "b": "refused"}
    assert client.status == "running"
    assert not Path("mlflow.db").exists()


def test_a_fleet_of_ones_own_estimator_is_skipped_when_unchanged_and_needs_trust(client):
    def status(alpha):
        options = {"data": {"a": FRAMES["a"]}, "label": "instant", "pick": "mine", "client": client, "track": False}
        return solarcurve.train_fleet(PLANTS[:1], "out", models={"mine": Ridge(alpha)}, **options).ranking["status"][
            "a"
        ]

    assert [status(1.0), status(1.0), status(2.0)] == ["trained", "unchanged", "trained"]
    weather = FRAMES["a"].assign(plant="a")
    with pytest.raises(InputError, match="trust"):
        solarcurve.load("out").predict(weather)
    assert solarcurve.load("out", trust=True).predict(weather)["power_kw"].max() > 1


def test_files_and_frames_pool_and_are_logged_under_the_callers_run(client, monkeypatch):
    monkeypatch.setattr("solarcurve.pipelines.fleet.train._EARLY_STAGES", 1)
    store = new_store()
    monkeypatch.setenv("MLFLOW_RUN_ID", parent := store.create_run("0").info.run_id)
    plants = [PLANTS[0], write_plant(Path("b"), FRAMES["b"], name="b")]
    options = {"pool": True, "nested": True, "tags": {"team": "desk"}, "experiment": "roofs", **QUICK}
    result = solarcurve.train_fleet(plants, "out", data={"a": FRAMES["a"]}, client=client, **options)
    assert list(result.ranking["version"]) == [1, 1]
    runs = store.search_runs([store.get_experiment_by_name("roofs").experiment_id], "tags.team = 'desk'")
    assert [it.data.tags["mlflow.parentRunId"] for it in runs] == [parent] * 3  # with the shared model


def test_a_script_without_a_main_guard_runs_once_and_is_warned_of_a_bad_plant():
    script = f"import solarcurve; print('begun'); print(solarcurve.train_fleet({PLANTS[:1]}, 'out', track=False))"
    Path("job.py").write_text(script, encoding="utf-8")
    done = subprocess.run([sys.executable, "job.py"], capture_output=True, text=True, timeout=300, check=True)
    assert done.stdout.count("begun") == 1
    assert "a: refused. The plant names no files" in done.stderr


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"data": FRAMES["a"]}, "must be a dict"),
        ({"data": {"A ": FRAMES["a"]}}, "no plant's name"),
        ({"models": ["forrest"]}, "forest"),
        ({"client": "tcp://127.0.0.1:0"}, "must be an open distributed.Client"),
        ({"client": object(), "workers": 2}, "cannot go with"),
        ({"plants": PLANTS[0]}, "a list of one or more"),
    ],
)
def test_what_is_wrong_for_every_plant_is_raised(options, message):
    with pytest.raises(InputError, match=message):
        solarcurve.train_fleet(**{"plants": PLANTS, "out": "out", "track": False, **options})
