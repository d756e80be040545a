"""Which column and which rows of an unknown file hold which quantity."""

import re
import unicodedata
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from difflib import SequenceMatcher
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.checks.units import fitting_units, is_counter
from solarcurve.data.io.files import find_messages, inverter_column
from solarcurve.data.io.layout import kind_of
from solarcurve.data.io.table import Field, Table, letters
from solarcurve.data.io.time_columns import PARTS, Stamps
from solarcurve.data.source import Column
from solarcurve.data.time.steps import DAY, HOUR, find_step
from solarcurve.data.units import IRRADIANCES, UNITS, spell_unit, standard_unit
from solarcurve.errors import InputError

# Which series is a plant's output, judged by its shape against the sun and then by its name.

EXPORT = r"export|inject|feed|einspeis|teruglever|immess|immission|vertid|\bto grid|a-$|2\.8\.\d"
_NIGHT_HOURS = 3  # on either side of midnight
_NIGHT_SHARE = 0.03  # of the energy; a steady load has a quarter


def hours_from_midnight(stamps: Stamps, longitude: float | None) -> np.ndarray:
    """By the sun where the stamps' offsets and the site allow it, and else by the clock."""
    hours = stamps.clock.astype(np.int64) % DAY / HOUR
    if longitude is not None:
        hours = np.where(np.isnan(stamps.offsets), hours, hours - stamps.offsets / 3600 + longitude / 15)
    return np.abs((hours + 12) % 24 - 12)


def counts_upward(values: np.ndarray) -> bool:
    """Rising for longer than any morning, even if no row is written while it stands still."""
    changes = np.diff(values[np.isfinite(values)])
    rises = int((changes > 0).sum())
    return bool(rises >= 24 and (changes < 0).sum() <= rises / 200)


def is_dark_at_night(values: np.ndarray, from_midnight: np.ndarray) -> bool:
    """`values` are in time order, and a counter's are its rises."""
    size = np.abs(np.nan_to_num(values))
    return bool(size[from_midnight < _NIGHT_HOURS].sum() < _NIGHT_SHARE * size.sum())


def is_export(name: str) -> bool:
    return bool(re.search(EXPORT, name.casefold()))


def numbered_parts(name: str, sunny: Sequence[str]) -> tuple[str, ...]:
    """The column with those that differ from it by a number alone, as inverters, phases and tariffs do.

    A meter's register 2.8.0 is the sum of its tariffs, and stands alone.
    """
    parts = [it for it in sunny if re.sub(r"\d+", "#", it) == re.sub(r"\d+", "#", name)] or [name]
    return tuple([it for it in parts if "2.8.0" in it] or parts)


def is_written_on_change(times: np.ndarray, values: np.ndarray, is_counter: bool) -> bool:
    """No value is repeated, and the stamps are scattered, or pause while the plant is at its limit."""
    step, spacings = find_step(np.unique(times)), np.diff(times)
    if step is None or len(times) < 50 or (np.diff(values) == 0).any():
        return False
    is_scattered = (np.abs(spacings - step) < step / 4).mean() < 0.5
    if is_counter:
        return bool(is_scattered)
    pauses = values[:-1][spacings > 3 * step]
    at_limit = (pauses == np.nanmax(values)).sum() > 1
    return bool((pauses == 0).any() and (is_scattered or at_limit))


# Which column is which, and in what unit, from names and magnitudes.

