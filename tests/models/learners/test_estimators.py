"""What every trainer promises."""

import numpy as np
import pytest
from sklearn.base import clone
from sklearn.exceptions import NotFittedError
from sklearn.model_selection import TimeSeriesSplit, cross_val_score
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import solarcurve
from solarcurve import InputError
from solarcurve.models.learners.base import Span
from solarcurve.models.learners.learner import TRAINERS
from solarcurve.models.storage import read_model, write_model

ESTIMATORS = {name: getattr(solarcurve, f"{kind.__name__}Trainer") for name, kind in TRAINERS.items()}
RANDOM = np.random.default_rng(0)
X = RANDOM.uniform(size=(900, 3))
TRUTH = 2 * X[:, 0] - X[:, 1] + 0.5
Y = TRUTH + RANDOM.normal(0, 0.05, len(X))


def skip_if_unavailable(trainer):
    if reason := trainer.why_unavailable():
        pytest.skip(reason)


@pytest.fixture(params=TRAINERS)
def trainer(request):
    skip_if_unavailable(TRAINERS[request.param])
    return ESTIMATORS[request.param]()


def test_learns_a_known_function_inside_a_pipeline(trainer):
    scores = cross_val_score(make_pipeline(StandardScaler(), trainer), X, Y, cv=TimeSeriesSplit(2))
    assert scores.min() > 0.8


def test_fit_returns_self_and_leaves_parameters_and_input_alone(trainer):
    parameters, x = trainer.get_params(), X.copy()
    assert trainer.fit(x, Y) is trainer
    assert trainer.get_params() == parameters == clone(trainer).get_params()
    np.testing.assert_array_equal(x, X)


@pytest.mark.slow
def test_the_same_seed_gives_the_same_result(trainer):
    np.testing.assert_array_equal(clone(trainer).fit(X, Y).predict(X), trainer.fit(X, Y).predict(X))


def test_a_row_predicts_the_same_alone_and_after_saving(trainer, tmp_path):
    together = trainer.fit(X, Y).predict(X)
    write_model(tmp_path / "model", "test", trainer.learned_)
    reloaded, x = read_model(tmp_path / "model").state, X.astype(np.float32)
    np.testing.assert_array_equal(trainer.apply(reloaded, x), together)
    assert trainer.apply(reloaded, x[700:701]) == pytest.approx(together[700], abs=1e-12)


def test_rows_of_little_weight_hardly_count(trainer):
    spoiled = np.arange(len(X)) % 4 == 0
    trainer.fit(X, np.where(spoiled, Y + 2, Y), sample_weight=np.where(spoiled, 1e-6, 1))
    assert abs(np.mean(trainer.predict(X) - TRUTH)) < 0.05  # unweighted, the bias would be 0.5


def test_mae_follows_the_median_and_rmse_the_mean(trainer):
    skewed = TRUTH + 2 * (np.arange(len(X)) % 10 == 0)
    bias = {
        objective: np.mean(clone(trainer).set_params(objective=objective).fit(X, skewed).predict(X) - TRUTH)
        for objective in ("rmse", "mae")
    }
    assert bias["rmse"] == pytest.approx(0.2, abs=0.07)
    assert bias["mae"] < bias["rmse"] - 0.03


def test_a_constant_column_or_target_does_no_harm(trainer):
    x = np.column_stack([X, np.full(len(X), 7.0)])
    assert trainer.fit(x, np.full(len(X), 0.4)).predict(x) == pytest.approx(0.4, abs=0.02)


def test_a_wild_input_gives_no_wild_output(trainer):
    assert abs(trainer.fit(X, Y).predict([[1e6, 0.5, 0.5]]).item()) < 5


def test_a_gap_is_filled_from_the_other_predictors_and_a_blank_row_is_no_guess(trainer):
    x = np.column_stack([X, X[:, 0]])
    gappy = np.where(np.arange(len(x))[:, None] % 3 == 0, x * [np.nan, 1, 1, 1], x)
    assert trainer.fit(gappy, Y).score(gappy, TRUTH) > 0.9
    assert np.isnan(trainer.predict(np.full((1, 4), np.nan))).all()


def expected_failures(trainer):
    """scikit-learn's own forests and boosters fail these too."""
    if isinstance(trainer, TRAINERS["linear"]):
        return {}
    return {"check_sample_weight_equivalence_on_dense_data": "a random fit differs between weighted and repeated rows"}


QUICK = {"forest": {"n_estimators": 10}, "mlp": {"max_steps": 100}, "boosting": {"min_child_samples": 5}}


@parametrize_with_checks(
    [kind(**QUICK.get(name, {})) for name, kind in ESTIMATORS.items()], expected_failed_checks=expected_failures
)
@pytest.mark.slow
def test_scikit_learns_own_checks(estimator, check):
    skip_if_unavailable(estimator)
    check(estimator)


def test_misuse_is_refused(trainer):
    with pytest.raises(NotFittedError):
        trainer.predict(X)
    with pytest.raises(ValueError, match="NaN"):
        trainer.fit(X, np.where(Y > 2, np.nan, Y))
    with pytest.raises(InputError, match="Column 1 of X holds nothing but NaN"):
        trainer.fit(X * [1, np.nan, 1], Y)
    with pytest.raises(InputError, match="sample_weight"):
        trainer.fit(X, Y, sample_weight=-np.ones(len(X)))
    with pytest.raises(InputError, match="objective"):
        trainer.set_params(objective="mape").fit(X, Y)


def test_the_defaults_lie_in_the_search_space(trainer):
    for name, choices in trainer.search_space.items():
        default = trainer.get_params()[name]
        assert choices.low <= default <= choices.high if isinstance(choices, Span) else default in choices
