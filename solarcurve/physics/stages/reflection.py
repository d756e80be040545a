"""Incidence angle modifiers (IAM): the share of light that passes the cover, relative to normal incidence."""

from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import pvlib

from solarcurve.physics.angles import Array, arccosd, cosd, sind
from solarcurve.physics.plant import Coefficients
from solarcurve.physics.stages.base import Model

Beam = Callable[[Array, Coefficients], Array]  # of the cosine of the angle of incidence, 0 to 1
SkyAndGround = tuple[Array | float, Array | float]
Diffuse = Callable[[Array | float, Coefficients], SkyAndGround]  # of the tilt

# As in Yang et al. (2024), Fig. 11, but with B2 from Sandia's module database.
_KING_GLASS = {"B0": 1, "B1": -2.438e-3, "B2": 3.103e-4, "B3": -1.246e-5, "B4": 2.11e-7, "B5": -1.36e-9}
_GLASS_ABSORPTION = 4 * 0.002  # extinction per metre, times thickness; pvlib's defaults
_PYRANOMETER_DOME_INDEX = 1.4585  # fused silica
_TILTS = np.linspace(0, 180, 361)


class IamModel(NamedTuple):
    beam: Beam
    closed_form: Diffuse | None = None


def ashrae(cos_aoi: Array, coefficients: Coefficients) -> Array:
    """Beam IAM, linear in the secant of incidence. Souka & Safwat (1966), Solar Energy 10, 170-174."""
    return pvlib.iam.ashrae(arccosd(cos_aoi), coefficients.ashrae_b)


def king(cos_aoi: Array, coefficients: Coefficients) -> Array:
    """Beam IAM as Sandia's polynomial for glass, capped at 1. King et al. (2004), SAND2004-3535."""
    return pvlib.iam.sapm(arccosd(cos_aoi), _KING_GLASS, upper=1)


def martin_ruiz(cos_aoi: Array, coefficients: Coefficients) -> Array:
    """Beam IAM, exponential in cos(AOI). Martin & Ruiz (2001), Sol. Energy Mater. Sol. Cells 70, 25-38."""
    return pvlib.iam.martin_ruiz(arccosd(cos_aoi), coefficients.martin_ruiz_a_r)


def martin_ruiz_diffuse(tilt: Array | float, coefficients: Coefficients) -> SkyAndGround:
    """Sky and ground IAM. Martin & Ruiz (2001), Sol. Energy Mater. Sol. Cells 70, 25-38."""
    # The ground term divides by 1 - cos(tilt), which rounds to 0 for a tracker that is almost flat.
    shares = pvlib.iam.martin_ruiz_diffuse(np.maximum(tilt, 0.01), coefficients.martin_ruiz_a_r)
    return shares["sky"], shares["ground"]


def physical(cos_aoi: Array, coefficients: Coefficients, absorption: float = _GLASS_ABSORPTION) -> Array:
    """Beam IAM by Fresnel's and Bouguer's laws, equal to pvlib's. De Soto et al. (2006), Solar Energy 80, 78-88."""
    n = coefficients.refractive_index
    cos_inside = np.sqrt(1 - (1 - cos_aoi**2) / n**2)
    polarisations = 1 / (cos_aoi + n * cos_inside) ** 2 + 1 / (cos_inside + n * cos_aoi) ** 2
    return (1 + n) ** 2 / 2 * cos_aoi * cos_inside * polarisations * np.exp(absorption - absorption / cos_inside)


def xie(cos_aoi: Array, coefficients: Coefficients) -> Array:
    """Beam IAM by Fresnel's equations alone. Xie et al. (2022), doi:10.1016/j.rser.2022.112362."""
    return physical(cos_aoi, coefficients, absorption=0)


def xie_diffuse(tilt: Array | float, coefficients: Coefficients) -> SkyAndGround:
    """Sky and ground IAM, relative to a pyranometer. Xie et al. (2022), as in Yang et al. (2024), eqs. 42-44."""
    n, dome = coefficients.refractive_index, _PYRANOMETER_DOME_INDEX
    polynomial = np.polyval([0.13606, -1.08794, 3.41186, -5.18727, 3.74953, 2.77526e-9], n)
    weight = n * (dome + 1) ** 2 / (dome * (n + 1) ** 2) * polynomial
    shares = pvlib.iam.schlick_diffuse(np.maximum(np.asarray(tilt), 0.1))
    return weight * shares["sky"], weight * shares["ground"]


def no_reflection(cos_aoi: Array, coefficients: Coefficients) -> Array:
    return np.ones_like(cos_aoi)


def matching(iam: IamModel, tilt: Array | float, coefficients: Coefficients) -> SkyAndGround:
    """Sky and ground IAM by the model's own formula, or else by averaging its beam IAM."""
    if iam.closed_form:
        return iam.closed_form(tilt, coefficients)
    sky, ground = _averaged(iam.beam, coefficients)
    return np.interp(tilt, _TILTS, sky), np.interp(tilt, _TILTS, ground)


def beam_only(iam: IamModel, tilt: Array | float, coefficients: Coefficients) -> SkyAndGround:
    return 1.0, 1.0


@lru_cache(maxsize=64)
def _averaged(beam: Beam, coefficients: Coefficients) -> tuple[Array, Array]:
    """Sky and ground IAM at each of `_TILTS`. Marion (2017), Solar Energy 147, 344-348.

    The beam IAM is integrated over rings of equal incidence, which serves every tilt at once.
    """
    aoi, tilt = np.arange(0.25, 90, 0.5), np.clip(_TILTS, 0.5, 179.5)[:, None]
    below_horizon = arccosd(cosd(aoi) * cosd(tilt) / (sind(aoi) * sind(tilt))) / 180
    ring, passed = cosd(aoi) * sind(aoi), beam(cosd(aoi), coefficients)
    passed = np.broadcast_to(passed, below_horizon.shape)
    return np.average(passed, 1, (1 - below_horizon) * ring), np.average(passed, 1, below_horizon * ring)


_INDEX = ("plant.coefficients.refractive_index",)

REFLECTION: dict[str, Model[IamModel]] = {
    "physical": Model(IamModel(physical), "De Soto, Klein & Beckman 2006", uses=_INDEX),
    "ashrae": Model(IamModel(ashrae), "Souka & Safwat 1966", uses=("plant.coefficients.ashrae_b",)),
    "king": Model(IamModel(king), "King, Boyson & Kratochvil 2004"),
    "martin_ruiz": Model(
        IamModel(martin_ruiz, martin_ruiz_diffuse), "Martin & Ruiz 2001", uses=("plant.coefficients.martin_ruiz_a_r",)
    ),
    "xie": Model(IamModel(xie, xie_diffuse), "Xie et al. 2022", uses=_INDEX),
    "none": Model(IamModel(no_reflection), "No loss"),
}

DIFFUSE_REFLECTION: dict[str, Model[Callable[[IamModel, Array | float, Coefficients], SkyAndGround]]] = {
    "matching": Model(matching, "The reflection model's own formula, or Marion 2017"),
    "none": Model(beam_only, "No loss, as in pvlib's ModelChain"),
}
