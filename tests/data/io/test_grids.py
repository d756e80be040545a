"""NetCDF and GRIB files, written here from known hourly weather, give that weather back."""

import gzip
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.data.inputs import history_from_files, weather_from_files
from solarcurve.data.source import Source
from solarcurve.errors import InputError
from solarcurve.physics.plant import Site
from solarcurve.physics.system import System
from tests.synthetic import history

xr = pytest.importorskip("xarray")

eccodes = pytest.importorskip("eccodes")

SITE = Site(latitude=52.05, longitude=-1.05)

LATITUDES, LONGITUDES = [52.25, 52.0, 51.75], [358.75, 359.0, 359.25]

PATTERN = np.array([[0.5, 0.9, 0.5], [0.6, 1.0, 0.8], [0.5, 0.7, 0.5]])  # the plant is in the middle

START, HOUR = pd.Timestamp("2024-06-01"), pd.Timedelta("1h")

ENDS = pd.date_range(START + HOUR, periods=48, freq="h")

GHI = np.round(700 * np.sin((np.arange(48) % 24 - 3.5) / 16 * np.pi).clip(0))  # of the hour up to each of ENDS

KELVIN = 280.0 + np.arange(48) / 4

JOULES = {"units": "J m**-2"}

MISSING = -1e9

COAST = np.array([[np.nan, np.nan, 1], [np.nan, np.nan, 1], [np.nan, np.nan, 1]])  # the land lies east of the plant

PLANT = """name = "roof"
site = { latitude = 52.05, longitude = -1.05 }
plant = { dc_capacity_kw = 5, surface_tilt = 30, surface_azimuth = 180 }
"""


def dataset(times=ENDS, **variables):
    fields = {
        name: (("valid_time", "latitude", "longitude"), np.multiply.outer(values * np.ones(len(times)), PATTERN), attrs)
        for name, (values, attrs) in variables.items()
    }
    return xr.Dataset(fields, {"valid_time": times, "latitude": LATITUDES, "longitude": LONGITUDES})


def save(data, name="w.nc"):
    data.to_netcdf(name, engine="h5netcdf")


def message(file, parameter, value, run, first, last, step_type="instant", member=None, edition=2, east=0):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"Ni": 3, "Nj": 3, "iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
    for corner, position in (("First", 0), ("Last", -1)):
        keys[f"latitudeOf{corner}GridPointInDegrees"] = LATITUDES[position]
        keys[f"longitudeOf{corner}GridPointInDegrees"] = LONGITUDES[position] + east
    if member is not None:
        keys |= {"productDefinitionTemplateNumber": 11, "number": member}
    keys |= {"dataDate": int(f"{run:%Y%m%d}"), "dataTime": run.hour * 100, "stepType": step_type, **parameter}
    keys |= {"stepRange": f"{first}-{last}" if step_type != "instant" else str(last), "bitsPerValue": 24}
    for key, setting in keys.items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set(handle, "bitmapPresent", int(np.isnan(value).any()))
    eccodes.codes_set(handle, "missingValue", MISSING)
    eccodes.codes_set_values(handle, np.nan_to_num(value * PATTERN, nan=MISSING).ravel())
    with Path(file).open("ab") as stream:
        eccodes.codes_write(handle, stream)
    eccodes.codes_release(handle)


SSRD, T2M = {"paramId": 169}, {"paramId": 167}

DSWRF = {"centre": "kwbc", "discipline": 0, "parameterCategory": 4, "parameterNumber": 7}


def read(path="w.nc", site=SITE, **keys):
    return weather_from_files([Source(path=path, **keys)], None, Path(), None, site)


def assert_ghi(weather, expected=GHI, ends=ENDS):
    assert weather.timing.label == "end"
    assert list(weather.table.index.tz_convert(None)) == list(ends)
    np.testing.assert_allclose(weather.table["ghi"], expected, atol=0.01)


def test_era5_names_units_and_neighbours():
    sums = {"ssrd": (GHI * 3600, JOULES), "fdir": (GHI * 900, JOULES), "tp": (0.002, {"units": "m"})}
    save(dataset(**sums, sf=(0.001, {"units": "m of water equivalent"})), "accum.nc")
    wind = {"u10": (3, {"units": "m s**-1"}), "v10": (-4, {"units": "m s**-1"})}
    save(dataset(t2m=(KELVIN, {"units": "K"}), tcc=(0.5, {"units": "(0 - 1)"}), **wind), "instant.nc")
    weather = read("*.nc", extra=["ssrd_north", "ssrd_west"])
    assert_ghi(weather)
    expected = {"dhi": 0.75 * GHI, "rain_rate": 2, "snow_rate": 0.7, "wind_speed": 5, "cloud_cover": 0.5}
    # An hour's temperature lies between the instants at its two ends.
    expected |= {"ssrd_north": 0.9 * GHI, "ssrd_west": 0.6 * GHI, "temp_air": KELVIN - 273.15 - 0.125}
    for name, values in expected.items():
        np.testing.assert_allclose(weather.table[name][1:], (values * np.ones(48))[1:], err_msg=name)


