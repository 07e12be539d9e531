"""What programs mean, by enumerating their graphs. The expected values are worked out by hand."""

import math
from collections import defaultdict
from fractions import Fraction as F

import numpy as np
import pytest

from hybitc.diagnostics.errors import Source
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.graph import operations as ops
from hybitc.graph.evaluate import evaluate_op
from hybitc.graph.model import Condition, Match
from hybitc.graph.scalars import exact
from hybitc.graph.walk import ancestors

GAP = Missing("d.csv, row 2, column y")


def model_of(text, **data):
    return unroll(parse(Source("model.hyb", text)), data)


def outcomes(node, parameters):
    name = node.draw.family.name
    if name == "flip":
        p = parameters[0] if 0 <= parameters[0] <= 1 else F(1, 2)
        return [(False, 1 - p), (True, p)]
    if name == "categorical":
        return [(k, F(weight) / sum(parameters)) for k, weight in enumerate(parameters)]
    lo, hi = parameters
    return [(k, F(1, hi - lo + 1)) for k in range(lo, hi + 1)]


def posterior(model, node):
    roots = [node] + [each for observation in model.observations for each in observation[:-1]]
    worlds = [({}, F(1))]
    for step in ancestors(roots):
        following = []
        for values, weight in worlds:
            given = [values[argument] for argument in step.args]
            if step.is_draw:
                options = outcomes(step, [exact(each) for each in given])
            else:
                options = [(evaluate_op(step, given, exact=True).item(), 1)]
            following += [({**values, step: value}, weight * p) for value, p in options if p]
        worlds = following
    table = defaultdict(F)
    for values, weight in worlds:
        if all(
            not values[o.guard]
            or (values[o.holds] if isinstance(o, Condition) else values[o.subject] == values[o.value])
            for o in model.observations
        ):
            table[model.graph.labels[values[node]] if node.type == "label" else values[node]] += weight
    return {value: weight / sum(table.values()) for value, weight in table.items()}


