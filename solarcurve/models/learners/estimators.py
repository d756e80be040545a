"""The trainers as scikit-learn estimators. A curve does without these, since scikit-learn is slow to import."""

from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils import Tags
from sklearn.utils.validation import check_is_fitted, validate_data

from solarcurve.errors import InputError
from solarcurve.features.predictors import GapFiller
from solarcurve.models.learners.base import Trainer, WeightedRows
from solarcurve.models.learners.linear import Linear
from solarcurve.models.learners.mlp import Mlp
from solarcurve.models.learners.trees import Boosting, Forest


class Estimator(RegressorMixin, BaseEstimator, Trainer):
    """Puts a trainer's `learn` and `apply` behind `fit` and `predict`."""

    def fit(
        self, X: ArrayLike, y: ArrayLike, sample_weight: ArrayLike | None = None, days: ArrayLike | None = None
    ) -> Self:
        """Fit on rows in time order.

        Parameters
        ----------
        X : array-like of shape (n_samples, n_features)
            A NaN takes its linear expectation given the row's other predictors. Rows of nothing but NaN, as
            `PhysicsFeatures` gives at night, are set aside and get the median of their `y`.
        y : array-like of shape (n_samples,)
        sample_weight : array-like of shape (n_samples,), optional
        days : array-like of shape (n_samples,), optional
            The number of each row's day, so that early stopping splits whole days.
        """
        if self.objective not in ("rmse", "mae"):
            raise InputError(f'objective must be "rmse" or "mae", but it is {self.objective!r}.')
        x, target = validate_data(self, X, y, dtype=np.float32, y_numeric=True, ensure_all_finite="allow-nan")
        weight = np.ones(len(x)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        if weight.shape != (len(x),) or not (weight >= 0).all() or not 0 < weight.sum() < np.inf:
            raise InputError("sample_weight must hold one finite, non-negative weight per row, and not all zero.")
        day = np.arange(len(x)) if days is None else np.asarray(days)
        is_blank = np.isnan(x).all(axis=1)
        kept = ~is_blank & (weight > 0)
        x = x[kept]
        if len(empty := np.flatnonzero(np.isnan(x).all(axis=0))):
            raise InputError(f"Column {empty[0]} of X holds nothing but NaN. Leave it out.")
        self.blank_value_ = float(np.median(target[is_blank])) if is_blank.any() else np.nan
        self.filler_ = GapFiller.fit(x)
        rows = WeightedRows(
            self.filler_.fill(x), target[kept].astype(float), weight[kept] / weight[kept].mean(), day[kept]
        )
        self.learned_ = self.learn(rows)
        return self

    def predict(self, X: ArrayLike) -> np.ndarray:
        """A value for each row. A row of nothing but NaN gives NaN, unless `fit` saw such rows."""
        check_is_fitted(self)
        x = validate_data(self, X, dtype=np.float32, reset=False, ensure_all_finite="allow-nan")
        predicted, is_known = np.full(len(x), self.blank_value_), ~np.isnan(x).all(axis=1)
        if is_known.any():
            predicted[is_known] = self.apply(self.learned_, self.filler_.fill(x[is_known]))
        return predicted

    def __sklearn_tags__(self) -> Tags:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = True
        return tags


class LinearTrainer(Estimator, Linear):
    """Ridge regression on standardised predictors.

    Parameters
    ----------
    penalty : float
        The ridge penalty per row, so that it means the same at any time step.
    objective : {"rmse", "mae"}
        The error to minimise. The first gives the mean, and the second the median.
    random_state : int
        Has no effect; every trainer takes it.
    """


class ForestTrainer(Estimator, Forest):
    """Extremely randomised trees (Geurts et al. 2006), or with `kind="classic"` Breiman's (2001) random forest.

    Parameters
    ----------
    kind : {"extra", "classic"}
        Whether a split's threshold is drawn at random, or is the best on a bootstrap sample.
    n_estimators, min_samples_leaf, max_features
        As in scikit-learn. Leaves grow larger with many rows, so that a tree has about 4,000 at most.
    objective : {"rmse", "mae"}
        The error to minimise. The first gives the mean, and the second the median.
    random_state : int
        Seeds the trees.
    tree_rows : int, optional
        Grow each tree on a random draw of so many rows, or of 40% of all if that is more, with leaves down to
        half the size. This is faster, and costs little where neighbouring rows are alike. By default, all rows.
    """


class BoostingTrainer(Estimator, Boosting):
    """LightGBM with small trees and random thresholds, since neighbouring rows are far from independent.

    Parameters
    ----------
    n_estimators, learning_rate, num_leaves, min_child_samples, feature_fraction
        As in LightGBM (Ke et al. 2017).
    objective : {"rmse", "mae"}
        The error to minimise. The first gives the mean, and the second the median.
    random_state : int
        Seeds the choice of predictors and thresholds.
    """


class MlpTrainer(Estimator, Mlp):
    """The mean of a few small networks. Training stops when the error on the latest days no longer falls.

    Fitting needs torch, and predicting does not.

    Parameters
    ----------
    width : int
        Units in each of the two hidden layers.
    networks : int
        How many networks are averaged.
    learning_rate, weight_decay : float
        Of AdamW (Loshchilov & Hutter 2019).
    max_steps : int
        The most batches of 128 rows before the last few, which take the latest days in.
    objective : {"rmse", "mae"}
        The error to minimise. The first gives the mean, and the second the median.
    random_state : int
        Seeds the first weights and the batches.
    """
