"""Plants that learn from each other. Their weather source has an error that no chain knows."""

import json
import shutil
from dataclasses import replace
from html import unescape
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.training_set import build_training_set, check_data
from solarcurve.models.blend import ChainComponent
from solarcurve.models.fitting.candidates import SharedCandidate, forward_folds, predict_fold
from solarcurve.models.pooling import SharedModel, borrow_curve
from solarcurve.pipelines.fleet import train
from solarcurve.pipelines.fleet.plants import find_plants
from solarcurve.pipelines.fleet.worker import run_job
from solarcurve.pipelines.plant_file import read_dataset, read_plant_file
from solarcurve.pipelines.training_steps import load_shared
from solarcurve.version import __version__
from tests.pipelines.fleet.clusters import cluster_of_threads
from tests.pipelines.services import new_store
from tests.synthetic import PLANT, history, write_plant

QUICK = '[train]\nmodels = ["linear"]\nquantiles = [0.05, 0.95]\nquantile_method = "dressing"\n'
HELD_OUT, END = "2024-05-11", "2024-05-20"


def roof(size=1.0, seed=0):
    """All roofs have the same days. The source's irradiance is far too high whenever there is wind."""
    table = history(days=80)
    noise = np.random.default_rng(seed).normal(1, 0.03, len(table))
    is_windy = table["wind_speed"].between(2, 3.5)
    return table.assign(power_kw=size * noise * table["power_kw"] * np.where(is_windy, 0.6, 1))


def add_roof(name, table, size=1.0):
    sizes = {key: size * PLANT[key] for key in ("dc_capacity_kw", "ac_capacity_kw")}
    return write_plant(Path("roofs", name), table, name, PLANT | sizes, more=QUICK)


def add_elders(after_held_out=1.0):
    for seed, (name, size) in enumerate({"barn": 1, "hall": 200}.items()):
        table = roof(size, seed)[:END].copy()
        table.loc[HELD_OUT:, "power_kw"] *= after_held_out
        add_roof(name, table, size)


def fit_pools():
    Path("out/plants").mkdir(parents=True, exist_ok=True)
    plants, _ = find_plants(Path("roofs"), None, Path("out"))

    def run_each(job, plants):
        return (run_job(job, plant, Path("out/plants", plant.name), __version__) for plant in plants)

    return train.fit_pools("roofs", plants, Path("out/shared"), run_each)


def later_error(curve, size=1.0):
    later = roof(size, seed=9)["2024-05-21":]
    return np.sqrt(((curve.predict(later)["power_kw"] - later["power_kw"]) ** 2).mean()) / size


@pytest.fixture(autouse=True)
def few_stages(monkeypatch):
    monkeypatch.setattr(train, "_EARLY_STAGES", 4)


def test_a_pooled_fleet_from_its_plant_files_to_a_later_plant(cli):
    client = new_store()
    add_elders()
    add_roof("young", roof(2, seed=3)["2024-05-07":END], 2)
    add_roof("newborn", roof(3)[:END].drop(columns="power_kw"), 3)
    add_roof("quarters", history(days=15, step="15min"))
    add_roof("unreadable", roof()).with_name("history.csv").unlink()
    with cluster_of_threads(workers=1) as cluster:
        command = "fleet", "roofs", "--out", "out", "--pool", "--scheduler", cluster.scheduler_address, "--json"
        finished, again = cli(*command), json.loads(cli(*command).out)
    result = json.loads(finished.out)
    plants, [shared] = {plant["name"]: plant for plant in result["plants"]}, result["shared_models"]
    assert (finished.status, plants["unreadable"]["status"]) == (2, "refused")
    assert {it["status"] for it in (*again["plants"], *again["shared_models"])} == {"unchanged", "refused"}
    assert len(client.search_model_versions(f"name = '{shared['name']}'")) == 1
    assert plants["barn"]["shared_weight"] > 0 and plants["young"]["shared_weight"] > 0.5
    assert "No other plant has its kind of weather: ghi every 15min" in plants["quarters"]["alone_because"]
    assert f"quarters</b> was trained alone. {plants['quarters']['alone_because']}" in unescape(
        Path("out/report.html").read_text(encoding="utf-8")
    )
    assert json.loads(Path("out/fleet.json").read_text())["error_correlation"]["power"] > 0

    shutil.rmtree("out/shared")  # each curve is whole without it, and the registry has a copy
    alone = later_error(solarcurve.train("roofs/young/plant.toml", track=False).curve, 2)
    assert later_error(solarcurve.load("out/plants/young"), 2) < 0.6 * alone
    newborn = solarcurve.load("out/plants/newborn")
    assert later_error(newborn, 3) < 0.6 * alone
    later = roof(3, seed=9)["2024-05-21":].query("ghi > 50")
    predicted = newborn.predict(later)
    assert later["power_kw"].between(predicted["q0.05"], predicted["q0.95"]).mean() > 0.85

    uri = f"models:/{shared['name']}@champion"
    joined = cli("train", "roofs/newborn/plant.toml", "--out", "joined", "--shared", uri, "--no-track")
    assert (joined.status, "has power on 0 days" in joined.err) == (0, True)
    pd.testing.assert_frame_equal(solarcurve.load("joined").predict(later), predicted)
    with pytest.raises(solarcurve.InputError, match="is a fleet's shared model, and no plant's curve"):
        solarcurve.load(uri)
    with pytest.raises(solarcurve.InputError, match=r"learned from ghi every 1h .* this plant has ghi every 15min"):
        solarcurve.train("roofs/quarters/plant.toml", shared=uri, track=False)


