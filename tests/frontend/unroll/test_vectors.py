"""Vectors, dicts and the distributions of lists, against hand calculation, NumPy and SciPy."""

import math
from fractions import Fraction as F
from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.graph.evaluate import value_of
from tests.oracle.solving import solve

SPREAD = [[2, 0.6, -0.3], [0.6, 1, 0.2], [-0.3, 0.2, 0.5]]


def model_of(text, data=None, **options):
    return unroll(parse(Source("model.hyb", text)), data or {}, **options)


def values_of(text, **data):
    declared = "".join(f"data {name}\n" for name in data)
    return [query.nodes[0].value for query in model_of(declared + text, data).queries]


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("return [[1, 2], [3, 4]] - [1, 2], -[1, 2]", [0, 0, 2, 2, -1, -2]),
        ("return 0 < [1, 5] < 3, 1 < 0 < 2 * [1, 2], [1, 2] == [1, 2]", [1, 0, 0, 0, 1]),
        (
            "xs = range(20); return xs[::-7], xs[[1, -1]], (xs * 0.1)[3:5]",
            [19, 12, 5, 1, 19, F(3, 10), F(2, 5)],
        ),
        ("m = [[1, 2], [3, 4]]; m[1][0] *= 5; m[0] += 1; m /= 2; return m", [1, F(3, 2), F(15, 2), 2]),
        (
            'd = {"a": 1}; e = d; d["b"] = 3; d["a"] += 5; return d[["b", "a"]], len(e), values(d)',
            [3, 6, 1, 6, 3],
        ),
        ("return {k % 3: k for k in range(40) if k > 4}", [5, 6, 7]),
        (
            "return sort([1 / 3, 0.2, -1]), unique([2, 1, 2.0]), cumsum([1, 2])",
            [-1, F(1, 5), F(1, 3), 2, 1, 1, 3],
        ),
        (
            "return sum(1 / (range(20) + 1)), sum(2 ^ range(99))",
            [sum(F(1, k) for k in range(1, 21)), 2**99 - 1],
        ),
        (
            "return max(range(100) * 0.1), min(1 / (range(100) + 1)), floor(log10(1000))",
            [F(99, 10), F(1, 100), 3],
        ),
    ],
)
def test_constants(text, wanted):
    assert values_of(text) == wanted


@pytest.mark.parametrize("rows", [3, 40])
def test_functions_of_data_agree_with_numpy(rows):
    rng = np.random.default_rng(rows)
    x, X, W = rng.random(rows), rng.normal(size=(rows, 2)), rng.normal(size=(2, 3))
    wanted = {
        "X @ W": X @ W,
        "x @ X": x @ X,
        "transpose(X) @ X": X.T @ X,
        "(mean(x), sd(x), logsumexp(1000 * x))": [x.mean(), x.std(ddof=1), special.logsumexp(1000 * x)],
        "softmax(x)": special.softmax(x),
        "logit(x) + lgamma(x) + log10(x)": special.logit(x) + special.gammaln(x) + np.log10(x),
        "normal_cdf(x, 1, 2) + atan2(x, -1)": stats.norm.cdf(x, 1, 2) + np.arctan2(x, -1),
        "tan(x) * tanh(x) + log1p(x) * expm1(x)": np.tan(x) * np.tanh(x) + np.log1p(x) * np.expm1(x),
    }
    for text, array in wanted.items():
        found = values_of(f"return {text}", x=x.tolist(), X=X.tolist(), W=W.tolist())
        assert found == pytest.approx(np.ravel(array), rel=1e-11), text


def test_long_data_stay_decimals():
    text = "return sum(x) == 3, sum(floor(30 * (x + 0.7))), all(x + 0.2 <= 0.3)"
    assert values_of(text, x=[0.1] * 30) == [1, 720, 1]


@pytest.mark.parametrize("length", range(1, 10))
def test_sort_orders_every_list_of_bits(length):
    """By the zero-one principle, it then orders every list."""
    model = model_of(f"bits = flip(0.5, size = {length}); return bits, sort(bits)")
    nodes, bits = (
        [query.nodes[0] for query in model.queries],
        np.array([*product([0, 1], repeat=length)], bool),
    )
    given = dict(zip(nodes[:length], bits.T, strict=True))
    assert (np.sort(bits) == np.array([value_of(node, given) for node in nodes[length:]]).T).all()


@pytest.mark.parametrize(
    ("text", "means"),
    [
        ("xs = [0, 0, 0]; for i in range(2) { xs[uniform_int(-1, 0)] += 1 }; return xs", [1, 0, 1]),
        (
            'd = {"a": 1, "b": 10}; k = choice(["a", "b"], [0.25, 0.75]); d[k] *= 2; return d[k], d',
            [15.5, 1.25, 17.5],
        ),
        ("return multinomial(5, [0.2, 0, 0.3, 0.5])", [1, 0, 1.5, 2.5]),
        ("return multinomial(uniform_int(2, 4), [[0.2, 0.8], [1, 0]][flip(0.5)])", [1.8, 1.2]),
        ("return binomial(3, [0.5, 0.25][flip(0.5)], lo = 3), uniform_int(0, 5, lo = 2)", [3, 3.5]),
        ("return dirichlet([1, 2, 5])[1]", [2 / 8]),
        (
            "p ~ dirichlet([1, 2, 5]); observe(multinomial(4, p), [3, 0, 1]); return p[2]",
            [6 / 12],
        ),
        ("f ~ multivariate_normal([1, 2], [[2, 0.6], [0.6, 1]]); return f[0] * f[1], f[1] ^ 2", [2.6, 5]),
        ("return flat(lo = 1, hi = 4)", [2.5]),
    ],
)
def test_means(text, means):
    assert [query.mean for query in solve(text, tol=1e-3).queries] == pytest.approx(means, rel=2e-3)


