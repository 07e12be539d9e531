"""Answers built from known distributions, for testing the reports on their own."""

import math
from statistics import NormalDist

from hybitc.posterior.answer import Answer, Bin, DrawRange, Point, Round, Summary
from hybitc.settings import QUANTILE_LEVELS

AWKWARD_LABELS = ("=1+1", "<script>x</script>", "$\\frac{$", "\x1b[2Jwiped", 'a,"b"\nc', "μ雨")


def answer(*queries, converged=True, warnings=()):
    rounds = (Round("find ranges", 5, 0.01, -27.39, None), Round("refine", 8, 0.02, -27.4, 0.3))
    draws = (DrawRange("mu", 3, 1.5, 9.5, 256),)
    return Answer(queries, -27.4, 2e-5, converged, 212, 840, warnings, rounds, draws)


def normal(name="mu", mean=17 / 3, sd=3**-0.5, error=2e-7, group=None):
    law = NormalDist(mean, sd)
    edges = [mean + sd * k for k in [-40, *(step / 5 for step in range(-20, 21)), 40]]
    quantiles = tuple(map(law.inv_cdf, QUANTILE_LEVELS))
    return Summary(name, "real", _bins(law.cdf, edges), mean, sd**2, quantiles, error, error, error, group)


def two_modes(distance=10):
    left, right = NormalDist(0, 1), NormalDist(distance, 1)
    edges = [-4 + step * (distance + 8) / 40 for step in range(41)]
    table = _bins(lambda x: (left.cdf(x) + right.cdf(x)) / 2, edges)
    quantiles = (-1.645, 0.0, distance / 2, distance, distance + 1.645)
    return Summary("two", "real", table, distance / 2, 1 + distance**2 / 4, quantiles, 1e-5)


def cauchy():
    table = _bins(lambda x: 0.5 + math.atan(x) / math.pi, [-1e9, *(k / 4 for k in range(-20, 21)), 1e9])
    quantiles = tuple(math.tan(math.pi * (level - 0.5)) for level in QUANTILE_LEVELS)
    return Summary("heavy", "real", table, quantiles=quantiles, quantile_error=1e-3)


def spike_and_slab():
    table = (Bin(0.0, 0.0, 0.3), *_bins(lambda x: 0.7 * x / 4, [step / 10 for step in range(41)]))
    return Summary("claim", "real", table, 1.4, 0.7 * 16 / 3 - 1.96, (0.0, 0.0, 8 / 7, 18 / 7, 27 / 7), 1e-6)


def boolean(name="big", p=0.28, error=1e-6, group=None):
    table = (Point(False, 1 - p), Point(True, p))
    return Summary(name, "bool", table, p, p * (1 - p), None, error, group=group)


def integer(masses, name="k"):
    mean = sum(k * p for k, p in masses.items())
    variance = sum((k - mean) ** 2 * p for k, p in masses.items())
    quantiles = tuple(
        next(k for k in masses if sum(p for j, p in masses.items() if j <= k) >= level)
        for level in QUANTILE_LEVELS
    )
    return Summary(name, "int", tuple(Point(*row) for row in masses.items()), mean, variance, quantiles, 0.0)


def beyond_floats():
    """Ints that no float can hold, or tell apart, and one that `str` refuses."""
    tables = [
        (Point(1, 0.5), Point(10**400, 0.5)),
        (Point(-(10**6000), 0.25), Point(0, 0.25), Point(1, 0.5)),
        tuple(Point(k * 10**400, 1 / 50) for k in range(50)),
        tuple(Bin(k * 10**400, (k + 1) * 10**400 - 1, 1 / 50) for k in range(50)),
        tuple(Point(10**30 + k, 1 / 4) for k in range(4)),
    ]
    return [Summary("huge", "int", rows, quantiles=(rows[0][0],) * 3 + (rows[-1][0],) * 2) for rows in tables]


def binomial(n):
    return integer({k: math.comb(n, k) / 2**n for k in range(n + 1)})


def labels(values=("rain", "sun"), name="sky", group=None):
    total = len(values) * (len(values) + 1) / 2
    table = tuple(Point(value, rank / total) for rank, value in enumerate(values, 1))
    return Summary(name, "label", table, group=group)


def joint():
    table = (Point((False, "a"), 0.1), Point((True, "a"), 0.2), Point((True, "b"), 0.7))
    return Summary("both", "joint", table, parts=("wet", "kind"))


def long_list(length=30):
    return [normal(f"level[{i}]", math.sin(i / 4), 0.2 + i / 100, group="level") for i in range(length)]


def _bins(cdf, edges):
    return tuple(Bin(lo, hi, cdf(hi) - cdf(lo)) for lo, hi in zip(edges, edges[1:], strict=False))
