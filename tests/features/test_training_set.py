"""Which rows the learners get, and which rows each of them may read."""

from dataclasses import replace

import numpy as np
import pytest

from solarcurve.data.inputs import history_from_frame
from solarcurve.data.source import JoinSettings
from solarcurve.features import training_set
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.training_set import build_training_set, check_data
from solarcurve.physics.system import System
from tests.synthetic import PLANT, SITE, history

SYSTEM = System(site=SITE, plant=PLANT)


@pytest.mark.slow
def test_a_long_record_gives_a_sample_of_the_same_rows_from_all_its_days(monkeypatch):
    checked = check_data(history_from_frame(history(), SYSTEM, JoinSettings(), "instant", ()), SYSTEM)
    builder = FeatureBuilder.for_weather(SYSTEM, checked.weather.columns, (), "full").with_ensembles(["chains"], 0)
    whole = build_training_set(checked, builder)
    for name, rows in {"_MOST_AT_ONCE": 500, "_PART_ROWS": 300, "_MOST_ROWS": 400}.items():
        monkeypatch.setattr(training_set, name, rows)
    monkeypatch.setattr(training_set, "_FEWEST_SNOWY_DAYS", 0)  # so that each part needs the days before it
    sample = build_training_set(checked, builder)

    assert 350 < len(sample.power_kw) <= 400
    np.testing.assert_array_equal(sample.dates, whole.dates)
    assert sample.builder.names == whole.builder.names
    assert sample.fitted["output_factor"] == pytest.approx(whole.fitted["output_factor"], rel=0.01)

    drawn, at_once = sample.measured, sample.builder.build(checked.weather, checked.timing)
    at_once = at_once.select(np.isin(at_once.rows, drawn.rows))
    assert drawn.starts.equals(at_once.starts)
    np.testing.assert_array_equal(sample.measured_kw, checked.power_kw[drawn.rows])
    np.testing.assert_allclose(drawn.without_seasonal().x, at_once.without_seasonal().x, rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(drawn.ensembles["chains"], at_once.ensembles["chains"])
    np.testing.assert_allclose(drawn.snow.earlier, at_once.snow.earlier, rtol=1e-6)


def reads_ahead(**declared):
    """Whether a morning's predictors change with the afternoon of an energy counter that is an hour old."""
    table = history(20, noise=0.15)
    frame = table.assign(energy=table.power_kw.cumsum().shift(1))
    dataset = history_from_frame(frame, SYSTEM, JoinSettings(), "instant", ("energy",))
    dataset = replace(dataset, sources=tuple(source.replace(**declared) for source in dataset.sources))
    checked = check_data(dataset, SYSTEM)
    builder = FeatureBuilder.for_weather(SYSTEM, checked.weather.columns, dataset.extra, "full")
    builder = replace(build_training_set(checked, builder).builder, names=None, filler=None)
    is_later = checked.weather.index > table.ghi[-48:-24].idxmax()
    changed = checked.weather.assign(energy=checked.weather.energy + 100 * is_later)
    before, after = (builder.build(weather, checked.timing) for weather in (checked.weather, changed))
    is_earlier = ~is_later[before.rows]
    return not np.array_equal(before.x[is_earlier], after.x[is_earlier], equal_nan=True)


def test_a_counters_later_rows_do_not_reach_an_earlier_row():
    assert not reads_ahead()


@pytest.mark.parametrize("declared", [{"extra_is_forecast": True}, {"issue_time": "issued"}])
def test_a_declared_forecast_is_read_ahead_whatever_its_values(declared):
    assert reads_ahead(**declared)
