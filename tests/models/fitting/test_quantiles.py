"""Quantiles through the whole of training, on a made-up plant whose noise is 5% of its power."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError
from solarcurve.models.fitting.procedure import fit_curve, refit_curve
from solarcurve.models.quantiles.calibration import KNOT_COLUMNS
from solarcurve.models.scoring.metrics import coverage, width
from solarcurve.models.train_settings import TrainSettings
from solarcurve.physics.system import Plant, Site, System
from tests.synthetic import PLANT, SITE, history

SYSTEM = System(site=Site(**SITE), plant=Plant(**PLANT))
TIMING = Timing("instant", pd.Timedelta("1h"))
TABLE = history(days=120, noise=0.05)
PAST, LATER = TABLE.iloc[: 80 * 24], TABLE.iloc[80 * 24 :]
WEATHER = LATER.drop(columns="power_kw")
LEVELS = (0.0001, 0.05, 0.5, 0.95, 0.9999)


def dataset(table):
    return Dataset(table, TIMING, TIMING)


def fit_on(table, method="auto", threads=1, models=("linear",), levels=LEVELS):
    settings = TrainSettings(models=models, quantiles=levels, quantile_method=method)
    return fit_curve(dataset(table), SYSTEM, settings, threads=threads)


def daytime_band(curve, table):
    lit = table.power_kw > 0.1
    predicted = curve.predict(table.drop(columns="power_kw"))[lit]
    return predicted["q0.05"], predicted["q0.95"], table.power_kw[lit]


def daily(curve, weather):
    """Also of days that `daily_energy` would leave empty."""
    rows = curve.predict_in_full(weather, TIMING)
    at_knots, lasting = rows[KNOT_COLUMNS].to_numpy(), rows.lasting.to_numpy()
    return curve.quantiles.daily_energy(at_knots, np.ones(len(rows)), rows.index.day_of_year.to_numpy(), lasting)


@pytest.fixture(scope="module")
def fit():
    return fit_on(PAST)


def test_the_band_covers_later_days_and_is_little_wider_than_the_noise(fit):
    low, high, measured = daytime_band(fit.curve, LATER)
    assert 0.86 < coverage(low, high, measured) < 0.98
    assert width(low, high) < 2 * 3.29 * 0.05 * measured.mean()


@pytest.mark.parametrize("brightness", [0.0, 1.0, 1.3])
def test_quantiles_are_ordered_within_the_plants_range_and_zero_at_night(fit, brightness):
    quantiles = fit.curve.predict(WEATHER.assign(ghi=brightness * WEATHER.ghi)).drop(columns="power_kw")
    assert (np.diff(quantiles) >= 0).all()
    assert quantiles.stack().between(0, PLANT["ac_capacity_kw"]).all()
    assert (quantiles[quantiles.index.hour == 0] == 0).all(axis=None)


def test_a_day_without_light_has_no_power_at_any_level(fit):
    assert (fit.curve.predict(WEATHER.assign(ghi=0.0)) == 0).all(axis=None)
    assert fit.curve.predict(WEATHER.assign(ghi=0.002 * WEATHER.ghi))["q0.95"].max() < 0.01 * PLANT["dc_capacity_kw"]


def test_daylight_without_irradiance_has_no_quantiles(fit):
    weather = WEATHER.iloc[10:13].assign(ghi=[500, np.nan, 500])
    assert fit.curve.predict(weather).isna().sum(axis=1).tolist() == [0, 1 + len(LEVELS), 0]


def test_a_day_does_not_depend_on_the_others_in_the_request(fit):
    pd.testing.assert_frame_equal(fit.curve.predict(WEATHER.iloc[48:72]), fit.curve.predict(WEATHER).iloc[48:72])
    np.testing.assert_allclose(daily(fit.curve, WEATHER.iloc[48:72])[0], daily(fit.curve, WEATHER)[2])


def test_a_level_depends_neither_on_the_other_levels_nor_on_the_threads(fit):
    alone = fit_on(PAST, threads=2, levels=(0.95,)).curve.predict(WEATHER)
    np.testing.assert_allclose(alone["q0.95"], fit.curve.predict(WEATHER)["q0.95"])


def test_the_daily_band_covers_and_is_far_narrower_than_the_sum_of_the_hourly_ones(fit):
    clean = replace(fit.curve, quantiles=replace(fit.curve.quantiles, drift=0.0))  # this plant gathers no dirt
    energy = clean.daily_energy(WEATHER).to_numpy()[:, 1:]
    summed = fit.curve.predict(WEATHER).resample("D").sum()
    assert coverage(energy[:, 1], energy[:, 3], LATER.power_kw.resample("D").sum()) >= 0.75
    assert width(energy[:, 1], energy[:, 3]) < 0.6 * width(summed["q0.05"], summed["q0.95"])


def test_the_energy_of_a_single_hour_is_its_power(fit):
    noon = WEATHER.iloc[[12]]
    steady = replace(fit.curve, quantiles=replace(fit.curve.quantiles, drift=0.0))
    np.testing.assert_allclose(daily(steady, noon), fit.curve.predict(noon).iloc[:, 1:], atol=1e-6)


def test_a_refit_validates_on_the_added_days_with_the_earlier_model(fit):
    refit = refit_curve(fit, dataset(TABLE), fit.predict_later(dataset(LATER)), threads=1).quantiles
    name = next(iter(refit.model.weights))
    alone = replace(fit.curve.quantiles, weights={name: 1.0}, shifts=0 * fit.curve.quantiles.shifts, levels=(0.5,))
    added = refit.out_of_fold[name].loc[LATER.index[0] :, 8]
    expected = replace(fit.curve, quantiles=alone, index=None).predict(WEATHER)["q0.5"][added.index]
    assert len(added) > 500
    rescaled = added.sum() / expected.sum()  # for the drift that the added days show
    assert rescaled == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(added, rescaled * expected, atol=1e-5)


def test_frequent_outages_pull_down_the_low_quantile_but_not_the_median(fit):
    troubled = PAST.assign(power_kw=PAST.power_kw.mask(PAST.index.day_of_year % 6 == 0, 0))
    usual, wary = (curve.predict(WEATHER).sum() for curve in (fit.curve, fit_on(troubled).curve))
    assert wary["q0.05"] < 0.5 * usual["q0.05"]
    assert wary["q0.5"] == pytest.approx(usual["q0.5"], rel=0.02)


def test_the_shortest_history_gives_a_band():
    low, high, measured = daytime_band(fit_on(PAST.iloc[-7 * 24 :]).curve, LATER.iloc[: 7 * 24])
    assert coverage(low, high, measured) > 0.7


def test_a_raw_chain_ensemble_is_too_narrow_until_it_is_calibrated():
    fit = fit_on(PAST, "chains", models=("physics",))
    assert fit.quantiles.summary["validation"]["chains"]["coverage_90"] < 0.8
    assert coverage(*daytime_band(fit.curve, LATER)) > 0.85


def as_forecast(table, members=8):
    """The truth and the members scatter alike: by 3% on even days, and by 25% on odd ones."""
    random = np.random.default_rng(members)
    spread = np.where(table.index.day_of_year % 2, 0.25, 0.03)
    centre = table.ghi * np.exp(random.normal(0, spread))
    drawn = {
        f"ghi@{number + 1}": (centre * np.exp(random.normal(0, spread))).clip(0, 1100) for number in range(members)
    }
    return table.assign(ghi=pd.DataFrame(drawn).mean(axis=1), **drawn)


@pytest.fixture(scope="module")
def emos_curve():
    return fit_on(as_forecast(PAST), "weather_emos", models=("physics",)).curve


def widening_on_uncertain_days(low, high):
    is_uncertain = low.index.day_of_year % 2 == 1
    return (high - low)[is_uncertain].mean() / (high - low)[~is_uncertain].mean()


@pytest.mark.xfail(strict=True, raises=AssertionError, reason="The band of the calm days is too wide.")
def test_ensemble_weather_doubles_the_band_on_uncertain_days(emos_curve):
    low, high, _ = daytime_band(emos_curve, as_forecast(LATER, members=12))
    # With the plant's own 5%, the noise is √(25² + 5²) / √(3² + 5²) = 4.4 times as large on those days.
    assert widening_on_uncertain_days(low, high) > 2


def test_ensemble_weather_widens_the_band_on_uncertain_days_with_any_number_of_members(emos_curve, caplog):
    curve = emos_curve
    low, high, measured = daytime_band(curve, as_forecast(LATER, members=12))
    assert widening_on_uncertain_days(low, high) > 1.7  # what it reaches while the test above fails
    assert coverage(low, high, measured) > 0.85
    curve.predict(as_forecast(WEATHER).iloc[10:13].assign(**{"ghi@2": [300, np.nan, np.nan]}))
    assert "2 sunlit rows lack some ensemble members" in caplog.text
    with pytest.raises(InputError, match="this weather has no members"):
        curve.predict(WEATHER)


def test_the_default_uses_ensemble_weather_and_warns_when_it_is_withheld(caplog):
    curve = fit_on(as_forecast(PAST)).curve
    assert curve.quantiles.weights["weather_qr"] > 0.1
    assert coverage(*daytime_band(curve, LATER)) > 0.85
    assert "no ensemble members" in caplog.text


def test_a_saved_curve_gives_the_same_quantiles_in_a_process_without_torch(tmp_path, brief_networks):
    pytest.importorskip("torch")
    curve = fit_on(PAST.iloc[-20 * 24 :], "mlp", models=("physics",)).curve
    curve.save(tmp_path / "model")
    WEATHER.to_parquet(tmp_path / "weather.parquet")
    script = (
        "import sys, pandas, solarcurve;"
        "solarcurve.load('model').predict(pandas.read_parquet('weather.parquet')).to_parquet('power.parquet');"
        "assert 'torch' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, cwd=tmp_path)
    np.testing.assert_allclose(pd.read_parquet(tmp_path / "power.parquet"), curve.predict(WEATHER))


def test_a_saved_blend_with_chains_is_the_same_curve(tmp_path):
    curve = fit_on(PAST.iloc[-20 * 24 :], "dressing,random_chains_qr", models=("physics",)).curve
    curve.save(tmp_path / "model")
    assert curve.builder.ensembles
    pd.testing.assert_frame_equal(solarcurve.load(tmp_path / "model").predict(WEATHER), curve.predict(WEATHER))
