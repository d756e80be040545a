"""Arguments and printing that several commands share."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any

import typer

from solarcurve.errors import InputError
from solarcurve.output import to_json
from solarcurve.wording import format_table

PlantArgument = Annotated[Path, typer.Argument(metavar="PLANT.toml", help="The plant file.", show_default=False)]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A folder, models:/NAME@ALIAS or models:/NAME/3.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def option(metavar: str | None, text: str) -> Any:
    """An option whose text tells its default, if it has one."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


@contextmanager
def collect_warnings() -> Iterator[list[str]]:
    sentences: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            sentences.append(record.getMessage())

    log, collector = logging.getLogger("solarcurve"), Collector(logging.WARNING)
    log.addHandler(collector)
    try:
        yield sentences
    finally:
        log.removeHandler(collector)


def print_json(document: Any) -> None:
    print(to_json(document))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    print(format_table(header, rows, text_columns))


MeasuredOption = Annotated[Path | None, option("FILE", "The plant's recent power, laid out as in training.")]


def refuse_to_overwrite(out: Path | None, kind: str, *inputs: Path | None) -> None:
    if out and out.exists() and any(path and path.exists() and out.samefile(path) for path in inputs):
        raise InputError(f"--out would overwrite the {kind} file {out}. Choose another name.")
