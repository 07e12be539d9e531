"""What a net says of models with no data: atoms, rare events, heavy tails, tables and draws."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.stats import norm

from hybitc.inference.solver import sample
from hybitc.settings import Settings
from tests.net.stages import PATIENCE, TOL, answered, assert_evidence, assert_moments, by_name, unrolled

TOTAL = "s = sum(normal(0, 1, size = 4))\n"


def test_a_compound_sum_has_an_atom_at_zero():
    answer = answered(
        "total = sum([if flip(0.3) then gamma(2, 1) else 0 for k in range(5)])\nreturn total", tol=TOL / 4
    )
    total, shares = by_name(answer)["total"], stats.binom.pmf(np.arange(6), 5, 0.3)
    assert_moments(total, 3, math.sqrt(5 * (0.3 * 6 - 0.6**2)))
    assert total.table[0] == pytest.approx((0, 0, shares[0]), abs=TOL)
    assert total.quantiles[0] == 0
    below = [shares[0] + shares[1:] @ stats.gamma.cdf(x, np.arange(2, 12, 2)) for x in total.quantiles[1:]]
    assert below == pytest.approx(total.levels[1:], abs=TOL)
    assert_evidence(answer, 0)


@pytest.mark.parametrize(
    ("event", "chance"),
    [
        ("s > 12", norm.sf(6)),
        ("s < 12", norm.cdf(6)),
        ("abs(s) > 10", 2 * norm.sf(5)),
        ("max(normal(0, 1, size = 4)) > 5", 1 - norm.cdf(5) ** 4),
    ],
)
def test_a_rare_event_has_a_relative_error(event, chance):
    assert_moments(by_name(answered(f"{TOTAL}return event = {event}"))["event"], chance)


def test_a_long_tail():
    law = stats.lognorm(1.5)
    assert_moments(by_name(answered(TOTAL + "return y = exp(0.75 * s)"))["y"], law.mean(), law.std())


def test_moments_that_do_not_exist_are_not_given():
    body = """return none = sum(cauchy(0, 1, size = 4)), one = sum(student_t(1.7, 1, 1, size = 4)),
        two = sum(student_t(4, 1, 1, size = 4)), ratio = normal(0, 1) / normal(0, 1)"""
    queries = by_name(answered(body))
    for name, scale in (("none", 4), ("ratio", 1)):
        assert (queries[name].mean, queries[name].variance) == (None, None)
        assert queries[name].quantiles[1:4] == pytest.approx([-scale, 0, scale], abs=10 * TOL * scale)
    assert queries["one"].variance is None
    assert queries["one"].mean == pytest.approx(4, abs=3 * queries["one"].error)
    assert_moments(queries["two"], 4, math.sqrt(8))


def test_labels_and_joint_tables():
    body = """x = normal(0, 1, size = 4)
        size = if sum(x) > 2 then "large" else if sum(x) > 0 then "middling" else "small"
        return size, signs = joint(x[0] > 0, x[0] + x[1] > 0)"""
    queries = by_name(answered(body))
    wanted = {"large": norm.sf(1), "middling": norm.cdf(1) - 0.5, "small": 0.5}
    assert dict(queries["size"].table) == pytest.approx(wanted, abs=2 * TOL)
    wanted = {(a, b): 3 / 8 if a == b else 1 / 8 for a in (False, True) for b in (False, True)}
    assert dict(queries["signs"].table) == pytest.approx(wanted, abs=2 * TOL)


def test_draws_have_the_joint_posterior_and_follow_their_seed():
    body = """
        mu ~ normal(0, 1)
        x = normal(mu, 1, size = 6)
        ys ~ normal(x, 1)
        return mu, first = x[0], ahead = normal(x[0], 1), above = x[0] > mu"""
    model, settings = unrolled(body, ys=np.arange(6.0)), Settings(method="net", tol=TOL, time_limit=PATIENCE)
    drawn, again, other = (sample(model, settings, math.inf, 3000, seed)[0] for seed in (1, 1, 2))
    mu, first, ahead = (drawn[name] for name in ("mu", "first", "ahead"))
    # Each is standard normal, and they are independent.
    scores = np.array([(mu - 15 / 8) * 2, (first - mu / 2) * math.sqrt(2), ahead - first])
    assert min(stats.kstest(each, "norm").pvalue for each in scores) > 1e-3
    np.testing.assert_allclose(np.corrcoef(scores), np.eye(3), atol=0.08)
    assert (drawn["above"] == (first > mu)).all()
    assert (again["first"] == first).all() and (other["first"] != first).any()


def test_draws_of_a_groups_discrete_and_continuous_unknowns_go_together():
    body = """
        p ~ beta(2, 2)
        z = [flip(p) for y in ys]
        x = [normal(if own then -3 else 3, 0.1) for own in z]
        ys ~ normal(x, 2)
        return low = z[0], first = x[0], n = sum(z), p"""
    settings = Settings(method="net", tol=TOL, time_limit=PATIENCE)
    drawn = sample(unrolled(body, ys=np.zeros(6)), settings, math.inf, 2000, 1)[0]
    assert stats.kstest((drawn["first"] - np.where(drawn["low"], -3, 3)) / 0.1, "norm").pvalue > 1e-3
    # Readings of 0 say nothing of the sides, so these keep their prior.
    assert stats.kstest(stats.beta.cdf(drawn["p"], 2 + drawn["n"], 8 - drawn["n"]), "uniform").pvalue > 1e-3
    wanted = 2000 * stats.betabinom.pmf(np.arange(7), 6, 2, 2)
    assert stats.chisquare(np.bincount(drawn["n"].astype(int)), wanted).pvalue > 1e-3


def test_quantiles_within_modes_that_are_narrow_beside_their_distance():
    body = "return x = normal(if flip(0.4) then 1000 else 0, 0.01)"
    x = by_name(answered(body, tol=1e-4))["x"]
    levels = np.array(x.levels)
    expected = np.where(
        levels < 0.6, stats.norm.ppf(levels / 0.6, 0, 0.01), stats.norm.ppf((levels - 0.6) / 0.4, 1000, 0.01)
    )
    assert x.quantiles == pytest.approx(expected, abs=1e-3)
