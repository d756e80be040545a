"""Small tables as text."""

import numpy as np
import pandas as pd


def rows(start="2024-06-21 10:00", step="1h", **columns):
    """CSV with a column "time" of evenly spaced naive stamps."""
    table = pd.DataFrame(columns)
    return table.set_axis(pd.date_range(start, periods=len(table), freq=step)).to_csv(index_label="time")


def starts(dataset, pattern="%Y-%m-%d %H:%M"):
    return list(dataset.table.index.strftime(pattern))


def same(values, expected):
    np.testing.assert_allclose(np.asarray(values, float), np.asarray(expected, float), rtol=1e-9, atol=1e-9)


def noted(result, text):
    return any(text in note for note in result.notes)
