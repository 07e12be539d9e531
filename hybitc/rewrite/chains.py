"""Cuts long arithmetic on many draws into short steps, by giving partial results an axis of their own."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Iterable
from operator import attrgetter

import numpy as np

from hybitc.diagnostics.errors import Span
from hybitc.families.symmetric import Symmetric
from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.nodes import Draw, Node, Pins
from hybitc.graph.scalars import to_float
from hybitc.graph.walk import bottom_up, continuous_under
from hybitc.rewrite.weighted import Weighted

_MOST_AXES = 3.4  # a value of more continuous draws than this is computed in steps
_CELLS = 48  # what a discrete value's range is measured against, in counting axes
_MOST_LEAVES = 12
_SHORT_CHAIN = 8  # draws
_SHARED = 3  # this many expressions on the same draws are rows of one likelihood, not a chain

Leaves = frozenset[Node]


class Regrid(ops.Function):
    """Marks a value that is moved onto an axis of its own. As a function it is the identity.

    It is `overlapping` if its cells are shared out by their extent, and not by their nodes. That costs more,
    and is needed where later steps will not smooth the nodes' pattern away: in a short chain, and where on
    some path it varies along one axis alone.
    """

    def __init__(self, latest: Node, atomless: bool, overlapping: bool, value: Node) -> None:
        """It is named after the `latest` axis that it is computed from."""
        source = origin(latest)
        name = f"a value from {source.name}" if latest.is_draw else source.name
        super().__init__(name, np.asarray, to_float(value.lo), to_float(value.hi))
        self.atomless = atomless
        self.overlapping = overlapping
        self.enclosed_by(lambda value: value).monotone = True
        self.span: Span = source.span


def is_regrid(node: Node) -> bool:
    return isinstance(node.op, Regrid)


def regrid_of(node: Node) -> Regrid:
    assert isinstance(node.op, Regrid)
    return node.op


def origin(axis: Node) -> Draw | Regrid:
    """What holds the name and the span of a draw or a regridded value."""
    return axis.draw if axis.is_draw else regrid_of(axis)


def is_axis(node: Node) -> bool:
    """Whether a continuous value has a word of its own."""
    return node.continuous and (node.is_draw or is_regrid(node))


def _own_arguments(node: Node) -> tuple[Node, ...]:
    return () if node.is_draw or is_axis(node) else node.args


class _LeafSets:
    """The axes and discrete values that each node's own arithmetic uses; the latest, if they are many."""

    def __init__(self) -> None:
        self._known: dict[Node, Leaves] = {}

    def __call__(self, root: Node) -> Leaves:
        return bottom_up(root, self._known, _own_arguments, self._leaves)

    def _leaves(self, node: Node) -> Leaves:
        if not _own_arguments(node):
            return frozenset(() if node.is_const else (node,))
        union = self.union(node.args)
        # A discrete result of several values gets a word of its own.
        return union if node.continuous or len(union) == 1 else frozenset((node,))

    def union(self, nodes: Iterable[Node]) -> Leaves:
        union = frozenset[Node]().union(*map(self, nodes))
        return (
            union
            if len(union) <= _MOST_LEAVES
            else frozenset(sorted(union, key=attrgetter("id"))[-_MOST_LEAVES:])
        )


def _axes(leaves: Leaves) -> float:
    if len(leaves) == _MOST_LEAVES:
        return math.inf
    sizes = (
        _CELLS if leaf.continuous else 4 if leaf.type == "real" else leaf.hi - leaf.lo + 1 for leaf in leaves
    )
    return sum(math.log(min(size, _CELLS), _CELLS) for size in sizes)


def _branches(root: Node) -> bool:
    for node in continuous_under([root], is_axis):
        switched = node.op is ops.MUL and any(
            not side.continuous and side.lo <= 0 <= side.hi for side in node.args
        )
        if switched or node.op in (ops.SELECT, ops.PICK, ops.MIN, ops.MAX):
            return True
        if is_regrid(node) and not regrid_of(node).atomless:
            return True
    return False


def cut_chains(model: Weighted, shift_draws: bool) -> None:
    nodes = model.nodes()
    cutter = _Cutter(model, nodes, shift_draws)
    if cutter.long:
        model.transform(nodes, cutter.rewrite)


