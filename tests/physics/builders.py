"""Small inputs for the chain and for single models."""

import numpy as np
import pandas as pd

from solarcurve.physics.angles import cosd
from solarcurve.physics.chain import run_chain
from solarcurve.physics.stages.base import ChainInputs, Irradiance, Plane
from solarcurve.physics.sun import Sun
from solarcurve.physics.system import Plant, Site, Subarray, System
from tests.synthetic import PLANT, SITE

INSTANT, HOUR = pd.Timedelta(0), pd.Timedelta("1h")
TRACKER = {"tracking": "single_axis", "surface_tilt": None, "surface_azimuth": None}


def make_system(site=None, chain=None, **plant):
    values = {"site": SITE | (site or {}), "plant": plant if "arrays" in plant else PLANT | plant, "chain": chain or {}}
    return System.parse(values, "plant.toml")


def make_weather(start="2024-06-21 11:00", periods=3, step="1h", **columns):
    return pd.DataFrame(columns, pd.date_range(start, periods=periods, freq=step, tz="UTC"), dtype=float)


def clear_weather(start="2024-06-21", periods=96, step="15min", **columns):
    ghi = run_chain(make_system(), make_weather(start, periods, step, cloud_cover=0), INSTANT).ghi
    return make_weather(start, periods, step, ghi=ghi, **columns)


def make_sun(zenith, azimuth=180.0, day=172, solar_time=12.0):
    seconds = pd.Timestamp("2023-01-01 12:00").timestamp() + (day - 1) * 86_400
    values = seconds, zenith, zenith, azimuth, 15 * (solar_time - 12)
    return Sun(*(np.array([value], float) for value in values), up=np.array([True]))


def make_plane(tilt=30.0, aoi=0.0, **array):
    return Plane(Subarray(**array), tilt, 180.0, cosd(np.array([aoi], float)))


def make_inputs(sun=None, weather=None, **plant):
    sun = sun or make_sun(30)
    columns = {name: np.array([value], float) for name, value in (weather or {}).items()}
    return ChainInputs(
        Site(**SITE), Plant(**plant), sun, Irradiance(*np.zeros((3, 1))), INSTANT, columns, sun.seconds, np.arange(1)
    )


def one(value):
    return np.array([value], float)
