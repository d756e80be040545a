"""MLflow records where each artifact stands as an absolute address, which lapses when an SQLite store is moved."""

import re
import sqlite3
from contextlib import closing
from pathlib import Path
from urllib.parse import urlsplit
from urllib.request import url2pathname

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


def find_moves(database: Path) -> list[tuple[str, str]]:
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
    """Correct the addresses, so that new runs go to the right place, and MLflow's own tools find the old ones."""
    moves = find_moves(database)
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
