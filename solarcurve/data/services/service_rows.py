"""The service as a reader: a [weather] table and a site to rows of hourly means, stamped at their ends."""

import logging
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.readers.frames import describe_frame, frame_rows
from solarcurve.data.rows import Rows
from solarcurve.data.services import open_meteo
from solarcurve.data.services.answers import VARIABLES
from solarcurve.data.services.cache import FOLDER, update_cache
from solarcurve.data.services.open_meteo import PRODUCTS, Place, Query
from solarcurve.data.services.weather_service import ATTRIBUTION, WeatherService
from solarcurve.data.timeline.spacing import utc_index
from solarcurve.data.units import DRIVERS, WEATHER_COLUMNS, quantity_of
from solarcurve.errors import InputError
from solarcurve.physics.site import Site

_log = logging.getLogger(__name__)

ORIGIN = "Open-Meteo"
HOUR = pd.Timedelta(hours=1)
_CREDIT = f"{ATTRIBUTION}, kept in the folder {FOLDER}."
_DEFAULT_MODELS = {"ensemble": "ncep_gefs_seamless", "satellite": "satellite_radiation_seamless"}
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
    yield replace(weather, notes=[_CREDIT, *weather.notes])


def last_year_rows(service: WeatherService, site: Site, folder: Path) -> Rows:
    _log.info(_CREDIT)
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

    drivers = [name for name in DRIVERS if name in table and table[name].notna().any()]
    if not drivers:
        earliest = max(query.first_day for query in queries)
        fix = "Check the dates of the power" if service.kind == "reanalysis" else 'Try kind = "reanalysis"'
        raise InputError(
            f"{ORIGIN} has no irradiance from {first} to {last} in its {PRODUCTS[product].title}. The archive begins "
            f"on {earliest} at best, and years later for most models. {fix}, or other models, under [weather]."
        )
    notes += _describe_gaps(table, drivers[0])
    known = table.dropna(subset=drivers[0]).dropna(axis=1, how="all")
    rows = as_rows(known.asfreq("1h"), predicting=False)

    used = [file for query in answers for file in files[query]]
    servers = sorted({server for file in used for server in file.rows["server"].reindex(hours).dropna()})
    origin = f"{ORIGIN}'s {PRODUCTS[product].title} from {', '.join(servers)}"
    return replace(rows, notes=[*notes, *rows.notes], files=[(origin, rows.files[0][1])], lookup="service")


def list_queries(service: WeatherService, product: str, site: Site) -> dict[Query, list[Place]]:
    here = (site.latitude, site.longitude)
    lead_days = service.lead_days if product == "previous" else 0
    variables = _RADIATION if product == "satellite" else tuple(VARIABLES)
    queries = {}
    for model in service.models or (_DEFAULT_MODELS.get(product),):
        queries[Query(product, model, variables, lead_days)] = [here]
        if service.neighbours_km:
            queries[Query(product, model, _OF_NEIGHBOURS, lead_days)] = _neighbours(site, service.neighbours_km)
    if product == "satellite":
        queries[Query("reanalysis", None, tuple(name for name in VARIABLES if name not in _RADIATION))] = [here]
    return queries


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
