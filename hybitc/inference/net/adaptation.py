"""Fits a proposal to the posterior: a map to each mode."""

from __future__ import annotations

import time

import numpy as np

from hybitc.count.arrays.logspace import log_sum
from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.inference.density import Density
from hybitc.inference.modes import Mode
from hybitc.inference.net.estimator import Sample, pilot
from hybitc.inference.net.fitting import fit_map, layout_for, parameter_count
from hybitc.inference.net.outcomes import Reader
from hybitc.inference.net.profiles import Profile
from hybitc.inference.net.proposal import Component, Proposal
from hybitc.inference.net.shearing import coefficient_count, fit_shear
from hybitc.inference.net.tails import spines_for
from hybitc.lower.net.maps import Layout, Map, triangular_root

_POINTS_PER_PARAMETER = 5
_FIT_WORK = 1e6  # over the tolerance: the entries of one fit, which should cost less than the net itself
_POINTS_PER_SHEAR, _MOST_SHEARS, _WIDEST_SHEARED = 4, 3, 100
_POINTS_PER_MISFIT = 8.0  # over tol²: what a net takes, by 2.6 standard errors of its worst mean
_FEWEST_POINTS = 10_000  # which a net takes however well it fits
_MOST_FITS = 10
_GOOD_MISFIT = 0.003
POOR_MISFIT = 0.3
_SHEARABLE_MISFIT = 1.5  # what a map that lacks some features leaves, below this, a shear can fit
_SHOWN_TAIL = 1e-3  # of the posterior; a fit would not notice less
_PROGRESS = 0.7  # a fit that leaves more of the misfit than this is the last
_MOST_FITTED_MODES = 8
_SHARE_POWER = 0.4  # of a mode's mass, for its points: a light one far away may hold most of a variance
_LEAST_SHARE = 1e-3


def _misfit(log_weights: Floats, log_ideal: Floats) -> float:
    """The mean square by which the weights differ from those that exact maps would give."""
    weights, ideal = (
        np.exp(logs - np.nanmax(logs)) for logs in (log_weights, np.nan_to_num(log_ideal, nan=-np.inf))
    )
    return float(np.nan_to_num(np.square(weights / weights.mean() - ideal / ideal.mean()).mean(), nan=np.inf))


def laplace_proposal(density: Density, modes: list[Mode], tol: float) -> Proposal:
    size = len(density.leaves)
    affordable = _FIT_WORK / tol / density.work / _POINTS_PER_PARAMETER
    layout = layout_for(size, density.model.scales, max(affordable, 12 * size))
    layouts = [
        layout if place < _MOST_FITTED_MODES else Layout(size, 0, 0, False) for place in range(len(modes))
    ]
    maps = [
        Map(mode.centre, triangular_root(mode.scale), own) for mode, own in zip(modes, layouts, strict=True)
    ]
    return _mixture(
        maps, np.maximum(np.exp([(mode.log_mass - modes[0].log_mass) / 2 for mode in modes]), 0.1), size
    )


