"""The batched log density, its derivatives and its modes. A positive draw's coordinate is its log."""

from itertools import permutations

import numpy as np
import pytest
from scipy import optimize, special, stats
from scipy.stats import norm

from hybitc.graph.walk import ancestors
from hybitc.inference.modes import find_modes
from hybitc.rewrite.net.model import for_net
from hybitc.rewrite.plates import counts_of, unroll_plates
from tests.net.stages import density_of, in_order, unrolled

RANDOM = np.random.default_rng(0)
YS, XS = RANDOM.normal(1, 1.5, 40), RANDOM.normal(size=40)
GROUP = np.repeat(np.arange(8), [1, 2, 3, 4, 5, 6, 9, 10])
COUNTS = RANDOM.poisson(3, 40)


def log_half_normal(y, sd):
    return stats.halfnorm.logpdf(np.exp(y), 0, sd) + y


def log_beta(y, a, b):
    return (
        stats.beta.logpdf(special.expit(y), a + 1, b + 1)
        + special.betaln(a + 1, b + 1)
        - special.betaln(a, b)
    )


def line(a, b, s):
    prior = norm.logpdf(a, 0, 5) + stats.t.logpdf(b, 3, 0, 2) + log_half_normal(s, 3)
    return prior + norm.logpdf(YS, a + b * XS, np.exp(s)).sum()


def mixture(a, b, p):
    parts = special.expit(p) * norm.pdf(YS, a) + special.expit(-p) * norm.pdf(YS, b, 2)
    return norm.logpdf([a, b], 0, 5).sum() + log_beta(p, 2, 3) + np.log(parts).sum()


def chain(a, b, p):
    stay, forward, likelihoods = special.expit(p), np.array([0.5, 0.5]), norm.pdf(YS[:, None], [a, b])
    for likelihood in likelihoods:
        forward = (forward * stay + forward[::-1] * (1 - stay)) * likelihood
    return norm.logpdf([a, b], 0, 5).sum() + log_beta(p, 2, 3) + np.log(forward.sum())


def thinned(a, p):
    rate = np.exp(a) * special.expit(p)
    return norm.logpdf(a, 1, 1) + log_beta(p, 2, 3) + stats.poisson.logpmf(COUNTS, rate).sum()


def levels(a, s, t):
    covariance = np.exp(2 * t) * np.equal.outer(GROUP, GROUP) + np.exp(2 * s) * np.eye(40)
    prior = norm.logpdf(a, 0, 5) + log_half_normal(s, 3) + log_half_normal(t, 2)
    return prior + stats.multivariate_normal.logpdf(YS - a, cov=covariance)


def overdispersed(a):
    return norm.logpdf(a) + stats.nbinom.logpmf(COUNTS, 6, special.expit(a)).sum()


TWO_MEANS = "a ~ normal(0, 5); b ~ normal(0, 5); p ~ beta(2, 3)\n"
MODELS = {
    line: "a ~ normal(0, 5); b ~ student_t(3, 0, 2); s ~ half_normal(3)\nys ~ normal(a + b * xs, s)",
    mixture: TWO_MEANS + "for y in ys { if flip(p) { y ~ normal(a, 1) } else { y ~ normal(b, 2) } }",
    chain: TWO_MEANS
    + "z = flip(0.5)\nfor y in ys { z = if flip(p) then z else not z; y ~ normal(if z then a else b, 1) }",
    thinned: "a ~ normal(1, 1); p ~ beta(2, 3)\nfor k in counts { k ~ binomial(poisson(exp(a)), p) }",
    levels: """a ~ normal(0, 5); s ~ half_normal(3); t ~ half_normal(2)
        level = normal(a, t, size = 8)
        ys ~ normal(level[group], s)""",
    overdispersed: "a ~ normal(0, 1)\nfor k in counts { k ~ poisson(gamma(6, exp(a))) }",
}


def posed(reference):
    """The model, and the reference as a function of a point in the density's own order."""
    model = unrolled(MODELS[reference] + "\nreturn a", ys=YS, xs=XS, group=GROUP, counts=COUNTS)
    density = density_of(model)
    for rule in density.rules:
        rule.level = 5
    names = reference.__code__.co_varnames[: reference.__code__.co_argcount]
    order = np.argsort(in_order(density, names))
    return model, density, lambda points: np.apply_along_axis(lambda y: reference(*y[order]), 0, points)


@pytest.mark.parametrize("reference", MODELS)
def test_all_else_is_counted_out(reference):
    _, density, wanted = posed(reference)
    points = np.random.default_rng(1).normal(0.3, 0.6, (len(density.leaves), 7))
    np.testing.assert_allclose(density.log_density(points), wanted(points), rtol=0, atol=1e-4)


@pytest.mark.parametrize("reference", MODELS)
def test_the_gradient_and_the_hessian(reference):
    _, density, wanted = posed(reference)
    point = np.array([0.4, -0.2, 0.7])[: len(density.leaves)]
    moves = 1e-3 * np.eye(len(point))

    def slopes(at):
        return (wanted(at[:, None] + moves) - wanted(at[:, None] - moves)) / 2e-3

    height, gradient, hessian = density.derivatives(point, np.full(len(point), 0.3))
    assert height == pytest.approx(wanted(point), abs=1e-4)
    np.testing.assert_allclose(gradient, slopes(point), atol=1e-3)
    np.testing.assert_allclose(
        hessian, [(slopes(point + h) - slopes(point - h)) / 2e-3 for h in moves], atol=1e-2
    )


