"""What holds for every model of every stage, on seeded random plants and weather from pole to pole."""

import zlib

import numpy as np
import pandas as pd
import pytest

from solarcurve.physics.chain import clear_power, observe_sky, run_chain
from solarcurve.physics.stages.catalog import STAGES
from tests.physics.builders import INSTANT, TRACKER, make_system, make_weather

pytestmark = pytest.mark.filterwarnings("error")

MODELS = [(stage, name) for stage in STAGES for name in STAGES[stage].models]
DEFAULTS = {stage: STAGES[stage].default for stage in STAGES}
ATMOSPHERE = {"yang5_regime": 3, "pm2_5": 20, "pm10": 50}
EQUIPMENT = {
    "bifaciality": 0.7,
    "height_ratio": 0.8,
    "modules_per_string": 8,
    "inverter": "ABB__PVI_3_0_OUTD_S_US__208V_",
    "dc_cable_percent": 1.5,
    "degradation_percent": 0.5,
    "commissioned": "2020-01-01",
    "ac_cable": {"length_m": 50, "cross_section_mm2": 6},
    "transformer": {"rating_kw": 6, "iron_loss_kw": 0.02, "copper_loss_kw": 0.06},
    "coefficients": {"linear_temperature": (0, 1, 0.03, -0.5), "beyer": (0.96, 0.995)},
}


def equipped(stage, name, site=None, **plant):
    module = "Canadian_Solar_CS5P_220M___2009_" if name == "sapm" else "Canadian_Solar_Inc__CS5P_220M"
    site = {"atmosphere": ATMOSPHERE} | (site or {})
    return make_system(site, DEFAULTS | {stage: name}, module=module, **EQUIPMENT, **{"gcr": 0.4} | plant)


def random_case(stage, name, latitude, random):
    site = {"latitude": latitude, "longitude": random.uniform(-180, 180), "altitude": random.uniform(0, 4000)}
    fixed = {"surface_tilt": random.choice([0, 90, random.uniform(0, 90)]), "surface_azimuth": random.uniform(0, 360)}
    tracker = TRACKER | {"backtrack": bool(random.integers(2))}
    system = equipped(
        stage, name, site, gcr=random.choice([0.2, 0.6, 1]), **(tracker if random.random() < 0.4 else fixed)
    )
    step, rows = str(random.choice(["20min", "1h", "3h"])), 72
    start = pd.Timestamp("2024-01-01") + pd.Timedelta(minutes=random.integers(525_600))
    weather = make_weather(
        start, rows, step, temp_air=random.uniform(-30, 45, rows), wind_speed=random.uniform(-5, 25, rows).clip(0),
        rain_rate=random.exponential(0.2, rows), snow_rate=random.exponential(0.3, rows), albedo=random.random(rows),
        aod550=np.linspace(0, 2, rows), precipitable_water=np.linspace(7, 0, rows),
    )  # fmt: skip
    duration = pd.Timedelta(step) * int(random.integers(2))
    sky = observe_sky(make_system(site), weather, duration)
    light = np.where(
        random.random(rows) < 0.15, 0, sky.ghi_clear * random.uniform(0, 1.4, rows) + random.uniform(0, 15, rows)
    )
    light[random.random(rows) < 0.1] = np.nan
    weather[["temp_air", "wind_speed", "albedo"]] = weather[["temp_air", "wind_speed", "albedo"]].mask(
        random.random((rows, 3)) < 0.1
    )
    sources = [
        {"ghi": light},
        {"ghi": light},
        {"ghi": light, "dni": sky.dni_clear * random.random(rows), "dhi": light * random.uniform(0, 1.2, rows)},
        {"poa_global": light},
        {"cloud_cover": light / 2000},
    ]
    weather = weather.assign(ghi_clear=sky.ghi_clear, **sources[random.integers(len(sources))])
    return system, weather, duration, sky.sun.up, np.isnan(light)


@pytest.mark.parametrize(("stage", "name"), MODELS)
@pytest.mark.slow
def test_results_are_finite_and_bounded_missing_stays_missing_and_the_dark_gives_zero(stage, name):
    random = np.random.default_rng(zlib.crc32(f"{stage}.{name}".encode()))
    for latitude in (
        -90,
        random.uniform(-70, -25),
        random.uniform(-23, 23),
        random.uniform(25, 60),
        random.uniform(60, 90),
    ):
        system, weather, duration, up, missing = random_case(stage, name, latitude, random)
        result = run_chain(system, weather, duration, losses=True)
        outputs = result[["poa_global", "effective_irradiance", "power_dc_kw", "power_kw"]].to_numpy()
        assert np.isnan(outputs[up & missing]).all()
        assert (outputs[~up] == 0).all()
        assert ((outputs[up & ~missing] >= 0) & (outputs[up & ~missing] < [2500, 4000, 25, 4.500001])).all()
        assert result.temp_cell[~missing].between(-60, 130).all()
        assert not (result.filter(regex="^(ghi|dni|dhi|poa)") < 0).any(axis=None)
        clear = clear_power(system, weather, duration)
        assert ((clear >= 0) & (clear <= 4.5 * up)).all()
        balance = result.power_nominal_kw - result.filter(like="loss_").sum(axis=1, skipna=False) - result.power_kw
        assert (balance[~missing].abs() < 1e-9).all()


@pytest.mark.parametrize(("stage", "name"), MODELS)
def test_a_single_row_works_at_noon_and_at_night(stage, name):
    columns = {"ghi": 700, "ghi_clear": 850, "temp_air": 20, "rain_rate": 0, "snow_rate": 0, "aod550": 0.1}
    system = equipped(stage, name)
    noon, night = (
        run_chain(system, make_weather(f"2024-06-21 {time}", 1, **columns), INSTANT) for time in ("12:00", "00:00")
    )
    assert 2.4 < noon.power_kw.item() < 3.9
    assert night.power_kw.item() == 0


@pytest.mark.parametrize(
    ("stage", "name"),
    [model for model in MODELS if model[0] in ("clear_sky", "separation", "transposition", "shading", "bifacial")],
)
def test_the_south_mirrors_the_north_at_the_equinox(stage, name):
    weather = make_weather(
        "2024-03-20", 24, cloud_cover=0.6, aod550=0.1, **({"ghi_clear": np.nan} if name == "columns" else {})
    )
    air = {"atmosphere": ATMOSPHERE | {"linke_turbidity": 3}}
    north, south = (
        run_chain(
            equipped(stage, name, air | {"latitude": latitude}, surface_azimuth=azimuth), weather, INSTANT
        ).power_kw.sum()
        for latitude, azimuth in ((35, 150), (-35, 30))
    )
    assert south == pytest.approx(north, rel=0.15 if name == "capderou" else 0.01)  # its haze has a season
