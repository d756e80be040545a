"""What a reader of each page has at hand: files in the working folder, and a stand-in for the weather service."""

import os
import shutil
from contextlib import chdir, contextmanager, nullcontext
from functools import cached_property
from importlib.metadata import version
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from solarcurve.data.services import open_meteo
from solarcurve.pipelines.plant_file import PlantFile
from tests.manual.examples import blocks_of
from tests.manual.not_run import ROOT
from tests.pipelines.services import new_store
from tests.stand_ins import OpenMeteo, as_served, serving
from tests.synthetic import PLANT, SITE, history

DEMO = ROOT / "solarcurve" / "demo"
NOW = pd.Timestamp("2024-04-21 12:00Z")


def roof():
    """The made-up plant. Its history ends at NOW, and its weather goes on."""
    return history(days=24, step="15min")


def hourly_means():
    return roof().resample("1h").mean()


def write_exports():
    """An inverter's export, as a German one writes it, and a weather station's."""
    past = roof()[:NOW]
    clock = past.index.tz_convert("Europe/Amsterdam").strftime("%d.%m.%Y %H:%M")
    power = pd.DataFrame({"Zeit": clock, "Power (W)": 1000 * past["power_kw"].to_numpy()})
    power.round(1).to_csv("power.csv", sep=";", decimal=",", index=False)
    weather = roof()[["ghi", "temp_air"]].set_axis(["GHI (W/m2)", "Air temperature (°C)"], axis=1)
    weather[:NOW].to_csv("weather.csv", index_label="time")


def write_plant_file(weather_table, name="roof"):
    lines = [f'name = "{name}"', "[site]", *(f"{key} = {value}" for key, value in SITE.items())]
    lines += ["[plant]", *(f"{key} = {value}" for key, value in PLANT.items())]
    lines += ["[[data]]", 'path = "power.csv"', 'time = "time"', 'label = "start"', 'columns = { power = "power_kw" }']
    Path("plant.toml").write_text("\n".join([*lines, weather_table, ""]), encoding="utf-8")


def write_tidy_files():
    table = hourly_means().rename_axis("time")
    table[["power_kw"]][:NOW].to_csv("power.csv")
    table[["ghi", "temp_air"]][:NOW].to_csv("weather.csv")
    table[["ghi", "temp_air"]].to_csv("forecast.csv")
    table[:NOW].to_csv("history.csv")
    columns = 'columns = { ghi = "ghi", temp_air = "temp_air" }'
    write_plant_file(f'[[data]]\npath = "weather.csv"\ntime = "time"\nlabel = "start"\n{columns}')


def write_forecast_archive():
    """A run each midnight, reaching 48 hours ahead, with the light summed since the run began."""
    means, runs = hourly_means().shift(freq="1h"), []
    for issued in pd.date_range("2024-04-01", NOW.date(), tz="UTC"):
        run = means[issued + pd.Timedelta("1h") : issued + pd.Timedelta("48h")]
        columns = {"issued": issued, "ssrd": 3600 * run["ghi"].cumsum(), "t2m": run["temp_air"] + 273.15}
        runs.append(pd.DataFrame(columns).rename_axis("valid"))
    pd.concat(runs).to_csv("archive.csv")
    pd.concat(runs[-5:]).to_csv("latest.csv")


def write_grids():
    xarray = pytest.importorskip("xarray")
    ghi = hourly_means()["ghi"].shift(freq="1h").tz_localize(None)
    grid = {"valid_time": ghi.index.to_numpy(), "latitude": [52.25, 52.0, 51.75], "longitude": [4.75, 5.0, 5.25]}
    joules = np.multiply.outer(3600 * ghi.to_numpy(), np.ones((3, 3)))
    Path("era5").mkdir()
    fields = xarray.Dataset({"ssrd": (list(grid), joules, {"units": "J m**-2"})}, grid)
    fields.to_netcdf("era5/april.nc", engine="h5netcdf")