_IRRADIANCE = r"irr|radiat|strahlung|rayonnement|insolation|pyranometer|straling|радиац|辐射|辐照|日射|일사"
_TEMPERATURE = r"temp|темп|温度|気温|气温|온도|기온"
# Matched against a name's lower-case words. The first pattern that fits a column claims it.
_PATTERNS = {
    "ghi_clear": r"(?=.*clear).*(ghi|global)",
    "dni_clear": r"(?=.*clear).*(dni|bni)",
    "dhi_clear": r"(?=.*clear).*(dhi|diffuse)",
    "temp_module": rf"(?=.*({_TEMPERATURE}|\bt\b)).*(mod|cell|\bback|\bbom\b|array|модул|组件|モジュール|모듈)"
    r"|\bt ?(mod|cell|m)\b",
    "temp_air": rf"{_TEMPERATURE}|\bt ?(amb|air|a|2 ?m)\b|ambient|dry ?bulb",
    "poa_global": rf"\b(poa|gti|gpoa|ref ?cell)|(?=.*({_IRRADIANCE}|global)).*(plane|tilt|inclin)",
    "dni": r"\b(dni|bni)\b|direct normal|\bdirect wm",
    "dhi": r"\bdhi\b|diffus",
    "ghi": rf"\b(ghi|ssrd|swdown|sw in|allsky sfc sw dwn)\b|global|shortwave|^(?!.*(direct|beam|net)).*({_IRRADIANCE})",
    "wind_speed": r"wind ?(sp|vel|gesch)|\b(ws|wspd|ws10m)\b|^wind( m s| km h| mph)?$",
    "cloud_cover": r"cloud ?(cover|frac|iness)|^clouds?$|\btcc\b|bewölkung",
    "albedo": r"albedo",
    "power": r"power|leistung|puissance|potenci|potenza|vermogen|energ|yield|ertrag|produc|generat|erzeugung|output"
    r"|мощност|выработк|功率|发电|発電|발전"
    r"|\b(p ?ac|ac ?p|pmp|p mp|ptot|p|pv|wac|[km]?wh?)\b(?! ?m ?[2²])",
}
_NEVER = (
    r"uncert|\b(std|min|max|flag|source|status|type|mv|qc|dew|gust|factor|reactive|apparent|direction|dir|residual)\b"
)
_NOT_OUTPUT = r"consum|verbrauch|purchas|import|charg|load|batter|bezug|expected|forecast|\b(dc|pdc|var)\b"
_PRODUCTION = r"solar|\bpv\b|produ[cz]|generat|erzeug|opwek|yield|ertrag"
# In a long table, other columns say what these hold.
_VALUE = r"(state|values?|volume|wert|valeur|valore?|waarde|mean|last|reading|quantity|data)"
_NOT_AIR = r"invert|wechselrichter|onduleur|internal|cabinet|heat ?sink|batter|cpu"
_TIME_WORDS = r"time|date|stamp|zeit|datum|epoch|fecha|heure|hora|hour|yyyymmdd|\b(ts|utc|index|unix|at)\b"
_ISSUE_WORDS = r"issue|\b(ref|reference|init|run|base|created)\b"


@dataclass(frozen=True)
class ColumnGuess:
    column: Column
    reason: str  # for the unit
    others: tuple[str, ...]  # further columns that might be meant


def words(name: str) -> str:
    name = unicodedata.normalize("NFKC", name)
    spaced = re.sub(r"(?<=[a-z\d])(?=[A-Z][a-z])", " ", re.sub(r"([kM])W", lambda it: it[0].lower(), name))
    return " ".join(re.split(r"[\W_]+", spaced.casefold())).strip()


def _first_cells(field: Field) -> list[str]:
    return [str(cell) for cell in field.cells.slice(0, 500).drop_null().slice(0, 20).to_pylist()]


