"""Counts the discrete draws out of some factors, at each point of a batch."""

from __future__ import annotations

from collections.abc import Hashable, Iterable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from hybitc.core.terms import Scope
from hybitc.count.factored import ConditionalCount, count_conditional
from hybitc.families.family import Floats
from hybitc.graph.nodes import Array, Node
from hybitc.lower.grid.cells import Counts
from hybitc.lower.net.chains import ChainLowering, paired
from hybitc.lower.net.lowering import BatchLowering, word_of
from hybitc.settings import Settings

Asked = tuple[Node, ...]  # discrete draws or states, whose joint law is wanted at each point

_CHAIN_ENTRIES = 1 << 20  # of all a chain's transitions at once


class Counter:
    """What all the counts of one density share. `ranges` cuts each unbounded count, and may be changed."""

    def __init__(self, settings: Settings, deadline: float) -> None:
        self.settings = settings
        self.deadline = deadline
        self.ranges: dict[Node, Counts] = {}
        self.memo: dict[Hashable, Any] = {}  # the planner's notes on chains


class BatchCount:
    """Terms may be added to `program` until something is read."""

    def __init__(
        self,
        counter: Counter,
        lowering: BatchLowering,
        given: Scope,
        leaves: Mapping[Node, Array],
        asked: Iterable[Asked] = (),
    ) -> None:
        self.counter = counter
        self._asked = list(asked)
        nodes = dict.fromkeys(node for own in self._asked for node in own)
        self.program, self.values = lowering.lower(given, leaves, counter.ranges, nodes)
        self._conditionals: dict[Asked, tuple[list[Array], Floats]] = {}
        for draws in filter(None, self._asked):
            self.program.ask(tuple(word_of(self.values[draw])[0] for draw in draws))

    @cached_property
    def count(self) -> ConditionalCount:
        settings = self.counter.settings
        return count_conditional(
            self.program, settings.backend, settings.memory_limit, None, self.counter.deadline
        )

    def conditional(self, draws: Asked) -> tuple[list[Array], Floats]:
        """The draws' values in each joint outcome, and its probability, on a last axis of the batch."""
        if not draws:
            return [], np.ones((*[1] * len(self.program.given), 1))
        if draws not in self._conditionals:
            words, values = zip(*(word_of(self.values[draw]) for draw in draws), strict=True)
            logs = self.count.log_conditional(words)
            columns = [column.ravel() for column in np.meshgrid(*values, indexing="ij")]
            self._conditionals[draws] = columns, np.exp(logs.reshape(*logs.shape[: -len(words)], -1))
        return self._conditionals[draws]

    def sample(
        self, places: list[Any], generator: np.random.Generator
    ) -> tuple[dict[Node, Array], dict[Any, Array]]:
        """Each asked draw, and each output word, at those places of the given words."""
        if not self.program.outputs:
            return {}, {}
        places = np.broadcast_arrays(*places)  # type: ignore[assignment]
        shape, flat = places[0].shape, [place.ravel() for place in places]
        possible = self.count.log_given()[(*flat,)] > -np.inf
        words = {}
        for word, drawn in self.count.sample_given([place[possible] for place in flat], generator).items():
            words[word] = np.zeros(shape, np.intp)
            words[word].ravel()[possible] = drawn
        pairs = {draw: word_of(self.values[draw]) for draws in self._asked for draw in draws}
        return {draw: values[words[word]] for draw, (word, values) in pairs.items()}, words


def count_chain(counter: Counter, chain: ChainLowering, given: Mapping[Node, Array], size: int) -> Floats:
    """Its log weight at each point. All its pairs of steps are one count, which halves its length."""
    settings, totals = counter.settings, []
    width = max(_CHAIN_ENTRIES // (chain.length * chain.states**2), 1)
    for start in range(0, size, width):
        part = slice(start, start + width)
        own = {
            node: array.reshape(1, -1)[:, part if array.size > 1 else slice(None)]
            for node, array in given.items()
        }
        tables = chain.transitions(own, min(width, size - start))
        while (length := tables.shape[2]) > 1:
            program = paired(tables[:, :, : length - 1 : 2], tables[:, :, 1::2], counter.memo)
            count = count_conditional(
                program, settings.backend, settings.memory_limit, None, counter.deadline
            )
            tables = (
                np.concatenate([count.log_given(), tables[:, :, -1:]], axis=2)
                if length % 2
                else count.log_given()
            )
        totals.append(tables[0, 0, 0])  # it has one state before its first step, and one after its last
    return np.concatenate(totals)
