import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.data.checks.observations import quantile_of_each
from tests.data.checks.faults import as_forecast, examine, on_days, raised, sunny_days
from tests.synthetic import history

STEPS = ["1h", "15min"]
INPUTS = {
    "sensor": lambda table: table,
    "forecast": as_forecast,
    "power alone": lambda table: table[["power_kw"]],
}
each_step = pytest.mark.parametrize("step", STEPS)
each_input = pytest.mark.parametrize("inputs", INPUTS.values(), ids=INPUTS)


def between(table, day, first, last):
    return on_days(table, [day]) & (table.index.hour >= first) & (table.index.hour < last)


@each_step
@each_input
@pytest.mark.parametrize("start", ["2024-04-01", "2024-10-15"])
def test_a_healthy_plant_has_nothing_left_out(step, inputs, start):
    assert examine(inputs(history(step=step, start=start))).usable.all()


def test_rows_without_power_or_irradiance_are_missing_but_not_those_without_wind():
    table = history()
    table.iloc[100:106, table.columns.get_loc("power_kw")] = np.nan
    table.iloc[204:208, table.columns.get_loc("ghi")] = np.nan
    table.iloc[300:330, table.columns.get_loc("wind_speed")] = np.nan
    assert np.flatnonzero(~examine(table).usable).tolist() == [*range(100, 106), *range(204, 208)]


@pytest.mark.parametrize(
    ("column", "hour", "value"),
    [
        ("ghi", 12, 2400),
        ("ghi", 0, 500),
        ("ghi", 12, -90),
        ("power_kw", 12, 12),
        ("power_kw", 0, 2),
    ],
)
def test_an_impossible_value_is_out_of_range(column, hour, value):
    table = history()
    table.loc[row := pd.Timestamp("2024-04-20", tz="UTC") + pd.Timedelta(hours=hour), column] = value
    flags = examine(table).flags
    assert flags.index[flags.out_of_range].tolist() == [row]


def test_standby_draw_at_night_and_output_above_the_nameplate_are_in_range():
    table = history()
    table["power_kw"] = table.power_kw.where(table.power_kw > 0, -0.005) * 1.4
    assert examine(table).usable.all()


@each_step
@pytest.mark.parametrize("column", ["power_kw", "ghi"])
@pytest.mark.parametrize("first", [7, 11, 13])
def test_three_frozen_daytime_hours_are_stale_and_zeros_all_night_are_not(step, column, first):
    table = history(step=step)
    frozen = between(table, sunny_days(table)[4], first, first + 3)
    table.loc[frozen, column] = table.loc[frozen, column].iloc[0]
    quality = examine(table)
    assert (quality.flags.stale == frozen).all()
    assert (quality.usable == ~frozen).all()


def test_coarse_digits_and_held_forecasts_are_not_stale():
    table = history(20, "5min", noise=0)
    assert examine(table.assign(power_kw=table.power_kw.round(1))).counts["stale"] == 0
    assert examine(table.assign(ghi=table.ghi.resample("3h").transform("mean"))).counts["stale"] == 0


def test_a_sensor_that_drops_to_zero_is_stale_but_a_forecast_storm_is_not():
    table = history()
    dark = between(table, sunny_days(table)[3], 10, 13)
    assert (examine(table.assign(ghi=table.ghi.mask(dark, 0))).flags.stale == dark).all()
    forecast = as_forecast(table)
    assert examine(forecast.assign(ghi=forecast.ghi.mask(dark, 0))).usable.all()


@each_step
@each_input
def test_zero_output_in_sunshine_is_an_outage(step, inputs):
    table = history(step=step)
    days = sunny_days(table)
    off = (on_days(table, days[2:4]) | between(table, days[8], 10, 13)) & (table.power_kw > 0)
    quality = examine(inputs(table.assign(power_kw=table.power_kw.mask(off, 0), temp_air=table.temp_air + 8)))
    assert quality.flags.outage[off].all()
    assert quality.usable[~off & (table.power_kw > 0.02)].all()


@each_step
@pytest.mark.parametrize("left", [0, 0.3])
def test_lost_output_on_five_freezing_days_is_snow(step, left):
    table = history(step=step, start="2024-02-01")
    covered = on_days(table, pd.date_range("2024-02-20", periods=5, tz="UTC"))
    table.loc[covered, "temp_air"] = -4.0
    table.loc[covered, "power_kw"] *= left
    quality = examine(table)
    assert quality.flags.snow[covered & (table.ghi > 150)].all()
    assert raised(quality) <= {"snow", "clipped"}
    assert quality.usable[~covered].all()


def test_half_the_output_is_an_outage_beside_a_sensor_but_may_be_the_error_of_a_forecast():
    table = history()
    halved = on_days(table, sunny_days(table)[5:7])
    table.loc[halved, "power_kw"] /= 2
    assert examine(table).flags.outage[halved & (table.ghi > 50)].all()
    assert examine(as_forecast(table)).usable.all()


