"""A PV system as the model chain sees it: its site, its plant, its mounting and its choice of models."""

from collections.abc import Collection
from typing import Any

import numpy as np
import pvlib
from pydantic import Field, ValidationInfo, field_validator

from solarcurve.errors import InputError, suggest
from solarcurve.physics.angles import Array, cosd, sind
from solarcurve.physics.plant import Plant, Site, Subarray
from solarcurve.physics.stages.base import Context, Plane
from solarcurve.physics.stages.catalog import STAGES
from solarcurve.physics.sun import Sun
from solarcurve.settings import Settings


class Chain(Settings):
    """A model's name per stage. A stage left out takes the model that the inputs imply, or else its default."""

    clear_sky: str | None = None
    cloud: str | None = None
    separation: str | None = None
    transposition: str | None = None
    shading: str | None = None
    reflection: str | None = None
    diffuse_reflection: str | None = None
    soiling: str | None = None
    bifacial: str | None = None
    temperature: str | None = None
    dc: str | None = None
    snow: str | None = None
    degradation: str | None = None
    dc_cable: str | None = None
    losses: str | None = None
    inverter: str | None = None
    ac_cable: str | None = None
    transformer: str | None = None

    @field_validator("*")
    @classmethod
    def _is_in_the_table(cls, name: str | None, info: ValidationInfo) -> str | None:
        models = STAGES[str(info.field_name)].models
        if name is not None and name not in models:
            raise ValueError(f'unknown model "{name}". {suggest(name, models)} `solarcurve physics` lists them all.')
        return name


class System(Settings):
    site: Site
    plant: Plant = Field(default_factory=Plant)
    chain: Chain = Field(default_factory=Chain)
    # Set by training; not keys of the plant file.
    context: Context = "full"
    flat_share: float = Field(0.0, ge=0, le=1)  # of the horizontal irradiance that is used without transposition

    def with_plant(self, **changes: Any) -> "System":
        return self.replace(plant=self.plant.replace(**changes))

    def with_models(self, **names: str) -> "System":
        return self.replace(chain=self.chain.replace(**names))

    def model_name(self, stage: str, columns: Collection[str] = ()) -> str:
        """The model that a stage runs on weather with these columns."""
        implied = (name for key, name in STAGES[stage].implied.items() if self.has(key, columns))
        return getattr(self.chain, stage) or next(implied, STAGES[stage].default)

    def model_names(self, columns: Collection[str] = ()) -> dict[str, str]:
        return {stage: self.model_name(stage, columns) for stage in STAGES}

    def has(self, key: str, columns: Collection[str] = ()) -> bool:
        """Whether an input, written as in `Model.needs`, is at hand."""
        if "&" in key:
            return all(self.has(part, columns) for part in key.split("&"))
        return any(self._declares(part) if "." in part else part in columns for part in key.split("|"))

    def require(self, stage: str, name: str, columns: Collection[str]) -> None:
        """Refuse a model that lacks an input, or whose loss is also declared as a lump."""
        model = STAGES[stage].models[name]
        if missing := [key.replace("|", " or ") for key in model.needs if not self.has(key, columns)]:
            wanted = " and ".join(key if "." in key else f"the weather column {key}" for key in missing)
            raise InputError(f'The {stage} model "{name}" needs {wanted}. Add that, or set another chain.{stage}.')
        if model.replaces and getattr(self.plant.losses, model.replaces):
            raise InputError(
                f'plant.losses.{model.replaces} would count twice what the {stage} model "{name}" computes. '
                f'Remove it, or set chain.{stage} = "none".'
            )

    def _declares(self, key: str) -> bool:
        first, *path = key.split(".")
        owners: list[Any] = [getattr(self, first)]
        if first == "plant" and path[0] in Subarray.model_fields:
            owners += self.plant.arrays
        for name in path:
            owners = [value for owner in owners if (value := getattr(owner, name)) is not None]
        return bool(owners)


# Mounting: fixed, or tracking about one axis.

DEFAULT_TRACKER_GCR = 0.35


def orient(array: Subarray, sun: Sun) -> Plane:
    """The plane of the array under `sun`. In the dark a tracker rests as it does at noon."""
    if not array.is_tracker:
        tilt, azimuth = array.surface_tilt or 0.0, array.surface_azimuth or 0.0
        return Plane(array, tilt, azimuth, _cos_aoi(tilt, azimuth, sun))
    angles = pvlib.tracking.singleaxis(
        np.minimum(sun.solar_zenith, 90),
        sun.solar_azimuth,
        axis_tilt=array.axis_tilt,
        axis_azimuth=array.axis_azimuth,
        max_angle=array.max_angle,
        backtrack=array.backtrack,
        gcr=array.gcr or DEFAULT_TRACKER_GCR,
    )
    tilts = np.where(sun.up, angles["surface_tilt"], array.axis_tilt)
    azimuths = np.where(sun.up, angles["surface_azimuth"], array.axis_azimuth)
    return Plane(array, tilts, azimuths, _cos_aoi(tilts, azimuths, sun))


def _cos_aoi(tilt: Array | float, azimuth: Array | float, sun: Sun) -> Array:
    return cosd(tilt) * sun.cos_zenith + sind(tilt) * sun.sin_zenith * cosd(sun.solar_azimuth - azimuth)


def usual_orientation(site: Site) -> dict[str, float]:
    """A typical fixed mounting: facing the equator, tilted by three quarters of the latitude, from 5° to 40°."""
    return {
        "surface_tilt": float(np.clip(round(0.75 * abs(site.latitude)), 5, 40)),
        "surface_azimuth": site.equator_azimuth,
    }


def poleward_arrays(system: System) -> list[float]:
    """Azimuths that face the pole outside the tropics, which is usually an azimuth counted from south."""
    if abs(system.site.latitude) < 23.5:
        return []
    tilted = [array.surface_azimuth or 0.0 for array in system.plant.subarrays if array.surface_tilt]
    return [azimuth for azimuth in tilted if abs((azimuth - system.site.equator_azimuth) % 360 - 180) < 45]


# Which models a search or an ensemble of chains may try.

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
