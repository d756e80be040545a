"""The steps of training: fit on the earlier days, score on the held-out ones, refit on all, and describe the result."""

import hashlib
import logging
from collections.abc import Callable
from functools import partial
from operator import call
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.quality.assess import Finding, flag_rows
from solarcurve.models.components import MeflahComponent
from solarcurve.models.curve import PowerCurve
from solarcurve.models.fitting.candidates import SHARED
from solarcurve.models.fitting.parallel import run_each
from solarcurve.models.fitting.procedure import FittedCurve, LaterDays, fit_curve, refit_curve
from solarcurve.models.importance import permutation_importance
from solarcurve.models.pooling.shared_model import SharedModel
from solarcurve.models.recent.by_lead import replay, score_leads
from solarcurve.models.scoring.comparison import Comparison, build_rows
from solarcurve.models.scoring.scores import score_comparison
from solarcurve.models.seasons import spell_months
from solarcurve.models.train_settings import TrainSettings
from solarcurve.pipelines.joining import FEWEST_OWN_DAYS, days_with_power, require_same_weather, start_without_history
from solarcurve.pipelines.outputs import JobOutput, scored_output
from solarcurve.pipelines.plant_data import PlantData, split_days
from solarcurve.reports.model_names import in_words
from solarcurve.reports.plant_report import PlantReport
from solarcurve.wording import list_settings

_log = logging.getLogger(__name__)
_LONG_RECORD = 1_000_000  # rows, from which scoring beside the refit would raise the peak of memory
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
    later = fitted.predict_later(dataset, threads, len(past.table))
    jobs: tuple[Callable[[], Any], ...] = (
        partial(refit_curve, fitted, dataset, later, threads),
        partial(_score, history, fitted, later, len(past.table)),
    )
    at_once = threads if len(dataset.table) < _LONG_RECORD else 1
    final, (rows, comparison, scores, importance) = run_each(call, jobs, at_once)
    findings, notes = _findings(fitted, final), final.notes
    if unseen := final.curve.record["unseen_months"]:
        notes += (_UNSEEN.format(spell_months(unseen)),)
    if fitted.alone_because:
        notes += (f"The plant was trained without the shared model. {fitted.alone_because}",)
    for sentence in (*map(str, findings), *notes, *history.caveats):
        _log.warning(sentence)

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
        equations={name: it.fit.equation("kW") for name, it in components.items() if isinstance(it, MeflahComponent)},
        importance=importance,
        command=_command(history, settings, shared),
        warnings=history.caveats,
        system=curve.system,
        weather=curve.builder.chain_input(dataset.table, dataset.timing),
    )
    return curve, scored_output(report, history, sections, curve)


def _score(
    history: PlantData, fitted: FittedCurve, later: LaterDays, first_row: int
) -> tuple[pd.DataFrame, Comparison, dict[str, Any], Any]:
    """All rows; and for those from `first_row` on, the comparison, its scores and the predictors' importance."""
    plant_file, dataset, curve = history.plant_file, history.dataset, fitted.curve
    is_past = np.arange(len(dataset.table)) < first_row
    quality = flag_rows(dataset, plant_file.system, is_past)
    rows = build_rows(dataset, curve.builder.run_chain(dataset.table, dataset.timing), quality, plant_file.site)
    capacity_kw = curve.system.plant.total_dc_kw or np.nan
    comparison = Comparison(
        rows[~is_past],
        later.candidates,
        fitted.selection.pick,
        capacity_kw,
        dataset.timing,
        dataset.timezone,
        later.quantiles,
        later.in_full["snow_free_kw"].to_numpy(),
        plant_file.imbalance,
    )
    replayed = replay(curve.recent, later.in_full, comparison.measured, dataset.timing)
    scores = score_comparison(comparison)
    scores["by_lead"] = score_leads(comparison, replayed)
    importance = permutation_importance(curve.blend, later.predictors, comparison.clean_kw[later.predictors.rows])
    return rows, comparison, scores, importance


def _findings(fitted: FittedCurve, final: FittedCurve) -> tuple[Finding, ...]:
    """What the checks found on the training days, and what only showed with the later ones."""
    known = {(it.kind, it.values.get("date")) for it in fitted.quality.findings}
    later = (it for it in final.quality.findings if (it.kind, it.values.get("date")) not in known)
    return (*fitted.quality.findings, *later)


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
    declared = history.plant_file.train.as_flag_values()
    changed = {key: value for key, value in settings.as_flag_values().items() if value != declared.get(key)}
    return history.command(
        ["train", Path(history.plant_file.origin).name],
        {"out": "run", **changed, "shared": shared and f"models:/{shared.name}@champion"},
    )
