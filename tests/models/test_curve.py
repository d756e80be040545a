import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

import solarcurve
from solarcurve import InputError
from tests.reports.reading import cells, drawn
from tests.synthetic import PLANT, SITE, history, write_plant

LATER = history(days=10, start="2024-05-31", seed=1)
WEATHER = LATER.drop(columns="power_kw")
NOON = pd.Timestamp("2024-06-03 12:00", tz="UTC")


@pytest.fixture(scope="module")
def curve(tmp_path_factory):
    table = history()
    table.loc[table["ghi"] == 0, "power_kw"] = -0.005  # the inverter's draw at night
    return solarcurve.train(write_plant(tmp_path_factory.mktemp("plant"), table), track=False, pick="blend").curve


def rmse(predicted):
    return np.sqrt(((predicted["power_kw"] - LATER["power_kw"]) ** 2)[LATER["ghi"] > 0].mean())


def test_later_days_are_predicted_to_about_the_noise(curve):
    assert rmse(curve.predict(WEATHER)) < 0.015 * PLANT["dc_capacity_kw"]


@pytest.mark.parametrize("brightness", [0, 0.05, 1.4])
def test_power_is_bounded_and_exactly_zero_at_night(curve, brightness):
    power = curve.predict(WEATHER.assign(ghi=WEATHER["ghi"] * brightness))["power_kw"]
    assert power.between(0, PLANT["ac_capacity_kw"]).all()
    assert (power[WEATHER["ghi"] == 0] == 0).all()


def test_a_saved_curve_predicts_the_same_without_the_world_maps(curve, monkeypatch):
    expected = curve.predict(WEATHER)
    curve.save("model")
    monkeypatch.delattr("solarcurve.physics.plant._read_maps")
    pd.testing.assert_frame_equal(solarcurve.load("model").predict(WEATHER), expected, check_exact=True)


def test_a_day_without_light_has_no_power(curve):
    assert (curve.predict(WEATHER.assign(ghi=0.0)) == 0).all(axis=None)


def test_a_days_result_does_not_depend_on_other_days_order_or_zone(curve):
    day = WEATHER.loc["2024-06-03"]
    shuffled = day.sample(frac=1, random_state=0).tz_convert("Pacific/Auckland")
    alone = curve.predict(shuffled)
    assert alone.index.equals(shuffled.index)
    np.testing.assert_allclose(alone.sort_index(), curve.predict(WEATHER).loc["2024-06-03"], rtol=0, atol=1e-9)


def test_single_rows_predict_almost_as_well_as_whole_days(curve):
    stamps = WEATHER.index[WEATHER["ghi"] > 0][::5]
    singly = pd.concat(curve.predict(WEATHER.loc[[stamp]]) for stamp in stamps)
    assert rmse(singly) < 1.3 * rmse(curve.predict(WEATHER).loc[stamps])


def test_daylight_without_irradiance_stays_missing(curve, caplog):
    weather = WEATHER.copy()
    weather.loc[[NOON, NOON - pd.Timedelta("12h")], "ghi"] = np.nan
    power = curve.predict(weather)["power_kw"]
    assert power.index[power.isna()].tolist() == [NOON]
    assert "1 of 240 rows are in daylight without irradiance" in caplog.text


def test_a_missing_secondary_input_still_predicts_and_is_counted(curve, caplog):
    assert rmse(curve.predict(WEATHER[["ghi"]])) < 0.03 * PLANT["dc_capacity_kw"]
    assert "lack temp_air" in caplog.text


def test_columns_that_training_did_not_have_are_ignored(curve):
    pd.testing.assert_frame_equal(curve.predict(WEATHER.assign(poa_global=1.0)), curve.predict(WEATHER))


def test_another_kind_of_irradiance_is_refused(curve):
    with pytest.raises(InputError, match="trained on ghi"):
        curve.predict(WEATHER.rename(columns={"ghi": "poa_global"}))


