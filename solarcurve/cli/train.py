"""The commands that read a plant's history: to check it, and to fit and score curves on it."""

import shlex
import signal
import sys
import textwrap
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from solarcurve.cli.common import (
    ExperimentOption,
    JsonFlag,
    NestedFlag,
    PlantArgument,
    RunNameOption,
    SettingFlags,
    TagOption,
    TrustFlag,
    exit_for,
    option,
    print_json,
    read_tags,
)
from solarcurve.errors import SolarcurveError
from solarcurve.formatting import percent

_READ = "So it reads as follows. If that is wrong, add --power, --unit, --where or --capacity, and --force:"
_NO_WEATHER = """\
These files hold no irradiance, which training needs. Give a weather file too; or, to have the weather fetched,
run this again with --weather open-meteo --force, and with the plant's --latitude and --longitude."""


def init(
    files: Annotated[
        list[Path] | None, typer.Argument(metavar="FILE...", help="Power and weather files.", show_default=False)
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="The plant file to write.")] = Path("plant.toml"),
    latitude: Annotated[float | None, option("DEGREES", "Degrees, north positive.")] = None,
    longitude: Annotated[
        float | None,
        typer.Option(metavar="DEGREES", help="Degrees, east positive. With the site, the sun tells zone and label."),
    ] = None,
    weather: Annotated[
        str | None, option("open-meteo", "Have the weather fetched. The site's position will be sent to the service.")
    ] = None,
    sheet: Annotated[str | None, option("NAME", "The worksheet, if a workbook has several tables.")] = None,
    force: Annotated[bool, typer.Option("--force", help="Replace an existing plant file.")] = False,
    timezone: Annotated[
        str | None, option("ZONE", "The zone of stamps that state none, such as Europe/Berlin.")
    ] = None,
    power: Annotated[list[str] | None, option("COLUMN", "The column of the plant's output. Repeat it to sum.")] = None,
    unit: Annotated[str | None, option("NAME", "Its unit: W, kW, MW, Wh, kWh, MWh, or share of --capacity.")] = None,
    where: Annotated[list[str] | None, option("COLUMN=VALUE", "Keep only these rows. Repeat it to sum.")] = None,
    capacity: Annotated[float | None, option("KW", "The modules' rated power, which also tells the unit.")] = None,
    date_order: Annotated[str | None, option("ORDER", "How to read 03/04/2024: day-first or month-first.")] = None,
) -> None:
    """Write a commented plant file from your data files."""
    from solarcurve.data.services.open_meteo import ATTRIBUTION, TERMS
    from solarcurve.pipelines.init import write_plant_file

    written = write_plant_file(
        files or [],
        out,
        latitude,
        longitude,
        sheet,
        overwrite=force,
        weather=weather,
        timezone=timezone,
        power=power or (),
        unit=unit,
        where=where or (),
        capacity=capacity,
        date_order=date_order,
    )
    print(f"Wrote {out}.")
    print(f'It names the plant "{written.name}". Models are registered by name, so give each plant its own.')
    sections = {"Check these guesses:": written.guesses, "Fill in:": written.to_fill_in, _READ: written.readings}
    for heading, lines in sections.items():
        if lines:
            print(f"\n{heading}", *(f"  {line}" for line in lines), sep="\n")
    if weather:
        sending = "Nothing was sent yet. Fetching the weather will send the plant's position to Open-Meteo."
        print("", sending, f"{ATTRIBUTION}.", textwrap.fill(TERMS, 100, break_on_hyphens=False), sep="\n")
    if written.lacks_weather:
        print(f"\n{_NO_WEATHER}")
    plant = shlex.quote(str(out))
    print(f"\nThen run: solarcurve {f'check {plant}' if files else f'simulate {plant} --save run'}")


