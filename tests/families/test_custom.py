import math

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hybitc.families.custom import Density

pytestmark = pytest.mark.filterwarnings("error")


@pytest.mark.parametrize(
    ("f", "lo", "hi", "peer"),
    [
        (lambda x: np.sqrt(1 - x * x), -1, 1, stats.semicircular()),
        (lambda x: x**-0.95, 0, 1, stats.beta(0.05, 1)),
        (lambda x: 1 / np.sqrt((x - 2) * (3 - x)), 2, 3, stats.arcsine(2)),
        (lambda x: np.minimum(x / 0.3, (1 - x) / 0.7), 0, 1, stats.triang(0.3)),
        (lambda x: 1.0 * ((x > 0.2) & (x < 0.7)), 0, 1, stats.uniform(0.2, 0.5)),
        (lambda x: np.exp(-0.5 * ((x - 123.4) / 1e-3) ** 2), -500, 500, stats.norm(123.4, 1e-3)),
        (lambda x: np.exp(-0.5 * ((x - 123.4) / 1e-5) ** 2), -500, 500, stats.norm(123.4, 1e-5)),
        (lambda x: np.exp(-x), 0, 1e12, stats.expon()),
        (lambda x: 1 + np.cos(x), -math.pi, math.pi, stats.cosine()),
        (lambda x: 3.0, 1e9, 1e9 + 1, stats.uniform(1e9, 1)),
    ],
)
def test_known_densities(f, lo, hi, peer):
    family, x = Density(f), peer.ppf([0.001, 0.2, 0.5, 0.9, 0.999])
    assert_allclose(family.log_density(x, lo, hi), peer.logpdf(x), atol=1e-8)
    assert_allclose(np.exp(family.log_cdf(x, lo, hi)), peer.cdf(x), rtol=1e-7)
    assert_allclose(np.exp(family.log_sf(x, lo, hi)), peer.sf(x), rtol=1e-7)
    assert_allclose(family.bulk(lo, hi), (peer.mean(), peer.std()), rtol=0.05, atol=1e-6)
    assert family.log_density([lo - 1, hi + 1, np.inf], lo, hi).tolist() == [-np.inf] * 3


def test_a_valley_between_modes_keeps_its_digits():
    family = Density(lambda x: np.exp(-0.5 * (x - 20) ** 2) + np.exp(-0.5 * (x + 20) ** 2))
    assert family.log_mass(-1, 1, -40, 40) == pytest.approx(stats.norm.logsf(19), abs=1e-9)


def test_a_narrow_peak_on_a_background():
    family = Density(lambda x: 1 + stats.norm.pdf(x, 0.6180, 1e-5))
    assert np.exp(family.log_cdf(0.5, 0, 1)) == pytest.approx(0.25, rel=1e-9)


def test_ends_are_limits():
    assert Density(lambda x: (1 - x) / np.sqrt(x)).log_density([0, 1], 0, 1).tolist() == [np.inf, -np.inf]
    assert Density(lambda x: x / x).log_density(0, 0, 1) == pytest.approx(0, abs=1e-12)


def test_jumps_are_found():
    family = Density(lambda x: 1.0 + (x > 0.3) + (x >= 0.5))
    assert_allclose(family.kink_points(0, 1), [0.3, 0.5], atol=1e-11)
    assert Density(lambda x: x**-0.5).kink_points(0, 1) == ()


def test_ranges_broadcast():
    x, hi = np.array([[0.5], [1.5]]), np.array([1.0, 2.0, 4.0])
    density = np.exp(Density(lambda x: x).log_density(x, 0.0, hi))
    assert_allclose(density, np.where(x <= hi, 2 * x / hi**2, 0), rtol=1e-12)


@pytest.mark.parametrize(
    ("f", "message"),
    [
        (lambda x: x - 0.1, "negative"),
        (lambda x: -x, "negative"),
        (lambda x: 0 * x, "integrates to 0"),
        (lambda x: np.sqrt(0.5 - x), "not finite"),
        (lambda x: np.exp(1000 * x), "not finite"),
        (lambda x: 1 / x, "not finite"),
        (lambda x: np.where(x == 0.3, 0, 1 / (x - 0.3) ** 2), "not finite"),
    ],
)
def test_what_is_not_a_density(f, message):
    with pytest.raises(ValueError, match=message):
        Density(f).log_density(0.5, 0, 1)
