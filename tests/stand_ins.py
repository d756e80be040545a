"""Loopback stand-ins for weather services. That of Open-Meteo follows its server's source, as of August 2026."""

import json
import re
import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer
from urllib.parse import parse_qsl, urlsplit

import numpy as np
import pandas as pd

UNITS = {
    **dict.fromkeys(("shortwave_radiation", "diffuse_radiation", "direct_normal_irradiance"), "W/m²"),
    **dict.fromkeys(("cloud_cover", "relative_humidity_2m"), "%"),
    **dict.fromkeys(("pressure_msl", "surface_pressure"), "hPa"),
    "temperature_2m": "°C",
    "wind_speed_10m": "km/h",
    "precipitation": "mm",
    "snowfall": "cm",
    "snow_depth": "m",
}
DECIMALS = {"%": 0, "cm": 2, "m": 2}  # otherwise 1
# From which longitude to which each sees, and since when. They give radiation alone.
SATELLITES = {
    "satellite_radiation_seamless": [(-60, -20, "2025"), (-20, 60, "2026-02"), (60, 90, "2025"), (90, 181, "2022")],
    "eumetsat_sarah3": [(-65, 65, "1983")],
    "jma_jaxa_himawari": [(80, 181, "2022")],
}
MODELS = ("best_match", "icon_seamless", "gfs_seamless", "icon_d2", "ncep_gefs_seamless", *SATELLITES)
PARAMETERS = {"latitude", "longitude", "hourly", "start_date", "end_date", "models", "apikey"}
MEMBERS = 5
DAYS_OF_MEMBERS = 3  # earlier days are accepted, and null


@contextmanager
def serving(answer):
    """`answer(path, parameters)` gives a status, a body, and perhaps headers."""

    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            url = urlsplit(self.path)
            status, body, *headers = answer(url.path, dict(parse_qsl(url.query)))
            body = body.encode()
            self.send_response(status)
            for name, value in {"Content-Length": len(body), **dict(*headers)}.items():
                self.send_header(name, value)
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *arguments):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.005,), daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}"
        finally:
            server.shutdown()


def refusal(status, reason):
    return status, json.dumps({"error": True, "reason": reason})


def over_limit(period):
    return refusal(429, f"{period} API request limit exceeded. Please try again later.")


def all_null(text):
    """A passing fault: a well-formed answer without irradiance."""
    answer = json.loads(text)
    for name, values in answer["hourly"].items():
        if "radiation" in name:
            answer["hourly"][name] = [None] * len(values)
    return json.dumps(answer)


def as_served(means):
    """Hourly means by interval start, in standard units, as the service names, scales and stamps them."""
    served = {}
    for name, variable in {"ghi": "shortwave_radiation", "dhi": "diffuse_radiation"}.items():
        if name in means:
            served[variable] = means[name].shift(freq="1h")
    instants = {
        "temp_air": ("temperature_2m", 1),
        "wind_speed": ("wind_speed_10m", 3.6),
        "cloud_cover": ("cloud_cover", 100),
        "humidity": ("relative_humidity_2m", 1),
        "air_pressure": ("pressure_msl", 1),
        "snow_depth": ("snow_depth", 0.01),
    }
    for name, (variable, factor) in instants.items():
        if name in means:
            served[variable] = factor * pd.concat([means[name], means[name].shift(freq="1h")], axis=1, sort=True).mean(
                axis=1
            )
    return pd.DataFrame(served)


