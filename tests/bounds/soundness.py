"""The truth is never outside the bounds. `python tests/soak.py bounds` runs this on 2,000 programs.

Each check raises `Mismatch`, or names what it confirmed.
"""

import math
from random import Random
from unittest import mock

import numpy as np

from tests.calibration import scoring
from tests.oracle.comparing import STANDARD_ERRORS, UNSEEN, Mismatch
from tests.oracle.enumeration import enumerate_paths
from tests.oracle.programs import generate
from tests.oracle.properties import FEWEST_PARTICLES
from tests.oracle.solving import solve

SECONDS = (0.3, 1.0, 4.0)
TOLERANCES = (1e-2, 1e-3, 1e-2, 1e-5)
QUADRATURE = 1e-8  # of an sd: the error of a calibration problem's own answer


def pose(seed, index):
    """Half are calibration problems, and the rest are generated programs, hybrid or discrete."""
    if index % 2 == 0:
        return scoring.pose(seed, index // 2)[1]
    return generate(Random(f"bounds {seed} {index}"), index % 4 == 1)


def check(seed, index, seconds=None):
    case, lap = pose(seed, index), index // 4
    settings = {"certify": True, "tol": TOLERANCES[lap % 4], "seconds": seconds or SECONDS[lap % 3]}
    if index % 2 == 0:
        return _against_calibration(case, settings)
    return (_against_sampler if index % 4 == 1 else _against_enumeration)(case, settings)


def _judge(answer, means, log_evidence):
    """Each truth comes with its own error."""
    found = {summary.name: summary.mean_bounds for summary in answer.queries}
    pairs = [(name, found[name], *truth) for name, truth in means.items() if found[name]]
    pairs += [("the log evidence", answer.log_evidence_bounds, *log_evidence)] if log_evidence else []
    for name, (lo, hi), truth, error in pairs:
        if not lo - error <= truth <= hi + error:
            raise Mismatch("the truth is outside the bounds", f"{name} is {truth!r}, not in [{lo!r}, {hi!r}]")
    if answer.converged:
        return "inside bounds that meet the tolerance"
    return "inside wider bounds" if all(hi - lo < math.inf for _, (lo, hi), *_ in pairs) else "an end is null"


def _against_calibration(problem, settings):
    means = {
        name: (mean, QUADRATURE * (sd or min(mean, 1 - mean)) + scoring.ROUNDING * max(abs(mean), magnitude))
        for name, (mean, sd, magnitude) in problem.truths.items()
    }
    known = problem.log_evidence
    evidence = None if known is None else (known, QUADRATURE * (1 + abs(known)))
    return _judge(solve(problem.text, **settings), means, evidence)


def _against_enumeration(case, settings):
    """By both routes: an exact count with its rounding, and cells, which a discrete model seldom needs."""
    exact = enumerate_paths(case.text, case.data)
    if not exact.evidence or exact.fault:
        return "has no answer"
    means = {
        name: (mean := sum(value * p for value, p in table.items()), 1e-15 * abs(mean))
        for name, table in exact.tables.items()
        if not any(isinstance(value, str | tuple) for value in table)
    }
    evidence = math.log(exact.evidence), 1e-15
    _judge(solve(case.text, case.data, **settings), means, evidence)
    with mock.patch("hybitc.inference.bounds.certify._of_exact_count", return_value=None):
        return _judge(solve(case.text, case.data, **settings), means, evidence)


def _against_sampler(case, settings):
    from tests.oracle.sampling import sample  # scipy.stats is slow to import

    reference = sample(case.text, case.data)
    if (size := reference.effective_size) < FEWEST_PARTICLES or reference.fault:
        return "too rare to sample"
    answer, count, means = solve(case.text, case.data, **settings), len(reference.weights), {}
    for summary in (summary for summary in answer.queries if summary.mean_bounds):
        values = np.broadcast_to(reference.queries[summary.name], count) * 1.0
        mean, noise = reference.average(values)
        reach = max(1, np.ptp(values[reference.weights > 0]))
        means[summary.name] = mean, STANDARD_ERRORS * noise + UNSEEN / size * reach
    noise = STANDARD_ERRORS * math.sqrt(max(1 / size - 1 / count, 0)) + UNSEEN / size
    return _judge(answer, means, (reference.log_evidence, noise))
