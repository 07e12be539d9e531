"""Every family at ordinary parameters, against scipy.stats."""

import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats

from hybitc.families.catalogue import FAMILIES, FLAT, FLIP_LOGIT

pytestmark = pytest.mark.filterwarnings("error")

CASES = [
    ("flip", (0.3,), stats.bernoulli(0.3)),
    ("categorical", (1.0, 0.0, 3.0), stats.rv_discrete(values=([0, 1, 2], [0.25, 0, 0.75]))),
    ("uniform_int", (-3, 7), stats.randint(-3, 8)),
    ("binomial", (20, 0.3), stats.binom(20, 0.3)),
    ("binomial", (5000, 0.9), stats.binom(5000, 0.9)),
    ("poisson", (3.5,), stats.poisson(3.5)),
    ("poisson", (1000.0,), stats.poisson(1000)),
    ("geometric", (0.2,), stats.geom(0.2, loc=-1)),
    ("negative_binomial", (4.0, 2.5), stats.nbinom(2.5, 2.5 / 6.5)),
    ("negative_binomial", (300.0, 40.0), stats.nbinom(40, 40 / 340)),
    ("beta_binomial", (12, 2.0, 3.0), stats.betabinom(12, 2, 3)),
    ("beta_binomial", (900, 0.6, 0.8), stats.betabinom(900, 0.6, 0.8)),
    ("hypergeometric", (50, 15, 10), stats.hypergeom(50, 15, 10)),
    ("hypergeometric", (3000, 2000, 1800), stats.hypergeom(3000, 2000, 1800)),
    ("uniform", (-1.0, 3.0), stats.uniform(-1, 4)),
    ("exponential", (2.5,), stats.expon(scale=0.4)),
    ("laplace", (1.0, 2.0), stats.laplace(1, 2)),
    ("triangular", (1.0, 2.0, 5.0), stats.triang(0.25, 1, 4)),
    ("triangular", (1.0, 1.0, 5.0), stats.triang(0, 1, 4)),
    ("triangular", (1.0, 5.0, 5.0), stats.triang(1, 1, 4)),
    ("general_gamma", (2.5, 0.0, 1.0, 3.0), stats.beta(3.5, 1, 1, 2)),
    ("general_gamma", (0.0, -3.0, 0.0, 1.0), stats.truncexpon(3, scale=1 / 3)),
    ("gamma", (0.4, 2.0), stats.gamma(0.4, scale=0.5)),
    ("gamma", (7.0, 0.5), stats.gamma(7, scale=2)),
    ("chi_squared", (3.0,), stats.chi2(3)),
    ("normal", (1.0, 2.0), stats.norm(1, 2)),
    ("lognormal", (0.5, 1.5), stats.lognorm(1.5, scale=np.exp(0.5))),
    ("beta", (0.5, 3.0), stats.beta(0.5, 3)),
    ("beta", (40.0, 2000.0), stats.beta(40, 2000)),
    ("student_t", (2.5, 1.0, 2.0), stats.t(2.5, 1, 2)),
    ("student_t", (300.0, 1.0, 2.0), stats.t(300, 1, 2)),
    ("cauchy", (1.0, 2.0), stats.cauchy(1, 2)),
    ("logistic", (1.0, 2.0), stats.logistic(1, 2)),
    ("weibull", (0.7, 2.0), stats.weibull_min(0.7, scale=2)),
    ("weibull", (3.0, 2.0), stats.weibull_min(3, scale=2)),
    ("half_normal", (3.0,), stats.halfnorm(scale=3)),
    ("half_cauchy", (2.0,), stats.halfcauchy(scale=2)),
    ("inverse_gamma", (6.0, 2.0), stats.invgamma(6, scale=2)),
    ("inverse_gamma", (2000.0, 3.0), stats.invgamma(2000, scale=3)),
    ("pareto", (2.0, 1.5), stats.pareto(1.5, scale=2)),
    ("gumbel", (1.0, 2.0), stats.gumbel_r(1, 2)),
]
each_case = pytest.mark.parametrize(
    ("name", "parameters", "peer"), CASES, ids=[f"{n}{p}" for n, p, _ in CASES]
)
LEVELS = np.array([1e-4, 0.01, 0.1, 0.3, 0.5, 0.6, 0.9, 0.99, 0.9999])
AWKWARD = np.array([-np.inf, -1e308, -1e160, -1, -5e-324, 0, 5e-324, 1e-300, 0.5, 1, 5, 1e160, 1e308, np.inf])


