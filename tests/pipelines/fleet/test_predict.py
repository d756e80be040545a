"""`predict` and `forecast` on a fleet's folder."""

import json
import shutil
from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.pipelines.fleet import predict
from solarcurve.pipelines.predict import write_correlations, write_untrained
from tests.stand_ins import as_served, refusal
from tests.synthetic import PLANT, SITE, history

NAMES = ["007", "=Zoë", "barn"]
LATER = history(days=33)["2024-05-01":]
BRIGHTNESS = dict(zip(NAMES, (1.0, 0.8, 0.6), strict=True))
PREDICT = "predict", "out", "weather.csv", "--by", "roof", "--out", "predicted.csv"


@cache
def trained():
    plant, quick = {"name": "roof", "site": SITE, "plant": PLANT}, {"models": ["linear"], "quantile_method": "dressing"}
    return solarcurve.train(
        plant, data=history(days=30), label="instant", quantiles=(0.05, 0.95), track=False, **quick
    ).curve


@pytest.fixture(autouse=True)
def fleet():
    for number, name in enumerate(NAMES):
        system = trained().system.replace(site=trained().system.site.replace(latitude=52 + number / 10))
        curve = replace(trained(), name=name, builder=replace(trained().builder, system=system))
        curve.with_record(weather={"service": "open-meteo"}, timezone="Europe/Amsterdam").save(
            f"out/plants/{name}/model"
        )
    Path("out/ranking.csv").write_text("name,status\nbarn,trained\n", encoding="utf-8")
    write_correlations(Path("out"), 0.25, 0.5)
    write_weather()


def weather_of(name):
    return LATER.drop(columns="power_kw").assign(ghi=LATER["ghi"] * BRIGHTNESS[name])


def write_weather(change=lambda table: table):
    """The plants' rows take turns."""
    table = pd.concat([weather_of(name).assign(roof=name) for name in NAMES]).sort_index(kind="stable")
    change(table).to_csv("weather.csv", index_label="time")


def predicted(key="time", by="roof"):
    table = pd.read_csv("predicted.csv", dtype={by: str}, parse_dates=[key], index_col=key)
    return {name.removeprefix("'"): rows.drop(columns=by) for name, rows in table.groupby(by)}


@pytest.mark.parametrize(("flags", "correlation"), [((), 0.25), (("--daily",), 0.5)])
def test_each_plant_is_predicted_as_if_alone_and_the_total_has_a_band_of_its_own(cli, flags, correlation):
    assert cli(*PREDICT, *flags).status == 0
    assert ",'=Zoë," in Path("predicted.csv").read_text(encoding="utf-8")
    found, alone = predicted("date" if flags else "time"), []
    for name in NAMES:
        curve = solarcurve.load(f"out/plants/{name}")
        alone.append((curve.daily_energy if flags else curve.predict)(weather_of(name)).to_numpy())
        np.testing.assert_allclose(found[name], alone[-1], rtol=1e-6)
    power, _, high = np.stack(alone).T
    covariance = correlation + (1 - correlation) * np.eye(3)
    above = np.sqrt(np.einsum("ti,ij,tj->t", high - power, covariance, high - power))
    is_above = (high >= power).all(axis=1)
    np.testing.assert_allclose(found["total"].iloc[:, 0], power.sum(axis=1), rtol=1e-6)
    np.testing.assert_allclose(found["total"]["q0.95"][is_above], (power.sum(axis=1) + above)[is_above], rtol=1e-6)


def test_recent_power_reaches_its_own_plant_only(cli):
    cli(*PREDICT)
    without, power_kw = predicted(), 0.5 * 0.6 * LATER["power_kw"]
    power_kw.to_frame().assign(roof="BARN").to_csv("measured.csv", index_label="time")
    finished = cli(*PREDICT, "--measured", "measured.csv", "--lead", "2h")
    alone = solarcurve.load("out/plants/barn").predict(weather_of("barn"), measured=power_kw, lead="2h")
    np.testing.assert_allclose(predicted()["barn"], alone, rtol=1e-6)
    assert alone["power_kw"].sum() < 0.9 * without["barn"]["power_kw"].sum()
    pd.testing.assert_frame_equal(predicted()["007"], without["007"])
    assert (finished.status, '"007", "=Zoë": No measurement could be used' in finished.err) == (0, True)


