"""Fitting a fleet's shared models. The workers read and calibrate the plants, and send samples of their rows."""

import hashlib
import logging
import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np

from solarcurve import tuned
from solarcurve.errors import InputError
from solarcurve.models.pooling.donations import Donation
from solarcurve.models.pooling.shared_model import SharedModel, Stage, weather_kind
from solarcurve.pipelines.fleet.plants import Member
from solarcurve.pipelines.fleet.receipts import digest_inputs, finished_metrics, write_receipt
from solarcurve.pipelines.fleet.worker import Delivery, Job, Outcome
from solarcurve.pipelines.joining import FEWEST_OWN_DAYS, days_with_power, read_history
from solarcurve.pipelines.outputs import JobOutput
from solarcurve.pipelines.plant_data import first_held_out
from solarcurve.pipelines.plant_file import PlantFile
from solarcurve.wording import count

MOST_ROWS = 40_000  # of one stage, from all plants together
_MOST_DONORS = 1000
_MOST_EARLY_DONORS = 50  # of the earlier stages, which only validate; each costs a plant one more calibration
_EARLY_STAGES = 6
_UNSAFE = r"[^\w-]+"  # in a registered name
_SLACK = 0.03  # of a plant's days: its folds count clean days only, and may begin this much sooner than we can tell
_log = logging.getLogger(__name__)

RunEach = Callable[[Job, Sequence[Member]], Iterator[Delivery]]


@dataclass(frozen=True)
class _Survey:
    weather: str  # its kind
    inputs: str  # their digest
    tested_from: tuple[int, ...] = ()  # the solar days on which its folds and its held-out days begin
    until: int = 0  # the day after its last


@dataclass(frozen=True)
class Pools:
    members: list[Member]  # each with its shared model, if it has one
    models: list[Delivery]
    alone_because: dict[str, str]  # by plant


def fit_pools(fleet: str, members: Sequence[Member], folders: Path, run_each: RunEach) -> Pools:
    """A shared model in `folders` for each kind of weather that several plants have."""
    _log.info("Reading %s, to see which share a kind of weather.", count(len(members), "plant"))
    by_name, alone_because = {member.name: member for member in members}, {}
    kinds: dict[str, dict[str, _Survey]] = defaultdict(dict)
    for delivery in run_each(_survey, members):
        if survey := delivery.value:
            kinds[survey.weather][delivery.outcome.name] = survey
        else:
            alone_because[delivery.outcome.name] = "Its data could not be read when the plants were pooled."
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


def _fit_pool(folder: Path, surveys: dict[Member, _Survey], run_each: RunEach) -> Delivery | None:
    name, weather = folder.name, next(iter(surveys.values())).weather
    donors = {member: survey for member, survey in surveys.items() if survey.tested_from}
    inputs = hashlib.sha256(" ".join(survey.inputs for survey in donors.values()).encode()).hexdigest()
    if metrics := finished_metrics(folder, inputs):
        return Delivery(Outcome(name, "unchanged", folder=folder), metrics["created"])
    _log.info("Fitting the shared model %s on %s.", name, count(len(donors), "plant"))
    if not donors or not (stages := _fit_stages(donors, run_each)):
        return None
    model, latest = SharedModel(name, weather, stages), stages[-1]
    sections = {
        "pick": "shared",
        "parameters": {"weather": weather, "plants": latest.plants, "stages": len(stages)},
        "data": {"digest": inputs, "rows": latest.rows, **latest.period},
    }
    output = JobOutput(name, "pool", sections, model)
    output.publish(folder)
    write_receipt(folder, output.metrics, inputs)
    return Delivery(Outcome(name, "trained", folder=folder), output.metrics["created"])


def _fit_stages(surveys: dict[Member, _Survey], run_each: RunEach) -> tuple[Stage, ...]:
    """The earlier stages end where most plants need one to end."""
    wanted = [day for survey in surveys.values() for day in survey.tested_from]
    shares = np.arange(_EARLY_STAGES) / _EARLY_STAGES
    early = np.unique(np.quantile(wanted, shares + 0.5 / _EARLY_STAGES, method="inverted_cdf")).tolist()
    last = max(survey.until for survey in surveys.values())
    donors = _evenly(list(surveys), _MOST_DONORS)
    early_donors = _evenly(donors, _MOST_EARLY_DONORS)
    quotas = {until: MOST_ROWS // len(early_donors) for until in early} | {last: MOST_ROWS // len(donors)}
    others = [member for member in donors if member not in early_donors]

    donations: dict[int, dict[str, Donation]] = defaultdict(dict)
    for members, asked in ((early_donors, quotas), (others, {last: quotas[last]})):
        for delivery in run_each(partial(_donate, asked), members):
            for until, donation in (delivery.value or {}).items():
                donations[until][delivery.outcome.name] = donation
    # By name, so that the order in which the workers finished makes no difference.
    stages = (Stage.fit(until, [it[name] for name in sorted(it)]) for until, it in sorted(donations.items()))
    return tuple(stage for stage in stages if stage)


def _evenly(members: list[Member], most: int) -> list[Member]:
    return members[:: math.ceil(len(members) / most)]


def _survey(member: Member, plant: PlantFile, folder: Path) -> Delivery:
    history = read_history(plant)
    survey = _Survey(weather_kind(history.dataset, plant.weather, plant.train.context), digest_inputs(plant))
    if days_with_power(history) >= FEWEST_OWN_DAYS:
        dates = history.dates
        first = first_held_out(dates, plant.train.test_from)
        earlier = dates[dates < first]
        folds = [earlier[int((share - _SLACK) * len(earlier))] for share in tuned.FOLD_STARTS]
        tested_from = tuple(np.array([*folds, first]).astype(int).tolist())
        survey = replace(survey, tested_from=tested_from, until=int(dates[-1].astype(int)) + 1)
    return Delivery(Outcome(member.name, "unfinished"), value=survey)


def _donate(quotas: dict[int, int], member: Member, plant: PlantFile, folder: Path) -> Delivery:
    """For each day in `quotas`, at most so many rows from before it."""
    history, donations = read_history(plant), {}
    for until, most_rows in quotas.items():
        past = history.dataset.select(history.row_dates < np.datetime64(until, "D"))
        with suppress(InputError):  # too few days so far
            donations[until] = Donation.of(past, plant.system, plant.train.context, most_rows)
    return Delivery(Outcome(member.name, "unfinished"), value=donations)
