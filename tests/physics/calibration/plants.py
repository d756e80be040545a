"""Made-up measurements, and short ways to calibrate on them."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib

from solarcurve.physics.angles import arccosd
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.system import System
from tests.physics.builders import INSTANT, make_system
from tests.synthetic import PLANT, SITE

UNKNOWN = dict.fromkeys(["dc_capacity_kw", "ac_capacity_kw", "surface_tilt", "surface_azimuth"])


@cache
def measured(
    latitude=52, tilt=35, azimuth=180, days=180, start="2024-01-01", tracking=False, gamma=-0.004, step="30min"
):
    """A 5 kW plant made with pvlib, by other models than the default chain's, under skies hazier than the map's."""
    random = np.random.default_rng(0)
    index = pd.date_range(start, pd.Timestamp(start) + pd.Timedelta(days=days), freq=step, tz="UTC", inclusive="left")
    day = (index - index[0]).days.to_numpy()
    place = pvlib.location.Location(latitude, 5, altitude=0)
    sun = place.get_solarposition(index, method="ephemeris")
    clear = place.get_clearsky(index, solar_position=sun, linke_turbidity=random.uniform(2.5, 4.5, days)[day])
    cloud = random.choice([0, 0, 0.3, 0.6, 0.9], days)[day]
    cloud = np.clip(cloud * random.uniform(0.3, 1.7, len(index)), 0, 1)
    dni, dhi = clear.dni * (1 - cloud), clear.dhi + 0.2 * cloud * clear.ghi
    ghi = dhi + dni * np.cos(np.radians(sun.apparent_zenith))
    if tracking:
        angles = pvlib.tracking.singleaxis(sun.apparent_zenith, sun.azimuth, max_angle=55, gcr=0.3)
        tilt, azimuth = angles.surface_tilt, angles.surface_azimuth
    geometry = tilt, azimuth, sun.apparent_zenith, sun.azimuth
    poa = pvlib.irradiance.get_total_irradiance(*geometry, dni, ghi, dhi, 1361, model="haydavies").fillna(0)
    effective = poa.poa_direct * pvlib.iam.ashrae(pvlib.irradiance.aoi(*geometry)).fillna(0) + 0.96 * poa.poa_diffuse
    temp_air = 12 + ghi / 150 + random.normal(0, 5, days)[day]
    cell = pvlib.temperature.sapm_cell(poa.poa_global, temp_air, 1, -3.56, -0.075, 3)
    power = pvlib.inverter.pvwatts(0.86 * pvlib.pvsystem.pvwatts_dc(effective, cell, 5, gamma), 6)
    power *= random.normal(1, 0.005, len(index))
    return pd.DataFrame({"ghi": ghi, "poa_global": poa.poa_global, "temp_air": temp_air, "power_kw": power})


def fit(table, latitude=52, column="ghi", **plant):
    system = make_system(site={"latitude": latitude}, **UNKNOWN | plant)
    return calibrate(system, table[[column, "temp_air"]], table.power_kw.to_numpy(), INSTANT)


def degrees_off(calibration, tilt, azimuth):
    plant = calibration.system.plant
    return arccosd(pvlib.irradiance.aoi_projection(plant.surface_tilt, plant.surface_azimuth, tilt, azimuth))


def adapt(table, plant=PLANT, site=SITE):
    system = System.parse({"site": site, "plant": plant}, "test")
    return calibrate(system, table.drop(columns="power_kw"), table.power_kw.to_numpy(), INSTANT, adapts=True)
