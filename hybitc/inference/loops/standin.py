"""Makes an ordinary model of one with unfinished loops, in which each loop ends where it was cut.

The paths that were cut keep their weight, and one more query says how much that is. A later observation
rules such a path out only if it would fail however the loop went on.
"""

from __future__ import annotations

from functools import partial, reduce
from typing import Any, NamedTuple, TypeAlias

from hybitc.diagnostics.errors import Span
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.builder import Graph
from hybitc.graph.model import Condition, Match, Model, Observation, Query
from hybitc.graph.nodes import Node
from hybitc.graph.unfinished import Provisional, Unfinished
from hybitc.graph.walk import ancestors

WHICH_LOOP = "the unfinished loop"  # the last query: 0, or the place in `spans` of the loop, counted from 1

Ends: TypeAlias = tuple[Node | None, Node | None]  # the least and the greatest value. None is no limit


class Reach(NamedTuple):
    """What more passes could do to one query, on the paths that were cut."""

    is_open: bool  # whether they could change its value
    floor: float | None  # they could only raise it, and it is at least this already
    width: float  # of the range that it has at any depth


class StandIn(NamedTuple):
    model: Model
    cut: Node  # holds on the paths that were cut
    spans: list[Span]
    passes: dict[Span, int]
    reaches: list[Reach]
    reweighs: bool  # whether more passes could change the weight of those paths
    size: int  # in nodes


def stand_in(model: Model, unfinished: Unfinished) -> StandIn:
    graph = model.graph
    spans = list(dict.fromkeys(cut.span for cut in unfinished.cuts))
    which = graph.const(0)
    wheres = [
        graph.fold(ops.OR, [cut.where for cut in unfinished.cuts if cut.span == span]) for span in spans
    ]
    for place, where in reversed(list(enumerate(wheres, 1))):
        which = graph.op(ops.SELECT, where, graph.const(place), which)
    cut = graph.fold(ops.OR, wheres)
    records: list[Any] = [*model.observations, *model.checks, *model.ties, *(t.check for t in model.ties)]
    nodes = ancestors(
        [cut, which, *(node for query in model.queries for node in query.nodes)]
        + [field for record in records for field in record if type(field) is Node]
    )
    future = _Future(graph, nodes, alone=len(unfinished.cuts) == 1)
    cut, plain = future.plain(cut), future.plain
    finished = graph.op(ops.NOT, cut)
    checks = [
        check._replace(fault=graph.op(ops.AND, plain(check.fault), finished))
        if check.fault in future.ends
        else check
        for check in model.checks
    ]
    queries = [query._replace(nodes=tuple(map(plain, query.nodes))) for query in model.queries]
    settled = model._replace(
        observations=[each for old in model.observations for each in future.lenient(old, cut)],
        checks=[check for check in checks if check.fault is not graph.false],
        # Joint, since a probability there is held to the tolerance itself, and not to a share of its size.
        queries=[*queries, Query(WHICH_LOOP, (plain(which),), spans[0], joint=True, parts=(WHICH_LOOP,))],
        ties=tuple(future.plainly(tie)._replace(check=future.plainly(tie.check)) for tie in model.ties),
        unfinished=None,
    )
    reweighs = unfinished.observes or any(map(future.bears_on, model.observations))
    passes = {each.span: each.passes for each in unfinished.cuts}
    return StandIn(settled, cut, spans, passes, [*map(future.reach, model.queries)], reweighs, len(nodes))


