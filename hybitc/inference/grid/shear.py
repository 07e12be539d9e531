"""Straightens a thin ridge between draws, by measuring one draw from its regression on the others."""

from __future__ import annotations

import math
from copy import copy
from typing import NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node
from hybitc.graph.substitution import Substitution, dependents
from hybitc.inference.grid.axis import FOCUS_SDS, MODE_SDS, PRIOR_SDS, Axis, Found, finest_sd, merged
from hybitc.inference.grid.cuts import leaves_of
from hybitc.inference.grid.layout import MOST_STEP_SHORTFALL, Layouts
from hybitc.inference.grid.start import Normal
from hybitc.lower.grid.chart import Chart, Focus
from hybitc.lower.lowering import Lowering
from hybitc.rewrite.derived import Framed
from hybitc.rewrite.frames import measured_from
from hybitc.rewrite.laws import law_of

_WORTHWHILE = 2.5  # how many times narrower a draw must become, since its queries then need all the axes
_CLEAR = 8.0  # sds from a mode to the edge of its support, which a shear turns into an oblique jump


class Shear(NamedTuple):
    """`draw` - `shift` has about this `centre` and `sd`, and lies within `ends`."""

    draw: Node
    shift: Node
    centre: float
    sd: float
    ends: tuple[float, float]


def non_centring(layouts: Layouts) -> list[Shear]:
    """A draw whose spread round its location no cells can resolve is measured from that location.

    Over three such draws are a chain, whose steps that would tie together.
    """
    tight = [node for node in layouts.structure.steps if layouts.step_shortfall(node) > MOST_STEP_SHORTFALL]
    if not 0 < len(tight) <= 3:
        return []
    node, sd = tight[0], layouts.structure.steps[tight[0]]
    assert node.draw.family.location is not None
    return [Shear(node, node.args[node.draw.family.location], 0.0, sd, (-PRIOR_SDS * sd, PRIOR_SDS * sd))]


def decorrelating(layouts: Layouts, normal: Normal) -> list[Shear]:
    """Gram-Schmidt on the normal's correlations, for the draws that gain enough and are free to move."""
    draws, mean, covariance = normal
    graph, sds = layouts.lowering.model.graph, normal.sds

    def clearance(place: int) -> float:
        lo, hi = layouts.structure.bounds[draws[place]]
        return float(min(mean[place] - lo, hi - mean[place]) / sds[place])

    def is_free(place: int) -> bool:
        return clearance(place) > _CLEAR and not layouts.cuts(draws[place])[0]

    order, correlation = sorted(range(len(draws)), key=is_free), covariance / np.outer(sds, sds)
    scopes = [leaves_of(factor.log_weight) for factor in layouts.lowering.model.factors]
    shears = []
    for rank, place in enumerate(order):
        # Only draws that share a table with it already, or the model would grow wider.
        tied = max((scope for scope in scopes if draws[place] in scope), key=len, default=set())
        bases = [b for b in order[:rank] if draws[b] in tied and not dependents([draws[b]], [draws[place]])]
        # Near an edge the normal was fitted to a log, so the ridge bends, and a straight shear would thin it.
        bases = [base for base in bases if clearance(base) > _CLEAR / 3]
        if not bases or not is_free(place):
            continue
        weights = np.linalg.lstsq(correlation[np.ix_(bases, bases)], correlation[bases, place], 1e-15)[0]
        left = math.sqrt(max(1 - float(weights @ correlation[bases, place]), 1e-16))
        shift, (lo, hi) = graph.const(0), layouts.axes[draws[place]].ends()
        for base, weight in zip(bases, weights.tolist(), strict=True):
            # A scale is far from linear, and helps only where it does most of the work.
            if left * _WORTHWHILE < 1 and abs(weight) > (0.5 if draws[base].positive else left / 2):
                slope, middle = float(weight * sds[place] / sds[base]), float(mean[base])
                offset = graph.op(ops.SUB, draws[base], graph.const(middle))
                shift = graph.op(ops.ADD, shift, graph.op(ops.MUL, graph.const(slope), offset))
                # The new axis covers all that the old ones did.
                reach = [slope * (end - middle) for end in layouts.axes[draws[base]].ends()]
                lo, hi = lo - max(reach), hi - min(reach)
        if not shift.is_const:
            shears.append(Shear(draws[place], shift, float(mean[place]), left * float(sds[place]), (lo, hi)))
    return shears


def sheared(layouts: Layouts, shears: list[Shear]) -> Layouts:
    """The layouts of a rewritten copy of the model, with the ranges carried over to its new nodes."""
    model = copy(layouts.lowering.model)
    graph, bindings = model.graph, Substitution(model.graph)
    axes, found = dict(layouts.axes), dict(layouts.found)
    for draw, shift, centre, sd, (lo, hi) in shears:
        current = bindings.resolve(draw)
        family = Framed(law_of(graph, current).family, -math.inf, math.inf)
        inner, value = measured_from(graph, current, family, shift, graph.const(1))
        bindings.bind(current, value)
        chart = Chart(-math.inf, math.inf)
        chart = chart._replace(foci=(Focus(centre, FOCUS_SDS * max(sd, finest_sd(chart, centre))),))
        del axes[draw]
        if found.pop(draw, Found()).sufficient:
            lo, hi = centre - MODE_SDS * sd, centre + MODE_SDS * sd
        axes[inner] = Axis(chart, merged(chart, [(lo, hi)]))
    model.map(bindings.resolve)
    new = Layouts(Lowering(model, layouts.settings.pieces), layouts.settings)
    new.found = {bindings.resolve(node): own for node, own in found.items()}
    axes = {bindings.resolve(node): axis for node, axis in axes.items()}
    counts = {bindings.resolve(node): ends for node, ends in layouts.counts.items()}
    new.move(
        {node: axes.get(node, axis) for node, axis in new.axes.items()},
        {node: counts.get(node, first) for node, first in new.counts.items()},
    )
    return new
