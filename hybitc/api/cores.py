"""How many cores a call may use, when it is one of many."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager

_calls: set[object] = set()


@contextmanager
def share_of_cores() -> Iterator[int]:
    """The process's cores, divided among the calls that are under way."""
    call = object()
    _calls.add(call)
    try:
        yield max(_cores_of_process() // len(_calls), 1)
    finally:
        _calls.remove(call)


def _cores_of_process() -> int:
    """Dask, joblib and batch systems state a worker's share in OMP_NUM_THREADS."""
    if (stated := os.environ.get("OMP_NUM_THREADS", "")).isdecimal():
        return int(stated)
    multiprocessing = sys.modules.get("multiprocessing")
    if multiprocessing and multiprocessing.parent_process():  # a pool has a worker for each core
        return 1
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
