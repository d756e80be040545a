"""A plant's weather from the service: its cached past, and the latest forecast."""

import logging
import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import date, timedelta
from itertools import groupby
from pathlib import Path
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.dataset import Rows
from solarcurve.data.io.frames import describe_frame, frame_rows
from solarcurve.data.services import open_meteo
from solarcurve.data.services.open_meteo import (
    ATTRIBUTION,
    CREDIT,
    DECIMALS,
    ENSEMBLE_DAYS,
    PRODUCTS,
    TERMS,
    VARIABLES,
    Place,
    Query,
    ServiceError,
    WeatherService,
)
from solarcurve.data.time.steps import utc_index
from solarcurve.data.units import DRIVERS, WEATHER_COLUMNS, quantity_of
from solarcurve.errors import InputError, SolarcurveError
from solarcurve.formatting import count
from solarcurve.output import write_csv, write_text
from solarcurve.physics.plant import Site

_log = logging.getLogger(__name__)


# Past weather, kept beside the plant file as one CSV file for each query and place.

FOLDER = "open-meteo"
_ORIGIN = ["server", "first_fetched", "fetched"]  # last, so that a row that was cut short lacks them
_STAMP = "%Y-%m-%dT%H:%M:%S%z"
_NOTICE = f"""\
{ATTRIBUTION}, converted by solarcurve to its own names and units.
{TERMS}

Irradiance [W/m2], rain [mm/h] and snowfall [cm/h] cover the hour before their stamp. The others are instants:
temp_air [degC], wind_speed [m/s], cloud_cover [0-1], snow_depth [cm], humidity [%] and air_pressure [hPa].
A file that is deleted is downloaded again.
"""


@dataclass
class CacheFile:
    query: Query
    path: Path
    rows: pd.DataFrame  # by the service's stamps, with the server and the times of each row's first and last download

    @classmethod
    def open(cls, folder: Path, query: Query, place: Place) -> Self:
        lead = f"day{query.lead_days}" if query.lead_days else None
        only = query.variables[0] if len(query.variables) == 1 else None
        words = (query.product, lead, query.model, only, *(f"{degrees:.4f}" for degrees in place))
        path = folder / FOLDER / f"{'_'.join(filter(None, words))}.csv"
        rows = pd.DataFrame(columns=_ORIGIN, index=pd.DatetimeIndex([], tz="UTC"))
        try:
            rows = _read_rows(path, query) if path.exists() else rows
        except (ValueError, KeyError):
            _log.warning(f"{path} is not as it was written, so its weather is downloaded again.")
        return cls(query, path, rows)

    @property
    def values(self) -> pd.DataFrame:
        return self.rows.drop(columns=_ORIGIN)

    def days(self, settled: bool = False) -> set[date]:
        """The whole days that it holds; or only those that need not be asked for again."""
        midnights = self.rows.index.normalize()
        if settled and len(midnights):
            midnights = midnights[self._is_settled()]
        return {midnight.date() for midnight, hours in midnights.value_counts().items() if hours == 24}

    def _is_settled(self) -> pd.Series:
        """A row with values is final if it was fetched late enough. An empty one is asked for with exponential backoff.

        The answer does not tell a gap in the archive from a passing fault, so an empty row is trusted for as long as
        it has been seen to stay empty.
        """
        first, last = (pd.to_datetime(self.rows[name], format=_STAMP, utc=True) for name in _ORIGIN[1:])
        is_final = last >= self.rows.index.normalize() + timedelta(days=1) + PRODUCTS[self.query.product].settles
        return is_final & (self._is_filled(self.rows) | (open_meteo.now() - last < last - first))

    def _is_filled(self, table: pd.DataFrame) -> pd.Series:
        """Judged by the query's first variable, which is the irradiance wherever that is asked for."""
        return _members(table, self.query.variables[0]).notna().any(axis=1)

    def add(self, table: pd.DataFrame) -> None:
        """An empty row never replaces one with values."""
        earlier, now = self.rows.reindex(table.index), open_meteo.now().isoformat(timespec="seconds")
        server = open_meteo.host_of(open_meteo.address(self.query.product))
        new = table.assign(
            server=server, first_fetched=earlier["first_fetched"].astype(object).fillna(now), fetched=now
        )
        new = new[self._is_filled(new) | ~self._is_filled(earlier)]
        kept = self.rows[~self.rows.index.isin(new.index)]
        rows = pd.concat([kept, new]).sort_index() if len(kept) else new
        self.rows = rows[[*rows.columns.drop(_ORIGIN), *_ORIGIN]]
        if self.values.isna().all(axis=None):  # worth asking for again
            return
        try:
            write_csv(self.path, self.rows)
            write_text(self.path.with_name("README.txt"), _NOTICE)
        except (OSError, InputError) as error:
            _log.warning(f"The weather could not be kept in {self.path.parent}, and will be fetched again: {error}")


