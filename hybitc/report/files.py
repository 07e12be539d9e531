"""Writing an output file whole, or not at all."""

from __future__ import annotations

import os
from contextlib import suppress
from pathlib import Path

from hybitc.diagnostics.errors import HybitError

PICTURE_FORMATS = ("png", "svg", "pdf")


def extension(path: Path) -> str:
    return path.suffix.lower().removeprefix(".")


def check_writable(path: Path) -> None:
    """Refuse before the work, rather than after it."""
    target = os.path.realpath(path)
    folder = os.path.dirname(target)
    if os.path.isdir(target):
        raise _cannot_write(path, "it is a folder")
    if _is_stream(path):
        return
    if not os.path.isdir(folder):
        raise _cannot_write(path, "its folder does not exist")
    if not os.access(folder, os.W_OK) or (os.path.exists(target) and not os.access(target, os.W_OK)):
        raise _cannot_write(path, "permission denied")


def write_atomically(path: Path, content: bytes) -> None:
    try:
        if _is_stream(path):
            path.write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except OSError as problem:
        raise _cannot_write(path, (problem.strerror or str(problem)).lower()) from None


def _is_stream(path: Path) -> bool:
    """A pipe or a device, such as /dev/stdout, is written to and never replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


def _replace(target: Path, content: bytes) -> None:
    draft = target.with_name(f".hybitc-{os.urandom(6).hex()}.tmp")
    try:
        with draft.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with suppress(FileNotFoundError):
            draft.chmod(target.stat().st_mode)
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)


def _cannot_write(path: Path, reason: str) -> HybitError:
    return HybitError(f"cannot write {path}: {reason}", kind="usage")
