import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.physics.stages.catalog import STAGES
from tests.pipelines.services import new_store
from tests.synthetic import PLANT, history, write_plant

TWO_ARRAYS = """
[chain]
transposition = "klucher"
[[plant.arrays]]
dc_capacity_kw = 4
tracking = "single_axis"
gcr = 0.4
[[plant.arrays]]
dc_capacity_kw = 4
surface_tilt = 20
surface_azimuth = 250
ac_capacity_kw = 2.5
"""


@pytest.fixture
def weather():
    return history(days=45).drop(columns="power_kw")


def test_the_chain_follows_a_plant_made_with_pvlib_and_needs_no_data_table(tmp_path):
    table, plant = history(days=20, noise=0), write_plant(tmp_path)
    plant.write_text(plant.read_text(encoding="utf-8").partition("[[data]]")[0], encoding="utf-8")
    result = solarcurve.simulate(plant, table.drop(columns="power_kw"))
    assert result.index.equals(table.index)
    assert np.corrcoef(result.power_kw, table.power_kw)[0, 1] > 0.998
    assert result.power_kw.sum() / table.power_kw.sum() == pytest.approx(0.86 * 0.96 * 0.97 / 0.88, abs=0.03)


def test_labels_and_zones_give_the_same_result_for_the_same_interval(tmp_path, weather):
    plant = write_plant(tmp_path)
    by_start = solarcurve.simulate(plant, weather, "start")
    by_end = solarcurve.simulate(plant, weather.shift(freq="1h").tz_convert("Pacific/Auckland"), "end")
    np.testing.assert_array_equal(by_start, by_end)
    assert not np.allclose(by_start.power_kw, solarcurve.simulate(plant, weather).power_kw)


def test_the_command_writes_a_row_per_weather_row_and_counts_the_gaps(cli, tmp_path, weather):
    weather.iloc[12, 0] = weather.iloc[[13, 14, 23], 1] = np.nan
    shuffled = weather.sample(frac=1, random_state=0)
    plant = write_plant(tmp_path, shuffled)
    done = cli("simulate", plant, "--out", "power.csv")
    written = pd.read_csv("power.csv")
    assert list(written)[:2] == ["time", "power_kw"]
    assert (pd.to_datetime(written.time) == shuffled.index).all()
    assert written.time[written.power_kw.isna()].tolist() == ["2024-04-01T12:00:00+00:00"]
    np.testing.assert_allclose(written.power_kw, solarcurve.simulate(plant).power_kw, rtol=1e-8)
    assert "Irradiance is missing on 1 of" in done.err
    assert "temp_air is missing on 2 of" in done.err
    assert "2024-05" in done.out
    assert "reflection" in done.out


def test_months_and_the_waterfall_add_up_to_the_written_power(cli, tmp_path, weather):
    summary = json.loads(
        cli("simulate", write_plant(tmp_path, weather, label="end"), "--out", "power.csv", "--json").out
    )
    written = pd.read_csv("power.csv")
    energy = written.power_kw.sum()
    assert [(month["month"], month["rows"]) for month in summary["months"]] == [
        ("2024-03", 1),
        ("2024-04", 720),
        ("2024-05", 359),
    ]
    assert sum(month["energy_kwh"] for month in summary["months"]) == pytest.approx(energy)
    assert summary["performance_ratio"] == pytest.approx(energy / 5 / (written.poa_global.sum() / 1000))
    steps = {step["step"]: step for step in summary["waterfall"]}
    assert summary["waterfall"][-1]["left_kwh"] == pytest.approx(energy)
    assert steps["lump"]["change_percent"] == pytest.approx(-14.0757, abs=1e-4)
    assert "transformer" not in steps


def test_energy_follows_a_step_that_changes_and_counts_a_repeated_row_once(cli, tmp_path):
    fine = history(days=4, step="15min").drop(columns="power_kw")
    mixed = pd.concat([fine.iloc[:192], fine.iloc[192::2], fine.iloc[40:60]])
    energies = [
        json.loads(cli("simulate", write_plant(tmp_path, table), "--out", "power.csv", "--json").out)["energy_kwh"]
        for table in (fine, mixed)
    ]
    assert energies[1] == pytest.approx(energies[0], rel=0.02)


