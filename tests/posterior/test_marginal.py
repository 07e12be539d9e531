"""A summary from a weighted histogram alone, with no grid behind it."""

import numpy as np
import pytest

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.unroll.unroller import unroll
from hybitc.posterior.distribution import Distribution
from hybitc.posterior.intervals import cdf
from hybitc.posterior.marginal import Marginal
from hybitc.posterior.segments import Segments
from hybitc.posterior.summary import summarise
from hybitc.settings import Settings


class SpikeAndSlab(Marginal):
    """A point mass of 0.2 at 0, and the rest even on 1 to 3."""

    points = scatter = None
    moments = (1.6, 0.8 * 13 / 3 - 1.6**2)
    distribution = Distribution([Segments(*np.array([[0, 1, 2], [0, 2, 3], [0.2, 0.4, 0.4]]))], [])


def test_a_histogram_is_enough_for_a_summary():
    (query,) = unroll(parse(Source("m.hyb", "return normal(0, 1)")), {}).queries
    summary = summarise(SpikeAndSlab(query, True, [0.9]), Settings(curves=True), [])
    assert summary.table[0] == pytest.approx((0, 0, 0.2))
    assert summary.quantiles_at([0.025, 0.9]) == pytest.approx({0.025: 0, 0.9: 2.75})
    assert [cdf(summary.curve, x) for x in (-1e-9, 0, 0.5, 2.5)] == pytest.approx([0, 0.2, 0.2, 0.8])


def test_the_mass_below_points_where_segments_overlap():
    generator = np.random.default_rng(0)
    lo = generator.normal(size=3000)
    hi, mass = lo + generator.exponential(size=3000) ** 4, generator.random(3000)
    for count in (0, 1, 10, 200):
        points = np.sort(generator.normal(size=count))
        exact = np.clip((points[:, None] - lo) / (hi - lo), 0, 1) @ mass
        assert Distribution([Segments(lo, hi, mass)], []).below(points) == pytest.approx(exact, rel=1e-12)
