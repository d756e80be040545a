"""Training with a user's own estimators and hyper-parameters."""

import json
import shutil
from pathlib import Path

import lightgbm
import pytest
import skops.io
from sklearn.ensemble import ExtraTreesRegressor
from sklearn.linear_model import Ridge
from sklearn.neighbors import KNeighborsRegressor
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, StandardScaler

import solarcurve
from solarcurve import BoostingTrainer, InputError, LinearTrainer, registry
from solarcurve.models.storage import read_model
from solarcurve.pipelines.tracking.packaging import save_pyfunc
from solarcurve.pipelines.tracking.runs import log_folder
from tests.pipelines.services import new_store
from tests.synthetic import PLANT, SITE, history, write_plant

WEATHER = history(days=2, start="2024-06-01", seed=3).drop(columns="power_kw")
TREES = ExtraTreesRegressor(5, min_samples_leaf=5, n_jobs=2)
MODELS = {"trees": TREES, "near": make_pipeline(StandardScaler(), KNeighborsRegressor(20)), "linear": "linear"}
BAND = {"quantiles": [0.1, 0.9], "quantile_method": "forest"}


def train(out=None, train_table=None, **settings):
    plant = {"name": "made-up", "site": SITE, "plant": PLANT, "train": train_table or {}}
    return solarcurve.train(plant, out, data=history(days=30), label="instant", track=False, **settings)


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    return train(tmp_path_factory.mktemp("own") / "run", models=MODELS, pick="blend", threads=2, **BAND)


def test_own_estimators_are_validated_blended_and_reported_like_ours(trained):
    scores = trained.metrics["held_out"]["models"]
    for name in ("trees", "near"):
        assert scores[name]["all"]["rmse_percent"] < 2  # the noise is 2% of the power
        assert trained.curve.record["weights"][name] > 0
        assert name in trained.predictions
        assert f">{name}<" in (trained.folder / "report.html").read_text(encoding="utf-8")
    parameters = trained.metrics["candidates"]["trees"]["parameters"]
    assert (parameters["estimator_class"], parameters["min_samples_leaf"]) == ("ExtraTreesRegressor", 5)
    assert not hasattr(TREES, "estimators_")
    assert (TREES.n_jobs, TREES.random_state) == (2, None)


def test_threads_do_not_change_what_own_estimators_give(trained):
    alone = train(models=MODELS, pick="blend", threads=1, **BAND)
    assert alone.curve.predict(WEATHER).equals(trained.curve.predict(WEATHER))


def test_with_trust_a_saved_curve_predicts_as_it_did(trained):
    solarcurve.load(trained.folder, trust=True).save("again")
    assert solarcurve.load("again", trust=True).predict(WEATHER).equals(trained.curve.predict(WEATHER))


def test_without_trust_nothing_opens_an_estimator(trained, cli, monkeypatch):
    import mlflow.pyfunc

    plant = write_plant(Path(), history(days=45))
    shutil.copytree(trained.folder, "fleet/plants/made-up")
    Path("fleet/fleet.json").write_text('{"untrained": []}', encoding="utf-8")
    WEATHER.assign(plant="made-up").to_csv("weather.csv", index_label="time")
    new_store()
    commands = [
        ("predict", "models:/made-up@champion", "weather.csv", "--out", "power.csv"),
        ("predict", "fleet", "weather.csv", "--by", "plant", "--out", "power.csv"),
        ("evaluate", trained.folder, "--plant", plant),
        ("registry", "promote", "made-up", "1", "--gate", plant),
    ]
    with monkeypatch.context() as patch:
        patch.setattr(skops.io, "loads", lambda *_, **__: pytest.fail("An estimator was opened."))
        assert [log_folder(trained.folder, repeat=True, children=False).version for _ in range(2)] == [1, 2]
        assert registry.promote("made-up").champion == registry.show("made-up").version == 2
        assert [model.name for model in registry.list_models()] == ["made-up"]
        for trust in (False, "no"):
            with pytest.raises(InputError, match=r"ExtraTreesRegressor, Pipeline.*trust=True"):
                solarcurve.load(trained.folder, trust=trust)
        with pytest.raises(InputError, match="SOLARCURVE_TRUST to 1"):
            mlflow.pyfunc.load_model("models:/made-up@champion")
        for command in (*commands, ("forecast", trained.folder)):
            refused = cli(*command)
            assert refused.status == 2 and "add --trust" in refused.err, command
    assert [cli(*command, "--trust").status for command in commands] == [0, 0, 0, 1]  # no version beats itself
    assert "not trained on a weather service" in cli("forecast", trained.folder, "--trust").err


