"""Every score of a comparison, as one JSON-ready document."""

import math
from itertools import combinations
from typing import Any

import numpy as np

from solarcurve.models.scoring.bootstrap import resample_errors
from solarcurve.models.scoring.comparison import GROUPINGS, PHYSICS, Comparison, as_dates, split_flags, split_rows
from solarcurve.models.scoring.imbalance import Imbalance
from solarcurve.models.scoring.metrics import (
    coverage,
    crps_by_row,
    pinball_by_row,
    pit,
    quantile_name,
    ratio,
    score,
    width,
)
from solarcurve.physics.sun import DAYTIME_ZENITH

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
