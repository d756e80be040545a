"""A trainer as a learner of k_PV."""

from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from solarcurve import tuned
from solarcurve.models.learners.base import Examples, LearnerInputs, Objective, Trainer, WeightedRows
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

Target = Literal["k_pv", "correction", "power"]
"""What the trainer is fitted to: k_PV itself, k_PV less the chain's, or, in the ablation, power per unit."""


@dataclass(frozen=True)
class PointLearner:
    name: str  # in TRAINERS
    target: Target = "correction"
    objective: Objective = "rmse"
    parameters: dict[str, Any] = field(default_factory=dict)

    @property
    def trainer(self) -> Trainer:
        return TRAINERS[self.name](**self.parameters | {"objective": self.objective})

    def learn(self, examples: Examples) -> State:
        inputs, trainer, trend = examples.inputs, self.trainer, None
        offset, unit = self._scale(inputs)
        # With these weights, the loss on the target equals the loss on power.
        weight = (unit * inputs.clear) ** (2 if self.objective == "rmse" else 1) * examples.recency
        rows = WeightedRows(inputs.x, (examples.k_pv - offset) / unit, weight / weight.mean(), inputs.day)
        if self.target == "correction" and not isinstance(trainer, Linear):
            # Trees cannot extrapolate into a season that they have not seen, so a line carries the trend.
            line = Linear(tuned.TREND_PENALTY / len(np.unique(inputs.day)), self.objective)
            trend = {"parameters": line.get_params(), "learned": line.learn(rows)}
            rows = replace(rows, y=rows.y - line.apply(trend["learned"], rows.x))
        return {"trainer": {"parameters": trainer.get_params(), "learned": trainer.learn(rows)}, "trend": trend}

    def apply(self, learned: State, inputs: LearnerInputs) -> np.ndarray:
        target = TRAINERS[self.name].apply(learned["trainer"]["learned"], inputs.x)
        if learned["trend"]:
            target = target + Linear.apply(learned["trend"]["learned"], inputs.x)
        offset, unit = self._scale(inputs)
        return offset + unit * target

    def _scale(self, inputs: LearnerInputs) -> tuple[np.ndarray | float, np.ndarray | float]:
        """The offset and the unit for which k_PV = offset + unit × target."""
        offset = inputs.k_chain if self.target == "correction" else 0.0
        return offset, 1 / inputs.clear if self.target == "power" else 1.0
