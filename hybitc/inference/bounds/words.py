"""Bounds for mixed-gamma draws in linear arithmetic, by the paper's sound rules on wide words.

Each cell of a word has exactly its mass, and each value is known to within a radius. A comparison that the
radius could turn puts a path in doubt, which has probability about 2^-bits. On every other path the Booleans
are those of the true model. So one count of the sure paths and one of the doubtful ones bound the answer.
"""

from __future__ import annotations

import math
from fractions import Fraction
from functools import reduce
from math import inf
from typing import Any, NamedTuple

import numpy as np

from hybitc.core.terms import Observe, Program, Word
from hybitc.count.factored import count_factored
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import slopes_of
from hybitc.graph.intervals.enclosure import Enclosure
from hybitc.graph.intervals.functions import SPECIAL
from hybitc.graph.model import Condition, Match, Model
from hybitc.graph.nodes import Node
from hybitc.graph.walk import ancestors
from hybitc.inference.bounds.remainders import beside_unknown, with_remainder
from hybitc.inference.bounds.verdict import Proof
from hybitc.lower.bitblast.mixed_gamma import as_mixed_gamma
from hybitc.lower.bitblast.sound import blast_soundly
from hybitc.lower.bitblast.words import Emitter
from hybitc.lower.lattice import common_step
from hybitc.posterior.answer import Answer
from hybitc.rewrite.plates import unroll_plates
from hybitc.settings import Settings

_SPARE_BITS = 16  # a range spans up to 2^10 sds, and there may be many comparisons
_MOST_BITS = 96
_MOST_VALUES = 256  # of a discrete draw
_LARGEST_RATIO = 1 << 12  # between the terms of a sum: the BDD has a state for each carry
_MOMENT_ROUNDING = 1e-13  # of a word's range


class _NotLinear(Exception):
    pass


class _Form(NamedTuple):
    """A value that is within `radius` of `constant` + Σ coefficient × word."""

    terms: dict[Word, Fraction]
    constant: Fraction
    radius: Fraction = Fraction()

    def ends(self) -> tuple[Fraction, Fraction]:
        spans = [coefficient * (word.size - 1) for word, coefficient in self.terms.items()]
        return sum((s for s in spans if s < 0), self.constant), sum(
            (s for s in spans if s > 0), self.constant
        )


def _sum(*parts: tuple[Any, _Form]) -> _Form:
    terms: dict[Word, Fraction] = {}
    for slope, form in parts:
        for word, coefficient in form.terms.items():
            terms[word] = terms.get(word, Fraction()) + slope * coefficient
    return _Form(
        {word: coefficient for word, coefficient in terms.items() if coefficient},
        sum((slope * form.constant for slope, form in parts), Fraction()),
        sum((abs(slope) * form.radius for slope, form in parts), Fraction()),
    )


def _not(form: _Form) -> _Form:
    return _sum((1, _Form({}, Fraction(1))), (-1, form))


def _of_word(word: Word) -> _Form:
    return _Form({word: Fraction(1)}, Fraction())


