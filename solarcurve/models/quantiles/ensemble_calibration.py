"""From an ensemble's members to quantiles. Their number may change after training.

All models describe an unbounded k_PV of which the plant delivers only the part between 0 and the AC limit. What lies
beyond a bound becomes a point mass on it, both in the fit and in the quantiles.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.special import expit, log_expit, log_softmax, logit, logsumexp, softmax

from solarcurve.models.learner import Examples, LearnerInputs
from solarcurve.models.quantiles.knots import KNOTS
from solarcurve.models.quantiles.quantile_regressions import apply_lines, fit_lines
from solarcurve.models.storage import State

Kernels = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From coefficients and members, the centres (rows by kernels) and the scale (a column) of logistic distributions."""

_QR_RANKS = (0.0, 0.25, 0.5, 0.75, 1.0)
_QR_RIDGE = 1e-3
_BMA_KERNELS = 11
_MOST_ROWS = 5000
_AT_BOUND = 0.002  # of the AC limit; meters never read a bound exactly
_LEAST_SPREAD = 0.005
_LOG_SCALES = (-7.0, 1.0)
_HALVINGS = 18
_ROWS_AT_ONCE = 512


def learn_nothing(ensemble: str, examples: Examples) -> State:
    return {}


def apply_raw(ensemble: str, learned: State, inputs: LearnerInputs) -> np.ndarray:
    return np.quantile(inputs.ensembles[ensemble], KNOTS, axis=1, method="weibull").T


def learn_qr(ensemble: str, examples: Examples) -> State:
    """Linear quantile regression on the members' extremes and quartiles."""
    return fit_lines(examples, _ranked(examples.inputs.ensembles[ensemble]), _QR_RIDGE)


def apply_qr(ensemble: str, learned: State, inputs: LearnerInputs) -> np.ndarray:
    return apply_lines(learned, _ranked(inputs.ensembles[ensemble]))


def _ranked(members: np.ndarray) -> np.ndarray:
    return np.quantile(members, _QR_RANKS, axis=1).T


def learn_emos(ensemble: str, examples: Examples) -> State:
    """Ensemble model output statistics (Gneiting et al. 2005): one distribution, from the mean and the spread."""
    return _most_likely(_emos_kernels, [0, 1, -2.5, 0, 0, 0], ensemble, examples, _mean_and_spread)


def apply_emos(ensemble: str, learned: State, inputs: LearnerInputs) -> np.ndarray:
    centre, scale = _emos_kernels(learned["coefficients"], _mean_and_spread(inputs.ensembles[ensemble]))
    return centre + scale * logit(KNOTS)


def _mean_and_spread(members: np.ndarray) -> np.ndarray:
    return np.column_stack([members.mean(axis=1), np.log1p(members.std(axis=1) / _LEAST_SPREAD)])


