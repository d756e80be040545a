"""`solarcurve log` and `solarcurve registry`."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from solarcurve.cli.common import (
    ExperimentOption,
    JsonFlag,
    NestedFlag,
    RunNameOption,
    TagOption,
    TrustFlag,
    print_json,
    print_table,
    read_tags,
)

if TYPE_CHECKING:
    from solarcurve.pipelines.tracking.champions import ModelVersion, Promotion

NameArgument = Annotated[str, typer.Argument(metavar="NAME", help="The registered name.", show_default=False)]
VersionArgument = Annotated[str, typer.Argument(metavar="[VERSION]", help="A version number or an alias.")]
_PLANT_KEYS = ("dc_capacity_kw", "ac_capacity_kw", "surface_tilt", "surface_azimuth", "tracking")  # --json has all
_SCORE_COLUMNS = {"rmse": "RMSE kW", "mae": "MAE kW", "mbe": "MBE kW", "rmse_percent": "RMSE %", "n": "rows"}


def log(
    folder: Annotated[Path, typer.Argument(metavar="DIR", help="A job's output folder.", show_default=False)],
    nested: NestedFlag = False,
    tag: TagOption = None,
    experiment: ExperimentOption = None,
    run_name: RunNameOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Log an output folder to MLflow and register its model. Repeating this adds nothing."""
    from solarcurve.pipelines.tracking.run_options import RunOptions
    from solarcurve.pipelines.tracking.runs import log_folder

    logged = log_folder(folder, options=RunOptions.of(nested, read_tags(tag), experiment, run_name))
    if as_json:
        print_json(asdict(logged))
    else:
        print(logged.describe())


def list_models(as_json: JsonFlag = False) -> None:
    """List the registered models with their champion and challenger."""
    from solarcurve import registry

    models = registry.list_models()
    if as_json:
        print_json({"models": [asdict(model) for model in models]})
        return
    rows = (
        [
            model.name,
            model.aliases.get("champion", "-"),
            model.aliases.get("challenger", "-"),
            model.latest_version or "-",
        ]
        for model in models
    )
    print_table(["name", "champion", "challenger", "latest"], rows)


def show(name: NameArgument, version: VersionArgument = "champion", as_json: JsonFlag = False) -> None:
    """Show a version's plant, inputs, training period, scores and lineage."""
    from solarcurve import registry

    shown = registry.show(name, version)
    if as_json:
        print_json(asdict(shown))
    else:
        _print_version(shown)


def promote(
    name: NameArgument,
    version: VersionArgument = "challenger",
    gate: Annotated[
        Path | None,
        typer.Option(
            metavar="PLANT.toml",
            help="Promote only for a real gain on days of this plant that are new to both; else exit with 1.",
        ),
    ] = None,
    trust: TrustFlag = False,
    as_json: JsonFlag = False,
) -> None:
    """Make a version the champion."""
    from solarcurve import registry

    promotion = registry.promote(name, version, gate=gate, trust=trust)
    _print_promotion(promotion, as_json)
    if promotion.comparison is not None and not promotion.moved:
        raise typer.Exit(1)


def rollback(name: NameArgument, as_json: JsonFlag = False) -> None:
    """Make the previous champion the champion again."""
    from solarcurve import registry

    _print_promotion(registry.rollback(name), as_json)


def _print_promotion(promotion: "Promotion", as_json: bool) -> None:
    if as_json:
        print_json(asdict(promotion))
        return
    print(promotion.reason)
    print(f"The champion of {promotion.name} is {'now' if promotion.moved else 'still'} version {promotion.champion}.")


def _print_version(shown: "ModelVersion") -> None:
    plant = shown.plant or {}
    facts = {
        "aliases": ", ".join(shown.aliases),
        "registered": shown.registered_at,
        "site": _pairs(plant.get("site", {}), ("latitude", "longitude", "altitude")),
        "plant": _pairs(plant.get("plant", {}), _PLANT_KEYS),
        "inputs": ", ".join(shown.inputs),
        "quantiles": ", ".join(f"{level:g}" for level in shown.quantiles),
        "pick": shown.pick,
        "trained on": shown.trained_from and f"{shown.trained_from} to {shown.trained_until}",
        "run": f"{shown.lineage['run_id']} at {shown.lineage['tracking_uri']}",
        "data digest": shown.lineage["data_digest"],
        "solarcurve": shown.lineage["solarcurve_version"],
    }
    print_table([shown.name, f"version {shown.version}"], (fact for fact in facts.items() if fact[1]), text_columns=2)
    if shown.scores and (held_out := shown.scored_rows):
        print(f"\nHeld-out scores, {held_out['first_day']} to {held_out['last_day']}, on {held_out['covers']}")
        print_table(
            ["model", "rows scored", *_SCORE_COLUMNS.values()],
            (
                [model, rows, *(_number(scores[rows].get(key)) for key in _SCORE_COLUMNS)]
                for model, scores in shown.scores.items()
                for rows in ("all", "clean")
            ),
            text_columns=2,
        )
    if shown.moves:
        print("\nChampions")
        moves = ([move.at, move.action, move.version, move.user, move.reason] for move in shown.moves)
        print_table(["at", "action", "version", "user", "reason"], moves, text_columns=5)


def _pairs(table: Mapping[str, Any], keys: Sequence[str]) -> str:
    return ", ".join(f"{key} {_number(table[key], 7)}" for key in keys if table.get(key) is not None)


def _number(value: Any, digits: int = 4) -> str:
    return "-" if value is None else f"{value:.{digits}g}" if isinstance(value, float) else str(value)


registry = typer.Typer(no_args_is_help=True, help="Look up registered curves, and choose the champion.")
registry.command("list")(list_models)
for _command in (show, promote, rollback):
    registry.command()(_command)
