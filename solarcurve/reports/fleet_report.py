"""The page that ranks a fleet's plants."""

from collections.abc import Mapping, Sequence
from statistics import median
from typing import Any

from solarcurve.models.scoring import neighbours
from solarcurve.reports.model_names import in_words
from solarcurve.reports.page import render_page


def render_fleet(name: str, plants: Sequence[Mapping[str, Any]], shared_models: Sequence[Mapping[str, Any]]) -> str:
    """`plants` are the outcomes' fields, best first. The page links to plants/NAME/report.html beside it."""
    errors = [plant["rmse_percent"] for plant in plants if plant["rmse_percent"] is not None]
    return render_page(
        "fleet.html",
        name=name,
        count=len(plants),
        trained=[plant for plant in plants if plant["folder"]],
        troubled=[plant for plant in (*shared_models, *plants) if plant["error"] and plant["status"] != "unfinished"],
        unfinished=[plant for plant in plants if plant["status"] == "unfinished"],
        shared_models=shared_models,
        alone=[plant for plant in plants if plant["alone_because"]],
        compared=sum(plant["recent_to_neighbours"] is not None for plant in plants),
        lagging=sorted((plant for plant in plants if _lowest_ratio(plant) < neighbours.LOW_YIELD), key=_lowest_ratio),
        rule=neighbours,
        in_words=in_words,
        errors=errors,
        median_error=median(errors) if errors else None,
    )


def _lowest_ratio(plant: Mapping[str, Any]) -> float:
    ratios = plant["recent_to_neighbours"], plant["nameplate_to_neighbours"]
    return min((ratio for ratio in ratios if ratio is not None), default=1.0)
