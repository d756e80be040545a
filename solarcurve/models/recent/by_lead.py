"""A curve with recent power at several leads, beside smart persistence and the curve alone."""

from typing import Any

import numpy as np
import pandas as pd

from solarcurve.data.measured import Intervals, Measured
from solarcurve.data.timeline.timing import Timing
from solarcurve.models.recent.matching import BAND_COLUMNS
from solarcurve.models.recent.recent_power import RecentPower
from solarcurve.models.scoring.comparison import Comparison
from solarcurve.models.scoring.metrics import coverage, ratio, width
from solarcurve.wording import spell_duration

_LEADS = pd.to_timedelta(["15min", "1h", "3h", "6h", "24h", "48h"])
_FINEST_SCORED = pd.Timedelta("15min")  # finer rows would cost memory and tell no more

Replay = dict[pd.Timedelta, pd.DataFrame]


def replay(recent: RecentPower | None, in_full: pd.DataFrame, power_kw: np.ndarray, timing: Timing) -> Replay:
    """By lead, what would have been predicted from the earlier power of these same rows."""
    if recent is None:
        return {}
    predicted, times = (
        in_full.filter(["power_kw", "clear_kw", "lasting", *BAND_COLUMNS]),
        Intervals.from_starts(in_full.index, timing),
    )
    matched = recent.match(Measured.of(times, power_kw), predicted, times)
    rows = np.arange(0, len(predicted), max(_FINEST_SCORED // timing.step, 1))
    leads = [timing.step, *_LEADS[timing.step < _LEADS]]
    return {lead: recent.correct(matched, predicted.iloc[rows], times.select(rows), lead) for lead in leads}


def score_leads(comparison: Comparison, replayed: Replay) -> list[dict[str, Any]]:
    """Each lead is scored on the rows that had a measurement old enough."""
    scores = []
    for lead, table in replayed.items():
        rows = comparison.rows.index.searchsorted(table.index)
        is_scored = comparison.scored[rows] & table["persistence_kw"].notna().to_numpy()
        rows, table = rows[is_scored], table[is_scored]
        if not len(rows):
            continue
        measured, per_cent = comparison.measured[rows], 100 / comparison.capacity_kw
        predictions = table["power_kw"], table["persistence_kw"], comparison.predicted(comparison.subject)[rows]
        own, persistence, alone = (per_cent * float(np.sqrt(np.mean((it - measured) ** 2))) for it in predictions)
        line = {"lead": spell_duration(lead), "lead_hours": lead / pd.Timedelta(hours=1), "n": len(rows)}
        line |= {"rmse_percent": own, "without_rmse_percent": alone, "persistence_rmse_percent": persistence}
        line["skill_percent"] = 100 * (1 - ratio(own, persistence))
        if BAND_COLUMNS[0] in table:
            low, high = table[BAND_COLUMNS[0]], table[BAND_COLUMNS[-1]]
            line |= {
                "coverage_percent": 100 * coverage(low, high, measured),
                "width_percent": per_cent * width(low, high),
            }
        scores.append(line)
    return scores
