"""The factored engine on long and wide programs: answers, the costs of plans, and limits."""

import itertools
import math
import pickle
import time
import tracemalloc
from fractions import Fraction

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import binom

from hybitc.core.terms import Flip, Lookup, Observe, Program, Weigh
from hybitc.count.factored import OutOfTime, TooWide, count_factored, plan_count
from hybitc.diagnostics.errors import Source, Span

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MEMORY = 1 << 30


@pytest.fixture(params=["cudd", "oxidd"])
def backend(request):
    pytest.importorskip("dd.cudd" if request.param == "cudd" else "oxidd")
    return request.param


def draw(program, logs, parents=(), name="", span=None):
    """An output word with these log weights, which need not sum to 1."""
    word = program.word(np.shape(logs)[-1], name, span)
    program.terms.append(Flip(word, parents, np.asarray(logs), False))
    program.ask((word,), name)
    return word


def coin(program, chances, parents=(), place=None):
    word = program.word(2)
    logs = np.stack([np.log1p(-np.asarray(chances)), np.log(chances)], axis=-1)
    program.terms.append(Flip(word, parents, logs, True, place))
    return word


def wired(program, bits, chances=0.5, parents=()):
    flips = tuple(coin(program, chances, parents, -1 - place) for place in range(bits))
    return program.circuit(1 << bits, "linear", flips, (0, *[1 << k for k in reversed(range(bits))]))


def assert_marginals(count, words, joint, tolerance=1e-11):
    evidence = logsumexp(joint)
    assert count.log_evidence == pytest.approx(evidence, rel=1e-14, abs=tolerance)
    for axis, word in enumerate(words):
        exact = logsumexp(joint, tuple(other for other in range(joint.ndim) if other != axis)) - evidence
        np.testing.assert_allclose(count.log_marginal((word,)), exact, 1e-14, tolerance)


def test_far_tails_keep_their_logs():
    program = Program()
    x = draw(program, -1e9 * np.arange(300.0))
    y = draw(program, np.where(np.eye(300), 0.0, -np.inf), (x,))
    np.testing.assert_allclose(
        count_factored(program, None, MEMORY).log_marginal((y,)), -1e9 * np.arange(300)
    )


def test_a_rare_event_survives_negation():
    program = Program()
    common = program.circuit(2, "linear", (coin(program, 1e-30),), (1, -1))
    both = program.circuit(2, "and", (common, program.circuit(2, "linear", (coin(program, 2e-30),), (1, -1))))
    program.ask((both,))
    assert math.exp(count_factored(program, None, MEMORY).log_marginal((both,))[0]) / 3e-30 == pytest.approx(
        1, 1e-12
    )


def test_barren_terms_are_never_read():
    program = Program()
    x = draw(program, np.log([0.25, 0.75]))
    program.terms.append(Flip(program.word(1 << 40), (x,), lambda slices: 1 / 0))
    program.terms.append(Weigh((x,), np.zeros(2), None))
    count = count_factored(program, None, MEMORY)
    assert count.log_evidence == pytest.approx(0, abs=1e-15)
    assert count.size() == (42, 0)


@pytest.mark.parametrize("spread", [1.0, 2000.0])
@pytest.mark.parametrize("zeros", [0.0, 0.9])
def test_a_cycle_of_large_factors(spread, zeros):
    rng = np.random.default_rng(1)
    program, sizes = Program(), (60, 70, 90)
    words = [draw(program, np.zeros(size)) for size in sizes]
    joint = np.zeros(sizes)
    for a, b in itertools.combinations(range(3), 2):
        shape = (sizes[a], sizes[b])
        logs = np.where(rng.random(shape) < zeros, -np.inf, spread * rng.normal(size=shape))
        program.terms.append(Weigh((words[b], words[a]), logs.T, None))
        joint += np.expand_dims(logs, 3 - a - b)
    assert_marginals(count_factored(program, None, MEMORY), words, joint)


@pytest.mark.parametrize("operation", ["linear", "less", "equal"])
@pytest.mark.parametrize("weights", [(1, 1), (1, -1), (-2, 1), (-2, -3), (6, 6)])
def test_weighted_sums_of_long_words(operation, weights):
    rng = np.random.default_rng(2)
    program = Program()
    logs = [-((np.arange(size) - size / 3) ** 2) / 50 + rng.normal(size=size) for size in (1100, 500)]
    logs[1][::7] = -np.inf
    words = [draw(program, row) for row in logs]
    sums = np.add.outer(weights[0] * np.arange(1100), weights[1] * np.arange(500))
    offset = -int(sums.min() if operation == "linear" else sums[400, 200])
    values = {"linear": sums + offset, "less": sums + offset < 0, "equal": sums + offset == 0}[
        operation
    ].astype(int)
    out = program.circuit(int(values.max()) + 1, operation, tuple(words), (offset, *weights))
    program.ask((out,))
    tilt = rng.normal(size=out.size)
    program.terms.append(Weigh((out,), tilt, None))
    joint = np.add.outer(*logs) + tilt[values]
    count = count_factored(program, None, MEMORY)
    assert_marginals(count, words, joint)
    exact = np.full(out.size, -np.inf)
    np.logaddexp.at(exact, values, joint - logsumexp(joint))
    np.testing.assert_allclose(count.log_marginal((out,)), exact, 1e-13, 1e-10)


