"""The child that each calling thread keeps between calls, with the compiler already imported.

It is one for each thread because Linux ends a child with the thread that started it.
"""

from __future__ import annotations

import os
import sys
import threading
from contextlib import suppress

from hybitc.api.launch import Interpreter, pack
from hybitc.api.worker import Order

MOST_KEPT_BYTES = 400 << 20  # the imports take about half of this; a larger child gives its memory back
SHARE_OF_LIMIT = 0.25  # the most of a call's memory limit that earlier calls may have taken

_thread = threading.local()


def take(order: Order, memory_limit: int) -> tuple[Interpreter, bool]:
    """A child that is about to begin `order`, and whether it has served before."""
    packed = pack(order, os.getcwd())
    child, surroundings = vars(_thread).pop("kept", (None, None))
    is_warm = surroundings == _surroundings() and child.resident_size() <= SHARE_OF_LIMIT * memory_limit
    child = child if is_warm else Interpreter()
    child.pending = packed
    return child, is_warm


def keep(child: Interpreter) -> bool:
    """Whether the child is kept. If so, it ends with this thread at the latest."""
    if child.resident_size() > MOST_KEPT_BYTES:
        return False
    _thread.kept = child, _surroundings()
    return True


def _surroundings() -> tuple[object, ...]:
    """What a child inherits when it starts, and would not see change."""
    errors = None
    with suppress(OSError):
        errors = os.fstat(2)[1:3]  # the inode and the device
    return os.getpid(), errors, tuple(sys.path), dict(os.environ)
