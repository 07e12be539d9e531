"""The answers to `examples/`. Each function answers the model of its name."""

import csv
import json
from math import comb, exp, log, prod, sqrt
from pathlib import Path

import numpy as np
from scipy import special, stats
from scipy.stats import norm

from tests.textbook.answers.laws import Density, Gaussian, from_mixture, from_scipy, from_weights, plane

FOLDER = Path(__file__).parents[3] / "examples"


def _exactly(value):
    return f"= {value:.14g} +- 1e-9"


def coin():
    bias = stats.beta(8, 4)
    return {"bias": from_scipy(bias), "favours_heads": bias.sf(0.5), "log_evidence": special.betaln(8, 4)}


def dice():
    answers = {"first.mean": 5, "first.p(6)": 0.4, "double.mean": 0.2, "log_evidence": log(10 / 36)}
    return {path: _exactly(value) for path, value in answers.items()}


def weather():
    cloud, rain_cycling, rain_walking = 0.3 * 0.6 * 0.2, 0.2 * 0.1 * 0.9, 0.2 * 0.9 * 0.4
    wet = cloud + rain_cycling + rain_walking
    return {
        'sky.p("cloud")': _exactly(cloud / wet),
        'both.p(["rain", true])': _exactly(rain_cycling / wet),
        'both.p(["rain", false])': _exactly(rain_walking / wet),
        "log_evidence": _exactly(log(wet)),
    }


def tournament():
    def wins(p, games):
        return sum(comb(games - 1 + lost, lost) * p**games * (1 - p) ** lost for lost in range(games))

    skill = Density(lambda p: 6 * p * (1 - p) * wins(p, 3), 0, 1)
    return {"skill": skill.law(), "rematch": skill.average(lambda p: wins(p, 2)), "log_evidence": log(0.5)}


def ruin():
    odds, drift = 19 / 18, -1 / 37
    won = (1 - odds**2) / (1 - odds**5)
    # By Wald's identity, the mean gain is the drift times the mean number of spins.
    return {
        "won": won,
        "spins.mean": f"= {(5 * won - 2) / drift:.12g} +- 0.001",
        "spins.p(2)": f"= {(19 / 37) ** 2:.12g} +- 1e-5",
    }


def ab_test():
    def answers(sales_b):
        a, b = stats.beta(15, 187), stats.beta(1 + sales_b, 201 - sales_b)
        lift = from_mixture([1], [b.mean() - a.mean()], [a.var() + b.var()])
        return {"lift": lift, "b_is_better": Density(a.pdf, 0, 0.3, 1).average(b.sf)}

    return [("", answers(23)), ("--set sales_b=30", answers(30))]


def change_point():
    rows = np.genfromtxt(FOLDER / "change_point.csv", delimiter=",", skip_header=1)
    weeks, counts = rows[~np.isnan(rows[:, 1])].T
    changes = np.arange(2, 41)
    early = weeks < changes[:, None]
    (a, r), (b, s) = ((1 + side @ counts, 0.25 + side.sum(axis=1)) for side in (early, ~early))
    logs = special.gammaln(a) - a * np.log(r) + special.gammaln(b) - b * np.log(s)
    logs += 2 * log(0.25) - log(39) - special.gammaln(counts + 1).sum()
    weights = special.softmax(logs)
    answers = {
        "change": from_weights(changes, weights),
        "before": from_mixture(weights, a / r, a / r**2),
        "after": from_mixture(weights, b / s, b / s**2),
        "halved": weights @ stats.betaprime.cdf(s / r / 2, b, a),
        "log_evidence": special.logsumexp(logs),
    }
    return [("--data change_point.csv", answers)]


def regression():
    data = json.loads((FOLDER / "regression.json").read_text())
    joint = Gaussian([0, 0], np.diag([4, 25]), [[1, x] for x in data["load"]], 0.3, data["stretch"])
    line = joint.along(1, 4)
    answers = {
        "offset": from_scipy(joint.along(1, 0)),
        "slope": from_scipy(joint.along(0, 1)),
        "at_four": from_scipy(norm(line.mean(), sqrt(line.var() + 0.09))),
        "log_evidence": joint.log_evidence,
    }
    return [("--data regression.json", answers)]


def hierarchy():
    axes = np.eye(5)
    joint = Gaussian([20] * 5, 25 + np.diag([0, 1, 1, 1, 1]), axes[1:], 0.5, [20.9, 19.2, 22.4, 20.3])
    truth, third = from_scipy(joint.along(*axes[0])), from_scipy(joint.along(*axes[3]))
    return {"truth": truth, "lab[2]": third, "log_evidence": joint.log_evidence}


