"""Pooling: one model that a fleet's plants share."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.checks.observations import Finding
from solarcurve.data.checks.weather import TrainingWeather
from solarcurve.data.dataset import Dataset, WeatherRows
from solarcurve.data.services.open_meteo import WeatherService
from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.context import Context
from solarcurve.features.predictors import GapFiller
from solarcurve.features.training_set import TrainingSet, build_training_set, check_data
from solarcurve.formatting import spell_duration
from solarcurve.models.blend import Blend, SharedComponent, select_columns
from solarcurve.models.curve import PowerCurve
from solarcurve.models.learners.base import Examples, LearnerInputs
from solarcurve.models.learners.learner import Learner
from solarcurve.models.quantiles.calibration import CONDITIONS, KNOTS
from solarcurve.models.quantiles.methods import learn_dressing
from solarcurve.models.quantiles.model import QuantileModel
from solarcurve.models.storage import MANIFEST, SHARED_KIND, State, blaming, read_model, write_model
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.system import System, usual_orientation
from solarcurve.version import __version__

# What a plant gives to a shared model, and the reasons for which it stays out.

# The last is small, and the others are dealt with.
_HARMLESS = ("capacity_step", "dead_sensor", "impossible_power", "sensor_drift", "unit_change", "interval_label")
_LEAST_MISFIT = 0.1  # added before two misfits are compared, so that two small ones count as alike
_MISFIT_RATIOS = 0.5, 1.6


@dataclass(frozen=True)
class Eligibility:
    """How well a plant's training days agree with its weather."""

    misfit: float  # the share of the power's standard deviation that the chain cannot explain
    faults: tuple[str, ...]  # kinds of findings

    @classmethod
    def of(cls, training: TrainingSet, findings: Sequence[Finding]) -> Self:
        correlation = np.nan_to_num(np.corrcoef(training.power_kw, training.predictors.physics_kw)[0, 1])
        faults = dict.fromkeys(finding.kind for finding in findings if finding.kind not in _HARMLESS)
        return cls(float(np.sqrt(1 - correlation.clip(0, 1) ** 2)), tuple(faults))

    def objection(self, usual_misfit: float | None) -> str | None:
        """Why the plant should neither teach nor learn from plants with the `usual_misfit`."""
        if self.faults:
            return f"The data checks have a finding: {', '.join(self.faults)}. The plant's own report gives the fix."
        if usual_misfit is None:
            return None
        ratio = (self.misfit + _LEAST_MISFIT) / (usual_misfit + _LEAST_MISFIT)
        if ratio > _MISFIT_RATIOS[1]:
            return "Its power follows its weather far less closely than the others' does. Check its data."
        if ratio < _MISFIT_RATIOS[0]:
            return "Its power follows its weather far more closely than the others' does, as with a sensor of its own."
        return None


@dataclass(frozen=True)
class PlantSample:
    """A sample of one plant's clean rows. It holds no kW and no position."""

    names: tuple[str, ...]  # of the predictors
    examples: Examples
    days: int
    output_factor: float | None  # if the capacity was declared
    eligibility: Eligibility

    @classmethod
    def of(cls, dataset: Dataset, system: System, context: Context, most_rows: int) -> Self:
        """The plant is checked and calibrated on `dataset` alone, so later days leave no trace in the rows."""
        checked = check_data(dataset, system)
        builder = FeatureBuilder.for_weather(system, checked.weather.columns, dataset.extra, context)
        training = build_training_set(checked, builder)
        # A young plant has no predictors that tell the season, and on the public fleets they gained nothing.
        predictors = training.predictors.without_seasonal()
        k_pv = training.power_kw / predictors.power_clear_kw
        examples = Examples(LearnerInputs.of(predictors), k_pv, np.ones(len(k_pv)), seed=round(k_pv.sum() * 1e3))
        return cls(
            names=predictors.names,
            examples=examples.thinned(most_rows),
            days=len(training.dates),
            output_factor=training.builder.system.plant.output_factor if system.plant.total_dc_kw else None,
            eligibility=Eligibility.of(training, checked.quality.findings),
        )

    @property
    def weight(self) -> float:
        """A young plant counts for less, since its calibration has taken in its season's bias."""
        return tuned.weight_of_evidence(self.days, tuned.SEASON_DAYS)

    def on(self, names: Sequence[str]) -> Examples:
        """The rows with these predictors, NaN where the plant lacks one, and weights that sum to the plant's."""
        inputs = replace(self.examples.inputs, x=select_columns(self.examples.inputs.x, self.names, names))
        return replace(self.examples, inputs=inputs, recency=np.full(len(inputs), self.weight / len(inputs)))


# The model that a fleet's plants share, as it stood on several days.
#
# Neighbours have the same weather, so a day that the model has seen at one plant is no test of it at another. A plant
# is therefore validated and scored with the latest stage that ends before the days in question.

