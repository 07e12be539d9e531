"""Follows the ridge of the density along an axis, far beyond where a map was fitted.

At each step the other coordinates go to their conditional mode, and Laplace's approximation gives the
marginal. That finds the plateau of a vague prior and the far end of a curved ridge, which no sample shows.
"""

from __future__ import annotations

import math
import time
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.density import Density
from hybitc.inference.modes import Mode
from hybitc.inference.newton import Objective, maximise, stencil_size
from hybitc.lower.net.maps import triangular_root

DEEPEST = 18 * math.log(10)  # a tail is read down to a probability of 1e-18, as on a grid

_MOST_AXES = 8  # the scales come first, and it is their tails that bend the others
_STEP_WORK = 2e7  # entries for a step along all axes, beyond which only the scales are followed
_MOST_STEPS = 60
_FIRST_STEP = 1.5  # in sds
_AIMED_MISS = 2.0  # in conditional sds, of a straight prediction; interpolation then errs by an eighth of it
_CLIFF = 300.0  # in logs: a fall in one step that a smooth density spreads over shorter ones
_CLOSEST_TO_WALL, _CLOSEST_TO_CLIFF = 50, 1000  # as a fraction of the way there
_FARTHEST = 1e12  # in sds


class Profile(NamedTuple):
    """Outwards from the mode, which is the first point. It is `cut` if it has not fallen away by its end."""

    axis: int
    points: list[Floats]
    roots: list[Floats]  # of the conditional covariance of the others
    log_marginals: list[float]
    cut: bool = False


def _conditional(mode: Mode, axis: int) -> tuple[Floats, Floats]:
    """The root for the others, and a move of one sd along the axis with the others following."""
    order = [axis, *(k for k in range(len(mode.centre)) if k != axis)]
    root = triangular_root(mode.scale[order])
    return root[1:, 1:], root[np.argsort(order), 0]


def _axes_to_follow(density: Density) -> int:
    size = len(density.leaves)
    step = 2 * size * stencil_size(size - 1, density.has_gradient) * density.work
    is_dear = size > 2 * _MOST_AXES or (step > _STEP_WORK and not density.objective.is_exact)
    return min(max(density.model.scales, 1) if is_dear else size, size, _MOST_AXES)


@quiet
def profiles_of(density: Density, mode: Mode, until: float) -> list[Profile]:
    """Two for each axis: downwards, and then upwards."""
    found, moves, limits = [], [], []
    for axis in range(_axes_to_follow(density)):
        root, move = _conditional(mode, axis)
        coordinate = density.model.shared[axis]
        for side in (-1, 1):
            found.append(
                Profile(
                    axis, [mode.centre], [root], [mode.log_mass - math.log(math.sqrt(math.tau) * move[axis])]
                )
            )
            moves.append(side * _FIRST_STEP * move)
            reach = math.inf if coordinate.is_continued else 0.98 * coordinate.reach[side > 0]
            limits.append(min(reach, side * mode.centre[axis] + _FARTHEST * move[axis]))
    going, is_nested = list(range(len(found))), not density.objective.is_exact
    log_slight = math.log(density.counter.settings.tolerance / 100)
    step = 1.5 if density.model.has_kinks else 0.3  # short differences see a kink as a spike, or not at all
    for _ in range(_MOST_STEPS):
        if not going or time.monotonic() > until:
            break
        guesses = np.array([found[ray].points[-1] + moves[ray] for ray in going]).T
        solved = _solve(density, guesses, [found[ray] for ray in going], step)
        for ray, guess, (point, root, log_marginal) in zip(list(going), guesses.T, solved, strict=True):
            axis, points, roots, logs, _ = found[ray]
            way = abs(points[-1][axis] - mode.centre[axis])
            # Where floats cannot resolve a group, its search fails and the weight seems to vanish.
            is_cliff = is_nested and -math.inf < log_marginal < logs[-1] - _CLIFF
            if is_cliff and logs[-1] + math.log(way + abs(moves[ray][axis])) < mode.log_mass + log_slight:
                going.remove(ray)
                continue
            is_lost = point[axis] == points[-1][axis]  # the step is below the spacing of floats
            if is_lost or is_cliff or not (log_marginal > -math.inf and np.diag(root).all()):  # approach it
                moves[ray] /= 4
                if abs(moves[ray][axis]) <= way / (_CLOSEST_TO_CLIFF if is_cliff else _CLOSEST_TO_WALL):
                    going.remove(ray)
                    found[ray] = found[ray]._replace(cut=bool(is_cliff))
                continue
            miss = float(np.linalg.norm(np.linalg.solve(root, np.delete(point - guess, axis))))
            growth = min(
                max(math.sqrt(_AIMED_MISS / (miss + 1e-9)), 0.5), 1.8 if logs[-1] - log_marginal > 1 else 2.5
            )
            moves[ray] = (point - points[-1]) * growth
            points.append(point)
            roots.append(root)
            logs.append(log_marginal)
            room = limits[ray] - point[axis] * np.sign(moves[ray][axis])
            moves[ray] *= min(1.0, room / abs(moves[ray][axis]) + 1e-9)
            is_deep = log_marginal + math.log(abs(point[axis] - mode.centre[axis])) < mode.log_mass - DEEPEST
            if is_deep or room <= 0:
                going.remove(ray)
                found[ray] = found[ray]._replace(cut=not is_deep)
    return [profile._replace(cut=profile.cut or ray in going) for ray, profile in enumerate(found)]


def _solve(
    density: Density, guesses: Floats, profiles: list[Profile], step: float
) -> list[tuple[Floats, Floats, float]]:
    size, count = guesses.shape
    if size == 1:
        return [
            (point, np.zeros((0, 0)), log)
            for point, log in zip(guesses.T, density.log_density(guesses), strict=True)
        ]
    others = np.array([np.delete(np.arange(size), profile.axis) for profile in profiles]).T
    inner = density.objective

    def whole(points: Floats, columns: Any) -> Floats:
        filled = np.broadcast_to(guesses[:, None, None, columns], (size, *points.shape[1:])).copy()
        np.put_along_axis(filled, others[:, None, None, columns], points, axis=0)
        return filled

    def gradient(points: Floats, columns: Any) -> Floats:
        assert inner.gradient is not None
        return np.take_along_axis(
            inner.gradient(whole(points, columns), columns), others[:, None, None, columns], axis=0
        )

    objective = Objective(
        lambda points, columns: inner.log_density(whole(points, columns), columns),
        gradient if inner.gradient else None,
    )
    starts, roots = (
        np.take_along_axis(guesses, others, axis=0),
        np.array([profile.roots[-1] for profile in profiles]),
    )
    centres, scales, heights = maximise(
        objective, starts[:, None], roots[None], step, _AIMED_MISS, 6, _AIMED_MISS
    )
    log_marginals = heights[0] + np.linalg.slogdet(scales[0])[1] + (size - 1) * math.log(math.tau) / 2
    points = whole(centres[:, :, None], np.arange(count))[:, 0, 0]
    return list(
        zip(
            points.T,
            map(triangular_root, scales[0]),
            np.nan_to_num(log_marginals, nan=-np.inf, neginf=-np.inf).tolist(),
            strict=True,
        )
    )
