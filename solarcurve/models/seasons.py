"""Allowing for the seasons that a history lacks."""

import calendar
from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import ndtri

from solarcurve import tuned
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.blend import Blend
from solarcurve.models.quantiles.calibration import KNOT_COLUMNS, KNOTS, MEDIAN, SHARES, bounded, variance
from solarcurve.models.snow import SnowLoss, fit_snow
from solarcurve.models.storage import State
from solarcurve.physics.sun import TILT_OF_EARTH, YEAR_DAYS, declination

# What a history cannot know of the seasons that it lacks.
#
# A plant's output for its weather shifts with the season: forecasts have their seasonal biases, and shade, dirt and
# haze come and go. Far from the days of training, it leans toward the declared capacity and the bands widen.

_YEAR = np.arange(366) + 0.5
_NEAREST_DAYS, _LIKE_DAYS = 7, 30
_TEMPERATE = 40  # degrees of latitude, from which the seasons count in full
_FEWEST_DAYS_OF_A_MONTH = 5
_NOTABLE = 0.25  # a novelty; it is reached some six weeks from the history


@dataclass(frozen=True, eq=False)
class Seasons:
    """Each array has an entry per day of the year."""

    novelty: np.ndarray  # 0 among the days of training, and near 1 far from them
    shift: np.ndarray  # of the output's logarithm
    spread: np.ndarray  # the output's standard deviation, as a share of clear-sky power: below, and above
    stretch: float = 1.0  # of the band on every day, for a history of few days

    @classmethod
    def fit(cls, training: TrainingSet, may_shift: bool, usual_factor: float | None = None) -> Self:
        """`usual_factor` is the output factor to expect of this plant, if its fleet tells."""
        predictors, power_kw = training.predictors, training.power_kw
        # Days before a step in capacity were only rescaled, and may not stand for today's plant.
        seen = np.unique(predictors.day[predictors.day >= min(training.changed_on, predictors.day.max())])
        apart = np.abs((_YEAR[:, None] - seen + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)
        distance = np.sort(apart, axis=1)[:, :_NEAREST_DAYS].mean(axis=1) - _NEAREST_DAYS / 2
        novelty = 1 - np.exp(-((distance.clip(0) / tuned.SEASON_DAYS) ** 2))

        scatter, shift = np.std(power_kw - predictors.physics_kw) / power_kw.mean(), np.zeros(len(_YEAR))
        if may_shift and "dc_capacity_kw" not in training.fitted and training.rescaled_by == 1:
            excess = np.log(_learned_factor(training) / (usual_factor or tuned.USUAL_OUTPUT_FACTOR))
            by_season = (tuned.SEASONAL_SHARE * scatter) ** 2 * novelty.mean()
            # The further a plant is from its nameplate, the likelier it is that the nameplate is wrong.
            by_plant = tuned.OUTPUT_FACTOR_SPREAD**2 + tuned.WRONG_NAMEPLATE * excess**2
            shift = -excess * by_season / (by_season + by_plant)

        # Haze, shade and snow cost most under a low sun, so a history from the dark half may understate the plant.
        # A forecast misses them even in calm weeks, whose small scatter is therefore no comfort.
        latitude = training.builder.system.site.latitude
        rise = (declination(_YEAR) - declination(seen).mean()) / (2 * TILT_OF_EARTH)
        like_a_forecast = scatter**4 / (scatter**4 + tuned.FORECAST_SCATTER**4)
        headroom = tuned.HEADROOM * like_a_forecast * (rise * np.clip(latitude / _TEMPERATE, -1, 1)).clip(0)
        below = np.hypot(tuned.UNSEEN_SPREAD * scatter, tuned.SHIFT_SPREAD * shift)
        spread = np.column_stack([below, np.hypot(below, headroom)]) * np.sqrt(novelty)[:, None]
        of_step = tuned.STEP_ERROR * (training.rescaled_by != 1)
        return cls(novelty, shift * novelty, np.hypot(spread, of_step), 1 + tuned.FEW_DAYS / len(training.dates))

    def are_unseen(self, day: np.ndarray) -> np.ndarray:
        return self.novelty[_of_year(day)] > _NOTABLE

    def factor(self, day: np.ndarray) -> np.ndarray:
        return np.exp(self.shift[_of_year(day)])

    def widen(self, at_knots: np.ndarray, point_kw: np.ndarray, clear_kw: np.ndarray, day: np.ndarray) -> np.ndarray:
        """Quantiles at the season's output. They move to the point curve, which extrapolates better than forests do."""
        novelty, median = self.novelty[_of_year(day)][:, None], at_knots[:, [MEDIAN]]
        spread = self.spread[_of_year(day)][:, (KNOTS > 0.5).astype(int)]
        doubt = spread * clear_kw[:, None] * ndtri(KNOTS)
        centre = median + novelty * (point_kw - at_knots @ SHARES)[:, None]
        reach = np.hypot(self.stretch * (at_knots - median), doubt)
        return self.factor(day)[:, None] * (centre + np.sign(KNOTS - 0.5) * reach)


def _learned_factor(training: TrainingSet) -> np.ndarray:
    """The output factor on the days whose sun is most like each day's of the year. The learners carry that one over."""
    days, of_row = np.unique(training.predictors.day, return_inverse=True)
    alike = np.argsort(np.abs(declination(_YEAR)[:, None] - declination(days)), axis=1, kind="stable")[:, :_LIKE_DAYS]
    given, due = (
        np.bincount(of_row, kw)[alike].sum(axis=1) for kw in (training.power_kw, training.predictors.physics_kw)
    )
    return training.builder.system.plant.output_factor * (given + 1e-9) / (due + 1e-9)


def _of_year(day: np.ndarray) -> np.ndarray:
    return (day % YEAR_DAYS).astype(int)


def unseen_months(dates: np.ndarray) -> list[int]:
    """The months, from 1, of which the history has hardly a day."""
    days = np.bincount(dates.astype("datetime64[M]").astype(int) % 12, minlength=12)
    return (1 + np.flatnonzero(days < _FEWEST_DAYS_OF_A_MONTH)).tolist()


def spell_months(months: list[int]) -> str:
    """Such as "July or November to March"."""
    if len(months) == 12:
        return "any month"
    runs = []
    for first in (month for month in months if (month - 2) % 12 + 1 not in months):
        last = first
        while last % 12 + 1 in months:
            last = last % 12 + 1
        runs.append(" to ".join(calendar.month_name[month] for month in dict.fromkeys((first, last))))
    return " or ".join(runs)


# What stands between the learners, which know a clean plant in the seasons of its history, and the meter.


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
        snow = None if is_baseline else fit_snow(training, blend, step)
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
        snow_free_kw = (point_kw * seasons.factor(predictors.day)).clip(0, ceiling_kw) if seasons else point_kw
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
