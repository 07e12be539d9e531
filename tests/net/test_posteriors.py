"""Whole models with data under the net, against closed forms and quadrature."""

import math
from itertools import product

import numpy as np
import pytest
from scipy import special, stats
from scipy.stats import norm

from tests.calibration import wide
from tests.calibration.problems import mixture
from tests.net.stages import TOL, answered, assert_evidence, assert_moments, by_name

RANDOM = np.random.default_rng(0)
DESIGN = RANDOM.normal(2, 1, (30, 4))
REGRESSION_DATA = {"X": DESIGN, "ys": DESIGN @ [1, -2, 0, 0.5] + RANDOM.normal(size=30)}
REGRESSION = """
    variance ~ inverse_gamma(3, 2)
    b = normal(0, 10 * sqrt(variance), size = 4)
    ys ~ normal(X @ b, sqrt(variance))
    return b, variance"""


def regression_laws():
    ys = REGRESSION_DATA["ys"]
    covariance = np.linalg.inv(DESIGN.T @ DESIGN + np.eye(4) / 100)
    mean, shape = covariance @ DESIGN.T @ ys, 3 + len(ys) / 2
    rate = 2 + ys @ (ys - DESIGN @ mean) / 2
    laws = [
        stats.t(2 * shape, m, sd)
        for m, sd in zip(mean, np.sqrt(np.diag(covariance) * rate / shape), strict=True)
    ]
    return [*laws, stats.invgamma(shape, scale=rate)]


def regression_evidence():
    spread = (np.eye(30) + 100 * DESIGN @ DESIGN.T) * 2 / 3
    return stats.multivariate_t(shape=spread, df=6).logpdf(REGRESSION_DATA["ys"])


def test_a_conjugate_regression():
    answer = answered(REGRESSION, REGRESSION_DATA, tol=1e-3)
    for query, law in zip(by_name(answer).values(), regression_laws(), strict=True):
        assert_moments(query, law.mean(), law.std(), 1e-3)
        assert query.quantile_error <= 1e-2 * law.std()
        assert query.quantiles == pytest.approx(law.ppf(query.levels), abs=3 * query.quantile_error)
        # Bins have no claimed error, so this only shows that they are of the right law.
        below = np.cumsum([each.probability for each in query.table])
        assert below == pytest.approx(law.cdf([each.hi for each in query.table]), abs=0.02)
    assert_evidence(answer, regression_evidence())


def test_a_predictive_check_leaves_the_other_answers_and_the_evidence():
    checked = answered(REGRESSION + ", high = max(normal(X @ b, sqrt(variance))) > 3.5", REGRESSION_DATA)
    *queries, high = by_name(checked).values()
    for query, law in zip(queries, regression_laws(), strict=True):
        assert_moments(query, law.mean(), law.std())
    assert_evidence(checked, regression_evidence())
    random, covariance = np.random.default_rng(1), np.linalg.inv(DESIGN.T @ DESIGN + np.eye(4) / 100)
    sds = np.sqrt(regression_laws()[-1].rvs((40_000, 1), random_state=random))
    b = [law.mean() for law in regression_laws()[:4]] + sds * random.multivariate_normal(
        [0] * 4, covariance, len(sds)
    )
    chances = 1 - special.ndtr((3.5 - b @ DESIGN.T) / sds).prod(axis=1)
    assert high.mean == pytest.approx(chances.mean(), abs=3 * high.error + 4 * stats.sem(chances))


def test_flat_priors_give_students_t_and_no_evidence():
    body = "b = [flat() for k in range(4)]\nlog_sd ~ flat()\nys ~ normal(X @ b, exp(log_sd))\nreturn b"
    answer = answered(body, REGRESSION_DATA)
    mean, (squares,), _, _ = np.linalg.lstsq(DESIGN, REGRESSION_DATA["ys"])
    sds = np.sqrt(np.diag(np.linalg.inv(DESIGN.T @ DESIGN)) * squares / 24)
    for query, m, sd in zip(by_name(answer).values(), mean, sds, strict=True):
        assert_moments(query, m, sd)
    assert answer.log_evidence is None


def over_assignments(ys, log_priors):
    """Two means, each normal(centre, 3), given which of them each unit-noise row has. All rows are tried."""
    z = np.array(list(product([0, 1], repeat=len(ys))))
    logs, moments = log_priors(z), []
    for own, centre in ((z, -1), (1 - z, 1)):
        precision, total = own.sum(axis=1) + 1 / 9, own @ (ys - centre)
        logs = logs + (total**2 / precision - np.log(9 * precision)) / 2 + own @ norm.logpdf(ys - centre)
        moments.append((centre + total / precision, 1 / precision))
    return z, logs, moments


TWO_CLUSTERS = np.array([-2.4, -1.9, -2.2, 2.1, 2.9, 1.7, 2.4, -0.2, -2.8, -1.5])
TWO_MEANS = "a ~ normal(-1, 3); b ~ normal(1, 3); p ~ beta(2, 2)\n"


