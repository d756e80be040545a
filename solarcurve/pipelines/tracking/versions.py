"""Model versions in the registry: their aliases, files and tags, and the record of each move of the champion."""

import getpass
import json
import logging
import re
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import asdict, dataclass, fields
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from solarcurve.errors import InputError, SolarcurveError, suggest
from solarcurve.models.storage import Stored, read_model
from solarcurve.pipelines.tracking.job_results import METRICS, read_metrics
from solarcurve.pipelines.tracking.store import (
    Store,
    TrackingError,
    check_store_settings,
    configured_uris,
    failures_of,
    failures_of_artifacts,
    follow,
    is_missing,
    is_unity_catalog,
)

_log = logging.getLogger(__name__)

CHAMPION, CHALLENGER = "champion", "challenger"
MODEL_TAG = "solarcurve.model"
CURVE_FOLDER = "data/model"  # within an MLflow model
_MOVE_PREFIX = "solarcurve.move."
_LONGEST_NAME = 256  # of the column in MLflow's database
_LONGEST_TAG = 5000  # what every database behind MLflow can hold
_LONGEST_UNITY_TAG = 1000
_MOST_SUGGESTED = 500
_NEEDS_SHARED_FILES = (
    "A registry server takes no model from this machine's disk. Set MLFLOW_TRACKING_URI to that server too, or use "
    "an experiment whose artifacts are in a shared store, such as S3."
)
_MODEL_URI = re.compile(r"models:/(?P<name>[^/@]+)(?:@(?P<alias>[^/@]+)|/(?P<version>\d+|latest))")


@dataclass(frozen=True)
class Move:
    """One change of a name's champion.

    Attributes
    ----------
    action : {"register", "promote", "rollback"}
        What made the change.
    previous, version : int
        The champion before, if there was one, and afterwards.
    at, user, reason : str
        When, in ISO 8601; by which account; and why.
    """

    action: str
    previous: int | None
    version: int
    at: str
    user: str
    reason: str


def check_registration(name: str) -> None:
    """Refuse, before the work is done, what could not be registered after it."""
    check_store_settings()
    check_name(name)


def check_name(name: str) -> None:
    """Refuse a name that the registry would."""
    if len(name) > _LONGEST_NAME:
        raise InputError(f"The name has {len(name)} characters, but MLflow takes at most {_LONGEST_NAME}. Shorten it.")
    if name.startswith(".."):
        raise InputError(f'MLflow takes no name that begins with two dots, as "{name}" does. Choose another.')
    if is_unity_catalog(configured_uris()[1]) and not re.fullmatch(r"[^.\s]+\.[^.\s]+\.[^.\s]+", name):
        raise InputError(f'Unity Catalog does not take the name "{name}". Write CATALOG.SCHEMA.MODEL, without spaces.')


def register_version(store: Store, name: str, run: Any, tags: Mapping[str, str]) -> tuple[int, str | None]:
    """Register the model of a finished run, unless that is done already. Returns the version and its alias."""
    client, source = store.client, f"{run.artifact_uri}/model"
    model_tags, tags = _storable(store, {MODEL_TAG: "true"}), _storable(store, tags)
    with failures_of(f"The registry at {store.registry_uri}"):
        _despite_races(lambda: _find(store, name) or client.create_registered_model(name, model_tags))
        found = next((known for known in versions_of(store, name) if known.run_id == run.run_id), None)
        if found is None:
            is_separate_server = store.registry_uri != store.uri and store.registry_uri.startswith("http")
            fix = _NEEDS_SHARED_FILES if is_separate_server and source.startswith(("file:", "/")) else ""
            with failures_of(f"The registry at {store.registry_uri}", fix):
                found = client.create_model_version(name, source, run.run_id, tags)
        version = int(found.version)
        return version, _despite_races(lambda: _give_alias(store, name, version))


def _storable(store: Store, tags: Mapping[str, str]) -> dict[str, str]:
    """The tags that are short enough for this registry, under keys that it takes."""
    longest = _LONGEST_UNITY_TAG if is_unity_catalog(store.registry_uri) else _LONGEST_TAG
    return {_tag_key(store, key): text for key, text in tags.items() if len(text) <= longest}


def _tag_key(store: Store, key: str) -> str:
    """Unity Catalog takes no dots in a key."""
    return key.replace(".", "_") if is_unity_catalog(store.registry_uri) else key


