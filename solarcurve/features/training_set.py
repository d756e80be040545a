"""From a data set to the rows that are learned from: checked, at the present capacity, and with their predictors."""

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
from solarcurve.physics.sun import YEAR_DAYS, cut_into_days, is_sun_up, solar_days
from solarcurve.physics.system import System

# A saved curve's parts name TrainingSet, so the checks and the calibration are imported only where they run.
if TYPE_CHECKING:
    from solarcurve.data.checks.capacity_steps import Step
    from solarcurve.data.checks.history import Quality

FEWEST_DAYS = 7

_REAL_LOSSES = ["outage", "snow", "curtailed"]
_BAD_READINGS = ["missing", "out_of_range", "stale"]
_MOST_ROWS = 120_000  # beyond this, more rows of the same days teach nothing new
_MOST_AT_ONCE = 1_100_000  # rows, nights included; about two years of minutes
_PART_ROWS = 130_000
_AT_LIMIT = 0.98  # of the highest power
_FEWEST_SNOWY_DAYS = 3  # to learn from
_NEAREST_DAYS = 7  # so that one stray day does not make a season seen
_BLUR = 3.0  # times a predictor's own spread, if half of the year is unseen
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
    steps: tuple["Step", ...]  # for which both were rescaled to today's plant
    notes: tuple[str, ...]

    @property
    def sky(self) -> Sky:
        """Not kept, since it is larger than the data."""
        return observe_sky(self.system, self.weather, self.timing.duration)


def check_data(dataset: Dataset, system: System) -> CheckedData:
    from solarcurve.data.checks.capacity_steps import Step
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
    is_sunlit = is_sun_up(system.site, starts, duration)
    measured_kw = dataset.table["power_kw"].to_numpy().clip(0)
    power_kw = np.where(quality.usable & is_sunlit, measured_kw, np.nan)
    days = len(np.unique(day[power_kw > 0]))
    if days < FEWEST_DAYS:
        raise InputError(
            f"Training needs at least {FEWEST_DAYS} days with usable power and weather in daylight, besides the "
            f"held-out days, and has {days}. Give more data or a later test_from, and see `solarcurve check`. "
            "Without history, `solarcurve simulate` gives a physics-only curve."
        )
    steps, factor, notes = [], np.ones(len(starts)), []
    for found in (finding.values for finding in quality.findings if finding.kind == "capacity_step"):
        first = starts.searchsorted(pd.Timestamp(found["at"]))
        factor[:first] *= found["ratio"]
        steps.append(Step(int(day[first]), found["ratio"], found["standard_error"]))
        notes.append(f"Power before {found['date']} was multiplied by {found['ratio']:.2f}, to fit today's plant.")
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
        steps=tuple(steps),
        notes=(*quality.notes, *notes),
    )


def _clipping_limit(power_kw: np.ndarray, clipped: np.ndarray) -> float:
    """The inverter's limit [kW] as the `clipped` rows show it; infinite without any."""
    known = power_kw[clipped & np.isfinite(power_kw)]
    return float(np.quantile(known, 0.95)) if len(known) else np.inf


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
    steps: tuple["Step", ...]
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

    def divided_by(self, factor: np.ndarray) -> Self:
        """With each row's power divided by its factor, unless the inverter's limit held it."""
        is_limited = self.measured_kw >= _AT_LIMIT * self.ceiling_kw
        divided = np.minimum(self.measured_kw / factor, self.ceiling_kw)
        return replace(self, measured_kw=np.where(is_limited, self.measured_kw, divided))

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
        steps=checked.steps,
        fitted=calibration.fitted,
        notes=calibration.notes,
    ).thinned(_MOST_ROWS)
    filler.fill(training.measured.x)
    _blur_seasonal(training.measured)
    return training


def season_novelty(seen: np.ndarray, day: np.ndarray) -> np.ndarray:
    """For each `day`, 0 within the seasons of the days `seen`, rising to 1 about a season away from them."""
    apart = np.abs((day[:, None] - seen + YEAR_DAYS / 2) % YEAR_DAYS - YEAR_DAYS / 2)
    distance = np.sort(apart, axis=1)[:, :_NEAREST_DAYS].mean(axis=1) - _NEAREST_DAYS / 2
    return 1 - np.exp(-((2 * distance.clip(0) / tuned.SEASON_DAYS) ** 2))


def _blur_seasonal(predictors: Predictors) -> None:
    """Add noise to the predictors that can serve as a calendar, the more the less of the year the history covers.

    From part of a year, learners would take whatever changed for their effect, and carry it into other seasons. Noise
    on a predictor acts as a ridge penalty on it (Bishop 1995).
    """
    unseen = season_novelty(np.unique(predictors.day), np.arange(YEAR_DAYS)).mean()
    random = np.random.default_rng(0)
    for column, name in zip(predictors.x.T, predictors.names, strict=True):
        if name in predictors.seasonal:
            column += random.normal(0, _BLUR * column.std() * unseen / (1 - unseen), len(column))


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
