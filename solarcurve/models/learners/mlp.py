"""Multilayer perceptrons: trained with torch, applied with NumPy."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import pairwise
from typing import Any, ClassVar

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, PositiveInt

from solarcurve.errors import InputError
from solarcurve.models.learners.base import Objective, Seed, Span, Trainer, WeightedRows
from solarcurve.models.scoring.metrics import pinball_loss
from solarcurve.models.storage import State

_INPUT_LIMIT = 4.0  # standard deviations; a network is not to be trusted further out
_LATER_SHARE = 0.15
_BATCH = 128
_BETA_1, _BETA_2 = 0.9, 0.99  # how much of AdamW's two moments each step keeps
_STEPS_PER_CHECK = 25
_PATIENCE = 4
_ROWS_AT_ONCE = 4096
_TORCH_IN_USE = threading.Lock()


@dataclass(eq=False, repr=False)
class Mlp(Trainer):
    """`MlpTrainer` describes the settings."""

    search_space: ClassVar = {"width": Span(8, 128), "learning_rate": Span(5e-4, 2e-2), "weight_decay": Span(1e-3, 3.0)}

    width: PositiveInt = 32
    networks: PositiveInt = 4
    learning_rate: PositiveFloat = 5e-3
    weight_decay: NonNegativeFloat = 1.0
    max_steps: PositiveInt = 500
    objective: Objective = "rmse"
    random_state: Seed = 0

    @classmethod
    def why_unavailable(cls) -> str | None:
        if find_spec("torch") is None:
            return 'The MLP needs torch. Add it with `pip install torch`, or `pip install ".[mlp]"` in a clone.'
        return None

    def learn(self, examples: WeightedRows) -> State:
        return train_networks(self, examples, np.array([0.5]) if self.objective == "mae" else None)

    @staticmethod
    def apply(learned: State, x: np.ndarray) -> np.ndarray:
        return apply_networks(learned, x)[:, 0]


def train_networks(settings: Mlp, examples: WeightedRows, levels: np.ndarray | None) -> State:
    """Fit by squared loss, or with one output per quantile level by pinball loss."""
    if reason := settings.why_unavailable():
        raise InputError(reason)
    with _single_threaded_torch():
        return _train(settings, examples, levels)


@contextmanager
def _single_threaded_torch() -> Iterator[None]:
    """Networks this small run faster on one thread, and then give the same result on any number of cores."""
    import torch

    with _TORCH_IN_USE, torch.enable_grad():
        threads = torch.get_num_threads()
        torch.set_num_threads(1)
        try:
            yield
        finally:
            torch.set_num_threads(threads)


def _train(settings: Mlp, examples: WeightedRows, levels: np.ndarray | None) -> State:
    scaling = dict(zip(("x_mean", "x_spread"), examples.moments(examples.x), strict=True))
    y_mean, y_spread = examples.moments(examples.y)
    days = np.unique(examples.day)
    is_later = examples.day >= days[int(len(days) * (1 - _LATER_SHARE))]
    later, earlier = np.flatnonzero(is_later), np.flatnonzero(~is_later | is_later.all())
    later = later[:: len(later) // 2000 + 1]

    x, y = _standardise(examples.x, scaling), (examples.y - y_mean) / y_spread
    descent = _Descent(settings, x, y, examples.weight, levels)
    best_loss, best_weights, best_steps = np.inf, descent.flat.copy(), 0
    for steps in range(_STEPS_PER_CHECK, settings.max_steps + 1, _STEPS_PER_CHECK):
        descent.advance(earlier, _STEPS_PER_CHECK, settings.learning_rate)
        if (loss := descent.loss_on(later)) < best_loss:
            best_loss, best_weights, best_steps = loss, descent.flat.copy(), steps
        elif steps - best_steps >= _PATIENCE * _STEPS_PER_CHECK:
            break
    # The latest days say most about the plant as it is now, so a short cool-down takes them in as well.
    descent.flat[:] = best_weights
    for share in (0.7, 0.35, 0.1):
        descent.advance(np.arange(len(y)), max(best_steps // 6, 10), share * settings.learning_rate)
    return {**scaling, "y_mean": y_mean, "y_spread": y_spread, "weights": descent.layers, "steps": best_steps}


def apply_networks(learned: State, x: np.ndarray) -> np.ndarray:
    """The networks' mean, with a column per output."""
    blocks = (_standardise(x[first : first + _ROWS_AT_ONCE], learned) for first in range(0, len(x), _ROWS_AT_ONCE))
    outputs = np.concatenate([_forward(learned["weights"], block).mean(axis=0) for block in blocks])
    return outputs * learned["y_spread"] + learned["y_mean"]


