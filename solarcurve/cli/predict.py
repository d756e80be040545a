"""`solarcurve predict`."""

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


def predict(
    model: ModelArgument,
    weather: Annotated[
        list[Path],
        typer.Argument(metavar="WEATHER...", help="Laid out as in training: one file, or one per source of weather."),
    ],
    out: Annotated[Path, typer.Option(metavar="FILE", help="The CSV file to write.")],
    daily: Annotated[bool, typer.Option("--daily", help="Write each day's energy in kWh instead.")] = False,
    strict: Annotated[
        bool, typer.Option("--strict", help="Write nothing if the weather looks wrong, or has gaps in daylight.")
    ] = False,
    no_snow: Annotated[
        bool, typer.Option("--no-snow", help="Give the power of modules that are always clear.")
    ] = False,
    measured: MeasuredOption = None,
    lead: Annotated[
        str | None, option("SPAN", "Use only measurements this old, such as 3h. Default: one step.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn weather into power with a saved or registered curve."""
    from solarcurve.pipelines.prediction import predict_files

    refuse_to_overwrite(out, "weather", *weather)
    refuse_to_overwrite(out, "measured", measured)
    with collect_warnings() as warnings:
        predicted = predict_files(model, weather, daily, strict, not no_snow, measured, lead)
    write_csv(out, predicted)
    if as_json:
        empty = int(predicted.isna().any(axis=1).sum())
        print_json({"out": out, "rows": len(predicted), "empty": empty, "warnings": warnings})
    else:
        print(f"Wrote {len(predicted):,} rows to {out}")


def register(app: typer.Typer) -> None:
    app.command()(predict)
