"""The `evaluate` job: scoring saved curves, and other people's predictions, on a plant's data."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import date
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import Finding, Quality, assess
from solarcurve.data.dataset import Dataset, Rows
from solarcurve.data.io.archives import find_files
from solarcurve.data.io.files import read_rows
from solarcurve.data.io.frames import as_pandas, frame_rows
from solarcurve.data.prepare.align import put_on_grid
from solarcurve.data.prepare.series import make_series
from solarcurve.data.source import Source
from solarcurve.data.time.chosen_days import ChosenDays
from solarcurve.data.time.steps import ticks
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.errors import ON_COMMAND_LINE, InputError, option, suggest
from solarcurve.models.curve import PowerCurve
from solarcurve.models.fitting.options import permutation_importance
from solarcurve.models.recent_power import Replay, replay, score_leads
from solarcurve.models.regressions import RegressionCurve
from solarcurve.models.scoring.scores import PHYSICS, TAKEN_NAMES, Comparison, as_dates, build_rows, score_comparison
from solarcurve.physics.calibration.plant_fit import calibrate
from solarcurve.physics.chain import clear_power, run_chain
from solarcurve.physics.sun import DAYTIME_ZENITH, locate_sun, solar_days
from solarcurve.physics.system import Site, System
from solarcurve.pipelines.plant_file import PlantData, PlantLike, read_plant_file
from solarcurve.pipelines.predict import load_curve
from solarcurve.pipelines.results import EvaluationResult, check_folder, scored_output
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.reports.plant import PlantReport
from solarcurve.settings import parse_date, spell_ranges

_log = logging.getLogger(__name__)


# What an evaluation scores: saved curves, and other people's predictions in a column of the data.

Curve = PowerCurve | RegressionCurve
Model = str | PathLike[str] | Curve
_SAME_SITE_DEGREES = 0.1
_PLAUSIBLE_FACTOR = 20


@dataclass(frozen=True)
class ScoredModel:
    curve: Curve
    origin: str | None  # the folder or URI; None for a curve that was handed over in memory

    def predict(self, name: str, dataset: Dataset, window: slice) -> pd.DataFrame:
        """A power curve's table in full, on the rows of `window`. The days before it tell of snow."""
        curve = self.curve
        try:
            if isinstance(curve, RegressionCurve):
                return curve.predict_table(dataset.table.iloc[window], dataset.timing)
            first = curve.builder.lead_in(dataset.table.index, window.start)
            in_full = curve.predict_in_full(dataset.table.iloc[first : window.stop], dataset.timing)
            return in_full.iloc[window.start - first :]
        except InputError as error:
            raise InputError(f"“{name}”: {error}") from None

    def describe(self) -> str:
        first, last = (self.curve.record.get(key) for key in ("trained_from", "trained_until"))
        parts = [self.origin, self.curve.record.get("pick"), first and last and f"trained {first[:10]} to {last[:10]}"]
        return ", ".join(filter(None, parts))

    def doubts(self, name: str, comparison: Comparison, dataset: Dataset, site: Site) -> Iterator[str]:
        yield from self._overlap(name, comparison)
        if not isinstance(self.curve, PowerCurve):
            return
        own = self.curve.system.site
        apart = abs(own.latitude - site.latitude), abs((own.longitude - site.longitude + 180) % 360 - 180)
        if max(apart) > _SAME_SITE_DEGREES:
            yield (
                f"“{name}” was made for a site at {own.latitude:g}, {own.longitude:g}, but this plant is at "
                f"{site.latitude:g}, {site.longitude:g}. It follows the sun of its own site."
            )
        if absent := [column for column in self.curve.inputs if column not in dataset.table]:
            yield f"“{name}” was trained with {', '.join(absent)}, which this data lacks, and had to do without."

    def _overlap(self, name: str, comparison: Comparison) -> Iterator[str]:
        first, last = (self.curve.record.get(key) for key in ("trained_from", "trained_until"))
        if not (first and last):
            if isinstance(self.curve, RegressionCurve):
                yield f"“{name}” does not record its training period. If it was fitted on these rows, it is flattered."
            return
        starts = comparison.rows.index
        seen = comparison.scored & (starts >= pd.Timestamp(first)) & (starts < pd.Timestamp(last))
        if not seen.any():
            return
        after = comparison.days[seen].max() + 1
        has_later = (comparison.days[comparison.scored] >= after).any()
        yield (
            f"“{name}” was trained on the period of {seen.sum():,} of the {comparison.scored.sum():,} scored rows, so "
            f"its scores are flattered. Score {f'from {as_dates(np.array(after))} on' if has_later else 'newer data'} "
            "for a fair result."
        )