def _read_rows(path: Path, query: Query) -> pd.DataFrame:
    rows = pd.read_csv(path, index_col="time")
    if "first_fetched" not in rows:  # as release 0.2.0 wrote it
        rows["first_fetched"] = rows["fetched"]
    rows = rows.dropna(subset=_ORIGIN)
    rows.index = pd.to_datetime(rows.index, format=_STAMP, utc=True).as_unit("us").rename(None)
    for name in _ORIGIN[1:]:
        pd.to_datetime(rows[name], format=_STAMP, utc=True)
    names = rows.columns.drop(_ORIGIN)
    if set(map(quantity_of, names)) != set(query.variables) or rows.index.has_duplicates:
        raise ValueError
    return rows.astype(dict.fromkeys(names, float)).round(DECIMALS).sort_index()


def update_cache(
    folder: Path, queries: Mapping[Query, Sequence[Place]], first: date, last: date
) -> tuple[dict[Query, list[CacheFile]], list[str]]:
    """The file of each query and place, with what it lacked of these days; and a note if an outage prevented that."""
    files = {query: [CacheFile.open(folder, query, place) for place in places] for query, places in queries.items()}
    wanted = {query: _days_between(max(first, query.first_day), last) for query in queries}
    downloads = []
    for query, own in files.items():
        settled = set.intersection(*(file.days(settled=True) for file in own))
        downloads += [(query, *period) for period in _periods(wanted[query] - settled)]
    try:
        for done, (query, start, end) in enumerate(downloads):
            what = ", ".join(filter(None, (PRODUCTS[query.product].title, query.model, f"{start} to {end}")))
            _log.info(
                f"Fetching Open-Meteo's {what} ({done + 1} of {len(downloads)})",
                extra={"progress": done / len(downloads)},
            )
            for file, table in zip(files[query], open_meteo.fetch(query, queries[query], start, end), strict=True):
                file.add(table)
    except ServiceError as error:
        held = [(file.days(), wanted[query]) for query, own in files.items() for file in own]
        return files, [_do_without(error, held)]
    return files, []


def _do_without(error: ServiceError, held: Sequence[tuple[set[date], set[date]]]) -> str:
    """Fall back on the cache in an outage, if it lacks only the latest days."""
    lacking: set[date] = set()
    for days, wanted in held:
        absent = wanted - days
        if absent and (absent == wanted or min(absent) < max(days)):
            raise ServiceError(f"{error} Try again later; whatever has arrived is kept.")
        lacking |= absent
    extent = f"lacks the {count(len(lacking), 'day')} from {min(lacking)} on" if lacking else "has every day"
    _log.warning(f"{error} Going on with the cache.")
    return f"Open-Meteo was not available, so the weather is that of the cache in {FOLDER}/, which {extent}."


def _days_between(first: date, last: date) -> set[date]:
    return {first + timedelta(days=number) for number in range((last - first).days + 1)}


def _periods(days: set[date]) -> Iterator[tuple[date, date]]:
    """Unbroken runs within a year, the latest first, so that a download that breaks off leaves a gap that shows."""
    numbered = enumerate(sorted(days, reverse=True))
    for _, run in groupby(numbered, lambda it: (it[1].toordinal() + it[0], it[1].year)):
        own = [day for _, day in run]
        yield own[-1], own[0]


# The service as a reader: a [weather] table and a site to rows of hourly means, stamped at their ends.

