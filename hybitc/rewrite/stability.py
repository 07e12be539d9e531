"""Keeps exponentials, powers and long products right where floats would turn them into 0, 1 or infinity."""

from __future__ import annotations

import numpy as np

from hybitc.families.catalogue import FAMILIES, FLIP_LOGIT
from hybitc.families.family import Family
from hybitc.graph.magnitudes import PLAIN_DEGREE
from hybitc.graph.nodes import Applied, Node
from hybitc.graph.stable import StableForms
from hybitc.rewrite.laws import Likelihood, likelihood_of
from hybitc.rewrite.weighted import Weighted

_AT_RISK = frozenset({"exp", "sigmoid", "pow", "log", "div"})
_LEAST_POSITIVE = 1e-300
_AT_LEAST = Applied(np, "maximum", _LEAST_POSITIVE)


def _law(node: Node) -> tuple[Family | None, int]:
    """The family of a draw or a likelihood, and where its parameters start among the arguments."""
    if node.op == "draw":
        return node.payload.family, 0
    if node.op == "apply" and isinstance(node.payload.owner, Likelihood):
        return node.payload.owner.family, 1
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
        if p.op != "sigmoid" and p.atomless and p.lo >= 0 and p.hi <= 1 and forms.is_steep(p):
            p = graph.op("sigmoid", forms.log_odds(p))
        if p.op == "sigmoid" and node.op == "apply":
            return graph.apply(likelihood_of(FLIP_LOGIT, False), args[0], *p.args)
        return None if p is args[-1] else graph.rebuild(node, [p])

    model.transform(nodes, rewrite)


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
            value = graph.op("min", ratio, graph.const(1)) if (name, "<=", 1) in family.rules else ratio
        if (0, "<", name) in family.rules and is_positive and forms.magnitudes.degree(value) > PLAIN_DEGREE:
            return graph.apply(_AT_LEAST, value, graph.const(_LEAST_POSITIVE))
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
