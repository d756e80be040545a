"""Shade from the horizon and between rows, and the light on a bifacial module's rear."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pvlib

from solarcurve.physics.angles import Array, cosd, sind
from solarcurve.physics.stages.base import ChainInputs, Irradiance, Model, Plane, Poa
from solarcurve.physics.stages.irradiance import sky_view

# Far shading: hills and buildings, whose shade falls on the whole plant at once.

_BEARINGS = np.arange(5.0, 360, 10)


def hidden_sky(surface_tilt: Array | float, surface_azimuth: Array | float, height: Array) -> Array:
    """The view factor from a plane to the sky behind a horizon, whose `height` [°] is given at each of `_BEARINGS`.

    It is the integral of cos(AOI) over that band of sky, divided by π.
    """
    tilt, azimuth = (np.asarray(angle)[..., None] for angle in (surface_tilt, surface_azimuth))
    horizontal = cosd(tilt) * sind(height) ** 2 / 2
    vertical = sind(tilt) * cosd(_BEARINGS - azimuth) * (np.radians(height) / 2 + sind(2 * height) / 4)
    return 2 * np.maximum(horizontal + vertical, 0).mean(axis=-1)


def behind_horizon(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, poa: Poa) -> Poa:
    """Plane-of-array irradiance [W/m²] less what `site.horizon` hides. A sensor on the array has seen that already."""
    if not inputs.site.horizon:
        return poa
    visible = inputs.sun_clears_horizon
    # What a sky model adds to an isotropic sky comes from around the sun, and is hidden with it.
    circumsolar = np.maximum(poa.sky_diffuse - irradiance.dhi * sky_view(plane.surface_tilt), 0)
    hidden = hidden_sky(plane.surface_tilt, plane.surface_azimuth, inputs.site.horizon_elevation(_BEARINGS))
    sky = np.maximum(poa.sky_diffuse - (1 - visible) * circumsolar - irradiance.dhi * hidden, 0)
    shaded = poa.direct * visible, sky, poa.ground_diffuse
    return Poa(*np.where(np.isnan(inputs.column("poa_global")), shaded, poa))


# Row-to-row shading, and the irradiance on the rear.

LightOn = Callable[[Plane], Array]  # what reaches the cells of any plane, by the chain's own models

_DENSEST = 0.999  # pvlib's geometry is 0/0 for rows that touch
_REAR_SHADE = 0.02  # by the racking; pvlib's default


def shaded_fraction(cos_zenith: Array, cos_aoi: Array, gcr: float) -> Array:
    """The share of an inner row that the row in front shades, on flat ground. Yang et al. (2024), eqs. 77-78."""
    return np.clip(1 - cos_zenith / (gcr * np.clip(cos_aoi, 1e-9, 1)), 0, 1) * (cos_aoi > 0)


def row_sky_view(tilt: Array | float, gcr: float) -> Array:
    """An inner row's view factor to the sky, by Hottel's crossed strings. Yang et al. (2024), eqs. 75-76."""
    return (1 + 1 / gcr - np.hypot(sind(tilt), 1 / gcr - cosd(tilt))) / 2


def masked_sky_view(tilt: Array | float, gcr: float) -> Array:
    """An inner row's view factor to the sky, from the mean masking angle.

    Passias & Källbäck (1984), as in Yang et al. (2024), eqs. 72-74.
    """
    return cosd((tilt + pvlib.shading.masking_angle_passias(tilt, min(gcr, _DENSEST))) / 2) ** 2


def row_shading(
    inputs: ChainInputs, irradiance: Irradiance, plane: Plane, poa: Poa, view: Callable[[Array | float, float], Array]
) -> Poa:
    """Plane-of-array irradiance [W/m²] less the beam and sky that the row in front hides. The first row is unshaded."""
    gcr, rows = plane.array.gcr, plane.array.rows
    if gcr is None:  # one array of several may stand alone
        return poa
    inner = 1 - 1 / rows if rows else 1
    hidden = irradiance.dhi * np.maximum(sky_view(plane.surface_tilt) - view(plane.surface_tilt, gcr), 0) * inner
    direct = poa.direct * (1 - inner * shaded_fraction(inputs.sun.cos_zenith, plane.cos_aoi, gcr))
    return Poa(direct, np.maximum(poa.sky_diffuse - hidden, 0), poa.ground_diffuse)


def no_shading(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, poa: Poa) -> Poa:
    return poa


def transposed(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, light_on: LightOn) -> Array:
    """Rear irradiance [W/m²] from the sun, the sky and the ground, as on a module that faces the other way."""
    return light_on(plane.rear)


def ground_reflected_rear(ghi: Array, albedo: Array | float, view_factor: Array | float) -> Array:
    """Rear irradiance [W/m²] from the ground, ignoring the module's shadow. Abduraimov & Kuchkarov (2026)."""
    return albedo * ghi * view_factor


