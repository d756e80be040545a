"""Comparing models on the same rows: what is scored, the scores, and their confidence intervals."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from pydantic import Field
from scipy.spatial import KDTree
from scipy.special import ndtr, stdtrit

from solarcurve import tuned
from solarcurve.data.checks.history import Quality
from solarcurve.data.dataset import Dataset
from solarcurve.data.time.steps import Timing
from solarcurve.data.time.zones import calendar_longitude
from solarcurve.models.scoring.metrics import (
    PHYSICS,
    coverage,
    crps_by_row,
    k_pv_of,
    pinball_by_row,
    pit,
    quantile_name,
    ratio,
    score,
    sky_class,
    width,
)
from solarcurve.physics.plant import Site
from solarcurve.physics.sun import DAY, DAYTIME_ZENITH, middle_seconds, solar_days
from solarcurve.settings import Settings

# What a plant pays for delivering more or less than it bid.


class Imbalance(Settings):
    """The [imbalance] table. Each price is what a kWh loses against one that was bid, in any one currency."""

    surplus: float = Field(gt=0, description="For each kWh above the bid.")
    shortfall: float = Field(gt=0, description="For each kWh below it.")

    @property
    def level(self) -> float:
        """The quantile that is the cheapest bid, since the cost is a pinball loss at this level."""
        return min(max(round(self.surplus / (self.surplus + self.shortfall), 3), 0.001), 0.999)

    def cost(self, bid_kwh: np.ndarray, delivered_kwh: np.ndarray) -> float:
        excess = delivered_kwh - bid_kwh
        return float(np.maximum(self.surplus * excess, -self.shortfall * excess).sum())


# Measured power beside several models' predictions, the rule for which rows are scored, and their groups.

# Names that a model cannot have, because `Comparison.table` gives them to other columns.
TAKEN_NAMES = (PHYSICS, "time", "measured_kw", "power_kw", "daytime", "flags", "clear_sky_kw", "measured_k_pv", "k_pv")


@dataclass(frozen=True)
class Comparison:
    rows: pd.DataFrame  # from `build_rows`, with `clear_sky_kw` where k_PV is to be shown
    predictions: pd.DataFrame  # kW on the same index: a column per model, one of them PHYSICS
    subject: str  # the model that the verdict is about
    capacity_kw: float
    timing: Timing
    timezone: str
    quantiles: pd.DataFrame | None = None  # the subject's, in columns such as q0.05
    snow_free_kw: np.ndarray | None = None  # the subject's power for clear modules, if it predicts snow
    imbalance: Imbalance | None = None

    @cached_property
    def daytime(self) -> np.ndarray:
        return is_daytime(self.rows)

    @cached_property
    def measured(self) -> np.ndarray:
        return self.rows["power_kw"].to_numpy(dtype=float)

    @cached_property
    def scored(self) -> np.ndarray:
        """Daytime rows with a measurement, which both the subject and the physics predict."""
        known = np.isfinite(self.measured) & np.isfinite(self.predicted(self.subject))
        return self.daytime & known & np.isfinite(self.predicted(PHYSICS))

    @cached_property
    def clean(self) -> np.ndarray:
        """The scored rows that no data check objects to."""
        return self.scored & self.rows["usable"].to_numpy(dtype=bool)

    @property
    def clean_kw(self) -> np.ndarray:
        """The measured power on the clean rows, and NaN on the others."""
        return np.where(self.clean, self.measured, np.nan)

    @cached_property
    def days(self) -> np.ndarray:
        return self.rows["day"].to_numpy(dtype=np.int64)

    @property
    def hours_per_row(self) -> float:
        return self.timing.step / pd.Timedelta(hours=1)

    @property
    def levels(self) -> dict[str, float]:
        """Each quantile column's level, in rising order."""
        names = () if self.quantiles is None else self.quantiles.columns
        return dict(sorted(((name, float(name.removeprefix("q"))) for name in names), key=lambda item: item[1]))

    def predicted(self, model: str) -> np.ndarray:
        return self.predictions[model].to_numpy(dtype=float)

    def table(self) -> pd.DataFrame:
        """The content of predictions.csv. `power_kw` is the subject's."""
        first = pd.DataFrame({"measured_kw": self.measured, "power_kw": self.predicted(self.subject)}, self.rows.index)
        joined = pd.concat([first, self.quantiles, self.predictions], axis=1)
        return joined.assign(daytime=self.daytime.astype(int), flags=self.rows["flags"], **self.k_pv)

    @cached_property
    def k_pv(self) -> dict[str, np.ndarray]:
        """The clear-sky power, and the measured and the subject's power as shares of it."""
        if "clear_sky_kw" not in self.rows:
            return {}
        clear_kw = self.rows["clear_sky_kw"].to_numpy(dtype=float)
        measured, predicted = (k_pv_of(it, clear_kw) for it in (self.measured, self.predicted(self.subject)))
        return {"clear_sky_kw": clear_kw, "measured_k_pv": measured, "k_pv": predicted}


