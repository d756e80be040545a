"""Finds the examples on a page of the manual, and runs them in order, as a reader would.

docs/architecture.md says what is done with each kind of block.
"""

import io
import os
import re
import shlex
import subprocess
import sys
import tempfile
import tomllib
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import dataclass
from pathlib import Path

import tomli_w
from typer.main import get_command

from solarcurve.cli import build_app, main
from tests.manual.not_run import CHECKS, ROOT, parse

PAGES = [ROOT / "README.md", ROOT / "CHANGELOG.md", *sorted((ROOT / "docs").glob("*.md"))]

_BLOCK = re.compile(
    r"^(?:<!-- (?P<mark>[^\n]*) -->\n)?"
    r"(?P<indent> *)```(?P<language>\w*)(?: title=\"(?P<title>[^\"]+)\")?\n(?P<code>.*?)^ *```$",
    re.MULTILINE | re.DOTALL,
)

# Bash runs a block, so pipes and redirections mean what they say. These programs become functions that hand their
# arguments to this process, which spares each command the imports.
_PRELUDE = """
set -e -o pipefail
forward() {{
  printf '%s\\0' "$PWD" "$@" > {folder}/call
  echo >&{requests}
  read -r <&{answers}
  cat {folder}/out
}}
for program in {programs}; do eval "$program() {{ forward $program \\"\\$@\\"; }}"; done
trap 'printf %s "$PWD" > {folder}/pwd' EXIT
"""


@dataclass
class Block:
    language: str
    code: str
    title: str | None
    mark: str
    line: int
    span: tuple[int, int]  # of the code, in the page
    printed: str = ""  # for a block of output, what the example before it really printed

    @property
    def is_output(self):
        return self.mark.startswith("output")

    @property
    def is_template(self):
        return self.language == "toml" and '"{' in self.code


def blocks_of(page):
    text = page.read_text(encoding="utf-8")
    blocks = [
        Block(
            found["language"],
            re.sub(rf"(?m)^{found['indent']}", "", found["code"]),
            found["title"],
            found["mark"] or "",
            text.count("\n", 0, found.start("code")),
            found.span("code"),
        )
        for found in _BLOCK.finditer(text)
    ]
    assert 2 * len(blocks) == text.count("```"), f"{page.name} has a fence that was not understood"
    return blocks


def documented(page, start, instead=()):
    """The words of a page's command, for a test that has the server it needs. `instead` fills in placeholders."""
    lines = "".join(block.code for block in blocks_of(ROOT / "docs" / page)).replace("\\\n", "").splitlines()
    (line,) = (line for line in lines if line.startswith(start))
    for shown, real in dict(instead).items():
        assert shown in line
        line = line.replace(shown, str(real))
    return shlex.split(line, comments=True)


def run_page(page):
    """Run a page's examples in the working folder. Returns its blocks, and the names that its Python defined."""
    blocks, names, printed, start = blocks_of(page), {}, "", Path.cwd()
    for block in blocks:
        try:
            if block.is_output:
                lines = re.fullmatch(r"output(?:: (\d+) lines)?", block.mark)[1]
                shown = printed.replace(start.as_posix(), "...").splitlines()[: int(lines) if lines else None]
                block.printed = "".join(f"{line.rstrip()}\n" for line in shown)
            else:
                printed = _run(block, names)
        except Exception as error:
            error.add_note(f"In the example at {page.name}:{block.line}")
            raise
    return blocks, names


def _run(block, names):
    match block.language:
        case "sh":
            return _run_shell(block.code)
        case "crontab":
            return _run_shell(re.sub(r"(?m)^(?:[\d*/,-]+ +){5}", "", block.code))
        case "python":
            with redirect_stdout(io.StringIO()) as printed:
                exec(block.code, names)
            return printed.getvalue()
        case "toml" | "yaml" if block.title:
            Path(block.title).write_text(block.code, encoding="utf-8")
        case "toml" if block.is_template:
            assert Path("template.toml").read_text(encoding="utf-8") == block.code  # which the page's fleet reads
        case "toml":
            _check_part_of_plant_file(block.code)
        case language:
            assert language == "text", f"No test runs a block of {language!r}."
    return ""


def _check_part_of_plant_file(code):
    """Put the tables into a copy of the folder's plant file, and have its data read."""
    plant = tomllib.loads(Path("plant.toml").read_text(encoding="utf-8")) | tomllib.loads(code)
    Path("example.toml").write_text(tomli_w.dumps(plant), encoding="utf-8")
    _run_shell("solarcurve check example.toml")


def _run_shell(code):
    """Every command must succeed. Returns the standard output."""
    (asked, requests), (answers, answer) = os.pipe(), os.pipe()
    with tempfile.TemporaryDirectory() as name, io.FileIO(asked) as asked, io.FileIO(answer, "w") as answer:
        folder = Path(name)
        programs = " ".join(["solarcurve", *CHECKS])
        script = _PRELUDE.format(folder=folder, requests=requests, answers=answers, programs=programs) + code
        with (folder / "printed").open("wb") as printed:
            shell = subprocess.Popen(["bash", "-c", script], stdout=printed, pass_fds=(requests, answers))
        os.close(requests)
        os.close(answers)
        try:
            while asked.readline():
                place, *command = (folder / "call").read_text(encoding="utf-8").split("\0")[:-1]
                os.chdir(place)
                status, out, err = _call(*command)
                assert status == 0, f"{' '.join(command)} exited with {status}:\n{out}{err}"
                print(err, end="", file=sys.stderr)
                (folder / "out").write_text(out, encoding="utf-8")
                answer.write(b"\n")
            assert shell.wait() == 0, f"The shell exited with {shell.returncode}."
        finally:
            shell.kill()
            shell.wait()
        os.chdir((folder / "pwd").read_text(encoding="utf-8"))
        return (folder / "printed").read_text(encoding="utf-8")


def _call(program, *arguments):
    if program in CHECKS:
        CHECKS[program](*arguments)
        return 0, "", ""
    if "--scheduler" in arguments:
        parse(get_command(build_app()), arguments)
        return 0, "", ""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main(arguments)
    return status, out.getvalue(), err.getvalue()