def test_a_mixture_whose_labels_may_switch():
    body = """z = [flip(p) for y in ys]
        for k in range(len(ys)) { ys[k] ~ normal(if z[k] then a else b, 1) }
        return a, b, odd = z[7], n = sum(z)"""
    answer = answered(TWO_MEANS + body, {"ys": TWO_CLUSTERS})
    z, logs, (a, b) = over_assignments(
        TWO_CLUSTERS, lambda z: special.betaln(2 + z.sum(axis=1), 12 - z.sum(axis=1)) - special.betaln(2, 2)
    )
    queries = by_name(answer)
    for name, moments in (("a", a), ("b", b), ("n", (z.sum(axis=1), 0))):
        assert_moments(queries[name], *mixture(logs, *moments)[0][:2])
    assert_moments(queries["odd"], mixture(logs, z[:, 7], 0)[0].mean)
    assert_evidence(answer, special.logsumexp(logs))


def test_a_hidden_markov_chain():
    body = """z = flip(0.5)
        for y in ys { z = if flip(p) then z else not z; y ~ normal(if z then a else b, 1) }
        return a, b, z"""

    def log_priors(z):
        changes = np.abs(np.diff(z)).sum(axis=1)
        return special.betaln(11 - changes, 2 + changes) - special.betaln(2, 2) - math.log(2)

    answer = answered(TWO_MEANS + body, {"ys": TWO_CLUSTERS})
    (z, logs, (a, b)), queries = over_assignments(TWO_CLUSTERS, log_priors), by_name(answer)
    assert_moments(queries["a"], *mixture(logs, *a)[0][:2])
    assert_moments(queries["b"], *mixture(logs, *b)[0][:2])
    assert_moments(queries["z"], mixture(logs, z[:, -1], 0)[0].mean)
    assert_evidence(answer, special.logsumexp(logs))


@pytest.mark.parametrize(
    "levels",
    [
        "level = mu + spread * normal(0, 1, size = 7)",
        "level = {g: normal(mu, spread) for g in group}",
    ],
    ids=["not centred", "centred, by dict"],
)
def test_a_ragged_hierarchy(levels):
    group = np.repeat(np.arange(7), [1, 1, 2, 3, 5, 8, 20])
    ys = np.random.default_rng(1).normal(np.sin(group), 1)
    body = f"""
        mu ~ normal(0, 5); spread ~ half_normal(2)
        {levels}
        ys ~ normal(level[group], 1)
        return level, mu, spread"""
    answer, read = answered(body, {"group": group, "ys": ys}), np.column_stack([np.ones(7), np.eye(7)])
    truths, log_evidence = wide.over_scales(
        lambda spread: wide.linear_normal(read[group], np.array([5, *[spread] * 7]), 1.0, ys),
        np.vstack([read, np.eye(1, 8)]),
        [stats.halfnorm(0, 2)],
    )
    for query, truth in zip(by_name(answer).values(), truths, strict=True):
        assert_moments(query, truth.mean, truth.sd)
    assert_evidence(answer, log_evidence)


def test_the_number_of_occupied_sites():
    seen = np.array([0] * 25 + [1] * 8 + [2] * 5 + [3] * 2)
    body = """
        occupancy ~ uniform(0, 1); detection ~ uniform(0, 1)
        z = [flip(occupancy) for k in seen]
        for k in range(len(seen)) { seen[k] ~ binomial(3, if z[k] then detection else 0) }
        return N = sum(z), most = sum(z) > 20"""
    answer, n = answered(body, {"seen": seen}), np.arange(15, 41)
    logs = special.betaln(n + 1, 41 - n) + special.betaln(seen.sum() + 1, 3 * n - seen.sum() + 1)
    logs += np.log(special.comb(25, n - 15)) + np.log(special.comb(3, seen)).sum()
    (truth, shares, log_evidence), queries = mixture(logs, n, 0), by_name(answer)
    assert_moments(queries["N"], truth.mean, truth.sd)
    assert_moments(queries["most"], shares[n > 20].sum())
    table = dict(queries["N"].table)
    assert min(table) == 15 and [table.get(k, 0) for k in n] == pytest.approx(shares, abs=TOL)
    assert_evidence(answer, log_evidence)


def test_ordered_draws_are_order_statistics():
    answer = answered("x = uniform(0, 1, size = 4)\nfor k in range(3) { observe(x[k] < x[k + 1]) }\nreturn x")
    for k, query in enumerate(by_name(answer).values()):
        assert_moments(query, stats.beta.mean(k + 1, 4 - k), stats.beta.std(k + 1, 4 - k))
    assert_evidence(answer, -math.log(24))


def test_an_observed_total_of_gammas_leaves_dirichlet_shares():
    answer = answered("x = gamma(2, 1, size = 4)\nobserve(sum(x) == 3)\nreturn x")
    for query in by_name(answer).values():
        assert_moments(query, 0.75, 3 * stats.beta.std(2, 6))
    assert_evidence(answer, stats.gamma.logpdf(3, 8))


def test_a_condition_that_bounds_no_single_draw():
    answer = answered("x = uniform(-1, 1, size = 4)\nobserve(x @ x < 1)\nreturn square = x @ x")
    assert_moments(by_name(answer)["square"], stats.beta.mean(2, 1), stats.beta.std(2, 1))
    assert_evidence(answer, math.log(math.pi**2 / 32))


def test_groups_with_equal_data_are_still_independent():
    body = "mu ~ normal(0, 1)\nx = normal(mu, 1, size = 6)\nys ~ normal(x, 1)\nreturn ahead = x[0] > x[1]"
    assert_moments(by_name(answered(body, {"ys": [1] * 6}))["ahead"], 0.5)
