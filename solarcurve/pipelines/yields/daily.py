"""The `yield daily` and `yield weibull` jobs."""

import datetime
from os import PathLike
from pathlib import Path

import numpy as np
import pandas as pd

from solarcurve.errors import InputError, option
from solarcurve.output import write_text
from solarcurve.physics.stages.base import DEFAULT_TEMP_AIR, DEFAULT_WIND_SPEED
from solarcurve.physics.yields.daily import (
    CLOUD_FITS,
    WEIBULL_FITS,
    Beta,
    BetaMixture,
    CloudLaw,
    CloudyDay,
    air_factor,
    can_fit,
    clear_day,
    daily_cloud_cover,
    daily_irradiation,
    fit_weibull,
    top_of_atmosphere_kwh,
)
from solarcurve.physics.yields.monthly import MONTHS
from solarcurve.pipelines.plant_file import PlantFile, PlantLike, read_plant_file
from solarcurve.pipelines.yields import arguments
from solarcurve.pipelines.yields.arguments import Numbers, assumed_losses, planned_system
from solarcurve.pipelines.yields.results import ALL_DAYS, DailyYield, make_law, render_daily, render_weibull
from solarcurve.settings import parse_date

# A day's energy under random cloudiness.

FEWEST_DAYS = 10


def daily_yield(
    plant: PlantLike,
    date: datetime.date | str,
    *,
    cloud_beta: Numbers | None = None,
    cloud_kumaraswamy: Numbers | None = None,
    cloud_mixture: Numbers | None = None,
    cloud_fit: str | None = None,
    cloud_days: Numbers | None = None,
    quantiles: Numbers = (0.1, 0.5, 0.9),
    temp_air: float | None = None,
    top_of_atmosphere: bool = False,
    area: float | None = None,
    derate: float | None = None,
    humidity: float | None = None,
    report: str | PathLike[str] | None = None,
) -> DailyYield:
    """The distribution of a day's energy when its cloud cover, from 0 to 1, is uncertain.

    Kuznetsov et al. (2025). Give one law of the cover, or else one is fitted.

    Parameters
    ----------
    plant : path or dict
        A plant file, or a dict with the same keys. `name` and [site] are enough.
    date : date or str
        The day to estimate.
    cloud_beta, cloud_kumaraswamy, cloud_mixture : sequence of float, optional
        A law's parameters `(a, b)`, or for a mixture of beta laws `(weight, a, b, weight, a, b, ...)`.
    cloud_fit : {"beta", "kumaraswamy", "mixture"}, optional
        The law to fit, by default "beta".
    cloud_days : sequence of float, optional
        Daily covers to fit to. By default, the plant's `cloud_cover` in the calendar month of `date`.
    quantiles : sequence of float
        Levels from 0 to 1.
    temp_air : float, optional
        Air temperature by day [°C], by default 20.
    top_of_atmosphere : bool
        Let the clouds dim the sunlight above the air, as the paper does, and not the plant's clear-sky AC energy.
    area, derate, humidity : float, optional
        For that form: the horizontal area [m²] and the share kept, both 1 by default, and a relative humidity
        from 0 to 1,
        which adds the paper's humidity and altitude factors.
    report : path, optional
        An HTML file for the plots.

    Returns
    -------
    DailyYield
    """
    plant_file, day = read_plant_file(plant), parse_date(date)
    arguments.require_within(day.year, "date", 1900, 2200, "Give a year in that range.")
    levels = np.unique(arguments.numbers(quantiles, "quantiles"))
    arguments.require_within(levels, "quantiles", 0, 1, "Write 10% as 0.1.")
    given = {"beta": cloud_beta, "kumaraswamy": cloud_kumaraswamy, "mixture": cloud_mixture}
    law, history = _choose_law(plant_file, day, given, cloud_fit, cloud_days)
    if top_of_atmosphere:
        if temp_air is not None:
            raise InputError("temp_air has no effect on the top-of-atmosphere form. Leave one of them out.")
        clear_kwh, assumed = _above_the_air(plant_file, day, area, derate, humidity)
    else:
        if (area, derate, humidity) != (None, None, None):
            raise InputError("area, derate and humidity belong to the top-of-atmosphere form. Choose it, or drop them.")
        clear_kwh, assumed = _under_a_clear_sky(plant_file, day, temp_air)

    energy = CloudyDay(clear_kwh, law)
    result = DailyYield(
        name=plant_file.name,
        date=day,
        basis="top_of_atmosphere" if top_of_atmosphere else "clear_sky",
        cloud_law=law.name,
        cloud_parameters=law.parameters,
        fitted_days=len(history),
        mean_cloud_cover=law.moment(1),
        clear_kwh=clear_kwh,
        mean_kwh=energy.mean,
        std_kwh=energy.std,
        at_mean_cloud_kwh=energy.at_mean_cloud,
        gap_percent=energy.gap_percent,
        quantiles_kwh=dict(zip(levels.tolist(), energy.quantile(levels).tolist(), strict=True)),
        assumptions=tuple(assumed),
        _cloud_history=tuple(history.tolist()),
    )
    if report is not None:
        write_text(Path(report), render_daily(result, energy, history))
    return result


