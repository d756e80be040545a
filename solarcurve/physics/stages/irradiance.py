"""Separation of GHI into beam and diffuse light, and transposition to the plane of the array."""

from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd
import pvlib

from solarcurve.physics.angles import RADIANS, Array, cosd, sind
from solarcurve.physics.stages.base import ChainInputs, Irradiance, Model, Plane
from solarcurve.physics.sun import Sun, sun_at

# Separation: the diffuse fraction DHI / GHI.

_MIN_COS_ZENITH = 0.065  # both limits are pvlib's
_MAX_BEAM_ZENITH = 87

# C, then b0 to b5 (and b6), of Yang et al. (2024), eqs. 9-12. The values are from each model's authors' code.
ENGERER2_2015 = (0.042336, -3.7912, 7.5479, -0.010036, 0.003148, -5.3146, 1.7073)  # fitted on minutes
ENGERER2_BY_MINUTES = {
    1: (0.10562, -4.1332, 8.2578, 0.010087, 0.00088801, -4.9302, 0.44378),
    5: (0.093936, -4.5771, 8.4641, 0.010012, 0.003975, -4.3921, 0.39331),
    10: (0.079965, -4.8539, 8.4764, 0.018849, 0.0051497, -4.1457, 0.37466),
    15: (0.065972, -4.7211, 8.3294, 0.0095444, 0.0053493, -4.169, 0.39526),
    30: (0.032675, -4.8681, 8.1867, 0.015829, 0.0059922, -4.0304, 0.47371),
    60: (-0.0097539, -5.3169, 8.5084, 0.013241, 0.0074356, -3.0329, 0.56403),
    1440: (0.32726, -9.4391, 17.113, 0.13752, -0.024099, 6.6257, 0.31419),
}
YANG4 = (0.0361, -0.5744, 4.3184, -0.0011, 0.0004, -4.7952, 1.4414, -2.8396)
YANG5_BY_REGIME = {
    1: (0.13105, -4.26740, 7.68051, 0.00540, 0.01748, 0.91590, 0.52176, -1.68819),
    2: (-0.01614, -3.33038, 5.72307, 0.01296, 0.01230, -0.96483, 0.94204, -1.68332),
    3: (-0.27475, 0.36085, 0.39869, 0.00479, 0.00039, -10.20264, 2.12475, -1.78455),
    4: (-0.01095, -0.92129, 3.65015, 0.00767, 0.00494, -3.76465, 1.36482, -2.11867),
    5: (0.04297, -1.64437, 4.71808, 0.01462, 0.00745, -3.35223, 1.25192, -2.36477),
}


def split(ghi: Array, diffuse_fraction: Array, sun: Sun) -> Irradiance:
    """GHI, DNI and DHI from the diffuse fraction. Near the horizon all is diffuse, and DNI is at most `dni_extra`."""
    cos_zenith = np.maximum(sun.cos_true_zenith, 0.01)
    beam = ghi * (1 - np.clip(diffuse_fraction, 0, 1)) * (sun.true_zenith <= _MAX_BEAM_ZENITH)
    dni = np.minimum(beam / cos_zenith, sun.dni_extra)
    return Irradiance(ghi, dni, np.maximum(ghi - dni * cos_zenith, 0))


def clearness_index(ghi: Array, sun: Sun) -> Array:
    """GHI over the extraterrestrial irradiance on a horizontal plane, capped at 2 as in pvlib."""
    return np.minimum(ghi / _horizontal_extra(sun), 2)


def erbs_fraction(ghi: Array, sun: Sun) -> Array:
    """Diffuse fraction from the clearness index. Erbs, Klein & Duffie (1982), Solar Energy 28(4), 293-302, eq. 1.

    Equal to pvlib's `erbs` without its second pass over the geometry, which takes most of the time.
    """
    kt = clearness_index(ghi, sun)
    middle = 0.9511 + kt * (-0.1604 + kt * (4.388 + kt * (-16.638 + kt * 12.336)))
    return np.where(kt > 0.8, 0.165, np.where(kt > 0.22, middle, 1 - 0.09 * kt))


