"""Opening the MLflow store without disturbing the calling program or showing credentials, and following its moves."""

import hashlib
import logging
import os
import re
import shlex
import shutil
import sqlite3
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Iterator
from contextlib import AbstractContextManager, closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from urllib.parse import unquote, urlsplit
from urllib.request import url2pathname

from filelock import FileLock

from solarcurve.errors import InputError, SolarcurveError, option
from solarcurve.output import replacing

# MLflow records where each artifact stands as an absolute address, which lapses when an SQLite store is moved.

_ADDRESSES = {
    "experiments": ("artifact_location",),
    "runs": ("artifact_uri",),
    "model_versions": ("source", "storage_location"),
}
_IN_MLRUNS = re.compile(r"(?:file:|/).*?(?P<tail>/mlruns(?:/\d+)?(?:/[0-9a-f]{32}/artifacts(?:/model)?)?)")


def follow(address: str, database: Path | None) -> str:
    """The same place in the mlruns beside `database`, if the files are there now; else `address`."""
    moved = _beside(address, database) if database else address
    return moved if moved != address and _exists(moved) else address


def _find_moves(database: Path) -> list[tuple[str, str]]:
    """The old and the new address of each experiment's artifacts, if they were moved along with the database."""
    moves = []
    with closing(sqlite3.connect(database)) as connection:
        for number, old in connection.execute("SELECT experiment_id, artifact_location FROM experiments").fetchall():
            if not old or (new := _beside(old, database)) == old:
                continue
            runs = connection.execute("SELECT artifact_uri FROM runs WHERE experiment_id = ?", [number]).fetchall()
            # Artifacts that were put elsewhere on purpose, or were left behind, keep their address.
            came_along = any(follow(run, database) != run for (run,) in runs)
            if came_along or (not runs and old.endswith("/mlruns") and not _exists(old)):
                moves.append((old, new))
    return moves


def record_moves(database: Path) -> None:
    """Correct the addresses, so that new runs go to the right place, and MLflow's own tools find the old ones.

    Only a job that logs a run calls this. A lookup reads through `follow`.
    """
    moves = _find_moves(database)
    with closing(sqlite3.connect(database, timeout=60)) as connection, connection:
        for old, new in moves:
            for table, columns in _ADDRESSES.items():
                for column in columns:
                    connection.execute(
                        f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                        f"WHERE instr({column} || '/', :old || '/') = 1",
                        {"old": old, "new": new},
                    )


def is_in_mlruns(address: str) -> bool:
    """Whether `address` is in a local folder of the name that MLflow gives it by default."""
    return bool(_IN_MLRUNS.fullmatch(address))


def local_path(address: str) -> Path:
    return Path(url2pathname(urlsplit(address).path))


def _beside(address: str, database: Path) -> str:
    parts = _IN_MLRUNS.fullmatch(address)
    return database.parent.as_uri().rstrip("/") + parts["tail"] if parts else address


def _exists(address: str) -> bool:
    return local_path(address).exists()


# Opening the store.

# Each holds only while we talk to MLflow, and only where the user has not set it.
DEFAULTS = {
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",  # MLflow's own settings retry for four minutes
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "1",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "20",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_DISABLE_AGENT_HINT": "true",
    "MLFLOW_UV_AUTO_DETECT": "false",  # would copy the working folder's project files into the model
    "PGCONNECT_TIMEOUT": "20",
}
_LOCK_SECONDS = 300
_LONGEST_CAUSE = 700
_DATABASES = ("sqlite", "postgresql", "mysql", "mssql")
_WITHOUT_ALIASES = {"databricks": "Databricks' older workspace registry", "uc": "an open-source Unity Catalog"}
_STORE_LIBRARIES = {"mlflow", "sqlalchemy"}
_KEEPS_LOGGING_FROM = (3, 18)  # the earliest MLflow known to make its tables without configuring `logging`
_environment_in_use = threading.RLock()


class TrackingError(SolarcurveError):
    """The tracking store, the registry or the artifact store could not be reached, or refused a request."""


@dataclass(frozen=True)
class Store:
    client: Any
    uri: str  # without credentials, so fit to print and to save
    registry_uri: str  # likewise
    database: Path | None  # the file of an embedded store

    @property
    def ui_hint(self) -> str:
        """The address of the MLflow UI, or the command that starts it."""
        if self.uri.startswith(("http://", "https://")):
            return self.uri
        return f"mlflow ui --backend-store-uri {shlex.quote(self.uri)}"

    def lock(self) -> FileLock:
        """Makes this machine's jobs take turns."""
        return _lock(self.uri, self.database)


