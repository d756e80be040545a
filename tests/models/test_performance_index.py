"""The performance index of a made-up plant: in seasons that its history lacks, and after it has drifted."""

import numpy as np
import pytest

import solarcurve
from solarcurve import cli
from solarcurve.models.performance_index import spell_months
from tests.synthetic import PLANT, SITE, history, write_plant

SPRING, AUTUMN = history(7, start="2024-04-05", seed=1), history(7, start="2024-09-15", seed=1)


def train_on(table, plant=PLANT):
    roof = {"name": "roof", "site": SITE, "plant": {**plant, "ac_capacity_kw": 9}}
    options = {"label": "instant", "models": "linear", "pick": "linear", "quantiles": (0.05, 0.95), "track": False}
    return solarcurve.train(roof, data=table, **options)


def train(factor, noise=0.3, plant=PLANT, days=21):
    table = history(days, noise=noise)
    return train_on(table.assign(power_kw=factor * table.power_kw), plant)


def factor_of(curve, table):
    return curve.predict(table).power_kw.sum() / table.power_kw.sum()


def width_of(curve, table):
    predicted = curve.predict(table).sum()
    return (predicted["q0.95"] - predicted["q0.05"]) / predicted["power_kw"]


def coverage_of(curve, table):
    predicted = curve.predict(table)
    return table.power_kw.between(predicted["q0.05"], predicted["q0.95"])[table.power_kw > 0.1].mean()


@pytest.fixture(scope="module")
def weak():
    return train(0.7)


def test_the_factor_moves_from_the_nameplate_to_the_truth_as_days_are_added(weak):
    assert factor_of(weak.curve, SPRING) == pytest.approx(0.7, abs=0.04)
    after_weeks, after_months = (factor_of(it.curve, AUTUMN) for it in (weak, train(0.7, days=160)))
    assert 2 * abs(after_months - 0.7) < after_weeks - 0.7 < 0.3
    assert after_months == pytest.approx(0.7, abs=0.03)


@pytest.mark.parametrize("unlike", [{"noise": 0.01}, {"plant": {"surface_tilt": 35, "surface_azimuth": 180}}])
def test_a_precise_history_or_one_without_a_nameplate_keeps_its_factor(unlike):
    assert factor_of(train(0.7, **unlike).curve, AUTUMN) == pytest.approx(0.7, abs=0.05)


def test_three_weeks_give_a_band_that_covers_their_season_and_widens_in_another(weak):
    spring, autumn = (history(28, start=start, seed=2, noise=0.3) for start in ("2024-04-01", "2024-09-01"))
    # Some 350 rows cover within 3 points by chance, and the band's own 280 rows add as much.
    assert coverage_of(weak.curve, spring.assign(power_kw=0.7 * spring.power_kw)) == pytest.approx(0.9, abs=0.06)
    assert coverage_of(weak.curve, autumn.assign(power_kw=0.7 * autumn.power_kw)) > 0.8
    assert width_of(weak.curve, AUTUMN) > width_of(weak.curve, SPRING)
    predicted = weak.curve.predict(AUTUMN)
    assert predicted.power_kw.between(predicted["q0.05"], predicted["q0.95"]).all()


@pytest.fixture(scope="module")
def steady():
    return train(1.0, noise=0.01, days=60).curve


def test_a_narrow_band_allows_for_the_drift_since_the_last_measured_day(steady):
    at_once, years_later = (history(28, start=f"{year}-04-15", seed=3, noise=0.01) for year in (2024, 2027))
    assert width_of(steady, years_later) > 1.5 * width_of(steady, at_once)
    aged = years_later.assign(power_kw=0.97 * years_later.power_kw)  # by 1% a year
    assert coverage_of(steady, aged) > 0.85


def test_recent_power_updates_an_index_that_is_in_doubt_though_it_shows_no_fault(weak):
    autumn = history(28, start="2024-09-01", seed=2, noise=0.3)
    power_kw, last_weeks = 0.7 * autumn.power_kw, autumn.index >= "2024-09-15"
    alone, informed = (
        weak.curve.predict(autumn, **recent).power_kw[last_weeks].sum() / power_kw[last_weeks].sum() - 1
        for recent in ({}, {"measured": power_kw, "lead": "24h"})
    )
    assert abs(informed) < alone / 2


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
