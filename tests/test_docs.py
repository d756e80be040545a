"""The manual's examples run, its output is what they print, and its links lead somewhere."""

import ast
import datetime
import doctest
import importlib.util
import json
import re
from pathlib import Path

import jinja2
import pandas as pd
import pytest
import yaml

import solarcurve
from solarcurve.models.train_settings import TrainSettings
from tests.manual.examples import PAGES, blocks_of, run_page
from tests.manual.folders import NOW, Originals, readers_folder, roof
from tests.manual.not_run import ROOT

WITH_EXAMPLES = [page for page in PAGES if any(block.language != "text" for block in blocks_of(page))]


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    return Originals(tmp_path_factory.mktemp("originals"))


def text_of(page):
    return (ROOT / page).read_text(encoding="utf-8")


def wording(output):
    """Its lines in any order, without the figures, which differ a little between machines."""
    return sorted(" ".join(re.sub(r"[-+]?\d[\d.,]*|[▁-█.]", " ", line).split()) for line in output.splitlines())


def true_energy(day):
    return roof()["power_kw"][day].sum() / 4


def after_the_readme(names):
    tomorrow = solarcurve.forecast("run/model").energy.iloc[1]
    assert tomorrow["energy_kwh"] == pytest.approx(true_energy("2024-04-22"), rel=0.1)
    assert tomorrow["q0.05"] < tomorrow["energy_kwh"] < tomorrow["q0.95"]


def after_the_tutorial(names):
    metrics = json.loads(Path("solarcurve-demo/metrics.json").read_bytes())
    errors = {name: scores["all"]["rmse"] for name, scores in metrics["held_out"]["models"].items()}
    assert metrics["held_out"]["rows"]["first_day"] == "2013-01-01"
    assert errors[metrics["pick"]] < min(errors[name] for name in ("physics", "P(G)", "P(G,Ta)"))


def after_the_house_roof(names):
    sensor = yaml.safe_load(Path("configuration.yaml").read_bytes())["command_line"][0]["sensor"]
    document = json.loads(Path("forecast.json").read_bytes())
    shown = jinja2.Template(sensor["value_template"]).render(
        value_json=document, now=lambda: NOW, timedelta=datetime.timedelta
    )
    assert float(shown) == pytest.approx(true_energy("2024-04-22"), rel=0.1)
    assert set(sensor["json_attributes"]) <= set(document)
    watts = json.loads(json.dumps(names["body"]))["pv_power_forecast"]
    assert 2000 < max(watts.values()) <= 4500
    assert watts == pytest.approx({hour["start"]: 1000 * hour["power_kw"] for hour in document["power"]}, abs=1)


def after_the_day_ahead(names):
    energy = pd.read_csv("energy.csv", index_col="date")["energy_kwh"]
    assert energy["2024-04-22"] == pytest.approx(true_energy("2024-04-22"), rel=0.1)


def after_retraining(names):
    assert [move.action for move in solarcurve.registry.show("roof").moves] == ["register", "promote", "rollback"]
    assert json.loads(Path("forecast.json").read_bytes())["name"] == "roof"


def after_the_python_page(names):
    log = names["log"]
    assert names["pipeline"].score(log.drop(columns="power_kw"), log["power_kw"]) > 0.99


def after_the_reference(names):
    """The site fills this page from the docstrings. Each one's example runs by itself, with the page's names."""
    sources = {path: path.read_text(encoding="utf-8") for path in sorted((ROOT / "solarcurve").rglob("*.py"))}
    ran = 0
    for path, source in sources.items():
        for node in ast.walk(ast.parse(source if ">>>" in source else "")):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                examples = doctest.DocTestParser().get_examples(ast.get_docstring(node) or "")
                exec(compile("".join(it.source for it in examples), f"{path}:{node.name}", "exec"), dict(names))
                ran += len(examples)
    assert ran == sum(source.count(">>>") for source in sources.values()) > 0


OUTCOMES = {
    "api.md": after_the_reference,
    "README.md": after_the_readme,
    "tutorial.md": after_the_tutorial,
    "house-roof.md": after_the_house_roof,
    "day-ahead.md": after_the_day_ahead,
    "retraining.md": after_retraining,
    "python-api.md": after_the_python_page,
}


@pytest.mark.parametrize("page", WITH_EXAMPLES, ids=lambda page: page.name)
@pytest.mark.slow
def test_a_pages_examples_run_and_print_what_it_shows(page, tmp_path, originals):
    with readers_folder(page, tmp_path, originals):
        blocks, names = run_page(page)
        if page.name in OUTCOMES:
            OUTCOMES[page.name](names)
    if importlib.util.find_spec("torch"):  # without it, there is one model less than the manual shows
        for block in blocks:
            if block.is_output:
                assert wording(block.code) == wording(block.printed), f"Line {block.line}; run make docs-refresh."


@pytest.mark.parametrize(
    ("language", "code"),
    [
        ("sh", "solarcurve train --no-such-flag"),
        ("sh", "solarcurve predict nowhere weather.csv --out power.csv && true\ntrue"),
        ("sh", "head no-such-file | cat\ntrue"),
        ("sh", "pip install '.[no-such-extra]'"),
        ("sh", "solarcurve fleeet plants --scheduler tcp://127.0.0.1:0"),
        ("sh", "make no-such-target"),
        ("toml", "[plant]\nno_such_key = 1"),
        ("python", "assert False"),
        ("ruby", "puts 1"),
    ],
)
@pytest.mark.slow
def test_a_broken_example_fails(language, code, tmp_path):
    Path("plant.toml").write_text('name = "roof"\nsite = { latitude = 52, longitude = 5 }', encoding="utf-8")
    page = tmp_path / "page.md"
    page.write_text(f"# A page\n\n```{language}\n{code}\n```\n", encoding="utf-8")
    with pytest.raises(AssertionError) as failure:
        run_page(page)
    assert failure.value.__notes__ == ["In the example at page.md:3"]
    assert "no_such_key" in str(failure.value) or language != "toml"


def test_every_public_name_and_training_key_is_documented(cli):
    public = {*solarcurve.__all__, *(f"registry.{name}" for name in solarcurve.registry.__all__)}
    listed = set(re.findall(r"(?m)^::: solarcurve\.(\S+)", text_of("docs/api.md")))
    assert listed == public - {"__version__", "registry"}
    flags = re.findall(r"(?m)^  --([\w-]+)", cli("train", "--help").out)
    keys = flags[flags.index("first-day") : flags.index("seed") + 1]  # as docs/commands.md says
    assert {key.replace("-", "_") for key in keys} == set(TrainSettings.model_fields)


def test_the_changelog_begins_with_this_version():
    assert re.search(r"(?m)^## (.*)", text_of("CHANGELOG.md"))[1] == solarcurve.__version__


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_a_file_and_a_heading(page):
    for file, anchor in re.findall(r'(?:\]\(|src=")(?!http)([^)#"]*)#?([^)"]*)', text_of(page)):
        target = page.parent / file if file else page
        assert target.is_file(), file
        if anchor:
            headings = re.findall(r"^#+ (.*)", text_of(target), re.MULTILINE)
            anchors = [re.sub(r"[^\w\- ]", "", heading.lower()).replace(" ", "-") for heading in headings]
            assert anchor in anchors, f"{file}#{anchor}"
