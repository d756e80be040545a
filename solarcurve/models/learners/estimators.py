"""The trainers as scikit-learn estimators. A curve does without these, since scikit-learn is slow to import."""

from sklearn.base import BaseEstimator, RegressorMixin

from solarcurve.models.learners.linear import Linear
from solarcurve.models.learners.mlp import Mlp
from solarcurve.models.learners.trees import Boosting, Forest


class LinearTrainer(Linear, RegressorMixin, BaseEstimator):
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


class ForestTrainer(Forest, RegressorMixin, BaseEstimator):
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


class BoostingTrainer(Boosting, RegressorMixin, BaseEstimator):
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


class MlpTrainer(Mlp, RegressorMixin, BaseEstimator):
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
