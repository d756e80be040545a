"""A caller's DataFrame to rows. It has standard names and units already."""

import datetime
import hashlib
from collections import Counter
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.dataset import Channel, Rows
from solarcurve.data.io.table import MISSING_CODES
from solarcurve.data.source import FRAME, Column, Source, parse_duration
from solarcurve.data.time.steps import LONGEST_STEP, SECOND, check_label, micros, refuse_daily_totals, ticks
from solarcurve.data.time.zones import find_zone, offset_name, zone_name
from solarcurve.data.units import UNITS, follows_the_sun, quantity_of
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count, quote, spell_duration

Step = str | datetime.timedelta | None

_OFFSET = r"\d:?\d\d(?:\.\d+)? ?(?:Z|[+-]\d\d:?\d\d)$|:\d\d[+-]\d\d$"
_NAIVE = 'its stamps carry no time zone. Say which they are in, as in tz_localize("UTC"), or write them with an offset.'


def as_pandas(frame: Any, origin: str) -> pd.DataFrame:
    """A pandas frame as it is, and that of another library, such as polars, through Arrow."""
    if isinstance(frame, pd.DataFrame):
        if isinstance(frame.columns, pd.MultiIndex):
            raise InputError(f"{origin} has a MultiIndex for its columns. Give each column one name, such as ghi.")
        return frame
    if hasattr(frame, "__arrow_c_stream__") and hasattr(frame, "columns"):
        return pa.table(frame).to_pandas()
    kind = f"{type(frame).__module__.partition('.')[0]}.{type(frame).__name__}".removeprefix("builtins.")
    raise InputError(f"{origin} must be a pandas DataFrame, but it is a {kind}.")


def describe_frame(frame: pd.DataFrame, columns: Sequence[str], label: str, step: Step, extra: Sequence[str]) -> Source:
    """The [[data]] table that would read these standard `columns` of the frame from a file."""
    if absent := [name for name in extra if name not in frame]:
        raise InputError(f"extra: the data has no column {quote(absent[0])}. {suggest(absent[0], frame.columns)}")
    specs = {}
    for name in dict.fromkeys(map(quantity_of, columns)):
        own = [column for column in columns if quantity_of(column) == name]
        members = (f"{name}@*",) if any("@" in column for column in own) else ()
        specs[name] = Column(column=tuple(column for column in own if "@" not in column), members=members)
    time = "time" if "time" in frame else str(frame.index.name or "time")
    keys = {"time": time, "label": check_label(label), "step": _spell_step(step), "extra": extra, "columns": specs}
    return Source.parse({"path": FRAME, **keys}, "The DataFrame")


def standard_columns(frame: pd.DataFrame, quantities: Collection[str]) -> list[str]:
    """The frame's columns of these quantities, with their ensemble members."""
    names = (name for name in frame if isinstance(name, str) and name != "power")
    return [name for name in names if quantity_of(name) in UNITS and quantity_of(name) in quantities]


def frame_rows(frame: pd.DataFrame, source: Source, origin: str, predicting: bool = False) -> Rows:
    """The columns that `source` maps."""
    stamps = _stamps(frame, origin)
    if follows_the_sun(source.columns or source.extra):
        refuse_daily_totals(origin, stamps.tz_localize(None).as_unit("us").to_numpy(), predicting)
    names = [*standard_columns(frame, source.columns), *source.extra]
    if repeated := [name for name, times in Counter(frame.columns.tolist()).items() if times > 1 and name in names]:
        raise InputError(f"{origin} has two columns called {quote(repeated[0])}. Drop one.")
    notes: list[str] = []
    channels, values = {}, {}
    for name in names:
        spec = None if name in source.extra else source.columns[quantity_of(name)]
        channels[name] = Channel(f"{origin}, column {quote(name)}", spec)
        values[name] = [_numbers(frame[name], channels[name].place, notes)]
    times = ticks(stamps)
    return Rows(
        origin=origin,
        source=source,
        label=source.label or "instant",
        zone=_zone(stamps),
        times=times,
        lines=np.arange(len(frame)),
        placed=np.ones(len(frame), bool),
        channels=channels,
        values=values,
        issued=None,
        members=None,
        notes=notes,
        files=[] if predicting else [(FRAME, _digest(times, *(cells for [cells] in values.values())))],
    )


