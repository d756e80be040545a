"""Choices made before the candidates are fitted: how to read the weather, and which predictors to use."""

import re
from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.forecasts import MOST_PROVIDERS, fit_correction, forecast_terms, member_columns
from solarcurve.features.predictors import GROUPS, Predictors
from solarcurve.features.training_set import CheckedData, TrainingSet, build_training_set
from solarcurve.models.blend import Blend
from solarcurve.models.fitting.candidates import (
    forward_folds,
    predict_out_of_fold,
    quick_learners,
    run_each,
    validation_loss,
)
from solarcurve.models.fitting.selection import blend_weights
from solarcurve.models.learners.learner import Learner, Target
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.search import search_chains
from solarcurve.physics.stages.clear_sky import AIR_COLUMNS

# Permutation importance.

_MOST_ROWS = 600
_STAND_INS = {
    "physics_kw": ["k_chain"],
    "irradiance": ["poa_global"],
    "temp_module": ["temp_cell"],
    "temp_air": ["temp_air"],
}


def permutation_importance(
    blend: Blend, predictors: Predictors, power_kw: np.ndarray
) -> dict[str, dict[str, float]] | None:
    """The rise in RMSE [kW] when one predictor ("features") or a whole group ("groups") is shuffled, largest first."""
    random = np.random.default_rng(0)
    rows = random.permutation(np.flatnonzero(np.isfinite(power_kw)))[:_MOST_ROWS]
    if len(rows) < 2 or not predictors.names:
        return None
    names, groups = np.array(predictors.names), np.array(predictors.groups)
    shuffles = {("features", name): names == name for name in predictors.names}
    shuffles |= {("groups", group): groups == group for group in GROUPS if group in groups}

    # All shuffles go through the blend as one table, with the untouched rows first.
    shuffled = np.vstack([np.zeros(len(names), bool), *shuffles.values()])
    own, other = predictors.select(rows), predictors.select(np.roll(rows, 1))
    stacked = predictors.select(np.tile(rows, len(shuffled)))
    moved: dict[str, Any] = {"x": np.where(shuffled[:, None], other.x, own.x).reshape(stacked.x.shape)}
    # The chain and the Meflah fits read their inputs directly, so those move with the predictors that stand for them.
    other = replace(other, physics_kw=other.physics_kw / other.power_clear_kw * own.power_clear_kw)
    for field, stand_ins in _STAND_INS.items():
        moves = shuffled[:, np.isin(names, stand_ins)].any(axis=1, keepdims=True)
        moved[field] = np.where(moves, getattr(other, field), getattr(own, field)).ravel()
    stacked = replace(stacked, **moved)
    errors = np.sqrt(((blend.predict(stacked).reshape(len(shuffled), -1) - power_kw[rows]) ** 2).mean(axis=1))
    importance: dict[str, dict[str, float]] = {"features": {}, "groups": {}}
    for (kind, name), rise in sorted(zip(shuffles, errors[1:] - errors[0], strict=True), key=lambda item: -item[1]):
        importance[kind][name] = float(rise)
    return importance


# Ways to make more of the weather. Each offers a changed builder if the data allows it, and says what it does.

_NEIGHBOUR = re.compile(r"^ghi_|_(north|east|south|west)$")
_ALIKE = 0.8  # the least correlation of a neighbour's light with the plant's


@dataclass(frozen=True)
class WeatherOption:
    offer: Callable[[CheckedData, FeatureBuilder, TrainingSet], FeatureBuilder | None]
    margin: float  # the share of the error that it must save
    if_taken: str
    if_not: str = ""  # where the user gave a column for it


