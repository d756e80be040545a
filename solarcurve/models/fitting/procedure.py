"""The training procedure, from a data set to a power curve. It sees nothing but the data set that it is given."""

import logging
from dataclasses import dataclass, replace
from itertools import pairwise, starmap

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.checks.history import Quality
from solarcurve.data.checks.weather import TrainingWeather
from solarcurve.data.dataset import Dataset, WeatherRows
from solarcurve.data.inputs import Meter
from solarcurve.data.io.frames import describe_frame
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.errors import InputError, option, suggest
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.forecasts import member_columns
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet, build_training_set, check_data
from solarcurve.models.blend import EnsembleComponent
from solarcurve.models.curve import CurveRun, PowerCurve
from solarcurve.models.fitting.candidates import (
    BASELINES,
    BLEND,
    ENSEMBLE,
    SHARED,
    SharedCandidate,
    available_trainers,
    borrow,
    forward_folds,
    one_blas_thread,
    run_each,
)
from solarcurve.models.fitting.options import choose_builder, choose_template, rank_predictors
from solarcurve.models.fitting.quantiles import (
    CalibrationSet,
    Compose,
    OutOfFold,
    QuantileSelection,
    select_quantiles,
    unseen_power,
    validate_methods,
)
from solarcurve.models.fitting.selection import ModelSelection, refit_pick, select_model
from solarcurve.models.learners.learner import Learner
from solarcurve.models.performance_index import DailyEnergy, PerformanceIndex, Prior, fit_index, unseen_months
from solarcurve.models.pooling import SharedModel
from solarcurve.models.quantiles.model import METHODS, choose_methods
from solarcurve.models.recent_power import RecentPower
from solarcurve.models.snow import fit_snow
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.sun import solar_days
from solarcurve.physics.system import System
from solarcurve.version import __version__

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class LaterDays:
    """What a fitted curve predicts for days that it has not seen. Tables are in kW, by interval start."""

    predictors: Predictors
    candidates: pd.DataFrame
    unadjusted: pd.DataFrame  # the same without the performance index and snow
    in_full: pd.DataFrame  # of the pick, from `PowerCurve.predict_in_full`
    quantiles: pd.DataFrame | None  # of the pick
    by_method: OutOfFold


@dataclass(frozen=True)
class FittedCurve:
    """A curve beside the evidence for it."""

    curve: PowerCurve
    settings: TrainSettings
    uncalibrated: FeatureBuilder  # with the choices made, and the plant as declared
    training: TrainingSet
    selection: ModelSelection
    quantiles: QuantileSelection | None
    fold_starts: list[int]  # the solar day on which each forward fold begins
    quality: Quality
    notes: tuple[str, ...]
    alone_because: str | None = None  # if a shared model was offered, and not taken

    def predict_later(self, dataset: Dataset, threads: int | None = None, first_row: int = 0) -> LaterDays:
        """Every candidate and quantile method on the rows of `dataset` from `first_row` on.

        The rows before it tell of snow that still lies.
        """
        curve, selection, starts = self.curve, self.selection, dataset.table.index
        lead_in = curve.builder.lead_in(starts, first_row)
        predictors = curve.builder.build(dataset.table.iloc[lead_in:], dataset.timing).from_row(first_row - lead_in)

        def run(name: str) -> CurveRun:
            if name == selection.pick:
                return curve.run(predictors)
            rival = replace(curve, blend=selection.blend_of(name), quantiles=None)
            whole = (replace(rival, index=None, snow=None) if name in BASELINES else rival).run(predictors)
            return replace(whole, table=whole.table[["power_kw"]].copy())  # the other columns would fill the memory

        names = [*selection.components, BLEND]
        runs = dict(zip(names, run_each(run, names, threads), strict=True))
        picked = runs[selection.pick]
        return LaterDays(
            predictors=predictors,
            candidates=pd.DataFrame({name: it.table["power_kw"] for name, it in runs.items()}),
            unadjusted=pd.DataFrame({name: it.blend_kw for name, it in runs.items()}, predictors.starts),
            in_full=picked.table,
            quantiles=curve.at_levels(picked.table).iloc[:, 1:] if picked.by_method else None,
            by_method={name: pd.DataFrame(it, predictors.starts) for name, it in picked.by_method.items()},
        )


