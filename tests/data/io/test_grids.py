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


def message(file, parameter, value, run, first, last, step_type="instant", member=None, edition=2):
    handle = eccodes.codes_grib_new_from_samples(f"regular_ll_sfc_grib{edition}")
    keys = {"Ni": 3, "Nj": 3, "iDirectionIncrementInDegrees": 0.25, "jDirectionIncrementInDegrees": 0.25}
    for corner, position in (("First", 0), ("Last", -1)):
        keys[f"latitudeOf{corner}GridPointInDegrees"] = LATITUDES[position]
        keys[f"longitudeOf{corner}GridPointInDegrees"] = LONGITUDES[position]
    if member is not None:
        keys |= {"productDefinitionTemplateNumber": 11, "number": member}
    keys |= {"dataDate": int(f"{run:%Y%m%d}"), "dataTime": run.hour * 100, "stepType": step_type, **parameter}
    keys |= {"stepRange": f"{first}-{last}" if step_type != "instant" else str(last), "bitsPerValue": 24}
    for key, setting in keys.items():
        eccodes.codes_set(handle, key, setting)
    eccodes.codes_set_values(handle, (value * PATTERN).ravel())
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
