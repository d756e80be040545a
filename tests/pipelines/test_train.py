"""What training learns and chooses, on made-up plants whose truth is known."""

import inspect
from dataclasses import replace

import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from solarcurve import InputError
from solarcurve.models.train_settings import TrainSettings
from tests.synthetic import PLANT, SITE, history, write_plant


@pytest.fixture
def train(tmp_path):
    def run(table, plant=PLANT, out=None, **settings):
        settings = {"models": ["linear"], **settings}
        return solarcurve.train(write_plant(tmp_path, table, plant=plant), out, track=False, **settings)

    return run


def pick_scores(result, rows="all"):
    return result.metrics["held_out"]["models"][result.metrics["pick"]][rows]


def energy_ratio(result, truth):
    return result.curve.predict(truth)["power_kw"].sum() / truth["power_kw"].sum()


def test_held_out_targets_change_no_fitted_value_and_no_choice(train, brief_networks):
    table = history()
    spoiled = table.copy()
    held_out = spoiled.index >= "2024-05-19"
    spoiled.loc[held_out, "power_kw"] *= np.random.default_rng(0).uniform(0, 0.8, held_out.sum())
    settings = {"models": None, "quantiles": [0.1, 0.9], "top_features": 12, "search_chains": True, "plant": {}}
    first, second = (train(it, out=name, **settings).metrics for name, it in (("a", table), ("b", spoiled)))
    for key in ("pick", "parameters", "fitted", "candidates", "predictors", "quantiles"):
        assert first[key] == second[key]
    measured = ["measured_kw", "measured_k_pv", "flags"]
    predictions = [pd.read_csv(f"{name}/predictions.csv").drop(columns=measured) for name in "ab"]
    pd.testing.assert_frame_equal(*predictions, check_exact=True)
    assert (
        first["held_out"]["models"]["physics"]["all"]["rmse"] < second["held_out"]["models"]["physics"]["all"]["rmse"]
    )


def test_the_seed_settles_the_result_whatever_the_threads(train, brief_networks):
    table = history(days=20)
    runs = [train(table, models=None, pick="blend", **it) for it in ({"threads": 1}, {"threads": 3}, {"seed": 1})]
    one, three, reseeded = (run.curve.predict(table) for run in runs)
    assert one.equals(three)
    assert not one.equals(reseeded)


def test_night_rows_change_no_daytime_score(train):
    table = history()
    scores = pick_scores(train(table[table["ghi"] > 0]))
    assert scores["rmse"] == pytest.approx(pick_scores(train(table))["rmse"], rel=1e-6)


def test_a_learner_finds_the_shade_that_the_chain_does_not_know(train):
    table = history()
    table.loc[table.index.hour >= 14, "power_kw"] *= 0.6
    result = train(table, models=["forest"], forest="classic")
    assert pick_scores(result)["skill_percent"] > 50
    assert result.metrics["candidates"]["forest"]["parameters"]["kind"] == "classic"


def test_outages_are_left_out_of_the_fit_and_scored_both_ways(train):
    table = history()
    broken = table.assign(power_kw=table["power_kw"].mask(table.index.day % 7 == 0, 0))
    result = train(broken)
    assert energy_ratio(result, table) == pytest.approx(1, abs=0.01)
    assert pick_scores(result, "clean")["rmse"] < 0.3 * pick_scores(result)["rmse"]


@pytest.mark.parametrize("halved_from", ["2024-06-01", "2024-08-20"], ids=["training days", "held-out days"])
def test_the_saved_curve_follows_a_lasting_step(train, halved_from):
    table = history(days=200, start="2024-03-10")
    table.loc[halved_from:, "power_kw"] *= 0.5
    result = train(table)
    assert energy_ratio(result, table.loc[halved_from:]) == pytest.approx(1, abs=0.04)
    assert any("multiplied by 0.5" in note for note in result.metrics["notes"])


def test_more_modules_behind_one_inverter_keep_its_limit(train):
    table = history(days=70, start="2024-05-01")
    table.loc["2024-06-05":, "power_kw"] *= 1.7
    table["power_kw"] = table["power_kw"].clip(upper=4.6)
    result = train(table, plant={})
    assert result.curve.predict(table[["ghi", "temp_air", "wind_speed"]])["power_kw"].max() == pytest.approx(
        4.6, abs=0.02
    )
    assert energy_ratio(result, table.loc["2024-06-05":]) == pytest.approx(1, abs=0.04)


def test_the_curve_follows_a_slow_drift(train):
    table = history(days=400)
    table["power_kw"] *= np.interp(np.arange(len(table)), [0, 2000, 7000], [1, 1, 0.7])
    result = train(table)
    assert energy_ratio(result, table[8000:]) == pytest.approx(1, abs=0.03)
    held_out = result.predictions.sum(numeric_only=True)
    # Without these days there is no whole year, so part of the fall may be the season. Most of it must be followed.
    unfollowed = table["power_kw"][:7680].sum() / history(days=400)["power_kw"][:7680].sum() / 0.7 - 1
    assert 0 <= held_out[result.metrics["pick"]] / held_out["measured_kw"] - 1 < unfollowed / 2


