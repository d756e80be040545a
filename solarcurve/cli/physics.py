"""The commands that use physics alone."""

import math
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from solarcurve.cli.common import JsonFlag, PlantArgument, option, print_json, print_table
from solarcurve.errors import InputError, suggest


def simulate(
    plant: PlantArgument,
    out: Annotated[Path | None, option("FILE", "The CSV to write: power, every intermediate and loss.")] = None,
    save: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Also save the chain as a curve, in DIR/model.")
    ] = None,
    to_registry: Annotated[
        bool, typer.Option("--register", help="Log the saved curve to MLflow and register it.")
    ] = False,
    as_json: JsonFlag = False,
) -> None:
    """Run the model chain alone on the plant file's weather."""
    from solarcurve.output import write_csv
    from solarcurve.pipelines.plant_file import read_plant_file
    from solarcurve.pipelines.simulate import save_curve, simulate_plant_file

    if to_registry and save is None:
        raise InputError("--register needs a folder to keep the curve in. Add --save DIR.")
    if out is None and save is None:
        raise InputError("Say where the result goes: give --out FILE, --save DIR, or both.")
    plant_file = read_plant_file(plant)
    if out is not None:
        plant_file.refuse_to_overwrite(out)
    simulation = simulate_plant_file(plant_file)
    if out is not None:
        write_csv(out, simulation.weather.with_unplaced(simulation.results))
    logged = save_curve(simulation, save, to_registry) if save else None
    if as_json:
        print_json({**simulation.summary, "registered": asdict(logged) if logged else None})
        return
    _print_energy(simulation.summary)
    written = [out, save / "model" if save else None]
    print(f"\nWrote {' and '.join(str(path) for path in written if path)}")
    if logged:
        print(logged.describe())


def _print_energy(summary: dict[str, Any]) -> None:
    print_table(
        ("Month", "Rows", "Missing", "POA kWh/m²", "AC kWh", "kWh/kWp", "PR (AC)"),
        (
            (
                period.get("month", "All"),
                f"{period['rows']:,}",
                f"{period['missing_rows']:,}",
                *(_number(period[key], ",.1f") for key in ("reference_yield", "energy_kwh", "final_yield")),
                _number(period["performance_ratio"], ".3f"),
            )
            for period in (*summary["months"], summary)
        ),
    )
    print()
    print_table(
        ("Step", "Change kWh", "Change %", "Left kWh"),
        (
            (
                step["step"],
                _number(step["change_kwh"], "+,.1f"),
                _number(step["change_percent"], "+.2f"),
                _number(step["left_kwh"], ",.1f"),
            )
            for step in summary["waterfall"]
        ),
    )


def _number(value: float | None, form: str) -> str:
    return "" if value is None or math.isnan(value) else format(value, form)


def search(
    plant: PlantArgument,
    top: Annotated[int, typer.Option(metavar="N", min=1, help="How many of the best chains to show.")] = 10,
    as_json: JsonFlag = False,
) -> None:
    """Rank combinations of physical models on the training days, and show which stages matter."""
    from solarcurve.pipelines.simulate import search_plant_file

    report = search_plant_file(plant, top)
    if as_json:
        print_json(report)
        return
    stages = list(report["best"])
    print(f"{report['chains']:,} chains on {report['rows']:,} unflagged daytime rows of the training days.")
    print("Errors are RMSE in % of DC capacity.\n")
    print_table(
        (*stages, "RMSE"),
        ((*(chain[stage] for stage in stages), f"{chain['rmse_percent']:.3f}") for chain in report["ranking"]),
        text_columns=len(stages),
    )
    print()
    print_table(
        ("Stage", "Worst model less best"), ((stage, f"{gap:.3f}") for stage, gap in report["importance"].items())
    )
    print()
    print_table(
        ("Chain", "Those rows", f"{report['held_out_rows']:,} such rows of the held-out days"),
        (
            (name, _number(errors["training"], ".3f"), _number(errors["held_out"], ".3f"))
            for name, errors in report["rmse_percent"].items()
        ),
    )
    print("\nTo use the best chain, add to the plant file:\n\n[chain]")
    print("\n".join(f'{stage} = "{name}"' for stage, name in report["best"].items()))


def physics(
    stage: Annotated[str | None, typer.Argument(metavar="[STAGE]", help="List this stage alone.")] = None,
    as_json: JsonFlag = False,
) -> None:
    """List the physical models that the plant file's [chain] table can name, with their sources and inputs."""
    from solarcurve.physics.stages.catalog import STAGES, describe_stage

    if stage is not None and stage not in STAGES:
        raise InputError(f'Unknown stage "{stage}". {suggest(stage, STAGES)}')
    stages = {name: describe_stage(name) for name in ([stage] if stage else STAGES)}
    if as_json:
        print_json({"stages": stages})
        return
    for name, models in stages.items():
        print(name)
        for model in models:
            print(f"  {model['name']:<16} {model['source']}{'  (default)' if model['default'] else ''}")
            for key, title in (("needs", "needs"), ("uses", "can use"), ("selected_by", "selected by")):
                if model[key]:
                    print(f"{'':21}{title}: {', '.join(model[key]).replace('|', ' or ').replace('&', ' and ')}")


