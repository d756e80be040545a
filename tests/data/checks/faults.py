"""Shortcuts for putting a fault into the made-up plant and asking what the checks see."""

from functools import cache

import numpy as np
import pandas as pd
import pvlib
import pytest

from solarcurve.data.checks.history import assess
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.physics.system import Plant, Site, System
from solarcurve.reports.pages import CheckReport
from tests.synthetic import PLANT, SITE, history


def examine(table, label="instant", site=SITE, plant=PLANT, timezone="UTC", lookups=(), **options):
    timing = Timing(label, table.index[1] - table.index[0] if len(table) > 1 else pd.Timedelta("1h"))
    dataset = Dataset(table.set_axis(timing.starts(table.index)), timing, timing, timezone, lookups=dict(lookups))
    system = System(site=Site(**site), plant=Plant(**plant))
    quality = assess(dataset, system, **options)
    # A chart reads its finding's values, so every fault that a test makes is drawn too.
    assert all(map(CheckReport(dataset, system, quality).draw_evidence, quality.findings))
    return quality


def raised(quality):
    return {name for name, count in quality.counts.items() if count}


def kinds(quality):
    return [finding.kind for finding in quality.findings]


def on_days(table, days):
    return table.index.floor("D").isin(days)


def sunny_days(table):
    energy = table.ghi.resample("D").sum()
    return energy.index[energy > 0.85 * energy.rolling(9, center=True, min_periods=1).max()]


def as_forecast(table, seed=1):
    """The same plant with irradiance that is often right, and on some days far too bright or too dark."""
    random = np.random.default_rng(seed)
    days = (table.index - table.index[0]).days.to_numpy()
    other = history(days[-1] + 1, table.index.freqstr.replace("h", "1h"), f"{table.index[0]:%Y-%m-%d}", seed=seed)
    trust = random.choice([1, 0.8, 0.5, 0], days[-1] + 1)[days]
    return table.assign(ghi=trust * table.ghi + (1 - trust) * other.ghi)


def hourly_means(days=60):
    """Stamped at the start of each hour."""
    fine = history(days, "10min").shift(freq="5min")
    return ((fine + fine.shift(-1).fillna(fine)) / 2).resample("h").mean()


COLUMNS = {"both": ["ghi", "temp_air", "power_kw"], "power alone": ["power_kw"], "weather alone": ["ghi", "temp_air"]}

each_input = pytest.mark.parametrize("columns", COLUMNS.values(), ids=COLUMNS)


def only(quality, kind):
    assert set(kinds(quality)) == {kind}
    return quality.findings[0]


def cloudless(latitude, longitude, tilt=0, azimuth=180, tracker=False):
    """Sixty days of ghi, and the power of a 5 kW array."""
    index = pd.date_range("2024-05-01", periods=60 * 24, freq="h", tz="UTC")
    place = pvlib.location.Location(latitude, longitude, altitude=0)
    sun = place.get_solarposition(index)
    sky = place.get_clearsky(index, solar_position=sun)
    if tracker:
        turned = pvlib.tracking.singleaxis(sun.apparent_zenith, sun.azimuth, max_angle=55).fillna(0)
        tilt, azimuth = turned.surface_tilt, turned.surface_azimuth
    plane = pvlib.irradiance.get_total_irradiance(
        tilt, azimuth, sun.apparent_zenith, sun.azimuth, sky.dni, sky.ghi, sky.dhi
    )
    return pd.DataFrame({"ghi": sky.ghi, "power_kw": plane.poa_global / 220})


SYSTEM = System(site=Site(**SITE), plant=Plant(**PLANT))

with_and_without_weather = pytest.mark.parametrize(
    "weather", [["ghi", "temp_air"], []], ids=["with weather", "power alone"]
)


@cache
def home(start="2024-05-10", battery_kwh=6):
    """Twenty days of hourly weather and PV power, and what a household's other meters show."""
    table, random = history(20, start=start), np.random.default_rng(3)
    pv = table.power_kw.to_numpy()
    load = random.uniform(0.4, 0.7, len(pv)) + 1.5 * (random.random(len(pv)) < 0.12)
    stored = [0.0]
    for surplus in pv - load:
        stored.append(np.clip(stored[-1] + surplus, 0, battery_kwh))
    charging = np.diff(stored)
    export = (pv - load - charging).clip(0).round(9)
    return table.assign(
        load=load,
        bought=(load - pv).clip(0),
        net=pv - load,
        sold=(pv - load).clip(0),
        sold_after_battery=export,
        hybrid=pv - charging,
        held_back=pv - export,
        lifetime=900 + pv.cumsum(),
        today=table.power_kw.groupby(table.index.date).cumsum(),
    )
