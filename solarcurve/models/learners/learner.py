"""A trainer as a component of a power curve: it learns k_PV from a plant's predictors."""

from dataclasses import dataclass, field, replace
from typing import Any, ClassVar, Literal, Self

import numpy as np

from solarcurve import tuned
from solarcurve.errors import InputError, suggest
from solarcurve.features.predictors import Predictors
from solarcurve.models.learners.base import Examples, LearnerInputs, Objective, Trainer, WeightedRows, recency
from solarcurve.models.learners.foreign import Foreign, copy_regressor
from solarcurve.models.learners.linear import Linear
from solarcurve.models.learners.mlp import Mlp
from solarcurve.models.learners.trees import Boosting, Forest
from solarcurve.models.storage import State

TRAINERS: dict[str, type[Trainer]] = {
    "linear": Linear,
    "forest": Forest,
    "boosting": Boosting,
    "mlp": Mlp,
}
"""The plant file, the flags, tuning, the saved format and the tests all read this table."""

FOREIGN = "estimator"
_KINDS = TRAINERS | {FOREIGN: Foreign}

Target = Literal["k_pv", "correction", "power"]
"""What the trainer is fitted to: k_PV itself, k_PV less the chain's, or, in the ablation, power per unit."""


@dataclass(frozen=True)
class Learner:
    """A trainer with its target and its row weights. `fit` gives a copy that holds what was learned."""

    KIND: ClassVar[str] = "learned"

    name: str  # in TRAINERS, or FOREIGN
    objective: Objective = "rmse"
    target: Target = "correction"
    half_life_days: float = 0  # 0: all days count alike
    parameters: dict[str, Any] = field(default_factory=dict)
    given: dict[str, Any] = field(default_factory=dict)  # by the user; these override `parameters`
    learned: State = field(default_factory=dict)

    @classmethod
    def of(cls, model: Any) -> Self:
        """From a trainer's name, one of our trainers, or any other scikit-learn regressor."""
        if isinstance(model, str):
            if model not in TRAINERS:
                raise InputError(f'"{model}" is not a trainer. {suggest(model, TRAINERS)}')
            return cls(model)
        for name, kind in TRAINERS.items():
            # A user's subclass may learn in its own way.
            if isinstance(model, kind) and type(model).__module__.startswith("solarcurve."):
                return cls(name, given=kind.checked(model.given))
        return cls(FOREIGN, given={"estimator": copy_regressor(model)})

    @property
    def trainer(self) -> Trainer:
        settings: dict[str, Any] = {**self.parameters, "objective": self.objective, **self.given}
        return _KINDS[self.name](**settings)

    def fit(self, predictors: Predictors, power_kw: np.ndarray) -> Self:
        k_pv, weight = power_kw / predictors.power_clear_kw, recency(predictors.day, self.half_life_days)
        return self.fit_k_pv(Examples(LearnerInputs.of(predictors), k_pv, weight))

    def predict(self, predictors: Predictors) -> np.ndarray:
        k_pv = self.predict_k_pv(LearnerInputs.of(predictors))
        return predictors.fade_to_physics(k_pv * predictors.power_clear_kw)

    def fit_k_pv(self, examples: Examples) -> Self:
        inputs, trainer, trend = examples.inputs, self.trainer, None
        offset, unit = self._scale(inputs)
        # With these weights, the loss on the target equals the loss on power.
        weight = (unit * inputs.clear) ** (2 if self.objective == "rmse" else 1) * examples.recency
        rows = WeightedRows(inputs.x, (examples.k_pv - offset) / unit, weight / weight.mean(), inputs.day)
        if self.target == "correction" and not isinstance(trainer, Linear):
            # Trees cannot extrapolate into a season that they have not seen, so a line carries the trend.
            line = Linear(tuned.TREND_PENALTY / len(np.unique(inputs.day)), self.objective)
            trend = {"parameters": line.settings, "learned": line.learn(rows)}
            rows = replace(rows, y=rows.y - line.apply(trend["learned"], rows.x))
        fitted = {"parameters": trainer.settings, "learned": trainer.learn(rows)}
        return replace(self, learned={"trainer": fitted, "trend": trend})

    def predict_k_pv(self, inputs: LearnerInputs) -> np.ndarray:
        target = _KINDS[self.name].apply(self.learned["trainer"]["learned"], inputs.x)
        if trend := self.learned["trend"]:
            target = target + Linear.apply(trend["learned"], inputs.x)
        offset, unit = self._scale(inputs)
        return offset + unit * target

    def describe(self) -> dict[str, Any]:
        return {"target": self.target, "half_life_days": self.half_life_days, **self.trainer.settings}

    def to_state(self) -> State:
        fitted = self.learned["trainer"]
        plain = fitted | {"learned": _KINDS[self.name].to_plain(fitted["learned"])}
        return {"name": self.name, "target": self.target, **self.learned, "trainer": plain}

    @classmethod
    def from_state(cls, state: State) -> Self:
        learned = {"trainer": state["trainer"], "trend": state["trend"]}
        return cls(state["name"], target=state["target"], learned=learned)

    def _scale(self, inputs: LearnerInputs) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The offset and the unit for which k_PV = offset + unit × target."""
        offset = inputs.k_chain if self.target == "correction" else 0.0
        return offset, 1 / inputs.clear if self.target == "power" else 1.0
