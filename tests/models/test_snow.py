"""A made-up plant on which a dark, freezing day leaves snow that takes nine tenths of the next two days' power."""

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import cli
from solarcurve.pipelines.tracking.pyfunc import PyfuncCurve
from tests.synthetic import PLANT, SITE, history

ROOF = {"name": "roof", "site": SITE, "plant": PLANT}


def winter(days, start, seed, with_depth=False):
    """The table, with the clean plant's power beside the measured one."""
    table = history(days, start=start, seed=seed)
    day = np.arange(len(table)) // 24
    energy = table.ghi.groupby(day).sum()
    is_dark = (energy / energy.rolling(15, center=True, min_periods=1).max() < 0.36).to_numpy()
    is_cold = np.arange(days) // 12 % 2 == 0
    fell = pd.Series(is_dark & is_cold)
    lies = ((fell.shift(1, fill_value=False) | fell.shift(2, fill_value=False)) & is_cold).to_numpy()[day]
    table = table.assign(temp_air=np.where(is_cold[day], -4.0, 9.0) + table.ghi / 400, clean_kw=table.power_kw)
    table["power_kw"] *= np.where(lies, 0.1, 1)
    return table.assign(snow_depth=10.0 * lies) if with_depth else table


PAST, LATER = winter(200, "2023-10-01", 0), winter(100, "2025-01-01", 1)
WEATHER, COVERED = LATER[["ghi", "temp_air", "wind_speed"]], LATER.power_kw < LATER.clean_kw


def train(table, **options):
    options = {"label": "instant", "models": "linear", "pick": "linear", "track": False, **options}
    return solarcurve.train(ROOF, data=table.drop(columns="clean_kw"), **options)


def rmse(predicted, measured):
    return np.sqrt(((predicted - measured) ** 2).mean())


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return train(PAST, out=tmp_path_factory.mktemp("snow"), quantiles=(0.05, 0.95), test_from="2024-02-20").folder


@pytest.fixture(scope="module")
def curve(folder):
    return solarcurve.load(folder / "model")


@pytest.mark.slow
def test_snow_is_foretold_from_the_days_before_and_kept_out_of_the_calibration(curve):
    snowy, clear = (it.predict(WEATHER).power_kw for it in (curve, curve.without_snow()))
    assert rmse(snowy, LATER.power_kw) < 0.75 * rmse(clear, LATER.power_kw)
    assert clear.sum() == pytest.approx(LATER.clean_kw.sum(), rel=0.03)


def test_details_give_the_loss_to_snow_as_a_part_of_its_own(curve):
    parts, clear = curve.predict(WEATHER, details=True), curve.without_snow().predict(WEATHER)
    np.testing.assert_allclose(parts.snow_kw, parts.power_kw - clear.power_kw, atol=1e-9)
    assert parts.snow_kw[COVERED].sum() < -0.25 * LATER.clean_kw[COVERED].sum()


def test_mild_days_lose_nothing(curve):
    mild = WEATHER.assign(temp_air=9.0)
    pd.testing.assert_frame_equal(curve.predict(mild), curve.without_snow().predict(mild))


def test_the_band_reaches_down_to_the_snow_on_those_days_alone(curve):
    low = curve.predict(WEATHER)["q0.05"]
    assert low[COVERED].sum() < 0.15 * LATER.clean_kw[COVERED].sum()
    assert low[LATER.temp_air > 5].sum() > 0.8 * LATER.clean_kw[LATER.temp_air > 5].sum()


def test_without_the_days_before_it_says_so_and_still_predicts(curve, caplog):
    assert curve.predict(WEATHER[5 * 24 : 6 * 24], strict=True).notna().all(axis=None)
    assert "Snow was predicted without the days before" in caplog.text
    caplog.clear()
    curve.predict(WEATHER[14 * 24 : 30 * 24])  # which begins with mild days
    assert "days before" not in caplog.text


def test_a_day_needs_four_days_before_it_and_none_after(curve):
    day = slice("2025-01-30", "2025-01-30")
    pd.testing.assert_frame_equal(curve.predict(WEATHER["2025-01-26":"2025-01-30"])[day], curve.predict(WEATHER)[day])


