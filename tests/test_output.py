import itertools
import json
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from solarcurve import output
from solarcurve.output import replacing_folder, to_json, write_csv


def test_stamps_keep_their_offset_across_a_clock_change(tmp_path):
    index = pd.date_range("2024-11-03 04:00", periods=2, freq="1h", tz="UTC").tz_convert("America/St_Johns")
    write_csv(tmp_path / "out.csv", pd.DataFrame({"power_kw": [1.5, np.nan]}, index))
    lines = (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines()
    assert lines == ["time,power_kw", "2024-11-03T01:30:00-02:30,1.5", "2024-11-03T01:30:00-03:30,"]


def test_names_stay_text_in_a_spreadsheet_and_numbers_stay_numbers(tmp_path):
    write_csv(tmp_path / "out.csv", pd.DataFrame({"=A1": ["@roof", "east"], "mbe": [-1.5, 2]}))
    assert (tmp_path / "out.csv").read_text(encoding="utf-8").splitlines() == ["'=A1,mbe", "'@roof,-1.5", "east,2"]


def test_json_is_strict():
    assert json.loads(to_json({"a": np.array([1.0, np.nan]), "b": np.int64(3)})) == {"a": [1.0, None], "b": 3}


def test_every_kind_of_cell_reads_back(tmp_path):
    columns = {"a,b": ['say "hi"', None, "x\ny"], "count": [1, 2, 3], "size": [1 / 3, 2.5e-7, 123456789012.0]}
    write_csv(tmp_path / "out.csv", table := pd.DataFrame(columns))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), table, rtol=1e-8, atol=0)
    write_csv(tmp_path / "out.csv", lone := pd.DataFrame({"power_kw": [1, np.nan, 2]}))
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "out.csv"), lone)


def test_a_missing_stamp_is_an_empty_cell_and_never_a_blank_line(tmp_path):
    table = pd.DataFrame({"flags": ["a|b", None]}, pd.DatetimeIndex(["2024-01-01 00:00:00.5", None], tz="UTC"))
    write_csv(tmp_path / "out.csv", table)
    assert (tmp_path / "out.csv").read_bytes() == b"time,flags\n2024-01-01T00:00:00.500000+00:00,a|b\n,\n"
    write_csv(tmp_path / "out.csv", table[[]])
    assert (tmp_path / "out.csv").read_bytes().endswith(b'\n""\n')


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
    monkeypatch.setattr(output, "_PATIENCE_SECONDS", 0)
    write(tmp_path, "old")
    intercept_rename(monkeypatch, number, lambda: replace(tmp_path, "fast"))
    with pytest.raises(OSError, match="run the job again"):
        replace(tmp_path, "slow")
    assert listing(tmp_path) == ["model", "model/fast", "report"]
    assert (tmp_path / "report").read_text(encoding="utf-8") == "fast"


@pytest.fixture
def small_files():
    """Files of at most 1 kB, as on a disk that is full."""
    resource = pytest.importorskip("resource")

    @contextmanager
    def limited():
        usual = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (1000, usual[1]))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, usual)

    return limited


def test_a_write_that_fails_names_the_file_that_was_asked_for(small_files):
    table = pd.DataFrame({"power_kw": np.arange(9000.0)})
    with pytest.raises(OSError, match=r"^out\.csv could not be written: File too large\.$"), small_files():
        write_csv(Path("out.csv"), table)
    said = r"^run.out\.csv could not be written: File too large\.$"
    with pytest.raises(OSError, match=said), small_files(), replacing_folder(Path("run")) as draft:
        write_csv(draft / "out.csv", table)
    assert listing(Path()) == []


def test_the_longest_name_can_be_written_and_a_longer_one_is_named():
    write_csv(longest := Path("a" * 251 + ".csv"), table := pd.DataFrame({"power_kw": [1.0]}))
    assert longest.is_file()
    with pytest.raises(OSError, match=r"^a+\.csv could not be written: "):
        write_csv(Path("a" * 300 + ".csv"), table)
