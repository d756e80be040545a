import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser
from types import SimpleNamespace

import numpy as np
import pytest
from PIL import Image

from solarcurve.models.fitting.candidates import BASELINES, BLEND
from solarcurve.models.learners.learner import TRAINERS
from solarcurve.models.scoring.scores import score_comparison
from solarcurve.reports.figures.time_series import count_flags, draw_heat_map
from solarcurve.reports.plant import PlantReport, render_report
from solarcurve.reports.verdict import judge, model_names
from tests.models.scoring.comparisons import made_up, spoil

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


class Page(HTMLParser):
    def __init__(self, comparison, name="made-up", **parts):
        super().__init__()
        self.html = render_report(PlantReport(name, comparison, score_comparison(comparison), comparison.rows, **parts))
        self.tags, self.attributes, self.text = [], [], ""
        self.feed(self.html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.text += text


def verdict_on(comparison):
    verdict = judge(score_comparison(comparison), "train")
    return " ".join([verdict.headline, *verdict.points])


@pytest.mark.parametrize(
    ("made", "expected"),
    [
        ({"physics_error": 0.3}, "The gain is real"),
        ({"physics_error": 0.1}, "not clearly different from physics"),
        ({"physics_error": 0.05}, "worse than physics alone"),
        ({"days": 3}, "too few to tell"),
        ({"quantiles": True}, "so it is about right"),
    ],
)
def test_the_verdict_claims_only_what_the_intervals_support(made, expected):
    assert expected in verdict_on(made_up(**made))


def test_the_verdict_admits_a_better_rival_and_a_narrow_band():
    comparison = made_up(quantiles=True)
    comparison.predictions["rival"] = comparison.rows["power_kw"] + 0.05
    narrow = comparison.quantiles.mul(0.3).add(0.7 * comparison.predictions["blend"], axis=0)
    verdict = verdict_on(replace(comparison, quantiles=narrow))
    assert "“rival” did better, at 1.00%, by more than chance" in verdict
    assert "too narrow" in verdict


def test_users_text_stays_text():
    name = '<script>alert("x")</script> $a_{1}$ & {{ 7*7 }} \''
    page = Page(
        made_up(subject=name, quantiles=True),
        name,
        findings=[SimpleNamespace(evidence=f"evidence {name}", mend=f"mend {name}")],
        notes=[f"note {name}"],
        warnings=[f"warning {name}"],
        facts={f"key {name}": f"fact {name}"},
        equations={"P(G)": f"equation {name}"},
        importance={"features": {f"feature {name}": 0.1}, "groups": {f"group {name}": 0.2}},
        command=f"command {name}",
    )
    assert "script" not in page.tags
    for part in ("evidence", "mend", "note", "warning", "key", "fact", "equation", "feature", "group", "command"):
        assert f"{part} {name}" in page.text


def test_the_page_points_only_at_itself():
    page = Page(made_up(quantiles=True))
    targets = [value for name, value in page.attributes if name in ("href", "src")]
    anchors = {f"#{value}" for name, value in page.attributes if name == "id"}
    assert {target for target in targets if not target.startswith("data:")} == anchors
    assert "url(" not in page.html and "@import" not in page.html


def test_a_report_offers_the_sections_that_it_can_fill_and_its_menu_follows_them():
    def sections(page):
        return re.findall(r'<section id="(\w+)"', page.html)

    plain, banded = Page(made_up()), Page(made_up(quantiles=True))
    assert sections(plain) == ["leaderboard", "fit", "days", "errors", "energy", "quality", "method"]
    assert set(sections(banded)) - set(sections(plain)) == {"uncertainty"}
    assert re.findall(r'href="#(\w+)"', banded.html.partition("<nav>")[2].partition("</nav>")[0]) == sections(banded)


def test_ten_noisy_years_stay_under_three_megabytes():
    comparison = made_up(days=3653, step="15min", subject_error=1.0, quantiles=True)
    random = np.random.default_rng(0)
    comparison.rows[["power_kw", "irradiance"]] *= random.random((len(comparison.rows), 2))
    comparison.rows["usable"] = random.random(len(comparison.rows)) < 0.5
    assert len(Page(comparison).html.encode()) < 3e6


@pytest.mark.parametrize(
    "changes",
    [
        {"power_kw": 0.0},
        {"power_kw": np.nan},
        {"usable": False, "flags": "stale"},
        {"irradiance": np.nan, "clearsky_index": np.nan},
        {"solar_zenith": 70.0},
        {"solar_zenith": 100.0},
    ],
    ids=["dead plant", "no measurement", "all flagged", "unknown sky", "polar day", "polar night"],
)
@pytest.mark.parametrize("days", [1, 9])
def test_degenerate_data_gives_a_page_without_nan(changes, days):
    comparison = made_up(days=days, quantiles=True)
    page = Page(replace(comparison, rows=comparison.rows.assign(**changes)))
    assert "Data quality" in page.text
    assert not re.search(r"\b(nan|inf|None|NaT)\b|n/a%", re.sub(r"base64,[^\"]*", "", page.html))


def test_the_heat_map_shows_a_flag_on_its_day_and_hours():
    comparison = made_up(days=10)
    spoil(comparison, 3, "outage")
    chart = draw_heat_map(comparison.rows, comparison.timing.step)
    image = Image.open(io.BytesIO(base64.b64decode(re.search(r'base64,([^"]*)', chart.__html__())[1]))).convert("RGB")
    red = tuple(bytes.fromhex(dict(chart.key)["outage"][1:]))
    hours, days = np.nonzero((np.asarray(image.resize((10, 24), Image.NEAREST))[::-1] == red).all(axis=2))
    assert (set(days), list(hours)) == ({3}, list(range(7, 18)))


def test_flags_are_counted_on_daytime_rows():
    comparison = made_up(days=10)
    spoil(comparison, 3, "outage|snow")
    spoil(comparison, 4, "snow")
    counts = {flag.name: (flag.days, flag.rows, flag.percent) for flag in count_flags(comparison.rows)}
    assert counts == {"snow": (2, 22, 20), "outage": (1, 11, 10)}


def test_a_candidate_is_named_in_words_with_its_key_beside_but_a_users_model_keeps_its_name():
    trained, evaluated = (Page(made_up(days=9), job=job).text for job in ("train", "evaluate"))
    assert "“mix of models”" in trained and "mix of models blend" in trained and "--pick KEY" in trained
    assert "“blend”" in evaluated and "mix of models" not in evaluated


def test_every_candidate_has_a_name():
    assert {*TRAINERS, *BASELINES, BLEND} <= set(model_names("train"))
