"""Against a real `mlflow server` on PostgreSQL that keeps its artifacts in S3, and a real `mlflow models serve`."""

import json
import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import requests
from sklearn.ensemble import ExtraTreesRegressor

import solarcurve
from solarcurve import registry
from solarcurve.pipelines.tracking.runs import log_folder
from solarcurve.pipelines.tracking.store import TrackingError
from tests.manual.examples import documented
from tests.pipelines.services import LOOPBACK, client_of, free_port, new_store, running
from tests.synthetic import history, write_plant


@pytest.fixture(scope="module")
def server(tmp_path_factory, postgresql, s3):
    """Without PostgreSQL, it runs on SQLite."""
    port, database = free_port(), postgresql or new_store(tmp_path_factory.mktemp("server")).tracking_uri
    store = ["--backend-store-uri", database, "--artifacts-destination", "s3://models/served"]
    address = ["--host", LOOPBACK, "--port", port, "--workers", 1]
    command = documented("mlflow.md", "mlflow ui")  # another name for `mlflow server`
    with running(*command, *store, *address, port=port, MLFLOW_SERVER_ENABLE_JOB_EXECUTION="false", **s3):
        yield f"{LOOPBACK}:{port}"


def log_as(name, run, **options):
    results = json.loads((run / "metrics.json").read_bytes())
    (run / "metrics.json").write_text(json.dumps({**results, "name": name}), encoding="utf-8")
    return log_folder(run, **options)


def test_the_whole_registry_works_through_a_server_and_never_shows_the_password(
    server, run, weather, cli, look_up, monkeypatch
):
    address = server
    monkeypatch.setenv("MLFLOW_TRACKING_URI", f"http://ada:open-sesame@{address}")
    name = "Süd's roof".ljust(256, "f")
    assert [log_as(name, run, repeat=True, children=False).alias for _ in range(2)] == ["champion", "challenger"]
    again = cli("log", run)
    assert f"version 2 of {name}" in again.out
    assert f"To browse it: http://{address}" in again.out

    assert registry.show(name).version == 1
    assert registry.promote(name).champion == registry.show(name).version == 2
    assert registry.rollback(name).champion == 1
    assert [model.latest_version for model in registry.list_models() if model.name == name] == [2]
    assert solarcurve.load(f"models:/{name}@champion").predict(weather).equals(solarcurve.load(run).predict(weather))
    with pytest.raises(solarcurve.InputError, match="No model named"):
        solarcurve.load("models:/unknown@champion")

    shown = cli("registry", "show", name, "--json")
    assert "open-sesame" not in again.out + again.err + shown.out + shown.err
    client, run_id = client_of(f"http://{address}"), registry.show(name).lineage["run_id"]
    copy = Path(client.download_artifacts(run_id, "", str(Path.cwd())))
    kept = [path for path in copy.rglob("*") if path.is_file()]
    assert ".whl" in {path.suffix for path in kept}
    assert not [path for path in kept if b"open-sesame" in path.read_bytes()]
    assert "open-sesame" not in str(client.get_run(run_id))
    assert not Path("mlruns").exists()

    assert look_up(name, "champion").record == look_up(name, "latest").record == solarcurve.load(run).record
    assert look_up(name, "3") is look_up("unknown", "champion") is None
    client.delete_registered_model_alias(name, "champion")
    assert look_up(name, "champion") is None


def test_a_separate_registry_server_says_that_it_needs_shared_artifacts(server, client, run, monkeypatch):
    monkeypatch.setenv("MLFLOW_REGISTRY_URI", f"http://{server}")
    with pytest.raises(TrackingError, match=rf"(?s)^The registry at http://{server} failed.*shared store.*log run"):
        log_as("separate", run, children=False)


@pytest.mark.skipif(not shutil.which("curl"), reason="curl is not installed")
def test_mlflow_serves_a_registered_curve_over_rest(server, weather, monkeypatch):
    """It is a blend of our own learner and a user's estimator."""
    run, models = Path("run"), {"linear": "linear", "mine": ExtraTreesRegressor(5, min_samples_leaf=5)}
    settings = {"models": models, "pick": "blend", "quantiles": [0.1, 0.9], "quantile_method": "dressing"}
    curve = solarcurve.train(write_plant(Path(), history(days=30)), run, track=False, **settings).curve
    assert curve.record["weights"].keys() >= models.keys()
    monkeypatch.setenv("MLFLOW_TRACKING_URI", uri := f"http://{server}")
    log_as("roof", run, children=False)
    weather = weather.round().assign(wind_speed=np.nan)
    weather.iloc[12, 0] = np.nan  # no irradiance at noon
    rows = weather.tz_convert("Europe/Amsterdam").astype("Int64").reset_index(names="time")
    records = json.loads(rows.assign(time=[stamp.isoformat() for stamp in rows.time]).to_json(orient="records"))

    port = free_port()
    serve, curl = (documented("mlflow.md", start, {"5001": port}) for start in ("mlflow models serve", "curl"))
    with running(*serve, port=port, MLFLOW_TRACKING_URI=uri, SOLARCURVE_TRUST="1"):
        example = json.loads(subprocess.run(curl, capture_output=True, check=True, timeout=120).stdout)
        answer, refusal = (
            requests.post(f"http://{LOOPBACK}:{port}/invocations", json={"dataframe_records": body}, timeout=120)
            for body in (records, [{"time": "2024-06-01 12:00", "ghi": 500}])
        )
    predicted = pd.DataFrame(json.loads(answer.text, parse_constant=pytest.fail)["predictions"], dtype=float)
    assert list(predicted) == ["power_kw", "q0.1", "q0.9"]
    assert predicted.power_kw.isna().sum() == 1
    np.testing.assert_allclose(predicted, curve.predict(weather))
    assert example["predictions"][0]["power_kw"] == pytest.approx(3.3, rel=0.2)  # 750 W/m² on 5 kWp
    assert refusal.status_code == 400
    assert "zone" in refusal.text
