"""Lowers factors to a core program in which continuous draws are tables over given words."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Iterable, Mapping, Sequence
from functools import reduce
from typing import Any

import numpy as np

from hybitc.core.terms import Program, Scope, Weigh, Word, entries
from hybitc.families.numerics import patch, quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, steps_to
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Array, Node
from hybitc.graph.together import Schedule
from hybitc.lower import weights
from hybitc.lower.draws import Draws
from hybitc.lower.grid.cells import Counts
from hybitc.lower.lattice import Arithmetic
from hybitc.lower.operations import Operations
from hybitc.lower.values import POINT, ROW, Value, Window, derive, evaluate
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.plates import counts_of

_LARGEST_KEPT = 1 << 21  # entries of a value that several tables read


def point_word(size: int) -> Word:
    return Word(POINT, size, "point", None)


def node_word(size: int) -> Word:
    return Word(POINT - 1, size, "node", None)


def group_word(size: int) -> Word:
    return Word(0, size, "group", None)


class BatchLowering:
    """What is the same for every batch is worked out once. `leaves` are the nodes whose values are given."""

    def __init__(
        self, graph: Graph, factors: list[Factor], leaves: set[Node], wanted: Sequence[Node] = ()
    ) -> None:
        self.factors = factors
        self.leaves = leaves
        self._memo: dict[Hashable, Any] = {}  # the planner's notes, kept between batches
        roots = [*(node for factor in factors for node in factor[:2]), *wanted]
        self.laws = {node: law_of(graph, node) for node in steps_to(roots, leaves) if node.is_draw}
        roots += [
            parameter for law in self.laws.values() for parameter in law.parameters if parameter.is_const
        ]
        steps = steps_to(roots, leaves)
        self.constants = {n: Value(n, (), array=evaluate_op(n, ())) for n in steps if n.is_const}
        self.steps = [node for node in steps if not node.is_const]
        self.plates = [node for node in steps if isinstance(node.op, ops.Row)]
        # Of all the values at one point.
        self.size = sum(
            int(max((row.hi + 1 for row in node.rows - leaves), default=1)) for node in self.steps
        )
        uses = Counter([*roots, *(argument for node in steps for argument in node.args)])
        self._shared = {node for node in steps if uses[node] > 1 or not node.continuous}
        # What reads no discrete draw and no row of data is an array over the given words, at once.
        direct = {*leaves, *self.constants}
        for node in self.steps:
            if node.args and not node.is_draw and direct.issuperset(node.args):
                direct.add(node)
        self._direct = Schedule([node for node in self.steps if node in direct])
        self._counted = [node for node in self.steps if node not in direct]
        self._direct_factors = [factor for factor in factors if direct.issuperset(factor[:2])]
        self._counted_factors = [factor for factor in factors if not direct.issuperset(factor[:2])]
        read = [
            *wanted,
            *(n for f in self._counted_factors for n in f[:2]),
            *(a for n in self._counted for a in n.args),
        ]
        read += [parameter for law in self.laws.values() for parameter in law.parameters]
        self._read = [node for node in dict.fromkeys(read) if node in direct and not node.is_const]
        self._constant_arrays: dict[Node, Any] = {node: value.array for node, value in self.constants.items()}

    def lower(
        self,
        given: Scope,
        leaves: Mapping[Node, Array],
        counts: Mapping[Node, Counts],
        asked: Iterable[Node] = (),
    ) -> tuple[Program, dict[Node, Value]]:
        """Each leaf has an axis for each given word. `counts` has the ranges of the counts that are cut."""
        program = Program(self._memo)
        program.given = given
        arrays = self._direct.run(self._constant_arrays | dict(leaves))
        self._weigh_directly(program, arrays)
        values = self.constants | {node: _value(node, arrays[node], given) for node in self._read}
        arithmetic = Arithmetic(program)
        operations, draws = Operations(program, arithmetic), Draws(program, arithmetic)
        for node in self._counted:
            if node.is_draw:
                family, nodes = self.laws[node]
                parameters = operations.narrowed(tuple([values[parameter] for parameter in nodes]))
                values[node] = draws.discrete(node, family, parameters, counts.get(node))
            elif isinstance(node.op, ops.Row):
                values[node] = weights.row_value(node)
            else:
                values[node] = self._operation(node, tuple([values[a] for a in node.args]), operations)
        for guard, log_weight, span in self._counted_factors:
            pair = values[guard], values[log_weight]
            rows = [row for row in guard.rows | log_weight.rows if row not in self.leaves]
            first, second = pair if rows else operations.narrowed(pair)
            weights.weigh(program, first, second, counts_of(rows[0]) if rows else None, span)
        return program, values | {node: operations.ranked(values[node]) for node in asked if not node.is_draw}

    @quiet
    def _weigh_directly(self, program: Program, arrays: dict[Node, Any]) -> None:
        parts = [
            arrays[w] if g.is_const else np.where(arrays[g], arrays[w], 0.0)
            for g, w, _ in self._direct_factors
        ]
        if parts:
            total = reduce(np.add, sorted(map(as_floats, parts), key=np.size))
            # A point at which some density is infinite lies on an edge, where there is no mass.
            total = patch(total, ~(total < np.inf), -np.inf)
            program.terms.append(
                Weigh(program.given, np.reshape(total, np.shape(total) or [1] * len(program.given)), None)
            )

    def _operation(self, node: Node, args: tuple[Value, ...], operations: Operations) -> Value:
        given = operations.program.given
        # A value that differs from point to point is a table, and never a circuit.
        is_table = any(word in given for argument in args for word in argument.support)
        value = derive(node, _narrowed(operations, args)) if is_table else operations.apply(node, args)
        is_small = value.support and value.support[0].id != ROW and entries(value.support) <= _LARGEST_KEPT
        if value.args and value.array is None and node in self._shared and is_small:
            (value.array,) = evaluate([value], Window(value.support))
        return value


def _value(node: Node, array: Array, given: Scope) -> Value:
    support = tuple(word for word, length in zip(given, array.shape, strict=False) if length > 1)
    return Value(node, support, array=array.reshape([word.size for word in support]))


def _narrowed(operations: Operations, args: tuple[Value, ...]) -> tuple[Value, ...]:
    by_row = any(value.support and value.support[0].id == ROW for value in args)
    return args if by_row or all(value.node.continuous for value in args) else operations.narrowed(args)


def word_of(draw: Value) -> tuple[Word, Array]:
    """The word of a discrete value that was asked for, and what each of its indices stands for."""
    if not draw.node.is_draw:
        return draw.support[0], evaluate([draw], Window(draw.support))[0]
    assert draw.lattice is not None and draw.lattice.word is not None
    word = draw.lattice.word
    return word, (int(draw.lattice.offset) + np.arange(word.size)).astype(
        bool if draw.node.type == "bool" else np.int64
    )