@pytest.mark.parametrize("rows", [0, 2])
def test_no_rows_or_only_night_rows_work(curve, rows):
    assert curve.predict(WEATHER[:rows])["power_kw"].tolist() == [0] * rows


def test_a_saved_curve_gives_the_same_power(curve):
    curve.save("model")
    pd.testing.assert_frame_equal(solarcurve.load("model").predict(WEATHER), curve.predict(WEATHER), check_exact=True)


def test_daily_energy_sums_whole_days_and_leaves_partial_ones_empty(curve):
    energy = curve.daily_energy(WEATHER[WEATHER["ghi"] > 0].drop(NOON))["energy_kwh"]
    assert [str(date) for date in energy.index[energy.isna()]] == ["2024-06-03"]
    measured = LATER["power_kw"].groupby(LATER.index.date).sum()
    np.testing.assert_allclose(energy.dropna(), measured.drop(NOON.date()), rtol=0.04)
    with pytest.raises(InputError, match="two rows"):
        curve.daily_energy(pd.concat([WEATHER, WEATHER]))


def test_daily_energy_follows_a_change_of_step(curve):
    fine = history(days=10, step="10min", start="2024-05-31", seed=1).drop(columns="power_kw")
    hourly, coarse = (fine.resample(step).mean() for step in ("1h", "3h"))
    mixed = pd.concat([hourly[:"2024-06-04"], coarse["2024-06-05":]])
    expected = pd.concat(
        [curve.daily_energy(it, label="start") for it in (hourly[:"2024-06-04"], coarse["2024-06-05":])]
    )
    pd.testing.assert_frame_equal(curve.daily_energy(mixed, label="start"), expected)
    instants = pd.concat([WEATHER[:"2024-06-04"], WEATHER["2024-06-05":][::2]])
    np.testing.assert_allclose(curve.daily_energy(instants)[:5], curve.daily_energy(WEATHER)[:5], rtol=0.01)


def test_a_step_longer_than_the_rows_is_refused(curve):
    with pytest.raises(InputError, match='step = "3h", but its rows are 1h apart'):
        curve.daily_energy(WEATHER, step="3h")


def test_daily_means_are_refused(curve):
    with pytest.raises(InputError, match="one row a day"):
        curve.predict(WEATHER.tz_convert("Europe/Amsterdam").resample("D").mean())


def test_an_unused_column_may_have_any_unit(curve):
    unused = WEATHER.assign(temp_module=300.0, cloud_cover=80.0, albedo="high")
    pd.testing.assert_frame_equal(curve.predict(unused), curve.predict(WEATHER))


def test_arrow_stamps_and_other_libraries_frames_give_the_same_power(curve):
    table = WEATHER.tz_convert("Europe/Amsterdam").reset_index(names="time")
    backed_by_arrow = table.convert_dtypes(dtype_backend="pyarrow")
    for frame in (backed_by_arrow, backed_by_arrow.set_index("time"), pa.Table.from_pandas(table)):
        np.testing.assert_array_equal(curve.predict(frame), curve.predict(WEATHER))
    with pytest.raises(InputError, match=r"must be a pandas DataFrame, but it is a pandas\.Series"):
        curve.predict(WEATHER["ghi"])


def test_a_model_that_remembers_says_from_when(tmp_path, caplog):
    table = history(days=20).assign(rain_rate=0.0)
    plant = {"name": "dusty", "site": SITE, "plant": PLANT, "chain": {"soiling": "kimber"}}
    curve = solarcurve.train(plant, data=table, track=False, models="physics").curve
    curve.predict(table["2024-04-20":])
    assert 'model "kimber" builds up over days, and takes the modules as clean on 2024-04-20' in caplog.text


def test_the_plot_is_the_plants_power_against_the_light_on_its_modules(curve):
    light, power_kw = drawn(curve)[1]["median"].T
    # 5 kW less 12%, and up to 8% less in the heat of a bright hour.
    assert np.interp([300, 600, 850], light, power_kw) == pytest.approx([1.34, 2.58, 3.55], rel=0.06)
    assert cells(curve)["DC capacity"] == ["5.00 kW"]