def evenly(*values):
    return {value: F(values.count(value), len(values)) for value in values}


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("a ~ flip(0.5); if a { observe(flip(0.25)) }; return a", {True: F(1, 5), False: F(4, 5)}),
        (
            "a ~ flip(0.5); if a { x = 1 } else if flip(0.5) { x = 2 } else { x = 3 }; return x",
            evenly(1, 1, 2, 3),
        ),
        (
            "fun f(k) { if k == 0 { return 5 }; observe(k > 1); return k }\nreturn f(uniform_int(0, 2))",
            evenly(5, 2),
        ),
        (
            "fun first() { for i in range(3) { if flip(0.5) { return i } }; return -1 }\nreturn first()",
            evenly(0, 0, 0, 0, 1, 1, 2, -1),
        ),
        (
            "fun f(k) { x = 0; if k > 0 { if k == 1 { return 9 }; x = k }; return x }\n"
            "return f(uniform_int(0, 2))",
            evenly(0, 9, 2),
        ),
        ("fun no() { observe(false); return true }\na ~ flip(0.5); b = a or no(); return a", {True: 1}),
        ("fun no() { observe(false); return 1 }\nk ~ uniform_int(0, 2); b = 0 < k < no(); return k", {0: 1}),
        ("return 1 < uniform_int(1, 4) < 4", evenly(True, False)),
        ("return [10, 20, 30][uniform_int(-3, 0)]", evenly(10, 20, 30, 10)),
        ("return [[1, 2], [3, 4]][flip(0.5)][uniform_int(0, 1)]", evenly(1, 2, 3, 4)),
        ("return [[1, 2], [3, 4]][flip(0.5)][-1]", evenly(2, 4)),
        ('n, s = [(1, "a"), (2, "b")][flip(0.5)]; observe(n, 2); return s', {"b": 1}),
        ("return [flip(0.5) + 5, 0][flip(0.5)]", evenly(5, 6, 0, 0)),
        ('return choice(["a", "b", "a"])', evenly("a", "b", "a")),
        ("return choice([1 / 3, 2], [0.25, 0.75])", evenly(F(1, 3), 2, 2, 2)),
        ("return categorical([[1, 0], [0.5, 0.5]][flip(0.5)])", evenly(0, 0, 0, 1)),
        ("return round(uniform_int(-3, 5) / 2)", evenly(*[round(k / 2) for k in range(-3, 6)])),
        ("return ceil(uniform_int(-2, 2) / 2)", evenly(-1, 0, 0, 1, 1)),
        ("return fix(uniform_int(-2, 1) / 3, 4, 1)", evenly(-1, F(-1, 2), 0, 0)),
        ("return sum([bernoulli(0.5), flip(0.5)]) * prod([2, 3])", evenly(0, 6, 6, 12)),
        ("return all([any([flip(0.5), flip(0.5)]), true])", evenly(True, True, True, False)),
        ("return max(1, uniform_int(0, 3), min([2, 0]))", evenly(1, 1, 2, 3)),
        ("return 2 ^ uniform_int(-1, 1)", evenly(F(1, 2), 1, 2)),
        ("a ~ flip(0.5); return (a, 1) == (true, 1)", evenly(True, False)),
        (
            "xs = [0 for i in range(5000)]; if flip(0.5) { xs[4321] = 7 }; return xs[4321] + xs[4320]",
            evenly(0, 7),
        ),
        ("a ~ flip(0.5); b ~ flip(0.5); observe(a or b, 1); observe([a, 1], [b, 1]); return a", {True: 1}),
    ],
)
def test_posterior(text, wanted):
    model = model_of(text)
    assert posterior(model, model.queries[0].nodes[0]) == wanted


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("xs = [1, 2]; ys = xs; ys[0] = 9; return xs, ys", [1, 2, 9, 2]),
        ("m = [[1, 2], [3, 4]]; n = m; m[1][-1] = 0; return m[1], n[1]", [3, 0, 3, 4]),
        ("xs = range(100); xs[70] = 0; ys = xs; xs[70] = 1; return ys[70], xs[70], sum(xs)", [0, 1, 4881]),
        ("a, b = 1, 2; a, b = b, a; return a, b", [2, 1]),
        ("return [i * x for i, x in enumerate([5, 6, 7], 1) if i != 2]", [5, 21]),
        ("k = 1\nfun f(a, b = k) { return a + b + k }\nk = 10; return f(0), f(b = 2, a = 1)", [11, 13]),
        ("k = 1\nfun f() { return k }\nreturn [f() for k in [5]]", [1]),
        ("k = 1\nfun f() { k = k + 1; return k }\nreturn f(), k", [2, 1]),
        ("fun f(n) { return if n == 0 then 0 else 1 + f(n - 1) }\nreturn f(1500)", [1500]),
        ("fun len(xs) { return 0 }\nsum = 3; return sum([sum]), len([1]), enumerate([4])", [3, 0, 0, 4]),
        ("return -7 // 2, -7 % 2, -2 ^ 2, 2 ^ 3 ^ 2, 0.1 + 0.2 == 0.3, round(2.5)", [-4, 1, -4, 512, 1, 2]),
        ("return false and 1 / 0 > 0, if true then 1 else [][0], pi", [0, 1, math.pi]),
        ("data n = 3\nreturn n", [3]),
    ],
)
def test_constants(text, wanted):
    assert [query.nodes[0].value for query in model_of(text).queries] == wanted


@pytest.mark.parametrize(
    ("text", "probability"),
    [
        ("d ~ uniform_int(0, 3); q = 12 // d; return q", F(1, 4)),
        ("d ~ uniform_int(0, 3); q = 12 // d; observe(q == 4); return q", F(1, 2)),
        ("d ~ uniform_int(0, 3); q = 12 // d; observe(d > 0); return q", 0),
        ("d ~ uniform_int(0, 3); q = 12 // d; observe(d > 0 and q > 4); return q", 0),
        ("d ~ uniform_int(0, 3); return if d > 0 then 12 // d else 0", 0),
        ("k ~ uniform_int(0, 3); observe([5, 6, 7][k], 5); return k", F(1, 2)),
        ("c ~ flip(0.5); q = if c then 1 / 0 else 1; observe(q == 1); return q", F(1, 2)),
        ("c ~ flip(0.5); q = if c then [1, 2][5] else 1; observe(q == 1); return q", F(1, 2)),
        ("c ~ flip(0.5); if c { observe(flip(2)) }; return c", F(1, 2)),
        ("return categorical([[1, 0], [0.5, 0.7]][flip(0.25)])", F(1, 4)),
        ("return sqrt(uniform_int(-1, 2))", F(1, 4)),
        ("return fix(uniform_int(-5, 4), 3, 0)", F(2, 10)),
    ],
)
def test_probability_of_a_fault(text, probability):
    model = model_of(text)
    (check,) = model.checks
    assert posterior(model, check.fault).get(True, 0) == probability


