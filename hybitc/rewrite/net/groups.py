"""Finds the draws that belong to one group each, and gathers groups of one shape into a plate."""

from __future__ import annotations

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np

from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.builder import Graph
from hybitc.graph.model import Factor
from hybitc.graph.nodes import Array, Draw, Node
from hybitc.graph.walk import ancestors, bottom_up
from hybitc.rewrite.net.coordinates import Constrain, Coordinate
from hybitc.rewrite.plates import counts_of

LARGEST_GROUP = 8  # coordinates; a Newton step costs their square for each group and point
_FEWEST_GROUPS = 3  # two are as cheap on the shared word
_BUSIEST_OWN = 24  # a discrete draw in more factors than this links groups, as a change point does
_MOST_TERMS = 64  # of a predictor that differs by group; a wider one is looked up


class Group(NamedTuple):
    """Factors that are repeated for each value of `row`, over draws that are made afresh there."""

    row: Node
    coordinates: list[Coordinate]
    factors: list[Factor]


class Member(NamedTuple):
    """Where a scalar draw has gone: it is `leaf` in that row of a plate. Equal groups share a row."""

    leaf: Node
    place: int
    group: int  # which of the model's groups it was in


class Component(NamedTuple):
    draws: list[Node]
    factors: list[Factor]


class Leaves:
    """The draws that each node's own arithmetic reads."""

    def __init__(self) -> None:
        self._known: dict[Node, frozenset[Node]] = {}

    def __call__(self, *roots: Node) -> frozenset[Node]:
        found = (
            bottom_up(root, self._known, lambda n: () if n.is_draw else n.args, self._of) for root in roots
        )
        return frozenset[Node]().union(*found)

    def _of(self, node: Node) -> frozenset[Node]:
        parts = {self._known[argument] for argument in node.args} if not node.is_draw else {frozenset([node])}
        return parts.pop() if len(parts) == 1 else frozenset[Node]().union(*parts)


