"""Mass that the spread of a net's shifts cannot show, since no shift would meet it unless sent there."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

from tests.calibration.problems import mixture
from tests.net.stages import answered, assert_evidence, assert_moments, by_name
from tests.textbook.answers.laws import legendre

YS = np.array([0.1, 3, -0.3, 2.5, 0.2, 1.7])


@pytest.mark.parametrize(
    ("means", "sds"), [((-3, 3), (0.1, 0.1)), ((0, 0), (0.01, 3))], ids=["two clusters", "spike and slab"]
)
def test_each_groups_own_draw_has_two_peaks(means, sds):
    body = """
        p ~ beta(2, 2)
        z = [flip(p) for y in ys]
        x = [normal(if own then means[0] else means[1], if own then sds[0] else sds[1]) for own in z]
        ys ~ normal(x, 2)
        return first = x[0], p"""
    answer, (p, weights) = (
        answered(body, {"ys": YS, "means": means, "sds": sds}),
        legendre(np.arange(2.0), 20),
    )
    means, sds = np.array([means, sds])[..., None]
    parts = np.array([p, 1 - p])[..., None] * norm.pdf(YS, means, np.hypot(sds, 2))[:, None]
    logs = np.log(parts.sum(axis=0)).sum(axis=1) + np.log(weights) + stats.beta.logpdf(p, 2, 2)
    shrink = sds**2 / (sds**2 + 4) + 0 * p
    own = logs + np.log(parts[..., 0] / parts[..., 0].sum(axis=0))
    first = mixture(own.ravel(), (means + shrink * (YS[0] - means)).ravel(), 4 * shrink.ravel())[0]
    share, _, log_evidence = mixture(logs, p, 0)
    assert_moments(by_name(answer)["first"], first.mean, first.sd)
    assert_moments(by_name(answer)["p"], share.mean, share.sd)
    assert_evidence(answer, log_evidence)


def test_a_groups_draw_that_is_seen_only_by_its_square_has_both_signs():
    body = (
        "s ~ lognormal(0.5, 0.3)\nx = normal(0, s, size = 6)\nys ~ normal(x * x, 0.2)\nreturn up = x[0] > 0"
    )
    assert_moments(by_name(answered(body, {"ys": 4 + YS}))["up"], 0.5)


@pytest.mark.parametrize(("event", "chance"), [("flip(1e-6)", 1e-6), ("s > 20", norm.sf(5))])
def test_a_rare_and_dear_branch_among_many_draws(event, chance):
    answer = answered(f"s = sum(normal(0, 1, size = 16))\nreturn loss = s + (if {event} then 1e7 else 0)")
    assert_moments(by_name(answer)["loss"], 1e7 * chance, 1e7 * math.sqrt(chance))


def test_a_query_that_does_not_vary_converges():
    queries = by_name(answered("x = normal(0, 1, size = 4)\nobserve(sum(x) == 2)\nreturn a = 3, s = sum(x)"))
    assert [queries[name].mean for name in "as"] == pytest.approx([3, 2], abs=1e-12)
