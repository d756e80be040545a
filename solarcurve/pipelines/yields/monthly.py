"""A year's yield from twelve monthly irradiations."""

import logging
import math
from os import PathLike
from pathlib import Path

import numpy as np

from solarcurve.errors import option
from solarcurve.models.scoring.metrics import score
from solarcurve.output import write_text
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR
from solarcurve.physics.stages.temperature import DEFAULT_NOCT
from solarcurve.physics.system import System
from solarcurve.physics.yields.monthly import (
    DEFAULT_REAR_VIEW_FACTOR,
    METHODS,
    MONTHS,
    MeanYear,
    monthly_models,
    simulate_year,
    spread_months,
    sum_months,
)
from solarcurve.physics.yields.textbook_sun import FITTED_CLEARNESS
from solarcurve.physics.yields.totals import sum_yields
from solarcurve.pipelines.plant_file import PlantLike, read_plant_file
from solarcurve.pipelines.yields import arguments
from solarcurve.pipelines.yields.arguments import Numbers, assumed_losses, planned_system
from solarcurve.pipelines.yields.results import MonthlyYield, render_monthly

_CLEAREST_MONTH, _DULLEST_YEAR = 0.85, 0.15  # clearness indices beyond those of real climates
_MOST_KWH_PER_KWP = 744  # full power through all of a long month
_log = logging.getLogger(__name__)


def monthly_yield(
    plant: PlantLike,
    ghi: Numbers,
    *,
    temp_air: Numbers | None = None,
    method: str = "hourly",
    reference: Numbers | None = None,
    report: str | PathLike[str] | None = None,
) -> MonthlyYield:
    """Monthly and annual yields from twelve monthly irradiations.

    Parameters
    ----------
    plant : path or dict
        A plant file, or a dict with the same keys. `name` and [site] are enough.
    ghi : sequence of float, or "pvgis"
        Each month's mean daily horizontal irradiation [kWh/m²], January first. "pvgis" sends the site's position
        to PVGIS, and takes the irradiation and the default `temp_air` from its typical year.
    temp_air : float or sequence of float, optional
        Mean air temperature [°C], of the year or of each month. By default 20.
    method : {"hourly", "liu-jordan"}
        That of Abduraimov & Kuchkarov (2026), or Liu and Jordan's as in Simankov et al. (2023).
    reference : sequence of float, optional
        Twelve yields [kWh/kWp] to compare with.
    report : path, optional
        An HTML file for the plots.

    Returns
    -------
    MonthlyYield
    """
    plant_file = read_plant_file(plant)
    arguments.require_known(method, METHODS, "method")
    fetched = []
    if isinstance(ghi, str) and ghi.strip().lower() == "pvgis":
        from solarcurve.data.services.pvgis import CREDIT, typical_months

        typical = typical_months(plant_file.site)
        ghi = typical["ghi"]
        fetched.append(f"ghi is that of the typical year from {CREDIT}.")
        if temp_air is None:
            temp_air = typical["temp_air"]
            fetched.append("temp_air is that of the same year.")
    year = spread_months(plant_file.site.latitude, arguments.twelve_months(ghi, "ghi"))
    air = _monthly_air(temp_air)
    expected = None if reference is None else arguments.twelve_months(reference, "reference")
    if expected is not None:
        arguments.require_within(expected, "reference", 0, _MOST_KWH_PER_KWP, "Divide kWh by the plant's kWp.")
    system, assumed = planned_system(plant_file)
    if temp_air is None:
        assumed.append(f"The air is at {DEFAULT_TEMP_AIR:g} °C all year; give {option('temp_air')} if not.")
    _warn_of_odd_climate(year, method)

    hourly = simulate_year(system, year, air, method)
    months = {name: sum_months(hourly[name].to_numpy()) for name in hourly}
    capacity = system.plant.total_dc_kw or math.nan
    dc, ac = months["power_dc_kw"], months["power_kw"]
    annual = sum_yields(hourly["poa_global"], hourly["power_dc_kw"], hourly["power_kw"], 1, capacity)
    sides = {"dc": dc / capacity, "ac": ac / capacity}
    result = MonthlyYield(
        name=plant_file.name,
        method=method,
        dc_capacity_kw=capacity,
        annual_kwh_per_kwp=annual.array_yield,
        monthly_kwh_per_kwp=sides["dc"].tolist(),
        annual_ac_kwh_per_kwp=annual.final_yield,
        monthly_ac_kwh_per_kwp=sides["ac"].tolist(),
        annual_poa_kwh_per_m2=annual.reference_yield,
        monthly_poa_kwh_per_m2=(months["poa_global"] / 1000).tolist(),
        monthly_ghi_kwh_per_m2=(months["ghi"] / 1000).tolist(),
        clearness_index=year.clearness_index.tolist(),
        performance_ratio=annual.performance_ratio,
        performance_ratio_dc=annual.performance_ratio_dc,
        bifacial_gain_percent=_percent(dc.sum() - months["monofacial_kw"].sum(), months["monofacial_kw"].sum()),
        heat_loss_percent=_percent(months["cool_kw"].sum() - dc.sum(), months["cool_kw"].sum()),
        monthly_heat_loss_percent=list(map(_percent, months["cool_kw"] - dc, months["cool_kw"])),
        reference_kwh_per_kwp=None if expected is None else expected.tolist(),
        reference_errors=None if expected is None else {side: compare(own, expected) for side, own in sides.items()},
        assumptions=(*fetched, *assumed, *_method_assumptions(system, year)),
        hourly=hourly.drop(columns=["monofacial_kw", "cool_kw"]),
    )
    if report is not None:
        write_text(Path(report), render_monthly(result))
    return result