def test_a_function_adds_no_axis_to_its_step():
    rng = np.random.default_rng(3)
    program, steps = Program(), 6
    taps = rng.dirichlet(np.ones(3), (512, 64))
    table = rng.integers(512, size=taps.shape)
    state, exact = draw(program, np.full(512, -math.log(512))), np.full(512, 1 / 512)
    for _ in range(steps):
        x = draw(program, np.full(64, -math.log(64)))
        inputs = (state, x, draw(program, np.log(taps), (state, x)))
        state = program.word(512)
        program.terms.append(Lookup(state, inputs, lambda slices: table[tuple(slices)]))
        exact = np.bincount(table.ravel(), (exact[:, None, None] * taps / 64).ravel(), 512)
    program.ask((state,))
    plan = plan_count(program, MEMORY)
    assert plan.cost < 3 * steps * taps.size
    np.testing.assert_allclose(
        np.exp(count_factored(program, None, MEMORY, plan).log_marginal((state,))), exact, 1e-12
    )


def test_a_hidden_chain_with_one_rate_costs_a_constant_for_each_step():
    rng = np.random.default_rng(4)
    program, rates, steps = Program(), np.linspace(0.01, 0.5, 50), 1000
    rate, on = draw(program, np.zeros(50)), coin(program, 0.5)
    forward, scale = np.full((50, 2), 0.5), 0.0
    for logs in rng.normal(size=(steps, 2)) - 3:
        on = program.circuit(2, "equal", (on, coin(program, rates, (rate,))), (-1, 1, 1))
        program.terms.append(Weigh((on,), logs, None))
        forward = (forward * (1 - rates[:, None]) + forward[:, ::-1] * rates[:, None]) * np.exp(logs)
        scale, forward = scale + math.log(forward.max()), forward / forward.max()
    program.ask((on,))
    plan = plan_count(program, MEMORY)
    assert plan.cost < 12 * 50 * steps
    assert_marginals(count_factored(program, None, MEMORY, plan), [rate, on], np.log(forward) + scale, 1e-10)


def test_a_long_disjunction_and_a_long_sum():
    program = Program()
    coins = tuple(coin(program, 0.001) for _ in range(1000))
    anything = program.circuit(2, "or", coins)
    total = program.circuit(41, "linear", tuple(coin(program, 0.3) for _ in range(40)), (40, *[-1] * 40))
    program.outputs = {(anything,): [], (total,): []}
    count = count_factored(program, None, MEMORY)
    assert count.log_marginal((anything,))[0] == pytest.approx(1000 * math.log1p(-0.001), abs=1e-12)
    np.testing.assert_allclose(count.log_marginal((total,)), binom.logpmf(np.arange(41), 40, 0.7), 0, 1e-12)


def test_two_functions_of_one_long_sum_share_its_partial_sums():
    program = Program()
    parts = tuple(draw(program, binom.logpmf(np.arange(64), 63, 0.5)) for _ in range(30))
    total = program.circuit(30 * 63 + 1, "linear", parts, (0, *[1] * 30))
    over = program.circuit(2, "less", parts, (3 * 1500, *[-3] * 30))
    program.outputs = {(total,): [], (over,): []}
    plan = plan_count(program, MEMORY)
    assert plan.cost < 30 * 64 * total.size
    count, exact = count_factored(program, None, MEMORY, plan), binom.logpmf(np.arange(total.size), 1890, 0.5)
    np.testing.assert_allclose(count.log_marginal((total,)), exact, 0, 1e-10)
    assert count.log_marginal((over,))[1] == pytest.approx(logsumexp(exact[1501:]), abs=1e-10)


def test_a_function_is_substituted_into_each_reader_separately():
    program = Program()
    switch, early, late = (draw(program, np.zeros(size)) for size in (100, 256, 256))
    for year in range(100):
        before = program.circuit(2, "less", (switch,), (-year, 1))
        program.terms += [Weigh((before, rate), np.zeros((2, 256)), None) for rate in (early, late)]
    assert math.prod(word.size for word in plan_count(program, MEMORY).widest) <= 2 * 100 * 256


def test_mixture_rows_share_one_accumulator():
    rng = np.random.default_rng(5)
    program, size = Program(), 40
    shares = np.linspace(0.1, 0.9, size)
    words = [draw(program, np.zeros(size)) for _ in range(3)]
    joint = np.zeros((size,) * 3)
    for first, second in rng.normal(size=(150, 2, size)):
        which = coin(program, shares, (words[0],))
        program.terms.append(Weigh((which, words[1]), np.stack([first, 0 * first]), None))
        program.terms.append(Weigh((which, words[2]), np.stack([0 * second, second]), None))
        joint += np.log(
            np.outer(1 - shares, np.exp(first))[..., None] + np.outer(shares, np.exp(second))[:, None]
        )
    count_factored(program, None, MEMORY)  # late imports must not count
    tracemalloc.start()
    count = count_factored(program, None, MEMORY)
    count.log_marginal((words[0],))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 20 * joint.nbytes
    assert_marginals(count, words, joint)