def build_rows(dataset: Dataset, physics: pd.DataFrame, quality: Quality, site: Site) -> pd.DataFrame:
    """What scores and reports need to know of each row. `physics` is the model chain's output for `dataset`."""
    table, duration, longitude = dataset.table, dataset.timing.duration, calendar_longitude(site)
    columns = {
        "power_kw": table["power_kw"].to_numpy(),
        "irradiance": physics["poa_global"].to_numpy(),
        "clearsky_index": physics["clearsky_index"].to_numpy(),
        "temp_air": table["temp_air"].to_numpy() if "temp_air" in table else np.nan,
        "solar_zenith": physics["solar_zenith"].to_numpy(),
        "day": solar_days(table.index, duration, longitude),
        "solar_hour": (middle_seconds(table.index, duration) % DAY / 3600 + longitude / 15) % 24,
        "flags": quality.labels.array,
        "usable": quality.usable,
    }
    return pd.DataFrame(columns, index=table.index, copy=False)


def is_daytime(rows: pd.DataFrame) -> np.ndarray:
    return rows["solar_zenith"].to_numpy() < DAYTIME_ZENITH


def split_flags(rows: pd.DataFrame) -> dict[str, np.ndarray]:
    """For each flag that occurs, which rows carry it."""
    codes, labels = pd.factorize(rows["flags"], use_na_sentinel=False)
    combinations = [label.split("|") if isinstance(label, str) else [] for label in labels]
    names = sorted({name for combination in combinations for name in combination} - {""})
    return {name: np.array([name in combination for combination in combinations])[codes] for name in names}


def as_dates(days: np.ndarray) -> np.ndarray:
    """The calendar date of each solar day number."""
    return np.asarray(days, dtype=np.int64).astype("datetime64[D]")


# A grouping gives each row a number that sorts the groups, and a function that names such a number.
Grouping = tuple[np.ndarray, Callable[[int], str | int]]


def _by_month(rows: pd.DataFrame) -> Grouping:
    months = as_dates(rows["day"].to_numpy()).astype("datetime64[M]").astype(np.int64)
    return months, lambda month: str(np.datetime64(month, "M"))


def _by_hour(rows: pd.DataFrame) -> Grouping:
    return np.floor(rows["solar_hour"].to_numpy() + 0.5).astype(np.int64) % 24, int


def _by_sky(rows: pd.DataFrame) -> Grouping:
    index = rows["clearsky_index"].to_numpy()
    names = [*tuned.SKY_CLASSES, "unknown"]
    return np.where(np.isnan(index), len(tuned.SKY_CLASSES), sky_class(index)), names.__getitem__


GROUPINGS: dict[str, Callable[[pd.DataFrame], Grouping]] = {"month": _by_month, "hour": _by_hour, "sky": _by_sky}


