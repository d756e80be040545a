"""Power curves of formats 1 and 2, which calibrate their band first and have no performance index."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import ndtri

from solarcurve.features.predictors import Predictors
from solarcurve.models.curve import Composed, PowerCurve
from solarcurve.models.quantiles.calibration import KNOTS, MEDIAN, SHARES, bounded
from solarcurve.models.storage import State
from solarcurve.physics.sun import YEAR_DAYS


@dataclass(frozen=True, eq=False)
class Seasons:
    """The allowance for seasons that the history lacked. Each array has an entry for each day of the year."""

    novelty: np.ndarray  # 0 among the days of training, and near 1 far from them
    shift: np.ndarray  # of the logarithm of the plant's output
    spread: np.ndarray  # the output's standard deviation, as a share of clear-sky power: below, and above
    stretch: float = 1.0  # of the band on every day

    def widen(self, at_knots: np.ndarray, point_kw: np.ndarray, clear_kw: np.ndarray, day: np.ndarray) -> np.ndarray:
        """`day` is of the year."""
        median = at_knots[:, [MEDIAN]]
        spread = self.spread[day][:, (KNOTS > 0.5).astype(int)] * clear_kw[:, None] * ndtri(KNOTS)
        centre = median + self.novelty[day][:, None] * (point_kw - at_knots @ SHARES)[:, None]
        reach = np.hypot(self.stretch * (at_knots - median), spread)
        return np.exp(self.shift[day])[:, None] * (centre + np.sign(KNOTS - 0.5) * reach)


@dataclass(frozen=True, eq=False, repr=False)
class EarlierPowerCurve(PowerCurve):
    seasons: Seasons | None = None

    @classmethod
    def from_state(cls, state: State) -> Self:
        seasons = state["seasons"]
        return replace(super().from_state(state), seasons=Seasons(**seasons) if seasons else None)

    def to_state(self) -> State:
        return super().to_state() | {"seasons": self.seasons and vars(self.seasons)}

    def finish(self, predictors: Predictors, blend_kw: np.ndarray, at_knots: np.ndarray | None) -> Composed:
        seasons, ceiling_kw, day = self.seasons, self.blend.ceiling_kw, (predictors.day % YEAR_DAYS).astype(int)
        learned = at_knots
        if self.quantiles and at_knots is not None:
            learned = at_knots = self.quantiles.calibrate(at_knots, predictors)
            if seasons:
                at_knots = bounded(seasons.widen(at_knots, blend_kw, predictors.power_clear_kw, day), ceiling_kw)
            at_knots = predictors.fade_to_physics(at_knots)
        snow_free_kw = (blend_kw * np.exp(seasons.shift[day])).clip(0, ceiling_kw) if seasons else blend_kw
        composed = self.add_snow(predictors, snow_free_kw, at_knots, learned)
        return composed.with_columns(is_unseen=seasons.novelty[day] > 0.25) if seasons else composed
