import numpy as np
import pytest

from solarcurve.models.scoring.scores import RecentYield, compare_with_neighbours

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
