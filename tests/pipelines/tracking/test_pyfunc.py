import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.models.storage import Stored, read_model
from solarcurve.pipelines.tracking.packaging import _signature, save_pyfunc
from tests.synthetic import history, write_plant


@pytest.fixture(scope="module")
def packaged(trained_once, tmp_path_factory):
    folder = tmp_path_factory.mktemp("pyfunc") / "model"
    save_pyfunc(trained_once / "model", read_model(trained_once / "model"), folder)
    return folder


@pytest.fixture(scope="module")
def model(packaged):
    import mlflow.pyfunc

    return mlflow.pyfunc.load_model(str(packaged))


@pytest.fixture(scope="module")
def curve(trained_once):
    return solarcurve.load(trained_once / "model")


@pytest.mark.parametrize(
    "as_time",
    [
        lambda stamps: stamps,
        lambda stamps: stamps.tz_convert("Pacific/Auckland"),
        lambda stamps: stamps.strftime("%Y-%m-%dT%H:%M:%SZ"),
        lambda stamps: [stamp.isoformat() for stamp in stamps.tz_convert("America/Denver")],
    ],
    ids=["utc", "other zone", "text", "text with offset"],
)
def test_time_may_be_datetimes_or_text(model, curve, weather, as_time):
    frame = weather.reset_index(drop=True).assign(time=as_time(weather.index))
    predicted = model.predict(frame)
    assert list(predicted) == ["power_kw", "q0.1", "q0.9"] == model.metadata.get_output_schema().input_names()
    assert predicted.index.equals(frame.index)
    assert predicted.power_kw.max() > 1
    np.testing.assert_array_equal(predicted, curve.predict(weather))


def test_whole_numbers_and_missing_secondary_inputs_are_accepted(model, curve, weather):
    whole = weather[["ghi"]].round()
    frame = whole.astype("int64").assign(wind_speed=None).reset_index(names="time")
    np.testing.assert_array_equal(model.predict(frame), curve.predict(whole))


def test_the_label_and_step_of_the_stamps_can_be_passed(model, curve, weather):
    predicted = model.predict(weather.reset_index(names="time"), params={"label": "end", "step": "1h"})
    np.testing.assert_array_equal(predicted, curve.predict(weather, label="end"))
    assert not np.allclose(predicted, curve.predict(weather))


def test_a_gap_is_a_float_nan_in_python_and_strict_is_off_by_default(model, weather):
    predicted = model.predict(weather.assign(ghi=weather.ghi.where(weather.index.hour != 12)).reset_index(names="time"))
    assert (set(predicted.dtypes), np.isnan(predicted.power_kw).sum()) == ({np.dtype(float)}, 2)
    assert {it.name: it.default for it in model.metadata.get_params_schema().params}["strict"] is False


def test_naive_stamps_and_absent_irradiance_are_refused(model, weather):
    with pytest.raises(solarcurve.InputError, match="zone"):
        model.predict(weather.tz_localize(None).reset_index(names="time"))
    with pytest.raises(Exception, match="ghi"):
        model.predict(weather.drop(columns="ghi").reset_index(names="time"))


def test_the_model_holds_no_pickle_and_needs_no_torch(packaged):
    assert not [path for path in packaged.rglob("*") if path.is_file() and path.read_bytes()[:1] == b"\x80"]
    assert "torch" not in (packaged / "requirements.txt").read_text(encoding="utf-8")


