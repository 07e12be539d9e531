"""The options that several commands share, and the request that they make up."""

from __future__ import annotations

import sys
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar, get_args

import click

from hybitc.api.options import make_settings, usage_error
from hybitc.api.tasks import Request
from hybitc.cli import terminal
from hybitc.diagnostics import limits
from hybitc.settings import Method

if TYPE_CHECKING:
    from hybitc.frontend.data.values import Piped

Command = TypeVar("Command", bound=Callable[..., Any])

FILE = click.Path(path_type=Path, readable=False)
STANDARD_INPUT = Path("-")

_INPUTS = [
    click.argument("model", type=FILE),
    click.option(
        "--data",
        "files",
        type=FILE,
        metavar="FILE",
        multiple=True,
        help="A table (CSV, TSV, Excel, Parquet), JSON or an R dump; - is standard input.",
    ),
    click.option(
        "--set", "assignments", metavar="NAME=VALUE", multiple=True, help="One input; wins over files."
    ),
]
_SOLVING = [
    click.option("--prior", is_flag=True, help="Ignore the observations of data."),
    click.option(
        "--method",
        type=click.Choice(get_args(Method)),
        default="auto",
        help="How continuous draws become flips. [auto]",
    ),
    click.option("--tol", type=float, metavar="T", help="The error allowed, in posterior sds. [1e-4]"),
    click.option("--bits", type=int, metavar="B", help="Solve once, with 2^B cells for each draw."),
    click.option("--pieces", type=int, metavar="P", help="Pieces for a density that has no sound rule."),
    click.option(
        "--engine",
        type=click.Choice(["factored", "plain"]),
        default="factored",
        help="How to count. [factored]",
    ),
    click.option(
        "--backend", type=click.Choice(["cudd", "oxidd"]), help="The BDD library. [cudd if installed]"
    ),
]
_LIMITS = [
    click.option("--time-limit", type=float, metavar="SECONDS", help="Stop after this long. [60]"),
    click.option("--memory-limit", metavar="SIZE", help="Such as 500M or 2GB. [half the memory, up to 8G]"),
]


def _all_of(decorators: list[Callable[[Any], Any]], command: Command) -> Command:
    for decorator in reversed(decorators):
        command = decorator(command)
    return command


def checking_options(command: Command) -> Command:
    return _all_of([*_INPUTS, *_LIMITS], command)


def solving_options(command: Command) -> Command:
    return _all_of([*_INPUTS, *_SOLVING, *_LIMITS], command)


def make_request(
    model: Path, files: tuple[Path, ...], assignments: tuple[str, ...], **options: Any
) -> Request:
    for assignment in assignments:
        name, equals, _ = assignment.partition("=")
        if not (name.strip() and equals):
            raise usage_error(f"--set takes NAME=VALUE, not {assignment!r}", "for example, --set n=50")
    if str(options.get("bins")).isdecimal():
        options["bins"] = int(options["bins"])
    if (levels := options.get("quantiles")) is not None:
        try:
            options["quantiles"] = [float(level) for level in levels.split(",")]
        except ValueError:
            message = f"--quantiles takes levels with commas between them, not {levels!r}"
            raise usage_error(message, "for example, --quantiles 0.05,0.95") from None
    settings = make_settings(**options)
    if files.count(STANDARD_INPUT) > 1:
        raise usage_error("standard input can be read once only", "give `--data -` once")
    return Request(
        model, settings, [_piped() if file == STANDARD_INPUT else file for file in files], assignments
    )


def _piped() -> Piped:
    """Read here, since on Windows the solver's process cannot share this one's standard input."""
    from hybitc.frontend.data.values import Piped

    if sys.stdin.isatty():
        terminal.tell("reading the data from the terminal, until Ctrl-D")
    try:
        return Piped("<stdin>", sys.stdin.buffer.read(limits.DATA_BYTES + 1))
    except OSError as problem:
        raise usage_error(f"cannot read standard input: {problem.strerror}") from None
