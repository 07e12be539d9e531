"""Builds the model graph, with equal expressions shared and constants folded."""

from __future__ import annotations

from collections.abc import Sequence
from fractions import Fraction
from math import inf
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hybitc.graph import facts, scalars
from hybitc.graph.bounds import BOUNDS
from hybitc.graph.identities import IDENTITIES
from hybitc.graph.nodes import Applied, Draw, Node, Number, ScalarType

_COMMUTATIVE = frozenset({"add", "mul", "min", "max", "eq", "and", "or"})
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
            node = self._known[key] = self._new("const", (), type, value)
            node.lo = node.hi = _tidy(value)
            node.positive = value > 0
        return node

    def label(self, text: str) -> Node:
        if text not in self._labels:
            self._labels[text] = self.const(len(self.labels), "label")
            self.labels.append(text)
        return self._labels[text]

    def op(self, name: str, *args: Node) -> Node:
        """Any operation without a payload. `widen` gives a real."""
        if name in _COMMUTATIVE and args[0].id > args[1].id:
            args = (args[1], args[0])
        key = (name, args)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._simplified(name, args)
        return node

    def widen(self, node: Node, type: ScalarType) -> Node:
        """`node` as a `type`, unless it is already as wide."""
        if _WIDTH[node.type] >= _WIDTH[type]:
            return node
        if node.op == "const":
            return self.const(node.payload, type)
        key = ("widen", node, type)
        if key not in self._known:
            self._known[key] = self._derived("widen", (node,), type)
        return self._known[key]

    def table(self, array: NDArray[Any], type: ScalarType, indices: Sequence[Node]) -> Node:
        """`array[*indices]`, with each index clamped to its axis."""
        if any(index.op == "const" for index in indices):
            cut = [
                int(min(max(index.payload, 0), size - 1)) if index.op == "const" else slice(None)
                for index, size in zip(indices, array.shape, strict=True)
            ]
            array = array[(*cut, ...)]
        args = tuple(index for index in indices if index.op != "const")
        content = tuple(array.flat) if array.dtype == object else array.tobytes()
        key = ("table", args, type, array.shape, array.dtype, content)
        if key not in self._known:
            lo, hi = _tidy(array.min()), _tidy(array.max())
            if lo == hi:
                return self.const(lo, type)
            self._known[key] = _bounded(self._new("table", args, type, array), lo, hi)
        return self._known[key]

    def apply(self, applied: Applied, *args: Node) -> Node:
        key = ("apply", args, id(applied.owner), applied.method)
        node = self._known.get(key)
        if node is None:
            node = self._known[key] = self._new("apply", args, "real", applied)
            node.newest = max((argument.newest for argument in args), default=-1)
            node.smooth = node.newest >= 0
            _bounded(node, _tidy(applied.lo), _tidy(applied.hi))
            if all(argument.op == "const" for argument in args):
                from hybitc.graph.evaluate import evaluate_op

                value = evaluate_op(node, [evaluate_op(argument, ()) for argument in args])
                node = self._known[key] = self.const(value.item())
        return node

    def draw(self, draw: Draw, args: Sequence[Node]) -> Node:
        """A fresh draw. Its bounds are those of its support under valid parameters."""
        family = draw.family
        node = self._new("draw", tuple(args), family.type, draw)
        lo: Any
        hi: Any
        lo, hi = (0, len(args) - 1) if family.name == "categorical" else family.support
        lo = args[family.parameters.index(lo)].lo if isinstance(lo, str) else _tidy(lo)
        hi = args[family.parameters.index(hi)].hi if isinstance(hi, str) else _tidy(hi)
        if draw.truncated:
            lo, hi = scalars.greatest(lo, args[-2].lo), scalars.least(hi, args[-1].hi)
        if family.type == "real":
            node.smooth = node.atomless = True
            node.newest = node.pivot = node.id
        return _bounded(node, lo, scalars.greatest(lo, hi))

    def rebuild(self, node: Node, args: Sequence[Node]) -> Node:
        """The operation of `node` on other arguments. A draw is made afresh."""
        if node.op == "const":
            return node
        if node.op == "draw":
            return self.draw(node.payload, args)
        if node.op == "table":
            return self.table(node.payload, node.type, args)
        if node.op == "apply":
            return self.apply(node.payload, *args)
        if node.op == "widen":
            return self.widen(args[0], node.type)
        return self.op(node.op, *args)

    def _new(self, op: str, args: tuple[Node, ...], type: ScalarType, payload: Any) -> Node:
        node = Node(len(self.nodes), op, args, type, payload)
        self.nodes.append(node)
        return node

    def _simplified(self, op: str, args: tuple[Node, ...]) -> Node:
        if op == "widen":
            return self.widen(args[0], "real")
        type = facts.result_type(op, args)
        if args[0].op == "const" and args[-1].op == "const" and op in scalars.FOLD:
            return self.const(scalars.FOLD[op](*[argument.payload for argument in args]), type)
        simpler = IDENTITIES[op](self, *args) if op in IDENTITIES else None
        if simpler is not None:
            return self.const(simpler.payload, type) if simpler.op == "const" else simpler
        if op in facts.BOOLEAN_OPS:
            return _bounded(self._new(op, args, type, None), 0, 1)
        return self._derived(op, args, type)

    def _derived(self, op: str, args: tuple[Node, ...], type: ScalarType) -> Node:
        lo, hi = BOUNDS[op](*args)
        if type != "real":
            lo, hi = -scalars.floor(-lo), scalars.floor(hi)
            if lo == hi and op != "widen":
                return self.const(lo, type)
        node = self._new(op, args, type, None)
        if type == "real" and op != "floordiv":
            for argument in args:
                if argument.newest > node.newest:
                    node.newest = argument.newest
            if node.newest >= 0:
                node.smooth = True
                node.pivot = facts.pivot(op, args)
                node.atomless = node.pivot >= 0
        _bounded(node, lo, hi)
        if lo == 0 and not node.positive:
            node.positive = facts.positive(op, args)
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
