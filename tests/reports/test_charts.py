import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from solarcurve.reports.charts import SIDE, Axis, Bars, Dots, Line, Scale, as_numbers, fit_scale

TENTHS = Scale(0, 10, [])
UNIT = SIDE // 10


def paths(mark):
    return "".join(re.findall(r' d="([^"]*)"', mark.draw(TENTHS, TENTHS)))


@given(st.floats(-1e3, 1e3), st.floats(1e-3, 1e6))
def test_a_scale_holds_its_data_and_labels_its_ticks_truly(low, length):
    scale = fit_scale(Axis(), low, low + length)
    assert scale.share(low) >= -1e-6 and scale.share(low + length) <= 1 + 1e-6
    assert 2 <= len(scale.ticks) <= 8
    for value, text in scale.ticks:
        assert float(text.replace(",", "").replace("−", "-")) == pytest.approx(value, abs=length * 1e-6)


def test_date_ticks_fall_on_the_starts_of_quarters():
    ends = as_numbers(np.array(["2013-01-15", "2014-03-20"], "datetime64[D]"))
    ticks = fit_scale(Axis(), *ends, dates=True).ticks
    assert [text for _, text in ticks] == ["Apr ’13", "Jul ’13", "Oct ’13", "Jan ’14"]


def test_a_missing_value_breaks_a_line_instead_of_drawing_zero():
    assert paths(Line([0, 1, 2, 3], [10, 9, np.nan, 8])) == f"M0 0 {UNIT} {UNIT}h0M{3 * UNIT} {2 * UNIT}h0"


def test_a_bar_rises_from_zero():
    assert paths(Bars([2, 5], [7, np.nan], width=2)) == f"M{UNIT} {SIDE}V{3 * UNIT}H{3 * UNIT}V{SIDE}z"


def test_a_crowded_scatter_is_thinned_but_keeps_its_outlier():
    x, y = np.append(np.random.default_rng(0).uniform(0, 5, (2, 200_000)), [[9], [9]], axis=1)
    drawn = paths(Dots(x, y))
    assert drawn.count("M") < 5000
    assert f"M{9 * UNIT} {UNIT}h0" in drawn
