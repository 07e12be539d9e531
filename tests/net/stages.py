"""Doors into the stages of the net method, and the check of an answer against a known one."""

import math

import numpy as np
import pytest

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.unroll.unroller import unroll
from hybitc.inference.density import Density
from hybitc.rewrite.net.model import for_net
from hybitc.settings import Settings
from tests.calibration.scoring import HONEST_RATIO
from tests.oracle.solving import solve

TOL = 1e-2
PATIENCE = 120.0  # seconds. Only a time limit reads the clock, and no test here should meet one


def _plain(data):
    return {name: np.asarray(value).tolist() for name, value in data.items()}


def _declared(body, data):
    """The body keeps its own line numbers."""
    return "".join(f"data {name}; " for name in data) + body.strip() + "\n"


def unrolled(body, **data):
    program = parse(Source("model.hyb", _declared(body, data)))
    check(program, _plain(data))
    return unroll(program, _plain(data))


def density_of(model):
    return Density(for_net(model), Settings(), math.inf)


def in_order(density, names):
    """For each of the density's coordinates, its place among those names."""
    return [names.index(draw.draw.name) for draw in density.draws]


def answered(body, data=None, **settings):
    settings = {"method": "net", "tol": TOL} | settings
    return solve(_declared(body, data or {}), _plain(data or {}), seconds=PATIENCE, **settings)


def by_name(answer):
    assert answer.converged, answer.warnings
    return {query.name: query for query in answer.queries}


def assert_moments(query, mean, sd=None, tol=TOL):
    """The claimed error is within the tolerance, and holds. With no `sd`, the query is an event."""
    scale = sd or min(mean, 1 - mean)
    assert query.error <= 1.1 * tol * scale
    assert query.mean == pytest.approx(mean, abs=HONEST_RATIO * query.error)
    if sd:
        assert math.sqrt(query.variance) == pytest.approx(sd, rel=HONEST_RATIO * tol)


def assert_evidence(answer, log_evidence):
    assert answer.log_evidence_error <= 10 * TOL
    assert answer.log_evidence == pytest.approx(log_evidence, abs=HONEST_RATIO * answer.log_evidence_error)
