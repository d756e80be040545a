"""A table's irradiance beside the sun's path, which can be moved in time at little cost."""

from dataclasses import dataclass, replace
from math import ceil
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.physics.angles import cosd, sind
from solarcurve.physics.site import Site
from solarcurve.physics.sun import days_at, hour_angle_at, slow_motion

SOLAR_CONSTANT = 1361.0  # W/m²
_HOUR_ANGLE = np.pi / 12  # radians per hour


@dataclass(frozen=True)
class Sunlight:
    """The rows on which one irradiance column is known. cos(zenith) = `lift` + `swing` * cos(`hour_angle`)."""

    name: str
    is_tilted: bool
    irradiance: np.ndarray
    seconds: np.ndarray  # the middle of each row, since 1970
    hours: np.ndarray  # that each row stands for
    spread: np.ndarray  # the hours that each row averages over; 0 for instants
    day: np.ndarray
    lift: np.ndarray
    swing: np.ndarray
    hour_angle: np.ndarray  # radians

    @classmethod
    def of(
        cls, site: Site, column: pd.Series, is_tilted: bool, seconds: np.ndarray, hours: np.ndarray, are_means: bool
    ) -> Self:
        values = column.to_numpy(float)
        rows = np.flatnonzero(np.isfinite(values))
        rows = rows[np.argsort(seconds[rows], kind="stable")]
        seconds, hours = seconds[rows], hours[rows]
        sin_declination, equation_of_time = slow_motion(seconds)
        return cls(
            name=str(column.name),
            is_tilted=is_tilted,
            irradiance=values[rows].clip(0),
            seconds=seconds,
            hours=hours,
            spread=hours * are_means,
            day=days_at(seconds, site.longitude),
            lift=sind(site.latitude) * sin_declination,
            swing=cosd(site.latitude) * np.sqrt(1 - sin_declination**2),
            hour_angle=hour_angle_at(seconds, site.longitude, equation_of_time),
        )

    def select(self, rows: np.ndarray | slice) -> Self:
        arrays = {name: it[rows] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        return replace(self, **arrays)  # type: ignore[arg-type]

    def mean_height(self, late: np.ndarray | float = 0.0) -> np.ndarray:
        """Each row's mean cos(zenith), 0 in the dark, if its stamp is `late` hours late."""
        samples = min(max(ceil(3 * self.spread.max(initial=0)), 1), 9)
        shares = (np.arange(samples) + 0.5) / samples - 0.5
        angles = (self.hour_angle + _HOUR_ANGLE * (share * self.spread - late) for share in shares)
        return np.asarray(sum(np.maximum(self.lift + self.swing * np.cos(angle), 0) for angle in angles)) / samples

    def top_height(self, late: float = 0.0, margin: float = 0.0) -> np.ndarray:
        """The highest cos(zenith) within `margin` hours of each row, 0 in the dark."""
        from_noon = np.abs((self.hour_angle - _HOUR_ANGLE * late + np.pi) % (2 * np.pi) - np.pi)
        nearest = np.maximum(from_noon - _HOUR_ANGLE * (self.spread / 2 + margin), 0)
        return np.maximum(self.lift + self.swing * np.cos(nearest), 0)

    def ceiling(self, height: np.ndarray) -> np.ndarray:
        """More irradiance than a sun of this height gives. A tilted sensor may face a low sun."""
        return SOLAR_CONSTANT * (np.minimum(5 * height, 1) if self.is_tilted else height)


def clear_ghi(height: np.ndarray) -> np.ndarray:
    """Haurwitz's cloudless sky [W/m²], with pvlib's coefficients, from cos(zenith)."""
    return 1098 * height * np.exp(-0.059 / np.maximum(height, 1e-3))


def seasonal_warmth(site: Site, seconds: np.ndarray) -> np.ndarray:
    """The daily mean irradiance above the atmosphere [W/m²] 25 days earlier, which the air's temperature follows."""
    sin_declination, _ = slow_motion(seconds - 25 * 86400)
    lift = sind(site.latitude) * sin_declination
    swing = np.maximum(cosd(site.latitude) * np.sqrt(1 - sin_declination**2), 1e-9)
    sunset = np.arccos(np.clip(-lift / swing, -1, 1))
    return SOLAR_CONSTANT / np.pi * (lift * sunset + swing * np.sin(sunset))
