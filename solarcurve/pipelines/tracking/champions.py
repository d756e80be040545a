"""The champion of each registered model, and the gate that a challenger must pass."""

import logging
import tempfile
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from typing import Any, get_args

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import flag_rows
from solarcurve.errors import InputError
from solarcurve.formatting import count, number, span
from solarcurve.models.curve import PowerCurve
from solarcurve.models.loading import load_folder
from solarcurve.models.regressions import RegressionCurve
from solarcurve.models.scoring.scores import FEWEST_DAYS, Metric, resample_errors
from solarcurve.physics.sun import DAYTIME_ZENITH, locate_sun
from solarcurve.pipelines.plant_file import PlantData, PlantLike, read_plant_file
from solarcurve.pipelines.tracking import versions
from solarcurve.pipelines.tracking.job_results import require_loadable
from solarcurve.pipelines.tracking.store import Store, TrackingError, open_store
from solarcurve.pipelines.tracking.versions import (
    CHALLENGER,
    CHAMPION,
    Move,
    download_from_run,
    downloaded_model,
    facts_of,
)

_log = logging.getLogger(__name__)


# The gate: whether a challenger beats the champion on days that neither learned from.


@dataclass(frozen=True)
class Verdict:
    passed: bool
    reason: str
    figures: dict[str, Any]


def compare_versions(store: Store, challenger: Any, champion: Any, plant: PlantLike, trust: bool = False) -> Verdict:
    """Compare two registered versions on the plant's clean daytime rows, by the error that the challenger minimised."""
    plant_file = read_plant_file(plant)
    if plant_file.name != champion.name:
        raise InputError(
            f'{plant_file.origin} describes "{plant_file.name}". Give the plant file of "{champion.name}".'
        )
    history = PlantData.read(plant_file)
    history.dates_between(None, None)  # refuses data without power or irradiance
    dataset = history.dataset
    sun = locate_sun(plant_file.site, dataset.table.index, dataset.timing.duration)
    daytime = sun.solar_zenith < DAYTIME_ZENITH
    measured = dataset.table["power_kw"].to_numpy()

    old_curve, new_curve = (_download(store, version, trust) for version in (champion, challenger))
    old = _predict_unseen(old_curve, champion.version, history, daytime)
    new = _predict_unseen(new_curve, challenger.version, history, daytime)
    objective = new_curve.record.get("objective", plant_file.train.objective)
    from_held_out = np.isnan(new)
    new[from_held_out] = _held_out_predictions(store, challenger, dataset.table["power_kw"])[from_held_out]
    # In an outage the version that predicts less would win.
    rows = daytime & flag_rows(dataset, plant_file.system, None).usable & np.isfinite(old + new + measured)
    dates = history.row_dates[rows]
    compared = [new[rows], old[rows]], measured[rows], dates.astype(np.int64)
    by_metric = {metric: resample_errors(*compared, metric) for metric in get_args(Metric)}
    errors = by_metric[objective]
    figures: dict[str, Any] = {
        "objective": objective,
        "days": errors.days,
        "rows": int(rows.sum()),
        "held_out_rows": int((rows & from_held_out).sum()),
    }
    if errors.days < FEWEST_DAYS:
        reason = (
            f"{plant_file.origin} has {count(errors.days, 'day')} that neither version {challenger.version} nor "
            f"version {champion.version} was trained on, and a comparison needs {FEWEST_DAYS}. Add newer data, or "
            "promote without the gate."
        )
        return Verdict(False, reason, figures)

    difference = errors.difference(0, 1)
    figures |= {
        "first_day": str(dates[0]),
        "last_day": str(dates[-1]),
        **{f"challenger_{metric}": it.error(0).estimate for metric, it in by_metric.items()},
        **{f"champion_{metric}": it.error(1).estimate for metric, it in by_metric.items()},
        "difference_low": difference.low,
        "difference_high": difference.high,
    }
    passed = difference.high < 0
    reason = (
        f"Version {challenger.version} {'beats' if passed else 'does not clearly beat'} version {champion.version}: "
        f"{objective.upper()} {number(errors.error(0).estimate)} against {number(errors.error(1).estimate)} kW on the "
        f"clean daytime rows of {count(errors.days, 'day')} from {dates[0]} to {dates[-1]} "
        f"(95% interval of the difference: {span(difference.low, difference.high)} kW)."
    )
    return Verdict(passed, reason, figures)


