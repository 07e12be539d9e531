"""Sums over data rows equal the sums of the rows' own densities."""

import itertools
import math

import numpy as np
import pytest
from numpy.testing import assert_allclose

from hybitc.families.catalogue import BINOMIAL_LOGIT, FAMILIES, FLIP_LOGIT, POISSON_LOG
from hybitc.families.truncated import Truncated

pytestmark = pytest.mark.filterwarnings("error")

COUNTS = np.array([1.0, 3, 0, 2, 1])
# What may vary by row while a total still comes from sufficient statistics.
BY_VALUE = (
    "flip",
    "uniform_int",
    "poisson",
    "geometric",
    "uniform",
    "laplace",
    "gamma",
    "chi_squared",
    "beta",
)
SUMMARISED = {name: [{"x"}] for name in BY_VALUE}
SUMMARISED |= {
    "binomial": [{"x", "n"}],
    "exponential": [{"x"}, {"rate"}],
    "normal": [{"x"}, {"mean"}],
    "lognormal": [{"x"}, {"mu"}],
}
RANGES = {
    "p": (0.1, 0.9),
    "lo": (-2, -1),
    "hi": (4, 6),
    "n": (4, 9),
    "total": (9, 12),
    "marked": (3, 6),
    "drawn": (3, 5),
    "minimum": (0.01, 0.1),
}
EVERY = [*FAMILIES.values(), FLIP_LOGIT, BINOMIAL_LOGIT, POISSON_LOG, Truncated(FAMILIES["normal"])]


def by_rows(family, counts, *arguments):
    logs = family.log_density(*arguments)
    logs = np.broadcast_to(logs, (len(counts), *logs.shape[1:]))
    return sum(count * row for count, row in zip(counts, logs, strict=True) if count)


@pytest.mark.parametrize("family", EVERY, ids=repr)
def test_every_pattern_of_varying_arguments(family):
    generator = np.random.default_rng(1)
    names = ("a", "b", "c", "d") if family.name == "categorical" else family.parameters
    for varying in itertools.product([False, True], repeat=len(names) + 1):
        rows = (len(COUNTS) if varying[0] else 1, 1, 1)
        top = 2 if family.type == "bool" else 4
        arguments = [
            generator.uniform(0.1, 0.9, rows) if family.type == "real" else generator.integers(0, top, rows)
        ]
        for place, (name, varies) in enumerate(zip(names, varying[1:], strict=True)):
            shape = (len(COUNTS) if varies else 1, *((3, 1) if place % 2 else (1, 4)))
            value = generator.uniform(*RANGES.get(name, (0.5, 3)), shape)
            arguments.append(np.round(value) if name in family.whole else value)
        assert_allclose(
            family.total_log_density(COUNTS, *arguments), by_rows(family, COUNTS, *arguments), 1e-11
        )
        by_row = {name for name, varies in zip(("x", *names), varying, strict=True) if varies}
        summarised = () if isinstance(family, Truncated) else SUMMARISED.get(family.name, ())
        if by_row and any(by_row <= allowed for allowed in summarised):
            assert family._total(COUNTS, *(argument.astype(float) for argument in arguments)) is not None


@pytest.mark.parametrize(
    ("name", "x", "parameters"),
    [
        ("poisson", [0, 0, 0], ([0, 1],)),
        ("poisson", [0, 2, 0], ([0, 1],)),
        ("poisson", [0, 2.5, 0], ([0, 1],)),
        ("poisson", [1e9, 1e9 + 5e4, 1e9 - 777], ([1e9, 1e9 + 1e4],)),
        ("flip", [1, 1, 1], ([0, 0.5, 1],)),
        ("binomial", [0, 3, 5], ([4, 5, 6], [0, 0.5, 1])),
        ("binomial", [5, 5, 5], (5, [0, 0.5, 1])),
        ("geometric", [0, 0, 0], ([0.5, 1],)),
        ("exponential", [1, -1, 2], ([0.5, 1],)),
        ("gamma", [0, 1, 2], ([0.5, 1, 2], 1)),
        ("gamma", [0, 0, 0], ([0.5, 1, 2], 1)),
        ("beta", [0, 0.5, 1], ([1, 1, 2], [1, 2, 1])),
        ("lognormal", [0, 1, 2], ([0, 1], 1)),
        ("uniform", [1, 2, 3], (0, [2, 3, 4])),
        ("normal", [1e9 + 1e-3, 1e9 + 2e-3, 1e9 - 4e-3], ([1e9, 1e9 + 1e-3], 1e-3)),
        ("normal", [1e-200, 2e-200, 4e-200], ([0, 1e-200], 1e-200)),
        ("normal", [1, np.inf, 2], ([0, 1], 1)),
        ("laplace", [1e9 + 1e-3, 1e9 + 2e-3, 1e9 - 4e-3], ([1e9, 1e9 + 1], 1e-3)),
    ],
)
def test_edges_and_large_offsets(name, x, parameters):
    arguments = [
        np.array(x, dtype=float)[:, None],
        *(np.array(p, dtype=float).reshape(1, -1) for p in parameters),
    ]
    counts = np.array([1.0, 2, 3])
    expected = by_rows(FAMILIES[name], counts, *arguments)
    assert_allclose(FAMILIES[name].total_log_density(counts, *arguments), expected, rtol=1e-10, atol=1e-12)


def test_scalars_and_many_rows():
    cauchy = FAMILIES["cauchy"]
    assert cauchy.total_log_density(np.array([2.0, 3.0]), 1.0, 0.0, 1.0) == pytest.approx(
        -5 * math.log(math.tau)
    )
    x, loc = np.linspace(-3, 3, 700)[:, None], np.linspace(-1, 1, 900)[None]
    expected = -np.log(np.pi * (1 + (x - loc) ** 2)).sum(axis=0)
    assert_allclose(cauchy.total_log_density(np.ones(700), x, loc, 1.0), expected, rtol=1e-12)
