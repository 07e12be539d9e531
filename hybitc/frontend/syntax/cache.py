"""Keeps Lark's parser between runs, since generating it takes longer than solving a small model."""

from __future__ import annotations

import contextlib
import io
import os
import sys
import zlib
from collections.abc import Callable
from pathlib import Path

import lark


def cached_parser(key: str, generate: Callable[[], lark.Lark], folder: Path | None) -> lark.Lark:
    """What `generate` gives, which depends only on `key`. A cache that is unusable only costs time."""
    if folder is None:
        return generate()
    seed = zlib.crc32(f"{lark.__version__} {sys.version_info[:2]} {key}".encode())
    path = folder / f"parser-{seed:08x}.pickle"
    with contextlib.suppress(Exception), path.open("rb") as file:  # unpickling can raise anything
        if _is_private(os.fstat(file.fileno())):
            checksum, payload = file.read().split(b"\n", 1)
            if int(checksum) == zlib.crc32(payload, seed):
                return lark.Lark.load(io.BytesIO(payload))
    parser, saved = generate(), io.BytesIO()
    parser.save(saved)
    with contextlib.suppress(OSError):
        _write_atomically(path, b"%d\n%b" % (zlib.crc32(saved.getvalue(), seed), saved.getvalue()))
    return parser


def cache_folder() -> Path | None:
    usual = {"darwin": "~/Library/Caches", "win32": os.environ.get("LOCALAPPDATA", "")}
    for root in (os.environ.get("XDG_CACHE_HOME", ""), usual.get(sys.platform, "~/.cache")):
        if os.path.isabs(expanded := os.path.expanduser(root)):
            return Path(expanded, "hybitc")
    return None


def _is_private(status: os.stat_result) -> bool:
    """Lark saves a pickle, which can run code, so only a file that no other user could write is loaded."""
    return sys.platform == "win32" or (status.st_uid == os.getuid() and not status.st_mode & 0o022)


def _write_atomically(path: Path, content: bytes) -> None:
    import tempfile

    path.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
    descriptor, temporary = tempfile.mkstemp(dir=path.parent)
    try:
        with os.fdopen(descriptor, "wb") as file:
            file.write(content)
        os.replace(temporary, path)
    finally:
        Path(temporary).unlink(missing_ok=True)