@quiet
def fit_proposal(
    density: Density,
    proposal: Proposal,
    profiles: list[Profile],
    log_evidence: float,
    generator: np.random.Generator,
    until: float,
) -> tuple[Proposal, Sample, float]:
    """Maps over the shared coordinates, their last sample and its misfit. Spines show them their tails."""
    reader, maps = Reader(density, []), [c.map for c in proposal.components if isinstance(c.map, Map)]
    size, fitted = proposal.size, min(len(maps), _MOST_FITTED_MODES)
    count = (300 + _POINTS_PER_PARAMETER * parameter_count(maps[0].layout)) * fitted**0.7 if size else 5
    spines = spines_for(reader, proposal, profiles, log_evidence, _SHOWN_TAIL) if profiles else []
    good = max(_GOOD_MISFIT, count * density.counter.settings.tolerance**2 / 3)  # as dear as one more fit
    best: tuple[Proposal, Sample, float] | None = None
    stalls = 0
    for _ in range(_MOST_FITS):
        sample = pilot(
            reader, Proposal([*proposal.components, *spines], size), count * (1 + bool(spines)), generator
        )
        points, log_weights = sample.points, sample.log_weights
        owned, masses, latest = _assessed(sample, len(maps))
        stalls = 0 if best is None or latest < _PROGRESS * best[2] else stalls + 1
        # A poor fit can look good, since it does not see what it misses; so the later of two alike is kept.
        best = (proposal, sample, latest) if best is None or latest < 1.5 * best[2] else best
        is_partial = maps[0].layout.leading < size and best[2] < _SHEARABLE_MISFIT
        patience = 0 if is_partial else (best[2] > 0.1) + 2 * (best[2] > POOR_MISFIT)
        is_done = latest < min(good, POOR_MISFIT / 3) or stalls > patience
        if is_done or not size or log_weights.max() == -np.inf or time.monotonic() > until:
            break
        maps = [component.map for component in proposal.components if isinstance(component.map, Map)]
        for place, own in enumerate(owned[:fitted]):
            near = own > -5
            maps[place] = fit_map(
                maps[place],
                points.coordinates[:, near],
                (sample.log_density + own)[near],
                (log_weights + own)[near],
                density.counter.settings.tolerance / 20,
            )
        proposal = _mixture(
            maps, np.maximum(np.exp(_SHARE_POWER * (masses - masses.max())), _LEAST_SHARE), size
        )
    assert best is not None
    return _with_shears(reader, best, spines, generator, until)


def _assessed(sample: Sample, maps: int) -> tuple[Floats, Floats, float]:
    """In logs, each map's share of each point and its mass; and the misfit of them all."""
    points, log_weights = sample.points, sample.log_weights
    owned = points.log_parts[:maps] - log_sum(points.log_parts[:maps], (0,))
    owned = np.fmax(owned, -np.inf) if maps > 1 else np.zeros_like(owned)
    masses = log_sum(owned + log_weights, (1,))
    ideal = np.fmax(points.log_maps[:maps] + masses[:, None], -np.inf)
    return owned, masses, _misfit(log_weights, log_sum(ideal, (0,)) - points.log_proposal)


def _with_shears(
    reader: Reader,
    best: tuple[Proposal, Sample, float],
    spines: list[Component],
    generator: np.random.Generator,
    until: float,
) -> tuple[Proposal, Sample, float]:
    """Adds a shear to the heaviest map, while that costs less than the points that its misfit would."""
    proposal, size = best[0], best[0].size
    count = 300 + _POINTS_PER_SHEAR * coefficient_count(size)
    tol = reader.density.counter.settings.tolerance
    for _ in range(_MOST_SHEARS if 1 < size <= _WIDEST_SHEARED else 0):
        if (
            _POINTS_PER_MISFIT * min(best[2], 1.0) / tol**2 < 3 * count + _FEWEST_POINTS
            or time.monotonic() > until
        ):
            break
        first, *others = proposal.components
        assert isinstance(first.map, Map)
        sample = pilot(reader, Proposal([first, *others, *spines], size), count / first.share, generator)
        own = _assessed(sample, len(proposal.components))[0][0]
        scores, log_slope = first.map.sheared(None).pull(sample.points.coordinates[:, own > -5])
        logs = (sample.log_density + own)[own > -5] - log_slope
        shear = fit_shear(first.map.shear, scores, logs, (sample.log_weights + own)[own > -5])
        proposal = Proposal([first._replace(map=first.map.sheared(shear)), *others], size)
        check = pilot(
            reader, Proposal([*proposal.components, *spines], size), len(best[1].log_density), generator
        )
        latest, before = _assessed(check, len(proposal.components))[2], best[2]
        best = (proposal, check, latest) if latest < before else best
        if latest > _PROGRESS * before or latest < POOR_MISFIT / 10:
            break
    return best


def _mixture(maps: list[Map], shares: Floats, size: int) -> Proposal:
    return Proposal(sorted(map(Component, maps, shares.tolist()), key=lambda c: -c.share), size)
