"""The base of every table in the plant file."""

from collections.abc import Iterable, Mapping
from datetime import date
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, ValidationError, model_validator

from solarcurve.errors import InputError, suggest


class Settings(BaseModel):
    """Frozen, validated, and strict about unknown keys."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, defer_build=True)

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, values: Any) -> Any:
        for key in values if isinstance(values, Mapping) else ():
            if key not in cls.model_fields:
                raise ValueError(f'unknown key "{key}". {suggest(str(key), cls.model_fields)}')
        return values

    @classmethod
    def parse(cls, values: Mapping[str, Any], origin: object) -> Self:
        """Validate `values`, raising an InputError that names `origin` and each faulty key."""
        try:
            return cls.model_validate(values)
        except ValidationError as error:
            raise InputError("\n".join(_describe(fault, origin) for fault in error.errors())) from None

    def replace(self, **changes: Any) -> Self:
        """A copy with some keys changed. The changes are trusted, not validated."""
        return self.model_copy(update=changes)


def _describe(fault: Mapping[str, Any], origin: object) -> str:
    place = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in fault["loc"]).lstrip(".")
    if fault["type"] == "missing":
        cause = "this is required; add it."
    elif fault["type"] == "value_error":
        cause = fault["msg"].removeprefix("Value error, ")
    else:
        cause = f"{fault['msg'][0].lower()}{fault['msg'][1:]}, but it is {fault['input']!r}."
    return f"{origin}, {place}: {cause}" if place else f"{origin}: {cause}"


def parse_date(given: date | str) -> date:
    """A day given as an argument. A time of day is dropped."""
    if isinstance(given, date):
        return date(given.year, given.month, given.day)
    try:
        return date.fromisoformat(str(given).strip())
    except ValueError:
        raise InputError(
            f'"{given}" is not a day of the calendar. Write it as year-month-day, like 2025-05-07.'
        ) from None


def _parse_ranges(given: Any) -> list[tuple[date, date]]:
    """From days, pairs of days, and text such as "2023-07-02..2023-07-19,2023-08-01"."""
    if isinstance(given, tuple) and len(given) == 2 and all(map(_is_one_day, given)):
        first, last = map(parse_date, given)
        raise ValueError(f'this may be two days or a range. Write ["{first}", "{last}"] or [("{first}", "{last}")].')
    ranges: list[Any] = []
    for entry in given if _is_collection(given) else [] if given is None else [given]:
        if isinstance(entry, str):
            ranges += [part.split("..") for part in entry.split(",") if part.strip()]
        else:
            ranges.append(list(entry) if _is_collection(entry) else [entry])
    if odd := [ends for ends in ranges if len(ends) not in (1, 2)]:
        raise ValueError(f"a range is its first and last day, but one has {len(odd[0])} entries. List each by itself.")
    parsed = [(parse_date(ends[0]), parse_date(ends[-1])) for ends in ranges]
    if backward := [(first, last) for first, last in parsed if first > last]:
        raise ValueError(f"the range {spell_ranges(backward[:1])} ends before it begins. Put its first day first.")
    return sorted(set(parsed))


def _is_one_day(entry: Any) -> bool:
    return isinstance(entry, date) or (isinstance(entry, str) and ".." not in entry)


def _is_collection(entry: Any) -> bool:
    return isinstance(entry, Iterable) and not isinstance(entry, str)


def spell_ranges(ranges: Iterable[tuple[date, date]]) -> str:
    """As the command line takes them."""
    return ",".join(str(first) if first == last else f"{first}..{last}" for first, last in ranges)


DayRanges = Annotated[tuple[tuple[date, date], ...], BeforeValidator(_parse_ranges)]