ORIGIN = "Open-Meteo"
HOUR = pd.Timedelta(hours=1)
_DEFAULT_ENSEMBLE = "ncep_gefs_seamless"
_TOO_FEW_DAYS = 7  # for any training
_RADIATION = ("ghi", "dhi")
_OF_NEIGHBOURS = ("ghi",)
_NEIGHBOURS = {"ghi_north": (1, 0), "ghi_east": (0, 1), "ghi_south": (-1, 0), "ghi_west": (0, -1)}
_KM_A_DEGREE = 111.2
_MARGIN = 3 * HOUR  # beyond the outer stamps of the power, whose rows may begin or end there


def with_weather(readings: Iterable[Rows], service: WeatherService | None, site: Site, folder: Path) -> Iterator[Rows]:
    """The plant's own rows, and then the weather of their time. A fault in them is found before anything is sent."""
    if service is None:
        yield from readings
        return
    times = []
    for rows in readings:
        if own := [name for name, it in rows.channels.items() if it.spec and quantity_of(name) in WEATHER_COLUMNS]:
            fix = rows.source.advise("Map power alone under its [data.columns]", "Drop that column")
            raise InputError(
                f"{rows.origin} gives {own[0]}, but the weather comes from [weather], as it will in a forecast. "
                f"{fix}; or remove [weather], to use your own weather."
            )
        yield rows
        if "power_kw" in rows.values:
            times.append(rows.times[np.isfinite(rows.values["power_kw"]).all(axis=0)])
    if not sum(map(len, times)):
        raise InputError("The data has no measured power, so there is no period to fetch the weather for.")
    measured = utc_index(np.concatenate(times))
    end = min(measured.max() + _MARGIN, _last_hour())
    if measured.min() > end:
        raise InputError(f"The power begins on {measured.min():%Y-%m-%d}, in the future. Check its dates.")
    weather = past_rows(service, site, measured.min() - _MARGIN, end, folder)
    if service.kind == "ensemble":
        _check_gathered_days(weather, measured)
    yield replace(weather, notes=[CREDIT, *weather.notes])


def _check_gathered_days(weather: Rows, measured: pd.DatetimeIndex) -> None:
    """The service has no archive of ensembles, so an older history of power finds only what the cache has gathered."""
    days = utc_index(weather.times[np.isfinite(weather.values["ghi"][0])]).normalize().unique()
    if measured.min() >= days.min() - timedelta(days=1):
        return
    shortage = f"{ORIGIN} has ensemble members for only {count(len(days), 'day')} of the power. {_gathering_advice()}"
    if len(days) <= _TOO_FEW_DAYS:
        raise InputError(shortage)
    _log.warning(shortage)


def _gathering_advice() -> str:
    return (
        f"It keeps them for {ENSEMBLE_DAYS} days, and the folder {FOLDER} gathers more if you run `solarcurve check` "
        'on up-to-date power every day. To use the whole history, set kind = "forecast" under [weather], with several '
        "models."
    )


def last_year_rows(service: WeatherService, site: Site, folder: Path) -> Rows:
    _log.info(CREDIT)
    end = _last_hour()
    return past_rows(service, site, end - pd.Timedelta(days=365), end, folder)


def _last_hour() -> pd.Timestamp:
    """The latest stamp that every archive allows."""
    return open_meteo.now().normalize() + 23 * HOUR


def past_rows(service: WeatherService, site: Site, start: pd.Timestamp, end: pd.Timestamp, folder: Path) -> Rows:
    """The weather from `start` to `end`, through the cache in `folder`. What is empty is left out, and named."""
    product = "previous" if service.lead_days else service.kind
    queries = list_queries(service, product, site)
    hours = pd.date_range(start.floor("h"), end.ceil("h"), freq="1h", unit="us")
    first, last = hours[0].date(), hours[-1].date()
    files, notes = update_cache(folder, queries, first, last)
    answers = {query: [file.values.reindex(hours) for file in own] for query, own in files.items()}
    lit = {query.model for query, tables in answers.items() if _members(tables[0], "ghi").notna().any(axis=None)}
    if lit and (dark := [model for model in service.models if model not in lit]):
        notes.append(f"{ORIGIN}: these models came back without irradiance, and were left out: {', '.join(dark)}.")
        answers = {query: tables for query, tables in answers.items() if query.model not in dark}
    table = combine_answers(service, answers)

    # Cloud cover stands in only for the weather models of a user's own choice, of which some have no irradiance.
    may_drive = DRIVERS if service.models and service.kind in ("forecast", "reanalysis") else ("ghi",)
    drivers = [name for name in may_drive if name in table and table[name].notna().any()]
    if not drivers:
        raise _without_irradiance(service, product, first, last)
    notes += _describe_gaps(table, drivers[0])
    known = table.dropna(subset=drivers[0]).dropna(axis=1, how="all")
    rows = as_rows(known.asfreq("1h"), predicting=False)

    used = [file for query in answers for file in files[query]]
    servers = sorted({server for file in used for server in file.rows["server"].reindex(hours).dropna()})
    origin = f"{ORIGIN}'s {PRODUCTS[product].title} from {', '.join(servers)}"
    return replace(rows, notes=[*notes, *rows.notes], files=[(origin, rows.files[0][1])], lookup="service")


