"""Writing a first plant file from the data files themselves."""

import glob
import json
import math
import os
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from solarcurve.data.guess.draft import Draft, Entry, draft_grids, draft_source
from solarcurve.data.guess.production import SHARE, Answers
from solarcurve.data.inputs import history_from_files
from solarcurve.data.io.archives import find_files
from solarcurve.data.io.formats import read_table
from solarcurve.data.io.grid_files import is_gridded_file
from solarcurve.data.io.layout import NoHeaderError
from solarcurve.data.io.table import Table
from solarcurve.data.services.open_meteo import WeatherService
from solarcurve.data.source import Source
from solarcurve.data.time.dates import ORDERS
from solarcurve.data.time.zones import find_zone
from solarcurve.data.units import DRIVERS, OF_THE_PLANT, UNITS, spell_unit
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import count, long_date, number, quote
from solarcurve.output import write_text
from solarcurve.physics.system import Plant, Site, System

_MARKS = {"known": "", "guess": "GUESS: ", "open": "FILL IN: "}
_OPENING = """\
# Written by `solarcurve init`. Check each line marked as a guess; complete and uncomment each line to fill in.
# Then run `solarcurve check` on this file, which tests the clock and the units against the sun."""
_PLANT = """\
[plant]  # all optional: what is left out is fitted
# dc_capacity_kw = 5.0
# ac_capacity_kw = 4.6
# surface_tilt = 30
# surface_azimuth = 180  # clockwise from north; south is 180"""
_PLANNED_PLANT = """\
[plant]
# dc_capacity_kw = 5.0  # FILL IN: the modules' rated power
# surface_tilt = 30  # FILL IN: degrees from horizontal
# surface_azimuth = 180  # FILL IN: clockwise from north; south is 180"""
_WEATHER = """\
[weather]  # the site's position is sent to this service
service = "{}"
# lead_days = 1  # train on day-ahead forecasts, for honest scores; most reach back to 2024"""


@dataclass(frozen=True)
class Written:
    name: str  # of the plant
    guesses: list[str]  # lines of the plant file
    to_fill_in: list[str]
    lacks_weather: bool
    readings: list[str]  # what each [[data]] table gives as it stands, so that a wrong guess shows


