"""The order of the rewriting passes."""

from __future__ import annotations

from collections.abc import Iterator

from hybitc.graph import operations as ops
from hybitc.graph.model import Model
from hybitc.graph.nodes import Node, Pins
from hybitc.rewrite.batching import batch_rows, needs_word
from hybitc.rewrite.branches import split_branches
from hybitc.rewrite.chains import cut_chains
from hybitc.rewrite.columns import merge_equal_rows, split_plates
from hybitc.rewrite.comparisons.atoms import separate_atoms
from hybitc.rewrite.comparisons.collapse import collapse_compared
from hybitc.rewrite.comparisons.predictions import separate_predictions
from hybitc.rewrite.comparisons.thresholds import has_decisions, normalise_comparisons
from hybitc.rewrite.frames import drop_empty_draws, frame_draws, unshift_draws
from hybitc.rewrite.integers import reshape_integers
from hybitc.rewrite.observations.masses import weigh_masses
from hybitc.rewrite.plates import weigh_plates
from hybitc.rewrite.predictors import compress_normal_rows
from hybitc.rewrite.row_draws import sum_out_row_draws
from hybitc.rewrite.stability import keep_parameters_valid, stabilise
from hybitc.rewrite.sums import collect_sums
from hybitc.rewrite.totals import chain_totals, has_totals
from hybitc.rewrite.weighted import Weighted
from hybitc.rewrite.wide import WIDEST_PAIR_BITS, widen_draws
from hybitc.settings import Settings


def rewrite(model: Model, settings: Settings, jointly: bool = False) -> Weighted:
    """Each pass keeps the exact posterior, and none depends on a range or a width that may yet change.

    Unless `jointly`, that posterior is each query's own marginal.
    """

    def finish(weighted: Weighted) -> None:
        reshape_integers(weighted)
        widen_draws(weighted, settings.bits)
        weigh_masses(weighted)
        sum_out_row_draws(weighted)

    weighted = weigh_plates(model, finish, _misfits)
    merge_equal_rows(weighted)
    split_plates(weighted, 2, every_chooser=True)
    batch_rows(weighted)
    stabilise(weighted)
    if settings.bits is None and settings.engine != "plain":  # one BDD has adders, and no room for the table
        compress_normal_rows(weighted)
    nodes = weighted.nodes()
    if any(node.continuous for node in nodes):
        _rewrite_continuous(weighted, nodes, settings, jointly)
    keep_parameters_valid(weighted)
    return weighted


def _misfits(model: Weighted) -> Iterator[Node]:
    """What a plate cannot hold when each draw has cells of its own."""
    yield from (node for node in model.nodes() if node.is_draw or needs_word(node))
    yield from (node for condition in model.conditions for node in condition[:2])
    yield from (check.fault for check in model.checks)


def _rewrite_continuous(weighted: Weighted, nodes: list[Node], settings: Settings, jointly: bool) -> None:
    automatic = settings.bits is None and settings.pieces is None
    blasted = settings.method == "bitblast" or not automatic
    chained = blasted and has_totals(nodes)
    if chained:
        chain_totals(weighted)
        nodes = weighted.nodes()
    collect_sums(weighted, nodes)
    if has_decisions(nodes):
        if automatic and not jointly:
            separate_predictions(weighted)
        normalise_comparisons(weighted, weighted.nodes())
        if automatic:
            collapse_compared(weighted)
            weigh_masses(weighted)
            batch_rows(weighted)
    if not chained:
        split_branches(weighted)
    if any(
        node.continuous and not node.atomless and not isinstance(node.op, ops.Function | ops.Dot)
        for node in nodes
    ):
        pinned = any(node.is_draw and node.draw.pins != Pins() for node in nodes)
        separate_atoms(weighted, blasted=pinned or blasted)
    drop_empty_draws(weighted)
    unshift_draws(weighted, all_pinned=bool(settings.pieces) or (settings.bits or 0) > WIDEST_PAIR_BITS)
    if automatic:
        frame_draws(weighted)
    cut_chains(weighted, shift_draws=automatic)