def disc(ghi: Array, sun: Sun, pressure: float) -> Array:
    """Diffuse fraction from the clearness index and air mass. Maxwell (1987), SERI/TR-215-3087."""
    dni = pvlib.irradiance.disc(ghi, sun.true_zenith, sun.day_of_year, pressure)["dni"]
    return _fraction_left_by(dni, ghi, sun)


def dirint(inputs: ChainInputs, ghi: Array) -> Array:
    """DISC's diffuse fraction, corrected by a row's neighbours if it has any. Perez et al. (1992), ASHRAE Trans."""
    if not len(ghi):
        return ghi
    # pvlib takes adjacent rows for neighbours, so each row is passed between the two that it may see.
    triples = []
    for values in (ghi, inputs.sun.true_zenith, inputs.sun.day_of_year):
        before, after = inputs.neighbours(values)
        triples.append(np.column_stack([before, values, after]).ravel())
    days = np.nan_to_num(triples.pop(), nan=1).astype(int)
    series = (pd.Series(values, days) for values in triples)
    dni = np.asarray(pvlib.irradiance.dirint(*series, days, inputs.site.pressure))[1::3]
    uncorrected = disc(ghi, inputs.sun, inputs.site.pressure)
    return np.where(np.isnan(dni), uncorrected, _fraction_left_by(dni, ghi, inputs.sun))


def boland(ghi: Array, sun: Sun, step_seconds: Array) -> Array:
    """Logistic diffuse fraction, with pvlib's hourly or 15-minute coefficients. Boland, Scott & Luther (2001)."""
    hourly = step_seconds > 1800
    slope, middle = np.where(hourly, 7.997, 8.645), np.where(hourly, 0.586, 0.613)
    dhi = pvlib.irradiance.boland(ghi, sun.true_zenith, sun.day_of_year, slope, middle)["dhi"]
    return dhi / np.maximum(ghi, 1e-9)


def brl_fraction(kt: Array, solar_time: Array, elevation: Array, daily_kt: Array, persistence: Array) -> Array:
    """Logistic diffuse fraction, fitted on hours. Ridley, Boland & Lauret (2010), Renewable Energy 35, 478-483."""
    exponent = -5.38 + 6.63 * kt + 0.006 * solar_time - 0.007 * elevation + 1.75 * daily_kt + 1.31 * persistence
    return 1 / (1 + np.exp(exponent))


def brl(inputs: ChainInputs, ghi: Array) -> Array:
    """`brl_fraction`, with the day's clearness index and the persistence taken from the rows in context."""
    sun, kt = inputs.sun, clearness_index(ghi, inputs.sun)
    extra = np.where(np.isnan(ghi), np.nan, _horizontal_extra(sun))
    daily_kt = np.minimum(inputs.group_mean(ghi, inputs.days) / inputs.group_mean(extra, inputs.days), 2)
    before, after = inputs.neighbours(kt)
    persistence = (np.fmin(before, after) + np.fmax(before, after)) / 2  # the mean of those that exist
    persistence = np.where(np.isnan(persistence), kt, persistence)
    return brl_fraction(kt, sun.solar_time, 90 - sun.true_zenith, daily_kt, persistence)


def engerer_fraction(
    coefficients: Array | tuple[float, ...],
    ghi: Array,
    ghi_clear: Array,
    sun: Sun,
    hourly_fraction: Array | None = None,
) -> Array:
    """Diffuse fraction with cloud enhancement. Engerer (2015), Solar Energy 116, 215-237.

    Yang's models have the same form, and add a term for the diffuse fraction of the hour.
    """
    floor, b0, b1, b2, b3, b4, b5, *b6 = coefficients
    kt = clearness_index(ghi, sun)
    exponent = b0 + b1 * kt + b2 * sun.solar_time + b3 * sun.true_zenith + b4 * (clearness_index(ghi_clear, sun) - kt)
    if hourly_fraction is not None:
        exponent += b6[0] * hourly_fraction
    enhancement = np.maximum(ghi - ghi_clear, 0) / np.maximum(ghi, 1e-9)
    return np.clip(floor + (1 - floor) / (1 + np.exp(exponent)) + b5 * enhancement, 0, 1)