def split_rows(rows: pd.DataFrame, chosen: np.ndarray, by: str) -> Iterator[tuple[str | int, np.ndarray]]:
    """The name of each group, and the positions of the `chosen` rows that are in it."""
    keys, name = GROUPINGS[by](rows)
    positions = np.flatnonzero(chosen)
    for key, members in sorted(pd.Series(positions).groupby(keys[positions]).indices.items()):
        yield name(int(key)), positions[members]


# Which plants yield less than their neighbours. The weather's error is common to them, and cancels in the ratio.

RECENT_DAYS = 30
MOST_NEIGHBOURS, FURTHEST_KM = 8, 150
FEWEST_NEIGHBOURS, FEWEST_COMMON_DAYS = 2, 7
LOW_YIELD = 0.85
_EARTH_KM = 6371


@dataclass(frozen=True)
class RecentYield:
    """A plant's last held-out days. The energies may have any one unit."""

    place: tuple[float, float]  # latitude and longitude
    days: np.ndarray
    measured: np.ndarray
    expected: np.ndarray  # days by 2: from the plant's own curve, and from its nameplate; NaN if it declares none


def compare_with_neighbours(plants: Mapping[str, RecentYield]) -> dict[str, tuple[float | None, ...]]:
    """Each plant's measured over expected energy, as a multiple of its neighbours' on the same days, in the median.

    The first ratio shows a loss that is new, and the second also one that the curve has learned to expect.
    """
    yields = list(plants.values())
    latitude, longitude = np.radians([it.place for it in yields]).reshape(-1, 2).T
    points = np.column_stack(
        [np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude), np.sin(latitude)]
    )
    _, nearest = KDTree(points).query(points, MOST_NEIGHBOURS + 1, distance_upper_bound=FURTHEST_KM / _EARTH_KM)
    ratios = {}
    for own, (name, found) in enumerate(zip(plants, nearest, strict=True)):
        pairs = [_ratios(yields[own], yields[other]) for other in found if other not in (own, len(yields))]
        known = (column[np.isfinite(column)] for column in np.reshape(pairs, (-1, 2)).T)
        ratios[name] = tuple(float(np.median(it)) if len(it) >= FEWEST_NEIGHBOURS else None for it in known)
    return ratios


def _ratios(own: RecentYield, other: RecentYield) -> np.ndarray:
    common, ours, theirs = np.intersect1d(own.days, other.days, return_indices=True)
    if len(common) < FEWEST_COMMON_DAYS:
        return np.full(2, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):  # a neighbour that gave nothing is no measure
        own_index = own.measured[ours].sum() / own.expected[ours].sum(axis=0)
        return own_index / (other.measured[theirs].sum() / other.expected[theirs].sum(axis=0))


# 95% intervals on errors, from resampling runs of whole days.
#
# Errors within a day, and on neighbouring days, share their weather. Resampling single rows would ignore that and make
# every gain look certain.

Metric = Literal["rmse", "mae"]
CONFIDENCE = 0.95
FEWEST_DAYS = 7
_DRAWS = 2000
_EXPONENTS = {"rmse": 2, "mae": 1}


@dataclass(frozen=True)
class Interval:
    """With fewer than FEWEST_DAYS days the bounds are NaN, so that any comparison with them is false."""

    estimate: float
    low: float
    high: float
    days: int


