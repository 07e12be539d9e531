import math
from fractions import Fraction

import numpy as np
import pytest

from hybitc.families.catalogue import FAMILIES
from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.nodes import Draw, Node
from hybitc.graph.walk import ancestors


@pytest.fixture
def g():
    return Graph()


def draw(graph, family, *parameters, truncated=False):
    args = [each if isinstance(each, Node) else graph.const(each) for each in parameters]
    return graph.draw(Draw(FAMILIES[family], "x", None, truncated), args)


def test_equal_expressions_are_one_node_and_draws_never_are(g):
    x, y = draw(g, "normal", 0, 1), draw(g, "normal", 0, 1)
    assert x is not y
    assert g.op(ops.ADD, x, y) is g.op(ops.ADD, y, x)
    assert g.op(ops.SUB, x, y) is not g.op(ops.SUB, y, x)
    assert g.label("rain") is g.label("rain")
    assert (g.label("sun").value, g.labels) == (1, ["rain", "sun"])
    assert len({g.const(1), g.const(True), g.const(1, "real"), g.label("sun")}) == 4


@pytest.mark.parametrize(
    ("op", "operands", "wanted"),
    [
        (ops.DIV, (1, 3), Fraction(1, 3)),
        (ops.ADD, (0.1, 0.2), 0.3),
        (ops.EQ, (0.1, Fraction(1, 10)), 1),
        (ops.LT, (Fraction(3, 10), 0.3), 0),
        (ops.FLOORDIV, (0.3, 0.1), 3),
        (ops.POW, (2, 100), 2**100),
        (ops.POW, (2, -2), Fraction(1, 4)),
        (ops.POW, (Fraction(2, 3), 200), (2**200) / (3**200)),
        (ops.SQRT, (Fraction(9, 4),), Fraction(3, 2)),
        (ops.DIV, (1, 0), 0),
        (ops.LOG, (-1,), 0),
        (ops.EXP, (1000,), math.inf),
        (ops.LT, (10**400, math.inf), 1),
    ],
)
def test_constants_fold(g, op, operands, wanted):
    assert g.op(op, *map(g.const, operands)).value == wanted


def test_a_tiny_fraction_keeps_its_logarithm(g):
    tiny = g.op(ops.POW, g.const(Fraction(1, 100)), g.const(400))
    assert g.op(ops.LOG, tiny).value == pytest.approx(-800 * math.log(10), rel=1e-14)


def test_identities(g):
    x, c = draw(g, "normal", 0, 1), draw(g, "flip", 0.5)
    assert g.op(ops.ADD, x, g.const(0)) is g.op(ops.MUL, g.const(1), x) is g.op(ops.SELECT, c, x, x) is x
    assert g.op(ops.MUL, x, g.const(0)).value == g.op(ops.SUB, x, x).value == 0
    assert g.op(ops.NOT, g.op(ops.NOT, c)) is g.op(ops.SELECT, c, g.true, g.false) is c
    assert g.op(ops.AND, c, g.op(ops.NOT, c)) is g.op(ops.LT, x, x) is g.false
    assert g.op(ops.OR, c, g.op(ops.NOT, c)) is g.op(ops.LE, x, x) is g.op(ops.EQ, x, x) is g.true


def test_a_scale_that_is_surely_positive_needs_no_check(g):
    x, c = draw(g, "normal", 0, 1), draw(g, "flip", 0.5)
    rate, zero = draw(g, "exponential", 1), g.const(0)
    grown = g.op(ops.EXP, g.op(ops.MAX, x, g.op(ops.MUL, c, x)))
    for scale in [
        rate,
        grown,
        g.op(ops.SIGMOID, x),
        g.op(ops.MUL, x, x),
        g.op(ops.SQRT, g.op(ops.DIV, g.const(1), rate)),
        g.op(ops.SELECT, c, g.op(ops.MUL, rate, grown), g.const(2)),
        draw(g, "normal", 0, 1, 0, math.inf, truncated=True),
    ]:
        assert g.op(ops.LE, scale, zero) is g.false
    assert g.op(ops.LE, g.op(ops.MAX, x, zero), zero).op is ops.LE


def test_equality_with_a_smooth_value_is_kept(g):
    assert g.op(ops.EQ, draw(g, "uniform", 0, 1), g.const(5)).op is ops.EQ
    assert g.op(ops.EQ, draw(g, "uniform_int", 0, 1), g.const(5)) is g.false


def test_atomless_only_when_sure(g):
    x, y, c = draw(g, "normal", 0, 1), draw(g, "normal", 0, 1), draw(g, "flip", 0.5)
    assert all(node.atomless for node in (g.op(ops.ADD, x, y), g.op(ops.MUL, x, y), g.op(ops.ADD, x, c)))
    for node in (g.op(ops.MUL, x, c), g.op(ops.ADD, x, g.op(ops.ABS, x)), g.op(ops.MIN, x, g.const(1))):
        assert node.continuous and not node.atomless
    assert not g.op(ops.FLOOR, x).continuous and not draw(g, "poisson", g.op(ops.EXP, x)).continuous


def test_tables_drop_constant_indices(g):
    k, array = draw(g, "uniform_int", 0, 2), np.array([[1, 2, 3], [4, 5, 7]])
    node = g.table(array, "int", [g.const(1), k])
    assert (node.args, node.lo, node.hi) == ((k,), 4, 7)
    assert node is g.table(np.array([4, 5, 7]), "int", [k])
    assert g.rebuild(node, [g.const(2)]) is g.const(7)
    assert evaluate_op(node, [np.array([-1, 1, 9])]).tolist() == [4, 5, 7]


def test_apply_and_widen_rebuild(g):
    x, c = draw(g, "normal", 0, 1), draw(g, "flip", 0.5)
    node = g.op(ops.Function("hypot", np.hypot, lo=0), x, g.const(4))
    assert node.continuous and evaluate_op(node, [3.0, 4]) == 5
    assert g.rebuild(node, [g.const(3), g.const(4)]).value == 5
    assert g.rebuild(g.widen(c, "int"), [g.true]) is g.const(1)
    assert g.op(ops.WIDEN, c).type == "real"
    assert g.rebuild(x, x.args) is not x


def test_evaluation_is_total_and_silent(g):
    x, y = draw(g, "normal", 0, 1), draw(g, "normal", 0, 1)
    points = np.array([-4.0, 0.0, 4.0])
    with np.errstate(all="raise"):
        assert evaluate_op(g.op(ops.SQRT, x), [points]).tolist() == [0, 0, 2]
        assert evaluate_op(g.op(ops.LOG, x), [points]).tolist() == [0, 0, math.log(4)]
        assert evaluate_op(g.op(ops.DIV, x, y), [2.0, points]).tolist() == [-0.5, 0, 0.5]
        assert evaluate_op(g.op(ops.POW, x, y), [points, -0.5]).tolist() == [0, 0, 0.5]
        assert evaluate_op(g.op(ops.EXP, x), [points * 1e3]).tolist() == [0, 1, math.inf]
        assert evaluate_op(g.op(ops.FLOOR, x), [np.array([-0.5, 2.0**80])]).tolist() == [-1, 2**80]


def test_ancestors_of_a_long_chain(g):
    node = draw(g, "normal", 0, 1)
    draw(g, "flip", 0.5)
    for _ in range(5000):
        node = g.op(ops.SIN, node)
    found = [each.id for each in ancestors([node])]
    assert len(found) == 5003 and found == sorted(found)