def _give_alias(store: Store, name: str, version: int) -> str | None:
    model = find_model(store, name)
    held, moves = aliases_of(model), moves_of(model)
    if CHAMPION not in held and not moves:
        # Jobs that race here, or follow one that was killed here, all choose the same version.
        held[CHAMPION] = min(int(found.version) for found in versions_of(store, name))
        move_champion(store, model, "register", held[CHAMPION], "the first version")
    if version > max([0, *held.values(), *(move.version for move in moves)]):
        store.client.set_registered_model_alias(name, CHALLENGER, str(version))
        return CHALLENGER
    return next((alias for alias in (CHAMPION, CHALLENGER) if held.get(alias) == version), None)


def _despite_races(step: Callable[[], Any]) -> Any:
    """A job on another machine may make the same thing at the same moment; a second look then finds it made."""
    from mlflow.exceptions import MlflowException

    try:
        return step()
    except MlflowException:
        return step()


def move_champion(store: Store, model: Any, action: str, version: int, reason: str) -> Move:
    held = aliases_of(model)
    move = Move(action, held.get(CHAMPION), version, datetime.now(UTC).isoformat("T", "seconds"), _user(), reason)
    store.client.set_registered_model_alias(model.name, CHAMPION, str(version))
    key = _tag_key(store, f"{_MOVE_PREFIX}{len(moves_of(model)):05}.{version}")
    store.client.set_registered_model_tag(model.name, key, json.dumps(asdict(move)))
    if held.get(CHALLENGER) == version:
        store.client.delete_registered_model_alias(model.name, CHALLENGER)
    return move


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container's user often has no name
        return "unknown"


def moves_of(model: Any) -> list[Move]:
    names, moves = [field.name for field in fields(Move)], []
    for key in sorted(key for key in model.tags if key.replace("_", ".").startswith(_MOVE_PREFIX)):
        record = _read_tag(model, key)
        if not isinstance(record, dict) or not record.keys() >= set(names):
            raise _damaged_tag(model, key)
        moves.append(Move(*(record[name] for name in names)))
    return moves


def _read_tag(owner: Any, key: str) -> Any:
    """The JSON in a tag of a model or a version. Anyone can edit it in MLflow's web page."""
    try:
        return json.loads(owner.tags[key])
    except ValueError:
        raise _damaged_tag(owner, key) from None


def _damaged_tag(owner: Any, key: str) -> TrackingError:
    return TrackingError(f'The tag {key} of "{owner.name}" is not as solarcurve wrote it. Delete it in MLflow.')


def aliases_of(model: Any) -> dict[str, int]:
    return {alias: int(version) for alias, version in model.aliases.items()}


def all_models(store: Store) -> list[Any]:
    found = _all_pages(lambda token: store.client.search_registered_models(page_token=token))
    # Unity Catalog leaves the aliases out of a search's results.
    return [model if isinstance(model.aliases, dict) else find_model(store, model.name) for model in found]


def latest_version(store: Store, model: Any) -> int | None:
    candidates = model.latest_versions or versions_of(store, model.name)
    return max((int(found.version) for found in candidates), default=None)


def versions_of(store: Store, name: str) -> list[Any]:
    """Oldest first. Unity Catalog gives them without their tags."""
    query = f"name = '{name}'"  # the only filter that Unity Catalog takes
    if "'" in name:  # MLflow's filter language has no dependable escapes, so anything unusual becomes a wildcard
        query = f"name LIKE '{re.sub(r'[^A-Za-z0-9-]', '_', name)}'"
    found = _all_pages(lambda token: store.client.search_model_versions(query, page_token=token))
    return sorted((version for version in found if version.name == name), key=lambda version: int(version.version))


def _all_pages(search: Callable[[str | None], Any]) -> list[Any]:
    found = list(page := search(None))
    while page.token:
        found += (page := search(page.token))
    return found


def _find(store: Store, name: str) -> Any:
    from mlflow.exceptions import MlflowException

    try:
        return store.client.get_registered_model(name)
    except MlflowException as error:
        if is_missing(error) or error.error_code == "INVALID_PARAMETER_VALUE":
            return None
        raise


def find_model(store: Store, name: str) -> Any:
    if model := _find(store, name):
        return model
    known = store.client.search_registered_models(max_results=_MOST_SUGGESTED)
    if known.token:
        fix = "See the names with `solarcurve registry list`."
    elif known:
        fix = suggest(name, [model.name for model in known])
    else:
        fix = "Train one, or set MLFLOW_TRACKING_URI to the store that has it."
    raise InputError(f'No model named "{name}" is registered at {store.registry_uri}. {fix}')


def find_version(store: Store, model: Any, wanted: int | str) -> Any:
    """The version with the number or alias `wanted`."""
    held, numbers = aliases_of(model), [int(found.version) for found in versions_of(store, model.name)]
    number = choose_version(wanted, held, numbers)
    if number not in numbers:
        choices = ", ".join([*held, *map(str, numbers[-10:])])
        fix = f"Choose from: {choices}." if choices else "It has no versions; train one."
        raise InputError(f'"{model.name}" at {store.registry_uri} has no version or alias "{wanted}". {fix}')
    return store.client.get_model_version(model.name, str(number))


