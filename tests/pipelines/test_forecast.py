"""From a power export alone to a forecast, with the service's stand-in."""

import json
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest

import solarcurve
from tests.stand_ins import as_served, refusal
from tests.synthetic import PLANT, SITE, history

NOW = pd.Timestamp("2024-04-25 10:20+02:00")
ROOF = {"name": "roof", "site": SITE, "plant": PLANT, "weather": {"service": "open-meteo"}}
CREDIT_LINK = '<a href="https://open-meteo.com/">Weather data by Open-Meteo.com</a>'
QUICK = {"models": ["linear"], "track": False}


def quarters():
    """Means of 15 minutes by their starts, until 15 May."""
    table = history(days=45, step="15min")
    return table.rolling(2).mean().shift(-1).dropna()


def hours():
    return quarters().resample("1h").mean()


def power():
    return quarters().loc[: NOW.tz_convert("UTC"), ["power_kw"]]


@pytest.fixture
def service(open_meteo):
    open_meteo.weather = as_served(hours().assign(snow_depth=0.0))
    open_meteo.set_time(NOW)
    return open_meteo


@pytest.fixture
def chain(service, cli):
    """A plant without history, saved in first/model."""
    assert cli("init", "--latitude", 52, "--longitude", 5, "--weather", "open-meteo").status == 0
    sizes = "\n".join(f"{key} = {value}" for key, value in PLANT.items())
    Path("plant.toml").write_text(Path("plant.toml").read_text().replace("[plant]", f"[plant]\n{sizes}\n#"))
    done = cli("simulate", "plant.toml", "--save", "first")
    assert done.status == 0, done.err
    service.requests.clear()
    return "first/model"


@pytest.mark.parametrize(("coordinate", "fix"), [("latitude", "check latitude"), ("longitude", "set longitude = 5 ")])
def test_a_wrong_sign_is_found_although_the_service_follows_that_sun(service, coordinate, fix):
    mirrored = SITE | {coordinate: -SITE[coordinate]}
    stamps = quarters().index
    sky = pvlib.location.Location(**mirrored).get_clearsky(stamps + pd.Timedelta("7.5min")).set_axis(stamps)
    service.weather = as_served(sky[["ghi"]].resample("1h").mean())
    service.set_time("2024-05-15 12:00Z")
    found = solarcurve.check(ROOF | {"site": mirrored}, data=quarters()[["power_kw"]], label="start").findings
    assert fix in found[0].mend


@pytest.mark.parametrize("days", [True, 0, 17, 2.5, "3"])
def test_days_must_be_a_whole_number_that_the_service_reaches(days):
    with pytest.raises(solarcurve.InputError, match="must be from 1 to 16"):
        solarcurve.forecast("run/model", days)


def test_a_fault_of_the_service_is_not_put_down_to_the_users_data(service):
    service.weather = as_served(hours().shift(freq="2h"))
    (finding,) = solarcurve.check(ROOF, data=power(), label="start").findings
    assert (finding.kind, finding.values["column"]) == ("clock_shift", "ghi")
    assert finding.mend.startswith("It comes from the weather service.")


def test_the_page_of_a_check_links_to_the_service(service):
    solarcurve.check(ROOF, data=power(), label="start", report="check.html")
    assert CREDIT_LINK in Path("check.html").read_text(encoding="utf-8")


def test_a_first_download_of_an_ensemble_says_why_it_cannot_train(service):
    plant = ROOF | {"weather": {"service": "open-meteo", "kind": "ensemble"}}
    with pytest.raises(solarcurve.InputError, match=r'only 4 days of the power\. It keeps them.*kind = "forecast"'):
        solarcurve.train(plant, data=power(), label="start", **QUICK)


