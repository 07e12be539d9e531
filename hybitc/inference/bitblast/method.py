"""The paper's method, with the ranges and the bits chosen for the user, and the error estimated.

Each cell has its exact prior mass and stands for its centre, so the error is a series in the square of
the cell size. Each level adds bits, and Richardson's rule removes the first terms.
"""

from __future__ import annotations

import math
import time
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from hybitc.core.terms import Program
from hybitc.diagnostics.errors import HybitError
from hybitc.graph import operations as ops
from hybitc.graph.model import Model
from hybitc.graph.nodes import Array, Node, Pins
from hybitc.inference.answers import Solved, answer_of
from hybitc.inference.bitblast.merging import merge_weights
from hybitc.inference.bitblast.quantiles import smooth_quantiles
from hybitc.inference.bitblast.ranges import Range, aligned, doubled, lining_up, occupied, refitted
from hybitc.inference.bitblast.structure import is_circuits
from hybitc.inference.discretised import Discretised
from hybitc.inference.error import warnings
from hybitc.inference.error.estimate import EVIDENCE, Estimate, Key, estimate, statistics
from hybitc.inference.error.extrapolation import FEWEST_LEVELS
from hybitc.inference.faults import FaultWatch, Impossible
from hybitc.inference.grid.prior import PriorSample
from hybitc.inference.method import Progress, Stop
from hybitc.lower.bitblast.layout import Clipped, Trimmed
from hybitc.lower.draws import needs_counts
from hybitc.lower.grid.cells import Counts, Layout
from hybitc.lower.lowering import Lowering
from hybitc.lower.values import Value
from hybitc.posterior.answer import Answer, Round
from hybitc.rewrite.chains import is_regrid
from hybitc.rewrite.passes import rewrite
from hybitc.settings import Settings


class _Pace(NamedTuple):
    first: int  # bits
    step: int
    most: int


_TABLES = _Pace(4, 1, 22)  # a table over one word of more bits takes seconds
_CIRCUITS = _Pace(18, 4, 42)  # every word is too wide to be listed from the first, and floats end soon after
_FEWEST_BITS = 2
_PRIOR_BITS = 16  # the first range is the one that `--bits` would take for this many
_SEARCH_BITS = 10  # the most at which ranges are fitted
_SEARCH_ENTRIES = 3e6  # and the most that such a round may cost: about a tenth of a second
_REGRID_BITS = 3  # a value that is computed from several draws spans more than any of them
_MOST_MOVES = 24  # each halves a range at least, or takes it well past its end
_MOST_WIDENINGS = 4
_GAIN = 16  # by which one more bit cuts an error that has been extrapolated once
_TAIL = 1e-3  # of the tolerance: the share of the variance in a cell that may be left out
_OUTSIDE = 0.1  # of the tolerance: what all that is left out may change


