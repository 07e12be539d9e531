"""Refines every problem that a model's evidence and queries need, until their bounds are close enough."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from math import inf
from typing import NamedTuple

from hybitc.core.terms import Program
from hybitc.count.refusals import TooWide
from hybitc.diagnostics.errors import HybitError
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.affine import build, linear
from hybitc.graph.evaluate import enclose_op
from hybitc.graph.intervals.constants import of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.model import Condition, Factor
from hybitc.graph.nodes import Array, Node
from hybitc.graph.scalars import to_float
from hybitc.graph.walk import ancestors
from hybitc.inference.bounds.prepare import Obstacle
from hybitc.inference.bounds.problem import Problem
from hybitc.inference.bounds.verdict import Proof, Range, excesses, tolerance_of, with_bounds
from hybitc.inference.cover.groups import connected_groups
from hybitc.inference.cover.weights import log_weights
from hybitc.inference.error.warnings import named
from hybitc.inference.method import Progress, Stop
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.weighted import Asked, Weighted
from hybitc.settings import Settings

_MOST_TOGETHER = 3  # observed draws of a sum that is bounded whole, since their errors may cancel
_ENTRIES_PER_STEP = 20  # of a count, that take as long as enclosing one entry does
_MOST_FRUITLESS = 40  # rounds with a weight that has no bound, each of which cuts its cells four times


class _Term(NamedTuple):
    coefficient: Fraction
    value: Node


class BoundsMethod:
    """`estimate` supplies all but the bounds, and the sds that their widths are measured in."""

    @quiet
    def __init__(
        self, model: Weighted, extra: list[Condition], estimate: Answer, settings: Settings, deadline: float
    ) -> None:
        self.model, self.estimate, self.settings, self.deadline = model, estimate, settings, deadline
        graph = model.graph
        weights = log_weights(graph, [*model.conditions, *extra], model.factors)
        groups = connected_groups(weights)
        self._group_of = {draw: place for place, group in enumerate(groups) for draw in group.draws}
        self.terms = {
            place: self._terms(asked) for place, asked in enumerate(model.asked) if _has_mean(asked)
        }
        # A value needs its own draws, and the groups of observations that those belong to.
        wanted: dict[tuple[frozenset[int], frozenset[Node]], list[Node]] = defaultdict(list)
        for place in range(len(groups)):
            wanted[frozenset([place]), frozenset()] = []
        for value in dict.fromkeys(term.value for terms in self.terms.values() for term in terms):
            if draws := _draws_under(value):
                observed = frozenset(self._group_of[draw] for draw in draws if draw in self._group_of)
                wanted[observed, frozenset(draws - self._group_of.keys())].append(value)
        self.problems: list[Problem] = []
        self.of_evidence: list[Problem] = []
        self.obstacles: list[str] = []
        self.stop: Stop | None = None
        for (observed, free), values in wanted.items():
            own: list[Factor] = [weight for place in sorted(observed) for weight in groups[place].weights]
            try:
                self.problems.append(Problem(graph, own, values, settings))
            except Obstacle as obstacle:
                self.obstacles.append(str(obstacle))
                continue
            if len(observed) == 1 and not free:
                self.of_evidence.append(self.problems[-1])
        self._whole_evidence = len(self.of_evidence) == len(groups)
        self._problem_of = {value: problem for problem in self.problems for value in problem.means}
        self._pending, self._rounds, self._fruitless = list(self.problems), 0, 0

    def _terms(self, asked: Asked) -> list[_Term]:
        """The mean of a sum is the sum of means, each of which joins fewer draws."""
        graph, found = self.model.graph, []
        for guard, (node,) in asked.parts:
            parts = {node: Fraction(1)}
            if len(_draws_under(node)) > 1:
                parts, constant = linear((node, 1), discrete=True, sums=inf)
                observed = {
                    part: slope
                    for part, slope in parts.items()
                    if _draws_under(part) <= self._group_of.keys()
                }
                if observed and len(_draws_under(*observed)) <= _MOST_TOGETHER:
                    parts = {part: slope for part, slope in parts.items() if part not in observed}
                    parts[build(graph, observed)] = Fraction(1)
                if constant:
                    parts[graph.const(1)] = constant
            found += [
                _Term(slope, graph.op(ops.SELECT, guard, part, graph.const(0)))
                for part, slope in parts.items()
            ]
        return found

    def propose(self) -> list[Problem]:
        return self._pending

    @quiet
    def read(self, proposal: list[Problem]) -> Progress:
        for problem in proposal:
            try:
                problem.count(self.deadline)
            except TooWide as refusal:
                if self._rounds:
                    raise
                self.obstacles.append(refusal.message.replace(" to solve", ""))
        self._rounds += 1
        self._fruitless += any(problem.unbounded for problem in proposal)
        proof = self.proof()
        over = excesses(proof, self.estimate, self.settings.tolerance)
        cells = max((len(block) for problem in self.problems for block in problem.layout.blocks), default=1)
        latest = Round("bounds", math.log2(cells), 0.0, proof.evidence[1], max(over.values()))
        if max(over.values()) <= 1:
            return Progress(latest, Stop.CONVERGED)
        before = {problem: problem.work + problem.cost / _ENTRIES_PER_STEP for problem in self.problems}
        enclosed = {problem: problem.work for problem in self.problems}
        goals = self._goals(proof, over) if self._fruitless < _MOST_FRUITLESS else {}
        self._pending = [problem for problem, own in goals.items() if problem.refine(own)]
        if not self._pending:
            return Progress(latest, Stop.PRECISION)
        after = sum(before[problem] * problem.work / enclosed[problem] for problem in self._pending)
        return Progress(latest, None, after / max(sum(before[problem] for problem in proposal), 1.0))

    def _goals(self, proof: Proof, over: dict[int | None, float]) -> dict[Problem, dict[Node | None, float]]:
        """The width that each term of a sum may have, where it has more."""
        tol = self.settings.tolerance
        goals: dict[Problem, dict[Node | None, float]] = defaultdict(dict)
        if over[None] > 1 and self._whole_evidence:
            for problem in self.of_evidence:
                if not problem.evidence[1] - problem.evidence[0] <= tol / len(self.of_evidence):
                    goals[problem][None] = tol / len(self.of_evidence)
        for place, terms in self.terms.items():
            random = [term for term in terms if _draws_under(term.value)] if over[place] > 1 else []
            if any(term.value not in self._problem_of for term in random):
                continue
            whole = tolerance_of(self.estimate.queries[place], proof.means[place], tol)
            for coefficient, value in random:
                problem, allowed = self._problem_of[value], whole / len(random) / abs(to_float(coefficient))
                lo, hi = problem.means[value]
                # Without a norm one end never closes, and the other is then worth no more than the evidence.
                if hi - lo == inf and problem.norms[value] == inf:
                    if not problem.evidence[1] - problem.evidence[0] <= tol:
                        goals[problem].setdefault(None, tol)
                elif not hi - lo <= allowed:
                    goals[problem][value] = min(allowed, goals[problem].get(value, inf))
        return goals

    @quiet
    def proof(self) -> Proof:
        evidence = sum((Enclosure(*problem.evidence) for problem in self.of_evidence), Enclosure.of(0.0))
        means = {}
        for place, terms in self.terms.items():
            parts = (of_numbers(coefficient) * self._mean(value) for coefficient, value in terms)
            mean = sum(parts, Enclosure.of(0.0))
            node = self.model.asked[place].query.nodes[0]
            # The support alone is a bound, but would hide that nothing has been proved.
            if all(value.is_const or value in self._problem_of for _, value in terms):
                mean = mean.within(of_numbers(node.lo).lo, of_numbers(node.hi).hi)
            means[place] = _range(mean)
        reasons = [
            *self.obstacles,
            *(reason for problem in self.problems for reason in self._reasons(problem)),
        ]
        return Proof(
            _range(evidence) if self._whole_evidence else (-inf, inf), means, [*dict.fromkeys(reasons)]
        )

    def _mean(self, value: Node) -> Enclosure:
        if value.is_const:
            return enclose_op(value, [])
        return Enclosure(
            *(self._problem_of[value].means[value] if value in self._problem_of else (-inf, inf))
        )

    def _reasons(self, problem: Problem) -> list[str]:
        if problem.unbounded:
            lines = [w.span.line for w in problem.weights if w.log_weight in problem.unbounded[0].weights]
            where = (
                f"the weight at line {lines[0]}"
                if lines
                else f"the prior of {named(problem.unbounded[0].priors)}"
            )
            return [f"{where} has no upper bound on some cells"]
        if problem.evidence[0] == -inf:
            return ["no cell has been shown to have any weight"] * (problem.evidence[1] < inf)
        endless = [
            value
            for value, (lo, hi) in problem.means.items()
            if hi - lo == inf and problem.norms[value] == inf
        ]
        names = [
            self.estimate.queries[p].name
            for p, terms in self.terms.items()
            if any(t.value in endless for t in terms)
        ]
        return [
            f"the tails of `{name}` are too heavy under the prior, or not known to be light"
            for name in names[:3]
        ]

    def answer(self, stop: Stop) -> Answer:
        self.stop = stop
        return with_bounds(self.estimate, self.proof(), self.settings.tolerance, stop)

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        raise HybitError("--certify proves bounds, and gives no draws", kind="usage")

    def program(self) -> Program:
        """The upper program of the first problem."""
        return self.problems[0].layout.lower(self.settings.memory_limit, self.deadline).upper.program


def _has_mean(asked: Asked) -> bool:
    return not asked.query.joint and asked.query.nodes[0].type != "label"


def _draws_under(*values: Node) -> set[Node]:
    return {node for node in ancestors(values) if node.is_draw}


def _range(enclosure: Enclosure) -> Range:
    return float(enclosure.lo), float(enclosure.hi)
