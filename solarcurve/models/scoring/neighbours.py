"""Which plants yield less than their neighbours. The weather's error is common to them, and cancels in the ratio."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

RECENT_DAYS = 30
MOST_NEIGHBOURS, FURTHEST_KM = 8, 150
FEWEST_NEIGHBOURS, FEWEST_COMMON_DAYS = 2, 7
LOW_YIELD = 0.85
_EARTH_KM = 6371


@dataclass(frozen=True)
class RecentYield:
    """A plant's last held-out days. The energies may have any one unit."""

    place: tuple[float, float]  # latitude and longitude
    days: np.ndarray
    measured: np.ndarray
    expected: np.ndarray  # days by 2: from the plant's own curve, and from its nameplate; NaN if it declares none


def compare_with_neighbours(plants: Mapping[str, RecentYield]) -> dict[str, tuple[float | None, ...]]:
    """Each plant's measured over expected energy, as a multiple of its neighbours' on the same days, in the median.

    The first ratio shows a loss that is new, and the second also one that the curve has learned to expect.
    """
    yields = list(plants.values())
    latitude, longitude = np.radians([it.place for it in yields]).reshape(-1, 2).T
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    _, nearest = KDTree(points).query(points, MOST_NEIGHBOURS + 1, distance_upper_bound=FURTHEST_KM / _EARTH_KM)
    ratios = {}
    for own, (name, found) in enumerate(zip(plants, nearest, strict=True)):
        pairs = [_ratios(yields[own], yields[other]) for other in found if other not in (own, len(yields))]
        known = (column[np.isfinite(column)] for column in np.reshape(pairs, (-1, 2)).T)
        ratios[name] = tuple(float(np.median(it)) if len(it) >= FEWEST_NEIGHBOURS else None for it in known)
    return ratios


def _ratios(own: RecentYield, other: RecentYield) -> np.ndarray:
    common, ours, theirs = np.intersect1d(own.days, other.days, return_indices=True)
    if len(common) < FEWEST_COMMON_DAYS:
        return np.full(2, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a neighbour that gave nothing is no measure
        own_index = own.measured[ours].sum() / own.expected[ours].sum(axis=0)
        return own_index / (other.measured[theirs].sum() / other.expected[theirs].sum(axis=0))
