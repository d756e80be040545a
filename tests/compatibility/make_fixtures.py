"""Write the fixtures of the present format version. Run it once per version; it never replaces a folder."""

import os
import shutil
import tempfile
import zipfile
from contextlib import chdir
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import solarcurve
from solarcurve import cli
from solarcurve.cli import main
from solarcurve.models.blend import Blend
from solarcurve.models.fitting.procedure import fit_curve
from solarcurve.models.learners.learner import Learner
from solarcurve.models.quantiles.model import METHODS
from solarcurve.models.storage import FORMAT_VERSION
from solarcurve.models.train_settings import TrainSettings
from solarcurve.output import write_csv
from solarcurve.pipelines.plant_file import read_dataset, read_plant_file
from tests.compatibility.surface import describe
from tests.models.test_snow import winter
from tests.synthetic import history, write_plant

FLEET_FLAGS = {"power": [], "energy": ["--daily"], "recent": ["--measured", "rows.csv", "--lead", "3h"]}
PLANT = """name = "fixture"

[site]
latitude = 52.0
longitude = 5.0
altitude = 10

[plant]
dc_capacity_kw = 5.0
ac_capacity_kw = 4.5
surface_tilt = 35
surface_azimuth = 180

[chain]
separation = "engerer2"
temperature = "faiman"

[[data]]
path = "history.csv"
time = "stamp"
timezone = "Europe/Amsterdam"
label = "end"
extra = ["humidity"]
[data.columns]
power = { column = "Energy", unit = "Wh" }
ghi = "GHI"
temp_air = { column = "T", unit = "K" }
wind_speed = "Wind"

[train]
test_from = 2024-04-11
"""


def write_inputs(folder):
    table = history(days=14).tz_convert("Europe/Amsterdam")
    table = table.set_axis(table.index.tz_localize(None).shift(30, "min"))
    table = table.assign(Energy=1000 * table["power_kw"], T=table["temp_air"] + 273.15, humidity=90 - table["ghi"] / 20)
    table = table.rename(columns={"ghi": "GHI", "wind_speed": "Wind"})[["Energy", "GHI", "T", "Wind", "humidity"]]
    table[:-48].round(1).to_csv(folder / "history.csv", index_label="stamp")
    table.iloc[-12, 1] = table.iloc[-14, 2] = None
    table[-48:].drop(columns="Energy").round(1).to_csv(folder / "weather.csv", index_label="stamp")
    (folder / "plant.toml").write_text(PLANT, encoding="utf-8")


def write_ensemble_inputs(folder):
    """The same plant, with five members in place of its GHI."""
    random = np.random.default_rng(0)
    (folder / "ensembles").mkdir()
    for name in ("history.csv", "weather.csv"):
        table = pd.read_csv(folder / name, index_col="stamp")
        ghi = table.pop("GHI")
        members = {f"GHI_{n}": (ghi * random.lognormal(0, 0.15, len(ghi))).clip(0, 1000).round(1) for n in range(1, 6)}
        table.assign(**members).to_csv(folder / "ensembles" / name)
    text = PLANT.replace('ghi = "GHI"', 'ghi = { members = "GHI_*" }').replace("extra =", 'summary = "median"\nextra =')
    (folder / "ensembles" / "plant.toml").write_text(text, encoding="utf-8")


def write_trained(folder):
    plant_file = read_plant_file(folder / "plant.toml")
    fitted = fit_curve(read_dataset(plant_file), plant_file.system, TrainSettings(models=("physics",)), "fixture")
    rows = fitted.training.predictors, fitted.training.power_kw
    small = {"linear": {}, "forest": {"n_estimators": 4}, "boosting": {"n_estimators": 5}, "mlp": {"width": 4}}
    learned = [Learner(name, parameters=parameters).fit(*rows) for name, parameters in small.items()]
    components = (*fitted.selection.components.values(), *learned, Learner("linear", target="k_pv").fit(*rows))
    blend = Blend(components, (1 / len(components),) * len(components), fitted.training.ceiling_kw)
    replace(fitted.curve, blend=blend).save(folder / "models" / "blend")

    for name, method in METHODS.items():
        home = folder / "ensembles" if method.needs_weather_members else folder
        settings = {"models": ["linear"], "quantiles": (0.05, 0.5, 0.95), "quantile_method": name}
        solarcurve.train(home / "plant.toml", track=False, **settings).curve.save(home / "models" / f"quantiles-{name}")


