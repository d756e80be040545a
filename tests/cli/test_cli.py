import inspect
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve.cli import build_app
from solarcurve.models.train_settings import TrainSettings
from tests.synthetic import history, write_plant


@pytest.fixture
def plant(tmp_path):
    return write_plant(tmp_path, history(days=2))


def test_help_cuts_no_summary_and_shows_no_python_type(cli):
    app = build_app()
    commands = [[it.callback.__name__] for it in app.registered_commands]
    for group in app.registered_groups:
        commands += [[group.name, it.name or it.callback.__name__] for it in group.typer_instance.registered_commands]
    for command in ([], ["registry"], ["yield"], *commands):
        done = cli(*command, "--help")
        assert done.status == 0
        assert not re.search(r"<[a-z]|\{[A-Z]|[a-z],?\.\.\.|None", done.out), done.out
    assert "Usage: solarcurve predict [OPTIONS] MODEL WEATHER...\n" in cli("predict", "--help").out


def test_each_training_setting_is_a_flag_and_a_keyword_with_its_description(cli):
    page = "".join(cli("train", "--help").out.split())
    for key, field in TrainSettings.model_fields.items():
        assert f"--{key.replace('_', '-')}" in page
        assert "".join(field.description.split()) in page
        assert key in inspect.signature(solarcurve.train).parameters
        assert field.description in solarcurve.train.__doc__
    with pytest.raises(TypeError, match='Did you mean "quantiles"'):
        solarcurve.train("plant.toml", quantile=[0.5])


def test_the_list_of_commands_imports_no_heavy_library():
    script = "import sys; from solarcurve.cli import main; main(['--help']); print(*sys.modules)"
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert "solarcurve.cli.train" in imported
    assert not {"pydantic", "numpy", "pandas", "mlflow"} & set(imported)


def test_training_starts_mlflows_process_before_its_own_heavy_imports():
    script = (
        "import sys, subprocess, solarcurve; train = solarcurve.train;"
        "subprocess.Popen = lambda *_, **__: sys.exit(' '.join(sys.modules)); train('plant.toml')"
    )
    imported = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True).stderr.split()
    assert "solarcurve.pipelines.tracking.background" in imported
    assert not {"pandas", "scipy", "pvlib", "sklearn", "mlflow"} & set(imported)


def test_accented_names_work_in_an_ascii_locale(tmp_path):
    pd.DataFrame({"météo": [100, 400, 700, 900]}).eval("p = météo / 200").to_csv("été.csv", index=False)
    script = "import sys; from solarcurve.cli import run; sys.exit(run())"
    arguments = ["regress", "été.csv", "--power", "p", "--irradiance", "prévu", "--no-track"]
    locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    done = subprocess.run([sys.executable, "-c", script, *arguments], env=os.environ | locale, capture_output=True)
    assert done.returncode == 2
    assert 'été.csv: there is no column "prévu"' in done.stderr.decode()


def test_a_row_without_a_valid_stamp_keeps_its_place_in_the_result(cli, plant):
    text = plant.read_text(encoding="utf-8").replace("[data.columns]", 'timezone = "Europe/Amsterdam"\n[data.columns]')
    plant.write_text(text, encoding="utf-8")
    stamps = ["2024-03-31 01:00", "2024-03-31 02:30", "2024-03-31 11:00", "", "2024-03-31 12:00"]
    pd.DataFrame({"time": stamps, "ghi": [0, 0, 500, 550, 600], "temp_air": 9}).to_csv("history.csv", index=False)
    assert cli("simulate", plant, "--out", "simulated.csv", "--save", "chain").status == 0
    assert cli("predict", "chain/model", "history.csv", "--out", "predicted.csv").status == 0
    for result in map(pd.read_csv, ("simulated.csv", "predicted.csv")):
        assert list(result.time.fillna("").str[11:]) == ["01:00:00+01:00", "", "11:00:00+02:00", "", "12:00:00+02:00"]
        assert list(result.power_kw.isna()) == [False, True, False, True, False]


@pytest.mark.parametrize(
    ("out", "mend"),
    [
        ("history.csv", "would be an input"),
        ("plant.toml", "would be an input"),
        ("history.csv/power.csv", "a file stands where its folder would"),
        ("power.xlsx", "Name it power.csv"),
    ],
)
def test_a_result_that_would_harm_or_mislead_is_not_written(cli, plant, out, mend):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    done = cli("simulate", plant, "--out", out)
    assert done.status == 2 and mend in done.err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_a_simulation_does_not_replace_a_trained_model(cli, plant):
    Path("run").mkdir()
    Path("run/predictions.csv").touch()
    assert cli("simulate", plant, "--out", "power.csv", "--save", "run").status == 2
    assert not Path("run/model").exists()


def test_a_data_file_in_place_of_the_plant_file_points_to_init(cli, plant):
    done = cli("check", "history.csv")
    assert done.status == 2 and "solarcurve init" in done.err


def test_a_forecast_whose_step_grows_gives_what_its_parts_give(cli, tmp_path):
    hourly, coarse = history(days=2)[:"2024-04-01"], history(days=4, step="3h")["2024-04-02":]
    plant = write_plant(tmp_path, pd.concat([hourly, coarse]), label="start")
    assert cli("simulate", plant, "--out", "simulated.csv", "--save", "chain").status == 0
    assert cli("predict", "chain/model", "history.csv", "--out", "predicted.csv").status == 0
    parts = pd.concat(solarcurve.simulate(plant, part, label="start") for part in (hourly, coarse))
    for result in map(pd.read_csv, ("simulated.csv", "predicted.csv")):
        assert list(result.power_kw) == pytest.approx(list(parts.power_kw))
    assert cli("predict", "chain/model", "history.csv", "--out", "days.csv", "--daily").status == 0
    energy = (parts.power_kw * np.where(parts.index.day == 1, 1, 3)).resample("D").sum()
    assert list(pd.read_csv("days.csv").energy_kwh) == pytest.approx(list(energy))


@pytest.mark.parametrize(
    ("right", "slip", "mend"),
    [
        ("52.0", "52,0", "decimal point"),
        ('"instant"', "“instant”", "straight quotes"),
        ('"instant"', "instant", "Put text in quotes"),
        ("[[data]]", "[data]", "double brackets"),
        ("[data.columns]", 'timezone = "CEST"\n[data.columns]', '"CEST". Use a name such as'),
    ],
)
def test_slips_in_the_plant_file_are_told_their_mend(cli, plant, right, slip, mend):
    plant.write_text(plant.read_text(encoding="utf-8").replace(right, slip), encoding="utf-8")
    done = cli("check", plant)
    assert done.status == 2 and mend in done.err