def write_plant_file(
    files: Sequence[Path],
    out: Path,
    latitude: float | None = None,
    longitude: float | None = None,
    sheet: str | None = None,
    overwrite: bool = False,
    weather: str | None = None,
    timezone: str | None = None,
    power: Sequence[str] = (),
    unit: str | None = None,
    where: Sequence[str] = (),
    capacity: float | None = None,
    date_order: str | None = None,
) -> Written:
    """The last six arguments settle what would be guessed or asked. Each of `where` is written COLUMN=VALUE."""
    answers = _answers(timezone, power, unit, where, capacity, date_order)
    if weather is not None:
        WeatherService.parse({"service": weather}, "--weather")
    elif not files:
        raise InputError("Give your data files; or, for a plant without history, --weather open-meteo.")
    if out.is_file() and not overwrite:
        raise InputError(f"{out} exists already. Give another --out, or --force to replace it.")
    if (latitude is None) != (longitude is None):
        raise InputError("Give --latitude and --longitude together.")
    paths = list(dict.fromkeys(path for pattern in files for path in find_files(pattern, Path())))
    if out.resolve() in map(Path.resolve, paths):
        raise InputError(f"{out} is one of the data files. Give another --out.")
    if undecoded := [path for path in paths if re.search("[\udc80-\udcff]", str(path))]:
        raise InputError(f"{undecoded[0]}: this name is not UTF-8, so a plant file cannot hold it. Rename the file.")
    grids = list(filter(is_gridded_file, paths))
    if grids and weather:
        raise InputError(f"{grids[0]} holds weather. With --weather, give only the power; or leave --weather out.")
    groups = _group_alike([path for path in paths if path not in grids], sheet)
    _require_columns([table for table, _ in groups], answers)

    stated = next((table.declared.site for table, _ in groups if table.declared.site), {})
    site = {name: Entry(value, "guess", "the weather file's; use the plant's own") for name, value in stated.items()}
    if latitude is not None:
        given = Site.parse({"latitude": latitude, "longitude": longitude}, "init")
        site = {"latitude": Entry(given.latitude), "longitude": Entry(given.longitude)}
    position = (site["latitude"].value, site["longitude"].value) if site else None
    site = site or {
        "latitude": Entry(0.0, "open", "degrees, north positive"),
        "longitude": Entry(0.0, "open", "degrees, east positive"),
    }

    stem = re.sub(r"(\.[^\W\d]\w{1,6})+$", "", (paths[0] if paths else out).name)
    name = re.sub(r"[^\w.-]+", "-", stem).strip("-.") or "plant"
    lines = [_OPENING, _line("name", Entry(name, remark="also the registered model's name")), "", "[site]"]
    lines += [*(_line(*setting) for setting in site.items()), "", _PLANT if paths else _PLANNED_PLANT]
    if capacity:
        lines[-1] = re.sub(r"# dc_capacity_kw.*", _line("dc_capacity_kw", Entry(capacity)), lines[-1])
    if weather:
        lines += ["", _WEATHER.format(weather)]
    readings: list[str] = []
    drafts = [draft_source(table, position, answers) for table, _ in groups]
    _share_zone(drafts)
    for (table, _), draft in zip(groups, drafts, strict=True) if weather else ():
        _leave_weather_out(draft, table)
    mapped = _givers(drafts)
    for (table, alike), draft in zip(groups, drafts, strict=True):
        if sheet:
            draft.settings = {"sheet": Entry(sheet), **draft.settings}
        if table.options.header_line == 0:
            draft.settings = {"header_line": Entry(0, "guess", "the data begin in the first line"), **draft.settings}
        for pattern in _patterns(alike, out.parent):
            lines += ["", *_data_table(pattern, draft, mapped)]
            readings += _read_back(pattern, draft, mapped, out.parent, capacity)
    for pattern in _patterns(grids, out.parent) if grids else ():
        lines += ["", *_data_table(pattern, draft_grids(find_files(pattern, out.parent), position), mapped)]
    text = "\n".join(lines) + "\n"
    write_text(out, text)
    lacks_weather = not weather and mapped.keys().isdisjoint([*DRIVERS, "dni"])
    guesses, to_fill_in = (_marked(text.split("\n"), certainty) for certainty in ("guess", "open"))
    return Written(name, guesses, to_fill_in, lacks_weather, readings)


def _answers(
    timezone: str | None,
    power: Sequence[str],
    unit: str | None,
    where: Sequence[str],
    capacity: float | None,
    date_order: str | None,
) -> Answers:
    if timezone is not None:
        try:
            find_zone(timezone)
        except InputError as error:
            raise InputError(f"--timezone: {error}") from None
    units = [*UNITS["power"], SHARE]
    if unit is not None and (unit := spell_unit(unit) or unit) not in units:
        raise InputError(f"--unit: {quote(unit)} is not a unit of power. Choose from: {', '.join(units)}.")
    if unit == SHARE and capacity is None:
        raise InputError(f"--unit {SHARE} means a share of the capacity, so give --capacity too.")
    if date_order is not None and date_order not in ORDERS:
        raise InputError(f"--date-order: {quote(date_order)} is not an order. Choose from: {', '.join(ORDERS)}.")
    if capacity is not None and not 0 < capacity < math.inf:
        raise InputError(f"--capacity must be the modules' rated power in kW, above 0, but it is {capacity:g}.")
    kept: dict[str, tuple[str, ...]] = {}
    for choice in where:
        name, is_pair, value = choice.partition("=")
        if not (name and is_pair):
            raise InputError(f"--where {quote(choice)}: write it as COLUMN=VALUE, such as --where plant=A.")
        kept[name] = (*kept.get(name, ()), value)
    return Answers(timezone, tuple(dict.fromkeys(power)), unit, kept, capacity, date_order)


