"""Recent power in a wrong unit or on a wrong clock moves no prediction, and real losses draw no doubt."""

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import InputError
from tests.synthetic import PLANT, SITE, history

LATER = history(days=8, start="2024-04-22", seed=1)
WEATHER, POWER = LATER.drop(columns="power_kw"), LATER["power_kw"][:"2024-04-28"]
LAST_DAYS = POWER.index >= "2024-04-26"


@pytest.fixture(scope="module")
def curve():
    plant = {"name": "roof", "site": SITE, "plant": PLANT}
    return solarcurve.train(plant, data=history(days=21), label="instant", models="physics", track=False).curve


def tomorrow_kwh(curve, measured, strict=False):
    return curve.predict(WEATHER, measured=measured, strict=strict)["power_kw"]["2024-04-29"].sum()


@pytest.mark.parametrize("measured", [POWER, POWER[-24:], POWER.round(0)], ids=["a week", "a day", "few digits"])
def test_power_in_megawatts_is_refused(curve, measured):
    with pytest.raises(
        InputError, match=r"peaks at 0\.00\d+ kW, where the weather would give \d\.\d+ kW. If it is in MW"
    ):
        tomorrow_kwh(curve, measured / 1000)


FAULTS = {
    "7 days from 2024-04-22 .* about 7 h behind the sun, so its clock looks late": POWER.shift(7, fill_value=0),
    "about 2 h ahead of the sun": POWER.shift(-2, fill_value=0),
    "3 days from 2024-04-26 to 2024-04-28 .* about 3 h behind": POWER.mask(LAST_DAYS, POWER.shift(3)),
    "3 days from 2024-04-26 to 2024-04-28 .* in MW": POWER.mask(LAST_DAYS, POWER / 1000),
    "3 days from 2024-04-26 to 2024-04-28 .* in W ": POWER.mask(LAST_DAYS, POWER * 1000),
    "3 days from 2024-04-26 to 2024-04-28 .* has grown": POWER.mask(LAST_DAYS, POWER * 8),
    "hours of output in the dark": POWER.clip(0.4 + POWER.index.hour / 100, 2),
}


@pytest.mark.parametrize("said", FAULTS)
def test_faulty_days_draw_a_doubt_and_go_unused(curve, said):
    assert tomorrow_kwh(curve, FAULTS[said]) == pytest.approx(tomorrow_kwh(curve, None), rel=0.01)
    with pytest.raises(InputError, match=said):
        tomorrow_kwh(curve, FAULTS[said], strict=True)


LOSSES = {
    "an outage": 0 * POWER,
    "an idle meter": pd.Series(0.002, POWER.index),
    "snow": 0.03 * POWER,
    "dark mornings": POWER * np.where(POWER.index.hour < 11, 0, 1),
}


@pytest.mark.parametrize("name", LOSSES)
def test_a_real_loss_is_followed_without_a_doubt(curve, name):
    assert tomorrow_kwh(curve, LOSSES[name], strict=True) < 0.9 * tomorrow_kwh(curve, POWER, strict=True)
