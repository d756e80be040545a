"""The calibration as a whole: orientation, AC limit, horizon, temperature coefficient and size, in that order."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from solarcurve import tuned
from solarcurve.errors import InputError
from solarcurve.physics.angles import Array
from solarcurve.physics.calibration.orientation import (
    ClearDays,
    TwoPlanes,
    fit_orientation,
    fit_two_planes,
    toward_usual,
)
from solarcurve.physics.calibration.parameters import (
    Sample,
    fit_ac_limit,
    fit_flat_share,
    fit_gamma,
    fit_horizon,
    misfit,
)
from solarcurve.physics.chain import Sky, ac_power, observe_sky, without_sensors
from solarcurve.physics.stages.electrical import DC, DcInput
from solarcurve.physics.system import System, poleward_arrays, usual_orientation

_FEWEST_ROWS = 5
_SEASON_DAYS = 60
_NEARLY_FLAT = 5  # degrees of tilt, up to which the azimuth hardly matters
_FACES_POLE = "The fitted surface_azimuth, {:g}, faces the pole, which is rare. Declare the orientation if you know it."
_BRIEF_HISTORY = (
    f"The tilt was fitted on less than {_SEASON_DAYS} days, in which the sun's path changes little, so it may be 10° "
    "or more off. Declare surface_tilt if you know it."
)
_FEW_CLEAR_DAYS = "There are too few clear days to fit the orientation, so {} is assumed. Declare it in [plant]."
_TWO_PLANES = (
    "Two planes fit far better than one. Both are tilted by {:g}°; {:.0%} of the capacity faces {:g}°, and the rest "
    "{:g}°. Declare them in [[plant.arrays]] if you know them."
)
_HORIZON = (
    "The power shows an obstacle up to {:g}° high, around the azimuth {:g}°, so a horizon was learned. Where the "
    "sun has not yet stood low, it is a guess. Declare site.horizon if you know it."
)
_ODD_FACTOR = (
    "The plant gives {:.2f} times what its declared capacity and this weather would. Check dc_capacity_kw, the "
    "orientation and the units."
)
_RIVAL_SEPARATION = "dirint"  # beats Erbs on good sensors, and loses on forecasts
_MOST_TRIAL_ROWS = 8000


@dataclass(frozen=True)
class Calibration:
    system: System
    fitted: dict[str, float | str]  # by key of [plant]; also second_azimuth, second_share and flat_share
    notes: tuple[str, ...]  # doubts and assumptions, as sentences for the user


@dataclass(frozen=True)
class _Fitted:
    """The keys of [plant] that have been fitted so far."""

    keys: dict[str, Any]
    planes: TwoPlanes | None = None
    notes: tuple[str, ...] = ()

    def __or__(self, more: dict[str, Any]) -> "_Fitted":
        return replace(self, keys=self.keys | more)

    def applied_to(self, sample: Sample) -> Sample:
        capacity_kw = self.keys.get("dc_capacity_kw", sample.inputs.plant.total_dc_kw or 1.0)
        return sample.with_plant(**self.keys | (self.planes.plant_keys(capacity_kw) if self.planes else {}))

    def reported(self) -> dict[str, float | str]:
        keys = self.planes.reported() | self.keys if self.planes else self.keys
        return {key: str(it).lower() if isinstance(it, bool) else it for key, it in keys.items() if it is not None}


def calibrate(
    system: System,
    weather: pd.DataFrame,
    power_kw: Array,
    duration: pd.Timedelta,
    sky: Sky | None = None,
    *,
    adapts: bool = False,
) -> Calibration:
    """Fit the keys that `system.plant` lacks, and always its `output_factor`, on the rows where power is not NaN.

    What is declared is kept. The result's chain gives the same energy on those rows as was measured. If it `adapts`,
    it also learns a horizon, and how this source of weather is best separated and transposed.
    """
    declared, sky = system.plant, sky or observe_sky(system, weather, duration)
    power_kw = np.asarray(power_kw, float)
    free = () if declared.arrays else declared.missing_orientation

    def take(system: System) -> Sample:
        start = {key: usual_orientation(system.site)[key] for key in free}
        start |= {} if declared.total_dc_kw else {"dc_capacity_kw": float(np.quantile(power_kw[power_kw > 0], 0.99))}
        sample = Sample.take(system.with_plant(**start, output_factor=1.0), weather, power_kw, duration, sky)
        # Snow also slides on the rows that are ignored.
        return (
            sample.select(np.flatnonzero(np.isfinite(sample.power_kw))) if sample.models["snow"] == "none" else sample
        )

    if np.count_nonzero(power_kw[sky.sun.up] > 0) < _FEWEST_ROWS:
        raise InputError(
            "There is almost no measured power while the sun is up, so the plant cannot be calibrated. "
            "Check the power column, the time zone and the site's longitude."
        )
    sample = take(system)
    fitted = _fit_orientation(sample, free)
    if all(limit is None for limit, _ in declared.inverters):
        cloudless = replace(sample, inputs=without_sensors(sample.inputs), irradiance=sample.inputs.clear)
        fitted |= {"ac_capacity_kw": fit_ac_limit(sample, fitted.applied_to(cloudless).run().power_kw)}
    if adapts and "poa_global" not in weather:
        system, sample, fitted = _adapt(system, sample, fitted, free, take)
    sample = fitted.applied_to(sample)
    if declared.gamma_pdc is None and "plant.gamma_pdc" in DC[sample.models["dc"]].uses:
        fitted |= {"gamma_pdc": fit_gamma(sample.with_plant(ac_capacity_kw=None))}
    return _fit_size(system, sample, fitted)


def _fit_orientation(sample: Sample, free: tuple[str, ...]) -> _Fitted:
    plant = sample.inputs.plant
    if not free:
        return _Fitted({})
    if not (candidates := ClearDays.among(sample)):
        assumed = " and ".join(f"{key} = {getattr(plant, key):g}" for key in free)
        return _Fitted({}, notes=(_FEW_CLEAR_DAYS.format(assumed),))
    found = fit_orientation(candidates, free, may_track=len(free) == 2 and plant.tracking is None)
    if "tracking" in found.keys:
        return _Fitted(found.keys)
    notes = [_BRIEF_HISTORY] if "surface_tilt" in free and np.ptp(sample.inputs.days) < _SEASON_DAYS else []
    # Rows, strings and a sensor in the array's plane are declared of one plane.
    has_layout = any((plant.gcr, plant.rows, plant.height_ratio, plant.modules_per_string))
    may_split = len(free) == 2 and not has_layout and "poa_global" not in sample.inputs.weather
    if may_split and (planes := fit_two_planes(candidates, found)):
        return _Fitted({}, planes, (_TWO_PLANES.format(planes.surface_tilt, planes.share, *planes.azimuths), *notes))
    keys = toward_usual(found, sample)
    facing = System(site=sample.inputs.site, plant=plant.replace(**keys))
    if "surface_azimuth" in free and (facing.plant.surface_tilt or 0) > _NEARLY_FLAT:
        notes += map(_FACES_POLE.format, poleward_arrays(facing))
    return _Fitted(keys, notes=tuple(notes))


def _adapt(
    system: System, sample: Sample, fitted: _Fitted, free: tuple[str, ...], take: Callable[[System], Sample]
) -> tuple[System, Sample, _Fitted]:
    """Learn the horizon, the flat share and the separation."""

    def trial(sample: Sample) -> Sample:
        few = fitted.applied_to(sample.thinned(_MOST_TRIAL_ROWS))
        few = few.with_plant(output_factor=_output_factor(few)) if few.inputs.plant.total_ac_kw else few
        return few.with_inputs(flat_share=fit_flat_share(few))

    best = trial(sample)
    if not system.site.horizon and (horizon := fit_horizon(best.with_inputs(flat_share=0.0))):
        system = system.replace(site=system.site.replace(horizon=horizon))
        sample = sample.with_inputs(site=system.site)
        fitted = _fit_orientation(sample, free) | {
            key: it for key, it in fitted.keys.items() if key == "ac_capacity_kw"
        }
        azimuth, elevation = max(horizon, key=lambda point: point[1])
        fitted, best = replace(fitted, notes=(*fitted.notes, _HORIZON.format(elevation, azimuth))), trial(sample)
    columns = sample.inputs.weather
    if "ghi" in columns and not system.has("chain.separation|site.atmosphere.yang5_regime|dni|dhi", columns):
        other = take(rival := system.with_models(separation=_RIVAL_SEPARATION))
        if misfit(tried := trial(other)) < (1 - tuned.OPTION_MARGIN) * misfit(best):
            system, sample, best = rival, other, tried
    share = best.inputs.flat_share
    return system.replace(flat_share=share), sample.with_inputs(flat_share=share), fitted


def _fit_size(system: System, sample: Sample, fitted: _Fitted) -> Calibration:
    """The last step: the capacity, if it is not declared, and the output factor."""
    sample, notes = fitted.applied_to(sample), fitted.notes
    factor = _output_factor(sample)
    if system.plant.total_dc_kw is None:
        fitted |= {"dc_capacity_kw": float(f"{(sample.inputs.plant.total_dc_kw or 1) * factor:.4g}")}
        sample = fitted.applied_to(sample)
        factor = _output_factor(sample)
    elif not 0.6 < factor < 1.5:
        notes += (_ODD_FACTOR.format(factor),)
    reported = (fitted | {"flat_share": system.flat_share or None, "output_factor": factor}).reported()
    return Calibration(system.replace(plant=sample.inputs.plant.replace(output_factor=factor)), reported, notes)


def _output_factor(sample: Sample) -> float:
    """The factor on DC power that makes modelled and measured energy equal. Clipping makes this a search."""
    result = sample.run()
    rows = np.isfinite(result.power_kw + sample.power_kw)
    measured = float(np.maximum(sample.power_kw[rows], 0).sum())
    if measured <= 0 or result.power_kw[rows].sum() <= 0:
        raise InputError(
            "No daylight row has both irradiance and measured power, so the plant cannot be calibrated. "
            "Check the columns, their units and the time zones."
        )
    dc_inputs = [array.dc_input for array in result.dc]
    highest = 3 * measured / sum(float(dc_input.power_kw[rows].sum()) for dc_input in dc_inputs)
    factor = 1.0
    for _ in range(40):
        scaled = [DcInput(dc_input.power_kw * factor, dc_input.volts) for dc_input in dc_inputs]
        modelled = ac_power(sample.with_plant(output_factor=factor).inputs, sample.models, scaled)["transformer"]
        ratio = measured / max(float(modelled[rows].sum()), 1e-3 * measured)
        # An AC limit declared too low can make the measured energy unreachable.
        factor, before = min(factor * ratio, highest), factor
        if abs(factor / before - 1) < 1e-7:
            break
    return factor
