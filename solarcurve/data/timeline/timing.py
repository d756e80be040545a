"""What a stamp marks, and how long its row lasts."""

from dataclasses import dataclass
from typing import Literal

import pandas as pd

from solarcurve.errors import InputError, suggest

Label = Literal["start", "end", "center", "instant"]
SHARE_BEFORE_STAMP = {"start": 0.0, "center": 0.5, "end": 1.0, "instant": 0.0}
SHARE_AFTER_STAMP = {"start": 1.0, "center": 0.5, "end": 0.0, "instant": 0.0}
MIDDLE_AFTER_STAMP = {"start": 0.5, "end": -0.5, "instant": 0.0, "center": 0.0}  # in steps, like those two


def check_label(label: str) -> str:
    if label not in SHARE_BEFORE_STAMP:
        raise InputError(f'Unknown label "{label}". {suggest(str(label), SHARE_BEFORE_STAMP)}')
    return label


@dataclass(frozen=True)
class Timing:
    """How a series' stamps relate to the time that its rows cover."""

    label: Label
    step: pd.Timedelta

    def __post_init__(self) -> None:
        check_label(self.label)

    @property
    def duration(self) -> pd.Timedelta:
        """The time that one row averages over; zero for instants."""
        return pd.Timedelta(0) if self.label == "instant" else self.step

    def starts(self, stamps: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """Each row's interval start, or its instant, in UTC."""
        return stamps.tz_convert("UTC") - self.step * SHARE_BEFORE_STAMP[self.label]

    def stamps(self, starts: pd.DatetimeIndex) -> pd.DatetimeIndex:
        """The inverse of `starts`."""
        return starts + self.step * SHARE_BEFORE_STAMP[self.label]
