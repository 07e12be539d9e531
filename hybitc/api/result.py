"""What `hybitc.run` gives back."""

from __future__ import annotations

import os
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from hybitc.posterior.answer import Answer, Bin, Point, Summary, Value
from hybitc.report.json_format import SCHEMA, to_document
from hybitc.report.numbers import standard_deviation
from hybitc.settings import QUANTILE_LEVELS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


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

    def __init__(self, summary: Summary) -> None:
        self.name: str = summary.name
        self.type: Literal["bool", "int", "real", "label", "joint"] = summary.type
        self.mean: float | None = summary.mean
        self.variance: float | None = summary.variance
        self.sd: float | None = standard_deviation(summary)
        self.error: float | None = summary.error
        self.quantiles: dict[float, float] | None = (
            None if summary.quantiles is None else dict(zip(QUANTILE_LEVELS, summary.quantiles, strict=True))
        )
        self.table: tuple[Point, ...] | tuple[Bin, ...] = summary.table

    def probability(self, value: Value | list[Value]) -> float:
        """The probability of exactly `value`: for a real, of a point mass there."""
        wanted = tuple(value) if isinstance(value, list) else value
        total = 0.0
        for row in self.table:
            if isinstance(row, Point):
                total += row.probability if row.value == wanted else 0.0
            elif row.lo == row.hi == wanted:
                total += row.probability
            elif self.type == "int" and isinstance(wanted, int | float) and row.lo <= wanted <= row.hi:
                from hybitc.api.options import usage_error

                raise usage_error(
                    f"{self.name} is binned at {wanted}", "list every value with bins set to 'all'"
                )
        return total

    def __repr__(self) -> str:
        moments = "" if self.mean is None else f", mean={self.mean!r}, sd={self.sd!r}, error={self.error!r}"
        return f"Query(name={self.name!r}, type={self.type!r}{moments})"


class Result:
    """The answer to a model, with the fields of the command's JSON. `result["mu"]` finds a query."""

    def __init__(self, answer: Answer, seconds: float) -> None:
        self.schema: int = SCHEMA
        self.converged: bool = answer.converged
        self.log_evidence: float | None = answer.log_evidence
        self.tol: float | None = answer.tol
        self.queries: tuple[Query, ...] = tuple(Query(summary) for summary in answer.queries)
        self.stats: Stats = Stats(
            answer.flips, answer.bdd_nodes, seconds, answer.method, answer.observations, answer.skipped
        )
        self.warnings: tuple[str, ...] = answer.warnings
        self._answer = answer
        self._by_name = {query.name: query for query in self.queries}

    def __getitem__(self, name: str) -> Query:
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
