import json
import logging
import traceback
from datetime import date

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.services.open_meteo import PRODUCTS, Query, ServiceError, address, fetch
from solarcurve.errors import InputError
from tests.stand_ins import over_limit, refusal, serving

QUERY = Query("forecast", None, ("ghi", "wind_speed", "cloud_cover", "snow_depth", "humidity"))
DAY = date(2024, 5, 1)
HOURS = pd.date_range("2024-05-01", periods=24, freq="1h", tz="UTC")
KEY = "s3cret/+key"


@pytest.fixture
def service(open_meteo):
    values = {"shortwave_radiation": np.arange(24.0), "wind_speed_10m": 18, "cloud_cover": 40, "snow_depth": 0.07}
    open_meteo.weather = pd.DataFrame(values, HOURS)
    return open_meteo


def one_day(query=QUERY):
    return fetch(query, [(52.1, 5.2)], DAY, DAY)[0]


def edited(change):
    def edit(text):
        change(answer := json.loads(text))
        return json.dumps(answer)

    return edit


def in_unix_time(answer):
    answer["hourly"]["time"] = [1714521600 + 3600 * hour for hour in range(24)]


def two_hours_ahead(answer):
    answer["utc_offset_seconds"] = 7200
    answer["hourly"]["time"] = list((HOURS + pd.Timedelta("2h")).strftime("%Y-%m-%dT%H:%M"))


def in_other_units(answer):
    answer["hourly"] |= {"wind_speed_10m": [5] * 24, "snow_depth": [7] * 24}
    answer["hourly_units"] |= {"wind_speed_10m": "m/s", "snow_depth": "cm"}


def without_the_empty_key(answer):
    del answer["hourly"]["relative_humidity_2m"]


@pytest.mark.parametrize("change", [len, in_unix_time, two_hours_ahead, in_other_units, without_the_empty_key])
def test_any_true_answer_gives_standard_units_on_utc_hours(service, change):
    service.faults = [edited(change)]
    table = one_day()
    assert len(service.requests) == 1
    assert table.loc["2024-05-01 13:00Z"].tolist()[:4] == [13, 5, 0.4, 7]
    assert table["humidity"].isna().all()


def of_yesterday(text):
    return text.replace("2024-05-01", "2024-04-30")


def half_a_day(answer):
    answer["hourly"] = {name: values[:12] for name, values in answer["hourly"].items()}


FAULTS = {
    "out of order": refusal(503, "The service is overloaded"),
    "status 502": (502, "<html>Bad Gateway</html>"),
    "limiting requests": refusal(429, "Too many concurrent requests"),
    "broke off": (200, '{"latitude":', {"Content-Length": 999}),
    "broken": lambda text: f"{text[:400]}Unexpected error while streaming data: timeout",
    "broken answer": edited(lambda answer: answer["hourly"]["cloud_cover"].pop()),
    "not send all": edited(half_a_day),
    "all the hours": of_yesterday,
    "unknown unit": lambda text: text.replace("km/h", "beaufort"),
    "2 of 1 places": lambda text: f"[{text},{text}]",
}


@pytest.mark.parametrize("said", FAULTS)
def test_a_fault_is_retried_a_few_times_and_then_named(service, said):
    service.faults = [FAULTS[said]] * 3
    assert one_day()["ghi"].sum() == 276
    service.faults = [FAULTS[said]] * 9
    with pytest.raises(ServiceError, match=said):
        one_day()
    assert (len(service.requests), sum(service.waits)) == (8, 14)


def test_a_minutes_limit_is_waited_for_once_and_longer_ones_are_not(service):
    service.faults = [over_limit("Minutely"), None, over_limit("Hourly"), over_limit("Daily")]
    service.faults += [(503, "", {"Retry-After": 3600}), over_limit("Minutely"), over_limit("Minutely")]
    one_day()
    for said in ("Hourly", "Daily", "503", "Minutely"):
        with pytest.raises(ServiceError, match=said):
            one_day()
    assert service.waits == [60, 60]


def test_an_answer_that_trickles_is_given_up(service):
    def slowly(text):
        service.wait(100)
        return text

    service.faults = [slowly]
    with pytest.raises(ServiceError, match="took too long"):
        one_day()


def test_many_places_are_asked_together_and_within_the_limit(service):
    tables = fetch(Query("forecast", None, ("ghi",)), [(50 + step / 1000, 5) for step in range(601)], DAY, DAY)
    assert [table["ghi"].sum() for table in tables] == [276] * 601
    assert (len(service.requests), service.calls) == (7, {0: 600, 1: 1})


def test_a_wrong_model_is_the_users_to_fix(service):
    with pytest.raises(InputError, match=r'"icon_seemless".*Check models'):
        one_day(Query("forecast", "icon_seemless", ("ghi",)))
    assert len(service.requests) == 1


def test_a_redirect_is_not_followed(service):
    service.faults = [(302, "", {"Location": "/v1/archive"})]
    with pytest.raises(ServiceError, match="302"):
        one_day()
    assert len(service.requests) == 1


def test_the_key_is_sent_but_never_shown(service, monkeypatch, caplog):
    monkeypatch.setenv("SOLARCURVE_OPEN_METEO_KEY", KEY)
    caplog.set_level(logging.DEBUG)
    service.faults = [refusal(400, f"The supplied API key {KEY} is invalid.")]
    with pytest.raises(InputError, match="SOLARCURVE_OPEN_METEO_KEY") as refused:
        one_day()
    with serving(service.answer) as url:
        monkeypatch.setenv("SOLARCURVE_OPEN_METEO_URL", url.replace("//", "//ada:s3cret@"))
    with pytest.raises(ServiceError, match="could not be reached") as failed:
        one_day()
    assert service.requests[0]["apikey"] == KEY
    assert "GET /v1/forecast" in caplog.text
    assert "s3cret" not in "".join(
        [caplog.text, *map(str, map(traceback.format_exception, (refused.value, failed.value)))]
    )


def test_the_public_addresses(monkeypatch):
    monkeypatch.delenv("SOLARCURVE_OPEN_METEO_URL")
    assert {product: address(product).removeprefix("https://") for product in PRODUCTS} == {
        "latest": "api.open-meteo.com/v1/forecast",
        "forecast": "historical-forecast-api.open-meteo.com/v1/forecast",
        "previous": "previous-runs-api.open-meteo.com/v1/forecast",
        "ensemble": "ensemble-api.open-meteo.com/v1/ensemble",
        "reanalysis": "archive-api.open-meteo.com/v1/archive",
        "satellite": "satellite-api.open-meteo.com/v1/archive",
    }
    monkeypatch.setenv("SOLARCURVE_OPEN_METEO_KEY", KEY)
    assert address("latest") == "https://customer-api.open-meteo.com/v1/forecast"
    monkeypatch.setenv("SOLARCURVE_OPEN_METEO_URL", "127.0.0.1:8080")
    with pytest.raises(InputError, match="not a server's address"):
        address("latest")
