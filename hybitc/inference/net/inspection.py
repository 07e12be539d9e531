"""What the spread of a net's shifts cannot show: faults, improper posteriors, and mass beyond its points."""

from __future__ import annotations

import math

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.diagnostics.errors import HybitError
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.graph.walk import ancestors, continuous_under
from hybitc.inference.density import Density
from hybitc.inference.faults import fault_error
from hybitc.inference.modes import Mode
from hybitc.inference.net.estimator import Sample, pilot, read_at
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import Profile
from hybitc.inference.net.proposal import Proposal
from hybitc.rewrite.laws import is_finite
from hybitc.rewrite.net.coordinates import Quantile
from hybitc.rewrite.net.groups import Leaves

_FAULT_ENTRIES = 2e7
_FAINTEST_FAULT = math.log(1e-15)  # a rarer one lies where floats overflow, which may itself be the cause
_RIDGE = 1e14  # its length over its width
_MAGNIFYING = (ops.LOG, ops.LOG1P, ops.DIV)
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
    is_flat = [not coordinate.law.family.proper for coordinate in density.model.shared]
    widest = np.linalg.norm(mode.scale, axis=1)[np.array(is_flat, bool)].max(initial=0.0) / 2
    for place, coordinate in enumerate(density.model.shared):
        if coordinate.law.family.proper:
            continue
        is_log = is_finite(coordinate.lo) or is_finite(coordinate.hi)
        column, sd = mode.covariance[:, place], math.sqrt(mode.covariance[place, place])
        reach = 0.9 * min(coordinate.reach) if is_log else 1e12 * min(sd, 1e60)
        directions = np.array([column / column[place], np.arange(len(column)) == place]).T
        moves = np.hstack([directions * (share * reach) for share in (0.0, 1.0, -1.0, 0.5, -0.5)])
        logs = density.log_density(mode.centre[:, None] + moves)
        centre, far, nearer = logs[0], logs[2:6], logs[6:]
        # On the line, a density that falls as 1 / x is still improper.
        is_level = far > nearer - (0.01 if is_log else math.log(2) + 0.01)
        is_high = far + (0 if is_log else math.log(reach / sd)) > centre - _FLAT
        # Along a flat ridge, Newton's method widens its scale until only rounding stops it.
        is_ridge = (
            not sd < 1e30 or np.linalg.cond(mode.scale / np.linalg.norm(mode.scale, axis=1)[:, None]) > _RIDGE
        )
        if (is_level & is_high).any() or (is_ridge and not sd < widest):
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
def rounding(
    density: Density, profiles: list[Profile], sample: Sample, orders: list[int], log_evidence: float
) -> float:
    """A rough share of an sd by which floats may move an answer: their spacing beside a draw's spread, or the
    mass nearer to an edge than they can tell, in a draw whose log or reciprocal some query takes.
    """
    model = density.model
    nodes = ancestors(
        node for query, order in zip(model.queries, orders, strict=True) for node in query.nodes if order
    )
    magnified = set(ancestors(n.args[-1] if n.op is ops.DIV else n for n in nodes if n.op in _MAGNIFYING))
    shares = [0.0]
    for axis, points, _, log_marginals, _ in profiles:
        coordinate, places = model.shared[axis], np.array(points)[:, axis]
        if coordinate.node in magnified:
            is_clipped = (places[1:] < -coordinate.reach[0]) | (places[1:] > coordinate.reach[1])
            shares.append(
                np.exp(np.array(log_marginals[1:]) - log_evidence) @ (np.abs(np.diff(places)) * is_clipped)
            )
    weights = np.exp(sample.log_weights - log_sum(sample.log_weights, (0,)))
    known = dict(zip([*density.leaves, *model.scores], sample.points.coordinates, strict=True))
    under = Leaves()
    drawn = [n for n in nodes if isinstance(n.op, Quantile) and n.continuous and under(n) <= known.keys()]
    known = interpret(steps_to(drawn, known), known, evaluate_op)
    for node in (*density.leaves, *drawn):
        x = np.sort(known[node][weights > weights.max() / 100])
        shares.append(
            np.nan_to_num(np.spacing(abs(x[len(x) // 2])) / (x[-1] - x[0]) * 4, posinf=1.0)
            if len(x) > 8
            else 0.0
        )
        for end in filter(math.isfinite, map(to_float, (node.lo, node.hi) if node in magnified else ())):
            shares.append(weights @ (np.abs(known[node] - end) < max(64 * math.ulp(end), 1e-290)))
    return float(max(shares))
