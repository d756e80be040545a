"""The days of a history that its user wants read.

The other days' rows are dropped as they come from the readers, so that nothing downstream can depend on their values.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from solarcurve.formatting import long_date


@dataclass(frozen=True)
class ChosenDays:
    """Solar days, with both ends of each range included."""

    first: date | None = None
    last: date | None = None
    excluded: tuple[tuple[date, date], ...] = ()

    def __bool__(self) -> bool:
        return bool(self.first or self.last or self.excluded)

    def __str__(self) -> str:
        """The days that are left out."""
        ends = [f"{side} {_spell(day)}" for side, day in (("before", self.first), ("after", self.last)) if day]
        ranges = [" to ".join(map(_spell, dict.fromkeys(days))) for days in self.excluded]
        return "; ".join([*ends, *ranges])

    def leaves_out(self, days: np.ndarray) -> np.ndarray:
        """For each of `days`, which are dates or days since 1970, whether it is not to be read."""
        dates = days.astype("datetime64[D]")
        is_out = ~_within(dates, self.first or date.min, self.last or date.max)
        for first, last in self.excluded:
            is_out |= _within(dates, first, last)
        return is_out


def _within(dates: np.ndarray, first: date, last: date) -> np.ndarray:
    return (dates >= np.datetime64(first)) & (dates <= np.datetime64(last))


def _spell(day: date) -> str:
    return long_date(day.isoformat())
