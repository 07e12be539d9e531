"""Encloses log weights and values over all the cells of the few words that each depends on."""

from __future__ import annotations

import math
from collections.abc import Iterator, Mapping, Sequence
from functools import reduce
from math import inf
from operator import add
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from hybitc.count.refusals import check_deadline
from hybitc.families.family import Floats
from hybitc.graph import operations as ops
from hybitc.graph.evaluate import enclose_op, interpret, steps_to
from hybitc.graph.intervals import functions, laws
from hybitc.graph.intervals.enclosure import Enclosure, where
from hybitc.graph.nodes import Node
from hybitc.inference.bounds.blocks import Block
from hybitc.inference.cover.weights import inputs_of, total
from hybitc.rewrite.laws import Law
from hybitc.rewrite.plates import counts_of

_CHUNK = 1 << 15  # entries that are enclosed at once
# Where a density has no bound, each end of the cell carries three times its whole mass. That exceeds what any
# spread of the mass within the cell could add to the bound on a mean: see `means.py`.
_LOG_LUMP = math.log(6)


class Outcome:
    """A discrete value with a word of its own, which says what interval it is known to lie in."""

    def __init__(self, node: Node) -> None:
        self.node = node
        self.corners = np.zeros((1, 0))
        self.draws: list[Node] = []
        self.lo = self.hi = np.zeros(1)

    def __len__(self) -> int:
        return len(self.lo)

    def listed(self, lo: Floats, hi: Floats) -> Any:
        """Takes the distinct intervals of a table as its values, and gives the place of each entry's."""
        ends, places = np.unique(np.stack([lo, hi], axis=-1).view(np.complex128)[..., 0], return_inverse=True)
        self.lo, self.hi = ends.real, ends.imag
        return places.reshape(lo.shape)


Unknown: TypeAlias = Block | Outcome


class Sloped(NamedTuple):
    """Between `lo` and `hi`, plus Σ slope × ε. Each array has an axis for each word."""

    lo: Floats
    hi: Floats
    slopes: dict[Node, Floats]


