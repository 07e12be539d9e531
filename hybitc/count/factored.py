"""The factored engine: blocks and tables, combined by variable elimination."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property, reduce
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from hybitc.core.terms import (
    WIDEST_LISTED,
    Circuit,
    Flip,
    Lookup,
    Program,
    Scope,
    Weigh,
    Word,
    entries,
    inputs_of,
)
from hybitc.count.arrays.contract import Contractor
from hybitc.count.arrays.expectations import ExpectationPasses
from hybitc.count.arrays.junction_tree import Plan, PlannedBlock, Sepset
from hybitc.count.arrays.listed import ListedMarginal
from hybitc.count.arrays.logspace import log_add, log_divide, log_sum
from hybitc.count.arrays.passes import Passes
from hybitc.count.arrays.sampling import Samples, compute, sample_axes
from hybitc.count.arrays.tile import Factor, Tile, in_axis_order
from hybitc.count.planner.plan import plan_count
from hybitc.count.protocol import Count, LogArray, WideMarginal
from hybitc.count.refusals import OutOfTime, TooWide, check_deadline
from hybitc.diagnostics.collector import collector_paused

if TYPE_CHECKING:
    from hybitc.count.bdds.block import Block, Blocks

__all__ = [
    "ConditionalCount",
    "OutOfTime",
    "Plan",
    "TooWide",
    "count_conditional",
    "count_factored",
    "plan_count",
]

_WIDEST_TABULATED = 16  # bits of a circuit's arguments; more are calculated slice by slice


@contextmanager
def _hot_loop() -> Iterator[None]:
    """Lets a log weight overflow to -inf, and pauses the cycle collector, which would rescan a long plan."""
    with collector_paused(), np.errstate(over="ignore"):
        yield


def count_factored(
    program: Program,
    backend: str | None,
    memory_limit: int,
    plan: Plan | None = None,
    deadline: float | None = None,
) -> Count:
    """Runs the forward pass. `deadline`, on `time.monotonic()`, holds for all but sampling."""
    return _FactoredCount(
        program, backend, memory_limit, plan or plan_count(program, memory_limit, backend), deadline
    )


def count_conditional(
    program: Program,
    backend: str | None,
    memory_limit: int,
    plan: Plan | None = None,
    deadline: float | None = None,
) -> ConditionalCount:
    """As `count_factored`, for a program with given words."""
    return ConditionalCount(
        program, backend, memory_limit, plan or plan_count(program, memory_limit, backend), deadline
    )


class _Elimination:
    """A program with its blocks counted and its circuits tabulated, ready for the passes."""

    def __init__(
        self, program: Program, backend: str | None, memory_limit: int, plan: Plan, deadline: float | None
    ) -> None:
        self._program = program
        self._backend = backend
        self._memory_limit = memory_limit
        self._plan = plan
        self._blocks: Blocks | None = None
        self._definitions = dict(plan.factors.definitions)
        lazy = {term.out for term in program.terms if isinstance(term, Flip) and callable(term.log_weights)}
        self._contractor = Contractor(self._definitions, deadline, lazy)
        self._reader = Contractor(self._definitions, None, lazy)  # an answer already counted has no deadline
        self._tabulate()
        self._symbolic: list[tuple[PlannedBlock, Block]] = []
        messages: dict[Sepset, list[Factor]] = {}
        for planned in plan.blocks:
            check_deadline(deadline)
            block = planned.built or self._compiler().symbolic(
                planned.terms, planned.boundary, planned.outputs
            )
            self._symbolic.append((planned, block))
            messages.setdefault(plan.sepset_of(planned.boundary), []).append(
                (planned.boundary, block.log_message())
            )
        self._hiding = {word: block for planned, block in self._symbolic for word in planned.outputs}
        self._passes = Passes(plan, self._contractor, messages)

    def size(self) -> tuple[int, int]:
        terms = self._program.terms
        flips = sum(term.out.width if isinstance(term, Flip) else isinstance(term, Weigh) for term in terms)
        built = sum(planned.built.nodes for planned in self._plan.blocks if planned.built)
        return flips, built + (self._blocks.size() if self._blocks else 0)

    def _sample(self, given: Samples, samples: int, generator: np.random.Generator) -> Samples:
        self._passes.contractor = self._reader
        values = sample_axes(self._passes, given, samples, generator)
        self._passes.contractor = self._contractor
        outputs = [word for scope in self._program.outputs for word in scope]
        hiding = [(planned, block) for planned, block in self._symbolic if planned.outputs]
        for word in outputs + [word for planned, _ in hiding for word in planned.boundary]:
            if word not in self._hiding:
                axes = in_axis_order(self._plan.factors.basis([word]))
                compute([word], axes, values, samples, self._definitions)
        for planned, block in hiding:
            boundary = {word: values[word] for word in planned.boundary}
            values.update(block.sample(planned.outputs, boundary, samples, generator))
        return {word: values[word] for word in outputs}

    def _compiler(self) -> Blocks:
        """The BDD library is imported only for a program that has circuits."""
        if self._blocks is None:
            from hybitc.count.bdds.block import Blocks

            self._blocks = Blocks(self._backend, self._memory_limit)
        return self._blocks

    def _tabulate(self) -> None:
        """Turns small circuits, and lazy lookups while memory allows, into arrays of values."""
        spare = self._plan.spare_entries // 2
        for word, definition in self._definitions.items():
            check_deadline(self._contractor.deadline)
            inputs = inputs_of(definition)
            size = entries(inputs)
            if size > spare or not (isinstance(definition, Circuit) or callable(definition.values)):
                continue
            if isinstance(definition, Lookup):
                self._definitions[word] = Lookup(word, inputs, self._contractor.tabulate(definition))
                spare -= size
            elif inputs and _is_small(word, inputs):
                table = self._compiler().function(definition)
                self._definitions[word] = Lookup(word, inputs, table)
                spare -= size if table.base is None else 0  # most are views of a shared table


class ConditionalCount(_Elimination):
    """One count for each value of the program's given words."""

    def log_given(self) -> LogArray:
        """The log weighted count, with one axis for each given word."""
        return self._log_given

    def log_conditional(self, scope: Scope) -> LogArray:
        """The log posterior of an output, over (*given, *scope). It is -inf where the count is 0."""
        sepset = self._plan.sepset_of(scope)
        axes = self._passes.with_given(sepset.scope)
        words = (*self._program.given, *scope)
        target = in_axis_order(words)
        logs = self._posteriors[sepset] if self._is_possible else np.full([w.size for w in axes], -np.inf)
        if target != axes:
            logs = self._reader.contract(axes, [(axes, logs)], [target])[0]
        logs = logs.transpose([target.index(word) for word in words])
        possible = (self._log_given > -np.inf).reshape(self._log_given.shape + (1,) * len(scope))
        return np.where(possible, logs, -np.inf)

    def sample_given(self, values: Sequence[NDArray[Any]], generator: np.random.Generator) -> Samples:
        """One sample of all words in the outputs for each of some possible values of the given words.

        `values` has an array for each given word, all of one length. With no given word there is one sample.
        """
        given = {word: np.asarray(column) for word, column in zip(self._program.given, values, strict=True)}
        if np.any(self._log_given[tuple(given.values())] == -np.inf):
            raise ValueError("nothing can be drawn where the count is 0")
        self._save_messages()
        return self._sample(given, len(values[0]) if given else 1, generator)

    @cached_property
    def _log_given(self) -> LogArray:
        with _hot_loop():
            logs = self._passes.forward(saving=False) + self._program.log_scale
        axes, given = self._plan.given, self._program.given
        logs = np.broadcast_to(logs, [word.size for word in axes])
        logs = logs.transpose([axes.index(word) for word in given if word in axes])
        return np.array(logs, order="C").reshape([word.size for word in given])

    @property
    def _is_possible(self) -> bool:
        return bool(self._log_given.max() > -np.inf)

    def _save_messages(self) -> None:
        """Most of these counts are asked for no posterior, so the first forward pass keeps nothing."""
        if not self._passes.has_saved:
            with _hot_loop():
                self._passes.forward(saving=True)

    @cached_property
    def _posteriors(self) -> dict[Sepset, LogArray]:
        self._save_messages()
        with _hot_loop():
            return self._passes.backward()