def _choose_law(
    plant_file: PlantFile, day: datetime.date, given: dict[str, Numbers | None], fit: str | None, days: Numbers | None
) -> tuple[CloudLaw, np.ndarray]:
    """The law, and the daily covers that it was fitted to."""
    chosen = {name: values for name, values in given.items() if values is not None}
    if len(chosen) + (fit is not None or days is not None) > 1:
        raise InputError(
            "Give only one of cloud_beta, cloud_kumaraswamy, cloud_mixture and a fit (cloud_fit, cloud_days)."
        )
    if not chosen:
        fit = Beta.name if fit is None else fit
        arguments.require_known(fit, CLOUD_FITS, "cloud law")
        history = _month_of_history(plant_file, day.month) if days is None else _given_days(days)
        return CLOUD_FITS[fit](history), history
    name, text = chosen.popitem()
    return _given_law(name, arguments.numbers(text, f"cloud_{name}").tolist()), np.empty(0)


def _given_law(name: str, values: list[float]) -> CloudLaw:
    if name == BetaMixture.name:
        if not values or len(values) % 3:
            raise InputError(f"cloud_mixture needs W,A,B for each of its beta laws, but has {len(values)} values.")
    elif len(values) != 2:
        raise InputError(f"cloud_{name} needs the two parameters A,B, but has {len(values)}.")
    return make_law(name, values)


def _given_days(days: Numbers) -> np.ndarray:
    cover = arguments.numbers(days, "cloud_days")
    arguments.require_within(cover, "cloud_days", 0, 1, "Divide percent by 100, and oktas by 8.")
    if len(cover) < FEWEST_DAYS:
        raise InputError(f"A fit needs {FEWEST_DAYS} values in cloud_days, but it has {len(cover)}.")
    return cover


def _month_of_history(plant_file: PlantFile, month: int) -> np.ndarray:
    covers, law = option("cloud_days"), option("cloud_beta", "2,5")
    otherwise = f"Add a cloud history, give daily covers with {covers}, or give a law, such as {law}."
    cover, timing = arguments.read_history(plant_file, ("cloud_cover",), otherwise)
    days = daily_cloud_cover(plant_file.site, cover, timing.step, timing.duration)
    days = days[days.index.month == month]
    if len(days) < FEWEST_DAYS:
        raise InputError(
            f"{plant_file.origin}: cloud_cover has {len(days)} complete days in {MONTHS[month - 1]}, "
            f"and a fit needs {FEWEST_DAYS}. {otherwise}"
        )
    return days.to_numpy()


def _under_a_clear_sky(plant_file: PlantFile, day: datetime.date, temp_air: float | None) -> tuple[float, list[str]]:
    system, assumed = planned_system(plant_file)
    if temp_air is None:
        temp_air = DEFAULT_TEMP_AIR
        assumed.append(f"The air is at {temp_air:g} °C; give {option('temp_air')} if not.")
    arguments.require_celsius(temp_air)
    models = system.model_names()
    assumed += assumed_losses(system, models)
    assumed.append(f'The clear sky is "{models["clear_sky"]}", and the wind blows at {DEFAULT_WIND_SPEED:g} m/s.')
    if models["bifacial"] == "view_factor" and system.plant.coefficients.rear_view_factor is None:
        assumed.append("plant.coefficients.rear_view_factor = (1 + cos tilt) / 2, which is an upper bound.")
    if models["bifacial"] == "transposed":
        assumed.append("The rear is lit as if the modules cast no shadow on the ground, which is an upper bound.")
    assumed += _assumed_altitude(plant_file)
    return 24 * float(clear_day(system, day, temp_air).mean()), assumed


