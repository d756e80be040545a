"""Predictions and forecasts for a whole fleet."""

import gc
import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import PlantTables, plant_key, weather_from_files, weather_from_frame
from solarcurve.data.io.frames import Step, as_pandas
from solarcurve.data.services import open_meteo
from solarcurve.data.services.weather import HOUR, LatestForecasts
from solarcurve.data.source import Source
from solarcurve.data.time.steps import Timing
from solarcurve.errors import ON_COMMAND_LINE, InputError, SolarcurveError, collect_warnings, suggest
from solarcurve.formatting import count, list_names, quote
from solarcurve.models.curve import DETAILS, PowerCurve, sum_details
from solarcurve.models.fitting.candidates import usable_cores
from solarcurve.models.loading import load_folder
from solarcurve.models.quantiles.model import FleetTotal
from solarcurve.models.recent_power import NEEDS_RETRAINING, Recent, parse_lead
from solarcurve.pipelines.fleet import hiding_main_script
from solarcurve.pipelines.forecast import Forecast, ForecastPlan, check_days, require_service
from solarcurve.pipelines.predict import plant_folders, read_correlation, untrained_plants

_log = logging.getLogger(__name__)


# Going through a fleet's plants so that none can stop the others, and summing those that come through.

_MOST_MESSAGES = 20
_UNMEASURED = (
    "It is not known how far the plants' errors go together, so the total's band takes them as one, and is too wide. "
    "`solarcurve fleet` measures it on the held-out days that the plants have in common."
)


@dataclass(frozen=True)
class Failure:
    name: str
    error: str
    is_refusal: bool  # of bad input


@dataclass
class FleetRun:
    folder: Path
    trust: bool = False
    failures: list[Failure] = field(default_factory=list)
    _warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # the plants of each

    def __post_init__(self) -> None:
        self.plants = plant_folders(self.folder)
        if not self.plants:
            raise InputError(f"{self.folder} holds no trained plant. Its report.html says why.")
        by_key: dict[str, str] = {}
        for name in self.plants:
            if (namesake := by_key.setdefault(plant_key(name), name)) != name:
                raise InputError(
                    f"{self.folder / 'plants'} holds both {quote(namesake)} and {quote(name)}, so one plant would "
                    "count twice in the total. Delete the folder of the name that it no longer has."
                )

    @property
    def summed(self) -> set[str]:
        """The plants in the total, once all have been attempted."""
        return self.plants.keys() - {failure.name for failure in self.failures}

    def load(self, name: str) -> PowerCurve:
        curve = load_folder(self.plants[name] / "model", self.trust)
        if not isinstance(curve, PowerCurve):
            raise InputError("It is a regression, which knows no site. Move it out of the fleet's folder.")
        return curve

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """The block's warnings and its failure are kept under the plant's name."""
        with collect_warnings(quietly=True) as warnings:
            try:
                yield
            except (SolarcurveError, OSError) as error:
                self.failures.append(Failure(name, str(error), isinstance(error, InputError)))
            except Exception as error:  # whatever befell one plant, the others go on
                self.failures.append(Failure(name, f"{type(error).__name__}: {error}", is_refusal=False))
        for warning in warnings:
            self._warnings[warning].append(name)

    def add(self, part: "FleetRun") -> None:
        """Take in what another process has kept of other plants. Each finds the same unknown plants."""
        self.failures = list(dict.fromkeys([*self.failures, *part.failures]))
        for message, plants in part._warnings.items():
            self._warnings[message] += plants

    def refuse_unknown_plants(self, *inputs: "PlantTables | PlantFrames") -> None:
        """Rows that name none of the plants."""
        known = set(map(plant_key, self.plants))
        unknown = {key: it for tables in inputs for key, it in tables.first_places.items() if key not in known}
        for number, (name, place) in enumerate(unknown.values()):
            hint = suggest(name, list(self.plants)[:1000]) if number < _MOST_MESSAGES else ""
            self.failures.append(Failure(name, f"{place}: the fleet has no plant {quote(name)}. {hint}", True))

    def report(self) -> None:
        """Warn of all that was kept, with each sentence once. Raise if no plant came through."""
        errors = defaultdict(list)
        for failure in self.failures:
            errors[failure.error].append(failure.name)
        if not self.summed:
            kind = InputError if all(failure.is_refusal for failure in self.failures) else SolarcurveError
            raise kind("\n".join(["No plant could be predicted.", *_grouped(errors, "")]))
        for message in (*_grouped(self._warnings, ""), *_grouped(errors, "No prediction for ")):
            _log.warning("%s", message)
        if lacking := self._lacking():
            _log.warning(f'The rows "{self.total_name}" lack {count(len(lacking), "plant")}: {list_names(lacking)}.')

    @property
    def total_name(self) -> str:
        """A sum without some plants must not pass for the fleet's. No plant's name has a colon."""
        name = "partial total" if self._lacking() else "total"
        return f"fleet: {name}" if name in map(plant_key, self.plants) else name

    def _lacking(self) -> list[str]:
        return sorted({*self.plants, *untrained_plants(self.folder)} - self.summed)

    def total(self, sums: FleetTotal, of: str) -> pd.DataFrame:
        """`of` is "power" or "energy"."""
        correlation = read_correlation(self.folder, of)
        table = sums.result(1.0 if correlation is None else correlation)
        if correlation is None and len(self.summed) > 1 and len(table.columns) > 1:
            _log.warning(_UNMEASURED)
        if sums.lost_columns:
            _log.warning(f"The total has no {', '.join(sums.lost_columns)}, since not every plant was trained for it.")
        if empty := int(table.iloc[:, 0].isna().sum()):
            _log.warning(f"The total's {of} is empty on {count(empty, 'row')}, for which some plant has none.")
        return table


