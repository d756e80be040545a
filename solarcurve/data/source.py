"""The [[data]] and [join] tables of the plant file."""

import codecs
import re
from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

import pandas as pd
from pydantic import AfterValidator, BeforeValidator, Field, field_validator, model_validator

from solarcurve.data.time.dates import ORDERS, order_in
from solarcurve.data.time.steps import Label
from solarcurve.data.time.zones import find_zone
from solarcurve.data.units import IRRADIANCES, MAY_BE_EXTRA, OF_THE_PLANT, UNITS, WEATHER_COLUMNS, spell_unit
from solarcurve.errors import suggest
from solarcurve.settings import Settings

FRAME = "<DataFrame>"  # the path of a source that was a frame


def parse_duration(text: str) -> pd.Timedelta:
    """A time span such as "15min", "1h" or "-30s". A bare number is refused: pandas would take it for nanoseconds."""
    if not re.fullmatch(r"[+-]?\s*(\d+(\.\d+)?\s*(d|days?|h|hours?|min|minutes?|s|seconds?)\s*)+", text, re.IGNORECASE):
        raise ValueError(f'"{text}" is not a time span. Write it like "15min", "1h" or "2d".')
    return pd.Timedelta(re.sub(r"d\b|d(?=\d)", "days", text.lower()))


def _duration(text: str) -> str:
    parse_duration(text)
    return text


def _step(text: str) -> str:
    if parse_duration(text) < pd.Timedelta(seconds=1):
        raise ValueError(f'a step must be a second or longer, but it is "{text}".')
    return text


def _listed(value: Any) -> Any:
    return (value,) if isinstance(value, str) else value


Cell = str | int | float
Duration = Annotated[str, AfterValidator(_duration)]
Step = Annotated[str, AfterValidator(_step)]
Names = Annotated[tuple[str, ...], BeforeValidator(_listed)]


class Column(Settings):
    """Where one standard quantity stands in a file."""

    column: Names = Field((), description="One column, or several: power is summed, and sensors are averaged.")
    members: Names = Field((), description="Ensemble members: column names, or a pattern such as ghi_*.")
    u: str | None = Field(None, description="Eastward wind; with v, in place of column.")
    v: str | None = Field(None, description="Northward wind.")
    unit: str | None = Field(None, description="Default: the standard unit.")
    scale: float = Field(
        1.0, description="Multiplies the file's values; -1 for a meter that counts export as negative."
    )
    cumulative: bool = Field(False, description="A counter or an accumulation.")
    restart: str | None = Field(
        None, pattern=r"^([01]\d|2[0-3]):[0-5]\d$", description="The time of day at which it starts again from zero."
    )

    @model_validator(mode="after")
    def _names_its_cells_one_way(self) -> Self:
        if bool(self.column or self.members) == bool(self.u or self.v) or bool(self.u) != bool(self.v):
            raise ValueError("give exactly one of: column or members, or both; u and v.")
        if self.restart and not self.cumulative:
            raise ValueError("restart belongs to an accumulation. Add cumulative = true.")
        if self.scale == 0:
            raise ValueError("scale cannot be 0.")
        return self

    def adds_up(self, name: str) -> bool:
        """Whether several columns are parts of one whole: power, or the beam and the diffuse share of the light."""
        diffuse = [it for it in self.column if re.search(r"dif|dhi|^gd\b", it, re.IGNORECASE)]
        return name == "power" or (name in IRRADIANCES and 0 < len(diffuse) < len(self.column) and "dhi" not in name)


