"""A mixture of maps, each with a lattice of its own. A point weighs its density over the whole mixture's."""

from __future__ import annotations

import math
from collections.abc import Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.lower.net.lattice_rule import (
    log_normal_density,
    log_widened_density,
    normal_points,
    size_near,
    widened,
)
from hybitc.lower.net.maps import Map
from hybitc.lower.net.spine import Spine

_LONGEST_LATTICE = 1 << 17  # its generating vector takes an FFT of half this length for each axis


class Component(NamedTuple):
    """Its scores are `mean` + `root` @ v, for v a little wider than standard normal, or v itself.

    The map takes the first of them to the shared coordinates. The rest are the model's own scores.
    """

    map: Map | Spine
    share: float
    mean: Floats | None = None
    root: Floats | None = None


class Stretch(NamedTuple):
    """Part of one component's lattice, under one shift."""

    replicate: int
    component: int
    size: int
    shift: Floats
    start: int
    stop: int


class Points(NamedTuple):
    coordinates: Floats  # the shared ones, and then the model's scores
    log_proposal: Floats
    log_parts: Floats  # of each component in that
    scores: Floats  # under the first component's map
    log_maps: Floats  # the density of each map, not widened
    replicates: Any

    @property
    def log_ideal(self) -> Floats:
        """That of the first map, which is the posterior's if it fits exactly."""
        return np.asarray(self.log_maps[0])


class Proposal:
    """`size` counts the shared coordinates and the model's scores. `caution` scales the widening."""

    def __init__(self, components: list[Component], size: int, caution: float = 1.0) -> None:
        total = sum(component.share for component in components)
        self.components = [component._replace(share=component.share / total) for component in components]
        self.size, self.caution = size, caution
        self.maps = list(dict.fromkeys(component.map for component in components))
        # Each axis loses efficiency as the square of its widening, so many axes get less.
        self._width = 1 + caution * min(3.5 / max(size, 1) ** 1.2, 0.7)
        self._bend = caution * min(0.42 / max(size, 1) ** 0.42, 0.3) + 1e-4

    @property
    def work(self) -> float:
        """The entries that placing one point costs, with its density under each component."""
        return 20 * self.size * (len(self.components) + len(self.maps))

    @cached_property
    def _inverses(self) -> list[Any]:
        roots = (component.root for component in self.components)
        return [None if root is None else (np.linalg.inv(root), np.linalg.slogdet(root)[1]) for root in roots]

    def lattices(
        self, points: float, shifts: int, batch: int, generator: np.random.Generator
    ) -> tuple[list[int], int, list[list[Stretch]]]:
        """Each component's size, the true number of points under each shift, and the batches."""
        repeats = math.ceil(points * max(c.share for c in self.components) / _LONGEST_LATTICE)
        sizes = [size_near(max(points * c.share / repeats, 5)) for c in self.components]
        count = sum(sizes) * repeats
        batches: list[list[Stretch]] = [[]]
        # An even number of batches keeps two cores busy.
        pairs = math.ceil(count * shifts / batch / 2)
        room = batch = math.ceil(count * shifts / (2 * pairs if shifts > 1 else 1))
        for replicate in sorted(list(range(shifts)) * repeats):
            for component, size in enumerate(sizes):
                shift, start = generator.random(self.size), 0
                while start < size:
                    if not room:
                        batches.append([])
                        room = batch
                    stop = min(size, start + room)
                    batches[-1].append(Stretch(replicate, component, size, shift, start, stop))
                    room, start = room - (stop - start), stop
        return sizes, count, batches

    def points(self, stretches: list[Stretch], sizes: list[int]) -> Points:
        normals = np.hstack([normal_points(*stretch[2:]) for stretch in stretches])
        lengths = [stretch.stop - stretch.start for stretch in stretches]
        owners = np.repeat([stretch.component for stretch in stretches], lengths)
        replicates = np.repeat([stretch.replicate for stretch in stretches], lengths)
        return self.place(normals, owners, np.array(sizes) / sum(sizes))._replace(replicates=replicates)

    def random_points(self, count: int, generator: np.random.Generator) -> Points:
        shares = np.array([component.share for component in self.components])
        owners = generator.choice(len(shares), count, p=shares)
        return self.place(generator.standard_normal((self.size, count)), owners, shares)

    @quiet
    def place(self, normals: Floats, owners: Any, shares: Floats) -> Points:
        scores, log_own = widened(normals, self._width, self._bend)
        components, maps = self.components, self.maps
        for place, (_, _, mean, root) in enumerate(components):
            if mean is not None and root is not None and (own := owners == place).any():
                scores[:, own] = mean[:, None] + root @ scores[:, own]
        coordinates, log_slope = scores.copy(), np.empty(len(owners))
        homes = np.array([maps.index(component.map) for component in components])[owners]
        for place, fitted in enumerate(maps):
            own = homes == place if len(maps) > 1 else slice(None)
            coordinates[: fitted.size, own], log_slope[own] = fitted.push(scores[: fitted.size, own])
        pulled = dict(self._pulled(coordinates)) if len(maps) > 1 else {maps[0]: (scores, log_slope)}
        parts = self._log_parts(pulled, shares) if len(components) > 1 else (log_own + log_slope)[None]
        total = np.where(log_slope < np.inf, log_sum(parts, (0,)) if len(parts) > 1 else parts[0], np.inf)
        log_maps = np.array([log_normal_density(own) + log_slopes for own, log_slopes in pulled.values()])
        return Points(coordinates, total, parts, pulled[maps[0]][0], log_maps, None)

    @quiet
    def log_density(self, coordinates: Floats) -> Floats:
        shares = np.array([component.share for component in self.components])
        return log_sum(self._log_parts(dict(self._pulled(coordinates)), shares), (0,))

    def _log_parts(self, pulled: dict[Any, tuple[Floats, Floats]], shares: Floats) -> Floats:
        parts = np.empty((len(shares), len(next(iter(pulled.values()))[1])))
        for place, ((fitted, _, mean, _), inverse) in enumerate(
            zip(self.components, self._inverses, strict=True)
        ):
            scores, parts[place] = pulled[fitted]
            if mean is not None:
                scores = inverse[0] @ (scores - mean[:, None])
                parts[place] -= inverse[1]
            parts[place] += log_widened_density(scores, self._width, self._bend) + math.log(shares[place])
        return np.where(np.isnan(parts), -np.inf, parts)

    def _pulled(self, coordinates: Floats) -> Iterator[tuple[Map | Spine, tuple[Floats, Floats]]]:
        for fitted in self.maps:
            scores, log_slope = fitted.pull(coordinates[: fitted.size])
            yield fitted, (np.vstack([scores, coordinates[fitted.size :]]), log_slope)
