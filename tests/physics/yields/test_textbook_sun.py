"""The textbook solar geometry, and Liu and Jordan's monthly correlations."""

import numpy as np
import pvlib
import pytest

from solarcurve.physics.yields import textbook_sun

FIFTEENTHS = [15, 46, 74, 105, 135, 166, 196, 227, 258, 288, 319, 349]


def test_the_sun_over_saran_matches_the_worked_example():
    assert np.degrees(textbook_sun.declination(127)) == pytest.approx(16.688, abs=5e-4)
    assert textbook_sun.sun_angles(49.80, 127, 12 - 38.760 / 15) == pytest.approx((45.457, 122.711), abs=6e-4)


def test_the_longest_day_at_40_north():
    assert 24 / np.pi * textbook_sun.sunset_angle(40, 172.25) == pytest.approx(14.846, abs=5e-4)


def test_extraterrestrial_irradiation_on_the_saran_days():
    irradiation = textbook_sun.extraterrestrial_irradiation(49.8138, [127, 312], textbook_sun.KUZNETSOV_ORBIT)
    assert 1000 * irradiation == pytest.approx([10214.15, 3185.31], abs=5e-3)
    assert np.round(100 * np.array([6.81475, 1.22275]) / irradiation).tolist() == [67, 38]


def test_the_fergana_papers_clear_sky_column_is_extraterrestrial_irradiation():
    printed = [4.09, 5.58, 7.50, 9.59, 11.02, 11.63, 11.34, 10.18, 8.29, 6.20, 4.46, 3.70]
    assert textbook_sun.extraterrestrial_irradiation(40.384, FIFTEENTHS) == pytest.approx(printed, abs=0.006)


@pytest.mark.parametrize("latitude", [-90, -70, -35, 0, 52, 80, 90])
def test_the_closed_form_equals_the_sum_over_minutes(latitude):
    days = np.array(FIFTEENTHS)[:, None]
    zenith, _ = textbook_sun.sun_angles(latitude, days, (np.arange(1440) + 0.5) / 60)
    summed = (textbook_sun.extraterrestrial_normal(days) * np.maximum(np.cos(np.radians(zenith)), 0)).sum(
        axis=1
    ) / 60_000
    assert textbook_sun.extraterrestrial_irradiation(latitude, FIFTEENTHS) == pytest.approx(summed, abs=1e-4)


def test_the_january_and_june_check_values():
    days = np.array([17, 162])
    above = textbook_sun.extraterrestrial_irradiation(40.4, days)
    assert above == pytest.approx([4.15694, 11.60094], abs=5e-6)
    assert textbook_sun.diffuse_fraction(np.array([2.25, 6.71]) / above) == pytest.approx([0.33565, 0.30730], abs=5e-6)
    assert textbook_sun.beam_ratio(40.4, 35, days) == pytest.approx([2.17107, 0.85011], abs=5e-6)


@pytest.mark.parametrize(("latitude", "tilt"), [(40.4, 35), (-33, 30), (5, 60), (-60, 90), (0, 90), (75, 45)])
def test_the_beam_ratio_agrees_with_numerical_integration(latitude, tilt):
    days = textbook_sun.MEAN_DAYS
    zenith, azimuth = textbook_sun.sun_angles(latitude, days[:, None], (np.arange(5760) + 0.5) / 240)
    tilted, level = (
        pvlib.irradiance.beam_component(slope, 180 * (latitude >= 0), zenith, azimuth, zenith < 90).sum(axis=1)
        for slope in (tilt, 0)
    )
    expected = tilted / np.maximum(level, 1e-9)
    assert textbook_sun.beam_ratio(latitude, tilt, days) == pytest.approx(expected, rel=3e-3, abs=1e-4)


def test_the_diffuse_share_stays_a_share_outside_its_range():
    assert textbook_sun.diffuse_fraction(np.array([0.0, 1.0])).tolist() == [1, 0]
