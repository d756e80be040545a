"""k_PV, and the parts that a prediction sums from."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.pipelines.tracking.pyfunc import PyfuncCurve
from tests.synthetic import history, write_plant

PARTS = ["physics_kw", "learners_kw", "performance_index_kw", "snow_kw", "recent_power_kw"]
STORED = sorted(Path(__file__).parents[1].glob("compatibility/format-*/models/*"))
LATER = history(days=4, start="2024-05-31", seed=1)
WEATHER = LATER.drop(columns="power_kw")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("plant")
    settings = {"models": ["linear"], "pick": "blend", "quantiles": [0.1, 0.9], "quantile_method": "dressing"}
    return solarcurve.train(write_plant(folder, history()), folder / "run", track=False, **settings)


def test_details_only_add_columns_and_leave_unknown_rows_empty(result):
    weather = WEATHER.assign(ghi=WEATHER["ghi"].mask(WEATHER.index == "2024-06-01 12:00Z"))
    parts = result.curve.predict(weather, details=True)
    assert parts.iloc[:, :3].equals(result.curve.predict(weather))
    assert list(parts)[3:] == ["clear_sky_kw", "k_pv", *PARTS]
    assert parts.loc["2024-06-01 12:00Z"].isna().all()
    night = parts.at_time("00:00")
    assert night["k_pv"].isna().all() and (night.drop(columns="k_pv") == 0).all(axis=None)
    np.testing.assert_allclose(parts[PARTS].sum(axis=1, skipna=False), parts["power_kw"], atol=1e-12)
    assert (parts[["snow_kw", "recent_power_kw"]].dropna() == 0).all(axis=None)
    served = PyfuncCurve(result.curve).predict(weather, {"details": True})
    pd.testing.assert_frame_equal(pd.DataFrame(served), parts)


def test_the_chain_is_near_the_true_plant_and_the_clear_sky_does_not_follow_the_clouds(result):
    parts, dull = (result.curve.predict(WEATHER.assign(ghi=WEATHER["ghi"] * it), details=True) for it in (1, 0.5))
    assert parts["physics_kw"].sum() == pytest.approx(LATER["power_kw"].sum(), rel=0.03)
    assert dull["clear_sky_kw"].equals(parts["clear_sky_kw"])
    assert (dull["k_pv"] / parts["k_pv"]).at_time("12:00").between(0.4, 0.6).all()


def test_recent_power_is_a_part_of_its_own(result):
    alone = result.curve.predict(WEATHER, details=True)
    parts = result.curve.predict(WEATHER, measured=0.7 * LATER["power_kw"], details=True)
    assert parts[PARTS[:-1]].equals(alone[PARTS[:-1]])
    np.testing.assert_allclose(parts["recent_power_kw"], parts["power_kw"] - alone["power_kw"], atol=1e-12)
    assert parts["recent_power_kw"].sum() < -0.05 * alone["power_kw"].sum()


@pytest.mark.parametrize("model", STORED, ids=lambda model: f"{model.parents[1].name}-{model.name}")
def test_the_parts_sum_for_curves_of_earlier_formats(cli, model):
    assert cli("predict", model, model.parents[1] / "weather.csv", "--out", "out.csv", "--details").status == 0
    parts = pd.read_csv("out.csv").dropna(subset="power_kw")
    np.testing.assert_allclose(parts[PARTS].sum(axis=1, skipna=False), parts["power_kw"], atol=1e-4)
    bright = parts.query("clear_sky_kw > 0.5")
    assert len(bright)
    np.testing.assert_allclose(bright["k_pv"] * bright["clear_sky_kw"], bright["power_kw"], atol=1e-4)


def test_the_total_of_a_fleet_has_its_parts_and_the_same_band(cli):
    fleet = Path(__file__).parents[1] / "compatibility" / "format-2" / "fleet"
    for name, flags in (("plain.csv", []), ("parts.csv", ["--details"])):
        assert cli("predict", fleet, fleet / "rows.csv", "--by", "roof", "--out", name, *flags).status == 0
    plain, parts = pd.read_csv("plain.csv"), pd.read_csv("parts.csv")
    assert parts[list(plain)].equals(plain)
    total = parts.query("roof == 'total' and clear_sky_kw > 0.5")
    assert len(total)
    np.testing.assert_allclose(total[PARTS].sum(axis=1, skipna=False), total["power_kw"], atol=1e-3)
    np.testing.assert_allclose(total["k_pv"] * total["clear_sky_kw"], total["power_kw"], atol=1e-3)


def test_details_of_days_are_refused(result, cli):
    WEATHER.to_csv("weather.csv", index_label="time")
    refused = cli("predict", result.folder, "weather.csv", "--out", "out.csv", "--details", "--daily")
    assert (refused.status, "Leave out one" in refused.err) == (2, True)


def test_scored_rows_have_their_k_pv_and_the_report_draws_it(result):
    evaluation = solarcurve.evaluate(result.curve, result.folder.parent / "plant.toml", "scored")
    for job in (result, evaluation):
        rows = pd.read_csv(job.folder / "predictions.csv").query("clear_sky_kw > 0.5")
        np.testing.assert_allclose(rows["measured_k_pv"] * rows["clear_sky_kw"], rows["measured_kw"], atol=1e-4)
        np.testing.assert_allclose(rows["k_pv"] * rows["clear_sky_kw"], rows["power_kw"], atol=1e-4)
        assert "k_PV against the clear-sky index" in (job.folder / "report.html").read_text(encoding="utf-8")
    predicted = result.curve.predict(history().drop(columns="power_kw"), details=True)
    np.testing.assert_allclose(evaluation.predictions["clear_sky_kw"], predicted["clear_sky_kw"], atol=1e-6)
