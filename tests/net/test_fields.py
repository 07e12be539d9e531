"""Fields and groups: how they are placed, and what is read of them."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.linalg import hadamard
from scipy.special import logsumexp

from hybitc.inference.net.search import search_modes
from hybitc.inference.newton import Objective, maximise
from hybitc.rewrite.net.products import Unfolding
from tests.net.stages import answered, assert_evidence, assert_moments, by_name, density_of, unrolled

YS = np.random.default_rng(3).normal(0, 1, 30).cumsum().round(2)


def test_the_gauss_newton_matrix_of_a_latent_walk_is_its_hessian():
    body = "s ~ lognormal(0, 1)\nc ~ lognormal(0, 1)\nx = 0\nfor k in ks {\nx = normal(x, s)\n"
    counts = np.random.default_rng(0).poisson(3, 30)
    density = density_of(unrolled(body + "k ~ poisson(exp(x + normal(0, c)))\n}\nreturn s, c", ks=counts))
    (rule,) = density.rules
    is_state = np.array([each.draw.draw.name == "x" for each in rule.group.coordinates])
    point = np.random.default_rng(1).normal(0, 0.5, 60)
    boundary = {node: np.array([0.5]) for node in rule.boundary}
    curvature = rule._objective(boundary, None).curvature
    _, gradient, hessian = curvature(point[:, None, None], np.eye(60)[None, None], 1e-3, np.arange(1))
    design = 0.5 * (np.eye(60)[is_state].cumsum(axis=0) + np.eye(60)[~is_state])  # a field is not centred
    rates = np.exp(design @ point)
    np.testing.assert_allclose(gradient[0, 0], (counts - rates) @ design - point, atol=1e-3)
    np.testing.assert_allclose(-hessian[0, 0], design.T * rates @ design + np.eye(60), atol=1e-3)


@pytest.mark.parametrize("size", [1, 2, 7, 14])
@pytest.mark.parametrize("mixed", [True, False])
def test_newtons_method_and_its_secant_form_find_a_normals_mean(size, mixed):
    random = np.random.default_rng(size)
    root, mean = random.normal(size=(size, size)) + 3 * np.eye(size), random.normal(0, 5, size)

    def log_density(points, _):
        return -np.square(np.tensordot(root, points - mean[:, None, None, None], 1)).sum(axis=0) / 2

    start = np.zeros((size, 1, 1)), np.eye(size)[None, None]
    centre, scale, _ = maximise(Objective(log_density), *start, 0.1, 1e-6, 100, mixed=mixed)
    np.testing.assert_allclose(centre[:, 0, 0], mean, atol=1e-4)
    if mixed:
        np.testing.assert_allclose(scale[0, 0] @ scale[0, 0].T, np.linalg.inv(root.T @ root), atol=1e-6)


def test_an_unfolding_inverts_and_has_the_slope_that_it_states():
    unfolding, y = Unfolding(-1.0, -1.0), np.linspace(-4, 3, 15)
    x = unfolding.value(y, 0.3)
    back, slope = unfolding.coordinate(x, 0.3)
    np.testing.assert_allclose(back, y, atol=1e-12)
    np.testing.assert_allclose((x - unfolding.value(y + 1e-7, 0.3)) / 1e-7, slope, rtol=1e-5)
    np.testing.assert_allclose(unfolding.log_slope(y, 0.3), np.log(slope))


def test_a_running_product_against_a_filter_on_a_grid():
    ys, sizes = [10.4, 12.9, 11.8, 15.3, 17.1], np.linspace(3, 30, 1500)
    body = "size ~ normal(10, 1)\nfor y in ys {\n"
    body += "size = size * (1 + normal(0.1, 0.15))\ny ~ normal(size, 0.8)\n}\n"
    assert (
        sum(bool(each.unfolding) for each in density_of(unrolled(body + "return size", ys=ys)).model.shared)
        == 5
    )
    belief = stats.norm.pdf(sizes, 10, 1)
    for y in ys:
        belief = (
            stats.norm.pdf(sizes[:, None], 1.1 * sizes, 0.15 * sizes) @ belief * stats.norm.pdf(y, sizes, 0.8)
        )
    mean = belief @ sizes / belief.sum()
    sd = math.sqrt(belief @ (sizes - mean) ** 2 / belief.sum())
    assert_moments(by_name(answered(body + "return size", {"ys": ys}, tol=1e-3))["size"], mean, sd, tol=1e-3)


def test_a_funnel_that_goes_on_beyond_the_spacing_of_floats():
    """Most of this posterior has a scale under 1e-16, where the effects equal their mean."""
    ys = np.array([5.3, 4.1, 6.2, 5.0, 4.6, 5.9, 3.8])
    body = "mu ~ normal(5, 2)\ns ~ gamma(0.01, 0.01)\nx = normal(mu, s, size = 7)\n"
    body += "ys ~ normal(x, 1)\nreturn mu, s"
    logs = np.linspace(-3000, 6, 30_000)
    spreads = 1 + np.exp(2 * logs)
    precisions = 1 / 4 + 7 / spreads
    centres = (5 / 4 + ys.sum() / spreads) / precisions
    weights = 0.01 * (logs - np.exp(logs)) - np.log(precisions) / 2 + stats.norm.logpdf(centres, 5, 2)
    weights += stats.norm.logpdf(ys[:, None], centres, np.sqrt(spreads)).sum(axis=0)
    weights = np.exp(weights - logsumexp(weights))
    queries = by_name(answered(body, {"ys": ys}))
    assert queries["s"].quantiles[-1] == pytest.approx(
        np.exp(np.interp(0.975, weights.cumsum(), logs)), abs=0.01
    )
    for name, values, within in (("mu", centres, 1 / precisions), ("s", np.exp(logs), 0)):
        mean = weights @ values
        assert_moments(queries[name], mean, math.sqrt(weights @ ((values - mean) ** 2 + within)))


def test_one_effect_of_a_normal_group_has_the_quantiles_of_its_normal():
    body = "mu ~ normal(0, 2)\nx = normal(mu, 1, size = 30)\nys ~ normal(x, 0.5)\nreturn first = x[0]"
    prior = 4 + np.eye(30)
    gain = prior @ np.linalg.inv(prior + 0.25 * np.eye(30))
    mean, sd = gain[0] @ YS, math.sqrt(0.25 * gain[0, 0])
    first = by_name(answered(body, {"ys": YS}, tol=1e-4))["first"]
    assert_moments(first, mean, sd, tol=1e-4)
    assert first.quantiles == pytest.approx(stats.norm.ppf(first.levels, mean, sd), abs=1e-3 * sd)


def test_a_walk_whose_step_is_mostly_beyond_the_spacing_of_floats():
    ys, logs = np.array([5.3, 4.1, 6.2, 5.0, 4.6, 5.9, 3.8, 5.5, 4.9]), np.linspace(-1200, 4, 6000)
    body = "s ~ gamma(0.02, 0.02)\nn ~ lognormal(0, 1e-3)\nx ~ normal(5, 2)\n"
    answer = answered(body + "for y in ys {\nx = normal(x, s)\ny ~ normal(x, n)\n}\nreturn x", {"ys": ys})
    weights, means, variances = 0.02 * (logs - np.exp(logs)), 5.0, 4.0
    for y in ys:  # Kalman's filter
        variances = variances + np.exp(2 * logs)
        weights += stats.norm.logpdf(y, means, np.sqrt(variances + 1))
        means, variances = means + (y - means) * variances / (variances + 1), variances / (variances + 1)
    total = logsumexp(weights) + math.log(logs[1] - logs[0]) + 0.02 * math.log(0.02) - math.lgamma(0.02)
    weights = np.exp(weights - logsumexp(weights))
    mean = weights @ means
    assert_moments(by_name(answer)["x"], mean, math.sqrt(weights @ ((means - mean) ** 2 + variances)))
    assert_evidence(answer, total)


def test_a_horseshoe_prior_on_an_orthogonal_design():
    design, ys = hadamard(8)[:, :7], np.array([2.1, -0.7, 1.9, -1.4, 0.3, -2.2, 1.2, -0.1])
    body = "s ~ half_cauchy(1)\nown ~ half_cauchy(1, size = 7)\nb ~ normal(0, s * own)\n"
    answer = answered(body + "ys ~ normal(X @ b, 1)\nreturn first = b[1]", {"X": design, "ys": ys})
    scales = np.exp(np.linspace(-14, 12, 400))
    priors, variances = scales / (1 + scales**2), np.square(np.outer(scales, scales))
    fitted = design.T @ ys / 8
    likelihoods = stats.norm.pdf(fitted[:, None, None], 0, np.sqrt(variances + 1 / 8)) * priors
    weights = likelihoods[1] * (priors * np.delete(likelihoods.sum(axis=2), 1, axis=0).prod(axis=0))[:, None]
    kept = variances / (variances + 1 / 8)
    mean = np.average(kept * fitted[1], weights=weights)
    variance = np.average((kept * fitted[1] - mean) ** 2 + kept / 8, weights=weights)
    assert_moments(by_name(answer)["first"], mean, math.sqrt(variance))


def test_a_group_that_is_normal_but_for_a_distant_kink():
    body = "mu ~ normal(0, 0.01)\nx = normal(mu, 1, size = 6)\nfor v in x { factor(-40 * max(v - 2.3, 0)) }\n"
    xs = np.linspace(-8, 4, 120_001)
    weights = stats.norm.pdf(xs, 0, math.hypot(1, 0.01)) * np.exp(-40 * np.maximum(xs - 2.3, 0))
    mean = np.average(xs, weights=weights)
    sd = math.sqrt(np.average((xs - mean) ** 2, weights=weights))
    assert_moments(by_name(answered(body + "return first = x[0]", tol=3e-3))["first"], mean, sd, tol=3e-3)


def test_a_field_inside_a_mixture_does_not_claim_its_modes():
    body = "s ~ lognormal(0, 0.1)\nn ~ lognormal(0, 0.1)\nx = 0\nfor y in ys {\nx = normal(x, s)\n"
    body += "factor(log(exp(-(x - y)^2 / n) + exp(-(x + y)^2 / n)))\n}\nreturn x"
    density = density_of(unrolled(body, ys=3 + YS[:26] / 10))
    assert not search_modes(density, math.inf, math.inf).settled
