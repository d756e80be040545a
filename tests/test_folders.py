import itertools
from pathlib import Path

import pytest

from solarcurve import output as folders
from solarcurve.output import replacing_folder


def write(folder, text):
    (folder / "model").mkdir(parents=True)
    (folder / "model" / text).touch()
    (folder / "report").write_text(text, encoding="utf-8")


def listing(folder):
    return sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*"))


def test_new_entries_replace_their_namesakes_and_nothing_else(tmp_path):
    write(tmp_path, "old")
    (tmp_path / "notes").touch()
    with replacing_folder(tmp_path) as draft:
        write(draft, "new")
    assert listing(tmp_path) == ["model", "model/new", "notes", "report"]
    assert (tmp_path / "report").read_text(encoding="utf-8") == "new"


def test_a_failure_leaves_no_trace(tmp_path):
    write(tmp_path / "run", "old")
    for name in ("run", "fresh"):
        with pytest.raises(KeyboardInterrupt), replacing_folder(tmp_path / name) as draft:
            write(draft, "new")
            raise KeyboardInterrupt
    assert listing(tmp_path) == ["run", "run/model", "run/model/old", "run/report"]


def intercept_rename(monkeypatch, number, action):
    """Call `action` just before the rename with this number."""
    count, rename = itertools.count(), Path.rename

    def intercepted(source, target):
        if next(count) == number:
            action()
        return rename(source, target)

    monkeypatch.setattr(Path, "rename", intercepted)


def replace(folder, text):
    with replacing_folder(folder) as draft:
        write(draft, text)


def fail(error):
    raise error


@pytest.mark.parametrize("error", [OSError(5, "Input/output error"), KeyboardInterrupt()])
@pytest.mark.parametrize("number", range(1, 6))
def test_a_rename_that_fails_puts_the_earlier_entries_back(tmp_path, monkeypatch, number, error):
    write(tmp_path, "old")
    intercept_rename(monkeypatch, number, lambda: fail(error))
    with pytest.raises(type(error)):
        replace(tmp_path, "new")
    assert listing(tmp_path) == ["model", "model/old", "report"]
    assert (tmp_path / "report").read_text(encoding="utf-8") == "old"


def test_a_file_that_is_open_for_a_moment_is_waited_for_as_windows_needs(tmp_path, monkeypatch):
    write(tmp_path, "old")
    intercept_rename(monkeypatch, 2, lambda: fail(PermissionError(13, "Access is denied")))
    replace(tmp_path, "new")
    assert listing(tmp_path) == ["model", "model/new", "report"]


@pytest.mark.parametrize("number", range(1, 6))
def test_a_job_that_stood_still_does_no_harm_to_the_one_that_took_over(tmp_path, monkeypatch, number):
    monkeypatch.setattr(folders, "_PATIENCE_SECONDS", 0)
    write(tmp_path, "old")
    intercept_rename(monkeypatch, number, lambda: replace(tmp_path, "fast"))
    with pytest.raises(OSError, match="run the job again"):
        replace(tmp_path, "slow")
    assert listing(tmp_path) == ["model", "model/fast", "report"]
    assert (tmp_path / "report").read_text(encoding="utf-8") == "fast"
