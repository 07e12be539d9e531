import pytest

from hybitc.diagnostics.errors import HybitError, Source
from hybitc.families.catalogue import FAMILIES
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.checker import check
from hybitc.frontend.typecheck.printer import format_typed
from hybitc.frontend.typecheck.signatures import SIGNATURES


def program_of(text):
    return parse(Source("model.hyb", text))


def query_types(text, data=None):
    typed = check(program_of(text), data)
    return "; ".join(str(typed.types[id(value)]) for _, value in typed.program.statements[-1].items)


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("return true + true, 1 / 1, 7 // 2, 7.0 // 2, 2 ^ 3, 2 ^ -3", "int; real; int; real; int; real"),
        ('return if true then 1 else 0.5, [true, 2], (1, "a")[1]', "real; list[int]; label"),
        ("return zip([1], [0.5]), enumerate([true])", "list[(int, real)]; list[(int, bool)]"),
        ("return round(0.5), sum([true]), max(1, 0.5), choice([[1]])", "int; int; real; list[int]"),
        ("x = true; y = true\nfor i in range(3) { y = x; x = x / 2 }\nreturn y", "real"),
        ('x = 1; x = "a"; return x', "label"),
        ("xs = [0, 0]; xs[0] = 0.5; return xs", "list[real]"),
        ('fun same(x) { return x }\nreturn same(1), same("a")', "int; label"),
        ("fun f(n) { if n == 0 { return true }; return f(n - 1) / 2 }\nreturn f(2)", "real"),
        (
            "fun a(n) { return if n == 0 then 1 else b(n) }\n"
            "fun b(n) { return if n > 5 then 0.5 else a(n - 1) }\n"
            "return a(1), b(1)",
            "real; real",
        ),
        ("k = 1\nfun f() { return k }\nfun g() { return f() }\na = g(); k = 0.5; return a, g()", "int; real"),
        ('if flip(0.5) { t = 1 } else { t = "a" }\nreturn 1', "int"),
        ("for i in [1] { x ~ flip(0.5) }\nx ~ normal(0, 1); return x", "real"),
        ("beta ~ beta(1, 1); pi ~ flip(beta); return pi, joint(pi, beta)", "bool; joint(bool, real)"),
        ("data y\nfor t in range(1, len(y)) { y[t] ~ normal(y[t - 1], 1) }\nreturn y", "unknown"),
        ("return 1 + [1] / 2, -[[true]], [1, 2] ^ -1", "list[real]; list[list[int]]; list[real]"),
        ("return [1] < 2, 0 < [[1]] < 2, [1] == [1]", "list[bool]; list[list[bool]]; bool"),
        ("return floor([0.5]), atan2(1, [1]), is_missing([1])", "list[int]; list[real]; list[bool]"),
        ("v = [1]; m = [[0.5]]; return v @ v, m @ v, m @ m", "int; list[real]; list[list[real]]"),
        ('x = ["a"]; return x[1:], x[::-1][0], x[[[0]]]', "list[label]; label; list[list[label]]"),
        ("return flip([0.5]), flat(size = (2, 3))", "list[bool]; list[list[real]]"),
        ("return categorical([1]), categorical([[1]]), poisson(1, hi = [2])", "int; list[int]; list[int]"),
        ("return dirichlet([1], size = 2), multinomial(1, [1])", "list[list[real]]; list[int]"),
        ("return multivariate_normal([0], [[1]]), transpose([[1]])", "list[real]; list[list[int]]"),
        ('return mean([1]), cumsum([true]), unique(["a"])', "real; list[int]; list[label]"),
        ('d = {k: 1 for k in ["a"]}; d["b"] = 0.5; return d, d[keys(d)]', "dict[label, real]; list[real]"),
        ("d = {}; d[3] = true; return d, values(d), len(d)", "dict[int, bool]; list[bool]; int"),
        ("n = true; x = [0]; while n < 3 { n += 1; x[n] /= 2 }; return n, x", "int; list[real]"),
        ("fun f() { while true { if flip(0.5) { return 1 } } }\nreturn f()", "int"),
        ("fun f(n) { return if n == 0 then [0] else 0.5 + f(n - 1) }\nreturn f(2)", "list[real]"),
        # Without its data, a model is checked for both numbers and lists.
        ("data x; data y; m = 2.5 * x; y ~ normal(m, 1); return m[0], sum(m), m @ m", "real; real; real"),
        ("data g: label; d = {k: flat() for k in g}; return d, d[g][0]", "dict[label, real]; real"),
    ],
)
def test_inferred_types(text, wanted):
    assert query_types(text) == wanted


def test_types_of_data():
    data = {"a": [[1, 2], [0.5]], "b": ["x"], "c": 1}
    assert (
        query_types("data a; data b; data c = 0.5; return a, b, c", data)
        == "list[list[real]]; list[label]; real"
    )


def test_a_whole_real_input_stays_real_but_may_stand_for_an_int():
    model = "data n; data g; return n, binomial(n, 0.5), range(n - 1), [0.5, 1][g - 1], {k: 1 for k in g}[2]"
    assert query_types(model, {"n": 5.0, "g": [1.0, 2]}) == "real; int; list[int]; list[real]; int"
    for model, n in [("range(n)", 5.5), ("range(n / 1)", 5.0), ("range(n * 0.5)", 5.0)]:
        with pytest.raises(HybitError, match="must be an int"):
            query_types(f"data n; return {model}", {"n": n})


@pytest.mark.parametrize("name", FAMILIES)
def test_signatures_agree_with_the_families(name):
    family = FAMILIES[name]
    assert SIGNATURES[name].required == family.parameters
    assert ("bits" in SIGNATURES[name].options) == (family.type == "real")
    arguments = "[1]" if name == "categorical" else ", ".join("1" * len(family.parameters))
    assert query_types(f"return {name}({arguments})") == family.type


def test_printed_tree_of_data_loops_slices_and_dicts():
    text = 'data g: label from "G"\nn = 0\nwhile false { n += 1 }\nreturn {k: n for k in g[1:]}'
    lines = format_typed(check(program_of(text), {"g": ["a"]})).splitlines()
    assert "|".join(line.partition("  @")[0].strip() for line in lines) == (
        "Data (labels) from 'G'|Name g : list[label]|Assign|Name n : int|Literal 0 : int|"
        "While|Literal false : bool|do|Update +=|Name n : int|Literal 1 : int|"
        "Return|DictComprehension : dict[label, int]|key|Name k : label|value|Name n : int|for|"
        "Name k : label|in|Index : list[label]|Name g : list[label]|Slice|start|Literal 1 : int"
    )


def test_printed_tree():
    text = "fun f(x) { return -x }\nc ~ flip(0.5)\nreturn y = f(c)"
    assert format_typed(check(program_of(text), None)) == (
        "Function f  @1:1\n"
        "  Parameter x  @1:7\n"
        "  use (bool) -> int\n"
        "    Return  @1:12\n"
        "      Unary - : int  @1:19\n"
        "        Name x : bool  @1:20\n"
        "Tilde (binds)  @2:1\n"
        "  Name c : bool  @2:1\n"
        "  Call flip : bool  @2:5\n"
        "    Literal 0.5 : real  @2:10\n"
        "Return  @3:1\n"
        "  y =\n"
        "    Call f : int  @3:12\n"
        "      Name c : bool  @3:14\n"
    )