@each_step
@each_input
@pytest.mark.parametrize("jitter", [0, 0.004])
def test_sunny_days_capped_at_sixty_percent_are_curtailed(step, inputs, jitter):
    table = history(90, step)
    cap = 2.7 * (1 + np.random.default_rng(0).normal(0, jitter, len(table)))
    capped = on_days(table, sunny_days(table)[::3]) & (table.power_kw > cap)
    quality = examine(inputs(table.assign(power_kw=table.power_kw.mask(capped, cap))))
    assert quality.flags.curtailed[capped].mean() > 0.9
    assert not quality.usable[capped & quality.flags.curtailed].any()
    assert quality.usable[~capped].mean() > 0.995


@each_step
def test_a_setpoint_for_part_of_a_day_is_curtailed(step):
    table = history(step=step)
    turned_down = between(table, sunny_days(table)[6], 10, 15)
    quality = examine(table.assign(power_kw=table.power_kw.mask(turned_down, 1.0)))
    assert (quality.flags.curtailed == turned_down).all()
    assert quality.counts["stale"] == 0


@each_step
@each_input
@pytest.mark.parametrize("limit", [2.5, 3.6])
def test_an_undeclared_inverter_limit_is_clipped_and_kept(step, inputs, limit):
    table = history(step=step)
    quality = examine(inputs(table.assign(power_kw=table.power_kw.clip(upper=limit))), plant={})
    assert quality.flags.clipped[table.power_kw >= limit].all()
    assert not quality.flags.clipped[table.power_kw < 0.95 * limit].any()
    assert quality.usable.all()


@each_step
def test_a_round_noon_peak_is_not_clipping(step):
    table = history(step=step, noise=0)
    assert raised(examine(table, plant={})) == set()


def test_a_limit_that_comes_to_stay_is_clipping_and_not_curtailment():
    table = history(90)
    table.loc["2024-05-15":, "power_kw"] = table.power_kw.clip(upper=2.5)
    quality = examine(table)
    assert quality.usable.all()
    assert quality.flags.clipped[table.power_kw == 2.5].mean() > 0.9


@pytest.mark.parametrize("ratio", [0.4, 2.5])
def test_rows_on_either_side_of_a_lasting_step_are_kept(ratio):
    table = history(90)
    table.loc["2024-06-01":, "power_kw"] *= ratio
    assert examine(table, plant={}).usable.all()


def test_the_flags_and_findings_of_reference_days_do_not_depend_on_later_power():
    table = history(90)
    table.loc[on_days(table, sunny_days(table)[::4]), "power_kw"] = table.power_kw.clip(upper=2.7)
    reference = table.index < "2024-05-25"
    changed = table.assign(power_kw=table.power_kw.where(reference, table.power_kw * 0.3))
    first, second = examine(table, reference=reference), examine(changed, reference=reference)
    assert first.flags[reference].curtailed.any()
    pd.testing.assert_frame_equal(first.flags[reference], second.flags[reference])
    assert first.findings == second.findings


def test_a_row_with_two_faults_carries_both_names():
    table = history()
    table.loc["2024-04-20 12:00", ["power_kw", "ghi"]] = np.nan, 2400
    labels = examine(table, plant={}).labels
    assert labels["2024-04-20 12:00"] == "missing|out_of_range"
    assert labels["2024-04-20 00:00"] == ""


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("rows", [1, 13, 24 * 9])
@pytest.mark.parametrize("columns", [["power_kw"], ["ghi"], ["temp_air"], ["ghi", "temp_air", "power_kw"]])
@pytest.mark.parametrize("fill", [None, np.nan, 0.0, 1.0])
def test_tiny_empty_and_constant_series_get_a_flag_row_each(rows, columns, fill):
    table = history()[columns].iloc[:rows]
    quality = examine(table if fill is None else table * 0 + fill)
    assert len(quality.labels) == rows
    assert quality.counts["missing"] == (rows if fill is np.nan else 0)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("start", ["2024-12-01", "2024-06-01"])
def test_polar_night_and_polar_day_raise_nothing(start):
    index = pd.date_range(start, periods=24 * 30, freq="h", tz="UTC")
    ghi = pvlib.location.Location(78, 15, altitude=0).get_clearsky(index).ghi
    quality = examine(
        pd.DataFrame({"ghi": ghi, "power_kw": ghi / 200}), site={"latitude": 78, "longitude": 15}, plant={}
    )
    assert quality.usable.all()
    assert quality.findings == ()


@pytest.mark.parametrize("count", [1, 2, 12, 25])
def test_the_quick_quantile_is_numpys(count):
    values = np.random.default_rng(count).normal(size=(5, count))
    for level in (0, 0.1, 0.5, 0.85, 0.975, 1):
        assert quantile_of_each(values, level).tolist() == np.quantile(values, level, axis=1).tolist()


@pytest.mark.parametrize("first_day", ["2024-05-20", "2025-01-01"])
def test_the_days_before_a_plane_sensor_was_installed_are_not_missing(first_day):
    table = history()
    table["poa_global"] = (1.1 * table.ghi).where(table.index >= first_day)
    assert examine(table).usable.all()