def _require_columns(tables: list[Table], answers: Answers) -> None:
    for flag, names in (("--power", answers.power), ("--where", answers.where)):
        for name in names:
            if not any(name in table for table in tables):
                hint = suggest(name, [column for table in tables for column in table.columns])
                raise InputError(f"{flag}: no file has a column {quote(name)}. {hint}")


def _givers(drafts: list[Draft]) -> dict[str, Draft]:
    """Which file gives the power: the first that is sure of it. The other quantities go to whichever comes first."""
    sure = (it for it in drafts if "power" in it.columns and it.columns["power"].certainty != "open")
    return {"power": giver} if (giver := next(sure, None)) else {}


def _read_back(
    pattern: str, draft: Draft, mapped: dict[str, Draft], folder: Path, capacity_kw: float | None
) -> list[str]:
    """The days, the energy and the peak that the reader finds with these settings. Nothing while a question is open."""
    columns = {name: it.value for name, it in draft.columns.items() if it.certainty != "open" and mapped[name] is draft}
    settings = {key: it.value for key, it in draft.settings.items()}
    open_keys = {key for key, it in draft.settings.items() if it.certainty == "open"}
    if not columns or open_keys - {"timezone"}:
        return []
    if open_keys:  # the sums hardly depend on the zone
        settings["timezone"] = "UTC"
    system = System(site=Site(latitude=0, longitude=0), plant=Plant(dc_capacity_kw=capacity_kw))  # no sun is needed
    try:
        source = Source.parse({"path": pattern, **settings, "columns": columns}, pattern)
        dataset = history_from_files([source], folder, system)
    except InputError as error:
        return [f"{pattern} cannot be read yet. {error}"]
    table, hours = dataset.table, dataset.timing.step / pd.Timedelta(hours=1)
    known = table.dropna(how="all").index + dataset.timing.duration / 2
    days = known.tz_convert(find_zone(dataset.timezone)).date
    if not len(days):
        return [f"{pattern}: no row has a value."]
    found = [f"{count(len(set(days)), 'day')} from {long_date(days[0])} to {long_date(days[-1])}"]
    if "power_kw" in table:
        power = table["power_kw"]
        found.append(f"{number(power.sum() * hours, 1)} kWh with a peak of {number(power.max())} kW")
    for name in table.columns.intersection(["ghi", "poa_global"]):
        light = table[name]
        found.append(
            f"{name} of {number(light.sum() * hours / 1000, 1)} kWh/m² with a peak of {number(light.max())} W/m²"
        )
    return [f"{pattern}: {'; '.join(found)}."]


def _leave_weather_out(draft: Draft, table: Table) -> None:
    """A forecast will have none of the plant's own sensors, so training must do without them too."""
    own = {name: entry for name, entry in draft.columns.items() if name in OF_THE_PLANT}
    if draft.columns and not own:
        raise InputError(
            f"{table.origin} seems to hold {', '.join(draft.columns)}, and no power. With --weather, give only the "
            "power; or leave --weather out, to use your own weather."
        )
    draft.columns = own


def _marked(lines: list[str], certainty: str) -> list[str]:
    """The lines with that mark, each file's under its path."""
    marked: list[str] = []
    heading, indent = [], ""
    for line in lines:
        if line.startswith("path = "):
            heading, indent = [line], "  "
        elif f"  # {_MARKS[certainty]}" in line:
            marked += [*heading, indent + line.removeprefix("# ")]
            heading = []
    return marked


def _group_alike(paths: list[Path], sheet: str | None) -> list[tuple[Table, list[Path]]]:
    """Files with the same columns, and the longest of them, which has the most to guess from."""
    groups: dict[tuple[str, ...], tuple[Table, list[Path]]] = {}
    for path in paths:
        options = Source(path=str(path), sheet=sheet)
        try:
            table = read_table(path, options)
        except NoHeaderError:
            table = read_table(path, options.replace(header_line=0))
        # Files of different variables may share their header, but then they differ in more than digits.
        key = (re.sub(r"\d+", "", path.name) if len(table.fields) == 2 else "", *table.columns)
        longest, alike = groups.get(key, (table, []))
        groups[key] = (max(longest, table, key=len), [*alike, path])
    return list(groups.values())


