"""Setting measurements beside a curve's predictions, and finding those that each row may see.

Every check here judges a reading by itself and earlier ones, so none lets a later measurement through.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from solarcurve.data.measured import Intervals, Measured
from solarcurve.features.recent_power import Readings, Track
from solarcurve.models.quantiles.knots import KNOT_COLUMNS, KNOTS
from solarcurve.models.recent.correction import BAND
from solarcurve.wording import count, spell_duration

BAND_COLUMNS = [KNOT_COLUMNS[at] for at in np.searchsorted(KNOTS, BAND)]

_HOUR = 3600
_HIGHEST, _LOWEST = 1.2, -0.05  # of the curve's highest power
_STUCK_HOURS, _STUCK_READINGS, _STUCK_FLOOR = 2.0, 3, 0.02
_GAPPY = 0.9  # the share of the daylight between the first and the last reading that they should cover


@dataclass(frozen=True)
class Matched:
    readings: Readings
    times: Intervals  # of the readings
    notes: tuple[str, ...]

    @classmethod
    def of(
        cls,
        measured: Measured,
        predicted: pd.DataFrame,
        times: Intervals,
        capacity_kw: float,
        ceiling_kw: float,
        step: float,
    ) -> Self:
        """`predicted` is a table from `Adjustments.apply`, on rows at `times`."""
        columns = [name for name in ("power_kw", "clear_kw", "lasting", *BAND_COLUMNS) if name in predicted]
        expected, is_covered = _on_intervals(predicted[columns].to_numpy(), times, measured.times)
        power_kw, is_lit = measured.power_kw, expected[:, 1] > 0
        is_impossible = (power_kw > _HIGHEST * ceiling_kw) | (power_kw < _LOWEST * ceiling_kw)
        is_stuck = _stuck(measured, expected[:, 0], capacity_kw) & is_lit
        used = is_lit & np.isfinite(expected[:, 0]) & ~is_impossible & ~is_stuck
        faults = {
            "cannot be right": is_impossible & is_lit,
            "repeated one value for hours": is_stuck,
            "had no weather to be compared with": ~is_covered & (power_kw > _STUCK_FLOOR * capacity_kw),
        }
        notes = [
            f"{count(int(it.sum()), 'measurement')} {fault}, and went unused."
            for fault, it in faults.items()
            if it.any()
        ]
        own = measured.times.select(used)
        track = Track.of(own.middles, expected[used], capacity_kw)
        readings = Readings(track, power_kw[used].clip(0) / capacity_kw, own.steps / _HOUR, step)
        return cls(readings, own, (*measured.notes, *notes, *_describe_cover(own, predicted, times)))

    def anchors(self, rows: Intervals, lead: pd.Timedelta) -> np.ndarray:
        """Each row's latest reading that is stamped, and also ends, `lead` or more before it does; or -1."""
        seconds = lead.total_seconds() - 1e-3
        by_stamp = np.searchsorted(self.times.stamps, rows.stamps - seconds, side="right")
        return np.minimum(by_stamp, np.searchsorted(self.times.ends, rows.ends - seconds, side="right")) - 1


def _on_intervals(values: np.ndarray, rows: Intervals, wanted: Intervals) -> tuple[np.ndarray, np.ndarray]:
    """The rows' values as means over other intervals, and whether the rows cover those. Elsewhere they are NaN."""
    middles, first = np.unique(rows.middles, return_index=True)
    if not len(middles) or not len(wanted.ends):
        return np.full((len(wanted.ends), values.shape[1]), np.nan), np.zeros(len(wanted.ends), dtype=bool)
    parts = int(np.ceil(wanted.are_means * wanted.steps.max() / rows.steps.min())) or 1
    moments = wanted.middles[:, None] + wanted.are_means * wanted.steps[:, None] * (
        (np.arange(parts) + 0.5) / parts - 0.5
    )
    nearest = np.searchsorted((middles[1:] + middles[:-1]) / 2, moments)
    is_covered = (np.abs(moments - middles[nearest]) <= rows.steps[first][nearest] / 2).all(axis=1)
    means = np.column_stack([np.interp(moments, middles, column[first]).mean(axis=1) for column in values.T])
    return np.where(is_covered[:, None], means, np.nan), is_covered


def _stuck(measured: Measured, expected_kw: np.ndarray, capacity_kw: float) -> np.ndarray:
    """Readings that have repeated one value for hours. No output is an outage, and the highest yet may be a limit."""
    power_kw, ends, position = measured.power_kw, measured.times.ends, np.arange(len(measured.power_kw))
    since = np.maximum.accumulate(np.where(np.diff(power_kw, prepend=np.nan) != 0, position, 0))
    is_long = (position - since >= _STUCK_READINGS - 1) & (ends - ends[since] >= _STUCK_HOURS * _HOUR)
    highest = np.maximum.accumulate(np.where(power_kw <= capacity_kw * _HIGHEST, power_kw, 0))
    is_clipped = (power_kw >= 0.97 * highest) & (expected_kw > 0.6 * power_kw)
    return is_long & (power_kw > _STUCK_FLOOR * capacity_kw) & ~is_clipped


def _describe_cover(own: Intervals, predicted: pd.DataFrame, rows: Intervals) -> list[str]:
    if not len(own.ends):
        return []
    notes = []
    steps = [pd.Timedelta(seconds=np.median(it.steps)) for it in (own, rows)]
    if steps[0] != steps[1]:
        given, wanted = map(spell_duration, steps)
        notes.append(f"The measurements are {given} apart and the weather {wanted}. Each was used at its own step.")
    between = (rows.middles >= own.middles[0]) & (rows.middles <= own.middles[-1]) & (predicted["clear_kw"] > 0)
    if own.steps.sum() < _GAPPY * (daylight := rows.steps[between].sum()):
        lacking = 1 - own.steps.sum() / daylight
        notes.append(f"The measurements lack {lacking:.0%} of their daylight. Rows after a gap lean on older ones.")
    return notes
