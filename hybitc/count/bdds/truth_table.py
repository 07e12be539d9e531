"""A circuit's value for all values of its arguments, read off its BDDs."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from hybitc.bdd.compile import build
from hybitc.bdd.manager import Diagram
from hybitc.core.bits import FALSE, TRUE, BitProgram, Bits, Coin
from hybitc.core.circuits import Circuits
from hybitc.core.terms import Circuit, Word
from hybitc.count.bdds.weighted import check_fits

_WIDEST_MACHINE_WORD = 63  # bits that an int64 holds


class Tabulated(NamedTuple):
    values: NDArray[Any]
    nodes: int


def tabulate(circuit: Circuit, backend: str | None, memory_limit: int) -> Tabulated:
    """An axis for each distinct argument, over all values of its bits. Results saturate at their width."""
    args = tuple(dict.fromkeys(circuit.args))
    width = sum(word.width for word in args)
    check_fits(1 << width, memory_limit)
    program = BitProgram(memory_limit)
    for word in args:
        program.words[word] = [program.flip(Coin(0.0, 0.0, None)) for _ in range(word.width)]
    order = _order(circuit, program.words)
    roots = _saturated(program, circuit)
    diagram = build(program, order, roots, backend).read(roots)

    row_bit = {variable: position for position, variable in enumerate(reversed(order))}
    rows = np.zeros((), np.intp)
    for word in args:
        rows = np.add.outer(rows, _spread([row_bit[bit] for bit in program.words[word]]))
    values = np.zeros(rows.shape, np.int64 if circuit.out.width <= _WIDEST_MACHINE_WORD else object)
    columns = _truth_tables(diagram, width)
    for start in range(0, len(columns), 8):
        byte = np.zeros(1 << width, np.uint8)
        for column in reversed(columns[start : start + 8]):
            packed = np.frombuffer(column.to_bytes(max(len(byte) // 8, 1), "little"), np.uint8)
            byte += byte
            byte |= np.unpackbits(packed, count=len(byte), bitorder="little")
        values += np.asarray(byte[rows]).astype(values.dtype) << start
    values.flags.writeable = False
    return Tabulated(values, diagram.size)


def _order(circuit: Circuit, words: dict[Word, Bits]) -> Bits:
    """Sums and selections interleave their operands by significance; products and quotients do not."""
    if circuit.operation in ("multiply", "divide", "remainder"):
        return [bit for bits in reversed(words.values()) for bit in reversed(bits)]
    shifts = {word: int(k).bit_length() for word, k in zip(circuit.args, circuit.constants[1:], strict=False)}
    if circuit.operation == "if":
        shifts[circuit.args[0]] = max(word.width for word in words)
    heights = {bit: at for word, bits in words.items() for at, bit in enumerate(bits, shifts.get(word, 0))}
    return sorted(heights, key=lambda bit: -heights[bit])


def _saturated(program: BitProgram, circuit: Circuit) -> Bits:
    """The bits of `out`: all clear for a negative result, and all set for one that needs more."""
    circuits, width = Circuits(program), circuit.out.width
    bits, negative = circuits.evaluate(circuit)
    overflow = circuits.any(bits[width:])
    return [program.ite(negative, FALSE, program.ite(overflow, TRUE, bit)) for bit in bits[:width]]


def _spread(positions: list[int]) -> NDArray[np.intp]:
    """The numbers from 0 up, with their bits moved to the given positions."""
    spread = np.zeros(1, np.intp)
    for position in positions:
        spread = np.concatenate([spread, spread + (1 << position)])
    return spread


def _truth_tables(diagram: Diagram, variables: int) -> list[int]:
    """For each root, an integer whose bit r is the BDD's value where the variables spell r."""
    tables, heights = [0, 1], [0, 0]

    def widened(node: int, height: int) -> int:
        table = tables[node]
        for skipped in range(heights[node], height):
            table |= table << (1 << skipped)
        return table

    for node in diagram.inner_nodes():
        below = variables - 1 - diagram.level[node]
        tables.append(widened(diagram.low[node], below) | widened(diagram.high[node], below) << (1 << below))
        heights.append(below + 1)
    return [widened(root, variables) for root in diagram.roots]
