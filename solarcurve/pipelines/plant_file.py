"""The plant file, and the measured history that it names."""

import json
import logging
import re
import shlex
import tomllib
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, Self

import numpy as np
import pandas as pd
import tomli_w
from pydantic import Field, PrivateAttr, field_validator, model_validator

from solarcurve.data.dataset import Dataset
from solarcurve.data.inputs import history_from_files, history_from_frame
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.io.known_formats import read_horizon
from solarcurve.data.services.open_meteo import WeatherService
from solarcurve.data.source import JoinSettings, Source
from solarcurve.data.time.chosen_days import ChosenDays
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError
from solarcurve.models.scoring.scores import Imbalance, as_dates
from solarcurve.models.train_settings import TrainSettings
from solarcurve.output import to_json
from solarcurve.physics.sun import is_sun_up, solar_days
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.settings import Settings, parse_date

_log = logging.getLogger(__name__)


_BAND = (0.05, 0.5, 0.95)
_SLIPS = {
    r"\\": "Write Windows paths with / or in 'single quotes'.",
    r"=\s*[“”„‘’«]": 'Write straight quotes, as in "end".',
    r"=\s*-?\d+,\d": "Write numbers with a decimal point, as in 52.1.",
    r"=\s*(?!true|false)[^\W\d]": 'Put text in quotes, as in "end", and write true and false in lower case.',
}


class PlantFile(Settings):
    name: str = Field(description="Also the registered model's name.")
    site: Site
    plant: Plant = Field(default_factory=Plant)
    chain: Chain = Field(default_factory=Chain)
    data: tuple[Source, ...] = ()
    weather: WeatherService | None = None
    join: JoinSettings = Field(default_factory=JoinSettings)
    train: TrainSettings = Field(default_factory=TrainSettings)
    imbalance: Imbalance | None = None

    _path: Path | None = PrivateAttr(default=None)
    _folder: Path = PrivateAttr(default=Path())
    _text: str = PrivateAttr(default="")

    @field_validator("name")
    @classmethod
    def _fits_a_model_uri(cls, name: str) -> str:
        if not name.strip() or name != name.strip() or re.search(r"[/\\:@#?%\x00-\x1f]", name) or not name.strip("."):
            raise ValueError(
                f"{name!r} cannot stand in models:/NAME@alias. Leave out / \\ : @ # ? % and spaces at either end."
            )
        return name

    @model_validator(mode="before")
    @classmethod
    def _a_forecast_has_a_band(cls, values: Any) -> Any:
        if isinstance(values, Mapping) and values.get("weather") and isinstance(values.get("train", {}), Mapping):
            return {**values, "train": {"quantiles": _BAND, **values.get("train", {})}}
        return values

    @property
    def path(self) -> Path | None:
        """None for a plant that was given as a dict."""
        return self._path

    @property
    def origin(self) -> str:
        return str(self._path or "The plant")

    @property
    def folder(self) -> Path:
        """What the data's paths are relative to."""
        return self._folder

    @property
    def text(self) -> str:
        """The file as the user wrote it, or else one that says the same."""
        return self._text or tomli_w.dumps(self.model_dump(mode="json", exclude_unset=True, exclude_none=True))

    @property
    def system(self) -> System:
        return System(site=self.site, plant=self.plant, chain=self.chain)

    @property
    def forecast_record(self) -> dict[str, Any]:
        """What a curve must remember to fetch its own weather, and to give its times on the plant's clock."""
        if self.weather is None:
            return {}
        zone = next((source.timezone for source in self.data if source.timezone), None)
        return {"weather": self.weather.model_dump(mode="json", exclude_defaults=True), "timezone": zone}

    def settings_with(self, changes: Mapping[str, Any], origin: str) -> TrainSettings:
        """The [train] table, with the caller's changes, and the cheapest bid among the quantiles."""
        settings = self.train.with_changes(changes, origin)
        if self.imbalance is None or self.imbalance.level in settings.quantiles:
            return settings
        return self.settings_with({**changes, "quantiles": (*settings.quantiles, self.imbalance.level)}, origin)

    def chosen_days(self, origin: str = "train", **changes: Any) -> ChosenDays:
        """The days that [train] chooses, with the caller's changes to its three keys for them."""
        settings = self.settings_with({key: it for key, it in changes.items() if it is not None}, origin)
        return days_of(settings)

    def refuse_to_overwrite(self, path: Path) -> None:
        """Refuse a result's path if it is this file, or one that a [[data]] table names or would match."""
        inputs = [(self.folder / Path(source.path).expanduser()).resolve() for source in self.data]
        target = path.resolve()
        own = [self._path.resolve()] if self._path else []
        if target in (*own, *inputs) or any(target.match(str(pattern)) for pattern in inputs):
            raise InputError(
                f"{path} would be an input of {self.origin}. Write the result under another name or folder."
            )

    @classmethod
    def from_text(cls, text: str, path: Path) -> Self:
        """Parse `text` as if it stood at `path`, against whose folder the data paths are resolved."""
        try:
            values = tomllib.loads(text)
        except RecursionError:
            raise InputError(f"{path}: its brackets are nested too deeply for a plant file. Correct them.") from None
        except tomllib.TOMLDecodeError as error:
            place = re.search(r"at line (\d+)", str(error))
            line = text.split("\n")[int(place[1]) - 1] if place else text
            hint = next((hint for slip, hint in _SLIPS.items() if re.search(slip, line)), "Correct that line.")
            if hidden := next((it for it in line if not it.isprintable() and it not in "\t\r\n"), None):
                name = unicodedata.name(hidden, "control character").lower()
                hint = f"That line holds a {name} (U+{ord(hidden):04X}). Type a plain space in its place."
            raise InputError(f"{path} is not valid TOML: {error}. {hint}") from None
        if isinstance(values.get("data"), dict):
            raise InputError(f"{path}: write [[data]], with double brackets, above each file's keys and columns.")
        plant_file = cls.parse(_with_horizon_read(values, path.parent), path)
        plant_file._path, plant_file._folder, plant_file._text = path, path.parent, text
        return plant_file

    @classmethod
    def from_dict(cls, values: Mapping[str, Any], folder: Path = Path()) -> Self:
        """The data paths are resolved against `folder`."""
        plant_file = cls.parse(_with_horizon_read(json.loads(to_json(values)), folder), "The plant")
        plant_file._folder = folder
        return plant_file