def _tilted_sensor(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    is_found = "poa_global" not in checked.weather and any(
        it.kind == "tilted_sensor" for it in checked.quality.findings
    )
    return replace(builder, ghi_is_tilted=True) if is_found else None


def _own_air(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    air = [name for name in AIR_COLUMNS if name in checked.weather and name not in builder.extra]
    if not air or builder.system.has("chain.clear_sky|ghi_clear", builder.inputs):
        return None
    return replace(
        builder, system=builder.system.with_models(clear_sky="rest2_columns"), inputs=(*builder.inputs, *air)
    )


def _weighed_providers(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    """Each member goes through the chain, and they are weighed as a blend's components are."""
    names = member_columns(checked.weather.columns).get("ghi", [])
    if not 2 <= len(names) <= MOST_PROVIDERS or builder.ghi_is_tilted:
        return None
    rows, chain = training.predictors.rows, training.builder
    weather = checked.weather.drop(columns=["dni", "dhi"], errors="ignore")
    own = {name: weather.assign(ghi=weather[name].fillna(weather["ghi"])) for name in names}
    power_kw = pd.DataFrame(
        {name: chain.run_chain(it, checked.timing)["power_kw"].iloc[rows] for name, it in own.items()}
    )
    scaled = power_kw * training.power_kw.sum() / power_kw.sum().clip(1e-9)
    weights = dict.fromkeys(names, 0.0) | blend_weights(scaled, training.power_kw, len(training.dates), "rmse")
    return replace(builder, ghi_steps=replace(builder.ghi_steps, provider_weights=weights))


def _corrected_forecast(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    if checked.ghi_measured is None or "ghi" not in builder.chain_columns:
        return None
    timing, sky = checked.timing, builder.observe_sky(checked.weather, checked.timing)
    ghi = builder.chain_input(checked.weather, timing, sky)["ghi"].to_numpy()
    terms = forecast_terms(ghi, sky, builder.context, timing.step.total_seconds(), builder.system.site.longitude)
    slopes = fit_correction(ghi, checked.ghi_measured, *terms, sky)
    return None if slopes is None else replace(builder, ghi_steps=replace(builder.ghi_steps, slopes=slopes))


def _neighbours(checked: CheckedData, builder: FeatureBuilder, training: TrainingSet) -> FeatureBuilder | None:
    named = [name for name in builder.extra if _NEIGHBOUR.search(name) and name in checked.weather]
    if not named or "ghi" not in builder.chain_columns:
        return None
    ghi, others = checked.weather["ghi"], checked.weather[named]
    with np.errstate(all="ignore"):
        is_light = (others.corrwith(ghi) > _ALIKE) & (others.mean() / ghi.mean()).between(0.5, 2)
    return replace(builder, neighbours=tuple(is_light.index[is_light])) if is_light.any() else None


WEATHER_OPTIONS = (
    WeatherOption(
        _tilted_sensor,
        tuned.OPTION_MARGIN,
        "The ghi column validates better as a sensor in the array's plane, and is used as one.",
    ),
    WeatherOption(
        _own_air,
        tuned.OPTION_MARGIN,
        "The clear sky is REST2's, with the weather's aerosol and water, since that validates better.",
        "A clear sky from the weather's aerosol and water validates no better, so those columns are not read.",
    ),
    WeatherOption(
        _weighed_providers,
        tuned.OPTION_MARGIN,
        "The members of ghi validate better with weights of their own. Always give them in the same order.",
    ),
    WeatherOption(
        _corrected_forecast,
        tuned.OPTION_MARGIN,
        "The forecast of ghi is corrected against ghi_measured before the chain, since that validates better.",
        "Correcting the forecast against ghi_measured validates no better, so that column is not used.",
    ),
    WeatherOption(_neighbours, 0.0, "The light at neighbouring points is used as a clear-sky index too."),
)


# What is settled before the candidates are fitted. Two quick learners try each option on the forward folds.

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
    training, probe = build_training_set(checked, builder), Learner("", settings.objective)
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


def choose_template(training: TrainingSet, settings: TrainSettings, threads: int | None) -> Learner:
    """The learners' target, as a nameless learner."""
    targets: tuple[Target, ...] = ("correction", "k_pv") if settings.target == "auto" else (settings.target,)
    options = [Learner("", settings.objective, target, settings.half_life_days or 0.0) for target in targets]
    margins = [tuned.RIVAL_MARGIN * (target == "k_pv") for target in targets]
    return options[_best([(training, option) for option in options], margins, threads)]


def rank_predictors(training: TrainingSet, template: Learner) -> tuple[str, ...]:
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


def _best(trials: Sequence[tuple[TrainingSet, Learner]], margins: Sequence[float], threads: int | None) -> int:
    """The position of the trial to take. Each must win by its margin."""

    def score(trial: tuple[TrainingSet, Learner]) -> float:
        training, template = trial[0].thinned(_PROBE_ROWS), trial[1]
        predicted = np.mean([predict_out_of_fold(probe, training) for probe in quick_learners(template)], axis=0)
        return validation_loss(predicted, training, template.objective)

    if len(trials) == 1:
        return 0
    return int(np.argmin(run_each(score, trials, threads) * (1 + np.array(margins))))
