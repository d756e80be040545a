"""Series that are not plain PV power: other meters, marked curtailment, coarse counters and logs written on events."""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.data.checks.history import flag_rows
from solarcurve.data.inputs import history_from_frame
from solarcurve.data.source import JoinSettings
from solarcurve.features.training_set import check_data
from solarcurve.physics.system import Plant, Site, System
from tests.data.checks.faults import examine, kinds, raised
from tests.synthetic import PLANT, SITE, history

SYSTEM = System(site=Site(**SITE), plant=Plant(**PLANT))
each_input = pytest.mark.parametrize("weather", [["ghi", "temp_air"], []], ids=["with weather", "power alone"])


@cache
def home(start="2024-05-10", battery_kwh=6):
    """Twenty days of hourly weather and PV power, and what a household's other meters show."""
    table, random = history(20, start=start), np.random.default_rng(3)
    pv = table.power_kw.to_numpy()
    load = random.uniform(0.4, 0.7, len(pv)) + 1.5 * (random.random(len(pv)) < 0.12)
    stored = [0.0]
    for surplus in pv - load:
        stored.append(np.clip(stored[-1] + surplus, 0, battery_kwh))
    charging = np.diff(stored)
    export = (pv - load - charging).clip(0).round(9)
    return table.assign(
        load=load,
        bought=(load - pv).clip(0),
        net=pv - load,
        sold=(pv - load).clip(0),
        sold_after_battery=export,
        hybrid=pv - charging,
        held_back=pv - export,
        lifetime=900 + pv.cumsum(),
        today=table.power_kw.groupby(table.index.date).cumsum(),
    )


@each_input
@pytest.mark.parametrize(
    ("meter", "kind"),
    [
        ("load", "consumption"),
        ("bought", "consumption"),
        ("net", "net_export"),
        ("sold", "net_export"),
        ("sold_after_battery", "net_export"),
        ("hybrid", "battery"),
        ("held_back", "zero_export"),
        ("lifetime", "counter"),
        ("today", "counter"),
    ],
)
def test_another_meter_is_named_in_place_of_clock_advice_and_outages(meter, kind, weather):
    quality = examine(home()[weather].assign(power_kw=home()[meter]))
    assert kinds(quality) == [kind]
    assert not raised(quality) & {"outage", "out_of_range"}


@each_input
def test_a_battery_in_late_winter_is_no_fault_of_the_clock(weather):
    table = home("2024-02-15")
    assert kinds(examine(table[weather].assign(power_kw=table.hybrid))) == ["battery"]


def test_a_frame_gets_advice_for_a_frame_and_the_same_flags_in_scoring():
    frame = home()[["ghi"]].assign(power_kw=home().sold)
    result = solarcurve.check({"name": "roof", "site": SITE}, data=frame, label="instant")
    assert [it.mend.startswith("As power_kw") for it in result.findings] == [True]
    dataset = history_from_frame(frame, SYSTEM, JoinSettings(), "instant", ())
    assert flag_rows(dataset, SYSTEM, None).flags.equals(result.flags)


def test_a_late_sensor_is_still_found_beside_another_meter():
    table = pd.DataFrame({"power_kw": home().hybrid, "ghi": home().ghi.shift(2, fill_value=0)})
    assert kinds(examine(table)) == ["battery", "clock_shift"]


@each_input
@pytest.mark.parametrize(("step", "factor"), [("15min", 4), ("5min", 12), ("1min", 60)])
def test_energy_per_row_is_offered_when_it_fits_the_capacity(step, factor, weather):
    table = history(6, step, start="2024-06-01")
    quality = examine(table[weather].assign(power_kw=table.power_kw / factor))
    assert [(it.kind, it.values["factor"]) for it in quality.findings] == [("energy_per_row", factor)]
    assert "energy_per_row" not in kinds(examine(table[weather].assign(power_kw=table.power_kw / factor / 5)))


@each_input
def test_an_undeclared_small_inverter_is_not_energy_per_half_hour(weather):
    table = history(20, "30min", start="2024-06-01")
    assert kinds(examine(table[weather].assign(power_kw=table.power_kw.clip(upper=0.4 * table.power_kw.max())))) == []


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


def counted(table, tick_kwh):
    hours = (table.index[1] - table.index[0]) / pd.Timedelta("1h")
    return np.floor(table.power_kw.cumsum() * hours / tick_kwh) * tick_kwh, hours


@each_input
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


@each_input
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


@pytest.mark.parametrize(
    ("column", "value", "read"),
    [
        ("wind_speed", -0.01, 0),
        ("wind_speed", 300, np.nan),
        ("temp_air", 85, np.nan),
        ("temp_air", 62, np.nan),
        ("dni", 6999, np.nan),
    ],
)
def test_a_bad_secondary_value_does_not_cost_its_row(column, value, read):
    frame = history(10).assign(wind_speed=np.linspace(1, 5, 240), dni=lambda it: 0.8 * it["ghi"])
    frame.loc[frame.index[36], column] = value
    result = solarcurve.check({"name": "roof", "site": SITE}, data=frame, label="instant")
    assert result.summary["usable_rows"] == 240
    np.testing.assert_equal(result.table[column].iloc[36], read)
    assert any("1 impossible value" in note for note in result.summary["notes"]) == np.isnan(read)
