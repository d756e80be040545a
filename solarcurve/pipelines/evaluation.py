"""Scoring saved curves and other people's predictions on a plant's data."""

import logging
import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.quality.assess import Quality, assess
from solarcurve.data.readers.frames import as_pandas
from solarcurve.errors import ON_COMMAND_LINE, InputError, option
from solarcurve.models.curve import PowerCurve
from solarcurve.models.importance import permutation_importance
from solarcurve.models.recent.by_lead import Replay, replay, score_leads
from solarcurve.models.scoring.comparison import PHYSICS, Comparison, build_rows
from solarcurve.models.scoring.scores import score_comparison
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import run_chain
from solarcurve.physics.system import System
from solarcurve.pipelines.outputs import check_folder, scored_output
from solarcurve.pipelines.plant_data import PlantData
from solarcurve.pipelines.plant_file import PlantLike, read_plant_file
from solarcurve.pipelines.results import EvaluationResult
from solarcurve.pipelines.scored_models import Model, ScoredModel, name_models, read_predictions
from solarcurve.reports.plant_report import PlantReport

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Threshold:
    """A limit on one of the subject's scores, by which a job passes or fails."""

    option: str
    score: str  # a key of the subject's scores on all rows
    limit: float
    is_floor: bool = False

    def __post_init__(self) -> None:
        if not math.isfinite(self.limit):
            raise InputError(f"{self.option} must be a finite number, but it is {self.limit}.")

    def check(self, scores: Mapping[str, Any]) -> dict[str, Any]:
        """A ceiling bounds the score's size, whatever its sign. A score that is undefined fails."""
        value = scores["models"][scores["subject"]]["all"][self.score]
        passed = value is not None and (value >= self.limit if self.is_floor else abs(value) <= self.limit)
        return {"option": self.option, "score": self.score, "limit": self.limit, "value": value, "passed": passed}


