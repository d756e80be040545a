"""Which columns of an unknown file hold weather. A name proposes a column, and its values must bear it out."""

import re
from dataclasses import dataclass

import numpy as np

from solarcurve.data.checks.units import fitting_units
from solarcurve.data.guess.daylight import Course
from solarcurve.data.guess.logs import Log
from solarcurve.data.io.table import Field, letters, words
from solarcurve.data.source import Column
from solarcurve.data.time.steps import DAY
from solarcurve.data.units import DRIVERS, IRRADIANCES, UNITS, spell_unit, standard_unit

_IRRADIANCE = (
    r"irr|radia[tcz]|(\b|sol|solar|glo)rad\b|strahlung|rayonnement|insolation|pyranometer|straling"
    r"|радиац|辐射|辐照|日射|일사"
)
_TEMPERATURE = r"temp(?![os]\b)|темп|温度|気温|气温|온도|기온"
# Matched against a name's lower-case words. The first pattern that fits a column claims it.
_PATTERNS = {
    "ghi_clear": r"(?=.*clear).*(ghi|global)",
    "dni_clear": r"(?=.*clear).*(dni|bni)",
    "dhi_clear": r"(?=.*clear).*(dhi|diffuse)",
    "temp_module": rf"(?=.*({_TEMPERATURE}|\bt\b)).*(mod|cell|\bback|\bbom\b|array|модул|组件|モジュール|모듈)"
    r"|\bt ?(mod|cell|m)\b",
    "temp_air": rf"{_TEMPERATURE}|\bt ?(amb|air|a|2 ?m)\b|ambient|dry ?bulb",
    "poa_global": rf"\b(poa|gti|gpoa|ref ?cell)|(?=.*({_IRRADIANCE}|global)).*(plane|tilt|inclin)",
    "dni": r"\b(dni|bni)\b|direct ?normal|\bdirect ?wm",
    "dhi": r"\bdhi\b|diffus",
    "ghi": rf"\b(ghi|ssrd|swdown|sw in|allsky sfc sw dwn)\b|global(?!.*power)|shortwave"
    rf"|^(?!.*(direct|beam|net)).*({_IRRADIANCE})",
    "wind_speed": r"wind ?(sp|vel|gesch)|\b(ws|wspd|ws10m)\b|^wind( m s| km h| mph)?$",
    "cloud_cover": r"cloud ?(cover|frac|iness)|\bclouds\b|^cloud$|\btcc\b|bewölkung",
    "albedo": r"albedo",
}
# What is derived from a measurement, or said of it.
NOT_A_READING = r"uncert|\b(std|min|max|peak|flag|source|status|type|mv|qc|dew|gust|direction|dir|residual)\b"
_OUTDOORS = r"air|amb|outdoor|outside|au(ss|ß)en|buiten|ext[eé]r|bulb|2 ?m\b|気温|气温|기온|环境"
_INDOORS = r"inv|wechselrichter|onduleur|intern|indoor|inside|cabinet|logger|panel|cjc|sink|batter|cpu"
_RELATIVE = r"\b(per ?cent\w*|pct|prozent|relative?|fraction|ratio|index)\b"
_OF_PERCENT = (10, 110)  # where the peak of light as a percentage lies
_MOST_SWING = 22  # K in a usual day; equipment warms by more
_MOST_WIND = 5.5  # a higher mean is as likely to be in km/h as in m/s


@dataclass(frozen=True)
class ColumnGuess:
    column: Column
    reason: str
    others: tuple[str, ...] = ()  # further columns that might be meant
    codes: tuple[float, ...] = ()  # values that mark an error
    is_open: bool = False  # the user must decide


def weather_named(field: Field) -> str | None:
    """The standard column that its name or its unit proposes."""
    if field.unit in UNITS["power"]:
        return None
    text = words(field.name)
    name = next((name for name, pattern in _PATTERNS.items() if re.search(pattern, text)), None)
    return name or ("ghi" if field.unit in UNITS["ghi"] else None)


def unit_named(name: str, field: Field) -> str | None:
    """The unit that the file states for a column, be it only as a word of its name."""
    text = re.sub(r"watt ?(hours?|stunden)", "wh", re.sub(r"kilo ?(?=watt ?[hs])", "k", words(field.name)))
    named = (spell_unit({"wm2": "W/m2", "ms": "m/s"}.get(word, word)) for word in text.split()[::-1])
    return next((it for it in (field.unit, *named) if it in UNITS[name] and it != "fraction"), None)


