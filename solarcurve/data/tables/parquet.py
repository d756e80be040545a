"""Parquet."""

import numpy as np
import pyarrow as pa

from solarcurve.data import limits
from solarcurve.data.source import Source
from solarcurve.data.tables.table import Table, fields_of
from solarcurve.errors import InputError, NoRowsError

MAGIC = (b"PAR1",)


def read(data: bytes, origin: str, options: Source) -> Table:
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pa.BufferReader(data))
        about = file.metadata
        limits.check_shape(origin, about.num_rows, about.num_columns)
        limits.check_size(
            origin, sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)), len(data)
        )
        fields = fields_of(file.read(use_threads=False))
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"{origin}: this Parquet file is damaged ({error}). Export it again.") from None
    if not about.num_rows:
        raise NoRowsError(f"{origin}: there are no rows in it. Check the export.")
    for field in fields:
        if field.name == "__index_level_0__":  # how pandas stores an unnamed index
            field.name = "index"
            field.aliases = () if any(it.name == "time" for it in fields) else ("time", "__index_level_0__")
    return Table(origin, fields, np.arange(about.num_rows) + 1, options, likely_decimal=".", row_word="row")
