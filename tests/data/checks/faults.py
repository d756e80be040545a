"""Shortcuts for putting a fault into the made-up plant and asking what the checks see."""

import numpy as np
import pandas as pd

from solarcurve.data.checks.history import assess
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.physics.system import Plant, Site, System
from solarcurve.reports.pages import CheckReport
from tests.synthetic import PLANT, SITE, history


def examine(table, label="instant", site=SITE, plant=PLANT, timezone="UTC", lookups=(), **options):
    timing = Timing(label, table.index[1] - table.index[0] if len(table) > 1 else pd.Timedelta("1h"))
    dataset = Dataset(table.set_axis(timing.starts(table.index)), timing, timing, timezone, lookups=dict(lookups))
    system = System(site=Site(**site), plant=Plant(**plant))
    quality = assess(dataset, system, **options)
    # A chart reads its finding's values, so every fault that a test makes is drawn too.
    assert all(map(CheckReport(dataset, system, quality).draw_evidence, quality.findings))
    return quality


def raised(quality):
    return {name for name, count in quality.counts.items() if count}


def kinds(quality):
    return [finding.kind for finding in quality.findings]


def on_days(table, days):
    return table.index.floor("D").isin(days)


def sunny_days(table):
    energy = table.ghi.resample("D").sum()
    return energy.index[energy > 0.85 * energy.rolling(9, center=True, min_periods=1).max()]


def as_forecast(table, seed=1):
    """The same plant with irradiance that is often right, and on some days far too bright or too dark."""
    random = np.random.default_rng(seed)
    days = (table.index - table.index[0]).days.to_numpy()
    other = history(days[-1] + 1, table.index.freqstr.replace("h", "1h"), f"{table.index[0]:%Y-%m-%d}", seed=seed)
    trust = random.choice([1, 0.8, 0.5, 0], days[-1] + 1)[days]
    return table.assign(ghi=trust * table.ghi + (1 - trust) * other.ghi)


def hourly_means(days=60):
    """Stamped at the start of each hour."""
    fine = history(days, "10min").shift(freq="5min")
    return ((fine + fine.shift(-1).fillna(fine)) / 2).resample("h").mean()
