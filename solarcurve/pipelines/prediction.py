"""Predicting from weather files."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.data.inputs import weather_from_files
from solarcurve.data.readers.samples import open_tables, weather_values
from solarcurve.data.stamps.written import read_stamps
from solarcurve.data.tables.table import Table
from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.regression_curve import RegressionCurve
from solarcurve.pipelines.loading import load

_log = logging.getLogger(__name__)


def predict_files(
    model: str,
    paths: Sequence[Path],
    daily: bool = False,
    strict: bool = False,
    snow: bool = True,
    measured: Path | None = None,
    lead: str | None = None,
) -> pd.DataFrame:
    """A row of power for each row of weather, or a row of energy for each day. The files are as in training."""
    curve = load(model)
    if isinstance(curve, PowerCurve):
        curve, recent = curve if snow else curve.without_snow(), curve.read_recent(measured, lead)
        rows = weather_from_files(curve.sources, paths, Path(), curve.timing, curve.system.site)
        if daily:
            return curve.predict_days(rows, strict, curve.sources, recent).reset_index()
        return rows.with_unplaced(curve.predict_weather(rows, strict, curve.sources, recent))
    if measured or lead:
        raise InputError("A regression cannot use recent power. Leave out --measured and --lead, or use `train`.")
    if daily:
        raise InputError("A regression knows no site, so it cannot tell whole days. Leave out --daily.")
    if len(paths) > 1:
        raise InputError(f"A regression reads one weather file, but {len(paths)} were given.")
    return _predict_regression(curve, paths[0], strict)


def _predict_regression(curve: RegressionCurve, weather: Path, strict: bool) -> pd.DataFrame:
    """`power_kw` for each row, in order. The file names its columns as in the fit, or by their standard names."""
    predicted = []
    for table in open_tables(weather, curve.columns.values(), curve.record["read"]):
        columns = {name: name if own not in table and name in table else own for name, own in curve.columns.items()}
        present = {name: column for name, column in columns.items() if name == "poa_global" or column in table}
        inputs = {name: weather_values(table, name, column) for name, column in present.items()}
        predicted.append(curve.predict(pd.DataFrame(inputs, _times(table)), strict=strict))
        for note in table.notes:
            _log.warning(note)
    return pd.concat(predicted)


def _times(table: Table) -> pd.DatetimeIndex | None:
    """A regression needs no times, but hands on those of a `time` column whose stamps all carry an offset."""
    if "time" not in table:
        return None
    stamps = read_stamps(table, ("time",), None)
    if np.isnan(stamps.offsets).any() or np.isnat(stamps.clock).any():
        _log.warning(f"{table.origin}: not every stamp carries an offset, so the output has no time column.")
        return None
    return pd.DatetimeIndex(stamps.clock - stamps.offsets.astype("timedelta64[s]"), tz="UTC")