ReportOption = Annotated[Path | None, typer.Option(metavar="FILE.html", help="Write a page with plots.")]


def daily(
    plant: PlantArgument,
    date: Annotated[str, option("YYYY-MM-DD", "The day.")],
    cloud_beta: Annotated[str | None, option("A,B", "A beta law of the cloud cover; its mean is A/(A+B).")] = None,
    cloud_kumaraswamy: Annotated[str | None, option("A,B", "A Kumaraswamy law instead.")] = None,
    cloud_mixture: Annotated[str | None, option("W,A,B,W,A,B", "Beta laws with weights that add up to 1.")] = None,
    cloud_fit: Annotated[
        str | None,
        option("LAW", "Fit beta (the default), kumaraswamy or mixture to that month of the plant file's cloud_cover."),
    ] = None,
    cloud_days: Annotated[str | None, option("C1,C2,...", "Fit to these daily covers, from 0 to 1, instead.")] = None,
    quantiles: Annotated[str, option("Q1,Q2,...", "Levels between 0 and 1. Default: 0.1,0.5,0.9.")] = "0.1,0.5,0.9",
    temp_air: Annotated[float | None, option("°C", "Air temperature by day. Default: 20.")] = None,
    top_of_atmosphere: Annotated[
        bool, typer.Option("--top-of-atmosphere", help="The paper's form: dim the sunlight above the air instead.")
    ] = False,
    area: Annotated[float | None, option("M2", "With --top-of-atmosphere: the horizontal area. Default: 1.")] = None,
    derate: Annotated[float | None, option("0-1", "With --top-of-atmosphere: the share kept. Default: 1.")] = None,
    humidity: Annotated[
        float | None, option("0-1", "With --top-of-atmosphere: apply the humidity and altitude factors.")
    ] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """A day's energy under random cloudiness."""
    from solarcurve.pipelines.yields.daily import daily_yield
    from solarcurve.pipelines.yields.results import format_daily

    result = daily_yield(
        plant,
        date,
        cloud_beta=cloud_beta,
        cloud_kumaraswamy=cloud_kumaraswamy,
        cloud_mixture=cloud_mixture,
        cloud_fit=cloud_fit,
        cloud_days=cloud_days,
        quantiles=quantiles,
        temp_air=temp_air,
        top_of_atmosphere=top_of_atmosphere,
        area=area,
        derate=derate,
        humidity=humidity,
        report=report,
    )
    if as_json:
        print_json({key: value for key, value in asdict(result).items() if not key.startswith("_")})
    else:
        print(format_daily(result))


def monthly(
    plant: PlantArgument,
    ghi: Annotated[
        str, option("V1,...,V12", "Each month's mean daily horizontal irradiation, in kWh/m². Or pvgis, to ask PVGIS.")
    ],
    temp_air: Annotated[str | None, option("T1,...,T12", "Mean air temperature in °C: one value or twelve.")] = None,
    method: Annotated[str, option("NAME", "hourly (the default) or liu-jordan.")] = "hourly",
    reference: Annotated[str | None, option("Y1,...,Y12", "Monthly kWh/kWp to compare with, as from PVsyst.")] = None,
    hourly: Annotated[Path | None, option("FILE.csv", "Write the 8760 hours.")] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """A year's yield from twelve monthly irradiations."""
    from solarcurve.output import write_csv
    from solarcurve.pipelines.yields.monthly import monthly_yield
    from solarcurve.pipelines.yields.results import format_monthly

    result = monthly_yield(plant, ghi, temp_air=temp_air, method=method, reference=reference, report=report)
    if hourly is not None:
        write_csv(hourly, result.hourly)
    if as_json:
        print_json({key: value for key, value in vars(result).items() if key != "hourly"})
    else:
        print(format_monthly(result))


def weibull(
    plant: Annotated[
        Path | None, typer.Argument(metavar="[PLANT.toml]", help="A plant file with a ghi or poa_global history.")
    ] = None,
    irradiation: Annotated[str | None, option("V1,V2,...", "Daily kWh/m², in place of a plant file.")] = None,
    report: ReportOption = None,
    as_json: JsonFlag = False,
) -> None:
    """P50 and P90 days, from Weibull fits of daily irradiation."""
    from solarcurve.pipelines.yields.daily import weibull_days
    from solarcurve.pipelines.yields.results import format_weibull

    fits = weibull_days(plant, irradiation=irradiation, report=report)
    if as_json:
        print_json({"fits": fits.to_dict("records")})
    else:
        print(format_weibull(fits))


estimates = typer.Typer(help="Estimate yield before there is any power history.", no_args_is_help=True)
for _command in (daily, monthly, weibull):
    estimates.command()(_command)
