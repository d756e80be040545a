"""Days that the user leaves out."""

import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import InputError
from tests.synthetic import PLANT, SITE, history, write_plant

ROOF = {"name": "roof", "site": SITE, "plant": PLANT}
DAYS = {"first_day": "2024-04-04", "last_day": "2024-05-07", "exclude": [("2024-04-12", "2024-04-16"), "2024-05-04"]}
SOUND = history(days=40)  # whose solar days are those of UTC


def spoiled():
    """Each stretch that DAYS leaves out has a fault that would be refused, found or learned."""
    table = SOUND.copy()
    table.loc[:"2024-04-03", "power_kw"] *= 1000
    table.loc["2024-04-12":"2024-04-16", "power_kw"] = 0.0
    table.loc["2024-05-04", ["ghi", "temp_air"]] = 5000.0
    table.loc["2024-05-08":, "power_kw"] *= 0.3
    return table


def test_what_other_days_hold_changes_no_curve_and_no_score_and_the_report_names_them():
    options = {"label": "instant", "models": ["linear"], "track": False, **DAYS}
    sound, faulty = (solarcurve.train(ROOF, "run", data=table, **options) for table in (SOUND, spoiled()))
    pd.testing.assert_frame_equal(faulty.predictions, sound.predictions)
    pd.testing.assert_frame_equal(faulty.curve.predict(SOUND), sound.curve.predict(SOUND))
    assert faulty.metrics["held_out"] == sound.metrics["held_out"]
    assert not faulty.findings
    flags = faulty.metrics["data"]["flags"]
    assert (flags["excluded"], flags["missing"], flags["outage"]) == (6 * 24, 0, 0)
    assert faulty.metrics["data"]["rows"] == 34 * 24
    assert faulty.metrics["parameters"]["exclude"] == "2024-04-12..2024-04-16,2024-05-04"
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "before 4 Apr 2024; after 7 May 2024; 12 Apr 2024 to 16 Apr 2024; 4 May 2024" in page


def test_a_backtest_leaves_them_out_too():
    plant = ROOF | {"train": DAYS | {"models": ["physics"]}}
    sound, faulty = (solarcurve.backtest(plant, data=it, label="instant", periods=1) for it in (SOUND, spoiled()))
    pd.testing.assert_frame_equal(faulty.predictions, sound.predictions)


def test_an_evaluation_scores_days_after_training_and_does_not_miss_the_excluded_ones(cli):
    more = "[train]\nlast_day = 2024-04-10\nexclude = [[2024-04-12, 2024-04-26]]"
    table = SOUND.assign(vendor=SOUND["power_kw"])
    table.loc["2024-04-12":"2024-04-26", "vendor"] *= 1000
    plant = write_plant(Path(), SOUND, more=more)
    table.to_csv("history.csv", index_label="time")
    done = cli("evaluate", "--plant", plant, "--column", "vendor", "--max-rmse", 0.01, "--json")
    rows = json.loads(done.out)["held_out"]["rows"]
    assert (done.status, rows["days"], rows["unscored"]) == (0, 25, 0)


@pytest.mark.parametrize(("label", "first_hour"), [("start", "00:00"), ("end", "01:00")])
def test_the_days_are_local_and_include_both_ends(label, first_hour):
    plant = ROOF | {"site": {"latitude": -34, "longitude": 150}}  # whose noon is at 02:00 UTC
    stamps = pd.date_range(f"2024-04-01 {first_hour}", periods=10 * 24, freq="h", tz="Etc/GMT-10")
    table = pd.DataFrame({"temp_air": 15.0, "cloud_cover": 0.5}, stamps.tz_convert("UTC"))
    days = {"first_day": date(2024, 4, 2), "last_day": "2024-04-08", "exclude": [("2024-04-04", date(2024, 4, 5))]}
    result = solarcurve.check(plant, data=table, label=label, **days)
    is_excluded = result.flags["excluded"].tz_convert("Etc/GMT-10")
    assert is_excluded.groupby(is_excluded.index.day).sum().to_dict() == {2: 0, 3: 0, 4: 24, 5: 24, 6: 0, 7: 0, 8: 0}
    assert list(result.table["temp_air"].isna()) == list(is_excluded)


def test_a_counter_does_not_pour_the_excluded_days_into_the_next():
    plant = write_plant(Path(), SOUND.assign(power_kw=SOUND["power_kw"].cumsum()))
    counter = 'power = { column = "power_kw", unit = "kWh", cumulative = true }'
    plant.write_text(plant.read_text(encoding="utf-8").replace('power = "power_kw"', counter), encoding="utf-8")
    power_kw = solarcurve.check(plant, exclude="2024-04-12..2024-04-16").table["power_kw"]
    assert power_kw.max() <= PLANT["ac_capacity_kw"] + 1e-6
    assert power_kw["2024-04-12 01:00":"2024-04-16 22:00"].isna().all()


def test_flags_replace_the_plant_files_days_and_may_repeat(cli):
    plant = write_plant(Path(), SOUND, more="[train]\nlast_day = 2024-04-20\nexclude = [2024-04-02]")
    done = cli("check", plant, "--exclude", "2024-04-05..2024-04-06", "--exclude", "2024-04-08,2024-04-10", "--json")
    summary = json.loads(done.out)
    assert (summary["rows"], summary["flags"]["excluded"]) == (20 * 24, 4 * 24)


@pytest.mark.parametrize(
    ("days", "message"),
    [
        ({"exclude": ("2024-04-02", "2024-04-09")}, "two days or a range"),
        ({"exclude": [("2024-04-09", "2024-04-02")]}, "ends before it begins"),
        ({"exclude": ["2024-04"]}, "year-month-day"),
        ({"exclude": [np.nan]}, "year-month-day"),
        ({"first_day": "2024-04-09", "last_day": "2024-04-02"}, "after last_day"),
        ({"first_day": "2025-01-01"}, "runs from 2024-04-01 to 2024-05-10, and all those days are left out"),
    ],
)
def test_days_that_make_no_sense_are_refused(days, message):
    with pytest.raises(InputError, match=message):
        solarcurve.check(ROOF, data=SOUND, label="instant", **days)
