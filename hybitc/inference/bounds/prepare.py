"""The rewrites that a proof may use. Those that regrid, or compress rows in floating point, are left out."""

from __future__ import annotations

from collections.abc import Iterator

from hybitc.families.custom import Density
from hybitc.graph import operations as ops
from hybitc.graph.model import Condition, Model
from hybitc.graph.nodes import Node
from hybitc.inference.bounds.squares import compress_exactly
from hybitc.rewrite.batching import batch_rows
from hybitc.rewrite.branches import split_branches
from hybitc.rewrite.columns import merge_equal_rows, split_plates
from hybitc.rewrite.comparisons.collapse import collapse_compared
from hybitc.rewrite.comparisons.predictions import separate_predictions
from hybitc.rewrite.comparisons.thresholds import has_decisions, normalise_comparisons
from hybitc.rewrite.frames import drop_empty_draws, frame_draws
from hybitc.rewrite.laws import Likelihood
from hybitc.rewrite.observations.masses import weigh_masses
from hybitc.rewrite.plates import weigh_plates
from hybitc.rewrite.stability import stabilise
from hybitc.rewrite.weighted import Weighted


class Obstacle(Exception):
    """What stands in the way of a bound. Its text completes the words "no bounds are proved: "."""


def prepared(model: Model) -> Weighted:
    """Checks are dropped: the bounds are those of a model without faults."""
    weighted = weigh_plates(model._replace(checks=[], ties=()), weigh_masses, _misfits)
    if weighted.unsolved:
        line = weighted.unsolved[0].span.line
        raise Obstacle(f"the observation at line {line} could not be solved for a draw")
    merge_equal_rows(weighted)
    split_plates(weighted, 2, every_chooser=True)
    batch_rows(weighted)
    stabilise(weighted)
    compress_exactly(weighted)
    if has_decisions(weighted.nodes()):
        separate_predictions(weighted)
        normalise_comparisons(weighted, weighted.nodes())
        collapse_compared(weighted)
        weigh_masses(weighted)
    split_branches(weighted)
    batch_rows(weighted, decisions=True)
    drop_empty_draws(weighted)
    _standardise(weighted)
    frame_draws(weighted)
    return weighted


def _misfits(model: Weighted) -> Iterator[Node]:
    return (node for node in model.nodes() if node.is_draw)


def _standardise(model: Weighted) -> None:
    """A density has no bound as its scale nears 0, so a random scale multiplies a standard draw."""
    graph = model.graph

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        family = node.draw.family if node.is_draw else None
        if not family or family.scale is None or node.draw.truncated or args[family.scale].is_const:
            return None
        fixed = {family.scale: graph.const(1), family.location: graph.const(0)}
        standard = graph.rebuild(node, [fixed.get(place, argument) for place, argument in enumerate(args)])
        scaled = graph.op(ops.MUL, args[family.scale], standard)
        return scaled if family.location is None else graph.op(ops.ADD, args[family.location], scaled)

    model.transform(model.nodes(), rewrite)


def without_densities(model: Weighted) -> list[Condition]:
    """Conditions that rule out each density that a point mass would outweigh.

    They leave the posterior as it is, provided that what remains has positive probability.
    """
    if not model.contests:
        return []
    span, false = model.factors[0].span, model.graph.false
    if any(contest.rival for contest in model.contests):
        raise Obstacle("an observation under a random branch is a density on some paths and a mass on others")
    return [Condition(path, false, span) for contest in model.contests for path in contest.paths]


def require_rules(nodes: list[Node]) -> None:
    """Raises for a prior that has no bounds."""
    for node in nodes:
        family = (
            node.draw.family if node.is_draw else node.op.family if isinstance(node.op, Likelihood) else None
        )
        while family is not None and hasattr(family, "base"):
            family = family.base
        if isinstance(family, Density):
            raise Obstacle("`density` is normalised by quadrature, which proves nothing")
        if node.is_draw and family is not None and not family.proper:
            raise Obstacle(f"the prior of `{node.draw.name}` (line {node.draw.span.line}) has infinite tails")