def choose_version(wanted: int | str, aliases: Mapping[str, int], numbers: Iterable[int]) -> int:
    """The number that `wanted` stands for, or 0."""
    named = {"latest": max(numbers, default=0), **aliases}
    return int(wanted) if str(wanted).isdecimal() else named.get(str(wanted), 0)


def parse_model_uri(uri: str) -> tuple[str, str]:
    """The name, and the alias or version."""
    if not (parts := _MODEL_URI.fullmatch(uri)):
        raise InputError(f"{uri} is not a model's address. Write models:/NAME@champion or models:/NAME/3.")
    return parts["name"], parts["alias"] or parts["version"]


def files_of_run(store: Store, version: Any) -> list[str]:
    """The names of the files of the run that made `version`."""
    from mlflow.artifacts import list_artifacts

    address = follow(store.client.get_run(version.run_id).info.artifact_uri, store.database)
    with failures_of_artifacts(address):
        return [Path(file.path).name for file in list_artifacts(address, tracking_uri=store.client.tracking_uri)]


def download_from_run(store: Store, version: Any, name: str, folder: str) -> Path:
    """A copy, in `folder`, of a file of the run that made `version`."""
    return _download(store, store.client.get_run(version.run_id).info.artifact_uri, folder, f"/{name}")


def _download(store: Store, address: str, folder: str, within: str = "") -> Path:
    from mlflow.artifacts import download_artifacts

    address = follow(address, store.database) + within
    with failures_of_artifacts(address):
        return Path(download_artifacts(address, dst_path=folder, tracking_uri=store.client.tracking_uri))


@contextmanager
def downloaded_model(store: Store, version: Any) -> Iterator[Path]:
    """A temporary copy of the version's saved curve. Nothing in it is run, unlike with `mlflow.pyfunc`."""
    source = store.client.get_model_version_download_uri(version.name, version.version)
    with tempfile.TemporaryDirectory() as scratch:
        copy = _download(store, source, scratch)
        if not (folder := copy / CURVE_FOLDER).is_dir():
            raise InputError(
                f'Version {version.version} of "{version.name}" holds no solarcurve model. '
                "Give a version that solarcurve registered."
            )
        try:
            yield folder
        except InputError as error:  # the user knows the version, not this copy of it
            raise InputError(str(error).replace(str(folder), f"models:/{version.name}/{version.version}")) from None


# What the registry shows of a version: its plant, inputs, scores and data.

_PREFIX = "solarcurve."
_MAY_BE_LONG = ("files", "system", "inputs", "levels", "scores")


def version_tags(metrics: Mapping[str, Any], stored: Stored) -> dict[str, str]:
    """The facts as tags, which can be shown without a download."""
    return {_PREFIX + key: json.dumps(value) for key, value in _facts(metrics, stored).items()}


def facts_of(store: Store, version: Any) -> dict[str, Any]:
    """The facts in the version's tags, and from its run's files those that were too long for a tag."""
    prefix = _tag_key(store, _PREFIX)
    facts = {key.removeprefix(prefix): _read_tag(version, key) for key in version.tags if key.startswith(prefix)}
    lacking = [key for key in _MAY_BE_LONG if key not in facts]
    if not facts or not lacking:  # a version without any was not registered by solarcurve
        return facts
    try:
        with failures_of(f"MLflow at {store.uri}"), tempfile.TemporaryDirectory() as scratch:
            metrics = read_metrics(download_from_run(store, version, METRICS, scratch))
            with downloaded_model(store, version) as folder:
                return _facts(metrics, read_model(folder)) | facts
    except SolarcurveError as error:
        _log.warning(f"The {' and '.join(lacking)} of version {version.version} cannot be shown. {error}")
        return facts


def _facts(metrics: Mapping[str, Any], stored: Stored) -> dict[str, Any]:
    record, held_out = stored.state.get("record", {}), metrics.get("held_out") or {}
    scores = held_out.get("models") or {}
    return {
        "kind": stored.kind,
        "inputs": stored.state["inputs"],
        "levels": stored.state.get("levels", []),
        "system": stored.state.get("system"),
        "pick": record.get("pick"),
        "trained_from": record.get("trained_from"),
        "trained_until": record.get("trained_until"),
        "scored_rows": held_out.get("rows"),
        "scores": {name: scores[name] for name in (metrics.get("pick"), "physics") if name in scores},
        "data_digest": record.get("data_digest"),
        "files": (metrics.get("data") or {}).get("files"),
        "solarcurve_version": record.get("version"),
    }