def write_meter_and_station():
    table = hourly_means()
    ends = (table.index + pd.Timedelta("1h")).tz_convert("Europe/Amsterdam")
    meter = {"Date": ends.strftime("%Y-%m-%d"), "Time": ends.strftime("%H:%M"), "Yield": table["power_kw"].cumsum()}
    Path("meter").mkdir()
    pd.DataFrame(meter).to_csv("meter/april.csv", index=False)
    station = {"GHI": roof()["ghi"], "T2m": roof()["temp_air"] + 273.15, "humidity": 70 - roof()["temp_air"]}
    pd.DataFrame(station).rename_axis("time").reset_index().to_parquet("weather.parquet")


def write_vendor_forecast():
    (1.1 * hourly_means()["power_kw"]).rename("Vendor forecast").to_csv("vendor.csv", index_label="time")


def write_module_tests():
    table = roof().query("ghi > 0")
    columns = {"Pmp": 0.2 * table["ghi"] * (1.1 - table["temp_air"] / 200), "POA": table["ghi"]}
    pd.DataFrame(columns | {"Tm": table["temp_air"] + table["ghi"] / 40}).to_csv("module.csv", index=False)


def write_fleet():
    """Two plants, as a folder of plant files and as a table for the page's template; and a later one."""
    table = hourly_means().rename_axis("time")
    Path("plants").mkdir()
    Path("data").mkdir()
    for name in ("barn", "shed"):
        write_plant_file('[weather]\nservice = "open-meteo"', name)
        folder = Path("plants", name)
        folder.mkdir()
        Path("plant.toml").rename(folder / "plant.toml")
        table[["power_kw"]][:NOW].to_csv(folder / "power.csv")
    for name in ("east", "west"):
        ends = table[:NOW].shift(freq="1h")
        ends[["power_kw", "ghi"]].set_axis(["P", "GHI"], axis=1).to_csv(f"data/{name}.csv")
    rows = pd.concat([ends.assign(id=name) for name in ("east", "west")]).rename(
        columns={"power_kw": "P", "ghi": "GHI"}
    )
    rows[["id", "GHI"]].to_csv("weather.csv")
    rows[["id", "P"]].to_csv("power.csv")
    new_roof = Path("plants/barn/plant.toml").read_text(encoding="utf-8").replace("barn", "new-roof")
    Path("new-roof.toml").write_text(
        new_roof[: new_roof.index("[[data]]")] + '[weather]\nservice = "open-meteo"\n', "utf-8"
    )
    Path("plants.csv").write_text("id,lat,lon,kwp\neast,52,5,5\nwest,52,5,\n", encoding="utf-8")
    (template,) = (block.code for block in blocks_of(ROOT / "docs" / "fleets.md") if block.is_template)
    Path("template.toml").write_text(template, encoding="utf-8")


@contextmanager
def cluster_in_this_process(*arguments):
    from distributed import Client

    from tests.pipelines.fleet.clusters import cluster_of_threads

    with cluster_of_threads(workers=1) as cluster, Client(cluster) as client:
        yield client


def write_typical_year():
    shutil.copy(Path(pvlib.__file__).parent / "data" / "723170TYA.CSV", "greensboro.csv")


def register_a_poor_champion():
    """It learned from nine days on which the plant gave too little, so a challenger passes the gate."""
    power = hourly_means()[["power_kw"]].rename_axis("time")
    write_plant_file('[weather]\nservice = "open-meteo"')
    (0.8 * power[:"2024-04-09"]).to_csv("power.csv")
    solarcurve.train("plant.toml", models=["physics"], quantiles=())
    power[:NOW].to_csv("power.csv")
    with Path("plant.toml").open("a", encoding="utf-8") as plant:
        plant.write('[train]\ntest_from = "2024-04-12"\n')


def train_on_the_service():
    write_tidy_files()
    write_plant_file('[weather]\nservice = "open-meteo"')
    with quick_training():
        solarcurve.train("plant.toml", "run")


