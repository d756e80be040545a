"""`demo`, `train` and `predict`, as a job runs them."""

import errno
import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from tests.synthetic import history, write_plant

QUICK = ("--out", "run", "--models", "linear", "--no-track")


def snapshot(folder):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def test_train_writes_scores_that_follow_from_its_predictions(cli, tmp_path):
    done = cli("train", write_plant(tmp_path), *QUICK)
    metrics = json.loads(Path("run/metrics.json").read_bytes())
    rows = pd.read_csv("run/predictions.csv").query("daytime == 1")
    rmse = np.sqrt(((rows["power_kw"] - rows["measured_kw"]) ** 2).mean())
    assert metrics["held_out"]["models"][metrics["pick"]]["all"]["rmse"] == pytest.approx(rmse)
    assert metrics["held_out"]["rows"]["days"] == 12  # the last 20% of 60
    assert solarcurve.load("run/model").record["trained_until"] == "2024-05-31T00:00:00+00:00"
    assert all(Path("run", name).exists() for name in metrics["artifacts"])
    assert "physics" in done.out


def test_a_flag_overrides_the_key_of_the_same_name(cli, tmp_path):
    plant = write_plant(tmp_path, more='[train]\ntest_from = 2024-05-01\ncontext = "past"')
    metrics = json.loads(cli("train", plant, *QUICK, "--test-from", "2024-05-21", "--json").out)
    assert (metrics["held_out"]["rows"]["first_day"], metrics["parameters"]["context"]) == ("2024-05-21", "past")
    assert "--test-from 2024-05-21" in Path("run/report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("table", "flags", "message"),
    [
        (history(days=6), (), "at least 7 days"),
        (history().tz_localize(None), (), "timezone"),
        (history().drop(columns="power_kw"), (), "both power and irradiance"),
        (history().drop(columns="ghi"), (), "ghi, poa_global or cloud_cover"),
        (history(), ("--test-from", "2030-01-01"), "run from 2024-04-01 to 2024-05-30"),
        (history(), ("--models", "boostng"), 'Did you mean "boosting"'),
        (history(), ("--pick", "forest"), "not among the candidates"),
        (history(), ("--quantiles", "0.5,1"), "between 0 and 1"),
        (history(), ("--out", "plant.toml"), "is a file"),
    ],
)
def test_bad_input_exits_2_with_the_cause(cli, tmp_path, table, flags, message):
    done = cli("train", write_plant(tmp_path, table), *QUICK, *flags)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("run").exists()


def test_a_missing_file_or_column_is_named(cli, tmp_path):
    assert "nowhere.toml" in cli("train", "nowhere.toml", *QUICK).err
    plant = write_plant(tmp_path)
    history().rename(columns={"ghi": "ghi2"}).to_csv("history.csv", index_label="time")
    assert '"ghi2"' in cli("train", plant, *QUICK).err
    Path("history.csv").unlink()
    done = cli("train", plant, *QUICK)
    assert done.status == 2
    assert "history.csv" in done.err


def test_results_never_replace_an_input(cli, tmp_path):
    plant = write_plant(tmp_path)
    plant.write_bytes(plant.read_bytes().replace(b"history.csv", b"predictions.csv"))
    before = Path("history.csv").rename("predictions.csv").read_bytes()
    assert cli("train", plant, *QUICK, "--out", ".").status == 2
    assert Path("predictions.csv").read_bytes() == before


def test_a_full_disk_leaves_the_earlier_output_whole(cli, tmp_path, monkeypatch):
    cli("train", write_plant(tmp_path), *QUICK)
    before = snapshot("run")

    def full(report):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr("solarcurve.pipelines.results.render_report", full)
    done = cli("train", write_plant(tmp_path, history(seed=1)), *QUICK)
    assert done.status == 1
    assert "No space left" in done.err
    assert snapshot("run") == before


def test_predict_keeps_rows_order_and_instants(cli, tmp_path):
    cli("train", write_plant(tmp_path, label="end"), *QUICK)
    weather = history(days=2, start="2024-06-10").drop(columns="power_kw").sample(frac=1, random_state=0)
    weather.loc["2024-06-10 12:00+00:00", "ghi"] = np.nan
    weather.loc["2024-06-10 13:00+00:00", "temp_air"] = np.nan
    weather.tz_convert("Asia/Tokyo").to_csv("weather.csv", index_label="time")
    done = cli("predict", "run/model", "weather.csv", "--out", "power.csv")
    written = pd.read_csv("power.csv")
    assert list(pd.to_datetime(written["time"])) == list(weather.index)
    assert written["power_kw"].isna().tolist() == weather["ghi"].isna().tolist()
    np.testing.assert_allclose(written["power_kw"], solarcurve.load("run/model").predict(weather)["power_kw"], 1e-6)
    assert "1 of 48 rows lack temp_air" in done.err
    assert cli("predict", "run/model", "weather.csv", "--out", "weather.csv").status == 2


def test_help_loads_no_scientific_library():
    script = "import sys; from solarcurve.cli import main; main(['--help']); print(*sys.modules)"
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert "train" in done.stdout
    assert not {"numpy", "pandas", "pydantic", "rich", "mlflow"} & set(done.stdout.split())
