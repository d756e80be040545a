"""`python -m tests.manual.refresh` runs the manual's examples, and rewrites the output and the pictures that it shows.

It needs Chromium, for the pictures of the report.
"""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image, ImageChops

from tests.loopback import sitecustomize as guard
from tests.manual.examples import PAGES, blocks_of, run_page
from tests.manual.folders import Originals, readers_folder
from tests.manual.not_run import ROOT

PICTURES = ROOT / "docs" / "pictures"
# Each picture of the demo's report is what remains when these parts are hidden.
HIDDEN = {
    "week.png": "header, footer, main > :not(figure)",
    "report.png": "nav, section, footer",
    "leaderboard.png": "header, footer, main > :not(#leaderboard), #leaderboard > :not(:first-child), .note",
    "heat-map.png": "header, footer, main > :not(#quality), #quality > :not(figure)",
}


def rewrite_output(page, blocks):
    text = page.read_text(encoding="utf-8")
    for block in reversed(blocks):
        if block.is_output:
            start, end = block.span
            text = text[:start] + block.printed + text[end:]
    page.write_text(text, encoding="utf-8")


def keep_picture(path):
    """Crop it to its content, and save it with few colours, which keeps the file small."""
    picture = Image.open(path).convert("RGB")
    left, top, right, bottom = ImageChops.invert(picture).getbbox()
    framed = Image.new("RGB", (right - left + 40, bottom - top + 40), "white")
    framed.paste(picture, (20 - left, 20 - top))
    framed.quantize(256, Image.Quantize.MAXCOVERAGE, dither=Image.Dither.NONE).save(PICTURES / path.name, optimize=True)


def photograph(report):
    browser = shutil.which("chromium") or sys.exit("The pictures of the report need Chromium.")
    flags = ["--headless", "--disable-gpu", "--disable-background-networking", "--no-first-run", "--hide-scrollbars"]
    flags += ["--window-size=960,1200", "--force-device-scale-factor=1.25", f"--user-data-dir={report.parent}/profile"]
    if os.geteuid() == 0:  # Chromium refuses to sandbox itself as root
        flags.append("--no-sandbox")
    for name, hidden in HIDDEN.items():
        part, picture = report.with_name("part.html"), report.with_name(name)
        style = f"<style>{hidden} {{ display: none !important }} section {{ border: 0 }}</style>"
        part.write_text(report.read_text(encoding="utf-8") + style, encoding="utf-8")
        subprocess.run([browser, *flags, f"--screenshot={picture}", part.as_uri()], check=True, capture_output=True)
        keep_picture(picture)


def main():
    with tempfile.TemporaryDirectory() as scratch:
        for name in [name for name in os.environ if name.startswith(("MLFLOW_", "SOLARCURVE_"))]:
            del os.environ[name]
        os.environ[guard.LOG] = f"{scratch}/refused"
        guard.install()
        originals = Originals(Path(scratch))
        for page in PAGES:
            if not any(block.is_output for block in blocks_of(page)):
                continue
            with readers_folder(page, Path(tempfile.mkdtemp(dir=scratch)), originals) as folder:
                blocks, _ = run_page(page)
            rewrite_output(page, blocks)
            for picture in folder.glob("*.png"):
                keep_picture(picture)
            for report in folder.glob("**/solarcurve-demo/report.html"):
                photograph(report)
            print(f"Refreshed {page.name}")


if __name__ == "__main__":
    main()
