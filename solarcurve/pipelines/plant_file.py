"""The plant file."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any, Self

import tomli_w
from pydantic import Field, PrivateAttr, field_validator, model_validator

from solarcurve.data.formats.horizons import read_horizon
from solarcurve.data.services.weather_service import WeatherService
from solarcurve.data.source import JoinSettings, Source
from solarcurve.errors import InputError
from solarcurve.models.scoring.imbalance import Imbalance
from solarcurve.models.train_settings import TrainSettings
from solarcurve.output import to_json
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.settings import Settings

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
        return self._path.parent if self._path else Path()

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
        settings = TrainSettings.parse({**self.train.model_dump(exclude_unset=True), **changes}, origin)
        if self.imbalance is None or self.imbalance.level in settings.quantiles:
            return settings
        return self.settings_with({**changes, "quantiles": (*settings.quantiles, self.imbalance.level)}, origin)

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
        plant_file._path, plant_file._text = path, text
        return plant_file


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
        return PlantFile.parse(_with_horizon_read(json.loads(to_json(plant)), Path()), "The plant")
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
