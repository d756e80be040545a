"""The manual's installation, run as written in a copy of the clone. The dependencies are this environment's."""

import importlib.util
import os
import shutil
import subprocess
import sysconfig
from pathlib import Path

import pytest

import solarcurve
from tests.manual.examples import blocks_of
from tests.manual.not_run import ROOT


def files_in(folder):
    return {it.relative_to(folder) for it in folder.rglob("*") if it.is_file() and "__pycache__" not in it.parts}


@pytest.mark.skipif(not importlib.util.find_spec("torch"), reason="It needs the versions of constraints.txt.")
@pytest.mark.slow
def test_the_installation_gives_the_command_and_every_file_of_the_package():
    shutil.copytree(ROOT / "solarcurve", "solarcurve", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "constraints.txt", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, name)
    offline = {
        "PATH": os.pathsep.join([sysconfig.get_path("scripts"), os.defpath]),
        "PYTHONPATH": os.pathsep.join([os.environ["PYTHONPATH"], sysconfig.get_path("purelib")]),
        "PIP_NO_INDEX": "1",
        "PIP_NO_BUILD_ISOLATION": "0",  # for this option, pip reads 0 as yes
        "PIP_NO_COMPILE": "0",
        "PIP_DISABLE_PIP_VERSION_CHECK": "1",
    }
    (block,) = blocks_of(ROOT / "docs" / "install.md")
    script = f"{block.code}command -v solarcurve"
    done = subprocess.run(
        ["bash", "-ec", script], env=os.environ | offline, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.splitlines()[-2:] == [solarcurve.__version__, str(Path(".venv/bin/solarcurve").resolve())]
    (installed,) = Path(".venv").glob("lib/*/site-packages/solarcurve")
    assert files_in(installed) == files_in(ROOT / "solarcurve")