@pytest.mark.parametrize("reference", [line, mixture, thinned, overdispersed])
def test_a_plate_equals_its_rows_written_out(reference):
    model, density, _ = posed(reference)
    written = unroll_plates(model)
    assert len(written.observations) >= 10 * len(model.observations)
    other = density_of(written)
    for rule in other.rules:
        rule.level = 5
    points = np.random.default_rng(1).normal(0.3, 0.6, (len(density.leaves), 5))
    order = in_order(other, [draw.draw.name for draw in density.draws])
    np.testing.assert_allclose(other.log_density(points[order]), density.log_density(points), atol=1e-6)


def test_a_wide_model_takes_its_derivatives_by_reverse_mode():
    design, hits = np.random.default_rng(2).normal(size=(40, 14)), YS > 1
    body = "b = normal(0, 2, size = 14)\nhits ~ flip(sigmoid(X @ b))\nreturn b"
    density, point = density_of(unrolled(body, X=design, hits=hits)), np.linspace(-0.5, 0.6, 14)
    assert density.has_gradient and in_order(density, [f"b[{k}]" for k in range(14)]) == list(range(14))
    p = special.expit(design @ point)
    height, gradient, hessian = density.derivatives(point, np.full(14, 0.3))
    assert height == pytest.approx(norm.logpdf(point, 0, 2).sum() + stats.bernoulli.logpmf(hits, p).sum())
    np.testing.assert_allclose(gradient, design.T @ (hits - p) - point / 4, atol=1e-9)
    np.testing.assert_allclose(hessian, -(design.T * p * (1 - p)) @ design - np.eye(14) / 4, atol=2e-3)


def regression(rows, count, likelihood):
    design = np.random.default_rng(rows).normal(size=(rows, count))
    ys = design @ np.linspace(-1, 1, count) + np.resize(YS, rows)
    body = f"s ~ half_normal(3)\nb = normal(0, 2, size = {count})\nys ~ {likelihood}\nreturn b"
    return unrolled(body, X=design, ys=ys), design, ys


def factor_nodes(model):
    return ancestors(node for factor in model.factors for node in factor[:2])


@pytest.mark.parametrize("likelihood", ["normal(X @ b, s)", "laplace(X @ b, s)"])
def test_a_regression_has_a_few_nodes_for_each_predictor_whatever_its_rows(likelihood):
    few, many = (len(factor_nodes(for_net(regression(rows, 100, likelihood)[0]))) for rows in (250, 1000))
    assert few == many < 400


def test_normal_rows_are_compressed_and_keep_their_density():
    model, design, ys = regression(500, 4, "normal(X @ b, s)")
    density = density_of(model)
    (row,) = {row for node in factor_nodes(density.model) for row in node.rows}
    assert len(counts_of(row)) <= 6 and counts_of(row).sum() == 500
    s, *b = point = np.array([0.3, -1, -0.4, 0.2, 1.1])
    wanted = log_half_normal(s, 3) + norm.logpdf(b, 0, 2).sum() + norm.logpdf(ys, design @ b, np.exp(s)).sum()
    order = in_order(density, ["s", *(f"b[{k}]" for k in range(4))])
    assert density.log_density(point[order, None])[0] == pytest.approx(wanted, abs=1e-9)


def test_the_width_of_a_prior_does_not_hide_the_mode():
    xs = np.linspace(1, 30, 40)
    ys = 2.6 - 0.97 * 0.86**xs + np.random.default_rng(0).normal(0, 0.05, 40)
    body = """
        a ~ normal(0, width); b ~ normal(0, width); g ~ uniform(0.5, 1); precision ~ gamma(0.001, 0.001)
        ys ~ normal(a - b * g ^ xs, 1 / sqrt(precision))
        return a"""
    density = density_of(unrolled(body, width=1e12, xs=xs, ys=ys))
    mode, place = find_modes(density).modes[0], in_order(density, ["a", "b", "g", "precision"]).index(0)
    fitted, covariance = optimize.curve_fit(lambda x, a, b, g: a - b * g**x, xs, ys, (2, 1, 0.9))
    sd = np.sqrt(covariance[0, 0])
    assert mode.centre[place] == pytest.approx(fitted[0], abs=0.3 * sd)
    assert np.sqrt(mode.covariance[place, place]) == pytest.approx(sd, rel=0.2)


CLUSTERS = np.repeat([-6.0, 0.0, 7.0], 10) + np.tile(np.linspace(-1, 1, 10), 3)
THREE_MEANS = (
    "m = normal(0, 10, size = 3)\n{}\nfor y in ys {{ y ~ normal(m[uniform_int(0, 2)], 1) }}\nreturn m"
)


def test_every_labelling_of_a_mixture_is_a_mode():
    search = find_modes(density_of(unrolled(THREE_MEANS.format(""), ys=CLUSTERS)))
    heavy = [mode for mode in search.modes if mode.log_mass > search.modes[0].log_mass - 5]
    assert search.settled
    assert sorted(tuple(np.rint(mode.centre)) for mode in heavy) == sorted(permutations([-6, 0, 7]))


def test_ordered_draws_have_one_mode_in_the_logs_of_their_gaps():
    text = THREE_MEANS.format("observe(m[0] < m[1] and m[1] < m[2])")
    density = density_of(unrolled(text, ys=CLUSTERS))
    (mode,) = find_modes(density).modes
    wanted = np.array([-6, np.log(6), np.log(7)])[in_order(density, ["m[0]", "m[1]", "m[2]"])]
    np.testing.assert_allclose(mode.centre, wanted, atol=0.05)
