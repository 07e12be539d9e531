"""The model so far, and the path that is being unrolled."""

from __future__ import annotations

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import UNROLLED_STEPS
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.typecheck.messages import not_known
from hybitc.frontend.unroll.tables import Rows, as_rows, plain
from hybitc.frontend.unroll.values import NUMBERS, Value, unusable
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Check, Observation, Tie
from hybitc.graph.nodes import Draw, Node, Operation

_TIE_HINT = "an observation fixes a continuous value at that point"


class Context:
    def __init__(self) -> None:
        self.graph = Graph()
        self.guard = self.graph.true  # holds on the current path
        self.observations: list[Observation] = []
        self.checks: dict[Node, Check] = {}
        self.ties: dict[tuple[Node, Node, Node], Tie] = {}
        self.tainted: dict[Node, Node] = {}  # the fault under which each of these values is a stand-in
        # Continuous values that were observed at a point: the guard of that observation, and the point.
        # The graph takes them to have no point masses, so later uses must see the point itself.
        self.points: dict[Node, tuple[Node, Node]] = {}
        self.site: Span | None = None  # the user's call, while a function of `stdlib/` runs
        self.steps = 0
        self._rows: dict[int, tuple[Value, Rows | None]] = {}

    def node(self, value: Value, span: Span) -> Node:
        kind = type(value)
        if kind is Node:
            guard, point = self.points.get(value, (None, value))
            return point if guard is self.graph.true or guard is self.guard else value
        if kind in NUMBERS:
            return self.graph.const(value)
        if kind is str:
            return self.graph.label(value)
        raise unusable(value, span)

    def op(self, op: Operation, *args: Node) -> Value:
        node = self.graph.op(op, *args)
        return plain(self.graph, node) if node.is_const else node

    def known(self, value: Value, what: str, span: Span, hint: str | None = None) -> Value:
        """A scalar that must not be random."""
        if type(value) is Node:
            raise not_known(what, span, hint)
        if type(value) not in NUMBERS and type(value) is not str:
            raise unusable(value, span)
        return value

    def known_int(self, value: Value, what: str, span: Span, hint: str | None = None) -> int:
        if self.known(value, what, span, hint) != int(value):
            raise HybitError(f"{what} is not a whole number", span)
        return int(value)

    def rows(self, items: Value) -> Rows | None:
        if type(items) is Rows:
            return items
        if id(items) not in self._rows:
            self._rows[id(items)] = items, as_rows(self.graph, items)  # holding the list keeps its id unique
        return self._rows[id(items)][1]

    def forbid_plate(self) -> None:
        """Says that what follows cannot be done once for all the rows of a loop."""

    def tick(self, steps: int, span: Span) -> None:
        self.steps += steps
        if self.steps > UNROLLED_STEPS:
            raise too_many_steps(span)

    def check(self, wrong: Node, message: str, span: Span, hint: str | None = None) -> Node:
        """Makes it an error for `wrong` to hold on this path, and gives the fault that says so."""
        graph = self.graph
        fault = graph.op(ops.AND, self.guard, wrong)
        if fault is graph.true:
            raise HybitError(message, span, hint)
        if fault is not graph.false and fault not in self.checks:
            self.checks[fault] = Check(fault, message, self.site or span, hint)
        return fault

    def watch_tie(self, a: Node, b: Node, message: str, span: Span) -> None:
        """Makes it an error for an observation to make `a` equal to `b`, which nothing else can."""
        key = (self.guard, a, b)
        if (a.continuous or b.continuous) and key not in self.ties:
            self.ties[key] = Tie(a, b, Check(self.guard, message, self.site or span, _TIE_HINT))

    def stand_in(self, result: Node, fault: Node, operands: tuple[Node, ...], span: Span) -> Node:
        """`result`, marked as meaningless under `fault`, so that no observation of it hides the fault."""
        graph = self.graph
        if fault is graph.false:
            return result
        marked = result
        if result.is_const or result in operands:  # it has other users, so it cannot bear the mark
            marked = self.arbitrary(span)
            result = graph.op(ops.SELECT, fault, marked, result)
        self.tainted[marked] = graph.op(ops.OR, self.tainted.get(marked, graph.false), fault)
        return result

    def arbitrary(self, span: Span) -> Node:
        """A fresh node, for the value of something that has none."""
        return self.graph.draw(
            Draw(FAMILIES["flip"], "undefined", self.site or span), (self.graph.const(0.5),)
        )


def too_many_steps(span: Span) -> HybitError:
    return HybitError(f"the model unrolls to more than {UNROLLED_STEPS:,} steps", span, kind="limit")
