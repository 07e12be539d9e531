"""What a hint tells the user to write exists, and means what the foreign name meant."""

import math
import re
import statistics

import pytest

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck import habits
from hybitc.frontend.typecheck.signatures import BUILTINS
from hybitc.frontend.unroll.unroller import unroll


def advice(name):
    return re.search("`(.*?)`", habits.function_hint(name, BUILTINS))[1]


def test_hints_are_for_foreign_names_and_lead_to_ours():
    for name in " ".join(habits._FUNCTIONS.values()).split():
        assert name not in BUILTINS
        parse(Source(name, f"return {advice(name).removeprefix('return ')}"))
        assert set(re.findall(r"(\w+)\(", advice(name))) <= BUILTINS, name


X, XS, YS = 0.3, [1, 5, 2, 9], [2, 3, 1, 7]
FORMULAS = {
    **{
        name: getattr(math, name)(X)
        for name in ["erf", "erfc", "log2", "atan", "asin", "acos", "sinh", "cosh", "atanh", "exp2"]
    },
    "tgamma": math.gamma(X),
    "choose": math.comb(6, 2),
    "factorial": math.factorial(6),
    "var": statistics.variance(XS),
    "cov": statistics.covariance(XS, YS),
    "corr": statistics.correlation(XS, YS),
    "median": statistics.median(XS),
}


@pytest.mark.parametrize("name", FORMULAS)
def test_a_formula_has_the_value_of_the_function(name):
    model = f"x = {X}; n = 6; k = 2; xs = {XS}; ys = {YS}; error = ({advice(name)}) - {FORMULAS[name]}"
    model += "; return abs(error) < 1e-12"
    unrolled = unroll(parse(Source(name, model)), {})
    assert unrolled.queries[0].nodes == (unrolled.graph.true,)
