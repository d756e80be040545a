"""A fleet's output folder, as predictions read it."""

import csv
import json
from os import PathLike
from pathlib import Path

from solarcurve.errors import InputError
from solarcurve.output import to_json, write_text

_SUMMARY = "fleet.json"


def is_fleet(model: str | PathLike[str]) -> bool:
    return Path(model, "plants").is_dir() and Path(model, "ranking.csv").is_file()


def plant_folders(folder: Path) -> dict[str, Path]:
    """By name, in order."""
    return {
        path.name: path for path in sorted(folder.glob("plants/*")) if path.is_dir() and not path.name.startswith(".")
    }


def untrained_plants(folder: Path) -> list[str]:
    """Those that the last run was given, and could not give a curve."""
    with (folder / "ranking.csv").open(encoding="utf-8-sig", errors="replace", newline="") as file:
        rows = [row for row in csv.DictReader(file) if row.get("status") in ("refused", "failed", "unfinished")]
    return [row["name"].removeprefix("'") for row in rows]  # see `write_csv`


def write_correlations(folder: Path, of_rows: float | None, of_days: float | None) -> None:
    write_text(folder / _SUMMARY, to_json({"error_correlation": {"power": of_rows, "energy": of_days}}))


def read_correlation(folder: Path, of: str) -> float | None:
    """Between two plants' errors in "power" or in a day's "energy", if the fleet has measured it."""
    path = folder / _SUMMARY
    if not path.exists():
        return None
    try:
        correlation = json.loads(path.read_bytes())["error_correlation"][of]
        if correlation is None or 0 <= correlation <= 1:
            return correlation
    except (ValueError, KeyError, TypeError):
        pass
    raise InputError(f"{path} is damaged. Run `solarcurve fleet` again, which skips the plants that are unchanged.")
