"""The saved format: a JSON manifest and plain data files. Reading it never runs any of it as code."""

import hashlib
import io
import json
import math
import os
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from solarcurve.errors import InputError
from solarcurve.output import read_steadily, replacing_folder
from solarcurve.version import __version__

FORMAT_VERSION = 3
MANIFEST = "manifest.json"
SHARED_KIND = "shared_model"  # the one kind of model that is not a curve
_ARRAYS, _ZIPPED_ARRAYS = "arrays.bin", "arrays.npz"  # the latter is only read
_ALIGNMENT = 16  # bytes
_DATA_FILE = re.compile(r"arrays\.(bin|npz)|part-\d{1,9}\.(skops|txt)")
MAX_MODEL_BYTES = 4 * 2**30  # of each file, and of all arrays unpacked
_LIMIT = f"a model's limit of {MAX_MODEL_BYTES / 2**30:g} GiB"
_RESTORE = "Restore the folder from a copy or from the registry, or train again."
_SHRINK = "Train with fewer models or quantile methods."
_SIGNS_OF_A_NEWER_VERSION: tuple[type[Exception], ...] = (KeyError, InputError)
_SIGNS_OF_DAMAGE = (LookupError, ValueError, TypeError, AttributeError, EOFError, zipfile.BadZipFile, zlib.error)
_ENTRIES = {"solarcurve_version": str, "kind": str, "files": dict, "state": dict}

State = dict[str, Any]
"""JSON values, with NumPy arrays and the bytes of skops archives allowed at any depth."""


@dataclass(frozen=True)
class Stored:
    kind: str
    state: State
    version: int = FORMAT_VERSION
    has_checksum: bool = True  # format 1 has none for its manifest

    @property
    def estimators(self) -> list[State]:
        """The stored state of each estimator that a user brought, within `state`."""
        members = self.state["blend"]["members"] if self.kind == "power_curve" and self.version > 2 else ()
        learned = (member["trainer"]["learned"] for member in members if "trainer" in member)
        return [it for it in learned if "skops" in it]


def require_replaceable(folder: Path) -> None:
    """Saving replaces the whole folder, so it must not hold anything but an earlier model."""
    if folder.is_file() or not read_steadily(folder, _holds_only_ours):
        raise InputError(f"{folder} holds something other than a saved model. Move that, or choose another folder.")


def _holds_only_ours(folder: Path) -> bool:
    if folder.is_dir() and not os.access(folder, os.W_OK):
        raise InputError(f"{folder} is read-only, so the model in it cannot be replaced. Choose another folder.")
    return not folder.is_dir() or all(map(_is_ours, folder.iterdir()))


def _is_ours(path: Path) -> bool:
    hidden_litter = path.name in (".DS_Store", "Thumbs.db")
    return hidden_litter or path.name == MANIFEST or bool(_DATA_FILE.fullmatch(path.name))


def write_model(folder: str | PathLike[str], kind: str, state: State) -> None:
    folder = Path(folder).resolve()
    require_replaceable(folder)
    packed = bytearray()
    files: dict[str, bytes | bytearray] = {}
    content = _set_aside(state, packed, files)
    files |= {_ARRAYS: packed} if packed else {}
    _check_size(folder, sum(map(len, files.values())), _SHRINK)
    manifest = {
        "format_version": FORMAT_VERSION,
        "solarcurve_version": __version__,
        "kind": kind,
        "files": {name: hashlib.sha256(data).hexdigest() for name, data in files.items()},
        "state": content,
    }
    files[MANIFEST] = json.dumps(manifest | {"checksum": _checksum(manifest)}, indent=1, allow_nan=False).encode()
    with replacing_folder(folder.parent) as draft:
        (draft / folder.name).mkdir()
        for name, data in files.items():
            (draft / folder.name / name).write_bytes(data)


def _checksum(manifest: Mapping[str, Any]) -> str:
    """Of the content and not of its layout, so that other line ends or indents do no harm."""
    content = {key: value for key, value in manifest.items() if key != "checksum"}
    return hashlib.sha256(json.dumps(content).encode()).hexdigest()


def _check_size(path: Path, size: int, fix: str = _RESTORE) -> None:
    if size > MAX_MODEL_BYTES:
        raise InputError(f"{path} is larger than {_LIMIT}. {fix}")


def _set_aside(value: Any, packed: bytearray, files: dict[str, bytes | bytearray]) -> Any:
    """`value` as JSON, with references in place of its arrays and bytes.

    Arrays are not compressed, since inflating them would take longer than all the rest of a prediction.
    """
    if isinstance(value, np.ndarray):
        if value.dtype.hasobject:
            raise ValueError("An array of objects cannot be saved without pickle.")
        place = {"dtype": value.dtype.str, "shape": value.shape, "offset": len(packed)}
        packed += value.tobytes() + bytes(-value.nbytes % _ALIGNMENT)
        return {"$array": place}
    if isinstance(value, bytes):
        files[name := f"part-{len(files)}.skops"] = value
        return {"$file": name}
    if isinstance(value, Mapping):
        return {key: _set_aside(item, packed, files) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_set_aside(item, packed, files) for item in value]
    value = value.item() if isinstance(value, np.generic) else value
    return None if isinstance(value, float) and not np.isfinite(value) else value


