import math
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import lfilter

from solarcurve.models.scoring.scores import RecentYield, compare_with_neighbours, resample_errors, score_comparison
from solarcurve.reports.text import leaderboard_parts
from tests.models.scoring.comparisons import made_up, spoil

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
DAYTIME_HOURS = 11  # 07:00 to 17:00


def offset(comparison, **errors):
    """Make each named model wrong by a constant."""
    for name, error in errors.items():
        comparison.predictions[name] = comparison.rows["power_kw"] + error
    return comparison


def test_constant_errors_give_the_scores_of_plain_arithmetic():
    scores = score_comparison(offset(made_up(days=8), blend=0.1, physics=-0.4))
    expected = {"rmse_percent": 2, "mbe": 0.1, "physics_rmse": 0.4, "skill_percent": 75, "daily_energy_mae_kwh": 1.1}
    assert {name: scores["models"]["blend"]["all"][name] for name in expected} == pytest.approx(expected)
    assert scores["models"]["physics"]["all"]["rmse_difference"] == pytest.approx(0.3)
    assert list(scores["models"]) == ["blend", "physics"]


def test_daily_energy_does_not_depend_on_the_step():
    hourly, fine = (score_comparison(made_up(days=4, step=step))["by_month"][0] for step in ("1h", "5min"))
    # A half sine of 4 kW over 12 hours, on days of 1, 0.6, 0.9 and 0.3 times that.
    exact = 2.8 * 4 * 24 / np.pi
    assert (hourly["measured_kwh"], fine["measured_kwh"]) == pytest.approx((exact, exact), rel=0.01)


def test_errors_that_cancel_within_a_day_leave_its_energy_right():
    comparison = made_up(days=4)
    scores = score_comparison(offset(comparison, blend=0.2 * np.sign(comparison.rows["solar_hour"] - 12)))
    assert scores["models"]["blend"]["all"]["daily_energy_mae_kwh"] == pytest.approx(0, abs=1e-12)


def test_night_rows_change_no_score():
    whole = made_up(quantiles=True)
    whole.rows.loc[~whole.daytime, "power_kw"] = -1.0
    tables = {name: getattr(whole, name)[whole.daytime] for name in ("rows", "predictions", "quantiles")}
    assert score_comparison(whole) == score_comparison(replace(whole, **tables))


def test_scores_say_which_rows_they_cover():
    comparison = made_up(days=10)
    spoil(comparison, 0, "missing", np.nan)
    spoil(comparison, 3, "outage")
    comparison.predictions.loc["2024-04-10 12:00", "physics"] = np.nan
    rows = score_comparison(replace(comparison, timezone="Europe/London"))["rows"]
    assert (rows["first_row"], rows["last_row"]) == ("2024-04-02T08:00:00+01:00", "2024-04-10T18:00:00+01:00")
    assert (rows["first_day"], rows["last_day"], rows["days"]) == ("2024-04-02", "2024-04-10", 9)
    assert (rows["all"], rows["clean"]) == (9 * DAYTIME_HOURS - 1, 8 * DAYTIME_HOURS - 1)
    assert (rows["without_measurement"], rows["without_prediction"]) == (DAYTIME_HOURS, 1)


def test_flagged_rows_count_in_all_but_not_in_clean():
    comparison = offset(made_up(days=8), blend=0.1)
    spoil(comparison, 0, "outage")
    scores = score_comparison(comparison)["models"]["blend"]
    assert scores["clean"]["rmse"] == pytest.approx(0.1)
    assert scores["all"]["rmse"] > 1


def test_a_model_that_skips_hard_rows_is_marked_and_cannot_lead(capsys):
    comparison = made_up(days=8)
    easy = comparison.rows["day"] % 2 == 0
    offset(comparison, blend=np.where(easy, 0.1, 1.0), physics=np.where(easy, 0.2, 2.0))
    offset(comparison, shirker=np.where(easy, 0.3, np.nan), absent=np.nan)
    scores = score_comparison(comparison)
    shirker = scores["models"]["shirker"]["all"]
    assert list(scores["models"]) == ["blend", "physics", "shirker", "absent"]
    assert (shirker["missing"], shirker["physics_rmse"], shirker["skill_percent"]) == pytest.approx((44, 0.2, -50))
    print(*leaderboard_parts(scores), sep="\n")
    assert "shirker has no prediction for 44 of these rows" in capsys.readouterr().out


def test_breakdowns_find_where_the_error_is():
    comparison = made_up(days=40)
    rows = comparison.rows
    scores = score_comparison(offset(comparison, blend=(rows["clearsky_index"] < 0.4) * (rows["solar_hour"] == 9)))
    assert [group["hour"] for group in scores["by_hour"] if group["rmse_percent"]] == [9]
    assert [group["sky"] for group in scores["by_sky"] if group["rmse_percent"]] == ["overcast"]
    assert [(group["month"], group["n"]) for group in scores["by_month"]] == [("2024-04", 330), ("2024-05", 110)]


def test_lost_energy_is_counted_once_under_its_cause():
    comparison = offset(made_up(days=8), blend=0.0)
    clear_day_kwh = 4 * np.sin(np.arange(1, 12) * np.pi / 12).sum()
    spoil(comparison, 0, "outage|snow")
    spoil(comparison, 1, "outage")
    losses = {loss["cause"]: loss["lost_kwh"] for loss in score_comparison(comparison)["losses"]}
    assert losses == pytest.approx({"snow": clear_day_kwh, "outage": 0.6 * clear_day_kwh, "curtailed": 0})


