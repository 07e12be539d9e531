"""Builds the model graph, with equal expressions shared and constants folded."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from fractions import Fraction
from functools import partial, reduce
from math import inf
from typing import Any

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.nodes import Array, Draw, Node, Number, Operation, ScalarType

_TYPES: dict[type, ScalarType] = {bool: "bool", int: "int"}
_WIDTH = {"bool": 0, "int": 1, "real": 2, "label": 3}


class Graph:
    """A simplified result may have a narrower type than its operation: `b + 0` is the bool `b`."""

    def __init__(self) -> None:
        self.nodes: list[Node] = []
        self.labels: list[str] = []
        self._labels: dict[str, Node] = {}
        self._known: dict[tuple[Any, ...], Node] = {}
        self.false = self.const(False)
        self.true = self.const(True)

    def const(self, value: Number, type: ScalarType | None = None) -> Node:
        kind = value.__class__
        if isinstance(value, np.generic):
            return self.const(value.item(), type)
        type = type or _TYPES.get(kind, "real")
        if kind is bool or (kind is Fraction and scalars.whole(value)):
            value, kind = int(value), int
        elif kind is float and type != "real":
            value, type = (value, "real") if scalars.infinite(value) else (int(value), type)
            kind = value.__class__
        key = (type, kind, value)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._new(ops.CONST, (), type)
            node.is_const, node.value = True, value
            node.lo = node.hi = _tidy(value)
            node.positive = value > 0
        return node

    def label(self, text: str) -> Node:
        if text not in self._labels:
            self._labels[text] = self.const(len(self.labels), "label")
            self.labels.append(text)
        return self._labels[text]

    def op(self, op: Operation, *args: Node) -> Node:
        """Any operation but a constant, a table, a row or a draw. `WIDEN` gives a real."""
        if op.commutative and args[0].id > args[1].id:
            args = (args[1], args[0])
        key = (op, args)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._simplified(op, args)
        return node

    def fold(self, op: Operation, nodes: Iterable[Node]) -> Node:
        """The operation on one or more nodes, from the left."""
        return reduce(partial(self.op, op), nodes)

    def widen(self, node: Node, type: ScalarType) -> Node:
        """`node` as a `type`, unless it is already as wide."""
        if _WIDTH[node.type] >= _WIDTH[type]:
            return node
        if node.is_const:
            return self.const(node.value, type)
        key = (ops.WIDEN, node, type)
        if key not in self._known:
            self._known[key] = self._derived(ops.WIDEN, (node,), type)
        return self._known[key]

    def table(self, array: Array, type: ScalarType, indices: Sequence[Node]) -> Node:
        """`array[*indices]`, with each index clamped to its axis."""
        if any(index.is_const for index in indices):
            cut = [
                int(min(max(index.value, 0), size - 1)) if index.is_const else slice(None)
                for index, size in zip(indices, array.shape, strict=True)
            ]
            array = array[(*cut, ...)]
        args = tuple(index for index in indices if not index.is_const)
        if not args:
            return self.const(array.item(), type)
        content = tuple(array.flat) if array.dtype == object else array.tobytes()
        key = (ops.Table, args, type, array.shape, array.dtype, content)
        if key not in self._known:
            lo, hi = _tidy(array.min()), _tidy(array.max())
            if lo == hi:
                return self.const(lo, type)
            self._known[key] = _bounded(self._new(ops.Table(array), args, type), lo, hi)
        return self._known[key]

    def column(self, constants: Sequence[Node], row: Node) -> Node:
        """The table that has each of those constants in its own row."""
        values = [node.value for node in constants]
        if all(node.type != "real" for node in constants):
            return self.table(
                np.array(values), max((node.type for node in constants), key=_WIDTH.__getitem__), [row]
            )
        floats = [scalars.to_float(value) for value in values]
        # A float stands for the decimal that it prints as, which 1/3 is not.
        exact = all(
            type(x) is float or x == scalars.exact(near) for x, near in zip(values, floats, strict=True)
        )
        return self.table(np.array(floats) if exact else np.array(values, dtype=object), "real", [row])

    def row(self, counts: Array) -> Node:
        """The index of a new plate, whose rows occur `counts` times."""
        node = self._new(ops.Row(counts), (), "int")
        node.rows = frozenset((node,))
        return _bounded(node, 0, len(counts) - 1)

    def draw(self, draw: Draw, args: Sequence[Node]) -> Node:
        """A fresh draw. Its bounds are those of its support under valid parameters."""
        family = draw.family
        node = self._new(draw, tuple(args), family.type)
        node.is_draw = True
        if draw.row:
            node.rows |= draw.row.rows
        lo: Any
        hi: Any
        lo, hi = (0, len(args) - 1) if family.name == "categorical" else family.support
        lo = args[family.parameters.index(lo)].lo if isinstance(lo, str) else _tidy(lo)
        hi = args[family.parameters.index(hi)].hi if isinstance(hi, str) else _tidy(hi)
        if draw.truncated:
            lo, hi = scalars.greatest(lo, args[-2].lo), scalars.least(hi, args[-1].hi)
        if family.type == "real":
            node.continuous = node.atomless = True
            node.newest = node.pivot = node.id
        else:
            lo, hi = -scalars.floor(-lo), scalars.floor(hi)
        return _bounded(node, lo, scalars.greatest(lo, hi))

    def rebuild(self, node: Node, args: Sequence[Node]) -> Node:
        """The operation of `node` on other arguments. A draw is made afresh."""
        op = node.op
        if isinstance(op, Draw):
            return self.draw(op, args)
        if not args:
            return node
        if isinstance(op, ops.Table):
            return self.table(op.array, node.type, args)
        return self.widen(args[0], node.type) if op is ops.WIDEN else self.op(op, *args)

    def restated(self, node: Node, new: Mapping[Node, Node]) -> Node:
        """`rebuild` on what `new` has for the arguments. A choice that is settled reads only one of them."""
        index = new.get(node.args[0], node.args[0]) if node.op is ops.PICK else node
        if index is not node and index.is_const:
            option = node.args[1 + min(max(int(index.value), 0), len(node.args) - 2)]
            return new.get(option, option)
        return self.rebuild(node, [new.get(argument, argument) for argument in node.args])

    def _new(self, op: Operation, args: tuple[Node, ...], type: ScalarType) -> Node:
        node = Node(len(self.nodes), op, args, type)
        self.nodes.append(node)
        return node

    def _simplified(self, op: Operation, args: tuple[Node, ...]) -> Node:
        if op is ops.WIDEN:
            return self.widen(args[0], "real")
        type = op.result_type(args)
        if args[0].is_const and args[-1].is_const and all(argument.is_const for argument in args):
            folded = op.fold(*[argument.value for argument in args])
            if folded is not None:
                return self.const(folded, type)
        simpler = op.simplify(self, *args)
        if simpler is not None:
            return self.const(simpler.value, type) if simpler.is_const else simpler
        return self._derived(op, args, type)

    def _derived(self, op: Operation, args: tuple[Node, ...], type: ScalarType) -> Node:
        lo, hi = op.bounds(*args)
        if type != "real":
            if lo.__class__ is not int or hi.__class__ is not int:
                lo, hi = -scalars.floor(-lo), scalars.floor(hi)
            if lo == hi and op is not ops.WIDEN:
                return self.const(lo, type)
        node = self._new(op, args, type)
        if type == "real" and op is not ops.FLOORDIV:
            for argument in args:
                if argument.newest > node.newest:
                    node.newest = argument.newest
            if node.newest >= 0:
                node.continuous = True
                node.pivot = op.pivot(*args)
                node.atomless = node.pivot >= 0
        _bounded(node, lo, hi)
        if lo == 0 and not node.positive:
            node.positive = op.is_positive(*args)
        return node


def _tidy(bound: Any) -> Any:
    """A bound as an int where it is one, so that arithmetic on it stays exact."""
    if isinstance(bound, np.generic):
        bound = bound.item()
    if type(bound) is bool or (type(bound) is float and bound.is_integer() and abs(bound) < 1e15):
        return int(bound)
    return bound


def _bounded(node: Node, lo: Number, hi: Number) -> Node:
    node.lo, node.hi = lo, hi
    node.positive = lo != -inf and (lo > 0 or (node.atomless and lo == 0))
    return node