def _emos_kernels(coefficients: np.ndarray, summary: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    mean, log_spread = summary[:, :1], summary[:, 1:]
    return coefficients[0] + coefficients[1] * mean, _scale(coefficients[2:5], mean, coefficients[5] * log_spread)


def learn_bma(ensemble: str, examples: Examples) -> State:
    """Bayesian model averaging (Raftery et al. 2005): a mixture of one distribution around each corrected member."""
    return _most_likely(_bma_kernels, [0, 1, -2.5, 0, 0], ensemble, examples, _representatives)


def apply_bma(ensemble: str, learned: State, inputs: LearnerInputs) -> np.ndarray:
    centres, scale = _bma_kernels(learned["coefficients"], _representatives(inputs.ensembles[ensemble]))
    return _mixture_quantiles(centres, scale, np.full(_BMA_KERNELS, 1 / _BMA_KERNELS))


def learn_provider_bma(examples: Examples) -> State:
    """The same around members that are not exchangeable: each has its own weight."""
    count = examples.inputs.ensembles["weather"].shape[1]
    return _most_likely(_provider_kernels, [0, 1, -2.5, 0, 0, *[0] * count], "weather", examples, np.asarray, count)


def apply_provider_bma(learned: State, inputs: LearnerInputs) -> np.ndarray:
    """With another number of members than in training, they count alike."""
    members, preferences = inputs.ensembles["weather"], learned["coefficients"][5:]
    weights = softmax(preferences if len(preferences) == members.shape[1] else np.zeros(members.shape[1]))
    return _mixture_quantiles(*_provider_kernels(learned["coefficients"], members), weights)


def _provider_kernels(coefficients: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return _bma_kernels(coefficients[:5], members)


def _representatives(members: np.ndarray) -> np.ndarray:
    return np.quantile(members, (np.arange(_BMA_KERNELS) + 0.5) / _BMA_KERNELS, axis=1, method="hazen").T


def _bma_kernels(coefficients: np.ndarray, members: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return coefficients[0] + coefficients[1] * members, _scale(coefficients[2:], members.mean(axis=1, keepdims=True))


def _mixture_quantiles(centres: np.ndarray, scale: np.ndarray, weights: np.ndarray) -> np.ndarray:
    blocks = (slice(first, first + _ROWS_AT_ONCE) for first in range(0, len(centres), _ROWS_AT_ONCE))
    return np.vstack([scale[rows] * _bisect(centres[rows] / scale[rows], weights) for rows in blocks])


def _bisect(centres: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The quantiles of a mixture of standard logistic distributions."""
    low, high = (edge(centres, axis=1, keepdims=True) + logit(KNOTS) for edge in (np.min, np.max))
    for _ in range(_HALVINGS):
        middle = (low + high) / 2
        too_low = expit(middle[:, :, None] - centres[:, None]) @ weights < KNOTS
        low, high = np.where(too_low, middle, low), np.where(too_low, high, middle)
    return (low + high) / 2


def _scale(parabola: np.ndarray, mean: np.ndarray, addition: np.ndarray | float = 0.0) -> np.ndarray:
    """Its logarithm is a parabola in the mean, since broken skies are less certain than both dark and clear ones."""
    return np.exp((np.polyval(parabola[::-1], mean.clip(0, 1.2)) + addition).clip(*_LOG_SCALES))


def _most_likely(
    kernels: Kernels,
    start: list[float],
    ensemble: str,
    examples: Examples,
    summarise: Callable[[np.ndarray], np.ndarray],
    weighed: int = 0,
) -> State:
    """Maximum likelihood, in which a row at a bound counts with the probability of all values beyond that bound.

    The last `weighed` coefficients are the logarithms of the kernels' weights, up to a constant.
    """
    examples = examples.thinned(_MOST_ROWS)
    summary, k_pv, weight = summarise(examples.inputs.ensembles[ensemble]), examples.k_pv[:, None], examples.weight
    share = k_pv / examples.inputs.k_limit[:, None]
    at_zero, at_limit = share <= _AT_BOUND, share >= 1 - _AT_BOUND

    def negative_log_likelihood(coefficients: np.ndarray) -> float:
        centres, scale = kernels(coefficients, summary)
        distance = (k_pv - centres) / scale
        below = log_expit(distance)
        above = below - distance
        log_likelihood = np.where(at_zero, below, np.where(at_limit, above, below + above - np.log(scale)))
        log_weights = log_softmax(coefficients[-weighed:]) if weighed else 0.0
        return -float(np.mean(weight * logsumexp(log_likelihood + log_weights, axis=1)))

    solved = minimize(negative_log_likelihood, start, method="BFGS", options={"maxiter": 60, "gtol": 1e-3})
    return {"coefficients": solved.x}


CALIBRATIONS = {
    "": (learn_nothing, apply_raw),
    "_qr": (learn_qr, apply_qr),
    "_emos": (learn_emos, apply_emos),
    "_bma": (learn_bma, apply_bma),
}
"""By the suffix that each adds to an ensemble's name."""