def name_models(
    models: Sequence[Model], columns: Sequence[str], trust: bool = False
) -> tuple[dict[str, ScoredModel], dict[str, str]]:
    """Load the models, and give them and the columns names that differ: a curve's own, or else its origin."""
    loaded = [
        ScoredModel(it, None) if isinstance(it, Curve) else ScoredModel(load_curve(it, trust), str(it)) for it in models
    ]
    own_names = [model.curve.name for model in loaded]
    wanted = [it.origin if it.origin and own_names.count(it.curve.name) > 1 else it.curve.name for it in loaded]
    taken = [*TAKEN_NAMES]
    for name in (*wanted, *columns):
        choices = (name, *(f"{name} ({number})" for number in range(2, len(taken) + 2)))
        taken.append(next(choice for choice in choices if choice not in taken))
    names = taken[len(TAKEN_NAMES) :]
    return dict(zip(names, loaded, strict=False)), dict(zip(names[len(loaded) :], columns, strict=True))


def read_predictions(history: PlantData, column: str, unit: str | None) -> np.ndarray:
    """The column in kW on the history's rows. It is in the file that lists it under `extra`, else in the power's.

    Without a `unit` it has that of the measured power.
    """
    sources, dataset = history.dataset.sources, history.dataset
    meters = [source for source in sources if "power" in source.columns]
    holders = [source for source in sources if column in source.extra] or meters
    if not holders:
        raise InputError(f'{history.plant_file.origin}: add extra = ["{column}"] to the [[data]] table of its file.')
    power_kw = pd.Series(np.nan, dataset.table.index)
    for holder in holders:
        meter = next((source for source in (holder, *meters) if "power" in source.columns), None)
        mapping = {"column": column, "unit": unit or (meter.columns["power"].unit if meter else None)}
        keys = holder.model_dump(exclude_unset=True) | {"columns": {"power": mapping}, "extra": ()}
        source = Source.parse(keys, f'The prediction column "{column}"')
        try:
            [series] = make_series(_read_column(history, source, column))
        except InputError as error:
            # The reader would send the user to the plant file's `unit`, which is that of the measured power.
            raise InputError(re.sub(r'unit = "(\w+)"', option("column_unit", r"\1"), str(error))) from None
        on_grid = put_on_grid(series, []).resampled(ticks(dataset.table.index), dataset.timing)
        power_kw = power_kw.fillna(on_grid["power_kw"])
    power_kw = power_kw.mask(dataset.days.leaves_out(history.row_dates))
    _require_same_scale(power_kw, dataset.table["power_kw"], column)
    return power_kw.to_numpy()


def _read_column(history: PlantData, source: Source, column: str) -> Rows:
    if (frame := history.frame) is None:
        return read_rows(source, find_files(source.path, history.plant_file.folder))
    if column not in frame:
        raise InputError(f'The data has no column "{column}". {suggest(column, frame.columns)}')
    return frame_rows(frame.assign(power_kw=frame[column]), source, f'The predictions "{column}"')


def _require_same_scale(predicted: pd.Series, measured: pd.Series, column: str) -> None:
    peak, measured_peak = predicted.quantile(0.99), measured.quantile(0.99)
    if peak > 0 and measured_peak > 0 and not 1 / _PLAUSIBLE_FACTOR < peak / measured_peak < _PLAUSIBLE_FACTOR:
        raise InputError(
            f'The prediction column "{column}" peaks near {peak:.3g} kW, but the measured power near '
            f"{measured_peak:.3g} kW. Give the column's unit with {option('column_unit')}: W, kW, MW, Wh, kWh or MWh."
        )


# The job itself.

_LEAST_SCORED = 0.8  # of the daytime rows, for a threshold to pass
_USUAL_GAPS = 0.02  # of them, that may go unscored without a warning
_FURTHEST = pd.Timedelta(days=366)  # outside the data, that absent days are counted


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
        """A ceiling bounds the score's size, whatever its sign. A score that is undefined or of too few rows fails."""
        value = scores["models"][scores["subject"]]["all"][self.score]
        passed = value is not None and (value >= self.limit if self.is_floor else abs(value) <= self.limit)
        passed = passed and not too_few_rows(scores)
        return {"option": self.option, "score": self.score, "limit": self.limit, "value": value, "passed": passed}