def test_what_neighbours_measure_on_a_plants_test_days_does_not_reach_its_scores():
    plant = write_plant(Path("own"), roof(seed=5)[:END], more=QUICK)
    results = []
    for after_held_out in (1.0, 0.5):
        add_elders(after_held_out)
        folder = fit_pools().plants[0].shared
        results.append(solarcurve.train(plant, shared=folder, track=False))
    honest, altered = results
    assert honest.metrics["data"]["held_out_from"][:10] <= HELD_OUT < honest.metrics["data"]["trained_until"]
    assert honest.leaderboard["rmse"]["shared"] < 0.6 * honest.leaderboard["rmse"]["physics"]
    assert altered.metrics["candidates"] == honest.metrics["candidates"]
    pd.testing.assert_frame_equal(altered.predictions, honest.predictions)
    assert later_error(altered.curve) > 1.01 * later_error(honest.curve)  # the saved curve does know those days

    shared, plant_file = load_shared(folder), read_plant_file(plant)
    builder = FeatureBuilder.for_weather(plant_file.system, ["ghi", "temp_air", "wind_speed"], (), "full")
    training = build_training_set(check_data(read_dataset(plant_file), plant_file.system), builder)
    fold = forward_folds(training.predictors.day)[0]
    chain_kw, first_day = predict_fold(ChainComponent(), training, fold), training.predictors.day[fold.test][0]
    for until, is_used in ((first_day, True), (first_day + 1, False)):
        offered = replace(shared, stages=(replace(shared.latest, until=until),))
        predicted_kw = predict_fold(SharedCandidate(offered, first_unseen=np.inf), training, fold)
        assert np.array_equal(predicted_kw, chain_kw) != is_used


def test_a_broken_plant_neither_teaches_nor_borrows_and_the_rows_are_capped(monkeypatch):
    monkeypatch.setattr(train, "MOST_ROWS", 900)
    monkeypatch.setattr(train, "_EARLY_STAGES", 1)
    add_elders()
    table = roof()[:END].copy()
    table["power_kw"] *= np.random.default_rng(0).choice([0.1, 1], len(table))  # a loose contact
    broken = add_roof("broken", table)
    add_roof("late", roof()[:END].assign(power_kw=roof()["power_kw"].shift(1)))
    folder = fit_pools().plants[0].shared
    latest = load_shared(folder).latest
    assert (latest.plants, latest.rows) == (2, 2 * 900 // 4)
    pooling = solarcurve.train(broken, shared=folder, track=False).metrics["pooling"]
    assert pooling["weight"] == 0
    assert "follows its weather far less closely" in pooling["alone_because"]
    with pytest.raises(solarcurve.InputError, match=r'"shared" cannot be used. Its power follows'):
        solarcurve.train(broken, shared=folder, pick="shared", track=False)
    empty = write_plant(Path("empty"), roof().assign(power_kw=np.nan), plant={"dc_capacity_kw": 5})
    assert "surface_tilt = 39" in solarcurve.train(empty, shared=folder, track=False).metrics["notes"][0]

    nameless = write_plant(Path("nameless"), roof().drop(columns="power_kw"), plant={})
    with pytest.raises(solarcurve.InputError, match="Declare dc_capacity_kw"):
        solarcurve.train(nameless, shared=folder, track=False)


@pytest.mark.parametrize("is_declared", [False, True])
def test_a_plant_without_history_reads_ahead_only_what_is_declared_a_forecast(is_declared):
    saved = Path(__file__).parents[2] / "compatibility/format-2/fleet/shared"
    shared = SharedModel.load(next(saved.glob("*/model")))
    plant_file = read_plant_file(str(add_roof("newborn", roof()[:240].drop(columns="power_kw"))))
    dataset = read_dataset(plant_file)
    sources = tuple(it.replace(extra=("other",), extra_is_forecast=is_declared) for it in dataset.sources)
    dataset = replace(dataset, table=dataset.table.assign(other=1.0), extra=("other",), sources=sources)
    curve = borrow_curve("newborn", dataset, plant_file.system, plant_file.train, shared)
    assert curve.builder.forecasts == (("other",) if is_declared else ())
