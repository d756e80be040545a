"""Trigonometry in degrees."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
RADIANS, DEGREES = np.pi / 180, 180 / np.pi  # multiplying is several times faster than np.radians


def cosd(angle: Array | float) -> Array:
    square = np.tan(np.multiply(angle, RADIANS / 2)) ** 2  # NumPy's tangent can be three times as fast as its cosine
    return (1 - square) / (1 + square)


def sind(angle: Array | float) -> Array:
    return np.sin(np.multiply(angle, RADIANS))


def arccosd(cosine: Array) -> Array:
    return np.arccos(np.clip(cosine, -1, 1)) * DEGREES
