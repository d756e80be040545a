"""The components that turn predictors into power, and their blend."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Protocol, Self

import numpy as np

from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.models.learners.learner import Learner
from solarcurve.models.regressions import METHODS, MeflahFit, fit_meflah
from solarcurve.models.storage import State


class Component(Protocol):
    """Before `fit`, a component is a candidate for a curve."""

    KIND: ClassVar[str]

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self: ...

    def describe(self) -> dict[str, Any]:
        """Its parameters, for metrics.json."""

    def predict(self, predictors: Predictors) -> np.ndarray: ...

    def to_state(self) -> State: ...

    @classmethod
    def from_state(cls, state: State) -> Self: ...


def matching_factor(predicted_kw: np.ndarray, power_kw: np.ndarray) -> float:
    """The factor with which a prediction has the measured energy."""
    return float(power_kw.sum() / max(predicted_kw.sum(), 1e-12))


@dataclass(frozen=True)
class ChainComponent:
    """The model chain, times a factor."""

    KIND: ClassVar[str] = "chain"
    factor: float = 1.0

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self:
        return replace(self, factor=matching_factor(predictors.physics_kw, power_kw))

    def predict(self, predictors: Predictors) -> np.ndarray:
        return self.factor * predictors.physics_kw

    def describe(self) -> dict[str, Any]:
        return {}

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

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self:
        return replace(self, factor=self.factor * matching_factor(self.predict(predictors), power_kw))

    def describe(self) -> dict[str, Any]:
        return {}

    def predict(self, predictors: Predictors) -> np.ndarray:
        members = predictors.ensembles.get(self.ensemble, predictors.physics_kw[:, None])
        return self.factor * members.mean(axis=1, dtype=float)

    def to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return cls(state["ensemble"], state["factor"])


@dataclass(frozen=True)
class MeflahComponent:
    """One of Meflah's regressions, on the chain's irradiance."""

    KIND: ClassVar[str] = "meflah"
    method: str
    fitted: MeflahFit | None = None

    @property
    def regression(self) -> MeflahFit:
        if self.fitted is None:
            raise ValueError(f"{self.method} is not fitted.")
        return self.fitted

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self:
        return replace(self, fitted=fit_meflah(self.method, power_kw, *self._inputs(predictors)))

    def predict(self, predictors: Predictors) -> np.ndarray:
        return self.regression.predict(*self._inputs(predictors))

    def describe(self) -> dict[str, Any]:
        return {"equation": self.regression.equation("kW"), **self.regression.coefficients}

    def to_state(self) -> State:
        return {"fit": self.regression.to_dict()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        regression = MeflahFit.from_dict(state["fit"])
        return cls(regression.method, regression)

    def _inputs(self, predictors: Predictors) -> tuple[np.ndarray, np.ndarray | None]:
        temperature = METHODS[self.method]
        return predictors.irradiance, getattr(predictors, temperature) if temperature else None


@dataclass(frozen=True)
class SharedComponent:
    """What a fleet's plants have learned together, times a factor. It reads its own choice of the predictors."""

    KIND: ClassVar[str] = "shared"
    names: tuple[str, ...]
    filler: GapFiller  # for those that this plant lacks
    learned: Learner
    factor: float = 1.0

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self:
        """Only the factor is fitted."""
        return replace(self, factor=self.factor * matching_factor(self.predict(predictors).clip(0), power_kw))

    def describe(self) -> dict[str, Any]:
        return {}

    def predict(self, predictors: Predictors) -> np.ndarray:
        x = self.filler.fill(select_columns(predictors.x, predictors.names, self.names))
        return self.factor * self.learned.predict(replace(predictors, x=x))

    def to_state(self) -> State:
        return vars(self) | {"filler": vars(self.filler), "learned": self.learned.to_state()}

    @classmethod
    def from_state(cls, state: State) -> Self:
        learned = Learner.from_state(state["learned"])
        return cls(tuple(state["names"]), GapFiller(**state["filler"]), learned, state["factor"])


def select_columns(x: np.ndarray, names: Sequence[str], wanted: Sequence[str]) -> np.ndarray:
    """A copy of the `wanted` columns, with NaN for those that `names` lack."""
    positions = {name: position for position, name in enumerate(names)}
    padded = np.column_stack([x, np.full(len(x), np.nan, x.dtype)])
    return padded[:, [positions.get(name, -1) for name in wanted]]


_KINDS: dict[str, type[Component]] = {
    kind.KIND: kind for kind in (ChainComponent, EnsembleComponent, MeflahComponent, Learner, SharedComponent)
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
