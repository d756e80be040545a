"""What the yield estimates return, with the main table and chart of each."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import BLUE, GREY, INK, ORANGE, Line, side_by_side
from solarcurve.charts.plotting import plot_chart
from solarcurve.notebook import Table, to_html
from solarcurve.physics.yields.cloud_laws import Beta, BetaMixture, CloudLaw, Kumaraswamy
from solarcurve.physics.yields.cloudy_day import CloudyDay
from solarcurve.physics.yields.mean_year import MONTHS
from solarcurve.wording import long_date, number, percent

if TYPE_CHECKING:
    from solarcurve.charts.plotting import Axes

ALL_DAYS = "All"
MONTH_AXIS = Axis(names=[month[:3] for month in MONTHS])
CHANCE_AXIS = Axis("chance, %", 0, 100, 25)


@dataclass(frozen=True)
class DailyYield:
    """What `daily_yield` returns: the law of a day's energy [kWh], after Kuznetsov et al. (2025).

    Attributes
    ----------
    basis, clear_kwh
        The energy that clouds dim: the plant's AC energy under a "clear_sky", or sunlight at the "top_of_atmosphere".
    cloud_law, cloud_parameters, fitted_days
        "beta", "kumaraswamy" or "mixture", its parameters, and how many days it was fitted to (0 if it was given).
    mean_kwh, std_kwh, quantiles_kwh
        The energy's mean, its standard deviation, and its quantiles by level.
    at_mean_cloud_kwh, gap_percent
        What `mean_cloud_cover` alone suggests, and how far `mean_kwh` lies below that.
    assumptions
        A sentence for each input that was assumed.
    """

    name: str
    date: datetime.date
    basis: str
    cloud_law: str
    cloud_parameters: tuple[float, ...]
    fitted_days: int
    mean_cloud_cover: float
    clear_kwh: float
    mean_kwh: float
    std_kwh: float
    at_mean_cloud_kwh: float
    gap_percent: float
    quantiles_kwh: dict[float, float]
    assumptions: tuple[str, ...]

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw the chance [%] that the day's energy exceeds each amount [kWh]. This needs Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        energy = CloudyDay(self.clear_kwh, make_law(self.cloud_law, self.cloud_parameters))
        title = f"{self.name}, {long_date(self.date)}: chance of exceeding an energy"
        return plot_chart(draw_exceedance(title, energy), ax)

    def _repr_html_(self) -> str:
        return to_html(f"{self.name}, {long_date(self.date)}", daily_table(self), _assumed(self.assumptions))


@dataclass(frozen=True)
class MonthlyYield:
    """What `monthly_yield` returns. Each list holds twelve months, January first.

    Attributes
    ----------
    annual_kwh_per_kwp, annual_ac_kwh_per_kwp, annual_poa_kwh_per_m2
        The array yield (DC, before any system loss), the final yield, and the irradiation on the front of the modules.
    clearness_index
        The monthly correction factors of Abduraimov & Kuchkarov (2026).
    performance_ratio, performance_ratio_dc
        The final and the array yield, over that irradiation.
    bifacial_gain_percent, heat_loss_percent
        Against a dark rear, and against cells at 25 °C. The loss is negative where the cold helps.
    reference_errors
        Of the "dc" and of the "ac" yields against `reference_kwh_per_kwp`, if that was given.
    assumptions
        A sentence for each input that was assumed.
    hourly
        Irradiance [W/m²] and power [kW] in the 8760 hours of the year, in solar time.
    """

    name: str
    method: str
    dc_capacity_kw: float
    annual_kwh_per_kwp: float
    monthly_kwh_per_kwp: list[float]
    annual_ac_kwh_per_kwp: float
    monthly_ac_kwh_per_kwp: list[float]
    annual_poa_kwh_per_m2: float
    monthly_poa_kwh_per_m2: list[float]
    monthly_ghi_kwh_per_m2: list[float]
    clearness_index: list[float]
    performance_ratio: float
    performance_ratio_dc: float
    bifacial_gain_percent: float
    heat_loss_percent: float
    monthly_heat_loss_percent: list[float]
    reference_kwh_per_kwp: list[float] | None
    reference_errors: dict[str, dict[str, float]] | None
    assumptions: tuple[str, ...]
    hourly: pd.DataFrame = field(repr=False, compare=False)

    def plot(self, *, ax: "Axes | None" = None) -> "Axes":
        """Draw each month's DC and AC yield [kWh/kWp], and any reference. This needs Matplotlib.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. Default: a new figure.

        Returns
        -------
        matplotlib.axes.Axes
        """
        return plot_chart(draw_months(f"{self.name}: yield by month", self), ax)

    def _repr_html_(self) -> str:
        return to_html(f"{self.name}, {self.dc_capacity_kw:g} kWp", monthly_table(self), _assumed(self.assumptions))


def make_law(name: str, values: Sequence[float]) -> CloudLaw:
    """The law that has this `name` and these `parameters`."""
    if name == BetaMixture.name:
        return BetaMixture(tuple((values[at], Beta(*values[at + 1 : at + 3])) for at in range(0, len(values), 3)))
    return Beta(*values) if name == Beta.name else Kumaraswamy(*values)


def draw_exceedance(title: str, energy: CloudyDay) -> Chart:
    levels = np.linspace(0, 1, 201)
    marks = [
        Line(np.r_[0, energy.quantile(levels)], np.r_[100, 100 * (1 - levels)], width=2.4),
        Line([energy.mean] * 2, [0, 100], label="Mean", colour=INK),
        Line([energy.at_mean_cloud] * 2, [0, 100], label="At mean cloud cover", colour=ORANGE, dashed=True),
    ]
    return Chart(title, marks, Axis("energy, kWh", low=0), CHANCE_AXIS)


def draw_months(title: str, result: MonthlyYield) -> Chart:
    yields = {"DC, before losses": result.monthly_kwh_per_kwp, "AC": result.monthly_ac_kwh_per_kwp}
    if result.reference_kwh_per_kwp:
        yields["Reference"] = result.reference_kwh_per_kwp
    return Chart(title, side_by_side(np.arange(12), yields, (GREY, BLUE, ORANGE)), MONTH_AXIS, Axis("kWh/kWp"))


def daily_table(result: DailyYield) -> Table:
    figures = {
        "Clear sky (AC)" if result.basis == "clear_sky" else "Top of atmosphere": result.clear_kwh,
        "At mean cloud cover": result.at_mean_cloud_kwh,
        "Mean": result.mean_kwh,
        "Standard deviation": result.std_kwh,
        **{f"Quantile {level:g} (P{100 - 100 * level:g})": kwh for level, kwh in result.quantiles_kwh.items()},
    }
    decimals = 0 if result.clear_kwh >= 1000 else 3 if result.clear_kwh < 10 else 2
    return Table(["Energy", "kWh"], [[name, number(kwh, decimals)] for name, kwh in figures.items()])


def monthly_table(result: MonthlyYield) -> Table:
    totals = {
        "GHI kWh/m²": result.monthly_ghi_kwh_per_m2,
        "Plane kWh/m²": result.monthly_poa_kwh_per_m2,
        "DC kWh/kWp": result.monthly_kwh_per_kwp,
        "AC kWh/kWp": result.monthly_ac_kwh_per_kwp,
        "Reference": result.reference_kwh_per_kwp,
    }
    columns = {
        "Month": [*(month[:3] for month in MONTHS), "Year"],
        "Clearness": [*(number(index, 3) for index in result.clearness_index), ""],
        **{name: [number(value, 1) for value in (*values, sum(values))] for name, values in totals.items() if values},
        "Heat loss": [percent(loss, 1) for loss in (*result.monthly_heat_loss_percent, result.heat_loss_percent)],
    }
    return Table(list(columns), [list(row) for row in zip(*columns.values(), strict=True)])


def _assumed(sentences: Sequence[str]) -> str:
    return "\n".join(["Assumed:", *sentences]) if sentences else ""


def closest_fits(fits: pd.DataFrame) -> pd.DataFrame:
    """For each period, the row of the method that lies closest to its days."""
    return fits.loc[fits.groupby("period", sort=False)["distance"].idxmin()]
