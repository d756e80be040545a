"""Which models a search or an ensemble of chains may try."""

from collections.abc import Collection

from solarcurve.physics.stages.catalog import STAGES
from solarcurve.physics.system import System

SEARCHED_STAGES = ("separation", "transposition", "reflection", "temperature", "dc")
_MADE_NEEDLESS_BY = {
    "separation": "poa_global|dni|dhi",
    "transposition": "poa_global",
    "temperature": "temp_module",
}


def open_choices(system: System, columns: Collection[str]) -> dict[str, list[str]]:
    """The quick models whose inputs are at hand, for each stage that neither the plant file nor a sensor settles."""
    choices = {}
    for stage in SEARCHED_STAGES:
        settled = [*STAGES[stage].implied, _MADE_NEEDLESS_BY.get(stage, "")]
        if getattr(system.chain, stage) is None and not any(system.has(key, columns) for key in settled):
            choices[stage] = [
                name
                for name, model in STAGES[stage].models.items()
                if not model.slow and all(system.has(key, columns) for key in model.needs)
            ]
    return choices