class _FactoredCount(_Elimination):
    def __init__(
        self, program: Program, backend: str | None, memory_limit: int, plan: Plan, deadline: float | None
    ) -> None:
        super().__init__(program, backend, memory_limit, plan, deadline)
        with _hot_loop():
            self.log_evidence = self._passes.forward(saving=True).item() + program.log_scale

    def sample(self, samples: int, generator: np.random.Generator) -> Samples:
        return self._sample({}, samples, generator)

    def log_marginal(self, scope: Scope) -> LogArray:
        if len(scope) == 1 and scope[0] in self._hiding:
            boundary = self.log_marginal(self._plan.hidden[scope[0]].boundary)
            return self._hiding[scope[0]].log_marginal(scope[0], boundary)
        return _normalised(self._read(self._posteriors, scope))

    def wide(self, word: Word) -> WideMarginal:
        if word in self._hiding:
            return self._hiding[word].wide(word, self.log_marginal(self._plan.hidden[word].boundary))
        sepset = self._plan.sepset_of((word,))
        if word.size <= min(WIDEST_LISTED, sepset.entries):
            return ListedMarginal(np.arange(word.size), self.log_marginal((word,)))
        tile = Tile(sepset.scope, self._definitions)
        values = np.broadcast_to(tile.values(word), tile.shape)
        return ListedMarginal(values.ravel(), _normalised(self._posteriors[sepset]).ravel())

    def log_expectations(
        self, costs: Sequence[tuple[Scope, LogArray]], words: Sequence[Word]
    ) -> list[LogArray]:
        hidden: dict[Scope, LogArray] = {}
        on_sepsets = []
        for scope, cost in costs:
            if len(scope) == 1 and scope[0] in self._hiding:
                hidden[scope] = log_add(hidden[scope], cost) if scope in hidden else cost
            else:
                sepset = self._plan.sepset_of(scope)
                on_sepsets.append((sepset, self._reader.product(sepset.scope, [(scope, np.asarray(cost))])))
        parts = [[np.full(word.size, -np.inf) for word in words]]
        if on_sepsets:
            with _hot_loop():
                expectations = ExpectationPasses(self._passes, on_sepsets).expectations(self._posteriors)
            parts.append([self._expectation(expectations, word) for word in words])
        parts += [self._recounted(scope, cost, words) for scope, cost in hidden.items()]
        return [reduce(log_add, column) for column in zip(*parts, strict=True)]

    @cached_property
    def _posteriors(self) -> dict[Sepset, LogArray]:
        with _hot_loop():
            return self._passes.backward()

    def _read(self, measures: dict[Sepset, LogArray], scope: Scope) -> LogArray:
        """Carries a measure on a sepset over to the words that its axes determine."""
        sepset = self._plan.sepset_of(scope)
        if scope == sepset.scope:
            return measures[sepset]
        target = in_axis_order(scope)
        logs = self._reader.contract(sepset.scope, [(sepset.scope, measures[sepset])], [target])[0]
        return logs.transpose([target.index(word) for word in scope])

    def _expectation(self, expectations: dict[Sepset, LogArray], word: Word) -> LogArray:
        if word not in self._hiding:
            return self._read(expectations, (word,))
        boundary = self._read(expectations, self._plan.hidden[word].boundary)
        total = log_sum(boundary.ravel(), (0,))
        if total == -np.inf:
            return np.full(word.size, -np.inf)
        return self._hiding[word].log_marginal(word, log_divide(boundary, total)) + total

    def _recounted(self, scope: Scope, cost: LogArray, words: Sequence[Word]) -> list[LogArray]:
        """One cost on a word inside a block, which the semiring cannot reach, as a weight in a new count."""
        weighed = self._program.weighed(scope, cost, words)
        count = count_factored(weighed, self._backend, self._memory_limit, deadline=self._contractor.deadline)
        if count.log_evidence == -math.inf:
            return [np.full(word.size, -np.inf) for word in words]
        return [count.log_marginal((word,)) + (count.log_evidence - self.log_evidence) for word in words]


def _is_small(out: Word, inputs: Scope) -> bool:
    return sum([word.width for word in inputs]) <= _WIDEST_TABULATED and out.width <= 2 * _WIDEST_TABULATED


def _normalised(logs: LogArray) -> LogArray:
    shifted = log_divide(logs, np.asarray(logs.max()))
    return log_divide(shifted, log_sum(shifted.ravel(), (0,)))
