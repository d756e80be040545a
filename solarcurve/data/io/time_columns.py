"""From a table's time columns to instants."""

import re
from dataclasses import dataclass, replace
from datetime import date, datetime, timedelta
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from solarcurve.data.io.table import AmbiguousFileError, Field, Table, letters, spread
from solarcurve.data.source import Source
from solarcurve.data.time import dates
from solarcurve.data.time.zones import find_zone, localize, offset_name, zone_name
from solarcurve.errors import InputError
from solarcurve.formatting import count, quote

# Stamps written as numbers.

_DIGIT_PATTERNS = {8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_EXCEL_DAY_OF_1970 = 25569
_FIRST_EPOCH, _LAST_EPOCH = 1e8, 1e10  # seconds: 1973 to 2286
_PART_NAMES = {
    "year": "year yr yyyy jahr annee année ano año anno jaar 年 년 연도",
    "month": "month mo mon monat mois mes mese maand 月 월",
    "day": "day dy dd tag jour dia día giorno dag 日 일",
    "day_of_year": "doy dayofyear jday julianday yday",
    "hour": "hour hr hh stunde heure hora ora uur hhmm",
    "minute": "minute min mn minuto minuut",
    "second": "second sec ss sekunde",
}
PARTS = {name: part for part, names in _PART_NAMES.items() for name in names.split()}
_RANGES = {
    "year": (1800, 2300),
    "month": (1, 12),
    "day": (1, 31),
    "day_of_year": (1, 367),
    "hour": (0, 24),
    "minute": (0, 60),
    "second": (0, 61),
}


def from_number(table: Table, field: Field, values: np.ndarray) -> tuple[np.ndarray, bool]:
    """Clock times from Excel serials, run-together digits or Unix epochs, and whether they are UTC."""
    typical = np.nanmedian(values) if np.isfinite(values).any() else 0.0
    if 15_000 < typical < 80_000:
        _refuse(table, field, (values < 1) | (values > 3e6), "an Excel date")
        return _from_seconds(np.round((values - _EXCEL_DAY_OF_1970) * 86400)), False
    digits = f"{typical:.0f}"
    if len(digits) in _DIGIT_PATTERNS and "1950" < digits < "2100":
        scale = 10 ** (len(digits) - 8)
        day, time = np.divmod(values, scale)
        days = pd.to_datetime(pd.Series(day).astype("Int64").astype(str), format="%Y%m%d", errors="coerce").to_numpy()
        hour, minute, second = (time * 1e6 / scale // size % 100 for size in (1e4, 1e2, 1))
        wrong = np.isfinite(values) & (np.isnat(days) | (hour > 24) | (minute > 59) | (second > 60))
        if wrong.mean() < 0.2:  # else an epoch of the 2030s
            _refuse(table, field, wrong, "a date and time")
            return days.astype("datetime64[us]") + _spans(hour * 3600 + minute * 60 + second), False
    for per_second in (1, 1e3, 1e6, 1e9):
        if _FIRST_EPOCH < typical / per_second < _LAST_EPOCH:
            _refuse(table, field, np.abs(values / per_second) > 20 * _LAST_EPOCH, "a Unix time")
            return _from_seconds(np.round(values / per_second, 3)), True
    raise InputError(
        f"{table.place(0, field.name)}: {quote(field.cells[0])} is not a date, a Unix time or an Excel date. Set time "
        'to the column of stamps, or to the columns that they are split over, such as ["Year", "Month", "Day", "Hour"].'
    )


def from_parts(
    table: Table, fields: list[Field], numbers: list[np.ndarray], days: np.ndarray | None = None
) -> np.ndarray:
    """Clock times from columns of year, month, day, hour and so on; or from `days`, hours and minutes."""
    in_order = ["year", "month", "day", "hour", "minute", "second"][0 if days is None else 3 :]
    roles = [PARTS.get(letters(field.name), default) for field, default in zip(fields, in_order, strict=False)]
    if days is not None:
        roles = in_order[: len(fields)]
    parts = dict(zip(roles, numbers, strict=False))
    if len(parts) < len(fields) or (days is None and not ("year" in parts and {"day", "day_of_year"} & set(parts))):
        raise InputError(f"{table.origin}: list the time columns in the order year, month, day, hour, minute, second.")
    if "hour" in parts and "minute" not in parts:
        parts["hour"] = _hours(parts["hour"])
    if "year" in parts:
        parts["year"] = parts["year"] + np.select([parts["year"] < 70, parts["year"] < 100], [2000, 1900], 0)
    for field, (role, values) in zip(fields, parts.items(), strict=True):
        low, high = _RANGES[role]
        _refuse(table, field, (values < low) | (values > high), f"a valid {role.replace('_', ' ')}")

    if days is None:
        months = (parts["year"] - 1970) * 12 + parts.get("month", 1) - 1
        first = np.where(
            np.isnan(months), np.datetime64("NaT"), np.nan_to_num(months).astype(int).astype("datetime64[M]")
        )
        role = "day" if "day" in parts else "day_of_year"
        days = first.astype("datetime64[us]") + _spans((parts[role] - 1) * 86400)
        if role == "day":
            _refuse(table, fields[roles.index(role)], days.astype("datetime64[M]") > first, "a day of that month")
    seconds = parts.get("hour", 0) * 3600 + parts.get("minute", 0) * 60 + parts.get("second", 0)
    return days + _spans(np.round(seconds + np.zeros(len(days))))


def _hours(values: np.ndarray) -> np.ndarray:
    """A lone time column holds hours, HHMM, the interval's number, or a spreadsheet's fraction of a day."""
    known = values[np.isfinite(values)]
    if known.max(initial=0) >= 100 and (known % 100 < 60).all():
        return values // 100 + values % 100 / 60
    if (intervals := np.ptp(known) + 1 if len(known) else 0) in (48, 96, 144, 288) and known.min() in (0, 1):
        return values * 24 / intervals
    return values * 24 if known.max(initial=0) <= 1 and (known % 1 > 0).any() else values


def _spans(seconds: np.ndarray) -> np.ndarray:
    whole = np.round(np.nan_to_num(seconds) * 1e6).astype("timedelta64[us]")
    return np.where(np.isnan(seconds), np.timedelta64("NaT", "us"), whole)


def _from_seconds(seconds: np.ndarray) -> np.ndarray:
    return np.datetime64(0, "us") + _spans(seconds)


def _refuse(table: Table, field: Field, wrong: np.ndarray, what: str) -> None:
    if wrong.any():
        row = int(np.argmax(wrong))
        raise InputError(f"{table.place(row, field.name)}: {quote(field.cells[row])} is not {what}. Correct it.")


# Time columns to clock times and offsets: ISO, local spellings, split columns, epochs and Excel serials.

_TIME = r"\d{1,2}[:h]\d\d(?::\d\d(?:[.,]\d+)?)?(?:[\s\p{Z}]*[AaPp]\.? ?[Mm]\b\.?)?"
_PARTS = rf"^(?P<before>(?:.*?\D)??)(?P<time>{_TIME})(?P<after>.*)$"
# Rarer spellings, brought to hh:mm.
_REWRITES = (
    (r"(\d\d?) ?[時时시] ?(\d\d) ?[分분] ?(\d\d) ?[秒초]", r"\1:\2:\3"),
    (r"(\d\d?) ?[時时시] ?(\d\d) ?[分분]", r"\1:\2"),
    (r"(\d\d?) ?[時时시]$", r"\1:00"),
    (r"( \d\d?)\.(\d\d)\.(\d\d)(\.\d+)?( ?[AaPp][Mm])$", r"\1:\2:\3\4\5"),
    (r"( \d\d?)\.(\d\d)( ?[AaPp][Mm])$", r"\1:\2\3"),
    (r"^(\d{4})(\d\d)(\d\d)[T:_ -]?(\d\d)(\d\d)(\d\d)", r"\1-\2-\3 \4:\5:\6"),
    (r"^(\d{4})(\d\d)(\d\d)[T:_ -]?(\d\d)(\d\d)", r"\1-\2-\3 \4:\5"),
    (r"^(\d+[-./]\d+[-./]\d+\D+\d\d?)[.-](\d\d)[.-](\d\d)$", r"\1:\2:\3"),
    (r"^(\d+[-./]\d+[-./]\d+\D+\d\d?)[.-]?(\d\d)$", r"\1:\2"),
    (r"^(\d+[-./]\d+[-./]\d+[T ]+|\d{8}[T ]?)(\d\d?)(Z?)$", r"\1 \2:00\3"),
    (r"([^:\d]\d\d?) ?([AaPp][Mm])$", r"\1:00 \2"),
)
# Excel's words for the halves of the day in other languages. Some stand before the time, some after it.
_HALVES_OF_DAY = {
    "AM": r"오전|午前|上午|π\.?μ\.?|ص|vorm\.|ÖÖ",
    "PM": r"오후|午後|下午|μ\.?μ\.?|م|nachm\.|ÖS",
}
_RANGE_END = r"(?<![\d:+])\d\d?:\d\d(:\d\d(\.\d+)?)?( ?[AaPp][Mm])?"


@dataclass(frozen=True)
class Stamps:
    clock: np.ndarray  # datetime64[us]; NaT where a row has no stamp
    offsets: np.ndarray  # seconds ahead of UTC; NaN where a stamp states none
    zone: str | None = None  # if the file names one
    order: str | None = None  # of day and month, if it had to be settled
    are_ranges: bool = False  # "10:00 - 10:15", of which `clock` is the start
    endings: tuple[list[str], np.ndarray] | None = None  # the texts after the time of day, and which each row has

    def take(self, rows: np.ndarray) -> "Stamps":
        return replace(self, clock=self.clock[rows], offsets=self.offsets[rows], endings=None)


def read_stamps(table: Table, names: tuple[str, ...], time_format: str | None) -> Stamps:
    fields = [table.find(name) for name in names]
    if len(fields) == 1 and pa.types.is_timestamp(fields[0].cells.type):
        return from_index(pd.DatetimeIndex(fields[0].cells.to_pandas()))
    pattern = time_format if time_format and "%" in time_format and time_format != "%s" else None
    numbers = [_as_numbers(field) for field in fields]
    if pattern is None and all(values is not None for values in numbers):
        return _from_numbers(table, fields, [values for values in numbers if values is not None])
    of_day = [values for values in numbers[1:] if values is not None]
    if numbers[0] is None and 0 < len(of_day) == len(fields) - 1 and pattern is None:
        days = read_stamps(table, names[:1], time_format)
        return replace(days, clock=from_parts(table, fields[1:], of_day, days.clock))

    cells = fields[0].cells
    is_whole = len(fields) == 1 and cells.type == pa.large_string() and not cells.null_count and pattern is None
    text = cells if is_whole else _joined(table, names, numbers)
    text = text if pattern else _with_the_files_date(table, text)
    hints = [time_format or "", *(name for field in fields for name in (field.name, *field.aliases))]
    order = next(filter(None, map(dates.order_in, hints)), None)
    if pattern and not re.search(r"%:?[zZ]", pattern):
        return _from_pattern(table, names[0], text, pattern, order)
    # A cast that fails in most rows is slow, so a few are tried first.
    return (_from_iso(spread(text)) and _from_iso(text)) or _from_text(table, names[0], text, order)


def from_index(index: pd.DatetimeIndex) -> Stamps:
    clock = index.tz_localize(None).to_numpy().astype("datetime64[us]")
    if index.tz is None:
        return Stamps(clock, np.full(len(clock), np.nan))
    offsets = (clock - index.tz_convert(None).to_numpy().astype("datetime64[us]")) / np.timedelta64(1, "s")
    return Stamps(clock, offsets, zone_name(index.tz))


def _as_numbers(field: Field) -> np.ndarray | None:
    cells = field.cells
    if pa.types.is_temporal(cells.type):
        return None
    try:
        if field.is_text:
            first = cells.slice(0, 200).drop_null()
            if len(first) and not re.fullmatch(r"\s*\d+([.,]\d+)?([eE]\+?\d+)?\s*", first[0].as_py()):
                return None
            cells = pc.replace_substring(pc.utf8_trim_whitespace(cells), ",", ".")
        return cells.cast(pa.float64(), safe=False).to_numpy(zero_copy_only=False)
    except pa.ArrowException:
        return None


def _from_numbers(table: Table, fields: list[Field], numbers: list[np.ndarray]) -> Stamps:
    if len(fields) > 2 and not np.nanmax(numbers[0], initial=0) > _RANGES["year"][1]:
        return Stamps(from_parts(table, fields, numbers), np.full(len(table), np.nan))
    clock, is_utc = from_number(table, fields[0], numbers[0])
    if len(fields) > 1:
        clock = from_parts(table, fields[1:], numbers[1:], clock)
    return Stamps(clock, np.full(len(table), 0.0 if is_utc else np.nan))


def _joined(table: Table, names: tuple[str, ...], numbers: list[np.ndarray | None]) -> pa.Array:
    columns = [pa.array(table.text(name), pa.large_string()) for name in names]
    columns = [cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells for cells in columns]
    if len(columns) == 1:
        return columns[0]
    if len(columns) == 2 and numbers[0] is not None and np.nanmax(numbers[0]) < 1e5:  # an Excel day, and a time
        days = from_number(table, table.find(names[0]), numbers[0])[0]
        columns[0] = pc.fill_null(pa.array(days).cast(pa.date32()).cast(pa.large_string()), "")
    if len(columns) == 2:  # spreadsheets pad a date with midnight, and a time with their day zero
        columns[0] = pc.replace_substring_regex(columns[0], r"[T ]00:00(:00(\.0+)?)?$", "")
        columns[1] = pc.replace_substring_regex(columns[1], r"^1899-12-3[01][T ]", "")
    joined = pc.binary_join_element_wise(*columns, pa.scalar(" ", pa.large_string()))
    return pc.utf8_trim_whitespace(joined)


def _with_the_files_date(table: Table, text: pa.Array) -> pa.Array:
    """A logger that writes a file a day may give only the time in the rows, and the date above them or in the name."""
    is_time = pc.match_substring_regex(spread(text), rf"^\s*({_TIME})?\s*$")
    if not pc.all(is_time).as_py():
        return text
    written = dates.find_dates(f"{Path(table.origin).name}\n{table.title}")
    readings = [set(dates.read_date(it).values()) for it in written]
    # Two dates leave it open, and a time that comes again belongs to another day.
    if not written or not set.intersection(*readings) or len(text.unique()) < 0.9 * len(text):
        return text
    day = min(written, key=lambda it: len(set(dates.read_date(it).values())))
    table.notes.append(f"{table.origin}: its rows have only a time of day, and were dated {day}.")
    return pc.replace_substring_regex(text, r"^\s*(\d)", rf"{day} \1")


def _from_iso(text: pa.Array) -> Stamps | None:
    """The fast path, for columns that are ISO 8601 throughout."""
    ending = re.search(r":\d\d(?:\.\d+)?(Z|[+-]\d\d(?::?\d\d)?)$", text[0].as_py())
    try:
        if not ending:
            return Stamps(text.cast(pa.timestamp("us")).to_numpy(), np.broadcast_to(np.nan, len(text)))
        if pc.all(pc.ends_with(text, ending[1])).as_py() and (offset := dates.read_offset(ending[1])[0]) is not None:
            utc = text.cast(pa.timestamp("us", "UTC")).to_numpy()
            return Stamps(utc + np.timedelta64(int(offset), "s"), np.broadcast_to(float(offset), len(text)))
        size, raw = len(ending[1]), text.cast(pa.large_binary())
        clock = pc.binary_slice(raw, 0, -size).view(pa.large_string()).cast(pa.timestamp("us")).to_numpy()
        endings = pc.binary_slice(raw, -size, 2**31).cast(pa.large_string()).dictionary_encode()
    except pa.ArrowInvalid:
        return None
    offsets = np.array([dates.read_offset(it)[0] for it in endings.dictionary.to_pylist()], float)
    return None if np.isnan(offsets).any() else Stamps(clock, offsets[endings.indices.to_numpy()])


def _from_pattern(table: Table, name: str, text: pa.Array, pattern: str, order: str | None) -> Stamps:
    try:
        parsed = pd.to_datetime(text.to_pandas(), format=pattern.replace("%-", "%"), errors="coerce")
    except (ValueError, re.error) as error:
        raise InputError(f"{table.origin}: time_format {quote(pattern)} is not valid ({error}). Correct it.") from None
    clock, offsets = parsed.to_numpy().astype("datetime64[us]"), np.full(len(text), np.nan)
    # A pattern cannot spell 24:00, nor the midnights whose time a spreadsheet leaves out.
    if (rest := np.isnat(clock)).any():
        others = _from_text(table.select(rest), name, text.filter(rest), order, pattern)
        clock[rest], offsets[rest] = others.clock, others.offsets
    return Stamps(clock, offsets)


def _distinct(text: pa.Array) -> tuple[list[str], np.ndarray]:
    encoded = text.dictionary_encode()
    return encoded.dictionary.to_pylist(), encoded.indices.to_numpy()


def _from_text(table: Table, name: str, written: pa.Array, order: str | None, pattern: str | None = None) -> Stamps:
    def refuse(row: np.integer | int) -> InputError:
        cause = f"does not fit time_format {quote(pattern)}" if pattern else "cannot be read as a date and time"
        if order and not pattern:
            cause += f" ({order})"
        return InputError(
            f"{table.place(int(row), name)}: {quote(written[int(row)])} {cause}. "
            'Correct it, or set time_format to the pattern of the stamps, such as "%d/%m/%Y %H:%M".'
        )

    text = pc.utf8_trim(written, "\"'= \t\u00a0\u200b")
    unusual = pc.invert(pc.match_substring_regex(text, r"(^|\D)\d\d?[:h]\d\d"))
    if pc.any(unusual).as_py():
        for spelling, plain in _REWRITES:
            text = pc.if_else(unusual, pc.replace_substring_regex(text, spelling, plain), text)
    text = _with_am_and_pm(text)
    parts = pc.extract_regex(text, _PARTS)
    times, time_rows = _distinct(pc.fill_null(pc.struct_field(parts, "time"), ""))
    seconds = np.array(dates.read_times_of_day(times), float)[time_rows]

    endings, ending_rows = _distinct(pc.fill_null(pc.struct_field(parts, "after"), ""))
    endings = [re.sub(r"^(Z|[+-]\d\d:?\d\d)/", "/", it) for it in endings]  # an ISO period repeats its offset
    are_ranges = _are_ranges(endings, ending_rows, seconds)
    read = [dates.read_offset(re.sub(rf"^.*?{_RANGE_END}", "", it) if are_ranges else it) for it in endings]
    offsets = np.array([offset for offset, _ in read], float)[ending_rows]
    rests = pa.array([rest for _, rest in read], text.type).take(ending_rows)
    before = pc.coalesce(pc.struct_field(parts, "before"), text)
    days, day_rows = _distinct(pc.binary_join_element_wise(before, rests, pa.scalar(" ", text.type)))

    readings: dict[int, dict[str, date]] = {}
    possible = {order} if order else set(dates.ORDERS)
    for number, day in enumerate(days):
        if re.search(r"\d", day) and not re.match(r"[^\W\d]+( [^\W\d]+)*:", day):  # else a remark, not a stamp
            readings[number] = dates.read_date(day)
            possible &= set(readings[number])
            if not possible:
                raise refuse(np.argmax(day_rows == number))
    if not readings and not pattern:
        raise refuse(0)
    choices = {it: [reading[it] for reading in readings.values()] for it in sorted(possible)}
    chosen = _choose_order(choices, days[next(iter(readings), 0)])
    if chosen is None:
        row = int(np.argmax(day_rows == next(n for n, it in readings.items() if len({it[o] for o in possible}) > 1)))
        raise AmbiguousFileError(
            f"{table.place(row, name)}: no row settles the order of day and month in {quote(written[row])}. Set "
            f'time_format to {" or ".join(map(quote, choices))}, or to a pattern such as "%d/%m/%Y %H:%M".'
        )
    if (swapped := _half_converted(days, readings, chosen)) is not None:
        row = int(np.argmax(day_rows == swapped))
        raise InputError(
            f"{table.place(row, name)}: dates up to the 12th are written like {quote(written[row])}, and later ones "
            "another way. A spreadsheet has swapped their day and month. Use the original export."
        )
    midnights = np.full(len(days), np.datetime64("NaT"), "datetime64[us]")
    midnights[list(readings)] = choices[chosen]
    if (impossible := np.isnan(seconds) & ~np.isnat(midnights[day_rows])).any():
        raise refuse(np.argmax(impossible))
    clock = midnights[day_rows] + (np.nan_to_num(seconds) * 1e6).round().astype("timedelta64[us]")
    if (ends_of_day := int((seconds >= 86400).sum())) and not table.format:
        table.notes.append(f"{table.origin}: {count(ends_of_day, 'stamp')} at 24:00, read as 00:00 of the next day.")
    was_settled = len(possible) == 1 or any(days != choices[chosen] for days in choices.values())
    order = chosen if was_settled else None
    return Stamps(clock, offsets, order=order, are_ranges=are_ranges, endings=(endings, ending_rows))


def _with_am_and_pm(text: pa.Array) -> pa.Array:
    if pc.any(pc.match_substring_regex(spread(text), "|".join(_HALVES_OF_DAY.values()))).as_py():
        for half, words in _HALVES_OF_DAY.items():
            text = pc.replace_substring_regex(
                text, rf"(?:{words}) ?({_TIME})|({_TIME}) ?(?:{words})$", rf" \1\2 {half}"
            )
    return text


def _are_ranges(endings: list[str], rows: np.ndarray, seconds: np.ndarray) -> bool:
    """Whether a second time follows the first. In 10:00-11:00 it could be an offset, but those do not move along."""
    if not any(endings) or not all(re.match(rf"\s*([-–~/]|to|bis).*{_RANGE_END}", it) for it in endings if it):
        return False
    if not all(re.fullmatch(r" ?-\d\d:\d\d", it) for it in endings if it):
        return not any(re.match(r" ?-\d\d:\d\d\s*[(\[A-Z]", it) for it in endings)
    ends = np.array([dates.read_time_of_day(it) if it else None for it in endings], float)
    lengths = ((ends[rows] - seconds) % 86400)[np.isfinite(ends[rows])]
    return np.isfinite(ends).sum() > 1 and bool((lengths == lengths[0]).mean() > 0.9)


def _half_converted(days: list[str], readings: dict[int, dict[str, date]], order: str) -> int | None:
    """Find a date that a spreadsheet swapped: it converts those that fit its order, and leaves the rest as text."""
    converted = {n: it[order] for n, it in readings.items() if re.match(r"\d{4}-", days[n])}
    left = [it[order] for n, it in readings.items() if n not in converted]
    if (
        len(converted) < 2
        or not left
        or min(it.day for it in left) <= 12
        or max(it.day for it in converted.values()) > 12
    ):
        return None
    return next(iter(converted)) if {it.month for it in converted.values()} - {it.month for it in left} else None


def _choose_order(choices: dict[str, list[date]], example: str) -> str | None:
    """None if the orders that fit every row disagree."""
    if "day-first" in choices and re.search(r"\d\. ?\d+\. ?\d", example) and "year-first" not in choices:
        return "day-first"  # no country writes month.day.year
    if "year-first" in choices and len(choices) > 1 and choices["year-first"]:
        # With two-digit years, the wrong order turns consecutive days into consecutive years.
        spans = {order: (max(days) - min(days)).days for order, days in choices.items()}
        choices = {order: days for order, days in choices.items() if spans[order] < min(spans.values()) + 365}
        if "day-first" in choices and "." in example:
            return "day-first"
    first, *others = choices
    return first if all(choices[other] == choices[first] for other in others) else None


# Clock times to instants, in the declared zone.

TYPICAL_YEAR = 1990
_ZONE_IN_HEADER = re.compile(r"[(\[ ]((?:UTC|GMT)(?:\s*[+-]\d\d?(?::?\d\d)?)?)[)\]]?$")


@dataclass(frozen=True)
class Instants:
    utc: np.ndarray  # datetime64[us]; NaT where a row has none
    zone: str  # in which to show them
    stamps: Stamps


def file_stamps(table: Table, source: Source) -> tuple[Stamps, tuple[str, ...]]:
    """The stamps as written, and the columns that they come from."""
    declared, names = table.declared, source.time or table.declared.time
    if declared.stamps is not None:
        stamps, names = from_index(declared.stamps), ()
    elif names:
        stamps = read_stamps(table, names, source.time_format or declared.time_format)
    else:
        shown = ", ".join(map(quote, table.columns[:12]))
        raise InputError(f'{table.origin}: set time = "..." in its [[data]] table. Its columns are {shown}.')
    return _in_one_year(stamps, table) if declared.typical_year else stamps, names


def stated_zone(table: Table, names: tuple[str, ...]) -> str | None:
    """The zone that a header such as "Time (UTC)" or the file's format gives."""
    headers = (_ZONE_IN_HEADER.search(table.find(name).name) for name in names)
    return next((found[1] for found in headers if found), table.declared.timezone)


def find_instants(
    table: Table, source: Source, stamps: Stamps, names: tuple[str, ...], series: np.ndarray | None = None
) -> Instants:
    zone = source.timezone or stated_zone(table, names)
    if table.declared.own_offset and not source.ignore_offset:
        zone = table.declared.timezone
    if zone and (table.declared.standard_time or stamps.endings):
        offsets = _seasonal_offsets(zone, stamps.clock)
        stamps = _with_abbreviations(offsets, stamps)
        zone = offset_name(min(offsets.values()) / 3600) if table.declared.standard_time else zone
    written = ~np.isnat(stamps.clock)
    naive = written & (np.isnan(stamps.offsets) | source.ignore_offset)
    utc = stamps.clock.copy()
    if not naive.all() and stamps.offsets.any():
        utc -= np.nan_to_num(stamps.offsets).astype("timedelta64[s]")
    if naive.any():
        if zone is None:
            row = int(np.argmax(naive))
            raise InputError(
                f"{table.place(row, *names[:1])}: the stamp {pd.Timestamp(stamps.clock[row])} carries no offset. Set "
                'timezone in its [[data]] table: "UTC", a zone with daylight saving such as "Europe/Berlin", or a '
                'fixed offset such as "+01:00".'
            )
        rows = slice(None) if naive.all() else naive
        local = localize(
            pd.DatetimeIndex(stamps.clock[rows]), find_zone(zone), None if series is None else series[rows]
        )
        utc[rows] = local.tz_convert(None).to_numpy()
        if (skipped := written & np.isnat(utc)).any():
            row = int(np.argmax(skipped))
            table.notes.append(
                f"{table.origin}: {count(int(skipped.sum()), 'row')} left out, in the hour that {zone} skips in "
                f"spring, from {pd.Timestamp(stamps.clock[row])}."
                + ("" if source.ignore_offset else " If this clock never changes, set timezone to a fixed offset.")
            )
    if zone is None:
        zone = stamps.zone or offset_name(
            np.nanmin(stamps.offsets[written], initial=np.inf if written.any() else 0) / 3600
        )
    return Instants(utc, zone, stamps)


def _seasonal_offsets(zone: str, clock: np.ndarray) -> dict[str | None, float]:
    """The zone's abbreviations in winter and summer, and their seconds ahead of UTC."""
    years = clock[~np.isnat(clock)].astype("datetime64[Y]").astype(int) + 1970
    year = min(int(years.max(initial=1970)), 2100)
    seasons = [datetime(year, month, 1, tzinfo=find_zone(zone)) for month in (1, 7)]
    return {it.tzname(): (it.utcoffset() or timedelta()).total_seconds() for it in seasons}


def _with_abbreviations(own: dict[str | None, float], stamps: Stamps) -> Stamps:
    """An abbreviation means what it means in the declared zone: PST is UTC+8 in Manila."""
    if stamps.endings is None:
        return stamps
    endings, rows = stamps.endings
    offsets = np.array([own.get(it.strip(" ()").upper(), np.nan) for it in endings])[rows]
    return replace(stamps, offsets=np.where(np.isnan(offsets), stamps.offsets, offsets))


def _in_one_year(stamps: Stamps, table: Table) -> Stamps:
    """A typical year takes each month from another year. Put them into one, so that they follow each other."""
    if np.isnat(stamps.clock).any() or not (np.abs(np.diff(stamps.clock)) > np.timedelta64(300, "D")).any():
        return stamps
    months = stamps.clock.astype("datetime64[M]")
    month_of_year = months.astype(int) % 12
    clock = (np.datetime64(f"{TYPICAL_YEAR}-01") + month_of_year) + (stamps.clock - months)
    if month_of_year[-1] == 0 and month_of_year[-2] == 11:  # 24:00 on 31 December
        clock[-1] += np.timedelta64(365, "D")
    if (np.diff(clock) <= np.timedelta64(0)).any():
        return stamps
    table.notes.append(f"{table.origin}: a typical year with months from several years, all dated {TYPICAL_YEAR} here.")
    return Stamps(clock, stamps.offsets, stamps.zone)
