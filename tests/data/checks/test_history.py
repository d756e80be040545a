import pytest

from tests.data.checks.faults import as_forecast, cloudless, each_input, examine, kinds
from tests.synthetic import history


@each_input
@pytest.mark.parametrize("start", ["2024-03-01", "2024-09-15"])
def test_a_healthy_plant_has_no_findings(columns, start):
    assert kinds(examine(history(120, start=start)[columns])) == []
    assert kinds(examine(as_forecast(history(120, start=start))[columns])) == []


@pytest.mark.parametrize(
    "array", [{"tilt": 45, "azimuth": 90}, {"tilt": 45, "azimuth": 270}, {"tilt": 90}, {"tracker": True}], ids=str
)
def test_an_odd_orientation_is_no_fault_of_the_clock_or_the_plant(array):
    quality = examine(cloudless(52, 5, **array), plant={})
    assert kinds(quality) == []
    assert quality.usable.all()