@contextmanager
def open_store(create: bool = False) -> Iterator[Store]:
    """The store at MLFLOW_TRACKING_URI, else mlflow.db here. Its failures in the block become TrackingErrors."""
    uri, registry_uri = configured_uris()
    place = f"MLflow at {uri}" if registry_uri == uri else f"MLflow at {uri}, or its registry at {registry_uri},"
    with _mlflow_defaults(), failures_of(place):
        yield _connect(uri, registry_uri, create)


def configured_uris() -> tuple[str, str]:
    """Of the tracking store and of the registry. As in MLflow 3, that of a Databricks workspace is Unity Catalog."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or "sqlite:///mlflow.db"
    default_registry = uri.replace("databricks", "databricks-uc", 1) if _scheme(uri) == "databricks" else uri
    return uri, os.environ.get("MLFLOW_REGISTRY_URI") or default_registry


def is_unity_catalog(registry_uri: str) -> bool:
    """Whether it is the Unity Catalog of Databricks."""
    return _scheme(registry_uri) == "databricks-uc"


def _scheme(uri: str) -> str:
    """Databricks' URIs may be a scheme alone."""
    return uri.partition(":")[0]


def experiment_name(given: str | None) -> str:
    """The one `given`, else MLFLOW_EXPERIMENT_NAME, else "solarcurve"."""
    name = given or os.environ.get("MLFLOW_EXPERIMENT_NAME") or "solarcurve"
    if _scheme(configured_uris()[0]) == "databricks" and not name.startswith("/"):
        raise InputError(
            f'Databricks names an experiment by an absolute path, which "{name}" is not. '
            f"Set {option('experiment') if given else 'MLFLOW_EXPERIMENT_NAME'} to one such as /Shared/solarcurve."
        )
    return name


def check_store_settings() -> None:
    """Refuse, without a connection, settings under which no model could be registered."""
    registry_uri = configured_uris()[1]
    if kind := _WITHOUT_ALIASES.get(_scheme(registry_uri)):
        raise InputError(
            f"The registry at {_without_secrets(registry_uri, registry_uri)} is {kind}, which has no aliases to mark "
            "a champion with. Set MLFLOW_REGISTRY_URI to databricks-uc, an MLflow server or a database."
        )


@contextmanager
def failures_of(place: str, fix: str = "") -> Iterator[None]:
    """Report a failure of the store in the block as a TrackingError that names `place`. Other errors pass."""
    try:
        yield
    except SolarcurveError:
        raise
    except Exception as error:
        if not _is_store_failure(error):
            raise
        uris = configured_uris()
        cause = getattr(error, "orig", None) or error  # the driver's own error, without SQLAlchemy's statement
        text = " ".join(_without_secrets(str(cause), *uris).split()).rstrip(".")
        if len(text) > _LONGEST_CAUSE:  # the reason may stand at either end
            text = f"{text[: _LONGEST_CAUSE // 2]} ... {text[-_LONGEST_CAUSE // 2 :]}"
        message = f"{_without_secrets(place, *uris)} failed: {type(cause).__name__}: {text}. {fix}"
        raise TrackingError(message.rstrip()) from None


def _is_store_failure(error: Exception) -> bool:
    """Whether `error` is one of input and output, or came out of MLflow or its database library.

    Each artifact store and database driver has exceptions of its own, so they are known by the code that they passed.
    """
    if isinstance(error, OSError | sqlite3.Error):
        return True
    passed = [frame.f_globals.get("__name__", "") for frame, _ in traceback.walk_tb(error.__traceback__)]
    return any(module.partition(".")[0] in _STORE_LIBRARIES for module in (type(error).__module__, *passed))


def failures_of_artifacts(address: str) -> AbstractContextManager[None]:
    return failures_of(f"The artifact store at {_without_secrets(address, address)}")


def is_missing(error: Any) -> bool:
    """Whether MLflow raised `error` to say that the thing asked for does not exist."""
    return getattr(error, "error_code", None) == "RESOURCE_DOES_NOT_EXIST"


def _connect(uri: str, registry_uri: str, create: bool) -> Store:
    from mlflow import MlflowClient

    uri, registry_uri = _absolute(uri), _absolute(registry_uri)
    for address in dict.fromkeys([uri, registry_uri]):
        if address.startswith(_DATABASES):
            _require_tables(address, create)
    client = MlflowClient(uri, registry_uri)
    return Store(client, _without_secrets(uri, uri), _without_secrets(registry_uri, registry_uri), _database_file(uri))


def _absolute(uri: str) -> str:
    """MLflow caches connections by URI, so that of a file must not depend on the working folder."""
    database = _database_file(uri)
    return uri if database is None else _sqlite_uri(database)


