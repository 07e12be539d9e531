"""What a model says of the loops of random length that were cut short when it was unrolled."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from math import inf
from typing import TYPE_CHECKING, Any, NamedTuple

from hybitc.diagnostics.errors import Span
from hybitc.graph.nodes import Array, Bounds, Node, Operation, ScalarType

if TYPE_CHECKING:
    from hybitc.graph.model import Model


class Cut(NamedTuple):
    """The loop or the call at `span` is still running after `passes` passes, on the paths `where` holds."""

    span: Span
    where: Node
    passes: int


class Retry(NamedTuple):
    """The loop at `span` is replaced by one try, and the condition that it is `accepted`.

    That try shares no draw with anything else, so the condition only scales the evidence by its probability.
    """

    span: Span
    accepted: Node


class Unfinished(NamedTuple):
    cuts: tuple[Cut, ...]
    retries: tuple[Retry, ...]
    depth: int
    observes: bool  # whether a pass that was left out could make an observation
    unrolled: Callable[[int], Model]  # the same program at another depth


class Provisional(Operation):
    """A value that a loop would go on changing. It is its first argument, but no bound of that holds for it.

    The second argument is the same value on the paths that were cut, which may be simpler.
    """

    name = "provisional"

    def __init__(self, may_fall: bool = True, may_rise: bool = True) -> None:
        self.may_fall, self.may_rise = may_fall, may_rise  # to judge by the passes that were made

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return args[0].type

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        return arrays[0]

    def bounds(self, *args: Node) -> Bounds:
        return {"bool": (0, 1), "label": (0, inf)}.get(args[0].type, (-inf, inf))

    def pivot(self, *args: Node) -> int:
        return args[0].pivot
