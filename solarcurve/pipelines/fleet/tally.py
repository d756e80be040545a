"""Going through a fleet's plants so that none can stop the others, and summing those that come through."""

import logging
from collections import defaultdict
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from solarcurve.data.readers.by_plant import PlantTables, plant_key
from solarcurve.errors import InputError, SolarcurveError, collect_warnings, suggest
from solarcurve.models.curve import PowerCurve
from solarcurve.models.fleet_total import FleetTotal
from solarcurve.models.recent.recent_power import NEEDS_RETRAINING, Recent
from solarcurve.models.saved import load_folder
from solarcurve.pipelines.fleet_folder import plant_folders, read_correlation, untrained_plants
from solarcurve.wording import count, list_names, quote

_MOST_MESSAGES = 20
_log = logging.getLogger(__name__)
_UNMEASURED = (
    "It is not known how far the plants' errors go together, so the total's band takes them as one, and is too wide. "
    "`solarcurve fleet` measures it on the held-out days that the plants have in common."
)


@dataclass(frozen=True)
class Failure:
    name: str
    error: str
    is_refusal: bool  # of bad input


@dataclass
class Tally:
    folder: Path
    failures: list[Failure] = field(default_factory=list)
    _warnings: dict[str, list[str]] = field(default_factory=lambda: defaultdict(list))  # the plants of each

    def __post_init__(self) -> None:
        self.plants = plant_folders(self.folder)
        if not self.plants:
            raise InputError(f"{self.folder} holds no trained plant. Its report.html says why.")

    @property
    def summed(self) -> set[str]:
        """The plants in the total, once all have been attempted."""
        return self.plants.keys() - {failure.name for failure in self.failures}

    def load(self, name: str) -> PowerCurve:
        curve = load_folder(self.plants[name] / "model")
        if not isinstance(curve, PowerCurve):
            raise InputError("It is a regression, which knows no site. Move it out of the fleet's folder.")
        return curve

    @contextmanager
    def attempt(self, name: str) -> Iterator[None]:
        """The block's warnings and its failure are kept under the plant's name."""
        with collect_warnings(quietly=True) as warnings:
            try:
                yield
            except (SolarcurveError, OSError) as error:
                self.failures.append(Failure(name, str(error), isinstance(error, InputError)))
            except Exception as error:  # whatever befell one plant, the others go on
                self.failures.append(Failure(name, f"{type(error).__name__}: {error}", is_refusal=False))
        for warning in warnings:
            self._warnings[warning].append(name)

    def add(self, part: "Tally") -> None:
        """Take in what another process has kept of other plants. Each finds the same strangers."""
        self.failures = list(dict.fromkeys([*self.failures, *part.failures]))
        for message, plants in part._warnings.items():
            self._warnings[message] += plants

    def refuse_strangers(self, *files: PlantTables) -> None:
        """Rows that name none of the plants."""
        known = set(map(plant_key, self.plants))
        strangers = {key: it for tables in files for key, it in tables.first_places.items() if key not in known}
        for number, (name, place) in enumerate(strangers.values()):
            hint = suggest(name, list(self.plants)[:1000]) if number < _MOST_MESSAGES else ""
            self.failures.append(Failure(name, f"{place}: the fleet has no plant {quote(name)}. {hint}", True))

    def tell(self) -> None:
        """Warn of all that was kept, with each sentence once. Raise if no plant came through."""
        errors = defaultdict(list)
        for failure in self.failures:
            errors[failure.error].append(failure.name)
        if not self.summed:
            kind = InputError if all(failure.is_refusal for failure in self.failures) else SolarcurveError
            raise kind("\n".join(["No plant could be predicted.", *_grouped(errors, "")]))
        for message in (*_grouped(self._warnings, ""), *_grouped(errors, "No prediction for ")):
            _log.warning("%s", message)
        if lacking := self._lacking():
            _log.warning(f'The rows "{self.total_name}" lack {count(len(lacking), "plant")}: {list_names(lacking)}.')

    @property
    def total_name(self) -> str:
        """A sum without some plants must not pass for the fleet's. No plant's name has a colon."""
        name = "partial total" if self._lacking() else "total"
        return f"fleet: {name}" if name in map(plant_key, self.plants) else name

    def _lacking(self) -> list[str]:
        return sorted({*self.plants, *untrained_plants(self.folder)} - self.summed)

    def total(self, sums: FleetTotal, of: str) -> pd.DataFrame:
        """`of` is "power" or "energy"."""
        correlation = read_correlation(self.folder, of)
        table = sums.result(1.0 if correlation is None else correlation)
        if correlation is None and len(self.summed) > 1 and len(table.columns) > 1:
            _log.warning(_UNMEASURED)
        if sums.lost_columns:
            _log.warning(f"The total has no {', '.join(sums.lost_columns)}, since not every plant was trained for it.")
        if empty := int(table.iloc[:, 0].isna().sum()):
            _log.warning(f"The total's {of} is empty on {count(empty, 'row')}, for which some plant has none.")
        return table


def read_recent(
    curve: PowerCurve, name: str, measured: Path | None, tables: PlantTables, lead: pd.Timedelta | None = None
) -> Recent | None:
    """A plant that has no history yet is predicted without its measurements."""
    if measured is None:
        return None
    if curve.recent is None:
        _log.warning(NEEDS_RETRAINING.format(name))
        return None
    return Recent(curve.recent.meter.read_file(measured, tables.opener(name)), lead)


def _grouped(plants_by_message: Mapping[str, list[str]], opening: str) -> list[str]:
    lines = [f"{opening}{list_names(plants)}: {message}" for message, plants in plants_by_message.items()]
    more = len(lines) - _MOST_MESSAGES
    return lines[:_MOST_MESSAGES] + [f"There are {count(more, 'more message')} like these."] * (more > 0)