def _share_zone(drafts: list[Draft]) -> None:
    """A file with no sunshine to judge by, such as one of temperatures, most likely keeps the others' clock."""
    zones = [draft.settings.get("timezone") for draft in drafts]
    guessed = {zone.value for zone in zones if zone and zone.certainty == "guess"}
    for draft, zone in zip(drafts, zones, strict=True):
        if len(guessed) == 1 and zone and zone.certainty == "open" and not draft.shows_daylight:
            draft.settings["timezone"] = Entry(min(guessed), "guess", "as in the other files")


def _patterns(paths: list[Path], folder: Path) -> list[str]:
    """One glob, if there is one that matches just these files; or else each file's own path."""
    names = sorted(_relative(path, folder) for path in paths)
    if len(names) == 1:
        return names
    start = os.path.commonprefix(names).rstrip("0123456789")  # noqa: RUF071
    end = os.path.commonprefix([name[len(start) :][::-1] for name in names])[::-1].lstrip("0123456789")  # noqa: RUF071
    pattern = f"{glob.escape(start)}*{glob.escape(end)}"
    base = glob.escape(str(folder.resolve()))
    matches = glob.glob(os.path.normpath(Path(base) / pattern))  # noqa: PTH207
    return [pattern] if {Path(match).resolve() for match in matches} == set(map(Path.resolve, paths)) else names


def _relative(path: Path, folder: Path) -> str:
    path, folder = path.parent.resolve() / path.name, folder.resolve()
    is_nearby = any(path.is_relative_to(it) for it in (folder, *folder.parents[:2]))
    return (Path(os.path.relpath(path, folder)) if is_nearby else path).as_posix()


def _data_table(pattern: str, draft: Draft, mapped: dict[str, Draft]) -> list[str]:
    """`mapped` records which file gives each quantity, since only one may."""
    lines = [f"[[data]]  # {draft.summary}", _line("path", Entry(pattern))]
    lines += [_line(*setting) for setting in draft.settings.items()]
    if draft.unused:
        shown = ", ".join(map(quote, draft.unused[:8])) + (", ..." if draft.unused[8:] else "")
        lines.append(f"# extra = []  # further predictors, from: {shown}")
    lines.append("[data.columns]")
    if draft.unrecognised:
        return [*lines, _line("power", draft.unrecognised)]
    repeated = [name for name in draft.columns if mapped.setdefault(name, draft) is not draft]
    for name, entry in draft.columns.items():
        line = _line(
            name, replace(entry, certainty="known", remark="a file above gives this") if name in repeated else entry
        )
        lines.append(f"# {line}" if name in repeated else line)
    if len(repeated) == len(draft.columns):
        return [f"# {_plain(line)}" for line in lines]
    return lines


def _plain(line: str) -> str:
    return re.sub(r"(?<=  # )(GUESS|FILL IN): ", "", line.removeprefix("# "))


def _line(key: str, entry: Entry) -> str:
    remark = "".join(letter if letter.isprintable() else " " for letter in _MARKS[entry.certainty] + entry.remark)
    line = f"{key} = {_toml(entry.value)}" + (f"  # {remark}" if remark else "")
    return f"# {line}" if entry.certainty == "open" else line


def _toml(value: Any) -> str:
    if isinstance(value, dict):
        keys = (key if re.fullmatch(r"[\w-]+", key, re.ASCII) else _toml(key) for key in value)
        return "{ " + ", ".join(f"{key} = {_toml(item)}" for key, item in zip(keys, value.values(), strict=True)) + " }"
    # JSON's strings, numbers, booleans and lists are TOML's too, but for this one character.
    return json.dumps(value, ensure_ascii=False).replace("\x7f", "\\u007f")
