"""A graph node as a function of words, and its evaluation as an array over them."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from operator import attrgetter
from typing import Any

import numpy as np

from hybitc.core.terms import Scope, Word
from hybitc.diagnostics.errors import HybitError
from hybitc.graph.evaluate import Array, evaluate_op
from hybitc.graph.nodes import Node
from hybitc.lower.cells import Cells
from hybitc.lower.lattice import Lattice

ROW = -1  # the id of a word that runs over data rows: it is an array axis, and never part of the core
LARGEST_TABLE = 1 << 25

_LARGEST_KEPT = 1 << 12
_LARGEST_EXACT = 1 << 17
_DECISIONS = frozenset({"lt", "le", "eq", "floor", "floordiv", "mod"})


class Value:
    """A function of the words in `support`: either an operation on `args`, or a leaf with its own `array`.

    `lattice` is the same value as offset + step × word, where circuits can use it; a continuous one then
    has cells of `width`. A wide leaf has only that, until a table asks for its array.
    """

    __slots__ = ("node", "args", "support", "array", "lattice", "width", "cells", "wide", "atomless")

    def __init__(
        self, node: Node, support: Scope, args: tuple[Value, ...] = (), array: Array | None = None
    ) -> None:
        self.node = node
        self.support = support
        self.args = args
        self.array = array
        self.lattice: Lattice | None = None
        self.width = Fraction(0)
        self.cells: Cells | None = None
        self.wide = False
        self.atomless = node.atomless


def union(values: Iterable[Value]) -> Scope:
    supports = {value.support for value in values if value.support}
    if len(supports) == 1:
        return supports.pop()
    return tuple(sorted({word for support in supports for word in support}, key=attrgetter("id")))


def entries(scope: Iterable[Word]) -> int:
    return math.prod([word.size for word in scope])


def require_table(scope: Scope) -> None:
    """Refuses an array that would have to be whole in memory and cannot be."""
    if entries(scope) > LARGEST_TABLE:
        named = [word for word in scope if word.span]
        names = ", ".join(dict.fromkeys(word.name for word in named)) or "intermediate values"
        raise HybitError(
            f"a table over {names} would have {entries(scope):.3g} entries",
            named[-1].span if named else None,
            "only sums, products, comparisons and branches work on wide numbers; use fewer bits or values",
            kind="limit",
        )


def derive(node: Node, args: tuple[Value, ...]) -> Value:
    """`node` as a function of its arguments' words. A small one is evaluated at once, and kept."""
    value = Value(node, union(args), args)
    value.wide = any(argument.wide for argument in args)
    if node.smooth and not node.atomless:
        value.atomless = _keeps_atomless(node, args)
    if entries(value.support) <= _LARGEST_KEPT:
        (value.array,) = evaluate([value], Window(value.support))
    return value


def _keeps_atomless(node: Node, args: tuple[Value, ...]) -> bool:
    if node.op in ("add", "sub"):
        return any(argument.atomless for argument in args)
    if node.op in ("select", "pick", "min", "max"):
        return all(argument.atomless for argument in args[node.op in ("select", "pick") :])
    return all(
        argument.atomless or (argument.node.positive or argument.node.op == "const") for argument in args
    ) and any(argument.atomless for argument in args)


def on_lattice(node: Node, lattice: Lattice, width: Fraction, wide: bool) -> Value:
    value = Value(node, (lattice.word,) if lattice.word else ())
    value.lattice, value.width, value.wide = lattice, width, wide
    if not wide:
        _list(value)
    return value


def _list(leaf: Value) -> None:
    require_table(leaf.support)
    assert leaf.lattice is not None
    offset, step, word = leaf.lattice
    steps = np.arange(word.size) if word else np.zeros((), dtype=np.int64)
    if leaf.node.smooth:
        leaf.array = float(offset) + float(step) * steps
        leaf.cells = Cells.even(leaf.array, float(leaf.width)) if word else None
    elif offset.denominator != 1 or step.denominator != 1:
        leaf.array = np.asarray(offset + step * steps.astype(object))
    else:
        fits = max(-offset, leaf.lattice.highest, step) < 1 << 61
        leaf.array = np.asarray(int(offset) + int(step) * (steps if fits else steps.astype(object)))
        if leaf.node.type == "bool":
            leaf.array = leaf.array.astype(bool)


