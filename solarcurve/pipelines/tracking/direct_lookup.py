"""Loading a registered curve without MLflow's client, which takes longer to import than a prediction takes in all.

This serves the two usual cases: an SQLite store of a tested schema with its files on disk, and a server that hands out
the files itself. Nothing is cached. Every other case, and every failure, is left to MLflow, so that errors are
explained in one place.
"""

import os
import re
import sqlite3
import sys
import tempfile
from contextlib import closing, suppress
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any
from urllib.parse import quote

import requests

from solarcurve.errors import InputError
from solarcurve.models.curve import PowerCurve
from solarcurve.models.loading import load_folder
from solarcurve.models.regressions import RegressionCurve
from solarcurve.pipelines.tracking.store import DEFAULTS, configured_uris, follow, local_path
from solarcurve.pipelines.tracking.versions import CURVE_FOLDER, choose_version

# Any other of MLflow's settings, such as a workspace or a certificate, might change what a lookup finds.
_UNDERSTOOD = {
    *("MLFLOW_TRACKING_URI", "MLFLOW_REGISTRY_URI", "MLFLOW_EXPERIMENT_NAME"),
    *("MLFLOW_TRACKING_USERNAME", "MLFLOW_TRACKING_PASSWORD", "MLFLOW_TRACKING_TOKEN"),
    *DEFAULTS,
}
# The revisions of MLflow's tables that the tests have read: those of the oldest MLflow allowed, and of the pinned one.
_TESTED_SCHEMAS = {"0584bdc529eb", "f4a9b2c7d1e6"}
_TIMEOUT_SECONDS = 5
_BYTES_AT_ONCE = 2**20


def load_directly(name: str, wanted: str, trust: bool = False) -> PowerCurve | RegressionCurve | None:
    """The version with the number or alias `wanted`, or None if MLflow must be asked."""
    uri, registry_uri = configured_uris()
    settings = {key for key in os.environ if key.startswith("MLFLOW_")}
    # A program that has imported MLflow has nothing to gain, and may have configured it in Python.
    if "mlflow" in sys.modules or registry_uri != uri or settings - _UNDERSTOOD:
        return None
    with suppress(InputError, OSError, LookupError, TypeError, ValueError, sqlite3.Error):
        if database := re.fullmatch(r"sqlite:///([^?%]+)", uri):
            return load_folder(_find_on_disk(Path(database[1]).resolve(), name, wanted), trust)
        if re.fullmatch(r"https?://[^?]+", uri) and not entry_points(group="mlflow.request_header_provider"):
            with tempfile.TemporaryDirectory() as scratch:
                _download(uri, name, wanted, Path(scratch))
                return load_folder(scratch, trust)
    return None


def _find_on_disk(database: Path, name: str, wanted: str) -> Path:
    with closing(sqlite3.connect(f"{database.as_uri()}?mode=ro", uri=True)) as connection:
        revisions = {revision for (revision,) in connection.execute("SELECT version_num FROM alembic_version")}
        if len(revisions) != 1 or not revisions <= _TESTED_SCHEMAS:
            raise LookupError("The tables may mean something else in this revision.")
        connection.row_factory = sqlite3.Row
        aliases, versions = (
            [dict(row) for row in connection.execute(f"SELECT * FROM {table} WHERE name = ?", [name])]
            for table in ("registered_model_aliases", "model_versions")
        )
    if any(row.get("workspace", "default") != "default" for row in versions):
        raise LookupError("The store has workspaces.")
    living = {row["version"]: row for row in versions if row["current_stage"] != "Deleted_Internal"}
    version = living[choose_version(wanted, {row["alias"]: row["version"] for row in aliases}, living)]
    address = follow(version["storage_location"] or version["source"], database)
    if not address.startswith(("file:///", "/")):
        raise LookupError("The files are not on this disk.")
    return local_path(address) / CURVE_FOLDER


def _download(server: str, name: str, wanted: str, folder: Path) -> None:
    """By version 2.0 of MLflow's REST API, which is public, unlike its tables."""
    with _open_session() as session:

        def get(endpoint: str, **query: Any) -> requests.Response:
            url = f"{server.rstrip('/')}/api/2.0/{endpoint}"
            answer = session.get(url, params=query, stream=True, timeout=_TIMEOUT_SECONDS)
            answer.raise_for_status()
            return answer

        model = get("mlflow/registered-models/get", name=name).json()["registered_model"]
        aliases = {it["alias"]: int(it["version"]) for it in model.get("aliases", ())}
        number = choose_version(wanted, aliases, [int(it["version"]) for it in model["latest_versions"]])
        address = get("mlflow/model-versions/get-download-uri", name=name, version=number).json()["artifact_uri"]
        if not (served := re.fullmatch(r"mlflow-artifacts:/([^/].*)", address)):
            raise LookupError("The server does not hand out the files.")
        path = f"{served[1]}/{CURVE_FOLDER}"
        for entry in get("mlflow-artifacts/artifacts", path=path).json()["files"]:
            with (copy := folder / Path(entry["path"]).name).open("wb") as file:
                file.writelines(
                    get(f"mlflow-artifacts/artifacts/{quote(path)}/{copy.name}").iter_content(_BYTES_AT_ONCE)
                )


def _open_session() -> requests.Session:
    session = requests.Session()
    user, password, token = (os.environ.get(f"MLFLOW_TRACKING_{key}") for key in ("USERNAME", "PASSWORD", "TOKEN"))
    if user and password:
        session.auth = user, password
    elif token:
        session.headers["Authorization"] = f"Bearer {token}"
    return session