def engerer2(ghi: Array, ghi_clear: Array, sun: Sun, step_seconds: Array) -> Array:
    """Diffuse fraction with cloud enhancement, as Bright & Engerer (2019) fitted it for the nearest time step."""
    minutes = np.array(list(ENGERER2_BY_MINUTES))
    nearest = np.searchsorted(np.sqrt(minutes[:-1] * minutes[1:]), step_seconds / 60)
    coefficients = np.array(list(ENGERER2_BY_MINUTES.values())).T[:, nearest]
    return engerer_fraction(coefficients, ghi, ghi_clear, sun)


def yang(inputs: ChainInputs, ghi: Array, by_regime: bool = False) -> Array:
    """Diffuse fraction that also reads Engerer2's for the clock hour. Yang (2021), doi:10.1063/5.0067997.

    By regime it is Yang5: Yang, Gu et al. (2024), Renewable and Sustainable Energy Reviews 189.
    """
    hours = np.floor(inputs.sun.seconds / 3600)
    groups = np.cumsum(np.diff(hours + inputs.days, prepend=0) != 0)
    known = ~np.isnan(ghi)
    mean_ghi, mean_clear, mean_seconds = (
        inputs.group_mean(np.where(known, values, np.nan), groups)
        for values in (ghi, inputs.clear.ghi, inputs.sun.seconds)
    )
    use_hour = known & (inputs.step_seconds < 3600)
    if inputs.context == "full":  # as published: an hour needs over half of its rows, and the sun of its middle
        use_hour &= np.bincount(groups, known * inputs.step_seconds)[groups] > 1800
        mean_seconds = (hours + 0.5) * 3600
    hourly = engerer_fraction(
        ENGERER2_BY_MINUTES[60],
        np.where(use_hour, mean_ghi, ghi),
        np.where(use_hour, mean_clear, inputs.clear.ghi),
        sun_at(inputs.site, np.where(use_hour, mean_seconds, inputs.sun.seconds)),
    )
    coefficients = YANG5_BY_REGIME[inputs.site.atmosphere.yang5_regime or 0] if by_regime else YANG4
    return engerer_fraction(coefficients, ghi, inputs.clear.ghi, inputs.sun, hourly)


def _horizontal_extra(sun: Sun) -> Array:
    return sun.dni_extra * np.maximum(sun.cos_true_zenith, _MIN_COS_ZENITH)


def _fraction_left_by(dni: Array, ghi: Array, sun: Sun) -> Array:
    return 1 - np.where(sun.true_zenith < 90, dni, 0) * sun.cos_true_zenith / np.maximum(ghi, 1e-9)


SEPARATION: dict[str, Model[Callable[[ChainInputs, Array], Array]]] = {
    "erbs": Model(lambda inputs, ghi: erbs_fraction(ghi, inputs.sun), "Erbs, Klein & Duffie 1982"),
    "disc": Model(lambda inputs, ghi: disc(ghi, inputs.sun, inputs.site.pressure), "Maxwell 1987"),
    "dirint": Model(dirint, "Perez et al. 1992"),
    "boland": Model(lambda inputs, ghi: boland(ghi, inputs.sun, inputs.step_seconds), "Boland, Scott & Luther 2001"),
    "brl": Model(brl, "Ridley, Boland & Lauret 2010"),
    "engerer2": Model(
        lambda inputs, ghi: engerer2(ghi, inputs.clear.ghi, inputs.sun, inputs.step_seconds), "Bright & Engerer 2019"
    ),
    "engerer2_2015": Model(
        lambda inputs, ghi: engerer_fraction(ENGERER2_2015, ghi, inputs.clear.ghi, inputs.sun), "Engerer 2015"
    ),
    "yang4": Model(yang, "Yang 2021"),
    "yang5": Model(partial(yang, by_regime=True), "Yang, Gu et al. 2024", needs=("site.atmosphere.yang5_regime",)),
}


# Transposition: sky diffuse irradiance on the plane of the array.