class Source(Settings):
    """One [[data]] table: a file or glob, and how to read it."""

    has_footer: ClassVar[bool] = True  # whether totals and remarks may stand among the rows

    path: str = Field(min_length=1, description="Relative to the plant file; may be a glob.")
    format: str | None = Field(None, description="A named export format. Default: recognised from the content.")
    sheet: str | None = Field(None, description="The worksheet. Default: the only one that holds a table.")
    encoding: str | None = None
    delimiter: str | None = Field(None, min_length=1, max_length=1)
    decimal: Literal[".", ","] | None = None
    header_line: int | None = Field(None, ge=0, description="The line of the column names; 0 if there are none.")
    missing: tuple[float | str, ...] = Field((), description="Further codes for a missing value.")
    where: dict[str, Cell | tuple[Cell, ...]] = Field(default_factory=dict, description="Keep rows with these values.")
    sum_over: str | None = Field(None, description="The column that names each row's inverter. Their power is summed.")
    hold: bool | None = Field(None, description="A value holds until the next row. Default: as the format says.")

    time: Names = Field((), description="The column of stamps, or the columns that they are split over.")
    time_format: str | None = None
    timezone: str | None = Field(None, description="Required when the stamps carry no offset.")
    ignore_offset: bool = Field(False, description="Read the stamps as clock time in `timezone`, whatever they claim.")
    shift: Duration | None = Field(None, description="Added to every stamp, to fix a wrong clock.")
    label: Label | None = Field(None, description="What a stamp marks.")
    step: Step | None = Field(None, description="The time that a row covers. Default: from the stamps.")

    issue_time: str | None = Field(None, description="A forecast archive's column of issue times.")
    lead: Duration | None = Field(None, description="Use the latest forecast issued at least this long before.")
    member: str | None = Field(None, description="The column that names each row's ensemble member.")
    summary: Literal["mean", "median"] = Field("mean", description="How ensemble members become one value.")

    extra: Names = Field((), description="Further predictors, used as they are.")
    extra_is_forecast: bool = Field(False, description="They are known ahead, so their later rows may be read.")
    columns: dict[str, Column] = Field(default_factory=dict)

    @field_validator("columns", mode="before")
    @classmethod
    def _expand_bare_names(cls, columns: Any) -> Any:
        if not isinstance(columns, Mapping):
            return columns
        for name in columns:
            if name in cls.model_fields:
                raise ValueError(f'"{name}" belongs to [[data]]. Move it above the line [data.columns].')
            if name not in UNITS:
                raise ValueError(f'unknown key "{name}". {suggest(name, UNITS)} Other predictors go in extra = [...].')
        return {name: {"column": it} if isinstance(it, str | list) else it for name, it in columns.items()}

    @field_validator("columns")
    @classmethod
    def _units_fit(cls, columns: dict[str, Column]) -> dict[str, Column]:
        for name, column in columns.items():
            if column.unit is not None and spell_unit(column.unit) not in UNITS[name]:
                raise ValueError(f'"{column.unit}" is not a unit of {name}. Choose from: {", ".join(UNITS[name])}.')
            if column.u and name != "wind_speed":
                raise ValueError(f"u and v are for wind_speed, not {name}.")
            if name == "power" and column.members:
                raise ValueError("power is measured, so it has no members. To sum inverters, use column = [...].")
        return columns

    @field_validator("timezone")
    @classmethod
    def _zone_exists(cls, name: str | None) -> str | None:
        if name is not None:
            find_zone(name)
        return name

    @field_validator("time_format")
    @classmethod
    def _is_a_pattern_or_an_order(cls, text: str | None) -> str | None:
        if text is not None and "%" not in text and not order_in(text):
            raise ValueError(f'"{text}" is no pattern such as "%d/%m/%Y %H:%M", nor one of: {", ".join(ORDERS)}.')
        return text

    @field_validator("encoding")
    @classmethod
    def _encoding_exists(cls, name: str | None) -> str | None:
        try:
            if name is not None:
                "".encode(codecs.lookup(name).name)
        except LookupError:
            raise ValueError(f'unknown encoding "{name}". Use a name such as "utf-8" or "cp1252".') from None
        return name

    @model_validator(mode="after")
    def _keys_agree(self) -> Self:
        if self.ignore_offset and not self.timezone:
            raise ValueError("ignore_offset needs timezone, the zone whose clock the stamps follow.")
        if () in self.where.values():
            raise ValueError("an empty list in where would keep no row. List the values to keep.")
        summed = self.sum_over or any(isinstance(it, tuple) for it in self.where.values())
        if (summed or self.hold) and (self.member or self.issue_time):
            raise ValueError("sum_over, hold and lists in where are for logs. Remove them, or member and issue_time.")
        if self.lead and not self.issue_time:
            raise ValueError("lead needs issue_time, the column that says when each forecast was issued.")
        if self.lead and parse_duration(self.lead) < pd.Timedelta(0):
            raise ValueError("lead cannot be negative: such a forecast was issued after the event.")
        for name in self.extra:
            if name in WEATHER_COLUMNS and name not in MAY_BE_EXTRA:
                raise ValueError(f'"{name}" is a standard column. Move it from extra to [data.columns].')
            if name in ("power", "power_kw") or name in self.columns.get("power", Column(column=("power",))).column:
                raise ValueError(f'"{name}" is the power to be predicted, so it cannot be an extra predictor.')
        return self

    @property
    def is_frame(self) -> bool:
        return self.path == FRAME

    def advise(self, for_file: str, for_frame: str) -> str:
        """The fix for a fault: a key of the plant file, or else a change to the caller's frame."""
        return for_frame if self.is_frame else for_file

    @property
    def has_weather(self) -> bool:
        """False if only the plant's own columns are mapped. With none mapped, the format chooses them."""
        return bool(self.extra) or not self.columns or not set(self.columns) <= set(OF_THE_PLANT)


class Listing(Source):
    """How to read a list, such as one of plants. Every row counts, even that of a plant called Max."""

    has_footer: ClassVar[bool] = False


class JoinSettings(Settings):
    """How sources with different steps come onto one grid."""

    step: Step | None = Field(None, description="Average everything to this step. Default: the coarser source's.")
    refine: Literal["clearsky_index", "an"] | None = Field(
        None, description="Bring coarser irradiance down to the power's step, by this method."
    )
