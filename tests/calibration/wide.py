"""Families of models with 4 to 40 coupled parameters. Each takes a NumPy generator, and gives a `Problem`.

Most are linear and normal given one or two scales, so the reference is a quadrature over those alone.
"""

from itertools import product
from math import exp, expm1, lgamma, log, sqrt

import numpy as np
from scipy import linalg, special, stats
from scipy.stats import norm

from tests.calibration.problems import Problem, Truth, log_uniform, mixture, model, size, unit

_DEPTH = 32  # in logs, below the peak: where a quadrature stops


def between(random, lo, hi):
    return int(log_uniform(random, lo, hi + 1))


def linear_normal(design, sds, noise, ys):
    """For b ~ normal(0, sds) and ys ~ normal(design @ b, noise): the log evidence, the mean and a root."""
    count = len(sds)
    rows = np.column_stack([design * sds, ys]) / np.reshape(noise, (-1, 1))
    r = np.linalg.qr(np.vstack([rows, np.eye(count, count + 1)]), "r")
    root = sds[:, None] * linalg.solve_triangular(r[:count, :count], np.eye(count))
    log_volume = np.log(np.abs(np.diag(r)[:count])).sum() + np.log(noise * np.ones(len(ys))).sum()
    evidence = -log_volume - (r[-1, -1] ** 2 + len(ys) * log(2 * np.pi)) / 2
    return evidence, root @ r[:count, -1], root


