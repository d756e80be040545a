"""The pages of the yield estimates."""

import numpy as np
import pandas as pd

from solarcurve.charts.axes import Axis
from solarcurve.charts.chart import Chart
from solarcurve.charts.marks import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Bars, Line, side_by_side
from solarcurve.physics.yields.cloudy_day import CloudyDay
from solarcurve.physics.yields.estimates import (
    ALL_DAYS,
    CHANCE_AXIS,
    MONTH_AXIS,
    DailyYield,
    MonthlyYield,
    closest_fits,
    daily_table,
    draw_exceedance,
    draw_months,
    monthly_table,
)
from solarcurve.physics.yields.mean_year import MONTHS
from solarcurve.physics.yields.monthly_chain import METHODS
from solarcurve.physics.yields.weibull import Weibull
from solarcurve.reports import yield_tables
from solarcurve.reports.page import render_page
from solarcurve.wording import long_date, number

_MONTH_POSITIONS = np.arange(12)
_SEASONS = {3: GREEN, 6: ORANGE, 9: PURPLE, 12: BLUE}


def render_daily(result: DailyYield, energy: CloudyDay, history: np.ndarray) -> str:
    low, high = energy.quantile([0.1, 0.9])
    basis = "the plant's clear-sky AC energy" if result.basis == "clear_sky" else "the sunlight above the atmosphere"
    charts = [draw_exceedance("Chance of exceeding an energy", energy)] if result.clear_kwh else []
    return render_page(
        "yields.html",
        kind="Daily yield",
        name=result.name,
        subtitle=f"{long_date(result.date)}: {basis}, dimmed by random clouds (Kuznetsov et al. 2025)",
        verdict=f"Expect {number(result.mean_kwh)} kWh, with P90 at {number(low)} and P10 at {number(high)}.",
        sentences=[yield_tables.cloud_sentence(result), yield_tables.daily_remark(result)],
        charts=[*charts, _cover_chart(energy, history)],
        tables={"Figures": daily_table(result)},
        assumptions=result.assumptions,
    )


def _cover_chart(energy: CloudyDay, history: np.ndarray) -> Chart:
    edges = np.linspace(0, 1, 11)
    middles = 100 * edges[:-1] + 5
    shares = {"Law": np.diff(energy.law.cdf(edges))}
    if len(history):
        shares["History"] = np.histogram(history, edges)[0] / len(history)
    bars = side_by_side(middles, {name: 100 * share for name, share in shares.items()}, (BLUE, GREY), 9)
    return Chart("Days by their cloud cover", bars, Axis("Cloud cover, %", 0, 100, 20), Axis("% of days"))


def render_monthly(result: MonthlyYield) -> str:
    sections = {"The year": yield_tables.annual_table(result), "The months": monthly_table(result)}
    if result.reference_errors:
        sections["Errors"] = yield_tables.error_table(result.reference_errors)
    light = {"Horizontal": result.monthly_ghi_kwh_per_m2, "On the modules": result.monthly_poa_kwh_per_m2}
    days = result.hourly.groupby(["month", "solar_hour"])["power_kw"].mean()
    profiles = [Line(days[at].index, days[at], label=MONTHS[at - 1], colour=colour) for at, colour in _SEASONS.items()]
    heat = [Bars(_MONTH_POSITIONS, result.monthly_heat_loss_percent, colour=ORANGE, label="Against cells at 25 °C")]
    return render_page(
        "yields.html",
        kind="Monthly yield",
        name=result.name,
        subtitle=f"{result.dc_capacity_kw:g} kWp, from twelve monthly irradiations ({METHODS[result.method]})",
        verdict=f"Expect {number(result.annual_ac_kwh_per_kwp, 0)} kWh/kWp a year at the meter, "
        f"from {number(result.annual_kwh_per_kwp, 0)} at the modules.",
        sentences=["Every day of a month is taken to be equally clear, which understates peaks, clipping and heat."],
        charts=[
            draw_months("Yield", result),
            Chart("Irradiation", side_by_side(_MONTH_POSITIONS, light, (GREY, BLUE)), MONTH_AXIS, Axis("kWh/m²")),
            Chart("AC power on a mean day", profiles, Axis("Solar time", 0, 24, 6), Axis("kW", low=0)),
            Chart("Heat loss", heat, MONTH_AXIS, Axis("%")),
        ],
        tables=sections,
        assumptions=result.assumptions,
    )


def render_weibull(name: str, fits: pd.DataFrame, days: np.ndarray) -> str:
    whole, months = fits[fits["period"] == ALL_DAYS], fits[fits["period"] != ALL_DAYS]
    best = closest_fits(whole).iloc[0]
    grid = np.linspace(0, 1.1 * days.max(), 200)
    fitted = np.mean(days > 0) * (1 - Weibull(best["shape"], best["scale"]).cdf(grid))
    marks = [
        Line(grid, 100 * (days > grid[:, None]).mean(axis=1), label="Seen", colour=INK),
        Line(grid, 100 * fitted, label=f"Weibull ({best['method']})"),
    ]
    charts = [Chart("Days that exceed an irradiation", marks, Axis("kWh/m²", low=0), CHANCE_AXIS)]
    sections = {"All days, by each method": yield_tables.weibull_table(whole)}
    if len(months):
        months = closest_fits(months)
        positions = np.array([MONTHS.index(period) for period in months["period"]])
        bars = side_by_side(positions, {"P50": months["p50"], "P90": months["p90"]}, (BLUE, ORANGE))
        charts.append(Chart("P50 and P90 days", bars, MONTH_AXIS, Axis("kWh/m²")))
        sections["Each month, by its closest method"] = yield_tables.weibull_table(months)
    return render_page(
        "yields.html",
        kind="Daily irradiation",
        name=name,
        subtitle=f"Weibull fits of daily {best['quantity']} on {len(days):,} days (Simankov et al. 2023)",
        verdict=f"By the closest fit, P50 is {number(best['p50'])} kWh/m² and P90 is {number(best['p90'])}.",
        sentences=[
            "Nine days in ten exceed P90.",
            "Distance is the largest gap between the fitted and the seen share of days.",
        ],
        charts=charts,
        tables=sections,
        assumptions=(),
    )
