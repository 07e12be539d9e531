"""The answer to a model, as plain data that every report reads."""

from __future__ import annotations

from typing import Literal, NamedTuple, TypeAlias

Value: TypeAlias = "bool | int | float | str | tuple[Value, ...]"


class Point(NamedTuple):
    """A value of a bool, int, label or joint query. A joint value's continuous part is a bin's centre."""

    value: Value
    probability: float


class Bin(NamedTuple):
    """A stretch of a real (a point mass if `lo` = `hi`), or of an int with both ends included."""

    lo: float
    hi: float
    probability: float


class Summary(NamedTuple):
    """The posterior of one query. A moment that does not exist, or does not apply, is None."""

    name: str
    type: Literal["bool", "int", "real", "label", "joint"]
    table: tuple[Point, ...] | tuple[Bin, ...]
    mean: float | None = None
    variance: float | None = None
    quantiles: tuple[float, ...] | None = None  # at QUANTILE_LEVELS, for ints and reals
    error: float | None = None  # of the mean: 0 if exact, None under --bits or with no mean
    sd_error: float | None = None
    quantile_error: float | None = None
    group: str | None = None  # `theta`, for the element `theta[3]` of a list
    parts: tuple[str, ...] = ()  # the names of a joint query's parts


class Round(NamedTuple):
    """One discrete model solved on the way to the answer."""

    purpose: str
    bits: float  # of the finest draw
    seconds: float
    log_evidence: float
    excess: float | None  # the worst ratio of an estimated error to its tolerance


class DrawRange(NamedTuple):
    name: str
    line: int
    lo: float
    hi: float
    cells: int


class Answer(NamedTuple):
    queries: tuple[Summary, ...]
    log_evidence: float
    log_evidence_error: float | None
    converged: bool
    flips: int
    bdd_nodes: int
    warnings: tuple[str, ...] = ()
    rounds: tuple[Round, ...] = ()
    draws: tuple[DrawRange, ...] = ()
    tol: float | None = None  # the tolerance that was used; None under --bits
    method: str = "exact"  # or how continuous draws became flips: "bitblast", "grid" or "net"
    notes: tuple[str, ...] = ()  # for --stats: why that method, and how the modes were found
    observations: int = 0  # scalar observations that were used
    skipped: int = 0  # and those whose value was missing
