"""The options of one run."""

from __future__ import annotations

from typing import Literal, NamedTuple


class Settings(NamedTuple):
    tol: float = 1e-4
    bits: int | None = None
    pieces: int | None = None
    time_limit: float = 60.0
    memory_limit: int = 4 << 30  # bytes
    engine: Literal["factored", "plain"] = "factored"
    backend: Literal["cudd", "oxidd"] | None = None  # None: CUDD where it imports
    bins: int | Literal["all"] | None = None
