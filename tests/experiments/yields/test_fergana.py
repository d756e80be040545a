import numpy as np
import pandas as pd
import pytest

from experiments.yields import fergana
from solarcurve.models.scoring.metrics import score
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import Chain, Plant, Site, System
from solarcurve.physics.yields.monthly import DAYS_IN_MONTH
from solarcurve.pipelines.yields.monthly import compare

FRONT = [106.8, 96.6, 105.9, 121.9, 158.3, 181.3, 193.6, 210.7, 216.1, 162.6, 110.1, 95.5, 1759.4]
AT_15_DEGREES = [112.6, 103.3, 115.3, 132.8, 171.5, 195.0, 207.1, 221.3, 221.8, 168.9, 116.0, 100.9, 1866.4]
SEASONAL = [118.6, 107.7, 117.7, 132.4, 167.8, 187.2, 197.4, 212.3, 216.9, 169.5, 119.3, 105.6, 1852.3]


def test_table_3_reproduces():
    table = fergana.table_3()
    assert table["our K"].tolist() == pytest.approx(table["published K"].tolist(), abs=0.001)
    assert np.array([fergana.CLEAR_SKY, fergana.OBSERVED]) @ DAYS_IN_MONTH == pytest.approx([2850.3, 1608.0], abs=0.05)


def test_the_months_give_their_check_values_and_not_the_papers():
    table = fergana.table_5()
    assert table["front kWh/m²"].tolist() == pytest.approx(FRONT, abs=0.05)
    assert table["ours at 15 °C"].tolist() == pytest.approx(AT_15_DEGREES, abs=0.05)
    assert table["ours"].tolist() == pytest.approx(SEASONAL, abs=0.05)
    assert table.loc[["April", "December"], "ours off by %"].round().tolist() == [-19, 49]
    assert table.loc[["April", "December"], "published per front kWh"].round(2).tolist() == [1.35, 0.74]


def test_the_year_gives_its_check_values():
    result = fergana.estimate()
    assert sum(result.monthly_ghi_kwh_per_m2) == pytest.approx(1605.9, abs=0.05)
    assert result.performance_ratio_dc == pytest.approx(1.053, abs=5e-4)
    assert result.reference_errors["dc"]["mape"] == pytest.approx(16.2, abs=0.05)
    assert fergana.estimate(15).reference_errors["dc"]["mape"] == pytest.approx(13.7, abs=0.05)


@pytest.mark.parametrize(
    ("view_factor", "annual_ghi", "annual", "gain"),
    [
        (0, None, 1707.2, 0),
        (0.4, None, 1823.4, 6.8),
        (0.5, None, 1852.3, 8.5),
        (0.527, None, pytest.approx(1860, abs=0.5), 9.0),
        ((1 + np.cos(np.radians(35))) / 2, None, 1969.9, 15.4),
        (0.4, 1736, 2009.0, 6.6),
    ],
)
def test_the_variations_give_their_check_values(view_factor, annual_ghi, annual, gain):
    result = fergana.estimate(view_factor=view_factor, annual_ghi=annual_ghi)
    assert (round(result.annual_kwh_per_kwp, 1), round(result.bifacial_gain_percent, 1)) == (annual, gain)


@pytest.mark.parametrize(("gamma_pdc", "least", "most"), [(-0.0035, 7, 8), (-0.0045, 9, 11)])
def test_summer_heat_loss(gamma_pdc, least, most):
    summer = np.round(fergana.estimate(gamma_pdc=gamma_pdc).monthly_heat_loss_percent[5:8])
    assert (summer.min(), summer.max()) == (least, most)


def test_table_6_follows_from_table_5():
    errors = list(compare(fergana.PAPER, fergana.PVSYST).values())
    assert errors == pytest.approx([0.08333, 3.91667, 4.42531, 2.86508, 5.66038, 0.05379], abs=5e-6)
    assert errors == pytest.approx(list(fergana.TABLE_6.values()), abs=0.005)
    scores = score(fergana.PAPER, fergana.PVSYST)
    assert (scores["r2"], scores["r"]) == pytest.approx((0.99300, 0.99656), abs=5e-6)


def test_the_papers_rear_irradiance_gives_its_check_value():
    rear = {"albedo": 0.25, "bifaciality": 0.8, "coefficients": {"rear_view_factor": 0.5}}
    plant = Plant(dc_capacity_kw=1, surface_tilt=35, surface_azimuth=193, **rear)
    system = System(site=Site(latitude=40.384, longitude=71.784), plant=plant, chain=Chain(reflection="none"))
    weather = pd.DataFrame({"ghi": 800.0, "poa_global": 900.0}, pd.DatetimeIndex(["2025-05-07 07:00Z"]))
    row = run_chain(system, weather, pd.Timedelta(0)).iloc[0]
    assert (row["poa_rear"], row["effective_irradiance"]) == pytest.approx((100, 980))
