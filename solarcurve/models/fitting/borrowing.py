"""A fleet's shared model as a candidate for one plant."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from solarcurve.data.quality.findings.finding import Finding
from solarcurve.features.predictors import Predictors
from solarcurve.features.training_set import TrainingSet
from solarcurve.models.components import Component, SharedComponent
from solarcurve.models.fitting.candidates import PHYSICS, SHARED, Candidate, Fold, matching_factor
from solarcurve.models.pooling.donations import Soundness
from solarcurve.models.pooling.shared_model import SharedModel, Stage
from solarcurve.models.train_settings import TrainSettings


@dataclass(frozen=True, kw_only=True)
class SharedCandidate(Candidate):
    """Only its factor is fitted. Before the model's first stage, the chain stands in for it."""

    shared: SharedModel
    first_unseen: float  # the solar day from which the model must know nothing

    @property
    def stage(self) -> Stage | None:
        return self.shared.known_by(self.first_unseen)

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Component:
        if (stage := self.stage) is None:
            return Candidate(PHYSICS).fit(predictors, power_kw)
        return replace(stage.component, factor=matching_factor(stage.component.predict(predictors).clip(0), power_kw))

    def predict_fold(self, training: TrainingSet, fold: Fold) -> np.ndarray:
        earlier = replace(self, first_unseen=training.predictors.day[fold.test.start])
        return Candidate.predict_fold(earlier, training, fold)

    def describe(self) -> dict[str, object]:
        return {"model": self.shared.name}

    def usual_output_factor(self, component: Component | None) -> float | None:
        """The chain's output factor with which this plant would give as much as the fleet's plants usually do."""
        stage = self.stage
        return stage.output_factor / component.factor if stage and isinstance(component, SharedComponent) else None


def borrow(
    shared: SharedModel, first_unseen: int, training: TrainingSet, findings: Sequence[Finding], settings: TrainSettings
) -> SharedCandidate | str:
    """The candidate, or else why the plant is better off without it."""
    if settings.top_features:
        return "top_features leaves out predictors that the shared model needs."
    stage = shared.known_by(first_unseen)
    objection = Soundness.of(training, findings).objection(stage.misfit if stage else None)
    return objection or SharedCandidate(SHARED, settings.objective, shared=shared, first_unseen=first_unseen)
