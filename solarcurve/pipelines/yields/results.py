"""What the yield estimates return, and the tables, charts and pages that show them."""

import datetime
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd

from solarcurve.formatting import format_table, long_date, number, percent, signed
from solarcurve.physics.yields.daily import Beta, BetaMixture, CloudLaw, CloudyDay, Kumaraswamy, Weibull
from solarcurve.physics.yields.monthly import METHODS, MONTHS
from solarcurve.reports.charts import BLUE, GREEN, GREY, INK, ORANGE, PURPLE, Axis, Bars, Chart, Line, side_by_side
from solarcurve.reports.pages import render_page
from solarcurve.reports.plottable import Plottable
from solarcurve.reports.text import Table, to_html

# What the yield estimates return, with the main table and chart of each.

ALL_DAYS = "All"
MONTH_AXIS = Axis(names=[month[:3] for month in MONTHS])
CHANCE_AXIS = Axis("chance, %", 0, 100, 25)


@dataclass(frozen=True)
class DailyYield(Plottable):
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
    _cloud_history: tuple[float, ...] = field(default=(), repr=False, compare=False, kw_only=True)

    def _draw(self) -> Iterator[tuple[str, Chart]]:
        energy = CloudyDay(self.clear_kwh, make_law(self.cloud_law, self.cloud_parameters))
        title = f"{self.name}, {long_date(self.date)}: chance of exceeding an energy"
        yield _EXCEEDANCE, draw_exceedance(title, energy)
        cover = _cover_chart(energy, np.array(self._cloud_history))
        yield cover.title, cover

    def _repr_html_(self) -> str:
        return to_html(f"{self.name}, {long_date(self.date)}", daily_table(self), _assumed(self.assumptions))


@dataclass(frozen=True)
class MonthlyYield(Plottable):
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

    def _draw(self) -> Iterator[tuple[str, Chart]]:
        for chart in _monthly_charts(self):
            yield chart.title, replace(chart, title=f"{self.name}: {chart.title}")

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


# The estimates as tables, for the terminal and the page alike, and as the terminal prints them.


def format_daily(result: DailyYield) -> str:
    heading = f"{result.name}, {result.date}. {cloud_sentence(result)}"
    return _join([heading, format_table(*daily_table(result)), daily_remark(result)], result.assumptions)


def format_monthly(result: MonthlyYield) -> str:
    heading = f"{result.name}, {result.dc_capacity_kw:g} kWp, by the {result.method} method"
    paragraphs = [heading, format_table(*monthly_table(result)), format_table(*annual_table(result))]
    if result.reference_errors:
        paragraphs.append(format_table(*error_table(result.reference_errors)))
    return _join(paragraphs, result.assumptions)


def format_weibull(fits: pd.DataFrame) -> str:
    paragraphs = [
        f"Daily {fits['quantity'].iloc[0]} in kWh/m². Nine days in ten exceed P90.",
        "All days:\n" + format_table(*weibull_table(fits[fits["period"] == ALL_DAYS])),
    ]
    if len(months := fits[fits["period"] != ALL_DAYS]):
        paragraphs.append("Each month by its closest method:\n" + format_table(*weibull_table(closest_fits(months))))
    return _join(paragraphs)


def _join(paragraphs: list[str], assumptions: tuple[str, ...] = ()) -> str:
    assumed = ["\n  ".join(["Assumed:", *assumptions])] if assumptions else []
    return "\n\n".join(paragraphs + assumed)


def cloud_sentence(result: DailyYield) -> str:
    parameters = ", ".join(f"{value:.4g}" for value in result.cloud_parameters)
    fitted = f", fitted to {result.fitted_days} days" if result.fitted_days else ""
    return (
        f"Cloud cover follows {result.cloud_law}({parameters}){fitted}, with a mean of {result.mean_cloud_cover:.2f}."
    )


def daily_remark(result: DailyYield) -> str:
    if not result.clear_kwh:
        return "There is no sunlight to convert on this day."
    return (
        f"The mean is {result.gap_percent:.1f}% below what the mean cloud cover alone suggests.\n"
        "Only the cover is random here, so real days scatter more widely than these quantiles."
    )


def annual_table(result: MonthlyYield) -> Table:
    dc_ratio = number(result.performance_ratio_dc, 3)
    rows = [
        ["Reference yield", f"{number(result.annual_poa_kwh_per_m2, 0)} h", "at 1 kW/m² on the front"],
        ["Array yield", f"{number(result.annual_kwh_per_kwp, 0)} kWh/kWp", "DC, before system losses"],
        ["Final yield", f"{number(result.annual_ac_kwh_per_kwp, 0)} kWh/kWp", "AC, after losses and the inverter"],
        ["Energy", f"{number(result.annual_ac_kwh_per_kwp * result.dc_capacity_kw, 0)} kWh", "AC, of the whole plant"],
        ["Performance ratio", number(result.performance_ratio, 3), f"AC; DC is {dc_ratio}"],
        ["Bifacial gain", percent(result.bifacial_gain_percent, 1), "against a dark rear"],
        ["Heat loss", percent(result.heat_loss_percent, 1), "against cells at 25 °C"],
    ]
    return Table(["Figure", "A year", "Meaning"], rows, text_columns=3)