def compare(estimated: np.ndarray, reference: np.ndarray) -> dict[str, float]:
    """Errors of monthly yields, as estimate minus reference. Months with a reference of 0 have no percentage."""
    scores, lit = score(estimated, reference), reference > 0
    return {
        **{name: scores[name] for name in ("mbe", "mae", "rmse", "mape")},
        "largest_percent": max(map(_percent, np.abs(estimated - reference)[lit], reference[lit]), default=math.nan),
        "annual_percent": _percent(estimated.sum() - reference.sum(), reference.sum()) if lit.any() else math.nan,
    }


def _percent(part: float, whole: float) -> float:
    return float(100 * part / whole) if whole else 0.0


def _monthly_air(temp_air: Numbers | None) -> np.ndarray:
    air = arguments.numbers(DEFAULT_TEMP_AIR if temp_air is None else temp_air, "temp_air")
    air = arguments.twelve_months(air.repeat(12) if len(air) == 1 else air, "temp_air")
    arguments.require_celsius(air)
    return air


def _month_names(chosen: np.ndarray) -> str:
    return ", ".join(np.array(MONTHS)[chosen])


def _warn_of_odd_climate(year: MeanYear, method: str) -> None:
    clearness, (low, high) = year.clearness_index, FITTED_CLEARNESS
    if (bright := clearness > _CLEAREST_MONTH).any():
        _log.warning(
            f"ghi is over {_CLEAREST_MONTH:.0%} of the extraterrestrial irradiation in {_month_names(bright)}: "
            "more than a cloudless sky lets through. Check that it is for a horizontal plane, and check site.latitude."
        )
    if year.ghi.sum() < _DULLEST_YEAR * year.extraterrestrial.sum():
        _log.warning(
            f"ghi is under {_DULLEST_YEAR:.0%} of the extraterrestrial irradiation. Check that it is in kWh/m² a day."
        )
    if method == "liu-jordan" and (outside := (clearness > high) | ((clearness < low) & (clearness > 0))).any():
        _log.warning(
            f"Liu and Jordan's diffuse share is meant for a clearness index of {low} to {high}; "
            f"it is extrapolated in {_month_names(outside)}."
        )


def _method_assumptions(system: System, year: MeanYear) -> list[str]:
    plant = system.plant
    conditions = {
        f"plant.noct = {DEFAULT_NOCT:g}.": plant.noct is None,
        f"plant.coefficients.rear_view_factor = {DEFAULT_REAR_VIEW_FACTOR:g}.": (
            plant.bifaciality and plant.coefficients.rear_view_factor is None
        ),
        "Rows do not shade each other: this method uses plant.gcr only for backtracking.": system.has("plant.gcr"),
        "This method does not apply site.horizon. A typical year from PVGIS has the terrain's.": system.site.horizon,
        "The modules are new: plant.degradation_percent is not applied.": plant.degradation_percent,
        f"The light of {_month_names(year.twilit)} is twilight, and wholly diffuse.": year.twilit.any(),
    }
    return [text for text, holds in conditions.items() if holds] + assumed_losses(system, monthly_models(system))
