import json
from datetime import date
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import solarcurve
from tests.synthetic import history, write_plant

MAY = ("--date", "2025-05-07")


def cloud_history(folder):
    """Two years of clear Mays and dull Junes, with a cover for each day."""
    days = pd.date_range("2022-01-01", "2023-12-31 23:00", freq="3h", tz="UTC")
    random = np.random.default_rng(0)
    clear, dull = (random.beta(*law, 730).repeat(8) for law in ((2, 5), (5, 1)))
    cover = pd.Series(np.where(days.month == 6, dull, clear), days).where(days.month != 7)
    return write_plant(folder, cover.to_frame("cloud_cover"), label="start"), cover


def test_the_json_has_the_promised_figures(cli, write):
    finished = cli("yield", "daily", write(), *MAY, "--cloud-beta", "2,5", "--json")
    result = json.loads(finished.out)
    clear = result["clear_kwh"]
    assert 5 * 5 < clear < 5 * 7.5
    shares = [result[key] / clear for key in ("mean_kwh", "std_kwh", "at_mean_cloud_kwh")]
    assert shares == pytest.approx([0.973259, 0.002164**0.5, 0.989402], abs=1e-5)
    assert result["quantiles_kwh"]["0.1"] == pytest.approx(0.923842 * clear)
    assert (finished.status, finished.err) == (0, "")


@pytest.mark.parametrize(
    ("law", "share"), [({"cloud_kumaraswamy": (2, 5)}, 0.949809), ({"cloud_mixture": "0.6,2,8, 0.4,8,2"}, 0.841698)]
)
def test_the_other_laws_can_be_given(write, law, share):
    result = solarcurve.daily_yield(write(), date(2025, 5, 7), **law)
    assert result.mean_kwh / result.clear_kwh == pytest.approx(share, abs=1e-6)


def test_the_papers_form_uses_the_sunlight_above_the_air(write):
    plant, law = write(latitude=49.8138), {"cloud_beta": (1, 1), "top_of_atmosphere": True}
    assert solarcurve.daily_yield(plant, "2025-05-07", **law).clear_kwh == pytest.approx(10.21415, abs=5e-6)
    humid = solarcurve.daily_yield(plant, "2025-05-07", area=3, derate=0.5, humidity=0.1, **law)
    assert humid.mean_kwh == pytest.approx(10.21415 * 1.5 * 0.99 * 1.05 * 0.829545, rel=1e-5)


def test_heat_lowers_the_clear_day_by_the_temperature_coefficient(write):
    cool, warm = (solarcurve.daily_yield(write(), "2025-05-07", cloud_beta=(1, 1), temp_air=air) for air in (0, 10))
    assert warm.clear_kwh / cool.clear_kwh == pytest.approx(0.96, abs=0.003)


