"""The one case splitter: takes a branching node out of some expressions, at the price of a guard."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import replace


class Case(NamedTuple):
    """Where `guard` holds, some expressions have the values of `nodes`."""

    guard: Node
    nodes: tuple[Node, ...]


def conjuncts(condition: Node) -> Iterator[Node]:
    pending, seen = [condition], set()
    while pending:
        node = pending.pop()
        if node not in seen:
            seen.add(node)
            if node.op is ops.AND:
                pending += reversed(node.args)
            else:
                yield node


def arms(graph: Graph, fork: Node) -> list[tuple[Node, Node]]:
    """The exclusive conditions of a branching node, or of a whole number, each with its value."""
    op = graph.op
    if fork.op is ops.PICK:
        index, *options = fork.args
        ends = {0: op(ops.LE, index, graph.const(0))}
        ends[len(options) - 1] = op(ops.LE, graph.const(len(options) - 1), index)
        return [
            (ends.get(k) or op(ops.EQ, index, graph.const(k)), option) for k, option in enumerate(options)
        ]
    if fork.op is ops.SELECT:
        condition, a, b = fork.args
    elif fork.type != "real":
        values = (graph.const(k, fork.type) for k in range(int(fork.lo), int(fork.hi) + 1))
        return [(op(ops.EQ, fork, value), value) for value in values]
    elif fork.op is ops.ABS:
        (b,) = fork.args
        condition, a = op(ops.LT, b, graph.const(0)), op(ops.NEG, b)
    else:
        # A tie goes to the side that may be a point mass.
        a, b = sorted(fork.args, key=lambda side: not side.atomless)
        condition = op(ops.LT, a, b) if fork.op is ops.MIN else op(ops.LT, b, a)
    return [(condition, a), (op(ops.NOT, condition), b)]


def split(graph: Graph, case: Case, fork: Node, twins: Sequence[Node] = ()) -> list[Case]:
    """The possible cases of one fork. `twins` are other forks on the same chooser, taken with it."""
    cases = []
    for place, (condition, arm) in enumerate(arms(graph, fork)):
        guard = graph.op(ops.AND, case.guard, condition)
        if guard is not graph.false:
            nodes = replace(graph, case.nodes, {fork: arm})
            if twins:
                nodes = replace(graph, nodes, {twin: twin.args[1 + place] for twin in twins})
            cases.append(Case(guard, nodes))
    return cases


def split_fully(whole: Case, step: Callable[[Case], list[Case] | None], most: int) -> list[Case]:
    """Splits until `step` gives None for every case. If they would be more than `most`, nothing is split."""
    done: list[Case] = []
    pending = [whole]
    while pending:
        if len(done) + len(pending) > most:
            return [whole]
        case = pending.pop()
        cases = step(case)
        if cases is None:
            done.append(case)
        else:
            pending += cases
    return done
