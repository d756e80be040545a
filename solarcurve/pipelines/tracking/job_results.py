"""Reading an output folder, and making sure that its parts are from one run."""

import hashlib
import json
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from solarcurve.errors import InputError
from solarcurve.models.storage import MANIFEST, SHARED_KIND, Stored, blaming, read_model
from solarcurve.output import read_steadily, settle

METRICS = "metrics.json"
_SECTIONS = {
    **dict.fromkeys(("parameters", "metrics", "data", "held_out", "candidates", "checksums"), dict),
    **dict.fromkeys(("artifacts", "trials"), list),
}


@dataclass(frozen=True)
class JobResults:
    folder: Path  # which no other job writes to
    metrics: dict[str, Any]
    stored: Stored | None
    digest: str  # by which a store knows the run

    @classmethod
    def read(cls, folder: Path) -> "JobResults":
        text = (folder / METRICS).read_bytes()
        metrics = _parse(folder / METRICS, text)
        if "model" not in _parts(metrics):
            return cls(folder, metrics, None, hashlib.sha256(text).hexdigest())
        stored = read_model(folder / "model")
        manifest = (folder / "model" / MANIFEST).read_bytes()
        return cls(folder, metrics, stored, hashlib.sha256(text + manifest).hexdigest())

    @property
    def files(self) -> list[Path]:
        """What the job wrote besides the model, and the user has kept."""
        paths = (self.folder / name for name in (METRICS, *_parts(self.metrics)))
        return [path for path in paths if path.is_file()]


def checksum(part: Path) -> str:
    """Of a file, or of a model's manifest, which has those of the model's other files. Line ends do not count."""
    content = (part / MANIFEST if part.is_dir() else part).read_bytes()
    return hashlib.sha256(content.replace(b"\r\n", b"\n")).hexdigest()


def require_loadable(folder: Path) -> None:
    """Of a curve, or of a fleet's shared model. The imports are late, since logging a new job does not need them.

    A user's estimator is not opened, so this needs no trust. Its file has matched its checksum.
    """
    if (stored := read_model(folder)).kind == SHARED_KIND:
        from solarcurve.models.pooling import SharedModel

        SharedModel.load(folder)
    else:
        from solarcurve.models.loading import build_curve

        build_curve(folder, stored)


@contextmanager
def checked_copy(folder: Path) -> Iterator[JobResults]:
    """A private copy of the results in `folder`, so that what is checked is what is logged."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch, "results")
        read_steadily(folder / METRICS, lambda _: _copy(folder, copy))
        try:
            results = JobResults.read(copy)
            if results.stored:
                require_loadable(copy / "model")  # a model that cannot be loaded must not be registered
            with blaming(copy / METRICS, has_checksum=False):
                mismatched = _mismatched_parts(results)
        except InputError as error:
            raise InputError(str(error).replace(str(copy), str(folder))) from None
        if mismatched:
            raise InputError(
                f"{folder / mismatched[0]} was changed, or is from another run than {folder / METRICS}. "
                "Restore the folder from a copy, or run the job again."
            )
        yield results


def _copy(folder: Path, copy: Path) -> None:
    settle(folder)
    path = folder / METRICS
    try:
        text = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}. Give the folder that a finished job wrote with --out.") from None
    shutil.rmtree(copy, ignore_errors=True)
    copy.mkdir()
    (copy / METRICS).write_bytes(text)
    for name in _parts(_parse(path, text)):
        if (folder / name).is_file():
            shutil.copyfile(folder / name, copy / name)
        elif name == "model" and (folder / name).is_dir():
            (copy / name).mkdir()
            for file in filter(Path.is_file, (folder / name).iterdir()):
                shutil.copyfile(file, copy / name / file.name)
    if path.read_bytes() != text:
        raise InputError(f"Other jobs keep writing to {folder}. Give each job a folder of its own.")


def read_metrics(path: Path) -> dict[str, Any]:
    """The contents of a job's metrics.json."""
    return _parse(path, path.read_bytes())


def _parse(path: Path, text: bytes) -> dict[str, Any]:
    try:
        metrics = json.loads(text)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path} is not valid JSON ({error}). Run the job again.") from None
    if not isinstance(metrics, dict) or not isinstance(metrics.get("name"), str):
        raise InputError(f'{path} has no "name", so solarcurve did not write it. Give the folder that a job wrote.')
    for key, kind in _SECTIONS.items():
        if not isinstance(metrics.get(key) or kind(), kind):
            raise InputError(f'{path} is damaged at "{key}". Run the job again.')
    tables = {
        "candidates": (metrics.get("candidates") or {}).values(),
        "held_out": [(metrics.get("held_out") or {}).get("models") or {}],
        "trials": metrics.get("trials") or (),
    }
    for key, entries in tables.items():
        needed = {"trainer", "parameters", "score"} if key == "trials" else set()
        if not all(isinstance(entry, dict) and entry.keys() >= needed for entry in entries):
            raise InputError(f'{path} is damaged at "{key}". Run the job again.')
    return metrics


def _parts(metrics: Mapping[str, Any]) -> list[str]:
    """Only what the job wrote: the folder may hold the user's own files too."""
    return [Path(str(name)).name for name in metrics.get("artifacts") or ()]


def _mismatched_parts(results: JobResults) -> list[str]:
    """The parts that do not belong to metrics.json."""
    metrics, folder = results.metrics, results.folder
    if checksums := metrics.get("checksums"):
        present = [name for name in _parts(metrics) if (folder / name).exists()]
        return [name for name in present if checksum(folder / name) != checksums.get(name)]
    if results.stored is None:
        return []
    # Release 0.1.0 wrote no checksums, but its models repeat some of the metrics.
    state = results.stored.state
    record, pick = state["record"], metrics.get("pick")
    scores = (metrics.get("held_out") or {}).get("models") or {}
    pairs = [
        (state["name"], metrics["name"]),
        (record.get("pick"), pick),
        (record.get("data_digest"), (metrics.get("data") or {}).get("digest")),
    ]
    if pick in scores:
        pairs.append((record.get("scores"), scores[pick]["all"]))
    return ["model"] if any(of_model != of_metrics for of_model, of_metrics in pairs) else []
