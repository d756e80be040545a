"""A year's yield from twelve monthly irradiations, spread over its 8760 hours in solar time.

The methods are those of Abduraimov & Kuchkarov (2026), and of Liu and Jordan as in Simankov et al. (2023).
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pvlib

from solarcurve.errors import InputError
from solarcurve.physics.chain import ArrayIrradiance, ac_power, dc_power, transpose
from solarcurve.physics.stages.base import ChainInputs, Irradiance, Plane
from solarcurve.physics.stages.electrical import DC
from solarcurve.physics.stages.shading import ground_reflected_rear
from solarcurve.physics.stages.temperature import DEFAULT_NOCT
from solarcurve.physics.sun import Sun
from solarcurve.physics.system import System, orient
from solarcurve.physics.yields import textbook_sun
from solarcurve.physics.yields.textbook_sun import extraterrestrial_irradiation, sunset_angle

MONTHS = (
    *("January", "February", "March", "April", "May", "June"),
    *("July", "August", "September", "October", "November", "December"),
)
DAYS_IN_MONTH = np.array([31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31])
MONTH_OF_DAY = np.repeat(np.arange(12), DAYS_IN_MONTH)
MONTH_OF_HOUR = np.repeat(MONTH_OF_DAY, 24)
_DAY_OF_HOUR = np.repeat(np.arange(1, 366), 24)
# Climate tables give a little light for months in which the sun hardly rises, or not at all [kWh/m² a day].
MOST_TWILIGHT = 0.05


def sum_months(hourly: np.ndarray) -> np.ndarray:
    return np.bincount(MONTH_OF_HOUR, hourly)


@dataclass(frozen=True)
class MeanYear:
    """A year in which every hour of a month has the same clearness index."""

    latitude: float
    sun: Sun
    ghi: np.ndarray  # each month's mean daily irradiation [kWh/m²]
    extraterrestrial: np.ndarray  # the same above the atmosphere

    @property
    def twilit(self) -> np.ndarray:
        """The months whose light cannot have come from a risen sun."""
        return self.ghi > self.extraterrestrial

    @property
    def clearness_index(self) -> np.ndarray:
        """The monthly correction factors K_m of Abduraimov and Kuchkarov (2026); 0 without sun."""
        return np.divide(self.ghi, self.extraterrestrial, out=np.zeros(12), where=(self.ghi > 0) & ~self.twilit)

    def irradiance(self, diffuse_fraction: np.ndarray) -> Irradiance:
        """Hourly irradiance that adds up to each month's irradiation, given each month's diffuse share."""
        normal = self.clearness_index[MONTH_OF_HOUR] * _dni_extra(self.sun)
        dni = normal * (1 - diffuse_fraction[MONTH_OF_HOUR])
        twilight = (self.ghi * self.twilit * 1000 / 24)[MONTH_OF_HOUR]
        ghi = normal * self.sun.cos_zenith + twilight
        return Irradiance(ghi, dni, ghi - dni * self.sun.cos_zenith)


def spread_months(latitude: float, ghi: np.ndarray) -> MeanYear:
    """The year whose months have these mean daily irradiations [kWh/m²]. Impossible values are refused."""
    hours = np.arange(len(_DAY_OF_HOUR)) + 0.5
    zenith, azimuth = textbook_sun.sun_angles(latitude, _DAY_OF_HOUR, hours % 24)
    sun = Sun(3600 * hours, zenith, zenith, azimuth, 15 * (hours % 24 - 12), zenith < 90)
    extraterrestrial = sum_months(_dni_extra(sun) * sun.cos_zenith) / DAYS_IN_MONTH / 1000
    _refuse_impossible(latitude, ghi, extraterrestrial)
    return MeanYear(latitude, sun, ghi, extraterrestrial)


def erbs_fraction(clearness_index: np.ndarray) -> np.ndarray:
    """Erbs' diffuse share. pvlib takes no clearness index, so it is given an overhead sun that has this one."""
    ghi = np.maximum(clearness_index, 1e-9) * pvlib.irradiance.get_extra_radiation(1)
    return pvlib.irradiance.erbs(ghi, 0.0, 1)["dhi"] / ghi


def _dni_extra(sun: Sun) -> np.ndarray:
    return textbook_sun.extraterrestrial_normal(_DAY_OF_HOUR) * sun.up


# Each mistake, and how to undo it. The first whose result looks like a climate is named.
_COMMON_MISTAKES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "The seasons look reversed: check the sign of site.latitude, and start with January.": lambda ghi: np.roll(ghi, 6),
    "If the values are MJ/m² a day, divide them by 3.6.": lambda ghi: ghi / 3.6,
    "If the values are monthly totals or mean W/m², divide them by the month's days or by 41.67.": (
        lambda ghi: ghi / 41.67
    ),
    "If the values are Wh/m² a day, divide them by 1000.": lambda ghi: ghi / 1000,
}


def _refuse_impossible(latitude: float, ghi: np.ndarray, extraterrestrial: np.ndarray) -> None:
    if (ghi < 0).any():
        month = int(np.argmin(ghi))
        raise InputError(f"ghi for {MONTHS[month]} is {ghi[month]:g}. Irradiation cannot be negative.")
    most = np.maximum(extraterrestrial, MOST_TWILIGHT)
    if (ghi <= most).all():
        return
    fitting = (
        hint
        for hint, undo in _COMMON_MISTAKES.items()
        if (undo(ghi) <= most).all() and undo(ghi).sum() > 0.25 * most.sum()
    )
    month = int(np.argmax(ghi > most))
    raise InputError(
        f"ghi for {MONTHS[month]} is {ghi[month]:g} kWh/m² a day, above the extraterrestrial irradiation of "
        f"{extraterrestrial[month]:.2f} at latitude {latitude:g}. "
        + next(fitting, "Give each month's mean daily irradiation on a horizontal plane, January first.")
    )


