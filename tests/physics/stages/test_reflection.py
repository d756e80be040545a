"""Incidence angle modifiers, against worked values and against pvlib."""

import numpy as np
import pvlib
import pytest

from solarcurve.physics.angles import cosd
from solarcurve.physics.plant import Coefficients
from solarcurve.physics.stages import reflection


@pytest.mark.parametrize(
    ("model", "reference"),
    [
        ("physical", pvlib.iam.physical),
        ("xie", lambda aoi: pvlib.iam.physical(aoi, K=0)),
        ("ashrae", pvlib.iam.ashrae),
        ("martin_ruiz", pvlib.iam.martin_ruiz),
    ],
)
def test_beam_reflection_agrees_with_pvlib(model, reference):
    aoi = np.linspace(0, 90, 91)
    assert reflection.REFLECTION[model].run.beam(cosd(aoi), Coefficients()) == pytest.approx(reference(aoi), abs=1e-9)


def test_kings_polynomial_is_capped_at_one():
    assert reflection.king(cosd(np.array([30, 60])), Coefficients()) == pytest.approx([1, 0.9564], abs=1e-4)


@pytest.mark.parametrize(
    ("index", "tilt", "expected"),
    [(1.526, 30, (0.95056, 0.75070)), (1.526, 90, (0.93718, 0.93718)), (1.3, 30, (0.98542, 0.77822))],
)
def test_xies_diffuse_shares_give_the_worked_values(index, tilt, expected):
    assert reflection.xie_diffuse(tilt, Coefficients(refractive_index=index)) == pytest.approx(expected, abs=6e-6)


@pytest.mark.parametrize("tilt", [10, 37.2, 90])
def test_diffuse_reflection_agrees_with_marions_integral(tilt):
    expected = [pvlib.iam.marion_integrate(pvlib.iam.physical, tilt, region) for region in ("sky", "ground")]
    assert reflection.matching(reflection.REFLECTION["physical"].run, tilt, Coefficients()) == pytest.approx(
        expected, abs=3e-3
    )
