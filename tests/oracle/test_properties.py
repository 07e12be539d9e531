"""Quick slices of the random tests. `python tests/soak.py` runs the long ones."""

from random import Random

import pytest
from hypothesis import given, settings

from tests.oracle import properties
from tests.oracle.programs import generate, programs
from tests.oracle.rewrites import REWRITES


@settings(max_examples=60)
@given(programs(hybrid=False))
def test_discrete_programs_match_enumeration(case):
    properties.matches_enumeration(case)


@settings(max_examples=15)
@given(programs(hybrid=True))
def test_engines_agree_on_hybrid_programs(case):
    properties.engines_agree(case)


@settings(max_examples=8)
@given(programs(hybrid=True))
def test_hybrid_programs_match_the_sampler(case):
    properties.matches_sampler(case)


@pytest.mark.parametrize("rewrite", REWRITES)
@pytest.mark.parametrize(("hybrid", "wanted"), [(False, 10), (True, 1)], ids=["discrete", "hybrid"])
def test_rewrites_keep_the_answer(rewrite, hybrid, wanted):
    random, kept = Random(rewrite.__name__), 0
    for _ in range(20 * wanted):
        outcome = properties.rewrite_keeps_answer(generate(random, hybrid), rewrite, random, hybrid)
        kept += outcome == "kept by a rewrite"
        if kept == wanted:
            break
    assert kept == wanted
