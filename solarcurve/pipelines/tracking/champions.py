"""Looking up registered curves, and choosing which version is the champion."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from os import PathLike
from typing import Any

from solarcurve.errors import InputError
from solarcurve.pipelines.tracking import versions
from solarcurve.pipelines.tracking.job_results import require_loadable
from solarcurve.pipelines.tracking.lineage import facts_of
from solarcurve.pipelines.tracking.store import Store, TrackingError, open_store
from solarcurve.pipelines.tracking.versions import CHALLENGER, CHAMPION, Move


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


def promote(name: str, version: int | str = CHALLENGER, *, gate: str | PathLike[str] | None = None) -> Promotion:
    """Make `version` the champion.

    Parameters
    ----------
    name : str
        The registered name.
    version : int or str
        A number or an alias.
    gate : path, optional
        A plant file. The version must then clearly beat the champion on those of its days that neither learned from.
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

        from solarcurve.pipelines.tracking.gate import compare_versions

        verdict = compare_versions(store, challenger, versions.find_version(store, model, CHAMPION), gate)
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
