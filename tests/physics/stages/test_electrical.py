"""Modules and inverters, against worked values and against pvlib."""

import numpy as np
import pvlib
import pytest

from solarcurve.errors import InputError
from solarcurve.physics.stages.electrical import DC, DcInput, sandia, sapm, single_diode
from solarcurve.physics.system import Plant
from tests.physics.builders import (
    one,
)

DATASHEET = {"v_mp": 41.8, "i_mp": 11.0, "v_oc": 50.1, "i_sc": 11.6, "alpha_sc": 0.0051, "beta_voc": -0.136}
DATASHEET["cells_in_series"] = 72
HUAWEI = "Huawei_Technologies_Co___Ltd___SUN2000_100KTL_USH0__800V_"


@pytest.mark.parametrize(
    ("model", "irradiance", "temp_cell", "expected"),
    [
        ("pvwatts", 800, 45, 0.736),
        ("huld", 800, 45, 0.72744),
        ("huld", 3, 25, 0),
        ("beyer", 800, 45, 294.83 / 400),
        ("beyer", 100, 10, 39.158 / 400),
        ("beyer", 1000, 25, 1),
    ],
)
def test_dc_power_gives_the_worked_values(model, irradiance, temp_cell, expected):
    plant = Plant(coefficients={"beyer": (0.96, 0.995)})
    assert DC[model].run(plant, one(irradiance), one(temp_cell)).power == pytest.approx(expected, abs=2e-5)


def test_a_diode_fitted_to_a_datasheet_passes_through_its_peak():
    output = single_diode(Plant(datasheet=DATASHEET), np.array([1000.0, 1000]), np.array([25.0, 50]))
    assert output.volts[0] == pytest.approx(41.8, abs=0.01)
    assert -0.0042 < (output.power[1] - 1) / 25 < -0.003


def test_library_modules_agree_with_pvlib_under_either_spelling():
    conditions = np.array([1000.0, 600]), np.array([25.0, 50])
    entry = pvlib.pvsystem.retrieve_sam("CECMod")["Canadian_Solar_Inc__CS5P_220M"]
    diode = pvlib.pvsystem.calcparams_cec(
        *conditions, *entry[["alpha_sc", "a_ref", "I_L_ref", "I_o_ref", "R_sh_ref", "R_s", "Adjust"]]
    )
    watts = np.asarray(pvlib.pvsystem.singlediode(*diode)["p_mp"])
    assert single_diode(Plant(module="Canadian Solar Inc. CS5P-220M"), *conditions).power == pytest.approx(
        watts / watts[0]
    )

    name = "Canadian_Solar_CS5P_220M___2009_"
    watts = pvlib.pvsystem.sapm(*conditions, pvlib.pvsystem.retrieve_sam("SandiaMod")[name])["p_mp"]
    assert sapm(Plant(module=name), *conditions).power == pytest.approx(watts / watts[0])


def test_an_unknown_module_is_refused_with_the_nearest_name():
    with pytest.raises(InputError, match=r"plant\.module.*Canadian_Solar_CS5P_220M___2009_"):
        sapm(Plant(module="Canadian Solar CS5P 220M"), one(800), one(25))


def test_two_sandia_inverters_give_twice_what_pvlib_gives_for_one():
    watts, volts = np.linspace(0, 60e3, 61), (np.full(61, 950.0), np.full(61, 1200.0))
    unit = pvlib.pvsystem.retrieve_sam("CECInverter")[HUAWEI]
    expected = pvlib.inverter.sandia_multi(volts, (watts + 1e-9, 0.8 * watts), unit).clip(0)
    dc_inputs = [DcInput(2 * watts / 1000, volts[0]), DcInput(1.6 * watts / 1000, volts[1])]
    assert np.minimum(sandia(Plant(inverter=HUAWEI), dc_inputs, 200), 200) == pytest.approx(expected / 500, abs=1e-6)