def test_recent_days_count_for_more_if_asked(train):
    table = history(days=90)
    table.loc[(table.index.hour >= 13) & (table.index >= "2024-05-15"), "power_kw"] *= 0.9  # a new shade
    errors = [pick_scores(train(table, half_life_days=days))["rmse"] for days in (10, 0)]
    assert errors[0] < 0.9 * errors[1]


def test_a_tilted_ghi_sensor_is_used_as_what_it_is(train):
    table = history(days=90, step="30min", start="2024-08-15")
    sun = pvlib.solarposition.get_solarposition(table.index, SITE["latitude"], SITE["longitude"])
    parts = pvlib.irradiance.erbs(table["ghi"], sun["zenith"], table.index)
    plane = pvlib.irradiance.get_total_irradiance(
        35,
        180,
        sun["apparent_zenith"],
        sun["azimuth"],
        parts["dni"],
        table["ghi"],
        parts["dhi"],
        1367,
        model="haydavies",
    )
    result = train(table.assign(ghi=plane["poa_global"]))
    assert result.metrics["parameters"]["ghi_is_tilted"]
    assert pick_scores(result)["rmse_percent"] < 1.5


@pytest.mark.parametrize("driver", ["poa_global", "cloud_cover"])
def test_any_one_driver_is_enough(train, driver):
    table = history()
    clear = pvlib.location.Location(**SITE).get_clearsky(table.index)["ghi"]
    cloud_cover = ((1 - table["ghi"] / clear).clip(0, 0.75) / 0.75).fillna(0) ** (1 / 3.4)
    columns = {"poa_global": table["power_kw"] * 230 + table["ghi"] * 0.02, "cloud_cover": cloud_cover}
    assert pick_scores(train(table[["power_kw"]].assign(**{driver: columns[driver]})))["r2"] > 0.97


def test_the_objective_decides_between_mean_and_median(train):
    table = history()
    dips = np.random.default_rng(0).uniform(size=len(table)) < 0.25
    dipping = table.assign(power_kw=table["power_kw"] * np.where(dips, 0.6, 1))
    assert energy_ratio(train(dipping), table) == pytest.approx(0.9, abs=0.03)
    assert energy_ratio(train(dipping, objective="mae", pick="linear"), table) == pytest.approx(1, abs=0.03)


def test_tuning_keeps_the_best_trial_and_starts_from_the_defaults(train):
    untuned, tuned = (train(history(), **it).metrics for it in ({}, {"tune_trials": 5}))
    scores = [trial["score"] for trial in tuned["trials"]]
    assert len(scores) == 5
    assert scores[0] == pytest.approx(untuned["candidates"]["linear"]["validation"]["rmse"])
    assert min(scores) == pytest.approx(tuned["candidates"]["linear"]["validation"]["rmse"])


def test_importance_finds_the_extra_column_that_matters(tmp_path):
    table = history()
    dust, noise = np.random.default_rng(0).uniform(size=(2, len(table)))
    plant = write_plant(tmp_path, table.assign(power_kw=table["power_kw"] * (1 - 0.3 * dust), dust=dust, noise=noise))
    text = plant.read_text(encoding="utf-8").replace('dust = "dust"\nnoise = "noise"', "")
    plant.write_text(text.replace("[data.columns]", 'extra = ["dust", "noise"]\n[data.columns]'), encoding="utf-8")
    importance = solarcurve.train(plant, track=False, models="linear").metrics["importance"]
    assert importance["features"]["dust"] > 20 * abs(importance["features"]["noise"])
    assert importance["groups"]["weather"] > 0.05
    kept = solarcurve.train(plant, track=False, models="linear", top_features=3).metrics["predictors"]
    assert len(kept) == 3
    assert "dust" in kept


def test_without_torch_the_rest_runs_and_the_mend_is_given(train, monkeypatch, caplog):
    monkeypatch.setattr("solarcurve.models.learners.mlp.find_spec", lambda name: None)
    candidates = train(history(), models=["linear", "mlp"]).metrics["candidates"]
    assert set(candidates) == {"physics", "P(G)", "P(G,Tm)", "P(G,Ta)", "linear", "blend"}
    assert "pip install torch" in caplog.text
    with pytest.raises(InputError, match="pip install torch"):
        train(history(), models=["mlp"])