def guess_time(table: Table) -> tuple[tuple[str, ...], str | None]:
    """The columns of the stamps, and that of a forecast's issue time if there is one."""
    dated = [
        field
        for field in table.fields
        if pa.types.is_timestamp(field.cells.type) or any(kind_of(cell) == "date" for cell in _first_cells(field))
    ]
    issue = next((it.name for it in dated if re.search(_ISSUE_WORDS, words(it.name))), None) if dated[1:] else None
    dated = [it for it in dated if it.name != issue]
    dated.sort(key=lambda it: len(set(_first_cells(it))) == 1 and ":" in _first_cells(it)[0])  # a query's bounds
    parts = {PARTS[letters(it.name)]: it.name for it in reversed(table.fields) if letters(it.name) in PARTS}
    clocks = [
        it.name
        for it in table.fields
        if re.fullmatch(r"\s*\d\d?:\d\d(:\d\d)?( ?[AP]M)?\s*", "".join(_first_cells(it)[:1]))
    ]
    if dated:
        has_times = any(
            re.search(r"\d[:h]\d\d|\d{8}.?\d{4}", cell) and "00:00:00" not in cell for cell in _first_cells(dated[0])
        )
        time_of_day = clocks or [parts[part] for part in ("hour",) if part in parts]
        return (dated[0].name, *([] if has_times else time_of_day[:1])), issue
    if "year" in parts and {"day", "day_of_year"} & set(parts):
        day = ("month", "day") if "month" in parts else ("day_of_year",)
        return tuple(parts[part] for part in ("year", *day, "hour", "minute", "second") if part in parts), None
    named = [it.name for it in table.fields if re.search(_TIME_WORDS, words(it.name))]
    is_day = bool(named) and all(len(cell.strip()) == 8 for cell in _first_cells(table.find(named[0])))
    time_of_day = clocks or [parts[part] for part in ("hour",) if is_day and part in parts]
    return tuple(dict.fromkeys((*named[:1], *time_of_day[:1]))), None


def value_column(table: Table) -> Field | None:
    """The column of a long table whose heading does not say what it holds."""
    return next(
        (it for it in table.fields if any(re.fullmatch(_VALUE, words(n)) for n in (it.name, *it.aliases))), None
    )


def _described(table: Table, field: Field) -> Field:
    """The value column under the name and unit that the columns of constant text give it."""
    if field is not value_column(table):
        return field
    texts = (table.text(it.name) for it in table.fields if it.is_text and not re.search("time", words(it.name)))
    labels = [it.iloc[0] for it in texts if kind_of(it.iloc[0]) == "text" and it.nunique() <= 2]
    unit = field.unit or next(filter(None, (spell_unit(it) for it in labels if it != "K")), None)
    return replace(field, name=" ".join([field.name, *labels]), unit=unit)


def follows_daylight(values: np.ndarray, from_midnight: np.ndarray) -> bool:
    known = np.isfinite(values)
    values, from_midnight = values[known], from_midnight[known]
    if len(values) and (counts_upward(values) or _restarts_daily(values)):
        values = np.diff(values, prepend=values[0]).clip(0)
    return is_dark_at_night(values, from_midnight)


def rank_as_output(name: str) -> tuple[bool, ...]:
    """Lower for a name that is more like a plant's whole output."""
    text = words(name)
    is_light = bool(re.search(rf"{_IRRADIANCE}|\b(ghi|poa|lux)\b", text))
    return is_light, bool(re.search(_NOT_OUTPUT, text)), is_export(name)


def guess_columns(
    table: Table, taken: set[str], hours: float, from_midnight: np.ndarray | None
) -> dict[str, ColumnGuess]:
    """`table` is in time order; `taken` are its time columns, and `hours` is its step."""
    claims: dict[str, list[Field]] = {}
    for field in table.fields:
        described = _described(table, field)
        text = words(described.name)
        name = next((name for name, pattern in _PATTERNS.items() if re.search(pattern, text)), None)
        if described.unit in UNITS["power"]:
            name = "power"
        name = name or ("ghi" if described.unit in UNITS["ghi"] else None)
        if name and field.name not in taken and not re.search(_NEVER, words(field.name)) and _values(table, field).size:
            claims.setdefault(name, []).append(field)
    guesses = {}
    for name in filter(claims.__contains__, UNITS):
        ranked = sorted(claims[name], key=lambda field: _rank(name, field))
        sunny = []
        if name == "power" and from_midnight is not None:
            sunny = [it.name for it in ranked if follows_daylight(table.numbers(it.name), from_midnight)]
        if name == "temp_air" and re.search(_NOT_AIR, words(ranked[0].name)):
            continue
        best, *others = sorted(ranked, key=lambda field: field.name not in sunny)
        described = _described(table, best)
        column, reason = _with_unit(name, described, _values(table, best), hours)
        parts = numbered_parts(best.name, sunny)
        column = column.replace(column=parts)
        reason += "; these numbered columns are summed, as parts of one plant" if parts[1:] else ""
        if name == "power" and is_export(described.name):
            reason += "; this is export, which is not production if the site uses some itself"
        guesses[name] = ColumnGuess(column, reason, tuple(it.name for it in others if it.name not in parts))
    return guesses


