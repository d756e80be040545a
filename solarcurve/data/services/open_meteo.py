"""Open-Meteo: the [weather] table, the requests and the answers."""

import json
import logging
import os
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from datetime import date, timedelta
from time import monotonic, sleep
from typing import Any, Literal, Self, TypeVar
from urllib.parse import quote_plus, urlsplit

import numpy as np
import pandas as pd
import requests
import urllib3
from pydantic import Field, field_validator, model_validator

from solarcurve.data.source import Names
from solarcurve.data.units import UNITS, Unit, spell_unit
from solarcurve.errors import InputError, SolarcurveError
from solarcurve.formatting import quote
from solarcurve.settings import Settings
from solarcurve.version import __version__

_log = logging.getLogger(__name__)


# Rate limits and retries.

_Answer = TypeVar("_Answer")

_PAUSES = (1.0, 2.0, 4.0)  # seconds before each further attempt
_PATIENCE = 90.0  # seconds after which no attempt begins


class ServiceError(SolarcurveError):
    """A service gave no usable answer."""


class PassingError(Exception):
    """A transient fault, which is retried. Its text completes a sentence about the service."""

    def __init__(self, what: str, pause: float = 0.0) -> None:
        super().__init__(what)
        self.pause = pause


def with_retries(attempt: Callable[[], _Answer], service: str) -> _Answer:
    deadline, pauses = monotonic() + _PATIENCE, list(_PAUSES)
    while True:
        try:
            return attempt()
        except PassingError as error:
            fault, asked = str(error), error.pause
        # Raised outside the handler, so that the error holds no request, whose address may hold a key.
        if not pauses or monotonic() + (pause := max(pauses.pop(0), asked)) > deadline:
            raise ServiceError(f"{service} {fault}.")
        if asked:
            _log.info(f"{service} {fault}. Waiting {pause:.0f} s.")
        sleep(pause)


def time_limit(seconds: float) -> Callable[[], None]:
    """A check that fails once the time is up. A timeout alone would let a trickling answer go on for ever."""
    deadline = monotonic() + seconds

    def check() -> None:
        if monotonic() > deadline:
            raise PassingError("took too long to answer")

    return check


@dataclass
class Pace:
    """Keeps the calls of any minute within a limit."""

    calls_a_minute: float
    spent: list[tuple[float, float]] = field(default_factory=list)  # when, and how many

    def spend(self, calls: float) -> None:
        while self.spent and calls + sum(earlier for _, earlier in self.spent) > self.calls_a_minute:
            when, _ = self.spent.pop(0)
            if (pause := when + 60 - monotonic()) > 0:
                _log.info(f"Waiting {pause:.0f} s, to keep within {self.calls_a_minute:g} calls a minute.")
                sleep(pause)
        self.spent.append((monotonic(), calls))


# The [weather] table of the plant file. It names no server: only the environment can.

ATTRIBUTION = "Weather data by Open-Meteo.com (CC BY 4.0), https://open-meteo.com"  # its licence asks for the link
CREDIT = f"{ATTRIBUTION}, kept in the folder open-meteo."  # the note on a history that holds its weather
TERMS = (
    "Its free plan is for non-commercial use, up to 10,000 calls a day: https://open-meteo.com/en/terms. "
    "For a paid plan, set SOLARCURVE_OPEN_METEO_KEY."
)
_WORSE = "Tomorrow's forecast will have larger errors than these scores show, and will leave its band more often."


class WeatherService(Settings):
    service: Literal["open-meteo"]
    kind: Literal["forecast", "ensemble", "reanalysis", "satellite"] = "forecast"
    lead_days: int = Field(0, ge=0, le=7, description="Train on the forecasts of this many days before.")
    models: Names = Field((), max_length=10, description="Default: the service's choice for the place.")
    neighbours_km: float | None = Field(None, ge=1, le=300, description="Add the irradiance this far away, all round.")

    @field_validator("models")
    @classmethod
    def _are_names(cls, models: tuple[str, ...]) -> tuple[str, ...]:
        for model in models:
            if not re.fullmatch(r"\w{1,60}", model, re.ASCII):
                raise ValueError(f'{quote(model)} is not a model\'s name. List names such as ["icon_seamless"].')
        return tuple(dict.fromkeys(models))

    @model_validator(mode="after")
    def _lead_is_a_forecasts(self) -> Self:
        if self.lead_days and self.kind != "forecast":
            raise ValueError(f'lead_days needs kind = "forecast", but kind is "{self.kind}". Remove one of them.')
        return self

    @property
    def is_hindsight(self) -> bool:
        return self.kind in ("reanalysis", "satellite")

    @property
    def caveats(self) -> list[str]:
        """Why a score on this weather is better than a forecast's will be."""
        if self.is_hindsight:
            return [
                f"{_WORSE} The curve was scored on {self.kind} data, which is the weather in hindsight. "
                'To forecast, train with kind = "forecast" under [weather].'
            ]
        if self.lead_days:
            return []
        fix = " For day-ahead scores, set lead_days = 1 under [weather]." if self.kind == "forecast" else ""
        return [f"{_WORSE} The curve was scored on forecasts that were only a few hours old.{fix}"]


