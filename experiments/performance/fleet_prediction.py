"""`predict` for two days of a whole fleet, beside a home-made loop. Both run as whole processes, loading included."""

import os
import shutil
import sys
import tempfile
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import lightgbm
import numpy as np
import pandas as pd

import solarcurve
from experiments.performance.made_up import write_plant
from experiments.performance.training import SOLARCURVE, run_timed
from solarcurve.physics.plant import Site
from solarcurve.pipelines.predict import write_correlations

_HOME_MADE = sys.executable, "-P", str(Path(__file__).with_name("home_made_fleet.py"))
_PREDICT = SOLARCURVE, "predict", ".", "weather.csv", "--by", "plant", "--out", "predicted.csv"
_WEATHER = ["ghi", "temp_air", "wind_speed"]


def write_fleet(folder: Path, curve: solarcurve.PowerCurve, log: pd.DataFrame, plants: int) -> None:
    """Each plant has a place and files of its own, though all have learned the same."""
    random = np.random.default_rng(0)
    places = pd.DataFrame({"latitude": random.uniform(51, 53, plants), "longitude": random.uniform(4, 6, plants)})
    places = places.set_axis([f"plant-{number:04}" for number in range(plants)]).rename_axis("plant")
    places.to_csv(folder / "plants.csv")
    places.assign(status="trained").rename_axis("name").to_csv(folder / "ranking.csv")
    write_correlations(folder, 0.5, 0.5)
    two_days = log.loc["2014-06-21":"2014-06-22", _WEATHER]
    pd.concat(dict.fromkeys(places.index, two_days), names=["plant"]).to_csv(folder / "weather.csv")

    predictors = np.column_stack([log[_WEATHER], random.random((len(log), 3))])
    booster = lightgbm.train({"verbosity": -1}, lightgbm.Dataset(predictors, log["power_kw"])).model_to_string()
    (folder / "boosters").mkdir()
    for name, place in places.iterrows():
        (folder / "boosters" / f"{name}.txt").write_text(booster, encoding="utf-8")
        builder = replace(curve.builder, system=curve.system.replace(site=Site(**place)))
        replace(curve, name=name, builder=builder).save(folder / "plants" / name / "model")


def measure(sizes: Sequence[int] = (100, 1000)) -> pd.DataFrame:
    """Seconds, taken in turn. The curves are default ones from a year of hourly data; the loop has no bands."""
    rows = {}
    with tempfile.TemporaryDirectory() as name:
        plant = write_plant(Path(name), 8760, minutes=60)
        log = pd.read_csv(Path(name, "log.csv"), index_col="time", parse_dates=True)
        with_band = solarcurve.train(plant, quantiles=(0.05, 0.5, 0.95), track=False).curve
        for output, curve in {"power": replace(with_band, quantiles=None), "power and band": with_band}.items():
            for plants in sizes:
                (folder := Path(name, "fleet")).mkdir()
                write_fleet(folder, curve, log, plants)
                os.sync()  # or the first to run would wait for the disk
                reference_s, (own_s, peak_mb) = run_timed(folder, _HOME_MADE)[0], run_timed(folder, _PREDICT, True)
                rows[output, plants] = {
                    "reference_s": reference_s,
                    "solarcurve_s": own_s,
                    "share": own_s / reference_s,
                    "peak_mb": peak_mb,
                    "model_mb": sum(it.stat().st_size for it in folder.glob("plants/*/model/*")) / plants / 1e6,
                }
                shutil.rmtree(folder)
    return pd.DataFrame(rows).T.rename_axis(["output", "plants"])