@dataclass(frozen=True)
class ResampledErrors:
    """Several models' errors on the same draws of days. The methods take models by position."""

    errors: np.ndarray  # models by draws; the first draw is the sample itself
    days: int

    def error(self, model: int) -> Interval:
        return self._interval(self.errors[model])

    def difference(self, first: int, second: int) -> Interval:
        """The error of `first` minus that of `second`. `first` is really the better one if `high < 0`."""
        return self._interval(self.errors[first] - self.errors[second])

    def skill(self, model: int, reference: int) -> Interval:
        """The share of the reference's error that the model removes."""
        return self._interval(1 - self.errors[model] / np.where(self.errors[reference], self.errors[reference], np.nan))

    def _interval(self, values: np.ndarray) -> Interval:
        if self.days < FEWEST_DAYS:
            return Interval(float(values[0]), math.nan, math.nan, self.days)
        # Plain percentiles are too narrow for few blocks, so widen them as Student's t widens a normal interval.
        blocks = self.days / _block_length(self.days)
        tail = ndtr(stdtrit(blocks - 1, (1 - CONFIDENCE) / 2) * math.sqrt(blocks / (blocks - 1)))
        low, high = np.quantile(values[1:], [tail, 1 - tail])
        return Interval(float(values[0]), float(low), float(high), self.days)


def resample_errors(
    predictions: Sequence[ArrayLike], observed: ArrayLike, days: ArrayLike, metric: Metric = "rmse"
) -> ResampledErrors:
    """A circular block bootstrap over `days` (each row's day number), on the rows that every model predicts."""
    errors = np.array([np.subtract(predicted, observed, dtype=float) for predicted in predictions])
    known = np.isfinite(errors).all(axis=0)
    if not known.any():
        return ResampledErrors(np.full((len(predictions), 1), np.nan), 0)
    day = np.asarray(days, dtype=np.int64)[known]
    day -= day.min()
    exponent = _EXPONENTS[metric]
    totals = np.array([np.bincount(day), *(np.bincount(day, np.abs(error[known]) ** exponent) for error in errors)])
    totals = totals[:, totals[0] > 0]
    drawn = np.column_stack([totals.sum(axis=1), _draw_sums(totals)])
    return ResampledErrors((drawn[1:] / drawn[0]) ** (1 / exponent), totals.shape[1])


