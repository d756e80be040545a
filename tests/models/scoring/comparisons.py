"""Comparisons made up from plain arithmetic, for tests of scores and reports."""

import numpy as np
import pandas as pd

from solarcurve.data.time.steps import Timing
from solarcurve.models.scoring.scores import Comparison

NORMAL_QUANTILES = {"q0.05": -1.6449, "q0.25": -0.6745, "q0.5": 0.0, "q0.75": 0.6745, "q0.95": 1.6449}


def made_up(days=40, step="1h", subject="blend", subject_error=0.1, physics_error=0.3, quantiles=False):
    """A 5 kW plant at longitude 0 with the sun up from 06:00 to 18:00; the models' errors are normal, in kW."""
    random, step = np.random.default_rng(0), pd.Timedelta(step)
    per_day = pd.Timedelta("1D") // step
    index = pd.date_range("2024-04-01", periods=days * per_day, freq=step, tz="UTC")
    day, slot = np.divmod(np.arange(len(index)), per_day)
    hour = slot * 24 / per_day
    height = np.maximum(np.sin((hour - 6) * np.pi / 12), 0)
    clearness = np.array([1.0, 0.6, 0.9, 0.3])[day % 4]
    power = 4 * height * clearness
    rows = pd.DataFrame(
        {
            "power_kw": power,
            "irradiance": 1000 * height * clearness,
            "clearsky_index": clearness,
            "temp_air": 15.0,
            "solar_zenith": np.abs(hour - 12) * 15,
            "day": day + 19814,
            "solar_hour": hour,
            "flags": "",
            "usable": True,
        },
        index,
    )
    errors = {"physics": physics_error, subject: subject_error}
    predictions = pd.DataFrame(
        {name: power + random.normal(0, error, len(index)) * (height > 0.01) for name, error in errors.items()}, index
    )
    bands = pd.DataFrame({name: predictions[subject] + z * subject_error for name, z in NORMAL_QUANTILES.items()})
    return Comparison(rows, predictions, subject, 5.0, Timing("instant", step), "UTC", bands if quantiles else None)


def spoil(comparison, day, flag, power_kw=0.0):
    """Flag one day, counted from zero, and overwrite its measured power. Call it before any scoring."""
    rows = comparison.rows
    rows.loc[rows["day"] == rows["day"].iloc[0] + day, ["power_kw", "flags", "usable"]] = power_kw, flag, False