def test_a_saved_and_registered_curve_predicts_what_was_simulated(cli, tmp_path, weather):
    new_store()
    plant = write_plant(tmp_path, weather, plant={"bifaciality": 0.7}, label="end", more=TWO_ARRAYS)
    done = cli("simulate", plant, "--out", "power.csv", "--save", "day-one", "--register", "--json")
    assert json.loads(done.out)["registered"]["version"] == 1
    simulated = pd.read_csv("power.csv").power_kw
    np.testing.assert_allclose(
        solarcurve.load("models:/made-up@champion").predict(weather).power_kw, simulated, rtol=1e-6
    )
    assert cli("predict", "day-one/model", "history.csv", "--out", "predicted.csv").status == 0
    np.testing.assert_allclose(pd.read_csv("predicted.csv").power_kw, simulated, rtol=1e-6)


@pytest.mark.parametrize(
    ("plant", "more", "options", "message"),
    [
        ({"dc_capacity_kw": 5}, "", (), "plant.toml: [plant] lacks surface_tilt and surface_azimuth"),
        (PLANT | {"surface_azimuth": -90}, "", (), "add 180"),
        (PLANT, '[chain]\nsnow = "marion"', (), "snow_rate"),
        (PLANT, "", ("--register",), "Add --save DIR"),
    ],
)
def test_bad_input_is_refused_and_writes_nothing(cli, tmp_path, plant, more, options, message):
    done = cli("simulate", write_plant(tmp_path, plant=plant, more=more), "--out", "power.csv", *options)
    assert (done.status, done.out) == (2, "")
    assert message in done.err
    assert not Path("power.csv").exists()


@pytest.mark.parametrize(("latitude", "warned"), [(52.0, True), (-33.9, False)])
def test_azimuth_0_is_doubted_in_the_north_only(tmp_path, weather, caplog, latitude, warned):
    plant = write_plant(tmp_path, plant=PLANT | {"surface_azimuth": 0})
    plant.write_text(plant.read_text(encoding="utf-8").replace("52.0", str(latitude)), encoding="utf-8")
    solarcurve.simulate(plant, weather)
    assert ("faces away from the equator" in caplog.text) == warned


def test_the_listing_gives_every_model_with_its_source_and_inputs(cli):
    stages = json.loads(cli("physics", "--json").out)["stages"]
    assert [model["name"] for model in stages["soiling"] if "rain_rate" in model["needs"]] == ["kimber", "hsu"]
    text = cli("physics").out
    assert all(model.source in text for stage in STAGES.values() for model in stage.models.values())
    assert "needs: plant.module or plant.datasheet" in cli("physics", "dc").out
    assert 'Did you mean "temperature"' in cli("physics", "temp_erature").err


SETTLED = '[chain]\nseparation = "erbs"\ninverter = "constant"\ndc = "pvwatts"\n'


def test_the_command_finds_the_true_chain_without_seeing_the_held_out_days(cli, tmp_path):
    table = history(days=30, noise=0.002)
    report = json.loads(cli("search", write_plant(tmp_path, table, more=SETTLED), "--json", "--top", 3).out)
    assert report["best"] == {"transposition": "hay_davies", "reflection": "none", "temperature": "faiman"}
    assert (report["chains"], len(report["ranking"])) == (360, 3)
    assert report["rmse_percent"]["best"]["held_out"] < 0.5 * report["rmse_percent"]["plant file"]["held_out"]

    table.loc["2024-04-26":, "power_kw"] *= 0.9
    changed = json.loads(cli("search", write_plant(tmp_path, table, more=SETTLED), "--json", "--top", 3).out)
    assert changed["ranking"] == report["ranking"]
    assert changed["rmse_percent"]["best"]["held_out"] > report["rmse_percent"]["best"]["held_out"]


def test_the_printed_table_can_be_pasted_into_the_plant_file(cli, tmp_path):
    printed = cli("search", write_plant(tmp_path, more=SETTLED)).out.rpartition("[chain]")[2]
    done = cli("search", write_plant(tmp_path, more=SETTLED + printed))
    assert done.status == 2
    assert "settle every stage" in done.err


@pytest.mark.parametrize("columns", [["ghi", "temp_air"], ["power_kw"]])
def test_a_search_needs_both_power_and_weather(cli, tmp_path, columns):
    done = cli("search", write_plant(tmp_path, history()[columns]))
    assert done.status == 2
    assert "both power and irradiance" in done.err
