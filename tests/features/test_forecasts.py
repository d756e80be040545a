from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from solarcurve.data.time.steps import Timing
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.forecasts import draw_chains
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import Plant, Site, System, open_choices
from tests.synthetic import PLANT, SITE, history

SYSTEM = System(site=Site(**SITE), plant=Plant(**PLANT))
WEATHER = history(days=2).drop(columns="power_kw")
INSTANTS = pd.Timedelta(0)


def power_of(weather, **models):
    return run_chain(SYSTEM.with_models(**models), weather, INSTANTS)["power_kw"].to_numpy()


def run(ensemble, chains, weather):
    builder = replace(FeatureBuilder.for_weather(SYSTEM, weather.columns, (), "full"), ensembles={ensemble: chains})
    predictors = builder.build(weather, Timing("instant", pd.Timedelta("1h")))
    members = predictors.ensembles[ensemble]
    return predictors.on_all_rows(members, range(members.shape[1])).to_numpy()


def test_covering_chains_use_every_model_about_equally_even_if_the_plant_file_names_one():
    chains = draw_chains("chains", SYSTEM.with_models(transposition="isotropic"), WEATHER.columns, seed=0)
    choices = open_choices(SYSTEM, WEATHER.columns)
    assert len(chains) == max(map(len, choices.values()))
    for stage, names in choices.items():
        uses = Counter(chain[stage] for chain in chains)
        assert set(uses) == set(names)
        assert max(uses.values()) - min(uses.values()) <= 1


def test_random_chains_follow_the_seed():
    first, again, other = (draw_chains("random_chains", SYSTEM, WEATHER.columns, seed) for seed in (1, 1, 2))
    assert first == again != other


def test_a_stage_that_a_sensor_settles_does_not_vary():
    chains = draw_chains("chains", SYSTEM, ["poa_global", "temp_air"], seed=0)
    assert {"separation", "transposition"}.isdisjoint(chains[0])


def test_weather_members_and_chains_are_paired_off():
    shares = {1: 0.5, 2: 0.7, 10: 0.9}
    weather = WEATHER.assign(**{f"ghi@{number}": share * WEATHER.ghi for number, share in shares.items()})
    power = run("weather_chains", [{"transposition": "isotropic"}, {"transposition": "perez"}], weather)
    for column, share, model in zip(power.T, shares.values(), ["isotropic", "perez", "isotropic"], strict=True):
        assert column == pytest.approx(power_of(WEATHER.assign(ghi=share * WEATHER.ghi), transposition=model), abs=1e-5)


def test_a_chain_ensemble_reads_only_the_summary():
    assert run("chains", [{}], WEATHER.assign(**{"ghi@1": 0.0}))[:, 0] == pytest.approx(power_of(WEATHER), abs=1e-5)


def test_the_summary_fills_a_members_gaps():
    assert run("weather", [{}], WEATHER.assign(**{"ghi@1": np.nan}))[:, 0] == pytest.approx(power_of(WEATHER), abs=1e-5)


def test_an_irradiance_without_members_does_not_overrule_the_members():
    weather = WEATHER.assign(poa_global=WEATHER.ghi, **{"ghi@1": WEATHER.ghi / 2})
    assert run("weather", [{}], weather)[:, 0] == pytest.approx(power_of(WEATHER.assign(ghi=WEATHER.ghi / 2)), abs=1e-5)