@pytest.mark.parametrize(("month", "law"), [(5, None), (6, "beta"), (6, "kumaraswamy"), (6, "mixture")])
def test_the_law_is_fitted_to_the_month_of_the_date(tmp_path, month, law):
    plant, cover = cloud_history(tmp_path)
    seen = cover[cover.index.month == month]
    result = solarcurve.daily_yield(plant, date(2026, month, 15), cloud_fit=law, report="day.html")
    assert (result.cloud_law, result.fitted_days) == (law or "beta", len(seen) // 8)
    assert result.mean_cloud_cover == pytest.approx(seen.mean(), abs=1e-3)
    assert result.mean_kwh / result.clear_kwh == pytest.approx((1 - 0.75 * seen**3.4).mean(), abs=0.005)
    assert "History" in Path("day.html").read_text(encoding="utf-8")


def test_the_law_can_be_fitted_to_given_days(write):
    # A mean of 1/2 and a variance of 1/16 belong to Beta(3/2, 3/2).
    result = solarcurve.daily_yield(write(), "2025-05-07", cloud_days=[0.25, 0.75] * 5)
    assert (result.fitted_days, *result.cloud_parameters) == pytest.approx((10, 1.5, 1.5))


def test_a_month_without_history_is_refused(tmp_path):
    with pytest.raises(solarcurve.InputError, match="0 complete days in July"):
        solarcurve.daily_yield(cloud_history(tmp_path)[0], "2026-07-01")


def test_the_polar_night_yields_nothing_and_the_polar_day_something(cli, write):
    night = cli(
        "yield", "daily", write(latitude=78), "--date", "2025-12-21", "--cloud-beta", "2,5", "--report", "a.html"
    )
    assert (night.status, night.err) == (0, "")
    assert "no sunlight" in night.out
    assert solarcurve.daily_yield(write(latitude=78), "2025-12-21", cloud_beta=(2, 5)).std_kwh == 0
    assert solarcurve.daily_yield(write(latitude=78), "2025-06-21", cloud_beta=(2, 5)).mean_kwh > 20


def test_an_undescribed_plant_in_the_south_faces_north_and_says_so(cli, write):
    plant = write("", latitude=-55)
    summer, winter = (solarcurve.daily_yield(plant, f"2025-{month}-21", cloud_beta=(2, 5)) for month in ("12", "06"))
    assert summer.clear_kwh > 2 * winter.clear_kwh > 2
    printed = cli("yield", "daily", plant, *MAY, "--cloud-beta", "2,5").out
    for assumption in ("dc_capacity_kw = 1.", "surface_azimuth = 0.", "surface_tilt = ", "20 °C", "lump losses"):
        assert assumption in printed


def test_a_model_that_needs_a_weather_series_is_replaced_and_named(write):
    result = solarcurve.daily_yield(write("[chain]\nsoiling = 'kimber'"), "2025-05-07", cloud_beta=(2, 5))
    assert any("kimber" in sentence for sentence in result.assumptions)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--cloud-beta 0,5", "parameter A is 0. It must be a positive"),
        ("--cloud-beta 2,-1", "parameter B is -1"),
        ("--cloud-beta 2,1e300", "at most 1e+15"),
        ("--cloud-days 80,20", "Divide percent by 100"),
        ("--cloud-days 0.8,0.2", "needs 10 values"),
        ("--cloud-beta 2", "two parameters"),
        ("--cloud-beta 2,nan", 'value 2 is "nan"'),
        ("--cloud-mixture 0.5,2,8,0.5,8", "W,A,B"),
        ("--cloud-mixture 1.5,2,8,-0.5,8,2", "W2 is -0.5"),
        ("--cloud-beta 2,5 --cloud-fit beta", "only one"),
        ("--cloud-fit kumarasvamy", 'Did you mean "kumaraswamy"'),
        ("", "no [[data]] table has a cloud_cover"),
        ("--cloud-beta 2,5 --date 07/05/2025", "like 2025-05-07"),
        ("--cloud-beta 2,5 --date 2025-02-29", "not a day of the calendar"),
        ("--cloud-beta 2,5 --quantiles 10,90", "Write 10% as 0.1"),
        ("--cloud-beta 2,5 --temp-air 293", "°C"),
        ("--cloud-beta 2,5 --area 10", "top-of-atmosphere"),
        ("--cloud-beta 2,5 --top-of-atmosphere --area 0", "positive"),
        ("--cloud-beta 2,5 --top-of-atmosphere --humidity 60", "Write 60% as 0.6"),
    ],
)
def test_bad_input_is_refused_with_its_mend(cli, write, arguments, message):
    finished = cli("yield", "daily", write(), *MAY, *arguments.split())
    assert (finished.status, finished.out) == (2, "")
    assert message in finished.err


FERGANA = "2.25,2.83,3.28,4.19,5.45,6.71,6.84,6.82,6.03,3.90,2.49,1.98"


def test_given_days_get_p50_and_p90_by_every_method(cli):
    fits = json.loads(cli("yield", "weibull", "--irradiation", FERGANA, "--json").out)["fits"]
    justus = next(fit for fit in fits if fit["method"] == "justus")
    assert len(fits) == 7
    assert [justus["p50"], justus["p90"]] == pytest.approx(
        stats.weibull_min.ppf([0.5, 0.1], 2.5106, 0, 4.9557), abs=1e-3
    )


def test_a_history_is_fitted_whole_and_by_month(cli, tmp_path):
    table = history(days=66)
    plant = write_plant(tmp_path, table)
    fits = solarcurve.weibull_days(plant).set_index(["period", "method"])
    may = table["ghi"].resample("1D").sum()["2024-05"] / 1000
    assert fits.index.unique("period").tolist() == ["All", "April", "May"]
    shape, _, scale = stats.weibull_min.fit(may, floc=0)
    assert fits.loc[("May", "likelihood"), ["days", "shape", "scale"]].tolist() == pytest.approx(
        [31, shape, scale], 1e-3
    )
    assert "May" in cli("yield", "weibull", plant, "--report", "days.html").out
    assert "P50 and P90 days" in Path("days.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [("", "either a plant file"), ("--irradiation 2,3", "at least 10 days"), ("--irradiation 2250,2830", "kWh/m²")],
)
def test_bad_input_for_a_weibull_fit_is_refused_with_its_mend(cli, arguments, message):
    finished = cli("yield", "weibull", *arguments.split())
    assert finished.status == 2
    assert message in finished.err
