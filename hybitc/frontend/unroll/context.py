"""The model so far, and the path that is being unrolled."""

from __future__ import annotations

from collections.abc import Callable
from fractions import Fraction
from typing import Any

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.diagnostics.limits import UNROLLED_STEPS
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.typecheck.messages import not_known
from hybitc.frontend.unroll.columns import Column, NoPlate
from hybitc.frontend.unroll.plate import SHORTEST_PLATE, Plate, is_too_wide
from hybitc.frontend.unroll.tables import Rows, plain
from hybitc.frontend.unroll.values import NUMBERS, Value, as_rows, unusable
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.model import Check, Observation, Tie
from hybitc.graph.nodes import Draw, Node, Operation

_TIE_HINT = "an observation fixes a continuous value at that point"
_ROWS_PER_STEP = 32  # so the limit on steps also keeps the columns within memory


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
        # Random weights that are known to sum to 1, and perhaps each one's share of those from it on.
        self.simplexes: dict[tuple[Node, ...], list[Node] | None] = {}
        self.flaws: dict[tuple[Node, ...], tuple[Node, Node, str]] = {}  # of each list of weights so far
        self.valid: set[tuple[object, ...]] = set()  # families, each with constants that it takes
        self.unnamed: list[Draw] = []  # the draws that no assignment has named yet
        self.site: Span | None = None  # the user's call, while a function of `stdlib/` runs
        self.steps = 0
        self.prior = False  # whether observations of data are ignored
        self.tally: tuple[Any, Any] = (0, 0)  # observations used and skipped; in a plate, for each row
        self.plate: Plate | None = None
        self.allows_plates = True
        self._list_rows: dict[int, Node] = {}
        self._views: dict[tuple[int, object], tuple[Value, Any]] = {}

    def node(self, value: Value, span: Span, rounded: bool = False) -> Node:
        """`rounded` says that nothing turns on the last digits of the value."""
        kind = type(value)
        if kind is Node:
            if value not in self.points:
                return value  # type: ignore[no-any-return]
            guard, point = self.points[value]
            if guard is self.graph.true or guard is self.guard:
                return point
            self.forbid_plate()  # the guard of a pass of the loop might have been that one
            return value  # type: ignore[no-any-return]
        if kind is Fraction:  # its hash is slow, and a loop comes back to the same literals
            return self.view(value, Graph.const)  # type: ignore[no-any-return]
        if kind in NUMBERS:
            return self.graph.const(value)
        if kind is str:
            return self.graph.label(value)
        if kind is Column and self.plate:
            return self.plate.table(self.column(value, span), rounded)
        raise unusable(value, span)

    def column(self, value: Value, span: Span) -> Column:
        """A known scalar, in each row of the plate that this path reaches."""
        assert self.plate
        self.tick(self.plate.length // _ROWS_PER_STEP, span)
        return self.plate.under(self.guard, Column.repeating(value, self.plate.length))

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

    def view(self, items: Value, make: Callable[[Graph, Value], Any]) -> Any:
        """Another form of a value, which is made only once."""
        key = (id(items), make)
        if key not in self._views:
            self._views[key] = items, make(self.graph, items)  # holding it keeps its id unique
        return self._views[key][1]

    def rows(self, items: Value) -> Rows | None:
        return items if type(items) is Rows else self.view(items, as_rows)

    def list_row(self, length: int) -> Node:
        """Lists of one length share a row, so that they combine as they stand."""
        if length not in self._list_rows:
            self._list_rows[length] = self.graph.row(np.ones(length))
        return self._list_rows[length]

    def in_plate(self, length: int, body: Callable[[], Value], lists: bool) -> tuple[Value] | None:
        """The value of `body`, run once for all rows. If that cannot be done, None, and no trace is left."""
        if self.plate and is_too_wide(length, self.plate.length):
            raise NoPlate
        if self.plate or length < SHORTEST_PLATE or not self.allows_plates:
            return None
        graph, entry, tally, steps = self.graph, self.guard, self.tally, self.steps
        undo = self.checkpoint()
        row = self.list_row(length) if lists else graph.row(np.ones(length))
        self.plate, self.tally = Plate(graph, row, lists), (0, 0)
        self.guard = graph.op(ops.AND, entry, graph.op(ops.EVERY, row))
        try:
            value = body()
            tally = (tally[0] + int(np.sum(self.tally[0])), tally[1] + int(np.sum(self.tally[1])))
            return (value,)
        except (NoPlate, HybitError):  # the unrolled loop tells what is wrong, and in which pass
            self.steps = steps
            undo()
            return None
        finally:
            self.plate, self.guard, self.tally = None, entry, tally

    def checkpoint(self) -> Callable[[], None]:
        """A function that takes back the observations and checks that are added from now on."""
        observed, checked, tied = len(self.observations), len(self.checks), len(self.ties)

        def undo() -> None:
            del self.observations[observed:]
            while len(self.checks) > checked:
                self.checks.popitem()
            while len(self.ties) > tied:
                self.ties.popitem()

        return undo

    def forbid_plate(self) -> None:
        """Says that what follows cannot be done once for all the rows of a loop."""
        if self.plate:
            raise NoPlate

    def draw(self, made: Draw, args: list[Node]) -> Node:
        if self.plate:
            if self.plate.lists:
                raise NoPlate
            made.row = self.plate.row
        self.unnamed.append(made)
        return self.graph.draw(made, args)

    def observe(self, observation: Observation) -> None:
        if self.plate and self.plate.lists:
            raise NoPlate
        self.observations.append(observation)

    def count(self, used: Any, skipped: Any = 0) -> None:
        """Adds to the tally of observations on this path."""
        if self.plate and self.plate.lists:
            raise NoPlate
        reached = self.plate.reached(self.guard).astype(np.int64) if self.plate else 1
        self.tally = (self.tally[0] + used * reached, self.tally[1] + skipped * reached)

    def tick(self, steps: int, span: Span) -> None:
        self.steps += steps
        if self.steps > UNROLLED_STEPS:
            raise too_many_steps(span)

    def check(self, wrong: Node, message: str, span: Span, hint: str | None = None) -> Node:
        """Makes it an error for `wrong` to hold on this path, and gives the fault that says so."""
        graph = self.graph
        if wrong is graph.false:
            return wrong
        if self.plate and (known := self.plate.known(wrong)) is not None:
            if (known & self.plate.reached(self.guard)).any():
                raise NoPlate
            return graph.false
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
        self.forbid_plate()
        marked = result
        if result.is_const or result in operands:  # it has other users, so it cannot bear the mark
            marked = self.arbitrary(span)
            result = graph.op(ops.SELECT, fault, marked, result)
        self.tainted[marked] = graph.op(ops.OR, self.tainted.get(marked, graph.false), fault)
        return result

    def arbitrary(self, span: Span) -> Node:
        """A fresh node, for the value of something that has none."""
        self.forbid_plate()
        return self.graph.draw(
            Draw(FAMILIES["flip"], "undefined", self.site or span), (self.graph.const(0.5),)
        )


def too_many_steps(span: Span) -> HybitError:
    return HybitError(f"the model unrolls to more than {UNROLLED_STEPS:,} steps", span, kind="limit")