def write_untrained(folder):
    import mlflow

    main(["simulate", str(folder / "plant.toml"), "--out", "chain.csv", "--save", "chain", "--register"])
    shutil.copytree("chain/model", folder / "models" / "physics")
    # The wheel and the environment files beside these two are for MLflow's own installers.
    registered = Path(mlflow.artifacts.download_artifacts("models:/fixture/1"))
    shutil.copytree(registered / "data", folder / "mlflow" / "data")
    shutil.copy(registered / "MLmodel", folder / "mlflow")
    options = {"temp_air": "T", "name": "fixture", "power_unit": "W", "method": "P(G,Ta)", "track": False}
    table = history(days=14).assign(T=lambda it: it["temp_air"], P=lambda it: 1000 * it["power_kw"])
    solarcurve.regress(table.rename(columns={"ghi": "GHI"}), "P", "GHI", **options).curve.save(folder / "regression")


def write_project(folder):
    """A project folder with its registry: two versions, of which the second was promoted."""
    for name in ("plant.toml", "history.csv"):
        shutil.copy(folder / name, name)
    versions = {
        1: {"models": "physics"},
        2: {"models": "linear", "quantiles": "0.1,0.9", "quantile_method": "dressing"},
    }
    for number, settings in versions.items():
        solarcurve.train("plant.toml", "run", **settings)
        expected = folder / "expected" / f"registered-{number}-power.csv"
        main(["predict", f"models:/fixture/{number}", str(folder / "weather.csv"), "--out", str(expected)])
    solarcurve.registry.promote("fixture")
    with zipfile.ZipFile(folder / "project.zip", "w", zipfile.ZIP_DEFLATED) as project:
        for path in sorted(Path().rglob("*")):
            if path.is_file() and path.suffix not in (".whl", ".lock"):
                project.write(path)


def write_predictions(folder):
    for model in folder.glob("**/models/*"):
        for flags, kind in (([], "power"), (["--daily"], "energy")):
            expected = model.parents[1] / "expected" / f"{model.name}-{kind}.csv"
            main(["predict", str(model), str(model.parents[1] / "weather.csv"), "--out", str(expected), *flags])


def write_fleet(folder):
    """Two pooled roofs with snow and a corrected forecast, and one without power."""
    table, home = winter(110, "2023-11-01", 0).drop(columns="clean_kw").round(2), folder / "fleet"
    table = table.assign(ghi_measured=table.ghi, ghi=table.ghi * np.interp(table.index.hour, [6, 18], [0.55, 1.15]))
    roofs = {"east": table, "west": table.assign(power_kw=0.9 * table.power_kw), "new": table.iloc[:, :3]}
    quick = '[train]\nmodels = ["linear"]\nquantiles = [0.05, 0.95]\nquantile_method = "dressing"\n'
    for name, own in roofs.items():
        write_plant(Path("roofs", name), own, name, more=quick)
    main(["fleet", "roofs", "--out", "out", "--pool"])
    shutil.copytree("out", home, ignore=shutil.ignore_patterns(".*", "*.html", "predictions.csv"))
    later = winter(7, "2025-01-01", 4).round(2)
    rows = pd.concat([later.assign(roof=name) for name in roofs]).drop(columns="clean_kw")
    write_csv(home / "rows.csv", rows)
    for name, flags in FLEET_FLAGS.items():
        with chdir(home):
            main(["predict", ".", "rows.csv", "--by", "roof", "--out", f"expected-{name}.csv", *flags])


def write_surface(folder):
    (folder / "surface.txt").write_text("\n".join(describe(cli)) + "\n", encoding="utf-8")


if __name__ == "__main__":
    target = Path(__file__).resolve().with_name(f"format-{FORMAT_VERSION}")
    target.mkdir()
    os.environ.update(LOGNAME="operator", MLFLOW_DISABLE_TELEMETRY="true")
    steps = write_inputs, write_ensemble_inputs, write_trained, write_untrained, write_project, write_predictions
    for step in (*steps, write_fleet, write_surface):
        with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
            os.environ["MLFLOW_TRACKING_URI"] = f"sqlite:///{scratch}/mlflow.db"
            step(target)
