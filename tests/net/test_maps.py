"""Lattice rules, and the maps that carry their points to a posterior."""

import math

import numpy as np
import pytest
from scipy import integrate, stats

from hybitc.inference.net.shearing import fit_shear
from hybitc.lower.net import lattice_rule
from hybitc.lower.net.maps import Coefficients, Layout, Map, triangular_root
from hybitc.lower.net.shear import Shear, feature_counts
from hybitc.lower.net.spine import Spine

LAYOUTS = [Layout(1, 0, 0, False), Layout(4, 1, 2, False), Layout(5, 2, 4, True), Layout(3, 3, 3, True)]


def random_root(random, size):
    return np.tril(random.normal(size=(size, size)), -1) / 2 + np.diag(random.uniform(0.5, 2, size))


def random_map(layout):
    random, size = np.random.default_rng(layout.size), layout.size
    shift, log_scale, linear, shape = (random.normal(0, 0.1, z.shape) for z in Coefficients.zeros(layout))
    is_earlier = np.greater.outer(range(size), [max(monomial, default=-1) for monomial in layout.monomials])
    linear = np.tril(linear, -1) * (np.arange(size) >= layout.leading)
    coefficients = Coefficients(shift * is_earlier, log_scale * is_earlier, linear, shape)
    return Map(random.normal(size=size), random_root(random, size), layout, coefficients)


def affine_map():
    return Map(np.arange(3.0), random_root(np.random.default_rng(0), 3), Layout(3, 0, 0, False))


def sheared_map(size):
    random, counts = np.random.default_rng(size), feature_counts(size)
    shift = random.normal(0, 0.3 / size, (size, counts[-1])) * (np.arange(counts[-1]) < counts[:-1, None])
    shear = Shear(shift, random.normal(0, 0.3 / size, (size, size + 1)) * np.tri(size, size + 1))
    return random_map(Layout(size, 1, 2, True)).sheared(shear)


def random_spine(axis):
    random, knots = np.random.default_rng(axis), np.array([-6, -2, -0.5, 1, 4, 12])
    roots = np.array([random_root(random, 2) for _ in knots])
    return Spine(axis, knots, -np.abs(knots) / 2, random.normal(size=(2, len(knots))), roots)


@pytest.mark.parametrize(
    "carrier",
    [affine_map(), *map(random_map, LAYOUTS), *map(sheared_map, [2, 6, 35]), *map(random_spine, [0, 2])],
)
def test_a_map_inverts_and_has_the_jacobian_that_it_states(carrier):
    scores = np.random.default_rng(1).normal(0, 1.3, (carrier.size, 40))
    points, log_slope = carrier.push(scores)
    back, log_slope_back = carrier.pull(points)
    np.testing.assert_allclose(back, scores, atol=1e-8)
    np.testing.assert_allclose(log_slope_back, log_slope, atol=1e-8)
    moves = 1e-6 * np.eye(carrier.size)[..., None]
    jacobians = np.array([carrier.push(scores + h)[0] - carrier.push(scores - h)[0] for h in moves]).T / 2e-6
    np.testing.assert_allclose(-np.linalg.slogdet(jacobians)[1], log_slope, atol=1e-5)


def test_a_shear_removes_a_cubic_term_that_couples_three_coordinates():
    scores = np.random.default_rng(0).normal(size=(6, 4000))

    def log_density(x):
        straightened = np.vstack([x[:5], x[5] - 0.2 * x[0] * x[3]])
        return stats.norm.logpdf(straightened).sum(axis=0)

    logs = log_density(scores)
    shear = fit_shear(None, scores, logs, logs - stats.norm.logpdf(scores).sum(axis=0))
    normals = np.random.default_rng(1).normal(size=(6, 500))
    points, log_slope = shear.push(normals)
    assert np.std(log_density(points) - stats.norm.logpdf(normals).sum(axis=0) - log_slope) < 0.02


def test_a_spine_has_no_density_beyond_its_knots():
    log_slope = random_spine(0).pull(np.array([[-6.1, 0, 12.1], [0, 0, 0], [0, 0, 0]]))[1]
    assert np.isfinite(log_slope).tolist() == [False, True, False]


def test_a_triangular_root_is_choleskys():
    scale = np.random.default_rng(0).normal(size=(4, 7))
    np.testing.assert_allclose(triangular_root(scale), np.linalg.cholesky(scale @ scale.T), atol=1e-12)


@pytest.mark.parametrize("least", [1, 2, 6, 60, 700.5, 10_000, 131_072])
def test_a_size_is_a_prime_near_that_asked_for(least):
    size = lattice_rule.size_near(least)
    assert least <= size <= 1.2 * least + 2
    assert all(size % k for k in range(2, size))


def test_each_axis_of_a_rule_has_one_point_in_each_stretch():
    uniform = stats.norm.cdf(lattice_rule.normal_points(101, np.random.default_rng(0).random(12)))
    assert (np.sort(np.floor(uniform * 101), axis=1) == np.arange(101)).all()


def test_a_rule_may_be_made_in_parts():
    shift = np.array([0.1, 0.7, 0.4])
    parts = [lattice_rule.normal_points(61, shift, *ends) for ends in ((0, 25), (25, 61))]
    assert (np.hstack(parts) == lattice_rule.normal_points(61, shift)).all()


def test_the_second_component_is_the_best_there_is():
    def error(z):
        x = np.outer([1, z], np.arange(101)) % 101 / 101
        return np.prod(x * x - x + 1 / 6, axis=0).sum()

    first, second = lattice_rule.generating_vector(101, 2)
    assert first == 1 and error(second) == pytest.approx(min(map(error, range(1, 101))))


def test_a_widened_rule_is_far_better_than_chance():
    random, size, errors = np.random.default_rng(0), lattice_rule.size_near(4000), []
    for _ in range(8):
        points, logs = lattice_rule.widened(lattice_rule.normal_points(size, random.random(4)), 1.5, 0.2)
        values = np.exp(stats.norm.logpdf(points).sum(axis=0) - logs + points.sum(axis=0) / 4)
        errors.append((values.mean() - math.exp(1 / 8)) / (values.std() / math.sqrt(size)))
    assert np.abs(errors).max() < 0.1


def test_widened_points_have_the_density_that_is_stated():
    def density(x):
        return math.exp(lattice_rule.log_widened_density(np.array([[x]]), 1.4, 0.3)[0])

    point, log = lattice_rule.widened(np.array([[1.5]]), 1.4, 0.3)
    assert math.exp(log[0]) == pytest.approx(density(point.item()))
    assert integrate.quad(density, -np.inf, point.item())[0] == pytest.approx(stats.norm.cdf(1.5))
