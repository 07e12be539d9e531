"""Writes each comparison of continuous values as `form < constant`, with equal forms shared.

One word then decides all comparisons of a form, so that `x < y` and `y < x` never both hold.
"""

from __future__ import annotations

import math
from fractions import Fraction

from hybitc.graph import operations as ops
from hybitc.graph.affine import Linear, build, linear
from hybitc.graph.builder import Graph
from hybitc.graph.cases import arms
from hybitc.graph.model import Condition
from hybitc.graph.nodes import Node, Operation
from hybitc.graph.walk import bottom_up
from hybitc.rewrite.branches import MOST_JOINED, axes_under
from hybitc.rewrite.laws import law_of, support_of
from hybitc.rewrite.weighted import Weighted

_MOST_CASES = 16
_MOST_PLAIN_CASES = 128  # for a tree of branches with no arithmetic between them, such as a maximum


def threshold(node: Node) -> tuple[Node, Fraction, bool] | None:
    """The form, the constant and whether equality counts, if `node` compares a continuous value."""
    if node.op in (ops.LT, ops.LE) and node.args[0].continuous and node.args[1].is_const:
        return node.args[0], node.args[1].value, node.op is ops.LE
    return None


def has_decisions(nodes: list[Node]) -> bool:
    watched = ops.DECISIONS | {ops.MIN, ops.MAX}
    return any(node.op in watched and (node.args[0].continuous or node.args[-1].continuous) for node in nodes)


def normalise_comparisons(model: Weighted, nodes: list[Node]) -> None:
    model.transform(nodes, _Normaliser(model, nodes).rewrite)
    _keep_tightest(model)


def _difference(*parts: tuple[Node, Fraction | int]) -> Linear:
    """A sum of many draws stays whole, since it is computed in steps that other values share."""
    is_short = axes_under([node for node, _ in parts], MOST_JOINED) is not None
    return linear(*parts) if is_short else linear(*parts, sums=0)


def _tree_size(root: Node) -> int:
    """How many values a tree of branches chooses between."""
    size, pending = 0, [root]
    while pending and size <= _MOST_PLAIN_CASES:
        node = pending.pop()
        size += 1
        if node.continuous and node.op in ops.BRANCHING:
            pending += node.args[node.op in (ops.SELECT, ops.PICK) :]
    return size


def _continuous_parts(node: Node) -> tuple[Node, ...]:
    return () if node.is_draw or not node.continuous else node.args


