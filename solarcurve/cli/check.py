"""`solarcurve check`."""

from pathlib import Path
from typing import Annotated

import typer

from solarcurve.cli.common import JsonFlag, PlantArgument, option, print_json


def register(app: typer.Typer) -> None:
    app.command()(check)


def check(
    plant: PlantArgument,
    table: Annotated[Path | None, option("FILE", "Write the aligned rows and their flags to this CSV file.")] = None,
    report: Annotated[Path | None, option("FILE.html", "Write a page with the evidence for each finding.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read, align and flag the data, and diagnose clocks, units, sensors and steps. Trains nothing."""
    from solarcurve.pipelines import checking

    result = checking.check(plant, table=table, report=report)
    if as_json:
        print_json(result.summary)
        return
    print(result)
    if written := [str(path) for path in (table, report) if path is not None]:
        print(f"\nWrote {' and '.join(written)}")
