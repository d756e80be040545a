"""The tables that data passes through: a reader's raw rows, and the aligned table that is made of them."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Literal, Self

import numpy as np
import pandas as pd

from solarcurve.data.source import Column, Source
from solarcurve.data.time.chosen_days import ChosenDays
from solarcurve.data.time.steps import Label, Timing, micros, ticks
from solarcurve.data.units import OF_THE_PLANT, table_name
from solarcurve.errors import InputError

# How much we read. Ten years of 1-minute data are 5.3 million rows.

MAX_BYTES = 4 * 2**30  # of one file, packed or unpacked
MAX_ROWS = 30_000_000  # of one source, and of the time grid
MAX_COLUMNS = 5_000
MAX_CELLS = 600_000_000
MAX_FILES = 20_000  # behind one glob
MAX_YEARS = 80
# Measurements pack about 10 to 1. Far more than that, in a large file, is not a table.
MAX_PACKING_RATIO = 300
SMALL_BYTES = 64 * 2**20


def check_size(origin: str, size: int, packed_size: int | None = None) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{origin}: {'unpacked, ' if packed_size else ''}it is larger than the limit of {MAX_BYTES / 2**30:g} GiB. "
            "Export fewer columns, or split it and name the parts with a glob."
        )
    if packed_size and size > max(SMALL_BYTES, packed_size * MAX_PACKING_RATIO):
        raise InputError(
            f"{origin}: it unpacks to more than the limit of {MAX_PACKING_RATIO} times its size. "
            "If it really is a table, give it as plain CSV."
        )


def check_shape(origin: str, rows: int, columns: int) -> None:
    counts = {"rows": (rows, MAX_ROWS), "columns": (columns, MAX_COLUMNS), "cells": (rows * columns, MAX_CELLS)}
    for what, (count, limit) in counts.items():
        if count > limit:
            raise InputError(f"{origin}: {count:,} {what} are more than the limit of {limit:,}. Export fewer {what}.")


# What a reader makes of a file or a frame: its rows, and what it knows of them.

Lookup = Literal["grid", "service"]  # where weather was looked up by the site's position


@dataclass(frozen=True)
class Channel:
    """One column of the aligned table, as it stands in the file."""

    place: str  # for messages
    spec: Column | None  # None for an extra predictor
    stated_unit: str | None = None  # by the file's header, where the user declared none
    label: Label | None = None  # where it differs from column to column, as in a grid


@dataclass(frozen=True)
class Rows:
    """The wanted columns as numbers, in their own units and in the order given."""

    origin: str
    source: Source  # with what the files settled
    label: Label
    zone: str
    times: np.ndarray  # int64 microseconds, UTC
    lines: np.ndarray
    placed: np.ndarray  # for each row of the file, whether it has a valid stamp and so is among these
    channels: dict[str, Channel]
    values: dict[str, list[np.ndarray]]  # for each channel, the file's columns that are summed into it
    issued: np.ndarray | None
    members: np.ndarray | None
    notes: list[str]
    files: list[tuple[str, str]]
    step: str | None = None  # as this file states it, which says nothing of the next file
    lookup: Lookup | None = None
    bridged: list[tuple[int, int]] = field(default_factory=list)  # see Dataset; added to as `notes` is

    def select(self, kept: np.ndarray) -> Self:
        """Only the rows that are marked in `kept`."""
        placed = self.placed.copy()
        placed[self.placed] = kept
        return replace(
            self,
            times=self.times[kept],
            lines=self.lines[kept],
            placed=placed,
            values={name: [cells[kept] for cells in columns] for name, columns in self.values.items()},
            issued=None if self.issued is None else self.issued[kept],
            members=None if self.members is None else self.members[kept],
        )


# The aligned table that everything after the readers works on.


@dataclass(frozen=True)
class Dataset:
    """A plant's power and weather on one time grid.

    `table` is indexed by interval start (or instant) in UTC, sorted and unique, with a row for every step from the
    first to the last. It holds `power_kw`, weather in standard names and units, and the `extra` columns, all float64.
    It may also hold `curtailed`, which marks rows, and `ghi_measured`.
    """

    table: pd.DataFrame
    timing: Timing  # of this table; the label is that of the irradiance source
    weather_timing: Timing  # of the irradiance source before joining, which is what `predict` will be given
    timezone: str = "UTC"  # for reading and showing calendar dates
    extra: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()  # what the readers fixed or counted, as sentences for the user
    files: tuple[tuple[str, str], ...] = ()  # name and SHA-256 of each file read
    sources: tuple[Source, ...] = ()  # so that a finding can name the file to fix
    weather_sources: tuple[Source, ...] = ()  # with what their files settled, such as the order of day and month
    power_source: Source | None = None  # the latest, if the logger changed
    power_timing: Timing | None = None  # of that source before joining
    lookups: Mapping[str, Lookup] = field(default_factory=dict)  # by column
    power_as_read: pd.Series | None = None  # on the rows whose power was converted, or taken out as absurd
    days: ChosenDays = field(default_factory=ChosenDays)  # the rows of other days are empty
    bridged: tuple[tuple[int, int], ...] = ()  # from and to, in microseconds, where power shares a counter's later rise

    def without_bridged(self, power_kw: np.ndarray, starts: pd.DatetimeIndex) -> np.ndarray:
        """The power of the rows at `starts`, missing where it holds a later reading, which no replay may see."""
        begins, ends = np.sort(np.reshape(self.bridged, (-1, 2)), axis=0).T
        first = ticks(starts) - micros(self.timing.step - self.timing.duration) // 2  # an instant has a step around it
        overlaps = np.searchsorted(begins, first + micros(self.timing.step)) - np.searchsorted(ends, first, "right")
        return np.where(overlaps > 0, np.nan, power_kw)

    @property
    def marks_curtailment(self) -> bool:
        """A column `curtailed` that is listed under `extra` is a predictor like any other."""
        return "curtailed" in self.table and "curtailed" not in self.extra

    @property
    def known_forecasts(self) -> tuple[str, ...]:
        """The `extra` columns that are declared forecasts, or come from an archive of them, a grid or a service."""
        stated = {name for it in self.sources if it.extra_is_forecast or it.issue_time for name in it.extra}
        return tuple(name for name in self.extra if name in stated or name in self.lookups)

    @property
    def weather(self) -> pd.DataFrame:
        own = [table_name(name) for name in OF_THE_PLANT if name not in self.extra]
        return self.table.drop(columns=own, errors="ignore")

    @property
    def ghi_measured(self) -> np.ndarray | None:
        return (
            None
            if "ghi_measured" in self.extra or "ghi_measured" not in self.table
            else self.table["ghi_measured"].to_numpy()
        )

    def select(self, rows: np.ndarray | slice) -> Self:
        return replace(self, table=self.table.iloc[rows])


@dataclass(frozen=True)
class WeatherRows:
    """Weather to predict from: a row for each row given, in the same order, indexed by its own zone-aware stamps."""

    table: pd.DataFrame
    timing: Timing
    notes: tuple[str, ...] = ()
    unplaced: tuple[int, ...] = ()  # positions among the file's rows of those left out for want of a valid stamp
    steps: np.ndarray | None = None  # how long each row lasts, as timedelta64, if that changes within the file

    @property
    def hours(self) -> np.ndarray:
        """The time that each row stands for in a sum of energy."""
        steps = np.full(len(self.table), self.timing.step.to_timedelta64()) if self.steps is None else self.steps
        return steps / np.timedelta64(1, "h")

    def map_steps(self, compute: Callable[[pd.DataFrame, Timing], pd.DataFrame]) -> pd.DataFrame:
        """Compute a result from the rows indexed by interval start. Means of each step are computed on their own."""
        if self.steps is None or not self.timing.duration:
            return compute(self.table.set_axis(self.timing.starts(self.table.index)), self.timing)
        groups = [np.flatnonzero(self.steps == step) for step in np.unique(self.steps)]
        results = []
        for rows in groups:
            timing = Timing(self.timing.label, pd.Timedelta(self.steps[rows[0]]))
            results.append(WeatherRows(self.table.iloc[rows], timing).map_steps(compute))
        return pd.concat(results).iloc[np.argsort(np.concatenate(groups))]

    def with_unplaced(self, results: pd.DataFrame) -> pd.DataFrame:
        """Results on `table`'s rows, with an empty row for each one left out, so that they line up with the file."""
        if not self.unplaced:
            return results
        placed = np.delete(np.arange(len(results) + len(self.unplaced)), self.unplaced)
        rows = pd.RangeIndex(len(results) + len(self.unplaced))
        stamps = pd.DatetimeIndex(pd.Series(results.index, placed).reindex(rows))
        return results.set_axis(placed).reindex(rows).set_axis(stamps)
