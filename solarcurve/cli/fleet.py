"""`solarcurve fleet`."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from solarcurve.cli.common import JsonFlag, exit_for, print_json, print_table
from solarcurve.errors import InputError


def register(app: typer.Typer) -> None:
    app.command()(fleet)


def fleet(
    plants: Annotated[
        Path,
        typer.Argument(
            metavar="PLANTS", help="A folder of plant files, or with --table a template.", show_default=False
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)],
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="A row per plant; its cells fill the template's {column} marks.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="A running Dask scheduler. Default: a local cluster.")
    ] = None,
    workers: Annotated[
        int | None,
        typer.Option(metavar="N", min=1, help="Local processes, as far as memory allows. Default: one per core."),
    ] = None,
    pool: Annotated[
        bool, typer.Option("--pool", help="Let the plants that share a kind of weather learn from each other.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Train and register many plants on Dask. A rerun skips those that are finished and unchanged."""
    from solarcurve.pipelines.fleet.coordinator import train_fleet
    from solarcurve.wording import list_names, number

    if scheduler and workers:
        raise InputError("--workers sizes the local cluster, so it cannot go with --scheduler. Leave one out.")
    with _stopping_tidily():
        result = train_fleet(plants, out, table=table, scheduler=scheduler, workers=workers, pool=pool)
    if as_json:
        print_json(asdict(result))
    else:
        rows = (
            [
                plant.name,
                plant.status,
                plant.pick or "-",
                number(plant.rmse_percent, 2),
                number(plant.skill_percent, 1),
                plant.version or "-",
            ]
            for plant in result.plants
        )
        print_table(["plant", "status", "pick", "RMSE %", "skill %", "version"], rows, text_columns=3)
        print("Scores cover each plant's held-out daytime rows: RMSE in % of capacity, skill over physics alone.")
        for model in result.shared_models:
            registered = f"version {model.version}" if model.version else f"not registered. {model.error}"
            print(f"Shared model: {model.name}, {registered}")
        if alone := [plant.name for plant in result.plants if plant.alone_because]:
            print(f"Trained alone: {list_names(alone)}. The report says why.")
        print(f"Report: {result.report}")
        if result.ui_hint:
            print(f"To browse the runs: {result.ui_hint}")
    exit_for([it.status == "refused" for it in (*result.plants, *result.shared_models) if it.error])


@contextmanager
def _stopping_tidily() -> Iterator[None]:
    """Let SIGTERM, which batch systems send at their time limit, unwind as Ctrl-C does, so that the report is saved."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    earlier = signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, earlier)
