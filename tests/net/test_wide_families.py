"""One small model of some wide families. `python tests/soak.py calibration` runs them all, many times."""

import numpy as np
import pytest

from tests.calibration import wide
from tests.calibration.scoring import judge
from tests.net.stages import TOL, answered


@pytest.mark.parametrize(
    "family",
    [wide.conjugate_regression, wide.dirichlet_shares, wide.risk_register],
)
def test_the_error_estimate_is_honest(family):
    problem = family(np.random.default_rng(2))
    score = judge(family.__name__, problem, TOL, answered(problem.text))
    assert score.converged and score.honest and not score.falsely_converged, score
