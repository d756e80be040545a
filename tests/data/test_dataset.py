import gzip

import pyarrow as pa
import pytest
from pyarrow import parquet

from solarcurve.errors import InputError
from tests.data.samples import PLAIN, VALUES, rows


def test_a_grid_of_too_many_rows_is_refused(files):
    with pytest.raises(InputError, match="past the limit"):
        files.read(rows(step="1s", p=[1] * 9) + "2026-06-21 10:00:00,1\n")


def test_sizes_past_the_limits_are_refused(files, monkeypatch):
    with pytest.raises(InputError, match="columns are more than the limit of 5,000"):
        files.read(",".join(["a"] * 6000) + "\n" + ",".join(["1"] * 6000))
    monkeypatch.setattr("solarcurve.data.dataset.SMALL_BYTES", 2**20)
    with pytest.raises(InputError, match="unpacks to more than the limit"):
        files.read(gzip.compress(b"0" * 2**22))
    monkeypatch.setattr("solarcurve.data.dataset.MAX_ROWS", 2)
    parquet.write_table(pa.table({"p": VALUES}), files.folder / "data.parquet")
    for name, content in (("data.csv", PLAIN), ("data.parquet", None)):
        with pytest.raises(InputError, match="rows are more than the limit"):
            files.read(content, name)
    monkeypatch.setattr("solarcurve.data.dataset.MAX_BYTES", 10)
    with pytest.raises(InputError, match="larger than the limit"):
        files.read(PLAIN)