def find_groups(factors: list[Factor], shared: set[Node]) -> list[Component]:
    """The parts into which the factors fall once the busiest draws are given, if there are several alike."""
    leaves, shared = Leaves(), set(shared)
    edges = [leaves(*factor[:2]) for factor in factors]
    discrete = [n for n in ancestors(n for f in factors for n in f[:2]) if n.is_draw and not n.continuous]
    edges += [leaves(*draw.args) | {draw} for draw in discrete]
    degrees = Counter(draw for edge in edges for draw in edge)
    shared.update(draw for draw in discrete if degrees[draw] > _BUSIEST_OWN + len(factors) // 8)
    while True:
        shared.update(n for n in ancestors(draw for draw in shared if not draw.continuous) if n.is_draw)
        parts = _connected(edge - shared for edge in edges)
        coordinates = [[draw for draw in part if draw.continuous] for part in parts]
        busiest = [max(own, key=lambda draw: (degrees[draw], -draw.id), default=None) for own in coordinates]
        kinds = Counter(span for own in coordinates for span in {draw.draw.span for draw in own})
        crowded = [
            draw for draw, own in zip(busiest, coordinates, strict=True) if draw and len(own) > LARGEST_GROUP
        ]
        lonely = [draw for draw in busiest if draw and kinds[draw.draw.span] < _FEWEST_GROUPS]
        if not (crowded or lonely):
            break
        shared.update(crowded or lonely)
    components = [Component(part, []) for part in parts]
    home = {draw: component for component in components for draw in component.draws}
    for factor, edge in zip(factors, edges, strict=False):
        if own := edge - shared:
            home[next(iter(own))].factors.append(factor)
    return components


def _connected(edges: Iterable[frozenset[Node]]) -> list[list[Node]]:
    parts: dict[Node, list[Node]] = {}
    for edge in edges:
        met = {id(part): part for part in (parts.setdefault(draw, [draw]) for draw in edge)}
        largest = max(met.values(), key=len, default=[])
        for part in met.values():
            if part is not largest:
                largest += part
                parts.update(dict.fromkeys(part, largest))
    distinct = {id(part): part for part in parts.values()}.values()
    return sorted((sorted(part, key=lambda draw: draw.id) for part in distinct), key=lambda part: part[0].id)


class _Outline:
    """A component's own nodes in order, each with its arguments. Those from outside it are its `slots`."""

    def __init__(self, component: Component, coordinates: dict[Node, Coordinate]) -> None:
        self.component = component
        self.roots = [node for factor in component.factors for node in factor[:2]]
        for draw in component.draws:
            if own := coordinates.get(draw):
                self.roots += [own.lo, own.hi, *own.law.parameters]
        oldest, draws = component.draws[0].id, set(component.draws)
        self.places: dict[Node, int] = {}
        self.arguments: dict[Node, list[Node]] = {}
        self.slots: list[Node] = []
        shape: list[Hashable] = []
        for node in ancestors([*self.roots, *draws], within=lambda n: n.id >= oldest or bool(n.rows)):
            if node in draws or node.rows or (not node.is_draw and any(a in self.places for a in node.args)):
                args = list(node.args)
                if node.op.commutative:
                    args.sort(key=lambda argument: self.places.get(argument, -1))
                self.arguments[node] = args
                shape.append((_kind(node), node.type, *map(self._reference, args)))
                self.places[node] = len(self.places)
        self.shape = (*shape, *map(self._reference, self.roots))
        self.content = (
            *self.slots,
            *(array.tobytes() for n in self.places if (array := _array(n)) is not None),
        )

    def _reference(self, node: Node) -> int:
        if node in self.places:
            return self.places[node]
        self.slots.append(node)
        return -1


def _kind(node: Node) -> Hashable:
    op = node.op
    if isinstance(op, Draw):
        return op.family, op.truncated, op.span
    if isinstance(op, ops.Row):
        return len(op.counts).bit_length() // 2  # padding then wastes three quarters at worst
    if isinstance(op, ops.Table):
        return "table", *(
            size for size, index in zip(op.array.shape, node.args, strict=True) if not index.rows
        )
    return (
        (op.below, op.above, op.lo, op.hi, op.reach)
        if isinstance(op, Constrain)
        else "dot"
        if isinstance(op, ops.Dot)
        else op
    )


def _array(node: Node) -> Array | None:
    op = node.op
    if isinstance(op, ops.Row):
        return op.counts
    return op.array if isinstance(op, ops.Table) else op.matrix if isinstance(op, ops.Dot) else None


def gather_groups(
    graph: Graph,
    components: list[Component],
    coordinates: dict[Node, Coordinate],
    read: list[frozenset[Node]],
) -> tuple[list[Group], dict[Node, Member]]:
    """A discrete component that has too few like it is left out, for the counter to take as it is.

    Equal groups share a row, and so their quadrature nodes. Those that one query `read`s together must not.
    """
    home = {d: place for place, each in enumerate(components) for d in each.draws if d.continuous}
    met = ({home[draw] for draw in draws if draw in home} for draws in read)
    apart = {components[place].draws[0] for places in met if len(places) > 1 for place in places}
    alike: dict[Hashable, list[_Outline]] = defaultdict(list)
    for component in components:
        outline = _Outline(component, coordinates)
        alike[outline.shape].append(outline)
    groups, members = [], {}
    number = 0
    for outlines in alike.values():
        draws = outlines[0].component.draws
        if len(outlines) < _FEWEST_GROUPS and not any(draw.continuous for draw in draws):
            continue
        equal: dict[Hashable, list[_Outline]] = defaultdict(list)
        for outline in outlines:
            first = outline.component.draws[0]
            equal[first if first in apart else outline.content].append(outline)
        rows = list(equal.values())
        row = graph.row(np.array([float(len(same)) for same in rows]))
        new, roots = _merged(graph, row, [same[0] for same in rows])
        factors = [
            Factor(roots.pop(0), roots.pop(0), factor.span) for factor in outlines[0].component.factors
        ]
        own = []
        for draw in filter(coordinates.__contains__, draws):
            old = coordinates[draw]
            lo, hi, *parameters = (roots.pop(0) for _ in range(2 + len(old.law.parameters)))
            own.append(
                old._replace(node=new[draw], law=old.law._replace(parameters=(*parameters,)), lo=lo, hi=hi)
            )
        groups.append(Group(row, own, factors))
        for place, same in enumerate(rows):
            for outline in same:
                number += 1
                for draw, first in zip(outline.component.draws, draws, strict=True):
                    members[draw] = Member(new[first], place, number)
    return groups, members


def _merged(graph: Graph, row: Node, outlines: list[_Outline]) -> tuple[dict[Node, Node], list[Node]]:
    """What each of the first outline's nodes is in the plate, and what its roots are."""
    first = outlines[0]
    slots = zip(*(outline.slots for outline in outlines), strict=True)
    new: dict[Node, Node] = {}
    repeats: dict[Node, Node] = {}  # of a group's own rows of data, which differ in number
    columns: dict[tuple[Node, ...], Node] = {}

    def merged(node: Node) -> Node:
        if node in new:
            return new[node]
        values = next(slots)
        if values not in columns:
            columns[values] = by_row(graph, row, values)
        return columns[values]

    for nodes in zip(*(outline.places for outline in outlines), strict=True):
        node, op = nodes[0], nodes[0].op
        args = [merged(argument) for argument in first.arguments[node]]
        if isinstance(op, Draw):
            new[node] = graph.draw(op.changed(row=row), args)
        elif isinstance(op, ops.Row):
            counts = _stacked([counts_of(each) for each in nodes], "constant")
            new[node] = graph.row(np.ones(counts.shape[1]))
            repeats[new[node]] = graph.table(counts, "real", [row, new[node]])
        elif isinstance(op, ops.Table | ops.Dot):
            array = _stacked([_array(each) for each in nodes], "edge")
            is_table = isinstance(op, ops.Table)
            new[node] = (
                graph.table(array, node.type, [row, *args])
                if is_table
                else graph.op(ops.Dot(array), row, *args)
            )
        else:
            new[node] = graph.rebuild(node, args)
    roots = [merged(root) for root in first.roots]
    for place in range(0, 2 * len(first.component.factors), 2):
        for inner in repeats.keys() & (roots[place].rows | roots[place + 1].rows):
            roots[place + 1] = graph.op(ops.MUL, repeats[inner], roots[place + 1])
    return new, roots


def _stacked(arrays: list[Any], padding: Any) -> Array:
    shape = np.max([array.shape for array in arrays], axis=0)
    if any(array.shape != (*shape,) for array in arrays):
        arrays = [np.pad(array, [(0, n) for n in shape - array.shape], padding) for array in arrays]
    return np.stack(arrays)


def by_row(graph: Graph, row: Node, values: tuple[Node, ...]) -> Node:
    """One node that is each of those in its own row."""
    if values.count(values[0]) == len(values):
        return values[0]
    if all(value.is_const for value in values):
        return graph.column(values, row)
    forms = {value: linear((value, 1), sums=_MOST_TERMS) for value in dict.fromkeys(values)}
    terms = list(dict.fromkeys(term for form in forms.values() for term in form.terms))
    if len(terms) < min(len(forms), _MOST_TERMS) and any(value.type == "real" for value in values):
        rows = {
            v: [float(f.constant), *(float(f.terms.get(term, 0)) for term in terms)] for v, f in forms.items()
        }
        return graph.op(ops.Dot(np.array([rows[value] for value in values])), row, graph.const(1), *terms)
    places = {value: place for place, value in enumerate(forms)}
    return graph.op(ops.PICK, graph.table(np.array([places[v] for v in values]), "int", [row]), *forms)
