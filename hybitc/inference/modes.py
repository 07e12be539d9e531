"""Finds the modes of a density by Newton's method from many starts. That needs no range from the prior."""

from __future__ import annotations

import math
import time
from itertools import combinations
from typing import NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.families.special import normal_quantile
from hybitc.inference.density import Density
from hybitc.inference.newton import Objective, maximise, stencil_size
from hybitc.inference.starts import prior_starts
from hybitc.rewrite.net.groups import LARGEST_GROUP

# In prior sds. A vague prior says little of where to look, and a start that is screened may be bolder.
_SPREADS, _BOLD_SPREADS = (0.0, 0.3, 1.0, 1.0, 0.03, 0.3, 1.0, 0.003), (3.0,) * 8
_FEWEST_STARTS, _MOST_STARTS = 4, 48
_WORK = 1e6  # entries that one Newton step of all starts may take, if lowering does not cost more anyway
_DEAR = 0.05  # starts that this work affords; below it, each further start costs about a second
_SCREENED = 16  # points for each dear start, of which the highest is taken
_FEWEST_THRIFTY = 6  # coordinates, from which the mixed derivatives are most of a round's cost
_MOST_ROUNDS, _MOST_INEXACT_ROUNDS = 60, 20  # the noise of an inexact density would keep a search going
_MOST_WAVES = 6
_MOST_MODES = 48
_MOST_TWINS = 200
_SCAN_WORK, _MOST_SCANNED, _PEAKS_ON_A_LINE = 1e7, 1024, 4
_MOST_EXPLORATIONS = 5
_AGREEMENT = 0.7  # of the first starts, if dear: when they reach one mode, only its mirror images are tried
_BETWEEN = np.array([0.0, 0.13, 0.29, 0.47, 0.71, 0.89])  # uneven, so that no period hides the valleys
_VALLEY, _INEXACT_VALLEY = 0.3, 1.5  # in logs; a shallower one may be the error of Laplace's approximation
_SAME = 1.0  # sds between two ends of a search that are taken for one mode
_LIGHTEST = 25.0  # in logs below the heaviest; Laplace's estimate of a mass may be far out


class Mode(NamedTuple):
    centre: Floats
    scale: Floats  # a square root of the covariance
    log_mass: float  # by Laplace's approximation

    @property
    def covariance(self) -> Floats:
        return self.scale @ self.scale.T

    def whitened(self, points: Floats) -> Floats:
        return np.asarray(np.linalg.lstsq(self.scale, points - self.centre[:, None], rcond=1e-300)[0])

    def distance(self, point: Floats) -> float:
        return float(np.linalg.norm(self.whitened(point[:, None])))


class Search(NamedTuple):
    """`modes` has the heaviest first. It is `settled` if the last wave of starts found no new one."""

    modes: list[Mode]
    starts: int
    settled: bool
    is_proved: bool = False  # whether interval bounds rule out any other

    @property
    def note(self) -> str:
        if self.is_proved:
            return f"modes: proved complete by interval bounds ({len(self.modes)} found)"
        return f"modes: searched for ({len(self.modes)} found from {self.starts} starts), not proved complete"


@quiet
def climb(
    objective: Objective,
    starts: Floats,
    scales: Floats,
    known: list[Mode],
    until: float = math.inf,
    thrifty: bool = False,
) -> tuple[list[Mode], float]:
    """The known modes and the others that matter, and the share of the starts that reached the highest.

    If `thrifty`, a quasi-Newton method brings the starts together first, and only its ends get a Hessian.
    """
    step = 0.02 if objective.is_exact else 0.4
    peaks = maximise(
        objective,
        starts[:, None],
        scales[None],
        step,
        step / 4 + 0.02,
        _MOST_ROUNDS if objective.is_exact or thrifty else _MOST_INEXACT_ROUNDS,
        hopeless=_LIGHTEST,
        until=until,
        mixed=not thrifty,
    )
    order = [k for k in np.argsort(-peaks.height[0]) if peaks.height[0, k] > -np.inf]
    ends: list[Mode] = []
    for place in order:
        end = Mode(peaks.centre[:, 0, place], peaks.scale[0, place], float(peaks.height[0, place]))
        if not any(_is_same(end, other) for other in (*known, *ends)):
            ends.append(end)
    agreement = float(np.mean(peaks.height > peaks.height.max() - (_VALLEY if thrifty else 0.1)))
    ends = _apart(objective, known, ends)
    if not ends:
        return known, agreement
    centres, roots, heights = (np.array(part) for part in zip(*ends, strict=True))
    if thrifty:
        return climb(objective, centres.T, roots, known, until)[0], agreement
    # Differences a whole sd wide see the width of a kink or of a flat top, which short ones do not.
    wide = maximise(objective, centres.T[:, None], roots[None], 1.0, math.inf, 6, until=until)
    log_masses = heights + np.linalg.slogdet(wide.scale[0])[1] + len(starts) * math.log(math.tau) / 2
    modes = list(known)
    for mode in map(Mode, centres, wide.scale[0], np.nan_to_num(log_masses, nan=-np.inf).tolist()):
        if not any(_is_same(mode, other) for other in modes):
            modes.append(mode)
    heaviest = max(mode.log_mass for mode in modes)
    modes = [mode for mode in modes if mode.log_mass >= heaviest - _LIGHTEST]
    return sorted(modes, key=lambda mode: -mode.log_mass), agreement


