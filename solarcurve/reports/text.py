"""Results and forecasts as a terminal and a notebook show them."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from html import escape
from itertools import groupby
from typing import Any, NamedTuple

import pandas as pd

from solarcurve.formatting import count, format_table, number, signed, span
from solarcurve.reports.verdict import compare_with_subject

# Results as a notebook shows them.


class Table(NamedTuple):
    """Cells that are ready to be read, in a terminal, a page or a notebook."""

    header: Sequence[str]
    rows: Sequence[Sequence[object]]
    text_columns: int = 1  # the first ones, which are set to the left

    def __str__(self) -> str:
        return format_table(*self)


def to_html(title: str, *parts: Table | str) -> str:
    """A title, then tables and paragraphs. The notebook's own style applies."""
    body = (_table(part) if isinstance(part, Table) else _paragraph(part) for part in parts if part)
    # These classes keep MathJax from reading $...$ as a formula.
    return f'<div class="tex2jax_ignore mathjax_ignore"><p><b>{escape(title)}</b></p>{"".join(body)}</div>'


def _paragraph(text: str) -> str:
    return f"<p>{'<br>'.join(escape(text).splitlines())}</p>"


def _table(table: Table) -> str:
    def row(cells: Sequence[object], tag: str) -> str:
        sides = ["left" if at < table.text_columns else "right" for at in range(len(cells))]
        tags = (f'<{tag} style="text-align:{sides[at]}">{escape(str(cell))}</{tag}>' for at, cell in enumerate(cells))
        return f"<tr>{''.join(tags)}</tr>"

    body = "".join(row(cells, "td") for cells in table.rows)
    return f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"


# Results as plain text, for a terminal and for `print`.

_HEADER = ("model", "RMSE kW", "RMSE %", "MAE %", "MBE %", "R²", "daily %", "clean %", "skill %", "95% interval")
_FIT_HEADER = ("method", "equation", "standard errors", "rows", "RMSE", "R²", "held-out RMSE", "held-out R²")


def leaderboard_parts(scores: Mapping[str, Any]) -> list[Table | str]:
    """What `score_comparison` returned, with its subject marked."""
    rows, models = scores["rows"], scores["models"]
    heading = (
        f"Scored on {rows['all']:,} daytime rows of {count(rows['days'], 'day')}, "
        f"{rows['first_day']} to {rows['last_day']}, flagged rows included."
    )
    table = Table(_HEADER, [_line(name, model, scores["subject"]) for name, model in models.items()])
    lines = [
        f"RMSE, MAE and MBE in % of {number(scores['capacity_kw'])} kW. daily: error of daily energy.",
        f"clean: RMSE without the {count(rows['all'] - rows['clean'], 'flagged row')}. "
        "skill: RMSE saved over physics on the same rows.",
    ]
    for name, model in models.items():
        if missing := model["all"]["missing"]:
            lines.append(
                f"{name} has no prediction for {missing:,} of these rows. It is not ranked; compare only its skill."
            )
    if quantiles := scores.get("quantiles"):
        lines.append(_describe_quantiles(quantiles))
    if imbalance := scores.get("imbalance"):
        costs = ", ".join(f"{name} {number(cost)}" for name, cost in imbalance["cost"].items())
        lines.append(
            f"Imbalance cost of bidding each: {costs}. The cheapest quantile to bid is {imbalance['level']:g}."
        )
    leads = [_leads_table(scores["by_lead"])] if scores.get("by_lead") else []
    return [heading, table, "\n".join(lines), *leads]


def _leads_table(leads: Sequence[Mapping[str, Any]]) -> Table:
    keys = {"with recent power": "rmse_percent", "without": "without_rmse_percent"}
    keys |= {"smart persistence": "persistence_rmse_percent"}
    lines = [(it["lead"], f"{it['n']:,}", *(number(it[key], 2) for key in keys.values())) for it in leads]
    return Table(("RMSE % by lead", "rows", *keys), lines)


def differences_table(scores: Mapping[str, Any]) -> Table:
    """How far each other model's RMSE lies above the subject's, and whether that is more than chance."""
    subject = scores["subject"]
    lines = (
        (it.name, it.verdict, signed(it.estimate, 2), span(it.low, it.high, 2)) for it in compare_with_subject(scores)
    )
    return Table((f"against {subject}", "verdict", "RMSE difference %", "95% interval"), list(lines), text_columns=2)


def periods_table(scores: Mapping[str, Any]) -> Table:
    names = list(dict.fromkeys((scores["subject"], "physics", "persistence", "climatology")))
    lines = (
        (
            f"{period['first_day']} to {period['last_day']}",
            period["pick"],
            period["training_days"],
            f"{period['n']:,}",
            *(number(period["rmse_percent"][name], 2) for name in names),
        )
        for period in scores["periods"]
    )
    return Table(("RMSE % by period", "picked", "days trained", "rows", *names), list(lines), text_columns=2)


