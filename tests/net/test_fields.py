"""Fields and groups: how they are placed, and what is read of them."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import logsumexp

from hybitc.inference.newton import Objective, maximise
from hybitc.rewrite.net.products import Unfolding
from tests.net.stages import answered, assert_moments, by_name, density_of, unrolled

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
    states, noises = np.eye(60)[is_state], np.eye(60)[~is_state]
    steps = np.diff(states, axis=0, prepend=0)
    prior, rates = 4 * (steps.T @ steps + noises.T @ noises), np.exp((states + noises) @ point)
    np.testing.assert_allclose(
        gradient[0, 0], (counts - rates) @ (states + noises) - prior @ point, atol=1e-5
    )
    np.testing.assert_allclose(
        -hessian[0, 0], (states + noises).T * rates @ (states + noises) + prior, atol=1e-5
    )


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
