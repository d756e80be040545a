from dataclasses import replace

import numpy as np
import pytest

from solarcurve.errors import InputError
from solarcurve.models.learners.mlp import Mlp
from solarcurve.models.quantiles.model import METHODS, choose_methods
from solarcurve.models.storage import read_model, write_model
from tests.models.quantiles.known_law import knot, sample_and_truth

# The other ensembles reach the same calibrations with other members.
LEARNERS = [name for name, method in METHODS.items() if method.ensemble in (None, "chains") and name != "chains"]
BAND = [knot(0.05), knot(0.5), knot(0.95)]


def learn(name, sample):
    if name == "mlp":
        pytest.importorskip("torch")
    return sample.learn(name)


def standard_error(rows):
    """Of the band's sample quantiles [kW]: √(p(1 - p) / n) over the density, which for this noise is p(1 - p) / 0.5."""
    levels = np.array([0.05, 0.5, 0.95])
    return 0.5 / np.sqrt(rows * levels * (1 - levels))


def with_members(sample, members, **changes):
    return replace(sample, predictors=replace(sample.predictors, ensembles={"chains": members}), **changes)


@pytest.mark.parametrize("name", LEARNERS)
def test_a_method_finds_the_true_quantiles_and_keeps_them_when_saved(name, tmp_path):
    learned = learn(name, sample_and_truth()[0])
    later, truth = sample_and_truth(rows=300, seed=1)
    predicted = later.predict(name, learned)
    error = (predicted - truth)[:, BAND]
    if "forest" in name:
        # A forest reads each quantile from a few rows. It must do as well as three of its smallest leaves, of 4 rows
        # each, would; and its mean error must lie within the chance of all 2400 rows.
        assert (np.abs(error).mean(axis=0) < np.sqrt(2 / np.pi) * standard_error(rows=12)).all()
        assert (np.abs(error.mean(axis=0)) < 3 * standard_error(rows=2400)).all()
    else:
        assert (np.abs(error).mean(axis=0) < 0.3).all()  # the true band reaches 1.47 kW to each side

    write_model(tmp_path / "saved", "test", learned)
    reloaded = read_model(tmp_path / "saved").state
    np.testing.assert_array_equal(later.predict(name, reloaded), predicted)
    np.testing.assert_allclose(later.predict(name, reloaded, slice(7, 8)), predicted[7:8], rtol=1e-6)


@pytest.mark.parametrize("name", [name for name in LEARNERS if name != "mlp"])
def test_a_method_copes_with_a_handful_of_identical_rows(name):
    sample, _ = sample_and_truth(rows=4, centres=(0.5, 0.5))
    sample = replace(sample, power_kw=np.full(4, 5.0))
    predicted = sample.predict(name, learn(name, sample))
    np.testing.assert_allclose(predicted[:, BAND], 5.0, atol=0.1)


@pytest.mark.parametrize("name", ["linear", "chains_qr", "chains_emos", "chains_bma"])
def test_rows_at_zero_and_at_the_limit_become_point_masses_and_bend_nothing(name):
    law = {"ceiling_kw": 7.0, "centres": (-0.3, 1.0)}
    later, truth = sample_and_truth(rows=500, seed=1, **law)
    predicted = later.predict(name, learn(name, sample_and_truth(**law)[0]))[:, BAND]
    centre = later.predictors.x[:, 0]
    assert (predicted[centre < -0.2] == 0).mean() > 0.9
    assert (predicted[centre > 0.92] == 7).all()
    assert np.abs(predicted - truth[:, BAND]).mean() < 0.08


def test_a_raw_ensemble_of_nine_puts_its_members_at_the_deciles():
    sample = with_members(sample_and_truth(rows=1)[0], np.array([[9.0, 1, 8, 2, 7, 3, 6, 4, 5]]))
    predicted = sample.predict("chains", {})[0]
    assert predicted[[knot(0.05), knot(0.1), knot(0.3), knot(0.9)]] == pytest.approx([1, 1, 3, 9])


def test_emos_widens_the_band_where_the_members_disagree():
    sample, _ = sample_and_truth(scale=1e-6)
    random = np.random.default_rng(2)
    spread = np.where(np.arange(len(sample.power_kw)) % 2, 1.0, 0.2)
    members = sample.power_kw[:, None] + spread[:, None] * np.linspace(-1, 1, 9)
    sample = with_members(sample, members, power_kw=random.normal(sample.power_kw, spread))
    predicted = sample.predict("chains_emos", learn("chains_emos", sample))
    width = predicted[:, knot(0.95)] - predicted[:, knot(0.05)]
    assert [width[::2].mean(), width[1::2].mean()] == pytest.approx([3.29 * 0.2, 3.29], rel=0.1)


def test_bma_keeps_both_humps_of_a_split_ensemble():
    sample, _ = sample_and_truth(scale=0.01)
    random = np.random.default_rng(3)
    members = sample.point_kw[:, None] + np.repeat([0.0, 6.0], 10)
    sample = with_members(sample, members, power_kw=sample.power_kw + random.choice([0, 6], len(members)))
    above_lower_hump = sample.predict("chains_bma", learn("chains_bma", sample)) - members[:, :1]
    assert above_lower_hump[:, [knot(0.3), knot(0.7)]].mean(axis=0) == pytest.approx([0, 6], abs=0.2)


def test_auto_takes_only_what_can_run():
    assert {"mlp", "weather_qr"}.isdisjoint(choose_methods("auto", ["ghi", "price@noon"], ["linear"]))
    assert {"mlp", "weather_qr"} < set(choose_methods("auto", ["ghi", "ghi@1", "ghi@2"], ["mlp"]))


def test_a_list_names_each_method_once():
    assert choose_methods("forest, analogs,forest", ["ghi"]) == ["forest", "analogs"]


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        ("forrest", 'Did you mean "forest"'),
        ("", "Choose from: auto, forest"),
        ("auto,forest", "stands alone"),
        ("weather_emos", "needs ensemble weather"),
        ("mlp", "install torch"),
    ],
)
def test_a_method_that_cannot_run_is_refused_with_the_mend(asked, message, monkeypatch):
    monkeypatch.setattr(Mlp, "why_unavailable", lambda: "Please install torch.")
    with pytest.raises(InputError, match=message):
        choose_methods(asked, ["ghi"])