def _download(store: Store, version: Any, trust: bool) -> PowerCurve | RegressionCurve:
    with downloaded_model(store, version) as folder:
        return load_folder(folder, trust)


def _predict_unseen(
    curve: PowerCurve | RegressionCurve, version: str, history: PlantData, daytime: np.ndarray
) -> np.ndarray:
    """The version's predictions on the whole days after its training, and NaN before."""
    dataset, until = history.dataset, curve.record.get("trained_until")
    if isinstance(curve, RegressionCurve) and not until:
        raise InputError(
            f"Version {version} does not record which days it was fitted on, so no fair comparison can be "
            "made. Compare the versions with `solarcurve evaluate`, and promote without the gate."
        )
    if absent := [column for column in curve.inputs if column not in dataset.table]:
        _log.warning("Version %s was trained with %s, which this data lacks.", version, ", ".join(absent))
    unseen = np.full(len(daytime), True)
    if until:
        earlier = dataset.table.index < pd.Timestamp(until)
        unseen = ~earlier & ~np.isin(history.row_dates, history.row_dates[earlier & daytime])
    predicted = np.full(len(unseen), np.nan)
    if unseen.any():
        predicted[unseen] = curve.predict_table(dataset.table[unseen], dataset.timing)["power_kw"]
    return predicted


def _held_out_predictions(store: Store, version: Any, measured: pd.Series) -> np.ndarray:
    """What the version's pick predicted for its held-out days, before it was refitted on them."""
    if "predictions.csv" not in versions.files_of_run(store, version):
        return np.full(len(measured), np.nan)
    with tempfile.TemporaryDirectory() as scratch:
        path = download_from_run(store, version, "predictions.csv", scratch)
        try:
            stored = pd.read_csv(path, usecols=["time", "measured_kw", "power_kw"], index_col="time")
            stored = stored.set_axis(pd.to_datetime(stored.index, utc=True)).astype(float)
        except ValueError as error:
            raise TrackingError(
                f"The predictions.csv of version {version.version} is damaged ({error}). "
                "Train again, or promote without the gate."
            ) from None
    stored = stored.reindex(measured.index)
    # Another measurement means that the stamp now marks another interval, or that the data has been corrected.
    return np.where(np.isclose(stored["measured_kw"], measured), stored["power_kw"], np.nan)


# Looking up registered curves, and choosing which version is the champion.


@dataclass(frozen=True)
class RegisteredModel:
    """A name in the registry.

    Attributes
    ----------
    name : str
        The plant's name.
    aliases : dict
        The version that each alias, such as "champion", points to.
    latest_version : int or None
        None if every version has been deleted.
    """

    name: str
    aliases: dict[str, int]
    latest_version: int | None


@dataclass(frozen=True)
class ModelVersion:
    """One registered curve.

    Attributes
    ----------
    name, version, aliases, registered_at
        Its place in the registry, and when it got there, in ISO 8601.
    plant : dict or None
        The site, the plant and the chain, as fitted.
    inputs, quantiles : list
        The weather columns that it reads, and the levels that it predicts.
    pick, trained_from, trained_until : str or None
        The candidate that was kept, and the period that it learned from.
    scores, scored_rows : dict
        The held-out scores of the pick and of the physics alone, and the rows that they cover.
    lineage : dict
        Its MLflow run, the digests of its data, and the version of solarcurve.
    moves : list of Move
        Each change of the name's champion, the oldest first.
    """

    name: str
    version: int
    aliases: list[str]
    registered_at: str
    plant: dict[str, Any] | None
    inputs: list[str]
    quantiles: list[float]
    pick: str | None
    trained_from: str | None
    trained_until: str | None
    scores: dict[str, Any]
    scored_rows: dict[str, Any] | None
    lineage: dict[str, Any]
    moves: list[Move]


@dataclass(frozen=True)
class Promotion:
    """What `promote` and `rollback` return.

    Attributes
    ----------
    name : str
        The registered name.
    moved : bool
        Whether the champion changed.
    champion, previous : int or None
        The champion's version afterwards, and before.
    reason : str
        A sentence on why.
    comparison : dict or None
        What a gate measured. Its errors are in kW.
    """

    name: str
    moved: bool
    champion: int | None
    previous: int | None
    reason: str
    comparison: dict[str, Any] | None = None


