"""The `#>` lines of a model: reading them, and judging a run by them."""

from __future__ import annotations

import json
import math
import re
import shlex
from collections.abc import Sequence
from typing import Any, NamedTuple

from hybitc.api.result import Query, Result
from hybitc.api.worker import Notice
from hybitc.diagnostics.errors import HybitError, Source, Span
from hybitc.diagnostics.warnings import LocatedWarning
from hybitc.settings import QUANTILE_LEVELS

_COMPARISON = (
    r"(?P<subject>.*\S)\s*(?P<relation><=|>=|(?<![<>])=)\s*(?P<wanted>[^\s=]+?)(?:\s*\+-\s*(?P<slack>\S+))?"
)
_OF_A_QUERY = r"(?P<name>.+?)\.(?:(?P<moment>mean|sd|variance)|(?P<function>[pq])\((?P<argument>.*)\))"
_OF_THE_RUN = (
    "log_evidence",
    "stats.flips",
    "stats.bdd_nodes",
    "stats.seconds",
    "stats.observations",
    "stats.skipped",
)
_FORMS = (
    "write `#> run OPTIONS`, then lines such as `#> expect x.mean = 1.5 +- 1e-4`, "
    "`#> expect stats.flips <= 100` or `#> expect error at line 3`"
)


class Comparison(NamedTuple):
    subject: str  # as written
    query: str | None
    statistic: str
    argument: Any
    relation: str
    wanted: float
    slack: float

    def fault(self, outcome: Result | HybitError, notices: Sequence[Notice] = ()) -> str | None:
        if isinstance(outcome, HybitError):
            return str(outcome)
        try:
            got = self._look_up(outcome)
        except (KeyError, HybitError) as problem:
            return f"{self.subject}: {problem.args[0]}"
        if got is None:
            return f"{self.subject} is undefined"
        excess = {"=": abs(got - self.wanted), "<=": got - self.wanted, ">=": self.wanted - got}[
            self.relation
        ]
        if not excess <= self.slack:
            slack = f" +- {self.slack:g}" if self.slack else ""
            return f"{self.subject} is {got!r}, expected {self.relation} {self.wanted!r}{slack}"
        return None if outcome.converged else "the run did not converge"

    def _look_up(self, result: Result) -> float | None:
        holder: object = result.stats if self.subject.startswith("stats.") else result
        if self.query is not None:
            holder = query = result[self.query]
            if not isinstance(query, Query):
                raise KeyError("it is a list or a dict; name one of its elements")
            if self.statistic == "p":
                return query.probability(self.argument)
            if self.statistic == "q":
                return query.quantile(self.argument) if query.quantiles else None
        number: float | None = getattr(holder, self.statistic)
        return number


class ErrorAt(NamedTuple):
    line: int

    def fault(self, outcome: Result | HybitError, notices: Sequence[Notice] = ()) -> str | None:
        if not isinstance(outcome, HybitError):
            return f"expected an error at line {self.line}, but the model gave an answer"
        if outcome.kind == "model" and outcome.line == self.line:
            return None
        return f"expected an error at line {self.line}, but got:\n{outcome}"


class WarningAt(NamedTuple):
    line: int

    def fault(self, outcome: Result | HybitError, notices: Sequence[Notice] = ()) -> str | None:
        if any(isinstance(notice, LocatedWarning) and notice.line == self.line for notice in notices):
            return None
        got = [*notices, *([outcome] if isinstance(outcome, HybitError) else [])]
        return "\n".join(
            [f"expected a warning at line {self.line}, but got{':' if got else ' none'}", *map(str, got)]
        )


class Run(NamedTuple):
    span: Span
    arguments: list[str]
    expectations: list[Comparison | ErrorAt | WarningAt]


def read_runs(source: Source) -> list[Run]:
    runs: list[Run] = []
    # A `#>` after code counts too, so that none is skipped in silence; one in a label or comment does not.
    for found in re.finditer(r'"(?:[^"\\\n]|\\.)*+"|#>[ \t]*(\S*)(.*)|#.*', source.text):
        if found[1] is None:
            continue
        span, rest = Span(source, *found.span()), found[2].strip()
        try:
            if found[1] == "run":
                runs.append(Run(span, shlex.split(rest), []))
            elif found[1] != "expect":
                raise ValueError("it must start with `run` or `expect`")
            elif not runs:
                raise ValueError("no `#> run` comes before it")
            else:
                runs[-1].expectations.append(_expectation(rest, runs[-1].arguments))
        except ValueError as problem:
            raise HybitError(f"cannot read this `#>` line: {problem}", span, _FORMS) from None
    return runs


def _expectation(text: str, arguments: list[str]) -> Comparison | ErrorAt | WarningAt:
    if located := re.fullmatch(r"(error|warning)\s+at\s+line\s+(\d+)", text):
        return (ErrorAt if located[1] == "error" else WarningAt)(int(located[2]))
    parts = re.fullmatch(_COMPARISON, text)
    if not parts:
        raise ValueError("it is neither a comparison nor `error at line N` nor `warning at line N`")
    subject, bounds = (
        parts["subject"],
        (parts["relation"], _number(parts["wanted"]), _number(parts["slack"] or "0")),
    )
    if bounds[2] < 0:
        raise ValueError("the slack after `+-` is negative")
    if subject in _OF_THE_RUN:
        return Comparison(subject, None, subject.removeprefix("stats."), None, *bounds)
    query = re.fullmatch(_OF_A_QUERY, subject)
    if not query:
        raise ValueError(
            f"`{subject}` names no statistic: use mean, sd, variance, q(LEVEL) or p(VALUE) of a query"
        )
    argument = _argument(query["function"], query["argument"], arguments) if query["function"] else None
    return Comparison(subject, query["name"], query["moment"] or query["function"], argument, *bounds)


def _argument(function: str, text: str, arguments: list[str]) -> Any:
    if function == "q":
        if _number(text) not in QUANTILE_LEVELS and not any(
            each.startswith("--quantiles") for each in arguments
        ):
            usual = ", ".join(map(str, QUANTILE_LEVELS))
            raise ValueError(f"a quantile's level must be one of {usual}, or be given to --quantiles")
        return _number(text)
    try:
        return json.loads(text)
    except (ValueError, RecursionError):
        raise ValueError(f'`{text}` is not JSON, such as true, 3, "rain" or [1, false]') from None


def _number(text: str) -> float:
    try:
        if math.isfinite(number := float(text)):
            return number
    except ValueError:
        pass
    raise ValueError(f"`{text}` is not a finite number")
