"""A continuous draw that is only compared needs no bits: its tail probabilities decide the comparison."""

from __future__ import annotations

from fractions import Fraction
from functools import lru_cache

from hybitc.graph.nodes import Draw, Node, Pins
from hybitc.graph.scalars import to_float
from hybitc.rewrite.comparisons import threshold
from hybitc.rewrite.derived import Binned
from hybitc.rewrite.laws import law_of
from hybitc.rewrite.linear import build, linear
from hybitc.rewrite.weighted import Weighted

# A draw far narrower than the rest of its form would leave a near jump, which cells resolve badly.
_NARROWEST_SHARE = 0.05

_binned = lru_cache(maxsize=256)(Binned)


def collapse_compared(model: Weighted) -> None:
    graph = model.graph
    nodes = model.nodes()
    users = model.users(nodes)
    forms = {found[0]: None for node in nodes if (found := threshold(node))}
    plans = {}
    for form in forms:
        tests = [threshold(user) if user else None for user in users[form]]
        if all(tests) and (choice := _choose(model, form, users)):
            plans[form] = choice, sorted({test[1] for test in tests if test})
    new: dict[Node, Node] = {}
    bins: dict[Node, Node] = {}

    def rewrite(node: Node, args: tuple[Node, ...]) -> Node:
        found = threshold(node)
        if found is None or found[0] not in plans:
            new[node] = node if args == node.args else graph.rebuild(node, args)
            return new[node]
        form, level, _ = found
        (draw, terms), levels = plans[form]
        if form not in bins:
            law = law_of(graph, new[draw])
            rest = graph.const(0)
            for term, weight in terms.items():
                if term is not draw:
                    rest = graph.op("add", rest, build(graph, {new[term]: weight}))
            # With the first level in the offset, rows of data share one family.
            offset = graph.op("sub", rest, graph.const(levels[0]))
            steps = tuple(
                to_float(graph.op("sub", graph.const(k), graph.const(levels[0])).payload) for k in levels
            )
            family = _binned(law.family, to_float(terms[draw]), steps)
            bins[form] = graph.draw(Draw(family, *draw.payload[1:3]), (offset, *law.parameters))
        new[node] = graph.op("le", bins[form], graph.const(levels.index(level)))
        return new[node]

    if plans:
        model.transform(nodes, rewrite)


def _choose(
    model: Weighted, form: Node, users: dict[Node, list[Node | None]]
) -> tuple[Node, dict[Node, Fraction]] | None:
    """The draw of `form` to integrate out: one that nothing else uses, and the widest such."""
    terms, constant = linear((form, 1))
    if constant:
        return None
    draws = [term for term in terms if term.op == "draw" and term.smooth]
    private = [draw for draw in draws if draw.payload.pins == Pins() and _leads_only_to(draw, form, users)]
    if len(terms) == 1 or not private:
        return (private[0], terms) if private else None
    spreads = {draw: _spread(model, draw, terms[draw]) for draw in draws}
    widest = max((spread for spread in spreads.values() if spread), default=0.0)
    best = max(private, key=lambda draw: (spreads[draw] or widest, draw.id))
    return (best, terms) if (spreads[best] or widest) >= _NARROWEST_SHARE * widest else None


def _leads_only_to(node: Node | None, form: Node, users: dict[Node, list[Node | None]]) -> bool:
    """Whether there is one route up from the node, and it is through the form's own linear arithmetic."""
    while node is not form:
        if node is None or len(users[node]) != 1:
            return False
        node = users[node][0]
    return True


def _spread(model: Weighted, draw: Node, weight: Fraction) -> float | None:
    family, parameters = law_of(model.graph, draw)
    values = []
    for name, parameter in zip(family.parameters, parameters, strict=True):
        if parameter.op != "const" and name not in ("mean", "loc"):
            return None
        values.append(to_float(parameter.payload) if parameter.op == "const" else 0.0)
    return float(family.bulk(*family.sanitise(*values)[1])[1]) * abs(to_float(weight))
