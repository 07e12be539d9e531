"""`density(f, lo, hi)`: a `fun` becomes a function of arrays, by unrolling it on a placeholder."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from hybitc.diagnostics.errors import HybitError, Span
from hybitc.families.catalogue import FAMILIES
from hybitc.families.family import Family
from hybitc.frontend.unroll.context import Context
from hybitc.frontend.unroll.values import Value
from hybitc.graph import operations as ops
from hybitc.graph.arrays import as_floats
from hybitc.graph.builder import Graph
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to
from hybitc.graph.magnitudes import Magnitude
from hybitc.graph.model import Check
from hybitc.graph.nodes import Draw, Node
from hybitc.graph.scalars import to_float
from hybitc.graph.stable import StableForms

_SCAN_POINTS = 1 << 14
_FAR_LOG = 200.0
_EDGE = 1e-9  # rounding may put sqrt(0.01 - x * x) out of its domain this near an end


class Densities:
    """Equal functions on equal ranges share one family, and so its quadrature."""

    def __init__(self, context: Context) -> None:
        self._context = context
        self._placeholders: dict[tuple[Node, Node], Node] = {}
        self._families: dict[tuple[Node, ...], Family] = {}

    def family(self, f: Callable[[Node], Value], lo: Node, hi: Node, span: Span) -> Family:
        from hybitc.families.custom import Density

        self._context.forbid_plate()
        if (lo, hi) not in self._placeholders:
            uniform = Draw(FAMILIES["uniform"], "x", span)
            self._placeholders[lo, hi] = self._context.graph.draw(uniform, (lo, hi))
        x = self._placeholders[lo, hi]
        result, checks = self._unrolled(f, x, span)
        key = (x, result, *[check.fault for check in checks])
        if key not in self._families:
            evaluator = _stable_evaluator(self._context.graph, x, result, checks)
            family = self._families[key] = Density(evaluator, partial(HybitError, span=span))
            if lo.is_const and hi.is_const and x.lo < x.hi:
                family.bulk(to_float(x.lo), to_float(x.hi))  # a fault shows now, even if the draw goes unused
        return self._families[key]

    def _unrolled(self, f: Callable[[Node], Value], x: Node, span: Span) -> tuple[Node, list[Check]]:
        context = self._context
        outer = context.guard, context.checks, context.tainted, context.ties
        observed, first = len(context.observations), len(context.graph.nodes)
        context.guard, context.checks, context.tainted, context.ties = context.graph.true, {}, {}, {}
        allowed, context.allows_plates = context.allows_plates, False
        result = context.node(f(x), span)
        context.allows_plates = allowed
        checks, stand_ins = list(context.checks.values()), context.tainted
        context.guard, context.checks, context.tainted, context.ties = outer
        draws = [node for node in context.graph.nodes[first:] if node.is_draw and node not in stand_ins]
        draws += [node for node in steps_to([result], {x}) if node.is_draw and node not in stand_ins]
        if draws or len(context.observations) > observed:
            hint = "it may not draw, observe, or use a random name; for that, use `uniform` and `factor`"
            raise HybitError("the function of a `density` must be deterministic", span, hint)
        return result, checks


def _stable_evaluator(graph: Graph, x: Node, result: Node, checks: list[Check]) -> _Evaluator:
    """In stable forms, and scaled to a height of about 1 if floats could not hold it as it is."""
    forms, new = StableForms(graph), {x: x}
    for node in steps_to([result, *[check.fault for check in checks]], {x}):
        args = [new[argument] for argument in node.args]
        new[node] = node if node.is_draw else forms.form(node.op, args) or graph.rebuild(node, args)
    result, checks = new[result], [check._replace(fault=new[check.fault]) for check in checks]
    lo, hi = to_float(x.lo), to_float(x.hi)
    if forms.is_steep(result) and math.isfinite(hi - lo):
        sign, log = forms.magnitudes.of(result)
        top = _Evaluator(x, log, [])(np.linspace(lo, hi, _SCAN_POINTS)[1:-1]).max()
        if _FAR_LOG < abs(top) < math.inf:
            result = forms.magnitudes.value(Magnitude(sign, graph.op(ops.SUB, log, graph.const(top))))
    return _Evaluator(x, result, checks)


class _Evaluator:
    def __init__(self, x: Node, result: Node, checks: list[Check]) -> None:
        self._x = x
        self._result = result
        self._checks = checks
        self._steps = steps_to([result, *[check.fault for check in checks]], {x})

    def __call__(self, points: Any) -> Any:
        points = np.asarray(points, dtype=float)
        values = interpret(
            self._steps,
            {self._x: points},
            lambda node, args: np.asarray(False) if node.is_draw else evaluate_op(node, args),
        )
        for check in self._checks:
            wrong = points[np.broadcast_to(values[check.fault], points.shape)]
            for end in (self._x.lo, self._x.hi):
                wrong = wrong[~np.isclose(wrong, to_float(end), rtol=_EDGE, atol=0)]
            if wrong.size:
                raise HybitError(f"{check.message} where the density is taken at {wrong[0]:.3g}", check.span)
        return np.broadcast_to(as_floats(values[self._result]), points.shape).copy()
