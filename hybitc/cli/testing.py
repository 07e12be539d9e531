"""`hybitc test`: run the expectations in models."""

from __future__ import annotations

import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import click

from hybitc.api import tasks
from hybitc.api.supervisor import supervise
from hybitc.api.worker import Notice
from hybitc.cli import terminal
from hybitc.cli.commands import run_command
from hybitc.cli.options import FILE, make_request
from hybitc.diagnostics.display import printable_lines
from hybitc.diagnostics.errors import HybitError
from hybitc.report.presented import presented

if TYPE_CHECKING:
    from hybitc.api.result import Result
    from hybitc.cli.expectations import Run


class Verdict(NamedTuple):
    title: str
    faults: list[str]


@click.command("test")
@click.argument("paths", nargs=-1, required=True, type=FILE, metavar="PATH...")
def test_command(paths: tuple[Path, ...]) -> int:
    """Run the `#>` expectations in models, or in folders of models."""
    for path in paths:
        if not path.exists():
            raise HybitError(f"cannot read {path}: there is no such file or folder", kind="usage")
    passed = failed = 0
    for path in paths:
        for title, faults in _verdicts_under(path):
            passed, failed = passed + (not faults), failed + bool(faults)
            details = "".join(f"      {line}\n" for fault in faults for line in fault.split("\n"))
            terminal.write_text(printable_lines(f"{'FAIL' if faults else 'ok  '}  {title}\n{details}"))
    terminal.write_text(f"{passed} passed, {failed} failed\n")
    return 1 if failed else 0


def _verdicts_under(path: Path) -> Iterator[Verdict]:
    from hybitc.cli.expectations import read_runs
    from hybitc.frontend.syntax.source import read_source

    found = False
    for model in sorted(path.rglob("*.hyb")) if path.is_dir() else [path]:
        try:
            runs = read_runs(read_source(model))
        except HybitError as error:
            found = True
            yield Verdict(str(model), [str(error)])
            continue
        for run in runs:
            found = True
            yield Verdict(" ".join([str(model), *run.arguments]), _faults(model, run))
        if not runs and model != path:
            terminal.warn([f"{model} has no `#>` expectations"])
    if not found:
        yield Verdict(str(path), ["no `#>` expectations found"])


def _faults(model: Path, run: Run) -> list[str]:
    if not run.expectations:
        return [str(HybitError("no `#> expect` follows this run", run.span))]
    try:
        request = _request(model, run)
    except click.ClickException as problem:
        return [str(HybitError(problem.format_message(), run.span))]
    except HybitError as error:
        return [str(HybitError(error.message, run.span, error.hint))]
    notices: list[Notice] = []
    outcome = _outcome(request, notices)
    return list(dict.fromkeys(fault for each in run.expectations if (fault := each.fault(outcome, notices))))


def _request(model: Path, run: Run) -> tasks.Request:
    context = run_command.make_context("run", [*run.arguments, "--", str(model)], help_option_names=[])
    options = dict(context.params)
    del options["strict"]  # every test is
    form, *shown = (options.pop(name) for name in ("form", "picture", "stats", "summary"))
    if form != "table" or any(shown):
        raise HybitError("a test prints no answer, so --format, --plot, --stats and --summary do not apply")
    options["files"] = tuple(model.parent / file for file in options["files"])
    return make_request(**options)


def _outcome(request: tasks.Request, notices: list[Notice]) -> Result | HybitError:
    from hybitc.api.result import Result

    started = time.monotonic()
    try:
        with terminal.progress_line() as progress:
            answer = supervise(partial(tasks.solve, request), request.settings, progress, notices=notices)
    except HybitError as error:
        return error
    return Result(presented(answer, request.settings), time.monotonic() - started)
