"""Evaluates nodes of one operation at once, where NumPy's set-up would outweigh each one's arithmetic."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Node
from hybitc.graph.operations.arithmetic import Arithmetic
from hybitc.graph.operations.functions import Function

_FEWEST = 4  # nodes, for which stacking their arguments pays
_LARGEST = 1 << 11  # entries of one value, beyond which the copies cost more than the set-up


class Schedule:
    """The steps in bunches, each of one entrywise operation on values of earlier bunches."""

    def __init__(self, steps: Sequence[Node]) -> None:
        depths: dict[Node, int] = {}
        bunches: dict[Hashable, list[Node]] = defaultdict(list)
        for node in steps:
            depths[node] = 1 + max((depths.get(argument, 0) for argument in node.args), default=0)
            is_entrywise = node.continuous and isinstance(node.op, Arithmetic | Function)
            bunches[(depths[node], node.op, len(node.args), node.rows) if is_entrywise else node].append(node)
        self._bunches = sorted(bunches.values(), key=lambda bunch: depths[bunch[0]])

    def run(self, given: Mapping[Node, Any]) -> dict[Node, Any]:
        """As `interpret` with `evaluate_op`. All values but scalars have the same number of axes."""
        known = dict(given)
        for bunch in self._bunches:
            columns = _columns(bunch, known) if len(bunch) >= _FEWEST else None
            if columns:
                known.update(zip(bunch, evaluate_op(bunch[0], columns), strict=True))
            else:
                for node in bunch:
                    known[node] = evaluate_op(node, [known[argument] for argument in node.args])
        return known


def _columns(bunch: list[Node], known: Mapping[Node, Any]) -> list[Any] | None:
    """Each argument, stacked along a new first axis unless all share it. None if their shapes differ."""
    firsts = [known[argument] for argument in bunch[0].args]
    rank = max(first.ndim for first in firsts)
    if max(first.size for first in firsts) > _LARGEST or not rank:
        return None
    columns = []
    for first, nodes in zip(firsts, zip(*(node.args for node in bunch), strict=True), strict=True):
        if nodes.count(nodes[0]) == len(nodes):
            columns.append(first[None] if first.ndim else first)
        elif all(known[node].shape == first.shape for node in nodes):
            columns.append(
                np.array([known[node] for node in nodes]).reshape(-1, *(first.shape or [1] * rank))
            )
        else:
            return None
    return columns
