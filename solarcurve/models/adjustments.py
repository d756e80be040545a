"""What stands between the learners, which know a clean plant in the seasons of its history, and the meter."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.components import Blend
from solarcurve.models.snow_loss import SnowLoss
from solarcurve.models.storage import State


@dataclass(frozen=True)
class Adjustments:
    snow: SnowLoss | None = None

    @classmethod
    def fit(cls, training: TrainingSet, blend: Blend, rows_an_hour: float) -> Self:
        return cls(_fit_snow(training, blend, rows_an_hour))

    def apply(self, predictors: Predictors, power_kw: np.ndarray, at_knots: np.ndarray | None = None) -> np.ndarray:
        """The power [kW] as a column, followed by any quantiles at the knots."""
        if self.snow and predictors.snow:
            lost = self.snow.share_lost(predictors.snow)
            at_knots = None if at_knots is None else self.snow.mix_in(at_knots, power_kw, lost)
            power_kw = power_kw * (1 - lost)
        return power_kw[:, None] if at_knots is None else np.column_stack([power_kw, at_knots])

    def to_state(self) -> State:
        return {name: part and vars(part) for name, part in vars(self).items()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(SnowLoss(**state["snow"]) if state.get("snow") else None)


def _fit_snow(training: TrainingSet, blend: Blend, rows_an_hour: float) -> SnowLoss | None:
    if training.measured.snow is None:
        return None
    rows = (training.is_clean | training.is_snowy) & training.measured.snow.is_wintry
    clean_kw, signs = blend.predict(training.measured.select(rows)), training.measured.snow.select(rows)
    return SnowLoss.fit(signs, clean_kw, training.measured_kw[rows], training.is_snowy[rows], rows_an_hour)