@pytest.mark.parametrize(
    "text",
    [
        "s ~ exponential(1); return normal(0, 1 / sqrt(s)), log(s), 1 / normal(0, 1)",
        "p ~ beta(1, 1); return categorical([p / 2, 1 - p, 0.5 * p]),"
        " flip(1 - p), flip(sigmoid(normal(0, 1)))",
        "return gamma(2, 1, lo = 1), uniform(0, 1, hi = 0.5), normal(0, 1, hi = normal(0, 1))",
        "k ~ categorical([0.5, 0.5004]); return categorical([[1, 0], [0.2, 0.8]][k])",
    ],
)
def test_no_check_where_the_bounds_rule_a_fault_out(text):
    assert model_of(text).checks == []


def test_one_check_for_each_distinct_fault():
    assert len(model_of("s ~ normal(1, 1); for y in [1, 2, 3] { y ~ normal(0, s) }; return s").checks) == 1


def test_data_is_matched_and_missing_cells_are_skipped():
    text = "data y; m ~ normal(0, 1); y ~ [normal(m, 1) for i in range(3)]; observe(m == y[1]); return m"
    observations = model_of(text, y=[0.5, GAP, 2]).observations
    assert [(type(o), o.value.value) for o in observations] == [(Match, 0.5), (Match, 2)]


def test_an_equality_stays_a_condition():
    (observation,) = model_of("x ~ normal(0, 1); observe(x == 1); return x").observations
    assert observation.holds.op is ops.EQ


def test_queries_have_names_groups_and_the_types_of_the_language():
    model = model_of(
        "c ~ flip(0.5); t = [c, 2]; return t, r = if true then c else 0.5, joint(c, t), c  or\n false"
    )
    assert [(q.name, q.group, [node.type for node in q.nodes]) for q in model.queries] == [
        ("t[0]", "t", ["int"]),
        ("t[1]", "t", ["int"]),
        ("r", None, ["real"]),
        ("joint(c, t)", None, ["bool", "int", "int"]),
        ("c  or false", None, ["bool"]),
    ]
    assert model.queries[3].parts == ("c", "t[0]", "t[1]")


def test_draws_carry_names_truncations_and_pins():
    model = model_of(
        "t = [beta(1, 1) for i in range(2)]; u = t[0]\n"
        'return t, bernoulli(0.5), uniform(0, 4, lo = 1, bits = 3, piece = "linear")'
    )
    draws = [query.nodes[0] for query in model.queries]
    assert [node.draw.name for node in draws[:3]] == ["t[0]", "t[1]", "bernoulli(0.5)"]
    assert draws[2].draw.span.source.name == "model.hyb"
    assert [node.value for node in draws[3].args] == [0, 4, 1, math.inf]
    assert draws[3].draw.pins == (3, None, "linear")


def test_a_conditional_table_is_one_node_for_each_weight():
    text = (
        "a ~ flip(0.5); b ~ flip(0.5); return categorical([[[1, 0], [0.2, 0.8]], [[0, 1], [0.5, 0.5]]][a][b])"
    )
    first, second = model_of(text).queries[0].nodes[0].args
    assert [index.draw.name for index in first.args] == ["a", "b"]
    assert (first.op.array.tolist(), second.op.array.tolist()) == ([[1, 0.2], [0, 0.5]], [[0, 0.8], [1, 0.5]])


def test_a_density_is_its_function_normalised():
    model = model_of(
        "fun f(x) { return sqrt(0.01 - x * x) }\nreturn a = density(f, -0.1, 0.1), b = density(f, -0.1, 0.1)"
    )
    a, b = (query.nodes[0].draw.family for query in model.queries)
    x = np.array([0, 0.05])
    assert np.exp(a.log_density(x, -0.1, 0.1)) == pytest.approx(
        np.sqrt(0.01 - x * x) / (math.pi * 0.005), rel=1e-6
    )
    assert a is b and model.checks == []
