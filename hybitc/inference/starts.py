"""Where the prior puts each coordinate, as a place for Newton's method to start."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.truncated import Truncated
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to
from hybitc.graph.nodes import Node
from hybitc.rewrite.laws import is_finite
from hybitc.rewrite.net.coordinates import Coordinate

_WIDEST_LOG = 2.0  # a vague prior's spread on a log axis says nothing of where to look


def _typical(node: Node, arrays: list[Any]) -> Any:
    if not node.is_draw:
        return evaluate_op(node, arrays)
    family = Truncated(node.draw.family) if node.draw.truncated else node.draw.family
    return np.rint(family.bulk(*family.sanitise(*map(as_floats, arrays))[1])[0]).astype(np.int64)


@quiet
def prior_starts(
    coordinates: list[Coordinate], given: Mapping[Node, Any], scores: Floats
) -> tuple[Floats, Floats]:
    """Each coordinate that many prior sds from its centre, given the earlier ones; and those sds."""
    known = dict(given)
    starts, spreads = np.empty_like(scores), np.empty_like(scores)
    for place, (node, _, law, least, most, *_, unfolding) in sorted(
        enumerate(coordinates), key=lambda item: item[1].node.id
    ):
        ends = least, most
        roots = [*ends, *law.parameters]
        known = interpret(steps_to(roots, known), known, _typical)
        lo, hi, *parameters = (as_floats(known[root]) for root in roots)
        family = law.family
        if isinstance(family, Truncated):
            family, parameters = family.base, parameters[:-2]
        centre, spread = family.bulk(*family.sanitise(*parameters)[1])
        below, above = map(is_finite, ends)
        if below or above:
            inset = np.minimum(spread, hi - lo) / 2
            centre = np.where(centre <= lo, lo + inset, np.where(centre >= hi, hi - inset, centre))
            spread = np.minimum(spread * (1 / (centre - lo) + 1 / (hi - centre)), _WIDEST_LOG)
            centre = np.log(np.where(below, centre - lo, 1.0) / np.where(above, hi - centre, 1.0))
        elif unfolding:
            centre, slope = unfolding.coordinate(centre, parameters[family.scale or 0])
            spread = spread / slope
        spreads[place] = np.where(np.isfinite(spread) & (spread > 0), spread, 1.0)
        known[node] = starts[place] = (
            np.nan_to_num(centre, posinf=0, neginf=0) + spreads[place] * scores[place]
        )
    return starts, spreads
