import itertools
import math
import operator
from fractions import Fraction as F

import numpy as np
import pytest

from hybitc.core.terms import Program
from hybitc.count.bdds.plain import count_plain
from hybitc.lower.lattice import Arithmetic, Lattice
from tests.core.reference import MEMORY, categorical, each_backend, worlds

# offset, step, number of values
SHAPES = [
    (0, 1, 6), (-3, 1, 7), (-7, 2, 3), (1, 1, 2), (F(-5, 4), F(1, 2), 6), (F(1, 3), F(3, 4), 5), (-2, 1, 3),
    (0, 1, 1), (3, 1, 1), (F(-3, 2), 1, 1),
]  # fmt: skip

BINARY = {
    "multiply": operator.mul,
    "floor_divide": lambda a, b: a // b if b else 0,
    "modulo": lambda a, b: a % b if b else 0,
    "less": operator.lt,
    "less_equal": operator.le,
    "equal": operator.eq,
    "minimum": min,
    "maximum": max,
}


def draw(program, offset, step, size):
    return Lattice(F(offset), F(step), categorical(program, np.ones(size)) if size > 1 else None)


def value(lattice, values):
    return lattice.offset + (lattice.step * int(values[lattice.word]) if lattice.word else 0)


def check(program, operands, results, backend):
    """Each result, by enumeration and through BDDs, is its function of the operands."""
    words = tuple(dict.fromkeys(a.word for a in operands if a.word))
    found = [values for values, _ in worlds(program.terms)]
    assert all(0 <= x < word.size for values in found for word, x in values.items())
    scopes = [tuple(dict.fromkeys((*words, *filter(None, [result.word])))) for result, _ in results]
    program.outputs = dict.fromkeys(scopes, ["result"])
    count = count_plain(program, backend, MEMORY)
    for scope, (result, function) in zip(scopes, results, strict=True):
        support = np.argwhere(count.log_marginal(scope) > -np.inf)
        assert len(support) == len(found) and result.step > 0
        for values in (dict(zip(scope, row, strict=True)) for row in support):
            assert value(result, values) == function(*(value(a, values) for a in operands))


@each_backend
@pytest.mark.parametrize("first", SHAPES)
def test_binary_operations_agree_with_python(backend, first):
    for second in [*SHAPES, None]:
        program = Program()
        arithmetic, a = Arithmetic(program), draw(program, *first)
        b = draw(program, *second) if second else a
        results = [(getattr(arithmetic, name)(a, b), function) for name, function in BINARY.items()]
        results.append(
            (arithmetic.linear(F(1, 7), [(F(-2, 3), a), (5, b)]), lambda x, y: F(1, 7) - 2 * x / 3 + 5 * y)
        )
        check(program, (a, b), results, backend)


@each_backend
def test_unary_operations_agree_with_python(backend):
    for shape in [*SHAPES, (F(7, 8), F(1, 16), 5), (F(1, 2), 2, 4)]:
        program = Program()
        arithmetic, a = Arithmetic(program), draw(program, *shape)
        check(program, (a,), [(arithmetic.floor(a), math.floor), (arithmetic.absolute(a), abs)], backend)


@each_backend
def test_logic_and_selection_agree_with_python(backend):
    for shapes in itertools.product([(0, 1, 2), (0, 1, 1), (1, 1, 1)], repeat=2):
        program = Program()
        arithmetic = Arithmetic(program)
        operands = p, q, a, b = [draw(program, *shape) for shape in (*shapes, SHAPES[2], SHAPES[5])]
        two, third = arithmetic.constant(2), arithmetic.constant(F(-1, 3))
        results = [
            (arithmetic.logical_not(p), lambda p, *_: not p),
            (arithmetic.logical_and(p, q), lambda p, q, *_: p and q),
            (arithmetic.logical_or(p, q), lambda p, q, *_: p or q),
            (arithmetic.select(p, a, b), lambda p, q, a, b: a if p else b),
            (arithmetic.select(p, two, a), lambda p, q, a, b: 2 if p else a),
            (arithmetic.select(q, third, two), lambda p, q, a, b: F(-1, 3) if q else 2),
        ]
        check(program, operands, results, backend)


def test_results_are_no_larger_than_their_intervals():
    program = Program()
    arithmetic, a, b = Arithmetic(program), draw(program, -3, 1, 7), draw(program, 0, 2, 4)
    terms = len(program.terms)
    assert arithmetic.linear(1, [(F(1, 2), a), (0, b)]) == Lattice(F(-1, 2), F(1, 2), a.word)
    assert arithmetic.linear(0, [(1, a), (-1, a)]).word is None
    assert arithmetic.less(a, arithmetic.constant(4)) == arithmetic.constant(1)
    assert len(program.terms) == terms
    for result, lowest, highest in [
        (arithmetic.multiply(a, a), 0, 9),
        (arithmetic.absolute(a), 0, 3),
        (arithmetic.maximum(a, b), 0, 6),
        (arithmetic.minimum(a, b), -3, 3),
        (arithmetic.modulo(a, arithmetic.constant(3)), 0, 2),
        (arithmetic.floor_divide(a, b), -2, 1),
        (arithmetic.narrow(b, F(1, 2), 5), 2, 4),
    ]:
        assert (result.lowest, result.highest) == (lowest, highest)


@each_backend
def test_narrowing_keeps_the_values(backend):
    program = Program()
    arithmetic, a = Arithmetic(program), draw(program, -3, 1, 7)
    loose = arithmetic.linear(0, [(1, arithmetic.absolute(a)), (1, a)])
    check(program, (a,), [(arithmetic.narrow(loose, 0, math.inf), lambda x: abs(x) + x)], backend)
