"""Finds the modes before any grid is counted: by interval bounds, and by Newton's method."""

from __future__ import annotations

import math
import time
from copy import copy
from itertools import compress
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.graph.walk import ancestors
from hybitc.inference.cover.regions import Cover
from hybitc.inference.cover.search import cover
from hybitc.inference.faults import improper_error
from hybitc.inference.grid.axis import FOCUS_SDS, Found
from hybitc.inference.grid.layout import Layouts
from hybitc.lower.grid.chart import Chart

_MOST_NEWTON_DRAWS = 8  # more on one grid are a chain or a hierarchy, whose joint mode says little
_MOST_NEWTON_NODES = 500  # it lowers the model about a hundred times, and adapting a grid about five
_MOST_EFFORT = 4096.0  # times the cover's own budget: hours of work


class Normal(NamedTuple):
    """Laplace's approximation at one mode, in the draws' own units."""

    draws: list[Node]
    mean: Floats
    covariance: Floats

    @property
    def sds(self) -> Floats:
        return np.sqrt(np.diag(self.covariance))


class Start(NamedTuple):
    found: dict[Node, Found]
    normal: Normal | None = None
    settled: bool = True  # whether a larger mode is ruled out, as far as the model's structure demands
    notes: tuple[str, ...] = ()


def search_modes(layouts: Layouts, deadline: float) -> Start:
    covers = _covers(layouts, deadline) if layouts.axes else []
    if not covers:
        return Start({})
    found = {draw: own for each in covers for draw, own in _from_cover(each, layouts).items()}
    modes, normals = max(len(each.regions) for each in covers), []
    draws = sum(draw in layouts.axes for each in covers for draw in each.draws)
    if _suits_newton(layouts, covers, draws) and any(map(_needs_newton, covers)):
        normals = _newton(layouts, covers, deadline)
    conditioned = bool(layouts.lowering.model.conditions)
    for place, draw in enumerate(normals[0].draws if normals else ()):
        own = found.get(draw, Found())
        centres, sds = np.array([(each.mean[place], each.sds[place]) for each in normals]).T
        if conditioned or (own.complete and len(own.centres) > len(centres)):
            centres, sds = np.append(own.centres, centres), np.append(own.sds, sds)
        # A rare event or a fault may lie anywhere, and a small rugged model can afford a look everywhere.
        wary = (
            conditioned
            or draw in layouts.structure.compared
            or (draws <= 3 and any(c.rugged for c in covers))
        )
        found[draw] = own._replace(centres=centres, sds=sds, sufficient=own.sufficient or not wary)
        modes = max(modes, len(normals)) if own.complete else len(normals)
    normal = normals[0] if len(normals) == 1 else None
    return Start(found, normal, all(each.settled for each in covers), (_note(covers, modes),))


def _covers(layouts: Layouts, deadline: float) -> list[Cover]:
    """A search that has not settled is made again with four times the effort, in up to half the time."""
    effort, midway = 1.0, (time.monotonic() + deadline) / 2
    while True:
        started = time.monotonic()
        covers = cover(layouts.lowering.model, midway, effort)
        now, effort = time.monotonic(), 4 * effort
        if (
            all(each.settled for each in covers)
            or effort > _MOST_EFFORT
            or now + 4 * (now - started) > midway
        ):
            return covers


def _suits_newton(layouts: Layouts, covers: list[Cover], draws: int) -> bool:
    """Not a long model or a chain, nor a density that jumps or oscillates, where it stops at any ledge."""
    lowering = layouts.lowering
    if (
        draws > _MOST_NEWTON_DRAWS
        or len(lowering.order) > _MOST_NEWTON_NODES
        or len(layouts.structure.steps) > 1
    ):
        return False
    weighed = set(ancestors(node for factor in lowering.model.factors for node in factor[:2]))
    jumps = any(test in weighed for tests in lowering.tests.values() for test in tests)
    return not jumps and not any(each.oscillates for each in covers)


@quiet
def _needs_newton(group: Cover) -> bool:
    """It adds to the cover where that has not found the modes, or shows a ridge that may be straightened."""
    continuous = [place for place, draw in enumerate(group.draws) if draw.continuous]
    if len(continuous) < 2:  # one axis finds its own mode in a round or two
        return False
    if not group.regions or group.status != "complete":
        return True
    middles = ((group.lo + group.hi) / 2)[:, continuous]
    bounded = np.isfinite(middles).all(axis=1) & (group.log_shares > math.log(1e-6))
    if bounded.sum() <= len(continuous):
        return True
    covariance = np.cov(
        middles[bounded].T, aweights=np.exp(np.minimum(group.log_shares[bounded], 0.0)), ddof=0
    )
    correlation = np.nan_to_num(covariance / np.sqrt(np.outer(*[np.diag(covariance)] * 2)))
    return bool(np.linalg.eigvalsh(correlation)[0] < 0.15)  # from a correlation of 0.85, a shear may pay


def _note(covers: list[Cover], modes: int) -> str:
    statuses = {each.status for each in covers}
    if statuses == {"concave"}:
        return "modes: proved to be one, since the density is log-concave"
    count = f" ({modes} found)" if modes else ""
    if statuses <= {"concave", "complete"}:
        return f"modes: proved complete by interval bounds{count}"
    return f"modes: searched for{count}, and not proved complete"


def _log_leverage(points: Floats, centres: Floats, sds: Floats, log_masses: Floats) -> Floats:
    """How many times its share of the mass a point's share of a variance may be. The rest are the modes'."""
    shares = np.exp(log_masses - log_sum(log_masses))
    mean = shares @ centres
    variance = shares @ (np.square(centres - mean) + np.square(sds))
    return np.asarray(np.log1p(np.nan_to_num(np.square(points - mean) / variance).max(axis=1)))


