"""Loading a saved curve, and the `predict` job."""

import json
import logging
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.inputs import open_tables, weather_from_files, weather_values
from solarcurve.data.io.formats import read_table
from solarcurve.data.io.table import Table
from solarcurve.data.io.time_columns import read_stamps
from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.loading import load_folder
from solarcurve.models.regressions import RegressionCurve
from solarcurve.output import is_folder, to_json, write_text

_log = logging.getLogger(__name__)


# A fleet's output folder, as predictions read it.

_STATE = "fleet.json"
_UNTRAINED = ("refused", "failed", "unfinished")
_TRAIN_AGAIN = "Run `solarcurve fleet` again, which skips the plants that are unchanged."


def is_fleet(model: str | PathLike[str]) -> bool:
    return Path(model, "plants").is_dir() and any(Path(model, name).is_file() for name in (_STATE, "ranking.csv"))


def plant_folders(folder: Path) -> dict[str, Path]:
    """By name, in order."""
    return {
        path.name: path for path in sorted(folder.glob("plants/*")) if path.is_dir() and not path.name.startswith(".")
    }


def _read_state(folder: Path) -> dict[str, Any]:
    path = folder / _STATE
    try:
        state = json.loads(path.read_bytes()) if path.exists() else {}
        names, correlations = state.get("untrained", []), state.get("error_correlation", {}).values()
        are_names = isinstance(names, list) and all(isinstance(name, str) for name in names)
        if are_names and all(it is None or 0 <= it <= 1 for it in correlations):
            return state
    except (ValueError, AttributeError, TypeError):
        pass
    raise InputError(f"{path} is damaged. {_TRAIN_AGAIN}")


def _update_state(folder: Path, **entries: Any) -> None:
    state = {}
    with suppress(InputError):
        state = _read_state(folder)
    write_text(folder / _STATE, to_json(state | entries))


def write_untrained(folder: Path, statuses: Mapping[str, str]) -> None:
    _update_state(folder, untrained=sorted(name for name, status in statuses.items() if status in _UNTRAINED))


def untrained_plants(folder: Path) -> list[str]:
    """Those that the last run was given, and could not give a curve."""
    if "untrained" in (state := _read_state(folder)):
        return state["untrained"]
    # Earlier releases kept them in the ranking alone, which a spreadsheet may have saved again.
    try:
        table = read_table(folder / "ranking.csv", expected=["name", "status"])
        rows = zip(table.text("name"), table.text("status"), strict=True)
    except (InputError, OSError):
        raise InputError(f"{folder} does not say whether every plant was trained. {_TRAIN_AGAIN}") from None
    return [name.removeprefix("'") for name, status in rows if status in _UNTRAINED]  # see `write_csv`


def write_correlations(folder: Path, of_rows: float | None, of_days: float | None) -> None:
    _update_state(folder, error_correlation={"power": of_rows, "energy": of_days})


def read_correlation(folder: Path, of: str) -> float | None:
    """Between two plants' errors in "power" or in a day's "energy", if the fleet has measured it."""
    return _read_state(folder).get("error_correlation", {}).get(of)


# Loading a curve from a folder or from the registry.


def load_curve(model: str | PathLike[str], trust: bool = False) -> PowerCurve | RegressionCurve:
    """From a model folder, the output folder that holds one, or a `models:/` URI."""
    if str(model).startswith("models:"):
        from solarcurve.pipelines.tracking.direct_lookup import load_directly
        from solarcurve.pipelines.tracking.versions import parse_model_uri

        if curve := load_directly(*parse_model_uri(str(model)), trust):
            return curve
    with model_folder(model) as folder:
        return load_folder(folder, trust)


@contextmanager
def model_folder(model: str | PathLike[str]) -> Iterator[Path]:
    """Where the files of a saved or registered model are, for as long as the block lasts."""
    if not str(model).startswith("models:"):
        folder = Path(model)
        if not is_folder(folder / "model") and is_fleet(folder):
            raise InputError(f"{folder} holds a whole fleet. Give one model in it, such as {folder / 'plants/NAME'}.")
        yield folder / "model" if is_folder(folder / "model") else folder
        return

    from solarcurve.pipelines.tracking import versions
    from solarcurve.pipelines.tracking.store import open_store

    name, wanted = versions.parse_model_uri(str(model))
    with open_store() as store:
        version = versions.find_version(store, versions.find_model(store, name), wanted)
        with versions.downloaded_model(store, version) as folder:
            yield folder


# Predicting from weather files.


def predict_files(
    model: str,
    paths: Sequence[Path],
    daily: bool = False,
    strict: bool = False,
    snow: bool = True,
    measured: Path | None = None,
    lead: str | None = None,
    trust: bool = False,
    details: bool = False,
) -> pd.DataFrame:
    """A row of power for each row of weather, or a row of energy for each day. The files are as in training."""
    curve = load_curve(model, trust)
    if isinstance(curve, PowerCurve):
        curve, recent = curve if snow else curve.without_snow(), curve.read_recent(measured, lead)
        rows = weather_from_files(curve.sources, paths, Path(), curve.timing, curve.system.site, inputs=curve.inputs)
        if daily:
            return curve.predict_days(rows, strict, curve.sources, recent).reset_index()
        return rows.with_unplaced(curve.predict_weather(rows, strict, curve.sources, recent, details))
    if measured or lead:
        raise InputError("A regression cannot use recent power. Leave out --measured and --lead, or use `train`.")
    if daily:
        raise InputError("A regression knows no site, so it cannot tell whole days. Leave out --daily.")
    if details:
        raise InputError("A regression has no clear sky and no parts to show. Leave out --details.")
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
