"""Widens the bounds on part of a model's mass to allow for the rest: cut tails, doubts, unfinished loops."""

from __future__ import annotations

from collections.abc import Mapping
from math import inf

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.graph.builder import Graph
from hybitc.graph.intervals import functions
from hybitc.graph.intervals.constants import of_numbers
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.nodes import Node
from hybitc.inference.bounds.norms import Norms
from hybitc.inference.bounds.verdict import Proof, Range


@quiet
def with_remainder(
    proof: Proof, log_mass: float, ranges: Mapping[int, Range], log_moments: Mapping[int, float]
) -> Proof:
    """The rest has at most that mass. On it, each query q is in its range, and ∫|q| is at most its moment."""
    if log_mass == -inf:
        return proof
    known = Enclosure(*proof.evidence)
    share = Enclosure(0.0, functions.sigmoid(Enclosure.of(log_mass) - known).hi)
    means = {}
    for place, (lo, hi) in proof.means.items():
        least, most = ranges[place]
        # Each end is moved on its own, so that an infinite one leaves the other as it is.
        by_range = [(end + share * (Enclosure.of(far) - end)) for end, far in ((lo, least), (hi, most))]
        excess = functions.exp(Enclosure.of(log_moments.get(place, inf)) - known).hi
        by_moment = Enclosure(lo, hi) * (1 - share) + Enclosure(-excess, excess)
        ends = np.fmax(by_range[0].lo, by_moment.lo), np.fmin(by_range[1].hi, by_moment.hi)
        means[place] = max(float(ends[0]), min(least, lo)), min(float(ends[1]), max(most, hi))
    total = functions.log_sum(known, Enclosure.of(log_mass))
    return Proof((proof.evidence[0], float(total.hi)), means, proof.reasons)


@quiet
def beside_unknown(
    proof: Proof, log_weight: float, log_probability: float, graph: Graph, asked: Mapping[int, Node]
) -> Proof:
    """Of the rest, only its probability under the prior and its greatest weight are known."""
    norms = Norms(graph)
    ranges = {p: (float(of_numbers(node.lo).lo), float(of_numbers(node.hi).hi)) for p, node in asked.items()}
    moments = {p: log_weight + norms.log_norm(node) + log_probability / 2 for p, node in asked.items()}
    return with_remainder(proof, float((Enclosure.of(log_weight) + log_probability).hi), ranges, moments)