def test_the_cases_cover_the_catalogue():
    assert {name for name, _, _ in CASES} == set(FAMILIES)


@each_case
def test_density_and_tails(name, parameters, peer):
    family, x = FAMILIES[name], peer.ppf(LEVELS)
    with np.errstate(divide="ignore"):
        density = peer.logpdf(x) if family.type == "real" else peer.logpmf(x)
    assert_allclose(family.log_density(x, *parameters), density, rtol=1e-10, atol=1e-10)
    assert_allclose(np.exp(family.log_cdf(x, *parameters)), peer.cdf(x), rtol=1e-10)
    assert_allclose(np.exp(family.log_sf(x, *parameters)), peer.sf(x), rtol=1e-10)
    assert_allclose(np.exp(family.log_mass(x[:-1], x[1:], *parameters)), np.diff(peer.cdf(x)), rtol=1e-9)


@each_case
def test_large_arrays_agree_with_small_ones(name, parameters, peer):
    family, x = FAMILIES[name], peer.ppf(LEVELS)
    rows = 100 if name in ("beta_binomial", "hypergeometric") else 7500  # enough to change the method
    wide = [np.full((rows, 1), float(parameter)) for parameter in parameters]
    for method in (family.log_density, family.log_cdf, family.log_sf):
        assert_allclose(method(x, *wide)[-1], method(x, *parameters), rtol=1e-10, atol=1e-11)


@each_case
def test_any_x_gives_no_nan(name, parameters, peer):
    family = FAMILIES[name]
    density, (below, above) = family.log_density(AWKWARD, *parameters), family.log_tails(AWKWARD, *parameters)
    assert not np.isnan(density).any()
    assert density[0] == density[-1] == -np.inf
    assert_allclose(np.logaddexp(below, above), 0, atol=1e-12)
    assert (below[1:] >= below[:-1]).all()
    masses = family.log_mass(AWKWARD[:-1], AWKWARD[1:], *parameters)
    assert np.exp(masses).sum() == pytest.approx(1, abs=1e-12)
    assert [float(family.log_density(x, *parameters)) for x in AWKWARD] == pytest.approx(list(density))


@each_case
@pytest.mark.parametrize("tail", [0.1, 1e-6, 1e-30])
def test_quantile_range_is_safe_and_tight(name, parameters, peer, tail):
    family = FAMILIES[name]
    lo, hi = family.quantile_range(tail, *parameters)
    step = int(family.type != "real")
    assert family.log_cdf(lo - step, *parameters) <= np.log(tail) + 1e-9
    assert family.log_sf(hi, *parameters) <= np.log(tail) + 1e-9
    assert isinstance(lo, int if step else float)
    if tail > 1e-9:
        assert (lo, hi) == pytest.approx((peer.ppf(tail), peer.isf(tail)), rel=1e-5)


@each_case
def test_bulk_and_bounds(name, parameters, peer):
    family = FAMILIES[name]
    centre, spread = family.bulk(*parameters)
    assert family.bounds(*parameters) == peer.support()
    assert peer.ppf(0.1) <= centre <= peer.ppf(0.9)
    assert 0.4 < spread / ((peer.ppf(0.84) - peer.ppf(0.16)) / 2) < 2.5


