import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.data.checks.history import flag_rows
from solarcurve.data.inputs import history_from_frame
from solarcurve.data.source import JoinSettings
from tests.data.checks.faults import (
    SYSTEM,
    cloudless,
    examine,
    home,
    kinds,
    only,
    raised,
    with_and_without_weather,
)
from tests.synthetic import PLANT, SITE, history


def test_weather_that_was_looked_up_for_another_place_is_found():
    own, looked_up = history(70), {"ghi": "grid"}
    elsewhere = own.assign(ghi=history(70, seed=1).ghi)
    finding = examine(elsewhere, lookups=looked_up).findings[0]
    assert (finding.kind, finding.values["days"]) == ("unrelated_weather", 70)
    assert kinds(examine(own, lookups=looked_up)) == []
    assert "unrelated_weather" not in kinds(examine(elsewhere))  # no position can be blamed for the user's own file
    assert "unrelated_weather" not in kinds(examine(elsewhere[: 50 * 24], lookups=looked_up))


def test_a_steady_sky_is_not_taken_for_another_places():
    desert = cloudless(52, 5, 35)
    jitter = np.random.default_rng(0).normal(1, 0.02, (60, 2)).repeat(24, axis=0)
    assert kinds(examine(desert * jitter, lookups={"ghi": "service"})) == []


def test_azimuth_zero_is_warned_of_with_south_facing_data_and_accepted_in_sydney():
    north = {**PLANT, "surface_azimuth": 0}
    assert "surface_azimuth = 180 " in only(examine(history(), plant=north), "azimuth_convention").mend
    sydney = examine(cloudless(-33.9, 151.2, 35, 0), site={"latitude": -33.9, "longitude": 151.2}, plant=north)
    assert kinds(sydney) == []


def test_a_west_roof_declared_as_ninety_is_counted_from_south():
    quality = examine(cloudless(52, 5, 35, 270), plant={**PLANT, "surface_azimuth": 90})
    assert only(quality, "azimuth_convention").values == {"surface_azimuth": 270}


@pytest.mark.parametrize(("column", "value"), [("ghi", 0.0), ("ghi", 412.0), ("wind_speed", 0.0), ("temp_air", 7.5)])
def test_a_dead_sensor_is_dated(column, value):
    table = history()
    table.loc["2024-05-01":"2024-05-14", column] = value
    values = only(examine(table), "dead_sensor").values
    assert values == {"column": column, "days": 14, "from": "2024-05-01", "until": "2024-05-14"}


@pytest.mark.parametrize("columns", [["ghi", "power_kw"], ["ghi"]])
def test_a_ghi_sensor_in_the_plane_of_the_modules_is_found(columns):
    table = history(120, start="2024-02-01")
    finding = only(examine(table.assign(ghi=table.power_kw * 235)[columns]), "tilted_sensor")
    assert finding.values["surface_tilt"] == pytest.approx(35, abs=10)
    assert "poa_global" in finding.mend


@with_and_without_weather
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


@with_and_without_weather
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
