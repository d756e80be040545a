"""Training a fleet. Workers train; this process alone registers, so a plant that is trained twice registers once."""

import logging
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from solarcurve.errors import InputError, SolarcurveError, option
from solarcurve.folders import require_folder
from solarcurve.pipelines.fleet.cluster import LOCAL_PATIENCE, REMOTE_PATIENCE, connect
from solarcurve.pipelines.fleet.dispatch import ClusterError, Dispatcher
from solarcurve.pipelines.fleet.plants import Member, find_members
from solarcurve.pipelines.fleet.ranking import Ranking
from solarcurve.pipelines.fleet.worker import Delivery, Outcome, holding, train_member
from solarcurve.pipelines.fleet_folder import plant_folders
from solarcurve.pipelines.tracking.job_results import JobResults, checked_copy
from solarcurve.pipelines.tracking.runs import log_results, to_log_later
from solarcurve.pipelines.tracking.store import TrackingError, open_store
from solarcurve.wording import list_names

_FAILURES_BEFORE_GIVING_UP = 3  # in a row; each costs seconds when the store is down
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class FleetResult:
    plants: list[Outcome]  # best first
    report: Path
    ui_hint: str | None
    shared_models: list[Outcome]


def train_fleet(
    plants: Path,
    out: Path,
    table: Path | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    pool: bool = False,
) -> FleetResult:
    """Train every plant into OUT/plants/NAME, register each, and write OUT/report.html and OUT/ranking.csv.

    With `pool`, the shared models go to OUT/shared/NAME first.
    """
    require_folder(out)
    members, refusals = find_members(plants, table, out)
    ranking = Ranking(plants.resolve().stem, out, members, len(members) + len(refusals))
    registrar = _Registrar()
    busy = InputError(f"Another fleet is writing to {out}. Wait for it to end, or choose another {option('out')}.")
    with holding(out / ".fleet.lock", 0, busy):
        for refusal in refusals:
            ranking.add(Outcome(refusal.name, "refused", refusal.error))
        if members:
            _train_all(members, out.resolve() / "plants", scheduler, workers, pool, registrar, ranking)
        else:
            ranking.save()
    outcomes = ranking.best_first()
    if former := sorted(set(plant_folders(out)) - {outcome.name for outcome in outcomes}):
        _log.warning(
            f"{out / 'plants'} also holds {list_names(former)}, which this run did not train. Every plant there counts "
            "in the fleet's predictions, so delete the folders of any that have left."
        )
    return FleetResult(outcomes, out / "report.html", registrar.ui_hint, ranking.shared_models)


def _train_all(
    members: Sequence[Member],
    folders: Path,
    scheduler: str | None,
    workers: int | None,
    pool: bool,
    registrar: "_Registrar",
    ranking: Ranking,
) -> None:
    with connect(scheduler, workers, len(members)) as client:
        folders.mkdir(parents=True, exist_ok=True)
        dispatch = partial(Dispatcher, client, folders, REMOTE_PATIENCE if scheduler else LOCAL_PATIENCE)
        dispatcher, alone_because = None, {}
        try:
            ranking.save()  # an earlier run's report would link to folders that are about to change
            if pool:
                from solarcurve.pipelines.fleet.pools import fit_pools  # with the learners, which are slow to import

                pools = fit_pools(
                    ranking.name, members, folders.with_name("shared"), lambda *job: dispatch(*job).deliveries()
                )
                members, alone_because = pools.members, pools.alone_because
                ranking.shared_models = [registrar.register(model) for model in pools.models]
            dispatcher = dispatch(train_member, members)
            dispatcher.step()
            registrar.prepare()
            for delivery in dispatcher.deliveries():
                ranking.expect(delivery.outcome)
                outcome = registrar.register(delivery)
                if outcome.folder and outcome.name in alone_because:
                    outcome = replace(outcome, alone_because=alone_because[outcome.name])
                ranking.add(outcome, delivery.held_out)
                ranking.save_if_due()
            ranking.compare_plants()
        except ClusterError as error:
            ranking.stop(str(error))
        except MemoryError:
            ranking.stop("The command ran out of memory. Raise its limit (`ulimit -v`).")
        except (KeyboardInterrupt, SystemExit):
            ranking.stop("It was interrupted.")
            raise
        finally:
            for delivery in dispatcher.finished if dispatcher else ():
                ranking.expect(delivery.outcome)
            ranking.save()


class _Registrar:
    """Registers plants one by one, until the store seems to be down."""

    def __init__(self) -> None:
        self.ui_hint: str | None = None
        self._failures = 0

    def prepare(self) -> None:
        """Import MLflow and create its store while the first plants train."""
        with suppress(SolarcurveError), open_store(create=True):
            pass

    def register(self, delivery: Delivery) -> Outcome:
        """Register what the worker delivered, and nothing that has taken its place."""
        outcome, folder = delivery.outcome, delivery.outcome.folder
        if folder is None:
            return outcome
        try:
            with checked_copy(folder) as results:
                if (results.metrics["name"], results.metrics.get("created")) != (outcome.name, delivery.created):
                    raise SolarcurveError(f"Another job replaced the results in {folder}. Run the fleet again.")
                return self._log(outcome, results, folder)
        except (SolarcurveError, OSError) as error:
            return Outcome(outcome.name, "failed", str(error))

    def _log(self, outcome: Outcome, results: JobResults, folder: Path) -> Outcome:
        if self._failures >= _FAILURES_BEFORE_GIVING_UP:
            return replace(outcome, status="unregistered", error="MLflow keeps failing. Run the fleet again later.")
        try:
            # Child runs would triple the time that each plant spends in this one process.
            logged = log_results(results, children=False)
        except TrackingError as error:
            self._failures += 1
            return replace(outcome, status="unregistered", error=str(to_log_later(error, folder)))
        self._failures, self.ui_hint = 0, logged.ui_hint
        return replace(outcome, version=logged.version, alias=logged.alias)