def test_era5_land_totals_since_midnight_span_files():
    totals = (GHI * 3600).reshape(2, 24).cumsum(axis=1).ravel()
    rain = np.tile(np.arange(1, 25), 2) / 1000
    data = dataset(ssrd=(totals, JOULES), tp=(rain, {"units": "m"}))
    save(data.isel(valid_time=slice(12)), "1.nc")
    save(data.isel(valid_time=slice(12, None)), "2.nc")
    weather = read("*.nc")
    assert_ghi(weather)
    np.testing.assert_allclose(weather.table["rain_rate"], 1)
    assert_ghi(read("2.nc"), np.r_[np.nan, GHI[13:]], ENDS[12:])


def test_totals_in_america_where_the_utc_day_begins_with_the_night():
    ghi = np.roll(GHI, 4)
    save(dataset(ssrd=((ghi * 3600).reshape(2, 24).cumsum(axis=1).ravel(), JOULES)))
    assert_ghi(read(), ghi)


def test_a_total_that_goes_on_past_midnight():
    data = dataset(ssrd=(GHI.cumsum() * 3600, JOULES))
    save(data)
    assert_ghi(read(), np.r_[np.nan, GHI[1:]])
    save(data.assign_coords(forecast_period=("valid_time", ENDS - START)).rename(valid_time="time"))
    assert_ghi(read())


def test_classic_netcdf_with_two_expver():
    data = dataset(ssrd=(GHI * 3600, JOULES)).rename(valid_time="time")
    is_final = data["time"] < ENDS[30]
    both = xr.concat([data.where(is_final), data.where(~is_final)], pd.Index([1, 5], name="expver"))
    both.to_netcdf("w.nc", engine="scipy")
    assert_ghi(read())


def test_cf_means_on_a_projected_grid():
    attrs = {"standard_name": "surface_downwelling_shortwave_flux_in_air", "units": "W m-2"}
    latitudes, longitudes = np.meshgrid(LATITUDES, [-1.25, -1.0, -0.75], indexing="ij")
    coordinates = {"lat": (("y", "x"), latitudes + longitudes / 20 + 0.05), "lon": (("y", "x"), longitudes)}
    field = (("y", "time", "x"), np.multiply.outer(GHI, PATTERN).swapaxes(0, 1), attrs)
    data = xr.Dataset({"rsds": field}, {"time": ENDS - HOUR / 2, **coordinates})
    save(data)
    with pytest.raises(InputError, match="what a stamp marks"):
        read()
    data["rsds"].attrs["cell_methods"] = "area: time: mean"
    data["time"].attrs["bounds"] = "bounds"
    data["time"].encoding["units"] = "minutes since 2024-01-01"
    save(data.assign(bounds=(("time", "side"), np.column_stack([ENDS - HOUR, ENDS]))))
    weather = read()
    assert weather.timing.label == "center"
    np.testing.assert_allclose(weather.table["ghi"], GHI)


def test_netcdf_runs_leads_and_members():
    runs = np.array([GHI.cumsum(), 0.5 * GHI.cumsum()]) * 3600  # the second is a day later, and half as bright
    values = np.multiply.outer(np.multiply.outer([0.8, 1.2], runs), PATTERN)
    coordinates = {"number": [0, 1], "time": [START, START + 24 * HOUR], "step": ENDS - START}
    field = (("number", "time", "step", "latitude", "longitude"), values, JOULES)
    save(xr.Dataset({"ssrd": field}, coordinates | {"latitude": LATITUDES, "longitude": LONGITUDES}))
    second_day = slice("2024-06-02 01:00", "2024-06-03 00:00")
    for lead, expected in (("0h", 0.5 * GHI[24:]), ("25h", GHI[24:])):
        table = read(issue_time="forecast_reference_time", lead=lead).table.sort_index()[second_day]
        np.testing.assert_allclose(table[["ghi", "ghi@2"]], np.outer(expected, [1, 1.2]), atol=1e-6)
    system = System(site=SITE)
    with pytest.raises(InputError, match="several runs"):
        history_from_files([Source(path="w.nc")], Path(), system)
    history = history_from_files([Source(path="w.nc", issue_time="time", lead="25h")], Path(), system)
    assert history.table.index[0].tz_convert(None) == START + 24 * HOUR
    np.testing.assert_allclose(history.table["ghi"][:24], GHI[24:], atol=1e-6)


