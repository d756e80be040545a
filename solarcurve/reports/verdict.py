"""The models and their scores in a plant owner's words."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from solarcurve import tuned
from solarcurve.formatting import count, number, span
from solarcurve.models.scoring.metrics import PHYSICS
from solarcurve.models.scoring.scores import FEWEST_DAYS

# The models in a plant owner's words. Flags, JSON and columns use the keys.

# In legends
MEASURED, PREDICTED, PHYSICS_ALONE = "measured", "predicted", "physics alone"


class ModelName(NamedTuple):
    words: str
    meaning: str


_NAMES = {
    PHYSICS: ModelName(PHYSICS_ALONE, "Power worked out from the sun, the weather, and the plant's size and angles."),
    "linear": ModelName("simple correction", "Physics, with its usual errors corrected by one weighted sum."),
    "forest": ModelName("similar past hours", "Physics, corrected by what the plant gave in like conditions."),
    "boosting": ModelName("learned rules", "Physics, corrected by many small if-then rules that build on each other."),
    "mlp": ModelName("neural network", "Physics, corrected by a small neural network."),
    "shared": ModelName("what the fleet has learned", "Physics, corrected by the errors seen at many plants."),
    "blend": ModelName("mix of models", "A weighted average of the models that did best in training."),
    "ensemble": ModelName("average of physical models", "The mean of many ways to do the physics."),
    "P(G)": ModelName("sunlight formula", "A straight-line fit of power to the light on the modules."),
    "P(G,Tm)": ModelName(
        "sunlight and module heat formula", "A straight-line fit of power to light and module temperature."
    ),
    "P(G,Ta)": ModelName("sunlight and air heat formula", "A straight-line fit of power to light and air temperature."),
    "pick": ModelName("training's choice", "In each period, the model that training chose beforehand."),
    "persistence": ModelName("same as yesterday", "The previous day's share of clear-sky power. It needs no weather."),
    "climatology": ModelName("the usual day", "The training days' share of clear-sky power. It needs no weather."),
}


def model_names(job: str) -> Mapping[str, ModelName]:
    """By key. In an evaluation the user names the models, so one that is called "forest" may be anything."""
    return {PHYSICS: _NAMES[PHYSICS]} if job == "evaluate" else _NAMES


def in_words(key: str, job: str) -> str:
    names = model_names(job)
    return names[key].words if key in names else key


# What the scores amount to, in plain sentences.

_CAUSES = {"snow": "snow", "outage": "outages", "curtailed": "curtailment"}
_COVERAGE_TOLERANCE = 5.0  # percentage points


@dataclass(frozen=True)
class Verdict:
    headline: str
    points: list[str]


@dataclass(frozen=True)
class Difference:
    """A model's RMSE minus the subject's on the same rows, with its interval, in % of capacity."""

    name: str
    estimate: float
    low: float
    high: float

    @property
    def verdict(self) -> str:
        if math.isnan(self.low):
            return "too few days"
        if self.low == self.high == 0:
            return "identical"
        return "worse" if self.low > 0 else "better" if self.high < 0 else "may be chance"


def compare_with_subject(scores: Mapping[str, Any]) -> list[Difference]:
    def share(kw: float | None) -> float:
        return math.nan if kw is None else 100 * kw / scores["capacity_kw"]

    return [
        Difference(name, *(share(model["all"][f"rmse_difference{end}"]) for end in ("", "_low", "_high")))
        for name, model in scores["models"].items()
        if name != scores["subject"]
    ]


def judge(scores: Mapping[str, Any], job: str) -> Verdict:
    """The verdict on the subject of `score_comparison`'s document."""
    if not scores["rows"]["all"]:
        return Verdict("No daytime row has both a measurement and a prediction, so there are no scores.", [])
    own = scores["models"][scores["subject"]]["all"]
    name = in_words(scores["subject"], job)
    subject = f"The chosen model, “{name}”," if job == "train" else f"The model “{name}”"
    if scores["subject"] == PHYSICS:
        subject = "The physical model"
    if "periods" in scores:
        subject += ", fitted afresh before each period,"
    headline = f"{subject} predicts daytime power with an error of {number(own['rmse_percent'], 1)}% of capacity"
    standing, evidence = _against_physics(scores)
    points = [
        evidence,
        _rival(scores, job),
        *(describe(scores) for describe in (_energy, _flagged_rows, _band, _seasons)),
    ]
    return Verdict(f"{headline}{standing}.", [point for point in points if point])