# From the year's hours to power.

METHODS = {"hourly": "Abduraimov & Kuchkarov 2026", "liu-jordan": "Liu and Jordan, as in Simankov et al. 2023"}
# The paper states none. The geometric factor ignores the module's own shadow, and doubles the paper's gain.
DEFAULT_REAR_VIEW_FACTOR = 0.5
# Up to DC power the methods are fixed. From there on, the plant's own chain takes over.
_FIXED_MODELS = {"transposition": "isotropic", "dc": "pvwatts"} | dict.fromkeys(
    ("shading", "soiling", "snow", "degradation"), "none"
)


def _has_mean_day(year: MeanYear) -> np.ndarray:
    """The months that a mean day can stand for: those with light, and without a day of polar night."""
    dark_days = np.bincount(MONTH_OF_DAY, sunset_angle(year.latitude, np.arange(1, 366)) == 0)
    return (dark_days == 0) & (year.clearness_index > 0)


def _mean_day_diffuse(year: MeanYear) -> np.ndarray:
    above = extraterrestrial_irradiation(year.latitude, textbook_sun.MEAN_DAYS)
    return textbook_sun.diffuse_fraction(
        np.divide(year.ghi, above, out=year.clearness_index, where=_has_mean_day(year))
    )


def _mean_day_beam(year: MeanYear, inputs: ChainInputs, plane: Plane) -> np.ndarray:
    """Liu and Jordan's R_b over that of the month's hours. It is 1 unless the plane is fixed and faces the equator."""
    array = plane.array
    if array.is_tracker or (array.surface_azimuth or 0) % 360 != inputs.site.equator_azimuth:
        return np.ones(12)
    tilted, horizontal = (sum_months(inputs.clear.dni * cosine) for cosine in (plane.projection, year.sun.cos_zenith))
    wanted = horizontal * textbook_sun.beam_ratio(year.latitude, array.surface_tilt or 0, textbook_sun.MEAN_DAYS)
    return np.divide(wanted, tilted, out=np.ones(12), where=_has_mean_day(year) & (tilted > 0))


def monthly_models(system: System) -> dict[str, str]:
    models = system.model_names() | _FIXED_MODELS
    for stage in ("dc_cable", "inverter", "ac_cable", "transformer"):
        system.require(stage, models[stage], ())
    return models


def simulate_year(system: System, year: MeanYear, temp_air: np.ndarray, method: str) -> pd.DataFrame:
    """One row per hour. `temp_air` is each month's mean [°C]; irradiance on the plane is weighted by DC capacity.

    `power_dc_kw` is before any system loss, as in the paper, and `power_kw` is after all of them. Two more columns give
    DC power had the rear been dark (`monofacial_kw`), and had the cells stayed at 25 °C (`cool_kw`).
    """
    plant, models, hours = system.plant, monthly_models(system), len(MONTH_OF_HOUR)
    by_mean_day = method == "liu-jordan"
    irradiance = year.irradiance(_mean_day_diffuse(year) if by_mean_day else erbs_fraction(year.clearness_index))
    air = temp_air[MONTH_OF_HOUR]
    inputs = ChainInputs(
        system.site, plant, year.sun, irradiance, pd.Timedelta(hours=1), {}, year.sun.seconds, np.arange(hours)
    )
    view_factor = plant.coefficients.rear_view_factor
    view_factor = DEFAULT_REAR_VIEW_FACTOR if view_factor is None else view_factor
    rear = ground_reflected_rear(irradiance.ghi, plant.albedo, view_factor)

    def temp_cell(irradiance: np.ndarray) -> np.ndarray:
        return pvlib.temperature.ross(irradiance, air, noct=plant.noct or DEFAULT_NOCT)

    totals, dc_inputs = np.zeros((4, hours)), []
    for array in plant.subarrays:
        plane, capacity = orient(array, year.sun), array.dc_capacity_kw or np.nan
        poa = transpose(inputs, models, irradiance, plane)
        if by_mean_day:
            poa = poa._replace(direct=poa.direct * _mean_day_beam(year, inputs, plane)[MONTH_OF_HOUR])
        front = poa.total
        effective = front + (plant.bifaciality or 0) * rear
        dc = dc_power(inputs, models, ArrayIrradiance(plane, irradiance, poa, front), effective, temp_cell(effective))
        dc_inputs.append(dc.dc_input)
        totals += (
            front * capacity / (plant.total_dc_kw or np.nan),
            dc.after["temperature"],
            capacity * DC[models["dc"]].run(plant, front, temp_cell(front)).power,
            capacity * effective / 1000,
        )
    return pd.DataFrame(
        {
            "month": MONTH_OF_HOUR + 1,
            "solar_hour": year.sun.solar_time,
            **irradiance._asdict(),
            **dict(zip(("poa_global", "power_dc_kw", "monofacial_kw", "cool_kw"), totals, strict=True)),
            "power_kw": ac_power(inputs, models, dc_inputs)["transformer"],
        }
    )
