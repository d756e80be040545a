"""Bringing the state of a model from an earlier format to the present one."""

from typing import Any

import numpy as np

from solarcurve.models.learners.trees import from_lightgbm, from_nodes


def migrate(kind: str, state: dict[str, Any], version: int) -> dict[str, Any]:
    if kind != "power_curve" or version > 2:
        return state
    state = _from_format_1(state) if version == 1 else state
    _renew_trees(state)
    _add_constants(state)
    adjustments = state.pop("adjustments", {})
    return state | {"index": None, "snow": adjustments.get("snow"), "seasons": adjustments.get("seasons")}


def _from_format_1(state: dict[str, Any]) -> dict[str, Any]:
    """The ensembles' chains stood among the quantiles, and analogs compared clear-sky power in kW."""
    quantiles = state["quantiles"] or {}
    ensembles = quantiles.pop("chains", {})
    if analogs := quantiles.get("learned", {}).get("analogs"):
        plant = state["system"]["plant"]
        capacity_kw = plant["output_factor"] * sum(array["dc_capacity_kw"] for array in plant["arrays"] or [plant])
        analogs["stretch"] = np.where(analogs["columns"] == 0, capacity_kw, 1) * analogs["stretch"]
    return state | {"ensembles": ensembles}


def _renew_trees(state: dict[str, Any]) -> None:
    """Boosters were LightGBM's text, and forests had a `depth`. Curves of either format may hold them."""
    points = [member["trainer"]["learned"] for member in state["blend"]["members"] if "trainer" in member]
    quantiles = (state["quantiles"] or {}).get("learned", {})
    snow = state.get("adjustments", {}).get("snow", {}).get("forests", {})
    for learned in (*points, *quantiles.values(), *snow.values()):
        if "text" in learned:
            learned |= from_lightgbm(learned.pop("text").decode())
        if "texts" in learned:
            learned["boosters"] = [from_lightgbm(text.decode()) for text in learned.pop("texts")]
        if (forest := learned.get("trees", learned)).pop("depth", None) is not None:
            # Splits and leaves were mixed, and a leaf was its own child. `line` counted the leaves.
            forest |= from_nodes(forest, forest["children"][:, 0] == np.arange(len(forest["children"])))
            learned.pop("line", None)


def _add_constants(state: dict[str, Any]) -> None:
    """The code held these numbers, and the predictors' names told which `extra` columns are read ahead."""
    stems = {name.rpartition(infix)[0] for name in state["predictors"] for infix in ("_mean_", "_trend_")}
    state["forecasts"] = [name for name in state["extra"] if name in stems]
    state["clear_power_floor"] = 0.05
    state["dimmest_light"] = 0.03
    state["snow_reader"] = {"reads_module": False, "reads_records_ahead": True, "mild": 4.0, "melting": 2.0}
    if state["quantiles"]:
        state["quantiles"]["sky_edges"] = [0.4, 0.85]
    if recent := state.get("recent"):
        correction = recent["correction"]
        usual = correction.pop("usual_surprise")
        correction |= {"usual_deviation": usual, "telling_deviation": 5.0, "daytime_clear_power": 0.053}