def check(
    plant: PlantArgument,
    settings: Annotated[dict[str, Any], SettingFlags(("first_day", "last_day", "exclude"))],
    table: Annotated[Path | None, option("FILE", "Write the aligned rows and their flags to this CSV file.")] = None,
    report: Annotated[Path | None, option("FILE.html", "Write a page with the evidence for each finding.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """Read, align and flag the data, and diagnose clocks, units, sensors and steps. Trains nothing."""
    from solarcurve.pipelines.check import check

    result = check(plant, table=table, report=report, **settings)
    if as_json:
        print_json(result.summary)
        return
    print(result)
    if written := [str(path) for path in (table, report) if path is not None]:
        print(f"\nWrote {' and '.join(written)}")


_DEMO_PLANT = Path(__file__).parents[1] / "demo" / "plant.toml"

OutFolder = Annotated[Path, typer.Option(metavar="DIR", help="The folder for the model, scores and report.")]
Track = Annotated[bool, typer.Option(help="Log to MLflow and register the model.")]


def train(
    plant: PlantArgument,
    out: OutFolder,
    settings: Annotated[dict[str, Any], SettingFlags()],
    shared: Annotated[str | None, option("MODEL", "Start from a fleet's shared model: a folder or models:/...")] = None,
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: all cores.")] = None,
    track: Track = True,
    nested: NestedFlag = False,
    tag: TagOption = None,
    experiment: ExperimentOption = None,
    run_name: RunNameOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Train a power curve, score it on held-out days, and register it."""
    run: dict[str, Any] = {"nested": nested, "tags": read_tags(tag), "experiment": experiment, "run_name": run_name}
    _train_and_print(plant, out, as_json, shared=shared, track=track, threads=threads, **run, **settings)


def demo(out: OutFolder = Path("solarcurve-demo"), track: Track = True, as_json: JsonFlag = False) -> None:
    """Train on a bundled real plant, NREL's SERF East."""
    _train_and_print(_DEMO_PLANT, out, as_json, track=track)


def _train_and_print(plant: Path, out: Path, as_json: bool, **options: Any) -> None:
    from solarcurve.pipelines.train import train as run_job

    result = run_job(plant, out, **options)
    if as_json:
        print_json(
            result.metrics | {"out": out, "registered": asdict(result.registered) if result.registered else None}
        )
        return
    print(result)


ReportFolder = Annotated[Path | None, option("DIR", "Write report.html, metrics.json and predictions.csv here.")]
TrackScores = Annotated[bool | None, option(None, "Log to MLflow. Default: only with one of the next four flags.")]


def evaluate(
    plant: Annotated[Path, option("PLANT.toml", "The plant file with the data to score on.")],
    *,
    models: Annotated[
        list[str] | None,
        typer.Argument(metavar="[MODEL...]", help="Folders or models:/name@alias. The verdict is about the first."),
    ] = None,
    column: Annotated[
        list[str] | None, option("NAME", "Someone else's predictions, in the power's file or under extra. May repeat.")
    ] = None,
    column_unit: Annotated[str | None, option("UNIT", "Of those columns. Default: the measured power's.")] = None,
    first_day: Annotated[str | None, option("DATE", "Score from this day on.")] = None,
    last_day: Annotated[str | None, option("DATE", "Score up to and including this day.")] = None,
    settings: Annotated[dict[str, Any], SettingFlags(("exclude",))],
    max_rmse: Annotated[float | None, option("PERCENT", "Exit with 1 above this RMSE, in % of capacity.")] = None,
    max_bias: Annotated[float | None, option("PERCENT", "Exit with 1 if total energy is further off.")] = None,
    min_skill: Annotated[float | None, option("PERCENT", "Exit with 1 below this gain over physics.")] = None,
    trust: TrustFlag = False,
    out: ReportFolder = None,
    track: TrackScores = None,
    nested: NestedFlag = False,
    tag: TagOption = None,
    experiment: ExperimentOption = None,
    run_name: RunNameOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Score saved curves, and other people's predictions, on the same rows of new data."""
    from solarcurve.pipelines.evaluate import Threshold, too_few_rows
    from solarcurve.pipelines.evaluate import evaluate as run_job

    limits = (
        ("--max-rmse", "rmse_percent", max_rmse, False),
        ("--max-bias", "energy_bias_percent", max_bias, False),
        ("--min-skill", "skill_percent", min_skill, True),
    )
    thresholds = [Threshold(flag, key, limit, is_floor) for flag, key, limit, is_floor in limits if limit is not None]
    run: dict[str, Any] = {"nested": nested, "tags": read_tags(tag), "experiment": experiment, "run_name": run_name}
    result = run_job(
        models or (),
        plant,
        out,
        columns=column or (),
        column_unit=column_unit,
        first_day=first_day,
        last_day=last_day,
        trust=trust,
        **settings,
        track=track,
        **run,
    )
    scores = result.metrics["held_out"]
    checks = [threshold.check(scores) for threshold in thresholds]
    failed = [check for check in checks if not check["passed"]]
    if as_json:
        logged = result.logged and asdict(result.logged)
        print_json(result.metrics | {"thresholds": checks, "passed": not failed, "out": out, "logged": logged})
    else:
        print(result)
        _point_to_report(out)
    if failed and (cause := too_few_rows(scores)):
        raise SolarcurveError(f"{scores['subject']} fails {' and '.join(it['option'] for it in failed)}: {cause}.")
    if failed:
        misses = (f"{it['option']} {it['limit']:g} with {percent(it['value'], 2)}" for it in failed)
        raise SolarcurveError(f"{scores['subject']} fails {' and '.join(misses)}.")


def backtest(
    plant: PlantArgument,
    *,
    periods: Annotated[int, typer.Option(metavar="N", min=1, help="How many times to train.")] = 4,
    first_day: Annotated[str | None, option("DATE", "The first day scored. Default: halfway through.")] = None,
    subject: Annotated[str, typer.Option(metavar="NAME", help="The model that all others are compared with.")] = "pick",
    settings: Annotated[dict[str, Any], SettingFlags(("last_day", "exclude", "models", "quantiles"))],
    threads: Annotated[int | None, typer.Option(metavar="N", min=1, help="Default: all cores.")] = None,
    out: ReportFolder = None,
    track: TrackScores = None,
    nested: NestedFlag = False,
    tag: TagOption = None,
    experiment: ExperimentOption = None,
    run_name: RunNameOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Retrain before each of several periods, and see whether a gain is real."""
    from solarcurve.pipelines.backtest import backtest as run_job

    run: dict[str, Any] = {"nested": nested, "tags": read_tags(tag), "experiment": experiment, "run_name": run_name}
    result = run_job(
        plant,
        out,
        periods=periods,
        first_day=first_day,
        subject=subject,
        threads=threads,
        track=track,
        **run,
        **settings,
    )
    if as_json:
        print_json(result.metrics | {"out": out, "logged": result.logged and asdict(result.logged)})
        return
    print(result)
    _point_to_report(out)


def _point_to_report(out: Path | None) -> None:
    print(f"\nReport: {out / 'report.html'}" if out else "\nAdd --out DIR for a report.")


def fleet(
    plants: Annotated[
        Path,
        typer.Argument(
            metavar="PLANTS", help="A folder of plant files, or with --table a template.", show_default=False
        ),
    ],
    out: Annotated[Path, typer.Option(metavar="DIR", help="The folder for the results.", show_default=False)],
    *,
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
    settings: Annotated[dict[str, Any], SettingFlags()],
    track: Track = True,
    nested: NestedFlag = False,
    tag: TagOption = None,
    experiment: ExperimentOption = None,
    as_json: JsonFlag = False,
) -> None:
    """Train and register many plants on Dask. A rerun skips those that are finished and unchanged."""
    from solarcurve.pipelines.fleet.train import train_fleet

    run: dict[str, Any] = {"track": track, "nested": nested, "tags": read_tags(tag), "experiment": experiment}
    with _stopping_tidily():
        result = train_fleet(
            plants, out, table=table, scheduler=scheduler, workers=workers, pool=pool, **run, **settings
        )
    if as_json:
        print_json(asdict(result))
    else:
        print(result)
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


def _column(holding: str) -> Any:
    return option("COL", f"The column of {holding}.")


def regress(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A table: CSV, Excel or Parquet.", show_default=False)],
    power: Annotated[str, _column("power, in any unit")],
    irradiance: Annotated[str, _column("in-plane irradiance, in W/m²")],
    temp_module: Annotated[str | None, _column("module temperature, in °C")] = None,
    temp_air: Annotated[str | None, _column("air temperature, in °C")] = None,
    by: Annotated[str | None, _column("module or technology names; each gets its own fits")] = None,
    group: Annotated[str | None, option("VALUE", "Fit only the rows with this value of --by.")] = None,
    nameplate: Annotated[str | None, option("VALUE|COL", "Rated power in the power's unit, or its column.")] = None,
    power_unit: Annotated[str | None, option("UNIT", "W, kW or MW. Needed with --name.")] = None,
    name: Annotated[str | None, option("NAME", "Save and register a fit as a curve of this name.")] = None,
    method: Annotated[str | None, option("NAME", "The fit to save. Default: the best on held-out rows.")] = None,
    out: Annotated[
        Path | None, option("DIR", "A folder for report.html, metrics.json, comparison.csv and model/.")
    ] = None,
    read: Annotated[
        list[str] | None,
        option("KEY=VALUE", "A reading key of [[data]], such as decimal=, or sheet=May."),
    ] = None,
    track: Annotated[bool, typer.Option(help="Log to MLflow.")] = True,
    as_json: JsonFlag = False,
) -> None:
    """Fit power on irradiance and temperature, after Meflah et al. (2024). Needs no site and no times."""
    from solarcurve.pipelines.regress import regress

    result = regress(
        file,
        power=power,
        irradiance=irradiance,
        temp_module=temp_module,
        temp_air=temp_air,
        by=by,
        group=group,
        nameplate=nameplate,
        power_unit=power_unit,
        name=name,
        method=method,
        out=out,
        read=dict(setting.partition("=")[::2] for setting in read or ()),
        track=track,
    )
    if as_json:
        print_json({"fits": result.fits, "registered": result.registered and vars(result.registered)})
        return
    print(f"{result}\n")
    print(f"Plots: {result.folder / 'report.html'}" if result.folder else "To write the plots, add --out DIR.")
    if result.registered:
        print(result.registered.describe())
