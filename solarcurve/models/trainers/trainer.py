"""What every trainer shares."""

import threading
from abc import ABC, abstractmethod
from dataclasses import dataclass
from importlib import import_module
from typing import Any, ClassVar, Literal

import numpy as np

from solarcurve.models.storage import State

Objective = Literal["rmse", "mae"]

_IMPORTING = threading.Lock()


@dataclass(frozen=True)
class Span:
    """A range that tuning searches on a log scale; in whole numbers if both ends are."""

    low: float
    high: float


@dataclass(frozen=True)
class WeightedRows:
    """Training rows in time order. The weights average 1."""

    x: np.ndarray
    y: np.ndarray
    weight: np.ndarray
    day: np.ndarray

    def moments(self, values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Weighted mean and standard deviation; the latter is 1 for a constant, so that it can divide."""
        mean = np.average(values, axis=0, weights=self.weight)
        spread = np.sqrt(np.average((values - mean) ** 2, axis=0, weights=self.weight))
        return np.asarray(mean), np.where(spread > 1e-9 * (1 + np.abs(mean)), spread, 1.0)


class Trainer(ABC):
    """A regressor whose fitted state is plain data, so that a curve saves it without pickle.

    A subclass is a dataclass of its settings, `objective` and `random_state` among them. It learns on one thread, and
    applies what it has learned with NumPy alone.
    """

    search_space: ClassVar[dict[str, Span | tuple[Any, ...]]]
    objective: Objective

    @classmethod
    def why_unavailable(cls) -> str | None:
        """What to install, if this trainer cannot be fitted here."""
        return None

    @abstractmethod
    def learn(self, rows: WeightedRows) -> State: ...

    @staticmethod
    @abstractmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray: ...

    def get_params(self) -> dict[str, Any]:
        return dict(sorted(vars(self).items()))


def import_library(name: str) -> Any:
    """A library that only learning needs. Fits run side by side, and two that import parts of one can deadlock."""
    with _IMPORTING:
        return import_module(name)