def _matter(layouts: Layouts, centres: Floats, sds: Floats, log_masses: Floats) -> Any:
    """Which modes may move a variance. A rare event may turn on any."""
    weights = log_masses - log_masses.max() + _log_leverage(centres, centres, sds, log_masses)
    return ~(weights < math.log(layouts.settings.tolerance * 1e-4)) | bool(layouts.structure.compared)


@quiet
def _from_cover(group: Cover, layouts: Layouts) -> dict[Node, Found]:
    # A search that was cut short may have resolved no box of a region, which then has no share.
    regions = [
        each for each in group.regions if np.isfinite([*each.best, *each.widths, each.log_share]).all()
    ]
    if not regions:
        return {}
    lo, hi, best, widths, log_shares = (np.array(part) for part in zip(*regions, strict=True))
    # The highest point may lie on an edge, which a log chart sends to infinity.
    inset = np.minimum(widths, hi - lo) / 2
    centres = np.clip(best, lo + inset, hi - inset)
    wanted, proved = _matter(layouts, centres, widths, log_shares), group.status == "complete"
    # A resolved box hides no peak, so the cells can follow a long one outwards from its nearer end.
    nearest = np.clip(centres[0], group.lo, group.hi)
    reach = FOCUS_SDS * widths[wanted].max(axis=0)
    boxes = np.stack([np.maximum(group.lo, nearest - reach), np.minimum(group.hi, nearest + reach)], axis=-1)
    # The lightest may go, while the bounds on their shares add up to under a tenth of the tolerance.
    bounds = group.log_shares + _log_leverage(nearest, centres, widths, log_shares)
    order = np.argsort(bounds) if proved else np.zeros(0, np.intp)
    heavy = order[np.logaddexp.accumulate(bounds[order]) > math.log(layouts.settings.tolerance / 10)]
    return {
        draw: Found(
            centres[wanted, k],
            widths[wanted, k],
            np.unique(boxes[heavy, k], axis=0),
            complete=proved or (group.oscillates and group.settled),
            sufficient=proved and len(group.draws) > 2 and draw not in layouts.structure.compared,
        )
        for k, draw in enumerate(group.draws)
        if draw in layouts.axes
    }


@quiet
def _newton(layouts: Layouts, covers: list[Cover], deadline: float) -> list[Normal]:
    """The modes that matter, heaviest first. Hard conditions are left out, since they have no slope."""
    from hybitc.inference.density import density_of
    from hybitc.inference.modes import find_modes

    model = copy(layouts.lowering.model)
    model.conditions = []
    density = density_of(model, layouts.settings, deadline)
    if density is None or len(density.draws) < 2 or not all(draw in layouts.axes for draw in density.draws):
        return []
    charts = [Chart(to_float(draw.lo), to_float(draw.hi)) for draw in density.draws]
    normals, log_masses = [], []
    for mode in find_modes(density, *_hints(density.draws, charts, covers)).modes:
        _require_identified(layouts, density.draws, mode.scale)
        axes = list(zip(charts, mode.centre, np.sqrt(np.diag(mode.covariance)), strict=True))
        # Down a funnel, or along a direction that nothing pins down, the search ends at no true mode.
        if all(abs(z) + sd < (30 if chart.is_logarithmic else 1e50) for chart, z, sd in axes):
            mean = np.array([chart.x_of_z(z) for chart, z, _ in axes])
            slopes = np.exp([chart.log_dx_dz(z) for chart, z, _ in axes])
            normals.append(Normal(density.draws, mean, mode.covariance * np.outer(slopes, slopes)))
            log_masses.append(mode.log_mass)
    if not normals:
        return []
    means, sds = np.array([(each.mean, each.sds) for each in normals]).swapaxes(0, 1)
    return list(compress(normals, _matter(layouts, means, sds, np.array(log_masses))))


def _require_identified(layouts: Layouts, draws: list[Node], root: Floats) -> None:
    """Along a direction that nothing pins down, the root of the covariance grows until rounding stops it."""
    flat = [place for place, draw in enumerate(draws) if not layouts.lowering.laws[draw].family.proper]
    rows = root[flat] / np.linalg.norm(root[flat], axis=1, keepdims=True)
    if len(flat) > 1 and np.isfinite(rows).all():
        directions, sizes, _ = np.linalg.svd(rows)
        if sizes[-1] < 1e-11:
            blamed = draws[flat[int(np.abs(directions[:, -1]).argmax())]]
            raise improper_error(blamed, "runs off to infinity", proper_prior=False)


def _hints(
    draws: list[Node], charts: list[Chart], covers: list[Cover]
) -> tuple[Floats | None, Floats | None]:
    """The cover's heaviest regions as starts in z, with their sds."""
    if len(covers) > 1 or not covers[0].regions or not set(draws) <= set(covers[0].draws):
        return None, None
    _, _, best, widths, _ = (np.array(part) for part in zip(*covers[0].regions[:16], strict=True))
    starts, sds = [], []
    for chart, place in zip(charts, map(covers[0].draws.index, draws), strict=True):
        z = np.clip(chart.z_of_x(best[:, place]), *chart.z_limits())
        starts.append(z)
        sds.append(np.minimum(widths[:, place] / np.exp(chart.log_dx_dz(z)), 1 + np.abs(z)))
    return np.array(starts), np.array(sds)
