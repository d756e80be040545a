"""The steps of the `train` job."""

import ctypes
import hashlib
import logging
import sys
from collections.abc import Callable, Sequence
from functools import partial
from operator import call
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from solarcurve.data.checks.history import Finding, flag_rows
from solarcurve.data.inputs import history_from_service
from solarcurve.errors import InputError, SolarcurveError
from solarcurve.formatting import count, list_settings, percent
from solarcurve.models.blend import MeflahComponent
from solarcurve.models.curve import PowerCurve
from solarcurve.models.fitting.candidates import SHARED, run_each
from solarcurve.models.fitting.options import permutation_importance
from solarcurve.models.fitting.procedure import FittedCurve, LaterDays, fit_curve, refit_curve
from solarcurve.models.performance_index import spell_months
from solarcurve.models.pooling import SharedModel, borrow_curve, weather_kind
from solarcurve.models.recent_power import replay, score_leads
from solarcurve.models.scoring.scores import Comparison, build_rows, score_comparison
from solarcurve.models.train_settings import TrainSettings
from solarcurve.pipelines.plant_file import PlantData, PlantFile, days_of, split_days
from solarcurve.pipelines.predict import model_folder
from solarcurve.pipelines.results import JobOutput, scored_output
from solarcurve.reports.plant import PlantReport
from solarcurve.reports.verdict import in_words

_log = logging.getLogger(__name__)


# Starting a plant from a fleet's shared model.

FEWEST_OWN_DAYS = 12  # training needs seven usable ones besides those that it holds out


def load_shared(model: str | PathLike[str]) -> SharedModel:
    with model_folder(model) as folder:
        return SharedModel.load(folder)


def read_history(
    plant_file: PlantFile,
    settings: TrainSettings,
    data: pd.DataFrame | None = None,
    label: str | None = None,
    extra: Sequence[str] = (),
    has_shared: bool = True,
) -> PlantData:
    """The days to train on. With a shared model, a plant with a weather service needs no data of its own."""
    expects_data = data is not None or label is not None or len(extra) or plant_file.data
    if expects_data or not (has_shared and plant_file.weather):
        return PlantData.read(plant_file, data, label, extra, days_of(settings))
    return PlantData(plant_file, history_from_service(plant_file.weather, plant_file.system, plant_file.folder))


def days_with_power(history: PlantData) -> int:
    """With or without weather, since power that misses its weather is a fault, and no sign of a new plant."""
    is_measured = history.dataset.table.filter(["power_kw"]).notna().any(axis=1).to_numpy()
    return len(np.unique(history.row_dates[is_measured]))


def require_same_weather(history: PlantData, settings: TrainSettings, shared: SharedModel) -> None:
    if (own := weather_kind(history.dataset, history.plant_file.weather, settings.context)) != shared.weather:
        raise InputError(
            f'The shared model "{shared.name}" has learned from {shared.weather}, but this plant has {own}. Give it '
            "the same kind of weather, or train it alone."
        )


def start_without_history(
    history: PlantData, settings: TrainSettings, shared: SharedModel
) -> tuple[PowerCurve, JobOutput]:
    plant_file = history.plant_file
    curve = borrow_curve(plant_file.name, history.dataset, plant_file.system, settings, shared)
    assumed = curve.record["fitted"]
    note = (
        f"The plant has power on {count(days_with_power(history), 'day')}, and training needs {FEWEST_OWN_DAYS}. Its "
        f"curve is the shared model's alone, and has no score. Assumed: {list_settings(assumed) or 'nothing'}."
    )
    _log.warning(note)
    sections = {
        "pick": curve.record["pick"],
        "fitted": assumed,
        "pooling": {"model": shared.name, "weight": 1.0, "alone_because": None},
        "data": {"files": [{"name": name, "sha256": digest} for name, digest in history.dataset.files]},
        "findings": [],
        "notes": [note],
    }
    curve = curve.with_record(**plant_file.forecast_record)
    return curve, JobOutput(plant_file.name, "train", sections, curve, plant_text=plant_file.text)


# The steps of training: fit on the earlier days, score on the held-out ones, refit on all, and describe the result.

LONG_RECORD = 1_000_000  # rows, from which jobs run in turn, since side by side they would raise the peak of memory
_ABSURD, _ABSURD_AFTER_STEP = 100.0, 300.0  # RMSE in % of capacity; predicting nothing at all gives about 50
_UNSEEN = (
    "The history has hardly a day of {}. Expect larger errors there than the held-out days show, and retrain as the "
    "year goes on."
)