def error_table(errors: dict[str, dict[str, float]]) -> Table:
    rows = [
        [
            f"{side.upper()} kWh/kWp",
            signed(error["mbe"], 2),
            *(number(error[name], 2) for name in ("mae", "rmse", "mape", "largest_percent")),
            signed(error["annual_percent"], 2),
        ]
        for side, error in errors.items()
    ]
    return Table(["Against the reference", "MBE", "MAE", "RMSE", "MAPE %", "Largest %", "Year %"], rows)


def weibull_table(fits: pd.DataFrame) -> Table:
    headings = {"shape": "Shape k", "scale": "Scale c", "distance": "Distance", "p50": "P50", "p90": "P90"}
    headings |= {"observed_p50": "Seen P50", "observed_p90": "Seen P90"}
    rows = [
        [
            fit["method"] if fit["period"] == ALL_DAYS else f"{fit['period'][:3]}, {fit['method']}",
            number(fit["days"], 0),
            *(number(fit[name], 3) for name in headings),
        ]
        for fit in fits.to_dict("records")
    ]
    return Table(["Fit", "Days", *headings.values()], rows)


# The pages of the yield estimates.

_MONTH_POSITIONS = np.arange(12)
_EXCEEDANCE = "Chance of exceeding an energy"
_SEASONS = {3: GREEN, 6: ORANGE, 9: PURPLE, 12: BLUE}


def render_daily(result: DailyYield, energy: CloudyDay, history: np.ndarray) -> str:
    low, high = energy.quantile([0.1, 0.9])
    basis = "the plant's clear-sky AC energy" if result.basis == "clear_sky" else "the sunlight above the atmosphere"
    charts = [draw_exceedance(_EXCEEDANCE, energy)] if result.clear_kwh else []
    return render_page(
        "yields.html",
        kind="Daily yield",
        name=result.name,
        subtitle=f"{long_date(result.date)}: {basis}, dimmed by random clouds (Kuznetsov et al. 2025)",
        verdict=f"Expect {number(result.mean_kwh)} kWh, with P90 at {number(low)} and P10 at {number(high)}.",
        sentences=[cloud_sentence(result), daily_remark(result)],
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


def _monthly_charts(result: MonthlyYield) -> list[Chart]:
    light = {"Horizontal": result.monthly_ghi_kwh_per_m2, "On the modules": result.monthly_poa_kwh_per_m2}
    days = result.hourly.groupby(["month", "solar_hour"])["power_kw"].mean()
    profiles = [Line(days[at].index, days[at], label=MONTHS[at - 1], colour=colour) for at, colour in _SEASONS.items()]
    heat = [Bars(_MONTH_POSITIONS, result.monthly_heat_loss_percent, colour=ORANGE, label="Against cells at 25 °C")]
    return [
        draw_months("Yield", result),
        Chart("Irradiation", side_by_side(_MONTH_POSITIONS, light, (GREY, BLUE)), MONTH_AXIS, Axis("kWh/m²")),
        Chart("AC power on a mean day", profiles, Axis("Solar time", 0, 24, 6), Axis("kW", low=0)),
        Chart("Heat loss", heat, MONTH_AXIS, Axis("%")),
    ]


def render_monthly(result: MonthlyYield) -> str:
    sections = {"The year": annual_table(result), "The months": monthly_table(result)}
    if result.reference_errors:
        sections["Errors"] = error_table(result.reference_errors)
    return render_page(
        "yields.html",
        kind="Monthly yield",
        name=result.name,
        subtitle=f"{result.dc_capacity_kw:g} kWp, from twelve monthly irradiations ({METHODS[result.method]})",
        verdict=f"Expect {number(result.annual_ac_kwh_per_kwp, 0)} kWh/kWp a year at the meter, "
        f"from {number(result.annual_kwh_per_kwp, 0)} at the modules.",
        sentences=["Every day of a month is taken to be equally clear, which understates peaks, clipping and heat."],
        charts=_monthly_charts(result),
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
    sections = {"All days, by each method": weibull_table(whole)}
    if len(months):
        months = closest_fits(months)
        positions = np.array([MONTHS.index(period) for period in months["period"]])
        bars = side_by_side(positions, {"P50": months["p50"], "P90": months["p90"]}, (BLUE, ORANGE))
        charts.append(Chart("P50 and P90 days", bars, MONTH_AXIS, Axis("kWh/m²")))
        sections["Each month, by its closest method"] = weibull_table(months)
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
