import html
import json
import re
import shlex
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from solarcurve.models.regressions import RegressionCurve, fit_meflah
from tests.synthetic import PLANT, SITE, history, write_plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
FIRST_NEW_DAY = "2024-05-11"


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    """The output folder of a training on the first 40 of 60 days."""
    folder = tmp_path_factory.mktemp("trained")
    plant = write_plant(folder, history().loc[:"2024-05-10"])
    return solarcurve.train(plant, folder / "run", track=False, threads=1, models="linear", pick="linear").folder


@pytest.fixture
def plant(tmp_path):
    return write_plant(tmp_path)


def add_column(plant, name, values):
    table = pd.read_csv(plant.parent / "history.csv")
    table.assign(**{name: np.asarray(values)}).to_csv(plant.parent / "history.csv", index=False)


def all_rows(document, name):
    return document["held_out"]["models"][name]["all"]


def test_the_score_is_that_of_the_saved_curves_own_predictions(cli, trained, plant):
    done = cli("evaluate", trained / "model", "--plant", plant, "--first-day", FIRST_NEW_DAY, "--json")
    new = history().loc[FIRST_NEW_DAY:]
    daytime = pvlib.location.Location(**SITE).get_solarposition(new.index).apparent_zenith < 85
    error = (solarcurve.load(trained).predict(new.drop(columns="power_kw")).power_kw - new.power_kw)[daytime]
    scores = all_rows(json.loads(done.out), "made-up")
    assert (done.status, scores["n"]) == (0, daytime.sum())
    assert scores["rmse_percent"] == pytest.approx(100 * np.sqrt((error**2).mean()) / PLANT["dc_capacity_kw"])
    assert "warning" not in done.err


def test_overlap_with_training_is_warned_of_with_the_first_fair_day(cli, trained, plant, tmp_path):
    done = cli("evaluate", trained, "--plant", plant, "--out", "scored")
    assert done.status == 0
    for text in (done.err, (tmp_path / "scored" / "report.html").read_text(encoding="utf-8")):
        assert f"its scores are flattered. Score from {FIRST_NEW_DAY} on" in text


def test_the_reports_command_gives_the_same_scores(cli, trained, plant, tmp_path):
    first = solarcurve.evaluate(trained, plant, "my scores", first_day=FIRST_NEW_DAY, last_day="2024-05-20")
    page = (first.folder / "report.html").read_text(encoding="utf-8")
    again = cli(*shlex.split(html.unescape(re.search("<pre>solarcurve (.*)</pre>", page)[1])), "--json")
    assert json.loads(again.out)["held_out"] == first.metrics["held_out"]
    assert first.metrics["held_out"]["rows"]["days"] == 10
    assert "Importance by group" in page


def test_a_meflah_fit_is_scored_like_any_curve(tmp_path):
    table = history(days=20).rename(columns={"ghi": "poa_global"}).assign(power_kw=lambda it: it.poa_global * 0.004)
    fit = fit_meflah("P(G)", 1.1 * table.power_kw.to_numpy(), table.poa_global.to_numpy())
    curve = RegressionCurve("line", fit, 1.0, {"poa_global": "G"}, {})
    metrics = solarcurve.evaluate(curve, write_plant(tmp_path, table)).metrics
    assert all_rows(metrics, "line")["energy_bias_percent"] == pytest.approx(10)
    assert "does not record its training period" in metrics["warnings"][0]


def test_a_column_of_predictions_needs_no_model(plant):
    add_column(plant, "Vendor W", 1000 * (history().power_kw + 0.25))
    metrics = solarcurve.evaluate([], plant, columns="Vendor W", column_unit="W").metrics
    assert all_rows(metrics, "Vendor W")["mbe_percent"] == pytest.approx(5)
    assert "calibrated on all of this data" in metrics["parameters"]["physics"]