def check_settings(settings: TrainSettings) -> tuple[dict[str, Learner], list[str]]:
    """The trainers to run, and a sentence on each that cannot. Refuses what is wrong whatever the data."""
    trainers, notes = available_trainers(settings.models)
    if settings.pick not in (None, *(known := (*trainers, *BASELINES, BLEND, SHARED))):
        raise InputError(f'pick: "{settings.pick}" is not among the candidates. {suggest(str(settings.pick), known)}')
    if settings.quantile_method != "auto" and not settings.quantiles:
        example = option("quantiles", "0.05,0.5,0.95")
        raise InputError(f"quantile_method is set, but no quantiles are asked for. Add, say, {example}.")
    return trainers, notes


@one_blas_thread()
def fit_curve(
    dataset: Dataset,
    system: System,
    settings: TrainSettings,
    name: str = "plant",
    threads: int | None = None,
    shared: SharedModel | None = None,
) -> FittedCurve:
    """Check the data, calibrate, validate every candidate forward in time, and pick."""
    trainers, notes = check_settings(settings)
    _log.info("Checking the data and calibrating the model chain", extra={"progress": 0.15})
    checked = check_data(dataset, system)
    methods = choose_methods(settings.quantile_method, checked.weather.columns, trainers) if settings.quantiles else []
    ensembles = {ensemble for method in methods if (ensemble := METHODS[method].ensemble)}
    if member_columns(checked.weather.columns):
        ensembles.add("weather_chains")
    elif ENSEMBLE in (settings.pick, *(settings.models or ())):
        ensembles.add("chains")
    declared = FeatureBuilder.for_weather(system, checked.weather.columns, dataset.extra, settings.context)
    builder, training, chosen = choose_builder(checked, declared, ensembles, settings, threads)
    template = choose_template(training, settings, threads) if trainers else Learner("", settings.objective)
    if trainers and settings.top_features:
        names = rank_predictors(training, template)[: settings.top_features]
        builder = replace(builder, names=names, forecasts=training.builder.forecasts)
        training = build_training_set(checked, builder)

    offer = None
    if shared:
        days = solar_days(dataset.table.index[-1:], dataset.timing.duration, calendar_longitude(system.site))
        offer = borrow(shared, int(days[0]) + 1, training, checked.quality.findings, settings)
    borrowed, refusal = (offer, None) if isinstance(offer, SharedCandidate) else (None, offer)
    if settings.pick == SHARED and not borrowed:
        raise InputError(f'pick: "{SHARED}" cannot be used. ' + (refusal or "It needs a fleet's shared model."))
    training, index = _remove_drift(training, borrowed)
    selection = select_model(training, trainers, template, settings, threads, borrowed)
    fold_starts = [int(training.predictors.day[fold.test.start]) for fold in forward_folds(training.predictors.day)]
    curve = _point_curve(name, dataset, training, selection, index)
    compose, quantiles = _composer(curve, training, borrowed, fold_starts), None
    if methods:
        _log.info("Fitting and calibrating %d quantiles", len(settings.quantiles))
        rows = _calibration_set(training, selection, settings)
        by_method = validate_methods(methods, rows, threads)
        quantiles = select_quantiles(settings.quantiles, rows, by_method, compose, threads)
    curve = _complete(curve, dataset, training, selection, quantiles, compose)
    notes += [*chosen, *checked.notes, *training.notes]
    return FittedCurve(
        curve, settings, builder, training, selection, quantiles, fold_starts, checked.quality, tuple(notes), refusal
    )