def guess_weather(log: Log, taken: tuple[str, ...]) -> dict[str, ColumnGuess]:
    """`taken` are the columns of power, if the file has any."""
    claims: dict[str, list[tuple[Field, Course]]] = {}
    for field in log.fields:
        name = weather_named(log.described(field))
        if name and field.name not in taken and not re.search(NOT_A_READING, words(field.name)):
            course = log.course(field.name)
            if course and (name not in IRRADIANCES or _may_be_light(log.described(field), course)):
                claims.setdefault(name, []).append((field, course))
    is_of_equipment = bool(taken) and claims.keys() <= {"temp_air"}
    claims["temp_air"] = [it for it in claims.get("temp_air", []) if _is_of_air(log, it[0], is_of_equipment)]
    guesses = {}
    for name in filter(claims.get, UNITS):
        ranked = sorted(claims[name], key=lambda it: _rank(name, it[0]))
        for field, course in ranked:
            guess = _with_unit(name, log, field, course, tuple(it.name for it, _ in ranked if it is not field))
            if name in DRIVERS or _is_possible(name, log, guess, course):
                guesses[name] = guess
                break
    return guesses


def _is_possible(name: str, log: Log, guess: ColumnGuess, course: Course) -> bool:
    """Whether the reader would accept it. A broken sensor that a curve can do without must not cost the whole file."""
    values, units = log.numbers(guess.column.column[0]), UNITS[name]
    values = np.diff(values).clip(0) if guess.column.cumulative else values
    return guess.column.unit in fitting_units(name, lambda unit: units[unit].to_standard(values, course.step_hours))


def _may_be_light(field: Field, course: Course) -> bool:
    """A share of some unknown light follows the sun too, but no unit makes it irradiance."""
    if field.unit not in UNITS["ghi"] and (
        "%" in f"{field.name}{field.unit}" or re.search(_RELATIVE, words(field.name))
    ):
        return False
    return not course.is_known or (course.sign > 0 and course.follows_sun(None))


def _is_of_air(log: Log, field: Field, is_of_equipment: bool) -> bool:
    """A bare "temperature" is the air's only among other weather, and if it swings no more than air does."""
    text = words(log.described(field).name)
    if re.search(_INDOORS, text):
        return False
    if re.search(_OUTDOORS, text):
        return True
    if is_of_equipment:
        return False
    values = log.numbers(field.name)
    known = np.isfinite(values)
    days = np.split(values[known], np.flatnonzero(np.diff(log.times[known] // DAY)) + 1)
    swing = np.median([np.ptp(day) for day in days])
    return bool(swing * UNITS["temp_air"][unit_named("temp_air", field) or "degC"].factor < _MOST_SWING)


def _rank(name: str, field: Field) -> tuple[bool, ...]:
    text = words(field.name)
    return (
        letters(field.name) != letters(name),
        not re.search(_PATTERNS[name], text),
        bool(re.search(r"nwp|forecast|\b(low|mid|high)\b", text)),
        not re.search(r"\b(ghi|poa|air|amb\w*|global|bulb)\b", text),
    )


def _with_unit(name: str, log: Log, field: Field, course: Course, others: tuple[str, ...]) -> ColumnGuess:
    values = log.numbers(field.name)
    values = values[np.isfinite(values) & ~np.isin(values, course.codes)]
    cumulative = course.is_counter and name in IRRADIANCES
    unit, reason, is_open = unit_named(name, log.described(field)), "the unit is the file's", False
    if unit is None:
        reason = f"the unit is judged from a peak of {np.quantile(values, 0.999, method='lower'):.4g}"
        unit = _fitting_unit(name, np.diff(values).clip(0) if cumulative else values, course.step_hours, cumulative)
        if name == "wind_speed" and values.mean() > _MOST_WIND:
            reason, is_open = f"a mean of {values.mean():.3g} may be in m/s, km/h, mph or knots", True
        if name in DRIVERS and name in IRRADIANCES and course.is_known and not cumulative:
            is_open = _OF_PERCENT[0] < course.peak < _OF_PERCENT[1]
            if is_open:
                reason = (
                    f"a peak of {course.peak:.3g} may be dull days in W/m2, energy per row, or a useless percentage"
                )
    cumulative &= UNITS[name][unit].amount
    column = Column(column=(field.name,), unit=unit, cumulative=cumulative)
    return ColumnGuess(column, reason + ("; it counts upward" if cumulative else ""), others, course.codes, is_open)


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
