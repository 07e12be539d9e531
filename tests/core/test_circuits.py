import itertools

import pytest

from hybitc.core.bits import BitProgram
from hybitc.core.circuits import Circuits
from hybitc.core.expand import expand
from hybitc.core.terms import Circuit, Program
from tests.core.reference import MEMORY, circuit_value, exponential

CASES = [
    *((operation, (13, 7), ()) for operation in ("multiply", "divide", "remainder")),
    *((operation, (3, 17), ()) for operation in ("multiply", "divide", "remainder")),
    *(
        (operation, (8, 5, 3), constants)
        for operation in ("linear", "less", "equal")
        for constants in [(0, 1, 1, 1), (-3, 1, -1, 0), (11, -7, 6, -1), (2**70, -(2**68), 3, 5)]
    ),
    ("if", (2, 3, 9), ()),
    ("and", (2, 2, 2), ()),
    ("or", (2, 1, 2), ()),
    ("divide", (5, 1), ()),
]


@pytest.mark.parametrize(("operation", "sizes", "constants"), CASES)
def test_circuit_agrees_with_python(operation, sizes, constants):
    words = Program()
    circuit = Circuit(words.word(2), operation, tuple(words.word(size) for size in sizes), constants)
    for operands in itertools.product(*map(range, sizes)):
        values = dict(zip(circuit.args, operands, strict=True))
        program = BitProgram(MEMORY)
        program.words = {word: [x >> i & 1 for i in range(word.width)] for word, x in values.items()}
        bits, negative = Circuits(program).evaluate(circuit)
        result = sum(bit << i for i, bit in enumerate(bits)) - (negative << len(bits))
        assert result == circuit_value(circuit, values)


def test_a_word_made_of_flips_is_only_wiring():
    program = Program()
    word = exponential(program, 60, -1.0)
    expanded = expand(program)
    assert expanded.words[word] == list(expanded.coins)[::-1]
    assert not any(expanded.ifs)