def explain_unrecognised(table: Table, taken: set[str]) -> tuple[str, str]:
    """For a file in which nothing was recognised: the likeliest column of power, and what the user should do."""
    for field in table.fields:
        if field.name not in taken and re.search(_PATTERNS["power"], words(field.name)):
            try:
                table.numbers(field.name)
            except InputError as error:
                return field.name, str(error).removeprefix(table.origin).lstrip(",: ")
    varying = [it.name for it in table.fields if it.name not in taken and len(np.unique(_values(table, it))) > 2]
    fix = "no column was recognised; map power, ghi, poa_global, temp_air or others, or delete this [[data]] table"
    return varying[0] if len(varying) == 1 else "", fix


def _values(table: Table, field: Field) -> np.ndarray:
    try:
        values = table.numbers(field.name)
    except InputError:
        return np.empty(0)
    return values[np.isfinite(values)]


def _rank(name: str, field: Field) -> tuple[bool, ...]:
    text = words(field.name)
    return (
        letters(field.name) != letters(name),
        not re.search(_PATTERNS[name], text),
        bool(re.search(_NOT_OUTPUT, text)),
        is_export(field.name),
        bool(re.search(r"nwp|panel|invert|logger|internal|cabinet|cjc", text)) and name != "power",
        not re.search(r"\b(ac|pac|wac|ghi|poa|air|amb\w*|global|bulb)\b", text),
        name == "power" and not re.search(_PRODUCTION, text),
    )


def _with_unit(name: str, field: Field, values: np.ndarray, hours: float) -> tuple[Column, str]:
    peak = float(np.quantile(values, 0.999, method="lower"))
    named = (spell_unit({"wm2": "W/m2", "ms": "m/s"}.get(word, word)) for word in words(field.name).split()[::-1])
    unit = next((it for it in (field.unit, *named) if it in UNITS[name] and it != "fraction"), None)
    counter = is_counter(values) or counts_upward(values) or _restarts_daily(values)
    cumulative = counter and (name == "power" or name in IRRADIANCES)
    reason = "the unit is the file's"
    if unit is None:
        reason = f"the unit is judged from a peak of {peak:.4g}"
        rises = np.diff(values).clip(0) if cumulative else values
        unit = (
            _power_unit(field, rises, cumulative) if name == "power" else _fitting_unit(name, rises, hours, cumulative)
        )
    cumulative &= UNITS[name][unit].amount
    scale = -1.0 if name == "power" and -np.quantile(values, 0.01) > 20 * abs(peak) else 1.0
    column = Column(column=(field.name,), unit=unit, cumulative=cumulative, scale=scale)
    return column, reason + ("; it counts upward" if cumulative else "")


def _restarts_daily(values: np.ndarray) -> bool:
    changes = np.diff(values)
    falls = changes < 0
    return bool(
        0 < falls.sum() < (changes > 0).sum() / 4 and np.median(values[1:][falls] / values[:-1][falls].clip(1e-9)) < 0.3
    )


def _power_unit(field: Field, values: np.ndarray, cumulative: bool) -> str:
    # Most plants that log a peak of thousands are rooftops logging watts.
    unit = "W" if np.quantile(np.abs(values), 0.99) > (100 if cumulative else 500) else "kW"
    return f"{unit}h" if cumulative or re.search(r"energ|yield|ertrag", words(field.name)) else unit


