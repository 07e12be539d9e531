"""Pushes each observed value down to a draw, which then needs no bits: its density weighs the rest."""

from __future__ import annotations

import heapq
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.cases import Case, conjuncts, split
from hybitc.graph.model import Check, Condition, Factor, Match, Model, Observation
from hybitc.graph.nodes import Draw, Node
from hybitc.graph.substitution import Substitution, dependents, replace
from hybitc.graph.walk import ancestors, continuous_under
from hybitc.rewrite.laws import is_finite, law_of, log_density, support_of
from hybitc.rewrite.observations.inversion import Root, Solution, invert
from hybitc.rewrite.observations.roots import solve_numerically
from hybitc.rewrite.weighted import Contest, Weighted

_MOST_CASES = 4096
_MOST_CANDIDATES = 12
_MOST_OUTCOMES = 64


class _Mass(NamedTuple):
    """On `path` the subject is discrete, and the observation is the event `holds`."""

    path: Node
    holds: Node


class _Density(NamedTuple):
    """On `path` the observation fixes `draw`."""

    path: Node
    draw: Node
    root: Root


def weigh_densities(model: Model) -> Weighted:
    result = _observe_all(model, model.observations)
    if not result.unsolved:
        return result
    # An equation may have been solved for a draw that a later observation fixes outright.
    reordered = _observe_all(model, sorted(model.observations, key=lambda o: not _is_outright(model, o)))
    return reordered if len(reordered.unsolved) < len(result.unsolved) else result


def _is_outright(model: Model, observation: Observation) -> bool:
    sides: tuple[Node, ...] = observation[1:3] if isinstance(observation, Match) else ()
    if isinstance(observation, Condition) and observation.holds.op is ops.EQ:
        sides = observation.holds.args
    fixes = any(side.is_const for side in sides) and any(side.is_draw for side in sides)
    return fixes and observation.guard is model.graph.true


def _observe_all(model: Model, observations: list[Observation]) -> Weighted:
    observer = _Observer(model)
    for observation in observations:
        observer.observe(observation)
    observer.result.map(observer.bindings.resolve)
    observer.result.checks += _reached_ties(model, observer.bindings)
    return observer.result


def _reached_ties(model: Model, bindings: Substitution) -> Iterator[Check]:
    """The dropped checks whose values an observation has fixed, at least on some path."""
    op = model.graph.op
    for old_a, old_b, check in model.ties:
        a, b = bindings.resolve(old_a), bindings.resolve(old_b)
        if (a is old_a and b is old_b) or a.atomless or b.atomless:
            continue
        if not (a.continuous or b.continuous) or any(
            node.op is ops.SELECT for node in continuous_under([a, b])
        ):
            fault = op(
                ops.AND, bindings.resolve(check.fault), op(ops.AND, op(ops.LE, a, b), op(ops.LE, b, a))
            )
            if fault is not model.graph.false:
                yield check._replace(fault=fault)


