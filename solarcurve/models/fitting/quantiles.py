"""Validating the quantile methods forward in time, blending them, and calibrating the blend."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.blend import Blend
from solarcurve.models.fitting.candidates import forward_folds, quick_learners, run_each
from solarcurve.models.fitting.selection import pinball_weights
from solarcurve.models.learners.base import Examples, LearnerInputs, recency
from solarcurve.models.learners.learner import Learner
from solarcurve.models.quantiles.calibration import (
    CONDITIONS,
    KNOT_COLUMNS,
    KNOTS,
    apply_shifts,
    fit_shifts,
    knot_loss,
    sky_conditions,
    sky_edges,
)
from solarcurve.models.quantiles.model import METHODS, QuantileModel, fit_correlation, mix, run_method
from solarcurve.models.scoring.metrics import coverage

_EARLY_BLOCKS = 4
_MOST_EARLY_ROWS = 4000
_FEWEST_EARLY_ROWS = 10
_MOST_ROWS, _MOST_TRIAL_ROWS = 24_000, 8000

OutOfFold = dict[str, pd.DataFrame]
"""For each method, power [kW] by interval start and knot, as predicted from earlier days."""
Compose = Callable[[Predictors, np.ndarray, np.ndarray | None], pd.DataFrame]
"""`PowerCurve.compose` for validated rows, each with the performance index as it was known before its fold."""


@dataclass(frozen=True)
class CalibrationSet:
    """Every row whose power reading is true, with the power that the point curve gave without having seen it."""

    predictors: Predictors
    power_kw: np.ndarray
    point_kw: np.ndarray
    ceiling_kw: float
    examples: Examples  # the clean rows, which alone are learned from

    @classmethod
    def of(
        cls, training: TrainingSet, out_of_fold_kw: np.ndarray, point: Blend, half_life_days: float, seed: int
    ) -> Self:
        predictors, power_kw, ceiling_kw = training.measured, training.measured_kw, training.ceiling_kw
        point_kw = unseen_power(training, _with_first_days(training, out_of_fold_kw), point)
        inputs = LearnerInputs.of(predictors, ceiling_kw, point_kw)
        examples = Examples(inputs, power_kw / predictors.power_clear_kw, recency(predictors.day, half_life_days), seed)
        return cls(predictors, power_kw, point_kw, ceiling_kw, examples.select(training.is_clean))


def unseen_power(training: TrainingSet, out_of_fold_kw: np.ndarray, point: Blend) -> np.ndarray:
    """On all measured rows. `out_of_fold_kw` lies on the clean ones, and the `point` curve has seen no others."""
    point_kw = np.full(len(training.measured), np.nan)
    point_kw[training.is_clean] = out_of_fold_kw
    point_kw[np.isnan(point_kw)] = point.predict(training.measured.select(np.isnan(point_kw)))
    return point_kw


def _with_first_days(training: TrainingSet, out_of_fold_kw: np.ndarray) -> np.ndarray:
    """No forward fold predicts the first days. There two quick learners predict runs of days from the other runs."""
    predictors, point_kw = training.predictors, out_of_fold_kw.copy()
    _, rank = np.unique(predictors.day[: np.isfinite(point_kw).argmax()], return_inverse=True)
    days = rank[-1] + 1
    block = rank * min(_EARLY_BLOCKS, days) // days
    odd, even = np.flatnonzero(block % 2 == 1), np.flatnonzero(block % 2 == 0)
    if min(len(odd), len(even)) < _FEWEST_EARLY_ROWS:
        return point_kw
    for seen, unseen in ((odd, even), (even, odd)):
        seen = seen[:: 1 + len(seen) // _MOST_EARLY_ROWS]
        fitted = [it.fit(predictors.select(seen), training.power_kw[seen]) for it in quick_learners(Learner(""))]
        point_kw[unseen] = np.mean([component.predict(predictors.select(unseen)) for component in fitted], axis=0)
    return point_kw.clip(0, training.ceiling_kw)


@dataclass(frozen=True)
class QuantileSelection:
    model: QuantileModel
    out_of_fold: OutOfFold
    calibrated: pd.DataFrame  # the band on those rows, and the share of its variance that is `lasting`
    summary: dict[str, Any]  # for metrics.json


def validate_methods(names: Sequence[str], rows: CalibrationSet, threads: int | None) -> OutOfFold:
    day, clean_day = rows.predictors.day, rows.examples.inputs.day
    folds = forward_folds(clean_day)
    edges = np.searchsorted(day, [*(clean_day[fold.test][0] for fold in folds), day[-1] + 1])

    def run(trial: tuple[str, int]) -> np.ndarray:
        name, number = trial
        past = replace(rows.examples.select(folds[number].train), is_trial=True).thinned(_MOST_TRIAL_ROWS)
        later = slice(edges[number], edges[number + 1])
        learned = METHODS[name].learn(past)
        at_knots = run_method(name, learned, rows.predictors.select(later), rows.point_kw[later], rows.ceiling_kw)
        return at_knots.astype(np.float32)

    # Fold by fold, so that the networks, which train one at a time, overlap with the other methods.
    jobs = [(name, fold) for fold in range(len(folds)) for name in names]
    done = dict(zip(jobs, run_each(run, jobs, threads), strict=True))
    starts = rows.predictors.starts[edges[0] :]
    return {name: pd.DataFrame(np.vstack([done[name, fold] for fold in range(len(folds))]), starts) for name in names}


def select_quantiles(
    levels: tuple[float, ...], rows: CalibrationSet, out_of_fold: OutOfFold, compose: Compose, threads: int | None
) -> QuantileSelection:
    """Weigh and calibrate the methods where `out_of_fold` and `rows` meet, and fit those that count on all rows.

    The calibration sees their blend as `compose` completes it, so nothing reshapes the band afterwards.
    """
    is_tested = rows.predictors.starts.isin(next(iter(out_of_fold.values())).index)
    tested, power_kw = rows.predictors.select(is_tested), rows.power_kw[is_tested]
    by_method = {name: table.loc[tested.starts].to_numpy() for name, table in out_of_fold.items()}
    weights = pinball_weights(by_method, power_kw)
    blended = mix(by_method, weights)
    table = compose(tested, rows.point_kw[is_tested], blended)
    composed = table[KNOT_COLUMNS].to_numpy()
    shifts = fit_shifts(composed, tested, power_kw)
    calibrated = table[KNOT_COLUMNS] = apply_shifts(shifts, sky_edges(), composed, tested, rows.ceiling_kw)
    examples = rows.examples.thinned(_MOST_ROWS)
    learned = run_each(lambda name: METHODS[name].learn(examples), weights, threads)
    model = QuantileModel(
        levels=levels,
        weights=weights,
        learned=dict(zip(weights, learned, strict=True)),
        shifts=shifts,
        day_correlation=fit_correlation(calibrated, tested.day, power_kw),
        ceiling_kw=rows.ceiling_kw,
        drift=tuned.DRIFT,
    )
    summary = {
        "levels": levels,
        "weights": weights,
        # From before the conformal shifts, which were fitted on these very rows.
        "validation": _score(by_method | {"blend": blended}, power_kw),
        "validation_rows": dict(
            zip(
                CONDITIONS,
                np.bincount(sky_conditions(tested, sky_edges()), minlength=len(CONDITIONS)).tolist(),
                strict=True,
            )
        ),
        "day_correlation": model.day_correlation,
        "drift": model.drift,
    }
    return QuantileSelection(model, out_of_fold, table.filter(["lasting", *KNOT_COLUMNS]), summary)


def _score(by_method: Mapping[str, np.ndarray], power_kw: np.ndarray) -> dict[str, dict[str, float]]:
    low, high = np.searchsorted(KNOTS, [0.05, 0.95])
    return {
        name: {"pinball": knot_loss(it, power_kw), "coverage_90": coverage(it[:, low], it[:, high], power_kw)}
        for name, it in by_method.items()
    }
