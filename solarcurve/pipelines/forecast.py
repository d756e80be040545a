"""The `forecast` job: a curve's power from now on, with the weather from the service that it was trained on."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from numbers import Integral
from os import PathLike
from typing import TYPE_CHECKING, Self

import pandas as pd

from solarcurve.data.checks.weather import warn_or_refuse
from solarcurve.data.inputs import Measured
from solarcurve.data.prepare.align import prepare_weather
from solarcurve.data.services import open_meteo
from solarcurve.data.services.open_meteo import ATTRIBUTION, ServiceError, WeatherService
from solarcurve.data.services.weather import HOUR, ORIGIN, ForecastRequest, LatestForecasts
from solarcurve.data.units import DRIVERS
from solarcurve.errors import InputError, option
from solarcurve.formatting import count, number
from solarcurve.models.curve import PowerCurve
from solarcurve.models.quantiles.model import plant_zone
from solarcurve.models.recent_power import Recent
from solarcurve.models.regressions import RegressionCurve
from solarcurve.pipelines.predict import load_curve
from solarcurve.reports.plottable import Plottable
from solarcurve.reports.text import Table, format_forecast, to_html

if TYPE_CHECKING:
    from solarcurve.reports.charts import Chart


@dataclass(frozen=True, eq=False, repr=False)
class Forecast(Plottable):
    """What `forecast` returns. It prints as the command does, and `plot` draws each hour's power and band.

    Attributes
    ----------
    name : str
        The plant's name.
    created : pandas.Timestamp
        When the weather was fetched, on the plant's clock.
    power : pandas.DataFrame
        A row for each hour from the present one on: `start`, `end`, the mean `power_kw` and any quantiles [kW].
    energy : pandas.DataFrame
        `energy_kwh` and any quantiles [kWh] by the plant's date. Today's includes the hours that have passed.
    attribution : str
        The credit that must go with the forecast wherever it is shown.
    """

    name: str
    created: pd.Timestamp
    power: pd.DataFrame
    energy: pd.DataFrame
    attribution: str = ATTRIBUTION

    def _draw(self) -> Iterator[tuple[str, "Chart"]]:
        from solarcurve.reports.figures.time_series import draw_forecast  # late, as a forecast seldom needs it

        yield "forecast", draw_forecast(self.name, self.power, self.attribution)

    def _repr_html_(self) -> str:
        header = ["day", "kWh", *(f"{name}, kWh" for name in self.energy.columns[1:])]
        decimals = 1 if self.energy["energy_kwh"].max() >= 1 else 2
        days = self.energy.iterrows()
        rows = [[f"{day:%a} {day.day} {day:%b}", *(number(it, decimals) for it in kwh)] for day, kwh in days]
        title = f"{self.name}, as forecast on {self.created:%Y-%m-%d at %H:%M} ({self.created.tzinfo})"
        return to_html(title, Table(header, rows), "Today's kWh are the whole day's.", self.attribution)

    def __repr__(self) -> str:
        return f"{format_forecast(self.name, self.created, self.power, self.energy)}\n{self.attribution}"


_DAYS_OF_MEMORY = 30  # of past weather, for soiling and snow to build up, and of measurements
_LATE_HOURS = 3


def forecast(
    model: str | PathLike[str] | PowerCurve,
    days: int = 3,
    *,
    strict: bool = False,
    measured: pd.Series | str | PathLike[str] | None = None,
    trust: bool = False,
) -> Forecast:
    """Fetch the latest weather forecast, and predict the plant's power from now on.

    The plant's position is sent to the weather service.

    Parameters
    ----------
    model : path, str or PowerCurve
        A curve whose plant has a [weather] table; or its folder, `models:/NAME@ALIAS` or `models:/NAME/3`.
    days : int
        How many of the plant's dates to cover, today included; at most 16.
    strict : bool
        Raise `InputError` in place of a warning, if the weather looks wrong or has gaps in daylight.
    measured : pandas.Series or path, optional
        The plant's latest power [kW] with a zone-aware index, or a file that is laid out as in training. The last 30
        days count.
    trust : bool
        Load a curve that holds an estimator of a user's own, as in `load`.

    Returns
    -------
    Forecast

    Raises
    ------
    SolarcurveError
        If the service gives no forecast. An earlier one never stands in.

    Examples
    --------
    >>> solarcurve.forecast("run/model", days=2).energy
    """
    check_days(days)
    curve = model if isinstance(model, PowerCurve | RegressionCurve) else load_curve(model, trust)
    curve = require_service(curve)
    plan = ForecastPlan.of(curve, open_meteo.now(), days, strict, curve.read_recent(measured, None))
    return plan.predict(LatestForecasts().fetch([plan.request]))


def check_days(days: int) -> None:
    if isinstance(days, bool) or not isinstance(days, Integral) or not 1 <= days <= open_meteo.DAYS_AHEAD:
        raise InputError(f"{option('days')} must be from 1 to {open_meteo.DAYS_AHEAD}, but it is {days!r}.")


def require_service(curve: PowerCurve | RegressionCurve) -> PowerCurve:
    if not isinstance(curve, PowerCurve) or not curve.record.get("weather"):
        raise InputError(
            f'"{curve.name}" was not trained on a weather service, so nothing was fetched. Give its weather to '
            '`predict`; or train it with service = "open-meteo" under [weather], in place of its weather files.'
        )
    return curve


@dataclass(frozen=True)
class ForecastPlan:
    """A forecast that only waits for its weather."""

    curve: PowerCurve
    now: pd.Timestamp  # on the plant's clock
    request: ForecastRequest
    strict: bool
    recent: Recent | None

    @classmethod
    def of(cls, curve: PowerCurve, now: pd.Timestamp, days: int, strict: bool, recent: Recent | None) -> Self:
        service = WeatherService.parse(curve.record["weather"], f'The saved curve "{curve.name}", [weather]')
        if service.is_hindsight:
            doubt = f"The curve was trained on {service.kind} data, so it trusts a forecast too much."
            warn_or_refuse([f'{doubt} Train it with kind = "forecast" under [weather].'], [], strict)
        site = curve.system.site
        now = now.floor("s").tz_convert(plant_zone(site, pd.DatetimeIndex([now]), [curve.record.get("timezone")]))
        days_before = _DAYS_OF_MEMORY if curve.builder.models_with_memory else curve.builder.snow_days_before
        if recent:
            recent, days_measured = _up_to(now, recent, strict)
            days_before = max(days_before, days_measured)
        request = ForecastRequest.of(service, site, _midnight(now, -days_before), _midnight(now, days), curve.inputs)
        return cls(curve, now, request, strict, recent)

    def predict(self, forecasts: LatestForecasts) -> Forecast:
        curve, now = self.curve, self.now
        try:
            weather = prepare_weather([forecasts.rows(self.request)], curve.timing)
        except ServiceError as error:
            raise ServiceError(f"{error} There is no new forecast; try again later.") from None
        is_ahead = weather.table.index > now
        driver = weather.table[next(name for name in DRIVERS if name in weather.table)]
        if is_ahead.any() and driver[is_ahead].isna().all():
            raise ServiceError(f"{ORIGIN}'s forecast has no {driver.name} for the coming hours. Try again later.")
        predicted = curve.predict_checked(weather, self.strict, (), self.recent)
        power, energy = curve.at_levels(predicted).set_axis(weather.table.index), curve.sum_days(weather, predicted)
        ends = power.index[is_ahead]
        hours = pd.DataFrame({"start": ends - HOUR, "end": ends})
        return Forecast(curve.name, now, hours.join(power, on="end"), energy[energy.index >= now.date()])


def _up_to(now: pd.Timestamp, recent: Recent, strict: bool) -> tuple[Recent, int]:
    """The measurements that count, and the days of past weather that they need."""
    measured, seconds = recent.measured, now.timestamp()
    ends, notes, doubts = measured.times.ends, [], []
    if early := int((measured.power_kw[measured.times.stamps > seconds + HOUR.total_seconds()] > 0).sum()):
        doubts.append(f"{count(early, 'measurement')} lie in the future, and went unused. Check the logger's clock.")
    kept = (ends > _midnight(now, -_DAYS_OF_MEMORY).timestamp()) & (measured.times.middles <= seconds)
    if len(ends) and (late := (seconds - ends[-1]) / 3600) > _LATE_HOURS:
        notes.append(f"The last measurement is {late:.0f} hours old, so it counts for less.")
    warn_or_refuse(doubts, notes, strict)
    days = min(math.ceil((seconds - ends[kept][0]) / 86400), _DAYS_OF_MEMORY) if kept.any() else 0
    return Recent(Measured(measured.times.select(kept), measured.power_kw[kept], measured.notes)), days


def _midnight(now: pd.Timestamp, days_later: int) -> pd.Timestamp:
    day = pd.Timestamp(now.date()) + pd.Timedelta(days=days_later)
    return day.tz_localize(now.tz, ambiguous=True, nonexistent="shift_forward")
