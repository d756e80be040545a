"""The share of a clean plant's power that snow takes, learned from the plant's own winters."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit

from solarcurve.features.context import SnowSigns
from solarcurve.features.predictors import GapFiller
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.blend import Blend
from solarcurve.models.learners.base import WeightedRows
from solarcurve.models.learners.trees import Forest
from solarcurve.models.quantiles.calibration import KNOTS, at_own_levels
from solarcurve.models.storage import State

_TREES, _TRIAL_TREES = 30, 10
_HOURS_IN_LEAF = 6  # the logistic curve's ridge weighs as much
_PARTS = 4
_SPELL_DAYS = 7  # the days of one spell of snow are one piece of evidence
_LEAST_TRUST = 0.1
_MOST_GAIN = 0.5  # cold rows may give more than the clean curve, which offsets those that give less


@dataclass(frozen=True)
class WintryRows:
    """Rows that are clean or snowy, with the power that the clean curve gives."""

    signs: SnowSigns
    day: np.ndarray
    clean_kw: np.ndarray
    power_kw: np.ndarray
    is_snowy: np.ndarray
    rows_an_hour: float

    @property
    def loss(self) -> np.ndarray:
        return (1 - self.power_kw / self.clean_kw).clip(-_MOST_GAIN, 1)

    def parts(self) -> np.ndarray:
        """Each row's fold.

        Without a sensor, cold passes for snow within one stretch of a winter, so the folds are whole stretches.
        With one, weeks are dealt out, the snowiest first, since a single stretch may hold most of the snow.
        """
        if not self.signs.is_sensed.any():
            days, day = np.unique(self.day, return_inverse=True)
            return day * _PARTS // max(len(days), 1)
        _, week = np.unique(self.day // _SPELL_DAYS, return_inverse=True)
        snowiest_first = np.argsort(-np.bincount(week, self.is_snowy * self.clean_kw**2), kind="stable")
        return np.argsort(snowiest_first)[week] % _PARTS

    def select(self, rows: np.ndarray) -> Self:
        arrays = {name: it[rows] for name, it in vars(self).items() if isinstance(it, np.ndarray)}
        return replace(self, signs=self.signs.select(rows), **arrays)


@dataclass(frozen=True, eq=False)
class SnowLoss:
    """Two forests over the signs of snow: one that knows the days before, and one for when they are not given.

    Where a module's temperature is known, each is averaged with a logistic curve. That reaches beyond the training
    rows, as to a covered array under a brighter sun than any that the history had.
    """

    forests: dict[str, State]
    trust: float  # the factor on what they say
    left: np.ndarray  # the share of the power that is left under snow, at the knots

    @classmethod
    def fit(cls, rows: WintryRows) -> Self | None:
        """None if the snow of one part of the history cannot be foretold from the rest."""
        part, foretold = rows.parts(), np.zeros(len(rows.day))
        for number in np.unique(part):
            forests = _grow(rows.select(part != number), _TRIAL_TREES)
            foretold[part == number] = _share_lost(forests, rows.signs.select(part == number))
        trust = _trust(foretold * rows.clean_kw, rows.clean_kw - rows.power_kw, rows.day // _SPELL_DAYS)
        if trust < _LEAST_TRUST or not rows.is_snowy.any():
            return None
        covered = rows.select(rows.is_snowy)
        left = np.quantile(1 - covered.loss.clip(0), KNOTS, weights=covered.clean_kw, method="inverted_cdf")
        return cls(_grow(rows, _TREES), trust, left)

    def share_lost(self, signs: SnowSigns) -> np.ndarray:
        return self.trust * _share_lost(self.forests, signs)

    def mix_in(self, at_knots: np.ndarray, clean_kw: np.ndarray, lost: np.ndarray) -> np.ndarray:
        """The quantiles of a plant that is either clean or covered, the latter with the chance that `lost` implies."""
        chance = (lost / max(1 - self.left.mean(), 0.1)).clip(1e-9, 0.98)[:, None]
        covered = clean_kw[:, None] * np.interp(KNOTS / chance, KNOTS, self.left)
        mixed = np.where(chance > KNOTS, covered, at_own_levels(at_knots, (KNOTS - chance) / (1 - chance)))
        return np.where(lost[:, None] > 0, np.sort(mixed, axis=1), at_knots)


def fit_snow(training: TrainingSet, blend: Blend, step: pd.Timedelta) -> SnowLoss | None:
    """The loss to snow beside the clean curve `blend`. None if the history does not teach it."""
    predictors = training.measured
    if predictors.snow is None:
        return None
    is_wintry, clean_kw = (training.is_clean | training.is_snowy) & predictors.snow.is_wintry, np.zeros(len(predictors))
    clean_kw[is_wintry] = blend.predict(predictors.select(is_wintry))
    measured = training.measured_kw, training.is_snowy, pd.Timedelta(hours=1) / step
    return SnowLoss.fit(WintryRows(predictors.snow, predictors.day, clean_kw, *measured).select(clean_kw > 0))


def _grow(rows: WintryRows, trees: int) -> dict[str, State]:
    fewest_rows = round(_HOURS_IN_LEAF * max(rows.rows_an_hour, 1))
    trainer = Forest("extra", trees, fewest_rows, max_features=0.5)
    forests: dict[str, State] = {}
    for name, (known, signs) in _views(rows.signs).items():
        if rows.is_snowy[known].any():
            x, weight = signs[known], rows.clean_kw[known] ** 2
            x[:, np.isnan(x).all(axis=0)] = 0  # a column that says nothing
            filler = GapFiller.fit(x)
            examples = WeightedRows(filler.fill(x), rows.loss[known], weight / weight.mean(), rows.day[known])
            forests[name] = {"filler": vars(filler), "trees": trainer.learn(examples)}
            if rows.signs.is_sensed[known & rows.is_snowy].any():
                forests[name]["logistic"] = _fit_logistic(examples, fewest_rows)
    return forests


def _fit_logistic(rows: WeightedRows, penalty: float) -> np.ndarray:
    """The intercept and the slopes of a fractional logit (Papke and Wooldridge 1996), with a ridge penalty."""
    from sklearn.linear_model import LogisticRegression
    from sklearn.preprocessing import StandardScaler

    weight = np.sqrt(rows.weight) / np.sqrt(rows.weight).mean()  # by power, so that dim snowy days teach too
    scaler = StandardScaler().fit(rows.x, sample_weight=weight)
    x, lost = scaler.transform(rows.x.astype(float)), rows.y.clip(0)
    # Each row counts as covered by the share that it lost, and as bare by the rest.
    fitted = LogisticRegression(C=1 / penalty, solver="newton-cholesky").fit(
        np.vstack([x, x]), np.repeat([1, 0], len(x)), np.r_[weight * lost, weight * (1 - lost)]
    )
    slopes = fitted.coef_[0] / scaler.scale_
    return np.r_[fitted.intercept_ - slopes @ scaler.mean_, slopes]


def _share_lost(forests: dict[str, State], signs: SnowSigns) -> np.ndarray:
    lost = np.zeros(len(signs.is_wintry))
    for name, (known, x) in _views(signs).items():
        if name in forests and (rows := known & signs.is_wintry).any():
            filled = GapFiller(**forests[name]["filler"]).fill(x[rows])
            lost[rows] = Forest.apply(forests[name]["trees"], filled)
            if (logistic := forests[name].get("logistic")) is not None:
                by_logistic = expit(logistic[0] + filled @ logistic[1:])
                lost[rows] = np.where(signs.is_sensed[rows], (lost[rows] + by_logistic) / 2, lost[rows])
    return lost.clip(0, 1)


def _trust(foretold_kw: np.ndarray, lost_kw: np.ndarray, spell: np.ndarray) -> float:
    """The least-squares factor on the foretold loss, shrunk if only few spells bear it out.

    After one cold spell with snow, a forest takes all cold for snow.
    """
    agreement = np.bincount(spell - spell.min(initial=0), foretold_kw * lost_kw)
    if agreement.sum() <= 0:
        return 0.0
    spells = agreement.sum() ** 2 / (agreement @ agreement)
    return float(min(agreement.sum() / (foretold_kw @ foretold_kw), 1.0) * (1 - np.exp(-spells / 2)))


def _views(signs: SnowSigns) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """For each forest, the rows that it can predict and their signs. The later one overrules the earlier."""
    return {
        "today": (np.ones(len(signs.today), dtype=bool), signs.today),
        "earlier": (signs.knows_earlier, np.hstack([signs.today, signs.earlier])),
    }
