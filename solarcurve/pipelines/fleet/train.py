"""The `fleet` job: fitting any shared models, training each plant on a cluster, and ranking the results."""

import hashlib
import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, suppress
from dataclasses import asdict, dataclass, replace
from functools import partial
from numbers import Integral
from os import PathLike
from pathlib import Path
from time import monotonic
from typing import Any, Literal

import numpy as np
import pandas as pd

from solarcurve.errors import InputError, SolarcurveError, option
from solarcurve.formatting import count, format_table, list_names, number
from solarcurve.models.fitting.candidates import FOLD_STARTS, available_trainers, require_storable
from solarcurve.models.pooling import PlantSample, SharedModel, Stage, weather_kind
from solarcurve.models.quantiles.model import ErrorCorrelation
from solarcurve.models.scoring.scores import RecentYield, compare_with_neighbours
from solarcurve.models.train_settings import TrainSettings
from solarcurve.output import require_folder, write_csv, write_text
from solarcurve.pipelines.fleet.cluster import LOCAL_PATIENCE, REMOTE_PATIENCE, ClusterError, Dispatcher, connect
from solarcurve.pipelines.fleet.plants import FleetPlant, find_plants, with_frames
from solarcurve.pipelines.fleet.worker import (
    HeldOut,
    Job,
    Outcome,
    WorkerReply,
    digest_inputs,
    finished_metrics,
    holding,
    mark_finished,
    train_plant,
)
from solarcurve.pipelines.plant_file import PlantFile, PlantLike, first_held_out
from solarcurve.pipelines.predict import plant_folders, write_correlations, write_untrained
from solarcurve.pipelines.results import JobOutput
from solarcurve.pipelines.tracking.job_results import JobResults, checked_copy
from solarcurve.pipelines.tracking.run_options import RunOptions
from solarcurve.pipelines.tracking.runs import log_results, to_log_later
from solarcurve.pipelines.tracking.store import TrackingError, check_store_settings, open_store
from solarcurve.pipelines.train import given_settings, with_setting_keywords
from solarcurve.pipelines.training_steps import FEWEST_OWN_DAYS, days_with_power, read_history
from solarcurve.reports.pages import render_fleet

_log = logging.getLogger(__name__)


# Fitting a fleet's shared models. The workers read and calibrate the plants, and send samples of their rows.

MOST_ROWS = 40_000  # of one stage, from all plants together
_MOST_CONTRIBUTORS = 1000
_MOST_EARLY_CONTRIBUTORS = 50  # of the earlier stages, which only validate; each costs a plant one more calibration
_EARLY_STAGES = 6
_UNSAFE = r"[^\w-]+"  # in a registered name
_SLACK = 0.03  # of a plant's days: its folds count clean days only, and may begin this much sooner than we can tell

RunEach = Callable[[Job, Sequence[FleetPlant]], Iterator[WorkerReply]]


@dataclass(frozen=True)
class _Survey:
    weather: str  # its kind
    inputs: str  # their digest
    tested_from: tuple[int, ...] = ()  # the solar days on which its folds and its held-out days begin
    until: int = 0  # the day after its last


@dataclass(frozen=True)
class Pools:
    plants: list[FleetPlant]  # each with its shared model, if it has one
    models: list[WorkerReply]
    alone_because: dict[str, str]  # by plant


def fit_pools(fleet: str, plants: Sequence[FleetPlant], folders: Path, run_each: RunEach) -> Pools:
    """A shared model in `folders` for each kind of weather that several plants have."""
    _log.info("Reading %s, to see which share a kind of weather.", count(len(plants), "plant"))
    by_name, alone_because = {plant.name: plant for plant in plants}, {}
    kinds: dict[str, dict[str, _Survey]] = defaultdict(dict)
    for reply in run_each(_survey, plants):
        if survey := reply.value:
            kinds[survey.weather][reply.outcome.name] = survey
        else:
            alone_because[reply.outcome.name] = "Its data could not be read when the plants were pooled."
    models = []
    for weather, surveys in sorted(kinds.items()):
        if len(surveys) < 2:
            alone_because |= dict.fromkeys(surveys, f"No other plant has its kind of weather: {weather}.")
            continue
        # The digest keeps a registered name to one kind of weather, whatever other kinds come and go.
        folder = folders / f"{re.sub(_UNSAFE, '-', fleet)}-shared-{hashlib.sha256(weather.encode()).hexdigest()[:4]}"
        if model := _fit_pool(folder, {by_name[name]: surveys[name] for name in sorted(surveys)}, run_each):
            models.append(model)
            by_name |= {name: replace(by_name[name], shared=folder) for name in surveys}
        else:
            alone_because |= dict.fromkeys(surveys, "No plant with its kind of weather has sound days to learn from.")
    return Pools(list(by_name.values()), models, alone_because)


