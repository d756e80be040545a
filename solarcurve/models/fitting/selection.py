"""Model selection: validating, blending and picking."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy.optimize import minimize, nnls

from solarcurve import tuned
from solarcurve.errors import InputError
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.blend import Blend, ChainComponent, Component
from solarcurve.models.fitting.candidates import (
    BASELINES,
    BLEND,
    ENSEMBLE,
    PHYSICS,
    SHARED,
    SharedCandidate,
    baseline,
    forward_folds,
    join_folds,
    loss,
    predict_fold,
    run_each,
    search_space,
    tune,
)
from solarcurve.models.learners.base import Objective
from solarcurve.models.learners.learner import Learner
from solarcurve.models.quantiles.calibration import KNOTS, SHARES, knot_loss
from solarcurve.models.scoring.metrics import pinball_loss
from solarcurve.models.train_settings import TrainSettings

_log = logging.getLogger(__name__)


# The weights of the candidates, and of the quantile methods, from their out-of-fold predictions.

_NEGLIGIBLE_CANDIDATE, _NEGLIGIBLE_METHOD = 0.005, 0.03
_MOST_ROWS = 4000


def blend_weights(predicted: pd.DataFrame, power_kw: np.ndarray, days: int, objective: Objective) -> dict[str, float]:
    """Non-negative weights that sum to 1, and minimise the relative error plus the distance from a prior.

    The prior is shared among the trainers and the chain, and leans on the chain when there are few `days`. With a
    fleet's shared model it leans on that, and for longer.
    """
    errors = predicted.to_numpy() - power_kw[:, None]
    errors = errors[np.isfinite(errors).all(axis=1)]
    errors /= max(min(loss(column, "rmse") for column in errors.T), 1e-9 * power_kw.max())
    names = predicted.columns
    usual = np.array([tuned.BLEND_PRIOR.get(name, float(name not in (*BASELINES, SHARED))) for name in names])
    trust = tuned.weight_of_evidence(days, tuned.PRIOR_DAYS)
    prior = trust * usual / usual.sum() + (1 - trust) * (names == PHYSICS)
    if SHARED in names:
        own = tuned.weight_of_evidence(days, tuned.SHARED_DAYS)
        prior = own * prior + (1 - own) * (names == SHARED)
    pull = np.sqrt(tuned.BLEND_SHRINKAGE / trust)

    row_weight = np.ones(len(errors))
    for _ in range(1 if objective == "rmse" else 6):  # reweighting by 1/|error| turns squared loss into absolute
        system = np.vstack([errors * np.sqrt(row_weight / len(errors))[:, None], pull * np.eye(len(names))])
        target = np.r_[np.zeros(len(errors)), pull * prior]
        weights = nnls(np.vstack([system, np.full(len(names), 1e3)]), np.r_[target, 1e3])[0]  # last row: sum to 1
        size = np.abs(errors @ weights) + 1e-9
        row_weight = 1 / (size.mean() * np.maximum(size, 0.1 * size.mean()))
    weights = np.where(weights < _NEGLIGIBLE_CANDIDATE, 0, weights)
    return {name: float(weight) for name, weight in zip(names, weights / weights.sum(), strict=True) if weight}


def pinball_weights(at_knots: Mapping[str, np.ndarray], power_kw: np.ndarray) -> dict[str, float]:
    """Non-negative weights that sum to 1, and minimise the relative pinball loss plus the distance from equal ones."""
    rows = np.linspace(0, len(power_kw) - 1, min(len(power_kw), _MOST_ROWS)).astype(int)
    stacked, power_kw = np.stack([quantiles[rows] for quantiles in at_knots.values()]).astype(float), power_kw[rows]
    unit = len(rows) * max(min(knot_loss(quantiles, power_kw) for quantiles in stacked), 1e-9)
    equal = np.full(len(stacked), 1 / len(stacked))

    def loss_and_slope(weights: np.ndarray) -> tuple[float, np.ndarray]:
        excess, away = power_kw[:, None] - np.tensordot(weights, stacked, 1), weights - equal
        misfit = (pinball_loss(excess, KNOTS) @ SHARES).sum() / unit
        slope = -np.tensordot(stacked, SHARES * (KNOTS - (excess < 0))) / unit
        return misfit + tuned.QUANTILE_SHRINKAGE * away @ away, slope + 2 * tuned.QUANTILE_SHRINKAGE * away

    sum_to_one = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    weights = minimize(loss_and_slope, equal, jac=True, bounds=[(0, 1)] * len(equal), constraints=sum_to_one).x
    weights = np.where(weights < _NEGLIGIBLE_METHOD, 0, weights)
    return {name: float(weight) for name, weight in zip(at_knots, weights / weights.sum(), strict=True) if weight}


# Validating the candidates forward in time, blending them, and picking one.


@dataclass(frozen=True)
class ModelSelection:
    candidates: dict[str, Component | SharedCandidate]
    components: dict[str, Component]  # the candidates, fitted on all training rows
    out_of_fold: pd.DataFrame  # kW on those rows, by interval start; a column per candidate
    power_kw: np.ndarray  # as measured on them
    weights: dict[str, float]  # of the blend
    ceiling_kw: float
    objective: Objective
    pick: str = BLEND
    trials: tuple[dict[str, Any], ...] = ()  # of tuning

    @property
    def borrowed(self) -> SharedCandidate | None:
        """The fleet's shared model, if the plant took it."""
        return candidate if isinstance(candidate := self.candidates.get(SHARED), SharedCandidate) else None

    def weights_of(self, candidate: str) -> dict[str, float]:
        return self.weights if candidate == BLEND else {candidate: 1.0}

    def blend_of(self, candidate: str) -> Blend:
        weights = self.weights_of(candidate)
        return Blend(tuple(self.components[name] for name in weights), tuple(weights.values()), self.ceiling_kw)

    def mix(self, predicted: pd.DataFrame, candidate: str) -> np.ndarray:
        """A candidate's power, from a table of its components'."""
        weights = self.weights_of(candidate)
        return (predicted[list(weights)].to_numpy() @ np.array(list(weights.values()))).clip(0, self.ceiling_kw)

    @cached_property
    def validation(self) -> dict[str, dict[str, float]]:
        """Each candidate's error [kW] on the out-of-fold rows."""
        scores = {}
        for name in (*self.out_of_fold, BLEND):
            error = self.mix(self.out_of_fold, name) - self.power_kw
            error = error[np.isfinite(error)]
            scores[name] = {"rmse": loss(error, "rmse"), "mae": loss(error, "mae"), "n": len(error)}
        return scores

    def describe(self, candidate: str) -> dict[str, Any]:
        """A candidate's parameters and validation."""
        parameters: dict[str, Any]
        if candidate == BLEND:
            parameters = {f"weight.{name}": weight for name, weight in self.weights.items()}
        else:
            parameters = (self.candidates if candidate == SHARED else self.components)[candidate].describe()
        return {"parameters": parameters, "validation": self.validation[candidate]}