@pytest.mark.parametrize(
    ("name", "parameters", "x", "density"),
    [
        ("gamma", (0.5, 2), 0, np.inf),
        ("gamma", (1, 2), 0, 2),
        ("gamma", (2, 2), 0, 0),
        ("beta", (1, 3), 0, 3),
        ("beta", (1, 3000), 0, 3000),
        ("beta", (3, 0.5), 1, np.inf),
        ("weibull", (1, 4), 0, 0.25),
        ("lognormal", (0, 1), 0, 0),
        ("triangular", (0, 0, 4), 0, 0.5),
        ("triangular", (0, 4, 4), 4, 0.5),
        ("poisson", (0,), 0, 1),
        ("poisson", (0,), 2, 0),
        ("poisson", (2,), 1.5, 0),
        ("binomial", (5, 1), 5, 1),
        ("binomial", (5000, 0), 0, 1),
        ("binomial", (0, 0.3), 0, 1),
        ("geometric", (1,), 0, 1),
        ("flip", (0,), 0, 1),
        ("negative_binomial", (0, 2), 0, 1),
        ("negative_binomial", (0, 2), 1, 0),
        ("beta_binomial", (0, 2, 3), 0, 1),
        ("hypergeometric", (0, 0, 0), 0, 1),
        ("hypergeometric", (5, 3, 5), 3, 1),
        ("hypergeometric", (5, 3, 4), 1, 0),
        ("inverse_gamma", (2, 1), 0, 0),
        ("pareto", (2, 3), 2, 1.5),
        ("half_cauchy", (2,), 0, 1 / np.pi),
    ],
)
def test_ends_of_the_support(name, parameters, x, density):
    assert np.exp(FAMILIES[name].log_density(x, *parameters)) == pytest.approx(density)


@each_case
def test_the_location_shifts_and_the_scale_multiplies(name, parameters, peer):
    family, x = FAMILIES[name], peer.ppf(LEVELS)
    moved, shift, factor = list(parameters), 0.0, 1.0
    if family.scale is not None:
        factor = 3.0
        moved[family.scale] *= factor
    if family.location is not None:
        shift = 5.0
        moved[family.location] = moved[family.location] * factor + shift
    assert_allclose(np.exp(family.log_cdf(x * factor + shift, *moved)), peer.cdf(x), rtol=1e-9)


def test_flat_measures_lengths():
    half_line = (1.0, np.inf)
    assert FLAT.sanitise(*half_line) == (True, half_line)
    assert FLAT.log_density([0, 1, 1e300], *half_line).tolist() == [-np.inf, 0, 0]
    assert np.exp(FLAT.log_tails(9.0, *half_line)) == pytest.approx([8, np.inf])
    assert np.exp(FLAT.log_mass([-4, 2], [0, 7], *half_line)) == pytest.approx([0, 5])
    assert FLAT.total_log_density(np.ones(2), [[2.0], [3.0]], [[1.0, 2.5]], np.inf).tolist() == [0, -np.inf]
    for ends in (half_line, (-np.inf, -7.0), FLAT.fallback):
        lo, hi = FLAT.quantile_range(1e-3, *ends)
        assert ends[0] < lo < FLAT.bulk(*ends)[0] < hi < ends[1]


def test_flip_logit_keeps_both_outcomes():
    z = np.array([-800.0, -40, 0, 40, 800])
    assert_allclose(FLIP_LOGIT.log_density(1, z), stats.logistic.logcdf(z), rtol=1e-14)
    assert_allclose(FLIP_LOGIT.log_density(0, z), stats.logistic.logsf(z), rtol=1e-14)


def test_sanitise_replaces_only_what_is_wrong():
    normal, triangular = FAMILIES["normal"], FAMILIES["triangular"]
    assert normal.sanitise(0.0, np.array([1.0, 2.0]))[0] is True
    valid, (mean, sd) = normal.sanitise(np.array([[5.0], [6.0]]), np.array([2.0, 0.0, np.nan]))
    assert valid.tolist() == [[True, False, False]] * 2
    assert (mean.shape, sd.tolist()) == ((2, 1), [2, 1, 1])
    valid, mended = triangular.sanitise(2.0, np.array([3.0, 9.0]), 4.0)
    assert valid.tolist() == [True, False]
    assert triangular.sanitise(*mended)[0] is True
    assert FAMILIES["binomial"].sanitise(np.array([2, 2.5, -1]), 0.5)[0].tolist() == [True, False, False]
    assert FAMILIES["categorical"].sanitise(np.array([1, -1, 0]), 0.0)[0].tolist() == [True, False, False]


def test_ordinary_use_does_not_import_scipy():
    script = (
        "import sys, numpy as np\n"
        "from hybitc.families.catalogue import FAMILIES\n"
        "x = np.linspace(-1, 9, 4097)\n"
        "for f in FAMILIES.values():\n"
        "    f.log_density(x, *f.fallback), f.log_mass(x[:-1], x[1:], *f.fallback)\n"
        "    f.quantile_range(1e-12, *f.fallback)\n"
        "sys.exit('scipy' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
