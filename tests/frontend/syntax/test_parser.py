import ast as python
import random
from fractions import Fraction

import pytest

from hybitc.diagnostics import limits
from hybitc.diagnostics.errors import HybitError, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.syntax.source import source_from_text


def statements(text):
    return parse(source_from_text(text, "model.hyb")).statements


def expression(text):
    [statement] = statements(f"x = {text}")
    return statement.value


def shape(node):
    """A tree without its spans."""
    if not isinstance(node, tuple):
        return node
    return [type(node).__name__, *(shape(part) for part in node if not isinstance(part, Span))]


def bracketed(node):
    """Python text for an expression, with every operation in brackets."""
    if isinstance(node, ast.Name):
        return node.name
    if isinstance(node, ast.Unary):
        return f"({node.operator} {bracketed(node.operand)})"
    parts = [bracketed(node.operands[0])]
    for operator, operand in zip(node.operators, node.operands[1:], strict=True):
        parts += [operator.replace("^", "**"), bracketed(operand)]
    return f"({' '.join(parts)})"


def test_precedence_and_associativity_are_pythons():
    rng = random.Random(0)
    operators = ["or", "and", "and not", "<", "==", ">=", "+", "-", "*", "/", "//", "%", "@", "^"]
    for _ in range(500):
        text = "a" + "".join(f" {rng.choice(operators)} {rng.choice(['', '-'])}{name}" for name in "bcdef")
        ours = python.parse(bracketed(expression(text)))
        assert python.dump(ours) == python.dump(python.parse(text.replace("^", "**"))), text


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("12", 12),
        ("1_000", 1000),
        ("0.1", Fraction(1, 10)),
        (".5", Fraction(1, 2)),
        ("2.", Fraction(2)),
        ("1e-3", Fraction(1, 1000)),
        ("1.5E+2", Fraction(150)),
        ("1e-400", Fraction(1, 10**400)),
        ("true", True),
        ('"a # b; \\"c\\""', 'a # b; "c"'),
    ],
)
def test_literals_are_exact(text, value):
    literal = expression(text)
    assert (literal.value, type(literal.value)) == (value, type(value))


@pytest.mark.parametrize(
    "broken",
    [
        "x = f(1,|2|)",
        "x = [|1,|a|]",
        "x = (a|+ b)",
        "x = a +|b and|c <|d ^|e",
        "x =|1",
        "x ~|f()",
        "return a,|b =|c",
        "x = if a|then|b|else|c",
        "if a|{|f()|}|else|if b {|}|else|{ g() }",
        "|x = 1;|y = 2|",
        "x +=|a @|b",
        'x = {|"a":|1,|"b": {|k: 2|for k in ks|}|,|}',
        "x = if a then|{|1: 2|}|else|{|}",
        "while a|{|d = {|}|}",
    ],
)
@pytest.mark.parametrize("gap", ["\n", "  # note\n\n  "])
def test_a_newline_that_does_not_end_a_statement(broken, gap):
    assert shape(statements(broken.replace("|", gap))) == shape(statements(broken.replace("|", " ")))


def test_a_newline_or_a_semicolon_ends_a_statement():
    assert len(statements("x = f\n(a, b) = y;; z = 1;\nif c { f(); g() }")) == 4
    assert statements("") == statements("\n# nothing\n;") == ()


@pytest.mark.parametrize(
    ("text", "kind"),
    [
        *[
            (f"while {test} {{ }}", ast.While)
            for test in ("x", "(x)", "(x) < 1", "-x < 1", "[1] == x", "while")
        ],
        ("while f(a = {1: 2}) { }", ast.While),
        *[(text, ast.Assign) for text in ("while = {}", "while[0] = {}", "while, from = label", "x = while")],
        ("while -= 1", ast.Update),
        ("while ~ from(label)", ast.Tilde),
        ("while(x)", ast.CallStatement),
        ("if while { while(x) }", ast.If),
        ("fun while(from) { }", ast.Function),
        ("data from = from", ast.Data),
    ],
)
def test_while_and_from_are_keywords_only_where_no_name_could_stand(text, kind):
    assert [type(each) for each in statements(text)] == [kind]


@pytest.mark.parametrize("clauses", [': label from "a \\"b"', ' from "a \\"b": label'])
def test_the_clauses_of_data(clauses):
    [data] = statements(f'data from{clauses} = "c"')
    assert (data.name.name, data.is_label, data.column, data.default.value) == ("from", True, 'a "b', "c")


