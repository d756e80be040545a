"""Writing files and output folders, so that a failure leaves the earlier ones whole and users' text stays text."""

import errno
import json
import logging
import math
import os
import secrets
import shutil
import stat
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any, BinaryIO, TypeVar

from solarcurve.errors import InputError

if TYPE_CHECKING:
    import pandas as pd

_log = logging.getLogger(__name__)


# Writing files so that a failure leaves the earlier file whole, and users' text stays text.

_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
_NOT_CSV = (".parquet", ".xlsx", ".xls", ".ods", ".json", ".gz", ".zip")
_DIGITS = 9
_DRAFT_NAME = 40  # characters of the file's own, so that the longest name still has a draft
_ROWS_AT_ONCE = 100_000


@contextmanager
def writing(target: Path, draft: Path | None = None) -> Iterator[None]:
    """A failure of the system in this block names `target`, or the file in it, and not the `draft` that stands in."""
    try:
        yield
    except OSError as error:
        message = f"{target} could not be written: {error.strerror}." if error.strerror else str(error)
        for hidden in (draft.resolve(), draft) if draft else ():
            message = message.replace(str(hidden), str(target))
        named = type(error)(message)
        named.errno = error.errno
        raise named from error


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a temporary name beside `path`, and rename it to `path` if the block succeeds."""
    with writing(path):
        if path.is_dir():
            raise InputError(f"{path} is a folder. Give the name of a file to write.")
        if path.exists() and not path.is_file():  # a pipe or device, which renaming would replace
            yield path
            return
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except (FileExistsError, NotADirectoryError):
            raise InputError(
                f"{path} cannot be written, since a file stands where its folder would. Give another."
            ) from None
        draft = path.with_name(f".{path.name[:_DRAFT_NAME]}.{secrets.token_hex(4)}.tmp")
        try:
            yield draft
            _flush(draft)
            draft.replace(path)
        finally:
            draft.unlink(missing_ok=True)


def write_text(path: Path, text: str) -> None:
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")


def to_json(document: Any) -> str:
    """Strict JSON: NumPy values become plain ones, and NaN becomes null."""
    return json.dumps(_plain(document), indent=2, allow_nan=False)


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float) and not math.isfinite(value):
        return None
    if hasattr(value, "isoformat"):
        return value.isoformat()
    return str(value) if isinstance(value, Path) else value


def write_csv(path: Path, table: "pd.DataFrame") -> None:
    """Write `table`. A zone-aware index becomes the first column, `time`, in ISO 8601; any other index is dropped."""
    import pandas as pd

    if path.suffix.lower() in _NOT_CSV:
        raise InputError(f"{path}: the result is written as CSV. Name it {path.with_suffix('.csv').name}.")
    has_time = isinstance(table.index, pd.DatetimeIndex)
    with replacing(path) as draft, draft.open("wb") as file:
        _write_rows(file, [[_as_text(name)] for name in ["time"] * has_time + list(table.columns)])
        for first in range(0, len(table), _ROWS_AT_ONCE):
            rows = table.iloc[first : first + _ROWS_AT_ONCE]
            stamps = [_iso_stamps(rows.index)] if has_time else []
            _write_rows(file, stamps + [_plain_cells(column) for _, column in rows.items()])


def _write_rows(file: BinaryIO, columns: list[Any]) -> None:
    import pyarrow as pa
    from pyarrow import compute, csv  # pandas' writer takes six times as long

    cells = [pa.array(column, from_pandas=True) for column in columns]
    special = '[,;"\t\r\n]'
    if len(cells) == 1:  # a bare empty cell would be a blank line, which readers skip
        cells, special = [cells[0].cast("string").fill_null("")], f"{special}|^$"
    texts = (column for column in cells if column.type in ("string", "large_string"))
    quote = any(compute.match_substring_regex(text, special).true_count for text in texts)
    options = csv.WriteOptions(include_header=False, quoting_style="needed" if quote else "none")  # all text or none
    csv.write_csv(pa.table(cells, names=[""] * len(cells)), file, options)


def _plain_cells(column: "pd.Series") -> Any:
    import numpy as np

    if column.dtype.kind in "iu":
        return column
    if column.dtype.kind != "f":
        return column.astype(object).map({value: _as_text(value) for value in column.dropna().unique()})
    values = column.to_numpy(float, na_value=np.nan)
    with np.errstate(all="ignore"):
        scale = 10.0 ** np.clip(_DIGITS - 1 - np.floor(np.log10(np.abs(values))), 0, 22)
        return np.rint(values * scale) / scale + 0.0  # adding zero turns -0 into 0


def _as_text(value: object) -> str:
    """Text that a spreadsheet would run as a formula gets an apostrophe."""
    return f"'{value}" if isinstance(value, str) and value.lstrip(" ").startswith(_FORMULA_STARTS) else str(value)


def _iso_stamps(index: "pd.DatetimeIndex") -> Any:
    import numpy as np

    clock = index.tz_localize(None)
    seconds = (clock - index.tz_convert(None)).total_seconds().fillna(0)
    minutes, which = np.unique(seconds.astype(int) // 60, return_inverse=True)
    offsets = np.array([f"{'-' if m < 0 else '+'}{abs(m) // 60:02}:{abs(m) % 60:02}" for m in minutes], dtype=str)
    stamps = np.datetime_as_string(clock.to_numpy(), unit="us" if (clock.microsecond > 0).any() else "s")
    return np.where(index.isna(), "", np.char.add(stamps, offsets[which]))


# Replacing several entries of a folder as one, with nothing but plain renames.
#
# A job writes into `.draft-JOB/JOB/new`. It takes its turn by renaming the draft to a fixed name, which fails while
# another job's is there. It then moves all the earlier entries out to `old`, and only then its own in, so the folder
# never shows entries of both. Whoever finds the turn of a dead job takes it over and moves everything back. Each move
# has one end in the folder named JOB, so a job that was only slow can do no harm once that folder is taken from it.

_Read = TypeVar("_Read")

_TURN = ".solarcurve-unfinished"
_JOURNAL = "moves.json"
_PATIENCE_SECONDS = 10.0  # a turn takes milliseconds
_PAUSE_SECONDS = 0.02
_TRIES = 50
_IN_USE = "Close any program that uses its files, and run the job again."


def require_folder(folder: Path) -> None:
    """Refuse a name that is no folder to write into, and cannot become one."""
    with _draft_in(folder):
        pass


def require_no_folders(folder: Path, files: Iterable[str]) -> None:
    """Refuse to put a file in the place of one of the user's folders."""
    for name in files:
        if (folder / name).is_dir():
            raise InputError(f"{folder / name} is a folder, where a file must go. Move it, or choose another folder.")