def select_model(
    training: TrainingSet,
    trainers: Mapping[str, Learner],
    template: Learner,
    settings: TrainSettings,
    threads: int | None,
    borrowed: SharedCandidate | None = None,
) -> ModelSelection:
    learners, trials = _specify_learners(training, trainers, template, settings)
    candidates: dict[str, Component | SharedCandidate] = {
        **{name: baseline(name, training.predictors) for name in _baselines(training.builder, settings)},
        **({SHARED: borrowed} if borrowed else {}),
        **learners,
    }
    folds = forward_folds(training.predictors.day)

    def run(job: tuple[str, int | None]) -> Any:
        name, fold = job
        try:
            if fold is None:
                return _fit_on_all(candidates[name], training)
            return predict_fold(candidates[name], training, folds[fold])
        except InputError:
            if name not in BASELINES:
                raise
            return None  # a Meflah fit whose temperature the plant lacks

    days, listed = len(training.dates), ", ".join(trainers) or PHYSICS
    _log.info("Validating and fitting %s on %d days", listed, days, extra={"progress": 0.3})
    # Each fit is a job of its own, the largest first, so that no core waits for the slowest candidate.
    parts = [None, *reversed(range(len(folds)))]
    jobs = [(name, part) for part in parts for name in _slowest_first(candidates)]
    done = dict(zip(jobs, run_each(run, jobs, threads), strict=True))
    fitted = [name for name in candidates if all(done[name, part] is not None for part in parts)]
    by_name = {name: join_folds(training, [done[name, fold] for fold in range(len(folds))]) for name in fitted}
    out_of_fold = pd.DataFrame(by_name, training.predictors.starts)
    selection = ModelSelection(
        candidates=candidates,
        components={name: done[name, None] for name in fitted},
        out_of_fold=out_of_fold,
        power_kw=training.power_kw,
        weights=blend_weights(out_of_fold, training.power_kw, days, settings.objective),
        ceiling_kw=training.ceiling_kw,
        objective=settings.objective,
        trials=tuple(trials),
    )
    return replace(selection, pick=_pick(selection.validation, settings))


