import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from solarcurve.data.inputs import history_from_frame
from solarcurve.data.source import JoinSettings
from solarcurve.features.training_set import check_data
from tests.data.checks.faults import (
    SYSTEM,
    as_forecast,
    examine,
    home,
    kinds,
    on_days,
    raised,
    sunny_days,
    with_and_without_weather,
)
from tests.synthetic import SITE, history, write_plant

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


def counted(table, tick_kwh):
    hours = (table.index[1] - table.index[0]) / pd.Timedelta("1h")
    return np.floor(table.power_kw.cumsum() * hours / tick_kwh) * tick_kwh, hours


def predictions(table, folder, weather):
    curve = solarcurve.train(write_plant(folder, table), track=False, models=["linear"]).curve
    return curve.predict(weather.drop(columns="power_kw")).power_kw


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


@pytest.mark.parametrize(("air", "cause"), [(-4, "snow"), (10, "outage")])
def test_a_lost_morning_is_snow_in_frost_though_the_bare_module_then_grows_warm(air, cause):
    table = history(start="2024-04-01")
    day = on_days(table, sunny_days(table)[5:6])
    lost = day & (table.index < table.ghi[day].idxmax())
    module = np.where(day, air, 10) + 0.035 * table.ghi.mask(lost, 0)
    quality = examine(table[["ghi"]].assign(temp_module=module, power_kw=table.power_kw.mask(lost, 0)))
    assert quality.flags.loc[lost & (table.ghi > 150), cause].mean() == 1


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


@pytest.mark.parametrize("first_day", ["2024-05-20", "2025-01-01"])
def test_the_days_before_a_plane_sensor_was_installed_are_not_missing(first_day):
    table = history()
    table["poa_global"] = (1.1 * table.ghi).where(table.index >= first_day)
    assert examine(table).usable.all()


def test_marked_rows_are_curtailed_and_lost_but_not_learned_from():
    marked = (home().held_back < home().power_kw - 1e-6).to_numpy()
    frame = home()[["ghi", "temp_air"]].assign(power_kw=home().held_back, curtailed=np.where(marked, 1, np.nan))
    checked = check_data(history_from_frame(frame, SYSTEM, JoinSettings(), "instant", ()), SYSTEM)
    assert kinds(checked.quality) == []
    assert (checked.quality.flags.curtailed == marked).all()
    assert (checked.quality.usable == ~marked).all()
    assert (np.isfinite(checked.lossy_kw) == marked).all()
    assert list(checked.weather) == ["ghi", "temp_air"]


def test_an_extra_predictor_called_curtailed_marks_nothing():
    frame = history(10).assign(curtailed=1.0)
    assert not solarcurve.check(
        {"name": "roof", "site": SITE}, data=frame, label="instant", extra=["curtailed"]
    ).flags.curtailed.any()


@with_and_without_weather
@pytest.mark.parametrize(("step", "start"), [("1h", "2024-02-10"), ("1h", "2024-06-01"), ("15min", "2024-04-01")])
def test_a_counter_of_whole_kwh_gets_a_note_and_no_flags(step, start, weather):
    table = history(20, step, start)
    counter, hours = counted(table, 1)
    quality = examine(table[weather].assign(power_kw=counter.diff().fillna(0) / hours))
    assert (raised(quality), kinds(quality)) == (set(), [])
    assert "(1 kWh a row)" in quality.notes[0]
    assert examine(table).notes == ()


def test_a_counter_of_whole_kwh_still_shows_days_without_output():
    table = history(20, start="2024-06-01")
    off = table.index.day.isin([9, 10, 11])
    counter, _ = counted(table.assign(power_kw=table.power_kw.mask(off, 0)), 1)
    outage = examine(table.assign(power_kw=counter.diff().fillna(0))).flags.outage
    assert outage.any()
    assert not outage[~off].any()


@with_and_without_weather
def test_a_small_plant_s_counter_stored_on_change_raises_nothing(weather):
    table = history(20, "15min", "2024-02-01")
    counter, hours = counted(table.assign(power_kw=table.power_kw / 5), 0.1)
    power = counter.where(counter.diff() != 0).interpolate().diff().fillna(0).round(9) / hours
    quality = examine(table[weather].assign(power_kw=power), plant={})
    assert kinds(quality) == []
    assert quality.usable.all()


def test_a_polled_counter_that_rises_evenly_is_not_frozen(tmp_path):
    counter = (1200 + history(14, "5min", "2024-06-01").power_kw.cumsum() / 12).round(1)
    changes = counter[counter.diff() != 0].shift(freq="7.3s")
    log = pd.DataFrame({"entity_id": "sensor.pv", "state": changes, "last_changed": changes.index})
    log.to_csv(tmp_path / "log.csv", index=False)
    power = {"column": "state", "unit": "kWh", "cumulative": True}
    source = {"path": str(tmp_path / "log.csv"), "columns": {"power": power}}
    assert not any(solarcurve.check({"name": "roof", "site": SITE, "data": [source]}).summary["flags"].values())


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


@pytest.mark.parametrize(("inputs", "every"), [(INPUTS["sensor"], 5), (INPUTS["sensor"], 2), (as_forecast, 2)])
def test_middays_that_are_held_to_a_load_are_curtailed(inputs, every):
    table = history(50, start="2024-05-01")
    held = on_days(table, sunny_days(table)[5::every]) & table.index.hour.isin([10, 11, 12, 13])
    load = np.random.default_rng(0).uniform(0.3, 0.6, len(table))
    flags = examine(inputs(table.assign(power_kw=table.power_kw.mask(held, load)))).flags
    assert flags.curtailed[held].mean() > (0.7 if inputs is as_forecast else 0.99)  # it calls some of them dull
    assert not flags.curtailed[~held].any()


def test_shade_at_the_same_hours_of_every_day_is_not_curtailment():
    table = history(50, start="2024-05-01")
    shaded = table.index.hour.isin([13, 14]) & (table.power_kw > 1)
    diffuse = np.random.default_rng(0).uniform(0.7, 1, len(table))
    assert examine(table.assign(power_kw=table.power_kw.mask(shaded, diffuse))).counts["curtailed"] == 0
