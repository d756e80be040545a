"""The sum of many plants' predictions, with a band from how far their errors go together.

Adding up the plants' quantiles would assume that all err alike. With one correlation ρ between any two plants, and each
plant's quantile at a distance d from its power, the total's lies Σd √(ρ + (1 − ρ) Σd² / (Σ|d|)²) from the total.
"""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from solarcurve import tuned


@dataclass
class ErrorCorrelation:
    """The mean correlation between two plants' errors at one time, gathered plant by plant."""

    _sums: pd.DataFrame | None = None

    def add(self, errors: pd.Series) -> None:
        """Each plant counts alike. A bias is an error too, so the mean stays in."""
        if not (size := np.sqrt((errors**2).mean())) > 0:
            return
        terms = pd.DataFrame({"plants": 1.0, "sum": errors / size, "squares": (errors / size) ** 2})
        self._sums = terms if self._sums is None else self._sums.add(terms, fill_value=0)

    @property
    def common_times(self) -> int:
        return 0 if self._sums is None else int((self._sums["plants"] > 1).sum())

    def estimate(self, days: int) -> float | None:
        """Shrunk toward the usual value by the number of `days` that show it. None if no two plants share a time."""
        if self._sums is None or not self.common_times:
            return None
        plants, total, squares = (self._sums[name] for name in ("plants", "sum", "squares"))
        found = max((total**2 - squares).sum() / ((plants - 1) * squares).sum(), 0)
        return float(np.average([found, tuned.USUAL_DAY_CORRELATION], weights=[days, tuned.USUAL_CORRELATION_DAYS]))


@dataclass
class FleetTotal:
    """Running sums of tables whose first column is power or energy, and whose others are its quantiles."""

    _index: pd.Index | None = None
    _columns: list[str] = field(default_factory=list)  # those that every plant has
    _sums: np.ndarray = field(default_factory=lambda: np.empty(0))  # of d, |d| and d²; each rows by columns
    lost_columns: list[str] = field(default_factory=list)  # the others

    def add(self, table: pd.DataFrame) -> None:
        """The index must be unique. Where a plant lacks a row or a value, so does the total."""
        if self._index is None:
            self._index, self._columns, self._sums = table.index, list(table), np.zeros((3, *table.shape))
        if list(table) != self._columns or not table.index.equals(self._index):
            table = self._aligned(table, self._index)
        away = table.to_numpy(float, copy=True)
        away[:, 1:] -= away[:, :1]
        self._sums += [away, np.abs(away), away**2]

    def _aligned(self, table: pd.DataFrame, earlier: pd.Index) -> pd.DataFrame:
        index, columns = earlier.union(table.index), [name for name in self._columns if name in table]
        self.lost_columns = sorted({*self.lost_columns, *self._columns, *table} - set(columns))
        self._sums = np.stack([pd.DataFrame(it, earlier, self._columns).reindex(index)[columns] for it in self._sums])
        self._index, self._columns = index, columns
        return table.reindex(index)[columns]

    def result(self, correlation: float) -> pd.DataFrame:
        sums, sizes, squares = self._sums
        shrunk = sums * np.sqrt(correlation + (1 - correlation) * squares / (sizes**2 + 1e-18))
        quantiles = np.sort(sums[:, :1] + shrunk[:, 1:], axis=1).clip(0)
        return pd.DataFrame(np.column_stack([sums[:, 0], quantiles]), self._index, self._columns)