def _against_physics(scores: Mapping[str, Any]) -> tuple[str, str]:
    """The end of the headline, and the sentence that backs it."""
    own = scores["models"][scores["subject"]]["all"]
    skill, low, high = own["skill_percent"], own["skill_low_percent"], own["skill_high_percent"]
    if scores["subject"] == PHYSICS or math.isnan(skill):
        return "", ""
    against = f", against {number(scores['models'][PHYSICS]['all']['rmse_percent'], 1)}% for physics alone"
    if math.isnan(low):
        return against, f"Fewer than {FEWEST_DAYS} days are too few to tell whether that difference is real."
    if low == high == 0:
        return ", the same as physics alone", ""
    if low > 0:
        gain = f"{number(skill, 1)}% less error, with a 95% interval of {span(low, high, 1)}%"
        return against, f"The gain is real: {gain}."
    if high < 0:
        excess = f"{number(-skill, 1)}% more error, with a 95% interval of {span(-high, -low, 1)}%"
        return ", which is worse than physics alone", f"The loss is real: {excess}."
    doubt = f"Its gain over physics, {number(skill, 1)}%, may be chance: the 95% interval is {span(low, high, 1)}%."
    return ", not clearly different from physics alone", doubt


def _rival(scores: Mapping[str, Any], job: str) -> str:
    name, model = next(iter(scores["models"].items()))
    best = model["all"]
    if name == PHYSICS or best["missing"] or not best["rmse_difference_high"] < 0:
        return ""
    return (
        f"On these days “{in_words(name, job)}” did better, at {number(best['rmse_percent'], 2)}%, by more than chance."
    )


def _energy(scores: Mapping[str, Any]) -> str:
    own = scores["models"][scores["subject"]]["all"]
    bias = own["energy_bias_percent"]
    if math.isnan(bias):
        return "The plant delivered no energy on these days."
    total = "within 0.1%" if abs(bias) < 0.1 else f"{number(abs(bias), 1)}% too {'high' if bias > 0 else 'low'}"
    daily = number(own["daily_energy_error_percent"], 1)
    return f"A day's energy is off by {daily}% on average, and the total over all days is {total}."


def _flagged_rows(scores: Mapping[str, Any]) -> str:
    rows = scores["rows"]
    if rows["clean"] == rows["all"]:
        return "The data checks objected to none of the scored rows."
    if not rows["clean"]:
        return "The data checks flagged every scored row, so these scores say little about the model."
    error = scores["models"][scores["subject"]]["clean"]["rmse_percent"]
    flagged = count(rows["all"] - rows["clean"], "row")
    text = f"Without the {flagged} flagged by the data checks, the error is {number(error, 1)}%."
    costs = [
        f"{number(loss['lost_percent'], 1)}% to {_CAUSES[loss['cause']]}"
        for loss in scores["losses"]
        if loss["lost_percent"] >= 0.05
    ]
    return f"{text} Energy lost: {', '.join(costs)}." if costs else text


def _band(scores: Mapping[str, Any]) -> str:
    quantiles = scores.get("quantiles")
    if not quantiles or not quantiles["band"] or not quantiles["all"]["n"]:
        return ""
    claimed, covered = 100 * (quantiles["band"][1] - quantiles["band"][0]), quantiles["all"]["coverage_percent"]
    judgement = "too narrow" if covered < claimed else "wider than it need be"
    if abs(covered - claimed) <= _COVERAGE_TOLERANCE:
        judgement = "about right"
    return f"The {claimed:g}% band held {number(covered, 1)}% of the measurements, so it is {judgement}."


def _seasons(scores: Mapping[str, Any]) -> str:
    days = scores["rows"]["days"]
    return (
        f"Only {count(days, 'day')} could be scored. Other seasons may differ." if days < 3 * tuned.SEASON_DAYS else ""
    )
