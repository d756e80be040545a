import numpy as np
import pandas as pd
import pytest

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