def test_an_estimator_names_its_library():
    train("run", models={"mine": lightgbm.LGBMRegressor(n_estimators=3, verbose=-1)}, pick="mine")
    stored = read_model("run/model")
    needed = stored.estimators[0]["requirements"]
    assert needed.keys() == {"lightgbm", "scikit-learn", "skops"}
    assert needed["lightgbm"] == lightgbm.__version__
    needed |= {"xgboost": "3.0.0", "lightgbm": "4.5.0"}  # as if it had been trained elsewhere
    save_pyfunc(Path("run/model"), stored, Path("served"))
    listed = Path("served/requirements.txt").read_text(encoding="utf-8").split()
    assert [line for line in listed if "boost" in line or "gbm" in line] == ["lightgbm==4.5.0", "xgboost==3.0.0"]


def test_our_trainers_stay_plain_data_and_tuning_leaves_what_is_given():
    # 120 trees is the class's default, and so is a rate of 0.05, in place of which training would take its own.
    models = {"small": BoostingTrainer(120, 0.05, num_leaves=4), "linear": LinearTrainer(penalty=0.5), "own": Ridge()}
    result = train("run", {"boosting": {"min_child_samples": 40}}, models=models, pick="small", tune_trials=2)
    given = {"n_estimators": 120, "learning_rate": 0.05, "num_leaves": 4, "min_child_samples": 40}
    assert result.metrics["candidates"]["small"]["parameters"].items() >= given.items()
    assert result.metrics["candidates"]["linear"]["parameters"]["penalty"] == 0.5
    trials = [(trial["trainer"], *trial["parameters"]) for trial in result.metrics["trials"]]
    assert trials == [("small", "feature_fraction")] * 2
    (member,) = solarcurve.load("run").blend.components
    assert len(member.learned["trainer"]["learned"]["value"]) <= 120 * 4  # leaves


def test_flags_join_the_hyper_parameters_of_the_plant_file_and_the_report_repeats_them(cli):
    tables = "[train.forest]\nn_estimators = 3\n[train.boosting]\nnum_leaves = 4\nn_estimators = 9\n"
    plant = write_plant(Path(), history(days=30), more=tables)
    flags = ("--models", "forest,boosting", "--forest", "classic", "--boosting", "n_estimators=5,learning_rate=0.3")
    assert cli("train", plant, "--out", "run", "--no-track", *flags).status == 0
    metrics = json.loads(Path("run/metrics.json").read_bytes())
    forest, boosting = (metrics["candidates"][name]["parameters"] for name in ("forest", "boosting"))
    assert (forest["kind"], forest["n_estimators"]) == ("classic", 3)
    assert (boosting["num_leaves"], boosting["n_estimators"], boosting["learning_rate"]) == (4, 5, 0.3)
    repeated = "--boosting num_leaves=4,n_estimators=5,learning_rate=0.3"
    assert repeated in Path("run/report.html").read_text(encoding="utf-8")


def test_a_backtest_can_be_about_an_own_estimator():
    plant = {"name": "made-up", "site": SITE, "plant": PLANT}
    options = {"data": history(days=40), "label": "instant", "periods": 1, "models": {"mine": Ridge()}}
    for subject in ("mine", "P(G,Tm)"):
        scores = solarcurve.backtest(plant, subject=subject, **options).metrics["held_out"]
        assert scores["subject"] == subject
        assert scores["models"]["mine"]["all"]["rmse_percent"] < 2


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"models": {"mine": make_pipeline(FunctionTransformer(lambda x: x), Ridge())}}, '"mine".*cannot be stored'),
        ({"models": ["linear", Ridge()]}, "or a dict such as"),
        ({"models": TREES}, "or a dict such as"),
        ({"models": {"blend": Ridge()}}, "means something else"),
        ({"models": {"forest": TREES}}, "means something else"),
        ({"models": {"q0.5": Ridge()}}, "means something else"),
        ({"models": {"a,b": Ridge()}}, "cannot name a model"),
        ({"models": {"mine": "forrest"}}, 'Did you mean "forest"'),
        ({"models": {"mine": BoostingTrainer(num_leaves=1)}}, "num_leaves should be greater than or equal to 2"),
        ({"boosting": {"leaves": 8}}, 'boosting: unknown key "leaves". Did you mean "num_leaves"'),
        ({"boosting": "8"}, "KEY=VALUE"),
        ({"forest": "clasic"}, "kind should be 'extra' or 'classic'"),
        ({"mlp": {"width": 2.5}}, "width should be a valid integer"),
        ({"linear": {"penalty": float("nan")}}, "penalty should be"),
    ],
)
def test_bad_models_are_refused_before_the_data_is_read(settings, cause):
    with pytest.raises(InputError, match=cause):
        solarcurve.train({"name": "made-up", "site": SITE}, track=False, **settings)