@pytest.mark.parametrize(
    ("law", "value", "log_density"),
    [
        ("dirichlet([k, 2, 0.5])", [0.2, 0.7, 0.1], lambda k, v: stats.dirichlet.logpdf(v, [k, 2, 0.5])),
        ("dirichlet([k, 2, 3])", [None, 0.7, None], lambda k, v: stats.beta.logpdf(0.7, 2, k + 3)),
        (
            "multinomial(6, [k / 5, 0.5 - k / 5, 0.5])",
            [1, 2, 3],
            lambda k, v: stats.multinomial.logpmf(v, 6, [k / 5, 0.5 - k / 5, 0.5]),
        ),
        (
            "multinomial(5 + k, [0.2, 0.3, 0.5])",
            [None, None, 4],
            lambda k, v: stats.binom.logpmf(4, 5 + k, 0.5),
        ),
        (
            f"multivariate_normal([0, k, 1], k * {SPREAD})",
            [0.3, 2, -1],
            lambda k, v: stats.multivariate_normal.logpdf(v, [0, k, 1], k * np.array(SPREAD)),
        ),
        (
            f"multivariate_normal([0, k, 1], {SPREAD})",
            [None, 2, -1],
            lambda k, v: stats.multivariate_normal.logpdf(v[1:], [k, 1], np.array(SPREAD)[1:, 1:]),
        ),
        (
            f"multivariate_normal([0, k, 1], {SPREAD})",
            [[0.1 * i, 2, 1] for i in range(16)],
            lambda k, v: stats.multivariate_normal.logpdf(v, [0, k, 1], SPREAD).sum(),
        ),
        (
            "poisson(k, lo = 1, hi = 3)",
            [2, 3],
            lambda k, v: (stats.poisson.logpmf(v, k) - math.log(stats.poisson.pmf([1, 2, 3], k).sum())).sum(),
        ),
        ("flat(lo = k)", [1.5, 7], lambda k, v: 0 if k == 1 else -math.inf),
    ],
)
def test_observed_lists_agree_with_scipy(law, value, log_density):
    answer = solve(f"data v\nk ~ uniform_int(1, 2); v ~ {law}; return k", {"v": value})
    logs = [log_density(k, value) for k in (1, 2)]
    assert answer.log_evidence == pytest.approx(special.logsumexp(logs) - math.log(2), abs=1e-9)
    assert answer.queries[0].mean == pytest.approx(special.softmax(logs) @ [1, 2], abs=1e-9)


def test_rounding_does_not_make_a_smooth_covariance_indefinite():
    model = model_of(
        "a ~ half_cauchy(1); r ~ gamma(2, 1); xs = range(12)\n"
        "cov = [[a ^ 2 * exp(-(u - v) ^ 2 / r ^ 2) + (u == v) * 1e-10 for v in xs] for u in xs]\n"
        "return a, r, multivariate_normal(0 * xs, cov)"
    )
    sizes, lengths = np.meshgrid(np.logspace(-3, 8, 40), np.logspace(-1, 6, 60))
    given = {model.queries[0].nodes[0]: sizes, model.queries[1].nodes[0]: lengths}
    (check,) = model.checks
    assert not value_of(check.fault, given).any()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r ~ uniform(0, 2); return multivariate_normal([0, 0], [[1, r], [r, 1]])", "not positive definite"),
        (
            "r ~ choice([0, 0.3]); return multivariate_normal([0, 0], [[0.1, r], [r, 0.9]])[0]",
            "not positive definite",
        ),
        ("r ~ flip(0.5); return multivariate_normal([0, 0], [[1, r / 2], [0, 1]])", "not symmetric"),
        ('return {"a": 1}[choice(["a", "z"])]', 'no key "z"'),
        ("return poisson(flip(0.5), lo = 1)", "leaves nothing"),
    ],
)
def test_random_faults(text, message):
    with pytest.raises(HybitError, match=message):
        solve(text)


def test_queries_know_where_they_stand():
    (query,) = model_of('return m = {"north": [flip(0.5)]}').queries
    assert (query.name, query.group, query.root) == ("m[north][0]", "m[north]", "m")
    assert query.path == (("north", True), (0, False))


@pytest.mark.parametrize(
    ("statement", "kept"),
    [
        ("ys ~ normal(mu, 1)", False),
        ("observe(normal(mu[0], 1) == 2)", False),
        ("observe(normal(0, 1), ys[0] - mu[0])", False),
        ("ys ~ multivariate_normal(mu, [[1, 0], [0, 1]])", False),
        ("for y in ys { if y > 0 { observe(flip(0.5)) } }", False),
        ("fun gap(y) { return (y - mu[0]) ^ 2 }\nw = gap(ys[1]); factor(-w)", False),
        ("observe(mu[0] < mu[1])", True),
        ("factor(-mu[0])", True),
    ],
)
def test_a_check_of_the_prior_keeps_only_what_is_said_of_draws(statement, kept):
    text = f"data ys = [1, 2]\nmu ~ normal(0, 1, size = len(ys))\n{statement}\nreturn mu"
    assert model_of(text).observations
    assert bool(model_of(text, prior=True).observations) == kept
