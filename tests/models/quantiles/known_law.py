"""Rows whose true quantiles are known: k_PV is logistic around a line, and power is cut off at 0 and the limit."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.stats import logistic

from solarcurve.features.forecasts import ENSEMBLES
from solarcurve.features.predictors import Predictors
from solarcurve.models.learners.base import Examples, LearnerInputs
from solarcurve.models.quantiles.calibration import KNOTS
from solarcurve.models.quantiles.model import METHODS, run_method

CLEAR_KW = 10.0


@dataclass(frozen=True)
class Sample:
    predictors: Predictors
    point_kw: np.ndarray
    ceiling_kw: float
    power_kw: np.ndarray

    def learn(self, name):
        inputs = LearnerInputs.of(self.predictors, self.ceiling_kw, self.point_kw)
        return METHODS[name].learn(Examples(inputs, self.power_kw / CLEAR_KW, np.ones(len(inputs))))

    def predict(self, name, learned, rows=slice(None)):
        return run_method(name, learned, self.predictors.select(rows), self.point_kw[rows], self.ceiling_kw)


def sample_and_truth(rows=2400, seed=0, ceiling_kw=20.0, centres=(0.3, 0.9), scale=0.05):
    """The members are biased and far too close together."""
    random = np.random.default_rng(seed)
    centre = random.uniform(*centres, rows)
    x = np.column_stack([centre, centre**2, random.normal(size=rows)]).astype(np.float32)
    clear_kw, unknown = np.full(rows, CLEAR_KW), np.full(rows, np.nan)
    members = CLEAR_KW * (0.1 + 0.9 * centre[:, None] + random.normal(0, 0.005, (rows, 9)))
    predictors = Predictors(
        names=("centre", "square", "noise"),
        groups=("weather",) * 3,
        x=x,
        is_dark=pd.Series(np.zeros(rows, bool)),
        rows=np.arange(rows),
        day=np.arange(rows) // 12,
        solar_zenith=np.full(rows, 45.0),
        trust=np.ones(rows),
        seasonal=frozenset(),
        capacity_kw=12.0,
        physics_kw=clear_kw * centre,
        power_clear_kw=clear_kw,
        irradiance=unknown,
        temp_module=unknown,
        temp_air=unknown,
        ensembles=dict.fromkeys(ENSEMBLES, members),
    )
    power_kw = (CLEAR_KW * random.logistic(centre, scale)).clip(0, ceiling_kw)
    truth = (CLEAR_KW * logistic.ppf(KNOTS, centre[:, None], scale)).clip(0, ceiling_kw)
    return Sample(predictors, (clear_kw * centre).clip(0, ceiling_kw), ceiling_kw, power_kw), truth


def knot(level):
    return list(KNOTS).index(level)
