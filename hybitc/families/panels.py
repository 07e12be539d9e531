"""Adaptive quadrature of a user's density, kept as panels so that any part of it can be read back."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.numerics import mend
from hybitc.families.quadrature import lobatto

_POINTS = 7
_TOLERANCE = 1e-11
_MOST_ACTIVE = 1 << 15  # beyond this many open panels, those that do not matter to the total are let go
_MOST_PANELS = 1 << 20
_DEEPEST = 120


class _Sliver(NamedTuple):
    """The last stretch before an end, where f may be singular and is taken as a power of the distance."""

    width: float
    mass: float
    power: float  # of the distance, in the integral

    def between(self, near: Any, far: Any) -> Any:
        return self.mass * (far / self.width) ** self.power * -np.expm1(self.power * np.log(near / far))


class Panels:
    """The integral of `f` over [lo, hi]. `fault` makes the error to raise if `f` is not a density there."""

    def __init__(
        self, f: Callable[[Any], Any], fault: Callable[[str], Exception], lo: float, hi: float
    ) -> None:
        self._f = f
        self._fault = fault
        self.lo, self.hi = lo, hi
        self._first, self._last = self._sliver(lo, 1), self._sliver(hi, -1)
        for count in (1 << 11, 1 << 17):  # a second, closer look before a needle is called nothing
            starts, masses, self.jumps = self._refine(self._mesh(count))
            if masses.any():
                break
        self.edges = np.concatenate([[lo], starts, [hi - self._last.width, hi]])
        self.masses = np.concatenate([[self._first.mass], masses, [self._last.mass]])
        self._before = np.concatenate([[0.0], np.cumsum(self.masses)])
        self._after = np.concatenate([np.cumsum(self.masses[::-1])[::-1], [0.0]])
        self.total = float(self.masses.sum())
        if self.total == 0:
            raise self._fault(f"the density integrates to 0 between {lo:g} and {hi:g}")
        if not math.isfinite(self.total):
            raise self._fault(f"the density's integral between {lo:g} and {hi:g} is not finite")

    def heights(self, x: Any) -> Any:
        """f, with its limit at a singular end."""
        inner = np.clip(x, math.nextafter(self.lo, self.hi), math.nextafter(self.hi, self.lo))
        values = np.fmax(self._evaluate(inner), 0.0)
        for end, sliver in ((self.lo, self._first), (self.hi, self._last)):
            if sliver.mass and abs(sliver.power - 1) > 1e-3:
                values = np.where(x == end, np.inf if sliver.power < 1 else 0.0, values)
        return values

    def between(self, lo: Any, hi: Any) -> Any:
        """The integral over each of the ranges, which are 1-D and within the support."""
        last = len(self.masses) - 1
        first = np.clip(np.searchsorted(self.edges, lo, "right") - 1, 0, last)
        final = np.clip(np.searchsorted(self.edges, hi, "left") - 1, first, last)
        total = self._part(first, lo, np.minimum(hi, self.edges[first + 1]))
        return total + mend(np.zeros(len(lo)), final > first, self._beyond, first + 1, final, hi)

    def _beyond(self, start: Any, stop: Any, hi: Any) -> Any:
        before, after = self._before[stop], self._after[start]
        whole = np.where(before < after, before - self._before[start], after - self._after[stop])
        in_valley = (whole < 1e-4 * np.minimum(before, after)) & (start < stop)
        return mend(whole, in_valley, self._add, start, stop) + self._part(stop, self.edges[stop], hi)

    def _add(self, start: Any, stop: Any) -> Any:
        return np.add.reduceat(self.masses, np.stack([start, stop], axis=-1).ravel())[::2]

    def _part(self, panel: Any, lo: Any, hi: Any) -> Any:
        last, wide = len(self.masses) - 1, lo < hi
        mass = mend(np.zeros(len(lo)), wide & (panel > 0) & (panel < last), self._integrate, lo, hi)
        mass = mend(mass, wide & (panel == 0), self._first.between, lo - self.lo, hi - self.lo)
        return mend(mass, wide & (panel == last), self._last.between, self.hi - hi, self.hi - lo)

    def _evaluate(self, x: Any) -> Any:
        flat = np.ravel(x)
        return np.broadcast_to(np.asarray(self._f(flat), dtype=np.float64), flat.shape).reshape(np.shape(x))

    def _checked(self, x: Any) -> Any:
        values = self._evaluate(x)
        if not np.isfinite(values).all():
            raise self._fault(f"the density is not finite at {x[~np.isfinite(values)][0]:g}")
        return values

    def _samples(self, lo: Any, hi: Any) -> Any:
        return lo[:, None] + (hi - lo)[:, None] * lobatto(_POINTS)[0]

    def _integrate(self, lo: Any, hi: Any) -> Any:
        return np.fmax(self._evaluate(self._samples(lo, hi)), 0.0) @ lobatto(_POINTS)[1] * (hi - lo)

    def _sliver(self, end: float, inward: int) -> _Sliver:
        span = self.hi - self.lo
        width = max(min(math.ulp(end) * 2**20, span * 2**-20), span * 2**-100, math.ulp(end))
        near, far = end + inward * width, end + inward * 2 * width
        width = abs(near - end)
        at_near, at_far, further = self._checked(np.array([near, far, end + inward * 4 * width]))
        if at_near <= 0 or at_far <= 0:
            return _Sliver(width, 0.0, 1.0)
        power = 1 + math.log(at_far / at_near) / math.log(abs(far - end) / width)
        if not 0.9 < (further / at_far) / (at_far / at_near) < 1.1:  # no power law
            return _Sliver(width, at_near * width, 1.0)
        if power < 1e-6:
            raise self._fault(f"the density's integral is not finite near {end:g}")
        return _Sliver(width, at_near * width / power, power)

    def _mesh(self, count: int) -> Any:
        """Even panels, and ones that shrink towards each end and towards 0, where scales hide."""
        start, stop = self.lo + self._first.width, self.hi - self._last.width
        steps = (self.hi - self.lo) * 2.0 ** -np.arange(6, 100, 0.25)
        # The odd offset keeps round numbers, where f may have an isolated 0 / 0, from being nodes.
        even = start + (stop - start) * (np.arange(count) + 1 / math.pi) / count
        edges = np.sort(np.concatenate([even, self.lo + steps, self.hi - steps, steps, -0.9 * steps]))
        edges = np.concatenate([[start], edges[(edges > start) & (edges < stop)], [stop]])
        return edges[np.diff(edges, prepend=-np.inf) > 0]

    def _survey(self, lo: Any, hi: Any, known: float) -> tuple[Any, Any]:
        """Each panel's integral, and the range of f over it. `known` is the total so far."""
        x = self._samples(lo, hi)
        values = self._checked(x)
        positive = np.maximum(values, 0.0)
        masses = positive @ lobatto(_POINTS)[1] * (hi - lo)
        # Rounding may take f just below a zero that it touches.
        if values.min() * (self.hi - self.lo) < -1e-12 * max(known, masses.sum()):
            raise self._fault(f"the density is negative at {x.flat[values.argmin()]:g}")
        return masses, np.ptp(positive, axis=1)

    def _refine(self, edges: Any) -> tuple[Any, Any, tuple[float, ...]]:
        """Halve each panel until its halves agree with it. Gives the starts, the masses and the jumps."""
        span, lo, hi = self.hi - self.lo, edges[:-1], edges[1:]
        whole, _ = self._survey(lo, hi, 0.0)
        starts, masses, jumps = [], [], []
        settled = 0.0
        for depth in range(_DEEPEST + 1):
            width, total = hi - lo, settled + whole.sum()
            middle = lo + width / 2
            (left, rise), (right, fall) = self._survey(lo, middle, total), self._survey(middle, hi, total)
            step, grain = rise + fall, np.spacing(np.maximum(np.abs(lo), np.abs(hi)))
            allowed = _TOLERANCE * whole + step * grain + 1e-300
            if len(lo) > _MOST_ACTIVE or depth > _DEEPEST // 2:
                allowed += _TOLERANCE * total / _MOST_ACTIVE * max(1.0, len(lo) / _MOST_ACTIVE) ** 3
            done = (np.abs(left + right - whole) <= allowed) | (width <= 4 * grain) | (depth == _DEEPEST)
            if depth > 8:
                abrupt = done & (width < 1e-11 * span) & (step * width > 1e-3 * whole)
                jumps += middle[abrupt & (step * span > 1e-6 * total)].tolist()
                pole = abrupt & (whole > 1e-3 * total) & ((width < 1e3 * grain) | (depth == _DEEPEST))
                if pole.any():
                    raise self._fault(f"the density's integral is not finite near {middle[pole][0]:g}")
            starts += [lo[done], middle[done]]
            masses += [left[done], right[done]]
            settled += whole[done].sum()
            lo, hi = np.append(lo[~done], middle[~done]), np.append(middle[~done], hi[~done])
            whole = np.append(left[~done], right[~done])
            if len(lo) > _MOST_PANELS:
                raise self._fault("the density varies too quickly to integrate")
            if not len(lo):
                break
        start, mass, found = np.concatenate(starts), np.concatenate(masses), np.sort(jumps)
        order = np.lexsort((mass, start))
        return start[order], mass[order], tuple(found[np.diff(found, prepend=-np.inf) > 1e-9 * span].tolist())