def test_predictions_in_their_own_file_keep_its_zone_and_step(tmp_path):
    fine = history(days=20, step="30min")
    vendor = (fine.power_kw + 0.1).tz_convert("Asia/Tokyo").tz_localize(None).rename("forecast")
    vendor.to_csv(tmp_path / "vendor.csv", index_label="when", sep=";", decimal=",")
    source = (
        '[[data]]\npath = "vendor.csv"\ntime = "when"\ntimezone = "Asia/Tokyo"\nlabel = "instant"\nextra = ["forecast"]'
    )
    plant = write_plant(tmp_path, fine.iloc[::2], more=source)
    scores = all_rows(solarcurve.evaluate([], plant, columns=["forecast"]).metrics, "forecast")
    assert (scores["mbe"], scores["rmse"]) == pytest.approx((0.1, 0.1))


def test_rows_that_one_model_skips_are_left_out_for_all_and_counted(trained, plant):
    table = history()
    add_column(plant, "vendor", table.power_kw.where(table.index.hour != 12))
    whole = solarcurve.evaluate(trained, plant, first_day=FIRST_NEW_DAY).metrics
    shared = solarcurve.evaluate(trained, plant, columns="vendor", first_day=FIRST_NEW_DAY).metrics
    counts = {all_rows(shared, name)["n"] for name in ("made-up", "vendor", "physics")}
    assert counts == {all_rows(whole, "made-up")["n"] - 20}
    assert shared["warnings"][0].startswith("“vendor” has no prediction for 20 of")


def test_clashing_names_are_kept_apart_and_formulas_stay_text(trained, plant):
    for name in ("physics", "=1+1"):
        add_column(plant, name, history().power_kw)
    models = [trained, trained / "model"]
    result = solarcurve.evaluate(models, plant, "scored", columns=["physics", "=1+1"], first_day=FIRST_NEW_DAY)
    assert set(result.metrics["held_out"]["models"]) == {*map(str, models), "physics (2)", "=1+1", "physics"}
    assert "'=1+1" in pd.read_csv(result.folder / "predictions.csv")


def test_a_curve_for_another_site_or_other_inputs_is_warned_of(trained, tmp_path):
    plant = write_plant(tmp_path, history().drop(columns="wind_speed"))
    plant.write_text(plant.read_text(encoding="utf-8").replace("latitude = 52.0", "latitude = 51.0"), encoding="utf-8")
    site, inputs = solarcurve.evaluate(solarcurve.load(trained), plant, first_day=FIRST_NEW_DAY).metrics["warnings"]
    assert "made for a site at 52, 5" in site and "trained with wind_speed" in inputs


@pytest.mark.parametrize(
    ("option", "limit", "status"),
    [
        ("--max-rmse", 5.1, 0),
        ("--max-rmse", 4.9, 1),
        ("--max-bias", 50, 0),
        ("--max-bias", 1, 1),
        ("--min-skill", 0, 1),
    ],
)
def test_a_missed_threshold_fails_the_job_but_keeps_its_results(cli, plant, tmp_path, option, limit, status):
    add_column(plant, "low", history().power_kw - 0.25)
    done = cli("evaluate", "--plant", plant, "--column", "low", option, limit, "--json", "--out", "scored")
    assert (done.status, json.loads(done.out)["passed"]) == (status, not status)
    assert (f"low fails {option}" in done.err) == bool(status)
    assert (tmp_path / "scored" / "report.html").exists()


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        ([], "Give a model"),
        (["no-such-folder"], "no-such-folder"),
        (["--column", "wats"], '"watts"'),
        (["--column", "watts"], "Set --column-unit W"),
        (["--column", "watts", "--column-unit", "MW"], "Give the column's unit"),
        (["--column", "watts", "--column-unit", "hp"], "not a unit"),
        (["--column", "nights"], "no prediction for"),
        (["--column", "power_kw", "--first-day", "03/04/2024"], "year-month-day"),
        (["--column", "power_kw", "--first-day", "2025-01-01"], "run from 2024-04-01 to 2024-05-30"),
        (["--column", "power_kw", "--max-rmse", "nan"], "finite"),
    ],
)
def test_bad_input_names_the_mend(cli, plant, arguments, mend):
    power = history().power_kw
    add_column(plant, "watts", 1000 * power)
    add_column(plant, "nights", power.where(power.index.hour == 0))
    done = cli("evaluate", "--plant", plant, *arguments)
    assert (done.status, done.out) == (2, "")
    assert mend in done.err


