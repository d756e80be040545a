"""`forecast` for every plant of a fleet's folder."""

from dataclasses import dataclass, replace
from pathlib import Path

from solarcurve.data.readers.by_plant import PlantTables
from solarcurve.data.services import open_meteo
from solarcurve.data.services.latest import LatestForecasts
from solarcurve.data.services.service_rows import HOUR
from solarcurve.models.fleet_total import FleetTotal
from solarcurve.pipelines.fleet.tally import Failure, Tally, read_recent
from solarcurve.pipelines.forecast_result import Forecast
from solarcurve.pipelines.forecasting import ForecastPlan, check_days, require_service

_PLANTS_AT_ONCE = 50  # whose curves are in memory, and whose weather is asked for together


@dataclass(frozen=True)
class FleetForecast:
    plants: list[Forecast]
    total: Forecast  # on the first plant's clock; its energy sums each plant's own dates
    failures: list[Failure]


def forecast_fleet(folder: Path, days: int, strict: bool, measured: Path | None, by: str | None) -> FleetForecast:
    check_days(days)
    tally, now, service, power = Tally(folder), open_meteo.now(), LatestForecasts(), PlantTables(by)
    names, forecasts, hours, energy = list(tally.plants), [], FleetTotal(), FleetTotal()
    for first in range(0, len(names), _PLANTS_AT_ONCE):
        plans = {}
        for name in names[first : first + _PLANTS_AT_ONCE]:
            with tally.attempt(name):
                curve = require_service(tally.load(name))
                plans[name] = ForecastPlan.of(curve, now, days, strict, read_recent(curve, name, measured, power))
        service.fetch(plan.request for plan in plans.values())
        for name, plan in plans.items():
            with tally.attempt(name):
                forecast = replace(plan.predict(service), name=name)
                hours.add(forecast.power.drop(columns="start").set_index("end").tz_convert("UTC"))
                energy.add(forecast.energy)
                forecasts.append(forecast)
    tally.refuse_strangers(power)
    tally.tell()

    created = forecasts[0].created
    total = tally.total(hours, "power").tz_convert(created.tz).reset_index(names="end")
    total.insert(0, "start", total["end"] - HOUR)
    return FleetForecast(
        forecasts, Forecast(tally.total_name, created, total, tally.total(energy, "energy")), tally.failures
    )
