"""Derivatives of log densities, against wide differences of the densities and against calculus."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import special, stats

from hybitc.families.catalogue import BINOMIAL_LOGIT, FAMILIES, FLIP_LOGIT, POISSON_LOG
from hybitc.families.numerics import central_difference, quiet
from hybitc.families.truncated import Truncated
from tests.families.test_against_scipy import CASES

pytestmark = pytest.mark.filterwarnings("error")

ON_A_RULE = [("triangular", (1.0, 1.0, 5.0)), ("triangular", (1.0, 5.0, 5.0))]
SMOOTH = [
    *((FAMILIES[name], values) for name, values, _ in CASES if (name, values) not in ON_A_RULE),
    (FLIP_LOGIT, (0.4,)),
    (BINOMIAL_LOGIT, (12, -0.7)),
    (POISSON_LOG, (1.3,)),
    (Truncated(FAMILIES["normal"]), (0.0, 2.0, -1.0, 3.0)),
]


@pytest.mark.parametrize(("family", "parameters"), SMOOTH, ids=[f"{f}{p}" for f, p in SMOOTH])
def test_every_place(family, parameters):
    arguments = [family.at_score(np.array([-1.1, 0.2, 0.9]), *parameters), *parameters]
    names = ("x", *family.parameters, *[""] * len(parameters))
    slopes = family.log_density_gradient(*arguments, wanted=range(len(arguments)))
    for place, (slope, value) in enumerate(zip(slopes, arguments, strict=True)):
        if names[place] in family.whole or (place == 0 and family.type != "real"):
            assert slope == 0
            continue
        step = 1e-4 * np.where(value == 0, 1, np.abs(value))
        at = [
            family.log_density(*arguments[:place], value + k * step, *arguments[place + 1 :])
            for k in (-2, -1, 1, 2)
        ]
        expected = (at[0] - 8 * at[1] + 8 * at[2] - at[3]) / (12 * step)
        assert_allclose(np.broadcast_to(slope, 3), expected, rtol=1e-6, atol=1e-7)


@pytest.mark.parametrize(("mean", "sd"), [(0, 1), (1e-17, 1), (1e6, 1e-3), (0, 1e9), (3e-12, 1e-12)])
def test_differences_find_their_own_scale(mean, sd):
    x = mean + sd * np.array([-20, -1, 1e-3, 2])
    z, difference = (x - mean) / sd, quiet(central_difference)
    for place, expected in enumerate([-z, z, z * z - 1]):
        slope = difference(FAMILIES["normal"].log_density, place, x, mean, sd)
        assert_allclose(slope * sd, expected, rtol=1e-6, atol=1e-6)


def test_outside_the_support_is_flat():
    slopes = FAMILIES["gamma"].log_density_gradient([-1.0, 2.0], 3.0, 2.0, wanted=[2, 0])
    assert_allclose(slopes, [[0, -0.5], [0, -1]])


@pytest.mark.parametrize("n", [0, 9, 4000, 3e5])
def test_binomial_in_its_logit(n):
    z = np.array([-3.0, 0.2, 5.0])
    peer = stats.binom(n, special.expit(z))
    x = peer.ppf([[0.01], [0.7]])
    assert_allclose(np.exp(BINOMIAL_LOGIT.log_density(x, n, z)), peer.pmf(x), rtol=1e-9)
    assert_allclose(np.exp(BINOMIAL_LOGIT.log_cdf(x, n, z)), peer.cdf(x), rtol=1e-7)


def test_poisson_in_its_log():
    z = np.array([-3.0, 0.2, 5.0, 20.0])
    x = stats.poisson(np.exp(z)).ppf([[0.01], [0.7]])
    poisson = FAMILIES["poisson"]
    assert_allclose(POISSON_LOG.log_density(x, z), poisson.log_density(x, np.exp(z)), rtol=1e-12)
    assert_allclose(POISSON_LOG.log_tails(x, z), poisson.log_tails(x, np.exp(z)), rtol=1e-10)


def test_natural_parameters_keep_the_far_tails():
    z = np.array([-900.0, 900.0])
    assert_allclose(
        BINOMIAL_LOGIT.log_density([[0], [2], [3]], 3, z),
        [[0, -2700], [np.log(3) - 1800, np.log(3) - 900], [-2700, 0]],
    )
    assert POISSON_LOG.log_density(2, -900.0) == pytest.approx(-1800 - np.log(2))
    assert POISSON_LOG.log_density(2, 900.0) < -1e300
