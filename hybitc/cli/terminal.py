"""Standard output and standard error, whatever their encoding and whoever is reading."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from hybitc.api.supervisor import Progress
from hybitc.api.worker import Notice
from hybitc.diagnostics.display import printable_lines
from hybitc.diagnostics.errors import HybitError

PROGRESS_AFTER_SECONDS = 2.0
USUAL_ROWS = 24  # of a terminal that does not know its size


def write_text(text: str) -> None:
    """For people: what the locale cannot show is spelt out."""
    _write_bytes(text.encode(sys.stdout.encoding, "backslashreplace"))


def write_data(text: str) -> None:
    """For programs: UTF-8 in every locale. A terminal is spared any escape codes in it."""
    if sys.stdout.isatty():
        write_text(printable_lines(text))
    else:
        _write_bytes(text.encode("utf-8", "backslashreplace"))


def _write_bytes(content: bytes) -> None:
    try:
        sys.stdout.buffer.write(content)
        sys.stdout.buffer.flush()
    except OSError as problem:
        # Whatever follows, down to the interpreter's last flush, has nowhere to go either.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        if not isinstance(problem, BrokenPipeError):  # a reader such as `head` has seen enough
            raise HybitError(f"cannot write the output: {problem.strerror}", kind="usage") from None


def tell(message: str) -> None:
    try:
        print(printable_lines(message), file=sys.stderr, flush=True)
    except OSError:  # there is nowhere left to say so
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stderr.fileno())


def format_warning(notice: Notice) -> str:
    return f"warning: {notice}" if isinstance(notice, str) else str(notice)


def warn(notices: Iterable[Notice]) -> None:
    for notice in notices:
        tell(format_warning(notice))


def wants_colour() -> bool:
    return sys.stdout.isatty() and not os.environ.get("NO_COLOR") and os.environ.get("TERM") != "dumb"


def would_scroll(text: str) -> bool:
    """Whether the first line would leave the screen, once the prompt has followed the last."""
    if not sys.stdout.isatty():
        return False
    rows = os.get_terminal_size(sys.stdout.fileno()).lines or USUAL_ROWS
    return text.count("\n") + 2 > rows


def output_encoding() -> str:
    """Python writes UTF-8 under `LC_ALL=C` too, but that locale promises no more than ASCII."""
    locale = os.environ.get("LC_ALL") or os.environ.get("LC_CTYPE") or os.environ.get("LANG")
    return "ascii" if locale in ("C", "POSIX") else sys.stdout.encoding


@contextmanager
def progress_line() -> Iterator[Progress | None]:
    """One line on standard error, rewritten in place and wiped at the end. On a terminal only."""
    shown = ""

    def show(line: str) -> None:
        nonlocal shown
        if line != shown:
            sys.stderr.write(f"\r{line.ljust(len(shown))}" + ("" if line else "\r"))
            sys.stderr.flush()
            shown = line

    def update(seconds: float, stage: str) -> None:
        if seconds >= PROGRESS_AFTER_SECONDS:
            columns = os.get_terminal_size(sys.stderr.fileno()).columns or 80
            show(f"{int(seconds)} s: {stage}"[: columns - 1])

    try:
        yield update if sys.stderr.isatty() else None
    finally:
        show("")