def run_training(
    history: PlantData, settings: TrainSettings, threads: int | None, shared: SharedModel | None = None
) -> tuple[PowerCurve, JobOutput]:
    if shared:
        require_same_weather(history, settings, shared)
        if days_with_power(history) < FEWEST_OWN_DAYS:
            return start_without_history(history, settings, shared)
    plant_file, dataset = history.plant_file, history.dataset
    past, held_out = split_days(dataset, plant_file.site, settings.test_from)
    fitted = fit_curve(past, plant_file.system, settings, plant_file.name, threads, shared)
    pick = fitted.selection.pick

    _log.info("Scoring on the held-out days", extra={"progress": 0.7})
    _return_freed_memory()
    later = fitted.predict_later(dataset, threads, len(past.table))
    _return_freed_memory()
    jobs: tuple[Callable[[], Any], ...] = (
        partial(refit_curve, fitted, dataset, later, threads),
        partial(_score, history, fitted, later, len(past.table)),
    )
    at_once = threads if len(dataset.table) < LONG_RECORD else 1
    final, (rows, comparison, scores, importance) = run_each(call, jobs, at_once)
    findings, notes = _findings(fitted, final), final.notes
    if unseen := final.curve.record["unseen_months"]:
        notes += (_UNSEEN.format(spell_months(unseen)),)
    if fitted.alone_because:
        notes += (f"The plant was trained without the shared model. {fitted.alone_because}",)
    for sentence in (*map(str, findings), *notes, *history.caveats):
        _log.warning(sentence)
    _refuse_absurd(scores["models"][pick], findings)

    sections = _describe_selection(fitted) | _describe_refit(history, fitted, final, held_out.table.index[0])
    if shared:
        weight = final.curve.record["weights"].get(SHARED, 0.0)
        sections["pooling"] = {"model": shared.name, "weight": weight, "alone_because": fitted.alone_because}
    curve = final.curve.with_record(
        scores=scores["models"][pick]["all"],
        scored_rows=scores["rows"],
        data_digest=sections["data"]["digest"],
        **plant_file.forecast_record,
    )
    components = fitted.selection.components
    report = PlantReport(
        name=plant_file.name,
        comparison=comparison,
        scores=scores,
        history=rows,
        findings=findings,
        notes=(*dataset.notes, *notes),
        facts=_facts(history, fitted),
        equations={
            name: it.regression.equation("kW") for name, it in components.items() if isinstance(it, MeflahComponent)
        },
        importance=importance,
        command=_command(history, settings, shared),
        warnings=history.caveats,
        system=curve.system,
        weather=curve.builder.chain_input(dataset.table, dataset.timing),
    )
    return curve, scored_output(report, history, sections, curve)


def _return_freed_memory() -> None:
    """Arrow and glibc keep what was freed, and the large arrays of a long record cannot use it."""
    pa.default_memory_pool().release_unused()
    if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
        trim(ctypes.c_size_t(0))


def _score(
    history: PlantData, fitted: FittedCurve, later: LaterDays, first_row: int
) -> tuple[pd.DataFrame, Comparison, dict[str, Any], Any]:
    """All rows; and for those from `first_row` on, the comparison, its scores and the predictors' importance."""
    plant_file, dataset, curve = history.plant_file, history.dataset, fitted.curve
    is_past = np.arange(len(dataset.table)) < first_row
    _return_freed_memory()
    quality = flag_rows(dataset, plant_file.system, is_past)
    rows = build_rows(dataset, curve.builder.run_chain(dataset.table, dataset.timing), quality, plant_file.site)
    _return_freed_memory()
    capacity_kw = curve.system.plant.total_dc_kw or np.nan
    comparison = Comparison(
        rows[~is_past].assign(clear_sky_kw=later.in_full["clear_sky_kw"].to_numpy()),
        later.candidates,
        fitted.selection.pick,
        capacity_kw,
        dataset.timing,
        dataset.timezone,
        later.quantiles,
        later.in_full["snow_free_kw"].to_numpy(),
        plant_file.imbalance,
    )
    known_kw = dataset.without_bridged(comparison.measured, later.in_full.index)
    replayed = replay(curve.recent, later.in_full, known_kw, dataset.timing)
    scores = score_comparison(comparison)
    scores["by_lead"] = score_leads(comparison, replayed)
    importance = permutation_importance(curve.blend, later.predictors, comparison.clean_kw[later.predictors.rows])
    return rows, comparison, scores, importance


