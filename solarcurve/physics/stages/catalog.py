"""All stages, in the order in which the light passes them. The plant file, the search and the listing read this."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from solarcurve.physics.stages import clear_sky, losses, reflection
from solarcurve.physics.stages.base import Model
from solarcurve.physics.stages.electrical import DC, INVERTER
from solarcurve.physics.stages.irradiance import SEPARATION, TRANSPOSITION
from solarcurve.physics.stages.losses import SNOW, SOILING
from solarcurve.physics.stages.shading import BIFACIAL, SHADING
from solarcurve.physics.stages.temperature import TEMPERATURE


@dataclass(frozen=True)
class Stage:
    """A table of models, whose first is the default.

    `implied` maps an input to the model that it selects when [chain] names none, so that a declared `gcr` or
    `bifaciality` is not silently ignored. The first match wins, and `a&b` asks for both inputs.
    """

    models: Mapping[str, Model[Any]]
    implied: Mapping[str, str] = field(default_factory=dict)

    @property
    def default(self) -> str:
        return next(iter(self.models))


STAGES = {
    "clear_sky": Stage(clear_sky.CLEAR_SKY, {"ghi_clear": "columns"}),
    "cloud": Stage(clear_sky.CLOUD),
    "separation": Stage(SEPARATION, {"site.atmosphere.yang5_regime": "yang5"}),
    "transposition": Stage(TRANSPOSITION),
    "shading": Stage(SHADING, {"plant.gcr": "view_factor"}),
    "reflection": Stage(reflection.REFLECTION),
    "diffuse_reflection": Stage(reflection.DIFFUSE_REFLECTION),
    "soiling": Stage(SOILING),
    "bifacial": Stage(
        BIFACIAL,
        {
            "plant.height_ratio": "infinite_sheds",
            "plant.bifaciality&plant.coefficients.rear_view_factor": "view_factor",
            "plant.bifaciality": "transposed",
        },
    ),
    "temperature": Stage(TEMPERATURE, {"plant.coefficients.linear_temperature": "linear", "plant.noct": "ross"}),
    "dc": Stage(DC, {"plant.module|plant.datasheet": "single_diode", "plant.coefficients.beyer": "beyer"}),
    "snow": Stage(SNOW),
    "degradation": Stage(losses.DEGRADATION, {"plant.degradation_percent": "linear"}),
    "dc_cable": Stage(losses.DC_CABLE, {"plant.dc_cable_percent": "ohmic"}),
    "losses": Stage(losses.LUMP_LOSSES),
    "inverter": Stage(INVERTER, {"plant.inverter": "sandia"}),
    "ac_cable": Stage(losses.AC_CABLE, {"plant.ac_cable": "ohmic"}),
    "transformer": Stage(
        losses.TRANSFORMER,
        {"plant.transformer.iron_loss_kw|plant.transformer.copper_loss_kw": "nameplate", "plant.transformer": "lumped"},
    ),
}


def modelled_losses(models: Mapping[str, str]) -> list[str]:
    """The items of the lump loss that these models, by stage, compute themselves."""
    return [item for stage, name in models.items() if (item := STAGES[stage].models[name].replaces)]


def describe_stage(stage: str) -> list[dict[str, Any]]:
    """A stage's models as plain data."""
    table = STAGES[stage]
    return [
        {
            "name": name,
            "default": name == table.default,
            "source": model.source,
            "needs": model.needs,
            "uses": model.uses,
            "selected_by": [key for key, implied in table.implied.items() if implied == name],
        }
        for name, model in table.models.items()
    ]
