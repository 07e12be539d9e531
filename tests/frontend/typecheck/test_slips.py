import re
from pathlib import Path

import pytest

from hybitc.diagnostics.errors import Source
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check

ROOT = Path(__file__).parents[3]


def warnings_of(text):
    return [str(each) for each in check(parse(Source("model.hyb", text)), None).warnings]


@pytest.mark.parametrize(
    ("model", "wanted"),
    [
        ("for v in [1, 2] { y ~ normal(m * v, 1) }", ["`y` is drawn"]),
        ("data ys; y ~ normal(m, 1)", ["input `ys`", "`y` is drawn.*did you mean `ys`"]),
        ("data y; y = normal(m, 1)", ["input `y`", "`y` is drawn.*`=` replaces the data"]),
        ("fun f(a) { y ~ normal(a, 1) }; f(m)", ["`y` is drawn"]),
        ("if m > 0 { y ~ flip(0.5) } else { y = true; observe(y) }", ["`y` is drawn"]),
        ("for i in [1] { y ~ flip(0.5) }; for y in [true] { observe(y) }", ["`y` is drawn"]),
        ("a = normal(0, 1); a = 2; m += a", ["`a` is drawn"]),
        ("u = {k: flip(0.5) for k in [1]}", ["`u` is drawn"]),
        ("t = [0, 0]; for j in range(2) { t[j] ~ normal(m, 1) }", ["placeholder"]),
        ("t = [0 for i in range(2)]; t[0] ~ poisson(1); m += t[0]", ["placeholder"]),
        ("data x; t = 0 * x; t ~ normal(m, 1); m += t[0]", ["placeholder"]),
        ("t = [0, 0]; t[0] = normal(0, 1); t[1] ~ normal(t[0], 1)", ["placeholder"]),
        ('t = {k: 0 for k in ["a"]}; t["a"] ~ normal(m, 1)', ["placeholder"]),
        ("t = 0; if m > 0 { t ~ normal(0, 1) }; m += t", ["placeholder"]),
        ("_spare ~ flip(0.5)", []),
        ("data y; y ~ normal(m, 1)", []),
        ("data n; data k = n; m += k", []),
        ("data y; fun f() { return y }; m += f()", []),
        ("a = 0; for i in range(2) { m += a; a = normal(0, 1) }", []),
        ("go = true; while go { go = flip(0.5) }", []),
        ("a ~ flip(0.5); if m > 0 { a = true }; observe(a)", []),
        ("i ~ uniform_int(0, 1); t = [0, 0]; t[i] += 1; m += t[0]", []),
        ("y = 0; y ~ normal(m, 1); m += y", []),
        ("y = [1.5, 2]; for j in range(2) { y[j] ~ normal(m, 1) }", []),
        ("y = [1, 1, 1]; for j in range(len(y)) { y[j] ~ flip(sigmoid(m)) }", []),
        ("data x; d = [0, 0]; for j in range(2) { d[j] = x[j] - 1 }; d[1] ~ normal(m, 1)", []),
        ("data y = [0, 0]; y[0] ~ normal(m, 1)", []),
    ],
)
def test_slips(model, wanted):
    found = warnings_of(f"m ~ normal(0, 1); {model}; return m")
    assert len(found) == len(wanted), found
    assert all(re.search(pattern, text, re.DOTALL) for pattern, text in zip(wanted, found, strict=True)), (
        found
    )


def test_a_warning_shows_its_line_and_the_cure():
    assert warnings_of("t = [0, 0]\nt[1] ~ normal(0, 1)\nreturn t") == [
        "model.hyb:2:1: warning: this observes the placeholder that line 1 put in `t`, and draws nothing\n"
        "    t[1] ~ normal(0, 1)\n"
        "    ^~~~\n"
        "hint: to draw, write `t[1] = ...`; to observe, `observe(..., t[1])`"
    ]


def test_many_of_one_kind_are_counted():
    found = warnings_of("".join(f"x{n} ~ flip(0.5)\n" for n in range(12)) + "return 1")
    assert ["7 more" in text for text in found] == [False] * 4 + [True]


def test_correct_models_get_none():
    paths = [*ROOT.glob("examples/*.hyb"), *ROOT.glob("tests/textbook/*.hyb")]
    assert paths
    assert [text for path in paths for text in warnings_of(path.read_text(encoding="utf-8"))] == []
