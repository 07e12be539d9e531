"""Events on sums, with the largest term integrated out."""

import math

import numpy as np
import pytest
from scipy import stats

from hybitc.inference.net.chances import chance_of
from hybitc.inference.net.outcomes import Reader
from tests.net.stages import answered, assert_moments, by_name, density_of, unrolled

COUNTS = np.arange(1, 5)
# The model, and the probability of its event.
EVENTS = {
    "guarded terms": (
        "return e = sum([if flip(0.3) then gamma(2, 1) else 0 for k in range(4)]) > 6",
        stats.binom.pmf(COUNTS, 4, 0.3) @ stats.gamma.sf(6, 2 * COUNTS),
    ),
    "no term present": (
        "return e = sum([if flip(0.3) then gamma(2, 1) else 0 for k in range(4)]) <= 1",
        0.7**4 + stats.binom.pmf(COUNTS, 4, 0.3) @ stats.gamma.cdf(1, 2 * COUNTS),
    ),
    "a running total of random length": (
        "n ~ uniform_int(1, 4)\nt = 0\n"
        "for i in range(4) { if i < n { t = t + exponential(1) } }\nreturn e = t > 5",
        stats.gamma.sf(5, COUNTS).mean(),
    ),
    "both signs, and a term that is read twice": (
        "a ~ normal(0, 1)\nreturn e = not (2 * normal(1, 1) - normal(a, 2) + 3 * a < 7)",
        stats.norm.sf(7, 2, math.sqrt(12)),
    ),
    "both branches": (
        "return e = (if flip(0.4) then normal(1, 1) else 2 - normal(0, 2)) + normal(0, 1) > 4",
        0.4 * stats.norm.sf(4, 1, math.sqrt(2)) + 0.6 * stats.norm.sf(4, 2, math.sqrt(5)),
    ),
}


@pytest.mark.parametrize("side", [False, True])
@pytest.mark.parametrize("name", EVENTS)
def test_the_mean_chance_of_each_side_is_its_probability(name, side):
    body, probability = EVENTS[name]
    density = density_of(unrolled(body))
    model = density.model
    chance = chance_of(model.graph, model.queries[0].nodes[0], side)
    scores = np.random.default_rng(0).normal(size=(len(model.scores), 40_000))
    (outcomes,) = Reader(density, [(chance,)]).read_directly(scores, [0])
    shares = outcomes.shares[outcomes.columns[0][:, 0]][0]
    assert shares.std() < 1
    assert shares.mean() == pytest.approx(probability, abs=4 * shares.std() / 200)


def test_an_event_with_no_term_of_its_own_has_no_chance():
    model = density_of(unrolled("a ~ normal(0, 1)\nreturn e = a + exp(a) > 2")).model
    assert chance_of(model.graph, model.queries[0].nodes[0], True) is None


def test_a_rare_sum_of_heavy_tails():
    answer = answered("return e = sum(cauchy(0, 1, size = 10)) > 1e4", tol=1e-3)
    assert_moments(by_name(answer)["e"], stats.cauchy.sf(1e3), tol=1e-3)
    assert answer.rounds[-1].bits < 19  # counting hits would take 2^34 points
