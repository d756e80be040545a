"""Three weeks of a made-up plant, predicted into other seasons."""

import numpy as np
import pytest

import solarcurve
from solarcurve import cli
from solarcurve.models.quantiles.calibration import KNOTS
from solarcurve.models.seasons import spell_months
from tests.synthetic import PLANT, SITE, history, write_plant

SPRING, AUTUMN = history(7, start="2024-04-05", seed=1), history(7, start="2024-09-15", seed=1)


def train(level=1.0, noise=0.3, plant=PLANT, start="2024-04-01"):
    table = history(21, noise=noise, start=start)
    roof = {"name": "roof", "site": SITE, "plant": {**plant, "ac_capacity_kw": 9}}
    options = {"label": "instant", "models": "linear", "pick": "linear", "quantiles": (0.05, 0.95), "track": False}
    return solarcurve.train(roof, data=table.assign(power_kw=level * table.power_kw), **options)


def level_of(curve, table):
    return curve.predict(table).power_kw.sum() / table.power_kw.sum()


def width_of(curve, table):
    predicted = curve.predict(table).sum()
    return (predicted["q0.95"] - predicted["q0.05"]) / predicted["power_kw"]


@pytest.fixture(scope="module")
def weak():
    return train(level=0.7)


def test_far_from_a_noisy_history_the_level_leans_toward_the_nameplate(weak):
    assert level_of(weak.curve, SPRING) == pytest.approx(0.7, abs=0.04)
    assert 0.75 < level_of(weak.curve, AUTUMN) < 0.95


@pytest.mark.parametrize("unlike", [{"noise": 0.01}, {"plant": {"surface_tilt": 35, "surface_azimuth": 180}}])
@pytest.mark.slow
def test_a_precise_history_or_one_without_a_nameplate_keeps_its_level(unlike):
    assert level_of(train(level=0.7, **unlike).curve, AUTUMN) == pytest.approx(0.7, abs=0.05)


def test_the_band_widens_only_there_and_holds_the_point(weak):
    seasons = weak.curve.adjustments.seasons
    assert seasons.spread[100].max() < 1e-3
    assert width_of(weak.curve, AUTUMN) > 1.1 * width_of(weak.curve, SPRING)
    predicted = weak.curve.predict(AUTUMN)
    assert predicted.power_kw.between(predicted["q0.05"], predicted["q0.95"]).all()


@pytest.mark.slow
def test_a_noisy_winter_leaves_room_above_for_a_plant_that_haze_held_down():
    summer = history(7, start="2024-06-15", seed=1)
    noisy, precise = (train(0.7, noise, start="2023-12-05").curve.predict(summer).sum() for noise in (0.3, 0.01))
    assert noisy["q0.95"] - noisy["power_kw"] > 1.5 * (noisy["power_kw"] - noisy["q0.05"])
    assert noisy["q0.95"] > 1.3 * summer.power_kw.sum() > 1.3 * precise["q0.95"]


def test_three_weeks_widen_the_band_by_a_fifth_in_their_own_season(weak):
    seasons, day = weak.curve.adjustments.seasons, np.array([100])
    at_knots = 2 + (KNOTS - 0.5)[None]
    widened = seasons.widen(at_knots, np.array([2.0]), np.array([4.0]), day)
    assert np.ptp(widened) / np.ptp(at_knots) == pytest.approx(1.2, abs=0.01)


def test_training_and_predicting_name_the_unseen_months(weak, caplog):
    assert any("hardly a day of May to March" in note for note in weak.metrics["notes"])
    weak.curve.predict(SPRING)
    assert not caplog.messages
    weak.curve.predict(AUTUMN, strict=True)
    assert [message.split(",")[0] for message in caplog.messages] == ["The curve has not seen September"]


@pytest.mark.parametrize(
    ("months", "spelled"),
    [([1, 2, 7, 11, 12], "July or November to February"), ([3], "March"), ([*range(1, 13)], "any month")],
)
def test_months_are_spelled_as_runs(months, spelled):
    assert spell_months(months) == spelled


def test_a_plant_without_history_gets_a_band_that_says_it_is_uncalibrated(tmp_path, caplog):
    plant = write_plant(tmp_path, SPRING.drop(columns="power_kw"), more="[train]\nquantiles = [0.05, 0.95]")
    assert cli.main(["simulate", str(plant), "--save", str(tmp_path / "run")]) == 0
    curve = solarcurve.load(tmp_path / "run/model")
    predicted, energy = curve.predict(SPRING), curve.daily_energy(SPRING)
    assert curve.record["quantiles"] == "uncalibrated"
    assert "The quantiles are uncalibrated" in caplog.text
    assert (energy["q0.05"] < energy["energy_kwh"]).all() and (energy["energy_kwh"] < energy["q0.95"]).all()
    np.testing.assert_allclose(energy["q0.05"], predicted["q0.05"].resample("D").sum())
