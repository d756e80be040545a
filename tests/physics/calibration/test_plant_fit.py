"""The calibration as a whole: what it keeps, what it reports and what it refuses."""

import numpy as np
import pytest

from solarcurve.errors import InputError
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from tests.physics.builders import INSTANT, make_system
from tests.physics.calibration.plants import fit, measured
from tests.synthetic import history

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


def test_what_is_declared_stays_and_the_energy_still_comes_out_even():
    table = history()
    table.iloc[::5, -1] = np.nan
    system = make_system(surface_tilt=10, dc_capacity_kw=6, ac_capacity_kw=4, gamma_pdc=-0.003)
    calibration = calibrate(system, table, table.power_kw.to_numpy(), INSTANT)
    assert calibration.system == system.with_plant(output_factor=calibration.fitted["output_factor"])
    modelled = run_chain(calibration.system, table, INSTANT).power_kw
    assert (modelled - table.power_kw).sum() == pytest.approx(0, abs=0.01)


def test_several_arrays_get_one_output_factor():
    east, west = measured(52, 20, 100), measured(52, 20, 260)
    arrays = [{"dc_capacity_kw": 5, "surface_tilt": 20, "surface_azimuth": azimuth} for azimuth in (100, 260)]
    calibration = calibrate(
        make_system(arrays=arrays), east[["ghi", "temp_air"]], 0.8 * (east.power_kw + west.power_kw).to_numpy(), INSTANT
    )
    assert calibration.fitted["output_factor"] == pytest.approx(0.8, abs=0.03)


def test_without_clear_days_the_assumed_orientation_is_told():
    assert "surface_tilt = 39 and surface_azimuth = 180 is assumed" in fit(measured().loc["2024-06-01"]).notes[0]


@pytest.mark.parametrize(
    ("change", "message"), [({"power_kw": 0.0}, "no measured power"), ({"ghi": np.nan}, "both irradiance and")]
)
def test_nothing_to_fit_is_refused(change, message):
    with pytest.raises(InputError, match=message):
        fit(measured().assign(**change))


def test_a_fitted_azimuth_that_faces_the_pole_is_doubted_and_a_declared_one_is_not():
    table = measured(tilt=25, azimuth=0, days=70, start="2024-05-01")
    assert any("faces the pole" in note for note in fit(table).notes)
    assert not fit(table, surface_azimuth=0).notes
