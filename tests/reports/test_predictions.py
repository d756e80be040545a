"""The plots of an evaluation."""

import numpy as np
import pytest

import solarcurve
from solarcurve.models.scoring.scores import score_comparison
from tests.models.scoring.comparisons import made_up, spoil
from tests.reports.reading import cells, drawn


def evaluated(comparison, hours_later=0):
    metrics = {"name": "roof", "held_out": score_comparison(comparison)}
    return solarcurve.EvaluationResult(metrics, comparison.table().shift(hours_later, freq="h"), None)


@pytest.mark.parametrize("hours_later", [0, -10, 8], ids=["Greenwich", "Sydney", "Seattle"])
def test_days_are_whole_whatever_the_stamps_zone(hours_later):
    result = evaluated(made_up(days=12, quantiles=True), hours_later)
    # Each day is half a sine of 4 kW times its clearness.
    daily_kwh = 4 * np.sin(np.arange(1, 12) * np.pi / 12).sum() * np.tile([1.0, 0.6, 0.9, 0.3], 3)
    days, measured_kwh = drawn(result, "energy")[1]["measured"].T
    assert measured_kwh == pytest.approx(daily_kwh) and days == pytest.approx(19814 + np.arange(12))
    week = drawn(result)[1]
    times, measured_kw = week["measured"].T
    assert len(times) == 7 * 24 and measured_kw[[0, -1]] == pytest.approx(0)
    rows = result.predictions.iloc[round(24 * (times[0] - 19814)) - hours_later :][: 7 * 24]
    assert list(week["predicted"][:, 1]) == list(rows["power_kw"])
    assert list(week["physics alone"][:, 1]) == list(rows["physics"])


def test_the_scatter_sets_flagged_rows_apart():
    comparison = made_up(days=10, subject_error=0)
    spoil(comparison, 3, "outage")
    marks = drawn(evaluated(comparison), "scatter")[1]
    assert len(marks["clean rows"]) == 99 and marks["clean rows"][:, 0] == pytest.approx(marks["clean rows"][:, 1])
    assert marks["flagged"].max(axis=0) == pytest.approx([0, 1.2])


def test_a_notebook_shows_the_leaderboard():
    assert float(cells(evaluated(made_up()))["* blend"][0]) == pytest.approx(0.1, abs=0.01)


def test_an_unknown_kind_is_refused():
    with pytest.raises(solarcurve.InputError, match='Did you mean "scatter"'):
        evaluated(made_up(days=3)).plot("scater")
