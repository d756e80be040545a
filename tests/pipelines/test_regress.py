import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.linear_model import LinearRegression
from sklearn.model_selection import cross_val_predict

import solarcurve
from tests.pipelines.services import new_store

COLUMNS = ("--power", "P", "--irradiance", "G", "--temp-module", "Tm", "--temp-air", "Ta")


@pytest.fixture
def table():
    """Synthetic: two modules that follow P(G,Tm) of Meflah et al. (2024), with noise."""
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"G": random.uniform(200, 1100, 400), "Ta": random.uniform(10, 35, 400)})
    rows["Tm"] = rows.Ta + 0.028 * rows.G + random.normal(0, 4, 400)
    rows["module"] = ["mono", "poly"] * 200
    mono, poly = 24.85 + 0.1572 * rows.G - 0.562 * rows.Tm, 18.76 + 0.08314 * rows.G - 0.1135 * rows.Tm
    rows["P"] = mono.where(rows.module == "mono", poly) + random.normal(0, 0.3, 400)
    rows["rated"] = [185, 115] * 200
    rows = rows.round(4)
    rows.to_csv("modules.csv", index=False)
    return rows


def fits_of(data, **options):
    return solarcurve.regress(data, "P", "G", temp_module="Tm", temp_air="Ta", track=False, **options).fits


def test_json_gives_each_method_for_each_group_as_scikit_learn_fits_it(table, cli):
    done = cli("regress", "modules.csv", *COLUMNS, "--by", "module", "--nameplate", "rated", "--json", "--no-track")
    fits = json.loads(done.out)["fits"]
    methods = {"P(G)": ["G"], "P(G,Tm)": ["G", "Tm"], "P(G,Ta)": ["G", "Ta"]}
    assert [(fit["group"], fit["method"]) for fit in fits] == [(g, m) for g in ("mono", "poly") for m in methods]
    for fit in fits:
        rows = table[table.module == fit["group"]]
        inputs = rows[methods[fit["method"]]].to_numpy()
        model, held_out = LinearRegression().fit(inputs, rows.P), cross_val_predict(LinearRegression(), inputs, rows.P)
        assert list(fit["coefficients"].values()) == pytest.approx([model.intercept_, *model.coef_])
        assert (fit["n"], fit["r2"]) == (200, pytest.approx(model.score(inputs, rows.P)))
        assert fit["rmse"] == pytest.approx(np.std(model.predict(inputs) - rows.P))
        assert fit["held_out"]["rmse"] == pytest.approx(np.sqrt(np.mean((held_out - rows.P) ** 2)))
        assert fit["shortfall_percent"] == pytest.approx(100 - 100 * rows.P.max() / rows.rated.iloc[0])
    assert "P(G) has 200 of 1,000, P(G,Tm) has 200 of 10,000" in done.err


def test_a_frame_a_glob_and_a_european_file_in_kelvin_give_the_fits_of_the_plain_file(table):
    table[:150].to_csv("part1.csv")
    table[150:].to_csv("part2.csv")
    european = table.assign(Tm=table.Tm + 273.15).rename(columns={"Tm": " TM (K)"})
    european.to_csv("european.csv", sep=";", decimal=",", encoding="utf-16", index=False)
    expected = [pytest.approx(fit["coefficients"]) for fit in fits_of("modules.csv", by="module")]
    for data in (table, table.set_index("module").convert_dtypes(), "part*.csv", "european.csv"):
        assert [fit["coefficients"] for fit in fits_of(data, by="module")] == expected


def test_missing_codes_wild_values_and_night_are_left_out_and_counted(table, caplog):
    table.loc[:2, "G"] = -9999, 9000, 0
    table.loc[3, "Tm"] = np.nan
    assert [fit["n"] for fit in fits_of(table)] == [397, 396, 397]
    assert "1 impossible value left out, such as 9000" in caplog.text


def test_a_group_too_small_to_fit_is_named_and_the_others_are_kept(table, caplog):
    table.loc[0, "module"] = "lone"
    assert {fit["group"] for fit in fits_of(table, by="module")} == {"mono", "poly"}
    assert 'Group "lone": P(G) needs at least 3' in caplog.text


def test_an_ambiguous_number_is_settled_with_a_reading_key(cli):
    Path("few.csv").write_text("P;G\n1,100;200\n2,100;400\n3,100;600\n4,100;800\n", encoding="utf-8")
    command = ("regress", "few.csv", "--power", "P", "--irradiance", "G", "--no-track", "--json")
    refused = cli(*command)
    assert (refused.status, "--read" in refused.err) == (2, True)
    fit = json.loads(cli(*command, "--read", "decimal=,").out)["fits"][0]
    assert fit["coefficients"] == pytest.approx({"intercept": 0.1, "irradiance": 0.005})


