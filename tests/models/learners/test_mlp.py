import numpy as np
import pytest

from solarcurve import MlpTrainer

torch = pytest.importorskip("torch")

X = np.random.default_rng(0).uniform(size=(600, 2))
DAYS = np.arange(len(X)) // 30


def test_training_stops_early_when_the_later_days_disagree():
    steady = np.sin(9 * X[:, 0])
    reversed_later = np.where(DAYS >= 17, -steady, steady)
    steps = [MlpTrainer().fit(X, y, days=DAYS).learned_["steps"] for y in (steady, reversed_later)]
    assert steps[1] <= 50 < steps[0]


def test_the_callers_torch_state_is_left_alone():
    before = torch.get_rng_state(), torch.get_num_threads()
    MlpTrainer(max_steps=25).fit(X, X[:, 0])
    assert torch.equal(torch.get_rng_state(), before[0])
    assert torch.get_num_threads() == before[1]