def test_snow_depth_tells_better_than_the_cold(curve):
    past, later = winter(200, "2023-10-01", 0, with_depth=True), winter(100, "2025-01-01", 1, with_depth=True)
    knowing = train(past, extra=["snow_depth"]).curve.predict(later).power_kw
    assert rmse(knowing, LATER.power_kw) < 0.6 * rmse(curve.predict(WEATHER).power_kw, LATER.power_kw)


def test_one_spell_does_not_make_all_cold_snow():
    past = PAST.assign(
        power_kw=PAST.clean_kw.mask(PAST.index.floor("D").isin(pd.date_range("2024-02-25", periods=4, tz="UTC")), 0)
    )
    predicted = train(past).curve.predict(WEATHER).power_kw
    assert predicted.sum() == pytest.approx(LATER.clean_kw.sum(), rel=0.03)


def test_reported_snow_that_the_history_lacks_draws_a_note(caplog):
    curve = train(history(30).assign(snow_depth=0.0, clean_kw=0), extra=["snow_depth"]).curve
    curve.predict(history(2).assign(snow_depth=5.0))
    assert "the modules are taken as clear" in caplog.text


def test_the_loss_to_snow_is_measured_against_the_clean_plant(curve):
    result = solarcurve.evaluate(curve, ROOF, data=LATER.drop(columns="clean_kw"))
    [snow] = [loss for loss in result.metrics["held_out"]["losses"] if loss["cause"] == "snow"]
    assert snow["lost_kwh"] == pytest.approx((LATER.clean_kw - LATER.power_kw).sum(), rel=0.1)


def test_the_command_and_the_mlflow_model_give_the_clean_plant_on_request(folder, curve, tmp_path):
    expected = curve.without_snow().predict(WEATHER).power_kw
    WEATHER.to_csv(tmp_path / "weather.csv", index_label="time")
    words = ["predict", folder / "model", tmp_path / "weather.csv", "--out", tmp_path / "out.csv", "--no-snow"]
    assert cli.main([str(word) for word in words]) == 0
    np.testing.assert_allclose(pd.read_csv(tmp_path / "out.csv").power_kw, expected, atol=1e-4)
    np.testing.assert_allclose(PyfuncCurve(curve).predict(WEATHER, {"snow": False}).power_kw, expected)
    with pytest.raises(solarcurve.InputError, match="Measurements show the snow"):
        curve.without_snow().predict(WEATHER, measured=LATER.power_kw)


def sensed_winter(days, start, seed, share_covered):
    """Snow on cold days that the weather does not single out. Only the module's temperature shows it."""
    table, random = history(days, start=start, seed=seed), np.random.default_rng(seed)
    day = np.arange(len(table)) // 24
    air = np.where(np.arange(days) // 6 % 2, 12, random.uniform(-18, -2, days))[day]
    lies = (air < 0) & (random.random(days) < share_covered)[day]
    module = np.where(lies, np.minimum(air + 0.008 * table.ghi, 0), air + 0.035 * table.ghi)
    measured = {"temp_module": module + random.normal(0, 1, len(day)), "power_kw": table.power_kw.mask(lies, 0)}
    return table[["ghi"]].assign(**measured, clean_kw=table.power_kw)


@pytest.mark.slow
def test_a_module_that_stays_cold_in_sunshine_is_covered():
    past, later = sensed_winter(120, "2023-10-15", 0, 0.2), sensed_winter(60, "2025-02-01", 1, 0.6)
    curve = train(past, quantiles=(0.05, 0.95)).curve
    predicted, is_covered = curve.predict(later[["ghi", "temp_module"]]), later.power_kw < later.clean_kw
    is_cold = later.temp_module.groupby(later.index.date).transform("min") < 0
    covered, bare = (predicted[rows].sum() / later.clean_kw[rows].sum() for rows in (is_covered, is_cold & ~is_covered))
    assert covered.power_kw < 0.3 and covered["q0.05"] < 0.02
    assert bare.power_kw > 0.9 and bare["q0.05"] > 0.6
    without_sensor = curve.predict(later[["ghi"]]).power_kw
    pd.testing.assert_series_equal(without_sensor, curve.without_snow().predict(later[["ghi"]]).power_kw)
