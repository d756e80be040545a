"""The time that each yield estimate takes, beside one hourly year of pvlib's ModelChain."""

import time
import timeit
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
import pvlib

from experiments.yields.typical_years import typical_years
from solarcurve.pipelines.yields.daily import daily_yield
from solarcurve.pipelines.yields.monthly import monthly_yield

_PLANT = """name = "speed"
site = {{ latitude = {site.latitude}, longitude = {site.longitude}, altitude = {site.altitude} }}
plant = {{ dc_capacity_kw = 5, surface_tilt = 30, surface_azimuth = 180 }}
[[data]]
path = "clouds.csv"
time = "time"
label = "start"
columns.cloud_cover = "cover"
"""


def measure(repeats: int = 9) -> pd.DataFrame:
    """The least CPU time of each job, imports aside. Ours start from the plant file, and pvlib from a frame."""
    site, weather = typical_years()["Greensboro"]
    ghi = weather["ghi"].groupby(weather.index.month).mean() * 24 / 1000
    system = pvlib.pvsystem.PVSystem(
        surface_tilt=30,
        module_parameters={"pdc0": 5000, "gamma_pdc": -0.004},
        inverter_parameters={"pdc0": 5000},
        temperature_model_parameters={"a": -3.56, "b": -0.075, "deltaT": 3},
    )
    location = pvlib.location.Location(site.latitude, site.longitude, altitude=site.altitude)
    with TemporaryDirectory() as folder:
        plant = Path(folder, "plant.toml")
        plant.write_text(_PLANT.format(site=site), encoding="utf-8")
        clouds = pd.DataFrame({"cover": np.random.default_rng(0).beta(1, 1, len(weather))}, weather.index)
        clouds.to_csv(Path(folder, "clouds.csv"), index_label="time", encoding="utf-8")
        jobs = {
            "pvlib ModelChain": lambda: pvlib.modelchain.ModelChain.with_pvwatts(system, location).run_model(weather),
            "yield daily": lambda: daily_yield(plant, "2025-05-07", cloud_beta=(2, 5)),
            "yield daily, fitted to an hourly year in a CSV file": lambda: daily_yield(plant, "2025-05-07"),
            "yield monthly": lambda: monthly_yield(plant, ghi),
            "yield monthly, liu-jordan": lambda: monthly_yield(plant, ghi, method="liu-jordan"),
        }
        best = {
            name: min(timeit.repeat(job, timer=time.process_time, number=1, repeat=repeats))
            for name, job in jobs.items()
        }
    seconds = pd.Series(best).rename_axis("job")
    return pd.DataFrame({"ms": 1000 * seconds, "share of ModelChain": seconds / seconds["pvlib ModelChain"]})
