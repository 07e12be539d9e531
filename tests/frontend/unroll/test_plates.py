"""A plate, written out, is the model that its loop unrolls to."""

import random

import numpy as np
import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.data.values import Missing
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll import context
from hybitc.frontend.unroll.unroller import unroll
from hybitc.graph import operations as ops
from hybitc.graph.evaluate import evaluate_op, value_of
from hybitc.graph.walk import ancestors
from hybitc.rewrite.plates import unroll_plates

ROWS = 20
GAP = Missing("d.csv, row 2, column y")
_random = random.Random(1)
DATA = {
    "xs": [round(0.1 * row - 0.5, 1) for row in range(ROWS)],
    "ys": [_random.gauss(0, 1) for _ in range(ROWS)],
    "ks": [_random.randrange(3) for _ in range(ROWS)],
    "gaps": [GAP if row % 3 == 0 else 0.5 + row for row in range(ROWS)],
    "sites": [_random.choice(["north", "south", "east"]) for _ in range(ROWS)],
    "X": [[round(_random.gauss(0, 1), 3) for _ in range(3)] for _ in range(ROWS)],
    "ragged": [[0.5] * (1 + row % 2) for row in range(ROWS)],
}
PRIORS = "a ~ normal(0, 1); s ~ gamma(2, 1); b ~ normal(0, 1, size = 3); z ~ uniform_int(0, 2)"


def model_of(body, data=DATA, queries="a", **options):
    text = "".join(f"data {name}\n" for name in data) + f"{PRIORS}\n{body}\nreturn {queries}"
    return unroll(parse(Source("model.hyb", text)), data, **options)


def looped(monkeypatch, body):
    with monkeypatch.context() as patch:
        patch.setattr(context, "SHORTEST_PLATE", 10**9)
        return model_of(body)


def plates_of(model):
    return {row for observation in model.observations for node in observation[:-1] for row in node.rows}


def trace(model, seed):
    """At one value of the draws: their parameters, and all that each observation on the path says."""
    nodes = ancestors(node for observation in model.observations for node in observation[:-1])
    draws = sorted((node for node in nodes if node.is_draw), key=lambda node: node.draw.span.start)
    rng, values, numbers = random.Random(seed), {}, []
    for node in draws:
        values[node] = rng.random() if node.continuous else rng.randrange(2)
    for node in nodes:
        if not node.is_draw:
            values[node] = evaluate_op(node, [values[argument] for argument in node.args], exact=True)
    for guard, *parts, _ in sorted(model.observations, key=lambda observation: observation.span.start):
        numbers += [values[part] for part in parts] if values[guard] and parts != [model.graph.true] else []
    return [float(x) for x in numbers + [values[argument] for node in draws for argument in node.args]]


PLATES = [
    "for x, y in zip(xs, ys) { y ~ normal(a + b[0] * (x - 0.3), s) }",
    "for t in range(1, 20) { ys[t] ~ normal(a * ys[t - 1] + b[ks[-t]], s) }",
    "for i, row in enumerate(X) { ys[i] ~ normal(sum([b[k] * X[i][k] for k in range(3)]) + row[ks[i]], s) }",
    "for row in X { u ~ normal(a, s); for v in row { v ~ normal(u, 1) } }",
    "for y, k in zip(ys, ks) { m = if k == 0 then 0 else b[k - 1]; y ~ normal(m, s) }",
    "for x, y in zip(xs, ys) { if x > 0 { y ~ normal(a * log(x), sqrt(x)) } else { observe(a > y) } }",
    "for x, y in zip(xs, ys) { if x != 0 and 1 / x > 2 or flip(0.3) { y ~ normal(a, s) } }",
    "for y in gaps { y ~ normal(a, s) }",
    "for y, x in zip(ys, gaps) { y ~ normal(if is_missing(x) then a else log(x), s) }",
    "for y, x in zip(ys, gaps) { if not is_missing(x) and x > 3 { y ~ normal(a * x, s) } }",
    'for y, site in zip(ys, sites) { y ~ normal(if site == "east" then a else 0, s) }',
    'for site in sites { site ~ choice(["north", "south", "east"]) }',
    "for k, x in zip(ks, xs) { k ~ categorical([[0.2, 0.3, 0.5], [0.1, 0.1, 0.8]][x > 0]) }",
    "for k in ks { observe(flip([0.1, 0.2, 0.3][z]), k > 0) }",
    "for y in ys { y ~ if flip(0.4) then normal(a, 1) else normal(0, s) }",
    "if z > 0 { for y in ys { y ~ normal(a, s) } }",
    "for y in ys { v = normal(a, 1); observe(v, y); observe(normal(v, s), 1) }",
    "fun f(x) { if x < 0 { return a }; return sqrt(x) }\nfor x, y in zip(xs, ys) { y ~ normal(f(x), s) }",
    "for i in range(20) { observe(z / 3 <= i / 3); factor(a * i / 7) }",
    "for x in xs { observe(normal(a, 1), (x + 0.2 == 0.3) + floor((x + 0.7) * 10) + round(x * 5)) }",
    "for x in xs { observe(normal(a, 1), x // 0.2 + x % 0.3) }",
    "for i in range(20) { observe(normal(a, 1), (i / 49 * 49 == i) + ceil(i / 3 * 3) + i % 3 + 2 ^ i) }",
    "for x in xs { observe(uniform(-1, s + 2), x + 0.2); observe(flip(min(1, abs(x) + 0.1))) }",
    "for row in ragged { for v in row { v ~ normal(a, s) } }; for y in ys { y ~ normal(a, s) }",
    "ys ~ normal(a + X @ b, s)",
    "mu = a + b[0] * xs; ys[1:] ~ normal(mu[:-1] * mu[3], exp(s * xs[1:]))",
    "level = {site: normal(a, s) for site in sites}; gaps ~ normal(level[sites], 1)",
    "X ~ normal(b, s)",
    "e = a + s * normal(0, 1, size = 20); ys ~ normal(e[ks] + e, 1)",
    "observe(normal([a * x for x in xs if x > -0.35], s) == (xs - mean(xs))[2:] / sd(xs))",
    "X ~ multivariate_normal(b, [[s, 0.1, 0], [0.1, 1, 0], [0, 0, 2]])",
]
LOOPS = [
    "m = 0; for y in ys { y ~ normal(m, s); m = a * y }",
    "for k in ks { for j in range(k) { observe(flip(sigmoid(a))) } }",
    "out = xs; for i in range(20) { out[i] = a * i; ys[i] ~ normal(out[i], s) }",
    "e ~ normal(a, 1, size = 20); for v, y in zip(e, ys) { observe(v, y) }; observe(normal(e[0], s), 1)",
    "for k in ks { observe(6 // (z + k) > 0) }",
]