@one_blas_thread()
def refit_curve(earlier: FittedCurve, dataset: Dataset, later: LaterDays, threads: int | None = None) -> FittedCurve:
    """Fit the pick again on `dataset`, which continues the days that it was chosen on. No choice is made again.

    What was predicted for the `later` days makes them one more forward fold.
    """
    _log.info("Refitting the pick, %s, on all days", earlier.selection.pick, extra={"progress": 0.8})
    settings, chosen = earlier.settings, earlier.curve.builder
    checked = check_data(dataset, earlier.uncalibrated.system)
    builder = replace(earlier.uncalibrated, names=chosen.names, forecasts=chosen.forecasts, ensembles=chosen.ensembles)
    training = build_training_set(checked, builder)
    borrowed = earlier.selection.borrowed and replace(earlier.selection.borrowed, first_unseen=np.inf)
    training, index = _remove_drift(training, borrowed)
    change = _rescaling(earlier.training, training)
    out_of_fold = change * pd.concat([earlier.selection.out_of_fold, later.unadjusted])
    selection = refit_pick(earlier.selection, training, out_of_fold, borrowed, threads)
    fold_starts = [*earlier.fold_starts, int(earlier.training.measured.day[-1]) + 1]
    curve = _point_curve(earlier.curve.name, dataset, training, selection, index)
    compose, quantiles = _composer(curve, training, borrowed, fold_starts), None
    if earlier.quantiles:
        by_method = {
            name: change * pd.concat([earlier.quantiles.out_of_fold[name], later.by_method.get(name)])
            for name in earlier.quantiles.model.weights
        }
        rows = _calibration_set(training, selection, settings)
        quantiles = select_quantiles(settings.quantiles, rows, by_method, compose, threads)
    curve = _complete(curve, dataset, training, selection, quantiles, compose)
    notes = tuple(dict.fromkeys((*earlier.notes, *checked.notes)))
    return FittedCurve(curve, settings, builder, training, selection, quantiles, fold_starts, checked.quality, notes)


def _index_inputs(training: TrainingSet, borrowed: SharedCandidate | None) -> tuple[DailyEnergy, Prior]:
    """What to expect of the plant comes from its chain and its nameplate, or from its fleet."""
    predictors, stage = training.predictors, borrowed and borrowed.stage
    if stage:
        expected_kw = stage.component.predict(predictors).clip(0, training.ceiling_kw)
        prior = Prior.from_nameplate(training, stage.output_factor, stage.factor_spread)
    else:
        expected_kw = predictors.physics_kw
        prior = Prior.from_nameplate(training, tuned.USUAL_OUTPUT_FACTOR, tuned.OUTPUT_FACTOR_SPREAD)
    return DailyEnergy.of(predictors.day, training.power_kw, expected_kw), prior


def _remove_drift(training: TrainingSet, borrowed: SharedCandidate | None) -> tuple[TrainingSet, PerformanceIndex]:
    fit = fit_index(*_index_inputs(training, borrowed), training)
    return training.divided_by(fit.drift_on(training.measured.day)), fit.index


def _rescaling(earlier: TrainingSet, later: TrainingSet) -> float:
    """The factor between the two on the days that they share, as more days told more of steps and drift."""
    then, now = (pd.Series(it.power_kw, it.predictors.starts) for it in (earlier, later))
    then, now = then.align(now, join="inner")
    return float(now.sum() / then.sum()) if then.sum() > 0 else 1.0


def _composer(
    curve: PowerCurve, training: TrainingSet, borrowed: SharedCandidate | None, fold_starts: list[int]
) -> Compose:
    energy, prior = _index_inputs(training, borrowed)
    by_fold = []
    for first_day in fold_starts:
        index = fit_index(energy.select(energy.day < max(first_day, energy.day[0] + 1)), prior, training).index
        index = index.without_mean() if curve.record["pick"] in BASELINES else index
        by_fold.append(replace(curve, index=replace(index, yearly_drift=0.0)))  # the rows have no drift left

    def compose(predictors: Predictors, point_kw: np.ndarray, at_knots: np.ndarray | None) -> pd.DataFrame:
        edges, tables = [0, *np.searchsorted(predictors.day, fold_starts[1:]), len(predictors)], []
        for as_known, rows in zip(by_fold, starmap(slice, pairwise(edges)), strict=True):
            own = predictors.select(rows).alone()
            composed = as_known.compose(own, point_kw[rows], None if at_knots is None else at_knots[rows])
            tables.append(composed.on_all_rows(own))
        return pd.concat(tables)

    return compose