_COS_85 = float(cosd(85))
_PEREZ_CLEARNESS_EDGES = (1.065, 1.23, 1.5, 1.95, 2.8, 4.5, 6.2)
# Perez et al. (1990), all sites: a constant, a brightness and a zenith term for each clearness bin.
_PEREZ_CIRCUMSOLAR = np.array([
    [-0.008, 0.130, 0.330, 0.568, 0.873, 1.132, 1.060, 0.678],
    [0.588, 0.683, 0.487, 0.187, -0.392, -1.237, -1.600, -0.327],
    [-0.062, -0.151, -0.221, -0.295, -0.362, -0.412, -0.359, -0.250],
])  # fmt: skip
_PEREZ_HORIZON = np.array([
    [-0.060, -0.019, 0.055, 0.109, 0.226, 0.288, 0.264, 0.156],
    [0.072, 0.066, -0.064, -0.152, -0.462, -0.823, -1.127, -1.377],
    [-0.022, -0.029, -0.026, -0.014, 0.001, 0.056, 0.131, 0.251],
])  # fmt: skip


def sky_view(surface_tilt: Array | float) -> Array:
    """The view factor from a plane to the sky."""
    return (1 + cosd(surface_tilt)) / 2


def badescu(surface_tilt: Array | float, dhi: Array) -> Array:
    """Sky diffuse [W/m²] from a sky that is isotropic in 3D. Badescu (2002), Renewable Energy 26(2), 221-233."""
    return dhi * (3 + cosd(2 * surface_tilt)) / 4


def koronakis(surface_tilt: Array | float, dhi: Array) -> Array:
    """Sky diffuse [W/m²], slightly above the isotropic value. Koronakis (1986), Solar Energy 36(3), 217-225."""
    return dhi * (2 + cosd(surface_tilt)) / 3


def bugler(surface_tilt: Array | float, dhi: Array, dni: Array, projection: Array) -> Array:
    """Sky diffuse [W/m²], isotropic plus 5% of the beam. Bugler (1977), Solar Energy 19(5), 477-491.

    `projection` is the cosine of the angle of incidence, or 0 where the sun is behind the plane.
    """
    return dhi * sky_view(surface_tilt) + 0.05 * dni * projection


def bugler_modified(surface_tilt: Array | float, dhi: Array, dni: Array, projection: Array, cos_zenith: Array) -> Array:
    """Bugler's sky diffuse [W/m²] with that 5% taken out of DHI first. After Simankov et al. (2023), eq. 5."""
    background = np.maximum(dhi - 0.05 * dni * cos_zenith, 0)
    return bugler(surface_tilt, background, dni, projection)


def willmott(surface_tilt: Array | float, dhi: Array, dni: Array, projection: Array, cos_zenith: Array) -> Array:
    """Sky diffuse [W/m²] with a circumsolar part. Willmott (1982), with the coefficients of Simankov et al., eq. 6."""
    tilt = surface_tilt * RADIANS
    anisotropy = np.minimum(dni / 1367, 1)
    background = np.clip(1.0115 - 0.20293 * tilt - 0.080823 * tilt**2, 0.5, 1)
    return dhi * (anisotropy * _beam_ratio(projection, cos_zenith) + background * (1 - anisotropy))


def perez(surface_tilt: Array | float, dhi: Array, dni: Array, projection: Array, sun: Sun) -> Array:
    """Sky diffuse [W/m²] with circumsolar and horizon terms by class of sky. Perez et al. (1990).

    Equal to pvlib's `perez`, but it reuses the geometry, and gives 0 rather than NaN without light.
    """
    zenith = sun.solar_zenith * RADIANS
    clearness = 1 + dni / (np.maximum(dhi, 1e-9) * (1 + 1.041 * zenith * zenith * zenith))
    bins = np.asarray(sum((clearness >= edge).view(np.int8) for edge in _PEREZ_CLEARNESS_EDGES), np.intp)
    brightness = dhi * sun.airmass / sun.dni_extra
    circumsolar, horizon = (
        terms[0].take(bins) + terms[1].take(bins) * brightness + terms[2].take(bins) * zenith
        for terms in (_PEREZ_CIRCUMSOLAR, _PEREZ_HORIZON)
    )
    circumsolar = np.maximum(circumsolar, 0)
    share = (1 - circumsolar) * sky_view(surface_tilt) + circumsolar * _beam_ratio(projection, sun.cos_zenith)
    return np.maximum(dhi * (share + horizon * sind(surface_tilt)), 0)