def evaluate(
    models: Model | Sequence[Model],
    plant: PlantLike,
    out: str | PathLike[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    label: str | None = None,
    extra: Sequence[str] = (),
    columns: str | Sequence[str] = (),
    column_unit: str | None = None,
    first_day: date | str | None = None,
    last_day: date | str | None = None,
) -> EvaluationResult:
    """Score curves, and other people's predictions, on the same rows of a plant's data.

    Parameters
    ----------
    models : curve, path or str, or a sequence of those
        Loaded curves, folders or `models:/` URIs. The verdict is about the first.
    plant, out, data, label, extra
        As for `train`. A frame's `label` and `extra` columns default to those that the curves were trained with.
    columns : str or sequence of str
        Columns of the data that hold predictions to score.
    column_unit : str, optional
        Their unit, such as "MW". By default, that of the measured power.
    first_day, last_day : date or str, optional
        The days to score, both included.

    Returns
    -------
    EvaluationResult

    Examples
    --------
    >>> solarcurve.evaluate("models:/roof@champion", plant, data=frame, label="start", first_day="2024-04-14")
    """
    models = [models] if isinstance(models, str) or not isinstance(models, Sequence) else models
    columns = [columns] if isinstance(columns, str) else columns
    if not models and not columns:
        fix = option("column" if ON_COMMAND_LINE.get() else "columns")
        raise InputError(f"There is nothing to score. Give a model, or a column of predictions with {fix}.")
    plant_file = read_plant_file(plant)
    folder = check_folder(out, plant_file)
    loaded, outsiders = name_models(models, columns)
    if data is not None:
        data = as_pandas(data, "The data")
        label, extra = _as_in_training(loaded.values(), data, label, extra)
    history = PlantData.read(plant_file, data, label, extra)
    dates = history.dates_between(first_day, last_day)
    window = history.rows_of(dates[0], dates[-1])
    dataset, scored = history.dataset, history.dataset.select(window)

    _log.info("Checking the data and predicting")
    quality = assess(dataset, plant_file.system)
    system, chain_weather, reference = _choose_physics(loaded, history, quality)
    physics = run_chain(system, chain_weather, dataset.timing.duration)
    rows = build_rows(dataset, physics, quality, plant_file.site)
    predicted = {name: model.predict(name, dataset, window) for name, model in loaded.items()}
    power_kw = {name: table["power_kw"].to_numpy() for name, table in predicted.items()}
    power_kw |= {name: read_predictions(history, column, column_unit)[window] for name, column in outsiders.items()}
    subject = next(iter(power_kw))
    comparison = Comparison(
        rows=rows.iloc[window],
        predictions=pd.DataFrame(power_kw | {PHYSICS: physics["power_kw"].to_numpy()[window]}, scored.table.index),
        subject=subject,
        capacity_kw=plant_file.plant.total_dc_kw or system.plant.total_dc_kw or np.nan,
        timing=dataset.timing,
        timezone=dataset.timezone,
        imbalance=plant_file.imbalance,
    )
    replayed: Replay = {}
    if loaded and isinstance(curve := loaded[subject].curve, PowerCurve):
        quantiles = curve.at_levels(predicted[subject]).iloc[:, 1:] if curve.levels else None
        comparison = replace(
            comparison, quantiles=quantiles, snow_free_kw=predicted[subject]["snow_free_kw"].to_numpy()
        )
        replayed = replay(curve.recent, predicted[subject], comparison.measured, dataset.timing)
    comparison, warnings = _keep_common_rows(comparison)
    for name, model in loaded.items():
        warnings += model.doubts(name, comparison, dataset, plant_file.site)
    warnings += history.caveats
    for sentence in (*map(str, quality.findings), *warnings):
        _log.warning(sentence)

    words = ["evaluate", *(it.origin or "MODEL" for it in loaded.values()), "--plant", plant_file.origin]
    words += [word for column in columns for word in ("--column", column)]
    options = {"column_unit": column_unit, "first_day": dates[0], "last_day": dates[-1], "out": folder}
    facts = {name: model.describe() for name, model in loaded.items()}
    unit = column_unit or "the measured power's unit"
    facts |= {name: f'the column "{column}", read in {unit}' for name, column in outsiders.items()}
    report = PlantReport(
        name=plant_file.name,
        comparison=comparison,
        scores=score_comparison(comparison) | {"by_lead": score_leads(comparison, replayed)},
        history=rows,
        findings=quality.findings,
        notes=dataset.notes,
        facts={f"Model “{name}”": fact for name, fact in facts.items()} | {"Physics": reference} | history.facts(),
        importance=_importance(loaded.get(subject), scored.table, comparison),
        command=history.command(words, options),
        warnings=warnings,
        job="evaluate",
        system=system,
        weather=chain_weather,
    )
    output = scored_output(report, history, {"parameters": {"models": ", ".join(facts), "physics": reference}})
    output.publish(folder)
    return EvaluationResult(output.metrics, output.predictions, folder)


def _as_in_training(
    models: Iterable[ScoredModel], frame: pd.DataFrame, label: str | None, extra: Sequence[str]
) -> tuple[str | None, Sequence[str]]:
    """A frame's stamps mean what they meant to the first curve, and every curve gets its extra columns."""
    curves = [model.curve for model in models if isinstance(model.curve, PowerCurve)]
    known = [name for curve in curves for name in curve.builder.extra if name in frame]
    extra = list(dict.fromkeys([*([extra] if isinstance(extra, str) else extra), *known]))
    return label or (curves[0].timing.label if curves else None), extra


def _choose_physics(
    loaded: Mapping[str, ScoredModel], history: PlantData, quality: Quality
) -> tuple[System, pd.DataFrame, str]:
    """The reference: the first curve's own model chain, or else one calibrated here.

    With it come the weather that it reads, and a phrase that says which it is.
    """
    dataset, duration = history.dataset, history.dataset.timing.duration
    for name, model in loaded.items():
        if isinstance(curve := model.curve, PowerCurve):
            weather = curve.builder.chain_input(dataset.table, dataset.timing)
            return curve.system, weather, f"the model chain inside “{name}”"
    power_kw = np.where(quality.usable, dataset.table["power_kw"], np.nan)
    system = calibrate(history.plant_file.system, dataset.weather, power_kw, duration).system
    reference = "the plant file's model chain, calibrated on all of this data, which favours it"
    return system, dataset.weather, reference


def _keep_common_rows(comparison: Comparison) -> tuple[Comparison, list[str]]:
    """Score only rows that every model predicts, and say whose gaps cost the others rows."""
    known = np.isfinite(comparison.predictions)
    wanted = comparison.daytime & np.isfinite(comparison.measured) & known[PHYSICS].to_numpy()
    gaps = (~known[wanted]).sum()
    sentences = [
        f"“{name}” has no prediction for {count:,} of {wanted.sum():,} daytime rows."
        for name, count in gaps[gaps > 0].items()
    ]
    common = known.all(axis=1)
    if not (wanted & common).any():
        raise InputError(" ".join(["No daytime row has a measurement and every model's prediction.", *sentences]))
    same_rows = replace(comparison, predictions=comparison.predictions.where(common | ~comparison.daytime, axis=0))
    return same_rows, [f"{sentence} They are left out for every model." for sentence in sentences]


def _importance(
    model: ScoredModel | None, table: pd.DataFrame, comparison: Comparison
) -> dict[str, dict[str, float]] | None:
    if model is None or not isinstance(model.curve, PowerCurve):
        return None
    predictors = model.curve.builder.build(table, comparison.timing)
    return permutation_importance(model.curve.blend, predictors, comparison.clean_kw[predictors.rows])
