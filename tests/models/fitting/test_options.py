"""Each way to make more of the weather is taken where it helps, and survives saving."""

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.physics.chain import observe_sky
from solarcurve.physics.system import System
from tests.synthetic import PLANT, SITE, history

ROOF = {"name": "roof", "site": SITE, "plant": PLANT}
TABLE = history(70)
SPLIT = 50 * 24


def blurred(spread, seed):
    return (TABLE.ghi * np.random.default_rng(seed).lognormal(0, spread, len(TABLE))).clip(upper=1000)


def train(table, plant=ROOF, **options):
    """The result, and the saved curve's RMSE on later days."""
    options = {"label": "instant", "models": "physics", "track": False, **options}
    result = solarcurve.train(plant, "run", data=table[:SPLIT], **options)
    later = table[SPLIT:]
    predicted = solarcurve.load("run/model").predict(later.drop(columns=["power_kw", "ghi_measured"], errors="ignore"))
    return result, np.sqrt(((predicted.power_kw - later.power_kw) ** 2).mean())


def test_a_biased_forecast_is_corrected_against_the_sensor_which_predicting_does_not_need(caplog):
    forecast = TABLE.assign(ghi=TABLE.ghi * np.interp(TABLE.index.hour, [6, 18], [0.55, 1.15]))
    result, corrected = train(forecast.assign(ghi_measured=TABLE.ghi))
    assert result.metrics["parameters"]["ghi_is_corrected"]
    assert "ghi_measured" not in result.curve.inputs and "lack" not in caplog.text
    assert corrected < 0.6 * train(forecast)[1]


def test_a_useless_sensor_is_left_out_and_that_is_said():
    result, error = train(TABLE.assign(ghi_measured=TABLE.ghi.shift(2)))
    assert any("that column is not used" in note for note in result.metrics["notes"])
    assert error == train(TABLE)[1]


@pytest.fixture
def providers():
    members = {"ghi@1": blurred(0.4, 1), "ghi@2": blurred(0.04, 2), "ghi@3": blurred(0.4, 3)}
    return TABLE.drop(columns="ghi").assign(**members)


def test_the_better_provider_gets_the_weight_in_the_point_and_in_bma(providers, caplog):
    result, error = train(providers, quantiles=(0.05, 0.95), quantile_method="providers_bma")
    assert result.metrics["parameters"]["provider.2"] > 0.7
    assert error < 0.6 * train(TABLE.assign(ghi=providers.filter(like="@").mean(axis=1)))[1]
    preferences = result.curve.quantiles.learned["providers_bma"]["coefficients"][-3:]
    assert preferences[1] > max(preferences[0], preferences[2]) + 1
    band = result.curve.predict(later := providers[SPLIT:])[later.power_kw > 0.1]
    assert 0.85 < later.power_kw[band.index].between(band["q0.05"], band["q0.95"]).mean() < 0.99
    assert result.curve.predict(later.drop(columns="ghi@1")).notna().all(axis=None)
    assert "weighs 3 providers of ghi, but got another number" in caplog.text


def test_the_ensemble_is_a_candidate_with_members_or_on_request(providers):
    assert "ensemble" in train(providers)[0].leaderboard.index
    assert "ensemble" not in train(TABLE)[0].leaderboard.index
    result, error = train(TABLE, pick="ensemble")
    assert result.curve.record["weights"] == {"ensemble": 1.0}
    assert error < 0.1


def test_neighbouring_points_average_out_a_forecasts_noise():
    table = TABLE.assign(ghi=blurred(0.25, 1), ghi_north=blurred(0.25, 2), ghi_south=blurred(0.25, 3))
    table["wind_north"] = table.wind_speed
    result, error = train(table, models="linear", extra=["ghi_north", "ghi_south", "wind_north"])
    assert result.curve.builder.neighbours == ("ghi_north", "ghi_south")
    assert error < 0.85 * train(table, models="linear")[1]


AIR = pd.DataFrame({"aod550": np.repeat(np.random.default_rng(0).uniform(0.02, 0.9, 70), 24)}, TABLE.index)


@pytest.mark.parametrize("duration", ["0h", "1h"])
def test_rest2_gives_each_row_the_sky_of_its_own_air_and_the_sites_in_a_gap(duration):
    def ghi_clear(model, weather, **air):
        system = System.parse({"site": {**SITE, "atmosphere": air}, "chain": {"clear_sky": model}}, "test")
        return observe_sky(system, weather, pd.Timedelta(duration)).ghi_clear

    weather = pd.DataFrame({"aod550": np.repeat([0.6, np.nan], 24), "precipitable_water": 3.0}, TABLE.index[:48])
    own = ghi_clear("rest2_columns", weather, aod550=0.05)
    np.testing.assert_allclose(own[:24], ghi_clear("rest2", weather, aod550=0.6, precipitable_water=3)[:24])
    np.testing.assert_allclose(own[24:], ghi_clear("rest2", weather, aod550=0.05, precipitable_water=3)[24:])


def test_aerosol_is_read_where_it_tells_and_may_still_be_an_extra():
    weather = AIR.assign(cloud_cover=np.repeat(np.random.default_rng(1).uniform(0, 0.8, 70), 24))
    truth = solarcurve.simulate({**ROOF, "chain": {"clear_sky": "rest2_columns"}}, weather).power_kw
    table = weather.assign(power_kw=truth * np.random.default_rng(2).normal(1, 0.01, len(truth)))
    result, error = train(table)
    assert result.metrics["parameters"]["chain.clear_sky"] == "rest2_columns"
    assert error < 0.3 * train(table.drop(columns="aod550"))[1]
    assert train(TABLE.join(AIR), {**ROOF, "chain": {"clear_sky": "bird"}})[0].curve.inputs == (
        "ghi",
        "temp_air",
        "wind_speed",
    )
    assert train(TABLE.join(AIR), extra=["aod550"])[0].curve.builder.extra == ("aod550",)


def test_the_cheapest_bid_is_the_quantile_that_the_prices_name():
    plant = {**ROOF, "imbalance": {"surplus": 0.02, "shortfall": 0.08}}
    result, _ = train(history(70, noise=0.15), plant, quantiles=(0.05, 0.95), quantile_method="dressing")
    imbalance, rows = result.metrics["held_out"]["imbalance"], result.predictions.query("daytime == 1")
    assert (result.curve.levels, next(iter(imbalance["cost"]))) == ((0.05, 0.2, 0.95), "q0.2")
    excess = rows.measured_kw - rows.physics
    assert imbalance["cost"]["physics"] == pytest.approx(
        0.02 * excess.clip(0).sum() - 0.08 * excess.clip(upper=0).sum()
    )
    assert "Imbalance cost" in repr(result) and "Imbalance cost" in (result.folder / "report.html").read_text("utf-8")
