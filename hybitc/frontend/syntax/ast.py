"""The abstract syntax tree. Long chains are flat, so that nothing recurses on a program's length."""

from __future__ import annotations

from fractions import Fraction
from typing import Any, NamedTuple, TypeAlias

from hybitc.diagnostics.errors import Source, Span

# Named tuples rather than dataclasses: they cost a fraction of the import time.


class Literal(NamedTuple):
    """`true`, `12`, `0.5` (held exactly) or `"rain"`."""

    value: bool | int | Fraction | str
    span: Span


class NumberTable(NamedTuple):
    """A list literal of plain numbers, perhaps nested, read as one token because large ones are common.

    The leaves are ints and floats; a float stands for the decimal that `repr` prints.
    """

    rows: list[Any]
    span: Span


class Name(NamedTuple):
    name: str
    span: Span


class Unary(NamedTuple):
    """`-e` or `not e`."""

    operator: str
    operand: Expression
    span: Span


class Chain(NamedTuple):
    """Left-associative operators of one level: `or`, `and`, `+ -` or `* / // %`; or one `^`."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]
    operator_spans: tuple[Span, ...]
    span: Span


class Comparison(NamedTuple):
    """`a < b <= c`: each operand is evaluated at most once."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]
    span: Span


class Conditional(NamedTuple):
    """`if c1 then a else if c2 then b else otherwise`."""

    arms: tuple[tuple[Expression, Expression], ...]
    otherwise: Expression
    span: Span


class Call(NamedTuple):
    function: Name
    arguments: tuple[Expression, ...]
    named: tuple[tuple[Name, Expression], ...]
    span: Span


class Index(NamedTuple):
    sequence: Expression
    position: Expression
    span: Span


class ListDisplay(NamedTuple):
    items: tuple[Expression, ...]
    span: Span


class TupleDisplay(NamedTuple):
    items: tuple[Expression, ...]
    span: Span


class Comprehension(NamedTuple):
    item: Expression
    target: Target
    sequence: Expression
    condition: Expression | None
    span: Span


Expression: TypeAlias = (
    Literal
    | NumberTable
    | Name
    | Unary
    | Chain
    | Comparison
    | Conditional
    | Call
    | Index
    | ListDisplay
    | TupleDisplay
    | Comprehension
)
# A name, `xs[i][j]`, or a tuple of targets. Loops bind only names and tuples of them.
Target: TypeAlias = Name | Index | TupleDisplay


class Assign(NamedTuple):
    target: Target
    value: Expression
    span: Span


class Tilde(NamedTuple):
    target: Name | Index
    value: Expression
    span: Span


class CallStatement(NamedTuple):
    """`observe(...)`, `factor(...)` or a `fun` called for its observations."""

    call: Call
    span: Span


class If(NamedTuple):
    arms: tuple[tuple[Expression, Block], ...]
    otherwise: Block
    span: Span


class For(NamedTuple):
    target: Target
    sequence: Expression
    body: Block
    span: Span


class Function(NamedTuple):
    name: Name
    parameters: tuple[tuple[Name, Expression | None], ...]
    body: Block
    span: Span


class Data(NamedTuple):
    name: Name
    default: Expression | None
    span: Span


class Return(NamedTuple):
    """The queries of the model, or the value of a `fun` (a tuple if there are several items)."""

    items: tuple[tuple[Name | None, Expression], ...]
    span: Span


Statement: TypeAlias = Assign | Tilde | CallStatement | If | For | Function | Data | Return
Block: TypeAlias = tuple[Statement, ...]


class Program(NamedTuple):
    statements: Block
    source: Source