def test_each_plant_reads_a_grid_at_its_own_position(cli):
    xarray = pytest.importorskip("xarray")
    grid = {"time": LATER.index.tz_localize(None), "latitude": [52.0, 52.1, 52.2], "longitude": [5.0, 5.1]}
    ghi = np.multiply.outer(LATER["ghi"].to_numpy(), np.outer([*BRIGHTNESS.values()], [1, 0.1]))
    fields = xarray.Dataset({"sdswrf": (list(grid), ghi, {"units": "W m**-2", "cell_methods": "time: point"})}, grid)
    fields.to_netcdf("grid.nc", engine="h5netcdf")
    assert cli("predict", "out", "grid.nc", "--out", "predicted.csv").status == 0
    found = predicted(by="plant")
    for name in NAMES:
        alone = solarcurve.load(f"out/plants/{name}").predict(weather_of(name)[["ghi"]])
        np.testing.assert_allclose(found[name], alone, rtol=1e-6)


def spoil(table):
    table = table.astype({"ghi": object})
    table.iloc[38, 0] = "4o4"
    return table


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (spoil, 'weather.csv, line 40, column "ghi": "4o4" is not a number'),
        (lambda table: table.query("roof != 'barn'"), "has no row for this plant"),
        (lambda table: table.replace("barn", "bran"), 'has no plant "bran". Did you mean "barn"?'),
        (lambda table: pd.concat([table, table.tail(1)]), "would count twice in the total"),
    ],
)
def test_one_plants_bad_input_stops_no_other_and_the_sum_does_not_pass_for_the_total(cli, change, cause):
    write_weather(change)
    finished = cli(*PREDICT, "--json")
    assert (finished.status, cause in finished.err) == (2, True)
    assert json.loads(finished.out)["failed"][0]["name"] == "barn"
    found = predicted()
    assert set(found) == {"007", "=Zoë", "partial total"}
    np.testing.assert_allclose(found["partial total"]["power_kw"], (found["007"] + found["=Zoë"])["power_kw"], 1e-6)


def test_a_gap_at_one_plant_is_a_gap_in_the_total(cli):
    write_weather(lambda table: table[(table["roof"] != "barn") | (table.index != "2024-05-02 12:00Z")])
    finished = cli(*PREDICT)
    total = predicted()["total"]
    assert list(total.index[total.isna().any(axis=1)]) == [pd.Timestamp("2024-05-02 12:00Z")]
    assert "empty on 1 row" in finished.err