def _line(name: str, model: Mapping[str, Any], subject: str) -> tuple[str, ...]:
    scores = model["all"]
    return (
        f"{'*' if name == subject else ' '} {name}{' (partial)' if scores['missing'] else ''}",
        number(scores["rmse"]),
        number(scores["rmse_percent"], 2),
        number(scores["mae_percent"], 2),
        signed(scores["mbe_percent"], 2),
        number(scores["r2"], 3),
        number(scores["daily_energy_error_percent"], 1),
        number(model["clean"]["rmse_percent"], 2),
        "" if name == "physics" else signed(scores["skill_percent"], 1),
        "" if name == "physics" else span(scores["skill_low_percent"], scores["skill_high_percent"], 1),
    )


def _describe_quantiles(quantiles: Mapping[str, Any]) -> str:
    scores = quantiles["all"]
    text = (
        f"Quantiles: pinball loss {number(scores['pinball_percent'], 2)}%, CRPS {number(scores['crps_percent'], 2)}% "
        f"(physics {number(scores['physics_crps_percent'], 2)}%)."
    )
    if not quantiles["band"]:
        return text
    low, high = quantiles["band"]
    return (
        f"{text} The {100 * (high - low):g}% band covers {number(scores['coverage_percent'], 1)}% of rows "
        f"and is {number(scores['width_percent'], 1)}% wide."
    )


def format_check(summary: Mapping[str, Any]) -> str:
    findings = list(map(_format_finding, summary["findings"])) or ["No findings."]
    return "\n\n".join([*map(str, check_parts(summary)), *findings])


def check_parts(summary: Mapping[str, Any]) -> list[Table | str]:
    """All but the findings."""
    rows, minutes = summary["rows"], summary["step_seconds"] / 60
    period = " to ".join(summary[end][:16].replace("T", " ") for end in ("first", "last"))
    heading = f"{summary['name']}: {count(rows, 'row')} of {minutes:g} min, {period} UTC"
    columns = [
        (name, number(it["min"]), number(it["max"]), f"{it['missing']:,}") for name, it in summary["columns"].items()
    ]
    counts = {**summary["flags"], "fit to learn from": summary["usable_rows"]}
    return [
        "\n".join([heading, *summary["notes"]]),
        Table(("column", "lowest", "highest", "missing"), columns),
        Table(("flag", "rows", "share"), [(name, f"{n:,}", f"{n / rows:.1%}") for name, n in counts.items()]),
    ]


def _format_finding(finding: Mapping[str, Any]) -> str:
    evidence = textwrap.fill(finding["evidence"], 100, initial_indent="  ", subsequent_indent="  ")
    return f"{finding['kind']}\n{evidence}\n  Fix: {finding['mend']}"


def format_fits(fits: Sequence[Mapping[str, Any]]) -> str:
    return "\n\n".join("\n".join(map(str, parts)) for parts in fits_parts(fits))


def fits_parts(fits: Sequence[Mapping[str, Any]]) -> list[list[Table | str]]:
    """Those of each group, and then one table of all, if there are several."""
    parts = [_group_parts(name, list(own)) for name, own in groupby(fits, lambda fit: fit["group"])]
    return [*parts, ["All groups, on held-out rows", comparison_table(fits)]] if len(parts) > 1 else parts


def compare_fits(fits: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """A row for each group, and columns such as `P(G,Tm).held_out.rmse`. A fit that a group lacks is NaN."""
    rows: dict[str | None, dict[str, Any]] = {}
    for fit in fits:
        row = rows.setdefault(fit["group"], {key: fit[key] for key in ("peak", "nameplate", "shortfall_percent")})
        row |= {f"{fit['method']}.{key}": fit[key] for key in ("equation", "n", "rmse", "r2")}
        row |= {f"{fit['method']}.held_out.{key}": fit["held_out"][key] for key in ("rmse", "r2")}
    table = pd.DataFrame(list(rows.values()), pd.Index(list(rows), name="group"))
    return table.astype({name: float for name in table if not name.endswith((".equation", ".n"))})


def comparison_table(fits: Sequence[Mapping[str, Any]]) -> Table:
    table = compare_fits(fits)
    columns = {"group": list(table.index)}
    for method in dict.fromkeys(fit["method"] for fit in fits):
        columns[f"{method} RMSE"] = [number(it) for it in table[f"{method}.held_out.rmse"]]
        columns[f"{method} R²"] = [number(it, 4) for it in table[f"{method}.held_out.r2"]]
    return Table(list(columns), list(zip(*columns.values(), strict=True)))


def _group_parts(name: str | None, fits: Sequence[Mapping[str, Any]]) -> list[Table | str]:
    rows = [
        (
            fit["method"],
            fit["equation"],
            ", ".join(f"{error:.2g}" for error in fit["standard_errors"].values()),
            number(fit["n"], 0),
            *(text for it in (fit, fit["held_out"]) for text in (number(it["rmse"]), number(it["r2"], 4))),
        )
        for fit in fits
    ]
    peak, nameplate, shortfall = (fits[0][key] for key in ("peak", "nameplate", "shortfall_percent"))
    against = f", {abs(shortfall):.1f}% {'below' if shortfall > 0 else 'above'} {nameplate:g}" if nameplate else ""
    heading = [] if name is None else [name]
    return [*heading, Table(_FIT_HEADER, rows, text_columns=3), f"Highest measured power: {peak:g}{against}"]


# A forecast for a terminal: each day's energy, its band, and a chart of its hours.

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
