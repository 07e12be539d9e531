"""The fitted maps as a stand-in for the posterior, in a two-level estimate.

With g their density, ∫ f p = ∫ f (p - g) + ∫ f g. The first term is small, so a few points do. The second
needs no count, so its many points are cheap. That holds for any g, and serves a query of the point alone.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Query
from hybitc.inference.net.frames import Frame
from hybitc.inference.net.outcomes import Outcomes
from hybitc.inference.net.proposal import Points, Proposal
from hybitc.lower.net.maps import Map
from hybitc.lower.net.spine import Spine

_LEFT = 0.05  # of a query's variance: if p - g leaves more, a second level does not repay its noise
_VOUCHED, _BEYOND = 3.0, 1.5  # g is kept so many times as far out as a pilot finds it within that factor of p
_WALL = 1e-6  # of the mean weight; where g has more and the posterior none, a histogram would show it


class Surrogate(NamedTuple):
    """`proposal` has the maps alone. `masses` weighs each in g, and `queries` are those that it serves."""

    proposal: Proposal
    masses: dict[Map | Spine, float]
    queries: list[Query]
    box: tuple[Floats, Floats]  # outside which g is 0, since a map's far tails may give a query no variance

    @quiet
    def weights(self, proposal: Proposal, points: Points) -> Floats:
        """g over that proposal's density, at its points."""
        masses = np.array([self.masses.get(each, 0.0) for each in proposal.maps])
        is_inside = ((self.box[0] <= points.coordinates) & (points.coordinates <= self.box[1])).all(axis=0)
        return np.where(is_inside, masses @ _ratios(points), 0.0)


def _ratios(points: Points) -> Floats:
    return np.exp(np.fmax(points.log_maps - points.log_proposal, -np.inf))


@quiet
def surrogate_of(
    proposal: Proposal, points: Points, weights: Floats, read: list[tuple[Query, Frame, Outcomes]]
) -> Surrogate | None:
    """From a pilot of the proposal, with each query of the point alone that has a mean and an sd."""
    components = [each for each in proposal.components if isinstance(each.map, Map) and each.mean is None]
    ratios = _ratios(points)[[proposal.maps.index(each.map) for each in components]]
    if not (read and np.isfinite(ratios).all()):
        return None
    masses = np.maximum(np.linalg.lstsq(ratios.T, weights, rcond=1e-6)[0], 0.0)
    own = masses @ ratios
    if (own[weights == 0] > _WALL * weights.mean()).any():
        return None
    queries = []
    for query, frame, outcomes in read:
        if frame.atoms is not None and not len(frame.atoms):
            sizes = 1 + np.square((as_floats(outcomes.columns[0][0]) - frame.centre) / frame.spread)
            if np.square((weights - own) * sizes).sum() < _LEFT * np.square(weights * sizes).sum():
                queries.append(query)
    found = {each.map: mass for each, mass in zip(components, masses.tolist(), strict=True)}
    vouched = points.coordinates[:, (own < _VOUCHED * weights) & (weights < _VOUCHED * own)]
    if not (queries and vouched.size):
        return None
    centre = vouched.mean(axis=1, keepdims=True)
    least, most = (
        centre + _BEYOND * (end(vouched, axis=1, keepdims=True) - centre) for end in (np.min, np.max)
    )
    return Surrogate(Proposal(components, proposal.size), found, queries, (least, most))
