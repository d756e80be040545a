"""The report as a real browser lays it out."""

import html
import json
import os
import re
import shutil
import subprocess

import pytest

from solarcurve.models.scoring.scores import score_comparison
from solarcurve.reports.charts import Axis, Chart, Line
from solarcurve.reports.pages import render_page
from solarcurve.reports.plant import PlantReport, render_report
from tests.models.scoring.comparisons import made_up, spoil

BROWSER = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(BROWSER is None, reason="no Chromium on PATH")]
WIDTHS = (390, 800, 1280)

# A headless window cannot be as narrow as a phone, but a frame can.
MEASURE = """
const all = (root, selector) => [...root.querySelectorAll(selector)];
const box = element => element.getBoundingClientRect();
const meet = (a, b) => a.left < b.right && b.left < a.right && a.top < b.bottom && b.top < a.bottom;
const labels = root => all(root, ".plot span").filter(text => box(text).width);
const collide = plot => labels(plot).filter(
  (one, at, texts) => texts.slice(at + 1).some(other => meet(box(one), box(other))));
const measure = ({contentDocument: page, width}) => ({
  width: page.documentElement.scrollWidth,
  title: page.querySelector("h1").textContent,
  verdictBottom: box(page.querySelector(".verdict")).bottom,
  charts: all(page, ".plot").length,
  emptyCharts: all(page, ".plot").filter(plot => !all(plot, "path, image").some(mark => box(mark).width > 100)).length,
  smallestText: Math.min(...labels(page).map(text => parseFloat(getComputedStyle(text).fontSize))),
  cutText: labels(page).filter(text => box(text).left < 0 || box(text).right > width).length,
  shortenedText: labels(page).filter(text => text.scrollWidth > text.clientWidth).map(text => text.textContent),
  fewestLabels: Math.min(...all(page, ".plot").map(plot => labels(plot).filter(text => text.matches(".x")).length)),
  collidingText: all(page, ".plot").flatMap(collide).map(text => text.textContent),
  scrollingTables: all(page, ".scroll").filter(table => table.scrollWidth > table.clientWidth).length,
});
onload = () => document.querySelector("output").textContent = JSON.stringify(all(document, "iframe").map(measure));
"""
NAME = "<b>Roof</b> " + "long_name_" * 6


@pytest.fixture(scope="module")
def report():
    comparison = made_up(days=365, subject="a_vendors_long_column_name_in_kw", quantiles=True)
    spoil(comparison, 3, "outage")
    parts = {"facts": {"SHA-256": "f" * 64}, "command": "solarcurve train " + "folder/" * 20}
    return render_report(PlantReport(NAME, comparison, score_comparison(comparison), comparison.rows, **parts))


def browse(folder, page, action):
    (folder / "page.html").write_text(page, encoding="utf-8")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run"]
    if hasattr(os, "geteuid") and os.geteuid() == 0:  # Chromium refuses to sandbox itself as root
        flags.append("--no-sandbox")
    command = [BROWSER, *flags, f"--user-data-dir={folder / 'profile'}", action, (folder / "page.html").as_uri()]
    return subprocess.run(command, capture_output=True, encoding="utf-8", check=True, timeout=120).stdout


def lay_out(folder, report):
    frames = "".join(
        f'<iframe width="{width}" height="700" srcdoc="{html.escape(report)}"></iframe>' for width in WIDTHS
    )
    page = f'<!doctype html><meta charset="utf-8"><output></output><script>{MEASURE}</script>{frames}'
    dom = browse(folder, page, "--dump-dom")
    return dict(zip(WIDTHS, json.loads(html.unescape(re.search("<output>(.*?)</output>", dom)[1])), strict=True))


@pytest.fixture(scope="module")
def layouts(report, tmp_path_factory):
    return lay_out(tmp_path_factory.mktemp("browser"), report)


@pytest.mark.parametrize("width", WIDTHS)
def test_the_page_fits_the_screen_and_opens_with_the_verdict(layouts, width):
    layout = layouts[width]
    assert layout["width"] <= width and layout["scrollingTables"] == 0
    assert layout["title"] == NAME
    assert layout["verdictBottom"] < 700


@pytest.mark.parametrize("width", WIDTHS)
def test_every_chart_is_drawn_and_legible(layouts, width):
    layout = layouts[width]
    assert layout["charts"] >= 18 and layout["emptyCharts"] == 0
    assert layout["smallestText"] >= 11
    assert layout["cutText"] == 0 and layout["collidingText"] == []
    assert layout["shortenedText"] == [] and layout["fewestLabels"] >= 3


@pytest.mark.parametrize("font", ["", "font: bold 16px monospace", "font-family: serif; letter-spacing: .3em"])
def test_labels_of_any_length_stay_apart_in_any_font(tmp_path, font):
    charts = [Chart("", [Line([-end, end], [-end, end])]) for end in (5e-5, 0.05, 5e4, 5e7)]
    charts += [Chart("", [Line([0], [0])], Axis(names=["W" * size] * count)) for size, count in ((60, 3), (3, 120))]
    body = "".join(chart.__html__() for chart in charts)
    page = f'<style>{render_page("style.css")} .plot {{ {font} }}</style><h1 class="verdict"></h1>{body}'
    for width, layout in lay_out(tmp_path, page).items():
        assert layout["collidingText"] == [] and layout["fewestLabels"] >= 1
        assert layout["width"] <= width


def test_the_report_prints_on_a_few_pages(report, tmp_path):
    browse(tmp_path, report, f"--print-to-pdf={tmp_path / 'report.pdf'}")
    assert 4 <= len(re.findall(rb"/Type /Page\b", (tmp_path / "report.pdf").read_bytes())) <= 10
