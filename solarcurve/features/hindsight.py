"""Telling forecasts from records of the plant among the `extra` columns.

A forecast's neighbouring hours help. A column such as the power an hour earlier has the target in its later rows.
"""

import numpy as np
import pandas as pd

_LONGEST_SHIFT = pd.Timedelta(hours=14)  # context never leaves the day
_MOST_SHIFTS, _MOST_ROWS, _FEWEST_ROWS = 60, 3000, 30
_TELLING = 0.3  # a correlation with the chain's error


def foretells(column: np.ndarray, power_kw: np.ndarray, chain_kw: np.ndarray, step: pd.Timedelta) -> bool:
    """Whether a later row of `column` says more of a row's power, beyond what the chain does, than its own row."""
    rows = np.flatnonzero(np.isfinite(power_kw + chain_kw))
    rows = rows[:: len(rows) // _MOST_ROWS + 1]
    padded = np.r_[column, np.full(last := max(_LONGEST_SHIFT // step, 1), np.nan)]

    def correlation(shift: int) -> float:
        known = rows[np.isfinite(padded[rows + shift])]
        if len(known) < _FEWEST_ROWS:
            return 0.0
        chain = np.column_stack([np.ones(len(known)), chain_kw[known]])
        both = np.column_stack([padded[known + shift], power_kw[known]])
        left = both - chain @ np.linalg.lstsq(chain, both)[0]
        return float(abs(left[:, 0] @ left[:, 1]) / (np.linalg.norm(left, axis=0).prod() + 1e-12))

    shifts = np.unique(np.geomspace(1, last, _MOST_SHIFTS).round().astype(int))
    return max(map(correlation, shifts)) > max(_TELLING, correlation(0))
