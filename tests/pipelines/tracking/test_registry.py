import json
import shutil
from pathlib import Path

import pytest

import solarcurve
from solarcurve import InputError, registry
from solarcurve.pipelines.tracking.runs import log_folder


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
