"""What a release stored still opens, and predicts what it did then."""

import json
import shutil
import subprocess
import sys
import zipfile
from functools import reduce
from importlib import metadata
from operator import getitem
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.models.storage import FORMAT_VERSION
from tests.compatibility.make_fixtures import FLEET_FLAGS

HERE = Path(__file__).parent
VERSIONS = [HERE / f"format-{version}" for version in range(1, FORMAT_VERSION + 1)]
if ".dev" in solarcurve.__version__ and not VERSIONS[-1].exists():  # a format is frozen when it is released
    del VERSIONS[-1]
MODELS = [model for version in VERSIONS for model in sorted(version.glob("**/models/*"))]
MLFLOW = tuple(map(int, metadata.version("mlflow").split(".")[:2]))


def assert_as_stored(written, model, kind):
    expected = pd.read_csv(model.parents[1] / "expected" / f"{model.name}-{kind}.csv")
    pd.testing.assert_frame_equal(pd.read_csv(written), expected, rtol=1e-5, atol=1e-6)


@pytest.mark.parametrize("model", MODELS, ids=lambda model: f"{model.parents[1].name}-{model.name}")
def test_a_stored_curve_predicts_as_it_did_even_after_saving_again(cli, model):
    solarcurve.load(model).save("again")
    for folder, kind, flags in ((model, "power", []), (model, "energy", ["--daily"]), ("again", "power", [])):
        assert cli("predict", folder, model.parents[1] / "weather.csv", "--out", "out.csv", *flags).status == 0
        assert_as_stored("out.csv", model, kind)


@pytest.mark.parametrize("version", VERSIONS, ids=lambda version: version.name)
class TestEachVersion:
    @pytest.mark.slow
    def test_predict_imports_no_library_that_only_training_or_tracking_needs(self, version):
        script = (
            "import sys; from solarcurve.cli import main\n"
            "for model in sys.argv[2:]: assert main(['predict', model, sys.argv[1], '--out', 'out.csv']) == 0\n"
            "needless = {'sklearn', 'lightgbm', 'torch', 'mlflow', 'matplotlib', 'solarcurve.data.checks.history'}\n"
            "assert not (imported := needless & set(sys.modules)), imported"
        )
        unpack_project(version)
        names = ("quantiles-mlp", "quantiles-forest", "quantiles-boosting", "blend")
        models = ["models:/fixture@champion", *(version / "models" / name for name in names)]
        subprocess.run([sys.executable, "-c", script, version / "weather.csv", *models], check=True)
        assert_as_stored("out.csv", models[-1], "power")

    def test_a_stored_regression_gives_its_equation(self, version):
        fit = json.loads((version / "regression" / "manifest.json").read_bytes())["state"]["fit"]["coefficients"]
        predicted = solarcurve.load(version / "regression").predict(pd.DataFrame({"poa_global": [500], "temp_air": 15}))
        watts = fit["intercept"] + 500 * fit["irradiance"] + 15 * fit["temperature"]
        assert predicted["power_kw"].item() == pytest.approx(watts / 1000)

    def test_a_stored_plant_file_simulates_as_it_did(self, version):
        simulated = solarcurve.simulate(version / "plant.toml")
        stored = solarcurve.load(version / "models" / "physics")
        np.testing.assert_allclose(
            simulated["power_kw"], stored.predict(simulated[["ghi"]].join(air(version)))["power_kw"]
        )

    @pytest.mark.slow
    def test_a_stored_mlflow_model_gives_the_same_power(self, version):
        import mlflow.pyfunc

        weather = air(version).assign(ghi=400.0)
        served = mlflow.pyfunc.load_model(str(version / "mlflow")).predict(weather.reset_index(names="time"))
        np.testing.assert_allclose(served, solarcurve.load(version / "models" / "physics").predict(weather))

    @pytest.mark.skipif(MLFLOW < (3, 18), reason="MLflow cannot open a database that a later MLflow has written")
    @pytest.mark.slow
    def test_a_stored_registry_and_output_folder_open_whole(self, cli, version):
        unpack_project(version)
        for address, number in (("models:/fixture/1", 1), ("models:/fixture@champion", 2), ("run", 2)):
            assert cli("predict", address, version / "weather.csv", "--out", "out.csv").status == 0
            assert_as_stored("out.csv", version / "models" / f"registered-{number}", "power")
        shown = solarcurve.registry.show("fixture")
        assert (shown.version, shown.quantiles, shown.inputs[0]) == (2, [0.1, 0.9], "ghi")
        assert [move.action for move in shown.moves] == ["register", "promote"]
        assert json.loads(cli("log", "run", "--json").out)["version"] == 2  # it is known, so nothing is added
        assert solarcurve.registry.rollback("fixture").champion == 1
        assert solarcurve.train("plant.toml", "run", models="physics").registered.version == 3
        assert len(list(Path("mlruns").iterdir())) == 3

    def test_a_stored_output_folder_with_another_runs_model_is_not_logged(self, cli, version):
        unpack_project(version)
        models = {path.read_bytes(): path.parent for path in Path("mlruns").rglob("manifest.json")}
        del models[Path("run/model/manifest.json").read_bytes()]
        shutil.copytree(*models.values(), "run/model", dirs_exist_ok=True)
        finished = cli("log", "run")
        assert (finished.status, "from another run" in finished.err) == (2, True)


