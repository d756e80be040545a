"""`solarcurve predict`."""

from pathlib import Path
from typing import Annotated

import typer

from solarcurve.cli.common import (
    ByOption,
    CurveOrFleet,
    JsonFlag,
    MeasuredOption,
    describe_failures,
    exit_for,
    names_a_fleet,
    option,
    print_json,
    refuse_to_overwrite,
)
from solarcurve.errors import collect_warnings
from solarcurve.output import write_csv


def predict(
    model: CurveOrFleet,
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
    by: ByOption = None,
    measured: MeasuredOption = None,
    lead: Annotated[
        str | None, option("SPAN", "Use only measurements this old, such as 3h. Default: one step.")
    ] = None,
    as_json: JsonFlag = False,
) -> None:
    """Turn weather into power with a saved or registered curve, or with all of a fleet's."""
    from solarcurve.pipelines.prediction import predict_files

    refuse_to_overwrite(out, "weather", *weather)
    refuse_to_overwrite(out, "measured", measured)
    options, fleet = (daily, strict, not no_snow, measured, lead), None
    with collect_warnings() as warnings:
        if names_a_fleet(model, by):
            from solarcurve.pipelines.fleet.fleet_prediction import predict_fleet

            fleet = predict_fleet(Path(model), weather, by, *options)
        predicted = fleet.table if fleet else predict_files(model, weather, *options)
    write_csv(out, predicted)
    if as_json:
        empty = int(predicted.isna().any(axis=1).sum())
        failed = {"failed": describe_failures(fleet.failures)} if fleet else {}
        print_json({"out": out, "rows": len(predicted), "empty": empty, "warnings": warnings, **failed})
    else:
        print(f"Wrote {len(predicted):,} rows to {out}")
    if fleet:
        exit_for([failure.is_refusal for failure in fleet.failures])


def register(app: typer.Typer) -> None:
    app.command()(predict)