@contextmanager
def replacing_folder(
    folder: Path, last: str | None = None, outdated: Callable[[], Iterable[str]] = tuple
) -> Iterator[Path]:
    """Yield an empty draft folder. If the block succeeds, each of its entries replaces its namesake in `folder`.

    The entry `last` is the first to go and the last to arrive, so it vouches for the others. `outdated` is called when
    no other job can write, and names further entries to remove. Whatever else `folder` holds is the user's, and stays.
    """
    with _draft_in(folder) as draft:
        job = draft.name.removeprefix(".draft-")
        new = draft / job / "new"
        with writing(folder, new):
            new.mkdir(parents=True)
            new.with_name("old").mkdir()
            yield new
            for path in filter(Path.is_file, new.rglob("*")):
                _flush(path)
        arriving = sorted((entry.name for entry in new.iterdir()), key=lambda name: (name == last, name))
        turn = folder / _TURN / job
        try:
            _take_turn(draft, folder)
            require_no_folders(folder, (name for name in arriving if (turn / "new" / name).is_file()))
            leaving = dict.fromkeys([*reversed(arriving), *outdated()])
            _move_in(turn, [name for name in leaving if os.path.lexists(folder / name)], arriving)
        except OSError as error:
            raise OSError(error.errno, f"Nothing could be moved into {folder}: {error.strerror}. {_IN_USE}") from error
        finally:
            _end_turn(turn)


def settle(folder: Path) -> None:
    """Wait for a job that is moving its results into `folder`. If it has died, put the earlier ones back."""
    watched, since = None, time.monotonic()
    while turn := _current_turn(folder):
        if turn != watched:
            watched, since = turn, time.monotonic()
        if time.monotonic() - since < _PATIENCE_SECONDS:
            time.sleep(_PAUSE_SECONDS)
            continue
        with suppress(FileNotFoundError):  # another job took it over first
            _end_turn(turn.rename(turn.with_name(secrets.token_hex(4))))
            _log.warning(f"A job was cut short while it wrote to {folder}, which now holds the last complete results.")


