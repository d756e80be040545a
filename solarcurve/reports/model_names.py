"""The models in a plant owner's words. Flags, JSON and columns use the keys."""

from collections.abc import Mapping
from typing import NamedTuple

from solarcurve.models.scoring.metrics import PHYSICS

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