def _standardise(x: np.ndarray, scaling: State) -> np.ndarray:
    return ((x - scaling["x_mean"]) / scaling["x_spread"]).clip(-_INPUT_LIMIT, _INPUT_LIMIT)


def _forward(weights: list[Any], x: Any) -> Any:
    """All networks at once (first axis), on tensors or arrays. Matrices and biases alternate in `weights`."""
    for matrix, bias in zip(weights[:-2:2], weights[1:-2:2], strict=True):
        x = (x @ matrix + bias).clip(0)
    return x @ weights[-2] + weights[-1]


class _Descent:
    """AdamW on several networks at once, each with its own batches. It leaves torch's global seed alone.

    The update is written out because torch's optimisers import its compiler, which adds two seconds to every training.
    """

    def __init__(
        self, settings: Mlp, x: np.ndarray, y: np.ndarray, weight: np.ndarray, levels: np.ndarray | None
    ) -> None:
        import torch

        self.settings, self.random, self.steps = settings, np.random.default_rng(settings.random_state), 0
        self.x, self.y, self.weight = (torch.tensor(values, dtype=torch.float32) for values in (x, y, weight))
        self.levels = None if levels is None else torch.tensor(levels, dtype=torch.float32)
        layers = []
        for fan_in, fan_out in pairwise(
            [x.shape[1], settings.width, settings.width, 1 if levels is None else len(levels)]
        ):
            layers.append(self.random.uniform(-1, 1, (settings.networks, fan_in, fan_out)) / np.sqrt(fan_in))
            layers.append(np.zeros((settings.networks, 1, fan_out)))
        # The tensors share this one array's memory, so that a single update moves them all.
        self.flat = np.concatenate([layer.ravel() for layer in layers], dtype=np.float32)
        parts = np.split(self.flat, np.cumsum([layer.size for layer in layers])[:-1])
        self.layers = [part.reshape(layer.shape) for part, layer in zip(parts, layers, strict=True)]
        self.tensors = [torch.from_numpy(layer).requires_grad_() for layer in self.layers]
        self.mean, self.square = np.zeros_like(self.flat), np.zeros_like(self.flat)

    def advance(self, rows: np.ndarray, steps: int, rate: float) -> None:
        import torch

        for batch in torch.from_numpy(self.random.choice(rows, (steps, self.settings.networks, _BATCH))):
            slopes = torch.autograd.grad(self._loss(_forward(self.tensors, self.x[batch]), batch), self.tensors)
            slope = np.concatenate([part.numpy().ravel() for part in slopes])
            self.steps += 1
            self.mean += (1 - _BETA_1) * (slope - self.mean)
            self.square += (1 - _BETA_2) * (slope**2 - self.square)
            mean, square = self.mean / (1 - _BETA_1**self.steps), self.square / (1 - _BETA_2**self.steps)
            self.flat -= rate * (self.settings.weight_decay * self.flat + mean / (np.sqrt(square) + 1e-8))

    def loss_on(self, rows: np.ndarray) -> float:
        return float(self._loss(_forward([tensor.detach() for tensor in self.tensors], self.x[rows]).mean(0), rows))

    def _loss(self, outputs: Any, rows: Any) -> Any:
        error = self.y[rows][..., None] - outputs
        loss = error * error if self.levels is None else pinball_loss(error, self.levels)
        return (loss * self.weight[rows][..., None]).mean()
