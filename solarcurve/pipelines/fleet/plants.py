"""Finding a fleet's plants: a folder of plant files, one template and a table, or a list of paths and dicts."""

import logging
import math
import re
import tomllib
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import tomli_w

from solarcurve.data.inputs import plant_key
from solarcurve.data.io.formats import read_table
from solarcurve.data.io.frames import as_pandas
from solarcurve.data.io.table import Table, parse_numbers
from solarcurve.data.source import Listing
from solarcurve.errors import InputError, option, suggest
from solarcurve.pipelines.plant_file import PlantFile, PlantLike, read_plant_file

_MARK = re.compile(r"\{([^{}]+)\}")
_TEXT_KEYS = ("name", "data")  # where 007 must stay 007
_NOT_PLANT_FILES = ("pyproject.toml", "plant.used.toml")
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FleetPlant:
    """All that a worker is sent of a plant."""

    name: str
    text: str
    path: Path | None  # absolute; data paths are relative to its folder. None for a dict
    shared: Path | None = None  # the folder of the shared model that it may borrow from
    working_folder: Path = field(default_factory=Path.cwd)  # the caller's, to which a dict's paths are relative
    data: Mapping[str, Any] = field(default_factory=dict, compare=False)  # `train`'s keywords for a frame
    settings: Mapping[str, Any] = field(default_factory=dict, compare=False)  # and those that override [train]

    def read_file(self) -> PlantFile:
        if self.path is None:
            return PlantFile.from_dict(tomllib.loads(self.text), self.working_folder)
        return PlantFile.from_text(self.text, self.path)


@dataclass(frozen=True)
class Refusal:
    name: str
    error: str


def find_plants(
    source: Path | Iterable[PlantLike], table: Path | None, out: Path
) -> tuple[list[FleetPlant], list[Refusal]]:
    """The plants that can be tried, and those whose description is at fault."""
    by_name: dict[str, list[tuple[str, PlantFile]]] = defaultdict(list)
    found, refusals = [], []
    if not isinstance(source, Path):
        listed = _from_list(source, table)
    else:
        listed = _from_table(source, table) if table else _from_folder(source, out)
    for place, read in listed:
        try:
            plant_file = read()
        except InputError as error:
            refusals.append(Refusal(place, str(error)))
        else:
            by_name[plant_key(plant_file.name)].append((place, plant_file))  # many file systems ignore case
    for (_, plant_file), *namesakes in by_name.values():
        if namesakes:
            places = " and ".join(place for place, _ in by_name[plant_key(plant_file.name)][:5])
            refusals.append(
                Refusal(plant_file.name, f'{places} share the name "{plant_file.name}". Give each plant its own.')
            )
        else:
            found.append(FleetPlant(plant_file.name, plant_file.text, plant_file.path and plant_file.path.absolute()))
    return found, refusals


def with_frames(
    plants: Sequence[FleetPlant],
    refusals: Sequence[Refusal],
    data: Mapping[str, pd.DataFrame] | None,
    label: str | None,
    extra: Sequence[str],
) -> list[FleetPlant]:
    """Give each plant its frame in `data`. One that has none there reads its own files."""
    if data is None:
        if label is not None or len(extra):
            raise InputError("label and extra describe frames. Pass them as data, or set them in the [[data]] tables.")
        return list(plants)
    if not isinstance(data, Mapping):
        raise InputError(
            f"data must be a dict of each plant's name and its frame, not a {type(data).__name__}. "
            'To split one long frame, pass dict(list(frame.groupby("plant"))).'
        )
    frames = {str(name): as_pandas(frame, f'The data of "{name}"') for name, frame in data.items()}
    names = [plant.name for plant in plants]
    if (unknown := sorted(frames.keys() - names)) and not refusals:  # whose names may not be known
        raise InputError(
            f'data has a frame for "{unknown[0]}", which is no plant\'s name. {suggest(unknown[0], names)}'
        )
    return [
        replace(it, data={"data": frames[it.name], "label": label, "extra": extra}) if it.name in frames else it
        for it in plants
    ]


def _from_list(plants: Iterable[PlantLike], table: Path | None) -> Iterator[tuple[str, Callable[[], PlantFile]]]:
    if table:
        raise InputError(
            f"{option('table')} fills a template. Give that template's path, in place of a list of plants."
        )
    if isinstance(plants, Mapping) or not isinstance(plants, Iterable) or not (plants := list(plants)):
        raise InputError("plants must be a folder, or a list of one or more plant files and dicts.")
    for number, plant in enumerate(plants, start=1):
        name = plant.get("name") if isinstance(plant, Mapping) else plant
        yield str(name) if isinstance(name, str | PathLike) else f"plant {number}", partial(read_plant_file, plant)