def test_a_long_smoother_is_recomputed_within_a_small_memory_limit():
    program, size, steps, limit = Program(), 100, 300, 8 << 20
    kernel = -(np.subtract.outer(np.arange(size), np.arange(size)) ** 2) / 30
    states = [draw(program, np.zeros(size))]
    for _ in range(steps):
        states.append(program.word(size))
        program.terms.append(
            Flip(states[-1], (states[-2],), lambda slices: kernel[tuple(slices)].copy(), False)
        )
        program.ask((states[-1],))
    count_factored(program, None, MEMORY)  # late imports must not count
    tracemalloc.start()
    count = count_factored(program, None, limit)
    middle = count.log_marginal((states[100],))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < limit < steps * kernel.nbytes
    step = np.exp(kernel) / 10
    exact = np.linalg.matrix_power(step, 100).sum(0) * np.linalg.matrix_power(step, 200).sum(1)
    np.testing.assert_allclose(np.exp(middle), exact / exact.sum(), 1e-11)


def test_thirty_bit_words_stay_symbolic(backend):
    program, n = Program(), 1 << 30
    a, b = wired(program, 30), wired(program, 30)
    program.terms.append(Observe(program.circuit(2, "less", (a, b), (0, 1, -1)), None))
    small = program.circuit(2, "less", (a, b), (-n // 2, 1, 1))
    program.outputs = {(a,): [], (b,): [], (small,): []}
    count = count_factored(program, backend, MEMORY)
    assert count.log_evidence == pytest.approx(math.log((n - 1) / (2 * n)), abs=1e-12)
    assert float(count.wide(a).moments()[0]) == pytest.approx(Fraction(n - 2, 3), rel=1e-12)
    assert math.exp(count.log_marginal((small,))[1]) == pytest.approx(n / (8 * (n - 1)), rel=1e-12)
    draws = count.sample(200, np.random.default_rng(6))
    assert np.all(draws[a] < draws[b])
    assert np.array_equal(draws[small] == 1, draws[a] + draws[b] < n // 2)


def test_bits_that_depend_on_one_index_join_their_block(backend):
    program, chances = Program(), np.linspace(0.2, 0.7, 16)
    piece = draw(program, np.full(16, -math.log(16)))
    x = wired(program, 24, chances, (piece,))
    program.ask((x,))
    plan = plan_count(program, MEMORY)
    assert math.prod(word.size for word in plan.widest) <= 16
    mean = count_factored(program, backend, MEMORY, plan).wide(x).moments()[0]
    assert float(mean) == pytest.approx(chances.mean() * (2**24 - 1), rel=1e-12)


@pytest.mark.parametrize("scale", [1, 10**25])
def test_a_wide_function_of_narrow_words_is_listed_through_them(scale):
    program = Program()
    x, y = (draw(program, np.zeros(600)) for _ in range(2))
    product = program.circuit(599**2 + 1, "multiply", (x, y))
    scaled = program.circuit(599**2 * scale + 8, "linear", (product,), (7, scale))
    program.outputs = {(scaled,): []}
    values = np.sort(np.outer(np.arange(600), np.arange(600)).ravel())
    marginal = count_factored(program, None, MEMORY).wide(scaled)
    mean, variance = marginal.moments()
    assert (float(mean), variance) == pytest.approx(
        (7 + scale * values.mean(), scale**2 * values.var()), rel=1e-11
    )
    assert marginal.between(-5, 7 + 1000 * scale) == pytest.approx((values < 1000).mean(), rel=1e-11)
    assert marginal.below([7, 7 + 1000 * scale], [0.5, 0.0]) == pytest.approx(
        [(values == 0).mean() / 2, (values < 1000).mean()], rel=1e-11
    )
    assert marginal.between(0, 10**40) == pytest.approx(1, rel=1e-11)
    assert [marginal.quantile(q) for q in (0, 0.3, 1)] == [
        7 + scale * int(values[k]) for k in (0, 107_999, -1)
    ]


def tied(size):
    program, source = Program(), Source("m.hyb", "a\nb\nc\nd\n")
    words = [
        draw(program, np.zeros(size), (), name, Span(source, 2 * k, 2 * k + 1))
        for k, name in enumerate("abcd")
    ]
    for pair in itertools.combinations(words, 2):
        program.terms.append(Weigh(pair, lambda slices: 1 / 0, None))
    return program


@pytest.mark.parametrize(("size", "reason"), [(4096, "operations"), (400, "memory limit")])
def test_too_wide_names_the_tied_words_before_any_table_is_read(size, reason):
    with pytest.raises(TooWide, match=f"`a`, `b`, `c` and `d` are tied together.*{reason}") as caught:
        plan_count(tied(size), MEMORY)
    assert (caught.value.kind, caught.value.line) == ("limit", 1)
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_deadline_that_has_passed_stops_the_count():
    with pytest.raises(OutOfTime) as caught:
        count_factored(tied(10), None, MEMORY, deadline=time.monotonic() - 1)
    assert caught.value.kind == "limit"
