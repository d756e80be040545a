"""A curve's use of recent power, from measurements in kW to a corrected table."""

from dataclasses import dataclass
from datetime import timedelta
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.measured import Intervals, Measured, Meter
from solarcurve.data.source import Source, parse_duration
from solarcurve.data.timeline.timing import Timing
from solarcurve.errors import InputError, option
from solarcurve.features.recent_power import Track
from solarcurve.models.quantiles.knots import KNOT_COLUMNS, bounded
from solarcurve.models.recent.correction import RecentCorrection
from solarcurve.models.recent.matching import BAND_COLUMNS, Matched
from solarcurve.models.storage import State

NEEDS_RETRAINING = (
    'The curve "{}" has not learned from recent power: it was saved by an earlier solarcurve, or has no history. '
    "Train it again to use measurements, or predict without them."
)


@dataclass(frozen=True)
class Recent:
    """Measurements, and how old they must be for a row to see them. Without a `lead`, that is one step."""

    measured: Measured
    lead: pd.Timedelta | None = None


@dataclass(frozen=True, eq=False)
class RecentPower:
    correction: RecentCorrection
    meter: Meter
    capacity_kw: float
    ceiling_kw: float

    @classmethod
    def fit(
        cls,
        out_of_fold: pd.DataFrame,
        power_kw: np.ndarray,
        timing: Timing,
        meter: Meter,
        capacity_kw: float,
        ceiling_kw: float,
    ) -> Self:
        """From a table like that of `Adjustments.apply`, and the power on its rows."""
        times = Intervals.from_starts(out_of_fold.index, timing)
        step = timing.step / pd.Timedelta(hours=1)
        matched = Matched.of(Measured.of(times, power_kw), out_of_fold, times, capacity_kw, ceiling_kw, step)
        return cls(RecentCorrection.fit(matched.readings), meter, capacity_kw, ceiling_kw)

    def match(self, measured: Measured, predicted: pd.DataFrame, times: Intervals) -> Matched:
        return Matched.of(measured, predicted, times, self.capacity_kw, self.ceiling_kw, self.correction.step)

    def correct(self, matched: Matched, predicted: pd.DataFrame, times: Intervals, lead: pd.Timedelta) -> pd.DataFrame:
        """`predicted` with its power and quantiles corrected, and `persistence_kw` on the rows that saw a reading."""
        anchor = matched.anchors(times, lead)
        rows = np.flatnonzero((anchor >= 0) & (predicted["clear_kw"].to_numpy() > 0))
        corrected = predicted.assign(persistence_kw=np.nan)
        if not len(rows):
            return corrected
        knots = [name for name in KNOT_COLUMNS if name in predicted]
        values = predicted.filter(["power_kw", "clear_kw", "lasting", *knots]).to_numpy()[rows]
        track = Track.of(times.middles[rows], values, self.capacity_kw)
        median = knots.index(BAND_COLUMNS[1]) if knots else 0
        power, quantiles = self.correction.apply(matched.readings, track, anchor[rows], median)
        points = np.column_stack([power, matched.readings.persistence(track, anchor[rows])]) * self.capacity_kw
        changed = np.hstack([points.clip(0, self.ceiling_kw), bounded(quantiles * self.capacity_kw, self.ceiling_kw)])
        table = corrected.to_numpy(copy=True)
        table[np.ix_(rows, corrected.columns.get_indexer(["power_kw", "persistence_kw", *knots]))] = changed
        return pd.DataFrame(table, corrected.index, corrected.columns)

    def to_state(self) -> State:
        timing = {"label": self.meter.timing.label, "step_seconds": self.meter.timing.step.total_seconds()}
        meter = {"source": self.meter.source.model_dump(mode="json"), "capacity_kw": self.meter.capacity_kw, **timing}
        return vars(self) | {"correction": vars(self.correction), "meter": meter}

    @classmethod
    def from_state(cls, state: State, origin: str) -> Self:
        saved = state["meter"]
        timing = Timing(saved["label"], pd.Timedelta(seconds=saved["step_seconds"]))
        meter = Meter(Source.parse(saved["source"], origin), timing, saved["capacity_kw"])
        return cls(RecentCorrection(**state["correction"]), meter, state["capacity_kw"], state["ceiling_kw"])


def parse_lead(lead: str | timedelta | None, has_measured: bool) -> pd.Timedelta | None:
    if lead is None:
        return None
    if not has_measured:
        raise InputError(f"{option('lead')} says how old measurements must be, so it needs {option('measured')}.")
    try:
        duration = pd.Timedelta(lead) if isinstance(lead, timedelta | np.timedelta64) else parse_duration(str(lead))
    except ValueError as error:
        raise InputError(f"{option('lead')}: {error}") from None
    if not duration > pd.Timedelta(0):
        raise InputError(f"{option('lead')} must be above 0, or a row would see its own measurement. It is {lead}.")
    return duration
