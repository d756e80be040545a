"""A user's regressor as a trainer."""

import numpy as np
import pytest
from sklearn.compose import ColumnTransformer
from sklearn.ensemble import ExtraTreesRegressor, VotingRegressor
from sklearn.linear_model import LinearRegression, LogisticRegression, Ridge
from sklearn.model_selection import GridSearchCV
from sklearn.neighbors import KNeighborsRegressor, RadiusNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

from solarcurve import InputError
from solarcurve.models.learners.base import WeightedRows
from solarcurve.models.learners.foreign import Foreign, copy_regressor, open_estimator

X = np.random.default_rng(0).random((60, 3))
IS_HEAVY = np.arange(60) % 2 == 0
ROWS = WeightedRows(X, IS_HEAVY * 1.0, np.where(IS_HEAVY, 1.8, 0.2), np.arange(60))


def fitted(estimator, **settings):
    return Foreign.apply(Foreign(estimator, **settings).learn(ROWS), X)


@pytest.mark.parametrize(
    "estimator",
    [Ridge(1e6), make_pipeline(StandardScaler(), make_pipeline(Ridge(1e6))), GridSearchCV(Ridge(), {"alpha": [1e6]})],
)
def test_the_weights_reach_whatever_takes_them(estimator):
    np.testing.assert_allclose(fitted(estimator), 0.9, atol=1e-3)  # the weighted mean; the plain one is 0.5


@pytest.mark.parametrize("wrap", [lambda it: it, make_pipeline, lambda it: VotingRegressor([("near", it)])])
def test_an_estimator_that_takes_no_weights_is_fitted_without(wrap):
    np.testing.assert_allclose(fitted(wrap(KNeighborsRegressor(60))), 0.5)


def test_an_estimator_that_works_in_place_leaves_the_rows_alone():
    x, y = X.copy(), ROWS.y.copy()
    fitted(make_pipeline(StandardScaler(copy=False), LinearRegression(copy_X=False)))
    assert (x == ROWS.x).all() and (y == ROWS.y).all()


def test_the_seed_fills_in_only_for_an_open_random_state():
    unseeded, seeded = (make_pipeline(ExtraTreesRegressor(2, max_depth=2, random_state=it)) for it in (None, 5))
    assert (fitted(unseeded, random_state=5) == fitted(seeded, random_state=1)).all()
    assert (fitted(unseeded, random_state=1) != fitted(seeded, random_state=1)).any()


def test_a_prediction_that_is_not_a_number_is_refused():
    learned = Foreign(RadiusNeighborsRegressor(0.01)).learn(ROWS)
    with pytest.raises(InputError, match=r"RadiusNeighborsRegressor could not predict.*not finite"), pytest.warns():
        Foreign.apply(learned, X + 5)


@pytest.mark.parametrize(
    ("given", "cause"),
    [(Ridge, "is a class"), (LogisticRegression(), "classifier"), (StandardScaler(), "not a scikit-learn regressor")],
)
def test_what_is_no_regressor_is_refused(given, cause):
    with pytest.raises(InputError, match=cause):
        copy_regressor(given)


@pytest.mark.slow
def test_what_no_other_program_could_load_is_refused():
    in_script = type("Mine", (Ridge,), {"__module__": "__main__"})()
    with_lambda = make_pipeline(FunctionTransformer(lambda x: x), Ridge())
    needs_real_rows = make_pipeline(ColumnTransformer([("own", FunctionTransformer(lambda x: x), [70])]), Ridge())
    for estimator in (in_script, with_lambda, needs_real_rows):
        with pytest.raises(InputError, match=r"cannot be stored.*a module of its own"):
            Foreign(estimator).require_storable()


@pytest.mark.slow
def test_a_stored_estimator_is_inert_until_it_is_opened_and_says_what_it_needs(caplog):
    stored = Foreign.to_plain(Foreign(Ridge()).learn(ROWS))
    with pytest.raises(InputError, match="not loaded with trust"):
        Foreign.apply(stored, X)
    stored["requirements"]["scikit-learn"] = "0.1"
    open_estimator(stored)
    assert (Foreign.apply(stored, X) == fitted(Ridge())).all()
    assert "trained with scikit-learn==0.1" in caplog.text
    with pytest.raises(InputError, match=r"Ridge cannot be opened.*pip install scikit-learn==0\.1"):
        open_estimator(stored | {"skops": b""})
