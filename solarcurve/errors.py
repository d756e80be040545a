"""The errors and warnings that users are meant to read."""

import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from difflib import get_close_matches

ON_COMMAND_LINE = ContextVar("on_command_line", default=False)


class SolarcurveError(Exception):
    """A failure with a message for the user. The command line prints it and exits with 1."""


class InputError(SolarcurveError, ValueError):
    """Bad input or usage. The message names the place, the cause and the fix; the exit status is 2."""


class NoRowsError(InputError):
    """A file has no rows of data."""


def suggest(unknown: str, known: Iterable[str]) -> str:
    """The sentence that follows an unknown name: the nearest known one, or else the choices."""
    names = {str(name).casefold(): str(name) for name in known}
    if nearest := get_close_matches(unknown.casefold(), names, n=1):
        return f'Did you mean "{names[nearest[0]]}"?'
    shown = list(names.values())
    return f"Choose from: {', '.join(shown[:30])}{', ...' if len(shown) > 30 else ''}."


def option(name: str, value: object = None) -> str:
    """An argument as the caller writes it: `--power-unit W` on the command line, and `power_unit="W"` in Python."""
    if ON_COMMAND_LINE.get():
        flag = f"--{name.replace('_', '-')}"
        return flag if value is None else f"{flag} {value}"
    return f"{name}=" if value is None else f'{name}="{value}"'


@contextmanager
def collect_warnings(quietly: bool = False) -> Iterator[list[str]]:
    """The sentences that the block warns of. Unless `quietly`, they also go where they would have gone."""
    sentences: list[str] = []

    class Collector(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            sentences.append(record.getMessage())

    log = logging.getLogger("solarcurve")
    handlers, propagates = log.handlers, log.propagate
    log.handlers = [Collector(logging.WARNING), *(() if quietly else handlers)]
    log.propagate = propagates and not quietly
    try:
        yield sentences
    finally:
        log.handlers, log.propagate = handlers, propagates