class _Observer:
    def __init__(self, model: Model) -> None:
        self.graph = model.graph
        self.result = Weighted(model.graph, model.queries, model.checks)
        self.bindings = Substitution(model.graph)
        self._model = model
        self._uses: Counter[Node] | None = None

    def observe(self, observation: Observation) -> None:
        if isinstance(observation, Factor):
            self.result.factors.append(observation)
        elif isinstance(observation, Match):
            self._match(*observation)
        else:
            for holds in conjuncts(observation.holds):
                if holds.op is ops.EQ and (holds.args[0].continuous or holds.args[1].continuous):
                    subject, value = sorted(holds.args, key=lambda side: -side.newest)
                    self._match(observation.guard, subject, value, observation.span)
                else:
                    self._require(observation.guard, holds, observation.span)

    def _require(self, guard: Node, holds: Node, span: Span) -> None:
        if holds is not self.graph.true:
            self.result.conditions.append(Condition(guard, holds, span))

    def _match(self, guard: Node, subject: Node, value: Node, span: Span) -> None:
        op, true, resolve = self.graph.op, self.graph.true, self.bindings.resolve
        if not (subject.continuous or value.continuous):
            self._require(guard, op(ops.EQ, subject, value), span)
            return
        guard, subject, value = resolve(guard), resolve(subject), resolve(value)
        if guard is true and subject.is_draw and value.is_const and subject.continuous:
            self._weigh(true, subject, value, span)
            self.bindings.bind(subject, value)
            return
        unsolved = len(self.result.unsolved)
        masses, densities = self._cases(guard, subject, value, span)
        rival = self.graph.false
        for case in masses:
            self._require(*case, span)
            rival = op(ops.OR, rival, op(ops.AND, *case))
        paths = self._fix(densities, masses, guard, span)
        continuous = (*paths, *(match.guard for match in self.result.unsolved[unsolved:]))
        if continuous and rival is not self.graph.false:
            self.result.contests.append(Contest(continuous, None if guard is true else rival))
        if paths == [true] and value.is_const and not subject.is_draw:
            self.bindings.bind(subject, value)

    def _cases(
        self, guard: Node, subject: Node, value: Node, span: Span
    ) -> tuple[list[_Mass], list[_Density]]:
        """Splits the equation on its branches until each case is discrete or can be solved."""
        graph, op = self.graph, self.graph.op
        masses: list[_Mass] = []
        densities: list[_Density] = []
        pending = [(guard, subject, value)]
        while pending:
            path, left, right = pending.pop()
            if path is graph.false:
                continue
            if len(masses) + len(densities) > _MOST_CASES:
                raise HybitError(f"this observation splits into over {_MOST_CASES} cases", span, kind="limit")
            if left is right or not (left.continuous or right.continuous):
                masses.append(_Mass(path, op(ops.EQ, left, right)))
            elif (found := self._solve(left, right)) and found[0].rows == guard.rows:
                draw, solution = found
                for multiplier in solution.multipliers:
                    vanishes = op(ops.EQ, multiplier, graph.const(0))
                    sides = replace(graph, (left, right), {multiplier: graph.const(0)})
                    if sides == (left, right):  # the slope of a draw that occurs several times
                        sides = replace(graph, (left, right), {draw: graph.const(0)})
                    pending.append((op(ops.AND, path, vanishes), sides[0], sides[1]))
                    path = op(ops.AND, path, op(ops.NOT, vanishes))
                if path is not graph.false:
                    densities += [
                        _Density(op(ops.AND, path, root.side), draw, root) for root in solution.roots
                    ]
            elif fork := _next_fork(left, right) or _own_outcome(left, right):
                pending += [
                    (case.guard, case.nodes[0], case.nodes[1])
                    for case in split(graph, Case(path, (left, right)), fork)
                ]
            else:
                self.result.unsolved.append(Match(path, op(ops.SUB, left, right), graph.const(0), span))
        return masses, densities

    def _solve(self, left: Node, right: Node) -> tuple[Node, Solution] | None:
        """Prefers the draw with the fewest other uses, and then the latest."""
        draws = []
        for node in _arithmetic(left, right):
            if node.is_draw:
                draws.append(node)
                if len(draws) == _MOST_CANDIDATES or node is left or self._use_count(node) == 1:
                    break
        for draw in sorted(draws, key=self._use_count) if len(draws) > 1 else draws:
            if dependents([right], [draw]):
                solution = invert(self.graph, self.graph.op(ops.SUB, left, right), self.graph.const(0), draw)
            else:
                solution = invert(self.graph, left, right, draw)
            if solution:
                return draw, solution
        if any(node.op in ops.BRANCHING for node in _arithmetic(left, right)):
            return None
        return solve_numerically(self.graph, self.graph.op(ops.SUB, left, right))

    def _use_count(self, draw: Node) -> int:
        if self._uses is None:
            roots = [side for observation in self._model.observations for side in observation[:2]]
            roots += [node for query in self._model.queries for node in query.nodes]
            self._uses = Counter(argument for node in ancestors(roots) for argument in node.args)
            self._uses.update(roots)
        return self._uses[self.bindings.origin(draw)] or 2

    def _fix(self, cases: list[_Density], masses: list[_Mass], guard: Node, span: Span) -> list[Node]:
        """Binds each draw to its root on its case's path, and gives those paths."""
        graph, op = self.graph, self.graph.op
        if not cases:
            return []
        free = {case.draw: graph.rebuild(case.draw, case.draw.args) for case in cases}
        cases = [case._replace(root=Root._make(replace(graph, case.root, free))) for case in cases]
        if any(dependents([case.path], free) for case in cases):
            if guard.rows:
                self.result.unsolved.append(Match(guard, graph.true, graph.true, span))
                return []
            cases = self._choose(cases, masses, guard, free, span)
        values = dict(free)
        for path, draw, root in cases:
            self._require(path, root.exists, span)
            self._weigh(path, draw, root.value, span, root.log_jacobian)
            values[draw] = op(ops.SELECT, path, root.value, values[draw])
        for draw, value in values.items():
            if any(dependents([value], [other]) for other in values if other.id >= draw.id):
                raise HybitError(
                    "the branches of this observation depend on one another's draws in a circle",
                    span,
                    "observe each branch in an `if` statement of its own",
                    kind="limit",
                )
            self.bindings.bind(draw, value)
        return [case.path for case in cases]

    def _choose(
        self, cases: list[_Density], masses: list[_Mass], guard: Node, free: dict[Node, Node], span: Span
    ) -> list[_Density]:
        """Where a path depends on the draw that it fixes, a fresh selector runs over the cases instead."""
        graph, op = self.graph, self.graph.op
        tests = [replace(graph, [path], free | {draw: root.value})[0] for path, draw, root in cases]
        live = [(case, test) for case, test in zip(cases, tests, strict=True) if test is not graph.false]
        otherwise = op(ops.NOT, guard)
        for mass in masses:
            otherwise = op(ops.OR, otherwise, op(ops.AND, *mass))
        for match in self.result.unsolved:
            if match.span is span:
                otherwise = op(ops.OR, otherwise, match.guard)
        (otherwise,) = replace(graph, [otherwise], free)
        count = len(live) + (otherwise is not graph.false or not live)
        selector = graph.const(0)
        if count > 1:
            ends = (graph.const(0), graph.const(count - 1))
            selector = graph.draw(Draw(FAMILIES["uniform_int"], "", span), ends)
            self.result.factors.append(Factor(graph.true, op(ops.LOG, graph.const(count)), span))
        chosen = []
        for place, (case, test) in enumerate(live):
            chosen.append(case._replace(path=op(ops.EQ, selector, graph.const(place))))
            self._require(chosen[-1].path, test, span)
        self._require(op(ops.EQ, selector, graph.const(len(live))), otherwise, span)
        return chosen

    def _weigh(
        self, path: Node, draw: Node, value: Node, span: Span, log_jacobian: Node | None = None
    ) -> None:
        graph, op = self.graph, self.graph.op
        law = law_of(graph, draw)
        lo, hi = support_of(graph, law)
        edges = [op(ops.LE, lo, value)] if is_finite(lo) else []
        edges += [op(ops.LE, value, hi)] if is_finite(hi) else []
        # The edge of a support is a jump, which is resolved best as a condition.
        moving = [edge for edge in edges if any(side.continuous for side in edge.args)]
        for edge in moving:
            self._require(path, edge, span)
        weight = log_density(graph, law, value, span, mirrored=bool(moving))
        if moving:
            for edge in edges:
                if edge not in moving:
                    self._require(path, edge, span)
        if log_jacobian is not None:
            weight = op(ops.ADD, weight, log_jacobian)
        self.result.factors.append(Factor(path, weight, span))


