"""Gradient boosting with LightGBM."""

import re
import sys
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np

from solarcurve.errors import SolarcurveError
from solarcurve.models.storage import State
from solarcurve.models.trainers.trainer import Objective, Span, Trainer, WeightedRows, import_library
from solarcurve.models.trees import from_lightgbm, sum_leaves

REPRODUCIBLE = {"num_threads": 1, "deterministic": True, "force_col_wise": True, "verbosity": -1}


@dataclass(eq=False, repr=False)
class Boosting(Trainer):
    """`BoostingTrainer` describes the settings."""

    search_space: ClassVar = {
        "n_estimators": Span(50, 600),
        "num_leaves": Span(4, 64),
        "min_child_samples": Span(10, 300),
        "feature_fraction": Span(0.2, 1.0),
    }

    n_estimators: int = 120
    learning_rate: float = 0.05
    num_leaves: int = 20
    min_child_samples: int = 30
    feature_fraction: float = 0.5
    objective: Objective = "rmse"
    random_state: int = 0

    def learn(self, rows: WeightedRows) -> State:
        lightgbm = import_lightgbm()
        parameters = {
            **REPRODUCIBLE,
            "objective": {"rmse": "l2", "mae": "l1"}[self.objective],
            "learning_rate": self.learning_rate,
            "num_leaves": self.num_leaves,
            "min_child_samples": self.min_child_samples,
            "feature_fraction": self.feature_fraction,
            "extra_trees": True,
            "max_bin": 63,
            "bin_construct_sample_cnt": 3000,  # rows enough for so few bins
            "seed": self.random_state,
        }
        table = lightgbm.Dataset(rows.x, rows.y, weight=rows.weight)
        return from_lightgbm(lightgbm.train(parameters, table, self.n_estimators).model_to_string())

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        return sum_leaves(learned, x)


def import_lightgbm() -> Any:
    """LightGBM, whose wheels need an OpenMP library that they do not bring."""
    try:
        return import_library("lightgbm")
    except OSError as error:
        if not re.search("libg?omp", str(error)):
            raise
        fix = "brew install libomp" if sys.platform == "darwin" else "apt install libgomp1, or dnf install libgomp"
        raise SolarcurveError(f"LightGBM cannot load the OpenMP library. Install it with: {fix}") from None
