"""An irradiance sensor that has lost its sensitivity within months, as under dirt.

The plant then seems to gain. The clear sky tells which of the two changed: the plant's best days stay as they were,
and the sensor's fall.
"""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd
from scipy.ndimage import median_filter

from solarcurve.data.checks.expected_power import daily_ratio, fit_shape
from solarcurve.data.checks.observations import Finding, Observations, median, quantile, rolling_quantile, scatter

_LATEST_DAYS = 180  # a slower drift is a matter of calibration, which the sensor will keep
_HIGH_NOON = 0.6  # cos(zenith); under a lower sun, shade and snow move the plant, and few days are clear
_FEWEST_DAYS = 7  # with a sound sensor, and with a dull one
_FEWEST_RECORD = 21
_SMOOTHING_DAYS = 7
_SOUND, _DULL = 0.05, 0.12  # the log of the plant's seeming gain
_PRECISE = 0.06  # its scatter from day to day, beside a sensor at the plant
_CLEAR_DAY = 0.85  # the quantile of days that stands for a clear one
_REFITS, _SHAPE_FITS = 2, 4


@dataclass(frozen=True)
class SensorDrift:
    column: str
    sensitivity: pd.Series  # as a share of the sound sensor's, from the start of each day that shows it
    finding: Finding

    def undo(self, table: pd.DataFrame) -> pd.DataFrame:
        """`table` with the irradiance that a sound sensor would have read."""
        return _undo(table, self.column, self.sensitivity)

    @classmethod
    def find(cls, seen: Observations, usable: np.ndarray) -> Self | None:
        name = seen.sensor
        if name is None or name in seen.dataset.lookups or "power_kw" not in seen:
            return None
        is_judged = seen.days.max(seen.cos_zenith) > _HIGH_NOON
        is_judged[:-_LATEST_DAYS] = False
        if is_judged.sum() < _FEWEST_RECORD:
            return None
        judged = np.flatnonzero(seen.days.spread(is_judged))
        seen = seen.select(judged, seen.stride)
        rows = usable[judged] & seen.high_sun
        days, gain = _seeming_gain(seen, rows)
        if not _is_the_sensors(seen, name, rows, days, gain):
            return None
        starts = seen.starts[seen.days.first[days]]
        # The expected power takes part of the drift for the season, so it is fitted again with the drift undone.
        for _ in range(_REFITS):
            table = _undo(seen.dataset.table, name, pd.Series(np.exp(-gain), starts))
            rest_days, rest = _seeming_gain(replace(seen, dataset=replace(seen.dataset, table=table)), rows)
            gain = _above_sound(gain + np.interp(days, rest_days, rest)) if len(rest) else gain
        dull, percent = days[gain > _SOUND], 100 * float(1 - np.exp(-gain.max()))
        first, last = seen.date(dull[0]), seen.date(dull[-1])
        evidence = (
            f"From {first} to {last} the {name} sensor reads up to {percent:.0f}% too low: its clear days fall, while "
            "the plant's stay as they were."
        )
        mend = "Clean or calibrate the sensor. Training corrects its readings, so the curve expects sound ones."
        values = {"column": name, "percent": -percent, "from": first, "until": last}
        return cls(name, pd.Series(np.exp(-gain), starts), Finding("sensor_drift", evidence, mend, values))


def _undo(table: pd.DataFrame, name: str, sensitivity: pd.Series) -> pd.DataFrame:
    return table.assign(**{name: table[name] / sensitivity.reindex(table.index, method="ffill").fillna(1.0)})


def _seeming_gain(seen: Observations, rows: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The days on which power follows the sensor closely, and the log of its yield over that of the lowest days."""
    power = seen["power_kw"]
    index = np.log(daily_ratio(seen, power, fit_shape(seen, power, rows), rows))
    days = np.flatnonzero(np.isfinite(index))
    if len(days) < _FEWEST_RECORD or scatter(np.diff(index[days])) > np.sqrt(2) * _PRECISE:
        return days[:0], np.empty(0)
    return days, _above_sound(median_filter(index[days], _SMOOTHING_DAYS, mode="mirror"))


def _above_sound(index: np.ndarray) -> np.ndarray:
    return index - median(np.sort(index)[:_FEWEST_DAYS])


def _is_the_sensors(seen: Observations, name: str, rows: np.ndarray, days: np.ndarray, gain: np.ndarray) -> bool:
    """Whether the sensor's clear days fall by the seeming gain, and the plant's stay as they were."""
    sound, dull = gain < _SOUND, gain > _DULL
    if min(sound.sum(), dull.sum()) < _FEWEST_DAYS or sound.argmax() > dull.argmax():
        return False

    def change_of_clear_days(values: np.ndarray, clear: np.ndarray) -> float:
        index = np.log(daily_ratio(seen, values, clear, rows))[days]
        return quantile(index[dull], _CLEAR_DAY) - quantile(index[sound], _CLEAR_DAY)

    power, size = seen["power_kw"], median(gain[dull]) - median(gain[sound])
    clear_light = seen.ghi_clear if name == "ghi" else _under_clear_sky(seen, seen[name], rows)
    of_sensor = change_of_clear_days(seen[name], clear_light)
    of_plant = change_of_clear_days(power, _under_clear_sky(seen, power, rows))
    return bool(of_sensor < -0.7 * size and abs(of_plant) < 0.3 * size)


def _under_clear_sky(seen: Observations, values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """A clear sky's values, fitted to the shapes of the bright days alone, so that it cannot follow a drift."""
    clear = seen.ghi_clear.astype(float)
    for _ in range(_SHAPE_FITS):
        ratio = daily_ratio(seen, values, clear, rows)
        is_bright = ratio >= rolling_quantile(ratio, 15, 0.7)
        clear = fit_shape(seen, values / seen.days.spread(ratio), rows & seen.days.spread(is_bright), clear=True)
    return clear