class PlantFrames:
    """One frame with the rows of many plants, as `PlantTables` is for files."""

    def __init__(self, frame: pd.DataFrame, column: str, origin: str) -> None:
        self._frame, self.origin = as_pandas(frame, origin), origin
        if list(self._frame.columns).count(column) != 1:
            raise InputError(
                f"{origin} needs one column {quote(column)} that names each row's plant. Add it, or set by=."
            )
        names = pd.Series(self._frame[column].to_numpy(), dtype=object).map(str)
        self._rows = names.groupby(names.map({name: plant_key(name) for name in names.unique()})).indices
        self.first_places = {key: (names[own[0]], f"{origin}, row {own[0] + 1}") for key, own in self._rows.items()}

    def of(self, plant: str) -> pd.DataFrame:
        return self._frame.iloc[self._rows.get(plant_key(plant), [])]


def read_recent(
    curve: PowerCurve,
    name: str,
    measured: Path | PlantFrames | None,
    tables: PlantTables,
    lead: pd.Timedelta | None = None,
    label: str | None = None,
) -> Recent | None:
    """A plant that has no history yet is predicted without its measurements."""
    if measured is None:
        return None
    if curve.recent is None:
        _log.warning(NEEDS_RETRAINING.format(name))
        return None
    if isinstance(measured, PlantFrames):
        return Recent(curve.recent.meter.read_series(measured.of(name), label), lead)
    return Recent(curve.recent.meter.read_file(measured, tables.opener(name)), lead)


def _grouped(plants_by_message: Mapping[str, list[str]], opening: str) -> list[str]:
    lines = [f"{opening}{list_names(plants)}: {message}" for message, plants in plants_by_message.items()]
    more = len(lines) - _MOST_MESSAGES
    return lines[:_MOST_MESSAGES] + [f"There are {count(more, 'more message')} like these."] * (more > 0)


# `predict` for every plant of a fleet's folder, from files or a frame with the weather of all.

_MOST_PROCESSES = 8  # each holds the whole weather
_PLANTS_A_START = 100  # so many take about as long as a process needs to start


@dataclass(frozen=True)
class FleetPrediction:
    table: pd.DataFrame  # each plant's rows, and then the total's
    failures: list[Failure]


