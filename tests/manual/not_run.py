"""Commands that install something, start a server or talk to one. A page's own test only checks their arguments.

The tests that have such servers run them, through `examples.documented`, and test_install.py installs.
"""

import importlib.util
import json
import re
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[2]


def pip(action, *arguments):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    *options, target = arguments
    assert action == "install"
    assert options in ([], ["-c", "constraints.txt"])
    extras = re.fullmatch(r"\.(?:\[(.+)\])?", target)[1]
    assert not extras or set(extras.split(",")) <= set(project["optional-dependencies"])


def make(target):
    assert re.search(rf"(?m)^{target}:", (ROOT / "Makefile").read_text(encoding="utf-8"))


def python(option, module, *arguments):
    assert option == "-m"
    assert importlib.util.find_spec(module)


def source(path):
    assert path == ".venv/bin/activate"


def parse(command, arguments):
    """Have a program's own parser accept the arguments."""
    arguments = list(arguments)
    while hasattr(command, "commands"):
        name = arguments.pop(0)
        command = command.get_command(command.context_class(command), name)
        assert command, f"There is no command {name}."
    command.make_context(command.name, arguments)


def mlflow(*arguments):
    from mlflow.cli import cli

    parse(cli, arguments)


def dask(name, *arguments):
    parse(importlib.import_module(f"distributed.cli.dask_{name}").main, arguments)


def curl(url, option, body):
    assert url.startswith("http://127.0.0.1:")
    assert option == "--json"
    json.loads(body)


CHECKS = {check.__name__: check for check in (pip, make, python, source, mlflow, dask, curl)}
