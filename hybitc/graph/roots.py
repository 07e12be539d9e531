"""The one root finder."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np

_MANTISSA = 64  # halvings that take any bracket of ordinary scale down to neighbouring floats


def bisect(passed: Callable[[Any], Any], lo: Any, hi: Any, steps: int = _MANTISSA) -> tuple[Any, Any]:
    """Narrows each bracket, in which `passed` is false at `lo` and true at `hi`."""
    for _ in range(steps):
        middle = lo / 2 + hi / 2
        beyond = passed(middle)
        lo, hi = np.where(beyond, lo, middle), np.where(beyond, middle, hi)
    return lo, hi
