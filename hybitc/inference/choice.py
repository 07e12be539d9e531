"""Chooses the method for a model by price, from its structure, before anything is counted."""

from __future__ import annotations

import math
from collections import Counter
from functools import cache
from typing import TYPE_CHECKING, Any

from hybitc.diagnostics.errors import HybitError
from hybitc.graph import operations as ops
from hybitc.graph.model import Factor, Model
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors, bottom_up
from hybitc.inference.bitblast.structure import why_blast
from hybitc.inference.method import Contender, Method
from hybitc.inference.succession import Candidate, Succession
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings

if TYPE_CHECKING:
    from hybitc.inference.grid.method import GridMethod

_MOST_ON_A_GRID = 3  # draws that meet; from four on, a net reaches any usual tolerance sooner
_DEAR_GRID = 2e8  # entries: about two seconds, in which a net has most answers
_HOPELESS_GRID = 3e10  # and more than the default time limit
_MOST_AT_FULL_ACCURACY = 5  # draws on a net, beyond which the default tolerance is the looser one
_WIDE_TOLERANCE = 1e-3
_FEWEST_ROWS = 9  # draws that are made at one spot; fewer may be a list of parameters


def choose(model: Model, settings: Settings, deadline: float, jointly: bool = False) -> Method[Any]:
    """With `jointly`, the queries keep their joint law."""

    @cache
    def grid() -> GridMethod:
        from hybitc.inference.grid.method import GridMethod

        return GridMethod(rewrite(model, settings, jointly), settings, deadline)

    def price() -> tuple[int, float]:
        try:
            return grid().price()
        except HybitError as error:
            if error.kind != "limit":
                raise
            return meeting, math.inf

    def net(after_grid: bool = False) -> Contender[Any]:
        from hybitc.inference.net.method import NetMethod
        from hybitc.rewrite.net.model import for_net

        arranged = for_net(model)
        is_wide = settings.tol is None and arranged.draw_count > _MOST_AT_FULL_ACCURACY
        if is_wide and (
            (after_grid and arranged.width > _MOST_AT_FULL_ACCURACY)
            or meeting > _MOST_AT_FULL_ACCURACY
            or price()[0] > _MOST_AT_FULL_ACCURACY
            or price()[1] > _HOPELESS_GRID
        ):
            return NetMethod(arranged, settings._replace(tol=_WIDE_TOLERANCE), deadline)
        return NetMethod(arranged, settings, deadline)

    def trial(budget: float) -> Contender[Any]:
        from hybitc.inference.net.method import NetMethod
        from hybitc.rewrite.net.model import for_net

        method = NetMethod(for_net(model), settings, deadline)
        method.budget = budget
        return method

    def blasted() -> Contender[Any]:
        from hybitc.inference.bitblast.method import BitblastMethod

        return BitblastMethod(model, settings, deadline, jointly)

    is_pinned = settings.bits is not None or settings.pieces is not None
    is_fixed = is_pinned or (settings.engine == "plain" and settings.method != "bitblast")
    if is_fixed and settings.method == "net":
        raise HybitError("a net has no bits or pieces, and needs the factored engine", kind="usage")
    if is_fixed or not any(node.continuous for node in model.graph.nodes):
        return grid()
    meeting = max(_most_that_meet(model), _most_in_a_mixture(model))
    if settings.method == "bitblast":
        return Succession([Candidate("bit blasting", blasted)], "bit blasting, as asked")
    if settings.method == "net":
        return Succession([Candidate("net", lambda: net(True))], "a net, as asked")
    if settings.method != "auto":
        return Succession([Candidate("grid", grid)], "a grid, as asked")
    by_net = [Candidate("net", net), Candidate("grid", grid)]
    if why := why_blast(model):
        return Succession([Candidate("bit blasting", blasted), *by_net], f"bit blasting first, since {why}")
    if meeting > _MOST_ON_A_GRID:
        count = f"{meeting} or more" if meeting > _MOST_AT_FULL_ACCURACY else meeting
        return Succession(by_net, f"a net first, since {count} continuous draws meet in one observation")
    rank, entries = price()
    if not rank and entries < math.inf:
        return grid()
    cost = f"a grid would cost {entries:.1g} entries" if entries < math.inf else "a grid would be too wide"
    if entries > _DEAR_GRID:
        return Succession(by_net, f"a net first, since {cost}")
    return Succession([by_net[1], Candidate("net", lambda: net(True), trial)], f"a grid first, since {cost}")


def _most_that_meet(model: Model) -> int:
    """The continuous draws of the widest observation, less the one that it fixes. Branches count singly."""
    most, known = _MOST_AT_FULL_ACCURACY + 2, dict[Node, frozenset[Node]]()

    def draws(node: Node) -> frozenset[Node]:
        if node.is_draw:
            return frozenset([node] if node.continuous else [])
        parts = [known[argument] for argument in node.args]
        union = max(parts, key=len) if node.op in ops.FORKS else frozenset[Node]().union(*parts)
        return frozenset(sorted(union, key=lambda draw: draw.id)[:most]) if len(union) > most else union

    def under(*nodes: Node) -> int:
        return len(
            frozenset[Node]().union(
                *(bottom_up(n, known, lambda n: () if n.is_draw else n.args, draws) for n in nodes)
            )
        )

    observed = ancestors(node for observation in model.observations for node in observation[:-1])
    widths = [under(*node.args) for node in observed if node.is_draw]
    widths += [under(each.log_weight) for each in model.observations if isinstance(each, Factor)]
    return max(widths, default=0)


def _most_in_a_mixture(model: Model) -> int:
    """Summing out a row's own label ties together the shared draws of all its branches, and of its law."""
    nodes = ancestors(node for observation in model.observations for node in observation[:-1])
    made = Counter(node.draw.span for node in nodes if node.is_draw)
    shared: dict[Node, frozenset[Node]] = {}
    labelled: set[Node] = set()
    for node in nodes:
        is_own = node.is_draw and bool(node.rows or made[node.draw.span] >= _FEWEST_ROWS)
        if node.is_draw and not is_own:
            shared[node] = frozenset([node] if node.continuous else [])
            continue
        if (is_own and node.hi - node.lo < _FEWEST_ROWS and not node.continuous) or not labelled.isdisjoint(
            node.args
        ):
            labelled.add(node)
        parts = [shared[argument] for argument in node.args]
        # Branches that a shared draw chooses between count singly.
        is_apart = node.op in ops.FORKS and node.args[0] not in labelled
        union = max(parts, key=len) if is_apart else frozenset[Node]().union(*parts)
        shared[node] = frozenset(sorted(union, key=lambda draw: draw.id)[: _MOST_AT_FULL_ACCURACY + 2])
    mixed = (each[:-1] for each in model.observations if each[0] in labelled or each[1] in labelled)
    return max((len(frozenset[Node]().union(*map(shared.__getitem__, roots))) for roots in mixed), default=0)
