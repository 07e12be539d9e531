"""Each kind of draw as flips."""

from __future__ import annotations

import math
from collections.abc import Sequence
from fractions import Fraction
from functools import partial
from typing import Any

import numpy as np

from hybitc.core.terms import Flip, Observe, Program, Word
from hybitc.diagnostics.errors import HybitError
from hybitc.families.catalogue import FAMILIES
from hybitc.families.family import Family, Floats
from hybitc.families.numerics import log_sum, quiet
from hybitc.families.truncated import Truncated
from hybitc.graph.arrays import as_floats
from hybitc.graph.nodes import Node
from hybitc.graph.scalars import to_float
from hybitc.lower.bitblast.layout import Trimmed
from hybitc.lower.grid.cells import Blast, ChartCells, Counts
from hybitc.lower.grid.kernels import log_kernel, placeholder
from hybitc.lower.lattice import Arithmetic, Lattice
from hybitc.lower.values import Value, Window, entries, evaluate, on_lattice, require_table, union

WIDEST_DRAWN = 1 << 12  # a draw that is made of independent bits stays symbolic above this many values

_LARGEST_EAGER = 1 << 14
_NEGLIGIBLE = 80  # a wide geometric is cut where its tail falls below e to minus this


def has_own_bits(node: Node) -> bool:
    """Whether a discrete draw has so many values that it is made bit by bit."""
    family = node.draw.family
    if node.draw.truncated or any(not argument.is_const for argument in node.args):
        return False
    if family is FAMILIES["geometric"]:
        return bool(0 < node.args[0].value < Fraction(1, WIDEST_DRAWN))
    return family is FAMILIES["uniform_int"] and node.hi - node.lo >= WIDEST_DRAWN


def needs_counts(node: Node) -> bool:
    """Whether a discrete draw is cut to the values that matter."""
    return not node.continuous and node.hi - node.lo >= WIDEST_DRAWN and not has_own_bits(node)


