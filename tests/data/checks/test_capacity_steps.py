import numpy as np
import pandas as pd
import pytest
from scipy.signal import lfilter

from solarcurve.data.checks.capacity_steps import find_steps, level_on
from tests.data.checks.faults import as_forecast, examine, kinds, only
from tests.synthetic import history


@pytest.mark.parametrize("ratio", [0.5, 1.6])
@pytest.mark.parametrize("inputs", [lambda table: table, as_forecast, lambda table: table[["power_kw"]]])
def test_a_lasting_step_is_dated_and_sized(ratio, inputs):
    table = history(150)
    table.loc["2024-06-20":, "power_kw"] *= ratio
    values = only(examine(inputs(table), plant={}), "capacity_step").values
    assert abs(pd.Timestamp(values["at"]) - pd.Timestamp("2024-06-20", tz="UTC")) < pd.Timedelta(days=5)
    assert values["ratio"] == pytest.approx(ratio, rel=0.1)


def test_two_steps_are_reported_in_order():
    table = history(180)
    table.loc["2024-06-01":, "power_kw"] *= 0.5
    table.loc["2024-08-01":, "power_kw"] *= 1.5
    found = [(it.values["date"], it.values["ratio"]) for it in examine(table).findings]
    assert found == [("2024-06-01", pytest.approx(0.5, rel=0.04)), ("2024-08-01", pytest.approx(1.5, rel=0.04))]


@pytest.mark.parametrize(
    "level",
    [
        lambda day: np.interp(day, [80, 150], [1, 0.55]),
        lambda day: 1 - 0.4 * np.exp(-(((day - 90) / 25) ** 2)),
        lambda day: 1 - 0.005 * (day % 50),
        lambda day: np.where((day >= 70) & (day < 82), 0.5, 1),
        lambda day: np.where(day >= 142, 0.5, 1),
    ],
    ids=["decline", "seasonal dip", "soiling and rain", "twelve bad days", "too recent to call"],
)
def test_gradual_or_passing_changes_are_no_step(level):
    table = history(150)
    assert kinds(examine(table.assign(power_kw=table.power_kw * level(np.arange(len(table)) // 24)))) == []


def test_a_step_in_a_short_record_has_an_honest_standard_error():
    table = history()
    table.loc["2024-05-01":, "power_kw"] *= 0.8
    values = only(examine(table), "capacity_step").values
    assert abs(np.log(values["ratio"] / 0.8)) < 2 * values["standard_error"] < 0.06


DAYS = np.arange(3 * 365)


def steps_in(level, seed=0, noise=0.01, days=DAYS):
    """The steps of a plant at `level` that ages, has seasons and wanders, and is noisier on dull days."""
    random = np.random.default_rng(seed)
    season = np.cos(2 * np.pi * DAYS / 365)
    clearness = random.choice([1, 1, 0.7, 0.3], len(DAYS))
    expected = (1 - 0.3 * season) * clearness
    wander = lfilter([0.002], [1, -0.9], random.normal(size=len(DAYS)))
    errors = 0.04 * season - 0.01 * DAYS / 365 + wander + noise * random.standard_t(4, len(DAYS)) / clearness
    return find_steps(days, (level * expected * np.exp(errors))[days], expected[days])


def test_calm_records_have_no_step():
    assert [step for seed in range(20) for step in steps_in(1, seed)] == []


def test_small_losses_are_dated_and_their_intervals_hold_the_truth():
    found = [steps_in(np.where(DAYS >= 800, 0.96, 1), seed) for seed in range(20)]
    dated = [steps[0] for steps in found if len(steps) == 1 and abs(steps[0].day - 800) <= 10]
    assert len(dated) >= 18
    assert np.mean([abs(np.log(step.ratio / 0.96)) < 2 * step.standard_error for step in dated]) >= 0.85


def test_a_large_loss_is_found_within_two_weeks():
    [step] = steps_in(np.where(DAYS >= 1081, 0.9, 1))
    assert (step.day, step.ratio) == (1081, pytest.approx(0.9, abs=0.02))


def test_a_loss_and_its_repair_are_both_steps():
    steps = steps_in(np.where((DAYS >= 500) & (DAYS < 600), 0.8, 1))
    assert [step.day for step in steps] == [500, 600]
    assert level_on(np.array([499, 500, 600]), steps) == pytest.approx([1, 0.8, 1], abs=0.02)


@pytest.mark.parametrize(
    "level",
    [
        np.where((DAYS >= 500) & (DAYS < 520), 0.6, 1),
        np.where((DAYS >= 1060) & (DAYS < 1080), 0.6, 1),
        np.where(DAYS < 20, 0.6, 1),
        np.where((DAYS >= 500) & (DAYS < 560), 0.02, 1),
        np.where(DAYS >= 1060, 0.1, 1),
        1 - 0.002 * (DAYS % 70),
    ],
    ids=["an outage", "one just ended", "one at the start", "off for months", "still snowed in", "soiling and rain"],
)
def test_a_passing_loss_in_a_long_record_is_no_step(level):
    assert steps_in(level) == []


def test_days_without_a_measurement_are_skipped():
    level = np.select([DAYS % 7 == 0, DAYS % 11 == 0, DAYS >= 600], [np.nan, 0, 0.8], 1)
    [step] = steps_in(level, days=np.r_[0:580, 620:1095])
    assert (step.day, step.ratio) == (620, pytest.approx(0.8, abs=0.02))


@pytest.mark.parametrize("count", [0, 1, 19, 20, 400])
def test_a_record_without_noise_has_no_step(count):
    assert find_steps(np.arange(count), np.ones(count), np.ones(count)) == []
