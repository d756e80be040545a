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


@pytest.fixture
def add_versions(client, run):
    return lambda count: [log_folder(run, repeat=True, children=False) for _ in range(count)]


def champion(client, name="made-up"):
    return int(client.get_model_version_by_alias(name, "champion").version)


def test_later_versions_arrive_as_challenger_until_promoted(client, add_versions, cli):
    assert [(it.version, it.alias) for it in add_versions(2)] == [(1, "champion"), (2, "challenger")]
    assert champion(client) == 1
    assert cli("registry", "list").out.splitlines()[1].split() == ["made-up", "1", "2", "2"]

    assert "now version 2" in cli("registry", "promote", "made-up").out
    listed = json.loads(cli("registry", "list", "--json").out)
    assert listed == {"models": [{"name": "made-up", "aliases": {"champion": 2}, "latest_version": 2}]}


def test_each_rollback_goes_one_champion_further_back_and_every_move_is_recorded(client, add_versions, cli):
    add_versions(3)
    registry.promote("made-up", 3)
    registry.promote("made-up", 2)
    assert not registry.promote("made-up", 2).moved
    assert registry.rollback("made-up").champion == champion(client) == 3
    assert json.loads(cli("registry", "rollback", "made-up", "--json").out)["champion"] == champion(client) == 1
    with pytest.raises(InputError, match="no earlier champion"):
        registry.rollback("made-up")
    assert [(move.action, move.previous, move.version) for move in registry.show("made-up").moves] == [
        ("register", None, 1),
        ("promote", 1, 3),
        ("promote", 3, 2),
        ("rollback", 2, 3),
        ("rollback", 3, 1),
    ]


def test_rollback_undoes_a_move_made_with_mlflows_own_tools_and_skips_deleted_versions(client, add_versions):
    add_versions(3)
    registry.promote("made-up", 2)
    client.set_registered_model_alias("made-up", "champion", "3")
    client.delete_model_version("made-up", "2")
    assert registry.rollback("made-up").champion == 1


def test_logging_a_rolled_back_version_again_does_not_make_it_the_challenger(client, add_versions, run):
    add_versions(2)
    registry.promote("made-up")
    registry.rollback("made-up")
    log_folder(run)
    assert client.get_registered_model("made-up").aliases == {"champion": 1}


def test_a_version_whose_files_are_damaged_is_not_promoted(client, add_versions):
    second = add_versions(2)[1]
    next(Path("mlruns", second.run_id).rglob("arrays.bin")).write_bytes(b"")
    with pytest.raises(InputError, match=r"models:/made-up/2/arrays\.bin"):
        registry.promote("made-up")
    assert champion(client) == 1


def test_show_gives_the_plant_inputs_period_scores_and_lineage(add_versions, run, cli):
    (logged,) = add_versions(1)
    results = json.loads((run / "metrics.json").read_bytes())
    shown = json.loads(cli("registry", "show", "made-up", "--json").out)
    assert (shown["version"], shown["aliases"], shown["quantiles"]) == (1, ["champion"], [0.1, 0.9])
    assert (shown["plant"]["site"]["latitude"], shown["plant"]["plant"]["surface_tilt"]) == (52, 35)
    assert set(shown["inputs"]) == {"ghi", "temp_air", "wind_speed"}
    assert (shown["trained_from"][:10], shown["trained_until"][:7]) == ("2024-04-01", "2024-05")
    assert shown["scores"]["physics"] == results["held_out"]["models"]["physics"]
    assert (shown["lineage"]["run_id"], shown["lineage"]["data_digest"]) == (logged.run_id, results["data"]["digest"])
    text = cli("registry", "show", "made-up", "1").out
    assert all(part in text for part in ("latitude 52", "2024-04-01", logged.run_id, "physics", "the first version"))


def test_names_with_quotes_and_wildcards_stay_apart(client, run):
    names = ["O'Neil's \"roof\" Süd", "a_b", "a-b", "x' OR name LIKE 'a_b", "007"]
    results = json.loads((run / "metrics.json").read_bytes())
    for name in names:
        (run / "metrics.json").write_text(json.dumps({**results, "name": name}), encoding="utf-8")
        run_id = log_folder(run, children=False).run_id
        assert registry.show(name).lineage["run_id"] == run_id
    assert {model.name: model.aliases for model in registry.list_models()} == {name: {"champion": 1} for name in names}
    assert solarcurve.load(f"models:/{names[0]}@champion").inputs


@pytest.mark.parametrize(
    ("uri", "message"),
    [
        ("models:/made-upp@champion", 'Did you mean "made-up"'),
        ("models:/made-up@challenger", "Choose from: champion, 1"),
        ("models:/made-up/7", 'no version or alias "7"'),
        ("models:/made-up", "models:/NAME@champion"),
    ],
)
def test_a_wrong_address_is_explained(add_versions, uri, message):
    add_versions(1)
    with pytest.raises(InputError, match=message):
        solarcurve.load(uri)


def test_a_loaded_curve_does_not_depend_on_the_stores_files(add_versions, run, weather):
    add_versions(1)
    curve = solarcurve.load("models:/made-up/latest")
    shutil.rmtree("mlruns")
    assert curve.predict(weather).equals(solarcurve.load(run).predict(weather))


def test_lineage_that_is_too_long_for_a_tag_is_shown_or_said_to_be_lost(add_versions, run, caplog):
    results = json.loads((run / "metrics.json").read_bytes())
    files = results["data"]["files"] = [{"name": f"{day}.csv", "sha256": f"{day:064}"} for day in range(400)]
    (run / "metrics.json").write_text(json.dumps(results), encoding="utf-8")
    add_versions(1)
    assert registry.show("made-up").lineage["files"] == files
    shutil.rmtree("mlruns")
    assert registry.show("made-up").lineage["files"] is None
    assert "The files of version 1 cannot be shown" in caplog.text


def test_a_mistyped_name_does_not_list_a_large_registry(client, monkeypatch):
    monkeypatch.setattr("solarcurve.pipelines.tracking.versions._MOST_SUGGESTED", 2)
    for name in ("a", "b", "roof"):
        client.create_registered_model(name)
    with pytest.raises(InputError, match="solarcurve registry list"):
        registry.show("rof")


@pytest.mark.parametrize("text", ["my note", "{}"])
def test_a_tag_that_was_edited_is_named(client, add_versions, cli, text):
    add_versions(1)
    client.set_registered_model_tag("made-up", "solarcurve.move.00000.1", text)
    finished = cli("registry", "show", "made-up")
    assert (finished.status, "The tag solarcurve.move.00000.1" in finished.err) == (1, True)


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
