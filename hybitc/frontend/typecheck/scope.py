"""What the checker knows about names, and what it hands on."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple, TypeAlias

from hybitc.diagnostics.errors import Span
from hybitc.diagnostics.warnings import LocatedWarning
from hybitc.frontend.syntax import ast
from hybitc.frontend.typecheck.types import UNKNOWN, Type, join


class Unusable(NamedTuple):
    """A name that it is an error to read. It is `bound` if it has a value, but of no one type."""

    reason: str
    statement: Span
    hint: str
    bound: bool = False


Binding: TypeAlias = Type | Unusable


class Scope:
    """The names of the model, or of one use of a `fun`."""

    def __init__(self, function: ast.Function | None = None) -> None:
        self.function = function
        self.names: dict[str, Binding] = {}
        self.inner: dict[str, Type] = {}  # the variables of comprehensions, which no `fun` sees
        self.captured: set[str] = set()  # top-level names that a `fun` has not rebound
        self.drawn: set[str] = set()  # names that surely hold a draw
        self.types: dict[int, Type] = {}  # of each expression, by its `id`
        self.result: Type | None = None


class Use(NamedTuple):
    """A `fun`, checked for one list of argument types. `result` is None unless every path returns."""

    parameters: tuple[Type, ...]
    result: Type | None
    types: dict[int, Type]


class TypedProgram(NamedTuple):
    """A program that has passed the checker. Nodes of its tree are keyed by `id`."""

    program: ast.Program
    types: dict[int, Type]  # of the expressions outside functions
    uses: dict[str, list[Use]]
    captures: dict[str, tuple[str, ...]]  # the top-level names that each `fun` mentions and sees
    observing: set[int]  # the `~` statements that observe rather than bind
    warnings: list[LocatedWarning]  # in the order of the source


def is_bound(binding: Binding | None) -> bool:
    return isinstance(binding, Type) or (binding is not None and binding.bound)


def meet(bindings: Sequence[Binding | None], statement: ast.If | ast.For | ast.While) -> Binding:
    """What a name is where several paths come together."""
    if not all(map(is_bound, bindings)):
        if not isinstance(statement, ast.If):
            hint = "give it a value before the loop, or build a list with `[... for x in xs]`"
            return Unusable("is local to one pass of the loop", statement.span, hint)
        hint = "bind it before the `if`, or in every branch, `else` included"
        return Unusable("is not bound in every branch of the `if`", statement.span, hint)
    result = UNKNOWN
    for binding in bindings:
        if isinstance(binding, Unusable):
            return binding
        if binding and (joined := join(result, binding)):
            result = joined
        elif binding:
            place = "the `if`" if isinstance(statement, ast.If) else "the loop"
            reason = f"may be {result.phrase} or {binding.phrase}, because of {place}"
            return Unusable(reason, statement.span, "give it one type on every path", bound=True)
    return result