def read_steadily(entry: Path, read: Callable[[Path], _Read]) -> _Read:
    """`read` an entry that a job may be replacing. A failure counts only if nothing has moved meanwhile."""
    for _ in range(_TRIES):
        before = _fingerprint(entry)
        try:
            return read(_locate(entry))
        except (InputError, OSError):
            if _fingerprint(entry) == before:
                raise
    return read(_locate(entry))


def is_folder(entry: Path) -> bool:
    """Like `is_dir`, but also true while the folder is being replaced."""
    try:
        return stat.S_ISDIR(read_steadily(entry, Path.stat).st_mode)
    except OSError:
        return False


def _locate(entry: Path) -> Path:
    """`entry`, or where it waits if a job has moved it out and not yet moved its successor in."""
    real = Path(os.path.realpath(entry))
    if not real.exists() and (turn := _current_turn(real.parent)) and (turn / "old" / real.name).exists():
        return turn / "old" / real.name
    return entry


def _fingerprint(entry: Path) -> object:
    real = Path(os.path.realpath(entry))
    try:
        status = real.stat()
    except OSError:
        return _current_turn(real.parent)
    return status.st_ino, status.st_mtime_ns, status.st_ctime_ns


@contextmanager
def _draft_in(folder: Path) -> Iterator[Path]:
    """A new hidden folder in `folder`. It goes afterwards, as do the empty folders that were made for it."""
    draft, made = folder / f".draft-{secrets.token_hex(4)}", []
    try:
        try:
            if blocking := next(filter(Path.is_file, (folder, *folder.parents)), None):
                raise InputError(f"{blocking} is a file, so nothing can be written to {folder}. Choose another folder.")
            made = [path for path in (folder, *folder.parents) if not path.exists()]
            # Another job may remove the empty folder that it made, between two of mkdir's steps.
            _retry(lambda: draft.mkdir(parents=True), (FileNotFoundError, FileExistsError))
        except OSError as error:
            if error.errno == errno.ENOSPC:  # no fault of the caller's
                with writing(folder):
                    raise
            raise InputError(f"Nothing can be written to {folder}: {error.strerror}. Choose another folder.") from None
        yield draft
    finally:
        shutil.rmtree(draft, ignore_errors=True)
        for path in made:
            with suppress(OSError):
                path.rmdir()


def _current_turn(folder: Path) -> Path | None:
    with suppress(FileNotFoundError, NotADirectoryError):
        return next(filter(Path.is_dir, (folder / _TURN).iterdir()), None)
    return None


def _take_turn(draft: Path, folder: Path) -> None:
    def attempt() -> None:
        settle(folder)
        with suppress(OSError):  # Windows renames onto no folder, however empty
            (folder / _TURN).rmdir()
        draft.rename(folder / _TURN)

    _retry(attempt, (OSError,))


def _move_in(turn: Path, leaving: list[str], arriving: list[str]) -> None:
    journal = turn / "moves.tmp"
    journal.write_text(json.dumps([leaving, arriving]), encoding="utf-8")
    _flush(journal)
    _rename(journal, turn / _JOURNAL)
    for source, target in _moves(turn):
        _rename(source, target)


def _flush(path: Path) -> None:
    with path.open("r+b") as written:
        os.fsync(written.fileno())


def _moves(turn: Path) -> list[tuple[Path, Path]]:
    folder = turn.parents[1]
    leaving, arriving = json.loads((turn / _JOURNAL).read_bytes())
    outward = [(folder / name, turn / "old" / name) for name in leaving]
    return outward + [(turn / "new" / name, folder / name) for name in arriving]


def _end_turn(turn: Path) -> None:
    """Undo the moves unless all were made, and make way for the next job."""
    if not turn.is_dir():
        return
    if (turn / _JOURNAL).exists() and any((turn / "new").iterdir()):
        for source, target in reversed(_moves(turn)):
            if os.path.lexists(target) and not os.path.lexists(source):
                _rename(target, source)
    spent = turn.parents[1] / f".draft-{turn.name}"
    _rename(turn, spent)
    with suppress(OSError):  # the next job's turn may have begun
        turn.parent.rmdir()
    shutil.rmtree(spent, ignore_errors=True)


def _rename(source: Path, target: Path) -> None:
    _retry(lambda: source.rename(target), (PermissionError,))  # Windows refuses while someone reads the file


def _retry(step: Callable[[], object], passing: tuple[type[OSError], ...]) -> None:
    for _ in range(_TRIES):
        with suppress(*passing):
            step()
            return
        time.sleep(_PAUSE_SECONDS)
    step()
