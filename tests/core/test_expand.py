import numpy as np
import pytest

from hybitc.core.bits import TRUE
from hybitc.core.expand import expand
from hybitc.core.tables import read_table
from hybitc.core.terms import Flip, Program, Weigh
from hybitc.diagnostics.errors import HybitError
from tests.core.reference import categorical, coin, exponential


def test_tables_are_broadcast_and_sliced():
    program = Program()
    scope = (program.word(3), program.word(4))
    column = np.arange(3.0)[:, None]
    for table in (column, lambda slices: column[slices[0]]):
        assert read_table(table, scope).tolist() == [[0] * 4, [1] * 4, [2] * 4]
        assert read_table(table, scope, [slice(1, None), slice(0, 2)]).tolist() == [[1, 1], [2, 2]]


def test_a_dependent_flip_has_one_flip_for_each_row():
    program = Program()
    parents = (categorical(program, [1, 2, 3]), coin(program))
    coin(program, np.arange(6.0).reshape(3, 2), parents)
    coins = list(expand(program).coins.values())[3:]
    assert [c.log_true - c.log_false for c in coins] == pytest.approx(range(6))


def test_certain_flips_are_folded():
    program = Program()
    certain = coin(program, np.inf)
    expanded = expand(program)
    assert expanded.words[certain] == [TRUE]
    assert not expanded.coins


def test_a_tiny_weight_keeps_its_size():
    program = Program()
    program.terms.append(Weigh((coin(program),), np.array([-7000.0, -2000.0]), None))
    expanded = expand(program)
    assert expanded.log_scale == -2000
    assert list(expanded.coins.values())[-1].log_true == -5000


def test_a_huge_table_is_refused_unread():
    program = Program()
    parents = (exponential(program, 20), exponential(program, 20))
    program.terms.append(Flip(program.word(2), parents, lambda _: pytest.fail("the table was read")))
    with pytest.raises(HybitError, match="fit in memory") as caught:
        expand(program)
    assert caught.value.kind == "limit"