def _above_the_air(
    plant_file: PlantFile, day: datetime.date, area: float | None, derate: float | None, humidity: float | None
) -> tuple[float, list[str]]:
    assumed = [f"{name} = 1." for name, value in (("area", area), ("derate", derate)) if value is None]
    area, derate = (1.0 if value is None else value for value in (area, derate))
    for name, value in (("area", area), ("derate", derate)):
        if not 0 < value < np.inf:
            raise InputError(f"{name} is {value:g}. It must be a positive number.")
    arguments.require_within(derate, "derate", 0, 1, "Write 80% as 0.8.")
    sunlight = top_of_atmosphere_kwh(plant_file.site.latitude, day, area, derate)
    if humidity is None:
        return sunlight, [*assumed, f"No humidity or altitude factor applies; {option('humidity')} adds both."]
    arguments.require_within(humidity, "humidity", 0, 1, "Write 60% as 0.6.")
    return sunlight * air_factor(humidity, plant_file.site.altitude_m), assumed + _assumed_altitude(plant_file)


def _assumed_altitude(plant_file: PlantFile) -> list[str]:
    site = plant_file.site
    return [f"site.altitude = {site.altitude_m:g}, from pvlib's world map."] if site.altitude is None else []


# P50 and P90 days from Weibull fits of daily irradiation.

_LONGEST_SAMPLING = pd.Timedelta(hours=3)
_MOST_KWH_PER_M2 = 34  # facing the sun above the atmosphere for 24 hours


def weibull_days(
    plant: PlantLike | None = None, *, irradiation: Numbers | None = None, report: str | PathLike[str] | None = None
) -> pd.DataFrame:
    """P50 and P90 days, from Weibull fits of daily irradiation by the methods in Simankov et al. (2023).

    Parameters
    ----------
    plant : path or dict, optional
        A plant file, or a dict with the same keys, whose data has `ghi` or else `poa_global`.
    irradiation : sequence of float, optional
        Daily values [kWh/m²], in place of `plant`.
    report : path, optional
        An HTML file for the plots.

    Returns
    -------
    pandas.DataFrame
        A row for each `method` and `period`: "All" days, and each calendar month that has enough of them. It holds
        the law's `shape` and `scale` [kWh/m²], its Kolmogorov-Smirnov `distance` from the days, and `p50` and `p90`
        [kWh/m²] beside the observed ones. Nine days in ten exceed `p90`.
    """
    if plant is not None and irradiation is None:
        name, quantity, periods = _history(plant)
    elif plant is None and irradiation is not None:
        values = arguments.numbers(irradiation, "irradiation")
        arguments.require_within(values, "irradiation", 0, _MOST_KWH_PER_M2, "Give each day's total in kWh/m².")
        name, quantity, periods = "Given days", "irradiation", {ALL_DAYS: values}
    else:
        values_with = option("irradiation")
        raise InputError(f"Give either a plant file with a weather history, or daily values with {values_with}.")
    fits = pd.DataFrame(
        {"quantity": quantity, "period": period, **_describe(values, method)}
        for period, values in periods.items()
        if period == ALL_DAYS or can_fit(values)
        for method in WEIBULL_FITS
    )
    if report is not None:
        write_text(Path(report), render_weibull(name, fits, periods[ALL_DAYS]))
    return fits


def _history(plant: PlantLike) -> tuple[str, str, dict[str, np.ndarray]]:
    plant_file = read_plant_file(plant)
    otherwise = f"Add such a history, or give daily values with {option('irradiation')}."
    series, timing = arguments.read_history(plant_file, ("ghi", "poa_global"), otherwise)
    if not timing.duration and timing.step > _LONGEST_SAMPLING:
        raise InputError(
            f"{plant_file.origin}: instants more than 3 hours apart do not tell a day's irradiation. "
            'If the rows are means, set label to "start" or "end".'
        )
    days = daily_irradiation(plant_file.site, series, timing.step, timing.duration)
    months = {MONTHS[month - 1]: values.to_numpy() for month, values in days.groupby(days.index.month)}
    return plant_file.name, str(series.name), {ALL_DAYS: days.to_numpy(), **months}


def _describe(values: np.ndarray, method: str) -> dict[str, str | float]:
    law, dark_share = fit_weibull(values, method), float(np.mean(values == 0))
    return {
        "method": method,
        "days": len(values),
        "shape": law.shape,
        "scale": law.scale,
        "distance": law.distance(values[values > 0]),
        "p50": law.exceeded(0.5, dark_share),
        "p90": law.exceeded(0.9, dark_share),
        "observed_p50": float(np.quantile(values, 0.5)),
        "observed_p90": float(np.quantile(values, 0.1)),
    }
