"""Turning DOT into a picture, with the `dot` program."""

from __future__ import annotations

import os
import shutil
import subprocess
from collections.abc import Callable
from pathlib import Path

from hybitc.diagnostics.errors import HybitError
from hybitc.report.files import PICTURE_FORMATS, extension


def picture_format(path: Path) -> str | None:
    return extension(path) if extension(path) in PICTURE_FORMATS else None


def check_installed() -> None:
    if shutil.which("dot") is None:
        raise HybitError(
            "drawing a BDD needs Graphviz, and its `dot` program is not on the PATH",
            hint="install the `graphviz` package of your system, or write DOT with -o FILE.dot",
            kind="usage",
        )


def render(dot: str, form: str, seconds: float, prepare: Callable[[], None] | None = None) -> bytes:
    """`prepare` runs in the new process before `dot` does, where the system allows that."""
    try:
        done = subprocess.run(
            ["dot", f"-T{form}"],
            input=dot.encode(),
            capture_output=True,
            timeout=seconds,
            preexec_fn=prepare if os.name == "posix" else None,
        )
    except subprocess.TimeoutExpired:
        raise HybitError(
            "the time limit was reached while Graphviz was drawing",
            hint="use fewer --bits for a picture, or write DOT with -o FILE.dot",
            kind="limit",
        ) from None
    if done.returncode:
        reason = done.stderr.decode(errors="replace").strip() or f"status {done.returncode}"
        raise HybitError(f"Graphviz could not draw the BDDs: {reason}", kind="internal")
    return done.stdout
