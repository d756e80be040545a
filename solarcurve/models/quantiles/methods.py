"""The quantile methods: from predictors, and from an ensemble's members."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.special import expit, log_expit, log_softmax, logit, logsumexp, softmax

from solarcurve.models.learners.base import Examples, LearnerInputs, import_library
from solarcurve.models.learners.mlp import Mlp, apply_networks, train_networks
from solarcurve.models.learners.trees import (
    REPRODUCIBLE,
    find_leaves,
    from_lightgbm,
    from_scikit_learn,
    import_lightgbm,
    sum_leaves,
)
from solarcurve.models.quantiles.calibration import KNOTS
from solarcurve.models.storage import State

# Methods that look up what happened on similar rows of the past.

_ANALOGS = 60
_COMPARED_PREDICTORS = 10
_CLASSES = 8
_ROWS_IN_CLASS = 100


def learn_analogs(examples: Examples) -> State:
    """The analog ensemble (Delle Monache et al. 2013), on the predictors that correlate most with k_PV.

    The height of the clear sky counts as much as the best of them, so that dawn is never the analog of noon.
    """
    x, k_pv = _compared(examples.inputs), examples.k_pv
    rows = examples.weighted_rows(x, k_pv)
    (mean, spread), (k_mean, k_spread) = rows.moments(x), rows.moments(k_pv)
    relevance = np.abs(rows.weight * (k_pv - k_mean) @ (x - mean)) / (len(x) * spread * k_spread)
    relevance[0] = max(relevance.max(), 1e-6)
    columns = np.argsort(-relevance, kind="stable")[:_COMPARED_PREDICTORS]
    stretch = (relevance / spread)[columns]
    past = (x[:, columns] * stretch).astype(np.float32)
    return {"columns": columns, "stretch": stretch, "past": past, "k_pv": k_pv.astype(np.float32)}


def apply_analogs(learned: State, inputs: LearnerInputs) -> np.ndarray:
    ranks = 1 + np.arange(min(_ANALOGS, 1 + len(learned["past"]) // 5))
    _, nearest = KDTree(learned["past"]).query(_compared(inputs)[:, learned["columns"]] * learned["stretch"], ranks)
    return np.quantile(learned["k_pv"][nearest], KNOTS, axis=1, method="weibull").T


def _compared(inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.clear, inputs.x])


def learn_dressing(examples: Examples) -> State:
    """The point curve's past errors in k_PV, in classes of its own k_PV that hold equal weight."""
    k_point, weight = examples.inputs.k_point, examples.weight
    count = np.clip(len(weight) // _ROWS_IN_CLASS, 1, _CLASSES)
    edges = np.quantile(k_point, np.arange(1, count) / count, weights=weight, method="inverted_cdf")
    number, error = np.digitize(k_point, edges), examples.k_pv - k_point
    classes = [number == each for each in np.unique(number)]
    errors = [np.quantile(error[rows], KNOTS, weights=weight[rows], method="inverted_cdf") for rows in classes]
    centres = [np.average(k_point[rows], weights=weight[rows]) for rows in classes]
    return {"centres": np.array(centres), "errors": np.array(errors)}


def apply_dressing(learned: State, inputs: LearnerInputs) -> np.ndarray:
    errors = [np.interp(inputs.k_point, learned["centres"], at_knot) for at_knot in learned["errors"].T]
    return inputs.k_point[:, None] + np.column_stack(errors)


# Quantile regression forests (Meinshausen 2006) of extremely randomised trees.
#
# A leaf keeps a few evenly spaced quantiles of its rows in place of the rows. Each tree takes them at other levels, so
# that together they reach the tails, and neither the saved model nor a prediction grows with the history.

_TREES, _TRIAL_TREES = 64, 20
_MOST_LEAVES = 1000
_KEPT_IN_LEAF = 4
_FEWEST_TRIED = 4  # of the predictors, at each split
# Chosen on splits inside the training periods of the public plants:
_ERROR_WEIGHT = 2.0  # of the point curve's absolute error beside k_PV, in the choice of splits
_BASELINE = (0.3, 0.3)  # the shares of the chain's and the point curve's k_PV that the error forest takes out


def learn_forest(examples: Examples) -> State:
    return _grow(examples, _with_point(examples.inputs), examples.k_pv, examples.seed, share_tried=0.6, fewest_rows=5)


def apply_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    blocks = []
    for leaves in find_leaves(learned["trees"], _with_point(inputs)):
        pooled = np.sort(learned["kept"].take(leaves, axis=0).reshape(len(leaves), -1))
        blocks.append(pooled[:, (KNOTS * pooled.shape[1]).astype(int)])
    return np.vstack(blocks)


def learn_error_forest(examples: Examples) -> State:
    """The leaves hold what a baseline leaves of k_PV, so that the quantiles keep a slope within each leaf.

    The point curve is no predictor here. Otherwise this forest would err as the other does.
    """
    inputs = examples.inputs
    errors = examples.k_pv - _baseline(inputs, _BASELINE)
    return _grow(examples, inputs.x, errors, examples.seed + 1, share_tried=0.33, fewest_rows=4) | {"shares": _BASELINE}


def apply_error_forest(learned: State, inputs: LearnerInputs) -> np.ndarray:
    shares = learned.get("shares", (0, 1))  # older curves took out the whole point curve
    return _baseline(inputs, shares)[:, None] + apply_forest(learned, inputs)


def _baseline(inputs: LearnerInputs, shares: Sequence[float]) -> np.ndarray:
    return shares[0] * inputs.k_chain + shares[1] * inputs.k_point


def _with_point(inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.x, inputs.k_point.astype(np.float32)])