class _Cutter:
    def __init__(self, model: Weighted, nodes: list[Node], shift_draws: bool) -> None:
        self.graph = model.graph
        self.shift_draws = shift_draws
        leaves = self._leaves = _LeafSets()
        inputs = {
            node: leaves.union(node.args)
            for node in nodes
            if not node.rows and any(argument.continuous for argument in node.args)
        }
        joins = Counter(
            leaves(node)
            for node in inputs
            if not node.is_draw and all(leaves(a) != leaves(node) for a in node.args)
        )
        self.long: set[Node] = set()
        for node in reversed(inputs):
            if node in self.long or _axes(inputs[node]) > _MOST_AXES:
                self.long.add(node)
                self.long.update(
                    argument for argument in node.args if argument.continuous and not argument.is_draw
                )
        self.shared = {node for node in inputs if joins[leaves(node)] >= _SHARED}
        self.long = {node for node in self.long if not node.rows}
        self.is_short = (
            len({leaf for node in self.long for leaf in node.args if is_axis(leaf)}) <= _SHORT_CHAIN
        )
        self.users = model.users(nodes) if self.long else {}
        self.regridded: dict[Node, Node] = {}

    def rewrite(self, node: Node, args: tuple[Node, ...]) -> Node | None:
        if node not in self.long or node in self.shared:
            return None
        if self.shift_draws and (shifted := self._shifted_draw(node, args)):
            return shifted
        return self.graph.rebuild(node, self._shortened(node, node.args, args, is_axis(node)))

    def _shortened(
        self, node: Node, old: tuple[Node, ...], args: tuple[Node, ...], extra: bool
    ) -> list[Node]:
        """The arguments, with each that would tie its draws to further ones moved to its own axis."""
        union = self._leaves.union(args)
        crowded = _axes(union) > _MOST_AXES
        count = sum(leaf.continuous for leaf in union) + extra
        result = []
        for before, argument in zip(old, args, strict=True):
            own = self._leaves(argument)
            grows = count > sum(leaf.continuous for leaf in own) or (crowded and own != union)
            wide = argument.continuous and _axes(own) > 1.7 and before not in self.shared
            result.append(self._regrid(argument, before.atomless) if grows and wide else argument)
        return result

    def _shifted_draw(self, node: Node, args: tuple[Node, ...]) -> Node | None:
        """`a + normal(m, s)` is one draw of `normal(a + m, s)` if nothing else uses the step."""
        if node.op not in (ops.ADD, ops.SUB):
            return None
        graph, op = self.graph, self.graph.op
        for place in sorted((0, 1), key=lambda place: -args[place].newest):
            terms, constant = linear((args[place], -1 if place and node.op is ops.SUB else 1))
            if len(terms) != 1 or not self._is_private_step(node.args[place]):
                continue
            ((step, weight),) = terms.items()
            if not step.is_draw or step.draw.truncated or step.draw.pins != Pins():
                continue
            if step.draw.family.kinks or not isinstance(step.draw.family, Symmetric):
                continue
            location, scale = step.draw.family.location, step.draw.family.scale
            (base,) = self._shortened(node, (node.args[1 - place],), (args[1 - place],), True)
            base = op(ops.NEG, base) if place == 0 and node.op is ops.SUB else base
            parameters = list(step.args)
            moved = op(ops.ADD, graph.const(constant), op(ops.MUL, graph.const(weight), parameters[location]))
            parameters[location] = op(ops.ADD, base, moved)
            parameters[scale] = op(ops.MUL, graph.const(abs(weight)), parameters[scale])
            return graph.rebuild(step, parameters)
        return None

    def _is_private_step(self, node: Node) -> bool:
        while len(self.users[node]) == 1:
            inner = [argument for argument in node.args if not argument.is_const]
            if node.is_draw or len(inner) != 1:
                return node.is_draw
            (node,) = inner
        return False

    def _regrid(self, node: Node, atomless: bool) -> Node:
        # A square or an exponential distorts the density, so the axis goes to its argument.
        wrappers = []
        while len(inner := {argument for argument in node.args if not argument.is_const}) == 1:
            wrappers.append(node)
            (node,) = inner
        if node not in self.regridded:
            latest = max((leaf for leaf in self._leaves(node) if leaf.continuous), key=lambda leaf: leaf.id)
            regrid = Regrid(latest, atomless, self.is_short or _branches(node), node)
            self.regridded[node] = self.graph.op(regrid, node)
        result = self.regridded[node]
        for wrapper in reversed(wrappers):
            result = self.graph.rebuild(wrapper, [a if a.is_const else result for a in wrapper.args])
        return result