def _require_tables(uri: str, create: bool) -> None:
    """MLflow's client would make the tables in any database that lacks them, even for a lookup."""
    database, shown = _database_file(uri), _without_secrets(uri, uri)
    if not create:
        if not _has_tables(uri):
            raise InputError(
                f"There is no MLflow store at {database or shown}. "
                "Work in the folder where you trained, or set MLFLOW_TRACKING_URI."
            )
    elif database is None or not _has_tables(uri):  # in a server, another job may be halfway through making them
        with _lock(shown, database):
            if database is not None and not _holds_data(database):
                _create_database(database)
            elif not _has_tables(uri):
                _create_tables(uri)


def _has_tables(uri: str) -> bool:
    """It also fails at once where MLflow would retry a server for minutes, even for a wrong password."""
    from sqlalchemy import NullPool, create_engine, inspect

    database = _database_file(uri)
    if database is not None and not _holds_data(database):
        return False
    return inspect(create_engine(uri, poolclass=NullPool)).has_table("experiments")


def _database_file(uri: str) -> Path | None:
    from sqlalchemy import make_url

    name = make_url(uri).database if uri.startswith("sqlite:") else None
    return Path(name).resolve() if name else None


def _sqlite_uri(database: Path) -> str:
    from sqlalchemy import URL

    return URL.create("sqlite", database=database.as_posix()).render_as_string()


def _holds_data(database: Path) -> bool:
    return database.exists() and database.stat().st_size > 0


def _create_database(database: Path) -> None:
    """Make the tables elsewhere and move the file in whole: MLflow cannot open a store whose creation was cut short."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        migrated = Path(scratch, "mlflow.db")
        _create_tables(_sqlite_uri(migrated))
        with replacing(database) as draft:
            shutil.copyfile(migrated, draft)


def _create_tables(uri: str) -> None:
    """An older MLflow would close the caller's log handlers and install its own, so it gets a process to itself."""
    import mlflow

    if tuple(map(int, mlflow.__version__.split(".")[:2])) >= _KEEPS_LOGGING_FROM:
        mlflow.MlflowClient(uri, uri)
        return
    script = "import sys; sys.path[:] = sys.argv[1:]; import mlflow; mlflow.MlflowClient()"
    settings = os.environ | {"MLFLOW_TRACKING_URI": uri, "MLFLOW_REGISTRY_URI": uri}  # arguments would show a password
    command = [sys.executable, "-c", script, *map(str, sys.path)]
    child = subprocess.run(command, env=settings, capture_output=True, text=True, errors="replace", check=False)
    if child.returncode:
        raise ChildProcessError(child.stderr)


def _lock(uri: str, database: Path | None) -> FileLock:
    if database is not None:
        return FileLock(f"{database}.lock", timeout=_LOCK_SECONDS)
    # The home folder is in the name because one user may not open another's lock file.
    digest = hashlib.sha256(f"{uri} {os.environ.get('HOME')}".encode()).hexdigest()[:16]
    return FileLock(Path(tempfile.gettempdir(), f"solarcurve-{digest}.lock"), timeout=_LOCK_SECONDS)


@contextmanager
def _mlflow_defaults() -> Iterator[None]:
    """Apply our defaults and quieten MLflow's log, then put both back."""
    with _environment_in_use:
        added = {name: value for name, value in DEFAULTS.items() if name not in os.environ}
        os.environ.update(added)
        try:
            import mlflow  # noqa: F401  (sets its logger's level, so it comes first)

            log = logging.getLogger("mlflow")
            level = log.level
            if "MLFLOW_LOGGING_LEVEL" not in os.environ:
                log.setLevel(logging.CRITICAL)  # what matters is raised, and its log lines may hold the URI
            try:
                yield
            finally:
                log.setLevel(level)
        finally:
            for name in added:
                os.environ.pop(name, None)


def _without_secrets(text: str, *uris: str) -> str:
    """Remove from `text` the user name, password and query of each URI; tokens travel in all three."""
    for uri in uris:
        if uri.startswith("sqlite:"):
            continue
        if login := re.search(r"://(.*)@", uri):
            for written in {login[1], unquote(login[1])}:
                text = text.replace(f"{written}@", "")
                if len(password := written.partition(":")[2]) > 3:  # shorter ones would match ordinary words
                    text = text.replace(password, "***")
        if query := uri.partition("?")[2]:
            text = text.replace(f"?{query}", "")
    return re.sub(r"(?i)\?\S*(?:signature|sig|token)=\S*", "", text)  # as in a cloud store's signed links
