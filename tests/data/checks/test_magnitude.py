"""Absurd power is taken out, and a change of unit undone, before anything is fitted."""

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import InputError
from tests.data.checks.faults import kinds, on_days, sunny_days
from tests.synthetic import SITE, history

TRUTH = history(50)

each_plant = pytest.mark.parametrize("plant", [{}, {"dc_capacity_kw": 5}], ids=["no capacity", "capacity"])


def check(power_kw, plant, table=TRUTH):
    described = {"name": "roof", "site": SITE, "plant": plant}
    return solarcurve.check(described, data=table.assign(power_kw=power_kw), label="instant")


def assert_only_these_rows_are_lost(result, wrong):
    assert kinds(result) == ["impossible_power"]
    assert result.flags["out_of_range"].tolist() == list(wrong)
    assert not result.flags["missing"].any()
    assert result.table["power_kw"].sum() == pytest.approx(TRUTH["power_kw"][~wrong].sum())


@each_plant
@pytest.mark.parametrize(
    ("hours", "value"),
    [([19], 2**31 / 1e4), ([12], 65.535), ([3], -1e6), ([0, 1, 2, 21, 22, 23], 65.535)],
    ids=["at dusk", "at noon", "negative", "all night"],
)
def test_an_overflow_on_most_days_is_taken_out(plant, hours, value):
    wrong = TRUTH.index.hour.isin(hours) & (TRUTH.index.day % 6 > 0)
    assert_only_these_rows_are_lost(check(TRUTH["power_kw"].mask(wrong, value), plant), wrong)


@each_plant
@pytest.mark.parametrize("factor", [10, 1000])
def test_a_few_days_of_another_magnitude_are_taken_out_whole(plant, factor):
    wrong = on_days(TRUTH, sunny_days(TRUTH)[[2, 3, 9, -3]]) & (TRUTH["power_kw"] > 0).to_numpy()
    result = check(TRUTH["power_kw"] * np.where(wrong, factor, 1), plant)
    assert_only_these_rows_are_lost(result, wrong)
    assert result.findings[0].values["days"] == 4
    assert result._report.draw_evidence(result.findings[0])


def test_beside_a_sensor_a_tenfold_day_is_flagged_though_it_is_too_dull_to_pass_the_peak():
    daily = TRUTH["ghi"].resample("D").sum()
    wrong = on_days(TRUTH, [daily.idxmin()]) & (TRUTH["power_kw"] > 0).to_numpy()
    result = check(TRUTH["power_kw"] * np.where(wrong, 6, 1), {})
    assert result.flags["out_of_range"].tolist() == list(wrong)


@each_plant
@pytest.mark.parametrize(
    ("first", "last", "factor", "changes"),
    [
        ("2024-05-09", None, 1000, {"2024-05-09": 1000}),
        ("2024-05-09 11:00", None, 1000, {"2024-05-09": 1000}),
        ("2024-05-09", None, 0.001, {"2024-05-09": 0.001}),
        (None, "2024-04-10", 1000, {"2024-04-11": 0.001}),
        ("2024-04-15", "2024-04-22", 1000, {"2024-04-15": 1000, "2024-04-23": 0.001}),
    ],
)
def test_a_change_of_unit_is_dated_and_undone(plant, first, last, factor, changes):
    power_kw = TRUTH["power_kw"].copy()
    power_kw[first:last] *= factor
    result = check(power_kw, plant)
    assert set(kinds(result)) == {"unit_change"}
    assert {it.values["date"]: it.values["factor"] for it in result.findings} == pytest.approx(changes)
    read = result.table["power_kw"]
    np.testing.assert_allclose(read.dropna(), TRUTH["power_kw"][read.notna()])
    assert read.isna().sum() <= 7  # the morning of the change


def test_the_capacity_tells_the_right_unit_where_most_days_have_the_wrong_one():
    power_kw = TRUTH["power_kw"] * np.where(TRUTH.index >= "2024-04-12", 1000, 1)
    assert check(power_kw, {"dc_capacity_kw": 5}).table["power_kw"].max() == pytest.approx(TRUTH["power_kw"].max())


def test_power_that_mostly_passes_the_capacity_is_still_refused():
    with pytest.raises(InputError, match="capacity is 5 kW"):
        check(TRUTH["power_kw"] * np.where(TRUTH.index >= "2024-04-12", 20, 1), {"dc_capacity_kw": 5})


LATE = TRUTH.index >= "2024-05-07"
REAL = {
    "a fourfold expansion": TRUTH["power_kw"] * np.where(LATE, 4, 1),
    "an idle meter's offset": TRUTH["power_kw"].mask(LATE, 0.004),
    "a trickle through snow": TRUTH["power_kw"].mask(LATE, 0.004 * TRUTH.index.hour.isin([10, 11, 12, 13])),
    "a small inverter": TRUTH["power_kw"].clip(upper=1),
    "whole kWh": np.floor(TRUTH["power_kw"].cumsum()).diff(),
    "a clock half a day out": TRUTH["power_kw"].shift(12),
}


@pytest.mark.parametrize("name", REAL)
def test_real_power_is_left_as_it_is(name):
    pd.testing.assert_series_equal(check(REAL[name], {}).table["power_kw"], REAL[name], check_index=False)


def test_snow_after_a_change_of_unit_is_no_change_back():
    snowy = on_days(TRUTH, pd.date_range("2024-05-10", periods=4, tz="UTC"))
    real = TRUTH["power_kw"].mask(snowy, 0.004 * TRUTH.index.hour.isin([10, 11, 12, 13]))
    result = check(real * np.where(TRUTH.index >= "2024-05-03", 1000, 1), {})
    assert [it.values["date"] for it in result.findings if it.kind == "unit_change"] == ["2024-05-03"]
    assert result.table["power_kw"].sum() == pytest.approx(real.sum(), rel=0.001)
