"""`predict` for every plant of a fleet's folder, from files that hold the weather of all."""

import gc
import logging
from collections.abc import Mapping, Sequence
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import weather_from_files
from solarcurve.data.readers.by_plant import PlantTables
from solarcurve.data.timeline.timing import Timing
from solarcurve.errors import ON_COMMAND_LINE, InputError, SolarcurveError
from solarcurve.models.fitting.parallel import usable_cores
from solarcurve.models.fleet_total import FleetTotal
from solarcurve.models.recent.recent_power import parse_lead
from solarcurve.pipelines.fleet.tally import Failure, Tally, read_recent

_MOST_PROCESSES = 8  # each holds the whole weather
_PLANTS_A_START = 100  # so many take about as long as a process needs to start
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FleetPrediction:
    table: pd.DataFrame  # each plant's rows, and then the total's
    failures: list[Failure]


@dataclass(frozen=True)
class _Job:
    folder: Path
    paths: Sequence[Path]
    by: str | None
    daily: bool
    strict: bool
    snow: bool
    measured: Path | None
    lead: pd.Timedelta | None


@dataclass(frozen=True)
class _Predicted:
    table: pd.DataFrame  # as for that plant alone
    summand: pd.DataFrame  # by interval start, or by date
    timing: Timing


def predict_fleet(
    folder: Path,
    paths: Sequence[Path],
    by: str | None,
    daily: bool = False,
    strict: bool = False,
    snow: bool = True,
    measured: Path | None = None,
    lead: str | None = None,
) -> FleetPrediction:
    """The arguments after `by` are those of `predict_files`."""
    job = _Job(folder, paths, by, daily, strict, snow, measured, parse_lead(lead, measured is not None))
    tally, plants, sums = Tally(folder), dict[str, _Predicted](), FleetTotal()
    for part, predicted in _predict_in_parts(job, list(tally.plants)):
        tally.add(part)
        plants |= predicted
    tally.tell()

    tables, timing = {name: plant.table for name, plant in plants.items()}, next(iter(plants.values())).timing
    if not daily and any(
        (it.timing.step, it.timing.duration) != (timing.step, timing.duration) for it in plants.values()
    ):
        _log.warning("There is no total, since the plants' rows last differently. Give all one step, or use --daily.")
    else:
        for plant in plants.values():
            sums.add(plant.summand)
        total = tally.total(sums, "energy" if daily else "power")
        tables[tally.total_name] = total if daily else total.set_axis(timing.stamps(total.index))
    return FleetPrediction(_stack(tables, by or "plant", daily), tally.failures)


def _predict_in_parts(job: _Job, names: list[str]) -> list[tuple[Tally, dict[str, _Predicted]]]:
    """A part for each core. They are processes, since a few days of one plant are mostly Python's own work."""
    processes = min(usable_cores(), _MOST_PROCESSES, len(names) // _PLANTS_A_START)
    has_pipe = any(path.exists() and not path.is_file() for path in (*job.paths, job.measured) if path)
    if processes < 2 or has_pipe:  # which can be read only once
        return [_predict_part(job, names)]
    own, *others = (part.tolist() for part in np.array_split(names[_PLANTS_A_START:], processes))
    own = names[:_PLANTS_A_START] + own
    with ProcessPoolExecutor(len(others), get_context("spawn"), _start_process, gc.get_threshold()) as pool:
        waiting = [pool.submit(_predict_part, job, part) for part in others]
        try:
            return [_predict_part(job, own), *(future.result() for future in waiting)]
        except BrokenExecutor:
            raise SolarcurveError("A process that predicted for the fleet died, perhaps for lack of memory.") from None


def _start_process(*gc_threshold: int) -> None:
    gc.set_threshold(*gc_threshold)
    ON_COMMAND_LINE.set(True)


def _predict_part(job: _Job, names: Sequence[str]) -> tuple[Tally, dict[str, _Predicted]]:
    """One curve is in memory at a time."""
    tally, weather, power, plants = Tally(job.folder), PlantTables(job.by), PlantTables(job.by), {}
    for name in names:
        with tally.attempt(name):
            curve, read = tally.load(name), partial(weather.read_source, name)
            rows = weather_from_files(curve.sources, job.paths, Path(), curve.timing, curve.system.site, read)
            arguments = rows, job.strict, curve.sources, read_recent(curve, name, job.measured, power, job.lead)
            curve = curve if job.snow else curve.without_snow()
            if job.daily:
                plants[name] = _Predicted(table := curve.predict_days(*arguments), table, rows.timing)
            else:
                starts, table = _starts(rows), curve.predict_weather(*arguments)
                plants[name] = _Predicted(rows.with_unplaced(table), table.set_axis(starts), rows.timing)
    tally.refuse_strangers(weather, power)
    return tally, plants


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
