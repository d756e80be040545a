"""Ridge regression."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from pydantic import NonNegativeFloat

from solarcurve.models.learners.base import Objective, Seed, Span, Trainer, WeightedRows, import_library
from solarcurve.models.storage import State

_REWEIGHTINGS = 12
_ROWS_AT_ONCE = 4096


@dataclass(eq=False, repr=False)
class Linear(Trainer):
    """`LinearTrainer` describes the settings."""

    search_space: ClassVar = {"penalty": Span(1e-5, 1.0)}

    penalty: NonNegativeFloat = 0.05
    objective: Objective = "rmse"
    random_state: Seed = 0

    def learn(self, rows: WeightedRows) -> State:
        mean, spread = rows.moments(rows.x)
        x = (rows.x - mean) / spread
        ridge = import_library("sklearn.linear_model").Ridge(alpha=self.penalty * len(x)).fit(x, rows.y, rows.weight)
        # Dividing each weight by its row's error turns squared loss into absolute loss.
        for _ in range(_REWEIGHTINGS if self.objective == "mae" else 0):
            error = np.abs(ridge.predict(x) - rows.y)
            weight = rows.weight / np.maximum(error, 0.05 * error.mean() + 1e-12)
            ridge.fit(x, rows.y, weight / weight.mean())
        low, high = rows.x.min(axis=0), rows.x.max(axis=0)
        # A line is followed one range beyond what it has seen, so that the first heavy rain, say, cannot throw it far.
        bounds = np.array([low - (high - low), high + (high - low)])
        return {"mean": mean, "slopes": ridge.coef_ / spread, "intercept": float(ridge.intercept_), "bounds": bounds}

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        blocks = np.array_split(x, len(x) // _ROWS_AT_ONCE + 1)
        terms = ((block.clip(*learned["bounds"]) - learned["mean"]) * learned["slopes"] for block in blocks)
        return np.concatenate([block.sum(axis=1) for block in terms]) + learned["intercept"]