def _next_fork(left: Node, right: Node) -> Node | None:
    """An `abs` comes last, since it can be inverted once nothing inside it branches."""
    forks = (node for node in _arithmetic(left, right) if node.op in ops.BRANCHING)
    return min(forks, key=lambda node: node.op is ops.ABS, default=None)


def _own_outcome(left: Node, right: Node) -> Node | None:
    """A whole number with few values that depends on the equation's draws, as in `x + floor(x)`."""
    nodes = list(_arithmetic(left, right))
    draws = [node for node in nodes if node.is_draw]
    for part in (left, right, *(argument for node in nodes if not node.is_draw for argument in node.args)):
        if part.type != "real" and part.hi - part.lo < _MOST_OUTCOMES and dependents([part], draws):
            return part
    return None


def _arithmetic(*roots: Node) -> Iterator[Node]:
    """The smooth nodes that the roots are computed from, latest first, down to draws and choices."""
    seen = {root for root in roots if root.continuous}
    heap = sorted((-root.id, root) for root in seen)
    while heap:
        _, node = heapq.heappop(heap)
        yield node
        if node.op is ops.ABS or (not node.is_draw and node.op not in ops.BRANCHING):
            for argument in node.args:
                if argument.continuous and argument not in seen:
                    seen.add(argument)
                    heapq.heappush(heap, (-argument.id, argument))
