"""Equal forms of the operations in which floats would underflow, overflow or cancel.

As written, `log(exp(-1000))` is the log of 0, and `exp(x) / (1 + exp(x))` has no value from x = 710.
"""

from __future__ import annotations

from collections.abc import Sequence

from hybitc.graph import operations as ops
from hybitc.graph.builder import Graph
from hybitc.graph.magnitudes import PLAIN_DEGREE, Magnitudes, is_exponential
from hybitc.graph.nodes import Node, Operation
from hybitc.graph.operations.arithmetic import is_number
from hybitc.graph.outward import nonzero

_STEEP_DEGREE = 16
_HIGHEST_PLAIN_POWER = 1e4  # of 1 - x, whose rounding error it multiplies
_HIGHEST_EXACT_DEGREE = 100
_MOST_TERMS = 64
_INEXACT = frozenset({ops.EXP, ops.EXPM1, ops.SIGMOID, ops.LOG, ops.SQRT, ops.SIN, ops.COS})


class StableForms:
    def __init__(self, graph: Graph) -> None:
        self.graph = graph
        self.magnitudes = Magnitudes(graph)
        self._inexact: set[Node] = set()
        self._seen = 0

    def is_steep(self, node: Node) -> bool:
        """Whether it may leave the floats. Rational arithmetic on discrete values keeps its exact ties."""
        if node.type != "real" or self.magnitudes.degree(node) <= _STEEP_DEGREE:
            return False
        return node.continuous or self._is_inexact(node)

    def _is_inexact(self, root: Node) -> bool:
        for node in self.graph.nodes[self._seen : root.id + 1]:
            if node.op in _INEXACT or (node.type == "real" and not self._inexact.isdisjoint(node.args)):
                self._inexact.add(node)
        self._seen = max(self._seen, root.id + 1)
        return root in self._inexact

    def form(self, operation: Operation, args: Sequence[Node]) -> Node | None:
        """The operation on arguments that are stable already, or None if it is stable as it is."""
        found = self._form(operation, args)
        return found if found is None or operation in (ops.LT, ops.LE) else self.graph.widen(found, "real")

    def _form(self, operation: Operation, args: Sequence[Node]) -> Node | None:
        match operation:
            case ops.LOG:
                return self._log(*args)
            case ops.SUB if is_number(args[0], 1):
                return self._complement(args[1])
            case ops.SUB if is_exponential(args[0]) and is_number(args[1], 1):
                return self.graph.op(ops.EXPM1, self.magnitudes.of(args[0]).log)
            case ops.SUB if all(map(is_exponential, args)) and args[0] is not args[1]:
                return self._difference(*args)
            case ops.MUL if self._may_offset(*args):
                return self.magnitudes.value(self.magnitudes.product(*map(self.magnitudes.of, args)))
            case ops.DIV:
                return self._quotient(*args)
            case ops.POW:
                return self._power(*args)
            case ops.LT | ops.LE:
                return self._comparison(operation, *args)
        return None

    def _difference(self, first: Node, second: Node) -> Node | None:
        """Two exponentials cancel where a factor of both their exponents is near 0."""
        a, b = map(self.magnitudes.of, (first, second))
        if _factors(a.log).isdisjoint(_factors(b.log)):
            return None
        return self.magnitudes.value(self.magnitudes.sum(a, self.magnitudes.negated(b)))

    def _may_offset(self, a: Node, b: Node) -> bool:
        """Whether one may overflow just where the other makes up for it."""
        is_step = a.newest != b.newest and any(side.op in (ops.ADD, ops.SUB) for side in (a, b))
        return self.is_steep(a) and self.is_steep(b) and not is_step

    def _log(self, x: Node) -> Node | None:
        if self.magnitudes.degree(x) <= PLAIN_DEGREE and not self.magnitudes.excess_over_one(x):
            return self.magnitudes.near_one(x) if x.positive else None
        return self.magnitudes.of(x).log

    def _complement(self, p: Node) -> Node | None:
        op = self.graph.op
        if p.op is ops.SIGMOID:
            return op(ops.SIGMOID, op(ops.NEG, *p.args))
        if p.op is ops.NEG and p.args[0].op is ops.EXPM1:
            return op(ops.EXP, *p.args[0].args)
        if p.op is ops.EXP or is_exponential(p) or (p.op is ops.POW and p.positive and self.is_steep(p)):
            return op(ops.NEG, op(ops.EXPM1, self.magnitudes.of(p).log))
        return None

    def log_odds(self, p: Node) -> Node:
        rest = self._complement(p) or self.graph.op(ops.SUB, self.graph.const(1), p)
        return self.graph.op(ops.SUB, self.magnitudes.of(p).log, self.magnitudes.of(rest).log)

    def _quotient(self, top: Node, bottom: Node) -> Node | None:
        terms = _terms(bottom, top)
        if not any(map(self.is_steep, terms)):
            return None
        op, of = self.graph.op, self.magnitudes.of
        # A share is a sigmoid, which keeps its complement.
        own = next((t for t in terms if t is top or (top.is_const and is_number(t, top.value))), None)
        if own and len(terms) > 1 and all(term.positive for term in terms):
            terms.remove(own)
            return op(ops.SIGMOID, op(ops.SUB, of(top).log, of(self.graph.fold(ops.ADD, terms)).log))
        if self.is_steep(top) and self.is_steep(bottom) and (bottom.continuous or bottom.positive):
            return self.magnitudes.value(self.magnitudes.quotient(of(top), of(bottom)))
        return None

    def exact_ratio(self, x: Node) -> Node | None:
        """A ratio of high powers of discrete values, for a use in which its ties do not matter."""
        if x.op is not ops.DIV or x.continuous or not nonzero(x.args[1]):
            return None
        is_high = all(self.magnitudes.degree(side) > _HIGHEST_EXACT_DEGREE for side in x.args)
        return self.magnitudes.value(self.magnitudes.of(x)) if is_high else None

    def _power(self, base: Node, exponent: Node) -> Node | None:
        if not base.positive:
            return None
        is_high = max(-exponent.lo, exponent.hi) > _HIGHEST_PLAIN_POWER
        if (
            (is_high and self.magnitudes.near_one(base))
            or self.is_steep(base)
            or self.magnitudes.excess_over_one(base)
        ):
            return self.graph.op(ops.EXP, self.graph.op(ops.MUL, exponent, self.magnitudes.of(base).log))
        return None

    def _comparison(self, operation: Operation, a: Node, b: Node) -> Node | None:
        graph = self.graph
        if a.op == b.op and a.op in (ops.EXP, ops.SIGMOID):
            return graph.op(operation, *a.args, *b.args)
        if not all(self.is_steep(side) or is_number(side, 0) for side in (a, b)):
            return None
        if (decided := graph.op(operation, a, b)).is_const:
            return decided
        return graph.op(operation, self.magnitudes.of(graph.op(ops.SUB, a, b)).sign, graph.const(0))


def _factors(product: Node) -> set[Node]:
    """The continuous values that a short product is made of."""
    found: set[Node] = set()
    pending = [product]
    while pending and len(found) < _MOST_TERMS:
        node = pending.pop()
        if node.continuous and node not in found:
            found.add(node)
            pending += (
                node.args if node.op in (ops.MUL, ops.NEG) else node.args[:1] if node.op is ops.DIV else ()
            )
    return found


def _terms(total: Node, whole: Node) -> list[Node]:
    terms: list[Node] = []
    pending = [total]
    while pending:
        node = pending.pop()
        if node.op is ops.ADD and node is not whole and len(terms) + len(pending) < _MOST_TERMS:
            pending += node.args
        else:
            terms.append(node)
    return terms
