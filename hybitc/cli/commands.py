"""`run`, `compile`, `sample` and `check`."""

from __future__ import annotations

import time
import warnings
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import click

from hybitc.api import tasks
from hybitc.api.options import usage_error
from hybitc.api.supervisor import supervise
from hybitc.api.worker import Notice, Task, die_with_parent
from hybitc.cli import terminal
from hybitc.cli.options import FILE, checking_options, make_request, solving_options
from hybitc.diagnostics.display import printable
from hybitc.diagnostics.errors import HybitError
from hybitc.posterior.answer import Answer
from hybitc.report.files import check_writable, write_atomically
from hybitc.report.presented import presented
from hybitc.report.stats import format_stats

T = TypeVar("T")

NOT_CONVERGED = 4

_output_option = click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="Write here, not to stdout.",
    callback=lambda _context, _option, path: None if str(path) == "-" else path,
)


@click.command("run")
@solving_options
@click.option(
    "--format",
    "form",
    type=click.Choice(["table", "json", "csv"]),
    default="table",
    help="What to print. [table]",
)
@click.option("--certify", is_flag=True, help="Prove bounds on each mean and on the log evidence.")
@click.option("--quantiles", metavar="P,Q,...", help="The levels to report. [0.025,0.25,0.5,0.75,0.975]")
@click.option("--bins", metavar="N|all", help="The most rows in a query's table.")
@click.option(
    "--plot", "picture", type=FILE, metavar="FILE", help="Also draw the answer: .png, .svg or .pdf."
)
@click.option("--stats", is_flag=True, help="Show each round, and each draw's range and bits.")
@click.option("--summary", is_flag=True, help="Print the summary alone, with no histograms.")
@click.option("--strict", is_flag=True, help="Exit with status 4 if the answer has not converged.")
def run_command(
    form: str, picture: Path | None, stats: bool, summary: bool, strict: bool, **options: Any
) -> int:
    """Print the posterior of a model's queries."""
    request = make_request(**options, curves=picture is not None and options["bins"] is None)
    if picture:
        from hybitc.report.plot import check_can_plot

        check_can_plot(picture)
        _check_output(picture, request)
    started = time.monotonic()
    answer, notices = supervised(partial(tasks.solve, request), request)
    answer = presented(answer, request.settings)
    notices += answer.warnings
    seconds = time.monotonic() - started
    details = format_stats(answer, seconds) if stats else ""
    if form == "table":
        _print_table(answer, details, notices, summary, every_row=request.settings.bins is not None)
    else:
        _print_data(answer, seconds, form, summary)
        if details:
            terminal.tell(details)
    terminal.warn(notices)
    if picture:
        from hybitc.report.plot import plot

        with warnings.catch_warnings(record=True) as caught:
            plot(answer, picture)
        terminal.warn(dict.fromkeys(str(warning.message) for warning in caught))
    return NOT_CONVERGED if strict and not answer.converged else 0


def _print_table(
    answer: Answer, details: str, notices: list[Notice], summary_only: bool, every_row: bool
) -> None:
    from hybitc.report.table import Style, format_histograms, format_summary

    style = Style(terminal.output_encoding(), terminal.wants_colour(), every_row)
    summary = format_summary(answer, style)
    rest = [*([] if summary_only else format_histograms(answer, style)), *([details] if details else [])]
    text = "\n\n".join([summary, *rest])
    if terminal.would_scroll("\n".join([text, *map(terminal.format_warning, notices)])):
        text = "\n\n".join([*rest, summary])
    terminal.write_text(f"{text}\n")


def _print_data(answer: Answer, seconds: float, form: str, summary_only: bool) -> None:
    if summary_only:  # a label or a joint has no other summary than its table
        queries = (each._replace(table=()) if each.has_moments else each for each in answer.queries)
        answer = answer._replace(queries=tuple(queries))
    if form == "json":
        from hybitc.report.json_format import format_json

        terminal.write_data(format_json(answer, seconds))
    else:
        from hybitc.report.csv_format import format_csv

        terminal.write_data(format_csv(answer))


@click.command("compile")
@click.option("--emit-ast", is_flag=True, help="The typed syntax tree.")
@click.option("--emit-core", is_flag=True, help="The let/flip/if core program.")
@click.option("--emit-bdd", is_flag=True, help="The BDDs, as DOT; drawn if -o ends in .svg, .png or .pdf.")
@_output_option
@solving_options
def compile_command(
    emit_ast: bool, emit_core: bool, emit_bdd: bool, output: Path | None, **options: Any
) -> None:
    """Print one stage of a model's compilation."""
    from hybitc.report import graphviz

    if emit_ast + emit_core + emit_bdd != 1:
        raise usage_error("give exactly one of --emit-ast, --emit-core and --emit-bdd")
    request = make_request(**options)
    picture_format = graphviz.picture_format(output) if output else None
    if picture_format:
        if not emit_bdd:
            raise usage_error(f"only --emit-bdd can be drawn, and {output} names a picture")
        graphviz.check_installed()
    _check_output(output, request)
    deadline = time.monotonic() + request.settings.time_limit
    task = tasks.typed_text if emit_ast else tasks.core_text if emit_core else tasks.bdd_text
    text, notices = supervised(partial(task, request), request)
    text = text.rstrip("\n") + "\n"
    terminal.warn(notices)
    if output and picture_format:
        write_atomically(
            output, graphviz.render(text, picture_format, deadline - time.monotonic(), die_with_parent)
        )
    else:
        _deliver(text, output)


@click.command("sample")
@click.option("-n", "draws", type=int, default=1000, metavar="N", help="The number of draws. [1000]")
@click.option("--seed", type=int, metavar="S", help="The same seed gives the same draws. [a fresh one]")
@_output_option
@solving_options
def sample_command(draws: int, seed: int | None, output: Path | None, **options: Any) -> None:
    """Print independent posterior draws, as CSV."""
    from hybitc.api.functions import draws_and_seed

    request = make_request(**options)
    task = partial(tasks.sample_as_csv, request, *draws_and_seed(draws, seed))
    _check_output(output, request)
    text, notes = supervised(task, request)
    _deliver(text, output)
    terminal.warn(notes)


@click.command("check")
@checking_options
def check_command(**options: Any) -> None:
    """Parse and type-check a model, with its data if given."""
    request = make_request(**options)
    terminal.warn(supervised(partial(tasks.type_check, request), request)[1])
    terminal.write_text(f"{printable(str(request.model))}: ok\n")


def supervised(task: Task[T], request: tasks.Request) -> tuple[T, list[Notice]]:
    """The task's value and its warnings. If it fails, they are printed before the error."""
    notices: list[Notice] = []
    try:
        with terminal.progress_line() as progress:
            return supervise(task, request.settings, progress, notices=notices), notices
    except HybitError:
        terminal.warn(notices)
        raise


def _check_output(output: Path | None, request: tasks.Request) -> None:
    if output is None:
        return
    check_writable(output)
    for given in (request.model, *request.files):
        if isinstance(given, Path) and given.is_file() and output.is_file() and output.samefile(given):
            raise usage_error(f"cannot write {output}: it is an input of this run")


def _deliver(text: str, output: Path | None) -> None:
    if output:
        write_atomically(output, text.encode("utf-8", "backslashreplace"))
    else:
        terminal.write_data(text)
