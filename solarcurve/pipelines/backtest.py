"""Rolling-origin retraining: what training would have delivered, had it been run again before each period."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import Finding, flag_rows
from solarcurve.errors import InputError, suggest
from solarcurve.formatting import list_settings
from solarcurve.models.fitting.candidates import BASELINES, BLEND, available_trainers
from solarcurve.models.fitting.procedure import fit_curve
from solarcurve.models.learners.learner import TRAINERS
from solarcurve.models.recent_power import Replay, replay, score_leads
from solarcurve.models.scoring.metrics import ratio, score
from solarcurve.models.scoring.scores import Comparison, build_rows, score_comparison, score_model
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.chain import clear_power
from solarcurve.pipelines.plant_file import PlantData, PlantLike, days_of, read_plant_file
from solarcurve.pipelines.results import EvaluationResult, check_folder, scored_output
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.reports.plant import PlantReport

_log = logging.getLogger(__name__)
PICK = "pick"
_FLAGS = ("periods", "first_day", "last_day", "exclude", "subject", "models", "quantiles")
_REFERENCES = ("persistence", "climatology")  # they need no weather forecast, so any curve has to beat them


@dataclass(frozen=True)
class Period:
    """What is kept of one training: the fitted models are not, so memory does not grow with the periods."""

    summary: dict[str, Any]
    window: slice
    rows: pd.DataFrame
    predictions: pd.DataFrame
    quantiles: pd.DataFrame
    snow_free_kw: np.ndarray
    replayed: Replay
    capacity_kw: float
    findings: tuple[Finding, ...]
    notes: tuple[str, ...]


def backtest(
    plant: PlantLike,
    out: str | PathLike[str] | None = None,
    *,
    data: pd.DataFrame | None = None,
    label: str | None = None,
    extra: Sequence[str] = (),
    periods: int = 4,
    first_day: date | str | None = None,
    subject: str = PICK,
    threads: int | None = None,
    track: bool | None = None,
    nested: bool = False,
    tags: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    run_name: str | None = None,
    **settings: Any,
) -> EvaluationResult:
    """Train afresh before each of several periods, and score what each training would have delivered.

    Parameters
    ----------
    plant, out, data, label, extra, threads
        As for `train`.
    periods : int
        How many periods the days from `first_day` on are cut into.
    first_day : date or str, optional
        The first day to score; by default, the later half is scored. Training begins where [train] says.
    subject : str
        The model that the verdict is about. Every other one gets an interval on its difference from it.
    track : bool, optional
        Log the scores and the report to MLflow. By default, only if one of the next four keywords is given.
    nested, tags, experiment, run_name
        As for `train`.
    **settings
        The keywords of `train` that override the [train] table, except `test_from`.

    Returns
    -------
    EvaluationResult

    Examples
    --------
    >>> print(solarcurve.backtest(plant, data=frame, label="start", periods=2))
    """
    plant_file = read_plant_file(plant)
    folder = check_folder(out, plant_file)
    run = RunOptions.if_asked(track, nested=nested, tags=tags, experiment=experiment, run_name=run_name)
    if "test_from" in settings:
        raise InputError("A backtest sets its own days aside. Give first_day in place of test_from.")
    chosen = plant_file.settings_with(settings, "backtest")
    _require_model(subject, [PICK, *available_trainers(chosen.models)[0], *BASELINES, BLEND, *_REFERENCES])
    # A baseline that repeats another is only fitted if it is asked for.
    models = chosen.models if isinstance(chosen.models, dict) else {it: it for it in chosen.models or TRAINERS}
    named = chosen.replace(models=models | {subject: subject}) if subject in BASELINES else chosen
    history = PlantData.read(plant_file, data, label, extra, days_of(chosen))
    done: list[Period] = []
    for dates in _cut_periods(history, first_day, periods):
        _log.info("Period %d of %d: %s to %s", len(done) + 1, periods, dates[0], dates[-1])
        start = done[-1].window.stop if done else history.rows_of(dates[0], dates[0]).start
        done.append(_run_period(history, dates, start, named, threads))

    comparison = _join_periods(history, done, subject)
    scores = score_comparison(comparison) | {"periods": [_score_period(comparison, period) for period in done]}
    replayed = {lead: pd.concat([period.replayed[lead] for period in done]) for lead in done[0].replayed}
    scores["by_lead"] = score_leads(comparison, replayed if subject == PICK else {})
    for sentence in (*map(str, done[-1].findings), *done[-1].notes, *history.caveats):
        _log.warning(sentence)
    changed = {key: value for key, value in chosen.as_flag_values().items() if key in settings}
    parameters = {"periods": periods, "first_day": done[0].summary["first_day"], "subject": subject} | changed
    options = {key: parameters.get(key) for key in _FLAGS} | {"out": folder}
    facts = history.facts() | {"Model “pick”": "in each period, the candidate that training picked"}
    facts |= {"Changes to [train]": list_settings(changed)} if changed else {}
    report = PlantReport(
        name=plant_file.name,
        comparison=comparison,
        scores=scores,
        history=comparison.rows,
        findings=done[-1].findings,
        notes=(*history.dataset.notes, *done[-1].notes),
        facts=facts,
        command="" if chosen.needs_python else history.command(["backtest", plant_file.origin], options),
        warnings=history.caveats,
        job="backtest",
    )
    output = scored_output(report, history, {"parameters": parameters})
    logged = output.publish(folder, run)
    return EvaluationResult(output.metrics, output.predictions, folder, logged=logged, _report=report)


def _require_model(name: str, known: Sequence[str]) -> None:
    if name not in known:
        raise InputError(f'The subject "{name}" is not among the models of this backtest. {suggest(name, known)}')


def _cut_periods(history: PlantData, first_day: date | str | None, periods: int) -> list[np.ndarray]:
    dates = history.dates[len(history.dates) // 2 :] if first_day is None else history.dates_between(first_day, None)
    if dates[0] == history.dates[0]:
        raise InputError(
            f"{history.plant_file.origin}: the data starts on {dates[0]}, which leaves no day to train on before the "
            "first period. Choose a later first day."
        )
    if not 1 <= periods <= len(dates):
        raise InputError(f"The {len(dates)} days from {dates[0]} on make 1 to {len(dates)} periods, not {periods}.")
    return np.array_split(dates, periods)


def _run_period(
    history: PlantData, dates: np.ndarray, start: int, settings: TrainSettings, threads: int | None
) -> Period:
    plant_file, dataset = history.plant_file, history.dataset
    window = slice(start, history.rows_of(dates[-1], dates[-1]).stop)
    so_far = dataset.select(slice(window.stop))
    try:
        fitted = fit_curve(dataset.select(slice(start)), plant_file.system, settings, plant_file.name, threads)
    except InputError as error:
        raise InputError(f"Training on the days before {dates[0]}: {error}") from None
    curve, is_past = fitted.curve, np.arange(window.stop) < start
    quality = flag_rows(so_far, plant_file.system, is_past)
    rows = build_rows(so_far, curve.builder.run_chain(so_far.table, so_far.timing), quality, plant_file.site)

    power_kw, limit_kw = rows["power_kw"].to_numpy(), curve.system.plant.total_ac_kw
    clear_kw = clear_power(curve.system, so_far.weather, so_far.timing.duration)
    references = (
        persistence(power_kw, clear_kw, rows["day"].to_numpy()),
        climatology(power_kw, clear_kw, is_past & quality.usable),
    )
    later = fitted.predict_later(so_far, threads, start)
    predictions = later.candidates
    predictions.insert(0, PICK, predictions[fitted.selection.pick])
    for name, predicted in zip(_REFERENCES, references, strict=True):
        predictions[name] = predicted[window].clip(0, limit_kw)
    known_kw = dataset.without_bridged(power_kw[window], later.in_full.index)
    return Period(
        summary={
            "first_day": str(dates[0]),
            "last_day": str(dates[-1]),
            "training_days": len(fitted.training.dates),
            "pick": fitted.selection.pick,
        },
        window=window,
        rows=rows.iloc[window].assign(clear_sky_kw=later.in_full["clear_sky_kw"].to_numpy()).copy(),
        predictions=predictions,
        quantiles=pd.DataFrame() if later.quantiles is None else later.quantiles,
        snow_free_kw=later.in_full["snow_free_kw"].to_numpy(),
        replayed=replay(curve.recent, later.in_full, known_kw, dataset.timing),
        capacity_kw=curve.system.plant.total_dc_kw or np.nan,
        findings=fitted.quality.findings,
        notes=fitted.notes,
    )


def persistence(power_kw: np.ndarray, clear_kw: np.ndarray, days: np.ndarray) -> np.ndarray:
    """Each day repeats the k_PV, measured over clear-sky energy, of the latest earlier day that has one."""
    known = np.isfinite(power_kw) & (clear_kw > 0)
    sums = pd.DataFrame({"power": power_kw[known], "clear": clear_kw[known]}).groupby(days[known]).sum()
    k_pv = np.append(np.nan, np.maximum(sums["power"] / sums["clear"], 0))
    return k_pv[np.searchsorted(sums.index, days)] * clear_kw


def climatology(power_kw: np.ndarray, clear_kw: np.ndarray, training: np.ndarray) -> np.ndarray:
    """Every row takes the k_PV of the `training` rows as a whole."""
    known = training & np.isfinite(power_kw) & (clear_kw > 0)
    return ratio(power_kw[known].sum(), clear_kw[known].sum()) * clear_kw


def _join_periods(history: PlantData, periods: Sequence[Period], subject: str) -> Comparison:
    predictions = pd.concat([period.predictions for period in periods])
    _require_model(subject, list(predictions))
    quantiles = pd.concat([period.quantiles for period in periods])
    return Comparison(
        rows=pd.concat([period.rows for period in periods]),
        predictions=predictions,
        subject=subject,
        capacity_kw=periods[0].capacity_kw,
        timing=history.dataset.timing,
        timezone=history.dataset.timezone,
        imbalance=history.plant_file.imbalance,
        quantiles=quantiles if subject == PICK and not quantiles.empty else None,
        snow_free_kw=np.concatenate([period.snow_free_kw for period in periods]) if subject == PICK else None,
    )


def _score_period(comparison: Comparison, period: Period) -> dict[str, Any]:
    rows = comparison.scored & comparison.rows.index.isin(period.rows.index)
    errors = {
        name: score(comparison.predicted(name)[rows], comparison.measured[rows], comparison.capacity_kw)
        for name in comparison.predictions
    }
    own = score_model(comparison, comparison.subject, rows)
    return period.summary | {
        **{key: own[key] for key in ("n", "skill_percent", "skill_low_percent", "skill_high_percent")},
        # A model that skips some of the period's rows has no comparable score for it.
        "rmse_percent": {name: it["rmse_percent"] if it["n"] == own["n"] else None for name, it in errors.items()},
    }
