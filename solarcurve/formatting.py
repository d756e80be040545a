"""Numbers, dates, names and tables as readers see them, in messages and reports."""

import math
from collections.abc import Iterable, Mapping, Sequence
from datetime import date, timedelta

_UNKNOWN = "n/a"


def number(value: float | None, decimals: int | None = None) -> str:
    """With thousands separators, and by default about three significant digits."""
    if value is None or not math.isfinite(value):
        return _UNKNOWN
    if decimals is None:
        decimals = min(max(2 - math.floor(math.log10(abs(value))), 0), 6) if value else 0
    return f"{value:z,.{decimals}f}"


def percent(value: float | None, decimals: int | None = None) -> str:
    text = number(value, decimals)
    return text if text == _UNKNOWN else f"{text}%"


def signed(value: float | None, decimals: int | None = None) -> str:
    text = number(value, decimals)
    return f"+{text}" if value is not None and 0 < value < math.inf and text.strip("0.") else text


def span(low: float | None, high: float | None, decimals: int | None = None) -> str:
    ends = number(low, decimals), number(high, decimals)
    return _UNKNOWN if _UNKNOWN in ends else " to ".join(ends)


def long_date(day: object) -> str:
    """2024-03-09 as 9 Mar 2024."""
    parsed = date.fromisoformat(str(day)[:10])
    return f"{parsed.day} {parsed:%b %Y}"


def short_month(month: str) -> str:
    """2024-03 as Mar ’24."""
    return f"{date.fromisoformat(f'{month}-01'):%b ’%y}"


def count(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"


def list_names(names: Sequence[str]) -> str:
    """The first few, for a message."""
    shown = ", ".join(map(quote, names[:3]))
    return shown + (f" and {len(names) - 3:,} more" if len(names) > 3 else "")


def quote(value: object) -> str:
    """A cell or name for a message: short, on one line, and without terminal control codes."""
    text = "".join(letter if letter.isprintable() else " " for letter in str(value)[:81])
    return f'"{text[:77]}..."' if len(text) > 80 else f'"{text}"'


def spell_duration(duration: timedelta) -> str:
    """A time span as the plant file writes it."""
    seconds = round(duration.total_seconds())
    size, unit = next(pair for pair in ((86400, "d"), (3600, "h"), (60, "min"), (1, "s")) if seconds % pair[0] == 0)
    return f"{seconds // size}{unit}"


def list_settings(values: Mapping[str, object]) -> str:
    return ", ".join(f"{key} = {f'{it:.5g}' if isinstance(it, float) else it}" for key, it in values.items())


def format_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> str:
    """Aligned columns: the first `text_columns` to the left, the others to the right."""
    lines = [[str(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    formatted = []
    for line in lines:
        cells = (
            cell.ljust(width) if position < text_columns else cell.rjust(width)
            for position, (cell, width) in enumerate(zip(line, widths, strict=True))
        )
        formatted.append("  ".join(cells).rstrip())
    return "\n".join(formatted)
