"""The estimates as tables, for the terminal and the page alike, and as the terminal prints them."""

import pandas as pd

from solarcurve.notebook import Table
from solarcurve.physics.yields.estimates import (
    ALL_DAYS,
    DailyYield,
    MonthlyYield,
    closest_fits,
    daily_table,
    monthly_table,
)
from solarcurve.wording import format_table, number, percent, signed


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
