"""What `hybitc.run` gives back."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, Literal, NamedTuple, TypeAlias

from hybitc.api.groups import Element, grouped, nested
from hybitc.api.options import optional_module, share, usage_error
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.scalars import to_float
from hybitc.posterior.answer import Answer, Bin, Curve, Point, Summary, Value
from hybitc.report.json_format import SCHEMA, row_ranges, to_document
from hybitc.report.numbers import standard_deviation
from hybitc.report.overview import level_title
from hybitc.settings import QUANTILE_LEVELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Bounds: TypeAlias = tuple[float | None, float | None]


def _with_open_ends(bounds: tuple[float, float] | None) -> Bounds | None:
    if bounds is None:
        return None
    lo, hi = (float(end) if math.isfinite(end) else None for end in bounds)
    return lo, hi


class Stats(NamedTuple):
    """The size of the last discrete model solved, and facts about the whole run."""

    flips: int
    bdd_nodes: int
    seconds: float
    method: str
    observations: int
    skipped: int


class Query:
    """The posterior of one query. What does not exist, or does not apply to its type, is None."""

    def __init__(self, summary: Summary, levels: Sequence[float] = QUANTILE_LEVELS) -> None:
        self.name: str = summary.name
        self.type: Literal["bool", "int", "real", "label", "joint"] = summary.type
        self.mean: float | None = summary.mean
        self.variance: float | None = summary.variance
        self.sd: float | None = standard_deviation(summary)
        self.error: float | None = summary.error
        self.mean_bounds: Bounds | None = _with_open_ends(summary.mean_bounds)
        self.quantiles: dict[float, float] | None = summary.quantiles_at(levels) or None
        self.table: tuple[Point, ...] | tuple[Bin, ...] = summary.table
        self.ranges: list[list[tuple[float, float] | None]] | None = row_ranges(summary)
        self._summary = summary

    def probability(self, value: Value | list[Value]) -> float:
        """The probability of exactly `value`: for a real, of a point mass there."""
        if not self.table:
            raise self._not_located()
        wanted = tuple(value) if isinstance(value, list) else value
        total = 0.0
        for row in self.table:
            if isinstance(row, Point):
                total += row.probability if row.value == wanted else 0.0
            elif row.lo == row.hi == wanted:
                total += row.probability
            elif self.type == "int" and isinstance(wanted, int | float) and row.lo <= wanted <= row.hi:
                raise usage_error(
                    f"{self.name} is binned at {wanted}", "list every value with bins set to 'all'"
                )
        return total

    def quantile(self, level: float) -> float:
        """The least value that has a share `level` of the posterior at or below it."""
        from hybitc.posterior.intervals import quantile

        level = share("a quantile's level", level)
        known = self._summary.quantiles_at([level])
        return known[level] if known and self.table else self._typed(quantile(self._curve(), level))

    def cdf(self, value: float) -> float:
        """The probability of `value` or less."""
        from hybitc.posterior.intervals import cdf

        if not isinstance(value, Real) or value != value:
            raise usage_error(f"`cdf` takes a number, not {value!r}")
        curve = self._curve()
        is_between = self.type == "int" and not curve.stepped and curve.x[0] <= value < curve.x[-1]
        return cdf(curve, math.floor(value) + 0.5 if is_between else value)

    def hdi(self, mass: float = 0.95) -> tuple[float, float]:
        """The highest-density interval: the shortest that holds `mass` of the posterior, ends included."""
        from hybitc.posterior.intervals import shortest_interval

        lo, hi = shortest_interval(
            self._curve(), share("an interval's mass", mass), self._summary.quantile_error or 0.0
        )
        return self._typed(lo), self._typed(hi)

    def _typed(self, value: float) -> float:
        return round(value) if self.type == "int" else value

    def _curve(self) -> Curve:
        if self.type not in ("int", "real"):
            raise usage_error(f"{self.name} is a {self.type}, not a number", "use `probability` or `table`")
        if not self.table:
            raise self._not_located()
        if self._summary.curve is None:
            raise usage_error(
                f"no distribution function was kept for {self.name}", "ask for its levels with `quantiles`"
            )
        return self._summary.curve

    def _not_located(self) -> HybitError:
        return HybitError(
            f"the posterior of {self.name} has not been located", hint="raise time_limit", kind="limit"
        )

    def __repr__(self) -> str:
        moments = "" if self.mean is None else f", mean={self.mean!r}, sd={self.sd!r}, error={self.error!r}"
        return f"Query(name={self.name!r}, type={self.type!r}{moments})"


class Result:
    """The answer to a model, with the fields of the command's JSON. `result["mu"]` finds a query."""

    def __init__(self, answer: Answer, seconds: float) -> None:
        self.schema: int = SCHEMA
        self.converged: bool = answer.converged
        self.log_evidence: float | None = answer.log_evidence
        self.log_evidence_bounds: Bounds | None = _with_open_ends(answer.log_evidence_bounds)
        self.tol: float | None = answer.tol
        self.queries: tuple[Query, ...] = tuple(
            Query(summary, answer.levels or QUANTILE_LEVELS) for summary in answer.queries
        )
        self.stats: Stats = Stats(
            answer.flips, answer.bdd_nodes, seconds, answer.method, answer.observations, answer.skipped
        )
        self.warnings: tuple[str, ...] = answer.warnings
        self._answer = answer
        queries = {query.name: query for query in self.queries}
        groups = grouped(Element(each.name, each.root, each.path) for each in answer.queries)
        wholes = {
            root: nested([(each.path, queries[each.name]) for each in group])
            for root, group in groups.items()
        }
        self._by_name: dict[str, Any] = wholes | queries

    def __getitem__(self, name: str) -> Any:
        """A `Query`; or, for a list or dict that the model returns, a list or dict of them."""
        if name not in self._by_name:
            shown = ", ".join(list(self._by_name)[:10]) + (", ..." if len(self._by_name) > 10 else "")
            raise KeyError(f"no query is named {name!r}; the queries are {shown}")
        return self._by_name[name]

    def __contains__(self, name: object) -> bool:
        return name in self._by_name

    __iter__ = None  # else Python would iterate by `result[0]`, `result[1]`, ...; use `queries`

    def to_dict(self) -> dict[str, Any]:
        """What `hybitc run --format json` prints, as dicts and lists."""
        return to_document(self._answer, self.stats.seconds)

    def to_frame(self) -> Any:
        """The summary as a pandas frame, with a row for each query. What does not apply is NaN."""
        pandas = optional_module("pandas", "to_frame")
        levels = self._answer.levels or QUANTILE_LEVELS
        rows = [
            [query.mean, query.sd, *map((query.quantiles or {}).get, levels), query.error]
            for query in self.queries
        ]
        numbers = [[math.nan if cell is None else to_float(cell) for cell in row] for row in rows]
        index = pandas.Index([query.name for query in self.queries], name="query")
        return pandas.DataFrame(numbers, index, ["mean", "sd", *map(level_title, levels), "error"])

    def plot(self, file: str | os.PathLike[str] | None = None) -> Figure:
        """A matplotlib figure with a panel for each query, saved to `file` (PNG, SVG or PDF) if given."""
        from hybitc.report.plot import plot

        return plot(self._answer, file)

    def __repr__(self) -> str:
        from hybitc.report.table import format_table

        return format_table(self._answer).rstrip("\n")

    def _repr_html_(self) -> str:
        from hybitc.report.html_format import format_html

        return format_html(self._answer)