def _findings(fitted: FittedCurve, final: FittedCurve) -> tuple[Finding, ...]:
    """What the checks found on the training days, and what only showed with the later ones."""
    # One that spans days is told as far as all the days show it.
    spans = {it.kind for it in final.quality.findings if "until" in it.values}
    earlier = [it for it in fitted.quality.findings if not ("until" in it.values and it.kind in spans)]
    known = {(it.kind, it.values.get("date")) for it in earlier}
    later = (it for it in final.quality.findings if (it.kind, it.values.get("date")) not in known)
    return (*earlier, *later)


def _refuse_absurd(scores: dict[str, Any], findings: Sequence[Finding]) -> None:
    """Refuse a curve that misses the held-out days by more than the plant can give.

    Only the clean rows count, since an outage is no fault of the curve's. A step in capacity excuses more.
    """
    error = scores["clean"]["rmse_percent"]
    has_step = any(finding.kind == "capacity_step" for finding in findings)
    if error is None or error <= (_ABSURD_AFTER_STEP if has_step else _ABSURD):
        return
    raise SolarcurveError(
        f"The curve was neither saved nor registered: on the held-out days its RMSE is {percent(error, 0)} of the "
        "plant's capacity. The power of those days cannot come from the plant of the earlier ones. Look at it with "
        "`solarcurve check --report`, and correct its unit or leave out the days that are wrong with `exclude`."
    )


def _describe_selection(fitted: FittedCurve) -> dict[str, Any]:
    """The part of metrics.json that stems from the training days alone."""
    selection, builder, calibrated = fitted.selection, fitted.curve.builder, fitted.training.fitted
    sections = {
        "pick": selection.pick,
        "parameters": {
            **fitted.settings.as_flag_values(),
            **{f"chain.{stage}": model for stage, model in _chain(fitted.curve).items()},
            **{f"fitted.{key}": value for key, value in calibrated.items()},
            "ghi_is_tilted": builder.ghi_is_tilted,
            "ghi_is_corrected": builder.ghi_steps.slopes is not None,
            **{f"provider.{name.partition('@')[2]}": it for name, it in builder.ghi_steps.provider_weights.items()},
        },
        "fitted": calibrated,
        "candidates": {name: selection.describe(name) for name in selection.validation},
        "validation_covers": "the clean daylight rows of the last 60% of the training days, in three forward folds",
        "predictors": builder.names,
        "trials": selection.trials,
    }
    if fitted.quantiles:
        sections["quantiles"] = fitted.quantiles.summary
    return sections


def _describe_refit(
    history: PlantData, fitted: FittedCurve, final: FittedCurve, held_out_from: pd.Timestamp
) -> dict[str, Any]:
    dataset, record = history.dataset, final.curve.record
    return {
        "refit": {"fitted": record["fitted"], "weights": record["weights"], "unseen_months": record["unseen_months"]},
        "data": {
            "digest": hashlib.sha256(pd.util.hash_pandas_object(dataset.table).to_numpy().tobytes()).hexdigest(),
            "rows": len(dataset.table),
            "step_minutes": dataset.timing.step / pd.Timedelta(minutes=1),
            "trained_from": record["trained_from"],
            "trained_until": record["trained_until"],
            "held_out_from": held_out_from,
            "training_days": len(fitted.training.dates),
            "training_rows": len(fitted.training.power_kw),
            "flags": final.quality.counts,
        },
    }


def _chain(curve: PowerCurve) -> dict[str, str]:
    models = curve.system.model_names(curve.builder.chain_columns)
    return {stage: model for stage, model in models.items() if model != "none"}


def _facts(history: PlantData, fitted: FittedCurve) -> dict[str, str]:
    declared = history.plant_file.plant.model_dump(exclude_unset=True, exclude_none=True)
    training, selection = fitted.training, fitted.selection
    dates, rows = training.dates, len(training.power_kw)
    return {
        **history.facts(),
        "Plant, as declared": list_settings(declared) or "nothing",
        "Plant, as fitted": list_settings(training.fitted),
        "Model chain": list_settings(_chain(fitted.curve)),
        "Training days": f"{dates[0]} to {dates[-1]}: {rows:,} clean daylight rows on {len(dates)} days",
        "Blend": ", ".join(f"{in_words(name, 'train')} {weight:.0%}" for name, weight in selection.weights.items()),
        "Saved model": f"{in_words(selection.pick, 'train')}, picked on the training days, then refitted on all days",
    }


def _command(history: PlantData, settings: TrainSettings, shared: SharedModel | None) -> str:
    if settings.needs_python:
        return ""
    declared = history.plant_file.train.as_flag_values()
    changed = {key: value for key, value in settings.as_flag_values().items() if value != declared.get(key)}
    return history.command(
        ["train", Path(history.plant_file.origin).name],
        {"out": "run", **changed, "shared": shared and f"models:/{shared.name}@champion"},
    )
