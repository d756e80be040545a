"""PVGIS's horizon download. A bare list of heights is not read, since tools start it at different bearings."""

import json
import re
from pathlib import Path

from solarcurve.data.tables.archives import to_utf8
from solarcurve.errors import InputError

_MOST_BYTES = 2**20
_LAST_AZIMUTH = 172.5  # from south, in steps of 7.5°; a download may go on to north again


def read_horizon(path: Path) -> list[tuple[float, float]]:
    """Pairs of azimuth, clockwise from north, and elevation [degrees], from CSV or JSON."""
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES)
    except OSError as error:
        raise InputError(f"{path}: the horizon cannot be read ({error.strerror}). Check site.horizon.") from None
    try:
        text = to_utf8(data, str(path), None, (), []).decode().strip()
        points = _from_json(text) if text.startswith("{") else _from_table(text)
        if points[0][0] != -180 or points[-1][0] < _LAST_AZIMUTH:
            raise ValueError("it does not go all the way round")
    except (InputError, ValueError, LookupError, TypeError, RecursionError):
        raise InputError(
            f"{path}: it is not a whole horizon from PVGIS. Download it again, or give site.horizon as "
            "[azimuth, elevation] pairs."
        ) from None
    return [(azimuth + 180, elevation) for azimuth, elevation in points if azimuth != 180]


def _from_json(text: str) -> list[tuple[float, float]]:
    return [(float(row["A"]), float(row["H_hor"])) for row in json.loads(text)["outputs"]["horizon_profile"]]


def _from_table(text: str) -> list[tuple[float, float]]:
    [(delimiter, body)] = re.findall(r"(?ims)^A(?:_hor)?([\t ]|;+|,+)\s*H_hor[^\n]*\n(.*)", text.replace('"', ""))
    between = r"\s+" if delimiter.isspace() else delimiter
    rows = (re.split(between, row) for row in re.findall(r"(?m)^ *([-−]?\d.*)", body))
    return [(_number(row[0]), _number(row[1])) for row in rows]


def _number(cell: str) -> float:
    return float(cell.replace(",", ".").replace("−", "-"))
