"""The fitted maps from predictors to power that a curve blends."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.models.learners.base import LearnerInputs, predict_kw
from solarcurve.models.learners.point import PointLearner
from solarcurve.models.regressions import METHODS, MeflahFit
from solarcurve.models.storage import State


class Component(Protocol):
    KIND: ClassVar[str]

    def predict(self, predictors: Predictors) -> np.ndarray: ...

    def to_state(self) -> State: ...

    @classmethod
    def from_state(cls, state: State) -> Self: ...


@dataclass(frozen=True)
class ChainComponent:
    """The model chain, times a factor."""

    KIND: ClassVar[str] = "chain"
    factor: float = 1.0

    def predict(self, predictors: Predictors) -> np.ndarray:
        return self.factor * predictors.physics_kw

    def to_state(self) -> State:
        return {"factor": self.factor}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["factor"])


@dataclass(frozen=True)
class EnsembleComponent:
    """The mean of an ensemble of chains, times a factor. The plant's own chain stands in for absent members."""

    KIND: ClassVar[str] = "ensemble"
    ensemble: str
    factor: float = 1.0

    def predict(self, predictors: Predictors) -> np.ndarray:
        members = predictors.ensembles.get(self.ensemble, predictors.physics_kw[:, None])
        return self.factor * members.mean(axis=1, dtype=float)

    def to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["ensemble"], state["factor"])


def meflah_inputs(method: str, predictors: Predictors) -> tuple[np.ndarray, np.ndarray | None]:
    temperature = METHODS[method]
    return predictors.irradiance, getattr(predictors, temperature) if temperature else None


@dataclass(frozen=True)
class MeflahComponent:
    KIND: ClassVar[str] = "meflah"
    fit: MeflahFit

    def predict(self, predictors: Predictors) -> np.ndarray:
        return self.fit.predict(*meflah_inputs(self.fit.method, predictors))

    def to_state(self) -> State:
        return {"fit": self.fit.to_dict()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(MeflahFit.from_dict(state["fit"]))


@dataclass(frozen=True)
class LearnedComponent:
    KIND: ClassVar[str] = "learned"
    learner: PointLearner
    learned: State

    def predict(self, predictors: Predictors) -> np.ndarray:
        power_kw = predict_kw(self.learner, self.learned, predictors, LearnerInputs.of(predictors))
        return predictors.fade_to_physics(power_kw)

    def to_state(self) -> State:
        return {"name": self.learner.name, "target": self.learner.target, **self.learned}

    @classmethod
    def from_state(cls, state: State) -> Self:
        learner = PointLearner(state["name"], state["target"])
        return cls(learner, {"trainer": state["trainer"], "trend": state["trend"]})


@dataclass(frozen=True)
class SharedComponent:
    """What a fleet's plants have learned together, times a factor. It reads its own choice of the predictors."""

    KIND: ClassVar[str] = "shared"
    names: tuple[str, ...]
    filler: GapFiller  # for those that this plant lacks
    learned: LearnedComponent
    factor: float = 1.0

    def predict(self, predictors: Predictors) -> np.ndarray:
        x = self.filler.fill(select_columns(predictors.x, predictors.names, self.names))
        return self.factor * self.learned.predict(replace(predictors, x=x))

    def to_state(self) -> State:
        return vars(self) | {"filler": vars(self.filler), "learned": self.learned.to_state()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        learned = LearnedComponent.from_state(state["learned"])
        return cls(tuple(state["names"]), GapFiller(**state["filler"]), learned, state["factor"])


def select_columns(x: np.ndarray, names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """A copy of the `wanted` columns, with NaN for those that `names` lack."""
    positions = {name: position for position, name in enumerate(names)}
    padded = np.column_stack([x, np.full(len(x), np.nan, x.dtype)])
    return padded[:, [positions.get(name, -1) for name in wanted]]


_KINDS: dict[str, type[Component]] = {
    kind.KIND: kind for kind in (ChainComponent, EnsembleComponent, MeflahComponent, LearnedComponent, SharedComponent)
}


@dataclass(frozen=True)
class Blend:
    """A weighted sum of components, each bounded first. A single model is a blend of one."""

    components: tuple[Component, ...]
    weights: tuple[float, ...]
    ceiling_kw: float | None

    def predict(self, predictors: Predictors) -> np.ndarray:
        power = np.zeros(len(predictors))
        if not len(predictors):
            return power
        for component, weight in zip(self.components, self.weights, strict=True):
            power += weight * component.predict(predictors).clip(0, self.ceiling_kw)
        return power.clip(0, self.ceiling_kw)

    def to_state(self) -> State:
        components = [{"kind": component.KIND, **component.to_state()} for component in self.components]
        return {"members": components, "weights": self.weights, "ceiling_kw": self.ceiling_kw}

    @classmethod
    def from_state(cls, state: State) -> Self:
        components = tuple(_KINDS[component["kind"]].from_state(component) for component in state["members"])
        return cls(components, tuple(state["weights"]), state["ceiling_kw"])