def test_grib_totals_since_the_run_with_a_file_for_each_step():
    steps = [*range(1, 13), 15, 18, 21, 24]
    for step in steps:
        for member in (0, 1):
            total = GHI[:step].sum() * 3600 * (0.9 + 0.2 * member)
            message(f"f{step}.grib2", SSRD, total, START, 0, step, "accum", member)
    weather = read("*.grib2")
    assert_ghi(weather, np.r_[GHI[:12], GHI[12:24].reshape(4, 3).mean(axis=1)], ENDS[np.array(steps) - 1])
    np.testing.assert_allclose(weather.table["ghi@1"][:12], 0.9 * GHI[:12], atol=0.01)
    assert len(list(Path().iterdir())) == len(steps)


def test_gfs_averages_that_restart_every_six_hours():
    for step in range(1, 25):
        first = (step - 1) // 6 * 6
        if step != 9:
            message("gfs", DSWRF, GHI[first:step].mean(), START, first, step, "avg")
    # Without its ninth hour, the run cannot tell the tenth alone.
    expected = np.r_[GHI[:8], np.nan, GHI[10:24]]
    assert_ghi(read("gfs", columns={"ghi": "as in a CSV"}, shift="1h"), expected, ENDS[:24].delete(8))


def test_era5_grib_joins_forecast_sums_and_analysed_instants():
    for hour in range(6, 30):
        run, step = START + (hour - 6) // 12 * 12 * HOUR + 6 * HOUR, (hour - 6) % 12 + 1
        message("era5.grib", SSRD, GHI[hour] * 3600, run, step - 1, step, "accum", edition=1)
        message("era5.grib", T2M, KELVIN[hour], ENDS[hour], 0, 0, edition=1)
    weather = read("era5.grib")
    assert_ghi(weather, GHI[6:30], ENDS[6:30])
    np.testing.assert_allclose(weather.table["temp_air"][1:], KELVIN[7:30] - 273.275, atol=1e-3)


def era5_land(steps, ghi=GHI):
    for step in steps:
        message("land.grib", SSRD, ghi[:step].sum() * 3600, START, step - 1, step, "accum", edition=1)


@pytest.mark.parametrize("cloud", [1, 0.2])
def test_era5_land_grib_of_daytime_hours_holds_totals_whatever_its_steps_say(cloud):
    era5_land(range(7, 19), cloud * GHI)
    assert_ghi(read("land.grib"), cloud * np.r_[np.nan, GHI[7:18]], ENDS[6:18])


def test_a_dull_morning_that_could_be_totals_or_hours_is_asked_about():
    era5_land(range(7, 11), 0.1 * GHI)
    with pytest.raises(InputError, match="may be totals since 00 UTC"):
        read("land.grib")
    as_totals = read("land.grib", columns={"ghi": {"column": "ssrd", "cumulative": True}})
    assert_ghi(as_totals, 0.1 * np.r_[np.nan, GHI[7:10]], ENDS[6:10])
    assert_ghi(read("land.grib", step="1h"), 0.1 * GHI.cumsum()[6:10], ENDS[6:10])


def test_of_a_grib_files_areas_the_one_around_the_plant_is_read():
    for step in range(1, 25):
        for east, factor in ((-20, 3), (0.25, 2), (0, 1)):  # far away; with the plant on its edge; around it
            message("areas.grib", SSRD, factor * GHI[:step].sum() * 3600, START, 0, step, "accum", east=east)
    assert_ghi(read("areas.grib"), GHI[:24], ENDS[:24])
    with pytest.raises(InputError, match="outside the grid"):
        read("areas.grib", Site(latitude=52, longitude=10))


@pytest.mark.parametrize("path", ["w.nc", "w.grib"])
def test_on_the_coast_the_nearest_point_with_values_is_read(path):
    data = dataset(ENDS[:24], ssrd=(GHI[:24] * 3600, JOULES))
    save(data.copy(data={"ssrd": data["ssrd"].values * COAST}))
    for step in range(1, 25):
        message("w.grib", SSRD, GHI[:step].sum() * 3600 * COAST, START, 0, step, "accum")
    weather = read(path, extra=["ssrd_north"])
    assert_ghi(weather, 0.8 * GHI[:24], ENDS[:24])
    np.testing.assert_allclose(weather.table["ssrd_north"], 0.5 * GHI[:24], atol=0.01)
    assert "21 km from the plant" in " ".join(weather.notes)


