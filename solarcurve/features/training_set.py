"""From a data set to the rows that are learned from: checked, at the present capacity, and with their predictors."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from math import ceil
from typing import TYPE_CHECKING, Self

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.errors import InputError
from solarcurve.features.builder import FeatureBuilder
from solarcurve.features.context import find_forecasts
from solarcurve.features.predictors import GapFiller, Predictors
from solarcurve.physics.chain import Sky, observe_sky, run_chain
from solarcurve.physics.sun import cut_into_days, locate_sun, solar_days
from solarcurve.physics.system import System

# A saved curve's parts name TrainingSet, so the checks and the calibration are imported only where they run.
if TYPE_CHECKING:
    from solarcurve.data.checks.history import Finding, Quality

FEWEST_DAYS = 7

_REAL_LOSSES = ["outage", "snow", "curtailed"]
_BAD_READINGS = ["missing", "out_of_range", "stale"]
_MOST_ROWS = 120_000  # beyond this, more rows of the same days teach nothing new
_MOST_AT_ONCE = 1_100_000  # rows, nights included; about two years of minutes
_PART_ROWS = 130_000
_FEWEST_SNOWY_DAYS = 3  # to learn from
_HEADROOM = 1.1  # over the highest power seen


@dataclass(frozen=True)
class CheckedData:
    weather: pd.DataFrame  # without the columns that hold nothing
    timing: Timing
    system: System  # as declared
    ghi_measured: np.ndarray | None
    known_forecasts: tuple[str, ...]
    quality: "Quality"
    power_kw: np.ndarray  # NaN on the rows not to learn from
    lossy_kw: np.ndarray  # of the rows in outages, snow and curtailment, whose readings are true; NaN on the others
    rescaled_by: float  # the factor on the first day's power, for the steps in capacity since
    changed_on: int  # the solar day of the last such step, or else the first day
    spans_seasons: bool
    notes: tuple[str, ...]

    @property
    def sky(self) -> Sky:
        """Not kept, since it is larger than the data."""
        return observe_sky(self.system, self.weather, self.timing.duration)


def check_data(dataset: Dataset, system: System) -> CheckedData:
    from solarcurve.data.checks.history import assess

    weather = dataset.weather.dropna(axis=1, how="all")
    sensors = weather.filter(["poa_global", "ghi", "dni"])
    if "power_kw" not in dataset.table:
        raise InputError("Training needs measured power. Map a column to `power` under [data.columns].")
    if not len(sensors.columns) and "cloud_cover" not in weather:
        raise InputError(
            "Training needs irradiance on the training days. Give ghi, poa_global or cloud_cover, and check that it "
            "covers the same days as the power."
        )
    starts, duration = dataset.table.index, dataset.timing.duration
    quality, day = assess(dataset, system), solar_days(starts, duration, system.site.longitude)
    weather = quality.drift.undo(weather) if quality.drift else weather
    parts = (starts[first : first + _PART_ROWS] for first in range(0, len(starts), _PART_ROWS))
    is_sunlit = np.concatenate([locate_sun(system.site, part, duration).up for part in parts])
    measured_kw = dataset.table["power_kw"].to_numpy().clip(0)
    power_kw = np.where(quality.usable & is_sunlit, measured_kw, np.nan)
    days = len(np.unique(day[power_kw > 0]))
    if days < FEWEST_DAYS:
        raise InputError(
            f"Training needs at least {FEWEST_DAYS} days with usable power and weather in daylight, besides the "
            f"held-out days, and has {days}. Give more data or a later test_from, and see `solarcurve check`. "
            "Without history, `solarcurve simulate` gives a physics-only curve."
        )
    if len(sensors.columns):
        light = sensors[sensors.count().idxmax()].to_numpy()
    else:
        light = observe_sky(system, weather, duration).ghi_clear
    factor, notes = _step_factors(quality.findings, starts, power_kw, light)
    limit_kw = system.plant.total_ac_kw or _clipping_limit(
        power_kw, quality.flags["clipped"].to_numpy() & (factor == 1)
    )
    # More modules behind the same inverter cannot lift the earlier days above its limit.
    present_kw = np.minimum(measured_kw * factor, np.where(factor > 1, limit_kw, np.inf))
    is_lossy = quality.flags[_REAL_LOSSES].any(axis=1) & ~quality.flags[_BAD_READINGS].any(axis=1)
    return CheckedData(
        weather=weather,
        timing=dataset.timing,
        system=system,
        ghi_measured=dataset.ghi_measured,
        known_forecasts=dataset.known_forecasts,
        quality=quality,
        power_kw=np.where(np.isnan(power_kw), np.nan, present_kw),
        lossy_kw=np.where(is_lossy, present_kw, np.nan),
        rescaled_by=float(factor[0]),
        changed_on=int(day[np.argmax(factor == factor[-1])]),
        spans_seasons=days >= tuned.ALL_SEASONS_DAYS,
        notes=(*quality.notes, *notes),
    )


def _clipping_limit(power_kw: np.ndarray, clipped: np.ndarray) -> float:
    """The inverter's limit [kW] as the `clipped` rows show it; infinite without any."""
    known = power_kw[clipped & np.isfinite(power_kw)]
    return float(np.quantile(known, 0.95)) if len(known) else np.inf