def list_models() -> list[RegisteredModel]:
    """Every model in the registry, by name."""
    with open_store() as store:
        return [
            RegisteredModel(model.name, versions.aliases_of(model), versions.latest_version(store, model))
            for model in versions.all_models(store)
        ]


def show(name: str, version: int | str = CHAMPION) -> ModelVersion:
    """A version's plant, inputs, training period, scores and lineage.

    Parameters
    ----------
    name : str
        The registered name.
    version : int or str
        A number or an alias.
    """
    with open_store() as store:
        model = versions.find_model(store, name)
        found = versions.find_version(store, model, version)
        facts, number = facts_of(store, found), int(found.version)
    lineage = {key: facts.get(key) for key in ("data_digest", "files", "solarcurve_version")}
    return ModelVersion(
        name=name,
        version=number,
        aliases=[alias for alias, held in versions.aliases_of(model).items() if held == number],
        registered_at=datetime.fromtimestamp(found.creation_timestamp / 1000, UTC).isoformat("T", "seconds"),
        plant=facts.get("system"),
        inputs=facts.get("inputs", []),
        quantiles=facts.get("levels", []),
        pick=facts.get("pick"),
        trained_from=facts.get("trained_from"),
        trained_until=facts.get("trained_until"),
        scores=facts.get("scores", {}),
        scored_rows=facts.get("scored_rows"),
        lineage={"tracking_uri": store.uri, "run_id": found.run_id, **lineage},
        moves=versions.moves_of(model),
    )


def promote(
    name: str, version: int | str = CHALLENGER, *, gate: str | PathLike[str] | None = None, trust: bool = False
) -> Promotion:
    """Make `version` the champion.

    Parameters
    ----------
    name : str
        The registered name.
    version : int or str
        A number or an alias.
    gate : path, optional
        A plant file. The version must then clearly beat the champion on those of its days that neither learned from.
    trust : bool
        Let the gate load a curve that holds an estimator of a user's own, as in `load`.
    """
    with open_store() as store:
        model = versions.find_model(store, name)
        challenger = versions.find_version(store, model, version)
        number, champion = int(challenger.version), versions.aliases_of(model).get(CHAMPION)
        if number == champion:
            return Promotion(name, False, champion, champion, f"Version {number} is the champion already.")
        if gate is None:
            with versions.downloaded_model(store, challenger) as folder:
                require_loadable(folder)  # or every lookup of the champion would fail
            return _move(store, name, "promote", champion, number, "Promoted without a gate.")

        verdict = compare_versions(store, challenger, versions.find_version(store, model, CHAMPION), gate, trust)
        if not verdict.passed:
            return Promotion(name, False, champion, champion, verdict.reason, verdict.figures)
        return _move(store, name, "promote", champion, number, verdict.reason, verdict.figures)


def rollback(name: str) -> Promotion:
    """Make the champion's predecessor the champion again. Each call goes one step further back."""
    with open_store() as store:
        model = versions.find_model(store, name)
        champion = versions.aliases_of(model).get(CHAMPION)
        existing = {int(found.version) for found in versions.versions_of(store, name)} - {champion}
        earlier = [number for number in _succession(versions.moves_of(model)) if number in existing]
        if not earlier:
            raise InputError(
                f'"{name}" has no earlier champion to go back to. Choose a version with `solarcurve registry promote`.'
            )
        return _move(store, name, "rollback", champion, earlier[-1], "Rolled back.")


def _succession(moves: Sequence[Move]) -> list[int]:
    """The champions in order, without those that were rolled back."""
    line: list[int] = []
    for move in moves:
        if move.action == "rollback":
            while line and line[-1] != move.version:
                line.pop()
            continue
        if move.previous is not None and line[-1:] != [move.previous]:  # it was set with MLflow's own tools
            line.append(move.previous)
        line.append(move.version)
    return line


def _move(
    store: Store,
    name: str,
    action: str,
    previous: int | None,
    version: int,
    reason: str,
    comparison: dict[str, Any] | None = None,
) -> Promotion:
    with store.lock():
        model = versions.find_model(store, name)
        if versions.aliases_of(model).get(CHAMPION) != previous:
            raise TrackingError(f'Another job changed the champion of "{name}" meanwhile. Look at it, and try again.')
        versions.move_champion(store, model, action, version, reason)
    return Promotion(name, True, version, previous, reason, comparison)