@pytest.mark.parametrize("body", PLATES + LOOPS)
def test_a_plate_means_what_its_loop_does(monkeypatch, body):
    model, wanted = model_of(body), looped(monkeypatch, body)
    assert len(plates_of(model)) == (body in PLATES)
    assert not plates_of(wanted)
    assert (model.used, model.skipped) == (wanted.used, wanted.skipped)
    written = unroll_plates(model)
    for seed in range(2):
        assert trace(written, seed) == pytest.approx(trace(wanted, seed), rel=1e-12, abs=1e-14)


@pytest.mark.parametrize(
    "body",
    [
        "for x, y in zip(xs, ys) { y ~ normal(a * log(x), s) }",
        "for x, y in zip(xs, ys) { y ~ normal(a / x, s) }",
        "for x, y in zip(xs, ys) { y ~ normal(a, x + 0.5) }",
        "for x, y in zip(gaps, ys) { y ~ normal(a * x, s) }",
        "for i, y in enumerate(ys) { y ~ normal(b[i], s) }",
        "for x in xs { v = uniform(x * 2, x + 1) }",
        "ys ~ normal(a, 1 / (xs + 0.2 - 0.3) ^ 2)",
        'ys ~ normal({"north": a}[sites], s)',
    ],
)
def test_a_fault_of_the_data_has_the_message_of_the_loop(monkeypatch, body):
    with pytest.raises(HybitError) as plated:
        model_of(body)
    with pytest.raises(HybitError) as wanted:
        looped(monkeypatch, body)
    assert str(plated.value) == str(wanted.value)


def test_the_size_of_a_regression_does_not_depend_on_its_rows():
    def size(rows):
        X = np.random.default_rng(0).normal(size=(rows, 100)).tolist()
        model = model_of(
            "w ~ normal(0, 1, size = 100); y ~ normal(X @ w, s)", {"X": X, "y": [x[0] for x in X]}
        )
        assert model.used == rows
        return len(ancestors(model.observations[0][:-1]))

    assert size(200) == size(2000) < 450


def test_rows_are_not_steps(monkeypatch):
    monkeypatch.setattr(context, "UNROLLED_STEPS", 20_000)
    (observation,) = model_of("for i in range(100_000) { observe(normal(a, s), i) }").observations
    assert observation.guard.op is ops.EVERY


def test_a_loop_variable_that_was_bound_before_keeps_its_last_value():
    model = model_of("y = 0; for y in xs { observe(normal(a, s), y) }", queries="y")
    assert plates_of(model)
    assert model.queries[0].nodes[0].value == 1.4


@pytest.mark.parametrize(
    ("body", "used", "skipped"),
    [
        ("gaps ~ normal(a, s)", 13, 7),
        ("for y in ys { if flip(0.5) { y ~ normal(a, 1) } else { y ~ normal(0, s) } }", 20, 0),
        (
            "for x, y in zip(xs, ys) { if x < 0 { y ~ normal(a, 1) } else if x > 1 { y ~ normal(0, s) } }",
            9,
            0,
        ),
    ],
)
def test_observations_are_counted(body, used, skipped):
    model = model_of(body)
    assert (model.used, model.skipped) == (used, skipped)


def test_a_recurrence_on_a_list_does_not_copy_its_history_at_every_step():
    def size(steps):
        return len(
            model_of(f"v = xs; for t in range({steps}) {{ v = a * v + s; ys ~ normal(v, 1) }}").graph.nodes
        )

    assert size(120) < 2.2 * size(60)


def test_a_long_sum_of_log_weights_is_a_plate():
    model = model_of("factor(sum(-(ys - a) ^ 2))")
    factors = unroll_plates(model).observations
    assert len(model.observations) == 1
    weights = [value_of(each.log_weight, {model.queries[0].nodes[0]: 0.5}) for each in factors]
    assert weights == pytest.approx([-((y - 0.5) ** 2) for y in DATA["ys"]])