def _draw_sums(totals: np.ndarray) -> np.ndarray:
    days = totals.shape[1]
    length = _block_length(days)
    block_sums = np.sum([np.roll(totals, -offset, axis=1) for offset in range(length)], axis=0)
    starts = np.random.default_rng(0).integers(days, size=(_DRAWS, days // length))
    return np.array([sums[starts].sum(axis=1) for sums in block_sums])


def _block_length(days: int) -> int:
    return max(1, int(days ** (1 / 3)))


# Every score of a comparison, as one JSON-ready document.

# A row with several of these flags counts toward the first.
_LOSS_CAUSES = ("snow", "outage", "curtailed")


def score_comparison(comparison: Comparison) -> dict[str, Any]:
    """Score each model on all daytime rows and on the clean ones, and break the subject's error down.

    Models come best first. One that lacks a prediction for some rows comes after all that have none missing.
    """
    selections = {"all": comparison.scored, "clean": comparison.clean}
    models = {
        name: {selection: score_model(comparison, name, rows) for selection, rows in selections.items()}
        for name in comparison.predictions
    }
    ranking = sorted(models, key=lambda name: _rank(models[name]["all"]))
    scores = {
        "subject": comparison.subject,
        "capacity_kw": comparison.capacity_kw,
        "rows": _describe_rows(comparison),
        "models": {name: models[name] for name in ranking},
        **{f"by_{grouping}": _break_down(comparison, grouping) for grouping in GROUPINGS},
        "losses": _estimate_losses(comparison),
    }
    if comparison.levels:
        scores["quantiles"] = score_quantiles(comparison)
    if comparison.imbalance:
        scores["imbalance"] = _score_imbalance(comparison, comparison.imbalance)
    return scores


def _score_imbalance(comparison: Comparison, prices: Imbalance) -> dict[str, Any]:
    """The cost of bidding each model, and the subject's cheapest quantile if it has that one; cheapest first."""
    rows, hours = comparison.scored, comparison.hours_per_row
    bids = {name: comparison.predicted(name)[rows] for name in comparison.predictions}
    if comparison.quantiles is not None and (best := quantile_name(prices.level)) in comparison.quantiles:
        bids[best] = comparison.quantiles[best].to_numpy()[rows]
    delivered_kwh = comparison.measured[rows] * hours
    costs = {name: prices.cost(bid * hours, delivered_kwh) for name, bid in bids.items() if np.isfinite(bid).all()}
    return {
        **prices.model_dump(),
        "level": prices.level,
        "delivered_kwh": float(delivered_kwh.sum()),
        "cost": dict(sorted(costs.items(), key=lambda item: item[1])),
    }


def score_model(comparison: Comparison, name: str, chosen: np.ndarray) -> dict[str, float]:
    """One model's scores on those of the `chosen` rows that it predicts, beside the physics on just those rows."""
    rows = np.flatnonzero(chosen & np.isfinite(comparison.predicted(name)))
    predictions = [comparison.predicted(model)[rows] for model in (name, PHYSICS, comparison.subject)]
    measured, days = comparison.measured[rows], comparison.days[rows]
    resampled = resample_errors(predictions, measured, days)
    error, skill, difference = resampled.error(0), resampled.skill(0, 1), resampled.difference(0, 2)
    daily_error = np.abs(np.bincount(days - days.min(), predictions[0] - measured)).sum() if len(rows) else 0.0
    return score(predictions[0], measured, comparison.capacity_kw) | {
        "missing": int(chosen.sum()) - len(rows),
        "rmse_low": error.low,
        "rmse_high": error.high,
        "physics_rmse": resampled.error(1).estimate,
        "skill_percent": 100 * skill.estimate,
        "skill_low_percent": 100 * skill.low,
        "skill_high_percent": 100 * skill.high,
        "rmse_difference": difference.estimate,
        "rmse_difference_low": difference.low,
        "rmse_difference_high": difference.high,
        "daily_energy_mae_kwh": ratio(daily_error * comparison.hours_per_row, resampled.days),
        "daily_energy_error_percent": 100 * ratio(daily_error, measured.sum()),
        "energy_bias_percent": 100 * ratio((predictions[0] - measured).sum(), measured.sum()),
    }


def _rank(scores: dict[str, float]) -> tuple[bool, float]:
    return scores["missing"] > 0, scores["rmse"] if scores["n"] else np.inf


def _describe_rows(comparison: Comparison) -> dict[str, Any]:
    dates = as_dates(np.unique(comparison.days[comparison.scored]))
    starts = comparison.rows.index[comparison.scored].tz_convert(comparison.timezone)
    measured = comparison.daytime & np.isfinite(comparison.measured)
    return {
        "covers": f"daytime rows (solar zenith under {DAYTIME_ZENITH:g}°) with measured power and weather",
        "first_day": str(dates[0]) if len(dates) else None,
        "last_day": str(dates[-1]) if len(dates) else None,
        "first_row": starts[0].isoformat() if len(starts) else None,
        "last_row": starts[-1].isoformat() if len(starts) else None,
        "days": len(dates),
        "all": int(comparison.scored.sum()),
        "clean": int(comparison.clean.sum()),
        "without_measurement": int((comparison.daytime & ~measured).sum()),
        "without_prediction": int((measured & ~comparison.scored).sum()),
    }


def _break_down(comparison: Comparison, grouping: str) -> list[dict[str, Any]]:
    subject, physics = comparison.predicted(comparison.subject), comparison.predicted(PHYSICS)
    groups = []
    for name, rows in split_rows(comparison.rows, comparison.scored, grouping):
        measured = comparison.measured[rows]
        scores = score(subject[rows], measured, comparison.capacity_kw)
        groups.append(
            {
                grouping: name,
                **{key: scores[key] for key in ("n", "rmse_percent", "mae_percent", "mbe_percent")},
                "physics_rmse_percent": score(physics[rows], measured, comparison.capacity_kw)["rmse_percent"],
                "measured_kwh": float(measured.sum()) * comparison.hours_per_row,
                "predicted_kwh": float(subject[rows].sum()) * comparison.hours_per_row,
            }
        )
    return groups


def _estimate_losses(comparison: Comparison) -> list[dict[str, Any]]:
    """The energy that the subject expected of clear modules and did not get, on the rows flagged for each cause."""
    flags, uncounted = split_flags(comparison.rows), comparison.scored.copy()
    expected = comparison.predicted(comparison.subject) if comparison.snow_free_kw is None else comparison.snow_free_kw
    shortfall = expected - comparison.measured
    losses: list[dict[str, Any]] = []
    for cause in _LOSS_CAUSES:
        rows = uncounted & flags.get(cause, False)
        uncounted &= ~rows
        # Summing before the floor lets the model's own errors cancel instead of counting as loss.
        lost_kwh = max(float(shortfall[rows].sum()), 0.0) * comparison.hours_per_row
        days = len(np.unique(comparison.days[rows]))
        losses.append({"cause": cause, "n": int(rows.sum()), "days": days, "lost_kwh": lost_kwh})
    delivered_kwh = float(comparison.measured[comparison.scored].sum()) * comparison.hours_per_row
    possible_kwh = delivered_kwh + sum(loss["lost_kwh"] for loss in losses)
    return [loss | {"lost_percent": 100 * ratio(loss["lost_kwh"], possible_kwh)} for loss in losses]


def score_quantiles(comparison: Comparison) -> dict[str, Any]:
    """Pinball loss, CRPS, and the coverage and width of the band nearest to 90%: overall, by month and by sky."""
    assert comparison.quantiles is not None
    levels = list(comparison.levels.values())
    quantiles = np.asfortranarray(comparison.quantiles[list(comparison.levels)].to_numpy(dtype=float))
    scored = comparison.scored & np.isfinite(quantiles).all(axis=1)
    measured, band = comparison.measured, nearest_band(levels, 0.9)
    losses = {name: np.full(len(measured), np.nan) for name in ("pinball", "crps")}
    losses["pinball"][scored] = pinball_by_row(quantiles[scored], measured[scored], levels)
    losses["crps"][scored] = crps_by_row(np.asfortranarray(quantiles[scored]), measured[scored], levels)
    # A point prediction's CRPS is its absolute error, which puts the physics on the same scale.
    losses["physics_crps"] = np.abs(comparison.predicted(PHYSICS) - measured)

    def summarise(rows: np.ndarray) -> dict[str, float]:
        scores = {name: ratio(loss[rows].sum(), len(rows)) for name, loss in losses.items()}
        covered = {}
        if band:
            low, high = (quantiles[rows, edge] for edge in band)
            scores["width"] = width(low, high)
            covered["coverage_percent"] = 100 * coverage(low, high, measured[rows])
        shares = {f"{name}_percent": 100 * ratio(value, comparison.capacity_kw) for name, value in scores.items()}
        return {"n": len(rows)} | scores | shares | covered

    histogram = pit(quantiles[scored], measured[scored], levels)
    return {
        "levels": levels,
        "band": [levels[edge] for edge in band] if band else None,
        "all": summarise(np.flatnonzero(scored)),
        "clean": summarise(np.flatnonzero(scored & comparison.clean)),
        "reliability": np.cumsum(histogram)[:-1].tolist(),  # the share of observations below each quantile
        "pit": histogram.tolist(),
        **{
            f"by_{by}": [{by: name} | summarise(rows) for name, rows in split_rows(comparison.rows, scored, by)]
            for by in ("month", "sky")
        },
    }


def nearest_band(levels: list[float], share: float) -> tuple[int, int] | None:
    """The positions of the two levels nearest to the edges of the central band that holds `share`."""
    edges = ((1 - share) / 2, (1 + share) / 2)
    pairs = combinations(range(len(levels)), 2)
    return min(pairs, key=lambda pair: math.dist([levels[edge] for edge in pair], edges), default=None)
