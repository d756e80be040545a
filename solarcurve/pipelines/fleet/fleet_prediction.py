"""`predict` for every plant of a fleet's folder, from files that hold the weather of all."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import pandas as pd

from solarcurve.data.dataset import WeatherRows
from solarcurve.data.inputs import weather_from_files
from solarcurve.data.readers.by_plant import PlantTables
from solarcurve.data.timeline.timing import Timing
from solarcurve.errors import InputError
from solarcurve.models.fleet_total import FleetTotal
from solarcurve.models.recent.recent_power import parse_lead
from solarcurve.pipelines.fleet.tally import Failure, Tally, read_recent

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FleetPrediction:
    table: pd.DataFrame  # each plant's rows, and then the total's
    failures: list[Failure]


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
    """One curve is in memory at a time. The arguments after `by` are those of `predict_files`."""
    tally, sums, duration = Tally(folder), FleetTotal(), parse_lead(lead, measured is not None)
    weather, power = PlantTables(by), PlantTables(by)
    tables, timings = [], dict[tuple[pd.Timedelta, pd.Timedelta], Timing]()
    for name in tally.plants:
        with tally.attempt(name):
            curve = tally.load(name)
            read = partial(weather.read_source, name)
            rows = weather_from_files(curve.sources, paths, Path(), curve.timing, curve.system.site, read)
            recent = read_recent(curve, name, measured, power, duration)
            curve = curve if snow else curve.without_snow()
            if daily:
                sums.add(table := curve.predict_days(rows, strict, curve.sources, recent))
            else:
                table = curve.predict_weather(rows, strict, curve.sources, recent)
                sums.add(table.set_axis(_starts(rows)))
                timings.setdefault((rows.timing.step, rows.timing.duration), rows.timing)
                table = rows.with_unplaced(table)
            tables.append(table)
            tally.summed.append(name)
    tally.refuse_strangers(weather)
    tally.refuse_strangers(power)
    tally.tell()

    names = list(tally.summed)
    if len(timings) > 1:
        _log.warning("There is no total, since the plants' rows last differently. Give all one step, or use --daily.")
    else:
        total = tally.total(sums, "energy" if daily else "power")
        tables.append(total if daily else total.set_axis(next(iter(timings.values())).stamps(total.index)))
        names.append(tally.total_name)
    return FleetPrediction(stack(tables, names, by or "plant", daily), tally.failures)


def _starts(rows: WeatherRows) -> pd.DatetimeIndex:
    stamps = rows.table.index
    if stamps.has_duplicates:
        twice = stamps[stamps.duplicated()][0]
        raise InputError(f"The weather has two rows for {twice}, which would count twice in the total. Drop one.")
    return rows.timing.starts(stamps)


def stack(tables: Sequence[pd.DataFrame], names: Sequence[str], column: str, daily: bool) -> pd.DataFrame:
    """One long table, with times on the first plant's clock."""
    if not daily:
        tables = [table.tz_convert(tables[0].index.tz) for table in tables]
    stacked = pd.concat(tables)
    stacked.insert(0, column, pd.Index(names).repeat([len(table) for table in tables]), allow_duplicates=True)
    return stacked.reset_index(names="date", allow_duplicates=True) if daily else stacked