_LEARNER = Learner("boosting", parameters={**tuned.BOOSTING, "min_child_samples": 50})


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
    misfit: float  # the plants' median; see Eligibility
    output_factor: float  # likewise, on their declared capacities,
    factor_spread: float  # and the standard deviation of its logarithm
    dressing: State  # the errors to expect at a plant of which only the capacity is known
    plants: int
    rows: int

    @classmethod
    def fit(cls, until: int, samples: Sequence[PlantSample]) -> Self | None:
        """From the sound ones among the `samples`, which end before `until`."""
        misfits = [it.eligibility.misfit for it in samples if not it.eligibility.faults]
        if not misfits:
            return None
        misfit = float(np.quantile(misfits, 0.5, method="lower"))
        samples = [it for it in samples if not it.eligibility.objection(misfit)]
        counts = Counter(name for sample in samples for name in sample.names)
        names = tuple(name for name, plants in counts.items() if plants >= len(samples) / 2)
        examples = _joined([sample.on(names) for sample in samples])
        filler = GapFiller.fit(examples.inputs.x)
        filler.fill(examples.inputs.x)
        learner = _LEARNER.fit_k_pv(examples)

        output_factor, spread = _usual_output_factor(samples)
        factors = np.exp(np.random.default_rng(0).normal(0, spread, len(examples.k_pv)))
        inputs = replace(examples.inputs, k_point=learner.predict_k_pv(examples.inputs))
        dressing = learn_dressing(replace(examples, inputs=inputs, k_pv=examples.k_pv * factors))
        component = SharedComponent(names, filler, learner)
        since = int(inputs.day[0])
        return cls(since, until, component, misfit, output_factor, spread, dressing, len(samples), len(inputs))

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


def _usual_output_factor(samples: Sequence[PlantSample]) -> tuple[float, float]:
    """The centre and the spread of the output factors, by measures that a few wrong nameplates do not move."""
    declared = [it for it in samples if it.output_factor]
    if not declared:
        return tuned.USUAL_OUTPUT_FACTOR, tuned.OUTPUT_FACTOR_SPREAD
    factors, weights = np.array([it.output_factor for it in declared]), [it.weight for it in declared]
    low, middle, high = np.quantile(factors, [0.25, 0.5, 0.75], weights=weights, method="inverted_cdf")
    return float(middle), max(float(np.log(high / low)) / 1.35, tuned.OUTPUT_FACTOR_SPREAD)  # 1.35 σ of a normal law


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
        with blaming(folder / MANIFEST, stored.has_checksum):
            saved = stored.state["stages"]
            stages = (Stage(**it | {"component": SharedComponent.from_state(it["component"])}) for it in saved)
            return cls(stored.state["name"], stored.state["weather"], tuple(stages))


# A curve for a plant that has no history yet, from what its fleet has learned.


def borrow_curve(
    name: str, dataset: Dataset, system: System, settings: TrainSettings, shared: SharedModel
) -> PowerCurve:
    """Only the layout and the range of the weather are taken from `dataset`. The record says what was assumed."""
    plant, stage = system.plant, shared.latest
    if not (capacity_kw := plant.total_dc_kw):
        raise InputError(f'"{name}" has too little power to fit its size from. Declare dc_capacity_kw under [plant].')
    assumed = {key: usual_orientation(system.site)[key] for key in (() if plant.arrays else plant.missing_orientation)}
    assumed |= {} if "output_factor" in plant.model_fields_set else {"output_factor": stage.output_factor}
    weather, timing = dataset.weather.dropna(axis=1, how="all"), dataset.timing
    builder = FeatureBuilder.for_weather(system.with_plant(**assumed), weather.columns, dataset.extra, settings.context)
    builder = replace(builder, forecasts=dataset.known_forecasts)
    known = builder.build(weather, timing).names
    builder = replace(builder, names=tuple(name for name in stage.component.names if name in known))

    ceiling_kw, quantiles = plant.total_ac_kw or tuned.HIGHEST_OUTPUT * capacity_kw, None
    if settings.quantiles:
        method = {"dressing": 1.0}, {"dressing": stage.dressing}, np.zeros((len(CONDITIONS), len(KNOTS)))
        quantiles = QuantileModel(settings.quantiles, *method, tuned.USUAL_DAY_CORRELATION, ceiling_kw)
    rows = WeatherRows(weather.set_axis(timing.stamps(weather.index)), timing)
    record = {"pick": "shared", **stage.period, "fitted": assumed, "version": __version__}
    return PowerCurve(
        name=name,
        builder=builder,
        timing=dataset.weather_timing,
        sources=dataset.weather_sources,
        blend=Blend((stage.component,), (1.0,), ceiling_kw),
        quantiles=quantiles,
        record=record,
        training_weather=TrainingWeather.of(system.site, rows, builder.inputs),
    )