# Open-Meteo's variables, and its JSON as tables in our names and units.


@dataclass(frozen=True)
class Variable:
    name: str  # the service's
    default_unit: str
    units: Mapping[str, Unit]
    is_instant: bool = True  # or else it covers the hour before its stamp


# Up to ten variables cost the same. The chain derives dni from the first two.
VARIABLES = {
    "ghi": Variable("shortwave_radiation", "W/m2", UNITS["ghi"], is_instant=False),
    "dhi": Variable("diffuse_radiation", "W/m2", UNITS["dhi"], is_instant=False),
    "temp_air": Variable("temperature_2m", "degC", UNITS["temp_air"]),
    "wind_speed": Variable("wind_speed_10m", "km/h", UNITS["wind_speed"]),
    "cloud_cover": Variable("cloud_cover", "%", UNITS["cloud_cover"]),
    "rain_rate": Variable("precipitation", "mm", UNITS["rain_rate"], is_instant=False),
    "snow_rate": Variable("snowfall", "cm", UNITS["snow_rate"], is_instant=False),
    "snow_depth": Variable("snow_depth", "m", {"cm": Unit(), "m": Unit(100), "ft": Unit(30.48), "inch": Unit(2.54)}),
    "humidity": Variable("relative_humidity_2m", "%", {"%": Unit()}),
    "air_pressure": Variable("pressure_msl", "hPa", {"hPa": Unit()}),
}
DECIMALS = 4  # more than the service gives, and few enough to come back from the cache unchanged


def read_answer(body: bytes, names: Mapping[str, str], hours: pd.DatetimeIndex, places: int) -> list[pd.DataFrame]:
    """A table on `hours` for each place. `names` maps our names to those asked for. Members become ghi@1 and so on."""
    try:
        # The service writes a bare nan as the position of a place that a model does not cover.
        document = json.loads(re.sub(rb":nan\b", b":null", body))
        answers = document if isinstance(document, list) else [document]
        if len(answers) != places:
            raise PassingError(f"answered for {len(answers)} of {places} places")
        return [_read_place(answer, names, hours) for answer in answers]
    except (ValueError, KeyError, TypeError, AttributeError, OverflowError, RecursionError):
        raise PassingError("sent a broken answer") from None


def _read_place(answer: dict[str, Any], names: Mapping[str, str], hours: pd.DatetimeIndex) -> pd.DataFrame:
    columns = dict.fromkeys(names, np.full(len(hours), np.nan))
    if answer.get("latitude", 0) is None and "hourly" not in answer:
        return pd.DataFrame(columns, hours)
    hourly, units = answer["hourly"], answer.get("hourly_units", {})
    stamps = _read_stamps(hourly["time"], pd.Timedelta(seconds=answer.get("utc_offset_seconds", 0)), hours)
    columns = {}
    for ours, asked in names.items():
        keys = sorted(key for key in hourly if re.fullmatch(rf"{asked}(_member\d+)?", key))
        for number, key in enumerate(keys, 1):
            values = _convert(np.array(hourly[key], float), VARIABLES[ours], units.get(key))
            columns[ours if len(keys) == 1 else f"{ours}@{number}"] = values
        if not keys:
            columns[ours] = np.full(len(stamps), np.nan)
    return pd.DataFrame(columns, stamps).reindex(hours)


