"""The candidates for a curve, and how each is validated and tuned."""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from solarcurve.data.checks.observations import Finding
from solarcurve.errors import InputError, suggest
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.blend import (
    ChainComponent,
    Component,
    EnsembleComponent,
    MeflahComponent,
)
from solarcurve.models.learners.base import Objective, Span
from solarcurve.models.learners.foreign import Foreign
from solarcurve.models.learners.learner import TRAINERS, Learner
from solarcurve.models.pooling import Eligibility, SharedModel, Stage
from solarcurve.models.regressions import METHODS
from solarcurve.models.scoring.metrics import PHYSICS
from solarcurve.models.scoring.scores import TAKEN_NAMES
from solarcurve.models.train_settings import TrainSettings

if TYPE_CHECKING:
    import optuna

# Running independent fits side by side.

Item = TypeVar("Item")
Result = TypeVar("Result")


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def run_each(job: Callable[[Item], Result], items: Iterable[Item], threads: int | None) -> list[Result]:
    """`job` of each item, in order. Every fit uses one thread, so the number of threads never changes a result."""
    if (threads := threads or usable_cores()) == 1:
        return list(map(job, items))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(job, items))
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def one_blas_thread() -> Iterator[None]:
    with threadpool_limits(1, "blas"):
        yield


# The candidates on the leaderboard, and their validation forward in time, on whole days.

BLEND, ENSEMBLE, SHARED = "blend", "ensemble", "shared"
FOLD_STARTS = (0.4, 0.6, 0.8)  # shares of the training days, from which each forward fold predicts
_IN_FOLDS = {"forest": {"n_estimators": 20}}  # a fit that will only be scored may be rougher
BASELINES = (PHYSICS, ENSEMBLE, *METHODS)
_RESERVED = (*TRAINERS, *BASELINES, BLEND, SHARED, *TAKEN_NAMES, "pick", "persistence", "climatology")


def baseline(name: str, predictors: Predictors) -> Component:
    if name == PHYSICS:
        return ChainComponent()
    if name == ENSEMBLE:
        return EnsembleComponent("weather_chains" if "weather_chains" in predictors.ensembles else "chains")
    return MeflahComponent(name)


def quick_learners(template: Learner) -> list[Learner]:
    """Two that stand in for all the trainers where speed matters, with the target and weights of `template`."""
    few_trees = {"n_estimators": 50, "learning_rate": 0.12}
    return [replace(template, name="linear", parameters={}), replace(template, name="boosting", parameters=few_trees)]


def validation_loss(predicted: np.ndarray, training: TrainingSet, objective: Objective) -> float:
    error = predicted - training.power_kw
    return loss(error[np.isfinite(error)], objective)


def available_trainers(asked: Collection[str] | None) -> tuple[dict[str, Learner], list[str]]:
    """The learners to run by name, and a sentence on each that cannot. The baselines always run, and may be named."""
    own = {name: it for name, it in asked.items() if isinstance(it, Learner)} if isinstance(asked, dict) else {}
    for name in asked or ():
        if name not in (*own, *TRAINERS, *BASELINES):
            raise InputError(f'models: "{name}" is not a trainer. {suggest(name, [*TRAINERS, PHYSICS])}')
    for name, learner in own.items():
        is_taken = name in _RESERVED or re.fullmatch(r"q[\d.]+", name)
        if is_taken and not (name in TRAINERS and name == learner.name):
            raise InputError(f'models: "{name}" means something else in the results. Name yours, say, "my {name}".')
    wanted = {name: Learner(name) for name in TRAINERS if asked is None or name in asked} | own
    reasons = {name: reason for name, it in wanted.items() if (reason := it.trainer.why_unavailable())}
    if reasons and len(reasons) == len(wanted):
        raise InputError(" ".join(reasons.values()))
    notes = [f'"{name}" was left out. {reason}' for name, reason in reasons.items()]
    return {name: it for name, it in wanted.items() if name not in reasons}, notes


def require_storable(settings: TrainSettings) -> None:
    """Refuse, before training, a user's estimator that a curve could not be saved with."""
    for name, learner in available_trainers(settings.models)[0].items():
        if isinstance(trainer := learner.trainer, Foreign):
            try:
                trainer.require_storable()
            except InputError as error:
                raise InputError(f'models: "{name}": {error}') from error


@dataclass(frozen=True)
class Fold:
    train: slice
    test: slice


def forward_folds(day: np.ndarray) -> list[Fold]:
    """Three runs of later days, each with all the days before it to train on. `day` is sorted."""
    days = np.unique(day)
    edges = np.searchsorted(day, [days[int(share * len(days))] for share in FOLD_STARTS]).tolist()
    return [Fold(slice(0, first), slice(first, last)) for first, last in pairwise([*edges, len(day)])]


