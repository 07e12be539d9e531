"""Independent draws of all the queries together, by resampling a net's proposal."""

from __future__ import annotations

import time

import numpy as np

from hybitc.families.numerics import quiet
from hybitc.graph.nodes import Array
from hybitc.inference.density import Density
from hybitc.inference.net.estimator import Sample, read_at
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.proposal import Proposal
from hybitc.posterior.sampling import named_columns

_POOL = 1 << 12  # the first, from whose weights the size of the rest follows
_MOST_ENTRIES = 1 << 26


@quiet
def draw_columns(
    density: Density, proposal: Proposal, draws: int, generator: np.random.Generator, deadline: float
) -> dict[str, Array]:
    """While time and memory allow, the pool grows until no point is due more than one draw."""
    model, weigher = density.model, Reader(density, [])
    pools, logs = [], np.zeros(0)
    count = _POOL
    while True:
        started = time.monotonic()
        points = proposal.random_points(count, generator)
        pools.append(points.coordinates[: len(density.leaves)])
        logs = np.append(
            logs,
            Sample(
                points, *read_at(weigher, points.coordinates, int(generator.integers(1, 1 << 40)))
            ).log_weights,
        )
        weights = np.exp(logs - logs.max())
        seconds = time.monotonic() - started
        if (
            weights.sum() >= draws
            or time.monotonic() + 6 * seconds > deadline
            or len(logs) * len(pools[0]) > _MOST_ENTRIES
        ):
            break
        count = min(int(len(logs) * (draws / weights.sum() - 1)) + _POOL, 3 * count, _MOST_ENTRIES // 64)
    total = np.cumsum(weights)
    chosen = generator.permutation(
        np.searchsorted(total, (np.arange(draws) + generator.random()) * total[-1] / draws)
    )
    coordinates = np.vstack(
        [
            np.hstack(pools)[:, np.minimum(chosen, len(total) - 1)],
            generator.standard_normal((len(model.scores), draws)),
        ]
    )
    reader = Reader(density, [query.nodes for query in model.queries], jointly=True)
    outcomes = read_at(reader, coordinates, int(generator.integers(1, 1 << 40)))[1]
    return named_columns(
        model.queries,
        [[column[0] for column in each.columns] for each in outcomes],
        model.graph.labels,
        draws,
    )
