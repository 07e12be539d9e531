"""The abstract syntax tree. Long chains are flat, so that nothing recurses on a program's length."""

from __future__ import annotations

from collections.abc import Iterator
from fractions import Fraction
from typing import TYPE_CHECKING, Any, NamedTuple, Self, TypeAlias, dataclass_transform

from hybitc.diagnostics.errors import Source, Span

# Named tuples cost a fraction of the import time of dataclasses. But mypy compares tuples item by item,
# which on recursive unions takes exponential time, so it is shown classes with the same interface.
if TYPE_CHECKING:

    @dataclass_transform(frozen_default=True)
    class _Node:
        def __iter__(self) -> Iterator[Any]: ...
        def __getitem__(self, position: int | slice) -> Any: ...
        def _replace(self, **fields: Any) -> Self: ...
else:
    _Node = NamedTuple


class Literal(_Node):
    """`true`, `12`, `0.5` (held exactly) or `"rain"`."""

    value: bool | int | Fraction | str
    span: Span


class NumberTable(_Node):
    """A list literal of plain numbers, perhaps nested, read as one token because large ones are common.

    The leaves are ints and floats; a float stands for the decimal that `repr` prints.
    """

    rows: list[Any]
    span: Span


class Name(_Node):
    name: str
    span: Span


class Unary(_Node):
    """`-e` or `not e`."""

    operator: str
    operand: Expression
    span: Span


class Chain(_Node):
    """Left-associative operators of one level: `or`, `and`, `+ -` or `* / // % @`; or one `^`."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]
    operator_spans: tuple[Span, ...]
    span: Span


class Comparison(_Node):
    """`a < b <= c`: each operand is evaluated at most once."""

    operands: tuple[Expression, ...]
    operators: tuple[str, ...]
    span: Span


class Conditional(_Node):
    """`if c1 then a else if c2 then b else otherwise`."""

    arms: tuple[tuple[Expression, Expression], ...]
    otherwise: Expression
    span: Span


class Call(_Node):
    function: Name
    arguments: tuple[Expression, ...]
    named: tuple[tuple[Name, Expression], ...]
    span: Span


class Slice(_Node):
    """`start:stop:step`, which stands only as the position of an `Index`."""

    start: Expression | None
    stop: Expression | None
    step: Expression | None
    span: Span


class Index(_Node):
    """`xs[i]`, `xs[indices]`, `xs[1:]`, `d[key]` or `d[keys]`."""

    sequence: Expression
    position: Expression | Slice
    span: Span


class ListDisplay(_Node):
    items: tuple[Expression, ...]
    span: Span


class TupleDisplay(_Node):
    items: tuple[Expression, ...]
    span: Span


class Comprehension(_Node):
    item: Expression
    target: Target
    sequence: Expression
    condition: Expression | None
    span: Span


class DictDisplay(_Node):
    entries: tuple[tuple[Expression, Expression], ...]
    span: Span


class DictComprehension(_Node):
    """`item` is evaluated once for each distinct `key`."""

    key: Expression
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
    | DictDisplay
    | DictComprehension
)
# A name, `xs[i][j]`, or a tuple of targets. Loops bind only names and tuples of them.
Target: TypeAlias = Name | Index | TupleDisplay


class Assign(_Node):
    target: Target
    value: Expression
    span: Span


class Update(_Node):
    """`target += value`, where `operator` is `+`, `-`, `*` or `/`. The indices are evaluated once."""

    target: Name | Index
    operator: str
    value: Expression
    span: Span


class Tilde(_Node):
    target: Name | Index
    value: Expression
    span: Span


class CallStatement(_Node):
    """`observe(...)`, `factor(...)` or a `fun` called for its observations."""

    call: Call
    span: Span


class If(_Node):
    arms: tuple[tuple[Expression, Block], ...]
    otherwise: Block
    span: Span


class For(_Node):
    target: Target
    sequence: Expression
    body: Block
    span: Span


class While(_Node):
    condition: Expression
    body: Block
    span: Span


class Function(_Node):
    name: Name
    parameters: tuple[tuple[Name, Expression | None], ...]
    body: Block
    span: Span


class Data(_Node):
    """`data name: label from "column" = default`, where each part after the name may be left out."""

    name: Name
    default: Expression | None
    column: str | None
    is_label: bool
    span: Span


class Return(_Node):
    """The queries of the model, or the value of a `fun` (a tuple if there are several items)."""

    items: tuple[tuple[Name | None, Expression], ...]
    span: Span


Statement: TypeAlias = Assign | Update | Tilde | CallStatement | If | For | While | Function | Data | Return
Block: TypeAlias = tuple[Statement, ...]


class Program(_Node):
    statements: Block
    source: Source
