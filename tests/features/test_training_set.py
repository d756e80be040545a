"""A record that is too long to work on at once, against the same record taken whole."""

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
    np.testing.assert_allclose(drawn.x, at_once.x, rtol=1e-5, atol=1e-6)
    np.testing.assert_array_equal(drawn.ensembles["chains"], at_once.ensembles["chains"])
    np.testing.assert_allclose(drawn.snow.earlier, at_once.snow.earlier, rtol=1e-6)
