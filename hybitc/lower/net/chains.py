"""Lowers a hidden chain to a table of transitions for each step, and pairs of those to a core program."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Program, Weigh
from hybitc.families.family import Floats
from hybitc.families.numerics import patch, quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op, interpret
from hybitc.graph.nodes import Array, Node
from hybitc.lower.net.lowering import point_word
from hybitc.rewrite.net.hidden_chains import Chain, Step


class ChainLowering:
    """Steps of one shape are evaluated together, on the axes (step, case, point)."""

    def __init__(self, chain: Chain) -> None:
        self.length, self.states = len(chain.steps), chain.states
        alike: dict[Hashable, list[int]] = defaultdict(list)
        for time, step in enumerate(chain.steps):
            alike[step.shape()].append(time)
        self._bunches = [
            (np.array(times), chain.steps[times[0]], _inputs([chain.steps[time] for time in times]))
            for times in alike.values()
        ]

    @quiet
    def transitions(self, given: Mapping[Node, Array], size: int) -> Floats:
        """Log weights with the axes (state before, state after, step, point)."""
        tables = np.full((self.states, self.states, self.length, size), -np.inf)
        for times, step, inputs in self._bunches:
            known = {
                node: np.stack(np.broadcast_arrays(*(given[n] for n in own)))
                if isinstance(own, list)
                else own
                for node, own in inputs.items()
            }
            known = interpret(step.nodes, known, evaluate_op)
            parts = [
                as_floats(known[w]) if g.is_const else np.where(known[g], known[w], 0.0)
                for g, w in step.factors
            ]
            total: Any = sum(sorted(parts, key=np.size))
            total = patch(total, ~(total < np.inf), -np.inf)
            total = np.broadcast_to(total, (len(times), len(step.before), size))
            seen = set()
            for case, pair in enumerate(zip(step.before.tolist(), step.after.tolist(), strict=True)):
                at = (*pair, times)
                tables[at] = np.logaddexp(tables[at], total[:, case]) if pair in seen else total[:, case]
                seen.add(pair)
        return tables


def _inputs(steps: list[Step]) -> dict[Node, Any]:
    """For each input of the first, the steps' values, or the nodes that have them; one if all are equal."""
    found: dict[Node, Any] = {}
    for node, column in zip(
        steps[0].inputs, zip(*(step.inputs.items() for step in steps), strict=True), strict=True
    ):
        nodes, arrays = zip(*column, strict=True)
        if arrays[0] is None:
            found[node] = list(nodes[:1] if nodes.count(node) == len(nodes) else nodes)
        else:
            stacked = np.stack(np.broadcast_arrays(*arrays))
            found[node] = stacked[:1] if (stacked == stacked[:1]).all() else stacked
    return found


def paired(firsts: Floats, seconds: Floats, memo: dict[Hashable, Any]) -> Program:
    """Its count is the transitions over two steps, with the state between them counted out."""
    program, (states, _, pairs, size) = Program(memo), firsts.shape
    before, between, after = (program.word(states, "state") for _ in range(3))
    pair, point = program.word(pairs, "pair"), point_word(size)
    program.given = before, after, pair, point
    program.terms = [
        Flip(between, (before, pair, point), np.moveaxis(firsts, 1, -1), normalised=False),
        Weigh((between, after, pair, point), seconds, None),
    ]
    return program
