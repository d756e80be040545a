import numpy as np
import pandas as pd
import pvlib
import pytest

from tests.data.checks.faults import as_forecast, examine, hourly_means, kinds
from tests.synthetic import PLANT, SITE, history

COLUMNS = {"both": ["ghi", "temp_air", "power_kw"], "power alone": ["power_kw"], "weather alone": ["ghi", "temp_air"]}
each_input = pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)


def only(quality, kind):
    assert set(kinds(quality)) == {kind}
    return quality.findings[0]


def moved(table, column, rows):
    return table.assign(**{column: table[column].shift(rows, fill_value=0)})


def cloudless(latitude, longitude, tilt=0, azimuth=180, tracker=False):
    """Sixty days of ghi, and the power of a 5 kW array."""
    index = pd.date_range("2024-05-01", periods=60 * 24, freq="h", tz="UTC")
    place = pvlib.location.Location(latitude, longitude, altitude=0)
    sun = place.get_solarposition(index)
    sky = place.get_clearsky(index, solar_position=sun)
    if tracker:
        turned = pvlib.tracking.singleaxis(sun.apparent_zenith, sun.azimuth, max_angle=55).fillna(0)
        tilt, azimuth = turned.surface_tilt, turned.surface_azimuth
    plane = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    return pd.DataFrame({"ghi": sky.ghi, "power_kw": plane.poa_global / 220})


@each_input
@pytest.mark.parametrize("start", ["2024-03-01", "2024-09-15"])
def test_a_healthy_plant_has_no_findings(columns, start):
    assert kinds(examine(history(120, start=start)[columns])) == []
    assert kinds(examine(as_forecast(history(120, start=start))[columns])) == []


@pytest.mark.parametrize(
    "array", [{"tilt": 45, "azimuth": 90}, {"tilt": 45, "azimuth": 270}, {"tilt": 90}, {"tracker": True}], ids=str
)
def test_an_odd_orientation_is_no_fault_of_the_clock_or_the_plant(array):
    quality = examine(cloudless(52, 5, **array), plant={})
    assert kinds(quality) == []
    assert quality.usable.all()


@pytest.mark.parametrize(
    ("step", "hours"), [("1h", 1), ("15min", -1), ("1h", 2), ("15min", -8), ("1h", 11), ("2min", 1)]
)
def test_power_off_the_sun_is_found_with_the_size_of_the_shift(step, hours):
    table = moved(history(20, step), "power_kw", pd.Timedelta(hours=hours) // pd.Timedelta(step))
    finding = only(examine(table), "clock_shift")
    assert finding.values == {"column": "power", "minutes": 60 * hours, "against": "the sun"}
    assert f'shift = "{-hours}h"' in finding.mend


@each_input
@pytest.mark.parametrize("hours", [-1, 1])
def test_a_shifted_file_is_found_whatever_it_holds(columns, hours):
    table = history(step="15min")[columns].shift(hours, freq="h")
    assert only(examine(table), "clock_shift").values["minutes"] == 60 * hours


def test_power_one_short_row_behind_the_sensor_is_found_from_the_clouds():
    finding = only(examine(moved(history(step="15min"), "power_kw", 1), label="center"), "clock_shift")
    assert finding.values == {"column": "power", "minutes": 15, "against": "ghi"}


@each_input
@pytest.mark.parametrize(("declared", "true", "hours"), [("start", "end", 1), ("end", "start", 0)])
def test_a_wrong_label_is_named(columns, declared, true, hours):
    table = hourly_means()[columns].shift(hours, freq="h")
    assert kinds(examine(table, true)) == []
    assert f'label = "{true}"' in only(examine(table, declared), "interval_label").mend


def test_hourly_means_read_as_instants_are_a_wrong_label():
    assert only(examine(hourly_means(), "instant"), "interval_label").values["label"] == "start"


@each_input
@pytest.mark.parametrize("step", ["1h", "15min"])
def test_stamps_that_claim_a_fixed_offset_but_follow_daylight_saving_are_found(columns, step):
    table = history(step=step, start="2024-03-01")[columns]
    claimed = (
        table.tz_convert("Europe/Amsterdam").tz_localize(None).tz_localize("+01:00").tz_convert("UTC").asfreq(step)
    )
    finding = only(examine(claimed, timezone="+01:00"), "daylight_saving")
    assert 'timezone = "Europe/Amsterdam" and ignore_offset = true' in finding.mend


def test_a_logger_that_keeps_winter_time_in_a_zone_that_does_not_is_found():
    table = history(start="2024-03-01").tz_convert("+01:00").tz_localize(None)
    table = table.tz_localize("Europe/Amsterdam", nonexistent="NaT").loc[lambda it: it.index.notna()].tz_convert("UTC")
    assert only(examine(table, timezone="Europe/Amsterdam"), "daylight_saving").values["timezone"] == "+01:00"


def test_a_clock_that_was_wrong_for_a_month_is_dated():
    table = history(90, "15min")
    table.loc["2024-05-01":"2024-05-31", "power_kw"] = table.power_kw.shift(8)
    values = only(examine(table), "clock_shift").values
    assert values["minutes"] == 120
    assert abs(pd.Timestamp(values["from"]) - pd.Timestamp("2024-05-01")).days <= 2
    assert abs(pd.Timestamp(values["until"]) - pd.Timestamp("2024-05-31")).days <= 2


@each_input
def test_a_longitude_of_the_wrong_sign_is_found(columns):
    near = examine(history(step="15min")[columns], site={**SITE, "longitude": -5})
    assert "longitude = 5 " in only(near, "longitude_sign").mend
    far = examine(cloudless(40, -105, 30).filter(columns), site={"latitude": 40, "longitude": 105})
    assert "longitude = -105 " in only(far, "longitude_sign").mend


@each_input
def test_a_latitude_of_the_wrong_sign_is_found(columns):
    assert only(examine(history()[columns], site={**SITE, "latitude": -52}), "latitude_sign").values == {"latitude": 52}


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


@pytest.mark.parametrize("column", ["power_kw", "ghi"])
def test_values_a_thousand_times_too_small_are_found(column):
    table = history()
    finding = only(examine(table.assign(**{column: table[column] / 1000})), "unit_scale")
    assert finding.values["column"] == column.removesuffix("_kw")
    assert finding.values["factor"] == pytest.approx(1000, rel=0.1)


def test_a_plant_that_merely_underperforms_has_no_finding():
    table = history()
    quality = examine(table.assign(power_kw=table.power_kw * 0.2))
    assert kinds(quality) == []
    assert quality.usable.all()


def test_export_counted_as_negative_is_found():
    table = history()
    assert "scale = -1" in only(examine(table.assign(power_kw=-table.power_kw)), "power_sign").mend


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
