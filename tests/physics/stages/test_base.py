"""`System.context` hides later rows, or all other rows' irradiance, from every model of every stage."""

import zlib
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.search import search_chains
from tests.physics.builders import INSTANT, clear_weather, make_inputs, make_system, make_weather
from tests.physics.stages.test_catalog import MODELS, equipped

STEP, ROWS = pd.Timedelta("10min"), 216
READ_LATER_ROWS = {"dirint", "brl", "yang4", "yang5", "kimber", "hsu", "marion"}


def random_weather(random, wet):
    """A day and a half near freezing. Snow falls at dawn, and slides if the sun warms it; `wet` rain cleans."""
    snow = np.where(np.arange(ROWS) < 30, 3, 20 * wet)
    weather = make_weather(
        "2024-06-21", ROWS, STEP, ghi=random.uniform(50, 800, ROWS), ghi_clear=random.uniform(700, 900, ROWS),
        temp_air=random.uniform(-6, 0, ROWS), wind_speed=random.uniform(0, 8, ROWS), albedo=random.random(ROWS),
        rain_rate=random.uniform(0, 0.1, ROWS) + 60 * wet, snow_rate=snow, aod550=0.2,
    )  # fmt: skip
    return weather.mask(random.random(weather.shape) < 0.05)


def same(first, second):
    return np.allclose(first, second, rtol=1e-9, atol=1e-9, equal_nan=True)


@pytest.mark.parametrize("context", ["full", "past", "none"])
@pytest.mark.parametrize(("stage", "name"), MODELS)
@pytest.mark.slow
def test_later_weather_changes_no_earlier_result_unless_the_context_is_full(stage, name, context):
    random = np.random.default_rng(zlib.crc32(f"{stage}.{name}".encode()))
    system = equipped(stage, name).replace(context=context)
    weather, other = random_weather(random, wet=False), random_weather(random, wet=True)
    unchanged = []
    for cut, duration in ((76, STEP), (207, INSTANT)):  # both within an hour of daylight
        changed = pd.concat([weather[:cut], other[cut:]])
        before, after = (run_chain(system, table, duration, losses=True) for table in (weather, changed))
        unchanged.append(same(before[:cut], after[:cut]))
    assert all(unchanged) == (context != "full" or name not in READ_LATER_ROWS)


@pytest.mark.parametrize(("stage", "name"), MODELS)
def test_without_context_no_other_rows_irradiance_counts(stage, name):
    weather = random_weather(np.random.default_rng(0), wet=False)
    system, kept = equipped(stage, name).replace(context="none"), np.arange(ROWS) % 5 == 0
    changed = weather.assign(ghi=weather.ghi.where(kept, 10), ghi_clear=weather.ghi_clear.where(kept, 20))
    before, after = (run_chain(system, table, STEP, losses=True) for table in (weather, changed))
    assert same(before[kept], after[kept])


@pytest.mark.parametrize(
    ("context", "means"), [("full", [2, 2, 2, 8]), ("past", [1, np.nan, 2, 8]), ("none", [1, np.nan, 3, 8])]
)
def test_a_group_mean_covers_the_rows_in_context(context, means):
    inputs = replace(make_inputs(), context=context)
    assert same(inputs.group_mean(np.array([1, np.nan, 3, 8]), np.array([0, 0, 0, 1])), means)


@pytest.mark.parametrize("model", [("soiling", "kimber"), ("soiling", "hsu"), ("snow", "marion")])
def test_hourly_rows_lose_no_deposit_to_the_past_context(model):
    weather, system = random_weather(np.random.default_rng(0), wet=False)[::6], equipped(*model)
    assert same(*(run_chain(system.replace(context=it), weather, 6 * STEP) for it in ("full", "past")))


def test_calibration_and_search_run_the_chain_in_the_systems_context():
    weather = clear_weather(periods=288, temp_air=20)
    weather["ghi"] *= np.random.default_rng(0).uniform(0.2, 1, len(weather))
    system = make_system(chain={"separation": "brl"}, gamma_pdc=-0.004).replace(context="past")
    power = run_chain(system, weather, INSTANT).power_kw.to_numpy()
    assert calibrate(system, weather, power, INSTANT).fitted["output_factor"] == pytest.approx(1, abs=1e-6)
    search = search_chains(system, weather, power, INSTANT, choices={"separation": ["erbs", "brl"]})
    assert search.ranking.rmse_percent[0] < 1e-4
    assert search.best.context == "past"
