"""Lowers a rewritten model to a core program, with a given layout for each draw."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Mapping
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import WIDEST_LISTED, Program, Scope, Weigh, Word
from hybitc.graph import operations as ops
from hybitc.graph.cases import Case
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.lower import decisions, weights
from hybitc.lower.bitblast.steps import exact_word
from hybitc.lower.draws import Draws
from hybitc.lower.grid.cells import Blast, ChartCells, Counts, Layout
from hybitc.lower.grid.regrid import regrid
from hybitc.lower.lattice import Arithmetic, Lattice
from hybitc.lower.operations import Operations
from hybitc.lower.values import Value, Window, entries, evaluate, union
from hybitc.rewrite.chains import is_regrid
from hybitc.rewrite.comparisons.thresholds import threshold
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.weighted import Weighted

# Against a point mass, a density weighs e to minus this: beyond any float, yet its log keeps nine digits.
OUTWEIGHED = float(1 << 22)

_LARGEST_WORDED = 1 << 12


class Listed(NamedTuple):
    """A part of a query whose values are read from the joint table over `scope`."""

    scope: Scope
    guard: Value
    values: tuple[Value, ...]


class Wide(NamedTuple):
    """A part of a query that is read from its bits. If `guarded`, the word is 0 where the guard fails."""

    word: Word
    offset: Fraction
    step: Fraction
    width: Fraction
    guarded: bool


class Lowered(NamedTuple):
    program: Program
    queries: list[list[Listed | Wide]]
    faults: list[Listed]  # one for each check
    axes: dict[Node, Value]  # the draws and regridded values that have a layout
    row_work: int  # the entries that summing over data rows touches, which no plan sees
    rivals: list[tuple[Listed, range]]  # a guarded point mass, and the terms that mark densities down for it
    comparisons: list[tuple[Value, Value]]  # each form, with each test of it


class Lowering:
    """What is the same for every layout is worked out once."""

    def __init__(self, model: Weighted, pieces: int | None) -> None:
        graph = model.graph
        self.model = model
        self.pieces = pieces
        self.memo: dict[Hashable, Any] = {}  # the planner's notes, kept between rounds
        self.laws = {node: law_of(graph, node) for node in model.nodes() if node.is_draw}
        self.implications = [graph.op(ops.OR, graph.op(ops.NOT, c.guard), c.holds) for c in model.conditions]
        # A law may use other nodes than the draw's own arguments, and newer ones only if they are constants.
        self.order = ancestors([graph.true, *model.roots(), *self.implications])
        self.constants = {
            node: Value(node, (), array=evaluate_op(node, ()))
            for node in dict.fromkeys(
                [*self.order, *(p for law in self.laws.values() for p in law.parameters)]
            )
            if node.is_const
        }
        self.tests: dict[Node, list[Node]] = defaultdict(list)
        for node in self.order:
            if found := threshold(node):
                self.tests[found[0]].append(node)

    def lower(
        self, layouts: Mapping[Node, Layout], outweighed: float = OUTWEIGHED, plain: bool = False
    ) -> Lowered:
        """For the `plain` engine, a discrete query is a word, and so has BDDs, of its own."""
        return _Pass(self, layouts, plain).run(outweighed)


class _Pass:
    def __init__(self, lowering: Lowering, layouts: Mapping[Node, Layout], plain: bool) -> None:
        self.lowering = lowering
        self.plain = plain
        self.model = lowering.model
        self.layouts = layouts
        self.program = Program(lowering.memo)
        self.arithmetic = Arithmetic(self.program)
        self.operations = Operations(self.program, self.arithmetic)
        self.draws = Draws(self.program, self.arithmetic)
        self.values: dict[Node, Value] = dict(lowering.constants)

    def run(self, outweighed: float) -> Lowered:
        model, values, program = self.model, self.values, self.program
        for node in self.lowering.order:
            if node not in values:
                values[node] = self._value(node)
        for condition, holds in zip(model.conditions, self.lowering.implications, strict=True):
            weights.require(program, values[holds], condition.span)
        row_work = 0
        for guard, log_weight, span in model.factors:
            pair = values[guard], values[log_weight]
            rows = [row.op for row in guard.rows | log_weight.rows if isinstance(row.op, ops.Row)]
            by_row = rows[0].counts if rows else None
            first, second = pair if by_row is not None else self.operations.narrowed(pair)
            row_work += weights.weigh(program, first, second, by_row, span)
        for guard, subject, _, span in model.unsolved:
            weights.weigh_zero(program, values[guard], values[subject], span)
        rivals = []
        for paths, rival in model.contests:
            marks = range(len(program.terms), len(program.terms) + len(paths))
            for path in paths:
                (taken,) = evaluate([values[path]], Window(values[path].support))
                program.terms.append(Weigh(values[path].support, np.where(taken, -outweighed, 0.0), None))
            if rival:
                rivals.append((self._listed(Case(model.graph.true, (rival,)), "point mass"), marks))
        queries = [[self._output(part, asked.query.name) for part in asked.parts] for asked in model.asked]
        faults = [self._listed(Case(model.graph.true, (check.fault,)), "fault") for check in model.checks]
        axes = {node: values[node] for node in self.layouts}
        compared = [
            (values[form], values[test]) for form, tests in self.lowering.tests.items() for test in tests
        ]
        return Lowered(program, queries, faults, axes, row_work, rivals, compared)

    def _value(self, node: Node) -> Value:
        if node.is_draw:
            return self._draw(node)
        if isinstance(node.op, ops.Row):
            return weights.row_value(node)
        args = tuple([self.values[argument] for argument in node.args])
        if found := threshold(node):
            results = decisions.compare(self.program, self.arithmetic, args[0], self.lowering.tests[found[0]])
            self.values.update(results)
            return results[node]
        if node.op is ops.FLOOR and args[0].node.continuous and not (args[0].wide and args[0].lattice):
            return decisions.floor(self.program, node, args[0])
        if is_regrid(node):
            layout = self.layouts[node]
            if isinstance(layout, Blast) and (exact := exact_word(self.program, args[0], layout)):
                return exact
            if args[0].lattice is not None or isinstance(layout, Counts):
                return args[0]  # an adder has given it a word already
            return regrid(self.program, node, args[0], layout)
        return self.operations.apply(node, args)

    def _draw(self, node: Node) -> Value:
        family, nodes = self.lowering.laws[node]
        parameters = self.operations.narrowed(tuple([self.values[parameter] for parameter in nodes]))
        layout = self.layouts.get(node)
        if isinstance(layout, ChartCells):
            return self.draws.charted(node, family, parameters, layout)
        if isinstance(layout, Blast):
            return self.draws.blasted(node, family, parameters, layout, self.lowering.pieces)
        return self.draws.discrete(node, family, parameters, layout)

    def _output(self, part: Case, name: str) -> Listed | Wide:
        value = self.values[part.nodes[0]]
        lattice = value.lattice
        if (
            len(part.nodes) > 1
            or lattice is None
            or lattice.word is None
            or lattice.word.size <= WIDEST_LISTED
        ):
            return self._listed(part, name)
        word, offset, guarded = lattice.word, lattice.offset, part.guard is not self.model.graph.true
        if guarded:
            guard = self.operations.lattice(self.values[part.guard], True)
            assert guard is not None
            shifted = Lattice(Fraction(1), Fraction(1), word)
            word = self.arithmetic.select(guard, shifted, self.arithmetic.constant(0)).word or word
            offset -= lattice.step
        self.program.ask((word,), name)
        return Wide(word, Fraction(offset), Fraction(lattice.step), Fraction(value.width), guarded)

    def _listed(self, part: Case, name: str) -> Listed:
        found = [self.values[node] for node in (part.guard, *part.nodes)]
        for place, value in enumerate(found if self.plain else ()):
            if value.support and not value.node.continuous and entries(value.support) <= _LARGEST_WORDED:
                found[place] = self.operations.ranked(value)
        guard, *values = self.operations.narrowed(tuple(found))
        scope = union((guard, *values))
        if scope:
            self.program.ask(scope, name)
        return Listed(scope, guard, tuple(values))
