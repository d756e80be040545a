"""A made-up plant whose forecast misses a haze that lasts for hours."""

from pathlib import Path

import numpy as np
import pandas as pd
import pvlib
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import solarcurve
from solarcurve import InputError, tuned
from solarcurve.pipelines.tracking.pyfunc import PyfuncCurve
from tests.synthetic import SITE, history, write_plant

FORMAT_1 = Path(__file__).parents[1] / "compatibility" / "format-1" / "models"


def hazy(table):
    haze = lfilter([0.08], [1, -0.9], np.random.default_rng(0).normal(size=len(table)))
    return table.assign(power_kw=(0.7 * table.power_kw * np.exp(haze)).clip(upper=4.5).round(4))


TABLE = hazy(history(100, "30min"))
PAST, LATER = TABLE[: 60 * 48], TABLE[60 * 48 :]
WEATHER, POWER = LATER.drop(columns="power_kw"), LATER.power_kw
LIT = POWER > 0.1
DAYTIME = pvlib.location.Location(**SITE).get_solarposition(POWER.index).zenith < 85
NOON = pd.Timestamp("2024-06-20 11:00Z")


@pytest.fixture(scope="module")
def result(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recent")
    options = {"models": "linear", "quantiles": (0.05, 0.95), "quantile_method": "dressing", "track": False}
    return solarcurve.train(write_plant(folder, PAST), folder / "run", **options)


@pytest.fixture(scope="module")
def curve(result):
    return solarcurve.load(result.folder / "model")


@pytest.fixture(scope="module")
def plain(curve):
    return curve.predict(WEATHER)


def rmse(predicted, measured=POWER):
    return np.sqrt(((predicted.power_kw - measured)[LIT] ** 2).mean())


def test_error_and_band_shrink_with_the_lead_and_the_band_still_covers(curve, plain):
    by_lead = [curve.predict(WEATHER, measured=POWER, lead=lead) for lead in (None, "2h", "24h")]
    errors = np.array([rmse(it) for it in by_lead]) / rmse(plain)
    widths = np.array([(it["q0.95"] - it["q0.05"]).sum() for it in by_lead])
    # The haze keeps 0.9 of itself each step, so 0.44 is the least that is possible one step ahead.
    assert 0.4 < errors[0] < 0.65 < errors[1] < 0.95
    # A day later the haze is gone, and only the curve's own bias can be removed.
    unbiased = plain * (plain.power_kw @ POWER) / (plain.power_kw @ plain.power_kw)
    assert rmse(unbiased) / rmse(plain) < errors[2] < 1.02
    assert widths[0] < 0.8 * widths[2]
    for it in by_lead:
        assert POWER.between(it["q0.05"], it["q0.95"])[DAYTIME].mean() == pytest.approx(0.9, abs=0.04)
        assert (it[plain.power_kw == 0] == 0).all(axis=None)


def test_no_constant_of_training_moves_a_saved_curve(result, monkeypatch):
    def predict():
        curve, halved = solarcurve.load(result.folder / "model"), POWER.where(POWER.index < NOON, POWER / 2)
        return curve.predict(WEATHER, measured=halved), curve.daily_energy(WEATHER)

    before = predict()
    for name, value in list(vars(tuned).items()):
        if name.isupper() and isinstance(value, int | float):
            monkeypatch.setattr(tuned, name, 2 * value)
    monkeypatch.setattr(tuned, "SKY_CLASSES", {name: edge / 2 for name, edge in tuned.SKY_CLASSES.items()})
    for now, then in zip(predict(), before, strict=True):
        pd.testing.assert_frame_equal(now, then)


FAULTS = {
    "halved": lambda power: power / 2,
    "stuck": lambda power: 0 * power + 1.234,
    "gone": lambda power: power * np.nan,
    "spiky": lambda power: power.mask(np.arange(len(power)) % 29 == 0, 9.0),
}
STEPS = {
    "as trained": (lambda power: power, None),
    "finer": (lambda power: power.resample("10min").ffill(), None),
    "coarser means": (lambda power: power.resample("2h").mean(), "start"),
}


@settings(max_examples=24, deadline=None, derandomize=True)
@given(st.integers(0, 5 * 48), st.integers(10, 48 * 60), st.sampled_from(list(FAULTS)), st.sampled_from(list(STEPS)))
def test_no_row_sees_a_measurement_younger_than_its_lead(curve, row, minutes, fault, step):
    weather, lead, (restep, label) = WEATHER[: 8 * 48], pd.Timedelta(minutes=minutes), STEPS[step]
    power, change = POWER[: 8 * 48], WEATHER.index[2 * 48 + row]
    changed = power.where(power.index < change, FAULTS[fault](power))
    before, after = (curve.predict(weather, label, measured=restep(it), lead=lead) for it in (power, changed))
    blind = weather.index < change + lead
    pd.testing.assert_frame_equal(before[blind], after[blind], rtol=1e-9)


def test_a_row_does_see_the_measurement_that_is_exactly_its_lead_old(curve):
    halved = POWER.where(POWER.index < NOON, POWER / 2)
    before, after = (curve.predict(WEATHER, measured=it, lead="1h").power_kw for it in (POWER, halved))
    assert (before != after).idxmax() == NOON + pd.Timedelta("1h")


def test_an_outage_is_followed_over_days_and_the_band_comes_to_hold_it(curve, plain):
    down = POWER.where(POWER.index < "2024-06-15", 0.0)
    predicted = curve.predict(WEATHER, measured=down, lead="24h")
    shares = predicted.power_kw.resample("D").sum() / plain.power_kw.resample("D").sum()
    assert shares["2024-06-15"] > 0.85 > 0.5 > shares["2024-06-19"] > 0.2 > shares["2024-07-05"]
    assert predicted["q0.05"]["2024-06-25":].sum() < 0.02 * plain["q0.05"]["2024-06-25":].sum()


def test_a_band_widens_to_misses_that_training_did_not_have(curve):
    rough = (POWER * np.random.default_rng(1).lognormal(0, 0.3, len(POWER))).clip(upper=4.5)
    predicted = curve.predict(WEATHER, measured=rough)
    inside = rough.between(predicted["q0.05"], predicted["q0.95"])[LIT]
    assert inside[:"2024-05-31"].mean() < 0.8 < 0.85 < inside["2024-06-15":].mean()


@pytest.mark.parametrize(("reading", "said"), [(0.0, None), (4.5, None), (65535.0, "1 measurement cannot be right")])
def test_one_bad_reading_does_not_ruin_a_day(curve, caplog, reading, said):
    good, bad = (
        curve.predict(WEATHER, measured=it).power_kw for it in (POWER, POWER.mask(POWER.index == NOON, reading))
    )
    assert bad["2024-06-20"].sum() == pytest.approx(good["2024-06-20"].sum(), rel=0.08)
    assert bad["2024-06-21"].sum() == pytest.approx(good["2024-06-21"].sum(), rel=0.01)
    assert said in caplog.text if said else "measurement" not in caplog.text


POOR = {
    "repeated one value for hours": POWER.mask(POWER.index > NOON, 1.234),
    "% of their daylight": POWER.mask(np.arange(len(POWER)) // 3 % 2 == 0),
    "are 1h apart and the weather 30min": POWER[::2],
    "had no weather to be compared with": TABLE.power_kw,
    "The measurements end on 2024-06-05": POWER[:"2024-06-05"],
}


@pytest.mark.parametrize("said", POOR)
def test_poor_measurements_are_reported_and_do_no_harm(curve, plain, caplog, said):
    assert rmse(curve.predict(WEATHER, measured=POOR[said])) < 1.02 * rmse(plain)
    assert said in caplog.text


def test_ever_later_rows_come_back_to_the_plain_curve(curve, plain):
    predicted = curve.predict(WEATHER, measured=POWER[:"2024-06-05"] / 2)
    shares = (predicted / plain).resample("D").median()
    assert shares.power_kw["2024-06-06"] < 0.9
    np.testing.assert_allclose(shares["2024-07-05":], 1, atol=0.01)


@pytest.mark.parametrize("absent", [POWER[:0], POWER * np.nan, POWER[POWER.index.hour == 0]])
def test_without_measurements_it_is_the_plain_curve_and_strict_refuses(curve, plain, caplog, absent):
    pd.testing.assert_frame_equal(curve.predict(WEATHER, measured=absent), plain)
    assert "No measurement could be used" in caplog.text
    with pytest.raises(InputError, match="No measurement could be used"):
        curve.predict(WEATHER, measured=absent, strict=True)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"lead": "3h"}, "needs measured="),
        ({"measured": POWER, "lead": "0h"}, "must be above 0"),
        ({"measured": POWER, "lead": 3}, "is not a time span"),
        ({"measured": POWER * 1000}, "Convert it to the standard unit"),
        ({"measured": POWER.tz_localize(None)}, "no time zone"),
        ({"measured": WEATHER}, "must be a Series in kW"),
    ],
)
def test_wrong_arguments_are_named(curve, options, said):
    with pytest.raises(InputError, match=said):
        curve.predict(WEATHER, **options)


