"""What a reader makes of a file or a frame: its rows, and what it knows of them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from solarcurve.data.source import Column, Source
from solarcurve.data.timeline.timing import Label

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
