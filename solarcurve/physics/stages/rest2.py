"""REST2 (Gueymard 2008), with the coefficients in the code of Sun et al. (2019). Bands: 0.29-0.70 and 0.70-4 µm."""

from typing import Any

import numpy as np

from solarcurve.physics.angles import Array, cosd
from solarcurve.physics.chain_inputs import Irradiance

_NO2 = 0.0002  # atm-cm
_DIFFUSE_AIRMASS = 1.66
_BAND_SHARES = (0.46512, 0.51951)
_SCATTERING_ALBEDOS = (0.92, 0.84)


def rest2_irradiance(
    zenith: Array,
    dni_extra: Array | float,
    *,
    pressure: float,
    albedo: float,
    alpha: float,
    beta: Array | float,
    ozone: float,
    water: Array | float,
) -> Irradiance:
    """In W/m², up to 90° zenith; pressure in Pa, Ångström's `alpha` and `beta`, ozone in atm-cm, water in cm."""
    mu = cosd(zenith)

    def mass(a: float, b: float, c: float, d: float) -> Array:
        return 1 / (mu + a * zenith**b / (c - zenith) ** d)

    m_rayleigh, m_ozone = mass(0.48353, 0.095846, 96.741, 1.754), mass(1.0651, 0.6379, 101.8, 2.2694)
    m_water, m_aerosol = mass(0.10648, 0.11423, 93.781, 1.9203), mass(0.16851, 0.18198, 95.318, 1.9542)
    m = m_rayleigh * pressure / 101_325
    rayleigh = _ratio(m, (1, 1.8169, -0.033454), (2.063, 0.31978)), _ratio(m, (1, -0.010394), (0, -0.00011042))
    gases = (
        _ratio(m, (1, 0.95885, 0.012871), (0.96321, 0.015455)) * _ozone(m_ozone, ozone),
        _ratio(m, (1, 0.27284, -0.00063699), (0.30306,)),
    )
    wet, wet_diffuse = _water_and_no2(m_water, water), _water_and_no2(_DIFFUSE_AIRMASS, water)
    depths = _aerosol_depths(m_aerosol, alpha, beta)
    corrections = _scattering_corrections(m_aerosol, depths)
    rayleigh_forward = 0.5 * (0.89013 - 0.0049558 * m_rayleigh + 0.000045721 * m_rayleigh**2), 0.5
    aerosol_forward = 1 - np.exp(-0.6931 - 1.8326 * mu)

    dni, dhi = np.zeros_like(mu), np.zeros_like(mu)
    for band, sky_albedo in enumerate(_sky_albedos(alpha, beta)):
        incoming = _BAND_SHARES[band] * dni_extra * gases[band]
        extinction = m_aerosol * depths[band]
        beam = incoming * rayleigh[band] * wet[band] * np.exp(-extinction)
        by_air = rayleigh_forward[band] * (1 - rayleigh[band]) * np.exp(-extinction / 4)
        scattered_share = 1 - np.exp(-extinction * _SCATTERING_ALBEDOS[band] / 4)
        by_aerosol = aerosol_forward * corrections[band] * rayleigh[band] * scattered_share
        scattered = incoming * mu * wet_diffuse[band] * (by_air + by_aerosol)
        bounce = albedo * sky_albedo
        dni += beam
        dhi += scattered + bounce * (beam * mu + scattered) / (1 - bounce)
    dni, dhi = np.maximum(dni, 0), np.maximum(dhi, 0)
    return Irradiance(dni * mu + dhi, dni, dhi)


def _ratio(x: Any, above: tuple[Any, ...], below: tuple[Any, ...]) -> Any:
    """(a0 + a1 x + ...) / (1 + b1 x + ...), the form of nearly all of the model's fits."""
    numerator = sum(a * x**power for power, a in enumerate(above))
    return numerator / (1 + sum(b * x**power for power, b in enumerate(below, 1)))


def _ozone(mass: Array, amount: float) -> Array:
    f1 = amount * _ratio(amount, (10.979, -8.5421), (2.0115, 40.189))
    f2 = amount * _ratio(amount, (-0.027589, -0.005138), (-2.4857, 13.942))
    f3 = amount * _ratio(amount, (10.995, -5.5001), (1.6784, 42.406))
    return _ratio(mass, (1, f1, f2), (f3,))


