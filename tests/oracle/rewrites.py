"""Changes to a program that keep its meaning. Each gives a new case, or None where it does not apply."""

import re

from hybitc.diagnostics.errors import Source, Span
from hybitc.frontend.syntax import ast
from hybitc.frontend.syntax.parser import parse
from hybitc.frontend.typecheck.signatures import DISTRIBUTIONS, ELEMENTWISE
from hybitc.frontend.unroll.plate import SHORTEST_PLATE
from tests.oracle import printing
from tests.oracle.programs import COLUMNS, Case
from tests.oracle.signatures import bind

# How each parameter follows a change of units. Those that are not listed stay as they are.
PLACE, SPREAD, RATE = "{0} * {scale} + {shift}", "{0} * {scale}", "{0} / {scale}"
UNITS = {"lo": PLACE, "hi": PLACE, "mean": PLACE, "loc": PLACE, "mode": PLACE}
UNITS |= {"sd": SPREAD, "scale": SPREAD, "rate": RATE}
SHIFTABLE = {"normal", "uniform", "laplace", "triangular", "general_gamma", "student_t", "cauchy", "logistic"}
SCALABLE = {"exponential", "gamma", "weibull"}


def name_a_subexpression(case, random):
    statements = _statements(case)
    found = [(place, part) for place, statement in enumerate(statements) for part in _hoistable(statement)]
    if not found:
        return None
    place, part = random.choice(found)
    name = ast.Name("hoisted", part.span)
    statements[place : place + 1] = ast.Assign(name, part, part.span), _replace(statements[place], part, name)
    return Case(printing.block(statements), case.data)


def reorder_statements(case, random):
    *statements, last = _statements(case)
    swaps = 0
    for _ in range(3 * len(statements) - 3):
        place = random.randrange(len(statements) - 1)
        first, second = statements[place : place + 2]
        if not (_bound(first) & _mentioned(second) or _bound(second) & _mentioned(first)):
            statements[place : place + 2] = second, first
            swaps += 1
    return Case(printing.block([*statements, last]), case.data) if swaps else None


def permute_rows(case, random):
    if COLUMNS[0] not in case.data:
        return None
    rows = range(len(case.data[COLUMNS[0]]))
    order = random.sample(rows, len(rows))
    return Case(case.text, case.data | {key: [case.data[key][row] for row in order] for key in COLUMNS})


def change_units(case, random):
    """Makes one draw in other units, and converts it back."""
    statements = tuple(_statements(case))
    families = SHIFTABLE | SCALABLE | {"uniform_int"}
    draws = [n for n in _walk(statements) if isinstance(n, ast.Call) and n.function.name in families]
    if not draws:
        return None
    draw = random.choice(draws)
    family = draw.function.name
    scale = 1 if family == "uniform_int" else random.choice(["1000", "0.001", "2.54"])
    shift = 0 if family in SCALABLE else random.choice([32, 273, 100_000])
    arguments = ", ".join(
        f"{key} = " + UNITS.get(key, "{0}").format(printing.expression(value), scale=scale, shift=shift)
        for key, value in bind(draw).items()
    )
    text = f"({family}({arguments}) - {shift})"
    verbatim = ast.Name(text if scale == 1 else f"({text} / {scale})", draw.span)
    return Case(printing.block(_replace(statements, draw, verbatim)), case.data)


def add_missing_rows(case, random):
    """Rows with nothing observed, enough of them that the data make a plate."""
    if COLUMNS[0] not in case.data:
        return None
    xs, ys = (case.data[key] for key in COLUMNS)
    columns = xs + random.choices(xs, k=SHORTEST_PLATE), ys + [None] * SHORTEST_PLATE
    return permute_rows(Case(case.text, case.data | dict(zip(COLUMNS, columns, strict=True))), random)