@pytest.mark.parametrize(
    ("options", "mend"),
    [
        (["--power", "Pmp"], 'no column "Pmp"'),
        (["--power", "G"], "the same column"),
        (["--temp-air", "G"], "degC"),
        (["--name", "m"], "--power-unit"),
        (["--name", "m", "--power-unit", "kWh"], "kW, W, MW"),
        (["--name", "m", "--power-unit", "W", "--by", "module"], "--group"),
        (["--name", "a/b", "--power-unit", "W"], "cannot stand in"),
        (["--by", "module", "--group", "mon"], 'Did you mean "mono"'),
        (["--by", "G"], "nothing can be fitted"),
        (["--nameplate", "-5"], "above 0"),
        (["--read", "decimals=,"], 'Did you mean "decimal"'),
    ],
)
def test_bad_input_exits_with_two_and_writes_nothing(table, cli, options, mend):
    done = cli("regress", "modules.csv", *COLUMNS, "--out", "run", *options)
    assert (done.status, done.out) == (2, "")
    assert mend in done.err
    assert not Path("run").exists()


def test_the_page_plots_each_fit_and_keeps_a_group_name_as_text(table):
    fits_of(table.replace("mono", "<script>x</script>"), by="module", out="run")
    page = Path("run/report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;x" in page
    assert [page.count(f"P(G,Tm): {plot}") > 1 for plot in ("the fitted plane", "estimated against")] == [True, True]


def test_a_saved_fit_predicts_kilowatts_from_python_and_from_a_file(table, cli, caplog):
    fits_of(table, by="module", group="mono", name="mono", power_unit="W", out="run")
    curve = solarcurve.load("run/model")
    weather = pd.DataFrame({"poa_global": [800, 0, np.nan, 1400], "temp_module": [45, 10, 45, 45]})
    np.testing.assert_allclose(curve.predict(weather).power_kw[:3], [0.12532, 0, np.nan], rtol=0.002)
    assert "fitted on: 1" in caplog.text
    Path("new.csv").write_text("time,G,Tm\n2024-06-01T12:00+02:00,800,45\n", encoding="utf-8")
    assert cli("predict", "run/model", "new.csv", "--out", "out.csv").status == 0
    row = pd.read_csv("out.csv").iloc[0]
    assert (pd.Timestamp(row.time), row.power_kw) == (
        pd.Timestamp("2024-06-01T10:00Z"),
        pytest.approx(0.12532, rel=0.002),
    )


def test_a_named_fit_is_registered_and_loads_through_mlflow(table, cli):
    import mlflow

    new_store()
    done = cli(
        "regress", "modules.csv", *COLUMNS, "--by", "module", "--group", "mono", "--name", "m", "--power-unit", "W"
    )
    assert "models:/m@champion" in done.out
    weather = pd.DataFrame({"time": ["2024-06-01T12:00Z"], "poa_global": [800.0], "temp_module": [45.0]})
    assert solarcurve.load("models:/m@champion").predict(weather).power_kw[0] == pytest.approx(0.12532, rel=0.002)
    client = mlflow.MlflowClient(f"sqlite:///{Path('mlflow.db').resolve()}")
    run = client.get_run(client.get_model_version("m", "1").run_id)
    assert "report.html" in [artifact.path for artifact in client.list_artifacts(run.info.run_id)]


def test_a_thermometer_that_only_worked_on_quiet_rows_does_not_win_by_that():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({name: random.uniform(10, 40, 400) for name in ("Tm", "Ta")})
    rows["G"], quiet = random.uniform(200, 1000, 400), rows.index % 2 == 0
    rows["P"] = 0.2 * rows.G - 0.1 * rows.Tm + np.where(quiet, 0, random.normal(0, 4, 400))
    rows["Ta"] = rows.Ta.where(quiet)  # it says nothing of the power
    options = {"temp_module": "Tm", "temp_air": "Ta", "name": "m", "power_unit": "W", "track": False}
    assert solarcurve.regress(rows, "P", "G", **options).curve.fit.method == "P(G,Tm)"


def test_fits_without_a_model_do_not_replace_the_scores_of_a_saved_one(table):
    fits_of(table, name="kept", power_unit="W", out="fits")
    before = Path("fits/metrics.json").read_bytes()
    with pytest.raises(solarcurve.InputError, match="Choose another folder"):
        fits_of(table, by="module", out="fits")
    assert Path("fits/metrics.json").read_bytes() == before


def test_one_table_sets_the_methods_side_by_side_for_each_technology():
    random = np.random.default_rng(0)
    rows = pd.DataFrame({"G": random.uniform(100, 1000, 300), "Tm": random.uniform(10, 60, 300)})
    mono = rows.assign(kind="mono", P=0.3 * rows["G"] - rows["Tm"])
    film = rows.assign(kind="=film", P=0.1 * rows["G"], Tm=np.nan)
    table = pd.concat([mono, film], ignore_index=True)
    result = solarcurve.regress(table, "P", "G", temp_module="Tm", by="kind", out="fits", track=False)

    errors = result.comparison[["P(G).held_out.rmse", "P(G,Tm).held_out.rmse"]]
    assert list(errors.loc["mono"]) == pytest.approx([rows["Tm"].std(), 0], rel=0.05, abs=1e-6)
    assert list(errors.loc["=film"]) == pytest.approx([0, np.nan], abs=1e-6, nan_ok=True)
    written = pd.read_csv("fits/comparison.csv", index_col="group")
    assert list(written.index) == ["'=film", "mono"]
    assert written[errors.columns].to_numpy() == pytest.approx(errors.to_numpy(), nan_ok=True, abs=1e-3)
    assert "P(G,Tm) RMSE" in str(result)