def _step_factors(
    findings: Sequence["Finding"], starts: pd.DatetimeIndex, power_kw: np.ndarray, irradiance: np.ndarray
) -> tuple[np.ndarray, list[str]]:
    """The factor on each row's power, and a sentence per step. Rows to ignore have NaN power.

    A step counts only if it validates: the later half of the days since must be nearer to the earlier half than to
    the whole history before them.
    """
    factor, notes = np.ones(len(starts)), []
    steps = [finding.values for finding in findings if finding.kind == "capacity_step"]
    edges = [*starts.searchsorted([pd.Timestamp(step["at"]) for step in steps]), len(starts)] if steps else []
    known = np.isfinite(power_kw + irradiance)

    def yield_of(rows: np.ndarray) -> float:
        return float((factor[rows] * power_kw[rows]).sum() / max(irradiance[rows].sum(), 1e-9))

    for step, first, last in zip(steps, edges, edges[1:], strict=False):
        before = np.flatnonzero(known[:first])
        earlier, later = np.array_split(first + np.flatnonzero(known[first:last]), 2)
        error_without_step = abs(yield_of(np.r_[before, earlier]) - yield_of(later))
        error_with_step = abs(yield_of(earlier) - yield_of(later))
        if error_with_step < error_without_step:
            factor[:first] *= step["ratio"]
            notes.append(f"Power before {step['date']} was multiplied by {step['ratio']:.2f}, to fit today's plant.")
        else:
            notes.append(f"The step on {step['date']} did not hold on later days, so earlier power was left as it is.")
    return factor, notes


@dataclass(frozen=True)
class TrainingSet:
    """The daylight rows whose power reading is true, in time order and without gaps in their predictors.

    Learners see the clean ones, as `predictors` and `power_kw`. Quantiles are also calibrated on outages, snow and
    curtailment, since the meter will read those too.
    """

    builder: FeatureBuilder  # with the calibrated plant
    measured: Predictors
    measured_kw: np.ndarray
    is_clean: np.ndarray
    is_snowy: np.ndarray
    ceiling_kw: float
    spans_seasons: bool
    rescaled_by: float  # see CheckedData
    changed_on: int
    fitted: dict[str, float | str]  # by the calibration, as keys of [plant]
    notes: tuple[str, ...]  # of the calibration

    @cached_property
    def predictors(self) -> Predictors:
        return self.measured.select(self.is_clean)

    @cached_property
    def power_kw(self) -> np.ndarray:
        return self.measured_kw[self.is_clean]

    @cached_property
    def dates(self) -> np.ndarray:
        """The solar days that have a clean row."""
        return np.unique(self.predictors.day).astype("datetime64[D]")

    def thinned(self, most_rows: int) -> Self:
        """A random sample from all days. Losses are thinned alike, or they would seem more frequent than they are."""
        clean = np.flatnonzero(self.is_clean)
        if len(clean) <= most_rows:
            return self
        random = np.random.default_rng(0)
        drawn = random.choice(len(clean), most_rows, replace=False)
        kept = ~self.is_clean & (random.random(len(self.is_clean)) < most_rows / len(clean))
        kept[clean[drawn]] = True
        return self.select(kept)

    def select(self, kept: np.ndarray) -> Self:
        arrays = {name: getattr(self, name)[kept] for name in ("measured_kw", "is_clean", "is_snowy")}
        return replace(self, measured=self.measured.select(kept), **arrays)


