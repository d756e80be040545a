"""What the `forecast` job returns."""

from dataclasses import dataclass

import pandas as pd

from solarcurve.data.services.weather_service import ATTRIBUTION
from solarcurve.reports.forecast_text import format_forecast


@dataclass(frozen=True, eq=False, repr=False)
class Forecast:
    """What `forecast` returns. It prints as the command does.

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

    def __repr__(self) -> str:
        return f"{format_forecast(self.name, self.created, self.power, self.energy)}\n{self.attribution}"
