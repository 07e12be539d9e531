"""What a pilot shows of a query: where its histogram lies, and which control follows it."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.special import normal_quantile
from hybitc.graph.arrays import as_floats
from hybitc.graph.model import Query
from hybitc.graph.nodes import Node
from hybitc.inference.net.outcomes import Outcomes

MOST_TRACKED = 256  # values of a query whose probabilities are held to the tolerance
_LEVELS, _OUTER_SCORE = np.array([0.01, 0.1, 0.25, 0.4, 0.5, 0.6, 0.75, 0.9, 0.99]), 4.4  # for rough scores
_WIDEST_OUTER = 1e3  # spreads between the outer marks, so that the histogram reaches well beyond them
_REACH = 14.0  # of a histogram, in asinh of spreads from the median
_FULLEST_BIN = 0.06  # of a pilot's weight; a normal's has a hundredth


class Frame(NamedTuple):
    """What a pilot shows of a query. Its normal score is about `slopes` @ scores, whose law is known."""

    centre: float
    spread: float
    atoms: Floats | None  # its point masses, if it also has a density
    slopes: Floats
    bins: int
    margin: float = 0.0  # the mean depth of an event's rarer side, if the event has a continuous margin
    edges: Floats | None = None  # in spreads from the centre, where even steps in asinh would be too coarse


@quiet
def frame_of(query: Query, outcomes: Outcomes, scores: Floats, weights: Floats, bins: int) -> Frame:
    node, no_slopes = query.nodes[0], np.zeros(len(scores))
    if query.joint or node.type == "label":
        return Frame(0.0, 1.0, None, no_slopes, 0)
    values = as_floats(outcomes.columns[-1])
    x, masses = (array.ravel() for array in np.broadcast_arrays(values, outcomes.shares * weights))
    order = np.argsort(x[:: 1 + len(x) // (1 << 15) | 1]) * (1 + len(x) // (1 << 15) | 1)
    total = np.cumsum(masses[order])
    marks = np.nan_to_num(x[order[np.searchsorted(total, _LEVELS * total[-1])]])
    centre, quarter = float(marks[len(marks) // 2]), len(marks) // 4
    quartiles, outer = marks[-1 - quarter] - marks[quarter], marks[-1] - marks[0]
    spread = float(
        max(quartiles or outer, outer / _WIDEST_OUTER) or np.ptp(np.append(x[np.isfinite(x)], centre)) or 1.0
    )
    slopes = _slopes(outcomes.expected(_rough_scores(values, marks, spread)), scores, weights)
    if node.type == "bool":
        return _event_frame(outcomes, weights, slopes, bins, spread)
    atoms = _atoms(node, values)
    if atoms is None:
        return Frame(centre, spread, None, slopes, bins)
    order = order[np.isfinite(x[order]) & ~np.isin(x[order], atoms)]
    edges = _finer_edges((x[order] - centre) / spread, masses[order] / total[-1], bins)
    return Frame(centre, spread, atoms, slopes, bins if edges is None else len(edges) - 1, edges=edges)


def _atoms(node: Node, values: Floats) -> Floats | None:
    """None if its values are few enough to list."""
    if node.type != "real":
        return None
    if node.atomless:
        return np.zeros(0)
    distinct, counts = np.unique(values, return_counts=True)
    repeated = distinct[counts > len(values)] if values.shape[1] > 1 else distinct
    has_density = node.continuous or len(distinct) > 4 * MOST_TRACKED
    return repeated[np.isfinite(repeated)][:MOST_TRACKED] if has_density else None


def _rough_scores(values: Floats, marks: Floats, spread: float) -> Any:
    reach = 2 * np.maximum(marks[[1, -1]] - marks[[0, -2]], spread / 2)
    knots = [marks[0] - reach[0], *marks, marks[-1] + reach[1]]
    return np.interp(values, knots, [-_OUTER_SCORE, *normal_quantile(_LEVELS), _OUTER_SCORE])


def _slopes(values: Floats, scores: Floats, weights: Floats) -> Floats:
    """By weighted least squares."""
    design = np.vstack([scores, np.ones(len(weights))])
    weighted = design * (weights / weights.sum())
    products = weighted @ np.broadcast_to(np.nan_to_num(values), weights.shape)
    return np.asarray(np.linalg.solve(weighted @ design.T + 1e-6 * np.eye(len(design)), products)[:-1])


def _event_frame(outcomes: Outcomes, weights: Floats, slopes: Floats, bins: int, spread: float) -> Frame:
    """Its centre is its likelier value, and its spread the probability of the other."""
    holds, margins, masses = np.broadcast_arrays(
        outcomes.columns[0], as_floats(outcomes.columns[-1]), outcomes.shares * weights
    )
    shares = [float(masses[(holds == side) & (masses > 0)].sum()) for side in (0, 1)]
    rare = int(shares[1] < shares[0])
    hits = (holds == rare) & (masses > 0)
    depth = float(np.abs(margins[hits]) @ masses[hits] / shares[rare]) if shares[rare] else spread
    margin = depth if len(outcomes.columns) > 1 and 0 < depth < math.inf else 0.0
    probability = max(shares[rare] / sum(shares), 1e-300) if shares[rare] else 1e-4
    return Frame(1.0 - rare, probability, None, slopes, bins, margin)


@lru_cache(maxsize=2)
def even_edges(bins: int) -> Floats:
    return np.sinh(np.linspace(-_REACH, _REACH, bins + 1))


def _finer_edges(x: Floats, shares: Floats, bins: int) -> Floats | None:
    """With as many again between the quantiles of these rising values, if a bin would hide a narrow mode."""
    if len(x) < 2 or not np.bincount(bin_of(x, bins), shares).max() > _FULLEST_BIN:
        return None
    below = np.cumsum(shares)
    knots = x[np.searchsorted(below, np.linspace(1e-9, 1 - 1e-9, bins // 16 + 1) * below[-1])]
    fine = np.interp((np.arange(bins) + 0.5) / 16, np.arange(len(knots)), knots)
    return np.sort(np.append(even_edges(bins), fine))


def bin_of(x: Floats, bins: int) -> Any:
    places = np.arcsinh(x)
    places *= bins / 2 / _REACH
    places += bins / 2
    if not 0 <= places.min() <= places.max() < bins:
        places = np.fmax(np.fmin(places, bins - 1), 0)
    return places.astype(np.intp)