def refit_pick(
    earlier: ModelSelection,
    training: TrainingSet,
    out_of_fold: pd.DataFrame,
    borrowed: SharedCandidate | None,
    threads: int | None,
) -> ModelSelection:
    """Fit the blend's weights and the pick again on more days, of which `out_of_fold` holds predictions by time."""
    out_of_fold = out_of_fold[earlier.out_of_fold.columns].reindex(training.predictors.starts)
    weights = blend_weights(out_of_fold, training.power_kw, len(training.dates), earlier.objective)
    refit = replace(
        earlier, out_of_fold=out_of_fold, power_kw=training.power_kw, weights=weights, ceiling_kw=training.ceiling_kw
    )
    if borrowed:
        refit = replace(refit, candidates=refit.candidates | {SHARED: borrowed})
    needed = _slowest_first(refit.weights_of(refit.pick))
    components = run_each(lambda name: _fit_on_all(refit.candidates[name], training), needed, threads)
    return replace(refit, components=dict(zip(needed, components, strict=True)))


def _baselines(builder: FeatureBuilder, settings: TrainSettings) -> list[str]:
    """Two run only where they add something, or are asked for."""
    adds = {
        # Without a module sensor or wind, the cell temperature follows from G and Ta, so this is P(G,Ta) again.
        "P(G,Tm)": "temp_module" in builder.inputs or "wind_speed" in builder.inputs,
        ENSEMBLE: "weather_chains" in builder.ensembles,
    }
    return [name for name in BASELINES if adds.get(name, True) or name in (settings.pick, *(settings.models or ()))]


def _specify_learners(
    training: TrainingSet, trainers: Mapping[str, Learner], template: Learner, settings: TrainSettings
) -> tuple[dict[str, Learner], list[dict[str, Any]]]:
    """The trainers with their parameters, and the trials of tuning if it is asked for."""
    chosen: dict[str, dict[str, Any]] = {
        "linear": {"penalty": min(tuned.LINEAR_PENALTY / len(training.dates), 1.0)},
        "forest": dict(tuned.FOREST),
        "boosting": dict(tuned.BOOSTING),
    }
    learners = {}
    for name, asked in trainers.items():
        parameters = {"random_state": settings.seed, **chosen.get(asked.name, {})}
        given = settings.hyper_parameters(asked.name) | asked.given
        objective = given.get("objective", template.objective)
        learners[name] = replace(template, name=asked.name, objective=objective, parameters=parameters, given=given)
    trials: list[dict[str, Any]] = []
    tunable = [name for name, learner in learners.items() if settings.tunes and search_space(learner)]
    for name in tunable:
        _log.info("Tuning %s", name, extra={"progress": 0.25})
        seconds = settings.tune_seconds / len(tunable) if settings.tune_seconds else None
        learners[name], tried = tune(name, learners[name], training, settings.tune_trials, seconds, settings.seed)
        trials += tried
    return learners, trials


def _slowest_first(names: Mapping[str, object]) -> list[str]:
    """This keeps all cores busy to the end. The forest is the slowest, and the others are listed from quick to slow."""
    return sorted(names, key=lambda name: name == "forest")[::-1]


def _fit_on_all(candidate: Component | SharedCandidate, training: TrainingSet) -> Component:
    # Calibration has already fitted the chain on these rows.
    return candidate if isinstance(candidate, ChainComponent) else candidate.fit(training.predictors, training.power_kw)


def _pick(validation: Mapping[str, Mapping[str, float]], settings: TrainSettings) -> str:
    if settings.pick is None:
        losses = {name: scores[settings.objective] for name, scores in validation.items()}
        losses[BLEND] *= 1 - tuned.RIVAL_MARGIN
        return min(losses, key=losses.__getitem__)
    if settings.pick not in validation:
        raise InputError(
            f'pick: "{settings.pick}" cannot be fitted, because its temperature is missing or never changes.'
        )
    return settings.pick