class _Circuits:
    def __init__(self, bits: int, tail: float) -> None:
        self.bits, self.tail = bits, tail
        self.program = Program()
        self.forms: dict[Node, _Form] = {}
        self.doubts: list[Word] = []
        self.cut_off = 0.0  # the prior's mass outside the ranges

    def add(self, node: Node) -> None:
        self.forms[node] = self._draw(node) if node.is_draw else self._form(node)

    def _draw(self, node: Node) -> _Form:
        family, emit = node.draw.family, Emitter(self.program, node.draw.name, node.draw.span)
        if not all(argument.is_const for argument in node.args) or not family.proper:
            raise _NotLinear
        count = len(node.args) - 2 * node.draw.truncated
        values = tuple(scalars.to_float(argument.value) for argument in node.args[:count])
        if family.sanitise(*values)[0] is not True or not node.lo < node.hi:
            raise _NotLinear
        if not node.continuous:
            if not node.hi - node.lo < _MOST_VALUES:
                raise _NotLinear
            word = emit.choice(
                "value", family.log_density(np.arange(int(node.lo), int(node.hi) + 1), *values)
            )
            return _Form({word: Fraction(1)}, Fraction(node.lo))
        kept = float(family.log_mass(scalars.to_float(node.lo), scalars.to_float(node.hi), *values))
        lo, hi = self._range(node, *family.quantile_range(max(self.tail * math.exp(kept), 1e-300), *values))
        for log_tail, end, limit in ((family.log_cdf, lo, node.lo), (family.log_sf, hi, node.hi)):
            if scalars.infinite(limit):  # twice over, for rounding
                self.cut_off += 2 * math.exp(min(float(log_tail(float(end), *values)) - kept, 0.0)) + 1e-300
        exact: Any = tuple(scalars.exact(argument.value) for argument in node.args[:count])
        if (density := as_mixed_gamma(family, exact, lo, hi, self.bits)) is None:
            raise _NotLinear
        cell = (hi - lo) / (1 << self.bits)
        return _Form({blast_soundly(emit, density, self.bits): cell}, lo + cell / 2, cell / 2)

    def _range(self, node: Node, start: float, stop: float) -> tuple[Fraction, Fraction]:
        """Where it is cut, its width is a power of 2, so that the cells of different draws line up."""
        lo, hi = (
            None if scalars.infinite(end) else Fraction(scalars.exact(end)) for end in (node.lo, node.hi)
        )
        if lo is not None and hi is not None:
            return lo, hi
        width = (stop if hi is None else float(hi)) - (start if lo is None else float(lo))
        if not 0 < width < inf:
            raise _NotLinear
        whole = Fraction(2) ** math.ceil(math.log2(width))
        lo = (
            lo if lo is not None else hi - whole if hi is not None else Fraction(start + stop) / 2 - whole / 2
        )
        return lo, lo + whole

    def _form(self, node: Node) -> _Form:
        op, args = node.op, [self.forms[argument] for argument in node.args]
        if node.is_const and not scalars.infinite(node.value):
            return _Form({}, Fraction(scalars.exact(node.value)))
        if node.args and (slopes := slopes_of(node)):
            return _sum(*zip(slopes, args, strict=True))
        if op is ops.NOT:
            return _not(args[0])
        if op in (ops.AND, ops.OR):
            return _of_word(
                self.program.circuit(2, "and" if op is ops.AND else "or", (*map(self.bit, args),))
            )
        if op in (ops.LT, ops.LE):
            a, b = args if op is ops.LT else args[::-1]
            less = _of_word(self._surely_negative(_sum((1, a), (-1, b))))
            return less if op is ops.LT else _not(less)
        if op is ops.EQ and not (args[0].radius or args[1].radius):
            return self.equal(*args)
        if op is ops.SELECT:
            return self._select(self.bit(args[0]), args[1], args[2])
        if op in (ops.MIN, ops.MAX, ops.ABS):  # a near tie moves these no more than the radius does
            a, b = args[0], _sum((-1, args[0])) if op is ops.ABS else args[1]
            first = self._negative(_sum((1, a), (-1, b)))
            return self._select(first, a, b) if op is ops.MIN else self._select(first, b, a)
        raise _NotLinear

    def equal(self, a: _Form, b: _Form) -> _Form:
        apart = (self._negative(_sum((sign, a), (-sign, b))) for sign in (1, -1))
        return _not(_of_word(self.program.circuit(2, "or", (*apart,))))

    def _whole(self, form: _Form, unit: Fraction) -> tuple[int, ...]:
        coefficients = tuple(int(coefficient / unit) for coefficient in form.terms.values())
        if any(abs(c) >> ((c & -c).bit_length() - 1) > _LARGEST_RATIO for c in coefficients):
            raise _NotLinear
        return coefficients

    def _negative(self, form: _Form, shift: Fraction = Fraction()) -> Word:
        unit = Fraction(common_step(form.terms.values()))
        constants = (math.floor((form.constant + shift) / unit), *self._whole(form, unit))
        return self.program.circuit(2, "less", tuple(form.terms), constants)

    def _surely_negative(self, form: _Form) -> Word:
        surely = self._negative(form, form.radius)
        if form.radius:
            possibly = self._negative(form, -2 * form.radius)
            self.doubts.append(self.program.circuit(2, "less", (surely, possibly), (0, 1, -1)))
        return surely

    def bit(self, form: _Form) -> Word:
        return self._negative(_sum((-1, form)))

    def words(self, *forms: _Form) -> tuple[list[Word], _Form]:
        """Each as a word of one size and unit, and the first one's form, with a radius for them all."""
        unit = Fraction(common_step(coefficient for form in forms for coefficient in form.terms.values()))
        origin = min(form.ends()[0] for form in forms)
        if not any(form.radius for form in forms):
            unit = Fraction(common_step([unit, *(form.constant - origin for form in forms)]))
        elif not any(form.terms for form in forms):
            raise _NotLinear
        starts = [math.floor((form.constant - origin) / unit) for form in forms]
        size = int((max(form.ends()[1] for form in forms) - origin) / unit) + 1
        words = [
            self.program.circuit(size, "linear", tuple(form.terms), (start, *self._whole(form, unit)))
            for form, start in zip(forms, starts, strict=True)
        ]
        radius = max(
            f.radius + (f.constant - origin - start * unit) for f, start in zip(forms, starts, strict=True)
        )
        return words, _Form({words[0]: unit}, origin, radius)

    def _select(self, condition: Word, a: _Form, b: _Form) -> _Form:
        (first, second), form = self.words(a, b)
        chosen = self.program.circuit(first.size, "if", (condition, first, second))
        return form._replace(terms={chosen: form.terms[first]})