class _Normaliser:
    def __init__(self, model: Weighted, nodes: list[Node]) -> None:
        self.graph: Graph = model.graph
        self.users = model.users(nodes)
        self.counts: dict[Node, tuple[int, bool]] = {}
        self.only_compared: set[Node] = set()

    def rewrite(self, node: Node, args: tuple[Node, ...]) -> Node | None:
        op = self.graph.op
        if node.is_draw or node.rows:
            return None
        if not any(argument.continuous for argument in args):
            return self._compare_floor(node.op, *args) if node.op in ops.COMPARISONS else None
        if node.op in ops.COMPARISONS:
            return self._relate(node.op, *args)
        if node.op in (ops.FLOORDIV, ops.MOD):
            quotient = op(ops.FLOOR, op(ops.DIV, *args))
            return (
                quotient if node.op is ops.FLOORDIV else op(ops.SUB, args[0], op(ops.MUL, args[1], quotient))
            )
        if node.op is ops.FLOOR and self._is_only_compared(node):
            self.only_compared.add(op(ops.FLOOR, *args))
        if node.op in (ops.MIN, ops.MAX) and not (args[0].atomless and args[1].atomless):
            return self._clamp(node.op, *args)
        return None

    def _clamp(self, operation: Operation, a: Node, b: Node) -> Node:
        """A bound that holds with positive probability is a branch, so that its point mass is exact."""
        op = self.graph.op
        free, bound = (a, b) if a.atomless or not b.continuous else (b, a)
        inside = (
            self._relate(ops.LT, free, bound) if operation is ops.MIN else self._relate(ops.LT, bound, free)
        )
        if not bound.continuous:  # the centre of a cell that the bound cuts may lie beyond it
            free = op(
                ops.SUB if operation is ops.MIN else ops.ADD, bound, op(ops.ABS, op(ops.SUB, free, bound))
            )
        return op(ops.SELECT, inside, free, bound)

    def _relate(self, operation: Operation, a: Node, b: Node) -> Node:
        op = self.graph.op
        if any(side.is_const and side.value in (math.inf, -math.inf) for side in (a, b)):
            return self.graph.false if operation is ops.EQ else op(operation, a, b)
        difference = _difference((a, 1), (b, -1))
        if operation is not ops.EQ:
            return self._negative(difference, operation is ops.LE)
        return op(ops.AND, self._negative(difference, True), op(ops.NOT, self._negative(difference, False)))

    def _negative(self, value: Linear, or_zero: bool) -> Node:
        graph, op = self.graph, self.graph.op
        terms, constant = value
        forks = [term for term in terms if term.continuous and term.op in ops.BRANCHING]
        if forks and self._worth_splitting(terms):
            fork = forks[0]
            rest = [(term, weight) for term, weight in terms.items() if term is not fork]
            rest.append((graph.const(constant), Fraction(1)))
            cases = arms(graph, fork)
            results = [self._negative(_difference((arm, terms[fork]), *rest), or_zero) for _, arm in cases]
            if fork.op is ops.SELECT:
                return op(ops.SELECT, fork.args[0], *results)
            if fork.op is ops.PICK:
                return op(ops.PICK, fork.args[0], *results)
            return op(ops.AND if (fork.op is not ops.MIN) == (terms[fork] > 0) else ops.OR, *results)
        if len(terms) == 1 and (ratio := next(iter(terms))).op is ops.DIV and ratio.args[1].atomless:
            return self._negative_ratio(ratio, terms[ratio], constant, or_zero)
        smooth = [term for term in terms if term.continuous]
        if not smooth:
            return op(ops.LE if or_zero else ops.LT, build(graph, terms), graph.const(-constant))
        if (known := self._by_support(value)) is not None:
            return known
        lead = terms[min(smooth, key=lambda term: term.id)]
        form = build(graph, {term: weight / lead for term, weight in terms.items()})
        inclusive = not form.atomless and or_zero == (lead > 0)
        below = op(ops.LE if inclusive else ops.LT, form, graph.const(-constant / lead))
        return below if lead > 0 else op(ops.NOT, below)

    def _by_support(self, value: Linear) -> Node | None:
        """A draw lies strictly between its own random ends, though its cells may reach past them."""
        draw = max(value.terms, key=lambda term: term.id)
        if not draw.is_draw or not draw.continuous:
            return None
        weight = value.terms[draw]
        for is_upper, end in enumerate(support_of(self.graph, law_of(self.graph, draw))):
            if not end.is_const and linear((draw, weight), (end, -weight)) == value:
                return self.graph.const((weight > 0) == is_upper)
        return None

    def _negative_ratio(self, ratio: Node, weight: Fraction, constant: Fraction, or_zero: bool) -> Node:
        """Multiplied out, a comparison of a ratio has no pole."""
        top, bottom = ratio.args
        as_is, reversed_ = (
            self._negative(linear((top, sign * weight), (bottom, sign * constant)), or_zero)
            for sign in (1, -1)
        )
        return self.graph.op(ops.SELECT, self._negative(linear((bottom, 1)), False), reversed_, as_is)

    def _worth_splitting(self, terms: dict[Node, Fraction]) -> bool:
        if len(terms) == 1:
            return _tree_size(*terms) <= _MOST_PLAIN_CASES
        counts = [self._count(term) for term in terms]
        plain = all(is_plain for _, is_plain in counts)
        cases = math.prod(count for count, _ in counts)
        if plain and len(terms) <= 2:
            return cases <= _MOST_PLAIN_CASES
        return cases <= _MOST_CASES and axes_under(terms, MOST_JOINED) is not None

    def _count(self, root: Node) -> tuple[int, bool]:
        """How many cases a value splits into, and whether they are bare draws and constants."""
        return bottom_up(root, self.counts, _continuous_parts, self._cases)

    def _cases(self, node: Node) -> tuple[int, bool]:
        counts, parts = self.counts, _continuous_parts(node)
        sizes = [counts[part][0] for part in parts]
        if node.op in ops.BRANCHING and parts:
            size = 2 * sizes[0] if node.op is ops.ABS else sum(sizes) - (node.op in (ops.SELECT, ops.PICK))
        else:
            size = math.prod(sizes)
        plain = not parts or (node.op in ops.BRANCHING and all(counts[part][1] for part in parts))
        return min(size, 1 << 20), plain

    def _is_only_compared(self, floor: Node) -> bool:
        pending = [floor]
        while pending:
            for user in self.users[pending.pop()]:
                if user is None or sum(not argument.is_const for argument in user.args) != 1:
                    return False
                if user.op not in ops.COMPARISONS:
                    if list(linear((user, 1), discrete=True).terms) != [floor]:
                        return False
                    pending.append(user)
        return True

    def _compare_floor(self, operation: Operation, a: Node, b: Node) -> Node | None:
        """`floor(e) < k` is `e < k`: a rounded reading is an interval, and needs no word for the floor."""
        if not self.only_compared or (not a.is_const and not b.is_const):
            return None
        terms, constant = linear((a, 1), (b, -1), discrete=True)
        if len(terms) != 1 or not self.only_compared.issuperset(terms):
            return None
        op = self.graph.op
        ((floor, weight),) = terms.items()
        level = -constant / weight
        below, at_most = (
            self._relate(ops.LT, floor.args[0], self.graph.const(k))
            for k in (math.ceil(level), math.floor(level) + 1)
        )
        if operation is ops.EQ:
            return op(ops.AND, at_most, op(ops.NOT, below))
        if weight > 0:
            return below if operation is ops.LT else at_most
        return op(ops.NOT, at_most if operation is ops.LT else below)


def bound_of(condition: Condition, graph: Graph) -> tuple[Node, Fraction, bool] | None:
    """The form, the constant and whether it is an upper bound, if the condition always bounds a form."""
    upper = condition.holds.op is not ops.NOT
    found = threshold(condition.holds if upper else condition.holds.args[0])
    if condition.guard is not graph.true or found is None or not found[0].atomless:
        return None
    return found[0], found[1], upper


def _keep_tightest(model: Weighted) -> None:
    """Of the many bounds that data put on one form, two matter."""
    tightest: dict[tuple[Node, bool], tuple[Fraction, Condition]] = {}
    others = []
    for condition in model.conditions:
        if (bound := bound_of(condition, model.graph)) is None:
            others.append(condition)
            continue
        form, level, upper = bound
        slack = level if upper else -level
        if (form, upper) not in tightest or slack < tightest[form, upper][0]:
            tightest[form, upper] = slack, condition
    model.conditions = others + [condition for _, condition in tightest.values()]
