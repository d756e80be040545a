"""What the commands share."""

import inspect
import logging
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from datetime import date
from functools import wraps
from pathlib import Path
from types import UnionType
from typing import TYPE_CHECKING, Annotated, Any, Literal, Union, get_args, get_origin

import typer
from typer.core import TyperArgument, TyperCommand

from solarcurve.errors import InputError
from solarcurve.formatting import format_table
from solarcurve.output import to_json

if TYPE_CHECKING:
    from solarcurve.pipelines.fleet.predict import Failure


# How the command looks on a terminal: its help pages, and its progress on standard error.


class _PlainCommand(TyperCommand):
    def collect_usage_pieces(self, ctx: Any) -> list[str]:
        return ["[OPTIONS]", *(str(it.metavar) for it in self.params if isinstance(it, TyperArgument))]

    def format_options(self, ctx: Any, formatter: Any) -> None:
        arguments = [(it.metavar, it.help) for it in self.params if isinstance(it, TyperArgument)]
        options = [it.get_help_record(ctx) for it in self.get_params(ctx) if not isinstance(it, TyperArgument)]
        for title, rows in (("Arguments", arguments), ("Options", options)):
            if rows:
                with formatter.section(title):
                    formatter.write_dl(rows)


def use_plain_help(app: typer.Typer) -> None:
    for command in app.registered_commands:
        command.cls = _PlainCommand
        command.short_help = inspect.getdoc(command.callback)  # wrapped, where Typer would cut it
    for group in app.registered_groups:
        if group.typer_instance:
            use_plain_help(group.typer_instance)


class ProgressHandler(logging.Handler):
    """Prints each record. On a terminal, one with `extra={"progress": share done}` moves the bar instead."""

    def __init__(self) -> None:
        super().__init__()
        self._bar: Any = None

    def emit(self, record: logging.LogRecord) -> None:
        line = f"{'warning: ' if record.levelno >= logging.WARNING else ''}{record.getMessage()}"
        share = getattr(record, "progress", None)
        if share is not None and record.levelno < logging.WARNING and sys.stderr.isatty():
            self._bar = self._bar or _start_bar()
            self._bar.update(self._bar.task_ids[0], description=line, completed=share)
        else:
            print(line, file=sys.stderr, flush=True)

    def clear(self) -> None:
        if self._bar is not None:
            self._bar.stop()
            self._bar = None


def _start_bar() -> Any:
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(20), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    # Results must stay on standard output when that is a pipe.
    bar = Progress(
        *columns,
        console=Console(stderr=True, soft_wrap=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=2,
    )
    bar.add_task("", total=1)
    bar.start()
    return bar


# Arguments and printing that several commands share.

PlantArgument = Annotated[Path, typer.Argument(metavar="PLANT.toml", help="The plant file.", show_default=False)]
ModelArgument = Annotated[str, typer.Argument(metavar="MODEL", help="A folder, models:/NAME@ALIAS or models:/NAME/3.")]
JsonFlag = Annotated[bool, typer.Option("--json", help="Print one JSON document.")]


def option(metavar: str | None, text: str) -> Any:
    """An option whose text tells its default, if it has one."""
    return typer.Option(metavar=metavar, help=text, show_default=False)


NestedFlag = Annotated[bool, typer.Option("--nested", help="Log as a child of the run that MLFLOW_RUN_ID names.")]
TagOption = Annotated[list[str] | None, option("KEY=VALUE", "A tag for the run in MLflow. May repeat.")]
ExperimentOption = Annotated[str | None, option("NAME", "MLflow's experiment. Default: the parent's, or solarcurve.")]
RunNameOption = Annotated[str | None, option("NAME", "The run's name in MLflow. Default: the plant's.")]


def read_tags(pairs: Sequence[str] | None) -> dict[str, str]:
    if lone := [pair for pair in pairs or () if "=" not in pair]:
        raise InputError(f'--tag "{lone[0]}" has no value. Write it as KEY=VALUE, such as team=desk.')
    return dict(pair.split("=", 1) for pair in pairs or ())


def print_json(document: Any) -> None:
    print(to_json(document))


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]], text_columns: int = 1) -> None:
    print(format_table(header, rows, text_columns))


MeasuredOption = Annotated[Path | None, option("FILE", "The plant's recent power, laid out as in training.")]
TrustFlag = Annotated[
    bool, typer.Option("--trust", help="Load a curve that holds someone's own estimator, which can run any code.")
]


ByOption = Annotated[str | None, option("COLUMN", "For a fleet: the column of the files that names each row's plant.")]
CurveOrFleet = Annotated[
    str, typer.Argument(metavar="MODEL", help="A curve's or a fleet's folder, models:/NAME@ALIAS or models:/NAME/3.")
]


def names_a_fleet(model: str, by: str | None) -> bool:
    from solarcurve.pipelines.predict import is_fleet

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


# The flags that stand for keys of the plant file's [train] table.

_METAVARS: dict[Any, str] = {date: "DATE", int: "N", float: "NUMBER", str: "NAME", tuple: "A,B", dict: "KEY=VALUE"}


@dataclass(frozen=True)
class SettingFlags:
    """Marks a command's parameter `settings`, which gets a dict of the flags that were given."""

    keys: tuple[str, ...] = ()  # none means all


def with_setting_flags(command: Callable[..., None], spell_out: bool) -> Callable[..., None]:
    """`command`, with a flag for each key in place of its parameter `settings`.

    Reading the keys imports pydantic, which the mere list of commands does not wait for: it does not `spell_out`.
    """
    signature = inspect.signature(command)
    if "settings" not in signature.parameters:
        return command
    _, marker = get_args(signature.parameters["settings"].annotation)
    flags = _setting_flags(marker.keys) if spell_out else []
    parameters: list[inspect.Parameter] = []
    for parameter in signature.parameters.values():
        parameters += flags if parameter.name == "settings" else [parameter.replace(kind=parameter.KEYWORD_ONLY)]

    @wraps(command)
    def run(**arguments: Any) -> None:
        values = {flag.name: arguments.pop(flag.name) for flag in flags}
        command(**arguments, settings={key: value for key, value in values.items() if value is not None})

    run.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
    run.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return run


def _setting_flags(keys: Sequence[str]) -> list[inspect.Parameter]:
    from solarcurve.models.train_settings import TrainSettings

    fields = TrainSettings.model_fields
    return [_flag(key, fields[key].annotation, fields[key].description or "") for key in keys or fields]


def _flag(key: str, kind: Any, text: str) -> inspect.Parameter:
    """Typer reads numbers and switches. All else stays text, for the settings to check as they do the plant file's."""
    if kind == tuple[tuple[date, date], ...]:
        ranges = Annotated[list[str] | None, option("DAYS", f"{text} May repeat.")]
        return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=ranges)
    if get_origin(kind) in (Union, UnionType):
        kind = get_args(kind)[0]  # without its None
    metavar = "|".join(get_args(kind)) if get_origin(kind) is Literal else _METAVARS.get(get_origin(kind) or kind)
    read_as: Any = kind if kind in (bool, int, float) else str
    annotation = Annotated[read_as | None, option(metavar, text)]
    return inspect.Parameter(key, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
