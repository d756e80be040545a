"""The model that a fleet's plants share, as it stood on several days.

Neighbours have the same weather, so a day that the model has seen at one plant is no test of it at another. A plant is
therefore validated and scored with the latest stage that ends before the days in question.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.data.services.weather_service import WeatherService
from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError
from solarcurve.features.gaps import GapFiller
from solarcurve.models.components import LearnedComponent, SharedComponent
from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.point_learner import PointLearner
from solarcurve.models.pooling.donations import Donation
from solarcurve.models.quantiles.lookups import learn_dressing
from solarcurve.models.storage import MANIFEST, SHARED_KIND, State, blaming, read_model, write_model
from solarcurve.version import __version__
from solarcurve.wording import spell_duration

_LEARNER = PointLearner("boosting", parameters={**tuned.BOOSTING, "min_child_samples": 50})


def weather_kind(dataset: Dataset, service: WeatherService | None, context: str) -> str:
    """Plants can share a model if this text is the same for them."""
    driver = next((name for name in DRIVERS if name in dataset.table and dataset.table[name].notna().any()), "nothing")
    origin = "files"
    if service:
        origin = " ".join([service.service, service.kind, *service.models, f"with lead_days = {service.lead_days}"])
    return f"{driver} every {spell_duration(dataset.timing.step)} from {origin}, with the context {context}"


@dataclass(frozen=True, eq=False)
class Stage:
    since: int  # the first solar day that it has learned from,
    until: int  # and the first after those that it knows nothing of
    component: SharedComponent
    misfit: float  # the plants' median; see Soundness
    output_factor: float  # likewise, on their declared capacities,
    factor_spread: float  # and the standard deviation of its logarithm
    dressing: State  # the errors to expect at a plant of which only the capacity is known
    plants: int
    rows: int

    @classmethod
    def fit(cls, until: int, donations: Sequence[Donation]) -> Self | None:
        """From the sound ones among the `donations`, which end before `until`."""
        misfits = [it.soundness.misfit for it in donations if not it.soundness.faults]
        if not misfits:
            return None
        misfit = float(np.quantile(misfits, 0.5, method="lower"))
        donations = [it for it in donations if not it.soundness.objection(misfit)]
        counts = Counter(name for donation in donations for name in donation.names)
        names = tuple(name for name, plants in counts.items() if plants >= len(donations) / 2)
        examples = _joined([donation.on(names) for donation in donations])
        filler = GapFiller.fit(examples.inputs.x)
        filler.fill(examples.inputs.x)
        learned = _LEARNER.learn(examples)

        output_factor, spread = _usual_level(donations)
        levels = np.exp(np.random.default_rng(0).normal(0, spread, len(examples.k_pv)))
        inputs = replace(examples.inputs, k_point=_LEARNER.apply(learned, examples.inputs))
        dressing = learn_dressing(replace(examples, inputs=inputs, k_pv=examples.k_pv * levels))
        component = SharedComponent(names, filler, LearnedComponent(_LEARNER, learned))
        since = int(inputs.day[0])
        return cls(since, until, component, misfit, output_factor, spread, dressing, len(donations), len(inputs))

    @property
    def period(self) -> dict[str, str]:
        """As a curve's record gives it."""
        days = {"trained_from": self.since, "trained_until": self.until}
        return {key: pd.Timestamp(day, unit="D", tz="UTC").isoformat() for key, day in days.items()}


def _joined(parts: Sequence[Examples]) -> Examples:
    """In the order of their days, as learners expect."""
    arrays = (name for name in vars(parts[0].inputs) if name != "ensembles")
    columns: dict[str, Any] = {name: np.concatenate([getattr(it.inputs, name) for it in parts]) for name in arrays}
    k_pv, weight = np.concatenate([it.k_pv for it in parts]), np.concatenate([it.recency for it in parts])
    joined = Examples(LearnerInputs(**columns, ensembles={}), k_pv, weight)
    return joined.select(np.argsort(joined.inputs.day, kind="stable"))


def _usual_level(donations: Sequence[Donation]) -> tuple[float, float]:
    """The centre and the spread of the output factors, by measures that a few wrong nameplates do not move."""
    declared = [it for it in donations if it.output_factor]
    if not declared:
        return tuned.USUAL_OUTPUT_FACTOR, tuned.OUTPUT_FACTOR_SPREAD
    factors, weights = np.array([it.output_factor for it in declared]), [it.weight for it in declared]
    low, middle, high = np.quantile(factors, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    return float(middle), max(float(np.log(high / low)) / 1.35, tuned.LEAST_FACTOR_SPREAD)  # 1.35 σ of a normal law


@dataclass(frozen=True, eq=False)
class SharedModel:
    KIND: ClassVar[str] = SHARED_KIND

    name: str
    weather: str  # see `weather_kind`
    stages: tuple[Stage, ...]  # the earliest first

    @property
    def latest(self) -> Stage:
        return self.stages[-1]

    def known_by(self, day: float) -> Stage | None:
        """The latest stage that has seen nothing of that solar day, or of any after it."""
        return next((stage for stage in self.stages[::-1] if stage.until <= day), None)

    def save(self, folder: str | PathLike[str]) -> None:
        stages = [vars(stage) | {"component": stage.component.to_state()} for stage in self.stages]
        record = {**self.latest.period, "version": __version__}
        state = {"name": self.name, "weather": self.weather, "stages": stages, "inputs": (), "record": record}
        write_model(folder, self.KIND, state)

    @classmethod
    def load(cls, folder: Path) -> Self:
        stored = read_model(folder)
        if stored.kind != cls.KIND:
            raise InputError(
                f'"{stored.state.get("name")}" is one plant\'s curve. Give a shared model, which '
                "`solarcurve fleet --pool` writes to DIR/shared/NAME and registers under that name."
            )
        with blaming(folder / MANIFEST):
            saved = stored.state["stages"]
            stages = (Stage(**it | {"component": SharedComponent.from_state(it["component"])}) for it in saved)
            return cls(stored.state["name"], stored.state["weather"], tuple(stages))
