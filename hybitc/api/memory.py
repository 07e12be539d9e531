"""How much memory a process holds, and how much the machine can give."""

from __future__ import annotations

import os
import sys
from collections.abc import Iterator
from contextlib import suppress

SHARE_OF_MACHINE = 0.5
LARGEST_DEFAULT = 8 << 30


def resident_size(pid: int) -> int:
    """Bytes in RAM, or 0 once the process is gone. OxiDD and BLAS reserve far more than they touch."""
    if sys.platform == "linux":
        try:
            with open(f"/proc/{pid}/statm", "rb") as status:
                return int(status.read().split()[1]) * os.sysconf("SC_PAGE_SIZE")
        except (OSError, IndexError):
            return 0
    else:
        import psutil

        try:
            process = psutil.Process(pid)
            # In a Windows virtual environment, `python.exe` only launches the real interpreter.
            return sum(each.memory_info().rss for each in [process, *process.children()])
        except psutil.Error:
            return 0


def default_memory_limit() -> int:
    return min(int(SHARE_OF_MACHINE * _machine_memory()), LARGEST_DEFAULT)


def _machine_memory() -> int:
    if sys.platform == "linux":
        physical = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
        total = min([physical, *cgroup_limits("/proc/self/cgroup", "/sys/fs/cgroup")])
    else:
        import psutil

        total = int(psutil.virtual_memory().total)
    return total


def cgroup_limits(membership_file: str, mount: str) -> Iterator[int]:
    """The memory limits of the process's control groups and of their ancestors, in v1 and v2."""
    try:
        with open(membership_file, encoding="utf-8", errors="surrogateescape") as lines:
            memberships = [line.rstrip("\n").split(":", 2) for line in lines]
    except OSError:
        return
    for _, controllers, group in memberships:
        if not controllers:
            root, name = mount, "memory.max"
        elif "memory" in controllers.split(","):
            root, name = f"{mount}/memory", "memory.limit_in_bytes"
        else:
            continue
        steps = group.rstrip("/").split("/")
        for depth in range(1, len(steps) + 1):
            # A file that is absent, or holds "max", sets no limit.
            with (
                suppress(OSError, ValueError),
                open(f"{root}{'/'.join(steps[:depth])}/{name}", "rb") as limit,
            ):
                yield int(limit.read())