def read_model(folder: str | PathLike[str]) -> Stored:
    """The model in `folder`. If it is being replaced, this is the earlier one or the new one."""
    return read_steadily(Path(folder), _read_folder)


def _read_folder(folder: Path) -> Stored:
    manifest = _read_manifest(folder)
    files = {name: _read_checked(folder, name, digest) for name, digest in manifest["files"].items()}
    packed, zipped = files.get(_ARRAYS, b""), files.get(_ZIPPED_ARRAYS)
    find_array = _unzip(folder / _ZIPPED_ARRAYS, zipped).__getitem__ if zipped else partial(_view, packed)
    with blaming(folder / MANIFEST, "checksum" in manifest):
        state = _put_back(manifest["state"], {"$array": find_array, "$file": files.__getitem__})
    return Stored(manifest["kind"], state, manifest["format_version"], "checksum" in manifest)


@contextmanager
def blaming(path: Path, has_checksum: bool) -> Iterator[None]:
    """Put the errors that its content can cause down to `path`.

    A manifest that matches its checksum is as solarcurve wrote it. It can only name what this version does not know,
    so any other error is a bug, and is raised as it is.
    """
    expected = _SIGNS_OF_A_NEWER_VERSION if has_checksum else _SIGNS_OF_DAMAGE
    try:
        yield
    except expected as error:
        cause = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error).rstrip(".")
        raise InputError(f"{path} is damaged, or needs a newer solarcurve: {cause}. {_RESTORE}") from error


def _read_manifest(folder: Path) -> dict[str, Any]:
    path = folder / MANIFEST
    if not path.is_file():
        raise InputError(f"{folder} is not a saved model: {path} does not exist. Give the folder that train wrote.")
    _check_size(path, path.stat().st_size)
    try:
        manifest = json.loads(path.read_bytes(), parse_float=_finite, parse_constant=_finite)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is cut short or damaged ({error}). {_RESTORE}") from None
    version = manifest.get("format_version") if isinstance(manifest, dict) else None
    if type(version) is not int or version < 1:
        raise InputError(f'{path} is damaged: it has no valid "format_version". {_RESTORE}')
    if version > FORMAT_VERSION:
        raise InputError(
            f"{folder} has format version {version}, but solarcurve {__version__} reads up to version "
            f"{FORMAT_VERSION}. Upgrade solarcurve."
        )
    if (version > 1 or "checksum" in manifest) and manifest.get("checksum") != _checksum(manifest):
        raise InputError(f"{path} was changed: its content differs from its checksum. {_RESTORE}")
    for key, kind in _ENTRIES.items():
        if not isinstance(manifest.get(key), kind):
            raise InputError(f'{path} is damaged: it has no valid "{key}". {_RESTORE}')
    return manifest


def _finite(text: str) -> float:
    if not math.isfinite(number := float(text)):
        raise ValueError(f"{text} is not a finite number")
    return number


def _read_checked(folder: Path, name: str, digest: str) -> bytes:
    if not _DATA_FILE.fullmatch(name):
        raise InputError(f"{folder / MANIFEST} is damaged: no model has a file {name!r}. {_RESTORE}")
    path = folder / name
    if not path.is_file():
        raise InputError(f"{path} is missing from the saved model. {_RESTORE}")
    _check_size(path, path.stat().st_size)
    data = path.read_bytes()
    if hashlib.sha256(data).hexdigest() != digest:
        raise InputError(f"{path} is cut short or changed: its checksum differs from the manifest's. {_RESTORE}")
    return data


def _view(packed: bytes, place: Mapping[str, Any]) -> np.ndarray:
    """A read-only array in the memory of `packed`. NumPy refuses objects, and a place that reaches beyond the end."""
    return np.frombuffer(packed, place["dtype"], math.prod(place["shape"]), place["offset"]).reshape(place["shape"])


def _unzip(path: Path, packed: bytes) -> dict[str, np.ndarray]:
    """Like np.load, which would reserve whatever memory an array's header asks for."""
    arrays = {}
    with blaming(path, has_checksum=False), zipfile.ZipFile(io.BytesIO(packed)) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > MAX_MODEL_BYTES:
            raise ValueError(f"it unpacks to more than {_LIMIT}")
        for entry in archive.infolist():
            with archive.open(entry) as file:
                np.lib.format.read_magic(file)
                shape, _, dtype = np.lib.format.read_array_header_1_0(file)
                if math.prod(shape) * dtype.itemsize != entry.file_size - file.tell():
                    raise ValueError(f"{entry.filename} does not hold the array of shape {shape} that it announces")
                file.seek(0)
                arrays[entry.filename.removesuffix(".npy")] = np.lib.format.read_array(file, allow_pickle=False)
    return arrays


def _put_back(value: Any, stores: Mapping[str, Callable[[Any], Any]]) -> Any:
    if isinstance(value, list):
        return [_put_back(item, stores) for item in value]
    if not isinstance(value, dict):
        return value
    if len(value) == 1 and (marker := next(iter(value))) in stores:
        return stores[marker](value[marker])
    return {key: _put_back(item, stores) for key, item in value.items()}
