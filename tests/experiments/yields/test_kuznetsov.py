from datetime import date

import numpy as np
import pytest
from scipy import optimize

from experiments.yields import kuznetsov
from solarcurve.physics.yields.daily import Beta, CloudyDay

DAYS = date(2025, 5, 7), date(2024, 11, 7)


def test_the_measured_days_are_copied_whole():
    assert [sum(kuznetsov.MEASURED[day]) for day in DAYS] == pytest.approx([6814.75, 1222.75], abs=0.005)


@pytest.mark.parametrize(
    ("reading", "expected"),
    [
        ("SPA at mid-hour", (1.2834, 0.2766)),
        ("SPA on the hour", (1.2740, 0.2709)),
        ("textbook sun at mid-hour", (1.2854, 0.2879)),
        ("textbook sun on the hour", (1.2679, 0.2819)),
        ("the appendix as printed", (1.2850, 0.2818)),
    ],
)
def test_each_reading_of_the_appendix_gives_its_check_values(reading, expected):
    energies = [kuznetsov.appendix_kwh(day, kuznetsov.READINGS[reading]) for day in DAYS]
    assert energies == pytest.approx(expected, abs=5e-5)


def test_our_own_chain_gives_the_saran_days():
    assert [kuznetsov.chain_kwh(day) for day in DAYS] == pytest.approx([1.2834, 0.2766], abs=5e-4)


def test_the_appendix_mirrors_the_morning_sun():
    assert kuznetsov.equation_of_time(127) == pytest.approx(3.520, abs=5e-4)
    assert kuznetsov.appendix_sun(127, np.array(9.5)) == pytest.approx((45.457, 122.711), abs=5e-4)
    assert kuznetsov.appendix_sun(127, np.array(9.5), printed_signs=True)[1] == pytest.approx(232, abs=0.5)


def test_the_published_gap_is_a_matter_of_the_plotted_range():
    gaps = [kuznetsov.largest_gap_percent(least) for least in (2, 1, 0.62, 0.5, 0.1)]
    assert gaps == pytest.approx([6.7, 11.2, 15.2, 17.1, 30.4], abs=0.05)
    assert kuznetsov.symmetric_parameter(15.2) == pytest.approx(0.562, abs=5e-4)
    over_the_mean = optimize.brentq(lambda a: 0.928951 / CloudyDay(1, Beta(a, a)).mean - 1.152, 0.1, 5)
    assert over_the_mean == pytest.approx(0.721, abs=5e-4)


def test_the_published_error_cannot_come_from_the_integration():
    assert kuznetsov.summing_error_percent(24) == pytest.approx(0.3, abs=0.05)
    assert kuznetsov.summing_error_percent(1440) < 0.001
