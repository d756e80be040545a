"""What stands between the learners, which know a clean plant in the seasons of its history, and the meter."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.components import Blend
from solarcurve.models.quantiles.knots import KNOT_COLUMNS, bounded, variance
from solarcurve.models.seasons import Seasons
from solarcurve.models.snow_loss import SnowLoss, WintryRows
from solarcurve.models.storage import State


@dataclass(frozen=True)
class Adjustments:
    seasons: Seasons | None = None
    snow: SnowLoss | None = None

    @classmethod
    def fit(
        cls,
        training: TrainingSet,
        blend: Blend,
        step: pd.Timedelta,
        is_baseline: bool,
        usual_factor: float | None = None,
    ) -> Self:
        """A baseline's power stays as its equation gives it."""
        snow = None if is_baseline else _fit_snow(training, blend, step)
        return cls(Seasons.fit(training, not is_baseline, usual_factor), snow)

    def apply(
        self, predictors: Predictors, point_kw: np.ndarray, ceiling_kw: float | None, at_knots: np.ndarray | None = None
    ) -> pd.DataFrame:
        """A table of all rows, by interval start.

        It has `power_kw`, `snow_free_kw`, `clear_kw`, any quantiles in KNOT_COLUMNS, the share of their variance that
        is `lasting` through the day, and two marks: `is_unseen` for a season that the history lacks, and
        `lacks_days_before` where snow was predicted without those.
        """
        seasons, signs, unadjusted = self.seasons, self.snow and predictors.snow, at_knots
        if seasons and at_knots is not None:
            at_knots = bounded(seasons.widen(at_knots, point_kw, predictors.power_clear_kw, predictors.day), ceiling_kw)
        snow_free_kw = (point_kw * seasons.level(predictors.day)).clip(0, ceiling_kw) if seasons else point_kw
        lost = self.snow.share_lost(signs) if self.snow and signs else np.zeros(len(predictors))
        columns = {
            "power_kw": snow_free_kw * (1 - lost),
            "snow_free_kw": snow_free_kw,
            "clear_kw": predictors.power_clear_kw,
            "is_unseen": seasons.are_unseen(predictors.day) if seasons else np.zeros(len(predictors)),
            "lacks_days_before": signs.is_wintry & ~signs.knows_earlier if signs else np.zeros(len(predictors)),
        }
        if at_knots is not None and unadjusted is not None:
            at_knots = predictors.fade_to_physics(at_knots)
            at_knots = self.snow.mix_in(at_knots, snow_free_kw, lost) if self.snow else at_knots
            columns["lasting"] = (1 - (variance(unadjusted) + 1e-12) / (variance(at_knots) + 1e-12)).clip(0)
            columns |= dict(zip(KNOT_COLUMNS, at_knots.T, strict=True))
        return predictors.on_all_rows(np.column_stack(list(columns.values())), columns)

    def to_state(self) -> State:
        return {name: vars(part) for name, part in vars(self).items() if part}

    @classmethod
    def from_state(cls, state: State) -> Self:
        seasons, snow = state.get("seasons"), state.get("snow")
        return cls(Seasons(**seasons) if seasons else None, SnowLoss(**snow) if snow else None)


def _fit_snow(training: TrainingSet, blend: Blend, step: pd.Timedelta) -> SnowLoss | None:
    predictors = training.measured
    if predictors.snow is None:
        return None
    is_wintry, clean_kw = (training.is_clean | training.is_snowy) & predictors.snow.is_wintry, np.zeros(len(predictors))
    clean_kw[is_wintry] = blend.predict(predictors.select(is_wintry))
    measured = training.measured_kw, training.is_snowy, pd.Timedelta(hours=1) / step
    return SnowLoss.fit(WintryRows(predictors.snow, predictors.day, clean_kw, *measured).select(clean_kw > 0))