@dataclass(frozen=True)
class _Job:
    folder: Path
    weather: Sequence[Path] | PlantFrames
    by: str | None
    daily: bool
    strict: bool
    snow: bool
    measured: Path | PlantFrames | None
    lead: pd.Timedelta | None
    trust: bool
    details: bool
    label: str | None
    step: Step

    def read_weather(self, curve: PowerCurve, name: str, tables: PlantTables) -> tuple[WeatherRows, Sequence[Source]]:
        """A plant's rows, and the layout that they were read by if they are from files."""
        if not isinstance(self.weather, PlantFrames):
            site, read = curve.system.site, partial(tables.read_source, name)
            rows = weather_from_files(curve.sources, self.weather, Path(), curve.timing, site, read, curve.inputs)
            return rows, curve.sources
        if not len(own := self.weather.of(name)):
            raise InputError(f"{self.weather.origin} has no row for this plant in the column {quote(self.by)}.")
        known = curve.timing, curve.inputs, curve.builder.extra, curve.sources
        return weather_from_frame(own, self.label, self.step, *known), ()


@dataclass(frozen=True)
class _Predicted:
    table: pd.DataFrame  # as for that plant alone
    summand: pd.DataFrame  # by interval start, or by date
    timing: Timing


def predict_fleet(
    folder: Path,
    weather: Sequence[Path] | PlantFrames,
    by: str | None,
    daily: bool = False,
    strict: bool = False,
    snow: bool = True,
    measured: Path | PlantFrames | None = None,
    lead: str | timedelta | None = None,
    trust: bool = False,
    details: bool = False,
    *,
    label: str | None = None,
    step: Step = None,
) -> FleetPrediction:
    """The arguments after `by` are those of `predict_files`, and `label` and `step` describe frames."""
    age = parse_lead(lead, measured is not None)
    job = _Job(folder, weather, by, daily, strict, snow, measured, age, trust, details, label, step)
    run, plants, sums = FleetRun(folder), dict[str, _Predicted](), FleetTotal()
    for part, predicted in _predict_in_parts(job, list(run.plants)):
        run.add(part)
        plants |= predicted
    run.report()

    tables, timing = {name: plant.table for name, plant in plants.items()}, next(iter(plants.values())).timing
    if not daily and any(
        (it.timing.step, it.timing.duration) != (timing.step, timing.duration) for it in plants.values()
    ):
        fix = "--daily" if ON_COMMAND_LINE.get() else "daily_energy"
        _log.warning(f"There is no total, since the plants' rows last differently. Give all one step, or use {fix}.")
    else:
        for plant in plants.values():
            sums.add(plant.summand.drop(columns=list(DETAILS)) if details else plant.summand)
        total = run.total(sums, "energy" if daily else "power")
        if details:
            total = total.join(sum_details(plant.summand.reindex(total.index) for plant in plants.values()))
        tables[run.total_name] = total if daily else total.set_axis(timing.stamps(total.index))
    return FleetPrediction(_stack(tables, by or "plant", daily), run.failures)