def _without_irradiance(service: WeatherService, product: str, first: date, last: date) -> InputError:
    problem = f"{ORIGIN} gave no irradiance from {first} to {last} in its {PRODUCTS[product].title}."
    if product == "ensemble":
        return InputError(f"{problem} {_gathering_advice()}")
    fix = "Check the dates of the power" if service.kind == "reanalysis" else 'Try kind = "reanalysis"'
    return InputError(
        f"{problem} That may be a passing fault, so run this again. If it stays, the archive lacks these days: it "
        f"begins on {PRODUCTS[product].first_day} at best, and years later for most models. {fix}, or other models, "
        "under [weather]."
    )


def list_queries(service: WeatherService, product: str, site: Site) -> dict[Query, list[Place]]:
    here = (site.latitude, site.longitude)
    lead_days = service.lead_days if product == "previous" else 0
    variables = _RADIATION if product == "satellite" else tuple(VARIABLES)
    queries = {}
    for model in service.models or (_default_model(product, here),):
        queries[Query(product, model, variables, lead_days)] = [here]
        if service.neighbours_km:
            queries[Query(product, model, _OF_NEIGHBOURS, lead_days)] = _neighbours(site, service.neighbours_km)
    if product == "satellite":
        queries[Query("reanalysis", None, tuple(name for name in VARIABLES if name not in _RADIATION))] = [here]
    return queries


def _default_model(product: str, place: Place) -> str | None:
    if product == "satellite":
        return open_meteo.choose_satellite(place)
    return _DEFAULT_ENSEMBLE if product == "ensemble" else None


def _neighbours(site: Site, km: float) -> list[Place]:
    places = []
    for north, east in _NEIGHBOURS.values():
        latitude = site.latitude + north * km / _KM_A_DEGREE
        longitude = site.longitude + east * km / _KM_A_DEGREE / math.cos(math.radians(site.latitude))
        places.append((min(max(latitude, -90), 90), (longitude + 180) % 360 - 180))
    return places


def _members(table: pd.DataFrame, name: str) -> pd.DataFrame:
    return table[[column for column in table if quantity_of(column) == name]]


def combine_answers(service: WeatherService, answers: Mapping[Query, Sequence[pd.DataFrame]]) -> pd.DataFrame:
    """Each variable's mean over models and members, whose own ghi is kept too. The first hour only starts the means."""
    parts: dict[str, list[pd.DataFrame]] = {}
    for query, tables in answers.items():
        if query.variables == _OF_NEIGHBOURS:
            found = {name: _members(table, "ghi") for name, table in zip(_NEIGHBOURS, tables, strict=True)}
        else:
            found = {name: _members(tables[0], name) for name in query.variables}
            if len(service.models) > 1 and "ghi" in found:
                found[f"ghi_{query.model}"] = found["ghi"]
        for name, members in found.items():
            parts.setdefault(name, []).append(members)
    joined = {name: pd.concat(members, axis=1).astype(float) for name, members in parts.items()}
    columns = {name: members.mean(axis=1) for name, members in joined.items()}
    for name, values in columns.items():
        if name in VARIABLES and VARIABLES[name].is_instant:
            columns[name] = (values + values.shift().fillna(values)) / 2
    if joined["ghi"].shape[1] > 1:
        columns |= {f"ghi@{number}": values for number, (_, values) in enumerate(joined["ghi"].items(), 1)}
    return pd.DataFrame(columns).iloc[1:]


