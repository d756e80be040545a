"""Run the checks on a dataset."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from solarcurve.data.checks.capacity_steps import capacity_steps
from solarcurve.data.checks.clock import clock_findings
from solarcurve.data.checks.flags import flag
from solarcurve.data.checks.magnitude import magnitude_findings
from solarcurve.data.checks.observations import Finding, Observations
from solarcurve.data.checks.plant import (
    azimuth_convention,
    dead_sensors,
    not_pv_power,
    tilted_sensor,
    unrelated_weather,
)
from solarcurve.data.checks.sensor_drift import SensorDrift
from solarcurve.data.checks.units import energy_per_row, irradiance_scale, power_scale
from solarcurve.data.dataset import Dataset
from solarcurve.data.source import Source
from solarcurve.physics.system import System

_DIAGNOSIS_STEP = pd.Timedelta(minutes=15)  # finer rows add nothing to a statement about weeks
_FIX_POSITION = "If that is not the cause, check latitude and longitude in [site], and their signs."
_FIX_SERVICE = "It comes from the weather service. Check the position in [site], or try other models under [weather]."


@dataclass(frozen=True)
class Quality:
    flags: pd.DataFrame  # a column of booleans for each flag
    findings: tuple[Finding, ...] = ()
    notes: tuple[str, ...] = ()
    drift: SensorDrift | None = None  # which is among the findings too

    @cached_property
    def usable(self) -> np.ndarray:
        """The rows fit to learn from. Clipping is how the plant behaves, so clipped rows are among them."""
        return ~np.logical_or.reduce([rows.to_numpy() for name, rows in self.flags.items() if name != "clipped"])

    @cached_property
    def labels(self) -> pd.Series:
        """Each row's flags joined by "|"; empty for a clean row."""
        names = self.flags.columns
        spelled = [
            "|".join(name for bit, name in enumerate(names) if code >> bit & 1) for code in range(2 ** len(names))
        ]
        codes = np.packbits(self.flags.to_numpy(), axis=1, bitorder="little")[:, 0]
        return pd.Series(pd.array(spelled, dtype="str").take(codes.astype(int)), self.flags.index, name="flags")

    @property
    def counts(self) -> dict[str, int]:
        return {name: int(np.count_nonzero(rows)) for name, rows in self.flags.items()}


def flag_rows(dataset: Dataset, system: System, reference: np.ndarray | None) -> Quality:
    """Flag every row. The flags of `reference` rows do not depend on the other days."""
    seen = Observations.of(dataset, system, reference)
    _, sample = _sample(seen)
    return Quality(_flag(seen, not_pv_power(sample) if sample else None))


def assess(dataset: Dataset, system: System, reference: np.ndarray | None = None) -> Quality:
    """Flag every row, and diagnose the `reference` rows as a whole."""
    seen = Observations.of(dataset, system, reference)
    rows, sample = _sample(seen)
    if sample is None:
        return Quality(flag(seen))
    not_pv = not_pv_power(sample)
    flags = _flag(seen, not_pv)
    quality, found = Quality(flags.iloc[rows]), magnitude_findings(seen)
    if not_pv is None:
        drift = SensorDrift.find(sample, quality.usable & ~quality.flags["clipped"].to_numpy())
        if drift:  # or it would pass for steps in the plant
            sample = replace(sample, dataset=replace(sample.dataset, table=drift.undo(sample.dataset.table)))
            found.append(drift.finding)
        return Quality(flags, (*found, *_diagnose(sample, quality, dataset.sources)), _note_resolution(seen), drift)
    # Under the wrong sun, true PV output also seems to idle by day or to run in the dark.
    if not_pv.kind != "counter" and (not sample.sensor or sample.sensor in dataset.lookups):
        not_pv = replace(not_pv, mend=f"{not_pv.mend} {_FIX_POSITION}")
    # Such a series says nothing of the clock, the orientation or the capacity, so the weather is judged alone.
    weather = replace(sample, dataset=replace(sample.dataset, table=sample.dataset.weather))
    rival = unrelated_weather(sample) if not_pv.kind == "zero_export" else []  # either makes bright days seem poor
    return Quality(flags, (*found, *rival, not_pv, *_diagnose(weather, quality, dataset.sources)))


def _sample(seen: Observations) -> tuple[np.ndarray, Observations | None]:
    """The reference rows that a diagnosis rests on."""
    stride = max(_DIAGNOSIS_STEP // seen.dataset.timing.step, 1)
    # Each is the middle row of its stretch, which is the one that a shared position of the sun belongs to.
    rows = np.flatnonzero(seen.reference)[stride // 2 :: stride]
    return rows, seen.select(rows, stride) if len(rows) else None


def _flag(seen: Observations, not_pv: Finding | None) -> pd.DataFrame:
    # A plant that may not export still gives PV output, and its flat tops are truly curtailed.
    follows_load = not_pv is not None and not_pv.kind == "zero_export"
    return flag(seen, is_pv=not_pv is None or follows_load, follows_load=follows_load)


def _note_resolution(seen: Observations) -> tuple[str, ...]:
    if "power_kw" not in seen or not seen.resolution_kw:
        return ()
    step_kw = seen.resolution_kw
    note = (
        f"The power has a resolution of {step_kw:.3g} kW ({step_kw * seen.step_hours:.3g} kWh a row), which is "
        f"{step_kw / seen.peak_kw:.0%} of its peak. Single rows are that uncertain, and clipping and curtailment "
        "cannot be seen. A finer reading, or a longer step in [join], would help."
    )
    return (note,)


def _diagnose(seen: Observations, quality: Quality, sources: Sequence[Source]) -> tuple[Finding, ...]:
    free = quality.usable & ~quality.flags["clipped"].to_numpy()
    clock = clock_findings(seen, quality.usable, sources)
    findings = [*clock, *(energy_per_row(seen) or power_scale(seen)), *(irradiance_scale(seen) or dead_sensors(seen))]
    # A wrong clock makes a plane seem turned, so orientation is judged only on series that are on time.
    mistimed = {finding.values.get("column") for finding in clock}
    if not mistimed - {"power"} and not (mistimed and len(sources) == 1):
        findings += tilted_sensor(seen, ~quality.flags["stale"].to_numpy())
    if not mistimed:
        findings += [*unrelated_weather(seen), *azimuth_convention(seen, free)]
    # Hours out, the power barely overlaps the light, and their ratio follows the length of the day.
    if all(abs(finding.values.get("minutes", math.inf)) <= 90 for finding in clock):
        findings += capacity_steps(seen, quality.usable)
    served = {name for name, lookup in seen.dataset.lookups.items() if lookup == "service"}
    return tuple(replace(it, mend=_FIX_SERVICE) if it.values.get("column") in served else it for it in findings)
