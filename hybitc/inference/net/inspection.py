"""What the spread of a net's shifts cannot show: faults, improper posteriors, and mass beyond its points."""

from __future__ import annotations

import math

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.diagnostics.errors import HybitError
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors, continuous_under
from hybitc.inference.density import Density
from hybitc.inference.faults import fault_error
from hybitc.inference.modes import Mode
from hybitc.inference.net.estimator import Sample, pilot, read_at
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import Profile
from hybitc.inference.net.proposal import Proposal
from hybitc.rewrite.laws import is_finite

_FAULT_ENTRIES = 2e7
_FAINTEST_FAULT = math.log(1e-15)  # a rarer one lies where floats overflow, which may itself be the cause
_FLAT = 30.0  # in logs: a posterior that has not fallen by this much far out along a flat prior never will


@quiet
def require_no_fault(density: Density, proposal: Proposal, generator: np.random.Generator) -> None:
    checks = density.model.checks
    if not checks:
        return
    reader = Reader(density, [(check.fault,) for check in checks], jointly=True)
    count = _FAULT_ENTRIES / (density.work + reader.entries + 10 * len(checks))
    sample = pilot(
        reader, Proposal(proposal.components, proposal.size, 1.5), min(max(count, 64), 1 << 15), generator
    )
    log_shares = sample.log_weights - log_sum(sample.log_weights, (0,))
    for check, outcomes in zip(checks, sample.outcomes, strict=True):
        if outcomes.columns[0].any():
            log_p = float(log_sum(np.where(outcomes.columns[0][0], log_shares, -np.inf), (0,)))
            if log_p > _FAINTEST_FAULT:
                raise fault_error(check, min(log_p, 0.0))


@quiet
def require_proper(density: Density, modes: list[Mode]) -> None:
    """Looks far out along each flat prior's axis, and along the line on which the others follow it."""
    mode = modes[0]
    for place, coordinate in enumerate(density.model.shared):
        if coordinate.law.family.proper:
            continue
        is_log = is_finite(coordinate.lo) or is_finite(coordinate.hi)
        column, sd = mode.covariance[:, place], math.sqrt(mode.covariance[place, place])
        reach = 0.9 * min(coordinate.reach) if is_log else 1e12 * min(sd, 1e60)
        directions = np.array([column / column[place], np.arange(len(column)) == place]).T
        moves = np.hstack([0 * directions[:, :1], *(side * reach * directions for side in (1, -1))])
        centre, *far = density.log_density(mode.centre[:, None] + moves)
        # On the line, a density that falls as 1 / x is still improper.
        if (
            max(far) + (0 if is_log else math.log(reach / sd)) > centre - (_FLAT if is_log else 3.0)
            or not sd < 1e30
        ):
            draw = coordinate.draw.draw
            raise HybitError(
                f"the posterior of `{draw.name}` is improper, so it cannot be normalised",
                draw.span,
                "the observations do not pin it down; give it a proper prior, or bounds with lo= and hi=",
            )


@quiet
def has_pole(reader: Reader, node: Node, sample: Sample) -> bool:
    """Whether the value is a ratio whose divisor has a density at 0, with no branch to keep it from there."""
    parts = continuous_under(
        [node], lambda part: part.is_draw or not (part.op.slopes(1, 1) or part.op is ops.ABS)
    )
    ratios = [
        part
        for part in parts
        if part.op is ops.DIV and part.args[1].atomless and part.args[1].lo < 0 < part.args[1].hi
    ]
    if not ratios:
        return False
    points = sample.points.coordinates[:, sample.log_weights > sample.log_weights.max() - 15][:, :512]
    sides = Reader(reader.density, [ratio.args for ratio in ratios], jointly=True)
    for outcomes in read_at(sides, points, 1)[1]:
        top, bottom = (as_floats(column[0]) for column in outcomes.columns)
        nearest = np.argsort(np.abs(bottom))[:8]
        if bottom.min() < 0 < bottom.max() and np.median(
            np.abs(top[nearest] / bottom[nearest])
        ) > 3 * np.median(np.abs(top / bottom)):
            return True
    return False


@quiet
def clipped_share(density: Density, profiles: list[Profile], log_evidence: float) -> float:
    """The mass nearer to an edge than floats can tell, in draws whose log some query takes."""
    roots = [node for query in density.model.queries for node in query.nodes]
    logs = [node for node in ancestors(roots) if node.op in (ops.LOG, ops.LOG1P)]
    share, under = 0.0, set(ancestors(logs))
    for axis, points, _, log_marginals, _ in profiles:
        coordinate, places = density.model.shared[axis], np.array(points)[:, axis]
        if coordinate.node in under:
            is_clipped = (places[1:] < -coordinate.reach[0]) | (places[1:] > coordinate.reach[1])
            share += float(
                np.exp(np.array(log_marginals[1:]) - log_evidence) @ (np.abs(np.diff(places)) * is_clipped)
            )
    return share