def _describe_gaps(table: pd.DataFrame, driver: str) -> Iterator[str]:
    known = table.notna()[[name for name in table if "@" not in name]]
    if empty := [name for name in known if not known[name][known[driver]].any()]:
        yield f"{ORIGIN}: these variables came back empty, and were left out: {', '.join(empty)}."
    days = known[driver].groupby(table.index.date).any()
    if lacking := [day for day in days.index[1:-1] if not days[day]]:  # the outer days are only touched
        years = pd.Series([day.year for day in lacking]).value_counts().sort_index()
        listed = ", ".join(f"{number} in {year}" for year, number in years.items())
        yield f"{ORIGIN}: the days without {driver} were left out: {listed}, from {lacking[0]} to {lacking[-1]}."
    by_year = known[known[driver]].groupby(lambda stamp: stamp.year).any()
    for name in by_year.columns.drop(empty):
        if not by_year[name].all():
            yield f"{ORIGIN}: {name} came back empty for {', '.join(map(str, by_year.index[~by_year[name]]))}."


def as_rows(table: pd.DataFrame, predicting: bool) -> Rows:
    standard = [name for name in table if quantity_of(name) in WEATHER_COLUMNS]
    extra = [name for name in table if name not in standard]
    source = describe_frame(table, standard, "end", None, extra)
    return frame_rows(table, source, ORIGIN, predicting)


# The latest forecast, for one plant or for many in the same requests. It is never cached.


@dataclass(frozen=True)
class ForecastRequest:
    service: WeatherService
    queries: dict[Query, list[Place]]
    hours: pd.DatetimeIndex  # by their ends, on the plant's clock; the first only starts the means
    inputs: Collection[str]

    @classmethod
    def of(
        cls, service: WeatherService, site: Site, start: pd.Timestamp, end: pd.Timestamp, inputs: Collection[str]
    ) -> Self:
        """For a curve's `inputs`, in the hours whose middles lie from `start` to before `end`."""
        if service.is_hindsight:
            service = service.replace(kind="forecast", models=())
        trained = {model for model in service.models if f"ghi_{model}" in inputs}
        left_out = set(service.models) - trained if trained else set()
        first, last = ((it.tz_convert("UTC") - HOUR / 2).ceil("h") for it in (start, end))
        queries = list_queries(service, "ensemble" if service.kind == "ensemble" else "latest", site)
        queries = {query: places for query, places in queries.items() if query.model not in left_out}
        if service.kind == "ensemble":  # earlier days would come back empty, and count as gaps
            first = max(first, open_meteo.now().normalize() - timedelta(days=ENSEMBLE_DAYS))
        return cls(service, queries, pd.date_range(first, last, freq="1h", unit="us").tz_convert(start.tz), inputs)


@dataclass
class LatestForecasts:
    """A query that has failed is not asked again, since each failure costs its retries."""

    _answers: dict[Query, dict[Place, pd.DataFrame]] = field(default_factory=dict)
    _failures: dict[Query, SolarcurveError] = field(default_factory=dict)

    def fetch(self, requests: Iterable[ForecastRequest]) -> Self:
        """The answers replace those of the last call."""
        askers = defaultdict(list)
        for request in requests:
            for query in request.queries:
                if query not in self._failures:
                    askers[query].append(request)
        self._answers, horizon = {}, open_meteo.now() + pd.Timedelta(days=open_meteo.DAYS_AHEAD - 1)
        for query, own in askers.items():
            places = list(dict.fromkeys(place for request in own for place in request.queries[query]))
            first, last = min(it.hours[0] for it in own), min(max(it.hours[-1] for it in own), horizon)
            try:
                tables = open_meteo.fetch(query, places, first.tz_convert("UTC").date(), last.tz_convert("UTC").date())
                self._answers[query] = dict(zip(places, tables, strict=True))
            except SolarcurveError as error:
                self._failures[query] = error
        return self

    def rows(self, request: ForecastRequest) -> Rows:
        """The weather of a request that was fetched; or else the service's error."""
        answers = {}
        for query, places in request.queries.items():
            if failure := self._failures.get(query):
                raise failure.with_traceback(None)
            answers[query] = [self._answers[query][place].reindex(request.hours) for place in places]
        table = combine_answers(request.service, answers)
        return as_rows(table[[name for name in table if quantity_of(name) in request.inputs]], predicting=True)
