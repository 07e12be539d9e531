"""A quick, repeatable slice of the fuzzing, which needs no atheris."""

import random
import re

import pytest

from tests.fuzz.targets import TARGETS


def mutant(target, rng):
    pieces = re.findall(rb"\w+|\W", rng.choice(target.seeds).encode())
    for _ in range(rng.randint(1, 3)):
        choices = [b"", rng.randbytes(1), rng.choice(target.words).encode(), rng.choice(pieces or [b""])]
        at = rng.randint(0, len(pieces))
        pieces[at : at + rng.randrange(3)] = [rng.choice(choices)]
    return b"".join(pieces)


@pytest.mark.parametrize("name", TARGETS)
def test_any_bytes_give_a_value_or_a_located_error(name):
    target, rng = TARGETS[name], random.Random(0)
    assert all(target.run(seed.encode()) for seed in target.seeds)
    assert {target.run(mutant(target, rng)) for _ in range(1500)} == {True, False}