def test_true_quantiles_score_as_theory_says():
    scores = score_comparison(made_up(days=400, quantiles=True))["quantiles"]
    assert scores["band"] == [0.05, 0.95]
    assert scores["reliability"] == pytest.approx(scores["levels"], abs=0.02)
    assert scores["all"]["width"] == pytest.approx(2 * 0.16449)
    assert scores["all"]["crps"] == pytest.approx(0.1 / np.sqrt(np.pi), rel=0.04)
    assert scores["all"]["physics_crps"] == pytest.approx(0.3 * np.sqrt(2 / np.pi), rel=0.04)
    assert [group["coverage_percent"] for group in scores["by_sky"]] == pytest.approx([90, 90, 90], abs=3)


def test_a_single_quantile_has_no_band():
    comparison = made_up(quantiles=True)
    scores = score_comparison(replace(comparison, quantiles=comparison.quantiles[["q0.5"]]))
    assert scores["quantiles"]["band"] is None
    assert scores["quantiles"]["all"]["crps"] == pytest.approx(scores["models"]["blend"]["all"]["mae"])


def difference_interval(first, second, observed, days, metric="rmse"):
    return resample_errors([first, second], observed, days, metric).difference(0, 1)


def two_models(seed, days, second_scale=1.0):
    """Errors that are mostly shared within a day, and partly by neighbouring days."""
    random = np.random.default_rng(seed)
    day = np.repeat(np.arange(days), 24)
    daily = lfilter([1], [1, -0.4], random.normal(size=(2, days)))
    first, second = daily[:, day] + random.normal(0, 0.3, (2, len(day)))
    return first, second * second_scale, np.zeros(len(day)), day


@pytest.mark.parametrize(("metric", "expected"), [("rmse", math.sqrt(12.5) - 1), ("mae", 2.5)])
def test_the_estimate_is_the_first_error_minus_the_second(metric, expected):
    interval = difference_interval([3, -4, 9], [1, 1, np.nan], [0, 0, 0], [5, 6, 7], metric)
    assert (interval.estimate, interval.days) == pytest.approx((expected, 2))


@pytest.mark.parametrize("days", [10, 30, 120])
def test_equally_good_models_are_seldom_told_apart(days):
    intervals = [difference_interval(*two_models(seed, days)) for seed in range(300)]
    assert 0.90 <= np.mean([interval.low < 0 < interval.high for interval in intervals]) <= 0.99


def test_a_real_gain_is_found():
    assert difference_interval(*two_models(0, 120, second_scale=1.5)).high < 0


def test_repeating_rows_within_days_does_not_narrow_the_interval():
    arrays = two_models(0, 30)
    once, tenfold = difference_interval(*arrays), difference_interval(*(np.repeat(array, 10) for array in arrays))
    assert (tenfold.low, tenfold.high) == pytest.approx((once.low, once.high))


@pytest.mark.parametrize("days", [0, 6])
def test_too_few_days_prove_no_gain(days):
    day = np.arange(days)
    interval = difference_interval(day * 0.0, day + 100.0, day * 0.0, day)
    assert math.isnan(interval.low) and math.isnan(interval.high) and interval.days == days


def test_models_are_compared_on_the_same_draws():
    errors, _, observed, day = two_models(0, 30)
    skill = resample_errors([0.8 * errors, errors], observed, day).skill(0, 1)
    assert (skill.low, skill.estimate, skill.high) == pytest.approx((0.2, 0.2, 0.2))


EXPECTED = np.linspace(5, 20, 30)
WEATHER_ERROR = np.where(np.arange(30) < 15, 0.5, 1.0)  # the forecast was too bright at every plant


def plant(place=(52, 5), new_loss=1.0, known_loss=1.0, days=slice(None), nameplate=1.0):
    curve = known_loss * EXPECTED
    expected = np.column_stack([curve, nameplate * EXPECTED])
    return RecentYield(place, np.arange(30)[days], (new_loss * WEATHER_ERROR * curve)[days], expected[days])


def test_a_loss_shows_beside_the_neighbours_and_the_weathers_error_does_not():
    ratios = compare_with_neighbours(
        {
            **{f"sound {number}": plant((52, 5 + number / 10)) for number in range(4)},
            "late": plant(days=slice(20, None)),
            "string down": plant(new_loss=0.7),
            "shaded": plant(known_loss=0.8),
            "dead": plant(new_loss=0.0),
            "undeclared": plant(nameplate=np.nan),
            "young": plant(days=slice(27, None)),
            "far": plant((40, 5)),
        }
    )
    assert ratios["sound 3"] == ratios["late"] == pytest.approx((1, 1))
    assert ratios["string down"] == pytest.approx((0.7, 0.7))
    assert ratios["shaded"] == pytest.approx((1, 0.8))
    assert ratios["dead"] == (0, 0)
    assert ratios["undeclared"] == (pytest.approx(1), None)
    assert ratios["young"] == ratios["far"] == (None, None)


def test_a_fleet_without_scores_has_nothing_to_compare():
    assert compare_with_neighbours({}) == {}