def _predict_in_parts(job: _Job, names: list[str]) -> list[tuple[FleetRun, dict[str, _Predicted]]]:
    """A part for each core. They are processes, since a few days of one plant are mostly Python's own work."""
    processes = min(usable_cores(), _MOST_PROCESSES, len(names) // _PLANTS_A_START)
    inputs = () if isinstance(job.weather, PlantFrames) else (*job.weather, job.measured)
    has_pipe = any(isinstance(path, Path) and path.exists() and not path.is_file() for path in inputs)
    if processes < 2 or has_pipe:  # which can be read only once
        return [_predict_part(job, names)]
    own, *others = (part.tolist() for part in np.array_split(names[_PLANTS_A_START:], processes))
    own = names[:_PLANTS_A_START] + own
    as_here = ON_COMMAND_LINE.get(), *gc.get_threshold()
    with hiding_main_script(), ProcessPoolExecutor(len(others), get_context("spawn"), _start_process, as_here) as pool:
        waiting = [pool.submit(_predict_part, job, part) for part in others]
        try:
            return [_predict_part(job, own), *(future.result() for future in waiting)]
        except BrokenExecutor:
            raise SolarcurveError("A process that predicted for the fleet died, perhaps for lack of memory.") from None


def _start_process(on_command_line: bool, *gc_threshold: int) -> None:
    gc.set_threshold(*gc_threshold)
    ON_COMMAND_LINE.set(on_command_line)


def _predict_part(job: _Job, names: Sequence[str]) -> tuple[FleetRun, dict[str, _Predicted]]:
    """One curve is in memory at a time."""
    run, weather, power, plants = FleetRun(job.folder, job.trust), PlantTables(job.by), PlantTables(job.by), {}
    for name in names:
        with run.attempt(name):
            curve = run.load(name)
            rows, files = job.read_weather(curve, name, weather)
            arguments = rows, job.strict, files, read_recent(curve, name, job.measured, power, job.lead, job.label)
            curve = curve if job.snow else curve.without_snow()
            if job.daily:
                plants[name] = _Predicted(table := curve.predict_days(*arguments), table, rows.timing)
            else:
                starts, table = _starts(rows), curve.predict_weather(*arguments, job.details)
                plants[name] = _Predicted(rows.with_unplaced(table), table.set_axis(starts), rows.timing)
    run.refuse_unknown_plants(
        weather, power, *(it for it in (job.weather, job.measured) if isinstance(it, PlantFrames))
    )
    return run, plants


def _starts(rows: WeatherRows) -> pd.DatetimeIndex:
    stamps = rows.table.index
    if stamps.has_duplicates:
        twice = stamps[stamps.duplicated()][0]
        raise InputError(f"The weather has two rows for {twice}, which would count twice in the total. Drop one.")
    return rows.timing.starts(stamps)


def _stack(tables: Mapping[str, pd.DataFrame], column: str, daily: bool) -> pd.DataFrame:
    """One long table, with times on the first plant's clock."""
    parts = list(tables.values())
    stacked = pd.concat(parts if daily else [part.tz_convert(parts[0].index.tz) for part in parts])
    stacked.insert(0, column, np.repeat(list(tables), [len(part) for part in parts]), allow_duplicates=True)
    return stacked.reset_index(names="date", allow_duplicates=True) if daily else stacked


# `forecast` for every plant of a fleet's folder.

_PLANTS_AT_ONCE = 50  # whose curves are in memory, and whose weather is asked for together


@dataclass(frozen=True)
class FleetForecast:
    plants: list[Forecast]
    total: Forecast  # on the first plant's clock; its energy sums each plant's own dates
    failures: list[Failure]


def forecast_fleet(
    folder: Path, days: int, strict: bool, measured: Path | None, by: str | None, trust: bool = False
) -> FleetForecast:
    check_days(days)
    run, now, service, power = FleetRun(folder, trust), open_meteo.now(), LatestForecasts(), PlantTables(by)
    names, forecasts, hours, energy = list(run.plants), [], FleetTotal(), FleetTotal()
    for first in range(0, len(names), _PLANTS_AT_ONCE):
        plans = {}
        for name in names[first : first + _PLANTS_AT_ONCE]:
            with run.attempt(name):
                curve = require_service(run.load(name))
                plans[name] = ForecastPlan.of(curve, now, days, strict, read_recent(curve, name, measured, power))
        service.fetch(plan.request for plan in plans.values())
        for name, plan in plans.items():
            with run.attempt(name):
                forecast = replace(plan.predict(service), name=name)
                hours.add(forecast.power.drop(columns="start").set_index("end").tz_convert("UTC"))
                energy.add(forecast.energy)
                forecasts.append(forecast)
    run.refuse_unknown_plants(power)
    run.report()

    created = forecasts[0].created
    total = run.total(hours, "power").tz_convert(created.tz).reset_index(names="end")
    total.insert(0, "start", total["end"] - HOUR)
    return FleetForecast(forecasts, Forecast(run.total_name, created, total, run.total(energy, "energy")), run.failures)
