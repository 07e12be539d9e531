"""Gauss rules on [0, 1]."""

from __future__ import annotations

from functools import cache
from typing import Any

import numpy as np


@cache
def gauss(points: int) -> tuple[Any, Any]:
    """The nodes and weights of the Gauss-Legendre rule."""
    k = np.arange(1, points)
    return _from_recurrence(k / np.sqrt(4.0 * k * k - 1))


@cache
def lobatto(points: int) -> tuple[Any, Any]:
    """The same with both ends as nodes, so that a jump beside an end cannot hide."""
    k = np.arange(1, points)
    couplings = k / np.sqrt(4.0 * k * k - 1)
    couplings[-1] = np.sqrt((points - 1) / (2 * points - 3))
    nodes, weights = _from_recurrence(couplings)
    nodes[0], nodes[-1] = 0.0, 1.0
    return nodes, weights


def _from_recurrence(couplings: Any) -> tuple[Any, Any]:
    nodes, vectors = np.linalg.eigh(np.diag(couplings, -1))
    return (nodes + 1) / 2, vectors[0] ** 2
