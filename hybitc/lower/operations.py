"""Chooses how an operation is computed: as a circuit on words, or inside the tables that use it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Callable, Hashable

import numpy as np

from hybitc.core.terms import WIDEST_LISTED, Lookup, Program, Scope
from hybitc.graph import operations as ops
from hybitc.graph import scalars
from hybitc.graph.affine import slopes_of
from hybitc.graph.nodes import Array, Node
from hybitc.lower.lattice import Arithmetic, Exact, Lattice, common_step
from hybitc.lower.ranges import Ranges
from hybitc.lower.values import (
    ROW,
    Value,
    Window,
    derive,
    distinct_values,
    entries,
    evaluate,
    on_lattice,
    require_table,
    union,
)

_LARGEST_TABULATED = 1 << 22  # entries; beyond this, even a circuit with many unused values is better
_LARGEST_SHARED = 1 << 16  # entries of the tables that expressions of the same words may share
_SHARED_AFTER = 3  # expressions of the same words, each of which gets a circuit
_LARGEST_REMEMBERED = 256  # values; a longer table takes as long to compare as to compute
_CIRCUITS: dict[object, Callable[..., Lattice]] = {
    ops.MUL: Arithmetic.multiply,
    ops.FLOORDIV: Arithmetic.floor_divide,
    ops.MOD: Arithmetic.modulo,
    ops.MIN: Arithmetic.minimum,
    ops.MAX: Arithmetic.maximum,
    ops.ABS: Arithmetic.absolute,
    ops.FLOOR: Arithmetic.floor,
    ops.LT: Arithmetic.less,
    ops.LE: Arithmetic.less_equal,
    ops.EQ: Arithmetic.equal,
    ops.AND: Arithmetic.logical_and,
    ops.OR: Arithmetic.logical_or,
    ops.NOT: Arithmetic.logical_not,
    ops.SELECT: Arithmetic.select,
}


class Operations:
    def __init__(self, program: Program, arithmetic: Arithmetic) -> None:
        self.program = program
        self.arithmetic = arithmetic
        self._joins: Counter[Scope] = Counter()
        self._tables: dict[Hashable, Array | None] = {}
        self._ranges = Ranges(program)
        self._words: dict[Value, Value] = {}

    def apply(self, node: Node, args: tuple[Value, ...]) -> Value:
        support = union(args)
        if support and support[0].id == ROW:
            return derive(node, args)
        wide = any(argument.wide for argument in args)
        joins = support not in [argument.support for argument in args]
        if not (wide or joins):
            return self._tabulated(node, args, support) or self._relabelled(derive(node, args))
        if wide and (view := self._relabelled(derive(node, args))).lattice is not None:
            return view
        if not wide and not node.continuous and entries(support) <= _LARGEST_SHARED:
            # Words that many expressions join are tied anyway, and a word for each would tie more.
            self._joins[support] += 1
            if self._joins[support] > _SHARED_AFTER:
                return derive(node, args)
        result = self._circuit(node, args, forced=wide or entries(support) > _LARGEST_TABULATED)
        return result or derive(node, self.narrowed(args))

    def _tabulated(self, node: Node, args: tuple[Value, ...], support: Scope) -> Value | None:
        """A function of the whole numbers on one small word. A loop makes the same table many times."""
        if (
            len(support) != 1
            or support[0].size > _LARGEST_REMEMBERED
            or node.type == "real"
            or node.continuous
        ):
            return None
        key: list[Hashable] = [node.op, node.type, support[0].size]
        for argument in args:
            kind, array = argument.node.type, argument.array
            if argument.node.is_const:
                key.append(argument.node)
            elif kind == "real" or argument.node.continuous or argument.support != support:
                return None
            elif argument.lattice is not None and argument.lattice.word is support[0]:
                key.append((kind, *argument.lattice[:2]))
            elif array is not None and array.dtype != object:
                key.append((kind, array.dtype, array.tobytes()))
            else:
                return None
        if (known := tuple(key)) not in self._tables:
            self._tables[known] = derive(node, args).array
        return Value(node, support, args, self._tables[known])

    def narrowed(self, args: tuple[Value, ...]) -> tuple[Value, ...]:
        """The values, with a word for each discrete one that would bring several words to their union."""
        support = union(args)
        return tuple(
            self._own_word(value)
            if 1 < len(value.support) < len(support) and not value.node.continuous
            else value
            for value in args
        )

    def _own_word(self, value: Value) -> Value:
        if value not in self._words:
            distinct, places = distinct_values(value)
            is_narrower = len(distinct) < entries(value.support)
            self._words[value] = self._looked_up(value, distinct, places) if is_narrower else value
        return self._words[value]

    def ranked(self, value: Value) -> Value:
        """A discrete value on a word that counts its values from the least."""
        distinct, places = distinct_values(value)
        if len(value.support) == 1 and np.array_equal(places, np.arange(value.support[0].size)):
            return value
        return self._looked_up(value, distinct, places)

    def _looked_up(self, value: Value, distinct: Array, places: Array) -> Value:
        word = self.program.word(len(distinct))
        self.program.terms.append(Lookup(word, value.support, places))
        return Value(value.node, (word,), array=distinct)

    def _relabelled(self, view: Value) -> Value:
        """Gives an affine function of one lattice its own lattice, if circuits may come to need it."""
        if (view.wide or view.node.continuous) and sum(bool(argument.support) for argument in view.args) == 1:
            (varying,) = (argument for argument in view.args if argument.support)
            if varying.lattice is not None and (form := self._linear(view.node, view.args)):
                view.lattice, view.width = form
        return view

    def _linear(self, node: Node, args: tuple[Value, ...]) -> tuple[Lattice, Exact] | None:
        slopes = slopes_of(node)
        lattices = [self.lattice(argument, True) for argument in args] if slopes else [None]
        terms = [(slope, lattice) for slope, lattice in zip(slopes, lattices, strict=False) if lattice]
        if len(terms) < len(args):
            return None
        width = max(max(slope, -slope) * argument.width for slope, argument in zip(slopes, args, strict=True))
        return self.arithmetic.linear(0, terms), width

    def _circuit(self, node: Node, args: tuple[Value, ...], forced: bool) -> Value | None:
        if node.op is ops.AND or node.op is ops.OR:  # most of a long discrete program
            operands = [lattice for argument in args if (lattice := self.lattice(argument, forced))]
            if len(operands) == len(args):
                return on_lattice(node, _CIRCUITS[node.op](self.arithmetic, *operands), 0, False)
        if any(argument.node.continuous and argument.lattice is None for argument in args):
            return None
        if not forced and not _suits_circuit(node, args):
            return None
        square = node.op is ops.POW and args[1].node.is_const and args[1].node.value == 2
        if not (square or node.op is ops.PICK or node.op in _CIRCUITS or slopes_of(node)):
            return None
        known = [lattice for argument in args if (lattice := self.lattice(argument, forced))]
        if len(known) < len(args) or not (forced or _is_compact(node, known)):
            return None
        result: Lattice
        if form := self._linear(node, args):
            result, width = form
        else:
            if square:
                result = self.arithmetic.multiply(known[0], known[0])
            elif node.op is ops.PICK:
                result = self._pick(*known)
            elif node.op is ops.SELECT and node.type == "int":
                result = self._select(*known)
            else:
                result = _CIRCUITS[node.op](self.arithmetic, *known)
            width = result.step if node.continuous else 0
        return on_lattice(node, result, width, wide=bool(result.word and result.word.size > WIDEST_LISTED))

    def _select(self, condition: Lattice, a: Lattice, b: Lattice) -> Lattice:
        """Each arm counts only with the values that it has when it is taken."""
        ends: list[Exact] = []
        for arm, holds in ((a, True), (b, False)):
            steps = (0, arm.word.size - 1 if arm.word else 0)
            if condition.word and arm.word and 2 < arm.word.size <= WIDEST_LISTED:
                steps = self._ranges.given(arm.word, condition.word, holds)
            ends += [arm.offset + arm.step * step for step in steps]
        return self.arithmetic.select_within(condition, a, b, min(ends), max(ends))

    def _pick(self, index: Lattice, *options: Lattice) -> Lattice:
        result = options[-1]
        for place in reversed(range(len(options) - 1)):
            chosen = self.arithmetic.less_equal(index, self.arithmetic.constant(place))
            result = self.arithmetic.select(chosen, options[place], result)
        return result

    def lattice(self, value: Value, forced: bool) -> Lattice | None:
        """The value as offset + step × word, unless that would leave most of the word's values unused."""
        if value.lattice is not None or value.node.continuous:
            return value.lattice
        if value.node.is_const:
            number = value.node.value
            return None if scalars.infinite(number) else self.arithmetic.constant(scalars.exact(number))
        offset: Exact
        step: Exact
        if value.node.type == "bool":
            require_table(value.support)
            truths = evaluate([value], Window(value.support))[0] if value.array is None else value.array
            offset, step, places = 0, 1, truths.astype(np.intp)
        else:
            distinct, inverse = distinct_values(value)
            if len(distinct) > WIDEST_LISTED or any(map(scalars.infinite, distinct.tolist())):
                return None
            numbers = [scalars.exact(number) for number in distinct.tolist()]
            offset = numbers[0]
            step = common_step(number - offset for number in numbers)
            if (numbers[-1] - offset) // step > (1 << 60 if forced else max(16, 2 * len(distinct))):
                return None
            places = np.array([(number - offset) // step for number in numbers])[inverse]
        size = 2 if value.node.type == "bool" else int(places.max()) + 1
        if (
            len(value.support) == 1
            and value.support[0].size == size
            and np.array_equal(places, np.arange(size))
        ):
            word = value.support[0]
        else:
            word = self.program.word(size)
            self.program.terms.append(Lookup(word, value.support, places))
        value.lattice = Lattice(offset, step, word)
        return value.lattice


def _suits_circuit(node: Node, args: tuple[Value, ...]) -> bool:
    if node.continuous:
        return node.op in (ops.ADD, ops.SUB)
    return node.op is not ops.PICK and all(argument.node.type != "real" for argument in args)


def _is_compact(node: Node, lattices: list[Lattice]) -> bool:
    """Whether the circuit's word would have few values beside a table of the same result."""
    varying = [lattice for lattice in lattices[node.op is ops.SELECT :] if not lattice.is_constant]
    if node.type == "bool" or not varying:
        return True
    spans = [lattice.highest - lattice.lowest for lattice in varying]
    unit = common_step(lattice.step for lattice in varying)
    sizes = sum(span // lattice.step + 1 for span, lattice in zip(spans, varying, strict=True))
    if node.op in (ops.ADD, ops.SUB):
        return sum(spans) // unit <= 4 * sizes
    width = node.hi - node.lo
    if node.op is ops.SELECT:  # the node's own bounds know nothing of the ranges that counts are cut to
        arms = lattices[1:]
        width = min(width, max(arm.highest for arm in arms) - min(arm.lowest for arm in arms))
    return width <= 8 * sizes