def predict_fold(candidate: "Component | SharedCandidate", training: TrainingSet, fold: Fold) -> np.ndarray:
    """The power on the fold's later rows, from a fit on its earlier ones."""
    if isinstance(candidate, SharedCandidate):
        candidate = replace(candidate, first_unseen=training.predictors.day[fold.test.start])
    elif isinstance(candidate, Learner):
        candidate = replace(candidate, parameters=candidate.parameters | _IN_FOLDS.get(candidate.name, {}))
    fitted = candidate.fit(training.predictors.select(fold.train), training.power_kw[fold.train])
    return fitted.predict(training.predictors.select(fold.test))


def predict_out_of_fold(learner: Learner, training: TrainingSet) -> np.ndarray:
    """Each later row's power as predicted from the days before its fold; NaN on the first days."""
    folds = forward_folds(training.predictors.day)
    return join_folds(training, [predict_fold(learner, training, fold) for fold in folds])


def join_folds(training: TrainingSet, by_fold: Sequence[np.ndarray]) -> np.ndarray:
    first_days = np.full(len(training.power_kw) - sum(map(len, by_fold)), np.nan)
    return np.concatenate([first_days, *by_fold]).clip(0, training.ceiling_kw)


def loss(error: np.ndarray, objective: Objective) -> float:
    return float(np.sqrt(np.mean(error**2)) if objective == "rmse" else np.mean(np.abs(error)))


# A fleet's shared model as a candidate for one plant.


@dataclass(frozen=True)
class SharedCandidate:
    """Only its factor is fitted. Before the model's first stage, the chain stands in for it."""

    shared: SharedModel
    first_unseen: float  # the solar day from which the model must know nothing

    @property
    def stage(self) -> Stage | None:
        return self.shared.known_by(self.first_unseen)

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Component:
        component = self.stage.component if self.stage else ChainComponent()
        return component.fit(predictors, power_kw)

    def describe(self) -> dict[str, object]:
        return {"model": self.shared.name}


def borrow(
    shared: SharedModel, first_unseen: int, training: TrainingSet, findings: Sequence[Finding], settings: TrainSettings
) -> SharedCandidate | str:
    """The candidate, or else why the plant is better off without it."""
    if settings.top_features:
        return "top_features leaves out predictors that the shared model needs."
    stage = shared.known_by(first_unseen)
    objection = Eligibility.of(training, findings).objection(stage.misfit if stage else None)
    return objection or SharedCandidate(shared, first_unseen)


# Hyperparameter search with Optuna, on the forward folds.

_DEFAULT_TRIALS = 20
_MOST_ROWS = 30_000


def search_space(candidate: Learner) -> dict[str, Span | tuple[Any, ...]]:
    """Without the settings that the user has given."""
    return {name: choices for name, choices in candidate.trainer.search_space.items() if name not in candidate.given}


def tune(
    name: str, candidate: Learner, training: TrainingSet, trials: int | None, seconds: float | None, seed: int
) -> tuple[Learner, list[dict[str, Any]]]:
    """The best settings found, and every trial. The first trial is the candidate as it stands."""
    import optuna  # slow to import

    training = training.thinned(_MOST_ROWS)
    space = search_space(candidate)

    def with_parameters(parameters: dict[str, Any]) -> Learner:
        return replace(candidate, parameters=candidate.parameters | parameters)

    def objective(trial: optuna.Trial) -> float:
        tried = with_parameters({name: _suggest(trial, name, choices) for name, choices in space.items()})
        return validation_loss(predict_out_of_fold(tried, training), training, candidate.objective)

    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.WARNING)
    try:
        study = optuna.create_study(sampler=optuna.samplers.TPESampler(seed=seed, n_startup_trials=6))
        study.enqueue_trial({name: value for name, value in candidate.describe().items() if name in space})
        study.optimize(objective, n_trials=1)
        rest = None if trials is None and seconds else (trials or _DEFAULT_TRIALS) - 1
        study.optimize(objective, n_trials=rest, timeout=seconds)
    finally:
        optuna.logging.set_verbosity(verbosity)
    log = [{"trainer": name, "parameters": trial.params, "score": trial.value} for trial in study.trials]
    return with_parameters(study.best_params), log


def _suggest(trial: "optuna.Trial", name: str, choices: Span | tuple[Any, ...]) -> Any:
    if not isinstance(choices, Span):
        return trial.suggest_categorical(name, choices)
    if isinstance(choices.low, int) and isinstance(choices.high, int):
        return trial.suggest_int(name, choices.low, choices.high, log=True)
    return trial.suggest_float(name, choices.low, choices.high, log=True)
