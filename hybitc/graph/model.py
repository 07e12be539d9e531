"""A model: a graph, and what is observed and asked of its nodes."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from hybitc.diagnostics.errors import Span
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.unfinished import Unfinished


class Condition(NamedTuple):
    """Where `guard` holds, so must `holds`."""

    guard: Node
    holds: Node
    span: Span


class Match(NamedTuple):
    """Where `guard` holds, `subject` has the value `value`: by mass, or by density where it is continuous."""

    guard: Node
    subject: Node
    value: Node
    span: Span


class Factor(NamedTuple):
    """Where `guard` holds, the weight is multiplied by exp(`log_weight`)."""

    guard: Node
    log_weight: Node
    span: Span


Observation: TypeAlias = Condition | Match | Factor


class Check(NamedTuple):
    """It is an error if `fault`, which includes its path's guard, has positive posterior probability."""

    fault: Node
    message: str
    span: Span
    hint: str | None = None


class Tie(NamedTuple):
    """A check that was dropped, since `a` = `b` has probability 0 until an observation fixes one of them.

    The fault of `check` is only its path's guard.
    """

    a: Node
    b: Node
    check: Check


Path: TypeAlias = tuple[tuple[int | str, bool], ...]  # indices, each with whether it is a dict's key


class Query(NamedTuple):
    """One marginal, or with `joint` one table over several nodes."""

    name: str
    nodes: tuple[Node, ...]
    span: Span
    joint: bool = False
    group: str | None = None  # `theta`, for the element `theta[3]` of a list
    parts: tuple[str, ...] = ()  # the names of the nodes of a joint query
    root: str | None = None  # `m`, for the element `m[north][2]`
    path: Path = ()  # from the root down


class Model(NamedTuple):
    graph: Graph
    observations: list[Observation]  # in program order
    checks: list[Check]
    queries: list[Query]
    ties: tuple[Tie, ...] = ()
    used: int = 0  # scalar observations
    skipped: int = 0  # those whose value was missing
    unfinished: Unfinished | None = None  # the loops of random length that were cut short
