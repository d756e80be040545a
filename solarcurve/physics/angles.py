"""Trigonometry in degrees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RADIANS, DEGREES = np.pi / 180, 180 / np.pi  # multiplying is several times faster than np.radians


def cosd(angle: Array | float) -> Array:
    """By the tangent of half the angle, which NumPy vectorises on recent processors, unlike the cosine."""
    tangent = np.tan(np.multiply(angle, RADIANS / 2))
    return 2 / (1 + tangent * tangent) - 1


def sind(angle: Array | float) -> Array:
    return np.sin(np.multiply(angle, RADIANS))


def arccosd(cosine: Array) -> Array:
    return np.arccos(np.clip(cosine, -1, 1)) * DEGREES