def _grow(
    examples: Examples, x: np.ndarray, values: np.ndarray, seed: int, share_tried: float, fewest_rows: int
) -> State:
    """The splits part rows by their k_PV and by how far the point curve missed it. The leaves keep `values`."""
    k_pv, weight = examples.k_pv, examples.weight
    ensemble = import_library("sklearn.ensemble")
    forest = ensemble.ExtraTreesRegressor(
        n_estimators=_TRIAL_TREES if examples.is_trial else _TREES,
        min_samples_leaf=max(fewest_rows, len(x) // _MOST_LEAVES),
        max_features=min(x.shape[1], max(_FEWEST_TRIED, int(share_tried * x.shape[1]))),
        max_depth=18,
        random_state=seed,
    ).fit(x, np.column_stack([k_pv, _ERROR_WEIGHT * np.abs(k_pv - examples.inputs.k_point)]), weight)
    rising = np.argsort(values, kind="stable")
    x, values, weight = x[rising], values[rising], weight[rising]
    kept = []
    for number, estimator in enumerate(forest.estimators_):
        leaf = estimator.tree_.apply(x)
        by_leaf = np.argsort(leaf.astype(np.uint16), kind="stable")  # 16 bits sort in linear time
        totals = np.bincount(leaf, weight, estimator.tree_.node_count)[estimator.tree_.children_left < 0]
        levels = (np.arange(_KEPT_IN_LEAF) + (number + 0.5) / len(forest)) / _KEPT_IN_LEAF
        wanted = totals.cumsum()[:, None] - totals[:, None] * (1 - levels)
        kept.append(values[by_leaf[np.searchsorted(weight[by_leaf].cumsum(), wanted)]])
    trees = from_scikit_learn(forest.estimators_)
    del trees["value"]
    return {"trees": trees, "kept": np.vstack(kept).astype(np.float32)}


# Learners of k_PV that minimise the pinball loss.

_BOOSTING = {"learning_rate": 0.08, "num_leaves": 12, "min_child_samples": 50, "feature_fraction": 0.4, "max_bin": 63}
_ROUNDS = 80
_RIDGE = 0.003
_MOST_ROWS = 8000
_ROUNDING = 0.03  # the loss's corner is rounded over this share of the typical error, so that it has a slope
_STEPS = 60


def learn_linear(examples: Examples) -> State:
    return fit_lines(examples, examples.inputs.x, _RIDGE)


def apply_linear(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return apply_lines(learned, inputs.x)


def learn_boosting(examples: Examples) -> State:
    """One LightGBM model per knot, of k_PV less the chain's."""
    lightgbm = import_lightgbm()
    parameters = {**REPRODUCIBLE, **_BOOSTING, "objective": "quantile", "seed": examples.seed}
    target = examples.k_pv - examples.inputs.k_chain
    rows = lightgbm.Dataset(examples.inputs.x, target, weight=examples.weight)
    boosters = (lightgbm.train(parameters | {"alpha": knot}, rows, _ROUNDS) for knot in KNOTS)
    return {"boosters": [from_lightgbm(booster.model_to_string()) for booster in boosters]}


def apply_boosting(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return np.column_stack([inputs.k_chain + sum_leaves(trees, inputs.x) for trees in learned["boosters"]])


def learn_mlp(examples: Examples) -> State:
    """Networks with one output per knot."""
    settings = Mlp(
        width=64, networks=8, learning_rate=0.01, weight_decay=0.3, max_steps=300, random_state=examples.seed
    )
    return train_networks(settings, examples.weighted_rows(examples.inputs.x, examples.k_pv), KNOTS)


def apply_mlp(learned: State, inputs: LearnerInputs) -> np.ndarray:
    return apply_networks(learned, inputs.x)


def fit_lines(examples: Examples, x: np.ndarray, ridge: float) -> State:
    """A line per knot. The loss is taken after cutting the line off at the bounds (Powell 1986).

    Rows that sit at a bound therefore do not bend the line for the others.
    """
    rows = np.linspace(0, len(x) - 1, min(len(x), _MOST_ROWS)).astype(int)
    examples, x = examples.select(rows), x[rows].astype(float)
    k_pv, weight = examples.k_pv, examples.weight / len(x)
    mean, spread = examples.weighted_rows(x, k_pv).moments(x)
    design = np.column_stack([np.ones(len(x)), (x - mean) / spread])
    penalty = np.diag(np.r_[0, np.full(x.shape[1], ridge)])
    # In these coordinates the predictors are uncorrelated, and the search takes few steps.
    whiten = np.linalg.inv(np.linalg.cholesky(design.T * weight @ design + penalty)).T
    design, penalty = design @ whiten, whiten.T @ penalty @ whiten

    least_squares = design.T @ (weight * k_pv)
    error = k_pv - design @ least_squares
    unit = max(float(weight @ np.abs(error)), 1e-6)
    offsets = np.quantile(error, KNOTS, weights=weight, method="inverted_cdf")
    start = least_squares[:, None] + np.outer(design.T @ weight, offsets)
    target, top = k_pv[:, None] / unit, examples.inputs.k_limit[:, None] / unit

    def loss_and_slope(flat: np.ndarray) -> tuple[float, np.ndarray]:
        lines = flat.reshape(start.shape)
        free = design @ lines
        cut = free.clip(0, top)
        excess = target - cut
        size = np.sqrt(excess**2 + _ROUNDING**2)
        loss = weight @ (size / 2 + (KNOTS - 0.5) * excess).sum(axis=1)
        pull = (excess / size / 2 + KNOTS - 0.5) * (cut == free) * weight[:, None]
        shrink = unit * penalty @ lines
        return loss + (lines * shrink).sum() / 2, (shrink - design.T @ pull).ravel()

    found = minimize(loss_and_slope, start.ravel() / unit, jac=True, method="L-BFGS-B", options={"maxiter": _STEPS})
    lines = unit * whiten @ found.x.reshape(start.shape)
    return {"mean": mean, "slopes": lines[1:] / spread[:, None], "intercepts": lines[0]}


def apply_lines(learned: State, x: np.ndarray) -> np.ndarray:
    return (x - learned["mean"]) @ learned["slopes"] + learned["intercepts"]


# From an ensemble's members to quantiles. Their number may change after training.
#
# All models describe an unbounded k_PV of which the plant delivers only the part between 0 and the AC limit. What lies
# beyond a bound becomes a point mass on it, both in the fit and in the quantiles.

Kernels = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""From coefficients and members, the centres (rows by kernels) and the scale (a column) of logistic distributions."""

_QR_RANKS = (0.0, 0.25, 0.5, 0.75, 1.0)
_QR_RIDGE = 1e-3
_BMA_KERNELS = 11
_MOST_ENSEMBLE_ROWS = 5000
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
    examples = examples.thinned(_MOST_ENSEMBLE_ROWS)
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