@pytest.mark.parametrize("text", [":", "a:", ":b", "a:b", "::", "::c", "a::c", ":b:", "a:b:c"])
def test_slices_are_pythons(text):
    ours, theirs = expression(f"xs[{text}]").position, python.parse(f"xs[{text}]").body[0].value.slice
    assert [end and end.name for end in ours[:3]] == [
        end and end.id for end in (theirs.lower, theirs.upper, theirs.step)
    ]


def test_every_kind_of_statement():
    data, default, fun, loop, element, unpack, result = statements(
        "data ys; data n = 3\n"
        "fun f(a, b = 1,) { if a { return a, b } }\n"
        "for i, (p, q) in pairs { ys[i] ~ normal(p, sd = q); observe(p) }\n"
        "m[0][1] = [y for y in ys if y > 0]\n"
        "a, b = b, a\n"
        "return a, total = (a + b) * 2"
    )
    assert (data.name.name, data.default, default.default.value) == ("ys", None, 3)
    assert [(name.name, value and value.value) for name, value in fun.parameters] == [("a", None), ("b", 1)]
    assert fun.body[0].otherwise == ()
    assert [item.span.text for item in loop.target.items] == ["i", "p, q"]
    assert [type(each) for each in loop.body] == [ast.Tilde, ast.CallStatement]
    assert [(name.name, value.name) for name, value in loop.body[0].value.named] == [("sd", "q")]
    assert (element.target.sequence.span.text, element.value.condition.span.text) == ("m[0]", "y > 0")
    assert [item.name for item in unpack.value.items] == ["b", "a"]
    queries = [(name and name.name, query.span.text) for name, query in result.items]
    assert queries == [(None, "a"), ("total", "(a + b) * 2")]


def test_a_name_may_start_with_a_keyword():
    names = ["format", "iffy", "not_", "data1", "θ1", "x̄", "संख्या"]
    assert [item.name for item in expression(f"({', '.join(names)})").items] == names


def test_long_chains_are_flat():
    assert len(expression(" + ".join(["a"] * 10_000)).operands) == 10_000
    assert len(expression("if a then 1 else " * 1000 + "2").arms) == 1000
    [branches] = statements("if a { x = 1 } else " * 1000 + "{ x = 2 }")
    assert (len(branches.arms), len(branches.otherwise)) == (1000, 1)


NESTS = [
    lambda n: "x = " + "(" * n + "a" + ")" * n,
    lambda n: "x = " + "[" * n + "1" + "]" * n,
    lambda n: "x = " + "f(" * n + ")" * n,
    lambda n: "x = " + "-" * n + "a",
    lambda n: "x = " + "a ^ " * n + "a",
    lambda n: "x = a" + "[0]" * n,
    lambda n: "if a { " * n + "}" * n,
]


@pytest.mark.parametrize("nest", NESTS)
def test_nesting_has_a_limit(nest):
    assert len(statements(nest(limits.NESTING - 2))) == 1
    with pytest.raises(HybitError) as caught:
        statements(nest(3000))
    assert caught.value.kind == "limit"
    assert caught.value.message == "this is nested more deeply than the limit of 100 levels"


@pytest.mark.parametrize("number", ["1e999999999", "1e-999999999", "9" * 5000, "1e" + "9" * 5000], ids=len)
@pytest.mark.parametrize("context", ["{}", "[1, {}]"])
def test_huge_numbers_are_refused(number, context):
    with pytest.raises(HybitError) as caught:
        expression(context.format(number))
    assert caught.value.kind == "limit"


def test_a_table_of_numbers_is_one_node():
    assert expression("[[1, -0.5],\n [2e-3, 4, 5]]").rows == [[1, -0.5], [0.002, 4, 5]]
    assert expression("[0.30000000000000004]").rows == [0.1 + 0.2]


@pytest.mark.parametrize(
    "text",
    [
        "[]",
        "[[]]",
        "[1, [2]]",
        "[1-2]",
        "[e]",
        "[.5]",
        "[1,]",
        "[[1][0]]",
        "[1e-400]",
        "[0.12345678901234567891]",
    ],
)
def test_other_lists_are_read_item_by_item(text):
    assert isinstance(expression(text), ast.ListDisplay)


@pytest.mark.parametrize("sequence", ["xs", "xs[0]", "xs ", "f(a)", "[1, 2]", "[[1], [2]][0]", "[a]"])
def test_a_bracket_after_an_operand_is_an_index(sequence):
    index = expression(f"{sequence}[1]")
    assert (index.sequence.span.text, index.position.value) == (sequence.strip(), 1)
