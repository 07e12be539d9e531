"""The `hybitc` command: its subcommands, and the exit status of each way to end."""

from __future__ import annotations

import sys
from typing import NoReturn

import click

from hybitc import __version__
from hybitc.api.worker import fault_from
from hybitc.cli import terminal
from hybitc.cli.commands import check_command, compile_command, run_command, sample_command
from hybitc.cli.testing import test_command
from hybitc.diagnostics.errors import ErrorKind, HybitError

EXIT_STATUS: dict[ErrorKind, int] = {"model": 1, "usage": 2, "limit": 3, "internal": 70}
INTERRUPTED = 130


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


def main() -> NoReturn:
    sys.set_int_max_str_digits(0)  # a query's value may be any integer
    try:
        sys.exit(command.main(prog_name="hybitc", standalone_mode=False))
    except click.ClickException as problem:
        problem.show()
        sys.exit(EXIT_STATUS["usage"])
    except (click.Abort, KeyboardInterrupt):
        terminal.tell("interrupted")
        sys.exit(INTERRUPTED)
    except Exception as exception:
        error = exception if isinstance(exception, HybitError) else fault_from(exception)
        terminal.tell(str(error))
        sys.exit(EXIT_STATUS[error.kind])