def _spell_step(step: Step) -> str | None:
    if step is None:
        return None
    try:
        is_text = not isinstance(step, datetime.timedelta | np.timedelta64)
        duration = parse_duration(str(step)) if is_text else pd.Timedelta(step)
    except ValueError as error:
        raise InputError(f"step: {error}") from None
    if not SECOND <= micros(duration) <= LONGEST_STEP:
        raise InputError(f"step must be from 1 second to 12 hours, but it is {step}.")
    return spell_duration(duration)


def _stamps(frame: pd.DataFrame, origin: str) -> pd.DatetimeIndex:
    written = frame.index
    if "time" in frame and not _has_zone(written):
        written = pd.Index(frame["time"])
    if isinstance(written, pd.MultiIndex):
        raise InputError(
            f"{origin} has a MultiIndex. Index it by time alone, and move the other levels to columns with reset_index."
        )
    if _has_zone(written):
        stamps = pd.DatetimeIndex(
            pa.array(written).to_pandas() if isinstance(written.dtype, pd.ArrowDtype) else written
        )
    elif written.dtype.kind == "M":
        raise InputError(f"{origin}: {_NAIVE}")
    elif not len(frame):
        stamps = pd.DatetimeIndex([], tz="UTC")
    elif written.dtype.kind in "iufb":
        raise InputError(f'{origin} needs a zone-aware DatetimeIndex, or a column "time" of ISO 8601 stamps.')
    else:
        text = written.astype(str).str.strip()
        stamps = pd.to_datetime(text, format="ISO8601", utc=True, errors="coerce")
        if not stamps.hasnans:
            if not text.str.contains(_OFFSET).all():
                raise InputError(f"{origin}: {_NAIVE}")
            stamps = stamps.tz_convert(min((pd.Timestamp(it) for it in text[[0, -1]]), key=pd.Timestamp.utcoffset).tz)
    if stamps.hasnans:
        row = int(np.argmax(stamps.isna()))
        raise InputError(
            f"{origin}: row {row} has the stamp {quote(written[row])}. "
            'Give every row a time such as "2024-06-21T12:00:00+02:00".'
        )
    return stamps


def _has_zone(stamps: pd.Index) -> bool:
    return getattr(getattr(stamps.dtype, "pyarrow_dtype", stamps.dtype), "tz", None) is not None


def _zone(stamps: pd.DatetimeIndex) -> str:
    try:
        return zone_name(find_zone(zone_name(stamps.tz)))
    except InputError:  # dateutil's zones have no name
        return offset_name(stamps[0].utcoffset() / pd.Timedelta(hours=1)) if len(stamps) else "UTC"


def _numbers(cells: pd.Series, place: str, notes: list[str]) -> np.ndarray:
    try:
        if cells.dtype.kind in "mMc":
            raise TypeError(f"it holds {cells.dtype}")
        values = cells.to_numpy() if cells.dtype == np.float64 else cells.to_numpy(float, na_value=np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"{place} is not numeric ({error}). Convert it, with NaN for what is missing.") from None
    nearest_code = min(map(abs, MISSING_CODES))
    suspects = np.flatnonzero((values <= -nearest_code) | (values >= max(MISSING_CODES)))
    if not len(suspects):
        return values
    coded = suspects[np.isinf(values[suspects]) | np.isin(values[suspects], MISSING_CODES)]
    if len(coded):
        notes.append(f"{place}: {count(len(coded), 'value')} such as {values[coded[0]]:g} read as missing.")
        values = values.copy()
        values[coded] = np.nan
    return values


def _digest(*columns: np.ndarray) -> str:
    digest = hashlib.sha256()
    for column in columns:
        digest.update(np.ascontiguousarray(column).data)
    return digest.hexdigest()