def _read_stamps(written: list[Any], offset: pd.Timedelta, hours: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """ISO stamps are on the answer's clock, and Unix times in UTC. Either way, its days are those of its clock."""
    if written and isinstance(written[0], str):
        stamps = pd.to_datetime(written, format="ISO8601", utc=True) - offset
    else:
        stamps = pd.to_datetime(written, unit="s", utc=True)
    stamps = stamps.as_unit("us")
    covers_the_days = hours.isin(stamps).all() or hours.isin(stamps + offset).all()
    if not covers_the_days or not stamps.isin(hours).any():
        raise PassingError("did not send all the hours that were asked for")
    return stamps


def _convert(values: np.ndarray, variable: Variable, stated: str | None) -> np.ndarray:
    values[np.isinf(values)] = np.nan
    if np.isnan(values).all():  # its unit is then "undefined"
        return values
    unit = spell_unit(stated or "") or stated or variable.default_unit
    if unit not in variable.units:
        raise PassingError(f"gave {variable.name} in the unknown unit {quote(unit)}")
    return variable.units[unit].to_standard(values, 1.0).round(DECIMALS)


# Requests to Open-Meteo: where they go, what they cost, and what its errors mean.

Place = tuple[float, float]  # latitude and longitude

CALLS_A_MINUTE = 600  # on the free plan
DAYS_AHEAD = 16  # today included
ENSEMBLE_DAYS = 3  # before today, for which members are kept. Earlier days are accepted, and come back empty.
_PACE = Pace(CALLS_A_MINUTE)
_MOST_PLACES = 100  # in one request, which keeps its address short
_MOST_MEMBERS = 51
_TIMEOUTS = 10, 30  # seconds, to connect and between bytes
_LONGEST_ANSWER = 90  # seconds
_LARGEST_ANSWER = 200 * 2**20  # bytes


@dataclass(frozen=True)
class Product:
    title: str
    host: str
    path: str
    first_day: date | None  # None if it keeps recent days only
    settles: timedelta = timedelta(hours=12)  # after a day's end, its values may change for this long


PRODUCTS = {
    "latest": Product("latest forecast", "api", "forecast", None),
    "forecast": Product("archived forecasts", "historical-forecast-api", "forecast", date(2016, 1, 1)),
    "previous": Product("previous runs", "previous-runs-api", "forecast", date(2016, 1, 1)),
    "ensemble": Product("ensemble forecasts", "ensemble-api", "ensemble", None),
    "reanalysis": Product("reanalysis", "archive-api", "archive", date(1940, 1, 1), timedelta(days=7)),
    "satellite": Product("satellite data", "satellite-api", "archive", date(1983, 1, 1), timedelta(days=7)),
}


def choose_satellite(place: Place) -> str:
    """The satellite model with the longest archive here. The service's own choice has Europe only from 2026."""
    latitude, longitude = place
    if abs(latitude) >= 65 or longitude < -65:
        raise InputError(
            f"Open-Meteo has no satellite data at latitude {latitude:g} and longitude {longitude:g}: it has none west "
            'of 65°W, or beyond 65° north and south. Set kind = "reanalysis" under [weather].'
        )
    if longitude < 65:
        return "eumetsat_sarah3"
    return "jma_jaxa_himawari" if longitude >= 80 else "satellite_radiation_seamless"


@dataclass(frozen=True)
class Query:
    """One model is asked at a time, since the names in a joint answer depend on which models cover the place."""

    product: str
    model: str | None
    variables: tuple[str, ...]  # in our names
    lead_days: int = 0

    @property
    def first_day(self) -> date:
        return PRODUCTS[self.product].first_day or now().date() - timedelta(days=ENSEMBLE_DAYS)

    def calls(self, days: int) -> float:
        """What the service counts for one place."""
        members = _MOST_MEMBERS if self.product == "ensemble" else 1
        return max(1.0, max(1.0, days / 14) * len(self.variables) * members / 10)


def now() -> pd.Timestamp:
    return pd.Timestamp.now("UTC")


def address(product: str) -> str:
    public = f"https://{'customer-' if _key() else ''}{PRODUCTS[product].host}.open-meteo.com"
    return f"{server_from('SOLARCURVE_OPEN_METEO_URL') or public}/v1/{PRODUCTS[product].path}"


def server_from(variable: str) -> str | None:
    """The server that an environment variable names in place of the public one."""
    url = os.environ.get(variable, "").strip().rstrip("/")
    if url and not re.fullmatch(r"https?://([^/?#\s]*@)?([\w.-]+|\[[\da-f:]+\])(:\d+)?(/[^?#\s]*)?", url, re.I):
        raise InputError(f"{variable} is not a server's address. Write it like http://127.0.0.1:8080, or unset it.")
    return url or None


def host_of(url: str) -> str:
    """An address as it may be shown: without a user or password."""
    return urlsplit(url).netloc.rpartition("@")[2]


def fetch(query: Query, places: Sequence[Place], first: date, last: date) -> list[pd.DataFrame]:
    """For each place, every hour of these days in UTC, as the service stamps it. No partial answer is returned."""
    calls = query.calls((last - first).days + 1)
    at_once = max(1, min(_MOST_PLACES, int(CALLS_A_MINUTE / calls)))
    tables = []
    for start in range(0, len(places), at_once):
        batch = places[start : start + at_once]
        if not _key():
            _PACE.spend(calls * len(batch))
        tables += _request(query, batch, first, last)
    return tables


def _request(query: Query, places: Sequence[Place], first: date, last: date) -> list[pd.DataFrame]:
    suffix = f"_previous_day{query.lead_days}" if query.lead_days else ""
    names = {name: VARIABLES[name].name + suffix for name in query.variables}
    parameters = {
        "latitude": ",".join(f"{latitude:.4f}" for latitude, _ in places),
        "longitude": ",".join(f"{longitude:.4f}" for _, longitude in places),
        "hourly": ",".join(names.values()),
        "start_date": first.isoformat(),
        "end_date": last.isoformat(),
        "models": query.model,
        "apikey": _key(),
    }
    url = address(query.product)
    service = f"Open-Meteo at {host_of(url)}"
    hours = pd.date_range(first, last + timedelta(days=1), freq="1h", tz="UTC", inclusive="left", unit="us")

    def attempt() -> list[pd.DataFrame]:
        response, body = _get(url, parameters)
        if response.status_code != 200:
            raise _fault(response, body, service, query)
        return read_answer(body, names, hours, len(places))

    with _key_out_of_logs():
        return with_retries(attempt, service)


def _get(url: str, parameters: dict[str, str | None]) -> tuple[requests.Response, bytes]:
    """A redirect is not followed, since it would hand the position and the key to another server."""
    body, check_time = bytearray(), time_limit(_LONGEST_ANSWER)
    headers = {"User-Agent": f"solarcurve/{__version__}"}
    try:
        response = requests.get(url, parameters, headers=headers, timeout=_TIMEOUTS, stream=True, allow_redirects=False)
        with response:
            while piece := response.raw.read1(2**16, decode_content=True):
                body += piece
                check_time()
                if len(body) > _LARGEST_ANSWER:
                    raise PassingError("sent far more than was asked for")
    except requests.exceptions.SSLError:
        raise PassingError("could not be reached securely") from None
    except (requests.Timeout, urllib3.exceptions.TimeoutError):
        raise PassingError("did not answer in time") from None
    except requests.RequestException:
        raise PassingError("could not be reached") from None
    except urllib3.exceptions.HTTPError:
        raise PassingError("broke off its answer") from None
    return response, bytes(body)


def _fault(response: requests.Response, body: bytes, service: str, query: Query) -> Exception:
    status, reason = response.status_code, ""
    with suppress(ValueError, KeyError, TypeError):
        reason = _without_key(str(json.loads(body)["reason"]))
    reason = "".join(letter if letter.isprintable() else " " for letter in reason[:300]).rstrip(". ")
    answer = f"{status}: {reason}" if reason else f"status {status}"
    asked = response.headers.get("Retry-After", "")
    pause = float(asked) if asked.isdecimal() else 0.0
    if status == 429 and re.search("hour|daily|day|tomorrow|month", reason, re.I):
        return ServiceError(f"{service} takes no more requests for now ({answer}).")
    if status == 429:
        return PassingError(f"is limiting requests ({answer})", pause or (60 if "minute" in reason.lower() else 0))
    if status >= 500 or status == 408:
        return PassingError(f"is out of order ({answer})", pause)
    if status == 403 and _key():
        return InputError(
            f"{service} refused its {PRODUCTS[query.product].title} ({answer}). The Standard plan has only the latest "
            "forecast. Put a key of a higher plan in SOLARCURVE_OPEN_METEO_KEY; or, for non-commercial use, unset it."
        )
    if reason and "key" in reason.lower():
        return InputError(f"{service} refused the request ({answer}). Check SOLARCURVE_OPEN_METEO_KEY.")
    if status == 400 and query.model:
        return InputError(f'{service} refused the model "{query.model}" ({answer}). Check models under [weather].')
    return ServiceError(f"{service} refused the request ({answer}).")


def _key() -> str | None:
    return os.environ.get("SOLARCURVE_OPEN_METEO_KEY", "").strip() or None


def _without_key(text: str) -> str:
    key = _key()
    return text.replace(key, "***").replace(quote_plus(key), "***") if key else text


@contextmanager
def _key_out_of_logs() -> Iterator[None]:
    """urllib3 logs each address, for a caller who turns on debugging."""

    def hide(record: logging.LogRecord) -> bool:
        record.msg, record.args = _without_key(record.getMessage()), ()
        return True

    logs = [logging.getLogger(f"urllib3.{name}") for name in ("connection", "connectionpool")]
    for log in logs:
        log.addFilter(hide)
    try:
        yield
    finally:
        for log in logs:
            log.removeFilter(hide)
