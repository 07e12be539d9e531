"""The subcommands under one name, and the exit status that each outcome gives."""

from __future__ import annotations

import sys
from itertools import pairwise

import click

from hybitc import __version__
from hybitc.api.worker import fault_from
from hybitc.cli import terminal
from hybitc.cli.commands import check_command, compile_command, run_command, sample_command
from hybitc.cli.testing import test_command
from hybitc.diagnostics.errors import ErrorKind, HybitError

EXIT_STATUS: dict[ErrorKind, int] = {"model": 1, "usage": 2, "limit": 3, "internal": 70}
_DATA_SUFFIXES = (".csv", ".tsv", ".json", ".xlsx", ".parquet", ".gz")


def _print_version(context: click.Context, _option: click.Parameter, asked: bool) -> None:
    if asked:
        import platform

        from hybitc.bdd.backends import default_backend

        python = platform.python_version()
        terminal.write_text(f"hybitc {__version__} (back end {default_backend()}, Python {python})\n")
        context.exit()


@click.group(
    commands=[run_command, compile_command, sample_command, check_command, test_command],
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.option(
    "--version",
    is_flag=True,
    is_eager=True,
    expose_value=False,
    callback=_print_version,
    help="Show the version and the BDD back end.",
)
def command() -> None:
    """Compile a probabilistic model (.hyb) to BDDs, and compute its posterior."""


def _usage_hint(problem: click.ClickException, arguments: list[str]) -> str | None:
    """For a word that is left out before a file."""
    if not isinstance(problem, click.UsageError) or not arguments:
        return None
    if arguments[0].endswith(".hyb"):
        return "to solve a model, write `hybitc run MODEL`"
    if any(
        word.endswith(_DATA_SUFFIXES) and not (before[:1] == "-" or word[:1] == "-")
        for before, word in pairwise(arguments)
    ):
        return "give each data file as `--data FILE`"
    return None


def dispatch() -> int:
    try:
        return command.main(prog_name="hybitc", standalone_mode=False) or 0
    except click.ClickException as problem:
        problem.show()
        if hint := _usage_hint(problem, sys.argv[1:]):
            terminal.tell(f"hint: {hint}")
        return EXIT_STATUS["usage"]
    except click.Abort:
        raise KeyboardInterrupt from None
    except Exception as exception:
        error = exception if isinstance(exception, HybitError) else fault_from(exception)
        terminal.tell(str(error))
        return EXIT_STATUS[error.kind]
