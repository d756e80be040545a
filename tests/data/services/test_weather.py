from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.prepare.align import prepare_weather
from solarcurve.data.services.open_meteo import ServiceError, WeatherService
from solarcurve.data.services.weather import ForecastRequest, LatestForecasts, past_rows
from solarcurve.errors import InputError
from solarcurve.physics.plant import Site
from tests.stand_ins import all_null, over_limit, refusal

HOURS = pd.date_range("2023-12-20", "2024-01-31", freq="1h", tz="UTC")

NOON = pd.Timestamp("2024-01-02 12:00Z")


@pytest.fixture
def service(open_meteo):
    open_meteo.weather = pd.DataFrame({"shortwave_radiation": 10.0 * HOURS.hour, "temperature_2m": HOURS.hour}, HOURS)
    open_meteo.set_time("2024-01-20 09:00Z")
    return open_meteo


def read(start="2023-12-25", end="2024-01-05", longitude=5.2, **keys):
    settings = WeatherService.parse({"service": "open-meteo", **keys}, "test")
    period = (pd.Timestamp(start, tz="UTC"), pd.Timestamp(end, tz="UTC"))
    return past_rows(settings, Site(latitude=52.1, longitude=longitude), *period, Path())


def table_of(rows):
    return prepare_weather([rows], None).table


def periods(service):
    asked = [(it["start_date"], it["end_date"]) for it in service.requests]
    service.requests.clear()
    return asked


def test_rows_are_means_of_the_hour_before_their_stamp(service):
    rows = read()
    assert rows.label == "end"
    assert table_of(rows).loc[NOON].to_dict() == {"ghi": 120, "temp_air": 11.5}


def test_only_new_and_unsettled_days_are_fetched_again(service):
    first = read()
    assert periods(service) == [("2024-01-01", "2024-01-05"), ("2023-12-25", "2023-12-31")]
    assert read().files == first.files
    assert periods(service) == []
    read(end="2024-01-20")
    assert periods(service) == [("2024-01-06", "2024-01-20")]
    service.set_time("2024-01-22 09:00Z")
    read(end="2024-01-22")
    assert periods(service) == [("2024-01-19", "2024-01-22")]
    (file,) = Path("open-meteo").glob("*.csv")
    assert pd.read_csv(file, index_col="time").loc[NOON.isoformat(), "ghi"] == 120


def test_an_outage_falls_back_on_the_cache_and_says_so(service, caplog):
    read()
    service.faults = [refusal(503, "The service is overloaded")] * 4
    rows = read(end="2024-01-08")
    assert "overloaded" in caplog.text
    assert "lacks the 3 days from 2024-01-06 on" in " ".join(rows.notes)
    assert table_of(rows).index[-1] == pd.Timestamp("2024-01-05 23:00Z")


def test_a_first_download_that_breaks_off_is_not_trained_on_but_resumed(service):
    service.faults = [None, over_limit("Daily"), over_limit("Daily")]
    for _ in range(2):
        with pytest.raises(ServiceError, match="Daily"):
            read()
    periods(service)
    assert len(table_of(read())) == 11 * 24
    assert periods(service) == [("2023-12-25", "2023-12-31")]


@pytest.mark.parametrize("damage", [lambda text: text[:-700], lambda text: text.replace(",", ";"), lambda text: ""])
def test_a_damaged_cache_is_fetched_again(service, damage):
    first = read()
    (file,) = Path("open-meteo").glob("*.csv")
    file.write_text(damage(file.read_text()))
    assert read().files == first.files


def test_empty_variables_and_years_are_left_out_and_named(service):
    service.weather["snow_depth"] = np.where(HOURS.year == 2024, 0.1, np.nan)
    rows = read(start="2022-12-01")
    notes = " ".join(rows.notes)
    assert "left out: dhi, wind_speed, cloud_cover, rain_rate, snow_rate, humidity, air_pressure." in notes
    assert "30 in 2022, 353 in 2023" in notes
    assert "snow_depth came back empty for 2023" in notes
    assert (rows.source.extra, table_of(rows).index[0]) == (("snow_depth",), HOURS[0])


def test_no_irradiance_at_all_is_refused_and_not_kept(service):
    for year in (2015, 2020):
        with pytest.raises(InputError, match='Try kind = "reanalysis"'):
            read(f"{year}-03-01", f"{year}-03-09")
    assert len(service.requests) == 1
    assert not Path("open-meteo").exists()


def test_irradiance_that_was_null_in_passing_is_asked_for_again(service):
    service.weather["cloud_cover"] = 50.0
    service.faults = [all_null]
    with pytest.raises(InputError, match="passing fault, so run this again"):
        read("2024-01-01")
    service.faults = [None, all_null]
    assert table_of(read()).index[0] == pd.Timestamp("2024-01-01", tz="UTC")
    assert table_of(read())["ghi"].count() == 11 * 24


def test_a_true_gap_is_asked_for_ever_more_rarely_and_never_given_up(service):
    whole = service.weather
    service.weather = whole.drop(whole["2024-01-03":"2024-01-03"].index)
    read("2024-01-01")
    periods(service)
    asked_on = []
    for day in range(1, 10):
        service.set_time(service.now + pd.Timedelta(days=1))
        service.weather = whole if day > 4 else service.weather
        table = table_of(read("2024-01-01"))
        asked_on += [(day, *period) for period in periods(service)]
    assert asked_on == [(day, "2024-01-03", "2024-01-03") for day in (1, 2, 4, 8)]
    assert table["ghi"].count() == 4 * 24


