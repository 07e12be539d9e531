"""A graph node as a function of words, and its evaluation as an array over them."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from operator import attrgetter
from typing import Any

import numpy as np

from hybitc.core.terms import Scope, Word
from hybitc.core.terms import entries as entries
from hybitc.diagnostics.errors import HybitError
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Array, Node
from hybitc.lower.grid.cells import Cells
from hybitc.lower.lattice import Exact, Lattice

ROW = -1  # the id of a word that runs over data rows: it is an array axis, and never part of the core
POINT = 1 << 40  # the id of a net's word, which is so the last axis, where NumPy's inner loop runs
LARGEST_TABLE = 1 << 25

_LARGEST_KEPT = 1 << 12
_LARGEST_EXACT = 1 << 17
_LARGEST_SHARED = 64
_DOUBT = 1e-11  # floats that differ by less than this share of the largest intermediate may be equal


class Value:
    """A function of the words in `support`: either an operation on `args`, or a leaf with its own `array`.

    `lattice` is the same value as offset + step × word, where circuits can use it; a continuous one then
    has cells of `width`. A wide or discrete leaf has only that, until a table asks for its array.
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
        self.width: Exact = 0
        self.cells: Cells | None = None
        self.wide = False
        self.atomless = node.atomless


def union(values: Iterable[Value]) -> Scope:
    supports = {value.support for value in values if value.support}
    if len(supports) == 1:
        return supports.pop()
    return tuple(sorted({word for support in supports for word in support}, key=attrgetter("id")))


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
    if node.continuous and not node.atomless:
        value.atomless = _keeps_atomless(node, args)
    if entries(value.support) <= _LARGEST_KEPT:
        (value.array,) = evaluate([value], Window(value.support))
    return value


def _keeps_atomless(node: Node, args: tuple[Value, ...]) -> bool:
    if node.op in (ops.ADD, ops.SUB):
        return any(argument.atomless for argument in args)
    if node.op in (ops.SELECT, ops.PICK, ops.MIN, ops.MAX):
        return all(argument.atomless for argument in args[node.op in (ops.SELECT, ops.PICK) :])
    return all(
        argument.atomless or (argument.node.positive or argument.node.is_const) for argument in args
    ) and any(argument.atomless for argument in args)


def on_lattice(node: Node, lattice: Lattice, width: Exact, wide: bool) -> Value:
    value = Value(node, (lattice.word,) if lattice.word else ())
    value.lattice, value.width, value.wide = lattice, width, wide
    if node.continuous and not wide:
        _list(value)
    return value


def _list(leaf: Value) -> None:
    require_table(leaf.support)
    assert leaf.lattice is not None
    offset, step, word = leaf.lattice
    if leaf.node.continuous:
        leaf.array = float(offset) + float(step) * (np.arange(word.size) if word else np.zeros(()))
        leaf.cells = Cells.even(leaf.array, float(leaf.width)) if word else None
    else:
        size = word.size if word else 1
        points = _shared_points if size <= _LARGEST_SHARED else _points
        array = points(offset, step, size, leaf.node.type == "bool")
        leaf.array = array if word else array.reshape(())


def _points(offset: Exact, step: Exact, size: int, boolean: bool) -> Array:
    steps = np.arange(size)
    if offset.denominator != 1 or step.denominator != 1:
        return np.asarray(offset + step * steps.astype(object))
    fits = max(-offset, offset + step * size, step) < 1 << 61
    array = int(offset) + int(step) * (steps if fits else steps.astype(object))
    return array.astype(bool) if boolean else array


_shared_points = lru_cache(maxsize=256)(_points)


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
    known = _evaluated(roots, window, exact)
    return [known[root] for root in roots]


