"""Keeps exponentials, powers and long products right where floats would turn them into 0, 1 or infinity."""

from __future__ import annotations

import numpy as np

from hybitc.families.catalogue import BINOMIAL_LOGIT, FAMILIES, FLIP_LOGIT, POISSON_LOG
from hybitc.families.family import Family
from hybitc.graph import operations as ops
from hybitc.graph.intervals.functions import maximum
from hybitc.graph.magnitudes import PLAIN_DEGREE
from hybitc.graph.nodes import Node, Operation
from hybitc.graph.stable import StableForms
from hybitc.rewrite.laws import Likelihood, likelihood_of
from hybitc.rewrite.weighted import Weighted

_AT_RISK = frozenset({ops.EXP, ops.SIGMOID, ops.POW, ops.LOG, ops.DIV})
_LINKS: dict[Family | None, tuple[Operation, Family]] = {
    FAMILIES["binomial"]: (ops.SIGMOID, BINOMIAL_LOGIT),
    FAMILIES["poisson"]: (ops.EXP, POISSON_LOG),
}
_LEAST_POSITIVE = 1e-300
_AT_LEAST = ops.Function("at least", np.maximum, _LEAST_POSITIVE).enclosed_by(maximum)
_AT_LEAST.monotone = True


def _law(node: Node) -> tuple[Family | None, int]:
    """The family of a draw or a likelihood, and where its parameters start among the arguments."""
    if node.is_draw:
        return node.draw.family, 0
    if isinstance(node.op, Likelihood):
        return node.op.family, 1
    return None, 0


def stabilise(model: Weighted) -> None:
    nodes = model.nodes()
    if not any(node.op in _AT_RISK for node in nodes):
        return
    graph, forms = model.graph, StableForms(model.graph)

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        if _law(node)[0] is not FAMILIES["flip"]:
            return forms.form(node.op, args)
        # In log odds, both outcomes keep their probabilities.
        p = args[-1]
        if p.op is not ops.SIGMOID and p.atomless and p.lo >= 0 and p.hi <= 1 and forms.is_steep(p):
            p = graph.op(ops.SIGMOID, forms.log_odds(p))
        if p.op is ops.SIGMOID and not node.is_draw:
            return graph.op(likelihood_of(FLIP_LOGIT, False), args[0], *p.args)
        return None if p is args[-1] else graph.rebuild(node, [p])

    model.transform(nodes, rewrite)


def use_links(model: Weighted) -> None:
    """A count's likelihood on the scale of its linear predictor takes fewer logs, and cannot underflow."""

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        family, start = _law(node)
        link, linked = _LINKS.get(family, (None, family))
        if start and linked and args[-1].op is link:
            return model.graph.op(likelihood_of(linked, False), *args[:-1], *args[-1].args)
        return None

    model.transform(model.nodes(), rewrite)


def keep_parameters_valid(model: Weighted) -> None:
    """A scale that underflows to 0 would count as invalid, though no check watches it.

    Other passes cannot see through the result, so this one comes last.
    """
    nodes = model.nodes()
    if not any(node.op in _AT_RISK for node in nodes):
        return
    graph, forms = model.graph, StableForms(model.graph)

    def kept(family: Family, name: str, value: Node) -> Node:
        is_positive = value.positive
        if ratio := forms.exact_ratio(value):
            value = graph.op(ops.MIN, ratio, graph.const(1)) if (name, "<=", 1) in family.rules else ratio
        if (0, "<", name) in family.rules and is_positive and forms.magnitudes.degree(value) > PLAIN_DEGREE:
            return graph.op(_AT_LEAST, value, graph.const(_LEAST_POSITIVE))
        return value

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node | None:
        family, start = _law(node)
        if family is None:
            return None
        new = list(args)
        for place, name in enumerate(family.parameters[: len(args) - start], start):
            new[place] = kept(family, name, args[place])
        return graph.rebuild(node, new) if tuple(new) != args else None

    model.transform(nodes, rewrite)