class OpenMeteo:
    """Serves `weather`, which is in the service's names and units. Whatever that lacks is null."""

    def __init__(self):
        self.weather = pd.DataFrame(index=pd.DatetimeIndex([], tz="UTC"))
        self.now = pd.Timestamp.now("UTC")
        self.brightness = {}  # by model; NaN for one that has no data
        self.plan = "Professional"  # of any key
        self.faults = []  # the next answers; None is a sound one, and a function changes a sound one's text
        self.requests, self.waits, self.calls = [], [], {}

    def set_time(self, now):
        self.now = pd.Timestamp(now).tz_convert("UTC")

    def wait(self, seconds):
        self.waits.append(seconds)

    def answer(self, path, asked):
        self.requests.append({"path": path, **asked})
        fault = self.faults.pop(0) if self.faults else None
        if isinstance(fault, tuple):
            return fault
        if path not in ("/v1/forecast", "/v1/archive", "/v1/ensemble"):
            return refusal(404, "Not Found")
        # The service tells by the host. Here, a request that ends before today is one for an archive's.
        is_archive = path != "/v1/forecast" or asked["end_date"] < str(self.now.date())
        if "apikey" in asked and self.plan == "Standard" and is_archive:
            return refusal(403, "This API endpoint requires the API Professional or Enterprise plan")
        minute = sum(self.waits) // 60
        if self.calls.get(minute, 0) >= 600 and "apikey" not in asked:
            return over_limit("Minutely")
        if reason := self._objection(path, asked):
            return refusal(400, reason)
        hours = pd.date_range(asked["start_date"], f"{asked['end_date']} 23:00", freq="1h", tz="UTC")
        places = zip(asked["latitude"].split(","), asked["longitude"].split(","), strict=True)
        answers = [self._place(path, asked, hours, float(north), float(east)) for north, east in places]
        calls = max(1, len(hours) / 24 / 14 * (len(answers[0]["hourly"]) - 1) / 10) * len(answers)
        self.calls[minute] = self.calls.get(minute, 0) + calls
        text = json.dumps(answers if len(answers) > 1 else answers[0], ensure_ascii=False)
        return 200, fault(text) if fault else text

    def _objection(self, path, asked):
        assert set(asked) <= PARAMETERS, "the stand-in does not know this parameter"
        for name in asked["hourly"].split(","):
            if re.sub(r"_previous_day\d$", "", name) not in UNITS:
                return f"Cannot initialize ForecastVariable from invalid String value {name}"
        if asked.get("models", "best_match") not in MODELS:
            return f"Cannot initialize MultiDomains from invalid String value {asked['models']}"
        if any(abs(float(east)) > 180 for east in asked["longitude"].split(",")):
            return "Longitude must be in range of -180 to 180°."
        if not all(self._kept_from(path, asked, float(east)) for east in asked["longitude"].split(",")):
            return "No data is available for this location"
        today = self.now.date()
        first, last = {
            "/v1/forecast": ("2016-01-01", today + pd.Timedelta(days=15)),
            "/v1/archive": ("1940-01-01", today),
            "/v1/ensemble": (today - pd.Timedelta(days=93), today + pd.Timedelta(days=35)),
        }[path]
        for name in ("start_date", "end_date"):
            if not str(first) <= asked[name] <= str(last):
                return f"Parameter '{name}' is out of allowed range from {first} to {last}"
        return "End-date must be larger or equals than start-date" if asked["end_date"] < asked["start_date"] else None

    def _kept_from(self, path, asked, longitude):
        """The first day with values, or None where the model has none."""
        if path == "/v1/ensemble":
            return str(self.now.date() - pd.Timedelta(days=DAYS_OF_MEMBERS))
        areas = SATELLITES.get(asked.get("models"), [(-180, 181, "1940")])
        return next((since for west, east, since in areas if west <= longitude < east), None)

    def _place(self, path, asked, hours, latitude, longitude):
        hourly, units = {"time": list(hours.strftime("%Y-%m-%dT%H:%M"))}, {"time": "iso8601"}
        brightness = self.brightness.get(asked.get("models"), 1.0)
        weather = self.weather[self.weather.index >= pd.Timestamp(self._kept_from(path, asked, longitude), tz="UTC")]
        if asked.get("models") in SATELLITES:
            weather = weather.filter(like="radiation")
        for name in asked["hourly"].split(","):
            variable = re.sub(r"_previous_day\d$", "", name)
            values = weather.reindex(index=hours, columns=[variable])[variable].to_numpy(float)
            unit = UNITS[variable] if variable in weather else "undefined"
            for member in range(MEMBERS if path == "/v1/ensemble" else 1):
                key = f"{name}_member{member:02}" if member else name
                spread = 1 + 0.05 * ((member + 2) % MEMBERS - 2)
                own = (values * (brightness * spread if unit == "W/m²" else 1)).round(DECIMALS.get(unit, 1))
                hourly[key], units[key] = np.where(np.isnan(own), None, own).tolist(), unit
        cell = {"latitude": round(latitude, 1), "longitude": round(longitude, 1), "elevation": 3.0}
        return {**cell, "utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}