def over_scales(given, read, priors):
    """The truths of `read @ b` and then of the scales, and the log evidence.

    `given(*scales)` is a `linear_normal`. The rule is the trapezium's, in the logs of the scales.
    """

    def on(axes):
        found = []
        for scales in np.exp(list(product(*axes))):
            evidence, mean, root = given(*scales)
            found.append((evidence, read @ mean, np.square(read @ root).sum(axis=1), scales))
        evidence, means, variances, scales = map(np.array, zip(*found, strict=True))
        logs = sum(prior.logpdf(s) + np.log(s) for prior, s in zip(priors, scales.T, strict=True))
        return evidence + logs, np.hstack([means, scales]), np.hstack([variances, 0 * scales])

    nodes = 400 if len(priors) == 1 else 72
    ends = [np.log([prior.ppf(1e-13), prior.isf(1e-18)]) for prior in priors]
    for count in (nodes // 3, nodes // 3, nodes):
        axes = [np.linspace(*pair, count) for pair in ends]
        logs, means, variances = on(axes)
        places = np.argwhere(logs.reshape([count] * len(axes)) > logs.max() - _DEPTH).T
        ends = [
            x[np.clip([at.min() - 1, at.max() + 1], 0, count - 1)] for x, at in zip(axes, places, strict=True)
        ]
    logs += sum(log(x[1] - x[0]) for x in axes)
    found = [mixture(logs, mean, variance) for mean, variance in zip(means.T, variances.T, strict=True)]
    return [truth for truth, _, _ in found], found[0][2]


def elements(name, count):
    return [f"{name}[{k}]" for k in range(count)]


def _problem(text, names, reference):
    truths, evidence = reference
    return Problem(text, dict(zip(names, truths, strict=True)), evidence)


def _predictors(random, rows, count):
    """Correlated and not centred, each in a unit of its own."""
    common = random.normal(size=(rows, 1)) * log_uniform(random, 0.1, 10) + random.choice([0, 20])
    units = np.array([log_uniform(random, 1e-3, 1e3) for _ in range(count)])
    return (random.normal(size=(rows, count)) + common) * units, units


def conjugate_regression(random):
    """The coefficients' prior scales with the noise, so each is Student's t."""
    count, scale, shape = between(random, 3, 39), unit(random), log_uniform(random, 2, 10)
    rows = count + between(random, 5, 500)
    design, units = _predictors(random, rows, count)
    widths = log_uniform(random, 1, 1e4) / units
    ys = scale * (design @ (random.normal(size=count) / units) + random.normal(size=rows))
    body = """
        variance ~ inverse_gamma(shape, rate)
        b = [normal(0, w * sqrt(variance)) for w in widths]
        ys ~ normal(X @ b, sqrt(variance))
        return b, variance"""
    zero, _, _ = linear_normal(design, widths, 1.0, 0 * ys)
    evidence, mean, root = linear_normal(design, widths, 1.0, ys / scale)
    a, b = shape + rows / 2, 1 + zero - evidence
    sds = np.sqrt(np.square(root).sum(axis=1) * b / (a - 1))
    truths = [Truth(scale * m, scale * sd) for m, sd in zip(mean, sds, strict=True)]
    variance = stats.invgamma(a, scale=b * scale**2)
    evidence = zero + lgamma(a) - lgamma(shape) - a * log(b) - rows * log(scale)
    text = model(body, shape=shape, rate=scale**2, widths=widths, X=design, ys=ys)
    reference = [*truths, Truth(variance.mean(), variance.std())], evidence
    return _problem(text, [*elements("b", count), "variance"], reference)


def vague_regression(random):
    """The priors are independent, and up to a million times wider than the data."""
    count, scale = between(random, 3, 39), unit(random)
    rows = count + between(random, 12, 300)
    design, units = _predictors(random, rows, count)
    widths, reach = scale * log_uniform(random, 1, 1e6) / units, scale * log_uniform(random, 1, 1e3)
    ys = scale * (design @ (random.normal(size=count) / units) + random.normal(size=rows))
    body = """
        noise ~ half_normal(reach)
        b = [normal(0, w) for w in widths]
        ys ~ normal(X @ b, noise)
        return b, noise"""
    reference = over_scales(
        lambda noise: linear_normal(design, widths, noise, ys), np.eye(count), [stats.halfnorm(0, reach)]
    )
    text = model(body, reach=reach, widths=widths, X=design, ys=ys)
    return _problem(text, [*elements("b", count), "noise"], reference)


def meta_analysis(random):
    """Centred or not, with a spread that may well be 0: a funnel."""
    count, scale = between(random, 3, 38), unit(random)
    errors = scale * np.exp(random.normal(0, 0.6, count))
    width, reach = scale * log_uniform(random, 3, 1e4), scale * log_uniform(random, 0.5, 10)
    ys = random.normal(scale, np.hypot(errors, scale * log_uniform(random, 0.1, 5)))
    effect = random.choice(["normal(mu, spread)", "mu + spread * normal(0, 1)"])
    body = f"""
        mu ~ normal(0, width)
        spread ~ half_normal(reach)
        theta = [{effect} for y in ys]
        ys ~ normal(theta, errors)
        return theta, mu, spread"""
    design = np.column_stack([np.ones(count), np.eye(count)])
    reference = over_scales(
        lambda spread: linear_normal(design, np.array([width, *[spread] * count]), errors, ys),
        np.vstack([design, np.eye(1, count + 1)]),
        [stats.halfnorm(0, reach)],
    )
    text = model(body, width=width, reach=reach, errors=errors, ys=ys)
    return _problem(text, [*elements("theta", count), "mu", "spread"], reference)


def ragged_hierarchy(random):
    """Groups of 1 to 12 rows, with both scales unknown."""
    count, scale = between(random, 3, 30), unit(random)
    group = random.permutation(
        np.repeat(np.arange(count), [4, *(size(random, 12) for _ in range(count - 1))])
    )
    ys = scale * random.normal(random.normal(2, log_uniform(random, 0.3, 5), count)[group], 1)
    body = """
        mu ~ normal(0, 100 * scale)
        spread ~ gamma(4, 2 / scale)
        noise ~ lognormal(log(scale), 1)
        level = [normal(mu, spread) for k in range(count)]
        ys ~ normal(level[group], noise)
        return level, mu, spread, noise"""
    read = np.column_stack([np.ones(count), np.eye(count)])
    reference = over_scales(
        lambda spread, noise: linear_normal(
            read[group], np.array([100 * scale, *[spread] * count]), noise, ys
        ),
        np.vstack([read, np.eye(1, count + 1)]),
        [stats.gamma(4, scale=scale / 2), stats.lognorm(1, scale=scale)],
    )
    text = model(body, scale=scale, count=count, group=group, ys=ys)
    return _problem(text, [*elements("level", count), "mu", "spread", "noise"], reference)


def crossed_effects(random):
    """Each row has one of several raters and one of several items, whose spreads are unknown."""
    raters, items, scale = between(random, 3, 12), between(random, 3, 25), unit(random)
    cells = np.array(list(product(range(raters), range(items))))
    rater, item = cells[(random.random(len(cells)) < 0.6) | (cells.min(axis=1) == 0)].T
    design = np.column_stack([np.ones(len(item)), np.eye(raters)[rater], np.eye(items)[item]])
    ys = scale * random.normal(design @ random.normal(0, log_uniform(random, 0.3, 3), len(design.T)), 1)
    body = """
        mu ~ normal(0, 30 * scale)
        s ~ gamma(4, 3 / scale)
        t ~ gamma(4, 3 / scale)
        a = normal(0, s, size = raters)
        b = normal(0, t, size = items)
        ys ~ normal(mu + a[rater] + b[item], scale)
        return mu, a, b, s, t"""
    reference = over_scales(
        lambda s, t: linear_normal(design, np.array([30 * scale, *[s] * raters, *[t] * items]), scale, ys),
        np.eye(len(design.T)),
        [stats.gamma(4, scale=scale / 3)] * 2,
    )
    text = model(body, scale=scale, raters=raters, items=items, rater=rater, item=item, ys=ys)
    return _problem(text, ["mu", *elements("a", raters), *elements("b", items), "s", "t"], reference)


def state_space(random):
    """An autoregression that is read with noise. Neither its own steps' size nor that noise is known."""
    count, scale, memory = between(random, 4, 38), unit(random), random.choice([0.5, 0.9, 1.0])
    design = np.tril(memory ** np.subtract.outer(np.arange(count), np.arange(count)))
    ys = scale * random.normal(design @ random.normal(0, log_uniform(random, 0.3, 3), count), 1)
    body = """
        drift ~ lognormal(log(scale), 0.5)
        noise ~ lognormal(log(scale), 0.5)
        first ~ normal(0, 5 * scale)
        ys[0] ~ normal(first, noise)
        last = first
        for y in ys[1:] {
            last = normal(memory * last, drift)
            y ~ normal(last, noise)
        }
        return first, last, drift, noise"""
    reference = over_scales(
        lambda drift, noise: linear_normal(design, np.array([5 * scale, *[drift] * (count - 1)]), noise, ys),
        design[[0, -1]],
        [stats.lognorm(0.5, scale=scale)] * 2,
    )
    return _problem(
        model(body, scale=scale, memory=memory, ys=ys), ["first", "last", "drift", "noise"], reference
    )


def dirichlet_shares(random):
    """Some outcomes are never seen, and their density may be infinite at 0."""
    count, total = between(random, 5, 25), size(random, 100_000)
    alphas = np.array([log_uniform(random, 0.5, 10) for _ in range(count)])
    seen = random.multinomial(total, random.dirichlet(alphas))
    body = "p ~ dirichlet(alphas)\nseen ~ multinomial(total, p)\nreturn p"
    shares = [stats.beta(a, alphas.sum() + total - a) for a in alphas + seen]
    truths = [Truth(share.mean(), share.std()) for share in shares]
    text = model(body, alphas=alphas, total=total, seen=seen)
    return _problem(
        text, elements("p", count), (truths, stats.dirichlet_multinomial.logpmf(seen, alphas, total))
    )


def gamma_poisson_groups(random):
    """Each unit has a rate of its own, which is far from normal where it has few events."""
    count, scale, shape = between(random, 4, 39), unit(random), log_uniform(random, 0.7, 10)
    exposures = scale * np.exp(random.normal(1, 1.5, count))
    events = random.poisson(random.gamma(shape, 1 / scale, count) * exposures)
    body = """
        common ~ lognormal(log(scale), 1)
        rate = [gamma(shape, common) for e in exposures]
        events ~ poisson(rate * exposures)
        return rate, common"""
    logs, step = np.linspace(-10, 10, 2001, retstep=True)
    common = scale * np.exp(logs)
    rates = np.add.outer(exposures, common)
    heights = stats.nbinom.logpmf(events[:, None], shape, common / rates).sum(axis=0) + norm.logpdf(logs)
    truths = [mixture(heights, a / b, a / b**2)[0] for a, b in zip(shape + events, rates, strict=True)]
    truth, _, evidence = mixture(heights + log(step), common, 0)
    text = model(body, scale=scale, shape=shape, exposures=exposures, events=events)
    return _problem(text, [*elements("rate", count), "common"], ([*truths, truth], evidence))


def sum_of_gammas(random):
    """No data. The chance of an overrun is from a third to one in a million."""
    count, scale, chance = between(random, 4, 40), unit(random), log_uniform(random, 1e-6, 0.3)
    shapes = np.array([log_uniform(random, 0.5, 20) for _ in range(count)])
    total = stats.gamma(shapes.sum(), scale=scale)
    body = """
        total = sum([gamma(shape, 1 / scale) for shape in shapes])
        return total, overrun = total > limit"""
    text = model(body, shapes=shapes, scale=scale, limit=total.isf(chance))
    return Problem(text, {"total": Truth(total.mean(), total.std()), "overrun": Truth(chance)}, 0.0)


def product_of_lognormals(random):
    """No data. The product's own log has an sd of up to 1.2, so its tail is long."""
    count, spread, chance = (
        between(random, 4, 40),
        log_uniform(random, 0.05, 1.2),
        log_uniform(random, 1e-6, 0.3),
    )
    centres, sigmas = random.normal(0, 2, count), spread * np.sqrt(random.dirichlet(np.ones(count)))
    body = """
        value = 1
        for k in range(len(centres)) { value *= lognormal(centres[k], sigmas[k]) }
        return value, short = value < limit"""
    mean = exp(centres.sum() + spread**2 / 2)
    text = model(
        body, centres=centres, sigmas=sigmas, limit=exp(centres.sum() + spread * special.ndtri(chance))
    )
    return Problem(text, {"value": Truth(mean, mean * sqrt(expm1(spread**2))), "short": Truth(chance)}, 0.0)


def risk_register(random):
    """No data. Each risk may come about or not, and the rarest may be the dearest."""
    count, scale = between(random, 4, 20), unit(random)
    chances = np.array([log_uniform(random, 1e-3, 0.5) for _ in range(count)])
    centres, sigmas = log(scale) + random.normal(0, 1.5, count), random.uniform(0.1, 0.8, count)
    body = """
        loss = sum([if flip(p[k]) then lognormal(centres[k], sigmas[k]) else 0 for k in range(len(p))])
        return loss"""
    first, second = (chances * np.exp(k * centres + (k * sigmas) ** 2 / 2) for k in (1, 2))
    truth = Truth(first.sum(), sqrt((second - first**2).sum()))
    return Problem(model(body, p=chances, centres=centres, sigmas=sigmas), {"loss": truth}, 0.0)


FAMILIES = (
    conjugate_regression,
    vague_regression,
    meta_analysis,
    ragged_hierarchy,
    crossed_effects,
    state_space,
    dirichlet_shares,
    gamma_poisson_groups,
    sum_of_gammas,
    product_of_lognormals,
    risk_register,
)
FINEST_TOLERANCE = 1e-3  # the default for so many draws
