"""Time zones, daylight saving and the date line."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache
from importlib.resources import files
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError, available_timezones

import numpy as np
import pandas as pd

from solarcurve.errors import InputError, suggest
from solarcurve.physics.plant import Site

_FIXED_OFFSET = re.compile(r"(?:UTC|GMT)?\s*([+-])(\d{1,2})(?::?([0-5]\d))?", re.IGNORECASE)
_CITY = re.compile(r"^\w\w\t([+-]\d\d)(\d\d)\d*([+-]\d{3})(\d\d)\d*\t(\S+)", re.MULTILINE)
# The database has one city for each zone. In these wide zones, much land is nearer to a neighbour's city.
_FURTHER_CITIES = {
    "Asia/Kolkata": ((19.1, 72.9), (28.6, 77.2), (13.0, 77.6), (23.0, 72.6), (26.3, 73.0)),
    "Asia/Shanghai": ((39.9, 116.4), (30.7, 104.1), (36.1, 103.8), (25.0, 102.7), (45.8, 126.5)),
    "America/Chicago": ((32.8, -96.8), (29.8, -95.4), (39.1, -94.6)),
    "America/Denver": ((35.1, -106.6), (40.8, -111.9)),
    "America/New_York": ((33.7, -84.4), (28.5, -81.4), (35.8, -78.6)),
    "Europe/Berlin": ((50.9, 7.0), (48.1, 11.6), (53.6, 10.0), (48.8, 9.2)),
}
_SECOND = pd.Timedelta(seconds=1)


def find_zone(name: str) -> tzinfo:
    """An IANA zone such as Europe/Berlin, or a fixed offset such as +01:00 or UTC-7."""
    name = name.strip().replace("−", "-")
    if name.upper() in ("UTC", "GMT", "Z"):
        return UTC
    if (offset := _FIXED_OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        return timezone(int(f"{offset[1]}1") * timedelta(hours=int(offset[2]), minutes=int(offset[3] or 0)))
    try:
        return ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        zones = sorted(zone for zone in available_timezones() if "/" in zone)  # EST is no fix for CEST
        cities = [zone for zone in zones if zone.casefold().endswith("/" + name.casefold().replace(" ", "_"))]
        nearest = suggest(cities[0] if cities else name, zones)
        hint = f" {nearest}" if nearest.startswith("Did") else ""
        raise InputError(
            f'unknown time zone "{name}".{hint} Use a name such as "Europe/Berlin", or an offset such as "+01:00".'
        ) from None


def offset_name(hours: float) -> str:
    """A fixed offset as both the plant file and pandas spell it."""
    minutes = round(hours * 60)
    return f"{'-' if minutes < 0 else '+'}{abs(minutes) // 60:02}:{abs(minutes) % 60:02}" if minutes else "UTC"


def zone_name(zone: tzinfo) -> str:
    """The inverse of `find_zone`."""
    offset = zone.utcoffset(None)
    return str(zone) if offset is None else offset_name(offset.total_seconds() / 3600)


def nearest_zones(latitude: float, longitude: float, count: int) -> list[str]:
    """The zones whose cities are nearest to a place, the nearest first."""
    listed = _CITY.findall((files("tzdata.zoneinfo") / "zone.tab").read_text(encoding="utf-8"))
    cities = [(it[4], [float(it[at]) + float(it[at][0] + it[at + 1]) / 60 for at in (0, 2)]) for it in listed]
    cities += [(zone, list(place)) for zone, places in _FURTHER_CITIES.items() for place in places]
    north, east = (np.radians([place for _, place in cities]) - np.radians([0, longitude])).T
    nearness = np.sin(north) * np.sin(np.radians(latitude)) + np.cos(north) * np.cos(np.radians(latitude)) * np.cos(
        east
    )
    return list(dict.fromkeys(cities[position][0] for position in np.argsort(-nearness)))[:count]


def localize(clock: pd.DatetimeIndex, zone: tzinfo, series: np.ndarray | None = None) -> pd.DatetimeIndex:
    """Instants for clock times. The hour that comes twice is settled by row order; the skipped one becomes NaT.

    `series` numbers the series (members, forecast runs) that share one file, each of which repeats the stamps.
    """
    stamps = clock.tz_localize(zone, ambiguous="NaT", nonexistent="NaT")
    unsettled = stamps.isna() & clock.notna()
    if not unsettled.any():
        return stamps
    hours = clock.floor("h")
    changes = hours[unsettled].unique()
    near = np.flatnonzero(hours.isin(changes.union(changes + pd.Timedelta(hours=1))))
    ticks = clock.dropna().asi8
    if np.sign(np.diff(ticks)).sum() < 0:  # newest first
        near = near[::-1]
    instants = stamps.tz_convert(None).to_numpy().copy()
    instants[near] = _settle(clock[near], zone, np.zeros(len(near)) if series is None else series[near])
    return pd.DatetimeIndex(instants).tz_localize("UTC").tz_convert(zone)


def _settle(clock: pd.DatetimeIndex, zone: tzinfo, series: np.ndarray) -> np.ndarray:
    def read(times: pd.DatetimeIndex, first_pass: bool) -> np.ndarray:
        choice = np.full(len(times), first_pass)
        return times.tz_localize(zone, ambiguous=choice, nonexistent="NaT").tz_convert(None).to_numpy()

    early, late = read(clock, True), read(clock, False)
    rows = pd.DataFrame({"clock": clock, "series": series, "day": clock.normalize()})
    same_stamp = rows.groupby(["series", "clock"])["clock"]
    count, turn = same_stamp.transform("size").to_numpy(), same_stamp.cumcount().to_numpy()
    rows["back"] = rows.groupby(["series", "day"])["clock"].diff() <= pd.Timedelta(0)
    turned_back = rows.groupby(["series", "day"])["back"].cummax().to_numpy()
    second_pass = np.where(count > 1, turn >= count / 2, turned_back)
    instants = np.where(second_pass, late, early)

    # Loggers that stamp an interval's end may write the moment of the change on the old clock.
    old_clock = read(clock - _SECOND, True) + _SECOND.to_numpy()
    on_the_change = (old_clock != early) & ~np.isnat(old_clock) & (np.isnat(early) | ((count > 1) & ~second_pass))
    free = ~np.isin(old_clock, instants)
    return np.where(on_the_change & free, old_clock, instants)


_PACIFIC = 150  # degrees of longitude, beyond which the line bends around islands


@lru_cache(maxsize=1024)
def calendar_longitude(site: Site) -> float:
    """The longitude at which solar days get the site's own dates. Samoa, at 172° W, keeps those of 188° E."""
    if abs(site.longitude) < _PACIFIC:
        return site.longitude
    offset = pd.Timestamp("2020-01-01", tz=nearest_zones(site.latitude, site.longitude, 1)[0]).utcoffset()
    return site.longitude + 360 * round((offset / pd.Timedelta(hours=1) - site.longitude / 15) / 24)
