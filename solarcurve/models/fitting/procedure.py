"""Fitting a power curve from start to finish."""

import logging
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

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
    one_blas_thread,
    run_each,
)
from solarcurve.models.fitting.options import choose_builder, choose_template, rank_predictors
from solarcurve.models.fitting.quantiles import (
    CalibrationSet,
    OutOfFold,
    QuantileSelection,
    select_quantiles,
    unseen_power,
    validate_methods,
)
from solarcurve.models.fitting.selection import ModelSelection, refit_pick, select_model
from solarcurve.models.learners.learner import Learner
from solarcurve.models.pooling import SharedModel
from solarcurve.models.quantiles.model import METHODS, choose_methods
from solarcurve.models.recent_power import RecentPower
from solarcurve.models.seasons import Adjustments, unseen_months
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.sun import solar_days
from solarcurve.physics.system import System
from solarcurve.version import __version__

_log = logging.getLogger(__name__)


def fit_recent(
    dataset: Dataset,
    training: TrainingSet,
    selection: ModelSelection,
    adjustments: Adjustments,
    quantiles: QuantileSelection | None,
) -> RecentPower:
    """On the days of the forward folds. Their outages and snow count too, since the meter will read those."""
    out_of_fold_kw = selection.mix(selection.out_of_fold, selection.pick)
    first = int(np.isfinite(out_of_fold_kw).argmax())
    later = training.select(np.arange(len(training.is_clean)) >= np.flatnonzero(training.is_clean)[first])
    predictors, point_kw = (
        later.measured,
        unseen_power(later, out_of_fold_kw[first:], selection.blend_of(selection.pick)),
    )
    table = adjustments.apply(predictors.alone(), point_kw, training.ceiling_kw)
    table = table.assign(lasting=0.0).join(quantiles.calibrated) if quantiles else table
    source = dataset.power_source or describe_frame(dataset.table, ["power_kw"], dataset.timing.label, None, ())
    meter = Meter(source, dataset.power_timing or dataset.timing, training.builder.system.plant.total_dc_kw)
    return RecentPower.fit(table, later.measured_kw, dataset.timing, meter, predictors.capacity_kw, training.ceiling_kw)


# The training procedure. It sees nothing but the data set that it is given.

_NEW_STEP = 0.1  # a smaller change in output is a known step measured again; no step that small is reported


@dataclass(frozen=True)
class LaterDays:
    """What a fitted curve predicts for days that it has not seen. Tables are in kW, by interval start."""

    predictors: Predictors
    candidates: pd.DataFrame
    unadjusted: pd.DataFrame  # the same for a clean plant in a known season
    in_full: pd.DataFrame  # of the pick, from `Adjustments.apply`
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
            adjustments = Adjustments() if name in BASELINES else curve.adjustments
            return replace(curve, blend=selection.blend_of(name), quantiles=None, adjustments=adjustments).run(
                predictors
            )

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


def check_settings(settings: TrainSettings) -> tuple[list[str], list[str]]:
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
    selection, quantiles = select_model(training, trainers, template, settings, threads, borrowed), None
    adjustments = _fit_adjustments(dataset, training, selection)
    if methods:
        _log.info("Fitting and calibrating %d quantiles", len(settings.quantiles))
        rows = _calibration_set(training, selection, adjustments, settings)
        quantiles = select_quantiles(settings.quantiles, rows, validate_methods(methods, rows, threads), threads)
    curve = _assemble(name, dataset, training, selection, adjustments, quantiles)
    notes += [*chosen, *checked.notes, *training.notes]
    return FittedCurve(curve, settings, builder, training, selection, quantiles, checked.quality, tuple(notes), refusal)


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
    # The earlier predictions know nothing of a step in capacity that only showed with the later days.
    change = training.rescaled_by / earlier.training.rescaled_by
    change = change if abs(change - 1) > _NEW_STEP else 1.0

    out_of_fold = change * pd.concat([earlier.selection.out_of_fold, later.unadjusted])
    selection, quantiles = refit_pick(earlier.selection, training, out_of_fold, threads), None
    adjustments = _fit_adjustments(dataset, training, selection)
    if earlier.quantiles:
        by_method = {
            name: change * pd.concat([earlier.quantiles.out_of_fold[name], later.by_method.get(name)])
            for name in earlier.quantiles.model.weights
        }
        rows = _calibration_set(training, selection, adjustments, settings)
        quantiles = select_quantiles(settings.quantiles, rows, by_method, threads)
    curve = _assemble(earlier.curve.name, dataset, training, selection, adjustments, quantiles)
    notes = tuple(dict.fromkeys((*earlier.notes, *checked.notes)))
    return FittedCurve(curve, settings, builder, training, selection, quantiles, checked.quality, notes)


def _fit_adjustments(dataset: Dataset, training: TrainingSet, selection: ModelSelection) -> Adjustments:
    blend, borrowed = selection.blend_of(selection.pick), selection.borrowed
    usual_factor = borrowed.usual_output_factor(selection.components.get(SHARED)) if borrowed else None
    return Adjustments.fit(training, blend, dataset.timing.step, selection.pick in BASELINES, usual_factor)


def _calibration_set(
    training: TrainingSet, selection: ModelSelection, adjustments: Adjustments, settings: TrainSettings
) -> CalibrationSet:
    if adjustments.snow:  # which widens the bands by itself
        training = training.select(~training.is_snowy)
    half_life_days = max(
        (it.half_life_days for it in selection.candidates.values() if isinstance(it, Learner)), default=0
    )
    out_of_fold_kw = selection.mix(selection.out_of_fold, selection.pick)
    return CalibrationSet.of(
        training, out_of_fold_kw, selection.blend_of(selection.pick), half_life_days, settings.seed
    )


def _assemble(
    name: str,
    dataset: Dataset,
    training: TrainingSet,
    selection: ModelSelection,
    adjustments: Adjustments,
    quantiles: QuantileSelection | None,
) -> PowerCurve:
    builder, starts = training.builder, dataset.table.index
    needed = {METHODS[method].ensemble for method in quantiles.model.weights} if quantiles else set()
    needed |= {it.ensemble for it in selection.blend_of(selection.pick).components if isinstance(it, EnsembleComponent)}
    ensembles = {name: chains for name, chains in builder.ensembles.items() if name in needed}
    record = {
        "pick": selection.pick,
        "objective": selection.objective,
        "weights": selection.weights_of(selection.pick),
        "trained_from": starts[0].isoformat(),
        "trained_until": (starts[-1] + dataset.timing.step).isoformat(),
        "fitted": training.fitted,
        "unseen_months": unseen_months(training.dates),
        "knows_snow": adjustments.snow is not None,
        "members": [column for column in dataset.table if "@" in column and column not in builder.inputs],
        "version": __version__,
    }
    stage = selection.borrowed.stage if selection.borrowed else None
    if stage and stage.until > training.measured.day[-1] + 1:
        record["trained_until"] = stage.period["trained_until"]  # those days are no test any more
    weather = WeatherRows(dataset.table.set_axis(dataset.timing.stamps(starts)), dataset.timing)
    return PowerCurve(
        name=name,
        builder=replace(builder, ensembles=ensembles, reads_snow=adjustments.snow is not None),
        timing=dataset.weather_timing,
        sources=dataset.weather_sources,
        blend=selection.blend_of(selection.pick),
        quantiles=quantiles.model if quantiles else None,
        record=record,
        training_weather=TrainingWeather.of(builder.system.site, weather, builder.inputs, builder.ghi_is_tilted),
        adjustments=adjustments,
        recent=fit_recent(dataset, training, selection, adjustments, quantiles),
    )