def test_training_on_the_service_is_training_on_that_weather(service, cli, monkeypatch):
    monkeypatch.setenv("SOLARCURVE_OPEN_METEO_KEY", "s3cret")
    result = solarcurve.train(ROOF, "run", data=power(), label="start", quantile_method="dressing", **QUICK)
    own = {name: table for name, table in ROOF.items() if name != "weather"}
    as_frame = solarcurve.train(own, data=hours()[: NOW.floor("h")][:-1], label="start", **QUICK)
    assert result.leaderboard["rmse"]["linear"] == pytest.approx(as_frame.leaderboard["rmse"]["linear"], rel=0.05)
    assert result.curve.inputs == ("ghi", "temp_air", "wind_speed", "snow_depth")
    assert "lead_days = 1" in result.metrics["warnings"][0]
    report = Path("run/report.html").read_text(encoding="utf-8")
    assert "larger errors than these scores show" in report
    assert CREDIT_LINK in report
    assert result.metrics["data"]["files"][1]["name"].startswith("Open-Meteo's archived forecasts from 127.0.0.1")
    assert [path for path in Path().rglob("*") if path.is_file() and b"s3cret" in path.read_bytes()] == []

    done = cli("forecast", "run/model", "--days", 2, "--out", "next.csv", "--json", "--strict")
    printed, written = json.loads(done.out), pd.read_csv("next.csv")
    assert (done.err, printed["warnings"]) == ("", [])
    assert list(written) == list(printed["power"][0]) == ["start", "end", "power_kw", "q0.05", "q0.5", "q0.95"]
    assert (written["start"][0], written["end"].iloc[-1]) == ("2024-04-25T10:00:00+02:00", "2024-04-27T00:00:00+02:00")
    truth = hours()["power_kw"].tz_convert("Europe/Amsterdam")
    assert written["power_kw"].to_numpy() == pytest.approx(truth["2024-04-25 10:00":"2024-04-26"].to_numpy(), abs=0.2)
    assert [day["date"] for day in printed["energy"]] == ["2024-04-25", "2024-04-26"]
    for day in printed["energy"]:
        assert day["q0.05"] < day["energy_kwh"] < day["q0.95"]
        assert day["energy_kwh"] == pytest.approx(truth[day["date"]].sum(), rel=0.04)
    assert all(part in repr(solarcurve.forecast(result.curve)) for part in ("90% band", "Sat 27 Apr", "█", "CC BY"))


def test_a_plant_without_history_has_a_forecast_on_its_first_day(chain, service):
    energy = solarcurve.forecast(chain, days=16).energy["energy_kwh"]
    simulated = solarcurve.simulate(ROOF, hours(), label="start")["power_kw"]
    assert energy.iloc[1] == pytest.approx(simulated["2024-04-26"].sum(), rel=0.01)
    assert (len(energy), len(service.requests)) == (16, 1)


def test_a_forecast_asks_the_latest_run_of_the_models_that_training_had(service):
    service.brightness = {"icon_d2": np.nan, "icon_seamless": 1.2}
    weather = {"service": "open-meteo", "models": ["icon_d2", "icon_seamless"], "lead_days": 1, "neighbours_km": 25}
    result = solarcurve.train(ROOF | {"weather": weather}, data=power(), label="start", quantiles=[], **QUICK)
    assert (result.metrics["warnings"], result.curve.levels) == ([], ())
    service.requests.clear()
    energy = solarcurve.forecast(result.curve, strict=True).energy["energy_kwh"]
    lights = [name for name in result.curve.inputs if name.startswith("ghi")]
    served = hours().loc["2024-04-26"].assign(snow_depth=0.0, **dict.fromkeys(lights, 1.2 * hours()["ghi"]))
    assert energy.iloc[1] == pytest.approx(result.curve.daily_energy(served, "start")["energy_kwh"].item(), rel=0.01)
    assert [(it["models"], "previous" in it["hourly"]) for it in service.requests] == [("icon_seamless", False)] * 2


def test_the_hours_are_whole_when_the_clocks_change(chain, service):
    service.set_time("2024-10-26 23:30+02:00")
    service.weather = service.weather.shift(freq="200D")
    starts = solarcurve.forecast(chain, days=2).power["start"]
    assert (len(starts), starts.iloc[-1].isoformat()) == (26, "2024-10-27T23:00:00+01:00")