def _beam_ratio(projection: Array, cos_zenith: Array) -> Array:
    """R_b: the beam on the plane over that on the horizontal."""
    return projection / np.maximum(cos_zenith, _COS_85)


# The transposition's table, and its adapters. Four models are pvlib's own.

Transposition = Callable[[Sun, Irradiance, Plane], Array]


def _from_tilt(model: Callable[[Array | float, Array], Array]) -> Transposition:
    """The adapter for a model of the tilt and DHI alone."""
    return lambda sun, irradiance, plane: model(plane.surface_tilt, irradiance.dhi)


def _from_beam(model: Callable[[Array | float, Array, Array, Array, Array], Array]) -> Transposition:
    """The adapter for a model that also reads DNI, and its projections on the plane and on the horizontal."""

    def run(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
        return model(plane.surface_tilt, irradiance.dhi, irradiance.dni, plane.projection, sun.cos_zenith)

    return run


def _run_bugler(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
    return bugler(plane.surface_tilt, irradiance.dhi, irradiance.dni, plane.projection)


def _run_perez(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
    return perez(plane.surface_tilt, irradiance.dhi, irradiance.dni, plane.projection, sun)


def _run_hay_davies(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
    """Sky diffuse [W/m²], isotropic plus circumsolar. Hay & Davies (1980), Canadian Solar Radiation Data Workshop."""
    angles = plane.surface_tilt, plane.surface_azimuth
    return pvlib.irradiance.haydavies(
        *angles, irradiance.dhi, irradiance.dni, sun.dni_extra, sun.solar_zenith, sun.solar_azimuth
    )


def _run_klucher(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
    """Sky diffuse [W/m²], brighter at the sun and horizon when clear. Klucher (1979), Solar Energy 23(2), 111-114."""
    angles = plane.surface_tilt, plane.surface_azimuth
    return pvlib.irradiance.klucher(*angles, irradiance.dhi, irradiance.ghi, sun.solar_zenith, sun.solar_azimuth)


def _run_reindl(sun: Sun, irradiance: Irradiance, plane: Plane) -> Array:
    """Sky diffuse [W/m²] of Hay and Davies plus a bright horizon. Reindl et al. (1990), Solar Energy 45(1), 9-17."""
    angles = plane.surface_tilt, plane.surface_azimuth
    # Sensors that disagree would brighten the horizon freely.
    ghi = np.maximum(irradiance.ghi, irradiance.dni * sun.cos_zenith)
    return pvlib.irradiance.reindl(
        *angles, irradiance.dhi, irradiance.dni, ghi, sun.dni_extra, sun.solar_zenith, sun.solar_azimuth
    )


TRANSPOSITION: dict[str, Model[Transposition]] = {
    "perez": Model(_run_perez, "Perez et al. 1990"),
    # A uniform sky. Liu & Jordan (1962), ASHRAE Transactions 67, 526-541.
    "isotropic": Model(_from_tilt(pvlib.irradiance.isotropic), "Liu & Jordan 1962"),
    "badescu": Model(_from_tilt(badescu), "Badescu 2002"),
    "koronakis": Model(_from_tilt(koronakis), "Koronakis 1986"),
    "bugler": Model(_run_bugler, "Bugler 1977"),
    "bugler_modified": Model(_from_beam(bugler_modified), "Bugler 1977, after Simankov et al. 2023"),
    "willmott": Model(_from_beam(willmott), "Willmott 1982"),
    "hay_davies": Model(_run_hay_davies, "Hay & Davies 1980"),
    "klucher": Model(_run_klucher, "Klucher 1979"),
    "reindl": Model(_run_reindl, "Reindl, Beckman & Duffie 1990"),
}
