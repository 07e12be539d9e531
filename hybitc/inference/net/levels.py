"""Chooses how many quadrature nodes each kind of group gets."""

from __future__ import annotations

import time

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.inference.density import Density
from hybitc.inference.groups import node_count
from hybitc.inference.net.estimator import Sample, new_seed
from hybitc.inference.newton import stencil_size

_MOST_NODES = 1 << 12
# Noise of variance v takes 7 v / tol² points, and far more in the tails. On one axis, nodes mend it cheaply.
_NOISE_POINTS = (100, 2000)
_SLIGHT_NOISE = 0.02
_PROBES = 48


@quiet
def set_levels(
    density: Density, sample: Sample, tol: float, generator: np.random.Generator, until: float
) -> None:
    """Gives each group rule the fewest nodes at which two random shifts of it agree."""
    weights = np.exp(0.5 * (sample.log_weights - sample.log_weights.max()))
    chosen = generator.choice(len(weights), _PROBES, p=weights / weights.sum())
    points = sample.points.coordinates[: len(density.leaves), chosen]
    open_rules = [rule for rule in density.rules if rule.leaves and not rule.is_normal]
    if any(rule.leaves for rule in density.rules):
        density.log_density(points)  # so that the groups' searches start from the bulk
    for rule in density.rules:
        rule.level = rule.least_level
    while open_rules:
        size = density.batch_size
        counts = [
            [
                density.count(points[:, k : k + size], new_seed(generator)).groups
                for k in range(0, _PROBES, size)
            ]
            for _ in range(2)
        ]
        for place, rule in enumerate(density.rules):
            if rule in open_rules:
                first, second = (np.hstack([part[place].log_totals for part in parts]) for parts in counts)
                squares = np.nan_to_num(np.square(first - second), posinf=1.0) / 2
                variances = squares.mean(axis=1)
                # A power of an unbiased estimate is biased, which no spread shows. Noise only costs points.
                bias = (rule.counts * (rule.counts - 1)) @ variances / 2
                noise = np.square(rule.counts) @ variances * len(open_rules)
                size = len(rule.leaves)
                affordable = min(_NOISE_POINTS[size - 1] * tol**2, 0.2) if size < 3 else 0.2
                if node_count(size, rule.level + 1) < 2 * stencil_size(size, rule.has_gradient):
                    affordable = min(affordable, _SLIGHT_NOISE)  # more nodes cost less than placing them did
                if (
                    (bias < tol / 100 and noise < affordable)
                    or node_count(len(rule.leaves), rule.level + 1) > _MOST_NODES
                    or rule.level > 7
                    or time.monotonic() > until
                ):
                    open_rules.remove(rule)
                else:
                    rule.level = rule.least_level = rule.level + 1