def test_null_does_not_replace_what_the_cache_holds(service):
    first = read("2024-01-18", "2024-01-20")
    service.faults = [all_null]
    assert read("2024-01-18", "2024-01-20").files == first.files
    assert not service.faults


def test_an_earlier_releases_cache_is_kept_and_its_empty_days_are_mended(service):
    first = read()
    (file,) = Path("open-meteo").glob("*.csv")
    rows = pd.read_csv(file).drop(columns="first_fetched")
    rows.loc[rows["time"].str.startswith("2024-01-02"), "ghi"] = np.nan
    rows.to_csv(file, index=False)
    periods(service)
    assert read().files == first.files
    assert periods(service) == [("2024-01-02", "2024-01-02")]


def test_the_standard_plan_is_told_that_it_has_no_archive(service, monkeypatch):
    monkeypatch.setenv("SOLARCURVE_OPEN_METEO_KEY", "s3cret")
    service.plan = "Standard"
    with pytest.raises(InputError, match=r"requires the API Professional.*higher plan") as refused:
        read()
    assert ("again" in str(refused.value), len(service.requests)) == (False, 1)


def test_a_lead_asks_for_the_runs_of_that_day(service):
    read(lead_days=2)
    assert all(name.endswith("_previous_day2") for name in service.requests[0]["hourly"].split(","))
    read(lead_days=1)
    assert len(service.requests) == 4


def test_models_are_averaged_and_kept_apart(service):
    service.brightness = {"icon_seamless": 1.5, "icon_d2": np.nan}
    rows = read(models=["icon_seamless", "icon_d2", "gfs_seamless"])
    expected = {"ghi": 150, "ghi@1": 180, "ghi@2": 120, "ghi_icon_seamless": 180, "ghi_gfs_seamless": 120}
    assert table_of(rows).loc[NOON].drop("temp_air").to_dict() == expected
    assert "were left out: icon_d2." in " ".join(rows.notes)


def test_the_cache_gathers_the_members_that_the_service_keeps_for_three_days(service):
    with pytest.raises(InputError, match="keeps them for 3 days"):
        read(kind="ensemble")
    for today in ("2024-01-04", "2024-01-07", "2024-01-10"):
        service.set_time(f"{today} 09:00Z")
        table = table_of(read("2023-09-01", today, kind="ensemble"))
    assert table["ghi"].count() == 9 * 24 + 1
    assert sorted(table.loc[NOON].filter(like="ghi@")) == [108, 114, 120, 126, 132]
    assert (table.loc[NOON, "ghi"], service.requests[-1]["start_date"]) == (120, "2024-01-07")


def test_an_ensemble_forecast_looks_back_no_further_than_members_are_kept(service):
    settings, site = WeatherService(service="open-meteo", kind="ensemble"), Site(latitude=52.1, longitude=5.2)
    request = ForecastRequest.of(settings, site, NOON, service.now, ["ghi"])
    ghi = table_of(LatestForecasts().fetch([request]).rows(request))["ghi"]
    assert (ghi.index[0], ghi.hasnans) == (pd.Timestamp("2024-01-17 01:00Z"), False)


@pytest.mark.parametrize(
    ("longitude", "model"), [(5.2, "eumetsat_sarah3"), (-62, "eumetsat_sarah3"), (85, "jma_jaxa_himawari")]
)
def test_satellite_irradiance_comes_from_the_longest_archive_and_is_joined_by_reanalysis(service, longitude, model):
    service.brightness = {model: 2}
    assert table_of(read(longitude=longitude, kind="satellite")).loc[NOON].to_dict() == {"ghi": 240, "temp_air": 11.5}
    assert {request["path"] for request in service.requests} == {"/v1/archive"}


def test_cloud_cover_never_passes_for_satellite_data(service):
    service.weather["cloud_cover"] = 50.0
    with pytest.raises(InputError, match="west of 65°W"):
        read(longitude=-105, kind="satellite")
    assert not service.requests
    with pytest.raises(InputError, match="gave no irradiance"):
        read(kind="satellite", models=["satellite_radiation_seamless"])


def test_cloud_cover_stands_in_for_a_chosen_model_without_irradiance(service):
    service.weather["cloud_cover"] = 50.0
    service.brightness = {"icon_d2": np.nan}
    assert table_of(read(models=["icon_d2"])).loc[NOON].to_dict() == {"temp_air": 11.5, "cloud_cover": 0.5}


def test_neighbours_lie_all_round_even_at_the_date_line(service):
    rows = read(longitude=179.9, neighbours_km=25)
    assert rows.source.extra == ("ghi_north", "ghi_east", "ghi_south", "ghi_west")
    places = [[float(it) for it in service.requests[-1][name].split(",")] for name in ("latitude", "longitude")]
    assert places[0] == pytest.approx([52.325, 52.1, 51.875, 52.1], abs=0.002)
    assert places[1] == pytest.approx([179.9, -179.734, 179.9, 179.534], abs=0.002)


@pytest.mark.parametrize(
    "keys", [{"url": "http://127.0.0.1"}, {"models": "../a&b=c"}, {"kind": "reanalysis", "lead_days": 1}]
)
def test_settings_that_cannot_be(keys):
    with pytest.raises(InputError, match=next(iter(keys))):
        WeatherService.parse({"service": "open-meteo", **keys}, "test")
