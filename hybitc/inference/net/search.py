"""Where a net's modes come from: Newton's method, started from the cover where the density oscillates."""

from __future__ import annotations

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.evaluate import value_of
from hybitc.graph.nodes import Draw, Node
from hybitc.inference.density import Density
from hybitc.inference.modes import Search, find_modes
from hybitc.rewrite.laws import is_finite
from hybitc.rewrite.net.groups import LARGEST_GROUP
from hybitc.rewrite.net.model import MULTIMODAL

_MOST_HINTS = 64
_MOST_SEARCHES = 4


def search_modes(density: Density, cover_until: float, until: float) -> Search:
    """Afresh, each time that the groups turn out to have further peaks of their own."""
    generator = np.random.default_rng(0)
    may_have_peaks = any(r.leaves and (r.lowering.laws or density.model.is_rugged) for r in density.rules)
    fields = (rule for rule in density.rules if len(rule.leaves) > LARGEST_GROUP)
    if any(node.op in MULTIMODAL for rule in fields for node in rule.own_nodes):  # too wide to search
        return _search(density, cover_until, until)._replace(settled=False, is_proved=False)
    for _ in range(_MOST_SEARCHES):
        search = _search(density, cover_until, until)
        modes = search.modes[:2] if may_have_peaks else []
        if not any(density.explore_groups(mode.centre, generator) for mode in modes):
            return search
    return search._replace(settled=False, is_proved=False)


def _search(density: Density, cover_until: float, until: float) -> Search:
    model = density.model
    if not model.oscillates or model.on_draws is None:
        return find_modes(density, until=until)
    from hybitc.inference.cover.search import cover

    covers = cover(model.on_draws, cover_until)
    count = min(max((len(each.regions) for each in covers), default=0), _MOST_HINTS)
    found: dict[Draw, tuple[Floats, Floats]] = {}
    for each in covers:
        for place, draw in enumerate(each.draws if each.regions else ()):
            best, widths = np.array([(region.best[place], region.widths[place]) for region in each.regions]).T
            found[draw.draw] = np.resize(best, count), np.resize(widths, count)
    is_hinted = count and all(draw.draw in found for draw in density.draws)
    hints, sds = _on_coordinates(density, found) if is_hinted else (None, None)
    search = find_modes(density, hints, sds, until)
    # Independent parts that each have several modes have more combinations than these hints try.
    is_whole = sum(len(each.regions) > 1 for each in covers) < 2 and (is_hinted or not count)
    settled = bool(search.settled and is_whole and all(each.settled for each in covers))
    return search._replace(
        settled=settled, is_proved=settled and all(each.status == "complete" for each in covers)
    )


@quiet
def _on_coordinates(density: Density, found: dict[Draw, tuple[Floats, Floats]]) -> tuple[Floats, Floats]:
    known: dict[Node, Floats] = {}
    sds: dict[Node, Floats] = {}
    for node, draw, _, least, most, *_ in sorted(density.model.shared, key=lambda each: each.node.id):
        x, sds[node] = found[draw.draw]
        lo, hi = (as_floats(value_of(end, known)) for end in (least, most))
        inset = np.minimum(sds[node], hi - lo) / 4
        known[node] = x = np.clip(x, lo + inset, hi - inset)
        if is_finite(least) or is_finite(most):
            known[node] = np.nan_to_num(
                np.log((x - lo if is_finite(least) else 1.0) / (hi - x if is_finite(most) else 1.0))
            )
            sds[node] = np.fmin(sds[node] * (1 / (x - lo) + 1 / (hi - x)), 1.0)
    return np.array([known[node] for node in density.leaves]), np.array(
        [sds[node] for node in density.leaves]
    )
