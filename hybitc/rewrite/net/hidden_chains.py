"""Finds a long chain of small discrete draws, and lists the cases of each of its steps.

As a program of one flip for each draw, the chain would be lowered and planned step by step for every batch.
"""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable
from typing import NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, steps_to
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Array, Node
from hybitc.rewrite.laws import Likelihood, law_of
from hybitc.rewrite.net.coordinates import prior_of

_SHORTEST = 16
_WIDEST = 256  # cases of one step: its states times its draw's values
_SPARSEST = 8  # pairs of states for each case, beyond which a table of them is mostly waste
_ARITHMETIC = (ops.ADD, ops.SUB, ops.MUL, ops.DIV, ops.SELECT, ops.PICK)


class Step(NamedTuple):
    """Its cases are each state before it, with each value of its draw."""

    factors: list[tuple[Node, Node]]
    nodes: list[Node]  # that vary with both the case and the point
    inputs: dict[Node, Array | None]  # what those read: a value in each case, or None for one at each point
    before: Array  # each case's state
    after: Array

    def shape(self) -> Hashable:
        places = {node: place for place, node in enumerate([*self.inputs, *self.nodes])}

        def reads(node: Node) -> Hashable:
            is_plain = node.op in _ARITHMETIC or isinstance(node.op, Likelihood)
            return tuple(a if a.is_const and not is_plain else places[a] for a in node.args)

        return (
            self.before.tobytes(),
            self.after.tobytes(),
            tuple((node.type, array is None) for node, array in self.inputs.items()),
            tuple((node.op, node.type, reads(node)) for node in self.nodes),
            tuple((places[guard], places[weight]) for guard, weight in self.factors),
        )


class Chain(NamedTuple):
    steps: list[Step]
    states: int  # at most, after any step
    read: list[Node]  # all that the steps read of the point
    rest: list[Factor]  # those that are no part of it


def find_chain(graph: Graph, factors: list[Factor], leaves: set[Node]) -> Chain | None:
    """None unless the discrete draws make one in the order that they are drawn."""
    nodes = steps_to([node for factor in factors for node in factor[:2]], leaves)
    draws = sorted((node for node in nodes if node.is_draw), key=lambda node: node.id)
    if len(draws) < _SHORTEST or any(draw.hi - draw.lo >= _WIDEST for draw in draws):
        return None
    laws = [law_of(graph, draw) for draw in draws]
    weights = [factor[:2] for factor in factors]
    weights += [(graph.true, graph.op(prior_of(f), x, *p)) for x, (f, p) in zip(draws, laws, strict=True)]
    times = {draw: time for time, draw in enumerate(draws)}  # of the last draw that a node reads
    varying = set(leaves)  # with the point
    for node in steps_to([node for pair in weights for node in pair], leaves | set(draws)):
        if not varying.isdisjoint(node.args) or node.rows:
            varying.add(node)
        if own := [times[argument] for argument in node.args if argument in times]:
            times[node] = max(own)
            if node.rows or (node.op in ops.DECISIONS and _compares_fractions(node)):
                return None
    by_time: dict[int, list[tuple[Node, Node]]] = defaultdict(list)
    for guard, weight in weights:
        by_time[max(times.get(guard, -1), times.get(weight, -1))].append((guard, weight))
    steps = _steps(draws, by_time, times, varying)
    if steps is None:
        return None
    read = dict.fromkeys(node for step in steps for node, array in step.inputs.items() if array is None)
    rest = [factor for factor in factors if factor.guard not in times and factor.log_weight not in times]
    states = max(int(step.after.max()) + 1 for step in steps)
    is_dense = states**2 <= _SPARSEST * max(len(step.before) for step in steps)
    return Chain(steps, states, list(read), rest) if read and is_dense else None


def _compares_fractions(node: Node) -> bool:
    return any(a.type == "real" for a in node.args) and not any(a.continuous for a in node.args)


def _steps(
    draws: list[Node], factors: dict[int, list[tuple[Node, Node]]], times: dict[Node, int], varying: set[Node]
) -> list[Step] | None:
    """A state is the values of all the discrete nodes that a later step reads."""
    discrete: dict[int, list[Node]] = defaultdict(list)
    last_read: dict[Node, int] = defaultdict(int)
    mixed = varying & times.keys()
    bodies = []
    for node, time in times.items():
        if node not in varying and not node.is_draw:
            discrete[time].append(node)
            last_read.update({argument: max(last_read[argument], time) for argument in node.args})
    for time in range(len(draws)):
        inputs: dict[Node, None] = {}
        body: dict[Node, None] = {}
        pending = [node for pair in factors[time] for node in pair]
        while pending:
            node = pending.pop()
            if node not in mixed:
                inputs[node], last_read[node] = None, max(last_read[node], time)
            elif node not in body:
                body[node] = None
                pending += node.args
        if len(body) > _WIDEST:  # a continuous value is carried along too
            return None
        bodies.append((sorted(body, key=lambda node: node.id), list(inputs)))
    constants = {node: evaluate_op(node, ()).reshape(1, 1) for node in last_read if node.is_const}
    if any(node not in constants and node not in times and node not in varying for node in last_read):
        return None
    state: dict[Node, Array] = {}
    steps, count = [], 1
    for time, (draw, (nodes, read)) in enumerate(zip(draws, bodies, strict=True)):
        values = np.arange(int(draw.lo), int(draw.hi) + 1).astype(bool if draw.type == "bool" else np.int64)
        if count * len(values) > _WIDEST:
            return None
        before, outcome = np.divmod(np.arange(count * len(values)), len(values))
        known = {node: array[before] for node, array in state.items()} | {draw: values[outcome, None]}
        for node in discrete[time]:
            known[node] = evaluate_op(node, [known[a] if a in known else constants[a] for a in node.args])
        kept = [node for node in known if last_read[node] > time]
        # In order, so that steps of one kind number their states alike.
        keys = [tuple(known[node][case, 0] for node in kept) for case in range(len(before))]
        states = sorted(set(keys))
        after = np.array([states.index(key) for key in keys])
        arrays = {node: known[node] if node in known else constants.get(node) for node in read}
        steps.append(Step(factors[time], nodes, arrays, before, after))
        firsts = [keys.index(key) for key in states]
        state, count = {node: known[node][firsts] for node in kept}, len(states)
    return steps
