"""The nodes of the model graph, and what every operation must state."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Any, Literal, NamedTuple, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from hybitc.diagnostics.errors import Span
from hybitc.families.family import Family
from hybitc.graph.intervals.enclosure import WHOLE_LINE, Enclosure
from hybitc.graph.scalars import Number as Number

ScalarType: TypeAlias = Literal["bool", "int", "real", "label"]
Bounds: TypeAlias = tuple[Number, Number]
Array: TypeAlias = NDArray[Any]

_NO_ROWS: frozenset[Node] = frozenset()
_STEP = 6e-6  # the cube root of the float epsilon, at which a central difference errs least


class Node:
    """One scalar, or one for each row of a plate. Equal expressions are one node, and `id` rises from
    arguments to their users. A bool is 0 or 1, and a label is its place in `Graph.labels`.

    `lo` and `hi` bound the value. `continuous` says that it may vary continuously with a continuous draw;
    `atomless` that no single value has positive probability; `positive` that it is almost surely above 0.
    `newest` is the id of the last continuous draw that the value varies with, and `pivot` that of a draw
    such that it is atomless given all earlier ones. Each is -1 where there is none.
    `rows` holds the `Row` of each plate along which it varies.
    """

    __slots__ = (
        "id", "op", "args", "type", "is_const", "is_draw", "value", "rows",
        "lo", "hi", "continuous", "atomless", "positive", "newest", "pivot",
    )  # fmt: skip

    value: Any  # the `Number` of a constant; no other node has one

    def __init__(self, id: int, op: Operation, args: tuple[Node, ...], type: ScalarType) -> None:
        self.id = id
        self.op = op
        self.args = args
        self.type = type
        self.is_const = self.is_draw = False
        self.lo: Number = -inf
        self.hi: Number = inf
        self.continuous = self.atomless = self.positive = False
        self.newest = self.pivot = -1
        self.rows = _NO_ROWS
        for argument in args:
            if argument.rows:
                self.rows = self.rows | argument.rows

    @property
    def draw(self) -> Draw:
        assert isinstance(self.op, Draw)
        return self.op

    def __repr__(self) -> str:
        return str(self.value) if self.is_const else f"{self.op.name}#{self.id}"


class Builder(Protocol):
    """What a simplification may ask of the graph."""

    true: Node
    false: Node

    def const(self, value: Number, type: ScalarType | None = None) -> Node: ...

    def op(self, op: Operation, *args: Node) -> Node: ...


class Operation:
    """All the rules of one operation. It is total: outside its domain it gives 0, and a `Check` reports that.

    An argument may have a narrower type than its user. Only `evaluate` has no safe default.
    A subclass names the `args` of each rule, which are nodes, or for `enclose` their enclosures.
    """

    name: str
    commutative = False
    periodic = False
    monotone = False  # in each argument, whatever the others are
    curvature = 0  # 1 if it is convex, and -1 if it is concave

    def __repr__(self) -> str:
        return self.name

    def result_type(self, args: Sequence[Node]) -> ScalarType:
        return "real"

    def evaluate(self, node: Node, arrays: Sequence[Array], exact: bool) -> Any:
        """The value on arrays that broadcast, in the representations of `hybitc.graph.arrays`."""
        raise NotImplementedError(self.name)

    def fold(self, *numbers: Any) -> Any:
        """The value on constants, exact where it can be. None leaves the node as it is."""
        return None

    def bounds(self, *args: Any) -> Bounds:
        """Sound bounds on the value, from those of the arguments."""
        return -inf, inf

    def enclose(self, node: Node, *args: Any) -> Enclosure:
        """Sound bounds on the value over each of an array of boxes."""
        return WHOLE_LINE

    def simplify(self, graph: Builder, *args: Any) -> Node | None:
        """A simpler node with the same value, if one is cheap to find."""
        return None

    def pivot(self, *args: Any) -> int:
        """`Node.pivot`: a value is atomless if it is countable-to-one in an atomless one."""
        return -1

    def is_positive(self, *args: Any) -> bool:
        """Whether a value whose lower bound is 0 is almost surely above it."""
        return False

    def slopes(self, *known: Any) -> tuple[Any, ...]:
        """The coefficient of each argument, if the operation is linear given those that are not None."""
        return ()

    def derivative(self, place: int, node: Node, value: Any, *arrays: Any) -> Any:
        """The partial derivative in one argument, given the operation's own `value` there."""
        step = _STEP * np.maximum(np.abs(arrays[place]), _STEP)
        before, after = (
            self.evaluate(node, [*arrays[:place], arrays[place] + move, *arrays[place + 1 :]], False)
            for move in (-step, step)
        )
        return (after - before) / (2 * step)

    def pull_back(
        self, outer: Any, places: Sequence[int], node: Node, value: Any, arrays: Sequence[Any]
    ) -> list[Any]:
        """The chain rule: `outer` times the derivative in each of those arguments."""
        return [outer * self.derivative(place, node, value, *arrays) for place in places]


class Pins(NamedTuple):
    """A draw's own `bits=`, `pieces=` and `piece=`."""

    bits: int | None = None
    pieces: int | None = None
    piece: Literal["linear", "exponential"] | None = None


@dataclass(eq=False, repr=False)
class Draw(Operation):
    """A random value. It is made whether or not its branch is taken, and never merged with another.

    Its arguments are the family's parameters, and then `lo` and `hi` if it is truncated.
    """

    family: Family
    name: str  # for messages: the variable that it is bound to, or else its source text
    span: Span
    truncated: bool = False  # a missing end is an infinite constant
    pins: Pins = Pins()
    row: Node | None = None  # it is drawn afresh for each row of this plate

    def changed(self, **fields: Any) -> Draw:
        return replace(self, **fields)
