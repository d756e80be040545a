"""The `init` command."""

import shlex
import textwrap
from pathlib import Path
from typing import Annotated

import typer

from solarcurve.cli.common import option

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
) -> None:
    """Write a commented plant file from your data files."""
    from solarcurve.data.services.weather_service import ATTRIBUTION, TERMS
    from solarcurve.pipelines.drafting import write_plant_file

    written = write_plant_file(files or [], out, latitude, longitude, sheet, overwrite=force, weather=weather)
    print(f"Wrote {out}.")
    print(f'It names the plant "{written.name}". Models are registered by name, so give each plant its own.')
    for heading, lines in (("Check these guesses:", written.guesses), ("Fill in:", written.to_fill_in)):
        if lines:
            print(f"\n{heading}", *(f"  {line}" for line in lines), sep="\n")
    if weather:
        sending = "Nothing was sent yet. Fetching the weather will send the plant's position to Open-Meteo."
        print("", sending, f"{ATTRIBUTION}.", textwrap.fill(TERMS, 100, break_on_hyphens=False), sep="\n")
    if written.lacks_weather:
        print(f"\n{_NO_WEATHER}")
    plant = shlex.quote(str(out))
    print(f"\nThen run: solarcurve {f'check {plant}' if files else f'simulate {plant} --save run'}")


def register(app: typer.Typer) -> None:
    app.command()(init)