def test_an_outage_never_gives_an_earlier_forecast(chain, service, cli):
    assert cli("forecast", chain, "--out", "next.csv").status == 0
    earlier = Path("next.csv").read_bytes()
    service.faults = [refusal(503, "The service is overloaded")] * 4
    down = cli("forecast", chain, "--out", "next.csv", "--json")
    service.weather = service.weather[: NOW.tz_convert("UTC")]
    empty = cli("forecast", chain, "--out", "next.csv", "--json")
    assert (down.status, down.out, empty.status, empty.out) == (1, "", 1, "")
    assert "overloaded" in down.err
    assert "no ghi for the coming hours" in empty.err
    assert Path("next.csv").read_bytes() == earlier


def test_a_gap_stays_empty_and_strict_refuses_it(chain, service, cli):
    service.weather.loc[pd.Timestamp("2024-04-26 12:00Z"), "shortwave_radiation"] = np.nan
    done = cli("forecast", chain)
    assert done.err.count("in daylight without irradiance") == 1
    assert [line[:10] for line in done.out.splitlines() if "n/a" in line and "?" in line] == ["Fri 26 Apr"]
    assert cli("forecast", chain, "--strict").status == 2


def test_a_curve_sends_nothing_unless_its_plant_chose_the_service(chain, service):
    curve = solarcurve.load(chain)
    for weather, said in ((None, "not trained on a weather service"), ({"url": "http://127.0.0.1"}, 'key "url"')):
        with pytest.raises(solarcurve.InputError, match=said):
            solarcurve.forecast(curve.with_record(weather=weather))
    with pytest.raises(solarcurve.InputError, match="reanalysis"):
        solarcurve.forecast(curve.with_record(weather={"service": "open-meteo", "kind": "reanalysis"}), strict=True)
    assert service.requests == []


def test_the_service_and_ones_own_weather_are_not_mixed(service):
    with pytest.raises(solarcurve.InputError, match=r"gives ghi.*remove \[weather\]"):
        solarcurve.check(ROOF, data=hours(), label="start")
    assert service.requests == []


def test_init_suggests_the_service_and_says_what_it_will_send(service, cli):
    power().to_csv("power.csv", index_label="time")
    assert "--weather open-meteo" in cli("init", "power.csv").out
    power().assign(temp_air=hours()["temp_air"]).to_csv("power.csv", index_label="time")
    done = cli("init", "power.csv", "--latitude", 52, "--longitude", 5, "--weather", "open-meteo", "--force")
    assert all(part in done.out for part in ("position", "non-commercial", "CC BY 4.0"))
    written = tomllib.loads(Path("plant.toml").read_text(encoding="utf-8"))
    assert (written["weather"], list(written["data"][0]["columns"])) == ({"service": "open-meteo"}, ["power"])
    assert cli("init", "power.csv", "--weather", "meteo", "--force").status == 2
    assert service.requests == []


def test_a_forecast_follows_the_latest_power_and_names_what_is_late_or_early(service, cli, caplog):
    curve = solarcurve.train(ROOF, "run", data=power(), label="start", quantiles=[], **QUICK).curve
    halved = power()["2024-04-18":].iloc[:-1] / 2
    halved.to_csv("power.csv", index_label="time")
    done = cli("forecast", "run/model", "--measured", "power.csv", "--json", "--strict")
    tomorrow = json.loads(done.out)["energy"][1]["energy_kwh"]
    assert tomorrow == pytest.approx(hours().power_kw["2024-04-26"].sum() / 2, rel=0.15)
    assert solarcurve.forecast(curve, measured=halved.power_kw).energy.energy_kwh.iloc[1] == pytest.approx(tomorrow)

    solarcurve.forecast(curve, measured=halved.power_kw[:"2024-04-23"])
    assert "The last measurement is 32 hours old" in caplog.text
    with pytest.raises(solarcurve.InputError, match="lie in the future"):
        solarcurve.forecast(curve, measured=halved.power_kw.shift(freq="6h"), strict=True)


def test_the_services_weather_is_left_out_with_the_days(service):
    days = {"first_day": "2024-04-10", "last_day": "2024-04-20", "exclude": ["2024-04-15"]}
    result = solarcurve.check(ROOF, data=power(), label="start", **days)
    assert len(result.table) == 11 * 24
    assert not result.flags["missing"].between_time("00:00", "22:00").any()  # solar midnight cuts the last hour
    assert result.table.loc["2024-04-15 00:00":"2024-04-15 23:00"].isna().all(axis=None)
