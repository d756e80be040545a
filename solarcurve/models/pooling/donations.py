"""What a plant gives to a shared model, and the reasons for which it stays out."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.data.quality.findings.finding import Finding
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.context import Context, tells_the_season
from solarcurve.features.training_set import TrainingSet, build_training_set, check_data
from solarcurve.models.components import select_columns
from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.physics.system import System

_HARMLESS = ("capacity_step", "dead_sensor", "interval_label")  # the first two are dealt with; the last is small
_LEAST_MISFIT = 0.1  # added before two misfits are compared, so that two small ones count as alike
_MISFIT_RATIOS = 0.5, 1.6


@dataclass(frozen=True)
class Soundness:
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
class Donation:
    """A sample of one plant's clean rows. It holds no kW and no position."""

    names: tuple[str, ...]  # of the predictors
    examples: Examples
    days: int
    output_factor: float | None  # if the capacity was declared
    soundness: Soundness

    @classmethod
    def of(cls, dataset: Dataset, system: System, context: Context, most_rows: int) -> Self:
        """The plant is checked and calibrated on `dataset` alone, so later days leave no trace in the rows."""
        checked = check_data(dataset, system)
        builder = FeatureBuilder.for_weather(system, checked.weather.columns, dataset.extra, context)
        training = build_training_set(checked, builder)
        # A young plant has no predictors that tell the season, and on the public fleets they gained nothing.
        predictors = training.predictors.keep([it for it in training.predictors.names if not tells_the_season(it)])
        k_pv = training.power_kw / predictors.power_clear_kw
        examples = Examples(LearnerInputs.of(predictors), k_pv, np.ones(len(k_pv)), seed=round(k_pv.sum() * 1e3))
        return cls(
            names=predictors.names,
            examples=examples.thinned(most_rows),
            days=len(training.dates),
            output_factor=training.builder.system.plant.output_factor if system.plant.total_dc_kw else None,
            soundness=Soundness.of(training, checked.quality.findings),
        )

    @property
    def weight(self) -> float:
        """Plants count alike, but for a young one, whose calibration has taken in its season's bias."""
        return min(self.days / tuned.FULL_DONOR_DAYS, 1.0)

    def on(self, names: Sequence[str]) -> Examples:
        """The rows with these predictors, NaN where the plant lacks one, and weights that sum to the plant's."""
        inputs = replace(self.examples.inputs, x=select_columns(self.examples.inputs.x, self.names, names))
        return replace(self.examples, inputs=inputs, recency=np.full(len(inputs), self.weight / len(inputs)))
