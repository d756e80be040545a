"""Roofs with modules on both sides of a ridge.

While the sun shines on both, two planes give the power of a single one that is nearly flat. They differ when it is
low, so one plane that was fitted in summer can be far off in autumn.
"""

from itertools import product
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import least_squares

from solarcurve.physics.angles import Array, cosd
from solarcurve.physics.calibration.orientation import ClearDays, Orientation
from solarcurve.physics.plant import Subarray

_MARGIN = 0.6  # two planes must bring the misfit below this share of one plane's
_MOST_LEAN = 15  # degrees; a single plane that leans further towards the equator does not stand for two
_STARTS = tuple(product((20, 32, 44), (30, 60, 90, 120, 150), (0.5,)))
_BOUNDS = (15, -30, 0.15), (65, 210, 0.85)  # flatter or more lopsided roofs are as good as one plane


class TwoPlanes(NamedTuple):
    """The first plane, which has `share` of the capacity. The second has its tilt, and faces the other way."""

    surface_tilt: float
    surface_azimuth: float
    share: float

    @property
    def azimuths(self) -> tuple[float, float]:
        return self.surface_azimuth % 360, (self.surface_azimuth + 180) % 360

    def reported(self) -> dict[str, float]:
        first, second = self.azimuths
        keys = {"surface_tilt": self.surface_tilt, "surface_azimuth": first}
        return keys | {"second_azimuth": second, "second_share": round(1 - self.share, 2)}

    def plant_keys(self, dc_capacity_kw: float) -> dict[str, Any]:
        arrays = tuple(
            Subarray(dc_capacity_kw=share * dc_capacity_kw, surface_tilt=self.surface_tilt, surface_azimuth=azimuth)
            for share, azimuth in zip((self.share, 1 - self.share), self.azimuths, strict=True)
        )
        return dict.fromkeys(("dc_capacity_kw", "surface_tilt", "surface_azimuth", "tracking")) | {"arrays": arrays}


def fit_two_planes(candidates: list[ClearDays], single: Orientation) -> TwoPlanes | None:
    """Two planes, if they explain the clear days far better than the `single` one."""
    turned = single.keys["surface_azimuth"] - candidates[0].sample.inputs.site.equator_azimuth
    if single.keys["surface_tilt"] * cosd(turned) > _MOST_LEAN:
        return None
    misfit, planes = min(map(_fit, candidates))
    return planes if misfit < _MARGIN * single.misfit else None


def _fit(days: ClearDays) -> tuple[float, TwoPlanes]:
    def losses(point: Array) -> Array:
        return days.losses(TwoPlanes(*point).plant_keys(1.0))

    start = min(np.array(_STARTS), key=lambda point: float(np.sum(losses(point) ** 2)))
    solved = least_squares(losses, start, bounds=_BOUNDS, x_scale=(30, 30, 0.3), diff_step=1e-3, xtol=1e-4, max_nfev=15)
    tilt, azimuth, share = solved.x.tolist()
    planes = TwoPlanes(round(tilt, 1), round(azimuth, 1), round(share, 2))
    return days.score(planes.plant_keys(1.0)).misfit, planes