def vectorise_the_loop(case, random):
    """`for x, y in zip(xs, ys) { y ~ law(x) }` becomes `ys ~ law(xs)`, written out or as a plate."""
    statements = tuple(_statements(case))
    loop = next(
        (n for n in statements if isinstance(n, ast.For) and set(COLUMNS) <= _mentioned(n.sequence)), None
    )
    if loop is None or not all(map(_is_elementwise, _walk(loop.body))) or len(_draws(loop.body)) != 1:
        return None
    body = re.sub(r"\b[xy]\b", r"\g<0>s", printing.block(loop.body))
    before, after = statements[: statements.index(loop)], statements[statements.index(loop) + 1 :]
    vector = Case("\n".join([printing.block(before), body, printing.block(after)]), case.data)
    return random.choice([vector, add_missing_rows(vector, random)])


REWRITES = (
    name_a_subexpression,
    reorder_statements,
    permute_rows,
    change_units,
    add_missing_rows,
    vectorise_the_loop,
)


def _draws(node):
    return [n for n in _walk(node) if isinstance(n, ast.Call) and n.function.name in DISTRIBUTIONS]


def _is_elementwise(node):
    if isinstance(node, ast.Call):
        name = node.function.name
        return name in {"observe", *DISTRIBUTIONS, *ELEMENTWISE} or (
            name in ("min", "max") and "x" not in _mentioned(node)
        )
    return not isinstance(node, ast.Conditional | ast.Comparison) or "x" not in _mentioned(node)


def _statements(case):
    return list(parse(Source("model.hyb", case.text)).statements)


def _is_branch(node):
    return isinstance(node, tuple) and not isinstance(node, Span)


def _walk(node):
    yield node
    for child in filter(_is_branch, node):
        yield from _walk(child)


def _replace(node, old, new):
    if node is old or not _is_branch(node):
        return new if node is old else node
    children = [_replace(child, old, new) for child in node]
    return tuple(children) if type(node) is tuple else type(node)(*children)


def _mentioned(node):
    return {part.name for part in _walk(node) if isinstance(part, ast.Name)}


def _bound(statement):
    targets = [
        node[0]
        for node in _walk(statement)
        if isinstance(node, ast.Assign | ast.Update | ast.Tilde | ast.Data)
    ]
    return _mentioned((*targets, statement.name) if isinstance(statement, ast.Function) else tuple(targets))


def _may_be_list(node):
    lists = ast.ListDisplay | ast.NumberTable | ast.Comprehension | ast.Slice
    return bool(_mentioned(node) & set(COLUMNS)) or any(isinstance(part, lists) for part in _walk(node))


def _hoistable(node):
    """The compound expressions that run exactly once whenever `node` does."""
    match node:
        # A draw that is observed to be a list is made anew for each element, which a name for it is not.
        case ast.Tilde(observed, ast.Call() as draw) | ast.CallStatement(
            ast.Call(_, (ast.Call() as draw, observed))
        ) if _may_be_list(observed):
            yield from _hoistable(draw)
            return
        case ast.Assign(_, value) | ast.Tilde(_, value) | ast.For(_, value) | ast.Unary(_, value):
            children = [value]
        case ast.CallStatement(ast.Call(_, (ast.Comparison(operands, ("==",)),))):
            children = operands  # `observe(e == v)` may weigh by a density, which a named bool cannot
        case ast.CallStatement(ast.Call(_, arguments, named)) | ast.Call(_, arguments, named):
            children = [*arguments, *(value for _, value in named)]
        case ast.Return(items):
            children = [value for _, value in items]
        case ast.If(arms) | ast.Conditional(arms):
            children = [arms[0][0]]
        case ast.Chain(operands, symbols):
            children = operands[:1] if symbols[0] in ("and", "or") else operands
        case ast.Comparison(operands):
            children = operands[:2]
        case ast.Index(sequence, position):
            children = [sequence] if isinstance(position, ast.Slice) else [sequence, position]
        case ast.ListDisplay(items) | ast.TupleDisplay(items):
            children = items
        case _:
            children = []
    for child in children:
        is_joint = isinstance(child, ast.Call) and child.function.name == "joint"
        if not is_joint and not isinstance(child, ast.Name | ast.Literal):
            yield child
        yield from _hoistable(child)
