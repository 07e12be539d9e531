"""Each operation's derivative, and reverse mode over whole expressions, against central differences."""

import math

import numpy as np
import pytest

from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.unroll.cholesky import remainder
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, gradients, interpret, steps_to
from hybitc.graph.nodes import Draw, Operation
from hybitc.rewrite.laws import likelihood_of
from hybitc.rewrite.net.coordinates import Constrain

STEP = 1e-6
ANYWHERE = "ABS COS EXP EXPM1 NEG NORMAL_CDF SIGMOID SIN TAN TANH".split()  # noqa: SIM905
ABOVE_ZERO = ["LGAMMA", "LOG", "LOG1P", "SQRT"]
BINARY = ["ADD", "ATAN2", "DIV", "LOGSUM", "MAX", "MIN", "MOD", "MUL", "SUB"]
ON_THEIR_OWN = ["PICK", "POW", "SELECT"]
FLAT = ["AND", "CONST", "EQ", "EVERY", "FLOOR", "FLOORDIV", "LE", "LT", "NOT", "OR", "WIDEN"]


def leaves(graph, count):
    return [
        graph.draw(Draw(FAMILIES["normal"], "x", None), [graph.const(0), graph.const(1)])
        for _ in range(count)
    ]


def points(count, least=-1.4):
    return np.random.default_rng(count).uniform(least, 1.4, (count, 1, 9))


def assert_gradient(root, inputs, arrays, fixed=None):
    """With a seed that differs from entry to entry, so that a sum over the wrong axis shows."""
    given = dict(zip(inputs, arrays, strict=True)) | (fixed or {})
    steps = steps_to([root], given)
    values = interpret(steps, given, evaluate_op)
    seed = np.random.default_rng(0).uniform(0.5, 2, values[root].shape)
    found = gradients(steps, values, {root: seed}, inputs)
    for leaf in inputs:
        ahead, behind = (
            interpret(steps, given | {leaf: given[leaf] + h}, evaluate_op)[root] for h in (STEP, -STEP)
        )
        wanted = (seed * (ahead - behind)).sum(axis=0, keepdims=True) / (2 * STEP)
        np.testing.assert_allclose(found[leaf], wanted, rtol=1e-6, atol=1e-7)


def test_every_operation_is_listed_here():
    names = [name for name in ops.__all__ if isinstance(getattr(ops, name), Operation)]
    assert sorted(names) == sorted(ANYWHERE + ABOVE_ZERO + BINARY + ON_THEIR_OWN + FLAT)


@pytest.mark.parametrize("name", ANYWHERE + ABOVE_ZERO + BINARY)
def test_one_operation(name):
    graph = Graph()
    inputs = leaves(graph, 1 + (name in BINARY))
    arrays = points(len(inputs), 0.1 if name in ABOVE_ZERO else -1.4)
    assert_gradient(graph.op(getattr(ops, name), *inputs), inputs, arrays)


@pytest.mark.parametrize("exponent", [2, 3, -1, -2])
def test_a_whole_power_of_either_sign(exponent):
    graph = Graph()
    inputs = leaves(graph, 1)
    assert_gradient(graph.op(ops.POW, *inputs, graph.const(exponent)), inputs, points(1))


def test_a_power_in_its_base_and_its_exponent():
    graph = Graph()
    inputs = leaves(graph, 2)
    assert_gradient(graph.op(ops.POW, *inputs), inputs, points(2, 0.1))


def test_only_the_branch_that_is_taken_has_a_slope():
    graph = Graph()
    x, y, z = inputs = leaves(graph, 3)
    row = graph.row(np.ones(4))
    picked = graph.op(ops.PICK, graph.table(np.array([2, 0, 1, 2]), "int", [row]), x, y, z)
    root = graph.op(ops.SELECT, graph.op(ops.LT, x, y), picked, graph.op(ops.MUL, z, y))
    assert_gradient(root, inputs, points(3), {row: np.arange(4)[:, None]})


def test_a_branch_guards_the_slope_of_a_root_too():
    graph = Graph()
    (x,) = inputs = leaves(graph, 1)
    root = graph.op(ops.SELECT, graph.op(ops.LT, graph.const(0), x), graph.op(ops.SQRT, x), x)
    assert_gradient(root, inputs, points(1))


def test_a_step_has_no_slope():
    graph = Graph()
    x, y = inputs = leaves(graph, 2)
    root = graph.op(ops.ADD, graph.op(ops.MUL, graph.op(ops.FLOOR, x), y), x)
    assert_gradient(root, inputs, points(2))


@pytest.mark.parametrize("own", [False, True], ids=["a matrix product", "a term that varies by row"])
def test_a_linear_predictor(own):
    graph = Graph()
    x, y, z = inputs = leaves(graph, 3)
    row, matrix = graph.row(np.ones(5)), np.random.default_rng(0).normal(size=(5, 4))
    last = graph.op(ops.MUL, z, graph.table(np.linspace(1, 2, 5), "real", [row])) if own else z
    root = graph.op(ops.TANH, graph.op(ops.Dot(matrix), row, graph.const(1), x, y, last))
    assert_gradient(root, inputs, points(3), {row: np.arange(5)[:, None]})


def test_a_value_that_is_read_twice_adds_both_slopes():
    graph = Graph()
    x, y = inputs = leaves(graph, 2)
    both = graph.op(ops.MUL, x, y)
    root = graph.op(ops.DIV, graph.op(ops.SIN, both), graph.op(ops.EXP, graph.op(ops.SUB, both, x)))
    assert_gradient(root, inputs, points(2))


def test_a_step_of_an_elimination():
    graph = Graph()
    inputs = leaves(graph, 4)
    assert_gradient(remainder(graph, inputs[0], inputs[1:3], inputs[2:]), inputs, points(4))


@pytest.mark.parametrize(("below", "above"), [(True, True), (True, False), (False, True)])
def test_a_constraint_in_its_coordinate_and_its_ends(below, above):
    graph = Graph()
    inputs = leaves(graph, 3)
    root = graph.op(Constrain(below, above, -math.inf, math.inf, (30.0, 30.0)), *inputs)
    assert_gradient(root, inputs, points(3) + np.array([0, -7, 7])[:, None, None])


@pytest.mark.parametrize(("family", "count"), [("normal", 3), ("gamma", 3), ("student_t", 4)])
def test_a_likelihood_in_all_its_places(family, count):
    graph = Graph()
    inputs = leaves(graph, count)
    assert_gradient(graph.op(likelihood_of(FAMILIES[family], False), *inputs), inputs, points(count, 0.4))
