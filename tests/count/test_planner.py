"""The choice between arrays and a BDD that is built under a budget."""

import itertools
import math

import numpy as np
import pytest

from hybitc.bdd.manager import Budget
from hybitc.core.expand import expand
from hybitc.core.terms import Flip, Observe, Program
from hybitc.count.factored import TooWide, count_factored, plan_count
from tests.core.reference import MEMORY, categorical, coin, each_backend


def reached(program, nodes, link):
    """Whether the first node of a complete, directed graph reaches the last."""
    links = {pair: link() for pair in itertools.permutations(range(nodes), 2) if pair[1]}
    on = {node: links[0, node] for node in range(1, nodes)}
    for _ in range(nodes - 2):
        for source, target in itertools.permutations(on, 2):
            through = program.circuit(2, "and", (on[source], links[source, target]))
            on[target] = program.circuit(2, "or", (on[target], through))
    return on[nodes - 1]


def chance_reached(nodes, p):
    """By the size of the reached set: all its nodes are reached, and no link leaves it."""

    def exactly(size, among):
        return math.comb(among - 1, size - 1) * whole[size] * (1 - p) ** (size * (among - size))

    whole = {}
    for size in range(1, nodes + 1):
        whole[size] = 1 - sum(exactly(smaller, size) for smaller in range(1, size))
    return sum(exactly(size, nodes) * (size - 1) / (nodes - 1) for size in whole)


@each_backend
def test_logic_that_arrays_refuse_is_one_block_with_its_parameter_as_an_axis(backend):
    program, chances = Program(), np.linspace(0.05, 0.6, 12)
    p = categorical(program, np.ones(12))
    last = reached(program, 6, lambda: coin(program, np.log(chances / (1 - chances)), (p,)))
    program.terms.append(Observe(last, None))
    program.ask((p,))
    plan = plan_count(program, MEMORY, backend)
    assert [block.boundary for block in plan.blocks] == [(p,)]
    count, exact = count_factored(program, backend, MEMORY, plan), chance_reached(6, chances)
    assert count.log_evidence == pytest.approx(math.log(exact.mean()), abs=1e-12)
    assert np.exp(count.log_marginal((p,))) == pytest.approx(exact / exact.sum(), abs=1e-12)


@each_backend
def test_comparisons_of_sums_have_their_bits_interleaved(backend):
    program, size = Program(), 700
    a, b, c = (categorical(program, np.ones(size)) for _ in range(3))
    for x, y, z in ((a, b, c), (a, c, b), (b, c, a)):
        total = program.circuit(2 * size - 1, "linear", (x, y), (0, 1, 1))
        program.terms.append(Observe(program.circuit(2, "less", (z, total), (0, 1, -1)), None))
    program.ask((a,))
    count = count_factored(program, backend, MEMORY)
    x, y = np.ogrid[:size, :size]
    triangles = np.maximum(np.minimum(x + y, size) - abs(x - y) - 1, 0).sum(axis=1)
    assert np.exp(count.log_marginal((a,))) == pytest.approx(triangles / triangles.sum(), abs=1e-12)
    assert count.log_evidence == pytest.approx(math.log(triangles.sum() / size**3), abs=1e-12)
    assert count.size()[1] < 20_000


def test_a_uniform_on_any_range_takes_two_flips_for_each_bit():
    program = Program()
    categorical(program, np.ones(1001))
    assert len(expand(program, MEMORY).coins) <= 2 * 10


def products(memo, size, factors):
    program = Program(memo)
    words = [program.word(size) for _ in range(factors)]
    program.terms += [Flip(word, (), np.full(size, -math.log(size))) for word in words]
    for a, b in itertools.combinations(words, 2):
        product = program.circuit(size * size, "multiply", (a, b))
        modulus = program.circuit(252, "linear", (), (251,))
        rest = program.circuit(251, "remainder", (product, modulus))
        program.terms.append(Observe(program.circuit(2, "less", (rest,), (-200, 1)), None))
    return program


@pytest.fixture
def budgets(monkeypatch):
    made = []

    def recorded(nodes):
        made.append(Budget(nodes))
        return made[-1]

    monkeypatch.setattr("hybitc.bdd.manager.Budget", recorded)
    return made


@each_backend
def test_a_failed_trial_is_cheap_and_is_not_repeated_for_a_finer_program(backend, budgets):
    memo = {}
    plans = [plan_count(products(memo, size, 4), MEMORY, backend) for size in (90, 100, 120)]
    assert not any(plan.blocks for plan in plans)
    (budget,) = budgets
    assert 0 < budget.spent < plans[0].cost / 100


def test_a_refusal_comes_only_after_a_trial(budgets):
    with pytest.raises(TooWide):
        plan_count(products({}, 100, 7), 64 << 20)
    assert len(budgets) == 1


def test_a_long_loop_of_logic_leaves_the_planner_almost_nothing():
    program, hops = Program(), 500
    alive = coin(program, np.inf)
    for _ in range(hops):
        left, right = (program.circuit(2, "and", (alive, coin(program, odds))) for odds in (1.0, 2.0))
        alive = program.circuit(2, "or", (left, right))
    program.ask((alive,))
    plan = plan_count(program, MEMORY)
    assert len(plan.cliques) == 1
    survival = math.log1p(-1 / (1 + math.exp(1)) / (1 + math.exp(2)))
    posterior = count_factored(program, None, MEMORY, plan).log_marginal((alive,))
    assert posterior[1] == pytest.approx(hops * survival, abs=1e-11)
