"""Bringing the state of a model from an earlier format to the present one."""

from typing import Any

import numpy as np

from solarcurve.models.trees import from_lightgbm, from_nodes


def migrate(kind: str, state: dict[str, Any], version: int) -> dict[str, Any]:
    if kind != "power_curve":
        return state
    state = _from_format_1(state) if version == 1 else state
    for learned in _tree_learners(state):
        _renew_trees(learned)
    return state


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """The ensembles' chains stood among the quantiles, and analogs compared clear-sky power in kW."""
    quantiles = state["quantiles"] or {}
    ensembles = quantiles.pop("chains", {})
    if analogs := quantiles.get("learned", {}).get("analogs"):
        plant = state["system"]["plant"]
        capacity_kw = plant["output_factor"] * sum(array["dc_capacity_kw"] for array in plant["arrays"] or [plant])
        analogs["stretch"] = np.where(analogs["columns"] == 0, capacity_kw, 1) * analogs["stretch"]
    return state | {"ensembles": ensembles}


def _tree_learners(state: dict[str, Any]) -> list[dict[str, Any]]:
    """What each learner that may have trees has learned."""
    points = [member["trainer"]["learned"] for member in state["blend"]["members"] if "trainer" in member]
    snow = state.get("adjustments", {}).get("snow", {}).get("forests", {})
    return [*points, *(forest["trees"] for forest in snow.values())]


def _renew_trees(learned: dict[str, Any]) -> None:
    """Boosters were LightGBM's text. Forests had every array for every node, and a leaf was its own child."""
    if "text" in learned:
        learned |= from_lightgbm(learned.pop("text").decode())
    if learned.pop("depth", None) is not None:
        learned |= from_nodes(learned, learned["children"][:, 0] == np.arange(len(learned["children"])))