def _water_and_no2(mass: Array | float, water: Array | float) -> tuple[Array, Array]:
    g1 = _ratio(_NO2, (0.17499, 41.654, -2146.4), (0, 22295))
    g2 = _NO2 * _ratio(_NO2, (-1.2134, 59.324), (0, 8847.8))
    g3 = _ratio(_NO2, (0.17499, 61.658, 9196.4), (0, 74109))
    h1 = water * _ratio(water, (0.065445, 0.00029901), (1.2728,))
    h2 = water * _ratio(water, (0.065687, 0.0013218), (1.2008,))
    c1 = water * _ratio(water, (19.566, -1.6506, 1.0672), (5.4248, 1.6005))
    c2 = water * _ratio(water, (0.50158, -0.14732, 0.047584), (1.1811, 1.0699))
    c3 = water * _ratio(water, (21.286, -0.39232, 1.2692), (4.8318, 1.412))
    c4 = water * _ratio(water, (0.70992, -0.23155, 0.096514), (0.44907, 0.75425))
    no2 = np.minimum(1, _ratio(mass, (1, g1, g2), (g3,)))
    return no2 * _ratio(mass, (1, h1), (h2,)), _ratio(mass, (1, c1, c2), (c3, c4))


def _aerosol_depths(mass: Array, alpha: float, beta: Array | float) -> tuple[Array, Array]:
    d0 = 0.57664 - 0.024743 * alpha
    d1 = _ratio(alpha, (0.093942, -0.2269, 0.12848), (0.6418,))
    d2 = _ratio(alpha, (-0.093819, 0.36668, -0.12775), (-0.11651,))
    d3 = alpha * _ratio(alpha, (0.15232, -0.087214, 0.012664), (-0.90454, 0.26167))
    e0 = _ratio(alpha, (1.183, -0.022989, 0.020829), (0.11133,))
    e1 = _ratio(alpha, (-0.50003, -0.18329, 0.23835), (1.6756,))
    e2 = _ratio(alpha, (-0.50001, 1.1414, 0.0083589), (11.168,))
    e3 = _ratio(alpha, (-0.70003, -0.73587, 0.51509), (4.7665,))
    load = np.log1p(mass * beta)
    # With a low sun in heavy aerosol the fitted wavelengths leave their bands.
    visible = np.clip(_ratio(load, (d0, d1, d2), (0, d3)), 0.29, 0.7)
    infrared = np.clip(_ratio(load, (e0, e1, e2), (e3,)), 0.7, 4)
    return beta * visible**-alpha, beta * infrared**-alpha


def _scattering_corrections(mass: Array, depths: tuple[Array, Array]) -> tuple[Array, Array]:
    g0 = _ratio(mass, (3.715, 0.368, 0.036294), (0, 0.0009391))
    g1 = _ratio(mass, (-0.164, -0.72567, 0.20701), (0, 0.0019012))
    g2 = _ratio(mass, (-0.052288, 0.31902, 0.17871), (0, 0.0069592))
    h0 = (3.4352 + 0.65267 * mass + 0.00034328 * mass**2) / (1 + 0.034388 * mass**1.5)
    h1 = (1.231 - 1.63853 * mass + 0.20667 * mass**2) / (1 + 0.1451 * mass**1.5)
    h2 = (0.8889 - 0.55063 * mass + 0.50152 * mass**2) / (1 + 0.14865 * mass**1.5)
    return _ratio(depths[0], (g0, g1), (g2,)), _ratio(depths[1], (h0, h1), (h2,))


def _sky_albedos(alpha: float, beta: Array | float) -> tuple[float, float]:
    visible = 0.13363 + 0.00077358 * alpha, _ratio(alpha, (0.37567, 0.22946), (-0.10832,))
    infrared = 0.010191 + 0.00085547 * alpha, _ratio(alpha, (0.14618, 0.062758), (-0.19402,))
    return (
        _ratio(beta, visible, (_ratio(alpha, (0.84057, 0.68683), (-0.08158,)),)),
        _ratio(beta, infrared, (_ratio(alpha, (0.58101, 0.17426), (-0.17586,)),)),
    )