def test_data_without_power_cannot_be_scored(cli, trained, tmp_path):
    done = cli("evaluate", trained, "--plant", write_plant(tmp_path, history().drop(columns="power_kw")))
    assert done.status == 2 and "Map `power`" in done.err


def test_a_training_folder_is_not_overwritten(cli, trained, plant):
    before = (trained / "metrics.json").read_bytes()
    assert cli("evaluate", trained, "--plant", plant, "--out", trained).status == 2
    assert (trained / "metrics.json").read_bytes() == before


def test_a_saved_curves_quantiles_are_scored_and_drawn(plant, tmp_path):
    earlier = write_plant(tmp_path / "earlier", history().loc[:"2024-05-10"])
    settings = {"models": "linear", "quantiles": "0.1,0.5,0.9", "quantile_method": "analogs"}
    curve = solarcurve.train(earlier, track=False, threads=1, **settings).curve
    result = solarcurve.evaluate(curve, plant, "scored", first_day=FIRST_NEW_DAY)
    rows = result.predictions.query("daytime == 1")
    inside = rows.measured_kw.between(rows["q0.1"], rows["q0.9"]).mean()
    assert result.metrics["held_out"]["quantiles"]["all"]["coverage_percent"] == pytest.approx(100 * inside)
    assert ">80% band<" in (result.folder / "report.html").read_text(encoding="utf-8")


def test_an_input_called_predictions_is_not_overwritten(cli, plant):
    add_column(plant, "theirs", history().power_kw)
    theirs = (plant.parent / "history.csv").rename(plant.parent / "predictions.csv")
    plant.write_text(plant.read_text(encoding="utf-8").replace("history.csv", "predictions.csv"), encoding="utf-8")
    before = theirs.read_bytes()
    done = cli("evaluate", "--plant", plant, "--column", "theirs", "--out", plant.parent)
    assert (done.status, theirs.read_bytes()) == (2, before)
    assert "would be an input" in done.err


@pytest.mark.parametrize("lose", ["blank", "absent"])
@pytest.mark.parametrize(
    ("first", "last", "status"), [("05-24", "05-30", 1), ("05-15", "05-21", 1), ("05-15", "05-16", 0)]
)
def test_rows_that_were_not_scored_are_counted_and_too_many_fail_a_threshold(cli, trained, lose, first, last, status):
    table = history()
    lost = table.index.isin(table.loc[f"2024-{first}" : f"2024-{last}"].index)
    plant = write_plant(Path(), table[~lost] if lose == "absent" else table.assign(power_kw=table.power_kw.mask(lost)))
    days = "--first-day", FIRST_NEW_DAY, "--last-day", "2024-05-30"
    done = cli("evaluate", trained, "--plant", plant, *days, "--max-bias", 10, "--json")
    unscored = (pvlib.location.Location(**SITE).get_solarposition(table.index[lost]).apparent_zenith < 85).sum()
    assert (done.status, json.loads(done.out)["held_out"]["rows"]["unscored"]) == (status, unscored)
    assert f"{unscored} of the" in done.err
    assert ("it takes 80%" in done.err) == bool(status)


def test_the_findings_are_those_of_the_scored_days(trained, tmp_path):
    table = history()
    table.loc["2024-05-24":"2024-05-27", "ghi"] = 0.0
    plant = write_plant(tmp_path, table)
    before, around = (
        solarcurve.evaluate(trained, plant, first_day=FIRST_NEW_DAY, last_day=last).findings
        for last in ("2024-05-20", "2024-05-29")
    )
    assert before == ()
    assert [(it.kind, it.values["from"]) for it in around] == [("dead_sensor", "2024-05-24")]