def days_of(settings: TrainSettings) -> ChosenDays:
    return ChosenDays(settings.first_day, settings.last_day, settings.exclude)


def _with_horizon_read(values: dict[str, Any], folder: Path) -> dict[str, Any]:
    """A horizon that is given as a file becomes its points, so that a saved curve needs no file."""
    site = values.get("site")
    if not isinstance(site, dict) or not isinstance(site.get("horizon"), str):
        return values
    return values | {"site": site | {"horizon": read_horizon(folder / Path(site["horizon"]).expanduser())}}


PlantLike = str | PathLike[str] | Mapping[str, Any] | PlantFile


def read_plant_file(plant: PlantLike) -> PlantFile:
    """From a path, or from a dict with the same keys."""
    if isinstance(plant, PlantFile):
        return plant
    if isinstance(plant, Mapping):
        return PlantFile.from_dict(plant)
    if not isinstance(plant, str | PathLike):
        raise InputError(f"plant must be a plant file's path, or a dict with its keys, not a {type(plant).__name__}.")
    path = Path(plant)
    if path.suffix.lower() in (".csv", ".xlsx", ".parquet"):
        raise InputError(f"{path} is a data file. Give a plant file; `solarcurve init FILE...` writes one.")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(
            f"{path}: {error.strerror}. Give a plant file; `solarcurve init FILE...` writes one."
        ) from None
    try:
        text = raw.decode("utf-16" if raw[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise InputError(f"{path}, line {line}: this is not UTF-8 text. Save the plant file as UTF-8.") from None
    return PlantFile.from_text(text, path)


# A plant's measured history, and the days of it that are to be scored.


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
        days: ChosenDays | None = None,
    ) -> Self:
        """Without `days`, only the days that [train] excludes are left out, as suits a job that scores newer data."""
        days = ChosenDays(excluded=plant_file.train.exclude) if days is None else days
        _log.info("Reading the data of %s", plant_file.name, extra={"progress": 0.1})
        frame = None if data is None else as_pandas(data, "The data")
        dataset = read_dataset(plant_file, frame, label, extra, days)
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
            **({"Days left out": str(dataset.days)} if dataset.days else {}),
        }


def read_dataset(
    plant_file: PlantFile,
    data: pd.DataFrame | None = None,
    label: str | None = None,
    extra: Sequence[str] = (),
    days: ChosenDays | None = None,
) -> Dataset:
    """From `data` if it is given, and otherwise from the plant's files. By default, the days that [train] chooses."""
    days = days_of(plant_file.train) if days is None else days
    system, join, service, folder = plant_file.system, plant_file.join, plant_file.weather, plant_file.folder
    if data is not None:
        extra = [extra] if isinstance(extra, str) else list(extra)
        return history_from_frame(as_pandas(data, "The data"), system, join, label, extra, service, folder, days)
    if label is not None or len(extra):
        raise InputError("label and extra describe a frame. Pass it as data, or set them in the [[data]] table.")
    if not plant_file.data and plant_file.path is None:
        raise InputError("The plant names no files. Pass its power and weather as a DataFrame, with data=.")
    return history_from_files(plant_file.data, folder, system, join, service, days)


def _day_or(given: date | str | None, default: np.datetime64) -> np.datetime64:
    return default if given is None else np.datetime64(parse_date(given))


def measured_dates(dataset: Dataset, site: Site) -> np.ndarray:
    """The solar days on which some daylight row has both power and irradiance."""
    table, duration = dataset.table, dataset.timing.duration
    present = table.filter(["power_kw"]).notna().any(axis=1) & table.filter([*DRIVERS, "dni"]).notna().any(axis=1)
    starts = table.index[present]
    days = np.unique(solar_days(starts, duration, calendar_longitude(site))[is_sun_up(site, starts, duration)])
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


_HELD_OUT_SHARE = 0.2  # of the days, unless test_from is set


def first_held_out(days: np.ndarray, test_from: date | None) -> np.datetime64:
    first = days[int(len(days) * (1 - _HELD_OUT_SHARE))] if test_from is None else np.datetime64(test_from)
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
