import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import solarcurve
from solarcurve import InputError, registry
from solarcurve.pipelines.tracking.runs import log_folder
from tests.pipelines.services import new_store
from tests.synthetic import history, write_plant

DAY = 24  # rows
TRUTH = history(days=60)


@pytest.fixture(scope="module")
def versions(tmp_path_factory):
    """Output folders. The poor curve learnt from a meter that read 20% low."""
    tables = {
        "poor": TRUTH[: 20 * DAY].assign(power_kw=lambda table: 0.8 * table.power_kw),
        "good": TRUTH[: 45 * DAY],  # holds out its last 9 days
    }
    folders = {name: tmp_path_factory.mktemp(name) for name in tables}
    for name, table in tables.items():
        solarcurve.train(write_plant(folders[name], table), folders[name], track=False, models=["linear"])
    return folders


@pytest.fixture
def gate(client, versions, cli):
    def promote(champion, challenger, table):
        for name in (champion, challenger):
            log_folder(versions[name], repeat=True, children=False)
        finished = cli("registry", "promote", "made-up", "--gate", write_plant(Path("now"), table), "--json")
        answer = json.loads(finished.out)
        assert finished.status == (0 if answer["moved"] else 1)
        assert registry.show("made-up").version == answer["champion"] == (2 if answer["moved"] else 1)
        return answer

    return promote


def test_a_real_gain_on_new_days_moves_the_alias_and_is_recorded(gate, versions):
    new = TRUTH[45 * DAY :]
    answer = gate("poor", "good", new)
    figures = answer["comparison"]
    assert answer["moved"]
    assert (figures["days"], figures["first_day"], figures["held_out_rows"]) == (15, "2024-05-16", 0)
    error = (solarcurve.load(versions["poor"]).predict(new).power_kw - new.power_kw)[new.ghi > 10]
    assert figures["champion_rmse"] == pytest.approx(np.sqrt((error**2).mean()), rel=0.05)
    assert "beats version 1" in registry.show("made-up").moves[-1].reason


def test_without_new_days_the_challengers_held_out_predictions_are_used_not_its_refit(gate, versions):
    answer = gate("poor", "good", TRUTH[: 45 * DAY])
    figures = answer["comparison"]
    assert answer["moved"]
    assert (figures["days"], figures["held_out_rows"]) == (9, figures["rows"])
    stored = pd.read_csv(versions["good"] / "predictions.csv").query("daytime == 1")
    assert figures["challenger_rmse"] == pytest.approx(np.sqrt(((stored.power_kw - stored.measured_kw) ** 2).mean()))


def test_the_held_out_predictions_are_found_in_a_store_that_was_moved(versions, monkeypatch):
    plant, home = write_plant(Path("now"), TRUTH[: 45 * DAY]).resolve(), Path.cwd()
    Path("first").mkdir()
    monkeypatch.chdir("first")
    new_store()
    for name in ("poor", "good"):
        log_folder(versions[name], children=False)
    monkeypatch.chdir(shutil.move(home / "first", home / "second"))
    assert registry.promote("made-up", gate=plant).comparison["days"] == 9


@pytest.mark.parametrize("challenger", ["poor", "good"])
def test_a_worse_or_equal_challenger_stays_one(gate, challenger):
    answer = gate("good", challenger, TRUTH)
    assert not answer["moved"]
    assert answer["comparison"]["days"] == 15
    assert "does not clearly beat" in answer["reason"]


def test_an_outage_does_not_favour_the_version_that_predicts_less(gate):
    table = TRUTH.copy()
    table.loc["2024-05-18":"2024-05-22", "power_kw"] = 0.0
    assert gate("good", "poor", table)["comparison"]["difference_low"] > 0


def test_it_says_so_when_no_day_is_new_to_both(gate):
    answer = gate("good", "good", TRUTH[: 45 * DAY])
    assert not answer["moved"]
    assert "0 days that neither version 2 nor version 1 was trained on" in answer["reason"]


def test_another_plants_file_is_refused(client, versions):
    for folder in versions.values():
        log_folder(folder, children=False)
    with pytest.raises(InputError, match='describes "barn"'):
        registry.promote("made-up", gate=write_plant(Path("barn"), TRUTH, name="barn"))