def test_a_point_far_from_any_value_is_refused():
    data = dataset(ssrd=(GHI * 3600, JOULES)).reindex(longitude=np.arange(357, 359.3, 0.25))
    save(data)
    with pytest.raises(InputError, match="no value at this grid point"):
        read(site=Site(latitude=52, longitude=-2.9))


def test_met_norways_units_and_its_two_air_temperatures():
    light = "integral_of_surface_downwelling_shortwave_flux_in_air_wrt_time"
    air = {"units": "K", "standard_name": "air_temperature"}
    fields = {light: (GHI.cumsum() * 3600, {"units": "W s/m^2", "standard_name": light})}
    data = dataset(**fields, air_temperature_0m=(300, air), air_temperature_2m=(283.15, air)).rename(valid_time="time")
    data["air_temperature_2m"] = data["air_temperature_2m"].expand_dims(height1=[2.0], axis=1)
    save(data := data.assign(forecast_reference_time=START))
    weather = read()
    assert_ghi(weather)
    np.testing.assert_allclose(weather.table["temp_air"][1:], 10)
    save(data.rename(air_temperature_2m="screen"))
    assert '"air_temperature_0m" and "screen" could each give temp_air' in " ".join(read().notes)


@pytest.mark.parametrize("day", [0, 1, 2])
@pytest.mark.parametrize("are_totals", [False, True])
def test_a_day_of_nan_stays_as_empty_rows(day, are_totals):
    ends, ghi = pd.date_range(START + HOUR, periods=72, freq="h"), np.tile(GHI[:24], (3, 1))
    ghi[day] = np.nan
    sums = 3600 * (ghi.cumsum(axis=1) if are_totals else ghi)
    save(dataset(ends, ssrd=(sums.ravel(), JOULES)))
    assert_ghi(read(), ghi.ravel(), ends)


def test_an_empty_run_does_not_hide_an_earlier_runs_values():
    runs = np.multiply.outer(np.array([GHI.cumsum(), np.nan * GHI]) * 3600, PATTERN)
    coordinates = {"time": [START, START + 24 * HOUR], "step": ENDS - START}
    field = (("time", "step", "latitude", "longitude"), runs, JOULES)
    save(xr.Dataset({"ssrd": field}, coordinates | {"latitude": LATITUDES, "longitude": LONGITUDES}))
    np.testing.assert_allclose(read(issue_time="time").table["ghi"], np.r_[GHI, np.full(24, np.nan)])


@pytest.mark.parametrize(
    ("rows", "keys", "cause"),
    [
        (slice(None), {"site": Site(latitude=52.05, longitude=1.05)}, "outside the grid"),
        (slice(None), {"site": Site(latitude=52.25, longitude=-1), "extra": ["ssrd_north"]}, "grid ends"),
        (slice(None), {"columns": {"ghi": "ssrd", "temp_air": "ssrd"}}, "its unit is"),
        (slice(None, None, 3), {}, "how long each sum lasts"),
        (slice(5, 10), {}, "how long each sum lasts"),
    ],
)
def test_what_cannot_be_read_rightly_is_refused(rows, keys, cause):
    save(dataset(ssrd=(GHI * 3600, JOULES)).isel(valid_time=rows))
    with pytest.raises(InputError, match=cause):
        read(**keys)


def test_damaged_and_packed_files():
    data = dataset(ssrd=(GHI * 3600, JOULES))
    save(data)
    data.to_netcdf("classic.nc", engine="scipy")
    for step in (1, 2, 3):
        message("w.grib", SSRD, step, START, 0, step, "accum")
    for path in list(Path().iterdir()):
        whole = path.read_bytes()
        for damaged in (whole[:20], whole[:-40], whole[:8] + bytes(200)):
            path.write_bytes(damaged)
            with pytest.raises(InputError, match="cannot be read"):
                read(path.name)
        path.write_bytes(gzip.compress(whole))
        with pytest.raises(InputError, match="Unpack it"):
            read(path.name)


def test_the_missing_extra_is_named(monkeypatch):
    save(dataset(ssrd=(GHI * 3600, JOULES)))
    monkeypatch.setitem(sys.modules, "xarray", None)
    with pytest.raises(InputError, match=r"pip install '.\[gridded\]'"):
        read()