def copy_the_demo():
    shutil.copytree(DEMO, "solarcurve/demo")


# These pages start from nothing but what is listed.
FROM_SCRATCH = {
    "README.md": [write_exports],
    "api.md": [train_on_the_service],
    "fleets.md": [write_fleet],
    "house-roof.md": [write_exports],
    "install.md": [],
    "large-fleets.md": [],
    "retraining.md": [register_a_poor_champion],
    "tutorial.md": [copy_the_demo],
    "tutorial-python.md": [],
    "your-data.md": [write_exports],
}
# All others start from `Originals.trained`, and these get more.
FURTHER = {
    "day-ahead.md": [write_forecast_archive],
    "evaluation.md": [write_vendor_forecast],
    "gridded-weather.md": [write_grids],
    "known-formats.md": [write_typical_year],
    "plant-file.md": [write_meter_and_station],
    "regressions.md": [write_module_tests],
}


@contextmanager
def quick_training():
    """Train the linear learner and the simplest quantiles only, which keeps the manual's many trainings short."""
    settings_with = PlantFile.settings_with

    def quick_settings(plant_file, changes, origin):
        settings = settings_with(plant_file, {"models": ("linear",), **changes}, origin)
        return settings.model_copy(update={"quantile_method": "dressing"}) if settings.quantiles else settings

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(PlantFile, "settings_with", quick_settings)
        yield


class Originals:
    """Folders that take seconds to make. Each is made when it is first needed, and then copied."""

    def __init__(self, scratch):
        self.scratch = scratch

    @cached_property
    def empty(self):
        """Nothing but an MLflow store without runs."""
        folder = self.scratch / "empty"
        folder.mkdir()
        new_store(folder)
        return folder

    @cached_property
    def trained(self):
        """Tidy files, plant.toml, and a curve in run/model that is registered as roof."""
        folder = shutil.copytree(self.empty, self.scratch / "trained")
        with chdir(folder), quick_training():
            write_tidy_files()
            solarcurve.train("plant.toml", "run", quantiles=(0.05, 0.5, 0.95))
        return folder


def serve_the_demo(service):
    """The demo's satellite weather as the archive, and its June of 2013 again as the forecast for 2026."""
    means = pd.read_parquet(DEMO / "weather.parquet").set_index("time").tz_convert("UTC").astype(float)
    means = means.rolling(3).mean().shift(-2).asfreq("1h")
    june = means["2013-06-01":"2013-06-30"].shift(freq=pd.Timestamp("2026-06-01") - pd.Timestamp("2013-06-01"))
    service.weather = as_served(pd.concat([means, june]))
    service.set_time("2026-06-12 12:00Z")


@contextmanager
def readers_folder(page, home, originals):
    """Work in `home`/roof, with all that the page takes for granted."""
    folder, service = home / "roof", OpenMeteo()
    shutil.copytree(originals.empty if page.name in FROM_SCRATCH else originals.trained, folder)
    is_tutorial = page.name.startswith("tutorial")
    if is_tutorial:
        serve_the_demo(service)
    else:
        service.weather = as_served(hourly_means())
        service.set_time(NOW)
    with chdir(folder), serving(service.answer) as url, pytest.MonkeyPatch.context() as patch:
        patch.setenv("HOME", os.fspath(home))
        patch.setenv("MPLBACKEND", "agg")
        patch.setenv("SOLARCURVE_OPEN_METEO_URL", url)
        if page.name == "mlflow.md" and version("mlflow").startswith("2."):  # as docs/install.md says
            patch.setenv("MLFLOW_TRACKING_URI", f"sqlite:///{folder}/mlflow.db")
        patch.setattr(open_meteo, "now", lambda: service.now)
        patch.setattr("solarcurve.pipelines.fleet.train.connect", cluster_in_this_process)
        for prepare in (FROM_SCRATCH | FURTHER).get(page.name, []):
            prepare()
        with nullcontext() if is_tutorial else quick_training():
            yield folder
