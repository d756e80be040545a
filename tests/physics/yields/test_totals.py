import math
from dataclasses import astuple

import pytest

from solarcurve.physics.yields.totals import sum_yields


def test_yields_of_two_half_hours_worked_by_hand():
    yields = sum_yields([1000, 600], [4.5, 2.7], [4.0, 2.4], 0.5, 5)
    assert astuple(yields) == pytest.approx((0.8, 0.72, 0.64, 0.8, 0.9))


def test_a_row_without_power_does_not_add_sunlight():
    assert sum_yields([1000, 900], [4.5, 4], [4, math.nan], 1, 5).performance_ratio == pytest.approx(0.8)


def test_the_ratio_is_undefined_in_the_dark():
    assert math.isnan(sum_yields([0], [0], [0], 1, 5).performance_ratio)
