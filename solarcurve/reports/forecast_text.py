"""A forecast for a terminal: each day's energy, its band, and a chart of its hours."""

import math
from collections.abc import Mapping

import pandas as pd

from solarcurve.wording import format_table, number, span

BARS = "▁▂▃▄▅▆▇█"
_RULER = "0     6     12    18    "


def format_forecast(name: str, created: pd.Timestamp, power: pd.DataFrame, energy: pd.DataFrame) -> str:
    levels = sorted(energy.columns.drop("energy_kwh"), key=_level)
    peak_kw = power["power_kw"].max()
    middles = power["start"] + (power["end"] - power["start"]) / 2
    decimals = 1 if energy["energy_kwh"].max() >= 1 else 2
    header = ["day", "kWh"]
    if len(levels) > 1:
        header.append(f"{100 * (_level(levels[-1]) - _level(levels[0])):g}% band")
    rows, charts = [], [_RULER]
    for day, own in energy.iterrows():
        cells = [f"{day:%a} {day.day:2} {day:%b}", number(own["energy_kwh"], decimals)]
        if len(levels) > 1:
            cells.append(span(own[levels[0]], own[levels[-1]], decimals))
        rows.append(cells)
        hours = power["power_kw"].groupby(middles.dt.hour.where(middles.dt.date == day)).mean()
        charts.append("".join(_bar(hours[hour], peak_kw) if hour in hours else " " for hour in range(24)))
    table = format_table(header, rows).split("\n")
    lines = [f"{name}, as forecast on {created:%Y-%m-%d at %H:%M} ({created.tzinfo})", ""]
    lines += [f"{line}   {chart}".rstrip() for line, chart in zip(table, charts, strict=True)]
    lines += [
        "",
        f"Each bar is an hour still to come, and the highest is {number(peak_kw)} kW. Today's kWh are the whole day's.",
    ]
    if len(levels) < 2:
        lines.append("There is no band, since the curve was not trained with quantiles.")
    return "\n".join(lines)


def format_plants(energy: Mapping[str, pd.DataFrame]) -> str:
    """A line for each of a fleet's plants, with each day's kWh."""
    table = pd.DataFrame({name: days["energy_kwh"] for name, days in energy.items()}).sort_index()
    header = ["kWh", *(f"{day:%a} {day.day} {day:%b}" for day in table.index)]
    return format_table(header, ([name, *(number(it, 1) for it in days)] for name, days in table.items()))


def _level(column: str) -> float:
    return float(column.removeprefix("q"))


def _bar(power_kw: float, peak_kw: float) -> str:
    if math.isnan(power_kw):
        return "?"
    return BARS[math.ceil(len(BARS) * power_kw / peak_kw) - 1] if power_kw > 0 else "."
