import numpy as np
import pandas as pd
import pytest

from solarcurve.features.context import foretells
from tests.synthetic import history

STEP = pd.Timedelta("15min")
CHAIN = history(30, "15min", noise=0).power_kw
RANDOM = np.random.default_rng(0)
HAZE = pd.Series(RANDOM.normal(size=len(CHAIN)), CHAIN.index).ewm(span=8).mean()
POWER = (CHAIN * (1 + 0.3 * HAZE + RANDOM.normal(0, 0.1, len(CHAIN)))).where(CHAIN > 0)
RECORDS = {
    "the row before": POWER.shift(1),
    "five hours before": POWER.shift(20),
    "the last hour's mean": POWER.shift(1).rolling(4).mean(),
    "an earlier error": (POWER - CHAIN).shift(8),
    "an earlier yield": (POWER / CHAIN).shift(4),
}
FORECASTS = {
    "a cause": HAZE,
    "sunshine": CHAIN,
    "noise": pd.Series(RANDOM.normal(size=len(CHAIN))),
    "none": CHAIN * np.nan,
}


@pytest.mark.parametrize("name", RECORDS | FORECASTS)
def test_only_records_of_the_plant_give_its_power_away(name):
    column = (RECORDS | FORECASTS)[name].to_numpy()
    assert foretells(column, POWER.to_numpy(), CHAIN.to_numpy(), STEP) == (name in RECORDS)