def test_a_grid_and_a_csv_give_the_same_power(cli):
    save(dataset(ssrd=(GHI * 3600, JOULES), t2m=(293.15, {"units": "K"})))
    pd.DataFrame({"time": ENDS.tz_localize("UTC"), "ghi": GHI, "temp": 20}).to_csv("w.csv", index=False)
    columns = 'columns = { ghi = "ghi", temp_air = "temp" }'
    Path("csv.toml").write_text(f'{PLANT}[[data]]\npath = "w.csv"\ntime = "time"\nlabel = "end"\n{columns}')
    assert cli("init", "w.nc", "--latitude", 52.05, "--longitude", -1.05).status == 0
    Path("grid.toml").write_text(PLANT + "[[data]]" + Path("plant.toml").read_text().partition("[[data]]")[2])
    commands = [
        ("simulate", "csv.toml", "--out", "0.csv", "--save", "run"),
        ("simulate", "grid.toml", "--out", "1.csv"),
        ("predict", "run/model", "w.nc", "--out", "2.csv"),
    ]
    for command in commands:
        finished = cli(*command)
        assert finished.status == 0, finished.err
    expected, *others = (pd.read_csv(f"{number}.csv", index_col="time")["power_kw"] for number in range(3))
    assert expected.max() > 2
    for power in others:
        pd.testing.assert_series_equal(power, expected, rtol=1e-6)


def test_a_grid_is_known_to_be_looked_up_by_position():
    save(dataset(ssrd=(3600 * GHI, JOULES)))
    assert history_from_files([Source(path="w.nc")], Path(), System(site=SITE)).lookups == {"ghi": "grid"}


@pytest.mark.slow
def test_a_grib_archive_trains_the_same_curve_as_its_frame():
    table = history(days=12, start="2024-06-01 01:00")[["ghi", "power_kw"]].round(2)
    for day, hours in enumerate(table["ghi"].to_numpy().reshape(-1, 24)):
        for step, total in enumerate(3600 * hours.cumsum(), 1):
            message("runs.grib", SSRD, total, START + 24 * day * HOUR, 0, step, "accum")
    table["power_kw"].to_csv("power.csv", index_label="time")
    power = {"path": "power.csv", "time": "time", "label": "end", "columns": {"power": "power_kw"}}
    plant = {"name": "roof", "site": {"latitude": 52.05, "longitude": -1.05}, "train": {"models": ["linear"]}}
    from_grib = solarcurve.train(plant | {"data": [power, {"path": "runs.grib"}]}, track=False).curve
    from_frame = solarcurve.train(plant, data=table, label="end", track=False).curve
    np.testing.assert_allclose(from_grib.predict(table), from_frame.predict(table), atol=0.005)


@pytest.mark.slow
def test_a_curve_trained_on_grids_predicts_from_a_csv_and_refuses_a_day_of_nan(cli):
    table = history(days=12, start="2024-06-01 01:00")
    ends = table.index.tz_convert(None)
    grids = dataset(ends, ssrd=(3600 * table["ghi"].values, JOULES), t2m=(293.15, {"units": "K"}))
    table["power_kw"].to_csv("power.csv", index_label="time")
    power = {"path": "power.csv", "time": "time", "label": "end", "columns": {"power": "power_kw"}}
    plant = {"name": "roof", "site": {"latitude": 52.05, "longitude": 5}, "train": {"models": ["linear"]}}
    save(grids := grids.assign_coords(longitude=[4.75, 5, 5.25]), "era5")
    solarcurve.train(plant | {"data": [power, {"path": "era5", "extra": ["ssrd_north"]}]}, "run", track=False)
    table.assign(temp_air=20, ssrd_north=0.9 * table["ghi"]).to_csv("w.csv", index_label="time")
    for name in ("era5", "w.csv"):
        finished = cli("predict", "run/model", name, "--out", f"{name}.out.csv", "--strict")
        assert (finished.status, "missing" in finished.err) == (0, False), finished.err
    from_grid, from_csv = (pd.read_csv(f"{name}.out.csv", index_col="time")["power_kw"] for name in ("era5", "w.csv"))
    assert from_grid.max() > 2
    pd.testing.assert_series_equal(from_csv, from_grid, atol=1e-4)

    save(grids.where(grids["valid_time"].dt.day != 5), "gap.nc")
    refused = cli("predict", "run/model", "gap.nc", "--out", "gap.csv", "--strict")
    assert (refused.status, "daylight" in refused.err) == (2, True), refused.err
