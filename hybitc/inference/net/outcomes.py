"""The values that a query can take at each point of a net, with their probabilities there.

A query never enters the count, so it cannot make the model harder. Given the point, the groups are
independent: a query of a few is read from the product of their tables, and a whole-number sum over many
from a convolution. Anything else is evaluated on draws from those tables.
"""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from hybitc.families.family import Floats
from hybitc.families.numerics import quiet
from hybitc.graph import operations as ops
from hybitc.graph.affine import linear
from hybitc.graph.evaluate import evaluate_op, interpret, steps_to, value_of
from hybitc.graph.nodes import Array, Node
from hybitc.graph.walk import ancestors
from hybitc.inference.counting import Asked
from hybitc.inference.density import Counted, Density
from hybitc.inference.groups import NORMAL_NODES, node_count, normal_rule
from hybitc.inference.net.chances import Chance
from hybitc.rewrite.net.groups import Leaves
from hybitc.rewrite.plates import counts_of

_LARGEST_TABLE = 1 << 10  # outcomes of one query at one point
_USUAL_SUM = 128  # values of a convolution, whose window is known only once the point is counted
_LONGEST_SUM = 1 << 12
_SUM_REACH = 7.0  # conditional sds on each side that a convolution's window holds, beyond its longest term
_REPEATS = 4  # draws at each point, which are cheap beside its count
_SHARED = -1  # stands for the discrete draws that are in no group


class Outcomes(NamedTuple):
    """Arrays that broadcast to (outcome, point)."""

    columns: list[Array]
    shares: Floats

    def expected(self, values: Array) -> Floats:
        return np.asarray(np.where(self.shares > 0, values * self.shares, 0.0).sum(axis=0))


class _Table(NamedTuple):
    """Some draws of one group, or some shared ones. All that is read of them may be one `normal` node."""

    group: int
    draws: tuple[Node, ...]
    normal: Node | None = None


class _Reading(NamedTuple):
    """With no `tables`, it reads `sampled` draws. With a `total`, each table has one of its `terms`."""

    roots: tuple[Node, ...]
    steps: list[Node]
    exact: bool  # whether discrete reals decide something, so that they must be Fractions
    tables: list[_Table]
    sampled: frozenset[Node] = frozenset()
    total: Node | None = None
    terms: Sequence[list[tuple[Node, int]]] = ()
    offset: int = 0


def _outcomes_of(reading: _Reading, known: dict[Node, Any], shares: Floats) -> Outcomes:
    for node in reading.steps:
        if isinstance(node.op, ops.Row):
            known[node] = np.arange(len(counts_of(node)))[:, None]
        elif node not in known or (reading.exact and not node.continuous):
            known[node] = evaluate_op(node, [known[argument] for argument in node.args], reading.exact)
    columns: list[Any] = [np.atleast_2d(known[root]) for root in reading.roots]
    if isinstance(op := reading.roots[0].op, Chance):
        chances = np.broadcast_arrays(columns[0] * shares, (1 - columns[0]) * shares)
        sides = np.repeat([op.side, not op.side], len(chances[0]))
        return Outcomes([sides[:, None]], np.vstack(chances))
    # Only a fault varies by row, and it holds if it does in any.
    pairs = zip(reading.roots, columns, strict=True)
    return Outcomes([c.any(axis=0, keepdims=True) if root.rows else c for root, c in pairs], shares)