def test_a_plant_that_could_not_be_trained_is_missed_and_an_unknown_correlation_is_said(cli):
    Path("out/ranking.csv").write_text("name,status\nshed,refused\n", encoding="utf-8")
    Path("out/fleet.json").unlink()
    finished = cli(*PREDICT)
    assert 'The rows "partial total" lack 1 plant: "shed"' in finished.err
    assert "too wide" in finished.err
    found = predicted()
    np.testing.assert_allclose(found["partial total"], sum(found[name] for name in NAMES), rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("is_older", [False, True], ids=["this release", "an earlier one"])
def test_a_ranking_that_a_spreadsheet_saved_again_does_not_make_the_sum_whole(cli, is_older):
    if not is_older:
        write_untrained(Path("out"), {"barn": "trained", "shed": "refused"})
    Path("out/ranking.csv").write_text("name;status\nbarn;trained\n" + "shed;refused\n" * is_older, encoding="utf-8")
    assert 'The rows "partial total" lack 1 plant: "shed"' in cli(*PREDICT).err


def test_a_fleet_needs_no_ranking_unless_it_is_of_an_earlier_release(cli):
    Path("out/ranking.csv").unlink()
    assert "does not say whether every plant was trained" in cli(*PREDICT).err
    write_untrained(Path("out"), {"barn": "trained"})
    assert cli(*PREDICT).status == 0
    assert "total" in predicted()


def test_a_plant_that_was_renamed_in_case_alone_is_not_counted_twice(cli):
    if Path("out/plants/Barn").exists():
        pytest.skip("This file system ignores case.")
    shutil.copytree("out/plants/barn", "out/plants/Barn")
    finished = cli(*PREDICT)
    assert (finished.status, 'both "Barn" and "barn"' in finished.err) == (2, True)
    assert not Path("predicted.csv").exists()


def test_several_processes_give_the_same_file_and_messages(cli, monkeypatch):
    write_weather(spoil)
    one, written = cli(*PREDICT), Path("predicted.csv").read_bytes()
    monkeypatch.setattr(predict, "_PLANTS_A_START", 1)
    monkeypatch.setattr(predict, "usable_cores", lambda: 2)
    assert (cli(*PREDICT), Path("predicted.csv").read_bytes()) == (one, written)


def test_a_fleet_and_by_go_together(cli):
    nameless = cli("predict", "out", "weather.csv", "--out", "predicted.csv")
    assert (nameless.status, "--by plant" in nameless.err, Path("predicted.csv").exists()) == (2, True, False)
    assert "is not one" in cli("predict", "out/plants/barn", *PREDICT[2:]).err
    with pytest.raises(solarcurve.InputError, match="holds a whole fleet"):
        solarcurve.forecast("out")


@pytest.fixture
def service(open_meteo):
    open_meteo.weather = as_served(history(days=33))
    open_meteo.set_time("2024-04-28 08:20Z")
    return open_meteo


def test_a_fleets_weather_comes_in_one_request_and_each_forecast_is_that_of_its_plant(cli, service):
    finished = cli("forecast", "out", "--days", 2, "--json", "--out", "hours.csv")
    assert (finished.status, [it["latitude"] for it in service.requests]) == (0, ["52.0000,52.1000,52.2000"])
    fleet = json.loads(finished.out)
    for name, plant in zip(NAMES, fleet["plants"], strict=True):
        alone = json.loads(cli("forecast", f"out/plants/{name}", "--days", 2, "--json").out)
        assert plant == {key: alone[key] for key in plant}
    hours = pd.read_csv("hours.csv").pivot(index="start", columns="plant", values="power_kw")
    np.testing.assert_allclose(hours.pop("total"), hours.sum(axis=1), rtol=1e-6)
    assert fleet["energy"][1]["energy_kwh"] == pytest.approx(
        sum(it["energy"][1]["energy_kwh"] for it in fleet["plants"])
    )
    assert fleet["energy"][1]["q0.05"] > sum(it["energy"][1]["q0.05"] for it in fleet["plants"])
    assert "total, as forecast on 2024-04-28 at 10:20" in cli("forecast", "out").out


def test_a_service_that_fails_is_not_asked_again_and_the_plants_so_far_keep_their_forecast(cli, service, monkeypatch):
    monkeypatch.setattr(predict, "_PLANTS_AT_ONCE", 1)
    service.faults = [None, refusal(429, "Daily API request limit exceeded.")]
    finished = cli("forecast", "out", "--json")
    fleet = json.loads(finished.out)
    assert (finished.status, len(service.requests), fleet["name"]) == (1, 2, "partial total")
    assert [[it["name"] for it in fleet[key]] for key in ("plants", "failed")] == [NAMES[:1], NAMES[1:]]


def long_frame():
    return pd.concat([weather_of(name).assign(roof=name) for name in NAMES]).sort_index(kind="stable")


@pytest.mark.parametrize("daily", [False, True])
def test_a_loaded_fleet_gives_from_frames_what_the_command_gives_from_files(cli, daily):
    power = pd.concat([(0.7 * LATER[["power_kw"]][:30]).assign(roof=name) for name in NAMES[:2]])
    power.to_csv("power.csv", index_label="time")
    assert cli(*PREDICT, "--measured", "power.csv", *["--daily"] * daily).status == 0
    fleet = solarcurve.load("out")
    table = (fleet.daily_energy if daily else fleet.predict)(long_frame(), by="roof", measured=power)
    assert list(table["roof"].unique()) == [*fleet.names, "total"] == [*NAMES, "total"]
    for name, rows in predicted("date" if daily else "time").items():
        own = table[table["roof"] == name].drop(columns="roof")
        assert list(pd.DatetimeIndex(own.index)) == list(rows.index)
        assert own.to_numpy() == pytest.approx(rows.to_numpy(), rel=1e-4, abs=1e-4)


def test_a_frame_that_lacks_a_plant_gives_a_partial_total_or_is_refused(caplog):
    fleet, weather = solarcurve.load("out"), long_frame().replace({"roof": {"barn": "bran"}})
    assert list(fleet.predict(weather, by="roof")["roof"].unique()) == [*NAMES[:2], "partial total"]
    assert 'no plant "bran". Did you mean "barn"?' in caplog.text
    with pytest.raises(solarcurve.InputError, match="No prediction for"):
        fleet.predict(weather, by="roof", strict=True)
    with pytest.raises(solarcurve.InputError, match='needs one column "plant"'):
        fleet.predict(weather)
