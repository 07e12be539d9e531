"""The options of one run."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

Method: TypeAlias = Literal["auto", "bitblast", "grid", "net"]

DEFAULT_TOLERANCE = 1e-4
QUANTILE_LEVELS = (0.025, 0.25, 0.5, 0.75, 0.975)
MOST_BITS = 1_024  # of one draw
MOST_PIECES = 1 << 20


class Settings(NamedTuple):
    tol: float | None = None  # None: the method chooses its default
    bits: int | None = None
    pieces: int | None = None
    time_limit: float = 60.0
    memory_limit: int = 4 << 30  # bytes
    engine: Literal["factored", "plain"] = "factored"
    backend: Literal["cudd", "oxidd"] | None = None  # None: CUDD where it imports
    bins: int | Literal["all"] | None = None
    method: Method = "auto"
    quantiles: tuple[float, ...] = QUANTILE_LEVELS  # rising
    prior: bool = False  # whether observations of data are ignored
    curves: bool = False  # whether each summary keeps a fine CDF, for Python and plots
    certify: bool = False  # whether bounds are proved

    @property
    def tolerance(self) -> float:
        return DEFAULT_TOLERANCE if self.tol is None else self.tol