def _run_view_factor(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, light_on: LightOn) -> Array:
    declared = inputs.plant.coefficients.rear_view_factor
    # The rear sees as much of the ground as the front does of the sky.
    view_factor = sky_view(plane.surface_tilt) if declared is None else declared
    return ground_reflected_rear(irradiance.ghi, inputs.albedo, view_factor)


def infinite_sheds(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, light_on: LightOn) -> Array:
    """Rear irradiance [W/m²] in long rows. Mikofski et al. (2019), doi:10.1109/PVSC40753.2019.8980572.

    The front keeps the chain's own transposition and shading, so no shade counts twice.
    """
    gcr, height = plane.array.gcr, plane.array.height_ratio
    if gcr is None or height is None or not len(irradiance.ghi):
        return np.zeros_like(irradiance.ghi)
    rear = pvlib.bifacial.infinite_sheds.get_irradiance_poa(
        surface_tilt=plane.rear.surface_tilt,
        surface_azimuth=plane.rear.surface_azimuth,
        solar_zenith=np.minimum(inputs.sun.solar_zenith, 89.99),
        solar_azimuth=inputs.sun.solar_azimuth,
        gcr=min(gcr, _DENSEST),
        height=height,
        pitch=1 / gcr,
        ghi=irradiance.ghi,
        dhi=irradiance.dhi,
        dni=irradiance.dni,
        albedo=inputs.albedo,
    )
    return np.maximum(rear["poa_global"], 0) * (1 - _REAR_SHADE)


def monofacial(inputs: ChainInputs, irradiance: Irradiance, plane: Plane, light_on: LightOn) -> Array:
    return np.zeros_like(irradiance.ghi)


SHADING: dict[str, Model[Callable[[ChainInputs, Irradiance, Plane, Poa], Poa]]] = {
    "none": Model(no_shading, "Only the lump loss"),
    "view_factor": Model(
        partial(row_shading, view=row_sky_view),
        "Yang, Xia & Mayer 2024, eqs. 75-78",
        needs=("plant.gcr",),
        uses=("plant.rows",),
        replaces="shading",
    ),
    "masking_angle": Model(
        partial(row_shading, view=masked_sky_view),
        "Passias & Källbäck 1984",
        needs=("plant.gcr",),
        uses=("plant.rows",),
        replaces="shading",
    ),
}

BIFACIAL: dict[str, Model[Callable[[ChainInputs, Irradiance, Plane, LightOn], Array]]] = {
    "none": Model(monofacial, "No light on the rear"),
    "transposed": Model(transposed, "The front's models", needs=("plant.bifaciality",), uses=("albedo",)),
    "view_factor": Model(
        _run_view_factor,
        "Abduraimov & Kuchkarov 2026",
        needs=("plant.bifaciality",),
        uses=("plant.coefficients.rear_view_factor", "albedo"),
    ),
    "infinite_sheds": Model(
        infinite_sheds,
        "Mikofski et al. 2019",
        needs=("plant.bifaciality", "plant.gcr", "plant.height_ratio"),
        uses=("albedo",),
    ),
}
