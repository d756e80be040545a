"""`solarcurve forecast`."""

import sys
from pathlib import Path
from typing import Annotated

import typer

from solarcurve.cli.common import (
    JsonFlag,
    MeasuredOption,
    ModelArgument,
    collect_warnings,
    option,
    print_json,
    refuse_to_overwrite,
)
from solarcurve.output import write_csv

_ASCII_BARS = "_,:-=+*#"


def forecast(
    model: ModelArgument,
    days: Annotated[int, option("N", "How many days, today included; at most 16. Default: 3.")] = 3,
    out: Annotated[Path | None, option("FILE", "Also write the hours to this CSV file.")] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Give nothing if the weather looks wrong, or has gaps in daylight.")
    ] = False,
    measured: MeasuredOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Fetch the weather, and forecast the power from now on."""
    from solarcurve.pipelines.forecasting import forecast as run_job
    from solarcurve.reports.forecast_text import BARS

    refuse_to_overwrite(out, "measured", measured)
    with collect_warnings() as warnings:
        result = run_job(model, days, strict=strict, measured=measured)
    hours = result.power.assign(**{name: [it.isoformat() for it in result.power[name]] for name in ("start", "end")})
    if out is not None:
        write_csv(out, hours)
    if as_json:
        print_json(
            {
                "name": result.name,
                "created": result.created,
                "power": hours.to_dict("records"),
                "energy": result.energy.reset_index().to_dict("records"),
                "attribution": result.attribution,
                "warnings": warnings,
                "out": out,
            }
        )
        return
    can_draw = (sys.stdout.encoding or "utf").lower().startswith("utf")
    print(result if can_draw else str(result).translate(str.maketrans(BARS, _ASCII_BARS)))
    if out is not None:
        print(f"Wrote {len(hours):,} rows to {out}")


def register(app: typer.Typer) -> None:
    app.command()(forecast)