def _evaluated(roots: Sequence[Value], window: Window, exact: bool) -> dict[Value, Array]:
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
            (node.continuous and window.moved) or (exact and node.type == "real")
        ):
            known[pending.pop()] = window.place(value.array, value.support)
        elif node.op in ops.DECISIONS and not exact and _has_discrete_reals(value.args):
            known[pending.pop()] = _decided(value, window)
        elif waiting := [argument for argument in value.args if argument not in known]:
            pending += waiting
        else:
            known[pending.pop()] = evaluate_op(node, [known[argument] for argument in value.args], exact)
    return known


def _decided(value: Value, window: Window) -> Array:
    """A comparison or rounding of discrete reals. In a large table, only the close calls take Fractions."""
    node = value.node
    if entries(value.support) <= _LARGEST_KEPT:
        return evaluate_op(node, evaluate(value.args, window, True), True)
    known = _evaluated(value.args, window, False)
    operands = [known[argument] for argument in value.args]
    reals = [np.abs(as_floats(array)) for each, array in known.items() if each.node.type == "real"]
    scale = max(float(np.max(array, where=array < np.inf, initial=0.0)) for array in reals)
    a, b = as_floats(operands[0]), as_floats(operands[1]) if node.op is not ops.FLOOR else 1.0
    with np.errstate(all="ignore"):
        gap = a - b if node.type == "bool" else a - np.rint(a / b) * b
    result = evaluate_op(node, operands)
    close = ~(np.abs(gap) > _DOUBT * scale)
    if not close.any():
        return result
    close, *indices = np.broadcast_arrays(
        close, *(window.place(np.arange(word.size), (word,)) for word in value.support)
    )
    (exact,) = evaluate([value], Points(value.support, [index[close] for index in indices]), True)
    result = np.array(np.broadcast_to(result, close.shape))
    result[close] = as_floats(exact) if result.dtype.kind == "f" else exact
    return result


def _has_discrete_reals(values: Sequence[Value]) -> bool:
    nodes = [value.node for value in values]
    return any(node.type == "real" for node in nodes) and not any(node.continuous for node in nodes)


def can_be_exact(values: Sequence[Value]) -> bool:
    """Whether these hold discrete reals, and few enough to be computed in Fractions."""
    return _has_discrete_reals(values) and entries(union(values)) <= _LARGEST_EXACT


def distinct_values(value: Value) -> tuple[Array, Array]:
    """A discrete value's values in order, and a table of places among them. Few reals are kept exact."""
    require_table(value.support)
    exact = can_be_exact([value])
    (array,) = evaluate([value], Window(value.support), exact)
    if exact or array.dtype.kind != "f":
        distinct, places = np.unique(array, return_inverse=True)
        return distinct, places.reshape(array.shape)
    distinct, first, places = np.unique(array, return_index=True, return_inverse=True)
    if len(distinct) <= _LARGEST_EXACT:  # rounding may have made several floats of one number
        points = Points(value.support, np.unravel_index(first, array.shape))
        distinct, merged = np.unique(evaluate([value], points, True)[0], return_inverse=True)
        places = merged[places]
    return distinct, places.reshape(array.shape)


def _read_leaf(leaf: Value, window: Window, exact: bool) -> Array:
    if exact and leaf.node.is_const:
        return evaluate_op(leaf.node, (), True)
    if leaf.array is None:
        _list(leaf)
    if leaf.cells is not None and (word := leaf.support[0]) in window.moved:
        return window.place(leaf.cells.at(window.index(word), window.moved[word]), leaf.support, picked=True)
    assert leaf.array is not None
    return window.place(leaf.array, leaf.support)


def continuous_leaves(roots: Sequence[Value]) -> dict[Word, Value]:
    """The leaves within whose cells the roots vary."""
    seen = {root for root in roots if root.node.continuous}
    pending = list(seen)
    while pending:
        fresh = {argument for argument in pending.pop().args if argument.node.continuous} - seen
        seen |= fresh
        pending += fresh
    leaves = {value.support[0]: value for value in seen if not value.args and value.support}
    return dict(sorted(leaves.items(), key=lambda item: item[0].id))
