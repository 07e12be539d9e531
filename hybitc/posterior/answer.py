"""The answer to a model, as plain data that every report reads."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Literal, NamedTuple, TypeAlias

from hybitc.settings import QUANTILE_LEVELS

Value: TypeAlias = "bool | int | float | str | tuple[Value, ...]"
Path: TypeAlias = tuple[tuple[int | str, bool], ...]  # each index, and whether it is a dict's key
Ranges: TypeAlias = tuple[Mapping[float, tuple[float, float]], ...]  # each part's bins, by their centres

NEAR = 4  # scales from the median, beyond which a curve's slack grows with the distance


class Point(NamedTuple):
    """A value of a bool, int, label or joint query. A joint value's continuous part is a bin's centre."""

    value: Value
    probability: float


class Bin(NamedTuple):
    """A stretch of a real (a point mass if `lo` = `hi`), or of an int with both ends included."""

    lo: float
    hi: float
    probability: float


class Curve(NamedTuple):
    """A distribution function: `p` is the mass up to each `x`, joined by lines unless `stepped`."""

    x: Sequence[float]
    p: Sequence[float]
    stepped: bool = False
    slack: float = 0.0  # how far along `x` the lines may be from the posterior that they were traced from


class Summary(NamedTuple):
    """The posterior of one query. A moment that does not exist, or does not apply, is None."""

    name: str
    type: Literal["bool", "int", "real", "label", "joint"]
    table: tuple[Point, ...] | tuple[Bin, ...]
    mean: float | None = None
    variance: float | None = None
    quantiles: tuple[float, ...] | None = None  # at `levels`, for ints and reals
    error: float | None = None  # of the mean: 0 if exact; None if unknown, under --bits or with no mean
    sd_error: float | None = None
    quantile_error: float | None = None
    group: str | None = None  # `theta`, for the element `theta[3]` of a list
    parts: tuple[str, ...] = ()  # the names of a joint query's parts
    levels: tuple[float, ...] = QUANTILE_LEVELS  # those five, and any others that were asked for
    curve: Curve | None = None
    ranges: Ranges = ()  # of a joint query. A value that is not the centre of a bin is exact
    root: str | None = None  # `m`, for the element `m[north][2]`
    path: Path = ()
    mean_bounds: tuple[float, float] | None = None  # proved; an end that has no bound is infinite

    @property
    def has_moments(self) -> bool:
        return self.type not in ("label", "joint")

    def quantiles_at(self, levels: Sequence[float]) -> dict[float, float]:
        """Empty unless this is an int or a real."""
        known = dict(zip(self.levels, self.quantiles or (), strict=False))
        return {level: known[level] for level in levels if level in known}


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
    log_evidence: float | None  # None under an improper prior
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
    located: bool = True  # False until the bulk of the posterior has been found, and then no number is shown
    levels: tuple[float, ...] | None = None  # of the quantiles to show, if some were asked for
    log_evidence_bounds: tuple[float, float] | None = None  # proved, under --certify