def test_the_models_own_wheel_installs_from_any_folder_and_predicts(packaged, curve, weather):
    requirements = shutil.copytree(packaged, "a model") / Path("requirements.txt")
    own, *pins = requirements.read_text(encoding="utf-8").splitlines()
    requirements.write_text(own, encoding="utf-8")  # the others would need an index
    assert f"pandas=={pd.__version__}" in pins
    pip = [sys.executable, "-m", "pip", "install", "--quiet", "--no-index", "--no-deps", "--no-compile"]
    subprocess.run([*pip, "--target", "site", "-r", requirements], check=True)
    weather.to_parquet("weather.parquet")
    script = (
        "import sys, pandas, solarcurve; print(solarcurve.__file__);"
        "print(solarcurve.load(sys.argv[1]).predict(pandas.read_parquet('../weather.parquet')).power_kw.sum());"
        "print('mlflow' in sys.modules)"
    )
    command = [sys.executable, "-c", script, packaged / "data"]
    origin, energy, imported_mlflow = subprocess.check_output(command, cwd="site", text=True).splitlines()
    assert Path(origin).is_relative_to(Path("site").resolve())
    assert float(energy) == pytest.approx(curve.predict(weather).power_kw.sum())
    assert imported_mlflow == "False"


def test_a_regression_needs_no_time(client, cli):
    import mlflow.pyfunc

    irradiance = np.linspace(50, 1000, 200)
    pd.DataFrame({"g": irradiance, "p": 0.004 * irradiance}).to_csv("module.csv")
    finished = cli(
        "regress", "module.csv", "--power", "p", "--irradiance", "g", "--power-unit", "kW", "--name", "panel"
    )
    assert finished.status == 0, finished.err
    source = client.get_model_version("panel", "1").source
    predicted = mlflow.pyfunc.load_model(source).predict(pd.DataFrame({"poa_global": [500]}))
    assert predicted.power_kw.tolist() == pytest.approx([2.0])


WITHOUT_TORCH = """
import json, sys

class NoTorch:
    def find_spec(self, name, path=None, target=None):
        if name.partition(".")[0] == "torch":
            raise ModuleNotFoundError("No module named 'torch'", name="torch")

sys.meta_path.insert(0, NoTorch())
import mlflow.pyfunc, pandas, solarcurve

weather = pandas.read_parquet("weather.parquet")
uri = "models:/made-up@champion"
mlflow.set_tracking_uri("sqlite:///mlflow.db")  # only newer MLflow has it as its default
print(json.dumps([
    solarcurve.load(uri).predict(weather).power_kw.tolist(),
    mlflow.pyfunc.load_model(uri).predict(weather.reset_index(names="time")).power_kw.tolist(),
]))
"""


def test_a_registered_curve_gives_the_same_power_three_ways_in_a_process_without_torch(client, cli, weather):
    result = solarcurve.train(write_plant(Path("plant"), history(days=30)), "run")
    expected = result.curve.predict(weather).power_kw
    weather.to_parquet("weather.parquet")
    weather.to_csv("weather.csv", index_label="time")

    loaded, through_mlflow = json.loads(subprocess.check_output([sys.executable, "-c", WITHOUT_TORCH]))
    assert cli("predict", "models:/made-up/1", "weather.csv", "--out", "power.csv").status == 0
    for power in (loaded, through_mlflow, pd.read_csv("power.csv").power_kw):
        np.testing.assert_allclose(power, expected, atol=1e-6)


def test_ensemble_members_reach_the_curve(client, weather):
    import mlflow.pyfunc

    table = history(days=30)
    plant = write_plant(Path("plant"), table)
    table.assign(a=0.9 * table.ghi, b=1.1 * table.ghi).to_csv("plant/history.csv", index_label="time")
    text = plant.read_text(encoding="utf-8").replace('ghi = "ghi"', 'ghi = { members = ["a", "b"] }')
    plant.write_text(text, encoding="utf-8")
    curve = solarcurve.train(plant, models=["linear"]).curve
    members = weather.drop(columns="ghi").assign(**{"ghi@1": 0.5 * weather.ghi, "ghi@2": weather.ghi})
    model = mlflow.pyfunc.load_model(client.get_model_version("made-up", "1").source)
    np.testing.assert_array_equal(model.predict(members.reset_index(names="time")), curve.predict(members))


def test_the_signature_names_a_quantile_with_all_its_digits():
    stored = Stored("power_curve", {"inputs": ["ghi"], "levels": [0.3333333], "record": {}})
    assert _signature(stored).outputs.input_names() == ["power_kw", "q0.3333333"]
