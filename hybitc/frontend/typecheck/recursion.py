"""Room on Python's stack for a model's own recursion."""

from __future__ import annotations

import sys
from collections.abc import Iterator
from contextlib import contextmanager

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import RECURSION_DEPTH

_FRAMES_PER_CALL = 100


@contextmanager
def deep_recursion() -> Iterator[None]:
    """Calls between Python functions use no C stack, so a high limit is safe for them."""
    before = sys.getrecursionlimit()
    sys.setrecursionlimit(max(before, RECURSION_DEPTH * _FRAMES_PER_CALL))
    try:
        yield
    finally:
        sys.setrecursionlimit(before)


def too_deep(span: Span) -> HybitError:
    return HybitError("calls and expressions nest too deeply here", span, "use a loop", "limit")
