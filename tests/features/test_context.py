import numpy as np
import pandas as pd
import pytest

from solarcurve.features.context import Days, SnowReader, find_forecasts, sky_context
from tests.synthetic import history

HOURS = np.arange(8, 17)
INDEX = np.array([0.2, 0.4, 0.9, 0.5, 1.0, 0.3, 0.8, 0.6, 0.7])


def context(kind, hours=HOURS, index=INDEX, weight=None):
    days = Days(hours * 3600.0, hours // 24, 3600)
    return sky_context(kind, days, index, np.ones(len(hours)) if weight is None else weight)


def test_windows_are_centred_and_weighted():
    weight = np.arange(1.0, 10)
    found = context("full", weight=weight)
    assert found["clearsky_index_mean_3h"][4] == pytest.approx((0.5 * 4 + 1.0 * 5 + 0.3 * 6) / 15)
    assert found["clearsky_index_mean_day"] == pytest.approx(np.average(INDEX, weights=weight))
    assert context("full")["clearsky_index_spread_3h"][4] == pytest.approx(np.std([0.5, 1.0, 0.3]))


def test_past_context_ignores_later_rows():
    whole, morning = context("past"), context("past", HOURS[:5], INDEX[:5])
    assert whole["clearsky_index_mean_day"][4] == pytest.approx(INDEX[:5].mean())
    for name, values in morning.items():
        np.testing.assert_array_equal(values, whole[name][:5])


def test_no_window_reaches_into_another_day_even_under_the_midnight_sun():
    hours = np.arange(48)
    index = np.random.default_rng(0).uniform(size=48)
    both, second = context("full", hours, index), context("full", hours[24:], index[24:])
    for name, values in second.items():
        np.testing.assert_array_equal(values, both[name][24:])


def test_a_single_row_has_unknown_context_rather_than_a_steady_one():
    assert np.isnan(list(context("full", HOURS[:1], INDEX[:1]).values())).all()
    assert context("none") == {}


CHAIN = history(30, "15min", noise=0).power_kw
RANDOM = np.random.default_rng(0)
HAZE = pd.Series(RANDOM.normal(size=len(CHAIN)), CHAIN.index).ewm(span=8).mean()
POWER = (CHAIN * (1 + 0.3 * HAZE + RANDOM.normal(0, 0.1, len(CHAIN)))).where(CHAIN > 0)
ENERGY = POWER.fillna(0) / 4
RECORDS = {
    "the row before": POWER.shift(1),
    "five hours before": POWER.shift(20),
    "the last hour's mean": POWER.shift(1).rolling(4).mean(),
    "an earlier error": (POWER - CHAIN).shift(8),
    "an earlier yield": (POWER / CHAIN).shift(4),
    "a counter": ENERGY.cumsum().shift(4),
    "a daily counter": ENERGY.groupby(CHAIN.index.date).cumsum().shift(4),
    "a coarse counter": (ENERGY.cumsum() / 5).round().shift(4),
    "the last day's energy": ENERGY.rolling(96).sum().shift(4),
    "a daily total": ENERGY.groupby(CHAIN.index.date).transform("sum"),
    "a daily total that comes at noon": ENERGY.groupby(CHAIN.index.date).transform("sum").shift(48),
    "power that is read every three hours": ENERGY[::12].reindex(CHAIN.index).ffill().shift(4),
    "an earlier module temperature": (10 + 20 * ENERGY.ewm(span=2).mean() + RANDOM.normal(size=len(CHAIN))).shift(4),
    "a cause, measured exactly": HAZE,
    "nothing to judge by": CHAIN * np.nan,
}
FORECASTS = {
    "a rough forecast of a cause": HAZE.rolling(24, center=True).mean() + RANDOM.normal(0, 0.1, len(CHAIN)),
    "sunshine": CHAIN,
    "noise": pd.Series(RANDOM.normal(size=len(CHAIN)), CHAIN.index),
}


def test_forecasts_are_told_from_records_of_the_plant():
    assert find_forecasts(pd.DataFrame(RECORDS | FORECASTS), POWER.to_numpy(), CHAIN.to_numpy()) == tuple(FORECASTS)


def test_a_few_hours_of_power_clear_no_column():
    power = POWER.where(POWER.index < POWER.index[96])
    assert find_forecasts(pd.DataFrame(FORECASTS), power.to_numpy(), CHAIN.to_numpy()) == ()


def signs_at_ten(kind, records, changed):
    """The signs of snow at 10:00, if the column `changed` is raised in the afternoon."""
    hours = np.arange(24)
    weather = pd.DataFrame({"temp_module": hours - 15.0, "snow_depth": 0.0})
    if changed:
        weather.loc[hours > 12, changed] += 10
    light = {"clearsky_index": INDEX, "sun_east": 12.0 - HOURS, "poa_global": 500 * INDEX}
    return SnowReader().read(kind, weather, records, 0 * hours, HOURS, light).today[HOURS == 10]


@pytest.mark.parametrize(
    ("kind", "records", "changed", "is_read"),
    [
        ("full", [], "snow_depth", True),
        ("full", ["snow_depth"], "snow_depth", False),
        ("full", [], "temp_module", True),
        ("past", [], "temp_module", False),
        ("none", [], "temp_module", False),
    ],
)
def test_the_signs_of_snow_read_ahead_only_what_may_be(kind, records, changed, is_read):
    assert np.array_equal(signs_at_ten(kind, records, changed), signs_at_ten(kind, records, None)) != is_read
