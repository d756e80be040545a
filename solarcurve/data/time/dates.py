"""Written dates, times of day and offsets, one distinct text at a time."""

import re
import unicodedata
from collections.abc import Sequence
from datetime import date

# Longer beginnings first where two months share one (juin, juillet).
_MONTH_BEGINNINGS = {
    7: "juil jul lug",
    1: "jan ene gen",
    2: "feb fev",
    3: "mar mrz mrt maa mae",
    4: "apr avr abr",
    5: "may mai mei mag maj",
    6: "jun juin giu",
    8: "aug aou ago",
    9: "sep set",
    10: "oct okt ott out",
    11: "nov",
    12: "dec dez dic des",
}
_MONTHS = {beginning: month for month, names in _MONTH_BEGINNINGS.items() for beginning in names.split()}
_WEEKDAYS_LIKE_MONTHS = ("mardi", "martes", "martedi", "maandag")
# Only those that mean one thing everywhere; CST, IST and BST do not.
_ZONE_HOURS = {
    **{"Z": 0, "UTC": 0, "UT": 0, "GMT": 0, "WET": 0, "WEST": 1, "CET": 1, "MEZ": 1, "CEST": 2, "MESZ": 2},
    **{"EET": 2, "EEST": 3, "JST": 9, "AWST": 8, "AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13},
    **{"EST": -5, "EDT": -4, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
}
_OFFSET = re.compile(
    r"\s*\(?(?:[A-Z]{3,4})?\s*([+\-−])(\d{1,2}):?(\d\d)?\)?(?:\s*[(\[].*[)\]]|\s+[A-Z]{3,4}\b)?(?![\d./-])",
    re.IGNORECASE,
)
_DATE_START = re.compile(
    r"(\w{2,10}\.?,? )?(\d{4}[-/.年] ?\d\d?[-/.月] ?\d\d?|\d\d?[-/.] ?\d\d?[-/.] ?(\d{4}|\d\d)"
    r"|\d{8}[T:_ ]\d\d:?\d\d)(?!\d{3})"
    r"[^,;\t|]*(, ?\d\d?:\d\d[^,;\t|]*)?"
)

ORDERS = {"year-first": "ymd", "day-first": "dmy", "month-first": "mdy"}


def looks_like_date(text: str) -> bool:
    if _DATE_START.fullmatch(text):
        return not re.search(r"[^\W\d]{5}", text[10:]) or bool(re.search(r"\d:\d\d", text))
    words = re.findall(r"[^\W\d]{3,}", text)
    numbers = re.findall(r"\d+", text)
    opens_as_date = bool(words) and (text[0].isdigit() or any(map(_month, words[:2])))
    return (
        opens_as_date and 2 <= len(numbers) <= 8 and ":" not in text[:8] and ";" not in text and any(map(_month, words))
    )


def find_dates(text: str) -> list[str]:
    """The distinct dates in a title or a file's name, as they are written."""
    found = re.findall(r"(?<!\d)(\d{4}[-/._]\d\d?[-/._]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}|(?:19|20)\d{6})(?!\d)", text)
    return [it for it in dict.fromkeys(found) if read_date(it)]


def _month(word: str) -> int | None:
    plain = unicodedata.normalize("NFKD", word).encode("ascii", "ignore").decode().lower()
    if plain in _WEEKDAYS_LIKE_MONTHS or len(plain) > 10:
        return None
    return _MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3])


def read_date(text: str) -> dict[str, date]:
    """The date under each order in which the text makes one."""
    numbers = re.findall(r"\d+", text)
    months = list(filter(None, map(_month, re.findall(r"[^\W\d_]{3,}", text))))
    if len(numbers) == 1 and len(numbers[0]) == 8:
        numbers = [numbers[0][:4], numbers[0][4:6], numbers[0][6:]]
    if months and len(numbers) == 2:
        day, year = numbers[::-1] if len(numbers[0]) == 4 else numbers
        numbers = [year.zfill(2), str(months[-1]), day]
        return dict.fromkeys(ORDERS, found) if (found := _date(*numbers)) else {}
    if len(numbers) != 3:
        return {}
    if len(numbers[0]) == 4:
        return dict.fromkeys(ORDERS, found) if (found := _date(*numbers)) else {}
    readings = {name: _date(*(numbers[order.index(part)] for part in "ymd")) for name, order in ORDERS.items()}
    return {name: found for name, found in readings.items() if found}


def _date(year: str, month: str, day: str) -> date | None:
    if len(year) not in (2, 4) or len(day) > 2 or len(month) > 2:
        return None
    try:
        return date(int(year) + (0 if len(year) == 4 else 2000 if int(year) < 70 else 1900), int(month), int(day))
    except ValueError:
        return None


def order_in(pattern: str) -> str | None:
    """The order that a time_format, or a header such as DD.MM.YYYY, spells out."""
    if pattern in ORDERS:
        return pattern
    plain = re.sub(r"%-?([dmyY])", lambda part: part[1] * 2, pattern).lower().replace("j", "y").replace("tt", "dd")
    found = re.search(r"(dd|mm|yy)y*[-./ ](dd|mm|yy)y*[-./ ](dd|mm|yy)", plain)
    spelled = "".join(part[0] for part in found.groups()) if found else None
    return next((name for name, order in ORDERS.items() if order == spelled), None)


def read_times_of_day(texts: Sequence[str]) -> list[float | None]:
    """On a clock that calls midnight 0 AM and has no 12 PM, 12 AM is noon."""
    hours = {(int(it[1]), it[2].lower()) for text in texts if (it := re.match(r"(\d+).*?([AaPp])", text))}
    if (0, "a") in hours and (12, "p") not in hours:
        texts = [re.sub(r"^(12\D.*?)[Aa]", r"\1p", text) for text in texts]
    return list(map(read_time_of_day, texts))


def read_time_of_day(text: str) -> float | None:
    """Seconds since midnight. 24:00 is the end of the day."""
    if not text:
        return 0.0
    hour, minute, second = (float(part.replace(",", ".")) for part in [*re.findall(r"\d+(?:[.,]\d+)?", text), "0"][:3])
    if half := re.search(r"[ap]", text, re.IGNORECASE):
        if hour > 12 and (half[0].lower() == "a" or hour > 23):
            return None
        hour = hour % 12 + 12 * (half[0].lower() == "p")
    seconds = hour * 3600 + minute * 60 + second
    return seconds if minute < 60 and second < 61 and seconds <= 86400 + 59 else None


def read_offset(text: str) -> tuple[float | None, str]:
    """The seconds ahead of UTC that the text after a time of day states, and what is left of that text."""
    if (offset := _OFFSET.match(text)) and int(offset[2]) <= 14:
        seconds = int(offset[2]) * 3600 + int(offset[3] or 0) * 60
        return seconds if offset[1] == "+" else -seconds, text[offset.end() :]
    # A pair such as CET/CEST says that the clock changes, not which offset is in force.
    if (name := re.match(r"\s*\(?([A-Za-z]{1,4})\b(?!/[A-Z])\)?", text)) and name[1].upper() in _ZONE_HOURS:
        return _ZONE_HOURS[name[1].upper()] * 3600, text[name.end() :]
    return None, text