def test_a_curve_of_format_1_says_that_it_needs_retraining():
    curves = (solarcurve.load(folder) for folder in sorted(FORMAT_1.iterdir()) if folder.is_dir())
    with pytest.raises(InputError, match="Train it again"):
        next(it for it in curves if isinstance(it, solarcurve.PowerCurve)).predict(WEATHER, measured=POWER)


def test_files_the_mlflow_model_and_shuffled_rows_agree_with_python(result, curve, cli):
    expected = curve.predict(WEATHER, measured=POWER, lead="3h")
    WEATHER.to_csv("weather.csv", index_label="time")
    POWER.sample(frac=1, random_state=0).to_csv("power.csv", index_label="time")
    words = "predict", result.folder / "model", "weather.csv", "--measured", "power.csv", "--lead", "3h", "--out"
    assert cli(*words, "out.csv").status == cli(*words, "days.csv", "--daily").status == 0
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col=0), expected, atol=1e-4)
    assert pd.read_csv("days.csv").energy_kwh.sum() == pytest.approx(expected.power_kw.sum() / 2, rel=1e-4)
    assert "would overwrite the measured file" in cli(*words, "power.csv").err
    served = PyfuncCurve(curve).predict(
        WEATHER.assign(measured_kw=POWER).sample(frac=1, random_state=0), {"lead": "3h"}
    )
    pd.testing.assert_frame_equal(served.sort_index(), expected, check_freq=False)


