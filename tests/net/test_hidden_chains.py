"""Long chains of discrete draws, against the forward algorithm in SciPy's terms."""

import weakref

import numpy as np
import pytest
from scipy.special import logsumexp
from scipy.stats import norm

from hybitc.count.factored import count_conditional
from hybitc.diagnostics.collector import collector_paused
from hybitc.lower.net.chains import paired
from hybitc.rewrite.net.hidden_chains import find_chain
from tests.net.stages import answered, assert_moments, by_name, density_of, in_order, unrolled

YS = np.random.default_rng(0).normal(1, 2, 40)
THREE = np.array([[0.7, 0.2, 0.1], [0.0, 0.5, 0.5], [0.3, 0.3, 0.4]])

# The step, the matrix that it stands for, and each state's mean given the value before.
CHAINS = {
    "sticky": (
        "s = if flip(sigmoid(a)) then s else 1 - s\n y ~ normal([a, b][s], 1)",
        lambda a: np.array([[1, np.exp(-a)], [np.exp(-a), 1]]) / (1 + np.exp(-a)),
        lambda a, b, last: [a, b],
    ),
    "absorbing, with weights that floats cannot hold": (
        "s = if flip(0.1) then 1 else s\n y ~ normal(if s == 1 then 30 * a else 30 * b, 1)",
        lambda a: np.array([[0.9, 0.1], [0, 1]]),
        lambda a, b, last: [30 * b, 30 * a],
    ),
    "three states that regress on the value before": (
        f"s = categorical({THREE.tolist()}[s])\n y ~ normal([a, b, a * b][s] * last + s, 1)",
        lambda a: THREE,
        lambda a, b, last: np.array([a, b, a * b]) * last + np.arange(3),
    ),
}


@pytest.mark.parametrize("name", CHAINS)
def test_a_chain_is_summed_as_the_forward_algorithm_does(name):
    step, matrix, means = CHAINS[name]
    loop = f"s, last = 0, 0.5\nfor y in ys {{\n{step}\nlast = y\n}}"
    body = f"a ~ normal(0, 1)\nb ~ normal(0, 1)\n{loop}\nreturn a, b"
    density = density_of(unrolled(body, ys=YS))
    assert find_chain(density.model.graph, density.model.factors, set(density.leaves))
    points = np.random.default_rng(1).normal(size=(2, 5))
    expected = []
    for a, b in points.T:
        with np.errstate(divide="ignore"):
            moves = np.log(matrix(a))
            logs = np.log(np.eye(len(moves))[0])
        for last, y in zip([0.5, *YS[:-1]], YS, strict=True):
            logs = logsumexp(logs[:, None] + moves, axis=0) + norm.logpdf(y, means(a, b, last))
        expected.append(logsumexp(logs) + norm.logpdf([a, b]).sum())
    assert density.log_density(points[in_order(density, ["a", "b"])]) == pytest.approx(expected, rel=1e-9)


def test_a_state_of_a_chain_is_counted_and_not_sampled():
    body = "m ~ normal(0, 1)\ns = flip(0.5)\nfor y in ys {\ns = if flip(0.8) then s else not s\n"
    body += "y ~ normal(if s then 2 + m else m, 2)\n}\nreturn s"
    means = np.linspace(-6, 6, 2001)
    forward = np.tile(norm.pdf(means), (2, 1))
    for y in YS:
        forward = (0.8 * forward + 0.2 * forward[::-1]) * norm.pdf(y, [means, 2 + means], 2)
    answer = answered(body, {"ys": YS}, tol=1e-4)
    assert_moments(by_name(answer)["s"], forward[1].sum() / forward.sum(), tol=1e-4)
    assert answer.rounds[-1].bits < 19  # sampled states would need 2^28 points


def test_a_count_frees_its_tables_without_the_cycle_collector():
    tables = np.zeros((2, 2, 3, 5))
    held = weakref.ref(tables)
    with collector_paused():
        assert count_conditional(paired(tables, tables, {}), None, 1 << 30).log_given() == pytest.approx(
            np.log(2)
        )
        del tables
        assert held() is None