class Reader:
    """Reads each tuple of nodes. If `jointly`, all of them are read from one draw at each point."""

    def __init__(self, density: Density, wanted: Iterable[tuple[Node, ...]], jointly: bool = False) -> None:
        self.density, self.model = density, density.model
        self.leaves = [*density.leaves, *self.model.scores]
        self._outer, self._under = frozenset(self.leaves), Leaves()
        self._rules = {rule.group.row: place for place, rule in enumerate(density.rules)}
        self._counted = frozenset(density.lowering.steps)
        self.repeats = 1 if jointly else _REPEATS
        self.readings = [self._reading(roots, jointly) for roots in wanted]
        self._sampled = sorted(
            frozenset[Node]().union(*(r.sampled for r in self.readings)), key=lambda n: n.id
        )
        asked = [self._discrete(table.draws) for reading in self.readings for table in reading.tables]
        asked += [self._discrete([draw]) for draw in self._sampled]
        self.asked = [draws for draws in dict.fromkeys(asked) if draws]
        if self._sampled and not self.asked:
            self.asked = [(draw,) for draw in list(density.lowering.laws)[:1]]

    @property
    def rules_read(self) -> set[int]:
        """Those whose own nodes some reading takes."""
        return set(map(self._rule, [*self._sampled, *(table.draws[0] for table in self._counted_tables)]))

    @property
    def rules_tabulated(self) -> set[int]:
        """Those among them whose nodes are a reading's outcomes."""
        return {self._rule(draw) for table in self._counted_tables for draw in table.draws if draw.continuous}

    @property
    def _counted_tables(self) -> list[_Table]:
        return [table for reading in self.readings for table in reading.tables if not table.normal]

    @property
    def entries(self) -> float:
        """Of the widest array that reading takes, for each point."""
        rows = (int(row.hi) + 1 for reading in self.readings for root in reading.roots for row in root.rows)
        return max([1, *rows, *self._outcomes(), len(self._sampled) * self.repeats // 8])

    @property
    def outcomes(self) -> float:
        """Of all the readings at one point."""
        return sum(self._outcomes())

    def _outcomes(self) -> Iterator[float]:
        for reading in self.readings:
            yield (
                _USUAL_SUM
                if reading.total
                else self.repeats
                if reading.sampled
                else math.prod(map(self._size, reading.tables))
            )

    def _leaf(self, draw: Node) -> Node:
        member = self.model.members.get(draw)
        return member.leaf if member else draw

    def _discrete(self, draws: Iterable[Node]) -> Asked:
        return tuple(self._leaf(draw) for draw in draws if not draw.continuous)

    def _rule(self, draw: Node) -> int:
        return next((self._rules[row] for row in self._leaf(draw).rows), _SHARED)

    def _size(self, table: _Table) -> float:
        if table.normal:
            return NORMAL_NODES
        ranges = (self.density.counter.ranges.get(draw) or draw for draw in self._discrete(table.draws))
        place = self._rule(table.draws[0])
        rule = self.density.rules[place] if place != _SHARED else None
        return math.prod(float(each.hi - each.lo + 1) for each in ranges) * (
            node_count(len(rule.leaves), rule.level) * rule.peak_count if rule else 1
        )

    def _tables(self, draws: frozenset[Node]) -> list[_Table] | None:
        """None if they are not independent given the point."""
        parts: dict[int, list[Node]] = defaultdict(list)
        for draw in sorted(draws, key=lambda node: node.id):
            place = self._rule(draw)
            if draw.rows or (
                place != _SHARED
                and not self._outer.issuperset(self._under(*self.density.rules[place].boundary))
            ):
                return None
            parts[self.model.members[draw].group if place != _SHARED else _SHARED].append(draw)
        return [_Table(group, tuple(part)) for group, part in parts.items()]

    def _reading(self, roots: tuple[Node, ...], jointly: bool) -> _Reading:
        def reading(given: frozenset[Node], tables: list[_Table]) -> _Reading:
            steps = steps_to(roots, self._outer | given)
            decisions = (node.args for node in steps if node.op in ops.DECISIONS)
            exact = any(
                any(a.type == "real" for a in args) and not any(a.continuous for a in args)
                for args in decisions
            )
            return _Reading(roots, steps, exact, tables)

        inner = self._under(*roots) - self._outer
        tables = None if jointly else self._tables(inner)
        short = [table._replace(normal=self._normal_under(roots, table)) for table in tables or ()]
        if tables is not None and (len(short) < 2 or math.prod(map(self._size, short)) <= _LARGEST_TABLE):
            if all(self._size(table) <= 64 * _LARGEST_TABLE for table in short):
                return reading(inner.union(table.normal for table in short if table.normal), short)
        elif tables and len(roots) == 1 and (total := self._whole_sum(roots[0])):
            terms, offset = linear((total, 1), discrete=True, sums=math.inf)
            parts: dict[int, list[tuple[Node, int]]] = defaultdict(list)
            for term, weight in terms.items():
                own = self._tables(self._under(term) - self._outer) or []
                parts[own[0].group if len(own) == 1 and term.type != "real" else -2].append(
                    (term, int(weight))
                )
            if -2 not in parts and all(self._size(table) <= _LONGEST_SUM for table in tables):
                ordered = [parts[table.group] for table in tables]
                return reading(frozenset([total]), tables)._replace(
                    total=total, terms=ordered, offset=int(offset)
                )
        if tables and (state := self._state_under(roots)):
            return reading(frozenset([state]), [_Table(_SHARED, (state,))])
        return reading(inner, [])._replace(sampled=inner)

    def _normal_under(self, roots: tuple[Node, ...], table: _Table) -> Node | None:
        """The one affine function through which they read a normal group. A rule on one axis serves it."""
        place, draws = self._rule(table.draws[0]), frozenset(table.draws)
        if place == _SHARED or not self.density.rules[place].is_normal:
            return None
        varying = ancestors(roots, lambda node: not draws.isdisjoint(self._under(node)))
        affine, inside = set(draws), set(varying)
        for node in varying:
            slopes = [None if argument in inside else 1 for argument in node.args]
            is_own = self._under(node) - self._outer <= draws and not node.rows
            if is_own and affine.issuperset(inside.intersection(node.args)) and node.op.slopes(*slopes):
                affine.add(node)
        read = affine.intersection([*roots, *(a for node in inside - affine for a in node.args)])
        return read.pop() if len(read) == 1 else None

    def _state_under(self, roots: tuple[Node, ...]) -> Node | None:
        """The one state of a chain through which alone they read counted draws. The count has its law."""
        found, seen, pending = set(), set(roots), list(roots)
        while pending:
            node = pending.pop()
            if self._outer.issuperset(under := self._under(node)):
                continue
            is_small = node.type in ("bool", "int") and node.hi - node.lo < _LARGEST_TABLE
            if is_small and node in self._counted and self._outer.isdisjoint(under) and not node.rows:
                found.add(node)
            elif node.is_draw or len(found) > 1:
                return None
            else:
                pending += set(node.args) - seen
                seen.update(node.args)
        return found.pop() if len(found) == 1 else None

    def _whole_sum(self, node: Node) -> Node | None:
        """The whole-number sum through which alone the node depends on counted draws."""
        while (
            len(inner := {a for a in node.args if not self._outer.issuperset(self._under(a))}) == 1
            and not node.is_draw
        ):
            (node,) = inner
        return node if node.type == "int" and node.op in (ops.ADD, ops.SUB) else None

    def read(self, points: Floats, counted: Counted, generator: np.random.Generator) -> Iterator[Outcomes]:
        given: dict[Node, Any] = dict(zip(self.leaves, points[:, None], strict=False))
        direct = dict(given)  # what queries of the point alone have in common
        drawn: dict[Node, Any] = {}
        for reading in self.readings:
            shares = np.ones((1, 1))
            if reading.sampled:
                drawn = drawn or given | self._draw(counted, generator)
                known, shares = drawn, np.full((self.repeats, 1), 1 / self.repeats)
            elif reading.total:
                values, shares = self._convolved(reading, given, counted)
                known = given | {reading.total: values}
            elif reading.tables:
                own, shares = self._product(reading.tables, given, counted)
                known = given | own
            else:
                known = direct
            yield _outcomes_of(reading, known, shares)

    @property
    def direct(self) -> list[bool]:
        """Which readings are of the point alone."""
        return [not (reading.tables or reading.sampled) for reading in self.readings]

    def read_directly(self, points: Floats, places: Iterable[int]) -> Iterator[Outcomes]:
        """Those readings, which need no count."""
        known: dict[Node, Any] = dict(zip(self.leaves, points[:, None], strict=False))
        return (_outcomes_of(self.readings[place], known, np.ones((1, 1))) for place in places)

    def _table(self, table: _Table, counted: Counted) -> tuple[dict[Node, Array], Floats]:
        discrete = [draw for draw in table.draws if not draw.continuous]
        if table.group == _SHARED:
            values, shares = counted.shared.conditional(self._discrete(discrete))
            return {draw: column[:, None] for draw, column in zip(discrete, values, strict=True)}, shares.T
        rule, place = self._rule(table.draws[0]), self.model.members[table.draws[0]].place
        count, leaves = counted.groups[rule], self.density.rules[rule].leaves
        values, given_node = count.discrete.conditional(self._discrete(discrete))
        shares = count.node_shares(place)[:, None] * given_node[place if discrete else 0].swapaxes(1, 2)
        if len(discrete) == len(table.draws):
            return {draw: column[:, None] for draw, column in zip(discrete, values, strict=True)}, shares.sum(
                axis=0
            )
        nodes, outcomes, size = shares.shape
        found = {draw: np.tile(column, nodes)[:, None] for draw, column in zip(discrete, values, strict=True)}
        for draw in set(table.draws) - set(discrete):
            found[draw] = np.repeat(count.points[leaves.index(self._leaf(draw)), place], outcomes, axis=0)
        return found, shares.reshape(-1, size)

    def _normal(
        self, table: _Table, given: dict[Node, Any], counted: Counted, turn: int
    ) -> tuple[dict[Node, Array], Floats]:
        rule, place = self._rule(table.draws[0]), self.model.members[table.draws[0]].place
        count, leaves, probes = counted.groups[rule], self.density.rules[rule].leaves, dict(given)
        assert table.normal and count.peaks
        for draw in table.draws:  # at the mode, and then an sd along each of its axes
            centre, axis = count.peaks.centre[:, place], leaves.index(self._leaf(draw))
            probes[draw] = np.vstack([centre[axis], centre[axis] + count.peaks.scale[place, :, axis].T])
        values = value_of(table.normal, probes)
        scores, shares = normal_rule(values.shape[1], count.seed or 0, turn)
        return {table.normal: values[0] + np.linalg.norm(values[1:] - values[0], axis=0) * scores}, shares

    def _product(
        self, tables: list[_Table], given: dict[Node, Any], counted: Counted
    ) -> tuple[dict[Node, Array], Floats]:
        (values, shares), *others = (
            self._normal(table, given, counted, turn) if table.normal else self._table(table, counted)
            for turn, table in enumerate(tables)
        )
        for more, own in others:
            values = {draw: np.repeat(array, len(own), axis=0) for draw, array in values.items()}
            values |= {draw: np.tile(array, (len(shares), 1)) for draw, array in more.items()}
            shares = (shares[:, None] * own).reshape(-1, shares.shape[-1])
        return values, shares

    @quiet
    def _convolved(self, reading: _Reading, given: dict[Node, Any], counted: Counted) -> tuple[Array, Floats]:
        """A product of discrete Fourier transforms, whose period is unwrapped round each point's mean."""
        parts: dict[Any, tuple[Any, Floats]] = {}
        repeats: Counter[Any] = Counter()
        for table, terms in zip(reading.tables, reading.terms, strict=True):
            member = self.model.members.get(table.draws[0])
            key = (
                member and member.place,
                *map(self._leaf, table.draws),
                *((self._leaf(t), w) for t, w in terms),
            )
            if key not in parts:
                drawn, shares = self._table(table, counted)
                known = given | drawn
                known = interpret(steps_to([term for term, _ in terms], known), known, evaluate_op)
                parts[key] = sum(weight * known[term].astype(np.int64) for term, weight in terms), shares
            repeats[key] += 1
        size = len(counted.log_density)
        mean, variance, longest = np.full(size, float(reading.offset)), np.zeros(size), 1
        for key, (values, shares) in parts.items():
            own = (values * shares).sum(axis=0)
            mean += repeats[key] * own
            variance += repeats[key] * (np.square(values - own) * shares).sum(axis=0)
            longest = max(longest, int(np.ptp(values)))
        weighty = counted.log_density > counted.log_density.max() - 30
        assert reading.total is not None
        window = min(
            2 * _SUM_REACH * math.sqrt(variance[weighty].max(initial=0)) + 2 * longest,
            reading.total.hi - reading.total.lo,
        )
        period = 16 * (int(window) // 16 + 1)
        spectrum = np.ones((period // 2 + 1, size), complex)
        turns = np.exp(-2j * np.pi * np.arange(period) / period)
        for key, (values, shares) in parts.items():
            phases = turns[np.multiply.outer(np.arange(len(spectrum)), values) % period]
            own = phases[..., 0] @ shares if values.shape[1] == 1 else (phases * shares).sum(axis=1)
            for bit in bin(repeats[key])[:1:-1]:  # by squaring, which is far quicker than a complex power
                spectrum, own = spectrum * own if bit == "1" else spectrum, own * own
        first = np.rint(mean) - period // 2
        first = np.maximum(
            np.minimum(first, float(reading.total.hi) - period + 1), float(reading.total.lo)
        ).astype(np.int64)
        values = first + (np.arange(period)[:, None] + reading.offset - first) % period
        shares = np.fft.irfft(spectrum, period, axis=0)
        return values, np.where(shares > 1e-14, shares, 0.0)

    def _draw(self, counted: Counted, generator: np.random.Generator) -> dict[Node, Array]:
        size = len(counted.log_density)
        point = np.broadcast_to(np.arange(size), (self.repeats, size))
        found, words = counted.shared.sample([point], generator)
        for place, (count, scope) in enumerate(zip(counted.groups, counted.scopes, strict=True)):
            draws = [draw for draw in self._sampled if self._rule(draw) == place]
            if not draws:
                continue
            batch = np.ravel_multi_index(
                [*(words[word] for word in scope[:-1]), point], [word.size for word in scope]
            )
            members = [self.model.members.get(draw) for draw in draws]
            # A draw of a plate from the source is read in all its rows, once.
            rows = {m.group: m.place for m in members if m} or dict(enumerate(range(len(count.log_totals))))
            sums = {row: np.cumsum(count.node_shares(row), axis=0)[:-1, batch] for row in set(rows.values())}
            nodes = np.array(
                [(sums[row] < generator.random(batch.shape)).sum(axis=0) for row in rows.values()]
            )
            at = np.array(list(rows.values()))[:, None, None], nodes, batch
            own = dict(zip(self.density.rules[place].leaves, count.points, strict=True))
            discrete = count.discrete.sample(list(at), generator)[0]
            order = {group: k for k, group in enumerate(rows)}
            for draw, member in zip(draws, members, strict=True):
                leaf = self._leaf(draw)
                pick: Any = order[member.group] if member else (slice(None), 0)
                found[draw] = (
                    own[leaf][
                        at[0][pick] if member else at[0][:, 0], nodes[pick], batch if member else batch[0]
                    ]
                    if leaf in own
                    else discrete[leaf][pick]
                )
        return found
