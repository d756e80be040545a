"""The textbook solar geometry of the published yield methods, and Liu and Jordan's monthly correlations."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from pvlib import solarposition

# The day of each month whose H₀ is nearest to the month's mean (Klein 1977).
MEAN_DAYS = np.array([17, 47, 75, 105, 135, 162, 198, 228, 258, 288, 318, 344])
FITTED_CLEARNESS = (0.3, 0.7)


class Orbit(NamedTuple):
    solar_constant: float  # W/m²
    swing: float  # the share by which the earth's distance raises it in January


COMMON_ORBIT = Orbit(1367, 0.033)  # Abduraimov & Kuchkarov (2026)
KUZNETSOV_ORBIT = Orbit(1361, 0.034)  # Kuznetsov et al. (2025), eq. 5


def extraterrestrial_normal(day: ArrayLike, orbit: Orbit = COMMON_ORBIT) -> np.ndarray:
    """Irradiance above the atmosphere, facing the sun [W/m²]."""
    return orbit.solar_constant * (1 + orbit.swing * np.cos(2 * np.pi * np.asarray(day) / 365))


def declination(day: ArrayLike) -> np.ndarray:
    """In radians, after Cooper (1969)."""
    return solarposition.declination_cooper69(np.asarray(day))


def sunset_angle(latitude: float, day: ArrayLike) -> np.ndarray:
    """The hour angle of sunset in radians: 0 in the polar night, π in the polar day."""
    return np.arccos(np.clip(-np.tan(np.radians(latitude)) * np.tan(declination(day)), -1, 1))


def cosine_integral(latitude: float, day: ArrayLike, until: np.ndarray) -> np.ndarray:
    """The integral of cos(zenith) over the hour angle, from noon to `until` radians."""
    phi, delta = np.radians(latitude), declination(day)
    return until * np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.sin(until)


def extraterrestrial_irradiation(latitude: float, day: ArrayLike, orbit: Orbit = COMMON_ORBIT) -> np.ndarray:
    """H₀: a day's irradiation on a horizontal plane above the atmosphere [kWh/m²]."""
    integral = cosine_integral(latitude, day, sunset_angle(latitude, day))
    return 24 / np.pi * extraterrestrial_normal(day, orbit) / 1000 * np.maximum(integral, 0)


def sun_angles(latitude: float, day: ArrayLike, solar_hour: ArrayLike) -> tuple[np.ndarray, np.ndarray]:
    """Zenith and azimuth in degrees, at an hour of apparent solar time."""
    phi, delta, omega = np.radians(latitude), declination(day), np.radians(15 * (np.asarray(solar_hour) - 12))
    up = np.sin(phi) * np.sin(delta) + np.cos(phi) * np.cos(delta) * np.cos(omega)
    north = np.cos(phi) * np.sin(delta) - np.sin(phi) * np.cos(delta) * np.cos(omega)
    east = -np.cos(delta) * np.sin(omega)
    return np.degrees(np.arccos(np.clip(up, -1, 1))), np.degrees(np.arctan2(east, north)) % 360


def diffuse_fraction(clearness_index: np.ndarray) -> np.ndarray:
    """The diffuse share of a month's irradiation, by Liu and Jordan's cubic. Not for single hours or days."""
    return np.clip(np.polynomial.polynomial.polyval(clearness_index, (1.39, -4.03, 5.53, -3.11)), 0, 1)


def beam_ratio(latitude: float, surface_tilt: float, day: ArrayLike) -> np.ndarray:
    """R_b: a day's beam irradiation on an equator-facing plane over that on a horizontal one; 0 in polar night."""
    # The plane is horizontal at this latitude, where the sun may set earlier than at the site.
    parallel = latitude - surface_tilt if latitude >= 0 else latitude + surface_tilt
    sunset = sunset_angle(latitude, day)
    tilted = cosine_integral(parallel, day, np.minimum(sunset, sunset_angle(parallel, day)))
    horizontal = cosine_integral(latitude, day, sunset)
    return np.divide(tilted, horizontal, out=np.zeros_like(horizontal), where=horizontal > 0)
