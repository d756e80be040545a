"""`solarcurve train` and `solarcurve demo`."""

from pathlib import Path
from typing import Annotated, Any

import typer

from solarcurve.cli.common import JsonFlag, PlantArgument, option, print_json

_DEMO_PLANT = Path(__file__).parents[1] / "demo" / "plant.toml"

OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the model, scores and report.")]
Track = Annotated[bool, typer.Option(help="Log to MLflow and register the model.")]


def train(
    invocation: typer.Context,
    plant: PlantArgument,
    out: OutFolder,
    test_from: Annotated[str | None, option("DATE", "The first held-out day. Default: the last 20% of days.")] = None,
    models: Annotated[
        str | None, option("A,B", "Of linear, forest, boosting, mlp; also ensemble. Default: the four.")
    ] = None,
    pick: Annotated[str | None, option("NAME", "Save this candidate, not the best in validation.")] = None,
    objective: Annotated[str | None, option("rmse|mae", "The error to minimise. Default: rmse.")] = None,
    context: Annotated[str | None, option("full|past|none", "Which neighbouring weather a row may use.")] = None,
    target: Annotated[str | None, option("auto|k_pv|correction", "Learn k_PV, or a correction to the chain.")] = None,
    forest: Annotated[str | None, option("extra|classic", "The kind of forest. Default: extra.")] = None,
    half_life_days: Annotated[
        float | None, option("DAYS", "Recent days count more; 0: all alike. Default: chosen.")
    ] = None,
    top_features: Annotated[int | None, option("N", "Keep only the N most important predictors.")] = None,
    search_chains: Annotated[bool | None, option(None, "Search for the best physical models first.")] = None,
    tune: Annotated[bool | None, option(None, "Tune each trainer with Optuna, in 20 trials.")] = None,
    tune_trials: Annotated[int | None, option("N", "Tune, with this many trials per trainer.")] = None,
    tune_seconds: Annotated[float | None, option("S", "Tune, for about this long in all.")] = None,
    quantiles: Annotated[str | None, option("0.05,0.5,0.95", "Also predict these quantiles.")] = None,
    quantile_method: Annotated[str | None, option("NAME", "auto, or methods such as forest,analogs.")] = None,
    seed: Annotated[int | None, option("N", "The same seed gives the same result. Default: 0.")] = None,
    shared: Annotated[str | None, option("MODEL", "Start from a fleet's shared model: a folder or models:/...")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: all cores.")] = None,
    track: Track = True,
    as_json: JsonFlag = False,
) -> None:
    """Train a power curve, score it on held-out days, and register it."""
    from solarcurve.models.train_settings import TrainSettings

    flags = invocation.params
    settings = {key: flags[key] for key in TrainSettings.model_fields if flags[key] is not None}
    _train_and_tell(plant, out, as_json, shared=shared, track=track, threads=threads, **settings)


def demo(out: OutFolder = Path("solarcurve-demo"), track: Track = True, as_json: JsonFlag = False) -> None:
    """Train on a bundled real plant, NREL's SERF East."""
    _train_and_tell(_DEMO_PLANT, out, as_json, track=track)


def _train_and_tell(plant: Path, out: Path, as_json: bool, **options: Any) -> None:
    from dataclasses import asdict

    from solarcurve.pipelines.training import train as run_job

    result = run_job(plant, out, **options)
    if as_json:
        print_json(
            result.metrics | {"out": out, "registered": asdict(result.registered) if result.registered else None}
        )
        return
    print(result)


def register(app: typer.Typer) -> None:
    app.command()(demo)
    app.command()(train)