def _fit_pool(folder: Path, surveys: dict[FleetPlant, _Survey], run_each: RunEach) -> WorkerReply | None:
    name, weather = folder.name, next(iter(surveys.values())).weather
    contributors = {plant: survey for plant, survey in surveys.items() if survey.tested_from}
    inputs = hashlib.sha256(" ".join(survey.inputs for survey in contributors.values()).encode()).hexdigest()
    if metrics := finished_metrics(folder, inputs):
        return WorkerReply(Outcome(name, "unchanged", folder=folder), metrics["created"])
    _log.info("Fitting the shared model %s on %s.", name, count(len(contributors), "plant"))
    if not contributors or not (stages := _fit_stages(contributors, run_each)):
        return None
    model, latest = SharedModel(name, weather, stages), stages[-1]
    sections = {
        "pick": "shared",
        "parameters": {"weather": weather, "plants": latest.plants, "stages": len(stages)},
        "data": {"digest": inputs, "rows": latest.rows, **latest.period},
    }
    output = JobOutput(name, "pool", sections, model)
    output.publish(folder)
    mark_finished(folder, output.metrics, inputs)
    return WorkerReply(Outcome(name, "trained", folder=folder), output.metrics["created"])


def _fit_stages(surveys: dict[FleetPlant, _Survey], run_each: RunEach) -> tuple[Stage, ...]:
    """The earlier stages end where most plants need one to end."""
    wanted = [day for survey in surveys.values() for day in survey.tested_from]
    shares = np.arange(_EARLY_STAGES) / _EARLY_STAGES
    early = np.unique(np.quantile(wanted, shares + 0.5 / _EARLY_STAGES, method="inverted_cdf")).tolist()
    last = max(survey.until for survey in surveys.values())
    contributors = _evenly(list(surveys), _MOST_CONTRIBUTORS)
    early_contributors = _evenly(contributors, _MOST_EARLY_CONTRIBUTORS)
    quotas = {until: MOST_ROWS // len(early_contributors) for until in early} | {last: MOST_ROWS // len(contributors)}
    others = [plant for plant in contributors if plant not in early_contributors]

    samples: dict[int, dict[str, PlantSample]] = defaultdict(dict)
    for plants, asked in ((early_contributors, quotas), (others, {last: quotas[last]})):
        for reply in run_each(partial(_sample_rows, asked), plants):
            for until, sample in (reply.value or {}).items():
                samples[until][reply.outcome.name] = sample
    # By name, so that the order in which the workers finished makes no difference.
    stages = (Stage.fit(until, [it[name] for name in sorted(it)]) for until, it in sorted(samples.items()))
    return tuple(stage for stage in stages if stage)


def _evenly(plants: list[FleetPlant], most: int) -> list[FleetPlant]:
    return plants[:: math.ceil(len(plants) / most)]


def _survey(plant: FleetPlant, plant_file: PlantFile, folder: Path) -> WorkerReply:
    settings = plant_file.settings_with(plant.settings, "train")
    history = read_history(plant_file, settings, **plant.data)
    kind = weather_kind(history.dataset, plant_file.weather, settings.context)
    survey = _Survey(kind, digest_inputs(plant, plant_file))
    if days_with_power(history) >= FEWEST_OWN_DAYS:
        dates = history.dates
        first = first_held_out(dates, settings.test_from)
        earlier = dates[dates < first]
        folds = [earlier[int((share - _SLACK) * len(earlier))] for share in FOLD_STARTS]
        tested_from = tuple(np.array([*folds, first]).astype(int).tolist())
        survey = replace(survey, tested_from=tested_from, until=int(dates[-1].astype(int)) + 1)
    return WorkerReply(Outcome(plant.name, "unfinished"), value=survey)


def _sample_rows(quotas: dict[int, int], plant: FleetPlant, plant_file: PlantFile, folder: Path) -> WorkerReply:
    """For each day in `quotas`, at most so many rows from before it."""
    settings = plant_file.settings_with(plant.settings, "train")
    history, samples = read_history(plant_file, settings, **plant.data), {}
    for until, most_rows in quotas.items():
        past = history.dataset.select(history.row_dates < np.datetime64(until, "D"))
        with suppress(InputError):  # too few days so far
            samples[until] = PlantSample.of(past, plant_file.system, settings.context, most_rows)
    return WorkerReply(Outcome(plant.name, "unfinished"), value=samples)


# The files in which a fleet tells of all its plants.

_SAVE_SECONDS = 60  # how far the report may lag, which shows if the fleet is killed outright


class Ranking:
    """Every plant's outcome so far, and the files that hold them."""

    def __init__(self, name: str, out: Path, plants: Sequence[FleetPlant], count: int) -> None:
        self._cause = "The fleet is still running, or was stopped. If it was stopped, run it again."
        self.name, self._out, self._count = name, out, count
        self._settled: list[Outcome] = []
        self._open: dict[str, Outcome | None] = {plant.name: None for plant in plants}
        self._saved = monotonic()
        self._yields: dict[str, RecentYield] = {}
        self._of_rows, self._of_days = ErrorCorrelation(), ErrorCorrelation()
        self.shared_models: list[Outcome] = []

    def expect(self, outcome: Outcome) -> None:
        """Note what to report of a finished plant if the fleet stops before it is registered."""
        stopped = replace(outcome, status="unregistered", error="The fleet was stopped. Run it again.")
        self._open[outcome.name] = stopped if outcome.folder else outcome

    def add(self, outcome: Outcome, held_out: HeldOut | None = None) -> None:
        if held_out and outcome.folder:
            self._yields[outcome.name] = held_out.recent
            self._of_rows.add(held_out.row_errors)
            self._of_days.add(held_out.day_errors)
        self._settled.append(outcome)
        if self._open.get(outcome.name):
            del self._open[outcome.name]
        progress = f"[{len(self._settled)}/{self._count}] {outcome.name}: {outcome.status}"
        if outcome.error:
            _log.warning("%s. %s", progress, outcome.error)
        else:
            _log.info("%s", progress, extra={"progress": len(self._settled) / self._count})

    def compare_plants(self) -> None:
        """Once all are in: how their errors go together, and which fall short of their neighbours."""
        days = self._of_days.common_times
        write_correlations(self._out, self._of_rows.estimate(days), self._of_days.estimate(days))
        ratios = compare_with_neighbours(self._yields)
        for position, outcome in enumerate(self._settled):
            recent, nameplate = ratios.get(outcome.name, (None, None))
            self._settled[position] = replace(outcome, recent_to_neighbours=recent, nameplate_to_neighbours=nameplate)

    def stop(self, cause: str) -> None:
        self._cause = f"The fleet stopped early. {cause} Another run will go on from here."
        _log.warning("%s", self._cause)

    def best_first(self) -> list[Outcome]:
        unsettled = [outcome or Outcome(name, "unfinished", self._cause) for name, outcome in self._open.items()]
        return sorted(self._settled + unsettled, key=_rank)

    def save_if_due(self) -> None:
        if monotonic() - self._saved >= _SAVE_SECONDS:
            self.save()

    def save(self) -> None:
        rows = [asdict(outcome) for outcome in self.best_first()]
        page = render_fleet(self.name, rows, [asdict(model) for model in self.shared_models])
        report = self._out / "report.html"
        if report.is_file():
            report.unlink()  # first, so that no kill leaves it beside another ranking
        write_untrained(self._out, {row["name"]: row["status"] for row in rows})
        write_csv(self._out / "ranking.csv", _ranking_table(self.best_first()))
        write_text(report, page)
        self._saved = monotonic()


def _ranking_table(plants: Sequence[Outcome]) -> pd.DataFrame:
    return pd.DataFrame([asdict(plant) for plant in plants]).drop(columns="folder")


def _rank(plant: Outcome) -> tuple[float, str]:
    return math.inf if plant.rmse_percent is None else plant.rmse_percent, plant.name


# Training a fleet. Workers train; this process alone registers, so a plant that is trained twice registers once.

_FAILURES_BEFORE_GIVING_UP = 3  # in a row; each costs seconds when the store is down


@dataclass(frozen=True, repr=False)
class FleetResult:
    """What `train_fleet` returns. It prints as the command does.

    Attributes
    ----------
    report : pathlib.Path
        The page that ranks the plants.
    """

    plants: list[Outcome]  # best first
    report: Path
    ui_hint: str | None
    shared_models: list[Outcome]

    @property
    def ranking(self) -> pd.DataFrame:
        """The content of ranking.csv by `name`, best first. A plant that went wrong has its `status` and `error`."""
        return _ranking_table(self.plants).set_index("name")

    def __repr__(self) -> str:
        rows = (
            [
                it.name,
                it.status,
                it.pick or "-",
                number(it.rmse_percent, 2),
                number(it.skill_percent, 1),
                it.version or "-",
            ]
            for it in self.plants
        )
        lines = [
            format_table(["plant", "status", "pick", "RMSE %", "skill %", "version"], rows, text_columns=3),
            "Scores cover each plant's held-out daytime rows: RMSE in % of capacity, skill over physics alone.",
        ]
        for model in self.shared_models:
            registered = f"version {model.version}" if model.version else f"not registered. {model.error or ''}"
            lines.append(f"Shared model: {model.name}, {registered}".rstrip())
        if alone := [plant.name for plant in self.plants if plant.alone_because]:
            lines.append(f"Trained alone: {list_names(alone)}. The report says why.")
        lines.append(f"Report: {self.report}")
        if self.ui_hint:
            lines.append(f"To browse the runs: {self.ui_hint}")
        return "\n".join(lines)


@with_setting_keywords
def train_fleet(
    plants: str | PathLike[str] | Iterable[PlantLike],
    out: str | PathLike[str],
    *,
    table: str | PathLike[str] | None = None,
    data: Mapping[str, pd.DataFrame] | None = None,
    label: Literal["start", "end", "center", "instant"] | None = None,
    extra: Sequence[str] = (),
    pool: bool = False,
    client: Any = None,
    scheduler: str | None = None,
    workers: int | None = None,
    track: bool = True,
    nested: bool = False,
    tags: Mapping[str, Any] | None = None,
    experiment: str | None = None,
    **settings: Any,
) -> FleetResult:
    """Train and register many plants on Dask. A second call skips those that are finished and unchanged.

    A plant that fails does not stop the others. It draws a warning, and has its status in the result's `ranking`.
    The keywords from `first_day` to `seed` override the keys of every plant's [train] table.

    Parameters
    ----------
    plants : list of paths and dicts, or path
        The plants; or a folder of plant files; or, with `table`, a template.
    out : path
        The folder for the results, which `load` opens as a `Fleet`.
    table : path, optional
        A file with a row for each plant, whose cells fill the template's `{column}` marks.
    data : dict of pandas.DataFrame, optional
        By the plants' names, each as for `train`. A plant without a frame reads its [[data]] tables.
    label, extra
        As for `train`. They describe all the frames.
    pool : bool
        Let the plants that share a kind of weather learn from each other.
    client : distributed.Client, optional
        Your own client of a cluster, whose workers must see `out`. It stays open.
    scheduler : str, optional
        The address of a Dask scheduler. Without this or a client, a local cluster is started.
    workers : int, optional
        The processes of that local cluster. Default: one for each core, as far as memory allows.
    track, nested, tags, experiment
        As for `train`. Each plant gets a run of its own name.
    **settings
        Any key of [train].

    Returns
    -------
    FleetResult

    Examples
    --------
    >>> plants, frames = [plant, plant | {"name": "barn"}], {"roof": frame, "barn": frame}
    >>> print(solarcurve.train_fleet(plants, "fleet", data=frames, label="start", models=["linear"], track=False))
    """
    settings, out = given_settings(train_fleet, settings), Path(out)
    common = TrainSettings.parse(settings, "fleet")  # what is wrong with these is wrong for every plant
    available_trainers(common.models)
    require_storable(common)
    _check_cluster(client, scheduler, workers)
    require_folder(out)
    source = Path(plants) if isinstance(plants, str | PathLike) else plants
    found, refusals = find_plants(source, None if table is None else Path(table), out)
    found = [replace(plant, settings=settings) for plant in with_frames(found, refusals, data, label, extra)]
    name = (source if isinstance(source, Path) else out).resolve().stem
    ranking = Ranking(name, out, found, len(found) + len(refusals))
    registrar = _Registrar(RunOptions.if_asked(track, nested=nested, tags=tags, experiment=experiment))
    busy = InputError(f"Another fleet is writing to {out}. Wait for it to end, or choose another {option('out')}.")
    with holding(out / ".fleet.lock", 0, busy):
        for refusal in refusals:
            ranking.add(Outcome(refusal.name, "refused", refusal.error))
        if found:
            cluster = connect(scheduler, workers, len(found), client)
            patience = LOCAL_PATIENCE if scheduler is None and client is None else REMOTE_PATIENCE
            _train_all(found, out.resolve() / "plants", cluster, patience, pool, registrar, ranking)
        else:
            ranking.save()
    outcomes = ranking.best_first()
    if former := sorted(set(plant_folders(out)) - {outcome.name for outcome in outcomes}):
        _log.warning(
            f"{out / 'plants'} also holds {list_names(former)}, which this run did not train. Every plant there counts "
            "in the fleet's predictions, so delete the folders of any that have left."
        )
    return FleetResult(outcomes, out / "report.html", registrar.ui_hint, ranking.shared_models)


def _check_cluster(client: Any, scheduler: str | None, workers: int | None) -> None:
    ways = {"workers": workers, "scheduler": scheduler, "client": client}
    if len(given := [option(name) for name, it in ways.items() if it is not None]) > 1:
        raise InputError(f"{given[0]} cannot go with {given[1]}, since each chooses a cluster. Leave one out.")
    if workers is not None and not (isinstance(workers, Integral) and workers >= 1):
        raise InputError(f"{option('workers')} must be 1 or more, but it is {workers!r}.")


def _train_all(
    plants: Sequence[FleetPlant],
    folders: Path,
    cluster: AbstractContextManager[Any],
    patience: float,
    pool: bool,
    registrar: "_Registrar",
    ranking: Ranking,
) -> None:
    with cluster as client:
        folders.mkdir(parents=True, exist_ok=True)
        dispatch = partial(Dispatcher, client, folders, patience)
        dispatcher, alone_because = None, {}
        try:
            ranking.save()  # an earlier run's report would link to folders that are about to change
            if pool:
                pools = fit_pools(
                    ranking.name, plants, folders.with_name("shared"), lambda *job: dispatch(*job).replies()
                )
                plants, alone_because = pools.plants, pools.alone_because
                ranking.shared_models = [registrar.register(model) for model in pools.models]
            dispatcher = dispatch(train_plant, plants)
            dispatcher.step()
            registrar.prepare()
            for reply in dispatcher.replies():
                ranking.expect(reply.outcome)
                outcome = registrar.register(reply)
                if outcome.folder and outcome.name in alone_because:
                    outcome = replace(outcome, alone_because=alone_because[outcome.name])
                ranking.add(outcome, reply.held_out)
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
            for reply in dispatcher.finished if dispatcher else ():
                ranking.expect(reply.outcome)
            ranking.save()


class _Registrar:
    """Registers plants one by one, until the store seems to be down. Without a `run`, it registers none."""

    def __init__(self, run: RunOptions | None) -> None:
        if run:
            check_store_settings()
        self._run = run
        self.ui_hint: str | None = None
        self._failures = 0

    def prepare(self) -> None:
        """Import MLflow and create its store while the first plants train."""
        if self._run:
            with suppress(SolarcurveError), open_store(create=True):
                pass

    def register(self, reply: WorkerReply) -> Outcome:
        """Register what the worker delivered, and nothing that has taken its place."""
        outcome, folder = reply.outcome, reply.outcome.folder
        if folder is None or self._run is None:
            return outcome
        try:
            with checked_copy(folder) as results:
                if (results.metrics["name"], results.metrics.get("created")) != (outcome.name, reply.created):
                    raise SolarcurveError(f"Another job replaced the results in {folder}. Run the fleet again.")
                return self._log(outcome, results, folder)
        except (SolarcurveError, OSError) as error:
            return Outcome(outcome.name, "failed", str(error))

    def _log(self, outcome: Outcome, results: JobResults, folder: Path) -> Outcome:
        if self._failures >= _FAILURES_BEFORE_GIVING_UP:
            return replace(outcome, status="unregistered", error="MLflow keeps failing. Run the fleet again later.")
        try:
            # Child runs would triple the time that each plant spends in this one process.
            logged = log_results(results, children=False, options=self._run)
        except TrackingError as error:
            self._failures += 1
            return replace(outcome, status="unregistered", error=str(to_log_later(error, folder, self._run)))
        self._failures, self.ui_hint = 0, logged.ui_hint
        return replace(outcome, version=logged.version, alias=logged.alias)
