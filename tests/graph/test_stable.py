"""Stable forms against mpmath, whose exponents have no limit."""

import random
from functools import reduce

import mpmath
import numpy as np
import pytest

from hybitc.diagnostics.errors import Source, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Draw
from hybitc.graph.stable import StableForms
from hybitc.graph.walk import ancestors

POINTS = 12
EXACT = {
    ops.ADD: lambda a, b: a + b,
    ops.SUB: lambda a, b: a - b,
    ops.MUL: lambda a, b: a * b,
    ops.DIV: lambda a, b: a / b,
    ops.POW: lambda a, b: a**b,
    ops.MIN: min,
    ops.MAX: max,
    ops.NEG: lambda a: -a,
    ops.ABS: abs,
    ops.SQRT: mpmath.sqrt,
    ops.EXP: mpmath.exp,
    ops.LOG: mpmath.log,
    ops.SIGMOID: lambda a: 1 / (1 + mpmath.exp(-a)),
    ops.LT: lambda a, b: a < b,
}


class Expressions:
    """Each is a pair: its node in stable form, and its exact values."""

    def __init__(self, seed):
        self.random, self.graph = random.Random(seed), Graph()
        self.forms = StableForms(self.graph)
        numbers = np.random.default_rng(seed)
        self.points = {}
        self.wide = [self._draw("normal", numbers.normal(0, 900, POINTS)) for _ in range(3)]
        self.signed = self._draw("normal", numbers.normal(0, 2, POINTS))
        self.switch = self.op(ops.LT, self.signed, self.const(0))
        self.unit = self._draw("uniform", numbers.uniform(0, 1, POINTS))

    def _draw(self, family, values):
        span = Span(Source("m", ""), 0, 0)
        node = self.graph.draw(Draw(FAMILIES[family], "x", span), [self.graph.const(0), self.graph.const(1)])
        self.points[node] = values
        return node, [mpmath.mpf(value) for value in values.tolist()]

    def const(self, value):
        return self.graph.const(value), [mpmath.mpf(value)] * POINTS

    def op(self, name, *pairs):
        nodes, columns = zip(*pairs, strict=True)
        node = self.forms.form(name, nodes) or self.graph.op(name, *nodes)
        return node, [EXACT[name](*row) for row in zip(*columns, strict=True)]

    def positive(self, depth):
        pick, op = self.random.choice, self.op
        if not depth:
            return pick(
                [
                    lambda: op(ops.EXP, pick(self.wide)),
                    lambda: op(ops.SIGMOID, pick(self.wide)),
                    lambda: op(ops.SUB, self.const(1), op(ops.SIGMOID, pick(self.wide))),
                    lambda: op(
                        ops.POW, pick([self.unit, op(ops.SUB, self.const(1), self.unit)]), self.const(1500)
                    ),
                    lambda: op(ops.POW, self.const(10), pick(self.wide)),
                ]
            )()
        a, b = self.positive(depth - 1), self.positive(depth - 1)
        return pick(
            [
                lambda: op(pick([ops.ADD, ops.MUL, ops.DIV, ops.MIN, ops.MAX]), a, b),
                lambda: op(ops.DIV, a, op(ops.ADD, a, b)),
                lambda: op(ops.MUL, a, self.unit),
                lambda: op(ops.ADD, a, self.const(1)),
                lambda: op(ops.SQRT, a),
                lambda: op(ops.POW, a, self.const(pick([-1, 2, 0.5]))),
            ]
        )()

    def of_any_sign(self):
        terms = [self.op(ops.EXP, wide) for wide in self.wide]
        terms[0] = self.op(ops.MUL, self.signed, terms[0])
        self.random.shuffle(terms)
        return reduce(
            lambda a, b: self.op(self.random.choice([ops.ADD, ops.SUB, ops.MUL, ops.DIV]), a, b), terms
        )

    def computed(self, node):
        known = dict(self.points)
        for step in ancestors([node]):
            if step not in known:
                known[step] = evaluate_op(step, [known[argument] for argument in step.args])
        return np.broadcast_to(as_floats(known[node]), POINTS)

    def check(self, pair):
        node, exact = pair
        expected = np.array([float(value) for value in exact])
        assert self.computed(node) == pytest.approx(expected, rel=1e-9, abs=1e-9)
        assert node.lo <= expected.min() + 1e-9 and expected.max() - 1e-9 <= node.hi


@pytest.fixture(autouse=True)
def enough_digits_for_any_complement():
    with mpmath.workdps(2000):
        yield


@pytest.mark.parametrize("seed", range(40))
def test_logs_of_positive_expressions(seed):
    made = Expressions(seed)
    made.check(made.op(ops.LOG, made.positive(seed % 4)))


@pytest.mark.parametrize("seed", range(20))
def test_shares(seed):
    made = Expressions(seed)
    a, b = made.positive(seed % 3), made.positive(1)
    share = made.op(ops.DIV, a, made.op(ops.ADD, a, b))
    made.check(share)
    rest, _ = made.op(ops.SUB, made.const(1), share)
    made.check(made.op(ops.LOG, (rest, [y / (x + y) for x, y in zip(a[1], b[1], strict=True)])))


@pytest.mark.parametrize("seed", range(20))
def test_comparisons_of_values_that_may_both_be_zero(seed):
    made = Expressions(seed)
    a, b = (made.op(ops.MUL, made.switch, made.op(ops.EXP, wide)) for wide in made.wide[:2])
    a = made.op(ops.MUL, a, made.positive(0)) if seed % 2 else a
    made.check(made.op(ops.LT, a, b))
    made.check(made.op(ops.LT, made.const(0), a))


@pytest.mark.parametrize("seed", range(30))
def test_signs_and_sizes_of_differences(seed):
    made = Expressions(seed)
    value = made.of_any_sign()
    made.check(made.op(ops.LT, value, made.const(0)))
    made.check(made.op(ops.LOG, made.op(ops.ABS, value)))
