"""Quick slices of the random tests. `python tests/soak.py` runs the long ones."""

from collections import Counter
from random import Random

import pytest
from hypothesis import given, settings

from tests.oracle import properties
from tests.oracle.programs import generate, programs
from tests.oracle.rewrites import REWRITES


def outcomes(check, cases, examples, **options):
    """How often each outcome came up. Some, such as a time-out, confirm nothing."""
    counts = Counter()

    @settings(max_examples=examples)
    @given(cases)
    def run(case):
        counts[check(case, **options)] += 1

    run()
    return counts


def test_discrete_programs_match_enumeration():
    assert outcomes(properties.matches_enumeration, programs(hybrid=False), 60)["answered"] >= 45


def test_loops_with_no_bound_match_enumeration():
    cases, backends = programs(hybrid=False, unbounded=True), properties.BACKENDS[:1]
    counts = outcomes(properties.matches_enumeration, cases, 12, engines=["factored"], backends=backends)
    assert counts["answered"] >= 9


def test_engines_agree_on_hybrid_programs():
    assert outcomes(properties.engines_agree, programs(hybrid=True), 15)["engines agree"] >= 11


def test_hybrid_programs_match_the_sampler():
    assert outcomes(properties.matches_sampler, programs(hybrid=True), 8)["matches the sampler"] >= 6


@pytest.mark.parametrize("method", ["net", "bitblast"])
def test_each_method_matches_the_sampler(method):
    counts = outcomes(properties.method_matches_sampler, programs(hybrid=True), 6, method=method, seconds=3)
    assert counts[f"{method} matches the sampler"] >= 3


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
