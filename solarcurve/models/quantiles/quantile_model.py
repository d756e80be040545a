"""The fitted quantiles of a power curve."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from solarcurve.errors import InputError
from solarcurve.features.predictors import Predictors
from solarcurve.models.learner import LearnerInputs, predict_kw
from solarcurve.models.quantiles.conformal import CONDITIONS, apply_shifts
from solarcurve.models.quantiles.day_sums import DaySums
from solarcurve.models.quantiles.knots import KNOTS, at_levels, bounded
from solarcurve.models.quantiles.methods import METHODS
from solarcurve.models.storage import State


@dataclass(frozen=True, eq=False)
class QuantileModel:
    """A weighted mean of the methods' quantiles, moved by the conformal shifts."""

    levels: tuple[float, ...]
    weights: dict[str, float]  # by method
    learned: dict[str, State]  # by method
    shifts: np.ndarray  # sky conditions by knots
    day_correlation: float
    ceiling_kw: float
    drift: float = 0.0  # see DaySums
    is_calibrated: bool = True

    @classmethod
    def from_chains(cls, levels: tuple[float, ...], ceiling_kw: float) -> Self:
        """The chain ensemble's own quantiles, for a plant without history. A chain errs alike all day."""
        shifts = np.zeros((len(CONDITIONS), len(KNOTS)))
        return cls(levels, {"chains": 1.0}, {"chains": {}}, shifts, 1.0, ceiling_kw, is_calibrated=False)

    def by_method(self, predictors: Predictors, point_kw: np.ndarray) -> dict[str, np.ndarray]:
        """Power [kW], rows by knots, from each method whose ensemble is at hand."""
        usable = [name for name in self.weights if METHODS[name].ensemble in (None, *predictors.ensembles)]
        if not usable:
            raise InputError(
                "The curve's quantiles come from ensemble weather, but this weather has no members. Give them as in "
                "training, or in Python as columns such as ghi@1, ghi@2."
            )
        return {name: run_method(name, self.learned[name], predictors, point_kw, self.ceiling_kw) for name in usable}

    def calibrate(self, by_method: Mapping[str, np.ndarray], predictors: Predictors) -> np.ndarray:
        """The curve's own power [kW], rows by knots, before its adjustments."""
        return apply_shifts(self.shifts, mix(by_method, self.weights), predictors, self.ceiling_kw)

    def at_levels(self, at_knots: np.ndarray) -> np.ndarray:
        return at_levels(at_knots, self.levels).clip(0, self.ceiling_kw)

    def daily_energy(
        self, at_knots: np.ndarray, hours: np.ndarray, day: np.ndarray, lasting: np.ndarray | float = 0.0
    ) -> np.ndarray:
        """Energy [kWh], days by levels, of rows in time order that last for so many `hours` each."""
        sums = DaySums.of(at_knots * hours[:, None], day, lasting)
        highest = self.ceiling_kw * np.bincount(np.searchsorted(sums.days, day), hours * at_knots.any(axis=1))
        return at_levels(sums.at_knots(self.day_correlation, self.drift), self.levels).clip(0, highest[:, None])

    def to_state(self) -> State:
        return dict(vars(self))

    @classmethod
    def from_state(cls, state: State) -> Self:
        return replace(cls(**state), levels=tuple(state["levels"]))


def run_method(
    name: str, learned: State, predictors: Predictors, point_kw: np.ndarray, ceiling_kw: float
) -> np.ndarray:
    """One method's power [kW], rows by knots."""
    inputs = LearnerInputs.of(predictors, ceiling_kw, point_kw)
    return bounded(predict_kw(METHODS[name], learned, predictors, inputs), ceiling_kw)


def mix(at_knots: Mapping[str, np.ndarray], weights: Mapping[str, float]) -> np.ndarray:
    """The weighted mean of the methods that both mappings name."""
    names = [name for name in weights if name in at_knots]
    return np.average([at_knots[name] for name in names], axis=0, weights=[weights[name] for name in names])
