"""The files in which a fleet tells of all its plants."""

import logging
import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from pathlib import Path
from time import monotonic

import pandas as pd

from solarcurve.models.fleet_total import ErrorCorrelation
from solarcurve.models.scoring.neighbours import RecentYield, compare_with_neighbours
from solarcurve.output import write_csv, write_text
from solarcurve.pipelines.fleet.held_out import HeldOut
from solarcurve.pipelines.fleet.plants import Member
from solarcurve.pipelines.fleet.worker import Outcome
from solarcurve.pipelines.fleet_folder import write_correlations
from solarcurve.reports.fleet_report import render_fleet

_SAVE_SECONDS = 60  # how far the report may lag, which shows if the fleet is killed outright
_log = logging.getLogger(__name__)


class Ranking:
    """Every plant's outcome so far, and the two files that show them."""

    def __init__(self, name: str, out: Path, members: Sequence[Member], count: int) -> None:
        self._cause = "The fleet is still running, or was stopped. If it was stopped, run it again."
        self.name, self._out, self._count = name, out, count
        self._settled: list[Outcome] = []
        self._open: dict[str, Outcome | None] = {member.name: None for member in members}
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
        write_csv(self._out / "ranking.csv", pd.DataFrame(rows).drop(columns="folder"))
        write_text(report, page)
        self._saved = monotonic()


def _rank(plant: Outcome) -> tuple[float, str]:
    return math.inf if plant.rmse_percent is None else plant.rmse_percent, plant.name
