"""The `solarcurve` command. Command modules import their jobs late, so that `--help` starts at once."""

import gc
import logging
import os
import sys
from collections.abc import Iterable, Sequence
from importlib import import_module
from typing import Annotated

import typer

from solarcurve.cli.common import ProgressHandler, use_plain_help, with_setting_flags
from solarcurve.errors import ON_COMMAND_LINE, InputError, SolarcurveError
from solarcurve.version import __version__

# Each command's module and function, in the order of `--help`.
_COMMANDS = {
    "init": ("train", "init"),
    "check": ("train", "check"),
    "demo": ("train", "demo"),
    "train": ("train", "train"),
    "forecast": ("predict", "forecast"),
    "predict": ("predict", "predict"),
    "evaluate": ("train", "evaluate"),
    "backtest": ("train", "backtest"),
    "regress": ("train", "regress"),
    "simulate": ("physics", "simulate"),
    "search": ("physics", "search"),
    "physics": ("physics", "physics"),
    "yield": ("physics", "estimates"),
    "log": ("registry", "log"),
    "registry": ("registry", "registry"),
    "fleet": ("train", "fleet"),
}


def _show_version(asked: bool) -> None:
    if asked:
        print(__version__)
        raise typer.Exit


def _options(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Train hybrid solar power curves. Start with `solarcurve demo`, then `solarcurve init` on your own files."""


def build_app(commands: Iterable[str] = _COMMANDS, setting_flags: bool = True) -> typer.Typer:
    """The application with these commands. Without `setting_flags`, it is fit only to list them."""
    app = typer.Typer(
        callback=_options,
        add_completion=False,
        no_args_is_help=True,
        rich_markup_mode=None,
        pretty_exceptions_enable=False,
    )
    for name in commands:
        module, function = _COMMANDS[name]
        command = getattr(import_module(f"{__name__}.{module}"), function)
        if isinstance(command, typer.Typer):
            app.add_typer(command, name=name)
        else:
            app.command(name)(with_setting_flags(command, setting_flags))
    use_plain_help(app)
    return app


def main(arguments: Sequence[str] | None = None) -> int:
    """Run one command and return its exit status."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):  # W/m² must not crash an ASCII locale
            stream.reconfigure(errors="backslashreplace")
    log, handler = logging.getLogger("solarcurve"), ProgressHandler()
    log.setLevel(logging.INFO)
    log.addHandler(handler)
    # A command that is named does not wait for the others to be set up.
    words = sys.argv[1:] if arguments is None else arguments
    named = [word for word in words[:1] if word in _COMMANDS]
    caller = ON_COMMAND_LINE.set(True)
    try:
        app = build_app(named or _COMMANDS, setting_flags=any(word in _COMMANDS for word in words))
        app(arguments, prog_name="solarcurve")
    except SystemExit as stop:
        return int(stop.code or 0)
    except (SolarcurveError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    finally:
        ON_COMMAND_LINE.reset(caller)
        handler.clear()
        log.removeHandler(handler)
    return 0


def run() -> int:
    """The installed command, which has its process to itself."""
    if sys.getfilesystemencoding() == "ascii" and os.environ.get("PYTHONUTF8") != "1":
        # There, accented names of files and columns arrive as undecoded bytes, which our libraries cannot take.
        os.execve(sys.executable, [sys.executable, *sys.orig_argv[1:]], os.environ | {"PYTHONUTF8": "1"})
    # The libraries create millions of lasting objects, which the collector would walk again and again, and at exit.
    gc.set_threshold(500_000, 50, 100)
    status = main()
    gc.freeze()
    return status
