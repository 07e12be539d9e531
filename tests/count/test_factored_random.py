"""The factored engine on random core programs, against enumeration of every assignment."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp

from hybitc.core.terms import Circuit, Flip, Lookup, Observe, Program, Weigh
from hybitc.count import factored
from hybitc.count.arrays import contract, junction_tree, logspace, ordering
from hybitc.count.factored import count_conditional, count_factored, plan_count
from hybitc.count.planner import cut, fuse, prepare, trial

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
MEMORY = 1 << 30


def lazy(array):
    return lambda slices: array[
        tuple(part if n > 1 else slice(None) for part, n in zip(slices, array.shape, strict=True))
    ]


def random_circuit(program, rng, words):
    def pick(count):
        return tuple(words[i] for i in rng.integers(len(words), size=count))

    booleans = [word for word in words if word.size == 2]
    operation = str(
        rng.choice(["linear", "less", "equal", "multiply", "divide", "remainder", "if", "and", "or"])
    )
    if operation in ("if", "and", "or"):
        first, second = (booleans[i] for i in rng.integers(len(booleans), size=2))
        if operation != "if":
            return program.circuit(2, operation, (first, second))
        args = pick(2)
        return program.circuit(max(arg.size for arg in args), "if", (first, *args))
    if operation in ("multiply", "divide", "remainder"):
        a, b = pick(2)
        return program.circuit(
            (a.size - 1) * (b.size - 1 if operation == "multiply" else 1) + 1, operation, (a, b)
        )
    args = pick(rng.integers(5))
    weights = [int(c) for c in rng.integers(-3, 4, size=len(args))]
    ends = [c * (arg.size - 1) for c, arg in zip(weights, args, strict=True)]
    if operation != "linear":
        return program.circuit(2, operation, args, (int(rng.integers(-3, 3)), *weights))
    offset = int(rng.integers(3)) - sum(min(end, 0) for end in ends)
    return program.circuit(offset + sum(max(end, 0) for end in ends) + 1, "linear", args, (offset, *weights))


def random_program(seed, given=()):
    rng = np.random.default_rng(seed)
    program = Program()
    program.log_scale = 0.25
    spread = rng.choice([1.0, 1.0, 400.0])
    words = [program.word(2)]
    program.terms.append(Flip(words[0], (), np.log([0.3, 0.7])))
    program.given = tuple(program.word(size) for size in given)
    words += program.given
    worlds = 2 * math.prod(given)

    def some(most):
        narrow = [word for word in words if word.size <= 12]
        return tuple(narrow[i] for i in rng.permutation(len(narrow))[: rng.integers(most + 1)])

    def shape(scope):
        return [1 if rng.random() < 0.1 else word.size for word in scope]

    def logs(dimensions):
        return np.where(rng.random(dimensions) < 0.08, -np.inf, spread * rng.normal(size=dimensions))

    def table(array):
        return lazy(array) if rng.random() < 0.4 else array

    for _ in range(rng.integers(3, 22)):
        kind = rng.random()
        if kind < 0.45 and worlds < 3000:
            parents, out = some(2), program.word(int(rng.choice([1, 2, 2, 2, 3, 4, 5])))
            weights = logs([*shape(parents), out.size])
            weights[..., 0] = rng.normal()
            normalised = rng.random() < 0.8
            if normalised:
                weights -= logsumexp(weights, axis=-1, keepdims=True)
            program.terms.append(Flip(out, parents, table(weights), normalised))
            words.append(out)
            worlds *= out.size
        elif kind < 0.55:
            parents, out = some(3), program.word(int(rng.integers(1, 9)))
            program.terms.append(Lookup(out, parents, table(rng.integers(out.size, size=shape(parents)))))
            words.append(out)
        elif kind < 0.8:
            words.append(random_circuit(program, rng, [word for word in words if word.size <= 40]))
        elif kind < 0.95:
            parents = some(3)
            program.terms.append(Weigh(parents, table(logs(shape(parents))), None))
        else:
            booleans = [word for word in words if word.size == 2]
            program.terms.append(Observe(booleans[rng.integers(len(booleans))], None))
    program.outputs = {(word,): [] for word in words if rng.random() < 0.4}
    program.ask(some(3) or (words[0],))
    program.outputs = {scope: [] for scope in program.outputs if not set(scope) & set(program.given)}
    return program


def circuit_values(circuit, args, worlds):
    operation, constants = circuit.operation, circuit.constants
    if constants:
        total = np.full(worlds, constants[0]) + sum(
            c * arg for c, arg in zip(constants[1:], args, strict=True)
        )
        return {"linear": total, "less": total < 0, "equal": total == 0}[operation].astype(int)
    if operation == "if":
        return np.where(args[0], args[1], args[2])
    a, b = args
    if operation in ("divide", "remainder"):
        return np.where(b == 0, 0, divmod(a, np.maximum(b, 1))[operation == "remainder"])
    return a | b if operation == "or" else a * b


def enumerate_worlds(program):
    """The value of each word and the log weight, in every assignment of the flips."""
    drawn = [*program.given, *(term.out for term in program.terms if isinstance(term, Flip))]
    columns = np.indices([word.size for word in drawn]).reshape(len(drawn), -1)
    values, weights = dict(zip(drawn, columns, strict=True)), np.full(columns.shape[1], program.log_scale)

    def read(table, scope):
        whole = table([slice(0, word.size) for word in scope]) if callable(table) else table
        found = np.broadcast_to(whole, [word.size for word in scope])[tuple(values[word] for word in scope)]
        return np.broadcast_to(found, weights.shape)

    for term in program.terms:
        if isinstance(term, Flip):
            weights = weights + read(term.log_weights, (*term.parents, term.out))
        elif isinstance(term, Weigh):
            weights = weights + read(term.log_weights, term.parents)
        elif isinstance(term, Lookup):
            values[term.out] = read(term.values, term.parents)
        elif isinstance(term, Circuit):
            values[term.out] = circuit_values(term, [values[arg] for arg in term.args], weights.size)
        else:
            weights = np.where(values[term.condition] == 1, weights, -np.inf)
    return values, weights


def sum_onto(scope, values, weights):
    total = np.full([word.size for word in scope], -np.inf, np.longdouble)
    np.logaddexp.at(total, tuple(values[word] for word in scope), weights.astype(np.longdouble))
    return total.astype(float)


def check_against_enumeration(program, seed, backend=None):
    values, weights = enumerate_worlds(program)
    count = count_factored(program, backend, MEMORY)
    if weights.max() == -np.inf:
        assert count.log_evidence == -np.inf
        return
    evidence = logsumexp(weights)
    # A log weight is itself known only to a few units in its last place.
    tolerance = max(1e-12, 4e-15 * np.abs(weights[weights > -np.inf]).max())
    assert count.log_evidence == pytest.approx(evidence, abs=tolerance, rel=0)
    weights = weights - evidence
    for scope in program.outputs:
        np.testing.assert_allclose(count.log_marginal(scope), sum_onto(scope, values, weights), 0, tolerance)

    rng = np.random.default_rng(seed)
    scopes = [scope for scope in program.outputs for _ in range(rng.integers(3))]
    costs = [(scope, rng.choice([-np.inf, -80, -1, 0, 2], [word.size for word in scope])) for scope in scopes]
    gain = np.full(weights.shape, -np.inf)
    for scope, cost in costs:
        gain = np.logaddexp(gain, cost[tuple(values[word] for word in scope)])
    words = [scope[0] for scope in program.outputs if len(scope) == 1]
    for word, expectation in zip(words, count.log_expectations(costs, words), strict=True):
        np.testing.assert_allclose(expectation, sum_onto((word,), values, weights + gain), 0, tolerance)

    chances = np.exp(weights)
    for word in words:
        mean, variance = count.wide(word).moments()
        assert float(mean) == pytest.approx(chances @ values[word], abs=1e-9 * word.size)
        assert variance == pytest.approx(chances @ (values[word] - float(mean)) ** 2, abs=1e-9 * word.size**2)

    draws = count.sample(2000, rng)
    assert set(draws) == {word for scope in program.outputs for word in scope}
    rows = np.array([np.concatenate([values[word], draws[word]]) for word in draws]).T
    outcomes = np.unique(rows.astype(int), axis=0, return_inverse=True)[1]
    exact = np.bincount(outcomes[: weights.size], chances, outcomes.max() + 1)
    seen = np.bincount(outcomes[weights.size :], minlength=exact.size)
    assert not seen[exact < 1e-12].any()
    assert np.all(np.abs(seen - 2000 * exact) <= 6 * np.sqrt(2000 * exact) + 4)


@pytest.mark.parametrize("seed", range(60))
def test_agrees_with_enumeration(seed):
    check_against_enumeration(random_program(seed), seed)


def use_slices_and_every_order(monkeypatch):
    monkeypatch.setattr(contract, "SLICE", 16)
    monkeypatch.setattr("hybitc.count.arrays.sampling.SLICE", 16)
    monkeypatch.setattr(contract, "_SMALL", 1)
    monkeypatch.setattr(contract, "_SCATTERED", 0)
    monkeypatch.setattr(logspace, "_FEW", 1)
    monkeypatch.setattr(junction_tree, "_LARGEST_EVALUATED", 8)
    monkeypatch.setattr(factored, "_WIDEST_TABULATED", 0)
    monkeypatch.setattr(prepare, "_LARGEST_WHOLE_CIRCUIT", 0)
    monkeypatch.setattr(ordering, "_SEARCH_COST", 0)


@pytest.mark.parametrize("seed", range(200, 240))
def test_agrees_in_slices_with_every_order_tried(seed, monkeypatch):
    use_slices_and_every_order(monkeypatch)
    check_against_enumeration(random_program(seed), seed)


def starve(seed, monkeypatch):
    def starved(program, memory_limit, backend):
        made = plan_count(program, memory_limit, backend)
        made.spare_entries, made.saves_all = seed % 40, False
        return made

    monkeypatch.setattr(factored, "plan_count", starved)


@pytest.mark.parametrize("seed", range(300, 330))
def test_agrees_when_little_can_be_saved(seed, monkeypatch):
    starve(seed, monkeypatch)
    check_against_enumeration(random_program(seed), seed)


def favour_blocks(seed, monkeypatch):
    monkeypatch.setattr(cut, "_BLOCK_COST", 0)
    monkeypatch.setattr(cut, "_ALWAYS_AN_AXIS", seed % 3 + 1)
    monkeypatch.setattr(cut, "_bdd_cost", lambda *_: 0)
    monkeypatch.setattr("hybitc.count.planner.growth._CROWDED_NARROW", seed % 5)


@pytest.mark.parametrize("backend", ["cudd", "oxidd"])
@pytest.mark.parametrize("seed", range(400, 425))
def test_agrees_when_circuits_become_symbolic_blocks(seed, backend, monkeypatch):
    pytest.importorskip("dd.cudd" if backend == "cudd" else "oxidd")
    favour_blocks(seed, monkeypatch)
    check_against_enumeration(random_program(seed), seed, backend)


@pytest.mark.parametrize("seed", range(700, 740))
def test_agrees_when_every_component_is_built_as_a_bdd(seed, monkeypatch):
    monkeypatch.setattr("hybitc.count.planner.plan._DEAR", 0)
    monkeypatch.setattr("hybitc.count.planner.plan._cheaper", lambda _, with_blocks: with_blocks)
    monkeypatch.setattr("hybitc.count.planner.plan._prices", lambda p: [(c.axes, 10**10) for c in p.cliques])
    monkeypatch.setattr("hybitc.count.bdds.weighted._WIDE_LEVEL", seed % 2)
    monkeypatch.setattr(trial, "_FEW_VALUES", 2)
    monkeypatch.setattr(trial, "_SHARED_BY", 1 + seed % 3)
    check_against_enumeration(random_program(seed), seed)


@pytest.mark.parametrize("backend", ["cudd", "oxidd"])
@pytest.mark.parametrize("seed", range(500, 510))
def test_agrees_with_the_plain_engine(seed, backend):
    from hybitc.count.bdds.plain import count_plain

    pytest.importorskip("dd.cudd" if backend == "cudd" else "oxidd")
    program = random_program(seed)
    plain = count_plain(program, backend, MEMORY)
    count = count_factored(program, backend, MEMORY, plan_count(program, MEMORY))
    assert count.log_evidence == pytest.approx(plain.log_evidence, abs=1e-9)
    for scope in program.outputs if plain.log_evidence > -math.inf else ():
        np.testing.assert_allclose(count.log_marginal(scope), plain.log_marginal(scope), 0, 1e-9)


@pytest.mark.parametrize("seed", range(600, 680))
def test_conditional_counts_agree_with_enumeration(seed, monkeypatch):
    if seed % 4 == 1:
        use_slices_and_every_order(monkeypatch)
    elif seed % 4 == 2:
        starve(seed, monkeypatch)
    elif seed % 4 == 3:
        favour_blocks(seed, monkeypatch)
    program = random_program(seed, [(5,), (2,), (4, 3), (3, 1, 2), (1,)][seed % 5])
    given, rng = program.given, np.random.default_rng(seed)
    values, weights = enumerate_worlds(program)
    count = count_conditional(program, None, MEMORY)
    totals = sum_onto(given, values, weights)
    np.testing.assert_allclose(count.log_given(), totals, 0, 1e-10)
    weights = weights - np.where(totals > -np.inf, totals, 0)[tuple(values[word] for word in given)]
    for scope in program.outputs:
        exact = sum_onto((*given, *scope), values, weights)
        np.testing.assert_allclose(count.log_conditional(scope), exact, 0, 1e-10)

    points = np.argwhere(totals > -np.inf)
    if len(points):
        columns = list(np.repeat(points, 300, axis=0).T)
        draws = count.sample_given(columns, rng) | dict(zip(given, columns, strict=True))
        for scope in program.outputs:
            exact = 300 * np.exp(sum_onto((*given, *scope), values, weights))
            seen = np.exp(sum_onto((*given, *scope), draws, np.zeros(len(columns[0]))))
            assert np.all(np.abs(seen - exact) <= 6 * np.sqrt(exact) + 4 * (exact > 1e-9) + 1e-6)


def test_each_given_value_keeps_its_own_digits():
    program = Program()
    point, state, later = program.word(3), program.word(2), program.word(2)
    program.given, program.outputs = (point,), {(state,): []}
    program.terms = [
        Flip(state, (), np.log([0.25, 0.75])),
        Flip(later, (state,), np.log([[0.5, 0.5], [0.9, 0.1]])),
        Weigh((point, later), np.array([[1e300, 1e300], [0.0, math.log(3)], [-1e300, -1e300]]), None),
    ]
    count = count_conditional(program, None, MEMORY)
    np.testing.assert_allclose(count.log_given(), [1e300, math.log(0.25 * 2 + 0.75 * 1.2), -1e300], 1e-14)
    np.testing.assert_allclose(np.exp(count.log_conditional((state,))[1]), [0.5 / 1.4, 0.9 / 1.4], 1e-14)


@pytest.mark.parametrize("seed", range(800, 900))
def test_fusion_keeps_the_count_and_the_joint_posterior(seed, monkeypatch):
    monkeypatch.setattr(fuse, "_LARGEST", [4096, 24][seed % 2])
    program, fused = random_program(seed), Program()
    kept = tuple(dict.fromkeys(word for scope in program.outputs for word in scope))[: seed % 3]
    fused.terms, fused.log_scale = fuse.fuse(program.terms, kept), program.log_scale
    fused.ask(kept)
    values, weights = enumerate_worlds(program)
    count = count_factored(fused, None, MEMORY)
    assert count.log_evidence == pytest.approx(logsumexp(weights), abs=1e-10)
    if kept and count.log_evidence > -np.inf:
        exact = sum_onto(kept, values, weights - count.log_evidence)
        np.testing.assert_allclose(count.log_marginal(kept), exact, 0, 1e-10)