def _calibration_set(training: TrainingSet, selection: ModelSelection, settings: TrainSettings) -> CalibrationSet:
    out_of_fold_kw, blend = selection.mix(selection.out_of_fold, selection.pick), selection.blend_of(selection.pick)
    return CalibrationSet.of(training, out_of_fold_kw, blend, settings.half_life_days or 0, settings.seed)


def _point_curve(
    name: str, dataset: Dataset, training: TrainingSet, selection: ModelSelection, index: PerformanceIndex
) -> PowerCurve:
    """The curve without quantiles and recent power. A baseline's power stays as its equation gives it."""
    builder, starts, blend = training.builder, dataset.table.index, selection.blend_of(selection.pick)
    is_baseline = selection.pick in BASELINES
    snow = None if is_baseline else fit_snow(training, blend, dataset.timing.step)
    record = {
        "pick": selection.pick,
        "objective": selection.objective,
        "weights": selection.weights_of(selection.pick),
        "trained_from": starts[0].isoformat(),
        "trained_until": (starts[-1] + dataset.timing.step).isoformat(),
        "fitted": training.fitted,
        "unseen_months": unseen_months(training.dates),
        "knows_snow": snow is not None,
        "members": [column for column in dataset.table if "@" in column and column not in builder.inputs],
        "version": __version__,
    }
    stage = selection.borrowed.stage if selection.borrowed else None
    if stage and stage.until > training.measured.day[-1] + 1:
        record["trained_until"] = stage.period["trained_until"]  # those days are no test any more
    weather = WeatherRows(dataset.table.set_axis(dataset.timing.stamps(starts)), dataset.timing)
    return PowerCurve(
        name=name,
        builder=replace(builder, reads_snow=snow is not None),
        timing=dataset.weather_timing,
        sources=dataset.weather_sources,
        blend=blend,
        record=record,
        training_weather=TrainingWeather.of(builder.system.site, weather, builder.inputs, builder.ghi_is_tilted),
        index=index.without_mean() if is_baseline else index,
        snow=snow,
    )


def _complete(
    curve: PowerCurve,
    dataset: Dataset,
    training: TrainingSet,
    selection: ModelSelection,
    quantiles: QuantileSelection | None,
    compose: Compose,
) -> PowerCurve:
    """Add the quantiles and recent power, and drop the ensembles that nothing reads."""
    needed = {METHODS[method].ensemble for method in quantiles.model.weights} if quantiles else set()
    needed |= {it.ensemble for it in curve.blend.components if isinstance(it, EnsembleComponent)}
    ensembles = {name: chains for name, chains in curve.builder.ensembles.items() if name in needed}
    return replace(
        curve,
        builder=replace(curve.builder, ensembles=ensembles),
        quantiles=quantiles.model if quantiles else None,
        recent=_fit_recent(dataset, training, selection, quantiles, compose),
    )


def _fit_recent(
    dataset: Dataset,
    training: TrainingSet,
    selection: ModelSelection,
    quantiles: QuantileSelection | None,
    compose: Compose,
) -> RecentPower:
    """On the days of the forward folds. Their outages and snow count too, since the meter will read those."""
    out_of_fold_kw = selection.mix(selection.out_of_fold, selection.pick)
    first = int(np.isfinite(out_of_fold_kw).argmax())
    later = training.select(np.arange(len(training.is_clean)) >= np.flatnonzero(training.is_clean)[first])
    point_kw = unseen_power(later, out_of_fold_kw[first:], selection.blend_of(selection.pick))
    table = compose(later.measured, point_kw, None)
    table = table.join(quantiles.calibrated) if quantiles else table
    source = dataset.power_source or describe_frame(dataset.table, ["power_kw"], dataset.timing.label, None, ())
    meter = Meter(source, dataset.power_timing or dataset.timing, training.builder.system.plant.total_dc_kw)
    capacity_kw = later.measured.capacity_kw
    known_kw = dataset.without_bridged(later.measured_kw, table.index)
    return RecentPower.fit(table, known_kw, dataset.timing, meter, capacity_kw, training.ceiling_kw)
