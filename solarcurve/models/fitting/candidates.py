"""The candidates on the leaderboard, and their validation forward in time, on whole days."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np

from solarcurve import tuned
from solarcurve.errors import InputError, suggest
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.components import (
    ChainComponent,
    Component,
    EnsembleComponent,
    LearnedComponent,
    MeflahComponent,
    meflah_inputs,
)
from solarcurve.models.learner import Examples, LearnerInputs, recency
from solarcurve.models.meflah import METHODS, fit_meflah
from solarcurve.models.point_learner import TRAINERS, PointLearner, Target
from solarcurve.models.scoring.metrics import PHYSICS
from solarcurve.models.trainers.trainer import Objective

BLEND, ENSEMBLE, SHARED = "blend", "ensemble", "shared"
BASELINES = (PHYSICS, ENSEMBLE, *METHODS)


@dataclass(frozen=True)
class Candidate:
    """A trainer or a baseline, with its settings. Baselines use none of them but the objective, for scoring."""

    name: str
    objective: Objective = "rmse"
    target: Target = "correction"
    half_life_days: float = 0  # 0: all days count alike
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def learner(self) -> PointLearner:
        return PointLearner(self.name, self.target, self.objective, self.parameters)

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Component:
        if self.name == PHYSICS:
            return ChainComponent(matching_factor(predictors.physics_kw, power_kw))
        if self.name == ENSEMBLE:
            mean = EnsembleComponent("weather_chains" if "weather_chains" in predictors.ensembles else "chains")
            return replace(mean, factor=matching_factor(mean.predict(predictors), power_kw))
        if self.name in METHODS:
            return MeflahComponent(fit_meflah(self.name, power_kw, *meflah_inputs(self.name, predictors)))
        k_pv, weight = power_kw / predictors.power_clear_kw, recency(predictors.day, self.half_life_days)
        return LearnedComponent(self.learner, self.learner.learn(Examples(LearnerInputs.of(predictors), k_pv, weight)))

    def out_of_fold(self, training: TrainingSet) -> np.ndarray:
        """Each later row's power as predicted from the days before its fold; NaN on the first days."""
        folds = forward_folds(training.predictors.day)
        return join_folds(training, [self.predict_fold(training, fold) for fold in folds])

    def predict_fold(self, training: TrainingSet, fold: "Fold") -> np.ndarray:
        rough = replace(self, parameters=self.parameters | tuned.IN_FOLDS.get(self.name, {}))
        component = rough.fit(training.predictors.select(fold.train), training.power_kw[fold.train])
        return component.predict(training.predictors.select(fold.test))

    def describe(self) -> dict[str, Any]:
        if self.name in BASELINES:
            return {}
        return {"target": self.target, "half_life_days": self.half_life_days, **self.learner.trainer.get_params()}


def matching_factor(predicted_kw: np.ndarray, power_kw: np.ndarray) -> float:
    """The factor with which a prediction has the measured energy."""
    return float(power_kw.sum() / max(predicted_kw.sum(), 1e-12))


def quick_learners(template: Candidate) -> list[Candidate]:
    """Two that stand in for all the trainers where speed matters, with the target and weights of `template`."""
    few_trees = {"n_estimators": 50, "learning_rate": 0.12}
    return [replace(template, name="linear", parameters={}), replace(template, name="boosting", parameters=few_trees)]


def validation_loss(predicted: np.ndarray, training: TrainingSet, objective: Objective) -> float:
    error = predicted - training.power_kw
    return loss(error[np.isfinite(error)], objective)


def available_trainers(asked: Sequence[str] | None) -> tuple[list[str], list[str]]:
    """The trainers to run, and a sentence on each that cannot. The baselines always run, and may be named."""
    for name in asked or ():
        if name not in (*TRAINERS, *BASELINES):
            raise InputError(f'models: "{name}" is not a trainer. {suggest(name, [*TRAINERS, PHYSICS])}')
    wanted = [name for name in TRAINERS if asked is None or name in asked]
    reasons = {name: reason for name in wanted if (reason := TRAINERS[name].why_unavailable())}
    if reasons and len(reasons) == len(wanted):
        raise InputError(" ".join(reasons.values()))
    notes = [f'"{name}" was left out. {reason}' for name, reason in reasons.items()]
    return [name for name in wanted if name not in reasons], notes


@dataclass(frozen=True)
class Fold:
    train: slice
    test: slice


def forward_folds(day: np.ndarray) -> list[Fold]:
    """Three runs of later days, each with all the days before it to train on. `day` is sorted."""
    days = np.unique(day)
    edges = np.searchsorted(day, [days[int(share * len(days))] for share in tuned.FOLD_STARTS]).tolist()
    return [Fold(slice(0, first), slice(first, last)) for first, last in pairwise([*edges, len(day)])]


def join_folds(training: TrainingSet, by_fold: Sequence[np.ndarray]) -> np.ndarray:
    first_days = np.full(len(training.power_kw) - sum(map(len, by_fold)), np.nan)
    return np.concatenate([first_days, *by_fold]).clip(0, training.ceiling_kw)


def loss(error: np.ndarray, objective: Objective) -> float:
    return float(np.sqrt(np.mean(error**2)) if objective == "rmse" else np.mean(np.abs(error)))
