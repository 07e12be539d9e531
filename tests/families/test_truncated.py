import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hybitc.families.catalogue import FAMILIES
from hybitc.families.truncated import Truncated

pytestmark = pytest.mark.filterwarnings("error")
NORMAL = Truncated(FAMILIES["normal"])


@pytest.mark.parametrize(("lo", "hi"), [(-1, 2), (0, np.inf), (40, np.inf), (-np.inf, -40), (40, 40.001)])
def test_truncated_normal(lo, hi):
    peer, parameters = stats.truncnorm(lo, hi), (0.0, 1.0, lo, hi)
    x = peer.ppf([0.01, 0.3, 0.9])
    assert_allclose(NORMAL.log_density(x, *parameters), peer.logpdf(x), atol=1e-9)
    assert_allclose(NORMAL.log_cdf(x, *parameters), np.log([0.01, 0.3, 0.9]), atol=1e-8)
    assert_allclose(NORMAL.log_sf(x, *parameters), np.log([0.99, 0.7, 0.1]), atol=1e-8)
    assert NORMAL.log_mass(-np.inf, np.inf, *parameters) == pytest.approx(0, abs=1e-12)
    assert NORMAL.log_density([lo - 1, hi + 1], *parameters).tolist() == [-np.inf, -np.inf]
    centre, spread = NORMAL.bulk(*parameters)
    assert peer.cdf(centre) == pytest.approx(0.5, abs=0.02)
    assert spread == pytest.approx((peer.ppf(0.84) - peer.ppf(0.16)) / 2, rel=0.1)
    assert peer.cdf(NORMAL.quantile_range(0.01, *parameters)) == pytest.approx([0.01, 0.99], abs=1e-6)


def test_bulk_of_arrays():
    lo = np.array([10.0, 40.0, 1000.0])
    centre, _ = NORMAL.bulk(np.zeros((2, 1)), 1.0, lo, np.inf)
    assert_allclose(centre - lo, np.tile(np.log(2) / lo, (2, 1)), rtol=0.06)


def test_support():
    assert Truncated(FAMILIES["uniform"]).bounds(0, 4, 1, np.inf) == (1, 4)


def test_a_range_outside_the_support_is_invalid():
    family = Truncated(FAMILIES["exponential"])
    assert family.sanitise(1.0, -np.inf, 2.0)[0] is True
    valid, mended = family.sanitise(1.0, -5.0, np.array([-1.0, 2.0]))
    assert valid.tolist() == [False, True]
    assert np.isfinite(family.log_density(1.0, *mended)).all()


@pytest.mark.parametrize(("lo", "hi"), [(1, np.inf), (2, 2), (0.5, 6.5), (-np.inf, 3), (60, 70)])
def test_a_count_keeps_both_its_ends(lo, hi):
    family, k = Truncated(FAMILIES["poisson"]), np.arange(120.0)
    masses = stats.poisson(2.5).pmf(k) * ((lo <= k) & (k <= hi))
    masses /= masses.sum()
    assert family.sanitise(2.5, lo, hi)[0] is True
    assert_allclose(np.exp(family.log_density(k, 2.5, lo, hi)), masses, rtol=1e-10)
    assert_allclose(np.exp(family.log_cdf(k, 2.5, lo, hi)), np.cumsum(masses), rtol=1e-10)
    assert_allclose(
        np.exp(family.log_mass(k[:-2], k[2:], 2.5, lo, hi)), masses[1:-1] + masses[2:], rtol=1e-10
    )
    tenth, ninth = np.searchsorted(np.cumsum(masses), [0.1, 0.9])
    assert tenth <= family.bulk(2.5, lo, hi)[0] <= ninth
    assert family.quantile_range(0.1, 2.5, lo, hi) == (tenth, ninth)


def test_a_count_with_no_mass_in_its_range_is_invalid():
    family = Truncated(FAMILIES["poisson"])
    assert family.sanitise(np.array([0.0, 1.0]), 1, np.inf)[0].tolist() == [False, True]
    assert family.is_empty(1.0, 1.2, np.array([1.8, 2.0])).tolist() == [True, False]