def _conditions(model: Model) -> list[Node]:
    graph, found = model.graph, []
    for observation in model.observations:
        if isinstance(observation, Match) and not (
            observation.subject.continuous or observation.value.continuous
        ):
            holds = graph.op(ops.EQ, observation.subject, observation.value)
        elif isinstance(observation, Condition):
            holds = observation.holds
        else:
            raise _NotLinear
        found.append(graph.op(ops.OR, graph.op(ops.NOT, observation.guard), holds))
    return found


@quiet
def on_wide_words(model: Model, estimate: Answer, settings: Settings, deadline: float) -> Proof | None:
    """None unless the model is of that kind. The estimate only suggests how many bits will do."""
    asked = {p: query.nodes[0] for p, query in enumerate(model.queries) if estimate.queries[p].has_moments}
    chances = [
        min(q.mean, 1 - q.mean) or 1.0 for q in estimate.queries if q.type == "bool" and q.mean is not None
    ]
    share = settings.tolerance * math.exp(min(estimate.log_evidence or 0.0, 0.0)) * min(chances, default=1.0)
    share = max(share, 2.0 ** (_SPARE_BITS - _MOST_BITS))
    circuits = _Circuits(math.ceil(-math.log2(share)) + _SPARE_BITS, (share * 2.0**-_SPARE_BITS) ** 2)
    program = circuits.program
    try:
        _conditions(model)  # before the cost of writing out its plates
        conditions = _conditions(unroll_plates(model))
        nodes = ancestors([*conditions, *asked.values()])
        if not any(node.continuous for node in nodes):
            return None
        for node in nodes:
            circuits.add(node)
        holds = [circuits.bit(circuits.forms[condition]) for condition in conditions]
        outputs = {place: circuits.words(circuits.forms[node])[1] for place, node in asked.items()}
    except _NotLinear:
        return None
    log_doubt = -inf
    if circuits.doubts:
        doubt = reduce(lambda a, b: program.circuit(2, "or", (a, b)), circuits.doubts)
        shared = list(program.terms)
        program.terms.append(Observe(doubt, None))
        log_doubt = count_factored(
            program, settings.backend, settings.memory_limit, None, deadline
        ).log_evidence
        program.terms = shared
        holds.append(program.circuit(2, "equal", (doubt,), (0, 1)))
    program.terms += [Observe(word, None) for word in holds]
    for form in outputs.values():
        program.ask(tuple(form.terms))
    count = count_factored(program, settings.backend, settings.memory_limit, None, deadline)
    if count.log_evidence == -inf:
        return None
    rounding = SPECIAL * (1 + abs(count.log_evidence)) + 2 * circuits.cut_off
    means = {}
    for place, form in outputs.items():
        ((word, unit),) = form.terms.items()
        mean, variance = count.wide(word).moments()
        spread = min(math.sqrt(variance), 2 * float(mean), 2 * float(word.size - 1 - mean))
        rounded = 2 * rounding * spread + _MOMENT_ROUNDING * min(word.size, 1e3 * float(mean))
        centre = Enclosure.near(
            float(form.constant + unit * mean), allowance=1.01 * (form.radius + unit * rounded)
        )
        means[place] = float(centre.lo), float(centre.hi)
    sure = Proof((count.log_evidence - rounding, count.log_evidence + rounding), means, [])
    # A doubtful path stays within the words' ranges, which is far tighter than a norm could say.
    doubtful = {place: _range_of(circuits.forms[node]) for place, node in asked.items()}
    proof = with_remainder(sure, log_doubt + math.log(2), doubtful, {})
    return beside_unknown(proof, 0.0, float(np.log(circuits.cut_off)), model.graph, asked)


def _range_of(form: _Form) -> tuple[float, float]:
    lo, hi = form.ends()
    return float(Enclosure.near(float(lo - form.radius)).lo), float(
        Enclosure.near(float(hi + form.radius)).hi
    )
