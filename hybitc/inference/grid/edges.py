"""Tells whether the posterior leans on a range that was cut from a prior, and does not move."""

from __future__ import annotations

import math

from hybitc.core.terms import Word
from hybitc.graph.nodes import Node
from hybitc.inference.discretised import Discretised
from hybitc.lower.grid.cells import Blast

_LEANING = 1e-3  # the most tail that a range is ever cut to leave out, so more comes from the data


def ask_edges(model: Discretised) -> dict[Node, Word]:
    """The blasted draws whose range was cut from an unbounded one."""
    words = {}
    for node, layout in model.layouts.items():
        value = model.lowered.axes[node]
        if isinstance(layout, Blast) and node.is_draw and node.hi - node.lo == math.inf and value.support:
            words[node] = value.support[0]
            model.ask(value.support)
    return words


def edge_masses(model: Discretised, words: dict[Node, Word]) -> dict[Node, float]:
    """The mass in the outer sixteenth of each such range, at the ends that are not the support's.

    Only masses large enough to matter are given.
    """
    masses = {}
    for node, word in words.items():
        marginal, outer = model.count.wide(word), max(word.size >> 4, 1)
        masses[node] = (marginal.between(0, outer) if node.lo == -math.inf else 0.0) + (
            marginal.between(word.size - outer, word.size) if node.hi == math.inf else 0.0
        )
    return {node: mass for node, mass in masses.items() if mass > _LEANING}
