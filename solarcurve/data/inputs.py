"""The way in. A plant's history, or weather to predict from, passes a reader and then the one preparation."""

import logging
import os
import re
from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import replace
from pathlib import Path

import pandas as pd

from solarcurve.data.dataset import Dataset, WeatherRows
from solarcurve.data.plausibility import require_driver
from solarcurve.data.preparation.history import prepare_history
from solarcurve.data.preparation.join import leading
from solarcurve.data.preparation.weather import prepare_weather
from solarcurve.data.readers.frames import Step, describe_frame, frame_rows, standard_columns
from solarcurve.data.readers.grids import read_source
from solarcurve.data.rows import Rows
from solarcurve.data.services.service_rows import last_year_rows, with_weather
from solarcurve.data.services.weather_service import WeatherService
from solarcurve.data.source import JoinSettings, Source, parse_duration
from solarcurve.data.tables.archives import find_files
from solarcurve.data.timeline.timing import Timing
from solarcurve.data.units import MAY_BE_EXTRA, UNITS, WEATHER_COLUMNS, quantity_of
from solarcurve.errors import InputError
from solarcurve.physics.system import Site, System
from solarcurve.wording import quote

_log = logging.getLogger(__name__)
_NO_SOURCES = "The plant file has no [[data]] table{}. Add one; `solarcurve init FILE...` writes it from your files."
_LABEL_ASSUMED = 'The stamps were taken as instants. If the rows are means, pass label="start" or "end".'


def history_from_files(
    sources: Sequence[Source],
    folder: Path,
    system: System,
    join: JoinSettings | None = None,
    service: WeatherService | None = None,
) -> Dataset:
    """The sources' paths are relative to `folder`, which also holds the cache of a `service`."""
    if not sources:
        raise InputError(_NO_SOURCES.format(""))
    readings = (read_source(source, find_files(source.path, folder), system.site) for source in sources)
    dataset = prepare_history(with_weather(readings, service, system.site, folder), system, join or JoinSettings())
    return replace(dataset, notes=_without_folder(dataset.notes, folder))


def history_from_frame(
    frame: pd.DataFrame,
    system: System,
    join: JoinSettings,
    label: str | None,
    extra: Sequence[str],
    service: WeatherService | None = None,
    folder: Path = Path(),
) -> Dataset:
    """`frame` holds `power_kw`, the `extra` columns and, without a `service`, weather in standard names and units."""
    columns = standard_columns(frame, UNITS.keys() - set(MAY_BE_EXTRA).intersection(extra))
    if not columns or not len(frame):
        lacking = "rows" if columns else f"column with a standard name, only: {', '.join(map(str, frame))}"
        raise InputError(f"The data has no {lacking}. Give power_kw, and weather such as ghi and temp_air.")
    source = describe_frame(frame, columns, label or "instant", None, extra)
    rows = frame_rows(frame, source, "The data")
    if unused := [name for name in frame if name not in (*rows.channels, "time")]:
        rows.notes.append(
            f"These columns were not used: {', '.join(map(quote, unused))}. To use one, list it in extra."
        )
    if label is None:
        rows.notes.append(_LABEL_ASSUMED)
        _log.warning(_LABEL_ASSUMED)
    return prepare_history(with_weather([rows], service, system.site, folder), system, join)


def history_from_service(service: WeatherService, system: System, folder: Path) -> Dataset:
    """The last 365 days of weather, for a plant without power."""
    return prepare_history([last_year_rows(service, system.site, folder)], system, JoinSettings())


def weather_from_files(
    sources: Sequence[Source],
    paths: Sequence[Path] | None,
    folder: Path,
    known: Timing | None,
    site: Site | None = None,
    read: Callable[..., Rows] = read_source,
) -> WeatherRows:
    """`paths` stand in for the sources' own: one file for all, or one for each source of weather."""
    sources = [source for source in sources if source.has_weather]
    if paths and sources and len(paths) not in (1, len(sources)):
        raise InputError(
            f"{len(paths)} weather files were given, but the weather came from {len(sources)}: "
            f"{', '.join(source.path for source in sources)}. Give one for each, in order, or one with all columns."
        )
    main = leading([source.columns or ["ghi"] for source in sources])
    readings = []
    for number, source in enumerate(sources):
        files = find_files(paths[number % len(paths)], Path()) if paths else find_files(source.path, folder)
        if paths and len(paths) < len(sources) and number != main:
            # One file has one layout: that of the irradiance.
            secondary = {name: it for name, it in source.columns.items() if name not in sources[main].columns}
            if not secondary and not source.extra:
                continue
            source = sources[main].replace(columns=secondary, extra=source.extra, summary=source.summary)
        readings.append(read(source, files, site, predicting=True, optional=number != main))
    if not any(rows.channels for rows in readings):
        raise InputError(_NO_SOURCES.format(" with weather"))
    weather = prepare_weather(readings, known)
    return replace(weather, notes=_without_folder(weather.notes, folder))


def weather_from_service(service: WeatherService, site: Site, folder: Path) -> tuple[WeatherRows, tuple[Source, ...]]:
    """The last 365 days, and the layout of a file that would hold them."""
    rows = last_year_rows(service, site, folder)
    return prepare_weather([rows], None), (rows.source,)


def weather_from_frame(
    frame: pd.DataFrame,
    label: str | None,
    step: Step,
    known: Timing | None = None,
    inputs: Collection[str] | None = None,
    extra: Sequence[str] = (),
    sources: Sequence[Source] = (),
) -> WeatherRows:
    """The frame's standard and `extra` columns.

    A trained model passes what it knows from training: the timing, the `inputs` that it reads, and the `sources`
    that say how ensemble members are summarised. Without `label`, the stamps mean what they meant then.
    """
    require_driver([str(name) for name in frame], inputs)
    columns = standard_columns(
        frame, set(WEATHER_COLUMNS if inputs is None else inputs) - set(MAY_BE_EXTRA).intersection(extra)
    )
    label = label or (known.label if known else "instant")
    source = describe_frame(frame, columns, label, step, [name for name in extra if name in frame])
    if not len(frame):
        timing = Timing(source.label or "instant", parse_duration(source.step or "1h"))
        names = dict.fromkeys([*map(quantity_of, columns), *columns, *source.extra])
        return WeatherRows(pd.DataFrame(columns=list(names), index=pd.DatetimeIndex([], tz="UTC"), dtype=float), timing)
    medians = {name for it in sources if it.summary == "median" for name in it.columns or WEATHER_COLUMNS}
    by_mean = {name: spec for name, spec in source.columns.items() if name not in medians}
    by_median = {name: spec for name, spec in source.columns.items() if name in medians}
    parts = [source.replace(columns=by_mean)]
    if by_median:
        parts.append(source.replace(columns=by_median, extra=(), summary="median"))
    return prepare_weather([frame_rows(frame, part, "The weather", predicting=True) for part in parts], known)


def _without_folder(notes: Iterable[str], folder: Path) -> tuple[str, ...]:
    """Notes go into reports that are passed on, so they name files as the plant file does."""
    prefix = re.escape(f"{folder}{os.sep}")
    return tuple(dict.fromkeys(re.sub(rf"(^| and ){prefix}", r"\1", note) for note in notes))