class Window:
    """The part of an array over `scope` that `picks` select: a slice or an index array for each axis.

    For each word in `moved`, continuous values are taken that fraction of the way through their cells.
    """

    def __init__(
        self, scope: Scope, picks: Sequence[Any] | None = None, moved: Mapping[Word, Any] | None = None
    ) -> None:
        self.scope = scope
        self.picks = None if picks is None else dict(zip(scope, picks, strict=True))
        self.moved = moved or {}

    def place(self, array: Array, support: Scope, picked: bool = False) -> Array:
        if self.picks is not None and not picked:
            for axis, word in enumerate(support):
                if array.shape[axis] > 1 or not isinstance(self.picks[word], slice):
                    pick = self.picks[word] if array.shape[axis] > 1 else slice(None)
                    array = array[(slice(None),) * axis + (pick,)]
        if support == self.scope or not support:
            return array
        sizes = dict(zip(support, array.shape, strict=True))
        return array.reshape([sizes.get(word, 1) for word in self.scope])

    def index(self, word: Word) -> Any:
        return np.arange(word.size)[self.picks[word]] if self.picks else np.arange(word.size)


class Points(Window):
    """Separate points rather than a grid: `picks` holds one index array for each word, all of one length."""

    def place(self, array: Array, support: Scope, picked: bool = False) -> Array:
        if picked or not support:
            return array
        whole = np.broadcast_to(array, [word.size for word in support])
        return np.asarray(whole[tuple(self.index(word) for word in support)])

    def index(self, word: Word) -> Any:
        assert self.picks is not None
        return self.picks[word]


def evaluate(roots: Sequence[Value], window: Window, exact: bool = False) -> list[Array]:
    """With `exact`, discrete reals are Fractions, as they always are where they decide something."""
    known: dict[Value, Array] = {}
    pending = list(roots)
    while pending:
        value = pending[-1]
        node = value.node
        if value in known:
            pending.pop()
        elif not value.args:
            known[pending.pop()] = _read_leaf(value, window, exact)
        elif value.array is not None and not (
            (node.smooth and window.moved) or (exact and node.type == "real")
        ):
            known[pending.pop()] = window.place(value.array, value.support)
        elif node.op in _DECISIONS and not exact and can_be_exact(value.args):
            known[pending.pop()] = evaluate_op(node, evaluate(value.args, window, True), True)
        elif waiting := [argument for argument in value.args if argument not in known]:
            pending += waiting
        else:
            known[pending.pop()] = evaluate_op(node, [known[argument] for argument in value.args], exact)
    return [known[root] for root in roots]


def can_be_exact(values: Sequence[Value]) -> bool:
    """Whether these hold discrete reals, and few enough to be computed in Fractions."""
    nodes = [value.node for value in values]
    if any(node.smooth for node in nodes) or all(node.type != "real" for node in nodes):
        return False
    return entries(union(values)) <= _LARGEST_EXACT


def _read_leaf(leaf: Value, window: Window, exact: bool) -> Array:
    if exact and leaf.node.op == "const":
        return evaluate_op(leaf.node, (), True)
    if leaf.array is None:
        _list(leaf)
    if leaf.cells is not None and (word := leaf.support[0]) in window.moved:
        return window.place(leaf.cells.at(window.index(word), window.moved[word]), leaf.support, picked=True)
    assert leaf.array is not None
    return window.place(leaf.array, leaf.support)


def continuous_leaves(roots: Sequence[Value]) -> dict[Word, Value]:
    """The leaves within whose cells the roots vary."""
    seen = {root for root in roots if root.node.smooth}
    pending = list(seen)
    while pending:
        fresh = {argument for argument in pending.pop().args if argument.node.smooth} - seen
        seen |= fresh
        pending += fresh
    leaves = {value.support[0]: value for value in seen if not value.args and value.support}
    return dict(sorted(leaves.items(), key=lambda item: item[0].id))
