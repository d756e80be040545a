import numpy as np
import pytest

import solarcurve
from tests.data.checks.faults import examine, kinds, only
from tests.synthetic import PLANT, SITE, history

TRUTH = history(50, start="2024-05-01")
FADING = np.linspace(1, 0.75, len(TRUTH))
LOSSES = {"to the end": FADING, "and then cleaned": np.r_[np.linspace(1, 0.75, 36 * 24), np.ones(14 * 24)]}


@pytest.mark.parametrize("name", LOSSES)
def test_a_sensor_that_grows_dull_is_found_and_corrected(name):
    table = TRUTH.assign(ghi=TRUTH["ghi"] * LOSSES[name])
    quality = examine(table)
    assert only(quality, "sensor_drift").values["percent"] == pytest.approx(-25, abs=5)
    assert quality.drift.undo(table)["ghi"].sum() == pytest.approx(TRUTH["ghi"].sum(), rel=0.03)


@pytest.mark.parametrize("change", [FADING, 1 / FADING], ids=["a loss", "a gain"])
def test_a_plant_that_changes_is_not_blamed_on_its_sensor(change):
    assert "sensor_drift" not in kinds(examine(TRUTH.assign(power_kw=TRUTH["power_kw"] * change)))


@pytest.mark.slow
def test_the_curve_is_that_of_a_sound_sensor():
    plant, table = {"name": "roof", "site": SITE, "plant": PLANT}, TRUTH.assign(ghi=TRUTH["ghi"] * FADING)
    curve = solarcurve.train(plant, data=table, label="instant", models="linear", track=False).curve
    later = history(7, start="2024-06-20", seed=1)
    assert curve.predict(later)["power_kw"].sum() == pytest.approx(later["power_kw"].sum(), rel=0.04)