def build_training_set(checked: CheckedData, builder: FeatureBuilder) -> TrainingSet:
    """Calibrate the builder's plant, and compute the predictors once for all folds and candidates."""
    from solarcurve.physics.calibration.plant_fit import calibrate

    weather, timing, true_kw = checked.weather, checked.timing, np.fmax(checked.power_kw, checked.lossy_kw)
    day = solar_days(weather.index, timing.duration, builder.system.site.longitude)
    # A long record is calibrated on some of its days, unless a model must see them all.
    is_long = len(weather) > _MOST_AT_ONCE and not builder.models_with_memory
    rows = _some_days(day, np.isfinite(checked.power_kw)) if is_long else slice(None)
    some_weather, some_kw = weather.iloc[rows], checked.power_kw[rows]
    sky = builder.observe_sky(some_weather, timing)
    given = builder.chain_input(some_weather, timing, sky)
    calibration = calibrate(builder.system, given, some_kw, timing.duration, sky, adapts=True)
    is_snowy = checked.quality.flags["snow"].to_numpy() & np.isfinite(checked.lossy_kw)
    reads_snow = len(np.unique(day[is_snowy])) >= _FEWEST_SNOWY_DAYS
    builder = replace(builder, system=calibration.system, reads_snow=reads_snow)
    if builder.extra and builder.names is None and builder.context == "full":
        chain_kw = run_chain(builder.system, given, timing.duration, sky)["power_kw"].to_numpy()
        unknown = some_weather.filter([name for name in builder.extra if name not in checked.known_forecasts])
        builder = replace(builder, forecasts=(*checked.known_forecasts, *find_forecasts(unknown, some_kw, chain_kw)))
    if is_long:
        names = builder.names or builder.build(some_weather, timing, sky).names
        measured = _build_sample(replace(builder, names=names), weather, timing, np.isfinite(true_kw))
    else:
        measured = builder.build(weather, timing, sky)
        measured = measured.select(np.isfinite(true_kw[measured.rows]))
    if builder.names is None and not checked.spans_seasons:
        measured = measured.without_seasonal()
    is_clean = np.isfinite(checked.power_kw[measured.rows])
    filler, plant = GapFiller.fit(measured.x[is_clean]), calibration.system.plant
    highest_kw = _HEADROOM * checked.power_kw[measured.rows[is_clean]].max()
    training = TrainingSet(
        builder=replace(builder, names=measured.names, filler=filler),
        measured=measured,
        measured_kw=true_kw[measured.rows],
        is_clean=is_clean,
        is_snowy=is_snowy[measured.rows],
        ceiling_kw=float(plant.total_ac_kw or max(tuned.HIGHEST_OUTPUT * (plant.total_dc_kw or 0), highest_kw)),
        spans_seasons=checked.spans_seasons,
        rescaled_by=checked.rescaled_by,
        changed_on=checked.changed_on,
        fitted=calibration.fitted,
        notes=calibration.notes,
    ).thinned(_MOST_ROWS)
    filler.fill(training.measured.x)
    return training


def _some_days(day: np.ndarray, has_power: np.ndarray) -> np.ndarray:
    """The rows of evenly spaced days with power, up to half of _MOST_AT_ONCE."""
    days = np.unique(day[has_power])
    return np.flatnonzero(np.isin(day, days[:: ceil(2 * np.isin(day, days).sum() / _MOST_AT_ONCE)]))


def _build_sample(builder: FeatureBuilder, weather: pd.DataFrame, timing: Timing, wanted: np.ndarray) -> Predictors:
    """The predictors of a random sample of the `wanted` rows. Those of all would fill the memory."""
    drawn = wanted & (np.random.default_rng(0).random(len(wanted)) < _MOST_ROWS / wanted.sum())
    parts, cuts = [], cut_into_days(weather.index, timing.duration, builder.system.site.longitude, _PART_ROWS)
    for first, last in pairwise(cuts):
        lead_in = builder.lead_in(weather.index, first)
        part = builder.build(weather.iloc[lead_in:last], timing).from_row(first - lead_in)
        parts.append(part.select(drawn[first + part.rows]))
    return Predictors.concatenate(parts, weather.index)