def too_few_rows(scores: Mapping[str, Any]) -> str | None:
    """Why the scores cannot vouch for the days that were asked for, if they cannot."""
    scored, unscored = scores["rows"]["all"], scores["rows"]["unscored"]
    if scored >= _LEAST_SCORED * (scored + unscored):
        return None
    return f"only {scored:,} of {scored + unscored:,} daytime rows were scored, and it takes {_LEAST_SCORED:.0%}"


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
    exclude: Iterable[Any] | None = None,
    trust: bool = False,
    track: bool | None = None,
    nested: bool = False,
    tags: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    run_name: str | None = None,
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
        The days to score, both included. Those of [train] are not used.
    exclude : optional
        Days to leave out, as for `train`. Default: those that [train] excludes.
    trust : bool
        Load curves that hold an estimator of a user's own, as in `load`.
    track : bool, optional
        Log the scores and the report to MLflow. By default, only if one of the next four keywords is given.
    nested, tags, experiment, run_name
        As for `train`.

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
    run = RunOptions.if_asked(track, nested=nested, tags=tags, experiment=experiment, run_name=run_name)
    loaded, outsiders = name_models(models, columns, trust)
    if data is not None:
        data = as_pandas(data, "The data")
        label, extra = _as_in_training(loaded.values(), data, label, extra)
    days = ChosenDays(excluded=plant_file.chosen_days("evaluate", exclude=exclude).excluded)
    history = PlantData.read(plant_file, data, label, extra, days)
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
    clear_kw = clear_power(system, chain_weather.iloc[window], dataset.timing.duration)
    comparison = Comparison(
        rows=rows.iloc[window].assign(clear_sky_kw=clear_kw),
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
        known_kw = dataset.without_bridged(comparison.measured, predicted[subject].index)
        replayed = replay(curve.recent, predicted[subject], known_kw, dataset.timing)
    comparison, warnings = _keep_common_rows(comparison)
    for name, model in loaded.items():
        warnings += model.doubts(name, comparison, dataset, plant_file.site)
    scores: dict[str, Any] = score_comparison(comparison) | {"by_lead": score_leads(comparison, replayed)}
    daytime = _count_daytime(history, first_day, last_day)
    scores["rows"]["unscored"] = unscored = max(daytime - scores["rows"]["all"], 0)
    if unscored > _USUAL_GAPS * daytime:
        warnings.append(
            f"{unscored:,} of the {daytime:,} daytime rows of these days were not scored, "
            "since they lack a measurement, weather or a prediction."
        )
    warnings += history.caveats
    findings = _findings_of(history, dates, quality)
    for sentence in (*map(str, findings), *warnings):
        _log.warning(sentence)

    words = ["evaluate", *(it.origin or "MODEL" for it in loaded.values()), "--plant", plant_file.origin]
    words += [word for column in columns for word in ("--column", column)]
    options = {"column_unit": column_unit, "first_day": dates[0], "last_day": dates[-1], "out": folder}
    options |= {"exclude": None if exclude is None else spell_ranges(days.excluded), "trust": trust or None}
    facts = {name: model.describe() for name, model in loaded.items()}
    unit = column_unit or "the measured power's unit"
    facts |= {name: f'the column "{column}", read in {unit}' for name, column in outsiders.items()}
    report = PlantReport(
        name=plant_file.name,
        comparison=comparison,
        scores=scores,
        history=rows,
        findings=findings,
        notes=dataset.notes,
        facts={f"Model “{name}”": fact for name, fact in facts.items()} | {"Physics": reference} | history.facts(),
        importance=_importance(loaded.get(subject), scored.table, comparison),
        command=history.command(words, options),
        warnings=warnings,
        job="evaluate",
        system=system,
        weather=chain_weather,
    )
    parameters = {"models": ", ".join(facts), "physics": reference, "exclude": spell_ranges(days.excluded)}
    output = scored_output(report, history, {"parameters": parameters})
    logged = output.publish(folder, run)
    return EvaluationResult(output.metrics, output.predictions, folder, logged=logged, _report=report)


def _count_daytime(history: PlantData, first_day: date | str | None, last_day: date | str | None) -> int:
    """The daytime steps of the days that were asked for, whether or not the data has rows for them.

    Without a first or last day, the data's own rows are the limit. Days that are still to come do not count.
    """
    starts, timing, site = history.dataset.table.index, history.dataset.timing, history.plant_file.site
    first, last = (None if day is None else np.datetime64(parse_date(day)) for day in (first_day, last_day))
    margin, now = pd.Timedelta(days=2), pd.Timestamp.now("UTC")
    begin = starts[0] if first is None else pd.Timestamp(first, tz="UTC") - margin
    end = starts[-1] if last is None else min(pd.Timestamp(last, tz="UTC") + margin, max(now, starts[-1]))
    begin, end = max(begin, starts[0] - _FURTHEST), min(end, starts[-1] + _FURTHEST)
    steps = pd.date_range(starts[0] - (starts[0] - begin) // timing.step * timing.step, end, freq=timing.step)
    days = as_dates(solar_days(steps, timing.duration, calendar_longitude(site)))
    is_asked = (days >= (days[0] if first is None else first)) & (days <= (days[-1] if last is None else last))
    steps = steps[is_asked & ~history.dataset.days.leaves_out(days)]
    return int(np.count_nonzero(locate_sun(site, steps, timing.duration).solar_zenith < DAYTIME_ZENITH))


def _findings_of(history: PlantData, dates: np.ndarray, whole: Quality) -> tuple[Finding, ...]:
    """What the scored days show by themselves, and the changes on them that only show beside the other days."""
    if len(dates) == len(history.dates):
        return whole.findings
    own = assess(history.dataset.select(history.rows_of(dates[0], dates[-1])), history.plant_file.system).findings
    changes = (it for it in whole.findings if str(dates[0]) <= it.values.get("date", "") <= str(dates[-1]))
    return (*(it for it in own if "date" not in it.values), *changes)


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
