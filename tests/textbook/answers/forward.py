"""Models that mostly run forwards: reliability, queues, geometry, order statistics, sums and tails.

Each function answers the model of its name. It gives a `Law` for a number, a probability for a Boolean.
"""

from math import comb, exp, inf, log, pi, sqrt

import numpy as np
from scipy import stats

from tests.textbook.answers.laws import Density, from_mixture, from_moments, from_scipy, from_weights


def series_system():
    return {"life": from_scipy(stats.expon(0, 2.5)), "valve_first": 0.25 / 0.4, "lasts": exp(-2)}


def parallel_system():
    a, b = stats.weibull_min(2, 0, 1000), stats.expon(0, 800)
    life = Density(lambda t: a.pdf(t) * b.cdf(t) + a.cdf(t) * b.pdf(t), 0, 4000, 40_000)
    return {"life": life.law(), "mission_fails": a.cdf(150) * b.cdf(150)}


def cold_standby():
    life = Density(lambda t: 0.05 * exp(-t / 2) + 0.9 * 0.4 / 0.3 * (exp(-t / 2) - exp(-0.8 * t)), 0, inf)
    return {"life": life.law(), "lasts": 1 - life.below(6)}


def stress_strength():
    safety = stats.lognorm(sqrt(0.05), 0, exp(0.7))
    return {"safety": from_scipy(safety), "fails": safety.cdf(1)}


def lindley_queue():
    served = 1.25 / 2.25  # the chance that a service ends before the next arrival
    found = np.array([1.0, 0, 0, 0])
    for _ in range(3):
        before, found = found, np.zeros(4)
        for ahead in range(3):
            for leaving in range(ahead + 2):
                chance = served**leaving * (1 - served if leaving <= ahead else 1)
                found[ahead + 1 - leaving] += before[ahead] * chance
    shapes = np.arange(4)
    return {"wait": from_mixture(found, shapes / 1.25, shapes / 1.25**2), "served_at_once": found[0]}


def clinic_backlog():
    sizes = np.arange(120)
    step = stats.poisson.pmf(sizes[None, :] - sizes[:, None] + 2, 1.8)
    step[:, 0] = stats.poisson.cdf(2 - sizes, 1.8)
    backlog = np.linalg.matrix_power(step, 5)[0]
    return {"backlog": from_weights(sizes, backlog), "clear": backlog[0]}


def buffon_needle():
    return {"crosses": 6 / (4 * pi)}


def broken_stick():
    def height(x):
        return sum(-((-1) ** k) * comb(3, k) * 2 * k * max(1 - k * x, 0) for k in (1, 2, 3))

    return {"longest": Density(height, 1 / 3, 1 / 2, 1).law(), "triangle": 0.25}


def meeting():
    return {"meet": 1 - (50**2 + 40**2) / 2 / 60**2, "gap": from_scipy(stats.triang(0, 0, 60))}


def dart_in_disc():
    cap = (4 * pi / 3 - sqrt(3)) / (4 * pi)
    return {"distance": from_scipy(stats.triang(1, 0, 2)), "in_cap": cap, "log_evidence": log(pi / 4)}


def real_roots():
    return {"real_roots": 5 / 36 + log(2) / 6}


def median_of_three():
    return {"median": from_scipy(stats.beta(2, 2)), "extent": from_scipy(stats.beta(2, 2))}


def highest_flood():
    highest = Density(lambda x: (1 - exp(-x / 2)) ** 9 * exp(-x / 2), 0, inf)
    return {"highest": highest.law(), "over_the_dyke": 1 - (1 - exp(-6)) ** 10}


def insurance_claims():
    claims = np.arange(5)
    chances = stats.binom.pmf(claims, 4, 0.3)
    return {
        "total": from_mixture(chances, 200 * claims, 20_000 * claims),
        "nothing": chances[0],
        "ruin": chances[1:] @ stats.gamma.sf(10, 2 * claims[1:]),
    }


def random_number_of_stages():
    stages = np.arange(1, 5)
    time = Density(lambda t: stats.gamma.pdf(t, stages).mean(), 3, inf)
    running = stats.gamma.sf(3, stages)
    return {"stages": from_weights(stages, running), "time": time.law(), "log_evidence": time.log_total}


def variance_ratio():
    return {"f": from_scipy(stats.f(6, 14)), "significant": stats.f.sf(2.85, 6, 14)}


def ratio_of_normals():
    slope = stats.cauchy(0, 1.5)
    return {"slope": from_scipy(slope), "steep": 2 * slope.sf(4)}


def pareto_losses():
    return {"loss": from_scipy(stats.pareto(1.5)), "catastrophe": 1000**-1.5}


def rare_overrun():
    return {"overrun": 481 * exp(-30)}


def screening_threshold():
    ill, well = stats.norm(7, 1.5), stats.norm(2, 1)
    marker = Density(lambda x: 1e-6 * ill.pdf(x) + (1 - 1e-6) * well.pdf(x), 7.5, 30)
    return {
        "ill": 1e-6 * ill.sf(7.5) / marker.total,
        "marker": marker.law(),
        "log_evidence": marker.log_total,
    }


def newsvendor():
    law = stats.gamma(16, 0, 1 / 0.16)
    profit = Density(law.pdf, 0, 110, 1000).moments(lambda demand: 3 * min(demand, 110) - 220)
    return {"profit": profit, "sold_out": law.sf(110)}


def observed_total():
    return {"walk": from_scipy(stats.beta(2, 3, 0, 12)), "log_evidence": stats.gamma.logpdf(12, 5, 0, 2)}


def observed_area():
    width = Density(lambda w: 1 / (9 * w), 1.2, 3)
    return {"width": width.law(), "length": width.moments(lambda w: 6 / w), "log_evidence": width.log_total}


def observed_winning_bid():
    ann, bob = stats.norm(10, 1), stats.norm(9, 2)
    weights = ann.pdf(11) * bob.cdf(11), bob.pdf(11) * ann.cdf(11)
    losing = stats.truncnorm(-inf, 1, 10, 1)
    return {
        "ann": from_mixture(weights, [11, losing.mean()], [0, losing.var()]),
        "ann_wins": weights[0] / sum(weights),
        "log_evidence": log(sum(weights)),
    }


def observed_square():
    forwards, backwards = stats.norm.pdf([3, -3], 1, 2)
    chance = forwards / (forwards + backwards)
    evidence = log((forwards + backwards) / 6)
    return {"speed": from_moments(6 * chance - 3, 9), "forwards": chance, "log_evidence": evidence}