class BitblastMethod:
    """Ranges are fitted, then checked against ranges twice as wide, and then the bits grow."""

    def __init__(self, model: Model, settings: Settings, deadline: float, jointly: bool = False) -> None:
        self.impatient = False
        self._settings, self._deadline = settings, deadline
        self._pace = _CIRCUITS if is_circuits(model) else _TABLES
        as_if = settings._replace(bits=_CIRCUITS.most) if self._pace is _CIRCUITS else settings
        self._lowering = lowering = Lowering(rewrite(model, as_if._replace(method="bitblast"), jointly), None)
        prior, draws = PriorSample(lowering), [node for node in lowering.laws if node.continuous]
        first = {node: prior.blast(node, node.draw.pins.bits or _PRIOR_BITS) for node in draws}
        self._pinned = {node: first.pop(node) for node in draws if node.draw.pins != Pins()}
        self._ranges = {node: aligned(node, lo, hi) for node, (lo, hi, _) in first.items()}
        self._counts = {node: prior.counts(node) for node in lowering.laws if needs_counts(node)}
        self._regrids = [node for node in lowering.order if is_regrid(node)]
        self._totals: dict[Node, Range] = {}  # of the regridded values that are exact sums
        self._refines = any(node.draw.pins.bits is None for node in draws)
        self._lining_up = lining_up(lowering.order)
        self._search_bits: int | None = None
        self._bits = self._pace.first
        self._purpose = "ranges" if self._pace is _TABLES else "tails"
        self._moves = self._widenings = 0
        self._levels: list[dict[Key, float]] = []
        self._lost = [0.0] * (len(lowering.model.asked) + 1)  # to the tails: of each query, and the evidence
        self._faults = FaultWatch()
        self._last: Solved | None = None
        self._doubt: str | None = None
        self._started = self._seconds = 0.0  # of the last level

    def _build(self, bits: int, wider: bool = False, engine: bool = False) -> Discretised:
        """Only the levels are counted by the `engine` that was asked for. The other rounds choose ranges."""
        layouts: dict[Node, Layout] = dict(self._wider_counts() if wider else self._counts)
        for node, current in self._ranges.items():
            span = doubled(node, current) if wider else current
            layouts[node] = Trimmed(*span, bits + (span != current))
        for node, pinned in self._pinned.items():
            layouts[node] = pinned._replace(bits=node.draw.pins.bits or bits)
        for node in self._regrids:
            if node in self._totals and not wider:
                layouts[node] = Clipped(*self._totals[node], bits + _REGRID_BITS)
            else:  # it takes the range that its own table has
                layouts[node] = Trimmed(Fraction(0), Fraction(1), bits + _REGRID_BITS)
        settings = self._settings if engine else self._settings._replace(engine="factored")
        model = Discretised(self._lowering, layouts, settings, self._deadline)
        if settings.engine == "plain" and not model.lowered.rivals:  # those refer to terms by their places
            merge_weights(model.lowered.program)
        return model

    def _wider_counts(self) -> dict[Node, Counts]:
        return {
            node: Counts(int(max(2 * lo - hi - 1, node.lo)), int(min(2 * hi - lo + 1, node.hi)))
            for node, (lo, hi) in self._counts.items()
        }

    def _widen(self) -> None:
        self._ranges = {node: doubled(node, current) for node, current in self._ranges.items()}
        self._counts, self._totals = self._wider_counts(), {}

    def _affordable_bits(self) -> int:
        bits, costs = _FEWEST_BITS, [self._build(_FEWEST_BITS).cost]
        while bits < _SEARCH_BITS and costs[-1] ** 2 / costs[-2:][0] < _SEARCH_ENTRIES:
            try:
                costs.append(max(self._build(bits + 1).cost, 1.0))
            except HybitError as error:
                if error.kind != "limit":
                    raise
                break
            bits += 1
        return bits

    @property
    def _tail_bits(self) -> int:
        return max(self._search_bits - 1, _FEWEST_BITS) if self._search_bits else self._bits

    def propose(self) -> Discretised:
        """The next model, counted. If nothing in its ranges is possible, they grow."""
        self._started = time.monotonic()
        if self._pace is _TABLES and self._search_bits is None:
            self._search_bits = self._affordable_bits()
            self._bits = max(min(self._search_bits - 3, self._bits), _FEWEST_BITS)
        for _ in range(_MOST_WIDENINGS + 1):
            if self._purpose == "ranges":
                model = self._build(self._search_bits or self._bits)
                for value in self._fitted(model).values():
                    model.ask(value.support)
            elif self._purpose == "tails":
                model = self._build(self._tail_bits)
            else:
                model = self._build(self._bits, engine=True)
            if model.log_evidence > -math.inf:
                return model
            before = self._ranges, self._counts
            self._widen()
            self._widen()
            self._levels = []
            if before == (self._ranges, self._counts):
                self._bits += 1
                self._search_bits = self._search_bits and self._search_bits + 1
        raise Impossible

    def read(self, proposal: Discretised) -> Progress:
        model, purpose = proposal, self._purpose
        orders = [2] * len(model.readings)
        bits = {"ranges": self._search_bits or 0, "tails": self._tail_bits}.get(purpose, self._bits)
        latest = Round(purpose, bits, 0.0, model.log_evidence, None)
        if purpose != "bits":
            (self._fit if purpose == "ranges" else self._check_tails)(model)
            self._last = Solved(model, orders, {}, None, located=self._purpose != "ranges")
            return Progress(latest)
        self._faults.watch(model, exact=not self._refines)
        self._levels.append(_statistics(model))
        result = self._estimate(model, self._levels)
        doubt = self._doubt or (warnings.FAULT_IN_DOUBT if self._faults.in_doubt else None)
        self._last = Solved(model, orders, {}, result, doubt=doubt)
        latest = latest._replace(excess=result.excess if math.isfinite(result.excess) else None)
        # Coarse cells may agree only because they all miss some feature, so those that cost little are made.
        is_thorough = self._bits >= (self._search_bits or 0) or self._settings.engine == "plain"
        if result.excess <= 1 and not doubt and (is_thorough or not self._refines):
            return Progress(latest, Stop.CONVERGED)
        self._bits += self._pace.step
        seconds, before = time.monotonic() - self._started, self._seconds
        self._seconds, growth = seconds, min(max(seconds / (before or seconds), 2.0), 16.0)
        if len(self._levels) > FEWEST_LEVELS and (self._doubt or result.beyond_refinement):
            return Progress(latest, Stop.RANGES)
        if self.impatient and len(self._levels) > FEWEST_LEVELS:
            needed = math.log(min(max(result.excess, 1.0), 1e30), _GAIN)
            if time.monotonic() + 2 * seconds * growth ** math.ceil(needed) > self._deadline:
                return Progress(latest, Stop.TIME)
        return Progress(latest, Stop.PRECISION if self._bits > self._pace.most else None, growth)

    def _estimate(self, model: Discretised, levels: list[dict[Key, float]]) -> Estimate:
        ratio = 2.0**self._pace.step if self._refines else 1.0
        return estimate(levels, model.readings, self._settings.tolerance, ratio, True, self._lost)

    def _fitted(self, model: Discretised) -> dict[Node, Value]:
        """The draws whose ranges follow the posterior, and the running totals of those."""
        axes = model.lowered.axes
        sums = [node for node in self._regrids if node.continuous and node.args[0].op in (ops.ADD, ops.SUB)]
        totals = [node for node in sums if axes[node].lattice and len(axes[node].support) == 1]
        return {node: axes[node] for node in (*self._ranges, *totals) if node.is_draw or not axes[node].wide}

    def _fit(self, model: Discretised) -> None:
        negligible = math.log(_TAIL * self._settings.tolerance)
        fitted: dict[Node, Range] = {}
        for node, value in self._fitted(model).items():
            log_masses = model.count.log_marginal(value.support)
            if node.is_draw:
                fitted[node] = refitted(
                    node, self._ranges[node], log_masses, negligible, node in self._lining_up
                )
            elif value.lattice:
                self._totals[node] = occupied(value.lattice, log_masses, negligible, Fraction(value.width))
        self._moves += 1
        if fitted == self._ranges or self._moves == _MOST_MOVES:
            self._doubt = None if fitted == self._ranges else warnings.UNSETTLED
            is_whole = all(doubled(node, span) == span for node, span in fitted.items())
            self._purpose = "bits" if is_whole and not (self._counts or self._totals) else "tails"
        else:
            self._totals = {}  # they are cut only once the draws have settled
        self._ranges = fitted

    def _check_tails(self, model: Discretised) -> None:
        """The same cells on wider ranges differ only by what the ranges leave out, whatever is asked."""
        self._purpose = "bits"
        wider = self._build(self._tail_bits, wider=True)
        if wider.layouts == model.layouts or any(
            model.lowered.axes[n].lattice is None for n in self._regrids
        ):
            return  # the cells of a regridded value would move, and so only the marginals can tell
        near, far = _statistics(model), _statistics(wider)
        self._lost = lost = [0.0] * len(self._lost)
        for (place, name), value in far.items():
            if not isinstance(name, float):  # a quantile moves by no more than the mass that is added
                change = abs(value - near.get((place, name), 0.0))
                scale = _scale(wider, far, (place, name))
                lost[place] = max(lost[place], change / scale if scale else float(change > 0))
        matters = not np.max(lost) <= _OUTSIDE * self._settings.tolerance
        if matters or (self._widenings < _MOST_WIDENINGS and self._hides_an_event(wider)):
            if self._widenings < _MOST_WIDENINGS:
                self._widen()
                self._widenings, self._purpose = self._widenings + 1, "tails"
            else:
                self._doubt = warnings.UNSETTLED

    def _hides_an_event(self, model: Discretised) -> bool:
        """Whether a Boolean that seems certain is not so on far wider ranges."""
        if not (certain := _certain(model)):
            return False
        kept = self._ranges, self._counts, self._totals
        for _ in range(_MOST_WIDENINGS - self._widenings):
            self._widen()
        far = self._build(self._tail_bits)
        self._ranges, self._counts, self._totals = kept
        return far.log_evidence > -math.inf and not certain <= _certain(far)

    def answer(self, stop: Stop) -> Answer:
        assert self._last is not None
        return answer_of(self._last, stop, list(self._ranges))._replace(method="bitblast")

    def program(self) -> Program:
        assert self._last is not None
        return self._lowering.lower(self._last.model.layouts, plain=True).program

    def sample(self, draws: int, seed: int) -> dict[str, Array]:
        from hybitc.posterior.sampling import ask_for_sampling, draw_queries

        assert self._last is not None
        model = Discretised(self._lowering, self._last.model.layouts, self._settings, math.inf)
        ask_for_sampling(model.lowered)
        weighted = self._lowering.model
        queries = [asked.query for asked in weighted.asked]
        return draw_queries(queries, model.lowered, model.count, weighted.graph.labels, draws, seed, True)


def _statistics(model: Discretised) -> dict[Key, float]:
    for reading in model.readings:
        if reading.continuous and reading.numeric:
            reading.quantiles = smooth_quantiles(reading)
    return statistics(model, [2] * len(model.readings))


def _certain(model: Discretised) -> set[int]:
    readings = enumerate(model.readings)
    return {place for place, reading in readings if reading.type == "bool" and len(reading.points[0]) == 1}


def _scale(model: Discretised, values: dict[Key, float], key: Key) -> float:
    """What the tolerance of a statistic is relative to."""
    place, name = key
    if key == EVIDENCE or (isinstance(name, tuple) and model.readings[place].type != "bool"):
        return 1.0
    if isinstance(name, tuple):
        return min(values.get((place, ("p", side)), 0.0) for side in (False, True))
    return values[place, "sd"]
