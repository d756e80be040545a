"""What is settled before the candidates are fitted. Two quick learners try each option on the forward folds."""

from collections.abc import Collection, Sequence
from dataclasses import replace

import numpy as np

from solarcurve import tuned
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.training_set import CheckedData, TrainingSet, build_training_set
from solarcurve.models.components import Blend
from solarcurve.models.fitting.candidates import Candidate, forward_folds, quick_learners, validation_loss
from solarcurve.models.fitting.parallel import run_each
from solarcurve.models.fitting.weather_options import WEATHER_OPTIONS
from solarcurve.models.importance import permutation_importance
from solarcurve.models.point_learner import Target
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.chain_search import search_chains

_PROBE_ROWS = 4000


def choose_builder(
    checked: CheckedData,
    declared: FeatureBuilder,
    ensembles: Collection[str],
    settings: TrainSettings,
    threads: int | None,
) -> tuple[FeatureBuilder, TrainingSet, list[str]]:
    """How to read the weather, with a sentence on each option, and any best chain. The builder is not calibrated."""
    builder, notes = declared.with_ensembles(ensembles, settings.seed), list[str]()
    training, probe = build_training_set(checked, builder), Candidate("", settings.objective)
    for option in WEATHER_OPTIONS:
        if (offered := option.offer(checked, builder, training)) is None:
            continue
        offered = offered.with_ensembles(ensembles, settings.seed)
        rival = build_training_set(checked, offered)
        if is_taken := _best([(training, probe), (rival, probe)], (0, option.margin), threads):
            builder, training = offered, rival
        notes += filter(None, [option.if_taken if is_taken else option.if_not])
    if not settings.search_chains:
        return builder, training, notes
    weather, duration = builder.chain_input(checked.weather, checked.timing), checked.timing.duration
    calibrated = training.builder.system.replace(chain=builder.system.chain)
    found = search_chains(calibrated, weather, checked.power_kw, duration)
    builder = replace(builder, system=builder.system.replace(chain=found.best.chain))
    return builder, build_training_set(checked, builder), notes


def choose_template(training: TrainingSet, settings: TrainSettings, threads: int | None) -> Candidate:
    """The target and the weight of recent days, as a nameless candidate."""
    targets: tuple[Target, ...] = ("correction", "k_pv") if settings.target == "auto" else (settings.target,)
    offered = (0.0, tuned.HALF_LIFE_DAYS) if training.spans_seasons else (0.0,)
    half_lives = offered if settings.half_life_days is None else (settings.half_life_days,)
    options = [Candidate("", settings.objective, target, half_life) for target in targets for half_life in half_lives]
    margins = [
        tuned.OPTION_MARGIN * bool(option.half_life_days) + tuned.DIRECT_TARGET_MARGIN * (option.target == "k_pv")
        for option in options
    ]
    return options[_best([(training, option) for option in options], margins, threads)]


def rank_predictors(training: TrainingSet, template: Candidate) -> tuple[str, ...]:
    """The predictors, with those that matter most on the forward folds first."""
    training = training.thinned(3 * _PROBE_ROWS)
    predictors, power_kw = training.predictors, training.power_kw
    rises = dict.fromkeys(predictors.names, 0.0)
    for fold in forward_folds(predictors.day):
        probes = (probe.fit(predictors.select(fold.train), power_kw[fold.train]) for probe in quick_learners(template))
        blend = Blend(tuple(probes), (0.5, 0.5), training.ceiling_kw)
        if found := permutation_importance(blend, predictors.select(fold.test), power_kw[fold.test]):
            for name, rise in found["features"].items():
                rises[name] += rise
    return tuple(sorted(rises, key=lambda name: -rises[name]))


def _best(trials: Sequence[tuple[TrainingSet, Candidate]], margins: Sequence[float], threads: int | None) -> int:
    """The position of the trial to take. Each must win by its margin."""

    def score(trial: tuple[TrainingSet, Candidate]) -> float:
        training, template = trial[0].thinned(_PROBE_ROWS), trial[1]
        predicted = np.mean([probe.out_of_fold(training) for probe in quick_learners(template)], axis=0)
        return validation_loss(predicted, training, template.objective)

    if len(trials) == 1:
        return 0
    return int(np.argmin(run_each(score, trials, threads) * (1 + np.array(margins))))