class Table:
    """What is computed from the words of one scope."""

    def __init__(self, scope: tuple[Unknown, ...], roots: Sequence[Node]) -> None:
        self.scope = scope
        self.rows = {row: counts_of(row) for root in roots for row in root.rows}
        leaves = {
            node
            for unknown in scope
            for node in (unknown.draws if isinstance(unknown, Block) else [unknown.node])
        }
        self.steps = steps_to(roots, {*leaves, *self.rows})
        self.leads: dict[Block, Floats] = {}

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.scope))

    @property
    def work(self) -> float:
        """In array entries."""
        each = sum(max((len(self.rows[row]) for row in node.rows), default=1) for node in self.steps)
        return (each + 10.0) * math.prod(self.shape)

    def chunks(
        self, deadline: float
    ) -> Iterator[tuple[tuple[slice, ...], dict[Node, Enclosure], dict[Node, Any]]]:
        """Parts of the table, with each node's enclosure and where each draw is coarse. Rows come first."""
        rank = len(self.scope)
        longest = max(
            (
                len(self.rows[row])
                for node in self.steps
                for row in node.rows
                if not isinstance(node.op, ops.Table)
            ),
            default=1,
        )
        sizes = list(self.shape)
        while math.prod(sizes) * longest > _CHUNK and max(sizes, default=1) > 1:
            sizes[np.argmax(sizes)] = (max(sizes) + 1) // 2
        rows = {
            row: Enclosure.of(np.flatnonzero(counts).reshape(-1, *[1] * rank))
            for row, counts in self.rows.items()
        }
        self.leads = {
            u: np.zeros(u.lo.shape) for u in self.scope if isinstance(u, Block) and len(u.draws) > 1
        }
        for place in np.ndindex(
            *(-(-length // size) for length, size in zip(self.shape, sizes, strict=True))
        ):
            check_deadline(deadline)
            part = tuple(slice(k * size, (k + 1) * size) for k, size in zip(place, sizes, strict=True))
            given, coarse = dict(rows), {}
            for axis, (unknown, cells) in enumerate(zip(self.scope, part, strict=True)):
                shape = (1, *(-1 if other == axis else 1 for other in range(rank)))
                if isinstance(unknown, Outcome):
                    given[unknown.node] = Enclosure(
                        unknown.lo[cells].reshape(shape), unknown.hi[cells].reshape(shape)
                    )
                    continue
                for draw, (value, is_coarse) in unknown.enclosures(cells, shape).items():
                    given[draw], coarse[draw] = value, is_coarse
            known = interpret(self.steps, given, enclose_op)
            self._note_leads(part, known)
            yield part, known, coarse

    def _note_leads(self, part: tuple[slice, ...], known: Mapping[Node, Enclosure]) -> None:
        """An undecided comparison is blamed on each axis in proportion to the slope of its arguments."""
        for test in (node for node in self.steps if self.leads and node.op in ops.DECISIONS):
            forms = [form for argument in test.args if (form := known[argument].form)]
            undecided = known[test].lo < known[test].hi
            for block, leads in self.leads.items() if forms and test.op is not ops.MOD else ():
                axis = self.scope.index(block)
                others = tuple(other for other in range(len(self.scope) + 1) if other != axis + 1)
                for place, draw in enumerate(block.draws):
                    slope = sum(np.abs(form.slopes.get(draw, 0.0)) for form in forms)
                    share = undecided * slope / (sum(form.reach for form in forms) + 1e-300)
                    leads[part[axis], place] += share.sum(axis=others)

    def values(self, node: Node, deadline: float) -> Sloped:
        result = self._empty()
        for part, known, _ in self.chunks(deadline):
            value = known[node]
            _store(result, part, value, value.affine().error < inf)
        return result

    def intervals(self, node: Node, deadline: float) -> tuple[Floats, Floats]:
        result = Sloped(np.empty(self.shape), np.empty(self.shape), {})
        for part, known, _ in self.chunks(deadline):
            _store(result, part, known[node].plain, False)
        return result.lo, result.hi

    def _empty(self) -> Sloped:
        draws = [draw for unknown in self.scope for draw in unknown.draws if draw.continuous]
        return Sloped(
            np.empty(self.shape), np.empty(self.shape), {draw: np.zeros(self.shape) for draw in draws}
        )


class Weights(Table):
    """The priors and the observations on one scope. `most` bounds the observations' log weight everywhere."""

    def __init__(self, scope: tuple[Unknown, ...], priors: dict[Node, Law], weights: list[Node]) -> None:
        roots = [node for weight in weights for node in inputs_of(weight)]
        super().__init__(scope, [*roots, *(node for law in priors.values() for node in law.parameters)])
        self.rows |= {row: counts_of(row) for weight in weights for row in weight.rows}
        self.priors, self.weights = priors, weights
        self.most = -inf

    def bounds(self, deadline: float) -> tuple[Floats, Sloped]:
        """A lower bound on the log weight whose slopes have been dropped, and an upper bound with its own."""
        lower, upper = np.empty(self.shape), self._empty()
        counts = {row: counts[counts != 0] for row, counts in self.rows.items()}
        self.most = -inf if self.weights else 0.0
        for part, known, coarse in self.chunks(deadline):
            terms = [total(w, known, next((counts[row] for row in w.rows), None)) for w in self.weights]
            if terms:
                terms = [reduce(add, terms)]
                self.most = max(self.most, float(np.max(terms[0].hi)))
            terms += [_prior(draw, law, known, coarse[draw]) for draw, law in self.priors.items()]
            weight = reduce(add, terms)
            # An impossible cell stays so, whatever else has no bound there.
            weight = where(reduce(np.logical_or, [term.hi == -inf for term in terms]), -inf, weight)
            form = weight.affine()
            corners = sum(np.logaddexp(slope, -slope) - math.log(2) for slope in form.slopes.values())
            _store(upper, part, weight, form.centre + form.error + corners < weight.hi)
            _put(lower, part, np.fmax(weight.lo, form.centre - form.error))
        return lower, upper


def _prior(draw: Node, law: Law, known: Mapping[Node, Enclosure], coarse: Any) -> Enclosure:
    """The log of density × width, or of the cell's mass where it is coarse."""
    family, x, parameters = law.family, known[draw], [known[node] for node in law.parameters]
    # An end at 0 of a parameter that is surely positive is never reached.
    open_ended = [
        Enclosure(np.maximum(p.lo, 5e-324), np.maximum(p.hi, 5e-324)) if node.positive else p
        for node, p in zip(law.parameters, parameters, strict=True)
    ]
    valid = laws.are_valid(family, open_ended)
    if not draw.continuous:
        return where(valid, laws.log_cell_mass(family, x, parameters), Enclosure(-inf, 0.0))
    smooth = laws.log_density(family, x, parameters) + functions.log(Enclosure.of(x.hi) - x.lo)
    shape = np.broadcast_shapes(
        np.shape(smooth.hi), np.shape(coarse), np.shape(valid), *(np.shape(p.hi) for p in parameters)
    )
    needed = np.broadcast_to(coarse | (smooth.hi == inf) | ~valid, shape)
    if not needed.any():
        return smooth

    def there(value: Enclosure) -> Enclosure:
        lo, hi = (
            np.broadcast_to(end, shape)[needed] if np.ndim(end) else end for end in (value.lo, value.hi)
        )
        return Enclosure(lo, lo if value.lo is value.hi else hi)

    lo, hi = np.zeros(shape), np.zeros(shape)
    mass = laws.log_cell_mass(family, there(x), [*map(there, parameters)])
    lo[needed], hi[needed] = mass.lo, mass.hi
    lo, hi = np.where(valid & coarse, lo, -inf), np.where(valid, hi, 0.0) + np.where(coarse, 0.0, _LOG_LUMP)
    return where(needed, Enclosure(lo, hi), smooth)


def _put(array: Floats, part: tuple[slice, ...], value: Any) -> None:
    array[part] = np.broadcast_to(value, (1, *np.shape(array[part])))[0]


def _store(table: Sloped, part: tuple[slice, ...], value: Enclosure, sloped: Any) -> None:
    form = value.affine()
    _put(table.lo, part, np.where(sloped, form.centre - form.error, value.lo))
    _put(table.hi, part, np.where(sloped, form.centre + form.error, value.hi))
    for draw, slope in form.slopes.items():
        _put(table.slopes[draw], part, np.where(sloped, slope, 0.0))  # type: ignore[index]


def by_corners(array: Any) -> Any:
    """With two axes for each word: its boxes, and one of length 1 for their corners."""
    return np.reshape(array, [length for size in np.shape(array) for length in (size, 1)])


def at_corners(scope: Sequence[Unknown], centre: Floats, slopes: Mapping[Node, Floats]) -> Any:
    result = by_corners(centre)
    for axis, unknown in enumerate(scope):
        shape = [-1 if other == 2 * axis + 1 else 1 for other in range(result.ndim)]
        for draw, signs in zip(unknown.draws, unknown.corners.T, strict=True):
            if draw in slopes:
                result = result + by_corners(slopes[draw]) * signs.reshape(shape)
    return result
