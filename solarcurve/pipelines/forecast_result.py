"""What the `forecast` job returns."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import pandas as pd

from solarcurve.data.services.weather_service import ATTRIBUTION
from solarcurve.notebook import Table, to_html
from solarcurve.reports.forecast_text import format_forecast
from solarcurve.wording import number

if TYPE_CHECKING:
    from solarcurve.charts.plotting import Axes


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

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each hour's power [kW], with any band, on the plant's clock. This needs Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        # Imported here, so that a forecast does not wait for the charts.
        from solarcurve.charts.plotting import plot_chart
        from solarcurve.reports.figures.predictions import draw_forecast

        return plot_chart(draw_forecast(self.name, self.power, self.attribution), ax)

    def _repr_html_(self) -> str:
        header = ["day", "kWh", *(f"{name}, kWh" for name in self.energy.columns[1:])]
        decimals = 1 if self.energy["energy_kwh"].max() >= 1 else 2
        days = self.energy.iterrows()
        rows = [[f"{day:%a} {day.day} {day:%b}", *(number(it, decimals) for it in kwh)] for day, kwh in days]
        title = f"{self.name}, as forecast on {self.created:%Y-%m-%d at %H:%M} ({self.created.tzinfo})"
        return to_html(title, Table(header, rows), "Today's kWh are the whole day's.", self.attribution)

    def __repr__(self) -> str:
        return f"{format_forecast(self.name, self.created, self.power, self.energy)}\n{self.attribution}"
