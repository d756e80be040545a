"""Whole processes: `train` beside a home-made job, its growth with the rows, start-up, and one day's prediction."""

import os
import subprocess
import sys
import tempfile
import time
import timeit
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd
import psutil

import solarcurve
from experiments.performance.chain import model_chain
from experiments.performance.made_up import write_plant
from solarcurve.physics.chain import run_chain

SOLARCURVE = str(Path(sys.executable).with_name("solarcurve"))
_TRAIN = SOLARCURVE, "train", "plant.toml", "--out", "run"
_PREDICT = SOLARCURVE, "predict", "run/model", "days.csv", "--out", "power.csv"
_YEAR_MINUTES = 525_600


def resident_mb(process: psutil.Process) -> float:
    """The memory of a process and all its children."""
    total = 0
    with suppress(psutil.NoSuchProcess):
        for member in (process, *process.children(recursive=True)):
            total += member.memory_info().rss
    return total / 1e6


def run_timed(folder: Path, command: Sequence[str], watch_memory: bool = False) -> tuple[float, float]:
    """Seconds on the clock, with a new MLflow store, and the peak memory in MB if that is watched."""
    store = f"sqlite:///{tempfile.mkdtemp(dir=folder)}/mlflow.db"
    environment = {**os.environ, "MLFLOW_TRACKING_URI": store, "MLFLOW_DISABLE_TELEMETRY": "true"}
    environment.pop("MLFLOW_REGISTRY_URI", None)
    start, peak_mb = time.perf_counter(), 0.0
    with tempfile.TemporaryFile() as errors:
        job = psutil.Popen(command, cwd=folder, env=environment, stdout=subprocess.DEVNULL, stderr=errors)
        while watch_memory and job.poll() is None:
            peak_mb = max(peak_mb, resident_mb(job))
            time.sleep(0.05)
        if job.wait():
            errors.seek(0)
            sys.exit(errors.read().decode(errors="replace"))
    return time.perf_counter() - start, peak_mb


def measure_speed(rounds: int = 2) -> pd.DataFrame:
    """Median seconds of ours and of a reference, taken in turn."""
    home_made = sys.executable, "-P", str(Path(__file__).with_name("home_made_job.py"))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_plant(folder, _YEAR_MINUTES // 15, minutes=15)

        def medians(reference: Sequence[str], ours: Sequence[str], times: int) -> np.ndarray:
            return np.median(
                [[run_timed(folder, command)[0] for command in (reference, ours)] for _ in range(times)], axis=0
            )

        seconds = {
            "train, a year at 15 min / home-made job": medians(home_made, _TRAIN, rounds),
            "--help / import typer": medians((sys.executable, "-c", "import typer"), (SOLARCURVE, "--help"), 15),
        }
        (folder / "days.csv").write_bytes(b"".join((folder / "log.csv").read_bytes().splitlines(True)[: 1 + 2 * 96]))
        seconds["predict two days / import pvlib"] = medians((sys.executable, "-c", "import pvlib"), _PREDICT, 7)
        curve, peer = solarcurve.load(folder / "run" / "model"), model_chain()
        day = pd.read_csv(folder / "log.csv", index_col="time", parse_dates=True).tz_localize("UTC").loc["2014-06-21"]
    split = day.join(run_chain(curve.system, day, curve.timing.duration)[["dni", "dhi"]])
    jobs = (lambda: peer.run_model(split), lambda: curve.predict(day))
    seconds["predict one day / ModelChain"] = np.array(
        [np.median(timeit.repeat(job, number=1, repeat=31)) for job in jobs]
    )
    table = pd.DataFrame(seconds, ["reference_s", "solarcurve_s"]).T.rename_axis("case")
    return table.assign(share=table["solarcurve_s"] / table["reference_s"])


def measure_scale(years: Sequence[int] = (1, 10)) -> pd.DataFrame:
    """Default `train` on 1-minute data."""
    rows = {}
    for count in years:
        with tempfile.TemporaryDirectory() as name:
            write_plant(folder := Path(name), count * _YEAR_MINUTES)
            seconds, peak_mb = run_timed(folder, _TRAIN, watch_memory=True)
            model_mb = sum(path.stat().st_size for path in (folder / "run" / "model").iterdir()) / 1e6
        rows[count] = {"seconds": seconds, "peak_gb": peak_mb / 1000, "model_mb": model_mb}
    return pd.DataFrame(rows).T.rename_axis("years")
