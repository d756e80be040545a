"""The predictors that learners see."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve.features.context import SnowSigns

# The predictors of a table's sunlit rows, and the terms of k_PV (Yang, Xia & Mayer 2024).

GROUPS = ("weather", "sun", "clear_sky", "separation", "transposition", "dc", "ac", "context")
"""In the order of the chain, which is the order in which the ablation adds them."""


@dataclass(frozen=True)
class Predictors:
    """The rows of a weather table that have sun and irradiance, in time order. Each array has one entry per row."""

    names: tuple[str, ...]
    groups: tuple[str, ...]  # of each name
    seasonal: frozenset[str]  # the names that can serve as a calendar, such as a day's mean temperature
    x: np.ndarray  # float32, a column per name
    is_dark: pd.Series  # on all rows of the table, by interval start
    rows: np.ndarray  # the position among those
    day: np.ndarray
    solar_zenith: np.ndarray
    trust: np.ndarray  # in the learners: 1, but falling to 0 in less light than any real day has
    capacity_kw: float  # the DC capacity as calibrated
    physics_kw: np.ndarray  # the chain's power
    power_clear_kw: np.ndarray  # floored; k_PV is power over this
    irradiance: np.ndarray  # in the plane of the array
    temp_module: np.ndarray  # measured, or else the chain's cell temperature
    temp_air: np.ndarray
    ensembles: dict[str, np.ndarray] = field(default_factory=dict)  # kW, rows by members
    snow: SnowSigns | None = None  # if the builder reads them

    @classmethod
    def concatenate(cls, parts: Sequence[Self], starts: pd.DatetimeIndex) -> Self:
        """Those of tables that follow one another, and together have these `starts`."""
        first, snow = parts[0], [part.snow for part in parts if part.snow]
        lengths = np.cumsum([0, *(len(part.is_dark) for part in parts)])
        parts = [replace(part, rows=part.rows + before) for part, before in zip(parts, lengths, strict=False)]
        return replace(
            first,
            **_joined([vars(part) for part in parts]),
            is_dark=pd.Series(np.concatenate([part.is_dark for part in parts]), starts),
            ensembles=_joined([part.ensembles for part in parts]),
            snow=SnowSigns(**_joined([vars(signs) for signs in snow])) if snow else None,
        )

    def __len__(self) -> int:
        return len(self.rows)

    @property
    def starts(self) -> pd.DatetimeIndex:
        return self.is_dark.index[self.rows]

    def select(self, rows: np.ndarray | slice) -> Self:
        arrays: dict[str, Any] = {name: it[rows] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        ensembles = {name: members[rows] for name, members in self.ensembles.items()}
        return replace(self, **arrays, ensembles=ensembles, snow=self.snow and self.snow.select(rows))

    def from_row(self, first: int) -> Self:
        """As if the table had begun with that row."""
        later = self.select(self.rows >= first) if first else self
        return replace(later, rows=later.rows - first, is_dark=self.is_dark.iloc[first:])

    def alone(self) -> Self:
        """As if the table had no other rows."""
        return replace(self, rows=np.arange(len(self)), is_dark=self.is_dark.iloc[self.rows])

    def keep(self, names: Collection[str]) -> Self:
        """Only these predictors, in their present order."""
        kept = [position for position, name in enumerate(self.names) if name in names]
        return replace(
            self,
            names=tuple(self.names[position] for position in kept),
            groups=tuple(self.groups[position] for position in kept),
            x=np.ascontiguousarray(self.x[:, kept]),
        )

    def without_seasonal(self) -> Self:
        return self.keep(set(self.names) - self.seasonal)

    def fade_to_physics(self, power_kw: np.ndarray) -> np.ndarray:
        """In less light than any real day has, learned power gives way to the chain's, which is 0 without light."""
        return (self.trust * power_kw.T + (1 - self.trust) * self.physics_kw).T

    def on_all_rows(self, power_kw: np.ndarray, columns: Collection[object]) -> pd.DataFrame:
        """Columns of power as a table of all rows: 0 in the dark, and NaN in daylight without irradiance."""
        everywhere = np.repeat(np.where(self.is_dark, 0.0, np.nan)[:, None], len(columns), axis=1)
        everywhere[self.rows] = power_kw
        return pd.DataFrame(everywhere, self.is_dark.index, list(columns), copy=False)


def _joined(parts: Sequence[Mapping[str, Any]]) -> dict[str, Any]:
    """Each array of the first part, continued by its namesakes."""
    names = [name for name, it in parts[0].items() if isinstance(it, np.ndarray)]
    return {name: np.concatenate([part[name] for part in parts]) for name in names}


# Filling in predictors that a row lacks.

_MOST_ROWS = 50_000
_RIDGE = 1e-2


@dataclass(frozen=True)
class GapFiller:
    """Replaces a missing predictor by its linear expectation given the row's other predictors.

    A plain average would pair, say, a cloudless row with an average day, which no learner has seen.
    """

    mean: np.ndarray
    spread: np.ndarray
    correlation: np.ndarray

    @classmethod
    def fit(cls, x: np.ndarray) -> Self:
        """Every column of `x` must have a value somewhere."""
        mean = np.array([np.nanmean(column, dtype=float) for column in x.T])
        spread = np.array([np.nanstd(column, dtype=float) or 1.0 for column in x.T])
        standard = np.nan_to_num((x[:: len(x) // _MOST_ROWS + 1] - mean) / spread)
        return cls(mean, spread, standard.T @ standard / len(standard))

    def fill(self, x: np.ndarray) -> np.ndarray:
        """Fill `x` in place, and return it."""
        missing = np.isnan(x)
        gappy = np.flatnonzero(missing.any(axis=1))
        if not len(gappy):
            return x
        packed = np.packbits(missing[gappy], axis=1)
        _, pattern, counts = np.unique(
            packed.view(f"V{packed.shape[1]}").ravel(), return_inverse=True, return_counts=True
        )
        for rows in np.split(gappy[np.argsort(pattern, kind="stable")], counts.cumsum()[:-1]):
            absent, known = np.flatnonzero(missing[rows[0]]), np.flatnonzero(~missing[rows[0]])
            among_known = self.correlation[np.ix_(known, known)] + _RIDGE * np.eye(len(known))
            slopes = np.linalg.solve(among_known, self.correlation[np.ix_(known, absent)])
            standard = (x[np.ix_(rows, known)] - self.mean[known]) / self.spread[known]
            x[np.ix_(rows, absent)] = self.mean[absent] + self.spread[absent] * (standard @ slopes)
        return x
