"""A continuous draw that is only compared needs no bits: its tail probabilities decide the comparisons."""

from __future__ import annotations

import math
from collections import defaultdict
from fractions import Fraction
from functools import lru_cache

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import build, linear
from hybitc.graph.nodes import Draw, Node, Pins
from hybitc.graph.substitution import Substitution, dependents
from hybitc.rewrite.comparisons.thresholds import threshold
from hybitc.rewrite.derived import Binned
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.weighted import Weighted

# A draw far narrower than the rest of its form would leave a near jump, which cells resolve badly.
_NARROWEST_SHARE = 0.05
_MOST_OUTCOMES = 32  # of a draw that is compared in several forms
_MOST_FORMS = 4
_LOCATIONS = ("mean", "loc", "lo")
_FEWEST_FLOATS = 1e7  # to an sd

_binned = lru_cache(maxsize=256)(Binned)

Terms = dict[Node, Fraction]


def collapse_compared(model: Weighted) -> None:
    nodes = model.nodes()
    users = model.users(nodes)
    tests: dict[Node, list[Node]] = defaultdict(list)
    for node in nodes:
        if found := threshold(node):
            tests[found[0]].append(node)
    sums = {form: linear((form, 1)) for form in tests if len(users[form]) == len(tests[form]) or form.is_draw}
    forms = {form: terms for form, (terms, constant) in sums.items() if not constant}
    homes: dict[Node, list[Node]] = defaultdict(list)
    for form, terms in forms.items():
        for term in terms:
            if term.is_draw and term.continuous and term.draw.pins == Pins() and term.draw.family.proper:
                homes[term].append(form)
    spreads = {draw: _spread(model, draw) for draw in homes}
    bindings = Substitution(model.graph)
    taken: set[Node] = set()
    # A draw in one form goes first, since several forms leave kinks. Then the widest does.
    for draw in sorted(
        homes, key=lambda d: (len(homes[d]), -(spreads[d] or math.inf) * abs(forms[homes[d][0]][d]), -d.id)
    ):
        own = homes[draw]
        outcomes = math.prod(len(tests[form]) + 1 for form in own)
        if (
            len(own) > _MOST_FORMS
            or (len(own) > 1 and outcomes > _MOST_OUTCOMES)
            or not taken.isdisjoint(own)
        ):
            continue
        if any(_is_narrow(draw, forms[form], spreads) for form in own) or _is_grainy(draw, spreads[draw]):
            continue
        if _only_compared(draw, {form: forms[form] for form in own}, tests, users):
            taken.update(own)
            _collapse(model, bindings, draw, [(forms[form], tests[form]) for form in own])
    if taken:
        model.map(bindings.resolve)


def _collapse(
    model: Weighted, bindings: Substitution, draw: Node, forms: list[tuple[Terms, list[Node]]]
) -> None:
    graph = model.graph
    offsets, scales, all_levels = [], [], []
    for terms, tests in forms:
        levels = sorted({test.args[1].value for test in tests})
        rest = build(graph, {term: weight for term, weight in terms.items() if term is not draw})
        # With the first level in the offset, rows of data share one family.
        offsets.append(graph.op(ops.SUB, rest, graph.const(levels[0])))
        steps = tuple(scalars.to_float(scalars.subtract(level, levels[0])) for level in levels)
        scales.append((scalars.to_float(terms[draw]), steps))
        all_levels.append(levels)
    law = law_of(graph, draw)
    family = _binned(law.family, tuple(scales))
    outcome = graph.draw(Draw(family, draw.draw.name, draw.draw.span), (*offsets, *law.parameters))
    passed = family.passed(np.arange(family.outcomes))
    for (_, tests), levels, counts in zip(forms, all_levels, passed, strict=True):
        for test in tests:
            holds = graph.table(counts <= levels.index(test.args[1].value), "bool", [outcome])
            bindings.bind(test, holds)


def _only_compared(
    draw: Node, forms: dict[Node, Terms], tests: dict[Node, list[Node]], users: dict[Node, list[Node | None]]
) -> bool:
    """Whether every route up from the draw ends in a comparison, through its form's linear arithmetic."""
    others = [term for terms in forms.values() for term in terms if term is not draw]
    ends = {test for form in forms for test in tests[form]}
    inside = set(dependents(ends, [draw]))
    escapes = any(user not in inside for node in inside - ends for user in users[node])
    return not escapes and not (others and dependents(others, [draw]))


def _is_narrow(draw: Node, terms: Terms, spreads: dict[Node, float | None]) -> bool:
    own = spreads[draw]
    widest = max((spreads.get(term) or 0.0) * abs(weight) for term, weight in terms.items())
    return own is not None and own * abs(terms[draw]) < _NARROWEST_SHARE * widest


def _is_grainy(draw: Node, spread: float | None) -> bool:
    """Whether rounding its location would move its tails. On cells, the error estimate covers that."""
    named = zip(draw.draw.family.parameters, draw.args, strict=False)
    places = (scalars.to_float(x.value) for name, x in named if name in _LOCATIONS and x.is_const)
    return spread is not None and any(spread < _FEWEST_FLOATS * math.ulp(x) for x in places)


def _spread(model: Weighted, draw: Node) -> float | None:
    family, parameters = law_of(model.graph, draw)
    values = []
    for name, parameter in zip(family.parameters, parameters, strict=True):
        if not parameter.is_const and name not in ("mean", "loc"):
            return None
        values.append(scalars.to_float(parameter.value) if parameter.is_const else 0.0)
    return float(family.bulk(*family.sanitise(*values)[1])[1])
