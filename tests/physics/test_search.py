import numpy as np
import pytest

from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.search import search_chains
from solarcurve.physics.system import open_choices
from tests.physics.builders import INSTANT, make_system
from tests.synthetic import history


@pytest.fixture(scope="module")
def searched():
    table = history(days=40, noise=0)
    table.iloc[::7, -1] = np.nan
    system = make_system(gamma_pdc=-0.004, ac_capacity_kw=None, chain={"inverter": "constant", "separation": "erbs"})
    return table, system, search_chains(system, table, table.power_kw.to_numpy(), INSTANT)


def test_the_search_finds_the_chain_that_pvlib_made_the_power_with(searched):
    *_, search = searched
    best = search.best.chain
    assert (best.transposition, best.reflection, best.temperature, best.dc) == (
        "hay_davies",
        "none",
        "faiman",
        "pvwatts",
    )
    assert search.ranking.rmse_percent.iloc[0] < 0.05 < search.starting_rmse_percent
    assert len(search.ranking) == 10 * 6 * 6 * 2
    assert search.importance["transposition"] > search.importance["temperature"] > 0


@pytest.mark.parametrize("rank", [50, 400, -1])
def test_a_shared_result_equals_that_of_the_chain_run_alone(searched, rank):
    table, system, search = searched
    *_, error = row = search.ranking.iloc[rank]
    result = run_chain(system.with_models(**row.drop("rmse_percent")), table, INSTANT)
    rows = (result.solar_zenith < 85) & table.power_kw.notna()
    scaled = result.power_kw[rows] * table.power_kw[rows].sum() / result.power_kw[rows].sum()
    assert 100 * np.sqrt(((scaled - table.power_kw[rows]) ** 2).mean()) / 5 == pytest.approx(error)


def test_stages_that_the_user_or_a_sensor_has_settled_are_not_searched():
    assert list(open_choices(make_system(), ["poa_global", "temp_module"])) == ["reflection", "dc"]
    assert list(open_choices(make_system(noct=44, chain={"dc": "huld"}), ["ghi", "dni", "dhi"])) == [
        "transposition",
        "reflection",
    ]


def test_with_nothing_to_search_the_calibrated_chain_is_the_best():
    table = history(days=10)
    search = search_chains(make_system(), table, table.power_kw.to_numpy(), INSTANT, choices={})
    assert search.best.chain == make_system().chain
    assert search.best.plant.output_factor == pytest.approx(
        calibrate(make_system(), table, table.power_kw.to_numpy(), INSTANT).fitted["output_factor"]
    )
    assert search.importance == {}
