"""The commands that predict."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solarcurve.cli.common import (
    ByOption,
    CurveOrFleet,
    JsonFlag,
    MeasuredOption,
    TrustFlag,
    describe_failures,
    exit_for,
    names_a_fleet,
    option,
    print_json,
    refuse_to_overwrite,
)
from solarcurve.errors import InputError, collect_warnings
from solarcurve.output import write_csv

if TYPE_CHECKING:
    import pandas as pd

    from solarcurve.pipelines.forecast import Forecast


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
    details: Annotated[
        bool, typer.Option("--details", help="Add k_PV, and the parts that the power sums from.")
    ] = False,
    trust: TrustFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Turn weather into power with a saved or registered curve, or with all of a fleet's."""
    from solarcurve.pipelines.predict import predict_files

    refuse_to_overwrite(out, "weather", *weather)
    refuse_to_overwrite(out, "measured", measured)
    if details and daily:
        raise InputError("--details explains rows of power, so it cannot go with --daily. Leave out one.")
    options, fleet = (daily, strict, not no_snow, measured, lead, trust, details), None
    with collect_warnings() as warnings:
        if names_a_fleet(model, by):
            from solarcurve.pipelines.fleet.predict import predict_fleet

            fleet = predict_fleet(Path(model), weather, by, *options)
        predicted = fleet.table if fleet else predict_files(model, weather, *options)
    write_csv(out, predicted)
    if as_json:
        empty = int(predicted.drop(columns="k_pv", errors="ignore").isna().any(axis=1).sum())
        failed = {"failed": describe_failures(fleet.failures)} if fleet else {}
        print_json({"out": out, "rows": len(predicted), "empty": empty, "warnings": warnings, **failed})
    else:
        print(f"Wrote {len(predicted):,} rows to {out}")
    if fleet:
        exit_for([failure.is_refusal for failure in fleet.failures])


_ASCII_BARS = "_,:-=+*#"


def forecast(
    model: CurveOrFleet,
    days: Annotated[int, option("N", "How many days, today included; at most 16. Default: 3.")] = 3,
    out: Annotated[Path | None, option("FILE", "Also write the hours to this CSV file.")] = None,
    strict: Annotated[
        bool, typer.Option("--strict", help="Give nothing if the weather looks wrong, or has gaps in daylight.")
    ] = False,
    measured: MeasuredOption = None,
    by: ByOption = None,
    trust: TrustFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Fetch the weather, and forecast the power of a plant or a fleet from now on."""
    from solarcurve.pipelines.forecast import forecast as run_job
    from solarcurve.reports.text import BARS, format_plants

    refuse_to_overwrite(out, "measured", measured)
    fleet = None
    with collect_warnings() as warnings:
        if names_a_fleet(model, by):
            from solarcurve.pipelines.fleet.predict import forecast_fleet

            fleet = forecast_fleet(Path(model), days, strict, measured, by, trust)
        result = fleet.total if fleet else run_job(model, days, strict=strict, measured=measured, trust=trust)
    plants = fleet.plants if fleet else []
    if out is not None:
        hours = _stacked([*plants, result], by or "plant") if fleet else _hours(result)
        write_csv(out, hours)
    if as_json:
        document = _describe(result) | {"attribution": result.attribution, "warnings": warnings, "out": out}
        if fleet:
            document["plants"] = [_describe(plant) for plant in plants]
            document["failed"] = describe_failures(fleet.failures)
        print_json(document)
    else:
        if fleet:
            print(format_plants({plant.name: plant.energy for plant in plants}), end="\n\n")
        can_draw = (sys.stdout.encoding or "utf").lower().startswith("utf")
        print(result if can_draw else str(result).translate(str.maketrans(BARS, _ASCII_BARS)))
        if out is not None:
            print(f"Wrote {len(hours):,} rows to {out}")
    if fleet:
        exit_for([failure.is_refusal for failure in fleet.failures])


def _hours(result: "Forecast") -> "pd.DataFrame":
    return result.power.assign(**{name: [it.isoformat() for it in result.power[name]] for name in ("start", "end")})


def _stacked(results: Sequence["Forecast"], column: str) -> "pd.DataFrame":
    import pandas as pd

    by_plant = pd.concat({result.name: _hours(result) for result in results}, names=[column])
    return by_plant.reset_index(column, allow_duplicates=True)


def _describe(result: "Forecast") -> dict[str, Any]:
    power, energy = _hours(result).to_dict("records"), result.energy.reset_index().to_dict("records")
    return {"name": result.name, "created": result.created, "power": power, "energy": energy}
