"""A plant's measured history, and the days of it that are to be scored."""

import logging
import shlex
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.data.inputs import history_from_files, history_from_frame
from solarcurve.data.readers.frames import as_pandas
from solarcurve.data.timeline.date_line import calendar_longitude
from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError
from solarcurve.models.scoring.comparison import as_dates
from solarcurve.physics.sun import locate_sun, solar_days
from solarcurve.physics.system import Site
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.settings import parse_date

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class PlantData:
    plant_file: PlantFile
    dataset: Dataset
    frame: pd.DataFrame | None = None  # if the data was given as one

    @classmethod
    def read(
        cls,
        plant_file: PlantFile,
        data: pd.DataFrame | None = None,
        label: str | None = None,
        extra: Sequence[str] = (),
    ) -> Self:
        _log.info("Reading the data of %s", plant_file.name, extra={"progress": 0.1})
        frame = None if data is None else as_pandas(data, "The data")
        dataset = read_dataset(plant_file, frame, label, extra)
        for note in dataset.notes:
            _log.info(note)
        return cls(plant_file, dataset, frame)

    @cached_property
    def row_dates(self) -> np.ndarray:
        """Each row's solar day."""
        starts, duration = self.dataset.table.index, self.dataset.timing.duration
        return as_dates(solar_days(starts, duration, calendar_longitude(self.plant_file.site)))

    @cached_property
    def dates(self) -> np.ndarray:
        return measured_dates(self.dataset, self.plant_file.site)

    @property
    def caveats(self) -> list[str]:
        """What flatters any score on this data."""
        return self.plant_file.weather.caveats if self.plant_file.weather else []

    def dates_between(self, first: date | str | None, last: date | str | None) -> np.ndarray:
        """Those of `dates` from `first` to `last`, both included."""
        dates = self.dates
        low, high = _day_or(first, dates[0]), _day_or(last, dates[-1])
        if not (chosen := dates[(dates >= low) & (dates <= high)]).size:
            raise InputError(
                f"{self.plant_file.origin}: its days with power and weather run from {dates[0]} to {dates[-1]}, "
                f"and none lies from {low} to {high}. Choose other dates."
            )
        return chosen

    def rows_of(self, first: np.datetime64, last: np.datetime64) -> slice:
        return slice(int(self.row_dates.searchsorted(first)), int(self.row_dates.searchsorted(last, "right")))

    def command(self, words: Iterable[str], options: Mapping[str, object]) -> str:
        """The command line that repeats a job on this data, or nothing if only Python can."""
        if self.frame is not None or self.plant_file.path is None:
            return ""
        spelled = ["solarcurve", *words]
        for name, value in options.items():
            flag = name.replace("_", "-")
            if isinstance(value, bool):
                spelled.append(f"--{flag}" if value else f"--no-{flag}")
            elif value is not None:
                spelled += [f"--{flag}", str(value)]
        return shlex.join(spelled)

    def facts(self) -> dict[str, str]:
        """What a report says of the data."""
        site, dataset = self.plant_file.site, self.dataset
        minutes = dataset.timing.step / pd.Timedelta(minutes=1)
        return {
            "Site": f"latitude {site.latitude:g}, longitude {site.longitude:g}",
            "Files": "\n".join(f"{name} (SHA-256 {digest[:12]})" for name, digest in dataset.files),
            "Weather": f"{', '.join(dataset.weather)}, every {minutes:g} minutes",
        }


def read_dataset(
    plant_file: PlantFile, data: pd.DataFrame | None = None, label: str | None = None, extra: Sequence[str] = ()
) -> Dataset:
    """From `data` if it is given, and otherwise from the files that the plant file names."""
    system, join, service, folder = plant_file.system, plant_file.join, plant_file.weather, plant_file.folder
    if data is not None:
        extra = [extra] if isinstance(extra, str) else list(extra)
        return history_from_frame(as_pandas(data, "The data"), system, join, label, extra, service, folder)
    if label is not None or len(extra):
        raise InputError("label and extra describe a frame. Pass it as data, or set them in the [[data]] table.")
    if not plant_file.data and plant_file.path is None:
        raise InputError("The plant names no files. Pass its power and weather as a DataFrame, with data=.")
    return history_from_files(plant_file.data, folder, system, join, service)


def _day_or(given: date | str | None, default: np.datetime64) -> np.datetime64:
    return default if given is None else np.datetime64(parse_date(given))


def measured_dates(dataset: Dataset, site: Site) -> np.ndarray:
    """The solar days on which some daylight row has both power and irradiance."""
    table, duration = dataset.table, dataset.timing.duration
    present = table.filter(["power_kw"]).notna().any(axis=1) & table.filter([*DRIVERS, "dni"]).notna().any(axis=1)
    starts = table.index[present]
    days = np.unique(solar_days(starts, duration, calendar_longitude(site))[locate_sun(site, starts, duration).up])
    if not len(days):
        fix = dataset.sources[0].advise(
            "Map `power` and one of ghi, poa_global or cloud_cover under [data.columns] (or, to have the weather "
            'fetched, add service = "open-meteo" under [weather])',
            "Give the columns power_kw and one of ghi, poa_global or cloud_cover",
        )
        raise InputError(
            f"No daylight row has both power and irradiance. {fix}, and check that they cover the same days; "
            "`solarcurve check` shows what was read."
        )
    return days.astype("datetime64[D]")


def first_held_out(days: np.ndarray, test_from: date | None) -> np.datetime64:
    first = days[int(len(days) * (1 - tuned.HELD_OUT_SHARE))] if test_from is None else np.datetime64(test_from)
    if test_from is not None and not days[0] < first <= days[-1]:
        raise InputError(
            f"test_from is {test_from}, but the days with power and weather run from {days[0]} to {days[-1]}. "
            "Choose a day between them, or leave it out to hold out the last 20%."
        )
    return first


def split_days(dataset: Dataset, site: Site, test_from: date | None) -> tuple[Dataset, Dataset]:
    """The training days and the held-out days after them. No solar day is cut in two."""
    first = first_held_out(measured_dates(dataset, site), test_from)
    day = solar_days(dataset.table.index, dataset.timing.duration, calendar_longitude(site))
    cut = int(np.searchsorted(day, first.astype(np.int64)))
    return dataset.select(slice(0, cut)), dataset.select(slice(cut, None))
