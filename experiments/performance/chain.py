"""The model chain against pvlib's ModelChain: one long run, a search of many chains, and peak memory.

The weather is synthetic: clear sky with random cloud. Speeds are ratios of CPU time within one run.
"""

import multiprocessing
import resource
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import pvlib

import solarcurve
from solarcurve.physics.search import search_chains
from solarcurve.physics.system import open_choices
from solarcurve.pipelines.plant_file import read_plant_file

PLANT = """name = "benchmark"
site = { latitude = 45, longitude = 10, altitude = 200 }
plant = { dc_capacity_kw = 10, ac_capacity_kw = 9, surface_tilt = 30, surface_azimuth = 170 }
"""


@contextmanager
def plant_file() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "plant.toml")
        path.write_text(PLANT, encoding="utf-8")
        yield path


def model_chain() -> pvlib.modelchain.ModelChain:
    """The same plant, with the same models as the default chain."""
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        surface_azimuth=170,
        albedo=0.2,
        module_parameters={"pdc0": 10, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 9 / 0.96},
        temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    )
    models = {"aoi_model": "physical", "spectral_model": "no_loss", "losses_model": "pvwatts"}
    place = pvlib.location.Location(45, 10, altitude=200)
    return pvlib.modelchain.ModelChain(system, place, transposition_model="perez", **models)


def cloudy_weather(plant: Path, year: int, days: int, step: str) -> pd.DataFrame:
    start = pd.Timestamp(year, 1, 1, tz="UTC")
    index = pd.date_range(start, start + pd.Timedelta(days=days), freq=step, inclusive="left")
    cloud = np.random.default_rng(year).random(len(index))
    air = pd.DataFrame({"temp_air": 15.0, "wind_speed": 2.0}, index)
    return air.join(solarcurve.simulate(plant, air.assign(cloud_cover=cloud))[["ghi", "dni", "dhi"]].copy())


def cpu_seconds(job: Callable[[], object]) -> float:
    start = time.process_time()
    job()
    return time.process_time() - start


def run_speed(days: int = 365, rounds: int = 3) -> dict[str, float]:
    """`solarcurve.simulate`, with its reading of the plant file and its input checks, on 1-minute weather."""
    peer, seconds = model_chain(), []
    with plant_file() as plant:
        for number in range(rounds):
            # Timed on stamps that the process has not seen, so that no sun position is in a cache.
            weather = cloudy_weather(plant, 2020, days, "1min").shift(freq=pd.Timedelta(days=1461 * (number + 1)))
            jobs = partial(peer.run_model, weather), partial(solarcurve.simulate, plant, weather)
            seconds.append([cpu_seconds(job) for job in jobs])
    theirs, ours = np.median(seconds, axis=0)
    return {"pvlib_seconds": theirs, "solarcurve_seconds": ours, "speedup": theirs / ours}


def search_speed(days: int = 365, rounds: int = 5) -> dict[str, float]:
    """1,000 chains on 15-minute weather, against 1,000 times the median of a few ModelChain runs."""
    peer = model_chain()
    with plant_file() as plant:
        system, weather = read_plant_file(plant).system, cloudy_weather(plant, 2020, days, "15min")
    theirs = 1000 * float(np.median([cpu_seconds(partial(peer.run_model, weather)) for _ in range(rounds)]))
    weather, power = weather.drop(columns=["dni", "dhi"]), peer.results.ac.to_numpy()
    counts = {"separation": 5, "transposition": 5, "reflection": 4, "temperature": 5, "dc": 2}
    choices = {stage: names[: counts[stage]] for stage, names in open_choices(system, weather.columns).items()}
    ours = cpu_seconds(partial(search_chains, system, weather, power, pd.Timedelta(0), choices=choices))
    return {"pvlib_seconds": theirs, "solarcurve_seconds": ours, "speedup": theirs / ours}


def peak_memory(days: int = 3653) -> dict[str, float]:
    """The peak resident memory of a new process that simulates 1-minute weather and keeps input and result."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return {"peak_gb": pool.submit(_simulate_and_measure, days).result()}


def _simulate_and_measure(days: int) -> float:
    with plant_file() as plant:
        year = cloudy_weather(plant, 2020, min(days, 365), "1min")
        index = pd.date_range(year.index[0], periods=days * 1440, freq="1min")
        weather = pd.DataFrame({name: np.resize(column.to_numpy(), len(index)) for name, column in year.items()}, index)
        del year
        solarcurve.simulate(plant, weather)
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9


def measure(days: int = 365) -> pd.DataFrame:
    rows = {
        f"{10 * days} days at 1 min": peak_memory(10 * days),  # first: a child starts from its parent's peak
        f"{days} days at 1 min": run_speed(days),
        f"1,000 chains, {days} days at 15 min": search_speed(days),
    }
    return pd.DataFrame(rows).T.rename_axis("case")
