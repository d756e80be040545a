"""The time of `check` on a clean one-minute CSV file, against `pandas.read_csv` with date parsing."""

import tempfile
import time
from collections.abc import Callable, Sequence
from pathlib import Path

import pandas as pd

from experiments.performance.made_up import write_plant
from solarcurve.pipelines.check import check


def _seconds(job: Callable[[], object], repeats: int) -> float:
    """The least processor time of several runs. It counts every thread, so parallel reading gains nothing."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        job()
        times.append(time.process_time() - start)
    return min(times)


def measure(sizes: Sequence[int] = (1_000_000, 5_000_000), repeats: int = 3) -> pd.DataFrame:
    table = pd.DataFrame(index=pd.Index(sizes, name="rows"), columns=["read_csv_s", "check_s"], dtype=float)
    for rows in sizes:
        with tempfile.TemporaryDirectory() as folder:
            plant = write_plant(Path(folder), rows)
            table.loc[rows] = [
                _seconds(lambda: pd.read_csv(Path(folder, "log.csv"), parse_dates=["time"]), repeats),
                _seconds(lambda: check(plant), repeats),  # noqa: B023
            ]
    return table.assign(
        ratio=table["check_s"] / table["read_csv_s"], check_s_per_million=1e6 * table["check_s"] / table.index
    )
