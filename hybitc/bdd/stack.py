"""Both libraries recurse in native code, once for each level of a BDD. This gives them the room."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import TypeVar

from hybitc.diagnostics.errors import HybitError

T = TypeVar("T")

MOST_VARIABLES = 150_000  # CUDD also recurses, in smaller frames, in whichever thread frees a BDD
_LEVELS_ON_ANY_STACK = 1_500  # BDD levels that even a thread's small stack holds
_BYTES_PER_LEVEL = 1_024  # a few times the native frame of either library
_MEBIBYTE = 1 << 20

_stack_size_lock = threading.Lock()  # the size for new threads is one setting for the whole process


def with_stack_for(levels: int, work: Callable[[], T]) -> T:
    """Do the work here, or in a thread with a larger stack if a BDD may be deep."""
    if levels > MOST_VARIABLES:
        message = f"this model needs a BDD of {levels:,} variables, and the most is {MOST_VARIABLES:,}"
        raise HybitError(message, hint="use fewer --bits, or the factored engine", kind="limit")
    if levels <= _LEVELS_ON_ANY_STACK:
        return work()
    results: list[T] = []
    errors: list[Exception] = []

    def run() -> None:
        try:
            results.append(work())
        except Exception as error:
            errors.append(error)

    thread = threading.Thread(target=run, daemon=True)  # so that Ctrl-C does not wait for it
    with _stack_size_lock:
        usual = threading.stack_size((levels * _BYTES_PER_LEVEL // _MEBIBYTE + 8) * _MEBIBYTE)
        try:
            thread.start()
        finally:
            threading.stack_size(usual)
    thread.join()
    if errors:
        raise errors.pop()
    return results.pop()
