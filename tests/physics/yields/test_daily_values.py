import numpy as np
import pandas as pd
import pytest

from solarcurve.physics.system import Site
from solarcurve.physics.yields.daily import daily_cloud_cover, daily_irradiation

SITE = Site(latitude=52, longitude=0, altitude=0)
HOUR = pd.Timedelta("1h")


def three_days(by_day, by_night, start="2024-03-20"):
    index = pd.date_range(start, periods=72, freq="1h", tz="UTC")
    return pd.Series(np.where((index.hour >= 5) & (index.hour < 19), by_day, by_night), index, dtype=float)


def test_clouds_at_night_do_not_count():
    assert daily_cloud_cover(SITE, three_days(0.2, 1), HOUR, HOUR).tolist() == pytest.approx([0.2] * 3)


def test_a_day_with_a_gap_at_noon_or_cut_off_is_left_out_but_a_gap_at_night_is_harmless():
    ghi = three_days(100, -2).iloc[:60]
    ghi.iloc[[1, 2, 35, 36]] = np.nan
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).to_dict() == {pd.Timestamp("2024-03-20"): pytest.approx(1.4)}


def test_a_small_gap_is_not_counted_as_darkness():
    ghi = three_days(100, 0)
    ghi.iloc[8] = np.nan
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).iloc[0] == pytest.approx(1.4, rel=0.02)


def test_a_day_of_zeros_under_a_risen_sun_is_left_out_and_counted(caplog):
    ghi = three_days(100, 0)
    ghi.iloc[24:48] = 0
    assert daily_irradiation(SITE, ghi, HOUR, HOUR).tolist() == pytest.approx([1.4, 1.4])
    assert "although the sun rose: 1." in caplog.text


def test_days_of_the_polar_night_are_kept():
    svalbard = Site(latitude=78, longitude=0, altitude=0)
    assert daily_irradiation(svalbard, three_days(0, 0, "2024-12-20"), HOUR, HOUR).tolist() == [0, 0, 0]