@pytest.mark.parametrize("fleet", sorted(HERE.glob("*/fleet")), ids=lambda fleet: fleet.parent.name)
def test_a_stored_fleet_predicts_as_it_did_and_its_shared_model_starts_a_plant(cli, fleet):
    shutil.copytree(fleet, ".", dirs_exist_ok=True)
    for name, flags in FLEET_FLAGS.items():
        assert cli("predict", ".", "rows.csv", "--by", "roof", "--out", "out.csv", *flags).status == 0
        pd.testing.assert_frame_equal(pd.read_csv("out.csv"), pd.read_csv(f"expected-{name}.csv"), rtol=1e-5, atol=1e-6)
    weather = pd.read_csv("rows.csv", parse_dates=["time"]).query("roof == 'new'").drop(columns=["roof", "power_kw"])
    options = {"data": weather, "label": "instant", "shared": next(Path("shared").iterdir()), "track": False}
    started = solarcurve.train("plants/new/plant.used.toml", **options).curve
    pd.testing.assert_frame_equal(started.predict(weather), solarcurve.load("plants/new").predict(weather))


@pytest.mark.parametrize(
    ("model", "place", "value"),
    [
        ("models/blend", "format_version", 0),
        ("models/blend", "files", []),
        ("models/blend", "files", {}),
        ("models/blend", "kind", ["power_curve"]),
        ("models/blend", "state", None),
        ("models/blend", "state.context", "all"),
        ("models/blend", "state.ghi_is_tilted", "false"),
        ("models/blend", "state.predictors", ["ghi"]),
        ("models/blend", "state.filler.mean", {"$array": "a99"}),
        ("models/blend", "state.timing.step_seconds", 0),
        ("models/physics", "state.blend.weights", [2]),
        ("models/physics", "state.blend.weights", [0.5, 0.5]),
        ("models/physics", "state.blend.ceiling_kw", float("nan")),
        ("models/physics", "state.system.site.latitude", 520),
        ("models/quantiles-linear", "state.quantiles.levels", [0.2]),
        ("models/quantiles-linear", "state.quantiles.day_correlation", None),
        ("regression", "state.kw_per_unit", 0.01),
        ("regression", "state.fit.coefficients", {}),
    ],
)
def test_an_impossible_manifest_of_format_1_is_refused(cli, model, place, value):
    path = Path(shutil.copytree(HERE / "format-1" / model, "model"), "manifest.json")
    manifest, (*parents, key) = json.loads(path.read_bytes()), place.split(".")
    reduce(getitem, parents, manifest)[key] = value
    path.write_text(json.dumps(manifest), encoding="utf-8")
    finished = cli("predict", "model", HERE / "format-1" / "weather.csv", "--out", "out.csv")
    assert (finished.status, "manifest.json is" in finished.err) == (2, True)


def test_a_bug_in_loading_is_not_blamed_on_an_intact_model(monkeypatch):
    monkeypatch.setattr(solarcurve.PowerCurve, "from_state", lambda state: state + 1)
    with pytest.raises(TypeError):
        solarcurve.load(HERE / "format-2" / "models" / "physics")


def unpack_project(version):
    """A project folder with two registered versions, which the release wrote at another path."""
    with zipfile.ZipFile(version / "project.zip") as project:
        project.extractall()


def air(version):
    log = pd.read_csv(version / "history.csv", index_col="stamp", parse_dates=True).tz_localize("Europe/Amsterdam")
    return pd.DataFrame({"temp_air": log["T"] - 273.15, "wind_speed": log["Wind"]})