def test_a_step_just_before_the_held_out_days_does_not_spoil_the_saved_quantiles(train):
    table = history(days=160, start="2024-03-25")
    table.loc["2024-07-22":, "power_kw"] *= 0.5
    later = table.loc["2024-08-10":].query("ghi > 300")
    band = train(table, quantiles=[0.05, 0.95]).curve.predict(table).loc[later.index]
    assert (band["q0.05"] / later["power_kw"]).median() > 0.7
    assert (band["q0.95"] / later["power_kw"]).median() < 1.3


def test_importance_reaches_a_meflah_fit(train):
    importance = train(history(), pick="P(G)").metrics["importance"]["features"]
    assert [name for name, rise in importance.items() if rise] == ["poa_global"]


def test_earlier_power_as_an_extra_column_does_not_give_the_target_away():
    table = history(days=400, noise=0.15)
    frame = table.assign(earlier=table["power_kw"].shift(1))
    plant, given = (
        {"name": "lagged", "site": SITE, "plant": PLANT},
        {"label": "instant", "models": "linear", "track": False},
    )
    plain, lagged = (solarcurve.train(plant, data=frame, extra=extra, **given) for extra in ([], ["earlier"]))
    assert "earlier_past_mean_3h" in lagged.metrics["predictors"]
    assert pick_scores(lagged)["rmse"] > 0.99 * pick_scores(plain)["rmse"]  # the noise cannot be predicted


def test_what_is_learned_does_not_depend_on_the_plants_size(train):
    small = train(history(), pick="linear")
    plant = {key: 1000 * value if key.endswith("_kw") else value for key, value in PLANT.items()}
    large = train(history().assign(power_kw=lambda it: 1000 * it["power_kw"]), plant=plant, pick="linear")
    borrowed = replace(large.curve, blend=replace(small.curve.blend, ceiling_kw=4500))
    np.testing.assert_allclose(borrowed.predict(history()), large.curve.predict(history()), rtol=1e-3, atol=0.1)


def test_a_meflah_fit_that_repeats_another_is_left_out_unless_asked_for(train):
    table = history(days=20).drop(columns="wind_speed")
    assert [name for name in train(table).leaderboard.index if "T" in name] == ["P(G,Ta)"]
    assert train(table, pick="P(G,Tm)").metrics["pick"] == "P(G,Tm)"


def test_with_past_context_no_row_depends_on_a_later_one(tmp_path):
    plant = write_plant(tmp_path, history(days=20, step="30min"), more='[chain]\nseparation = "brl"')
    solarcurve.train(plant, "run", track=False, models="linear", pick="linear", context="past")
    curve, day = solarcurve.load("run"), history(days=20, step="30min").loc["2024-04-15"]
    darkened = day.assign(ghi=day["ghi"].mask(day.index.hour >= 12, day["ghi"] / 3))
    pd.testing.assert_frame_equal(curve.predict(day)[:24], curve.predict(darkened)[:24])


def test_the_keywords_are_the_keys_of_the_train_table():
    assert set(TrainSettings.model_fields) < set(inspect.signature(solarcurve.train).parameters)


def test_days_have_the_plants_own_dates_beyond_the_date_line():
    site = {"latitude": -13.8, "longitude": -171.8}
    stamps = pd.date_range("2024-07-01", "2024-07-20 23:00", freq="1h", tz="Pacific/Apia")
    ghi = pvlib.location.Location(**site).get_clearsky(stamps)["ghi"]
    frame = pd.DataFrame({"ghi": ghi, "power_kw": ghi / 250})
    plant = {"name": "apia", "site": site, "plant": {"surface_tilt": 0}}
    result = solarcurve.train(plant, data=frame, label="instant", test_from="2024-07-16", models="physics", track=False)
    rows = result.metrics["held_out"]["rows"]
    assert (rows["first_day"], rows["first_row"][:10], rows["last_day"]) == ("2024-07-16", "2024-07-16", "2024-07-20")


def test_an_overflow_and_a_change_of_unit_reach_neither_the_curve_nor_its_scores(train):
    truth = history(50)
    power_kw = truth["power_kw"] * np.where(truth.index >= "2024-05-09", 1000, 1)
    result = train(truth.assign(power_kw=power_kw.mask(truth.index.hour == 17, 2**31)), plant={})
    assert {it.kind for it in result.findings} == {"unit_change", "impossible_power"}
    assert next(it.values["rows"] for it in result.findings if it.kind == "impossible_power") == 50
    assert energy_ratio(result, truth) == pytest.approx(1, abs=0.02)
    assert pick_scores(result)["rmse_percent"] < 3


def test_a_curve_with_an_absurd_error_is_neither_saved_nor_registered(cli, tmp_path):
    table = history(50)
    table.loc["2024-05-09":, "power_kw"] *= 60
    finished = cli("train", write_plant(tmp_path, table, plant={}), "--out", "run", "--models", "linear")
    assert finished.status == 1
    assert "neither saved nor registered" in finished.err
    assert not (tmp_path / "run").exists()
    with pytest.raises(InputError):
        solarcurve.load("models:/made-up@champion")
