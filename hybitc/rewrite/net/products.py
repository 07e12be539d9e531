"""Finds the factors of a running product, and gives each a coordinate that is nearly its log.

Where each product is observed, the factors lie on a thin curved ridge, and their logs on a flat one.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.weighted import Weighted

_SHORTEST = 4  # a map follows the ridge of fewer factors
_FARTHEST = 300.0


class Unfolding(NamedTuple):
    """x = zero + sign (e^y - s² e^-y / 4), for a draw of scale s whose factor vanishes at `zero`.

    That is a log where the draw is many scales from there, and linear where it may change sign.
    """

    zero: float
    sign: float

    def value(self, y: Any, scale: Any) -> Any:
        rising = np.exp(np.clip(y, -_FARTHEST, _FARTHEST))
        return self.zero + self.sign * (rising - scale * scale / 4 / rising)

    def log_slope(self, y: Any, scale: Any) -> Any:
        rising = np.exp(np.clip(y, -_FARTHEST, _FARTHEST))
        return np.where(np.abs(y) < _FARTHEST, np.log(rising + scale * scale / 4 / rising), -np.inf)

    def coordinate(self, x: Any, scale: Any) -> tuple[Any, Any]:
        """The y of that value, and the slope there."""
        gap = self.sign * (x - self.zero)
        return np.arcsinh(gap / scale) + np.log(scale / 2), np.hypot(gap, scale)


def running_factors(model: Weighted) -> dict[Node, Unfolding]:
    graph, observed = model.graph, ancestors(model.observed())
    users = model.users(observed)
    chains: dict[Node, dict[Node, Unfolding]] = {}
    for node in observed:
        if node.op is ops.MUL and node.continuous and not node.rows:
            before, factor = sorted(node.args, key=lambda side: side.newest)
            terms, constant = linear((factor, 1))
            draw = graph.nodes[node.newest]
            if list(terms) == [draw] and len(users[draw]) == 1 and _is_unbounded(model, draw):
                own = {draw: Unfolding(float(-constant / terms[draw]), 1.0 if terms[draw] > 0 else -1.0)}
                chains[node] = (
                    chains.pop(before) | own if before in chains and len(users[before]) > 1 else own
                )
    return {
        draw: each for chain in chains.values() if len(chain) >= _SHORTEST for draw, each in chain.items()
    }


def _is_unbounded(model: Weighted, draw: Node) -> bool:
    family = law_of(model.graph, draw).family
    return family.scale is not None and family.support == (-np.inf, np.inf) and not draw.draw.truncated
