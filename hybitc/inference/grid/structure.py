"""Finds, from the graph, the draws that need a layout, their hard bounds, and where they are not smooth."""

from __future__ import annotations

import math
from collections import defaultdict
from itertools import islice
from typing import Any

from hybitc.families.family import Family
from hybitc.graph import operations as ops
from hybitc.graph.nodes import Node, Pins
from hybitc.graph.scalars import to_float
from hybitc.graph.substitution import replace
from hybitc.graph.walk import ancestors, continuous_under
from hybitc.inference.grid.cuts import Crossing, crossing, leaves_of
from hybitc.inference.grid.features import find_features
from hybitc.lower.draws import needs_counts
from hybitc.lower.lowering import Lowering
from hybitc.rewrite.chains import is_axis, is_regrid, regrid_of
from hybitc.rewrite.comparisons.thresholds import bound_of
from hybitc.rewrite.derived import Binned
from hybitc.rewrite.laws import Law, Likelihood, bound_node, is_finite, support_of
from hybitc.settings import Settings


class Structure:
    """A jump or kink that moves with one draw alone becomes a cut of that draw's axis.

    Any other makes its draws `rough`: the error then falls as a power of the cell size, at best its square.
    """

    def __init__(self, lowering: Lowering, settings: Settings) -> None:
        self.lowering = lowering
        self.graph = lowering.model.graph
        all_blasted = settings.bits is not None or settings.pieces is not None
        self.counted: list[Node] = []
        self.blasted: list[Node] = []
        self.charted: list[Node] = []
        for node in lowering.order:
            if is_regrid(node):
                pinned = all_blasted or leaves_of(node.args[0]).issubset(self.blasted)
                (self.blasted if pinned else self.charted).append(node)
            elif node in lowering.laws and node.continuous:
                pinned = all_blasted or node.draw.pins != Pins()
                (self.blasted if pinned else self.charted).append(node)
            elif node in lowering.laws and needs_counts(node):
                self.counted.append(node)
        self.steps = {node: sd for node in self.charted if (sd := _step_sd(node, lowering.laws.get(node)))}
        self.proper = is_proper(lowering)
        self.compared = set(ancestors(lowering.tests)).intersection(self.charted)
        self.rough: set[Node] = set()
        self._matters = True
        self.crossings: dict[Node, list[Crossing]] = defaultdict(list)
        self.kinks: dict[Node, tuple[float, ...]] = {}
        self.bounds = {node: (to_float(node.lo), to_float(node.hi)) for node in self.charted}
        self.features = find_features(self.graph, lowering.order) if self.charted else []
        if self.charted:
            self._narrow_bounds()
            self._find_breaks()

    def _narrow_bounds(self) -> None:
        for condition in self.lowering.model.conditions:
            found = bound_of(condition, self.graph)
            if found and found[0] in self.bounds:
                node, level, upper = found
                lo, hi = self.bounds[node]
                lo, hi = (lo, min(hi, to_float(level))) if upper else (max(lo, to_float(level)), hi)
                if lo < hi:
                    self.bounds[node] = lo, hi

    def _find_breaks(self) -> None:
        op = self.graph.op
        model = self.lowering.model
        faults = {check.fault for check in model.checks}
        # A check only has to tell a probability from 0, so its jumps make nothing rough.
        needed = set(ancestors(root for root in model.roots() if root not in faults)) if faults else None
        for form, tests in self.lowering.tests.items():
            self._matters = needed is None or not needed.isdisjoint(tests)
            self._note(form, tuple(sorted({to_float(test.args[1].value) for test in tests})))
        for match in self.lowering.model.unsolved:
            self.rough.update(leaves_of(match.subject))
        for node in self.lowering.order:
            self._matters = needed is None or node in needed
            if node in self.lowering.laws:
                self._note_law(node, self.lowering.laws[node])
            elif not any(argument.continuous for argument in node.args):
                continue
            elif is_regrid(node):
                self.rough.update((node, *(leaves_of(node.args[0]) if regrid_of(node).overlapping else ())))
            elif node.op is ops.FLOOR:
                self._note(node.args[0], None)
            elif node.op in (ops.MIN, ops.MAX):
                self._note(op(ops.SUB, *node.args))
            elif node.op is ops.ABS or (node.op is ops.DIV and node.args[1].lo < 0 < node.args[1].hi):
                self._note(node.args[-1])
            elif isinstance(node.op, Likelihood):
                self._note_law(node.args[0], Law(node.op.family, node.args[1:]))

    def _note_law(self, x: Node, law: Law) -> None:
        op, family = self.graph.op, law.family
        if isinstance(family, Binned):
            count = len(family.scales)
            ends = [
                e for e in support_of(self.graph, Law(family.base, law.parameters[count:])) if is_finite(e)
            ]
            # A tail probability kinks where its level meets the support's end, or another form's level.
            for (slope, levels), offset in zip(family.scales, law.parameters, strict=False):
                for end in ends:
                    self._note(op(ops.ADD, offset, op(ops.MUL, self.graph.const(slope), end)), levels)
                if count > 1:
                    gaps = (op(ops.SUB, self.graph.const(level), offset) for level in levels)
                    ends += [op(ops.DIV, gap, self.graph.const(slope)) for gap in gaps]
        elif x in self.bounds and all(parameter.is_const for parameter in law.parameters):
            self.kinks[x] = _kink_points(family, [to_float(parameter.value) for parameter in law.parameters])
        elif family.type == "real":
            for kink in family.kinks:
                self._note(op(ops.SUB, x, bound_node(self.graph, law, kink)))

    def _note(self, expression: Node, levels: tuple[float, ...] | None = (0.0,)) -> None:
        if not expression.continuous:
            return
        if self._cut(expression, levels) or not self._matters:
            return
        self.rough.update(leaves_of(expression))
        # On the paths where other terms are constants, the jump is in one draw after all.
        nodes = islice(continuous_under([expression], is_axis), 16)  # those near the top
        constants = {n: arm for n in nodes if n.op is ops.SELECT for arm in n.args[1:] if arm.is_const}
        if constants:
            self._cut(replace(self.graph, [expression], constants)[0], levels)

    def _cut(self, expression: Node, levels: tuple[float, ...] | None) -> bool:
        found = crossing(expression, levels) if expression.continuous else None
        if not found or found.draw not in self.bounds:
            return False
        if is_regrid(found.draw) and not regrid_of(found.draw).overlapping:  # a spline needs even cells
            return False
        self.crossings[found.draw].append(found)
        return True


def is_proper(lowering: Lowering) -> bool:
    return all(law.family.proper for law in lowering.laws.values())


def _step_sd(node: Node, law: Law | None) -> float | None:
    """The sd of a draw round a continuous location, if it is a constant."""
    if law is None or (location := law.family.location) is None:
        return None
    others = [*law.parameters[:location], *law.parameters[location + 1 :]]
    if not law.parameters[location].continuous or any(not other.is_const for other in others):
        return None
    values = [to_float(parameter.value) if parameter.is_const else 0.0 for parameter in law.parameters]
    return float(law.family.bulk(*law.family.sanitise(*values)[1])[1])


def _kink_points(family: Family, parameters: list[Any]) -> tuple[float, ...]:
    points = (float(point) for point in family.kink_points(*family.sanitise(*parameters)[1]))
    return tuple(point for point in points if math.isfinite(point))