class _Future:
    """Interval arithmetic with nodes for ends: what each value may come to on a path that was cut."""

    def __init__(self, graph: Graph, nodes: list[Node], alone: bool) -> None:
        self._graph = graph
        self._alone = alone  # whether one loop was cut, so that its values at the cut hold on all such paths
        self._plain: dict[Node, Node] = {}
        self.ends: dict[Node, Ends] = {}  # of the nodes that more passes could change
        self._jumping: set[Node] = set()  # those that could change at a stroke
        for node in nodes:
            provisional = isinstance(node.op, Provisional)
            if provisional or any(argument in self.ends for argument in node.args):
                args = [self.plain(argument) for argument in node.args]
                self._plain[node] = args[0] if provisional else graph.rebuild(node, args)
                self.ends[node] = self._ends_of(node)
                decides = node.op in ops.DECISIONS or (provisional and node.type in ("bool", "label"))
                if decides or not self._jumping.isdisjoint(node.args):
                    self._jumping.add(node)

    def plain(self, node: Node) -> Node:
        return self._plain.get(node, node)

    def plainly(self, record: Any) -> Any:
        return type(record)(*(self.plain(field) if type(field) is Node else field for field in record))

    def bears_on(self, observation: Observation) -> bool:
        return any(node in self.ends for node in observation[:-1])

    def lenient(self, observation: Observation, cut: Node) -> list[Observation]:
        """A likelihood is taken at the stand-in. What could jump weighs 1, unless it is sure to fail."""
        op, plain = self._graph.op, self.plainly(observation)
        if not self.bears_on(observation) or not isinstance(observation, Condition | Match):
            return [plain]
        subject = observation[1].args[0] if observation[1].op is ops.NOT else observation[1]
        is_likelihood = subject.is_draw and self._jumping.isdisjoint(observation[:-1])
        if is_likelihood or any(node.continuous for node in observation[:-1]):
            return [plain]
        if isinstance(observation, Match):
            may_hold = self._equal(self._of(observation.subject), self._of(observation.value))
        else:
            may_hold = self._truth(observation.holds)[1]
        surely_made = op(ops.AND, cut, self._truth(observation.guard)[0])
        if isinstance(plain, Condition) or not subject.is_draw:
            holds = plain.holds if isinstance(plain, Condition) else op(ops.EQ, plain.subject, plain.value)
            guard = op(ops.OR, surely_made, op(ops.AND, plain.guard, op(ops.NOT, cut)))
            return [Condition(guard, op(ops.SELECT, cut, may_hold, holds), plain.span)]
        return [plain._replace(guard=op(ops.AND, plain.guard, op(ops.NOT, cut)))]

    def reach(self, query: Query) -> Reach:
        ends = [self._of(node) for node in query.nodes]
        is_open = any(lo is None or lo is not hi for lo, hi in ends)
        node, lo = query.nodes[0], ends[0][0]
        floor = scalars.to_float(lo.lo) if lo is not None and self._only_rises(node) else None
        return Reach(is_open, floor, scalars.to_float(node.hi) - scalars.to_float(node.lo))

    def _only_rises(self, node: Node) -> bool:
        while node.op in (ops.ADD, ops.WIDEN) and sum(argument in self.ends for argument in node.args) == 1:
            node = next(argument for argument in node.args if argument in self.ends)
        return isinstance(node.op, Provisional) and not node.op.may_fall

    def _of(self, node: Node) -> Ends:
        return self.ends.get(node, (node, node))

    def _truth(self, node: Node) -> tuple[Node, Node]:
        """Whether it surely holds, and whether it may."""
        lo, hi = self._of(node)
        return lo or self._graph.false, hi or self._graph.true

    def _apply(self, op: Any, *args: Node | None) -> Node | None:
        known = [argument for argument in args if argument is not None]
        return self._graph.op(op, *known) if len(known) == len(args) else None

    def _equal(self, a: Ends, b: Ends) -> Node:
        sides = (self._apply(ops.LE, x[0], y[1]) or self._graph.true for x, y in ((a, b), (b, a)))
        return self._graph.op(ops.AND, *sides)

    def _ends_of(self, node: Node) -> Ends:
        lo, hi = self._by_rule(node)
        own = (None if scalars.infinite(x) else self._graph.const(x, node.type) for x in (node.lo, node.hi))
        least, most = own
        return lo or least, hi or most

    def _by_rule(self, node: Node) -> Ends:
        op, apply, ends = node.op, self._apply, [self._of(argument) for argument in node.args]
        if isinstance(op, Provisional):
            lo, hi = ends[self._alone]
            return None if op.may_fall else lo, None if op.may_rise else hi
        if op is ops.WIDEN:
            return ends[0]
        if op in (ops.AND, ops.OR):
            ends = [self._truth(argument) for argument in node.args]
        if op in ops.FORKS and ends[0][0] is not ends[0][1]:
            options = ends[1:]
            return (
                tuple(  # type: ignore[return-value]
                    reduce(partial(apply, extreme), [option[side] for option in options])
                    for side, extreme in enumerate((ops.MIN, ops.MAX))
                )
                if node.type in ("int", "real")
                else (None, None)
            )
        if op is ops.EQ and node.args[0].type != "label":
            return None, self._equal(*ends)
        rising = _rising(node)
        if rising is None:
            return None, None
        lo, hi = (
            apply(op, *(pair[side if rises else 1 - side] for pair, rises in zip(ends, rising, strict=True)))
            for side in (0, 1)
        )
        return lo, hi


def _rising(node: Node) -> tuple[bool, ...] | None:
    """Whether the operation rises or falls with each argument, if it is monotone."""
    op, args = node.op, node.args
    if op in (ops.ADD, ops.MIN, ops.MAX, ops.AND, ops.OR, ops.EXP, ops.FLOOR, *ops.FORKS):
        return (True,) * len(args)
    if op in (ops.MUL, ops.DIV) and args[1].is_const or op is ops.MUL and args[0].is_const:
        return (bool(args[args[1].is_const].value > 0),) * 2
    if op in (ops.LT, ops.LE):
        return False, True
    return (True, False) if op is ops.SUB else (False,) if op in (ops.NEG, ops.NOT) else None
