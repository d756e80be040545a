import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.pipelines.backtest import climatology, persistence
from tests.synthetic import history, write_plant

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
QUICK = {"periods": 2, "models": "linear", "threads": 1}
SECOND_PERIOD = "2024-05-16"


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("backtest")
    return solarcurve.backtest(write_plant(folder), folder / "out", **QUICK)


def test_periods_share_out_the_later_half_and_train_on_all_before(result):
    scores = result.metrics["held_out"]
    periods = [(period["first_day"], period["last_day"], period["training_days"]) for period in scores["periods"]]
    assert periods == [("2024-05-01", "2024-05-15", 30), (SECOND_PERIOD, "2024-05-30", 45)]
    assert sum(period["n"] for period in scores["periods"]) == scores["rows"]["all"]
    assert list(result.predictions.index) == list(history().loc["2024-05-01":].index)
    assert "Error in each period" in (result.folder / "report.html").read_text(encoding="utf-8")


def test_a_curve_really_beats_the_references_that_know_no_weather(result):
    models = result.metrics["held_out"]["models"]
    assert all(models[name]["all"]["rmse_difference_low"] > 0 for name in ("persistence", "climatology"))


def test_a_period_is_predicted_as_train_would_have(result, tmp_path):
    solarcurve.train(write_plant(tmp_path), "run", track=False, threads=1, models="linear", test_from=SECOND_PERIOD)
    held_out = pd.read_csv(tmp_path / "run" / "predictions.csv")
    assert result.predictions.loc[SECOND_PERIOD:, "pick"].to_numpy() == pytest.approx(held_out.power_kw, abs=1e-6)


def test_no_prediction_depends_on_the_power_of_its_own_period(result, tmp_path):
    table = history()
    table.loc[SECOND_PERIOD:, "power_kw"] *= 0.5
    changed = solarcurve.backtest(write_plant(tmp_path, table), **QUICK).predictions
    models = ["pick", "linear", "physics", "P(G)", "climatology"]
    pd.testing.assert_frame_equal(changed[models], result.predictions[models])
    assert changed.persistence.loc[:SECOND_PERIOD].equals(result.predictions.persistence.loc[:SECOND_PERIOD])


def test_any_two_models_can_be_compared(cli, tmp_path):
    done = cli("backtest", write_plant(tmp_path), "--periods", 1, "--models", "linear", "--subject", "climatology")
    against = done.out.partition("against climatology")[2].splitlines()
    assert done.status == 0
    assert ["physics", "better"] in [line.split()[:2] for line in against]


@pytest.mark.parametrize(
    ("arguments", "mend"),
    [
        (["--periods", 31], "make 1 to 30 periods"),
        (["--first-day", "2024-04-01"], "no day to train on"),
        (["--first-day", "2024-04-02"], "Training on the days before 2024-04-02"),
        (["--subject", "persistance"], 'Did you mean "persistence"?'),
    ],
)
def test_bad_input_names_the_mend(cli, tmp_path, arguments, mend):
    done = cli("backtest", write_plant(tmp_path), "--models", "linear", *arguments)
    assert done.status == 2 and mend in done.err


def test_persistence_repeats_the_latest_earlier_day_with_a_measurement():
    days, clear = np.repeat([0, 1, 2, 3], 2), np.array([1.0, 3, 2, 2, 4, 0, 1, 1])
    power = np.array([1, 1, np.nan, np.nan, 1, -0.1, 9, 9])
    expected = [np.nan, np.nan, 1, 1, 2, 0, 0.25, 0.25]
    assert persistence(power, clear, days) == pytest.approx(expected, nan_ok=True)


def test_climatology_takes_the_training_rows_share_of_clear_sky_energy():
    power, clear = np.array([1, 2, np.nan, 9]), np.array([2.0, 2, 2, 4])
    assert climatology(power, clear, np.array([True, True, True, False])) == pytest.approx([1.5, 1.5, 1.5, 3])
