"""CPU time and size of the report on a made-up plant, beside Matplotlib drawing as many plain line charts."""

import io
import time

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from solarcurve.data.time.steps import Timing
from solarcurve.models.scoring.scores import Comparison, score_comparison
from solarcurve.reports.plant import PlantReport, render_report


def made_up(years: int, minutes: int) -> Comparison:
    """Noise everywhere and flags at random, which is what compresses worst. Every day is scored."""
    random = np.random.default_rng(0)
    index = pd.date_range("2010-01-01", periods=years * 365 * 1440 // minutes, freq=f"{minutes}min", tz="UTC")
    day, minute = np.divmod(np.arange(len(index)) * minutes, 1440)
    zenith = np.abs(minute - 720) / 4
    clear, clearness = np.maximum(np.cos(np.radians(zenith)), 0), random.random(len(index))
    flagged = random.random(len(index)) < 0.02
    columns = {
        "power_kw": 5 * clear * clearness,
        "irradiance": 1000 * clear * random.random(len(index)),
        "clearsky_index": clearness,
        "solar_zenith": zenith,
        "day": day + 14610,
        "solar_hour": minute / 60,
        "flags": pd.array(["", "outage"], dtype="str").take(flagged.astype(int)),
        "usable": ~flagged,
    }
    predictions = pd.DataFrame({name: 5 * clear * random.random(len(index)) for name in ("model", "physics")}, index)
    timing = Timing("instant", pd.Timedelta(minutes=minutes))
    return Comparison(pd.DataFrame(columns, index), predictions, "model", 5.0, timing, "UTC")


def _measure_one(years: int, minutes: int) -> dict[str, float]:
    comparison = made_up(years, minutes)
    started = time.process_time()
    scores = score_comparison(comparison)
    scored = time.process_time()
    page = render_report(PlantReport("made-up", comparison, scores, comparison.rows))
    rendered = time.process_time()
    for _ in range(page.count("<figure>")):
        figure = Figure()
        figure.subplots().plot(np.arange(100))
        figure.savefig(io.StringIO(), format="svg")
    return {
        "rows": len(comparison.rows),
        "scores_s": scored - started,
        "report_s": rendered - scored,
        "matplotlib_s": time.process_time() - rendered,
        "size_kb": len(page.encode()) / 1000,
    }


def measure() -> pd.DataFrame:
    cases = {f"{years} y at {minutes} min": _measure_one(years, minutes) for years, minutes in ((1, 15), (10, 1))}
    return pd.DataFrame.from_dict(cases, orient="index").rename_axis("case")
