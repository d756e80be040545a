"""Print each dependency, with those of the extras that users install but `mlp`, pinned to its lower bound."""

import sys
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["fleet"] + extras["gridded"] + extras["plot"]:
    if ">=" not in requirement:
        sys.exit(f"pyproject.toml gives {requirement} no lower bound.")
    print(requirement.replace(">=", "=="))
