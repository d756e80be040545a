"""Arguments and printing that several commands share."""

from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solarcurve.errors import InputError
from solarcurve.output import to_json
from solarcurve.wording import format_table

if TYPE_CHECKING:
    from solarcurve.pipelines.fleet.tally import Failure

PlantArgument = Annotated[Path, typer.Argument(metavar="PLANT.toml", help="The plant file.", show_default=False)]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A folder, models:/NAME@ALIAS or models:/NAME/3.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def option(metavar: str | None, text: str) -> Any:
    """An option whose text tells its default, if it has one."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


def print_json(document: Any) -> None:
    print(to_json(document))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    print(format_table(header, rows, text_columns))


MeasuredOption = Annotated[Path | None, option("FILE", "The plant's recent power, laid out as in training.")]


ByOption = Annotated[str | None, option("COLUMN", "For a fleet: the column of the files that names each row's plant.")]
CurveOrFleet = Annotated[
    str, typer.Argument(metavar="MODEL", help="A curve's or a fleet's folder, models:/NAME@ALIAS or models:/NAME/3.")
]


def names_a_fleet(model: str, by: str | None) -> bool:
    from solarcurve.pipelines.fleet_folder import is_fleet

    if not (found := is_fleet(model)) and by:
        raise InputError(f"--by is for the folder that `solarcurve fleet --out` wrote, and {model} is not one.")
    return found


def describe_failures(failures: Iterable["Failure"]) -> list[dict[str, str]]:
    return [{"name": failure.name, "error": failure.error} for failure in failures]


def exit_for(are_refusals: Sequence[bool]) -> None:
    """After a fleet's results are out: 2 if plants were left out for bad input alone, and 1 for any other cause."""
    if are_refusals:
        raise typer.Exit(2 if all(are_refusals) else 1)


def refuse_to_overwrite(out: Path | None, kind: str, *inputs: Path | None) -> None:
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out would overwrite the {kind} file {out}. Choose another name.")