def _fitting_unit(name: str, values: np.ndarray, hours: float, cumulative: bool) -> str:
    units = UNITS[name]
    fitting = fitting_units(name, lambda unit: units[unit].to_standard(values, hours))
    fitting = [unit for unit in fitting if units[unit].amount or not cumulative]
    if name in IRRADIANCES:
        fitting = [unit for unit in fitting if units[unit].to_standard(values, hours).max() > 20] or fitting
    if name == "cloud_cover" and 1.05 < values.max() <= 9 and not (values % 1).any():
        return "okta"
    if name.startswith("temp") and "K" in fitting and values.min() < 200:
        fitting.remove("K")
    return fitting[0] if fitting else standard_unit(name)


# Which rows of a long table to guess from: one inverter's, or those of the register that looks like production.


def one_series(table: Table, stamps: Stamps, longitude: float | None) -> tuple[Table, Stamps, dict[str, Any]]:
    """Those rows, oldest first and without messages; and the key of the plant file that goes with them."""
    table, stamps = _select(table, stamps, np.argsort(stamps.clock, kind="stable"))
    choice: dict[str, Any] = {}
    if name := inverter_column(table, stamps.clock):
        choice["sum_over"] = name
        names = table.text(name)
        table, stamps = _select(table, stamps, np.flatnonzero(names == names.mode()[0]))
    elif found := _production(table, stamps, longitude):
        name, kept = found
        choice["where"] = {name: kept if kept[1:] else kept[0]}
        table, stamps = _select(table, stamps, np.flatnonzero(table.text(name).isin(kept)))
    empty = np.sum([it.cells.is_null().to_numpy(zero_copy_only=False) for it in table.fields], axis=0)
    messages = find_messages(stamps.clock.astype(np.int64), empty > empty.min())
    return *_select(table, stamps, np.flatnonzero(~messages)), choice


def _select(table: Table, stamps: Stamps, rows: np.ndarray) -> tuple[Table, Stamps]:
    table = replace(
        table, fields=[replace(it, cells=it.cells.take(rows)) for it in table.fields], lines=table.lines[rows]
    )
    return table, replace(stamps, clock=stamps.clock[rows], offsets=stamps.offsets[rows], endings=None)


def _production(table: Table, stamps: Stamps, longitude: float | None) -> tuple[str, list[str]] | None:
    """The column of registers or sensors, and its values for production, unless several are as likely."""
    value = value_column(table)
    if value is None or not (table.declared.holds or pd.Index(stamps.clock).duplicated().mean() > 0.3):
        return None
    from_midnight = hours_from_midnight(stamps, longitude)
    for column in table.fields:
        names = table.text(column.name)
        if column is value or kind_of(names.iloc[0]) != "text" or not 1 < names.nunique() < 100:
            continue
        groups = [[it] for it in names.unique()] if table.declared.holds else _tariffs(names, stamps.clock)
        ranked: dict[tuple[bool, ...], list[list[str]]] = {}
        for group in groups:
            own = names.isin(group).to_numpy()
            is_single = pd.Index(stamps.clock[own]).duplicated().mean() < 0.05
            with suppress(InputError):  # a sensor whose states are words
                if is_single and follows_daylight(table.select(own).numbers(value.name), from_midnight[own]):
                    ranked.setdefault((*rank_as_output(group[0]), "energy" in group[0].casefold()), []).append(group)
        if ranked and len(best := ranked[min(ranked)]) == 1:
            return column.name, best[0]
    return None


def _tariffs(names: pd.Series, clock: np.ndarray) -> list[list[str]]:
    """The registers, grouped into series. Those of one series take turns, and have the most similar names."""
    groups = {name: [name] for name in names.unique()}
    stamps = {name: set(clock[names == name].tolist()) for name in groups}
    pairs = sorted(combinations(groups, 2), key=lambda pair: -SequenceMatcher(None, *pair).ratio())
    for one, other in pairs:
        if all(stamps[mine].isdisjoint(stamps[its]) for mine in groups[one] for its in groups[other]):
            joined = groups[one] + groups[other]
            groups |= dict.fromkeys(joined, joined)
    return [group for name, group in groups.items() if name == group[0]]
