"""The latest forecast, for one plant or for many in the same requests. It is never cached."""

from collections import defaultdict
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Self

import pandas as pd

from solarcurve.data.rows import Rows
from solarcurve.data.services import open_meteo
from solarcurve.data.services.open_meteo import Place, Query
from solarcurve.data.services.service_rows import HOUR, as_rows, combine_answers, list_queries
from solarcurve.data.services.weather_service import WeatherService
from solarcurve.data.units import quantity_of
from solarcurve.errors import SolarcurveError
from solarcurve.physics.site import Site


@dataclass(frozen=True)
class ForecastRequest:
    service: WeatherService
    queries: dict[Query, list[Place]]
    hours: pd.DatetimeIndex  # by their ends, on the plant's clock; the first only starts the means
    inputs: Collection[str]

    @classmethod
    def of(
        cls, service: WeatherService, site: Site, start: pd.Timestamp, end: pd.Timestamp, inputs: Collection[str]
    ) -> Self:
        """For a curve's `inputs`, in the hours whose middles lie from `start` to before `end`."""
        if service.is_hindsight:
            service = service.replace(kind="forecast", models=())
        trained = {model for model in service.models if f"ghi_{model}" in inputs}
        left_out = set(service.models) - trained if trained else set()
        first, last = ((it.tz_convert("UTC") - HOUR / 2).ceil("h") for it in (start, end))
        queries = list_queries(service, "ensemble" if service.kind == "ensemble" else "latest", site)
        queries = {query: places for query, places in queries.items() if query.model not in left_out}
        return cls(service, queries, pd.date_range(first, last, freq="1h", unit="us").tz_convert(start.tz), inputs)


@dataclass
class LatestForecasts:
    """A query that has failed is not asked again, since each failure costs its retries."""

    _answers: dict[Query, dict[Place, pd.DataFrame]] = field(default_factory=dict)
    _failures: dict[Query, SolarcurveError] = field(default_factory=dict)

    def fetch(self, requests: Iterable[ForecastRequest]) -> Self:
        """The answers replace those of the last call."""
        askers = defaultdict(list)
        for request in requests:
            for query in request.queries:
                if query not in self._failures:
                    askers[query].append(request)
        self._answers, horizon = {}, open_meteo.now() + pd.Timedelta(days=open_meteo.DAYS_AHEAD - 1)
        for query, own in askers.items():
            places = list(dict.fromkeys(place for request in own for place in request.queries[query]))
            first, last = min(it.hours[0] for it in own), min(max(it.hours[-1] for it in own), horizon)
            try:
                tables = open_meteo.fetch(query, places, first.tz_convert("UTC").date(), last.tz_convert("UTC").date())
                self._answers[query] = dict(zip(places, tables, strict=True))
            except SolarcurveError as error:
                self._failures[query] = error
        return self

    def rows(self, request: ForecastRequest) -> Rows:
        """The weather of a request that was fetched; or else the service's error."""
        answers = {}
        for query, places in request.queries.items():
            if failure := self._failures.get(query):
                raise failure.with_traceback(None)
            answers[query] = [self._answers[query][place].reindex(request.hours) for place in places]
        table = combine_answers(request.service, answers)
        return as_rows(table[[name for name in table if quantity_of(name) in request.inputs]], predicting=True)
