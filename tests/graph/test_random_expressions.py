"""Random expressions: folding, bounds and array evaluation against plain Python on Fractions."""

import itertools
import math
import operator
import random
from fractions import Fraction

import numpy as np
import pytest

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Draw
from hybitc.graph.walk import ancestors

BINARY = {
    ops.ADD: operator.add,
    ops.SUB: operator.sub,
    ops.MUL: operator.mul,
    ops.DIV: lambda a, b: Fraction(a) / b if b else 0,
    ops.FLOORDIV: lambda a, b: a // b if b else 0,
    ops.MOD: lambda a, b: a % b if b else 0,
    ops.MIN: min,
    ops.MAX: max,
    ops.LT: operator.lt,
    ops.LE: operator.le,
    ops.EQ: operator.eq,
}
UNARY = {ops.NEG: operator.neg, ops.ABS: abs, ops.FLOOR: math.floor}
CONSTANTS = [0, 1, -1, 2, 7, True, False, Fraction(1, 3), Fraction(-5, 2), 2**70, -(2**62)]


def draw(graph, family, *parameters):
    return graph.draw(Draw(FAMILIES[family], "x", None), [graph.const(each) for each in parameters])


def values_of(root, values, exact):
    for node in ancestors([root]):
        if node not in values:
            values[node] = evaluate_op(node, [values[argument] for argument in node.args], exact)
    return values[root]


def grow(graph, generator, pool):
    """One more node, and its value in each world."""
    (a, xs), (b, ys), (c, zs) = (generator.choice(pool) for _ in range(3))
    op = generator.choice([*BINARY, *UNARY, ops.SELECT, ops.PICK, ops.POW, ops.AND, ops.OR, ops.NOT])
    if op in BINARY:
        return graph.op(op, a, b), list(map(BINARY[op], xs, ys))
    if op in UNARY:
        return graph.op(op, a), list(map(UNARY[op], xs))
    if op is ops.POW:
        n = generator.choice([-2, -1, 0, 1, 2, 3])
        return graph.op(op, a, graph.const(n)), [Fraction(x) ** n if x or n >= 0 else 0 for x in xs]
    worlds = list(zip(xs, ys, zs, strict=True))
    if op is ops.PICK:
        picked = [world[min(max(math.floor(world[0]), 0), 2)] for world in worlds]
        return graph.op(op, graph.op(ops.FLOOR, a), a, b, c), picked
    test, other = graph.op(ops.LT, a, b), graph.op(ops.LE, b, c)
    if op is ops.SELECT:
        return graph.op(op, test, c, b), [z if x < y else y for x, y, z in worlds]
    if op is ops.NOT:
        return graph.op(op, test), [x >= y for x, y, _ in worlds]
    return graph.op(op, test, other), [(all if op is ops.AND else any)([x < y, y <= z]) for x, y, z in worlds]


@pytest.mark.parametrize("seed", range(60))
def test_discrete_expressions_are_exact_and_within_bounds(seed):
    generator, graph = random.Random(seed), Graph()
    draws = [draw(graph, "uniform_int", -2, 3), draw(graph, "uniform_int", 1, 3), draw(graph, "flip", 0.5)]
    columns = list(zip(*itertools.product(range(-2, 4), range(1, 4), [False, True]), strict=True))
    values = {node: np.array(column) for node, column in zip(draws, columns, strict=True)}
    pool = list(zip(draws, columns, strict=True)) * 4 + [(graph.const(k), [k] * 36) for k in CONSTANTS]
    for _ in range(60):
        node, wanted = grow(graph, generator, pool)
        if max(max(abs(x.numerator), x.denominator) for x in wanted) > 2**200:
            continue
        assert np.broadcast_to(values_of(node, values, exact=True), 36).tolist() == wanted
        assert node.lo <= min(wanted) and max(wanted) <= node.hi
        assert not node.continuous and not node.atomless
        assert not node.positive or min(wanted) > 0
        pool.append((node, wanted))


@pytest.mark.parametrize("seed", range(60))
def test_facts_about_continuous_expressions_hold_on_samples(seed):
    generator, numbers, graph = random.Random(seed), np.random.default_rng(seed), Graph()
    values = {
        draw(graph, "uniform", -1, 2): numbers.uniform(-1, 2, 200),
        draw(graph, "uniform", 0, 0.7): numbers.uniform(0, 0.7, 200),
        draw(graph, "exponential", 1): numbers.exponential(1, 200),
        draw(graph, "normal", 0, 1): numbers.normal(0, 1, 200),
        draw(graph, "uniform_int", -1, 2): numbers.integers(-1, 3, 200),
    }
    pool = [*values] * 2 + [graph.const(k) for k in (0, 1, 2, -1, 0.3, -1.7, Fraction(1, 2))]
    for _ in range(40):
        a, b, c = (generator.choice(pool) for _ in range(3))
        op = generator.choice(
            [
                *list(BINARY)[:8],
                *UNARY,
                ops.POW,
                ops.SELECT,
                ops.SQRT,
                ops.EXP,
                ops.LOG,
                ops.SIN,
                ops.COS,
                ops.SIGMOID,
            ]
        )
        if op is ops.SELECT:
            node = graph.op(op, graph.op(ops.LT, a, c), b, c)
        else:
            node = graph.op(op, a, b) if op in BINARY or op is ops.POW else graph.op(op, a)
        samples = np.broadcast_to(values_of(node, values, exact=False), 200).astype(float)
        sizes = np.abs(samples)
        if sizes.max() > 1e3 or ((sizes > 0) & (sizes < 1e-6)).any():
            continue  # floats run out here, so samples may collide
        assert node.lo - 1e-9 <= samples.min() and samples.max() <= node.hi + 1e-9
        assert not node.positive or samples.min() > 0
        assert not node.atomless or np.unique(samples, return_counts=True)[1].max() < 10
        pool.append(node)
