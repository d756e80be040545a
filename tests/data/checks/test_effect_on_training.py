"""Flagged rows must leave the trained curve as it would have been without the fault."""

import pandas as pd
import pytest

import solarcurve
from tests.data.checks.faults import on_days, sunny_days
from tests.synthetic import history, write_plant


def predictions(table, folder, weather):
    curve = solarcurve.train(write_plant(folder, table), track=False, models=["linear"]).curve
    return curve.predict(weather.drop(columns="power_kw")).power_kw


def test_curtailing_a_third_of_the_sunny_days_leaves_the_free_ones_unbiased(tmp_path):
    table = history(90)
    capped = on_days(table, sunny_days(table)[::3])
    free = table[on_days(table, sunny_days(table)) & ~capped]
    table.loc[capped, "power_kw"] = table.power_kw.clip(upper=2.7)
    assert predictions(table, tmp_path, free).sum() == pytest.approx(free.power_kw.sum(), rel=0.02)


def test_outages_and_snow_leave_the_fit_of_clean_days_unchanged(tmp_path):
    table = history(90, start="2024-02-01")
    snowy = on_days(table, pd.date_range("2024-02-20", periods=5, tz="UTC"))
    lost = snowy | on_days(table, sunny_days(table)[-12::4])
    table.loc[snowy, "temp_air"] = -4.0
    faulty = predictions(table.assign(power_kw=table.power_kw.mask(lost, 0)), tmp_path / "faulty", table[~lost])
    healthy = predictions(table, tmp_path / "healthy", table[~lost])
    assert (faulty - healthy).abs().mean() < 0.01 * healthy.mean()