@pytest.mark.parametrize("content", ["", "time,power_kw\n"])
def test_an_empty_file_gives_the_plain_curve(result, plain, cli, content):
    WEATHER.to_csv("weather.csv", index_label="time")
    Path("power.csv").write_text(content)
    done = cli("predict", result.folder / "model", "weather.csv", "--measured", "power.csv", "--out", "out.csv")
    assert (done.status, "No measurement could be used" in done.err) == (0, True)
    np.testing.assert_allclose(pd.read_csv("out.csv", index_col=0), plain, atol=1e-4)


def test_training_evaluation_and_backtest_score_by_lead(result, curve, tmp_path):
    plant = write_plant(tmp_path, LATER)
    evaluated, backtested = solarcurve.evaluate(curve, plant), solarcurve.backtest(plant, periods=2, models="linear")
    for job in (result, evaluated, backtested):
        leads = pd.DataFrame(job.metrics["held_out"]["by_lead"]).set_index("lead")
        assert list(leads.index) == ["30min", "1h", "3h", "6h", "1d", "2d"]
        assert leads.rmse_percent["30min"] < 0.8 * leads.without_rmse_percent["30min"]
        assert (leads.rmse_percent < leads.persistence_rmse_percent).all()
        assert "smart persistence" in repr(job)
    assert "Error against lead" in (result.folder / "report.html").read_text(encoding="utf-8")
    error = (curve.predict(WEATHER, measured=POWER, lead="3h").power_kw - POWER)[evaluated.predictions.daytime == 1]
    three_hours = evaluated.metrics["held_out"]["by_lead"][2]
    assert three_hours["rmse_percent"] == pytest.approx(20 * np.sqrt((error**2)[-three_hours["n"] :].mean()))