def _apart(objective: Objective, known: list[Mode], ends: list[Mode]) -> list[Mode]:
    """The ends that a valley parts from the nearest higher one. A search may stall on a kink."""
    higher = [[*known, *ends[:place]] for place in range(len(ends))]
    pairs = [
        (end, min(others, key=lambda m: m.distance(end.centre)))
        for end, others in zip(ends, higher, strict=True)
        if others
    ]
    if not pairs:
        return ends
    lines = np.array(
        [end.centre[:, None] + np.outer(other.centre - end.centre, _BETWEEN) for end, other in pairs]
    )
    heights = objective.log_density(lines.transpose(1, 2, 0)[:, None], np.arange(len(pairs)))[0]
    valley = _VALLEY if objective.is_exact else _INEXACT_VALLEY
    joined = {
        id(end) for (end, _), line in zip(pairs, heights.T, strict=True) if line.min() > line[0] - valley
    }
    return [end for end in ends if id(end) not in joined]


def _is_same(mode: Mode, other: Mode) -> bool:
    return (
        max(mode.distance(other.centre), other.distance(mode.centre)) < _SAME
        or other.distance(mode.centre) < _SAME / 3
    )


def find_modes(
    density: Density, hints: Floats | None = None, hinted_sds: Floats | None = None, until: float = math.inf
) -> Search:
    """No modes, if no start has positive weight. `hints` are further starts, with their sds."""
    size = len(density.leaves)
    generator = np.random.default_rng(0)
    if not size:
        while density.fit_ranges(np.zeros((0, 1))):
            pass
        height = float(density.log_density(np.zeros((0, 1)))[0])
        return Search([Mode(np.zeros(0), np.zeros((0, 0)), height)] if height > -math.inf else [], 1, True)
    affordable = max(_WORK, density.overhead) / (density.work * stencil_size(size, density.has_gradient))
    is_rugged = bool(density.discrete) or density.model.is_rugged
    has_field = any(len(rule.leaves) > LARGEST_GROUP for rule in density.rules)
    fewest = _FEWEST_STARTS * (1 + is_rugged) if affordable > _DEAR and not has_field else 2
    is_nested = not density.objective.is_exact  # far out in the prior, each group's own search is long
    is_dear = is_nested or affordable <= _DEAR
    count = fewest if has_field else int(min(max(affordable, fewest), _MOST_STARTS))
    modes: list[Mode] = []
    made, is_unanimous, is_scarce = 0, False, False
    for wave in range(_MOST_WAVES):
        starts, scales = _candidates(
            density,
            modes,
            2 * count,
            is_nested or (is_unanimous and not density.discrete),
            is_rugged and not has_field,
        )
        if not is_unanimous:
            fresh, sds, attempt = _possible_starts(density, count, generator, wave, is_dear)
            is_scarce |= attempt > 0
            if hints is not None and hinted_sds is not None and not wave:
                fresh, sds = np.hstack([hints, fresh]), np.hstack([hinted_sds, sds])
            starts, scales = [*starts, *fresh.T], [*scales, *map(np.diag, sds.T)]
            for place in range(count // 2 if modes else 0):
                mode = modes[place % len(modes)]
                starts.append(
                    mode.centre + mode.scale @ generator.standard_normal(size) * 4 * 2 ** (place % 3)
                )
                scales.append(mode.scale)
        before, made = modes, made + len(starts)
        if not starts:
            return Search(modes, made, not (is_scarce and _leans_on_a_wall(density, modes)))
        thrifty = size >= _FEWEST_THRIFTY and not density.has_gradient and affordable < len(starts)
        modes, agreement = climb(
            density.objective, np.array(starts).T, np.array(scales), before, until, thrifty
        )
        if time.monotonic() > until:
            break
        while modes and density.fit_ranges(_round(modes)):
            centres, roots, _ = (np.array(part) for part in zip(*modes, strict=True))
            modes = climb(density.objective, centres.T, roots, [])[0]
        is_trusted = not is_rugged or (agreement > _AGREEMENT and affordable < fewest)
        is_unanimous = not wave and len(modes) == 1 and is_trusted
        if (
            all(any(mode is old or _is_same(mode, old) for old in before) for mode in modes)
            or len(modes) > _MOST_MODES
        ):
            in_doubt = len(modes) > _MOST_MODES or (is_scarce and _leans_on_a_wall(density, modes))
            return Search(modes[:_MOST_MODES], made, not in_doubt)
    return Search(modes, made, False)


def _leans_on_a_wall(density: Density, modes: list[Mode]) -> bool:
    """Newton's method stalls where the weight drops to 0, so a few starts say little of the rest."""
    return bool(modes) and bool(density.log_density(_round(modes)).min() == -np.inf)


def _round(modes: list[Mode]) -> Floats:
    """Each mode, and points three sds from it."""
    return np.hstack(
        [m.centre[:, None] + 3 * np.hstack([m.scale, -m.scale, 0 * m.scale[:, :1]]) for m in modes[:4]]
    )


def _possible_starts(
    density: Density, count: int, generator: np.random.Generator, wave: int, is_dear: bool
) -> tuple[Floats, Floats, int]:
    """Points of positive weight from the prior, their sds, and how often the prior had to be widened."""
    size = len(density.leaves)
    for attempt in range(_MOST_EXPLORATIONS):
        tried = count * 4**attempt * (_SCREENED if is_dear else 1)
        spreads = np.resize((_SPREADS + _BOLD_SPREADS * is_dear)[bool(wave or attempt) :], tried)
        spreads *= 2.0 ** (attempt + wave % 2)
        starts, sds = prior_starts(
            density.model.shared, {}, generator.standard_normal((size, tried)) * spreads
        )
        heights = density.log_density(starts)
        order = np.argsort(-heights) if is_dear else np.arange(tried)
        possible = order[heights[order] > -np.inf][:count]
        if len(possible) >= min(count / 2, 2) or wave:
            break
        if not len(possible):
            density.fit_ranges(starts[:, :count])
    return starts[:, possible], np.minimum(sds[:, possible], 1.0 + np.abs(starts[:, possible])) / 4, attempt


def _twins(density: Density) -> list[tuple[int, int]]:
    """Pairs of coordinates with one kind of prior, whose labels a mixture might switch."""
    kinds = [
        (c.law.family, c.lo.is_const and c.lo.value, c.hi.is_const and c.hi.value)
        for c in density.model.shared
    ]
    return [(a, b) for a, b in combinations(range(len(kinds)), 2) if kinds[a] == kinds[b]]


def _scanned(density: Density, mode: Mode) -> list[tuple[Floats, Floats]]:
    """The highest peaks along each axis through a mode, over the range of its prior."""
    size = len(density.leaves)
    steps = int(min(_SCAN_WORK / density.work / size, _MOST_SCANNED))
    if steps < 16:
        return []
    centres, spreads = prior_starts(density.model.shared, {}, np.zeros((size, 1)))
    lines = np.broadcast_to(mode.centre[:, None, None], (size, size, steps)).copy()
    lines[range(size), range(size)] = centres + spreads * 1.3 * normal_quantile(
        (np.arange(steps) + 0.5) / steps
    )
    heights = density.log_density(lines.reshape(size, -1)).reshape(size, steps)
    tops = np.where(
        (heights[:, 1:-1] > heights[:, :-2]) & (heights[:, 1:-1] >= heights[:, 2:]), heights[:, 1:-1], -np.inf
    )
    best = np.argsort(-tops, axis=1)[:, :_PEAKS_ON_A_LINE]
    return [
        (lines[:, axis, k + 1], mode.scale)
        for axis in range(size)
        for k in best[axis]
        if tops[axis, k] > -np.inf
    ]


def _candidates(
    density: Density, modes: list[Mode], most: int, only_high: bool, scan: bool
) -> tuple[list[Floats], list[Floats]]:
    """Starts that exchange two coordinates of a mode, change a sign, or top a scan; highest first."""
    size, twins = len(density.leaves), _twins(density)[:_MOST_TWINS]
    images = _scanned(density, modes[0]) if modes and scan else []
    for mode in modes:
        for a, b in twins:
            order = np.arange(size)
            order[[a, b]] = b, a
            images.append((mode.centre[order], mode.scale[order]))
        images += [
            (np.where(np.arange(size) == place, -mode.centre, mode.centre), mode.scale)
            for place in range(size)
        ]
    if not images:
        return [], []
    points = np.array([point for point, _ in images]).T
    heights = density.log_density(np.hstack([modes[0].centre[:, None], points]))
    is_new = np.all(
        [np.linalg.norm(mode.whitened(points), axis=0) > 2 * math.sqrt(size + 2) for mode in modes], axis=0
    )
    kept = is_new & (heights[1:] > (heights[0] - 2 * _LIGHTEST if only_high else -np.inf))
    best = [place for place in np.argsort(-heights[1:]) if kept[place]][:most]
    return [images[place][0] for place in best], [images[place][1] for place in best]