def _from_folder(folder: Path, out: Path) -> Iterator[tuple[str, Callable[[], PlantFile]]]:
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder. Give a folder of plant files, or a template and --table.")
    paths = [
        path
        for path in sorted([*folder.glob("*.toml"), *folder.glob("*/*.toml")])
        if path.name not in _NOT_PLANT_FILES
        and not any(part.startswith(".") for part in path.relative_to(folder).parts)
    ]
    if not paths:
        raise InputError(f"{folder} and its subfolders hold no .toml file. Give a folder of plant files.")
    if out.resolve() / "plants" == folder.resolve():
        raise InputError(f"The results would go into {folder}, among the plant files. Choose another --out.")
    for path in paths:
        yield str(path), partial(read_plant_file, path)


def _from_table(template_path: Path, table_path: Path) -> Iterator[tuple[str, Callable[[], PlantFile]]]:
    template = _read_template(template_path)
    table = read_table(table_path, Listing(path=str(table_path)))
    columns = set(_marks(template))
    texts = {column: table.text(column).tolist() for column in columns}
    numeric = set(_marks([part for key, part in template.items() if key not in _TEXT_KEYS]))
    values = {column: _as_numbers(table, column, texts[column]) for column in numeric}
    for note in table.notes:
        _log.warning("%s", note)

    def read(row: int) -> PlantFile:
        text = {column: cells[row] for column, cells in texts.items()}
        typed = {column: cells[row] for column, cells in values.items()}
        try:
            filled: dict[str, Any] = {}
            for key, part in template.items():
                filled |= _fill({key: part}, text, text if key in _TEXT_KEYS else typed)
            return PlantFile.from_text(tomli_w.dumps(filled), template_path)
        except InputError as error:
            raise InputError(f"{table.place(row)}: {error}") from None

    for row in range(len(table)):
        yield table.place(row), partial(read, row)


def _read_template(path: Path) -> dict[str, Any]:
    try:
        template = tomllib.loads(path.read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. With --table, give a plant file to use as the template.") from None
    except (ValueError, RecursionError) as error:
        raise InputError(
            f'{path} is not valid UTF-8 TOML: {error}. Put marks in quotes, as in latitude = "{{latitude}}".'
        ) from None
    if not any(_marks(template.get("name"))):
        raise InputError(f'{path}: every plant would get the same name. Take it from a column: name = "{{name}}".')
    return template


def _marks(part: Any) -> Iterator[str]:
    if isinstance(part, str):
        yield from _MARK.findall(part)
    elif isinstance(part, dict | list):
        for item in part.values() if isinstance(part, dict) else part:
            yield from _marks(item)


def _fill(part: Any, text: dict[str, str], typed: dict[str, Any]) -> Any:
    """`part` with its marks filled in. A key that is only a mark is left out where the cell is empty."""
    if isinstance(part, dict):
        filled = {key: _fill(item, _for_globs(text) if key == "path" else text, typed) for key, item in part.items()}
        return {key: item for key, item in filled.items() if item is not None}
    if isinstance(part, list):
        return [item for item in (_fill(item, text, typed) for item in part) if item is not None]
    if not isinstance(part, str):
        return part
    if whole := _MARK.fullmatch(part):
        return typed[whole[1]] if text[whole[1]] else None
    if empty := [column for column in _marks(part) if not text[column]]:
        raise InputError(f'column "{empty[0]}" is empty, but "{part}" needs it. Fill it in.')
    return _MARK.sub(lambda mark: text[mark[1]], part)


def _for_globs(text: dict[str, str]) -> dict[str, str]:
    """Unescaped, the plant "A[1]" would read the files of the plant "A1"."""
    return {column: cell.replace("[", "[[]") for column, cell in text.items()}


def _as_numbers(table: Table, column: str, cells: list[str]) -> list[Any]:
    """Numbers where the cells hold them. Any other cell stays text, so that it faults its own plant alone."""
    field = table.find(column)
    parsed = parse_numbers(
        pa.array(cells, pa.large_string()), None, lambda: table.decimal_elsewhere if field.is_text else "."
    )
    if len(parsed.ambiguous):
        row = int(parsed.ambiguous[0])
        raise InputError(
            f'{table.place(row, column)}: "{cells[row]}" may hold a decimal mark or a thousands separator. '
            "Write it with four decimals, or without the separator."
        )
    values: list[Any] = list(cells)
    for row, number in enumerate(parsed.values.tolist()):
        if math.isfinite(number) and not parsed.unit:
            values[row] = int(number) if re.fullmatch(r"[+-]?\d+", cells[row]) else number
    return values