def multiple_regression():
    *predictors, rent = np.loadtxt(FOLDER / "multiple_regression.csv", delimiter=",", skiprows=1).T
    design = np.column_stack([np.ones(len(rent)), *predictors])
    fit, (squares,), *_ = np.linalg.lstsq(design, rent)
    freedom = len(rent) - len(fit) - 1  # one fewer than under the usual prior, 1 / noise
    scales = np.sqrt(np.diag(np.linalg.inv(design.T @ design)) * squares / freedom)
    names = ["base", "effect[0]", "effect[1]", "effect[2]"]
    answers = {
        name: from_scipy(stats.t(freedom, *law)) for name, *law in zip(names, fit, scales, strict=True)
    }
    answers["noise"] = from_scipy(stats.gengamma(freedom / 2, -2, scale=sqrt(squares / 2)))
    return [("--data multiple_regression.csv", answers)]


def orchards():
    _, *rows = csv.reader((FOLDER / "orchards.csv").read_text().splitlines())
    names, crops = sorted({name for name, _ in rows}), [float(crop) for _, crop in rows]
    axes = np.eye(len(names) + 1)  # the levels, and then their typical value
    design = [axes[names.index(name)] for name, _ in rows]
    nodes, widths = np.polynomial.legendre.leggauss(80)
    spreads, noises = (each.ravel() for each in np.meshgrid(17.5 * (nodes + 1), 1 + 5 * (nodes + 1)))
    joints = [
        Gaussian([30] * len(axes), 100 + np.diag(spread**2 * (1 - axes[-1])), design, noise, crops)
        for spread, noise in zip(spreads, noises, strict=True)
    ]
    logs = np.log(17.5 * 5 * np.outer(widths, widths).ravel()) + [joint.log_evidence for joint in joints]
    logs += stats.halfnorm.logpdf(spreads, 0, 5) + stats.halfnorm.logpdf(noises, 0, 5)
    weights = special.softmax(logs)

    def mixed(place):
        moments = np.array([(joint.mean[place], joint.covariance[place, place]) for joint in joints])
        return from_mixture(weights, *moments.T)

    answers = {
        "typical": mixed(-1),
        "spread": from_mixture(weights, spreads, 0 * spreads),
        "noise": from_mixture(weights, noises, 0 * noises),
        "level[hilltop]": mixed(names.index("hilltop")),
        "level[mill]": mixed(names.index("mill")),
        "log_evidence": special.logsumexp(logs),
    }
    return [("--data orchards.csv", answers)]


def rain_gauge():
    return {"wet_days": from_scipy(stats.beta(5, 4)), "mean_fall": from_scipy(stats.invgamma(5, 0, 59.5))}


def custom_density():
    return {
        "depth": from_scipy(stats.beta(2, 3, 0, 10)),
        "spread": from_scipy(stats.halfnorm(0, 2)),
        "delay": from_scipy(stats.expon(0, 1 / 3)),
        "log_evidence": log(1 / 3),
    }


def genes():
    def answers(count):
        shown, hidden = norm.pdf([6.1, 7.4], 8, 1.5).prod(), norm.pdf([6.1, 7.4], 5, 1).prod()
        others = 0.95 ** (count - 1)  # the chance that no other gene is active
        first = Density(lambda p: 19 * (1 - p) ** 18 * (shown + (hidden - shown) * others * (1 - p)), 0, 1)
        trait = shown * (1 - 0.95**count) / first.total
        return {"trait": trait, "first": first.moments(lambda p: p), "log_evidence": first.log_total}

    return [("", answers(12)), ("--set genes=40", answers(40))]


def two_modes():
    def height(loud, quiet):
        clicks = [3.8, 4.3, 4.1, 3.6, -2.9, -3.3, -3.1]
        return prod(0.7 * norm.pdf(c, loud, 0.8) + 0.3 * norm.pdf(c, quiet, 0.8) for c in clicks) / 400

    edges = [-10, -5, 0, 5, 10]
    loud, _, evidence = plane(height, edges, edges)
    return {
        "loud": loud,
        "swapped": exp(plane(height, edges[:3], edges)[2] - evidence),
        "log_evidence": evidence,
    }


def unlikely_data():
    joint = Gaussian([0], [[1]], [[1]] * 4, 1, [11.5, 12.5, 11, 13])
    return {"drift": from_scipy(joint.along(1)), "log_evidence": joint.log_evidence}


def sound_bits():
    x = Density(lambda x: x * exp(-2 * x), 0, 1)
    cells = np.diff([x.below(edge / 8) for edge in range(9)])
    coarse = {"x.mean": _exactly(cells @ (np.arange(8) + 0.5) / 8), "low.mean": _exactly(x.below(0.25))}
    fine = coarse | {"x.mean": _exactly(x.average(lambda x: x))}
    return [("--bits 3", coarse), ("--bits 30", fine)]