class Draws:
    def __init__(self, program: Program, arithmetic: Arithmetic) -> None:
        self.program = program
        self.arithmetic = arithmetic
        self._tables: dict[Any, Floats] = {}  # a loop makes the same small table many times

    def _word(self, node: Node, size: int) -> Word:
        return self.program.word(size, node.draw.name, node.draw.span)

    def _flip(self, word: Word, parameters: tuple[Value, ...], key: Any, rows: Any, normalised: bool) -> None:
        """`rows` maps parameter arrays, whose last axis has length 1, to log weights over the word."""
        parents = union(parameters)
        scope = (*parents, word)

        def table(picks: Sequence[slice] | None) -> Any:
            arrays = evaluate(parameters, Window(scope, picks))
            logs = rows(*map(as_floats, arrays))
            return logs if picks is None else logs[..., picks[-1]]

        log_weights: Any = table
        if not parents:
            require_table(scope)
            key = (key, *(parameter.node for parameter in parameters))
            if key not in self._tables:
                self._tables[key] = table(None)
            log_weights = self._tables[key]
        elif entries(scope) <= _LARGEST_EAGER:
            arrays = [as_floats(array) for array in evaluate(parameters, Window(scope))]
            key = (key, *[(array.shape, array.tobytes()) for array in arrays])
            if key not in self._tables:
                self._tables[key] = rows(*arrays)
            log_weights = self._tables[key]
        self.program.terms.append(Flip(word, parents, log_weights, normalised))

    def discrete(
        self, node: Node, family: Family, parameters: tuple[Value, ...], counts: Counts | None
    ) -> Value:
        if has_own_bits(node):
            return self._bitwise(node)
        lo, hi = counts or (int(node.lo), int(node.hi))
        word = self._word(node, hi - lo + 1)
        require_table((word,))

        def rows(*arrays: Floats) -> Floats:
            valid, mended = family.sanitise(*arrays)
            logs = family.log_density(np.arange(word.size) + float(lo), *mended)
            # The ends take the tails beyond them, so that no parameter value loses weight unseen.
            if lo > node.lo:
                logs[..., :1] = family.log_cdf(np.array([float(lo)]), *mended)
            if hi < node.hi:
                logs[..., -1:] = family.log_sf(np.array([float(hi - 1)]), *mended)
            if counts is not None and union(parameters):
                _keep_strays(logs, family.bulk(*mended)[0], counts)
            return logs if valid is True else np.where(valid, logs, placeholder(word.size))

        if family is FAMILIES["uniform_int"] and not union(parameters):
            self.program.terms.append(Flip(word, (), np.full(word.size, -math.log(word.size))))
        else:
            self._flip(word, parameters, (family, lo, hi), rows, normalised=True)
        return on_lattice(node, Lattice(lo, 1, word), 0, wide=False)

    def _bitwise(self, node: Node) -> Value:
        """Expo0: the bits of a geometric, or of a uniform on a power of two, are independent."""
        uniform = node.draw.family is FAMILIES["uniform_int"]
        rate = 0.0 if uniform else math.log1p(-to_float(node.args[0].value))
        size = int(node.hi - node.lo) + 1 if uniform else 1 << math.ceil(math.log2(_NEGLIGIBLE / -rate))
        width = (size - 1).bit_length()
        bits = [self._word(node, 2) for _ in range(width)]
        for place, bit in enumerate(bits):
            odds = rate * 2.0 ** (width - 1 - place) if rate else 0.0
            self.program.terms.append(
                Flip(bit, (), np.array([0.0, odds]) - np.logaddexp(0, odds), place=-1 - place)
            )
        word = self.program.circuit(
            1 << width, "linear", tuple(bits), (0, *(1 << k for k in reversed(range(width))))
        )
        word.name, word.span = node.draw.name, node.draw.span
        lattice = Lattice(int(node.lo), 1, word)
        if size < word.size:
            fits = self.program.circuit(2, "less", (word,), (-size, 1))
            self.program.terms.append(Observe(fits, node.draw.span))
            self.program.log_scale += math.log(word.size / size)
            lattice = self.arithmetic.narrow(lattice, node.lo, node.hi)
            if lattice.word:
                lattice.word.name, lattice.word.span = word.name, word.span
        return on_lattice(node, lattice, 0, wide=True)

    def charted(self, node: Node, family: Family, parameters: tuple[Value, ...], cells: ChartCells) -> Value:
        word = self._word(node, len(cells))
        dependent = bool(union(parameters))

        def rows(*arrays: Floats) -> Floats:
            return log_kernel(family, cells, arrays, dependent)

        self._flip(word, parameters, (family, cells), rows, normalised=False)
        value = Value(node, (word,), array=cells.nodes)
        value.cells = cells
        return value

    def blasted(
        self, node: Node, family: Family, parameters: tuple[Value, ...], layout: Blast, pieces: int | None
    ) -> Value:
        """The paper's ⇝_b. A cell stands for its centre."""
        draw, (lo, hi, bits) = node.draw, layout
        step = (hi - lo) / (1 << bits)
        if union(parameters):
            if draw.pins.pieces or draw.pins.piece:
                raise HybitError(
                    "`pieces` and `piece` need a draw whose shape is known at compile time",
                    draw.span,
                    "leave them out: each cell of this draw gets its exact mass",
                )
            word = self._word(node, 1 << bits)
            require_table((word,))
            edges = float(lo) + float(step) * np.arange(word.size + 1)
            self._flip(word, parameters, (family, layout), partial(_log_masses, family, edges, layout), False)
        else:
            from hybitc.lower.bitblast.draw import blast
            from hybitc.lower.bitblast.graded import blast_graded

            numbers = [float(as_floats(array)) for array in evaluate(parameters, Window(()))]
            numbers = [float(number) for number in family.sanitise(*numbers)[1]]
            if isinstance(layout, Trimmed):
                self.program.log_scale += float(family.log_mass(float(lo), float(hi), *numbers))
            if isinstance(family, Truncated):
                family, numbers = family.base, numbers[:-2]
            pins, law = (draw.pins.pieces or pieces, draw.pins.piece), (family, tuple(numbers))
            graded = None if any(pins) else blast_graded(self.program, *law, layout, draw)
            word = graded or blast(self.program, *law, lo, hi, bits, *pins, draw.name, draw.span)
        return on_lattice(node, Lattice(lo + step / 2, step, word), step, wide=word.size > WIDEST_DRAWN)


@quiet
def _keep_strays(logs: Floats, centres: Floats, counts: Counts) -> None:
    """A row that lies outside the range puts its mass on the nearer end, so that the range grows to it."""
    for end, beyond in ((0, centres < counts.lo), (-1, centres > counts.hi)):
        strays = np.broadcast_to(beyond, (*logs.shape[:-1], 1))[..., 0]
        if strays.any():
            rows = logs[strays]
            missing = np.log(np.maximum(-np.expm1(log_sum(rows)), 0.0))
            logs[strays, end] = np.logaddexp(rows[:, end], missing)


@quiet
def _log_masses(family: Family, edges: Floats, layout: Blast, *arrays: Floats) -> Floats:
    valid, mended = family.sanitise(*arrays)
    logs = family.log_mass(edges[:-1], edges[1:], *mended)
    total = 0.0 if isinstance(layout, Trimmed) else log_sum(logs)[..., None]
    return np.where(valid & (total > -np.inf), logs - total, placeholder(len(edges) - 1))
